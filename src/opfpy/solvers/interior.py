"""The primal-dual interior-point loop (Torres 1998, algorithm 3.2). See also correctors.py."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from opfpy import checks
from opfpy.nlp import Start
from opfpy.solvers import initial
from opfpy.solvers.lazy import LazyLimits
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Monitor, Outcome
from opfpy.solvers.newton import Errors, NewtonSystem, Point, Step

_COMMON_ABOVE = 0.1  # the mixed rule takes one step length when both exceed this
_LEAST_DAMPING = 1e-5
_NEAR = 10  # times tol: a gap at which only the finish is left
_RETREATS, _WORSE, _HARMLESS = 5, 1.5, 1.0
_WARM_MU = 7e-4


@dataclass
class State:
    """What one iteration works with."""

    system: NewtonSystem
    point: Point
    step: Step  # the best direction so far
    trial: Step
    mu: float
    sigma: float
    gap: float = 0.0  # Σ s z
    least_mu: float = 0.0
    safety: float = 0.0  # the share of the way to the boundary that a step may go

    violation: float = math.inf
    lifts: int = 30  # see _hold_barrier
    damping: float = 0.0  # the least shift of the Hessian

    @property
    def is_nonconvex(self) -> bool:
        return self.system.shift > self.damping

    def lengths(self, step: Step) -> tuple[float, float]:
        return min(1.0, self.safety * step.primal_room), min(1.0, self.safety * step.dual_room)

    def keep_trial(self) -> None:
        self.step, self.trial = self.trial, self.step


@dataclass(frozen=True, kw_only=True)
class PrimalDual(Method):
    """One Newton step an iteration towards the centre for a falling μ."""

    name: ClassVar[str] = "primal-dual"
    _BARRIERS: ClassVar[tuple[str, ...]] = ("standard", "vanderbei-shanno")

    step_rule: str = "mixed"
    barrier: str = "standard"
    initialisation: str = "centred"
    mu0: float | None = None
    sigma: float = 0.2
    safety: float | None = None
    lazy_limits: bool = False

    def __post_init__(self) -> None:
        checks.choice("step_rule", self.step_rule, ("mixed", "A", "B", "C"))
        checks.choice("barrier", self.barrier, self._BARRIERS)
        checks.choice("initialisation", self.initialisation, ("centred", "A", "B"))
        if self.mu0 is not None:
            checks.positive("mu0", self.mu0)
        checks.fraction("sigma", self.sigma)
        checks.flag("lazy_limits", self.lazy_limits)
        if self.safety is not None:
            checks.fraction("safety", self.safety)

    def _initialise(self, system: NewtonSystem, start: Start) -> Point:
        if start.warm:
            return initial.warm(system, start, _WARM_MU)
        if self.initialisation == "B":
            return initial.torres_b(system, start)
        place = initial.torres_a if self.initialisation == "A" else initial.centred
        point = place(system, start, self.mu0 or 1.0)
        if self.mu0 is None:  # a gap far above the objective takes many iterations to work off
            point.z *= min(max(10 * abs(point.f) / max(system.count, 1), 0.1), 1.0)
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
        primal = dual = 0.0
        while True:
            errors = system.linearise(point)
            if outcome := monitor.check(system, point, errors, state.mu, primal, dual):
                return outcome
            state.gap, pairs = errors.complementarity, max(system.count, 1)
            state.least_mu = 0.1 * monitor.tol * system.gap_scale(point) / pairs
            state.safety = self.safety or min(max(0.995, 1 - state.gap / pairs), 1 - 1e-10)
            _update_damping(state, errors, monitor.tol)
            system.factor(point, point.z, point.s, state.damping, even=False)
            if state.is_nonconvex:
                system.break_symmetry()
                _hold_barrier(state, errors)
            self._find_direction(state)
            primal, dual = _take_step(state, *self._step_lengths(state))
            if lazy and lazy.admit():
                state.step, state.trial = system.new_step(), system.new_step()

    def _find_direction(self, state: State) -> None:
        s, z = state.point.s, state.point.z
        self._update_barrier(state)
        state.system.kernels.barrier_target(s, z, state.mu, s, z, 0.0, state.step.target)
        state.system.solve(state.point, state.step)

    def _update_barrier(self, state: State) -> None:
        average = state.gap / max(state.system.count, 1)
        if self.barrier == "standard":  # Torres (3.37)
            centring, state.sigma = state.sigma, max(0.99 * state.sigma, min(0.1, self.sigma))
        else:  # (3.39): stay nearer the centre the more the smallest product lags
            xi = float((state.point.s * state.point.z).min(initial=average)) / average if average else 1.0
            centring = 0.1 * min(0.05 * (1 - xi) / xi, 2) ** 3
        state.mu = max(centring * average, state.least_mu)

    def _step_lengths(self, state: State) -> tuple[float, float]:
        primal, dual = state.lengths(state.step)
        if self.step_rule == "C":
            return primal, _boxed_dual_step(state, primal)
        if self.step_rule == "B" or (self.step_rule == "mixed" and min(primal, dual) > _COMMON_ABOVE):
            return min(primal, dual), min(primal, dual)
        return primal, dual


def _hold_barrier(state: State, errors: Errors) -> None:
    """On a saddle, keep the gap in step with the dual residual, if need be by raising it.

    With too small a μ the point can only creep along the limits. Each attempt gets a few such lifts, since
    they can also keep it circling.
    """
    gap = min(2 * state.gap, 0.1 * errors.dual_residual * state.system.gap_scale(state.point))
    if state.lifts and gap > state.gap / 2:
        state.least_mu = max(state.least_mu, gap / max(state.system.count, 1))
        state.lifts -= 1


def _update_damping(state: State, errors: Errors, tol: float) -> None:
    """Near an optimum that is flat in some direction, long steps along it keep spoiling the balances.

    Damp them while the violation is clearly the largest error and is not falling fast.
    """
    violation, dual, nearly_done = errors.violation, errors.dual_residual, errors.gap <= _NEAR * tol
    if nearly_done and dual < _NEAR**2 * tol and violation > max(tol, 3 * dual, 0.2 * state.violation):
        state.damping = min(max(4 * state.system.shift, _LEAST_DAMPING), 1.0)
    elif not nearly_done or dual > max(tol, min(_NEAR * tol, violation)):
        state.damping = state.damping / 3 if state.damping > _LEAST_DAMPING else 0.0
    state.violation = errors.violation


def _take_step(state: State, primal: float, dual: float) -> tuple[float, float]:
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


def _boxed_dual_step(state: State, primal: float) -> float:
    """Torres (3.33): the longest step that keeps each z near μ / s, or no farther from it than now."""
    s, z, dz, mu = state.point.s, state.point.z, state.step.dz, state.mu
    products, centre = s * z, mu / (s + primal * state.step.ds)
    below = max(1.0, 2 * mu / ((1 - state.safety) * products.min(initial=np.inf)))
    above = max(3.0, 3 * products.max(initial=0) / mu)
    limit = np.where(dz < 0, np.minimum(centre / below, z), np.maximum(centre * above, z))
    return float(((limit - z)[dz != 0] / dz[dz != 0]).min(initial=1.0))
