"""Symbolic analysis for the block LDLᵀ: elimination tree, fill, supernodes and tasks for threads."""

import numpy as np

cdef extern from "block_numeric.h":
    int PANEL_WIDTH

# Subtrees are cut by the matrix alone, never by the thread count, so results repeat bit for bit.
cdef int TASKS = 32
cdef int SMALLEST_SPLIT = 2000
cdef double PIVOT_WORK = 30  # a pivot block costs about as much as this many block products


cdef inline int[::1] _ints(Py_ssize_t size, int value=0):
    cdef int[::1] values = np.empty(size, np.int32)
    values[:] = value
    return values


def group(const int[::1] keys, int count):
    """Counting sort: `members[start[k]:start[k + 1]]` are the positions that hold key k."""
    cdef int[::1] start = _ints(count + 2), members = _ints(keys.shape[0])
    cdef Py_ssize_t i
    with nogil:
        for i in range(keys.shape[0]):
            start[keys[i] + 2] += 1
        for i in range(count):
            start[i + 2] += start[i + 1]
        for i in range(keys.shape[0]):
            members[start[keys[i] + 1]] = i
            start[keys[i] + 1] += 1
    return np.asarray(start)[:count + 1], np.asarray(members)


cdef _rows(const int[::1] order, const int[::1] edge_row, const int[::1] edge_column):
    """The lower triangle by rows after permuting: starts, columns, and each entry's `source`."""
    cdef int n = order.shape[0], edges = edge_row.shape[0], k, a, b, place
    cdef int[::1] rank = _ints(n), start = _ints(n + 2), column = _ints(edges), source = _ints(edges)
    with nogil:
        for k in range(n):
            rank[order[k]] = k
        for k in range(edges):
            start[max(rank[edge_row[k]], rank[edge_column[k]]) + 2] += 1
        for k in range(n):
            start[k + 2] += start[k + 1]
        for k in range(edges):
            a, b = rank[edge_row[k]], rank[edge_column[k]]
            place = start[max(a, b) + 1]
            column[place], source[place], start[max(a, b) + 1] = min(a, b), 2 * (n + k) + (a < b), place + 1
    return start, column, source


cdef class Symbolic:
    """The structure of the factor. Columns are numbered subtree by subtree, then the trunk above them.

    order          n           the block that each column eliminates
    column_start   n + 1       into row, source and solve_row
    row            fill        ascending within a column
    source         fill        2 * (block of the matrix) + (1 if transposed), or 0 for fill-in
    update_start   n + 1       into updates
    updates        any × 3     first column, width and remaining rows of each panel that updates a column
    task_start     tasks + 1   the columns of each independent task; the last entry begins the trunk
    solve_row      fill        as row, but a task's rows in the trunk become spill rows of its own, from n up
    spill_start    tasks + 1   into spill_row
    spill_row      any         the trunk row that each spill row stands for
    """

    cdef readonly int[::1] order, column_start, row, source, update_start
    cdef readonly int[::1] task_start, solve_row, spill_start, spill_row
    cdef readonly int[:, ::1] updates
    cdef int n
    cdef int[::1] parent, height

    def __init__(self, order, edge_row, edge_column):
        self.n = len(order)
        start, column, _ = _rows(order, edge_row, edge_column)
        self._grow_tree(start, column)
        self._renumber(order)
        start, column, source = _rows(self.order, edge_row, edge_column)
        self._fill(start, column, source)
        self._list_updates()
        self._list_spills()

    cdef _grow_tree(self, const int[::1] start, const int[::1] column):
        """Row k of the factor is the union of the tree paths from row k of the matrix up to k."""
        cdef int[::1] parent = _ints(self.n, self.n), height = _ints(self.n), seen = _ints(self.n, -1)
        cdef int k, p, j
        with nogil:
            for k in range(self.n):
                for p in range(start[k], start[k + 1]):
                    j = column[p]
                    while j < k and seen[j] != k:
                        seen[j] = k
                        height[j] += 1
                        parent[j] = min(parent[j], k)
                        j = parent[j]
        self.parent, self.height = parent, height

    cdef _renumber(self, const int[::1] order):
        """Postorder the light subtrees, gather them into tasks, and put the heavy trunk last."""
        cdef int n = self.n, j, up, placed = 0, tasks = 0
        cdef int[::1] parent = self.parent, size = _ints(n + 1, 1), rank = _ints(n + 1, n)
        cdef int[::1] free = _ints(n + 1), task_start = _ints(TASKS + 2)
        cdef double[::1] work = np.zeros(n + 1)
        cdef double share, gathered = 0
        with nogil:
            for j in range(n):
                work[j] += 0.5 * self.height[j] * self.height[j] + PIVOT_WORK
                work[parent[j]] += work[j]
                size[parent[j]] += size[j]
            share = work[n] / TASKS if n >= SMALLEST_SPLIT else work[n]
            work[n] = 2 * share
            for j in range(n):
                if work[j] <= share < work[parent[j]]:
                    placed += size[j]
                    rank[j] = placed - 1
                    gathered += work[j]
                    if gathered >= share:
                        tasks += 1
                        task_start[tasks] = placed
                        gathered = 0
            if placed > task_start[tasks]:
                tasks += 1
                task_start[tasks] = placed
            for j in range(n):
                if work[j] > share:
                    rank[j] = placed
                    placed += 1
            for j in range(n - 1, -1, -1):
                up = parent[j]
                if work[up] <= share:
                    rank[j] = free[up] - 1
                    free[up] -= size[j]
                free[j] = rank[j]
        cdef int[::1] height = self.height
        self.order, self.height, self.parent = _ints(n), _ints(n), _ints(n)
        for j in range(n):
            self.order[rank[j]], self.height[rank[j]], self.parent[rank[j]] = order[j], height[j], rank[parent[j]]
        self.task_start = task_start[:tasks + 1]

    cdef _fill(self, const int[::1] start, const int[::1] column, const int[::1] origin):
        cdef Py_ssize_t fill = 0, i
        self.column_start = _ints(self.n + 1)
        for i in range(self.n):
            fill += self.height[i]
            self.column_start[i + 1] = fill
        if fill >= 2 ** 31:
            raise MemoryError("the factor would need more than 256 GB")
        cdef int[::1] free = self.column_start.copy(), parent = self.parent, seen = _ints(self.n, -1)
        cdef int[::1] row = _ints(free[self.n]), source = _ints(free[self.n])
        cdef int k, p, j
        with nogil:
            for k in range(self.n):
                for p in range(start[k], start[k + 1]):
                    j = column[p]
                    while j < k and seen[j] != k:
                        seen[j] = k
                        row[free[j]] = k
                        free[j] += 1
                        j = parent[j]
                    source[free[column[p]] - 1] = origin[p]
        self.row, self.source = row, source

    cdef _list_updates(self):
        cdef int[::1] start = self.column_start, row = self.row, parent = self.parent, height = self.height
        cdef int[::1] target = _ints(row.shape[0])
        table = np.empty((row.shape[0], 3), dtype=np.int32)
        cdef int[:, ::1] updates = table
        cdef int first = 0, end, p, count = 0
        with nogil:
            while first < self.n:
                end = first + 1
                while (
                    end < self.n and end - first < PANEL_WIDTH
                    and parent[end - 1] == end and height[end - 1] == height[end] + 1
                ):
                    end += 1
                for p in range(start[first], start[first + 1]):
                    target[count] = row[p]
                    updates[count, 0] = first
                    updates[count, 1] = min(row[p], end) - first
                    updates[count, 2] = start[first + 1] - p
                    count += 1
                first = end
        self.update_start, members = group(target[:count], self.n)
        self.updates = table.take(members, axis=0)

    cdef _list_spills(self):
        cdef int tasks = self.task_start.shape[0] - 1, trunk = self.task_start[tasks], task, p, i, count = 0
        cdef int[::1] solve_row = np.array(self.row), spill = _ints(self.n, -1), start = self.column_start
        self.spill_start = _ints(tasks + 1)
        self.spill_row = _ints(tasks * (self.n - trunk))
        with nogil:
            for task in range(tasks):
                for p in range(start[self.task_start[task]], start[self.task_start[task + 1]]):
                    i = solve_row[p]
                    if i >= trunk:
                        if spill[i] < self.spill_start[task]:
                            spill[i] = count
                            self.spill_row[count] = i
                            count += 1
                        solve_row[p] = self.n + spill[i]
                self.spill_start[task + 1] = count
        self.solve_row, self.spill_row = solve_row, self.spill_row[:count]
