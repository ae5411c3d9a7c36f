"""Tells a minimum from a saddle or a maximum, and finds the way down from those.

Every method ends where the first-order conditions hold. There the KKT matrix, with the active limits stiff
and the others absent, has the inertia of a minimum only if no direction along the active limits curves
downwards.
"""

from __future__ import annotations

import math

import numpy as np

from opfcore.arrays import Floats
from opfpy.solvers.newton import NewtonSystem, Point, Step

_FLAT = 1e-7  # a curvature that rounding could have signed; the objective's gradient is about 10
_LEAST_SLACK = 1e-12  # makes an active limit stiff, not singular
_INVERSE_ITERATIONS = 20  # the shift is within four times the curvature, so each gains at least a third
_REACH = 1.0  # the longest step over which the quadratic model is believed
_SHARE = 0.5  # of the room that the limits leave, for the step off
_CORNERS = 8  # rounds in which limits without a multiplier turn out to be in the way


def way_down(system: NewtonSystem, point: Point, tol: float) -> Floats | None:
    """A step from a stationary point along which the objective curves down by more than `tol` allows.

    None at a minimum, which may be flat. The point must be the one last linearised.
    """
    slack, stiffness = np.maximum(point.s, _LEAST_SLACK), np.where(point.z > tol, point.z, 0.0)
    step, noticeable = system.new_step(), tol * system.gap_scale(point)
    for _ in range(_CORNERS):
        system.factor(point, (stiffness, slack), _FLAT)
        if system.shift == _FLAT or (curvature := _most_concave(system, point, step)) >= 0:
            return None
        needed = math.sqrt(2 * noticeable / -curvature)
        if needed > _REACH:
            return None
        with np.errstate(divide="ignore"):
            rooms = [(slack + tol) / np.maximum(-sign * step.ds, 0) for sign in (1, -1)]
        backwards = _is_better(rooms[1], rooms[0], needed)
        room = rooms[backwards]
        if (length := float(room.min(initial=_REACH))) >= needed:
            return (-1 if backwards else 1) * _SHARE * length * system.change_of_x(step)
        stiffness[room < needed] = slack[room < needed] / _LEAST_SLACK
    return None


def _is_better(room: Floats, other: Floats, needed: float) -> bool:
    """Whether fewer limits block this sense of the direction, or else it goes farther."""
    blocked, other_blocked = np.count_nonzero(room < needed), np.count_nonzero(other < needed)
    if blocked != other_blocked:
        return bool(blocked < other_blocked)
    return bool(room.min(initial=_REACH) > other.min(initial=_REACH))


def _most_concave(system: NewtonSystem, point: Point, step: Step) -> float:
    """Inverse iteration. Leaves the direction in `step`, its largest entry 1, and returns its curvature."""
    pull, none = np.zeros(system.n + system.m), np.zeros(system.count)
    step.target[:] = 0
    direction = np.random.default_rng(0).standard_normal(system.n)
    for _ in range(_INVERSE_ITERATIONS):
        pull[: system.n] = direction
        system.phases.solve(point, step, True, pull, none)
        direction = system.change_of_x(step)
        if not 0 < (size := float(np.abs(direction).max(initial=0))) < math.inf:
            return 0.0
        direction /= size
    step.solution[:] /= size
    step.ds[:] /= size
    return float(pull[: system.n] @ direction / size - system.shift * direction @ direction)
