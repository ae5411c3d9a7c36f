"""The methods by name, and the order in which "auto" tries them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from functools import partial
from typing import NamedTuple

from opfpy.nlp import Start
from opfpy.solvers.complementarity import JacobianSmoothing, Semismooth, Smoothing
from opfpy.solvers.correctors import (
    CompositeNewton,
    MultipleCentrality,
    MultiplePredictorCorrector,
    PredictorCorrector,
)
from opfpy.solvers.interior import PrimalDual
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Best, Iteration, Monitor, Outcome, Stop
from opfpy.solvers.newton import NewtonSystem
from opfpy.solvers.trust_region import SL1QP, ByrdOmojokun, ModifiedByrdOmojokun

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        PrimalDual,
        PredictorCorrector,
        CompositeNewton,
        MultiplePredictorCorrector,
        MultipleCentrality,
        Smoothing,
        Semismooth,
        JacobianSmoothing,
        ByrdOmojokun,
        ModifiedByrdOmojokun,
        SL1QP,
    )
}


# How many iterations of short steps make a stall: for a warm start, the fast method, and any other.
_WARM_PATIENCE, _PATIENCE, _LONG_PATIENCE = 4, 7, 30
_SHORT_STEP = 0.1
_STANDSTILL = 1e-3  # change of the violation: so an infeasible linear problem ends, with all else converged
_SLOW_FALL = 0.8  # of the violation: short steps that leave more of it lead nowhere
_DIVERGED_MULTIPLIER = 1e7  # for each iteration of patience; the objective's gradient is about 10
_PROGRESS = 0.5  # an error that does not fall to this share is stuck
_WINDOW = 6  # times the patience: the time that a run with long steps gets to make progress
_WORTH_RESUMING = 1e-3  # p.u. of violation; from farther out, a run has stalled for a reason
_LARGEST_FOR_SL1QP = 10_000  # unknowns, about 1,000 buses: each of its iterations costs a whole solve

# Overshooting clears most of what would block a step, with no solve. From about 2e-3, runs get erratic.
_OVERSHOOTING = MultipleCentrality(lazy_limits=True, overshoot=5e-4)
_FIRST = MultipleCentrality(lazy_limits=True)
_FAST = MultipleCentrality()
# Far from the limits and slow to near them, so that it meets no corner early.
_CAUTIOUS = PrimalDual(mu0=10.0, sigma=0.3, safety=0.95, step_rule="A")
_SMOOTHING, _LAST = Smoothing(), SL1QP()


class Attempt(NamedTuple):
    method: Method
    start: Callable[[], Start]
    patience: int = _LONG_PATIENCE
    most_unknowns: float = math.inf
    may_resume: bool = True  # from the best point so far, in place of `start`


def plan(
    method: Method | None,
    starts: Sequence[Callable[[], Start]],
    warm: bool = False,
    overshoot: bool = False,
) -> list[Attempt]:
    """A named method runs alone from the first start. None, for "auto", gives the fast method each start
    in turn, then safer methods. `warm` says that the first start is an earlier solution, and `overshoot`
    that the first attempt may do so.
    """
    if method is not None:
        return [Attempt(method, starts[0])]
    return [
        Attempt(_OVERSHOOTING if overshoot else _FIRST, starts[0], _WARM_PATIENCE if warm else _PATIENCE),
        *(Attempt(_FAST, start, _PATIENCE) for start in starts[1:]),
        Attempt(_CAUTIOUS, starts[-1]),
        Attempt(_SMOOTHING, starts[-1]),
        Attempt(_LAST, starts[-1], most_unknowns=_LARGEST_FOR_SL1QP),
    ]


def run(
    system: NewtonSystem, attempts: Iterable[Attempt], monitor: Monitor, best: Best | None = None
) -> Outcome:
    """Make attempts until one is final. `best` is that of earlier attempts on this problem."""
    monitor.best = best = best or Best(system.n, system.m)
    left_out = ""
    for method, start, patience, most_unknowns, may_resume in attempts:
        if system.n + system.m > most_unknowns:
            left_out = f"; {method.name} would take too long on a problem of this size, and was not tried"
            continue
        monitor.give_up = partial(stall, patience=patience, tol=monitor.tol)
        if may_resume and best.violation <= _WORTH_RESUMING and not best.is_resumed:
            monitor.say("resuming from the best point so far")
            best.is_resumed, first = True, deepcopy(best.start)
        else:
            first = start()
        outcome = method._run(system, first, monitor)
        if outcome.is_final:
            break
    if outcome.stop is not Stop.CONVERGED:
        outcome.best, outcome.message = best, outcome.message + left_out
    return outcome


def stall(rows: Sequence[Iteration], patience: int, tol: float) -> str | None:
    """Why this attempt should end, if it should. The first two signs are those of Simoni §3.3."""
    if not rows:
        return None
    last, recent = rows[-1], rows[-patience:]
    if last.violation > tol:
        stuck = len(rows) > 1 and last.violation > _PROGRESS * rows[-2].violation
        if stuck and last.largest_multiplier > _DIVERGED_MULTIPLIER * patience:
            return f"the multipliers diverge while the limits are missed by {last.violation:.1e}"
        short = len(rows) > patience and all(row.primal_step < _SHORT_STEP for row in recent)
        if short and last.violation > _SLOW_FALL * recent[0].violation:
            return f"the steps stay short while the limits are missed by {last.violation:.1e}"
        settled = len(rows) > patience and all(max(row.gap, row.dual_residual) <= tol for row in recent)
        if settled and all(abs(row.violation / last.violation - 1) < _STANDSTILL for row in recent):
            return f"nothing changes while the limits are missed by {last.violation:.1e}"
    window = _WINDOW * patience
    if len(rows) > window and len(rows) % patience == 0:
        measures = [max(row.violation, row.dual_residual, row.gap) for row in rows], [row.gap for row in rows]
        if all(min(errors[-window:]) > _PROGRESS * min(errors[:-window]) for errors in measures):
            return f"no progress in {window} iterations"
    return None
