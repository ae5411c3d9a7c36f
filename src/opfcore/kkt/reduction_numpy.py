"""KKT assembly through index maps in NumPy. reduction.pyx describes it.

Loose unknowns are eliminated a wave at a time: all those that wait for no other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from opfcore.arrays import Floats, Indices, Mask, as_indices
from opfcore.kkt.layout import PIVOT_FLOOR, Sparsity, lay_out
from opfcore.linear.blocks import BlockPattern

_Index = NDArray[np.intp]


@dataclass
class _Wave:
    pivots: _Index
    entries: _Index  # places of the pivots' columns
    owner: _Index  # each entry's pivot
    neighbour: _Index  # each entry's other slot
    left: _Index  # each pair of entries in a column ...
    right: _Index
    place: _Index  # ... and where its product goes

    def only(self, is_live: Mask) -> "_Wave":
        kept = is_live[self.owner]
        pairs, position = kept[self.left], np.cumsum(kept) - 1
        return _Wave(
            self.pivots[is_live[self.pivots]], self.entries[kept], self.owner[kept], self.neighbour[kept],
            position[self.left[pairs]], position[self.right[pairs]], self.place[pairs],
        )  # fmt: skip


def _unique(keys: _Index) -> _Index:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


class Reduction:
    def __init__(
        self, sparsity: Sparsity, order: Callable[[BlockPattern], Indices], threads: int = 1
    ) -> None:
        layout = self._layout = lay_out(sparsity)
        slot, loose, size = layout.slot.astype(np.intp), layout.loose, sparsity.block_size
        self._sparsity, self._n, slots = sparsity, sparsity.n, len(layout.is_dual)
        a = np.concatenate([slot[sparsity.hessian_row], slot[sparsity.n + sparsity.jacobian_row], slot])
        b = np.concatenate([slot[sparsity.hessian_column], slot[sparsity.jacobian_column], slot])
        given = np.minimum(a, b) * slots + np.maximum(a, b)  # an entry's key is (column, row)

        waves, keys = _find_waves(given, loose, slots)
        column_keys = np.concatenate([np.zeros(0, dtype=np.intp), *keys])
        by_key = np.argsort(column_keys)
        base = loose + len(column_keys)
        low, high = np.divmod(np.concatenate([given, *(wave.place for wave in waves)]), slots)
        place, in_column = low.copy(), (low < loose) & (low != high)
        place[in_column] = (
            loose + by_key[np.searchsorted(column_keys[by_key], (low * slots + high)[in_column])]
        )
        in_block = low >= loose
        (row, i), (column, j) = (
            np.divmod(high[in_block] - loose, size),
            np.divmod(low[in_block] - loose, size),
        )
        off, blocks, is_dual = row != column, layout.blocks, layout.is_dual[loose:]
        edges, edge = np.unique(column[off] * blocks + row[off], return_inverse=True)
        edge_column, edge_row = (as_indices(part) for part in np.divmod(edges, blocks))
        ordered = order(BlockPattern(blocks, size, edge_row, edge_column, is_dual))
        rank = as_indices(np.argsort(ordered))
        row, moved = rank[row], np.append(np.arange(loose), loose + size * rank[:, None] + np.arange(size))
        row[off] = blocks + edge
        place[in_block] = base + (row * size + j) * size + i
        self.slots = moved[slot]

        self._place, *places = np.split(place, np.cumsum([len(given), *(len(wave.place) for wave in waves)]))
        for wave, wave_place in zip(waves, places, strict=False):
            wave.place, wave.neighbour = wave_place, moved[wave.neighbour]
        self._idle_rows: Mask | None = None
        self._entries: slice | _Index = slice(None)
        self._all_waves, self._waves, self._live_place = waves, waves, self._place
        self.pattern = BlockPattern(
            blocks, size, rank[edge_row], rank[edge_column], is_dual.reshape(-1, size)[ordered].ravel()
        )
        self._work = np.zeros(base + (layout.blocks + len(edges)) * size * size)
        self._right, self._left = np.zeros((2, slots))
        self.values, self.rhs, self.solution = self._work[base:], self._right[loose:], self._left[loose:]
        self._padding = (moved[layout.padding] - loose) * size + (layout.padding - loose) % size
        self._diagonal_blocks = self.values[: layout.blocks * size * size].reshape(-1, size, size)
        rows, columns = self.pattern.scalar_entries()
        shape, own = (len(self.rhs),) * 2, self._diagonal_blocks.size
        self._lower: Any = coo_array((self.values, (rows, columns)), shape=shape)
        self._upper = coo_array((self.values[own:], (columns[own:], rows[own:])), shape=shape)
        self._lower.data, self._upper.data = self.values, self.values[own:]

    def skip(self, idle_rows: Mask | None) -> None:
        if idle_rows is self._idle_rows:
            return
        self._idle_rows, sparsity = idle_rows, self._sparsity
        is_live = np.ones(len(self._left), dtype=bool)
        is_live[self.slots[self._n :]] = True if idle_rows is None else ~idle_rows
        is_live[self._layout.loose :], self._left[:] = True, 0
        in_live_row, first = is_live[self.slots[self._n + sparsity.jacobian_row]], len(sparsity.hessian_row)
        self._entries, kept = np.flatnonzero(in_live_row), np.ones(len(self._place), dtype=bool)
        kept[first : first + len(in_live_row)] = in_live_row
        self._live_place, self._waves = self._place[kept], [wave.only(is_live) for wave in self._all_waves]

    def assemble(self, hessian: Floats, jacobian: Floats, diagonal: Floats) -> int:
        work, rows = self._work, np.minimum(diagonal[self._n :], self._layout.ceiling)
        work[:] = np.bincount(
            self._live_place,
            np.concatenate([hessian, jacobian[self._entries], diagonal[: self._n], rows]),
            len(work),
        )
        self.values[self._padding] = 1
        for wave in self._waves:
            pivot = work[wave.pivots]
            work[wave.pivots] = 1 / np.where(np.abs(pivot) >= PIVOT_FLOOR, pivot, PIVOT_FLOOR)
            column = work[wave.entries]
            np.subtract.at(
                work, wave.place, (column * work[wave.owner]).take(wave.left) * column.take(wave.right)
            )
        i, j = np.triu_indices(self.pattern.size, 1)
        self._diagonal_blocks[:, j, i] = self._diagonal_blocks[:, i, j]
        return int(np.count_nonzero(work[: self._layout.loose] < 0))

    def reduce(self, rhs: Floats) -> None:
        work, right = self._work, self._right
        right[self.slots] = rhs
        for wave in self._waves:
            np.subtract.at(right, wave.neighbour, work[wave.entries] * work[wave.owner] * right[wave.owner])

    def expand(self, solution: Floats) -> None:
        work, left, loose = self._work, self._left, self._layout.loose
        for wave in reversed(self._waves):
            known = np.bincount(wave.owner, work[wave.entries] * left[wave.neighbour], loose)
            left[wave.pivots] = (self._right[wave.pivots] - known[wave.pivots]) * work[wave.pivots]
        left.take(self.slots, out=solution)

    def residual(self, out: Floats) -> float:
        np.subtract(self.rhs, self._lower @ self.solution + self._upper @ self.solution, out=out)
        return float(np.abs(out).sum() / (np.abs(self.rhs).sum() + 1e-300))


def _find_waves(keys: _Index, loose: int, slots: int) -> tuple[list[_Wave], list[_Index]]:
    """The waves, with keys standing in for places, and the keys of each one's columns."""
    waves, columns, first = [], [], loose
    remaining = np.ones(loose, dtype=bool)
    while remaining.any():
        keys = _unique(keys[keys < loose * slots])
        keys = keys[keys // slots != keys % slots]
        low, high = np.divmod(keys, slots)
        ready = remaining.copy()
        ready[high[high < loose]] = False
        now = ready[low]
        owner, neighbour = low[now], high[now]
        later = np.searchsorted(owner, owner, side="right") - np.arange(len(owner))
        left = np.repeat(np.arange(len(owner)), later)
        right = left + np.arange(len(left)) - np.repeat(np.cumsum(later) - later, later)
        filled = neighbour[left] * slots + neighbour[right]
        waves.append(
            _Wave(np.flatnonzero(ready), first + np.arange(len(owner)), owner, neighbour, left, right, filled)
        )
        columns.append(keys[now])
        keys, first = np.concatenate([keys[~now], filled]), first + len(owner)
        remaining &= ~ready
    return waves, columns
