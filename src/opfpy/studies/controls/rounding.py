"""Takes controls to discrete positions in a few solves. A heuristic: good positions, not provably the best.

A control that is fixed at a position can make the problem infeasible, which takes long to find out and says
little. So each is first drawn to its position by a stiff spring, under which every problem stays feasible,
and a position that cannot be kept shows as a spring that stays stretched.
"""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.results.result import Result
from opfpy.studies.controls.positions import Controls
from opfpy.studies.controls.trials import Solve, trial

_STAGES = 0.6, 0.9, 1.0  # the share that is drawn so far, nearest first; the rest make up for them
_STIFFNESS = 10.0  # in the scaled objective: being one step off then costs as much as 1 p.u. of power
_STIFFER, _STIFFEST = 10.0, 1e4
_ARRIVED = 2e-3  # of a step
_STRAINED = 0.5  # of the largest stretch: springs that share in the worst conflict
_MOST_TURNS = 3  # of one control to its other side; then neither will do
_MOST_ROUNDS = 30


def round_controls(solve: Solve, controls: Controls, continuous: Result, held: Floats) -> Result:
    """With every discrete control fixed. `held` has the value of those that may not move, else NaN."""
    moving = controls.is_discrete & np.isnan(held)
    if not moving.any():
        return continuous
    springs = _Springs(controls, moving, held)
    result = continuous
    for round_ in range(_MOST_ROUNDS):
        values = controls.values(result)
        springs.draw(values, _STAGES[min(round_, len(_STAGES) - 1)])
        if springs.have_arrived(values):
            break
        if round_ and not springs.ease(values):
            break
        drawn = trial(solve, controls.steered(springs.target, springs.stiffness()), result)
        if not drawn.success:
            break
        result = drawn
    return trial(
        solve, controls.steered(np.where(moving, controls.nearest(controls.values(result)), held)), result
    )


class _Springs:
    def __init__(self, controls: Controls, moving: Mask, held: Floats) -> None:
        self.controls, self.moving, self.target = controls, moving, held.copy()
        self._strength = np.where(np.isnan(held), _STIFFNESS, np.inf)
        self._step, self._turns = np.ones(len(held)), np.zeros(len(held), dtype=int)
        self._drawn = np.zeros(len(held), dtype=bool)  # in the last solve

    def stiffness(self) -> Floats:
        self._drawn = self.moving & ~np.isnan(self.target)
        return self._strength / self._step**2

    def draw(self, values: Floats, share: float) -> None:
        """Give this share of the controls a target: those nearest to a position."""
        controls, free = self.controls, self.moving & np.isnan(self.target)
        below, above = controls.neighbours(values)
        span = np.where(
            above > below,
            above - below,
            np.where(controls.step > 0, controls.step, controls.upper - controls.lower),
        )
        self._step[free], nearest = span[free], controls.nearest(values)
        distance = np.where(free, np.abs(values - nearest) / self._step, -1)
        chosen = free & (distance <= max(np.quantile(distance[self.moving], share), _ARRIVED))
        self.target[chosen] = nearest[chosen]

    def _stretch(self, values: Floats) -> Floats:
        return np.where(self.moving, np.abs(values - self.target) / self._step, 0)

    def have_arrived(self, values: Floats) -> bool:
        return bool((self._stretch(values) <= _ARRIVED).all())

    def ease(self, values: Floats) -> bool:
        """Stiffen the stretched springs. Where that was not enough, take the position on the other side.

        Returns False if nothing is left to try.
        """
        stretch = np.where(self._drawn, self._stretch(values), 0)
        stretched = stretch > _ARRIVED
        stuck = stretched & (self._strength > _STIFFNESS) & (stretch >= _STRAINED * stretch.max())
        self._strength[stretched] = np.minimum(self._strength[stretched] * _STIFFER, _STIFFEST)
        if stuck.any():
            k = np.where(stuck, stretch / (1 + self._turns), 0).argmax()
            below, above = self.controls.neighbours(values)
            self.target[k] = above[k] if values[k] > self.target[k] else below[k]
            self._turns[k] += 1
            return bool(self._turns[k] <= _MOST_TURNS)
        return True
