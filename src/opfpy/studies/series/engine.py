"""The engine for coupled periods. On a large grid it ties two periods only by the ramps that come near.

A factorisation's work grows with the cube of the outputs that tie a period to its neighbours, and most ramp
limits never bind. So a run begins without them. When an output comes near its limit, the run is halted, the
rows that are near join the matrix, and it goes on from where it was.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.backends import Kernels
from opfpy.engine import Engine, OPFSettings, Workspace
from opfpy.network.periods import Periods
from opfpy.network.topology import Contingency
from opfpy.nlp import Start
from opfpy.problems.options import ProblemOptions
from opfpy.problems.periods.ordering import by_periods
from opfpy.problems.periods.shares import objective_by_period
from opfpy.problems.program import Program
from opfpy.results.result import Result
from opfpy.results.series.wording import named_periods
from opfpy.solvers import initial
from opfpy.solvers.auto import Attempt
from opfpy.solvers.correctors import MultipleCentrality
from opfpy.solvers.monitor import Monitor, Outcome, Stop
from opfpy.solvers.newton import NewtonSystem, Point
from opfpy.studies.diagnosis.elastic import solve_or_diagnose

MOST_TIES = 350  # ramp rows a period; with fewer, the new analyses cost more than the dense work saves
_URGENT, _NEAR = 1.0, 0.6  # shares of a ramp limit: one row halts the run there, and all join from here
_NEIGHBOURS = 1  # periods on either side, to which a ramp that is held back will spread
_NO_LIMIT = 1e6  # p.u.; finite, so that a row that is left out keeps its place among the pairs


@dataclass(frozen=True, kw_only=True)
class _Resumed(MultipleCentrality):
    """Goes on from a point at which the products s z were about `mu0`."""

    def _initialise(self, system: NewtonSystem, start: Start) -> Point:
        return initial.warm(system, start, cast(float, self.mu0))


class _Watch(Monitor):
    """Halts a run at a point that exceeds the limit of one of the `rows`."""

    rows, reach, has_halted = np.zeros(0, dtype=int), np.zeros(0), False

    def check(self, system: NewtonSystem, point: Point, *arguments: Any, **keywords: Any) -> Outcome | None:
        outcome = super().check(system, point, *arguments, **keywords)
        goes_on = outcome is None or outcome.stop is Stop.CONVERGED
        self.has_halted = goes_on and bool((np.abs(point.values[self.rows]) > _URGENT * self.reach).any())
        return Outcome(Stop.STALLED, "a ramp limit is exceeded", point, "") if self.has_halted else outcome

    def say(self, text: str) -> None:
        if not self.has_halted:  # which is no failure
            super().say(text)


class CoupledEngine(Engine):
    monitor: _Watch

    def __init__(self, settings: OPFSettings, net: Periods) -> None:
        super().__init__(settings, Workspace())
        self.monitor = _Watch(
            settings.tol, settings.max_iter, settings.time_limit, settings.callback, bool(settings.verbose)
        )
        self._admitted = net.ramp == 0  # by the later generator's row. They stay for all later programs.

    def solve(
        self,
        net: Periods,
        options: ProblemOptions,
        start: str | Result,
        contingencies: Sequence[Contingency] = (),
    ) -> Result:
        """An optimum's network has each period's share of the objective."""
        result = solve_or_diagnose(self, net, options, start, contingencies)
        program, outcome = vars(self).pop("_last")
        if result.success:
            cast(Periods, result.network).shares = objective_by_period(program, net, outcome.returned.x)
            result.message = outcome.message
            if len(dead := program.topology.dead):
                periods = named_periods(np.unique(net.period("bus", dead)))
                result.message += f"; buses with no source are left out in {periods}"
        return result

    def optimise(self, program: Program, attempts: Sequence[Attempt], *arguments: Any) -> Outcome:
        net, whole = cast(Periods, program.net), (program.sparsity, program.lower, program.upper)
        ramps, first, only = program.groups["ramping"], attempts[0], self.settings.method
        is_wide = len(ramps.index) > MOST_TIES * (net.count - 1)
        try:
            if is_wide and only is None and isinstance(first.method, MultipleCentrality):
                outcome, attempts = self._admit_as_needed(program, first, arguments), attempts[1:]
                program.sparsity, program.lower, program.upper = whole
                if outcome.is_final or not attempts:
                    self._last = program, outcome
                    return outcome
            program.sparsity = by_periods(program, net, Kernels(self.settings.kernels))
            self._last = program, super().optimise(program, attempts, *arguments)
            return self._last[1]
        finally:
            program.sparsity, program.lower, program.upper = whole

    def _admit_as_needed(self, program: Program, attempt: Attempt, arguments: Sequence[Any]) -> Outcome:
        net, ramps, watch = cast(Periods, program.net), program.groups["ramping"], self.monitor
        sparsity, lower, upper, rows = program.sparsity, program.lower, program.upper, program.unknowns(ramps)
        while True:
            admitted, watch.has_halted = self._admitted[ramps.elements.row], False
            watch.say(f"with {admitted.sum():,} of {len(rows):,} ramp limits")
            watch.rows, watch.reach = rows[~admitted], upper[rows[~admitted]]
            program.sparsity, program.lower, program.upper = sparsity, lower.copy(), upper.copy()
            program.lower[watch.rows], program.upper[watch.rows] = -_NO_LIMIT, _NO_LIMIT
            program.sparsity = by_periods(program, net, Kernels(self.settings.kernels), admitted)
            outcome = super().optimise(program, [attempt], *arguments)
            watch.rows, watch.reach = rows[:0], upper[:0]
            if not watch.has_halted:
                return outcome
            point = outcome.point
            self._admitted |= _around(
                net, ramps.elements.row, np.abs(point.values[rows]) > _NEAR * upper[rows]
            )
            attempt = _resumed(attempt, point.x, point.multipliers, point.s * point.z)


def _around(net: Periods, gens: np.ndarray, is_near: Mask) -> Mask:
    """For each row of the generators, whether it or its twin in a neighbouring period is near."""
    near = np.zeros(len(net.gen), dtype=bool)
    near[gens[is_near]] = True
    periods = near.reshape(net.count, -1)
    for _ in range(_NEIGHBOURS):
        before = periods.copy()
        periods[1:] |= before[:-1]
        periods[:-1] |= before[1:]
    return near


def _resumed(attempt: Attempt, x: Floats, multipliers: Floats, products: Floats) -> Attempt:
    method = _Resumed(lazy_limits=True, mu0=float(products[products > 0].mean()))
    return attempt._replace(method=method, start=lambda: Start(x, multipliers, warm=True), may_resume=False)
