"""The primal-dual interior-point loop (Torres 1998, algorithm 3.2). See also correctors.py."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from opfpy.nlp import Start
from opfpy.options import checks
from opfpy.solvers import initial, safeguards
from opfpy.solvers.lazy import LazyLimits
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Monitor, Outcome
from opfpy.solvers.newton import NewtonSystem, Point
from opfpy.solvers.state import State

_COMMON_ABOVE = 0.1  # the mixed rule takes one step length when both exceed this
_FIRST_MU_RANGE = 0.1, 1.0
_FIRST_GAP = 10.0  # times the objective: a gap far above it takes many iterations to work off
_SAFETY_RANGE = 0.995, 1 - 1e-10  # it rises as the gap closes, which makes the finish superlinear
# Steps overshoot once the violation is within this, or this share of the first. Until then the voltage limits
# are all that keeps a step from the basin of a poor local optimum.
_NEAR_VIOLATION, _NEAR_SHARE = 1.0, 0.05
# They pause while it is above this and so many times the gap, which would close far from feasibility.
_LAGGING_VIOLATION, _LAG = 0.1, 30
_MOST_PAIRS = 10_000  # that count towards the allowance, since a few could take all of it
_LEAST_PRODUCT = 0.5  # of the mean s z, after a step that may overshoot
_SIGMA_DECAY, _LEAST_SIGMA = 0.99, 0.1  # Torres (3.37)
_SHANNO_SCALE, _SHANNO_LAG, _SHANNO_CAP, _SHANNO_POWER = 0.1, 0.05, 2, 3  # Torres (3.39)
_BOX_BELOW, _BOX_ABOVE = 2.0, 3.0  # how far z may be from μ / s, Torres (3.33)


@dataclass(frozen=True, kw_only=True)
class PrimalDual(Method):
    """One Newton step an iteration towards the centre for a falling μ.

    Parameters
    ----------
    step_rule : str, default "mixed"
        "A": separate primal and dual lengths. "B": the smaller for both. "C": the dual step keeps each
        multiplier in a box about μ / s. "mixed": B if both exceed 0.1, else A.
    barrier : str, default "standard"
        How μ falls: "standard" or "vanderbei-shanno".
    initialisation : str, default "centred"
        The first slacks and multipliers: "centred", or Torres' "A" or "B".
    mu0 : float, optional
        The first μ; by default from 0.1 to 1. It has no effect under "B".
    sigma : float, default 0.2
        The standard rule's first share of the mean product s z.
    safety : float, optional
        The share of the way to the boundary that a step may go; by default 0.995 and more.
    lazy_limits : bool, default False
        Leave flow and angle limits out until the point comes near them.
    overshoot : float, default 0
        Near feasibility, lets a step take slacks and multipliers past zero, on average by this share of their
        size, and puts them back afterwards. Variables may leave their bounds on the way.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.PrimalDual(step_rule="B")).method
    'primal-dual'
    """

    name: ClassVar[str] = "primal-dual"
    _BARRIERS: ClassVar[tuple[str, ...]] = ("standard", "vanderbei-shanno")
    _keeps_inside: ClassVar[bool] = True

    step_rule: str = "mixed"
    barrier: str = "standard"
    initialisation: str = "centred"
    mu0: float | None = None
    sigma: float = 0.2
    safety: float | None = None
    lazy_limits: bool = False
    overshoot: float = 0.0

    def __post_init__(self) -> None:
        checks.choice("step_rule", self.step_rule, ("mixed", "A", "B", "C"))
        checks.choice("barrier", self.barrier, self._BARRIERS)
        checks.choice("initialisation", self.initialisation, ("centred", "A", "B"))
        if self.mu0 is not None:
            checks.positive("mu0", self.mu0)
        checks.fraction("sigma", self.sigma)
        checks.flag("lazy_limits", self.lazy_limits)
        if self.overshoot != 0:
            checks.fraction("overshoot", self.overshoot)
        if self.safety is not None:
            checks.fraction("safety", self.safety)

    def _initialise(self, system: NewtonSystem, start: Start) -> Point:
        if start.warm:
            return initial.warm(system, start)
        if self.initialisation == "B":
            return initial.torres_b(system, start)
        place = initial.torres_a if self.initialisation == "A" else initial.centred
        point = place(system, start, self.mu0 or 1.0)
        if self.mu0 is None:
            least, most = _FIRST_MU_RANGE
            point.z[:] *= min(max(_FIRST_GAP * abs(point.f) / max(system.count, 1), least), most)
        return point

    def _iterate(self, system: NewtonSystem, point: Point, monitor: Monitor) -> Outcome:
        if not (self.lazy_limits and LazyLimits.pay_off(system)):
            return self._follow_path(system, point, monitor, None)
        with closing(LazyLimits(system, point)) as lazy:
            return self._follow_path(system, point, monitor, lazy)

    def _follow_path(
        self, system: NewtonSystem, point: Point, monitor: Monitor, lazy: LazyLimits | None
    ) -> Outcome:
        state = State(system, point, system.new_step(), system.new_step(), 0.0, self.sigma)
        primal = dual = near = overshoot = 0.0
        while True:
            errors = system.linearise(point)
            if outcome := monitor.check(system, point, errors, state.mu, primal, dual):
                return outcome
            state.gap, pairs = errors.complementarity, max(system.count, 1)
            state.least_mu = monitor.least_mu(system, point)
            state.safety = self.safety or min(max(_SAFETY_RANGE[0], 1 - state.gap / pairs), _SAFETY_RANGE[1])
            near = near or max(_NEAR_VIOLATION, _NEAR_SHARE * errors.violation)
            if errors.violation <= near:
                overshoot = self.overshoot * min(_MOST_PAIRS / pairs, 1)
            is_lagging = errors.violation > max(_LAGGING_VIOLATION, _LAG * errors.gap)
            state.step.overshoot = state.trial.overshoot = 0.0 if is_lagging else overshoot
            safeguards.update_damping(state, errors, monitor.tol)
            system.factor(point, None, state.damping, even=False)
            if state.is_nonconvex:
                system.break_symmetry()
            self._find_direction(state)
            primal, dual = safeguards.take_step(state, *self._step_lengths(state))
            if state.step.overshoot:
                system.phases.recentre(point, _LEAST_PRODUCT)
            system.phases.loosen(point)
            safeguards.rebalance(state, errors, monitor.tol)
            if lazy:
                lazy.admit()

    def _find_direction(self, state: State) -> None:
        self._update_barrier(state)
        state.system.phases.solve_barrier(state.point, state.step, state.mu)

    def _update_barrier(self, state: State) -> None:
        average = state.gap / max(state.system.count, 1)
        if self.barrier == "standard":  # Torres (3.37)
            centring, state.sigma = (
                state.sigma,
                max(_SIGMA_DECAY * state.sigma, min(_LEAST_SIGMA, self.sigma)),
            )
        else:  # (3.39): stay nearer the centre the more the smallest product lags
            xi = float((state.point.s * state.point.z).min(initial=average)) / average if average else 1.0
            centring = _SHANNO_SCALE * min(_SHANNO_LAG * (1 - xi) / xi, _SHANNO_CAP) ** _SHANNO_POWER
        state.mu = max(centring * average, state.least_mu)

    def _step_lengths(self, state: State) -> tuple[float, float]:
        primal, dual = state.lengths(state.step)
        if self.step_rule == "C":
            return primal, _boxed_dual_step(state, primal)
        if self.step_rule == "B" or (self.step_rule == "mixed" and min(primal, dual) > _COMMON_ABOVE):
            return min(primal, dual), min(primal, dual)
        return primal, dual


def _boxed_dual_step(state: State, primal: float) -> float:
    """Torres (3.33): the longest step that keeps each z near μ / s, or no farther from it than now."""
    s, z, dz, mu = state.point.s, state.point.z, state.step.dz, state.mu
    products, centre = s * z, mu / (s + primal * state.step.ds)
    below = max(1.0, _BOX_BELOW * mu / ((1 - state.safety) * products.min(initial=np.inf)))
    above = max(_BOX_ABOVE, _BOX_ABOVE * products.max(initial=0) / mu)
    limit = np.where(dz < 0, np.minimum(centre / below, z), np.maximum(centre * above, z))
    # The box widens with the smallest product, which it lets fall further, until z is lost in rounding.
    limit = np.maximum(limit, (1 - state.safety) ** 2 * z)
    return float(((limit - z)[dz != 0] / dz[dz != 0]).min(initial=1.0))
