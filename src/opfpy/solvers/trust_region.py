"""Trust-region methods (Simoni 2014, algorithms 5.1 and 5.2). Their subproblems are in subproblems.py."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from opfcore.arrays import Floats
from opfpy.nlp import Start
from opfpy.options import checks
from opfpy.solvers import initial
from opfpy.solvers.correctors import PredictorCorrector
from opfpy.solvers.interior import PrimalDual
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Monitor, Outcome, Stop
from opfpy.solvers.newton import Errors, NewtonSystem, Point
from opfpy.solvers.subproblems import Proposal, QuadraticModel, Subproblems

_INNER = {method.name: method for method in (PrimalDual, PredictorCorrector)}
_ACCEPTABLE, _GOOD = 0.1, 0.75  # ratios of the actual to the predicted reduction
_NEAR = 1.0  # the merit may rise only within this violation: farther out, such steps find spurious valleys
_SMALLEST_RADIUS = 1e-9  # steps within it are rounding
_WIDENING, _NARROWING, _REFUSAL = 2, 2, 4  # factors of the radius in (4.37)
_STEEPEST_CUT = 1e-3  # of the radius: a tiny step says nothing about the model farther out
_INNER_NOISE, _ROUNDING = 0.1, 1e-13  # in the merit: of the subproblem's tolerance, and of the merit itself
_LEAST_PENALTY, _LARGEST_PENALTY = 1.0, 1e8  # the objective's gradient is about 10
_FEASIBILITY_SHARE = 0.3  # of the penalised gain in feasibility, which a step must be worth
_PENALTY_DECAY, _ELASTIC_DECAY = 2, 10  # the fastest fall in an iteration: Byrd–Omojokun's, and Sℓ1QP's
_PENALTY_MARGIN = 3  # times the largest multiplier, (5.29)
_NEARLY_ALL, _AT_PENALTY = 0.9, 0.99  # a subproblem is solved only so far
_PATIENCE, _PROGRESS = 12, 0.98  # give up if so many iterations leave this share of the infeasibility


@dataclass
class _State:
    """What one outer iteration hands to the next. The merit function is f + penalty * infeasibility."""

    subproblems: Subproblems
    norm: int
    radius: float
    penalty: float
    past: deque[tuple[float, Floats]]  # f and c at the last few points
    is_consistent: bool = False  # whether the last subproblem met the linearised rows
    stuck: int = 0  # iterations since that was so, or since the infeasibility fell to `milestone`
    milestone: float = math.inf

    def infeasibility(self, c: Floats) -> float:
        return float(np.linalg.norm(self.subproblems.violations(c), self.norm))

    def merit(self, f: float, c: Floats) -> float:
        return f + self.penalty * self.infeasibility(c)

    def why_stop(self, model: QuadraticModel, errors: Errors) -> str | None:
        self.stuck += 1
        if self.is_consistent or self.infeasibility(model.c) <= _PROGRESS * self.milestone:
            self.stuck, self.milestone = 0, self.infeasibility(model.c)
        if self.stuck >= _PATIENCE and errors.violation > self.subproblems.monitor.tol:
            return (
                f"nearly stationary for the infeasibility, with the limits missed by {errors.violation:.1e}"
            )
        if self.radius < _SMALLEST_RADIUS:
            return (
                f"the trust region shrank to nothing, with a violation of {errors.violation:.1e} "
                f"and a dual residual of {errors.dual_residual:.1e}"
            )
        return None


@dataclass(frozen=True, kw_only=True)
class _TrustRegion(Method):
    _NORM: ClassVar[int]

    inner: str = "predictor-corrector"
    radius: float = 2.0
    max_radius: float = 5.0
    penalty: float = 100.0
    corrections: int = 3
    memory: int = 3

    def __post_init__(self) -> None:
        checks.choice("inner", self.inner, _INNER)
        checks.number("max_radius", self.max_radius, least=checks.positive("radius", self.radius))
        checks.positive("penalty", self.penalty)
        checks.whole("corrections", self.corrections, least=0)
        checks.whole("memory", self.memory, least=0)

    def _initialise(self, system: NewtonSystem, start: Start) -> Point:
        point = initial.as_given(system, start)
        point.s[:] = point.s.clip(0)
        return point

    def _iterate(self, system: NewtonSystem, point: Point, monitor: Monitor) -> Outcome:
        errors, taken = system.linearise(point), 0.0
        subproblems = Subproblems(system, _INNER[self.inner], monitor)
        state = _State(subproblems, self._NORM, self.radius, self.penalty, deque(maxlen=int(self.memory)))
        while True:
            if outcome := monitor.check(system, point, errors, state.radius, taken, taken):
                return outcome
            model = _model(system, point)
            if reason := state.why_stop(model, errors):
                return monitor.stop(Stop.STALLED, reason, point)
            proposal = self._propose(state, model)
            trial, ratio, lenient_ratio = self._try(state, system, model, proposal)
            if taken := float(lenient_ratio >= _ACCEPTABLE):
                point = trial
                state.past.append((model.f, model.c))
                self._after_step(state, model, proposal)
            state.radius = self._next_radius(state.radius, subproblems.length(proposal.d), ratio, bool(taken))
            system.evaluate(point)
            errors = system.linearise(point)

    def _try(
        self, state: _State, system: NewtonSystem, model: QuadraticModel, proposal: Proposal
    ) -> tuple[Point, float, float]:
        """The point that the step reaches, corrected to second order if need be, and its ratio (4.35):
        first as measured from the present merit, then from the worst of the last few.
        """
        before = state.merit(model.f, model.c)
        # Near the solution both reductions drown in the subproblem's own error, and their ratio must be 1.
        noise = (
            proposal.gap + _INNER_NOISE * state.subproblems.finest * state.penalty + _ROUNDING * abs(before)
        )
        predicted = before - state.merit(model.f + proposal.change, proposal.rows) + noise

        def reach(x: Floats) -> tuple[Point, float]:
            point = self._initialise(system, Start(x, proposal.multipliers))
            gain = before - state.merit(point.f, point.values[system.n :]) + noise
            return point, gain if math.isfinite(gain) else -math.inf

        last, gain = best, actual = reach(model.x + proposal.d)
        if not predicted > 0:
            return best, -math.inf, -math.inf
        diagonal = proposal.diagonal.copy()
        for _ in range(int(self.corrections) if system.m else 0):
            if actual >= _GOOD * predicted or gain == -math.inf:
                break
            last, gain = reach(last.x + state.subproblems.correction(proposal, last, diagonal))
            if gain > actual:
                best, actual = last, gain
        is_near = state.is_consistent and state.subproblems.worst_violation(best.values[system.n :]) <= _NEAR
        leeway = max([before, *(state.merit(f, c) for f, c in state.past if is_near)]) - before
        return best, actual / predicted, (actual + leeway) / (predicted + leeway)

    def _next_radius(self, radius: float, length: float, ratio: float, taken: bool) -> float:
        """(4.37). A step that only the non-monotone test lets pass must not be followed by a longer one."""
        if ratio >= _GOOD:
            return min(max(radius, _WIDENING * length), self.max_radius)
        if ratio >= _ACCEPTABLE:
            return radius
        length = max(length, _STEEPEST_CUT * radius)
        return min(radius / _NARROWING, length) if taken else length / _REFUSAL

    @abstractmethod
    def _propose(self, state: _State, model: QuadraticModel) -> Proposal:
        """Find the step, and set `is_consistent`."""

    def _after_step(self, state: _State, model: QuadraticModel, proposal: Proposal) -> None:
        """Called when the step is taken."""


@dataclass(frozen=True, kw_only=True)
class ByrdOmojokun(_TrustRegion):
    """A vertical step towards the rows, then a horizontal one that keeps its gain and lowers f.

    Parameters
    ----------
    inner : str, default "predictor-corrector"
        The method for the subproblems; or "primal-dual".
    radius, max_radius : float, default 2.0 and 5.0
        The first and the largest half-width of the box, in p.u. and radians.
    penalty : float, default 100.0
        The first penalty on violations. It adapts.
    corrections : int, default 3
        The most second-order corrections of a step.
    memory : int, default 3
        Near feasibility, a step may improve on the worst of this many earlier points.
    contraction : float, default 0.8
        The vertical step's share of the radius.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.ByrdOmojokun(radius=1.0)).method
    'byrd-omojokun'
    """

    name: ClassVar[str] = "byrd-omojokun"
    _NORM: ClassVar[int] = 2

    contraction: float = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("contraction", self.contraction)

    def _propose(self, state: _State, model: QuadraticModel) -> Proposal:
        proposal = self._find_step(state, model)
        # The penalty rises as far as the step needs, and sinks back towards ‖y‖.
        gain = state.infeasibility(model.c) - state.infeasibility(proposal.rows)
        if gain > 0:
            exact = float(np.linalg.norm(proposal.multipliers[len(model.x) :]))
            needed = (proposal.change - proposal.gap) / ((1 - _FEASIBILITY_SHARE) * gain)
            state.penalty = max(needed, state.penalty / _PENALTY_DECAY, min(state.penalty, exact))
        return proposal

    def _find_step(self, state: _State, model: QuadraticModel) -> Proposal:
        vertical = state.subproblems.vertical(model, self.contraction * state.radius)
        state.is_consistent = state.subproblems.meets_rows(model, vertical)
        return state.subproblems.horizontal(model, state.radius, vertical)


@dataclass(frozen=True, kw_only=True)
class ModifiedByrdOmojokun(ByrdOmojokun):
    """Once a vertical step has met the linearised rows, leaves it out until they turn out inconsistent.

    Parameters
    ----------
    inner, radius, max_radius, penalty, corrections, memory, contraction
        As for `ByrdOmojokun`.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.ModifiedByrdOmojokun(radius=1.0)).method
    'modified-byrd-omojokun'
    """

    name: ClassVar[str] = "modified-byrd-omojokun"

    def _find_step(self, state: _State, model: QuadraticModel) -> Proposal:
        if state.is_consistent:
            direct = state.subproblems.direct(model, state.radius)
            if state.subproblems.meets_rows(model, direct):
                return direct
        return super()._find_step(state, model)


@dataclass(frozen=True, kw_only=True)
class SL1QP(_TrustRegion):
    """Fletcher's method: one subproblem, in which each linearised row may be violated at a price.

    Parameters
    ----------
    inner, max_radius, penalty, corrections, memory
        As for `ByrdOmojokun`.
    radius : float, default 0.5
        The first half-width of the box, in p.u. and radians.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.SL1QP(radius=1.0)).method
    'sl1qp'
    """

    name: ClassVar[str] = "sl1qp"
    _NORM: ClassVar[int] = 1

    radius: float = 0.5  # from a poor start, longer ℓ1 steps end in local minima of the violation

    def _propose(self, state: _State, model: QuadraticModel) -> Proposal:
        proposal = state.subproblems.elastic(model, state.radius, state.penalty)
        state.is_consistent = state.subproblems.meets_rows(model, proposal)
        return proposal

    def _after_step(self, state: _State, model: QuadraticModel, proposal: Proposal) -> None:
        """(5.29): three times the largest multiplier, which equals the penalty if a row stays violated.

        Where the trust region is to blame for that, a higher penalty would only shorten the steps.
        """
        largest = float(np.abs(proposal.multipliers[len(model.x) :]).max(initial=0))
        is_confined = state.subproblems.length(proposal.d) > _NEARLY_ALL * state.radius
        is_gaining = state.infeasibility(proposal.rows) < _NEARLY_ALL * state.infeasibility(model.c)
        if not (largest > _AT_PENALTY * state.penalty and is_confined and is_gaining):
            state.penalty = min(
                max(_PENALTY_MARGIN * largest, state.penalty / _ELASTIC_DECAY, _LEAST_PENALTY),
                _LARGEST_PENALTY,
            )


def _model(system: NewtonSystem, point: Point) -> QuadraticModel:
    """Call after `linearise`."""
    derivatives = system.gradient.copy(), system.jacobian.copy(), system.problem.hessian(point.y).copy()
    return QuadraticModel(point.x, point.f, point.values[system.n :], *derivatives, point.y)
