"""Assembles a KKT matrix through index maps and reduces it to a matrix of blocks.

The loose unknowns (see layout.py) are eliminated one by one, as in a scalar LDLᵀ. For a limit row that is
the condensation H + JᵀΣJ; for a generator it adds to the diagonal of its bus's balance. All values live in
one array:  [ loose pivots | loose columns | diagonal blocks | edge blocks ].
"""

from libc.math cimport fabs
from libc.stdint cimport uint64_t

import numpy as np

from opfcore.arrays import aligned_zeros
from opfcore.blocks import BlockPattern
from opfcore.layout import PIVOT_FLOOR, lay_out


cdef inline int[::1] _ints(Py_ssize_t size):
    return np.zeros(size, dtype=np.int32)


cdef class _Locator:
    """Finds the place of an entry, given as two slots, and creates edge blocks as they are met."""

    cdef int loose, size, blocks, base, edges, last_row, last_column, last_edge
    cdef int[::1] start, neighbour, table, edge_row, edge_column

    def __init__(self, layout, int size, int[::1] start, int[::1] neighbour):
        self.loose, self.blocks, self.size = layout.loose, layout.blocks, size
        self.start, self.neighbour = start, neighbour
        self.base = (self.loose + neighbour.shape[0] + 7) // 8 * 8
        self.last_row = -1
        self.edge_row = self.edge_column = _ints(0)
        self._grow(1 << int(2 * self.blocks).bit_length())

    cdef int _grow(self, Py_ssize_t capacity) except -1:
        cdef int edge
        if self.base + (self.blocks + capacity) * self.size * self.size >= 2 ** 31:
            raise MemoryError("the KKT matrix has too many entries")
        self.edge_row, self.edge_column = np.resize(self.edge_row, capacity), np.resize(self.edge_column, capacity)
        self.table = _ints(2 * capacity)
        for edge in range(self.edges):
            self.table[self._probe(self.edge_row[edge], self.edge_column[edge])] = edge + 1
        return 0

    cdef inline Py_ssize_t _probe(self, int row, int column) noexcept nogil:
        cdef Py_ssize_t mask = self.table.shape[0] - 1
        cdef Py_ssize_t place = ((<uint64_t>row << 32 | <uint64_t>column) * 0x9E3779B97F4A7C15ULL >> 33) & mask
        while self.table[place] and (
            self.edge_row[self.table[place] - 1] != row or self.edge_column[self.table[place] - 1] != column
        ):
            place = (place + 1) & mask
        return place

    cdef int _edge(self, int row, int column) except -1 nogil:
        if self.edges == self.edge_row.shape[0]:
            with gil:
                self._grow(2 * self.edges)
        cdef Py_ssize_t place = self._probe(row, column)
        if not self.table[place]:
            self.edge_row[self.edges], self.edge_column[self.edges] = row, column
            self.edges += 1
            self.table[place] = self.edges
        self.last_row, self.last_column, self.last_edge = row, column, self.blocks + self.table[place] - 1
        return 0

    cdef inline int locate(self, int a, int b) except -1 nogil:
        cdef int high = max(a, b), low = min(a, b), p, row, column, block
        if low < self.loose:
            if high == low:
                return low
            p = self.start[low]
            while self.neighbour[p] != high:
                p += 1
            return self.loose + p
        high, low = high - self.loose, low - self.loose
        if self.size == 4:
            row, column = high >> 2, low >> 2
        else:
            row, column = high // self.size, low // self.size
        block = row
        if row != column:
            if row != self.last_row or column != self.last_column:
                self._edge(row, column)
            block = self.last_edge
        return self.base + self.size * (self.size * (block - column) + low - row) + high

    cdef int[::1] locate_all(self, const int[::1] row_slot, const int[::1] row, const int[::1] slot, const int[::1] column):
        cdef int[::1] places = np.empty(row.shape[0], dtype=np.int32)
        cdef Py_ssize_t k
        with nogil:
            for k in range(row.shape[0]):
                places[k] = self.locate(row_slot[row[k]], slot[column[k]])
        return places


cdef void _collect(
    const int[::1] row_slot, const int[::1] row, const int[::1] slot, const int[::1] column,
    int[::1] cursor, int[::1] found, bint store,
) noexcept nogil:
    """Count, or store, the off-diagonal entries of each loose column."""
    cdef Py_ssize_t k
    cdef int a, b, low, loose = cursor.shape[0]
    for k in range(row.shape[0]):
        a, b = row_slot[row[k]], slot[column[k]]
        low = min(a, b)
        if low < loose and a != b:
            if store:
                found[cursor[low]] = max(a, b)
            cursor[low] += 1


cdef _loose_columns(sparsity, layout):
    """The later slots that each loose unknown touches, fill included."""
    cdef int loose = layout.loose, e, p, i, child, parent, count = 0
    cdef const int[::1] slot = layout.slot, row_slot = layout.slot[sparsity.n:]
    cdef int[::1] end = _ints(loose), own = _ints(0)
    for store in (False, True):
        if store:
            ends = np.cumsum(end, dtype=np.int32)
            own, end = _ints(np.sum(end)), ends - np.asarray(end)
        _collect(row_slot, sparsity.jacobian_row, slot, sparsity.jacobian_column, end, own, store)
        _collect(slot, sparsity.hessian_row, slot, sparsity.hessian_column, end, own, store)

    cdef int[::1] start = _ints(loose + 1), seen = _ints(len(layout.is_dual))
    cdef int[::1] first_child = _ints(loose), sibling = _ints(loose), neighbour = _ints(own.shape[0] + 1)
    with nogil:
        for e in range(loose):
            if count + seen.shape[0] > neighbour.shape[0]:
                with gil:
                    neighbour = np.resize(neighbour, 2 * count + seen.shape[0] + own.shape[0])
            seen[e] = e + 1
            for p in range(end[e - 1] if e else 0, end[e]):
                count = _note(own[p], e + 1, seen, neighbour, count)
            child = first_child[e]
            while child:
                for p in range(start[child - 1], start[child]):
                    count = _note(neighbour[p], e + 1, seen, neighbour, count)
                child = sibling[child - 1]
            start[e + 1] = count
            parent = loose
            for i in range(start[e], count):
                parent = min(parent, neighbour[i])
            if parent < loose:
                sibling[e], first_child[parent] = first_child[parent], e + 1
    return start, neighbour[:count].copy() if count else _ints(0)


cdef inline int _note(int slot, int mark, int[::1] seen, int[::1] found, int count) noexcept nogil:
    if seen[slot] == mark:
        return count
    seen[slot], found[count] = mark, slot
    return count + 1


cdef inline void _scatter(const double[::1] values, const int[::1] place, double[::1] out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(place.shape[0]):
        out[place[k]] += values[k]


cdef inline Py_ssize_t _eliminate(
    double[::1] work, Py_ssize_t first, int count, double inverse, const int[::1] place, Py_ssize_t k
) noexcept nogil:
    cdef int i, j
    cdef double scaled
    for i in range(count):
        scaled = work[first + i] * inverse
        for j in range(i, count):
            work[place[k]] -= scaled * work[first + j]
            k += 1
    return k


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


cdef class Reduction:
    cdef readonly object pattern  # of the reduced matrix
    cdef readonly object values   # the reduced matrix, after assemble
    cdef readonly object rhs      # the reduced right-hand side, after reduce
    cdef readonly object solution  # where expand expects the reduced solution
    cdef int n, loose, size, blocks, base
    cdef double floor
    cdef const int[::1] slot, start, neighbour, edge_row, edge_column
    cdef const int[::1] jacobian_place, hessian_place, diagonal_place, padding_place, pair_place
    cdef const double[::1] ceiling
    cdef double[::1] work, right, left

    def __init__(self, sparsity):
        if sparsity.block_size not in (4, 5):
            raise ValueError("blocks are 4×4 or 5×5")
        layout = lay_out(sparsity)
        self.n, self.size, self.floor = sparsity.n, sparsity.block_size, PIVOT_FLOOR
        self.loose, self.blocks, self.slot, self.ceiling = layout.loose, layout.blocks, layout.slot, layout.ceiling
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

    cdef _locate_pairs(self, _Locator locator):
        lengths = np.diff(self.start).astype(np.int64)
        cdef int[::1] place = np.empty((lengths * (lengths + 1)).sum() // 2, dtype=np.int32)
        cdef const int[::1] start = self.start, neighbour = self.neighbour
        cdef Py_ssize_t e, i, j, k = 0
        with nogil:
            for e in range(self.loose):
                for i in range(start[e], start[e + 1]):
                    for j in range(i, start[e + 1]):
                        place[k] = locator.locate(neighbour[i], neighbour[j])
                        k += 1
        self.pair_place = place

    def assemble(self, const double[::1] hessian, const double[::1] jacobian, const double[::1] diagonal):
        """Fill `values`, and return the number of negative pivots among the loose unknowns."""
        if (hessian.shape[0], jacobian.shape[0], diagonal.shape[0]) != (
            self.hessian_place.shape[0], self.jacobian_place.shape[0], self.slot.shape[0]
        ):
            raise ValueError("the values do not fit the sparsity")
        cdef double[::1] work = self.work
        cdef const int[::1] start = self.start, place = self.diagonal_place, pairs = self.pair_place
        cdef Py_ssize_t u, e, first, k = 0
        cdef int negative = 0, count, i, j, size = self.size
        cdef double pivot
        with nogil:
            for u in range(work.shape[0]):
                work[u] = 0
            for u in range(self.padding_place.shape[0]):
                work[self.padding_place[u]] = 1
            for u in range(self.n):
                work[place[u]] = diagonal[u]
            for u in range(self.n, place.shape[0]):
                work[place[u]] = min(diagonal[u], self.ceiling[u - self.n])
            _scatter(jacobian, self.jacobian_place, work)
            _scatter(hessian, self.hessian_place, work)
            for e in range(self.loose):
                pivot = work[e] if fabs(work[e]) >= self.floor else self.floor
                negative += pivot < 0
                work[e] = 1 / pivot
                first, count = self.loose + start[e], start[e + 1] - start[e]
                if count == 4:  # a flow limit, unrolled
                    k = _eliminate(work, first, 4, work[e], pairs, k)
                else:
                    k = _eliminate(work, first, count, work[e], pairs, k)
            for e in range(self.blocks):
                first = self.base + e * size * size
                if size == 4:
                    _mirror(work, first, 4)
                else:
                    _mirror(work, first, 5)
        return negative

    def reduce(self, const double[::1] rhs):
        cdef double[::1] right = self.right
        cdef const double[::1] work = self.work, column = self.work[self.loose:]
        cdef const int[::1] slot = self.slot, start = self.start, neighbour = self.neighbour
        cdef Py_ssize_t u, e, p
        cdef double scaled
        with nogil:
            for u in range(slot.shape[0]):
                right[slot[u]] = rhs[u]
            for e in range(self.loose):
                scaled = right[e] * work[e]
                for p in range(start[e], start[e + 1]):
                    right[neighbour[p]] -= column[p] * scaled

    def expand(self, double[::1] solution):
        cdef double[::1] left = self.left
        cdef const double[::1] work = self.work, column = self.work[self.loose:], right = self.right
        cdef const int[::1] slot = self.slot, start = self.start, neighbour = self.neighbour
        cdef Py_ssize_t u, e, p
        cdef double total
        with nogil:
            for e in range(self.loose - 1, -1, -1):
                total = right[e]
                for p in range(start[e], start[e + 1]):
                    total -= column[p] * left[neighbour[p]]
                left[e] = total * work[e]
            for u in range(slot.shape[0]):
                solution[u] = left[slot[u]]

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


cdef inline void _mirror(double[::1] work, Py_ssize_t first, int size) noexcept nogil:
    cdef int i, j
    for j in range(size):
        for i in range(j):
            work[first + j * size + i] = work[first + i * size + j]
