"""Symbolic analysis for the block LDLᵀ: elimination tree, fill, supernodes and tasks for threads."""

cimport cython
from libc.limits cimport INT_MAX

import numpy as np

cdef extern from "block_numeric.h":
    int PANEL_WIDTH

include "../memory.pxi"

# Subtrees are cut by the matrix alone, never by the thread count, so results repeat bit for bit.
cdef int TASKS = 32
cdef int SMALLEST_SPLIT = 2000
cdef double PIVOT_WORK = 30  # a pivot block costs about as much as this many block products

cdef enum:  # see _sort_twigs
    TWIG_HEIGHT = 5
    TWIG_LEVELS = 8
    BRANCH = TWIG_LEVELS * (TWIG_HEIGHT + 1)
    SORTED_TOGETHER = 400  # columns, which stay in the cache


def group(const int[::1] keys, int count):
    """Counting sort: `members[start[k]:start[k + 1]]` are the positions that hold key k."""
    starts, positions = np.empty(count + 2, np.int32), np.empty(keys.shape[0], np.int32)
    cdef int[::1] start = starts, members = positions
    with nogil:
        _group(ints_of(keys), keys.shape[0], count, &start[0], <int *>ints_of(members))
    return starts[:count + 1], positions


cdef void _group(const int *keys, int length, int count, int *start, int *members) noexcept nogil:
    """`start` needs room for count + 2."""
    cdef int i
    memset(start, 0, (count + 2) * sizeof(int))
    for i in range(length):
        start[keys[i] + 2] += 1
    for i in range(count):
        start[i + 2] += start[i + 1]
    for i in range(length):
        members[start[keys[i] + 1]] = i
        start[keys[i] + 1] += 1


@cython.final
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

    def __init__(self, const int[::1] order, const int[::1] edge_row, const int[::1] edge_column):
        cdef Memory kept = Memory(), scratch = Memory()
        cdef int n = order.shape[0], edges = edge_row.shape[0]
        self.n, self.memory = n, kept
        with nogil:
            self.order = <int *>memcpy(kept.ints(n), ints_of(order), n * sizeof(int))
            self.entry_start, self.entry_column = scratch.ints(n + 2), scratch.ints(edges)
            self.entry_source = scratch.ints(edges)
            _list_rows(self, edge_row, edge_column, scratch)
            _grow_tree(self, scratch)
            _renumber(self, _cut_into_tasks(self, kept, scratch), scratch)
            _renumber(self, _sort_twigs(self, scratch), scratch)
            _list_rows(self, edge_row, edge_column, scratch)
            _fill(self, kept, scratch)
            _list_updates(self, kept, scratch)
            _list_spills(self, kept, scratch)

    def arrays(self):
        """Copies, in the order above."""
        return [
            _copy(self.order, self.n), _copy(self.column_start, self.n + 1), _copy(self.row, self.fill),
            _copy(self.source, self.fill), _copy(self.update_start, self.n + 1),
            _copy(self.updates, 3 * self.update_start[self.n]), _copy(self.task_start, self.tasks + 1),
            _copy(self.solve_row, self.fill), _copy(self.spill_start, self.tasks + 1),
            _copy(self.spill_row, self.spill_start[self.tasks]),
        ]


cdef _copy(const int *values, Py_ssize_t count):
    return np.frombuffer((<const char *>values)[:count * sizeof(int)], np.int32)


cdef inline int *_unset(Memory memory, Py_ssize_t count) except NULL nogil:
    """All -1."""
    return <int *>memset(memory.ints(count), -1, count * sizeof(int))


cdef int _list_rows(Symbolic s, const int[::1] edge_row, const int[::1] edge_column, Memory scratch) except -1 nogil:
    """The lower triangle by rows, in the present order."""
    cdef int n = s.n, k, a, b, place
    cdef int *rank = scratch.ints(n)
    cdef int *start = <int *>memset(s.entry_start, 0, (n + 2) * sizeof(int))
    for k in range(n):
        rank[s.order[k]] = k
    for k in range(edge_row.shape[0]):
        start[max(rank[edge_row[k]], rank[edge_column[k]]) + 2] += 1
    for k in range(n):
        start[k + 2] += start[k + 1]
    for k in range(edge_row.shape[0]):
        a, b = rank[edge_row[k]], rank[edge_column[k]]
        place = start[max(a, b) + 1]
        s.entry_column[place], s.entry_source[place] = min(a, b), 2 * (n + k) + (a < b)
        start[max(a, b) + 1] = place + 1
    return 0


cdef int _grow_tree(Symbolic s, Memory scratch) except -1 nogil:
    """Row k of the factor is the union of the tree paths from row k of the matrix up to k."""
    cdef int *parent = scratch.ints(s.n)
    cdef int *height = scratch.zero_ints(s.n)
    cdef int *seen = _unset(scratch, s.n)
    cdef int k, p, j
    for k in range(s.n):
        parent[k] = s.n
        for p in range(s.entry_start[k], s.entry_start[k + 1]):
            j = s.entry_column[p]
            while j < k and seen[j] != k:
                seen[j] = k
                height[j] += 1
                parent[j] = min(parent[j], k)
                j = parent[j]
    s.parent, s.height = parent, height
    return 0


cdef int *_cut_into_tasks(Symbolic s, Memory kept, Memory scratch) except NULL nogil:
    """New ranks that postorder the light subtrees, gather them into tasks, and put the heavy trunk last."""
    cdef int n = s.n, j, up, placed = 0
    cdef const int *parent = s.parent
    cdef int *size = scratch.zero_ints(n + 1)
    cdef int *rank = scratch.ints(n + 1)
    cdef int *free = scratch.ints(n + 1)
    cdef double *work = <double *>scratch.zeros((n + 1) * sizeof(double))
    cdef double share, gathered = 0
    s.task_start = kept.zero_ints(TASKS + 2)
    for j in range(n):
        work[j] += 0.5 * s.height[j] * s.height[j] + PIVOT_WORK
        size[j] += 1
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
                s.tasks += 1
                s.task_start[s.tasks] = placed
                gathered = 0
    if placed > s.task_start[s.tasks]:
        s.tasks += 1
        s.task_start[s.tasks] = placed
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
    return rank


cdef int *_sort_twigs(Symbolic s, Memory scratch) except NULL nogil:
    """New ranks that put short columns, with only short ones below them, first: by level, then by height.

    Most columns of a grid are such twigs. Neighbours then do not wait for each other and have loops of
    the same length, so the processor overlaps them.
    """
    cdef int *level = scratch.zero_ints(s.n + 1)
    cdef int *rank = scratch.ints(s.n + 1)
    cdef int[SORTED_TOGETHER] key, members
    cdef int[BRANCH + 3] start
    cdef int task, first, count, i, j
    for task in range(s.tasks):
        first = s.task_start[task]
        while first < s.task_start[task + 1]:
            count = min(<int>SORTED_TOGETHER, s.task_start[task + 1] - first)
            for i in range(count):
                j = first + i
                if s.height[j] > TWIG_HEIGHT:
                    level[j] = TWIG_LEVELS
                level[s.parent[j]] = max(level[s.parent[j]], level[j] + 1)
                key[i] = min(level[j] * (TWIG_HEIGHT + 1) + s.height[j], <int>BRANCH)
            _group(key, count, BRANCH + 1, start, members)
            for i in range(count):
                rank[first + members[i]] = first + i
            first += count
    for j in range(s.task_start[s.tasks], s.n):
        rank[j] = j
    return rank


cdef int _renumber(Symbolic s, int *rank, Memory scratch) except -1 nogil:
    cdef int *order = <int *>memcpy(scratch.ints(s.n), s.order, s.n * sizeof(int))
    cdef int *parent = scratch.ints(s.n)
    cdef int *height = scratch.ints(s.n)
    cdef int j
    rank[s.n] = s.n
    for j in range(s.n):
        s.order[rank[j]], height[rank[j]], parent[rank[j]] = order[j], s.height[j], rank[s.parent[j]]
    s.parent, s.height = parent, height
    return 0


cdef int _fill(Symbolic s, Memory kept, Memory scratch) except -1 nogil:
    cdef Py_ssize_t fill = 0
    cdef int *free = scratch.ints(s.n)
    cdef int *seen = _unset(scratch, s.n)
    cdef int k, p, j
    s.column_start = kept.zero_ints(s.n + 1)
    for k in range(s.n):
        free[k] = fill
        fill += s.height[k]
        s.column_start[k + 1] = fill
    if fill > INT_MAX:
        with gil:
            raise MemoryError("the factor would need more than 256 GB")
    s.fill, s.row, s.source = fill, kept.ints(fill), kept.zero_ints(fill)
    for k in range(s.n):
        for p in range(s.entry_start[k], s.entry_start[k + 1]):
            j = s.entry_column[p]
            while j < k and seen[j] != k:
                seen[j] = k
                s.row[free[j]] = k
                free[j] += 1
                j = s.parent[j]
            s.source[free[s.entry_column[p]] - 1] = s.entry_source[p]
    return 0


cdef int _list_updates(Symbolic s, Memory kept, Memory scratch) except -1 nogil:
    cdef const int *start = s.column_start
    cdef int *panel_start = scratch.ints(s.n + 1)
    cdef int *cursor = kept.zero_ints(s.n + 2)
    cdef int *update
    cdef int first = 0, end, p, k, panels = 0
    while first < s.n:
        end = first + 1
        while (
            end < s.n and end - first < PANEL_WIDTH
            and s.parent[end - 1] == end and s.height[end - 1] == s.height[end] + 1
        ):
            end += 1
        for p in range(start[first], start[first + 1]):
            cursor[s.row[p] + 2] += 1
        panel_start[panels], panels, first = first, panels + 1, end
    panel_start[panels] = s.n
    for k in range(s.n):
        cursor[k + 2] += cursor[k + 1]
    s.update_start, s.updates = cursor, kept.ints(3 * <Py_ssize_t>cursor[s.n + 1])
    for k in range(panels):
        first, end = panel_start[k], panel_start[k + 1]
        for p in range(start[first], start[first + 1]):
            update = s.updates + 3 * <Py_ssize_t>cursor[s.row[p] + 1]
            update[0], update[1], update[2] = first, min(s.row[p], end) - first, start[first + 1] - p
            cursor[s.row[p] + 1] += 1
    return 0


cdef int _list_spills(Symbolic s, Memory kept, Memory scratch) except -1 nogil:
    cdef int trunk = s.task_start[s.tasks], task, p, i, count = 0
    cdef int *spill = _unset(scratch, s.n)
    s.solve_row = <int *>memcpy(kept.ints(s.fill), s.row, s.fill * sizeof(int))
    s.spill_start, s.spill_row = kept.zero_ints(s.tasks + 1), kept.ints(s.tasks * <Py_ssize_t>(s.n - trunk))
    for task in range(s.tasks):
        for p in range(s.column_start[s.task_start[task]], s.column_start[s.task_start[task + 1]]):
            i = s.row[p]
            if i >= trunk:
                if spill[i] < s.spill_start[task]:
                    spill[i] = count
                    s.spill_row[count] = i
                    count += 1
                s.solve_row[p] = s.n + spill[i]
        s.spill_start[task + 1] = count
    return 0
