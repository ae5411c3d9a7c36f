cimport cython


cdef extern from "block_numeric.h" nogil:
    ctypedef struct BlockFactor:
        int n, tasks, threads
        const int *order
        const int *column_start
        const int *row
        const int *source
        const int *update_start
        const int *updates
        const int *task_start
        const int *solve_row
        const int *spill_start
        const int *spill_row
        double *below
        double *pivots
        double *work
        int *position
        int *signs

    ctypedef struct BlockKernels:
        void factor(BlockFactor *factor, const double *matrix, int *negative, int *zero) noexcept nogil
        void solve(BlockFactor *factor, const double *rhs, double *solution) noexcept nogil

    const BlockKernels block_kernels_portable
    const BlockKernels *avx2_kernels()


@cython.final
cdef class BlockLDL:
    cdef BlockFactor f
    cdef const BlockKernels *kernels
    cdef Py_ssize_t value_count
    cdef object symbolic, memory  # they own what f points into

    cdef void factor_at(self, const double *values, int *negative, int *zero) noexcept nogil
    cdef void solve_at(self, const double *rhs, double *solution) noexcept nogil
