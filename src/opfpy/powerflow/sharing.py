"""Distributed slack: the generators of an island share its imbalance. All in p.u."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask

_GAINS = 0.5, 2.0  # what must be generated for each p.u. that is lacking: a loss factor is never that far off


class Sharing(NamedTuple):
    """Of each generator in service."""

    factor: Floats
    pmin: Floats
    pmax: Floats
    island: np.ndarray


class Redispatch:
    """Looks for the outputs that balance each island, by the secant method on its total."""

    def __init__(self, sharing: Sharing, planned: Floats, running: Mask, islands: int) -> None:
        self._planned, self._island = planned[: len(sharing.factor)].copy(), sharing.island
        self._factor = sharing.factor * running[: len(sharing.factor)]
        # One that is beyond a limit goes no farther.
        self._down = np.where(self._factor > 0, np.maximum(self._planned - sharing.pmin, 0), 0)
        self._up = np.where(self._factor > 0, np.maximum(sharing.pmax - self._planned, 0), 0)
        self._range = (
            -np.bincount(self._island, self._down, islands),
            np.bincount(self._island, self._up, islands),
        )
        self._total, self._step, self._lack = np.zeros((3, islands))

    def begin_again(self) -> None:
        """The next imbalance will not be the outcome of the last step alone."""
        self._step[:] = 0

    def adjust(self, p: Floats, lack: Floats, tol: float) -> bool:
        """Change the outputs p by what each island lacks. Returns whether any had to, and could."""
        gain = np.ones(len(lack))
        np.divide(self._step, self._lack - lack, out=gain, where=(self._step != 0) & (self._lack != lack))
        total = np.clip(self._total + gain.clip(*_GAINS) * lack, *self._range)
        moving = np.flatnonzero((np.abs(lack) > tol) & (total != self._total))
        self._step[:], self._lack = 0, lack
        self._step[moving], self._total[moving] = (total - self._total)[moving], total[moving]
        for island in moving:
            members = np.flatnonzero((self._island == island) & (self._factor > 0))
            room = (self._up if total[island] > 0 else self._down)[members]
            moves = _fill(abs(total[island]), self._factor[members], room)
            p[members] = self._planned[members] + np.sign(total[island]) * moves
        return bool(len(moving))


def _fill(total: float, factor: Floats, room: Floats) -> Floats:
    """Split a total in proportion to the factors, each part stopping at its room."""
    order = np.argsort(room / factor)
    given = np.append(0, np.cumsum(room[order])[:-1])
    # With the first k at their limit, the level of the rest. Too few or too many there give a lower one.
    levels = (total - given) / np.cumsum(factor[order][::-1])[::-1]
    return np.minimum(factor * levels.max(), room)
