cimport cython


cdef struct Entry:  # of the Jacobian or the Hessian; for a tile, its first
    int index, row, column  # among the values, and the unknowns that it joins
    int place  # in `work`


cdef struct Tiles:  # where a 4×4 block's 2×2 quarters are among the values, or -1
    int hessian  # twice that, plus 1 if it is transposed
    int below, beside  # of the Jacobian: with its rows in the block's row, and in its column


@cython.final
cdef class Reduction:
    cdef readonly object pattern  # of the reduced matrix
    cdef readonly object values  # the reduced matrix, after assemble
    cdef readonly object rhs  # the reduced right-hand side, after reduce
    cdef readonly object solution  # where expand expects the reduced solution
    cdef readonly object slots  # of each unknown
    cdef object memory
    cdef int n, m, size, loose, blocks, edges, slot_count, threads
    cdef Py_ssize_t base, jacobian_size, hessian_size
    cdef double floor
    cdef int *slot
    cdef int *diagonal_place  # n + m
    cdef double *ceiling  # m: of a row's diagonal
    cdef int paddings
    cdef int *padding_place
    cdef int *edge_start  # blocks + 1: into edge_row
    cdef int *edge_row
    cdef Tiles *tiles  # blocks + edges
    cdef int jacobian_tiles, jacobian_scalars, hessian_scalars
    cdef Entry *jacobian_tile
    cdef Entry *jacobian_scalar
    cdef Entry *hessian_scalar
    cdef int *start  # loose + 1: into neighbour
    cdef int *neighbour  # the later slots that each loose unknown touches, ascending
    cdef int *pair_start  # loose: into pair_place
    cdef int *pair_place  # where the products within each loose column go
    cdef char *twin  # loose: set on the first of two twins
    cdef double *work
    cdef double *right  # slot_count
    cdef double *left
    # What `skip` leaves: rows, loose unknowns (twins by their first), and scalars of the Jacobian.
    cdef char *idle  # loose
    cdef bint is_listed
    cdef int live_rows, live_loose, live_scalars
    cdef int *live_row
    cdef int *eliminated
    cdef Entry *live_scalar
    cdef const double *hessian  # of the assembly at hand
    cdef const double *jacobian

    cdef void set_idle(self, const char *idle_rows) noexcept nogil
    cdef void list_live(self) noexcept nogil
    cdef void add_transposed(self, const double *jacobian, const double *multipliers, double *out) noexcept nogil
    cdef int fill(self, const double *hessian, const double *jacobian, const double *diagonal) noexcept nogil
    cdef void fill_blocks(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil
    cdef void forward(self) noexcept nogil
    cdef void backward(self, double *solution) noexcept nogil
    cdef double error_of(self, const double *x, double *out) noexcept nogil
