"""Our own LDLᵀ on 4×4 blocks. The arithmetic is in c/block_numeric.c."""

cimport cython

from opfcore.linear.symbolic cimport Symbolic

include "../memory.pxi"

cdef extern from "parallel.h":
    int MAX_THREADS

# Below this many blocks in the factor, starting a thread costs more than it saves.
cdef int SMALLEST_THREADED = 30000


def instruction_sets():
    """The builds that this processor can run, fastest first."""
    return ("avx2", "portable") if avx2_kernels() else ("portable",)


@cython.final
cdef class BlockLDL:
    def __init__(self, int threads=1, instruction_set=None):
        available = instruction_sets()
        instruction_set = instruction_set or available[0]
        if instruction_set not in available:
            raise ValueError(f"this processor runs {available}, not {instruction_set!r}")
        self.kernels = avx2_kernels() if instruction_set == "avx2" else &block_kernels_portable
        self.f.threads = max(1, min(threads, MAX_THREADS))

    def blank(self):
        return BlockLDL(self.f.threads, "portable" if self.kernels == &block_kernels_portable else "avx2")

    def analyse(self, pattern, order):
        if pattern.size != 4:
            raise ValueError("the block solver takes 4×4 blocks")
        cdef Symbolic s = Symbolic(order, pattern.edge_row, pattern.edge_column)
        cdef Memory memory = Memory()
        cdef Py_ssize_t n = s.n
        self.symbolic = None  # until all is in place
        if s.fill < SMALLEST_THREADED:
            self.f.threads = 1
        self.value_count = 16 * (n + len(pattern.edge_row))
        self.f.n, self.f.tasks, self.f.order, self.f.column_start = n, s.tasks, s.order, s.column_start
        self.f.row, self.f.source, self.f.solve_row = s.row, s.source, s.solve_row
        self.f.update_start, self.f.updates, self.f.task_start = s.update_start, s.updates, s.task_start
        self.f.spill_start, self.f.spill_row = s.spill_start, s.spill_row
        self.f.below, self.f.pivots = memory.floats(16 * <Py_ssize_t>s.fill), memory.floats(32 * n)
        self.f.work = memory.floats(4 * (n + s.spill_start[s.tasks]))
        self.f.signs, self.f.position = memory.ints(n), memory.ints(self.f.threads * n)
        self.symbolic, self.memory = s, memory

    def factor(self, const double[::1] values):
        cdef int negative, zero
        if self.symbolic is None or values.shape[0] != self.value_count:
            raise ValueError("the values do not fit the analysed pattern")
        with nogil:
            self.factor_at(&values[0], &negative, &zero)
        return negative, zero

    def solve(self, const double[::1] rhs, double[::1] solution):
        if self.symbolic is None or not rhs.shape[0] == solution.shape[0] == 4 * self.f.n:
            raise ValueError("the vectors do not fit the analysed pattern")
        with nogil:
            self.solve_at(&rhs[0], &solution[0])

    cdef void factor_at(self, const double *values, int *negative, int *zero) noexcept nogil:
        self.kernels.factor(&self.f, values, negative, zero)

    cdef void solve_at(self, const double *rhs, double *solution) noexcept nogil:
        self.kernels.solve(&self.f, rhs, solution)
