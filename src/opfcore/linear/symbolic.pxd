cimport cython


@cython.final
cdef class Symbolic:
    cdef readonly int n, fill, tasks
    cdef object memory
    cdef int *order
    cdef int *column_start
    cdef int *row
    cdef int *source
    cdef int *update_start
    cdef int *updates
    cdef int *task_start
    cdef int *solve_row
    cdef int *spill_start
    cdef int *spill_row
    # While it is made: the elimination tree, and the lower triangle by rows.
    cdef int *parent
    cdef int *height
    cdef int *entry_start
    cdef int *entry_column
    cdef int *entry_source
