# Long loops in parts, for threads. The cut depends on the length alone, so the thread count changes no bit.

cdef extern from "parallel.h" nogil:
    ctypedef int (*Task)(void *context, int task, int thread) noexcept nogil
    void run_tasks(Task run, void *context, int count, int threads)

cdef enum:
    MOST_PARTS = 8
    SHORTEST_SPLIT = 100000  # below this, starting a thread costs more than it saves


cdef inline int part_count(Py_ssize_t length) noexcept nogil:
    return MOST_PARTS if length >= SHORTEST_SPLIT else 1


cdef inline Py_ssize_t cut(Py_ssize_t length, int part, int parts) noexcept nogil:
    return length * part // parts
