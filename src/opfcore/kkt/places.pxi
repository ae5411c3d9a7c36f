# The analysis behind reduction.pyx: which entries each loose column has, and where any entry is kept.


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

    cdef int[::1] locate_all(
        self, const int[::1] row_slot, const int[::1] row, const int[::1] slot, const int[::1] column
    ):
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


cdef int[::1] _runs(const int[::1] row, const unsigned char[::1] skipped):
    """The start and the end of each run of entries in rows that are not skipped."""
    cdef int[::1] edges = np.empty(row.shape[0] + 2, dtype=np.int32)
    cdef Py_ssize_t k, count = 0
    cdef unsigned char outside = True
    with nogil:
        for k in range(row.shape[0]):
            if skipped[row[k]] != outside:
                edges[count], outside = k, not outside
                count += 1
        edges[count] = row.shape[0]
    return np.array(edges[:count + (not outside)], dtype=np.int32)
