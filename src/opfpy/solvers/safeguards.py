"""What keeps the interior-point loop going on saddles and flat optima, without a line search."""

from __future__ import annotations

import math

from opfpy.solvers.newton import Errors
from opfpy.solvers.state import State

_NEAR = 10  # times tol: a gap at which only the finish is left
_DAMPING_RANGE = 1e-5, 1.0
_DAMPING_GROWTH, _DAMPING_DECAY = 4, 3  # as for the Hessian's shift
_CLEARLY = 3  # times the dual residual: such a violation is what keeps the run from ending
_FAST_FALL = 0.2  # of the violation in an iteration
_RETREATS = 5  # halvings of a step that spoils the equalities
_WORSE, _HARMLESS = 1.5, 1.0  # which it does if it leaves this multiple of the violation, and so many p.u.
_PROJECTING_GAP = 30  # times tol
_PROJECTIONS = 2  # a third gains little with the old matrix


def update_damping(state: State, errors: Errors, tol: float) -> None:
    """Near an optimum that is flat in some direction, long steps along it keep spoiling the balances.

    Damp them while the violation is clearly the largest error and is not falling fast.
    """
    violation, dual, nearly_done = errors.violation, errors.dual_residual, errors.gap <= _NEAR * tol
    least, most = _DAMPING_RANGE
    if (
        nearly_done
        and dual < _NEAR**2 * tol
        and violation > max(tol, _CLEARLY * dual, _FAST_FALL * state.violation)
    ):
        state.damping = min(max(_DAMPING_GROWTH * state.system.shift, least), most)
    elif not nearly_done or dual > max(tol, min(_NEAR * tol, violation)):
        state.damping = state.damping / _DAMPING_DECAY if state.damping > least else 0.0
    state.violation = errors.violation


def take_step(state: State, primal: float, dual: float) -> tuple[float, float]:
    """Move, and draw back from a point where the equalities are missed by far more than before."""
    system, point = state.system, state.point
    system.move(point, state.step, primal, dual, point)
    for _ in range(_RETREATS):
        if not system.phases.imbalance(point) > max(_WORSE * state.violation, _HARMLESS):
            break
        primal, dual = primal / 2, dual / 2
        system.move(point, state.step, -primal, -dual, point)
    return primal, dual


def rebalance(state: State, errors: Errors, tol: float) -> None:
    """Near the finish, go back to the equalities after each step, with the same factorisation.

    These second-order corrections let steps stay long in a curved valley. On a saddle they mislead.
    """
    if errors.gap > _PROJECTING_GAP * tol or state.is_nonconvex:
        return
    system, point, step = state.system, state.point, state.trial
    missed = system.phases.imbalance(point)
    for _ in range(_PROJECTIONS):
        if not missed > tol / 2:
            return
        system.phases.solve_equalities(point, step)
        if not math.isfinite(step.solution.sum()):
            return
        length = min(state.lengths(step))
        system.move(point, step, length, length, point)
        before, missed = missed, system.phases.imbalance(point)
        if not missed < before:
            system.move(point, step, -length, -length, point)
            return
