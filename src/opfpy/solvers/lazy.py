"""Leaves limits out of an interior-point run until the point comes near them."""

from __future__ import annotations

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
        problem, shares = system.problem, (_NEAR, _URGENT, _LEAST_SLACK)
        self._system, self._point = system, point
        system.phases.leave_out(
            point, problem.seldom_binding, problem.lower, problem.upper, problem.spread, shares
        )
        self._tell()

    @staticmethod
    def pay_off(system: NewtonSystem) -> bool:
        return len(system.problem.seldom_binding) >= _FEWEST

    def admit(self) -> bool:
        """Enforce the rows that have come near, and return whether there were any."""
        if admitted := self._system.phases.admit(self._point):
            self._tell()
        return admitted

    def close(self) -> None:
        """Leave the system and the point with all their pairs."""
        self._system.phases.admit_all(self._point)
        self._tell()

    def _tell(self) -> None:
        self._system.count = self._system.phases.count
        self._system.problem.skip(self._system.phases.idle_rows)
