# Memory for a kernel's own arrays, without the cost of a NumPy array for each.

from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset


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


cdef inline double *floats_of(const double[::1] values, Py_ssize_t size) except? NULL:
    """Of an array that must have this many entries, and that the caller keeps alive."""
    if values.shape[0] != size:
        raise ValueError(f"an array has {values.shape[0]} entries where the kernel needs {size}")
    return <double *>&values[0] if size else NULL
