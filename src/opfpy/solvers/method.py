"""What every method offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from opfpy.nlp import Start
from opfpy.solvers.monitor import Monitor, Outcome, Stop
from opfpy.solvers.newton import BreakdownError, NewtonSystem, Point


class Method(ABC):
    """A frozen set of parameters. All that changes lives in `_iterate`, so threads can share one."""

    name: ClassVar[str]

    def _run(self, system: NewtonSystem, start: Start, monitor: Monitor) -> Outcome:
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
