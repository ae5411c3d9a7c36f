"""The first slacks and multipliers."""

from __future__ import annotations

import numpy as np

from opfpy.nlp import Start
from opfpy.solvers.newton import NewtonSystem, Point

_INSIDE = 0.1  # of a limit's spread: nearer, the first steps are blocked
_WARM_MU_RANGE = 4e-4, 0.1
_WARM_GROWTH = 2  # μ over the square of the objective's relative change, to first order
_GAMMA = 0.35  # the same in Torres §6.1
_MIDDLE = 0.5  # the multiplier of a limit that is far away, Torres §6.1.2


def centred(system: NewtonSystem, start: Start, mu: float) -> Point:
    """The variables are moved inside their limits, which then hold exactly, and every product s z is μ."""
    problem, n = system.problem, system.n
    room = _INSIDE * problem.spread
    x = np.clip(start.x, problem.lower[:n] + room[:n], problem.upper[:n] - room[:n])
    point = system.new_point(x, start.multipliers)
    point.s[:] = np.maximum(system.margins(point), room[system.bounds.unknown])
    point.z[:] = mu / point.s
    return point


def warm(system: NewtonSystem, start: Start, mu: float | None = None) -> Point:
    """An earlier optimum, each pair moved off its boundary just far enough that s z is μ.

    Only the slacks move: nudging a voltage next to a short branch would upset the balances by whole p.u.
    """
    bounds, problem, x = system.bounds, system.problem, start.x.copy()
    x[bounds.fixed] = problem.lower[bounds.fixed]
    point = system.new_point(x, start.multipliers)
    mu = mu or _warm_mu(system, start, point)
    z = np.maximum(-bounds.sign * start.multipliers[bounds.unknown], 0)
    least = np.minimum(mu / np.maximum(z, np.sqrt(mu)), _INSIDE * problem.spread[bounds.unknown])
    point.s[:] = np.maximum(system.margins(point), least)
    point.z[:] = np.maximum(z, mu / point.s)
    return point


def _warm_mu(system: NewtonSystem, start: Start, point: Point) -> float:
    """The more the problem has changed, the more room the limits need to start or stop binding."""
    missed = np.maximum(system.problem.lower - point.values, point.values - system.problem.upper)
    change = float(np.abs(start.multipliers) @ np.maximum(missed, 0)) / system.gap_scale(point)
    return min(max(_WARM_MU_RANGE[0], _WARM_GROWTH * change * change), _WARM_MU_RANGE[1])


def torres_a(system: NewtonSystem, start: Start, mu: float) -> Point:
    """Torres §6.1.1: x stays where it is, slacks keep a share of the range from each limit, and s z is μ."""
    point, _ = clipped_slacks(system, start, _GAMMA)
    point.z[:] = mu / point.s
    return point


def torres_b(system: NewtonSystem, start: Start) -> Point:
    """Torres §6.1.2: the same slacks, and a multiplier that is larger the nearer the limit."""
    point, nearness = clipped_slacks(system, start, _GAMMA)
    point.z[:] = _MIDDLE + nearness * (_MIDDLE - _GAMMA)
    return point


def clipped_slacks(system: NewtonSystem, start: Start, share: float) -> tuple[Point, np.ndarray]:
    """Slacks kept this share of the range from both limits, and the sign of the change to each."""
    problem, unknown = system.problem, system.bounds.unknown
    point = system.new_point(_within_limits(system, start), start.multipliers)
    margin, span = system.margins(point), (problem.upper - problem.lower)[unknown]
    least = share * problem.spread[unknown]
    point.s[:] = np.clip(margin, least, span - least)
    return point, np.sign(point.s - margin)


def torres_c(system: NewtonSystem, start: Start) -> Point:
    """Torres §6.1.3: each slack is its true margin, negative or not, and each multiplier is 1."""
    point = system.new_point(_within_limits(system, start), start.multipliers)
    point.s[:], point.z[:] = system.margins(point), 1.0
    return point


def torres_d(system: NewtonSystem, start: Start) -> Point:
    """Torres §6.1.4: slacks cut to their range, and multipliers from γ at a limit to 0 at the other."""
    point, nearness = clipped_slacks(system, start, 0.0)
    point.z[:] = _GAMMA / 2 * (1 + np.where(point.s == 0, 1, nearness))
    return point


def as_given(system: NewtonSystem, start: Start) -> Point:
    """An earlier optimum left on its boundary, for the methods that need no interior."""
    point, bounds = torres_c(system, start), system.bounds
    point.z[:] = np.maximum(-bounds.sign * start.multipliers[bounds.unknown], 0)
    return point


def _within_limits(system: NewtonSystem, start: Start) -> np.ndarray:
    return np.clip(start.x, system.problem.lower[: system.n], system.problem.upper[: system.n])
