# Memory for a kernel's own arrays, without the cost of a NumPy array for each.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset, strcmp


@cython.final
@cython.internal
cdef class Memory:
    """Hands out arrays that live as long as it does. Each chunk begins with the address of the one before."""

    cdef void *last

    cdef void *raw(self, Py_ssize_t size) except NULL nogil:
        """Begins on a cache line, and is not initialised."""
        cdef void **chunk = <void **>malloc(size + 128)
        if not chunk:
            with gil:
                raise MemoryError()
        chunk[0], self.last = self.last, chunk
        return <void *>((<size_t>chunk + 64 + sizeof(void *)) // 64 * 64)

    cdef void *zeros(self, Py_ssize_t size) except NULL nogil:
        return memset(self.raw(size), 0, size)

    cdef int *ints(self, Py_ssize_t count) except NULL nogil:
        return <int *>self.raw(count * sizeof(int))

    cdef int *zero_ints(self, Py_ssize_t count) except NULL nogil:
        return <int *>self.zeros(count * sizeof(int))

    cdef double *floats(self, Py_ssize_t count) except NULL nogil:
        return <double *>self.raw(count * sizeof(double))

    def __dealloc__(self):
        cdef void *chunk
        while self.last:
            chunk, self.last = self.last, (<void **>self.last)[0]
            free(chunk)


cdef inline const int *ints_of(const int[::1] values) noexcept nogil:
    return &values[0] if values.shape[0] else NULL


cdef inline double *floats_of(values, Py_ssize_t size) except? NULL:
    """Of an array that must have this many entries, and that the caller keeps alive.

    A typed memoryview would take several times as long, which a small grid feels at every phase.
    """
    cdef Py_buffer view
    PyObject_GetBuffer(values, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef Py_ssize_t count = view.len // sizeof(double) if strcmp(view.format, "d") == 0 else -1
    cdef double *first = <double *>view.buf
    PyBuffer_Release(&view)
    if count != size:
        raise ValueError(f"an array of {len(values)} entries is not the {size} floats that the kernel needs")
    return first if size else NULL
