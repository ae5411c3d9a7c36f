"""What keeps the interior-point loop going on saddles and flat optima, without a line search."""

from __future__ import annotations

import numpy as np

from opfpy.solvers.newton import Errors
from opfpy.solvers.state import State

_NEAR = 10  # times tol: a gap at which only the finish is left
_LEAST_DAMPING = 1e-5
_RETREATS, _WORSE, _HARMLESS = 5, 1.5, 1.0
_PROJECTIONS = 2


def hold_barrier(state: State, errors: Errors) -> None:
    """On a saddle, keep the gap in step with the dual residual, if need be by raising it.

    With too small a μ the point can only creep along the limits. Each attempt gets a few such lifts, since
    they can also keep it circling.
    """
    gap = min(2 * state.gap, 0.1 * errors.dual_residual * state.system.gap_scale(state.point))
    if state.lifts and gap > state.gap / 2:
        state.least_mu = max(state.least_mu, gap / max(state.system.count, 1))
        state.lifts -= 1


def update_damping(state: State, errors: Errors, tol: float) -> None:
    """Near an optimum that is flat in some direction, long steps along it keep spoiling the balances.

    Damp them while the violation is clearly the largest error and is not falling fast.
    """
    violation, dual, nearly_done = errors.violation, errors.dual_residual, errors.gap <= _NEAR * tol
    if nearly_done and dual < _NEAR**2 * tol and violation > max(tol, 3 * dual, 0.2 * state.violation):
        state.damping = min(max(4 * state.system.shift, _LEAST_DAMPING), 1.0)
    elif not nearly_done or dual > max(tol, min(_NEAR * tol, violation)):
        state.damping = state.damping / 3 if state.damping > _LEAST_DAMPING else 0.0
    state.violation = errors.violation


def take_step(state: State, primal: float, dual: float) -> tuple[float, float]:
    """Move, and draw back from a point where the equalities are missed by far more than before."""
    system, point = state.system, state.point
    system.move(point, state.step, primal, dual, point)
    for _ in range(_RETREATS):
        if not system.pairs.imbalance(point.values) > max(_WORSE * state.violation, _HARMLESS):
            break
        primal, dual = primal / 2, dual / 2
        system.move(point, state.step, -primal, -dual, point)
    system.pairs.loosen(point.values, point.s)
    return primal, dual


def rebalance(state: State, errors: Errors, tol: float) -> None:
    """Near the finish, go back to the equalities after each step, with the same factorisation.

    These second-order corrections let steps stay long in a curved valley. On a saddle they mislead.
    """
    if errors.gap > 3 * _NEAR * tol or state.is_nonconvex:
        return
    system, point, step, bounds = state.system, state.point, state.trial, state.system.bounds
    residual, missed = np.zeros_like(system.residual), system.pairs.imbalance(point.values)
    step.target[:] = 0
    for _ in range(_PROJECTIONS):
        if not missed > tol / 2:
            return
        residual[bounds.equalities] = bounds.level - point.values[bounds.equalities]
        system.solve(point, step, residual=residual, slack_residual=step.target)
        if not np.isfinite(step.solution.sum()):
            return
        length = min(state.lengths(step))
        system.move(point, step, length, length, point)
        before, missed = missed, system.pairs.imbalance(point.values)
        if not missed < before:
            system.move(point, step, -length, -length, point)
            return
