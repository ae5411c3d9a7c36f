"""Assembles a KKT matrix through index maps and reduces it to a matrix of blocks, in elimination order.

The loose unknowns (see layout.py) are eliminated one by one, as in a scalar LDLᵀ. For a limit row that is
the condensation H + JᵀΣJ; for a generator it adds to the diagonal of its bus's balance. All values live in
one array:  [ loose pivots | loose columns | diagonal blocks | edge blocks ].

Most entries come as tiles, 2×2 quarters of a block, and each block is put together from its tiles in one go.
Most loose unknowns come as twins: two in a row that touch the same two neighbouring slots in each of two blocks,
like the limits at the two ends of a branch. Twins are eliminated together, with a third of the index traffic.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport fabs

import numpy as np

from opfcore.arrays import aligned_zeros
from opfcore.kkt.layout import PIVOT_FLOOR
from opfcore.linear.blocks import BlockPattern

cdef extern from "always_inline.h":
    pass

include "../memory.pxi"
include "../parts.pxi"
include "places.pxi"

cdef double[4] NO_TILE = [0, 0, 0, 0]


cdef inline void _scatter(const double *values, const Entry *entry, int count, double *out) noexcept nogil:
    cdef int k
    for k in range(count):
        out[entry[k].place] += values[entry[k].index]


cdef inline bint _invert(double *pivot, double floor) noexcept nogil:
    """Returns whether it is negative."""
    pivot[0] = 1 / (pivot[0] if fabs(pivot[0]) >= floor else floor)
    return pivot[0] < 0


cdef inline void _eliminate(
    double *work, const double *column, int count, double inverse, const int *place
) noexcept nogil:
    cdef int i, j
    cdef double scaled
    for i in range(count):
        scaled = column[i] * inverse
        for j in range(i, count):
            work[place[0]] -= scaled * column[j]
            place += 1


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


cdef inline void _subtract_products(Reduction r, int size, const double *x, double *out) noexcept nogil:
    cdef const double *values = r.work + r.base
    cdef const double *edge
    cdef double[5] own, total, other
    cdef int k, p, i, j
    for k in range(r.blocks):
        for i in range(size):
            own[i], total[i] = x[k * size + i], out[k * size + i]
        for j in range(size):
            for i in range(size):
                total[i] -= values[(<Py_ssize_t>k * size + j) * size + i] * own[j]
        for p in range(r.edge_start[k], r.edge_start[k + 1]):
            edge = values + <Py_ssize_t>(r.blocks + p) * size * size
            for i in range(size):
                other[i] = out[r.edge_row[p] * size + i]
            for j in range(size):
                for i in range(size):
                    other[i] -= edge[j * size + i] * own[j]
                    total[j] -= edge[j * size + i] * x[r.edge_row[p] * size + i]
            for i in range(size):
                out[r.edge_row[p] * size + i] = other[i]
        for i in range(size):
            out[k * size + i] = total[i]


cdef inline void _mirror(double *block, int size) noexcept nogil:
    cdef int i, j
    for j in range(size):
        for i in range(j):
            block[j * size + i] = block[i * size + j]


@cython.final
cdef class Reduction:
    """Vectors by slot have the loose unknowns first, then the blocks. reduction.pxd describes the fields."""

    def __init__(self, sparsity, order, int threads=1):
        """`order` is given the pattern of the blocks as the problem numbers them, and returns their order."""
        if sparsity.block_size not in (4, 5):
            raise ValueError("blocks are 4×4 or 5×5")
        cdef Memory memory = Memory()
        self.n, self.m, self.size, self.floor = sparsity.n, sparsity.m, sparsity.block_size, PIVOT_FLOOR
        if len(sparsity.block) != self.n + self.m:
            raise ValueError("the blocks do not fit the unknowns")
        self.memory, self.threads, self.slots = memory, threads, np.empty(self.n + self.m, dtype=np.int32)
        self.slot = <int *>ints_of(self.slots)
        _Analysis(self).run(sparsity, order)

        cdef Py_ssize_t end = self.base + (self.blocks + self.edges) * self.size * self.size
        numbers = aligned_zeros(end + 2 * self.slot_count)
        self.work = floats_of(numbers, end + 2 * self.slot_count)
        self.right, self.left = self.work + end, self.work + end + self.slot_count
        self.values, self.rhs = numbers[self.base:end], numbers[end + self.loose:end + self.slot_count]
        self.solution = numbers[end + self.slot_count + self.loose:]
        self.idle, self.eliminated = <char *>memory.zeros(self.loose), memory.ints(self.loose)
        self.live_row = memory.ints(self.m + 1)
        self.live_scalar = <Entry *>memory.raw((self.jacobian_scalars + 1) * sizeof(Entry))

    def skip(self, const unsigned char[::1] idle_rows):
        """Spend no work on these rows, whose diagonal must be -FIXED and whose right-hand side 0."""
        if idle_rows is not None and idle_rows.shape[0] != self.m:
            raise ValueError("the mask does not fit the sparsity")
        self.set_idle(<const char *>&idle_rows[0] if idle_rows is not None and self.m else NULL)

    cdef void set_idle(self, const char *idle_rows) noexcept nogil:
        cdef int k
        memset(self.idle, 0, self.loose)
        for k in range(self.m if idle_rows else 0):
            if idle_rows[k] and self.slot[self.n + k] < self.loose:
                self.idle[self.slot[self.n + k]] = True
        self.is_listed = False

    cdef void list_live(self) noexcept nogil:
        if self.is_listed:
            return
        cdef int e = 0, k, twin, slot, count = 0
        cdef char *idle = self.idle
        while e < self.loose:
            twin = self.twin[e]
            idle[e] = idle[e + twin] = idle[e] and idle[e + twin]
            if not idle[e]:
                self.eliminated[count], count = e, count + 1
            e += 1 + twin
        self.live_loose, count = count, 0
        for k in range(self.n, self.n + self.m):
            self.live_row[count] = k
            count += self.slot[k] >= self.loose or not idle[self.slot[k]]
        self.live_rows, count = count, 0
        for k in range(self.jacobian_scalars):
            slot = self.slot[self.jacobian_scalar[k].row]
            if slot >= self.loose or not idle[slot]:
                self.live_scalar[count], count = self.jacobian_scalar[k], count + 1
        self.live_scalars, self.is_listed = count, True

    cdef void add_transposed(self, const double *jacobian, const double *multipliers, double *out) noexcept nogil:
        """out += Jᵀy, with y where it is among the multipliers of all unknowns."""
        cdef const Entry *entry
        cdef const double *tile
        cdef double first, second
        cdef int k
        self.list_live()
        for k in range(self.jacobian_tiles):
            entry = &self.jacobian_tile[k]
            tile, first, second = jacobian + entry.index, multipliers[entry.row], multipliers[entry.row + 1]
            out[entry.column], out[entry.column + 1] = (
                out[entry.column] + (tile[0] * first + tile[2] * second),
                out[entry.column + 1] + (tile[1] * first + tile[3] * second),
            )
        for k in range(self.live_scalars):
            entry = &self.live_scalar[k]
            out[entry.column] += jacobian[entry.index] * multipliers[entry.row]

    def assemble(self, hessian, jacobian, diagonal):
        """Fill `values`, and return the number of negative pivots among the loose unknowns."""
        cdef const double *h = floats_of(hessian, self.hessian_size)
        cdef const double *j = floats_of(jacobian, self.jacobian_size)
        cdef const double *d = floats_of(diagonal, self.n + self.m)
        cdef int negative
        with nogil:
            negative = self.fill(h, j, d)
        return negative

    cdef int fill(self, const double *hessian, const double *jacobian, const double *diagonal) noexcept nogil:
        cdef double *work = self.work
        cdef double *columns = work + self.loose
        cdef const int *start = self.start
        cdef const int *place
        cdef int u, e, k, p, negative
        self.list_live()
        self.hessian, self.jacobian, negative = hessian, jacobian, self.m - self.live_rows
        run_tasks(_edges_task, <void *>self, part_count(self.slot_count), self.threads)
        self.fill_blocks(0, self.blocks)  # last, so that they are still in the cache for what follows
        for k in range(self.live_loose):
            e = self.eliminated[k]
            work[e] = work[e + self.twin[e]] = 0
            for p in range(start[e], start[e + 1 + self.twin[e]]):
                columns[p] = 0
        for k in range(self.paddings):
            work[self.padding_place[k]] = 1
        for u in range(self.n):
            work[self.diagonal_place[u]] = diagonal[u]
        for k in range(self.live_rows):
            u = self.live_row[k]
            work[self.diagonal_place[u]] = min(diagonal[u], self.ceiling[u - self.n])
        _scatter(hessian, self.hessian_scalar, self.hessian_scalars, work)
        _scatter(jacobian, self.live_scalar, self.live_scalars, work)
        for k in range(self.live_loose):
            e = self.eliminated[k]
            negative += _invert(&work[e], self.floor)
            place = self.pair_place + self.pair_start[e]
            if self.twin[e]:
                negative += _invert(&work[e + 1], self.floor)
                _eliminate_twins(work, columns + start[e], &work[e], place, self.size)
            else:
                _eliminate(work, columns + start[e], start[e + 1] - start[e], work[e], place)
        for k in range(self.blocks):
            if self.size == 4:
                _mirror(work + self.base + 16 * <Py_ssize_t>k, 4)
            else:
                _mirror(work + self.base + 25 * <Py_ssize_t>k, 5)
        return negative

    cdef void fill_blocks(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Set each to its tiles."""
        cdef double *block = self.work + self.base + first * self.size * self.size
        cdef const double *h
        cdef const double *below
        cdef const double *beside
        cdef const Tiles *tiles
        cdef Py_ssize_t k
        cdef int turn
        if self.size != 4:
            memset(block, 0, (end - first) * self.size * self.size * sizeof(double))
            return
        for k in range(first, end):
            tiles, turn = &self.tiles[k], self.tiles[k].hessian & 1
            h = self.hessian + (tiles.hessian >> 1) if tiles.hessian >= 0 else &NO_TILE[0]
            below = self.jacobian + tiles.below if tiles.below >= 0 else &NO_TILE[0]
            beside = self.jacobian + tiles.beside if tiles.beside >= 0 else &NO_TILE[0]
            block[0], block[1], block[2], block[3] = h[0], h[2 - turn], below[0], below[2]
            block[4], block[5], block[6], block[7] = h[1 + turn], h[3], below[1], below[3]
            block[8], block[9], block[10], block[11] = beside[0], beside[1], 0, 0
            block[12], block[13], block[14], block[15] = beside[2], beside[3], 0, 0
            block += 16

    def reduce(self, rhs):
        cdef const double *given = floats_of(rhs, self.n + self.m)
        cdef int u
        with nogil:
            self.list_live()
            for u in range(self.n + self.m):
                self.right[self.slot[u]] = given[u]
            self.forward()

    cdef void forward(self) noexcept nogil:
        """Eliminate the loose unknowns from `right`."""
        cdef double *right = self.right
        cdef const double *work = self.work
        cdef const double *column = work + self.loose
        cdef const int *neighbour = self.neighbour
        cdef int k, e, p
        cdef double scaled, other
        for k in range(self.live_loose):
            e = self.eliminated[k]
            scaled, p = right[e] * work[e], self.start[e]
            if self.twin[e]:
                other = right[e + 1] * work[e + 1]
                _subtract_two(&right[neighbour[p]], &column[p], scaled, other)
                _subtract_two(&right[neighbour[p + 2]], &column[p + 2], scaled, other)
            else:
                for p in range(p, self.start[e + 1]):
                    right[neighbour[p]] -= column[p] * scaled

    def expand(self, solution):
        cdef double *wanted = floats_of(solution, self.n + self.m)
        cdef int u
        with nogil:
            memset(self.left, 0, self.loose * sizeof(double))
            self.backward(self.left)
            for u in range(self.n + self.m):
                wanted[u] = self.left[self.slot[u]]

    cdef void backward(self, double *solution) noexcept nogil:
        """Given the blocks of a solution by slot, its loose unknowns. Those of idle rows must be 0."""
        cdef const double *work = self.work
        cdef const double *column = work + self.loose
        cdef const double *near
        cdef const double *far
        cdef double total
        cdef int k, e, p
        for k in range(self.live_loose - 1, -1, -1):
            e = self.eliminated[k]
            p = self.start[e]
            if self.twin[e]:
                near, far = &solution[self.neighbour[p]], &solution[self.neighbour[p + 2]]
                solution[e], solution[e + 1] = (
                    (self.right[e] - _dot(&column[p], near, far)) * work[e],
                    (self.right[e + 1] - _dot(&column[p + 4], near, far)) * work[e + 1],
                )
            else:
                total = self.right[e]
                for p in range(p, self.start[e + 1]):
                    total -= column[p] * solution[self.neighbour[p]]
                solution[e] = total * work[e]

    def residual(self, out):
        """Set out = rhs - matrix @ solution, and return ‖out‖₁ / ‖rhs‖₁."""
        cdef double *missed = floats_of(out, self.slot_count - self.loose)
        cdef double error
        with nogil:
            error = self.error_of(self.left + self.loose, missed)
        return error

    cdef double error_of(self, const double *x, double *out) noexcept nogil:
        cdef int count = self.slot_count - self.loose
        memcpy(out, self.right + self.loose, count * sizeof(double))
        if self.size == 4:
            _subtract_products(self, 4, x, out)
        else:
            _subtract_products(self, 5, x, out)
        return _sum_of_sizes(out, count) / (_sum_of_sizes(self.right + self.loose, count) + 1e-300)


cdef inline double _sum_of_sizes(const double *values, int count) noexcept nogil:
    cdef double[4] total = [0, 0, 0, 0]
    cdef int k, i
    for k in range(0, count - 3, 4):
        for i in range(4):
            total[i] += fabs(values[k + i])
    for k in range(count - count % 4, count):
        total[0] += fabs(values[k])
    return (total[0] + total[1]) + (total[2] + total[3])


cdef int _edges_task(void *reduction, int part, int thread) noexcept nogil:
    cdef int parts = part_count((<Reduction>reduction).slot_count)
    cdef Py_ssize_t first = (<Reduction>reduction).blocks, count = (<Reduction>reduction).edges
    (<Reduction>reduction).fill_blocks(first + cut(count, part, parts), first + cut(count, part + 1, parts))
    return 0
