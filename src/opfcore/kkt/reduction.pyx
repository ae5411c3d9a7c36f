"""Assembles a KKT matrix through index maps and reduces it to a matrix of blocks.

The loose unknowns (see layout.py) are eliminated one by one, as in a scalar LDLᵀ. For a limit row that is
the condensation H + JᵀΣJ; for a generator it adds to the diagonal of its bus's balance. All values live in
one array:  [ loose pivots | loose columns | diagonal blocks | edge blocks ].

Most loose unknowns come as twins: two in a row that touch the same two neighbouring slots in each of two blocks,
like the limits at the two ends of a branch. Twins are eliminated together, with a third of the index traffic.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memset

import numpy as np

from opfcore.arrays import aligned_zeros
from opfcore.linear.blocks import BlockPattern
from opfcore.kkt.layout import PIVOT_FLOOR, lay_out

cdef extern from "always_inline.h":
    pass

include "../parts.pxi"
include "places.pxi"


cdef inline void _scatter(
    const double[::1] values, const int[::1] place, Py_ssize_t first, Py_ssize_t end, double[::1] out
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(first, end):
        out[place[k]] += values[k]


cdef inline bint _invert(double *pivot, double floor) noexcept nogil:
    """Returns whether it is negative."""
    pivot[0] = 1 / (pivot[0] if fabs(pivot[0]) >= floor else floor)
    return pivot[0] < 0


cdef inline void _eliminate(
    double[::1] work, Py_ssize_t first, int count, double inverse, const int[::1] place, Py_ssize_t k
) noexcept nogil:
    cdef int i, j
    cdef double scaled
    for i in range(count):
        scaled = work[first + i] * inverse
        for j in range(i, count):
            work[place[k]] -= scaled * work[first + j]
            k += 1


cdef inline void _subtract_two(double *out, const double *columns, double first, double second) noexcept nogil:
    """Take two entries of each twin's column, with these weights, off out[0] and out[1]."""
    out[0], out[1] = (
        out[0] - (columns[0] * first + columns[4] * second), out[1] - (columns[1] * first + columns[5] * second)
    )


cdef inline double _dot(const double *column, const double *near, const double *far) noexcept nogil:
    return (column[0] * near[0] + column[2] * far[0]) + (column[1] * near[1] + column[3] * far[1])


cdef inline void _eliminate_twins(
    double *work, const double *columns, const double *inverse, const int *place, int size
) noexcept nogil:
    cdef double[8] c
    cdef double first = inverse[0], second = inverse[1]
    cdef int j
    for j in range(8):
        c[j] = columns[j]
    for j in range(2):
        _subtract_two(work + place[0] + j * size, c, c[j] * first, c[j + 4] * second)
        _subtract_two(work + place[1] + j * size, c + 2, c[j] * first, c[j + 4] * second)
        _subtract_two(work + place[2] + j * size, c + 2, c[j + 2] * first, c[j + 6] * second)


cdef inline void _subtract_products(
    int size, int blocks, const int[::1] row, const int[::1] column,
    const double *values, const double *x, double *out,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(blocks):
        _subtract_block(size, values + k * size * size, size, 1, x + k * size, out + k * size)
    for k in range(row.shape[0]):
        _subtract_block(size, values + (blocks + k) * size * size, 1, size, x + column[k] * size, out + row[k] * size)
        _subtract_block(size, values + (blocks + k) * size * size, size, 1, x + row[k] * size, out + column[k] * size)


cdef inline void _subtract_block(
    int size, const double *block, int down, int across, const double *x, double *out
) noexcept nogil:
    cdef double[5] total
    cdef int i, j
    for i in range(size):
        total[i] = out[i]
    for j in range(size):
        for i in range(size):
            total[i] -= block[i * down + j * across] * x[j]
    for i in range(size):
        out[i] = total[i]


@cython.final
cdef class Reduction:
    cdef readonly object pattern  # of the reduced matrix
    cdef readonly object values   # the reduced matrix, after assemble
    cdef readonly object rhs      # the reduced right-hand side, after reduce
    cdef readonly object solution  # where expand expects the reduced solution
    cdef int n, loose, size, blocks, base
    cdef double floor
    cdef const int[::1] slot, start, neighbour, edge_row, edge_column, jacobian_row
    cdef const int[::1] jacobian_place, hessian_place, diagonal_place, padding_place, pair_place, pair_start
    cdef const unsigned char[::1] twin  # set on the first of a pair of twins
    cdef const double[::1] ceiling
    cdef double[::1] work, right, left
    # What `skip` leaves: the unknowns; the loose ones, twins by their first; those again by kind; and
    # the starts and ends of runs of Jacobian entries.
    cdef const int[::1] live, eliminated, first_twin, single, runs
    cdef int threads, parts
    cdef const double[::1] hessian, jacobian, given  # the arguments of the call at hand
    cdef double[::1] wanted

    def __init__(self, sparsity, int threads=1):
        if sparsity.block_size not in (4, 5):
            raise ValueError("blocks are 4×4 or 5×5")
        layout = lay_out(sparsity)
        self.threads, self.parts = threads, part_count(len(layout.slot))
        self.n, self.size, self.floor = sparsity.n, sparsity.block_size, PIVOT_FLOOR
        self.loose, self.blocks, self.slot, self.ceiling = layout.loose, layout.blocks, layout.slot, layout.ceiling
        self.jacobian_row = sparsity.jacobian_row
        start, neighbour = _loose_columns(sparsity, layout)
        self.start, self.neighbour = start, neighbour

        cdef _Locator locator = _Locator(layout, self.size, start, neighbour)
        cdef const int[::1] slot = self.slot, unknowns = np.arange(slot.shape[0], dtype=np.int32)
        cdef const int[::1] padding = layout.padding
        self.jacobian_place = locator.locate_all(slot[self.n:], sparsity.jacobian_row, slot, sparsity.jacobian_column)
        self.hessian_place = locator.locate_all(slot, sparsity.hessian_row, slot, sparsity.hessian_column)
        self.diagonal_place = locator.locate_all(slot, unknowns, slot, unknowns)
        unknowns = unknowns[:0] if not padding.shape[0] else np.arange(padding.shape[0], dtype=np.int32)
        self.padding_place = locator.locate_all(padding, unknowns, padding, unknowns)
        self._locate_pairs(locator)

        self.base = locator.base
        self.edge_row, self.edge_column = locator.edge_row[:locator.edges], locator.edge_column[:locator.edges]
        self.pattern = BlockPattern(
            self.blocks, self.size, np.array(self.edge_row), np.array(self.edge_column), layout.is_dual[self.loose:]
        )
        self.work = work = aligned_zeros(self.base + (self.blocks + locator.edges) * self.size * self.size)
        self.right, self.left = right, left = np.zeros((2, len(layout.is_dual)))
        self.values, self.rhs, self.solution = work[self.base:], right[self.loose:], left[self.loose:]
        self.skip(np.zeros(sparsity.m, dtype=bool))

    cdef bint _are_twins(self, Py_ssize_t e) noexcept nogil:
        if e + 1 >= self.loose or self.start[e + 1] - self.start[e] != 4 or self.start[e + 2] - self.start[e] != 8:
            return False
        cdef const int *slot = &self.neighbour[self.start[e]]
        cdef int i, first = slot[0] - self.loose, second = slot[2] - self.loose
        for i in range(4):
            if slot[i] != slot[i + 4]:
                return False
        return (
            first >= 0 and first % self.size == 0 and second % self.size == 0
            and slot[1] == slot[0] + 1 and slot[3] == slot[2] + 1
        )

    cdef _locate_pairs(self, _Locator locator):
        """Where the products within each loose column go; for twins, only the corners of three 2×2 blocks."""
        lengths = np.diff(self.start).astype(np.int64)
        cdef int[::1] place = np.empty((lengths * (lengths + 1)).sum() // 2 + 1, dtype=np.int32)
        cdef unsigned char[::1] twin = np.zeros(self.loose, dtype=np.uint8)
        cdef int[::1] first = _ints(self.loose)
        cdef const int[::1] start = self.start, neighbour = self.neighbour
        cdef Py_ssize_t e = 0, i, j, k = 0
        cdef int stride
        with nogil:
            while e < self.loose:
                twin[e], first[e] = self._are_twins(e), k
                i, stride = start[e], 1 + twin[e]
                while i < start[e + 1]:
                    j = i
                    while j < start[e + 1]:
                        place[k] = locator.locate(neighbour[i], neighbour[j])
                        k += 1
                        j += stride
                    i += stride
                e += stride
        self.pair_place, self.pair_start, self.twin = place[:k + 1].copy(), first, twin

    def skip(self, idle_rows):
        """From the next `assemble` on, spend no work on these rows, whose diagonal must be -FIXED."""
        if len(idle_rows) != self.slot.shape[0] - self.n:
            raise ValueError("the mask does not fit the sparsity")
        cdef unsigned char[::1] skipped = idle_rows.astype(np.uint8), idle = np.zeros(self.left.shape[0], np.uint8)
        cdef const int[::1] slot = self.slot
        cdef int[::1] live = np.empty(slot.shape[0], dtype=np.int32)
        cdef int[:, ::1] lists = np.empty((3, self.loose + 1), dtype=np.int32)  # singles, twins, both
        cdef Py_ssize_t[3] length = [0, 0, 0]
        cdef Py_ssize_t u, e = 0, count = 0
        cdef int kind
        with nogil:
            for u in range(self.n, slot.shape[0]):
                idle[slot[u]] = skipped[u - self.n] and slot[u] < self.loose
            while e < self.loose:
                kind = self.twin[e]
                idle[e] = idle[e + kind] = idle[e] and idle[e + kind]
                if idle[e]:
                    self.left[e] = self.left[e + kind] = 0
                else:
                    lists[kind, length[kind]] = lists[2, length[2]] = e
                    length[kind] += 1
                    length[2] += 1
                e += 1 + kind
            for u in range(slot.shape[0]):
                live[count] = u
                count += not idle[slot[u]]
                if u >= self.n:
                    skipped[u - self.n] = idle[slot[u]]
        self.single, self.first_twin, self.eliminated = lists[0, :length[0]], lists[1, :length[1]], lists[2, :length[2]]
        self.live, self.runs = live[:count], _runs(self.jacobian_row, skipped)

    def assemble(self, const double[::1] hessian, const double[::1] jacobian, const double[::1] diagonal):
        """Fill `values`, and return the number of negative pivots among the loose unknowns."""
        if (hessian.shape[0], jacobian.shape[0], diagonal.shape[0]) != (
            self.hessian_place.shape[0], self.jacobian_place.shape[0], self.slot.shape[0]
        ):
            raise ValueError("the values do not fit the sparsity")
        cdef double[::1] work = self.work
        cdef const int[::1] start = self.start, place = self.diagonal_place, pairs = self.pair_place
        cdef Py_ssize_t u, e, k
        cdef int negative = self.slot.shape[0] - self.live.shape[0], size = self.size
        self.hessian, self.jacobian = hessian, jacobian
        with nogil:
            run_tasks(_clear_task, <void *>self, self.parts, self.threads)
            for u in range(self.padding_place.shape[0]):
                work[self.padding_place[u]] = 1
            for u in range(self.n):
                work[place[u]] = diagonal[u]
            for k in range(self.n, self.live.shape[0]):
                u = self.live[k]
                work[place[u]] = min(diagonal[u], self.ceiling[u - self.n])
            run_tasks(_scatter_task, <void *>self, 2, min(self.threads, self.parts))
            for k in range(self.eliminated.shape[0]):
                e = self.eliminated[k]
                negative += _invert(&work[e], self.floor)
                if self.twin[e]:
                    negative += _invert(&work[e + 1], self.floor)
                    _eliminate_twins(&work[0], &work[self.loose + start[e]], &work[e], &pairs[self.pair_start[e]], size)
                else:
                    _eliminate(work, self.loose + start[e], start[e + 1] - start[e], work[e], pairs, self.pair_start[e])
            run_tasks(_mirror_task, <void *>self, self.parts, self.threads)
        return negative

    cdef void _scatter_part(self, int part) noexcept nogil:
        """The Jacobian, or the Hessian: they share no place."""
        cdef Py_ssize_t k
        if part:
            _scatter(self.hessian, self.hessian_place, 0, self.hessian.shape[0], self.work)
        else:
            for k in range(0, self.runs.shape[0], 2):
                _scatter(self.jacobian, self.jacobian_place, self.runs[k], self.runs[k + 1], self.work)

    cdef void _mirror_part(self, int part) noexcept nogil:
        cdef Py_ssize_t block
        for block in range(cut(self.blocks, part, self.parts), cut(self.blocks, part + 1, self.parts)):
            if self.size == 4:
                _mirror(self.work, self.base + 16 * block, 4)
            else:
                _mirror(self.work, self.base + 25 * block, 5)

    def reduce(self, const double[::1] rhs):
        cdef double[::1] right = self.right
        cdef const double[::1] work = self.work, column = self.work[self.loose:]
        cdef const int[::1] start = self.start, neighbour = self.neighbour
        cdef const unsigned char[::1] twin = self.twin
        cdef Py_ssize_t k, e, p
        cdef double scaled, other
        self.given = rhs
        with nogil:
            run_tasks(_load_task, <void *>self, self.parts, self.threads)
            for k in range(self.eliminated.shape[0]):
                e = self.eliminated[k]
                scaled, p = right[e] * work[e], start[e]
                if twin[e]:
                    other = right[e + 1] * work[e + 1]
                    _subtract_two(&right[neighbour[p]], &column[p], scaled, other)
                    _subtract_two(&right[neighbour[p + 2]], &column[p + 2], scaled, other)
                else:
                    for p in range(p, start[e + 1]):
                        right[neighbour[p]] -= column[p] * scaled

    cdef void _load_part(self, int part) noexcept nogil:
        cdef Py_ssize_t k, size = self.live.shape[0]
        for k in range(cut(size, part, self.parts), cut(size, part + 1, self.parts)):
            self.right[self.slot[self.live[k]]] = self.given[self.live[k]]

    def expand(self, double[::1] solution):
        cdef Py_ssize_t k, e, p
        cdef double total
        self.wanted = solution
        with nogil:
            run_tasks(_twins_task, <void *>self, self.parts, self.threads)  # they need only the blocks
            for k in range(self.single.shape[0] - 1, -1, -1):
                e = self.single[k]
                total = self.right[e]
                for p in range(self.start[e], self.start[e + 1]):
                    total -= self.work[self.loose + p] * self.left[self.neighbour[p]]
                self.left[e] = total * self.work[e]
            if self.live.shape[0] < self.slot.shape[0]:
                memset(&solution[self.n], 0, (self.slot.shape[0] - self.n) * sizeof(double))
            run_tasks(_unload_task, <void *>self, self.parts, self.threads)

    cdef void _twins_part(self, int part) noexcept nogil:
        cdef Py_ssize_t k, e, p, size = self.first_twin.shape[0]
        cdef const double *near
        cdef const double *far
        for k in range(cut(size, part, self.parts), cut(size, part + 1, self.parts)):
            e = self.first_twin[k]
            p = self.start[e]
            near, far = &self.left[self.neighbour[p]], &self.left[self.neighbour[p + 2]]
            self.left[e], self.left[e + 1] = (
                (self.right[e] - _dot(&self.work[self.loose + p], near, far)) * self.work[e],
                (self.right[e + 1] - _dot(&self.work[self.loose + p + 4], near, far)) * self.work[e + 1],
            )

    cdef void _unload_part(self, int part) noexcept nogil:
        cdef Py_ssize_t k, size = self.live.shape[0]
        for k in range(cut(size, part, self.parts), cut(size, part + 1, self.parts)):
            self.wanted[self.live[k]] = self.left[self.slot[self.live[k]]]

    cdef void _clear_part(self, int part) noexcept nogil:
        cdef Py_ssize_t k, e, p, size = self.work.shape[0] - self.base, first = cut(size, part, self.parts)
        memset(&self.work[self.base + first], 0, (cut(size, part + 1, self.parts) - first) * sizeof(double))
        size = self.eliminated.shape[0]
        for k in range(cut(size, part, self.parts), cut(size, part + 1, self.parts)):
            e = self.eliminated[k]
            for p in range(self.start[e], self.start[e + 1 + self.twin[e]]):
                self.work[self.loose + p] = 0

    def residual(self, double[::1] out):
        """Set out = rhs - matrix @ solution, and return ‖out‖₁ / ‖rhs‖₁."""
        cdef const double[::1] right = self.right[self.loose:]
        cdef const double *values = &self.work[self.base]
        cdef const double *x = &self.left[self.loose]
        cdef double size = 1e-300, error = 0
        cdef Py_ssize_t i
        with nogil:
            for i in range(right.shape[0]):
                out[i] = right[i]
                size += fabs(right[i])
            if self.size == 4:
                _subtract_products(4, self.blocks, self.edge_row, self.edge_column, values, x, &out[0])
            else:
                _subtract_products(5, self.blocks, self.edge_row, self.edge_column, values, x, &out[0])
            for i in range(right.shape[0]):
                error += fabs(out[i])
        return error / size


cdef int _clear_task(void *reduction, int part, int thread) noexcept nogil:
    (<Reduction>reduction)._clear_part(part)
    return 0


cdef int _scatter_task(void *reduction, int part, int thread) noexcept nogil:
    (<Reduction>reduction)._scatter_part(part)
    return 0


cdef int _mirror_task(void *reduction, int part, int thread) noexcept nogil:
    (<Reduction>reduction)._mirror_part(part)
    return 0


cdef int _load_task(void *reduction, int part, int thread) noexcept nogil:
    (<Reduction>reduction)._load_part(part)
    return 0


cdef int _twins_task(void *reduction, int part, int thread) noexcept nogil:
    (<Reduction>reduction)._twins_part(part)
    return 0


cdef int _unload_task(void *reduction, int part, int thread) noexcept nogil:
    (<Reduction>reduction)._unload_part(part)
    return 0


cdef inline void _mirror(double[::1] work, Py_ssize_t first, int size) noexcept nogil:
    cdef int i, j
    for j in range(size):
        for i in range(j):
            work[first + j * size + i] = work[first + i * size + j]
