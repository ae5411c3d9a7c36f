"""Counts iterations and time over all attempts, keeps the history, and says when to stop."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from opfpy.network.table import Table
from opfpy.nlp import Start
from opfpy.solvers.newton import Errors, NewtonSystem, Point


class Iteration(NamedTuple):
    """A row of a result's history, and what a `callback` is given: the point that an iteration reached.

    Attributes
    ----------
    iteration, method, seconds
        The count, the method's name, and the time since the solve began.
    objective : float
        In the objective's own unit.
    violation, dual_residual, gap : float
        The three errors to which `tol` applies; the first is in p.u.
    nu1, nu2, nu3, nu4 : float
        The four measures of Torres (3.42) to (3.45).
    mu : float
        The barrier or smoothing parameter, or the trust radius.
    primal_step, dual_step, shift, largest_multiplier : float
        The step lengths, what was added to the Hessian's diagonal, and the largest scaled multiplier.

    Examples
    --------
    >>> opfpy.solve("ieee14", callback=lambda row: row.iteration == 3).iterations
    3
    """

    iteration: int
    method: str
    objective: float
    violation: float
    dual_residual: float
    gap: float
    nu1: float
    nu2: float
    nu3: float
    nu4: float
    mu: float
    primal_step: float
    dual_step: float
    shift: float
    largest_multiplier: float
    seconds: float


class Stop(Enum):
    """Why an attempt ended."""

    CONVERGED = auto()
    STALLED = auto()  # or diverged, or broke down
    SADDLE = auto()
    CALLBACK = auto()
    OUT_OF_TIME = auto()
    OUT_OF_ITERATIONS = auto()

    @property
    def status(self) -> str:
        return _STATUSES.get(self, "failed")

    @property
    def is_interruption(self) -> bool:
        """Whether the user's limit or callback ended it, and so ends all that would follow."""
        return self in (Stop.CALLBACK, Stop.OUT_OF_TIME, Stop.OUT_OF_ITERATIONS)


_STATUSES = {
    Stop.CONVERGED: "optimal",
    Stop.OUT_OF_TIME: "time_limit",
    Stop.OUT_OF_ITERATIONS: "iteration_limit",
}


class Best:
    """The best point so far: the feasible one with the least objective, or else the nearest to feasible."""

    def __init__(self, n: int, m: int) -> None:
        self.start = Start(np.zeros(n), np.zeros(n + m), warm=True)
        self.violation = self.f = math.inf
        self.is_resumed = False  # whether an attempt has started from it

    def __bool__(self) -> bool:
        return self.violation < math.inf

    def offer(self, point: Point, violation: float, tol: float) -> None:
        if (max(violation, tol), point.f) < (max(self.violation, tol), self.f):
            self.start.x[:], self.start.multipliers[:] = point.x, point.multipliers
            self.violation, self.f, self.is_resumed = violation, point.f, False


@dataclass
class Outcome:
    stop: Stop
    message: str
    point: Point  # the last
    method: str
    best: Best | None = None  # of all attempts, if none converged

    @property
    def returned(self) -> Start:
        """The variables and multipliers that the user gets."""
        return self.best.start if self.best else Start(self.point.x, self.point.multipliers)

    @property
    def status(self) -> str:
        return self.stop.status

    @property
    def is_final(self) -> bool:
        """Whether another attempt would be pointless or unwanted."""
        return self.stop is Stop.CONVERGED or self.stop.is_interruption


_FINAL_GAP = 0.1  # of tol
_LONGEST_ATTEMPT = 500  # where the user sets no limit on all attempts together
_HEADER = " iter        objective  violation  dual res.        gap         mu  step p/d      shift"


class Monitor:
    def __init__(
        self, tol: float, max_iter: int | None, time_limit: float | None = None,
        callback: Callable[[Iteration], Any] | None = None, verbose: bool = False,
    ) -> None:  # fmt: skip
        self.tol, self.max_iter, self.callback, self.verbose = tol, max_iter, callback, verbose
        self.began = time.perf_counter()
        self.deadline = self.began + (math.inf if time_limit is None else time_limit)
        self.history: list[Iteration] = []
        self.first = 0  # where the present attempt begins in the history
        self.give_up: Callable[[list[Iteration]], str | None] | None = None  # sees the present attempt
        self.best: Best | None = None
        self._method, self._last_f, self._at_start = "", math.nan, True

    def table(self) -> Table:
        columns = list(zip(*self.history, strict=True)) or [()] * len(Iteration._fields)
        return Table(dict(zip(Iteration._fields, columns, strict=True)))

    def least_mu(self, system: NewtonSystem, point: Point) -> float:
        """A μ at which the gap is well within `tol`. A smaller one would only cost accuracy."""
        return _FINAL_GAP * self.tol * system.gap_scale(point) / max(system.count, 1)

    def say(self, text: str) -> None:
        if self.verbose:
            print(text, file=sys.stderr, flush=True)

    def begin(self, method: str) -> None:
        """Start an attempt. Its first `check` is of the starting point, and counts as no iteration."""
        self._method, self._at_start, self.first = method, True, len(self.history)
        self.say(f"{method}\n{_HEADER}")

    def stop(self, stop: Stop, message: str, point: Point) -> Outcome:
        return Outcome(stop, message, point, self._method)

    def end(self, outcome: Outcome) -> Outcome:
        self.say(
            outcome.message if outcome.stop is Stop.CONVERGED else f"{outcome.status}: {outcome.message}"
        )
        return outcome

    def check(
        self,
        system: NewtonSystem,
        point: Point,
        errors: Errors,
        mu: float,
        primal: float = 0.0,
        dual: float = 0.0,
    ) -> Outcome | None:
        """Record an iteration, and return an outcome if the attempt is over."""
        now, stopped = time.perf_counter(), False
        if not self._at_start:
            change = abs(point.f - self._last_f) / (1 + abs(point.f))
            row = Iteration(
                len(self.history) + 1, self._method, point.f / system.problem.objective_scale, *errors[:3],
                errors.violation, errors.nu2, errors.nu3, change, mu, primal, dual, system.shift,
                errors.largest_multiplier, now - self.began,
            )  # fmt: skip
            self.history.append(row)
            if self.verbose:
                self.say(_line(row))
            stopped = self.callback is not None and self.callback(row) is True
        self._at_start, self._last_f = False, point.f
        if errors.worst <= self.tol:
            system.phases.settle_fixed(point)
            return self.stop(Stop.CONVERGED, "converged to a local optimum", point)
        if self.best is not None and errors.worst < math.inf:
            self.best.offer(point, errors.violation, self.tol)
        if stopped:
            return self.stop(Stop.CALLBACK, "stopped by the callback", point)
        if now >= self.deadline:
            return self.stop(Stop.OUT_OF_TIME, f"out of time after {len(self.history)} iterations", point)
        if self.max_iter is not None and len(self.history) >= self.max_iter:
            return self.stop(
                Stop.OUT_OF_ITERATIONS, f"not converged in {len(self.history)} iterations", point
            )
        if self.max_iter is None and len(self.history) - self.first >= _LONGEST_ATTEMPT:
            return self.stop(Stop.STALLED, f"not converged in {_LONGEST_ATTEMPT} iterations", point)
        if errors.worst == math.inf:
            return self.stop(Stop.STALLED, "the iterates diverged", point)
        if self.give_up and (reason := self.give_up(self.history[self.first :])):
            return self.stop(Stop.STALLED, reason, point)
        return None


def _line(row: Iteration) -> str:
    errors = "".join(f"{value:11.2e}" for value in (row.violation, row.dual_residual, row.gap, row.mu))
    shift = f"{row.shift:10.1e}" if row.shift else ""
    return (
        f"{row.iteration:5d} {row.objective:16.9g}{errors}  {row.primal_step:.2f}/{row.dual_step:.2f}{shift}"
    )


def feasibility(violation: float, tol: float, unit: str = "") -> str:
    """What the message of a run that did not converge says of the point that it returns."""
    if violation <= tol:
        return "; the best point found is returned: it is feasible, but not known to be optimal"
    return (
        f"; the best point found is returned: it is not feasible, and misses a limit by {violation:.1e}{unit}"
    )
