"""Chooses the few controls that may move (Bacher §2.2.1): one after the other, the best first.

The choice for N actions goes on from that for N - 1, so allowing more never does worse.
"""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.results.result import Result
from opfpy.studies.controls.positions import Controls
from opfpy.studies.controls.rounding import round_controls
from opfpy.studies.controls.trials import Solve, trial, worse_by

_CANDIDATES = 5  # the most promising are tried by a solve each
_TRIED_SINGLY = 10  # actions. Beyond these each gains little, and they are taken by their promise alone
_BATCH_SHARE = 0.25  # of the actions so far
_GENTLE = 1e3  # in the scaled objective, for a p.u.²: a spring that only the limits can stretch far
_NEGLIGIBLE = 1e-6  # p.u. of a move


def limit_actions(solve: Solve, controls: Controls, free: Result, most: int) -> Result:
    """`free` is the optimum with all controls free and continuous."""
    search = _Search(solve, controls, free)
    if most >= len(controls):
        return search.finished(free, np.ones(len(controls), dtype=bool))
    chosen, result = search.first_feasible(most)
    best = search.finished(result, chosen)
    while result.success and (count := int(np.count_nonzero(chosen))) < most:
        promising = search.by_promise(result, chosen)
        if count < _TRIED_SINGLY:
            choices = [_with(chosen, [k]) for k in promising[:_CANDIDATES]]
        else:
            choices = [_with(chosen, promising[: min(int(_BATCH_SHARE * count), most - count)])]
        trials = [(choice, search.moving(choice, result)) for choice in choices if len(promising)]
        if not (solved := [each for each in trials if each[1].success]):
            break
        chosen, result = min(solved, key=lambda each: worse_by(each[1], free))
        finished = search.finished(result, chosen)
        if finished.success and (not best.success or worse_by(finished, best) < 0):
            best = finished
    return best


class _Search:
    def __init__(self, solve: Solve, controls: Controls, free: Result) -> None:
        self.solve, self.controls, self.free = solve, controls, free

    def _held(self, chosen: Mask) -> Floats:
        return np.where(chosen, np.nan, self.controls.present)

    def moving(self, chosen: Mask, start: Result) -> Result:
        return trial(self.solve, self.controls.steered(self._held(chosen)), start)

    def finished(self, result: Result, chosen: Mask) -> Result:
        return (
            round_controls(self.solve, self.controls, result, self._held(chosen))
            if result.success
            else result
        )

    def first_feasible(self, most: int) -> tuple[Mask, Result]:
        """No action if the case needs none. Else more and more of those that the limits force furthest."""
        controls, chosen = self.controls, np.zeros(len(self.controls), dtype=bool)
        result = self.moving(chosen, self.free)
        for _ in range(most):
            if result.success:
                break
            options = controls.steered(self._held(chosen), _GENTLE / controls.size**2)
            if not (forced := trial(self.solve, options, self.free)).success:
                break
            moves = np.abs(controls.values(forced) - controls.present) / controls.size
            chosen = _with(chosen, [np.where(chosen, -1, moves).argmax()])
            result = self.moving(chosen, forced)
        return chosen, result

    def by_promise(self, result: Result, chosen: Mask) -> np.ndarray:
        """The held controls that could gain, by their slope times the way that they are likely to go."""
        controls, slope = self.controls, self.controls.slopes(result)
        room = np.where(slope > 0, controls.upper - controls.present, controls.present - controls.lower).clip(
            0
        )
        to_free = np.abs(controls.values(self.free) - controls.present)
        promise = np.abs(slope) * np.sqrt(
            np.minimum(room, controls.size) * np.maximum(to_free, _NEGLIGIBLE * controls.size)
        )
        order = np.argsort(-promise, kind="stable")
        return order[((promise > 0) & ~chosen)[order]]


def _with(chosen: Mask, more: np.ndarray | list) -> Mask:
    extended = chosen.copy()
    extended[more] = True
    return extended
