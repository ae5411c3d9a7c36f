"""What every method offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import ClassVar

import numpy as np

from opfpy.nlp import Start
from opfpy.solvers.curvature import way_down
from opfpy.solvers.monitor import Monitor, Outcome, Stop
from opfpy.solvers.newton import BreakdownError, NewtonSystem, Point

_NEAR = 1e-2  # in the errors
_RETURNS = 2  # to a saddle that is no lower than the last, before the method gives up
_SADDLE = "the method keeps ending at a saddle or a maximum, which is no optimum"


class Method(ABC):
    """A frozen set of parameters. All that changes lives in `_iterate`, so threads can share one."""

    name: ClassVar[str]

    _keeps_inside: ClassVar[bool] = False

    def _run(self, system: NewtonSystem, start: Start, monitor: Monitor) -> Outcome:
        """To a local minimum: from a saddle or a maximum, step off and go on."""
        lowest, returns = math.inf, 0
        while True:
            outcome = self._find_stationary(system, start, monitor)
            # An interior method's last factorisation has shown the inertia, if it was near enough.
            if outcome.stop is not Stop.CONVERGED or (self._keeps_inside and system.convex_within <= _NEAR):
                return monitor.end(outcome)
            point = outcome.point
            with np.errstate(all="ignore"), suppress(BreakdownError):
                if (step := way_down(system, point, monitor.tol)) is None:
                    return monitor.end(outcome)
                returns += point.f > lowest - monitor.tol * system.gap_scale(point)
                if returns < _RETURNS:
                    monitor.say("this is a saddle or a maximum: stepping off")
                    lowest, start = min(lowest, point.f), Start(point.x + step, point.multipliers, warm=True)
                    continue
            return monitor.end(monitor.stop(Stop.SADDLE, _SADDLE, point))

    def _find_stationary(self, system: NewtonSystem, start: Start, monitor: Monitor) -> Outcome:
        monitor.begin(self.name)
        with np.errstate(all="ignore"):  # the monitor reports an overflow as divergence
            point = self._initialise(system, start)
            try:
                return self._iterate(system, point, monitor)
            except (BreakdownError, OverflowError, ZeroDivisionError) as error:
                return monitor.stop(Stop.STALLED, f"numerical breakdown: {error}", point)

    @abstractmethod
    def _initialise(self, system: NewtonSystem, start: Start) -> Point: ...

    @abstractmethod
    def _iterate(self, system: NewtonSystem, point: Point, monitor: Monitor) -> Outcome:
        """Improve the point in place until the monitor gives an outcome."""
