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

import numpy as np

from opfcore.arrays import aligned_zeros
from opfcore.blocks import BlockPattern
from opfcore.layout import PIVOT_FLOOR, lay_out

cdef extern from "always_inline.h":
    pass


cdef inline int[::1] _ints(Py_ssize_t size):
    return np.zeros(size, dtype=np.int32)


@cython.final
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
            for p in range(start[e] + 1, count):  # an insertion sort, as columns are short
                i = p
                while i > start[e] and neighbour[i - 1] > neighbour[i]:
                    neighbour[i - 1], neighbour[i] = neighbour[i], neighbour[i - 1]
                    i -= 1
            parent = neighbour[start[e]] if count > start[e] else loose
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
    cdef const int[::1] slot, start, neighbour, edge_row, edge_column
    cdef const int[::1] jacobian_place, hessian_place, diagonal_place, padding_place, pair_place
    cdef const unsigned char[::1] twin  # set on both of a pair of twins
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
        cdef const int[::1] start = self.start, neighbour = self.neighbour
        cdef Py_ssize_t e = 0, i, j, k = 0
        cdef int stride
        with nogil:
            while e < self.loose:
                stride = 2 if self._are_twins(e) else 1
                if stride == 2:
                    twin[e] = twin[e + 1] = True
                i = start[e]
                while i < start[e + 1]:
                    j = i
                    while j < start[e + 1]:
                        place[k] = locator.locate(neighbour[i], neighbour[j])
                        k += 1
                        j += stride
                    i += stride
                e += stride
        self.pair_place, self.twin = place[:k + 1].copy(), twin

    def assemble(self, const double[::1] hessian, const double[::1] jacobian, const double[::1] diagonal):
        """Fill `values`, and return the number of negative pivots among the loose unknowns."""
        if (hessian.shape[0], jacobian.shape[0], diagonal.shape[0]) != (
            self.hessian_place.shape[0], self.jacobian_place.shape[0], self.slot.shape[0]
        ):
            raise ValueError("the values do not fit the sparsity")
        cdef double[::1] work = self.work
        cdef const int[::1] start = self.start, place = self.diagonal_place, pairs = self.pair_place
        cdef Py_ssize_t u, e, first, k = 0
        cdef const unsigned char[::1] twin = self.twin
        cdef int negative = 0, size = self.size
        cdef bint is_second = False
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
                if not twin[e]:
                    k = _eliminate(work, self.loose + start[e], start[e + 1] - start[e], work[e], pairs, k)
                elif is_second:
                    _eliminate_twins(&work[0], &work[self.loose + start[e - 1]], &work[e - 1], &pairs[k], size)
                    k += 3
                is_second = twin[e] and not is_second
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
        cdef const unsigned char[::1] twin = self.twin
        cdef Py_ssize_t u, e = 0, p, loose = self.loose
        cdef double scaled, other
        with nogil:
            for u in range(slot.shape[0]):
                right[slot[u]] = rhs[u]
            while e < loose:
                scaled, p = right[e] * work[e], start[e]
                if twin[e]:
                    other = right[e + 1] * work[e + 1]
                    _subtract_two(&right[neighbour[p]], &column[p], scaled, other)
                    _subtract_two(&right[neighbour[p + 2]], &column[p + 2], scaled, other)
                    e += 2
                else:
                    for p in range(p, start[e + 1]):
                        right[neighbour[p]] -= column[p] * scaled
                    e += 1

    def expand(self, double[::1] solution):
        cdef double[::1] left = self.left
        cdef const double[::1] work = self.work, column = self.work[self.loose:], right = self.right
        cdef const int[::1] slot = self.slot, start = self.start, neighbour = self.neighbour
        cdef const unsigned char[::1] twin = self.twin
        cdef const double *near
        cdef const double *far
        cdef Py_ssize_t u, e = self.loose - 1, p
        cdef double total, other
        with nogil:
            while e >= 0:
                total, p = right[e], start[e]
                if twin[e]:
                    near, far = &left[neighbour[p]], &left[neighbour[p + 2]]
                    total, other = total - _dot(&column[p], near, far), right[e - 1] - _dot(&column[p - 4], near, far)
                    left[e], left[e - 1] = total * work[e], other * work[e - 1]
                    e -= 2
                else:
                    for p in range(p, start[e + 1]):
                        total -= column[p] * left[neighbour[p]]
                    left[e] = total * work[e]
                    e -= 1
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
