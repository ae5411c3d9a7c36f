"""Leaves limits out of an interior-point run until the point comes near them."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.solvers.newton import NewtonSystem, Point

# Shares of a row's spread. For a flow, the first two are 40% and 89% of its rating.
_NEAR = 0.42
_URGENT = 0.1  # a change of the pairs is costly, so near rows wait until one of them is this near
_LEAST_SLACK = 0.1  # of a row that comes in, so that it does not block the next step
_FEWEST = 2000  # rows; with fewer, the bookkeeping costs more than it saves


class LazyLimits:
    """A row that seldom binds is idle, with no pairs and no multiplier, until it first comes near a limit.

    Every row is still evaluated at every point, so a point is never judged with an idle row near its limit.
    """

    def __init__(self, system: NewtonSystem, point: Point) -> None:
        problem, n = system.problem, system.n
        self._system, self._point, self._all = system, point, system.bounds
        self._enforced = np.ones(system.count, dtype=bool)
        self._idle = np.zeros(system.n + system.m, dtype=bool)
        self._idle[n + problem.seldom_binding] = True
        self._far, self._safe = (
            (problem.lower[n:] + margin, problem.upper[n:] - margin)
            for margin in (_NEAR * problem.spread[n:], _URGENT * problem.spread[n:])
        )
        self._idle[n:] &= self._within(*self._far)
        self._enforce(mu=0.0)

    @staticmethod
    def pay_off(system: NewtonSystem) -> bool:
        return len(system.problem.seldom_binding) >= _FEWEST

    def admit(self) -> bool:
        """Enforce the rows that have come near, and return whether there were any."""
        point, idle = self._point, self._idle[self._system.n :]
        if not (idle & ~self._within(*self._safe)).any():
            return False
        idle &= self._within(*self._far)
        self._enforce(mu=float((point.s * point.z).sum()) / max(len(point.s), 1))
        return True

    def close(self) -> None:
        """Leave the system and the point with all their pairs."""
        self._idle[:] = False
        self._enforce(mu=0.0)

    def _within(self, low: Floats, high: Floats) -> Mask:
        rows = self._point.values[self._system.n :]
        return (rows > low) & (rows < high)

    def _enforce(self, mu: float) -> None:
        """New pairs start with s z = μ."""
        system, point, before = self._system, self._point, self._enforced
        self._enforced = ~self._idle.take(self._all.unknown)
        pairs = np.flatnonzero(self._enforced)
        system.enforce(self._all.only(pairs), self._idle[system.n :].copy() if self._idle.any() else None)
        old, kept = before.take(pairs), self._enforced[before]
        s = np.maximum(system.margins(point), _LEAST_SLACK * system.problem.spread[system.bounds.unknown])
        z = mu / s
        s[old], z[old] = point.s[kept], point.z[kept]
        point.s, point.z = s, z
