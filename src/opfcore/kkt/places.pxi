# The analysis behind reduction.pyx: the slot of each unknown (as in layout.py), and the place of each entry.


@cython.final
@cython.internal
cdef class _Analysis:
    """Slots go by the problem's own numbers of the blocks, until `renumber` puts those in elimination order."""

    cdef Reduction r
    cdef Memory kept, scratch
    cdef char *heads  # n + m: the first of two variables, or of two rows, that make up half a block
    cdef Entry *hessian_tile
    cdef int hessian_tiles, found, room
    cdef int *ends  # two blocks for each edge that was `found`, with repeats

    def __cinit__(self, Reduction reduction):
        self.r, self.kept, self.scratch = reduction, reduction.memory, Memory()

    cdef int lay_out(self, const int *block, const int *column, double dual_floor) except -1 nogil:
        cdef int n = self.r.n, unknowns = n + self.r.m, size = self.r.size, loose = 0, blocks = 1, u, b
        cdef int *slot = self.r.slot
        cdef int *entries = self.scratch.zero_ints(n)
        cdef Py_ssize_t k
        for k in range(self.r.jacobian_size):
            entries[column[k]] += 1
        for u in range(n):
            if block[u] < 0 and entries[u] <= 1:
                slot[u], loose = loose, loose + 1
        for u in range(n, unknowns):
            if block[u] < 0:
                slot[u], loose = loose, loose + 1
        for u in range(unknowns):
            if u < n and block[u] < 0 and entries[u] > 1:
                slot[u], loose = loose, loose + 1
            blocks = max(blocks, block[u] + 1)
        cdef int *filled = self.scratch.zero_ints(blocks)
        cdef char *has_variable = <char *>self.scratch.zeros(blocks)
        self.heads, self.r.ceiling = <char *>self.scratch.zeros(unknowns), self.kept.floats(self.r.m)
        for u in range(unknowns):
            b = block[u]
            if u >= n:
                self.r.ceiling[u - n] = -dual_floor if b >= 0 and has_variable[b] else -self.r.floor
            if b >= 0:
                if filled[b] == size:
                    with gil:
                        raise ValueError(f"a block has more than {size} unknowns")
                has_variable[b] |= u < n
                if size == 4 and u != n and filled[b] == (1 if u < n else 3) and block[u - 1] == b:
                    self.heads[u - 1] = True
                slot[u] = loose + size * b + filled[b]
                filled[b] += 1
        self.r.loose, self.r.blocks, self.r.slot_count = loose, blocks, loose + size * blocks
        return 0

    cdef inline int block_of(self, int slot) noexcept nogil:
        return (slot - self.r.loose) >> 2 if self.r.size == 4 else (slot - self.r.loose) // 5

    cdef void split(
        self, const int *row, const int *column, int count, int offset, Entry *tile, int *tiles, Entry *scalar,
        int *scalars,
    ) noexcept nogil:
        """Four entries in a row that fill a quarter of a block are a tile. `offset` makes a row an unknown."""
        cdef int k = 0, r, c, t = 0, s = 0
        while k < count:
            r, c = row[k], column[k]
            if (
                self.heads[r + offset] and self.heads[c] and k + 3 < count and r + offset != c
                and row[k + 1] == r and row[k + 2] == r + 1 and row[k + 3] == r + 1
                and column[k + 1] == c + 1 and column[k + 2] == c and column[k + 3] == c + 1
            ):
                tile[t] = Entry(k, r + offset, c, 0)
                t, k = t + 1, k + 4
            else:
                scalar[s] = Entry(k, r + offset, c, 0)
                s, k = s + 1, k + 1
        tiles[0], scalars[0] = t, s

    cdef void collect(self, const Entry *entry, int count, int *cursor, int *own) noexcept nogil:
        """Count, or else store in `own`, the off-diagonal entries of each loose column."""
        cdef int k, a, b, low
        for k in range(count):
            a, b = self.r.slot[entry[k].row], self.r.slot[entry[k].column]
            low = min(a, b)
            if low < self.r.loose and a != b:
                if own:
                    own[cursor[low]] = max(a, b)
                cursor[low] += 1

    cdef int find_loose_columns(self) except -1 nogil:
        """The later slots that each loose unknown touches, fill included."""
        cdef int loose = self.r.loose, e, p, child, parent, count = 0, room
        cdef int *end = self.scratch.zero_ints(loose + 2)
        self.collect(self.r.jacobian_scalar, self.r.jacobian_scalars, end + 1, NULL)
        self.collect(self.r.hessian_scalar, self.r.hessian_scalars, end + 1, NULL)
        for e in range(loose):
            end[e + 1] += end[e]
        room = end[loose] + self.r.slot_count
        cdef int *own = self.scratch.ints(end[loose])
        self.collect(self.r.jacobian_scalar, self.r.jacobian_scalars, end, own)
        self.collect(self.r.hessian_scalar, self.r.hessian_scalars, end, own)

        cdef int *start = self.kept.zero_ints(loose + 2)
        cdef int *seen = self.scratch.zero_ints(self.r.slot_count)
        cdef int *first_child = self.scratch.zero_ints(loose)
        cdef int *sibling = self.scratch.ints(loose)
        cdef int *neighbour = self.scratch.ints(room)
        for e in range(loose):
            if count + self.r.slot_count > room:
                room *= 2
                neighbour = <int *>memcpy(self.scratch.ints(room), neighbour, count * sizeof(int))
            seen[e] = e + 1
            for p in range(end[e - 1] if e else 0, end[e]):
                count = _note(own[p], e + 1, seen, neighbour, count)
            child = first_child[e]
            while child:
                for p in range(start[child - 1], start[child]):
                    count = _note(neighbour[p], e + 1, seen, neighbour, count)
                child = sibling[child - 1]
            start[e + 1], parent = count, loose
            for p in range(start[e], count):
                parent = min(parent, neighbour[p])
            if parent < loose:
                sibling[e], first_child[parent] = first_child[parent], e + 1
        self.r.start, self.r.neighbour = start, <int *>memcpy(self.kept.ints(count), neighbour, count * sizeof(int))
        return 0

    cdef inline int join(self, int a, int b) except -1 nogil:
        """Note the edge between the blocks of two slots, unless it is the last one again."""
        if min(a, b) < self.r.loose:
            return 0
        cdef int high = self.block_of(max(a, b)), low = self.block_of(min(a, b))
        cdef const int *last = self.ends + 2 * max(self.found - 1, 0)
        if high == low or (self.found and last[0] == high and last[1] == low):
            return 0
        if self.found == self.room:
            self.room = 2 * self.room + 8 * self.r.blocks
            self.ends = <int *>memcpy(self.scratch.ints(2 * <Py_ssize_t>self.room), self.ends, 8 * <size_t>self.found)
        self.ends[2 * self.found], self.ends[2 * self.found + 1] = high, low
        self.found += 1
        return 0

    cdef int join_all(self, const Entry *entry, int count) except -1 nogil:
        cdef int k
        for k in range(count):
            self.join(self.r.slot[entry[k].row], self.r.slot[entry[k].column])
        return 0

    cdef int find_edges(self) except -1 nogil:
        cdef int e, i, j
        self.ends = self.scratch.ints(0)
        self.join_all(self.r.jacobian_tile, self.r.jacobian_tiles)
        self.join_all(self.hessian_tile, self.hessian_tiles)
        self.join_all(self.r.jacobian_scalar, self.r.jacobian_scalars)
        self.join_all(self.r.hessian_scalar, self.r.hessian_scalars)
        for e in range(self.r.loose):
            for i in range(self.r.start[e], self.r.start[e + 1]):
                for j in range(i + 1, self.r.start[e + 1]):
                    self.join(self.r.neighbour[i], self.r.neighbour[j])
        self.r.edge_start = self.kept.ints(self.r.blocks + 2)
        self.sort_edges()
        return 0

    cdef int sort_edges(self) except -1 nogil:
        """Leave in `ends` each edge once, by column and then by row, with the starts of the columns."""
        cdef int blocks = self.r.blocks, k, row, column, count = 0
        cdef int *ends = self.ends
        cdef int *start = self.r.edge_start
        cdef int *row_start = self.scratch.zero_ints(blocks + 2)
        cdef int *by_row = self.scratch.ints(self.found)
        cdef int *last_row = self.scratch.zero_ints(blocks)
        for k in range(self.found):
            row_start[ends[2 * k] + 2] += 1
        for k in range(blocks):
            row_start[k + 2] += row_start[k + 1]
        for k in range(self.found):
            by_row[row_start[ends[2 * k] + 1]] = ends[2 * k + 1]
            row_start[ends[2 * k] + 1] += 1
        memset(start, 0, (blocks + 2) * sizeof(int))
        for row in range(blocks):
            for k in range(row_start[row], row_start[row + 1]):
                column = by_row[k]
                if last_row[column] == row:  # no edge is in row 0
                    by_row[k] = -1
                else:
                    last_row[column], count = row, count + 1
                    start[column + 2] += 1
        for k in range(blocks):
            start[k + 2] += start[k + 1]
        for row in range(blocks):
            for k in range(row_start[row], row_start[row + 1]):
                column = by_row[k]
                if column >= 0:
                    ends[2 * start[column + 1]], ends[2 * start[column + 1] + 1] = row, column
                    start[column + 1] += 1
        self.found = count
        return 0

    cdef pattern(self):
        edges, is_dual = np.empty((2, self.found), dtype=np.int32), np.zeros(self.r.slot_count, dtype=bool)
        cdef int[:, ::1] ends = edges
        cdef unsigned char[::1] dual = is_dual
        cdef int k
        for k in range(self.found):
            ends[0, k], ends[1, k] = self.ends[2 * k], self.ends[2 * k + 1]
        for k in range(self.r.n, self.r.n + self.r.m):
            dual[self.r.slot[k]] = True
        return BlockPattern(self.r.blocks, self.r.size, edges[0], edges[1], is_dual[self.r.loose:])

    cdef void move_slots(self, int *slot, int count, const int *rank) noexcept nogil:
        cdef int k, block
        for k in range(count):
            if slot[k] >= self.r.loose:
                block = self.block_of(slot[k])
                slot[k] += self.r.size * (rank[block] - block)

    cdef int renumber(self, const int *order) except -1 nogil:
        """The matrix and the vectors are then read from front to back by the factorisation and the solves."""
        cdef int *rank = self.scratch.ints(self.r.blocks)
        cdef int *neighbour = self.r.neighbour
        cdef int k, a, b, p, i
        for k in range(self.r.blocks):
            rank[order[k]] = k
        self.move_slots(self.r.slot, self.r.n + self.r.m, rank)
        self.move_slots(neighbour, self.r.start[self.r.loose], rank)
        for k in range(self.r.loose):
            for p in range(self.r.start[k] + 1, self.r.start[k + 1]):  # an insertion sort, as columns are short
                i, a = p, neighbour[p]
                while i > self.r.start[k] and neighbour[i - 1] > a:
                    neighbour[i] = neighbour[i - 1]
                    i -= 1
                neighbour[i] = a
        for k in range(self.found):
            a, b = rank[self.ends[2 * k]], rank[self.ends[2 * k + 1]]
            self.ends[2 * k], self.ends[2 * k + 1] = max(a, b), min(a, b)
        self.sort_edges()
        self.r.edges, self.r.edge_row = self.found, self.kept.ints(self.found)
        for k in range(self.found):
            self.r.edge_row[k] = self.ends[2 * k]
        self.r.base = (self.r.loose + self.r.start[self.r.loose] + 7) // 8 * 8
        if self.r.base + <Py_ssize_t>(self.r.blocks + self.found) * self.r.size * self.r.size > INT_MAX:
            with gil:
                raise MemoryError("the KKT matrix has too many entries")
        return 0

    cdef inline int block_at(self, int row, int column) noexcept nogil:
        if row == column:
            return row
        cdef int p = self.r.edge_start[column]
        while self.r.edge_row[p] != row:
            p += 1
        return self.r.blocks + p

    cdef inline int locate(self, int a, int b) noexcept nogil:
        """The place of the entry between two slots."""
        cdef int high = max(a, b), low = min(a, b), p, row, column, size = self.r.size, loose = self.r.loose
        if low < loose:
            if high == low:
                return low
            p = self.r.start[low]
            while self.r.neighbour[p] != high:
                p += 1
            return loose + p
        row, column = self.block_of(high), self.block_of(low)
        return self.r.base + size * (size * (self.block_at(row, column) - column) + low - loose - row) + high - loose

    cdef void place_tiles(self, Entry *tile, int *tiles, Entry *scalar, int *scalars) noexcept nogil:
        """A tile whose quarter is taken, as by a parallel branch, becomes four scalars."""
        cdef int k, i, row, column, kept = 0
        cdef Tiles *block
        cdef int *quarter
        cdef Entry t
        for k in range(tiles[0]):
            t = tile[k]
            row, column = self.block_of(self.r.slot[t.row]), self.block_of(self.r.slot[t.column])
            block = &self.r.tiles[self.block_at(max(row, column), min(row, column))]
            quarter = &block.hessian if t.row < self.r.n else &block.below if row >= column else &block.beside
            if quarter[0] < 0:
                quarter[0] = t.index if t.row >= self.r.n else 2 * t.index + (row < column)
                tile[kept], kept = t, kept + 1
            else:
                for i in range(4):
                    scalar[scalars[0]] = Entry(t.index + i, t.row + (i >> 1), t.column + (i & 1), 0)
                    scalars[0] += 1
        tiles[0] = kept

    cdef Entry *placed(self, Entry *entry, int count) except NULL nogil:
        cdef int k
        for k in range(count):
            entry[k].place = self.locate(self.r.slot[entry[k].row], self.r.slot[entry[k].column])
        return <Entry *>memcpy(self.kept.raw(count * sizeof(Entry)), entry, count * sizeof(Entry))

    cdef int place_entries(self) except -1 nogil:
        cdef int u, unknowns = self.r.n + self.r.m
        cdef Py_ssize_t size = (self.r.blocks + self.r.edges) * sizeof(Tiles)
        self.r.tiles = <Tiles *>memset(self.kept.raw(size), -1, size)
        self.place_tiles(self.r.jacobian_tile, &self.r.jacobian_tiles, self.r.jacobian_scalar, &self.r.jacobian_scalars)
        self.place_tiles(self.hessian_tile, &self.hessian_tiles, self.r.hessian_scalar, &self.r.hessian_scalars)
        self.r.jacobian_scalar = self.placed(self.r.jacobian_scalar, self.r.jacobian_scalars)
        self.r.hessian_scalar = self.placed(self.r.hessian_scalar, self.r.hessian_scalars)
        cdef char *is_used = <char *>self.scratch.zeros(self.r.slot_count)
        self.r.diagonal_place = self.kept.ints(unknowns)
        for u in range(unknowns):
            self.r.diagonal_place[u] = self.locate(self.r.slot[u], self.r.slot[u])
            is_used[self.r.slot[u]] = True
        self.r.padding_place = self.kept.ints(self.r.slot_count - unknowns)
        for u in range(self.r.loose, self.r.slot_count):
            if not is_used[u]:
                self.r.padding_place[self.r.paddings] = self.locate(u, u)
                self.r.paddings += 1
        return 0

    cdef bint are_twins(self, int e) noexcept nogil:
        cdef const int *start = self.r.start
        if e + 1 >= self.r.loose or start[e + 1] - start[e] != 4 or start[e + 2] - start[e] != 8:
            return False
        cdef const int *slot = &self.r.neighbour[start[e]]
        cdef int i, loose = self.r.loose, size = self.r.size
        for i in range(4):
            if slot[i] != slot[i + 4]:
                return False
        return (
            slot[0] >= loose and slot[1] == slot[0] + 1 and slot[3] == slot[2] + 1
            and slot[0] == loose + size * self.block_of(slot[0]) and slot[2] == loose + size * self.block_of(slot[2])
        )

    cdef int place_pairs(self) except -1 nogil:
        """Where the products within each loose column go; for twins, only the corners of three 2×2 blocks."""
        cdef const int *start = self.r.start
        cdef int e = 0, i, j, stride
        cdef Py_ssize_t k = 0, length
        self.r.twin, self.r.pair_start = <char *>self.kept.zeros(self.r.loose), self.kept.ints(self.r.loose)
        while e < self.r.loose:
            self.r.twin[e], self.r.pair_start[e] = self.are_twins(e), k
            length = 2 if self.r.twin[e] else start[e + 1] - start[e]
            k += length * (length + 1) // 2
            e += 1 + self.r.twin[e]
        if k > INT_MAX:
            with gil:
                raise MemoryError("the KKT matrix has too many entries")
        self.r.pair_place = self.kept.ints(k)
        e = k = 0
        while e < self.r.loose:
            i, stride = start[e], 1 + self.r.twin[e]
            while i < start[e + 1]:
                j = i
                while j < start[e + 1]:
                    self.r.pair_place[k] = self.locate(self.r.neighbour[i], self.r.neighbour[j])
                    k, j = k + 1, j + stride
                i += stride
            e += stride
        return 0

    cdef run(self, sparsity, order):
        cdef const int[::1] block = sparsity.block
        cdef const int[::1] jacobian_row = sparsity.jacobian_row, jacobian_column = sparsity.jacobian_column
        cdef const int[::1] hessian_row = sparsity.hessian_row, hessian_column = sparsity.hessian_column
        cdef double dual_floor = sparsity.dual_floor
        cdef int in_jacobian = jacobian_row.shape[0], in_hessian = hessian_row.shape[0]
        self.r.jacobian_size, self.r.hessian_size = in_jacobian, in_hessian
        with nogil:
            self.lay_out(ints_of(block), ints_of(jacobian_column), dual_floor)
            self.r.jacobian_tile = <Entry *>self.kept.raw(in_jacobian // 4 * sizeof(Entry))
            self.r.jacobian_scalar = <Entry *>self.scratch.raw(in_jacobian * sizeof(Entry))
            self.hessian_tile = <Entry *>self.scratch.raw(in_hessian // 4 * sizeof(Entry))
            self.r.hessian_scalar = <Entry *>self.scratch.raw(in_hessian * sizeof(Entry))
            self.split(
                ints_of(jacobian_row), ints_of(jacobian_column), in_jacobian, self.r.n,
                self.r.jacobian_tile, &self.r.jacobian_tiles, self.r.jacobian_scalar, &self.r.jacobian_scalars,
            )
            self.split(
                ints_of(hessian_row), ints_of(hessian_column), in_hessian, 0,
                self.hessian_tile, &self.hessian_tiles, self.r.hessian_scalar, &self.r.hessian_scalars,
            )
            self.find_loose_columns()
            self.find_edges()
        cdef const int[::1] ordered = order(self.pattern())
        if ordered.shape[0] != self.r.blocks:
            raise ValueError("the order does not fit the blocks")
        with nogil:
            self.renumber(ints_of(ordered))
            self.place_entries()
            self.place_pairs()
        self.r.pattern = self.pattern()


cdef inline int _note(int slot, int mark, int *seen, int *found, int count) noexcept nogil:
    if seen[slot] == mark:
        return count
    seen[slot], found[count] = mark, slot
    return count + 1
