"""Newton's method on the optimality conditions, with NCP functions in place of an interior.

Torres 1998, algorithm 5.1, and Torres and Quintana, "A Jacobian smoothing nonlinear complementarity method
for solving nonlinear optimal power flows". The three methods differ in which side of F' d = -F is smoothed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from opfpy.nlp import Start
from opfpy.options import checks
from opfpy.solvers import initial
from opfpy.solvers.equations import Equations
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Monitor, Outcome, Stop
from opfpy.solvers.newton import Errors, NewtonSystem, Point, Step

_MEMORY = 5  # the non-monotone search must improve on the worst of this many iterations
_ARMIJO, _BACKTRACK = 1e-4, 0.5  # in Torres (5.33); halving needs fewer trials than his factor
_TRIALS = 24  # halvings, down to a step of 1e-7
_DESCENT, _DESCENT_POWER = 1e-12, 2.1  # ρ and p of Torres and Quintana's (35)
# Give up if this many iterations do not bring Φ to this share. It stays level while large multipliers grow.
_PATIENCE, _PROGRESS = 100, 0.9
_WARM_MU = 1e-6  # the least first μ: at an earlier optimum the products are zero
_SLOWEST_FALL = 0.9  # of μ in an iteration, Torres (5.38)
_SHORT_STEP, _DAMPING_RANGE = 3e-3, (1e-3, 1e4)  # such a step was aimed too far: shift the next Hessian
_DAMPING_FACTOR = 10  # up after a short step, down after any other

# ψ's slopes vanish away from its kink, and the Newton system turns singular with them.
# Their floor falls with ‖F‖, which keeps the last iterations quadratic.
_FLOOR_SHARE, _FLOOR_RANGE = 0.05, (1e-7, 1e-1)

# Of its range: how far a step may take a curved variable beyond a limit. Voltages that are let fall towards
# zero end in a spurious valley of Φ.
_OVERSHOOT = 0.5

# The non-monotone search takes any step to a Φ below this. Along a flat, curved valley a useful step misses
# the balances by far more than a tiny Φ would allow, and the next step mends that.
_HARMLESS_MERIT = 1e-3


@dataclass(frozen=True, kw_only=True)
class _Complementarity(Method):
    _smooths_values: ClassVar[bool]

    function: str = "fischer-burmeister"
    line_search: str = "non-monotone"
    descent_test: bool = True
    initialisation: str = "A"
    mu0: float = 0.02

    def __post_init__(self) -> None:
        checks.choice("function", self.function, ("fischer-burmeister", "chen-harker-kanzow"))
        checks.choice("line_search", self.line_search, ("non-monotone", "monotone"))
        checks.flag("descent_test", self.descent_test)
        checks.choice("initialisation", self.initialisation, ("A", "B", "C", "D", "centred"))
        checks.positive("mu0", self.mu0)

    def _initialise(self, system: NewtonSystem, start: Start) -> Point:
        if start.warm:
            return initial.as_given(system, start)
        if self.initialisation in ("A", "centred"):
            return (initial.torres_a if self.initialisation == "A" else initial.centred)(
                system, start, self.mu0
            )
        rules = {"B": initial.torres_b, "C": initial.torres_c, "D": initial.torres_d}
        return rules[self.initialisation](system, start)

    def _iterate(self, system: NewtonSystem, point: Point, monitor: Monitor) -> Outcome:
        search = _Search(Equations(system, self.function == "fischer-burmeister"), point)
        pairs, merits, length = max(system.count, 1), search.merits, 0.0
        mu = self._first_mu(search.errors.complementarity / pairs)
        while True:
            if search.errors.worst <= monitor.tol:
                search.enter_bounds()
            if outcome := monitor.check(system, point, search.errors, mu, length, length):
                return outcome
            if merits:
                mu = self._next_mu(mu, search.errors.complementarity / pairs, monitor.least_mu(system, point))
            search.begin(mu if self._smooths_values else 0.0, self.line_search == "monotone")
            if min(merits[-_PATIENCE:]) > _PROGRESS * min(merits[:-_PATIENCE], default=math.inf):
                return monitor.stop(Stop.STALLED, _stalled(search.errors), point)
            is_last_chance = search.is_fully_damped
            length = search.along_newton(mu, self.descent_test)
            if not length and self.descent_test:
                length = search.along_gradient()
            if not length and is_last_chance:
                return monitor.stop(Stop.STALLED, _stalled(search.errors), point)

    def _first_mu(self, average: float) -> float:
        return 0.0

    def _next_mu(self, mu: float, average: float, least: float) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Semismooth(_Complementarity):
    """No smoothing: at a kink of ψ, an element of the generalised Jacobian stands in for the derivative.

    Parameters
    ----------
    function : str, default "fischer-burmeister"
        ψ; or "chen-harker-kanzow".
    line_search : str, default "non-monotone"
        A step must improve on the worst of the last five points; or "monotone".
    descent_test : bool, default True
        Take a steepest-descent step where Newton's direction does not lead downhill enough.
    initialisation : str, default "A"
        The first slacks and multipliers: Torres' "A" to "D", or "centred".
    mu0 : float, default 0.02
        The first product s z under "A" and "centred", and the largest first μ.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.Semismooth(line_search="monotone")).method
    'semismooth'
    """

    name: ClassVar[str] = "semismooth"
    _smooths_values: ClassVar[bool] = False


@dataclass(frozen=True, kw_only=True)
class Smoothing(_Complementarity):
    """One Newton step an iteration on the equations smoothed by a falling μ.

    Parameters
    ----------
    function, line_search, descent_test, initialisation, mu0
        As for `Semismooth`.
    sigma : float, default 0.2
        μ follows this share of the mean product s z.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.Smoothing(sigma=0.1)).method
    'smoothing'
    """

    name: ClassVar[str] = "smoothing"
    _smooths_values: ClassVar[bool] = True

    sigma: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("sigma", self.sigma)

    def _first_mu(self, average: float) -> float:
        return min(self.mu0, max(average, _WARM_MU))

    def _next_mu(self, mu: float, average: float, least: float) -> float:
        """Torres (5.38), stopping where the gap meets the tolerance."""
        return max(min(self.sigma * average, _SLOWEST_FALL * mu), least)


@dataclass(frozen=True, kw_only=True)
class JacobianSmoothing(Smoothing):
    """The smoothed equations' Jacobian, with the right-hand side of the exact ones.

    Parameters
    ----------
    function, line_search, descent_test, initialisation, mu0
        As for `Semismooth`.
    sigma : float, default 0.2
        μ follows this share of the mean product s z.

    Examples
    --------
    >>> opfpy.solve("ieee14", method=opfpy.methods.JacobianSmoothing(sigma=0.1)).method
    'jacobian-smoothing'
    """

    name: ClassVar[str] = "jacobian-smoothing"
    _smooths_values: ClassVar[bool] = False

    def _next_mu(self, mu: float, average: float, least: float) -> float:
        """Here μ does not move the solution, so it may go to zero."""
        return super()._next_mu(mu, average, 0.0)


class _Search:
    """Moves a point downhill on Φ. Each search returns its step length, or 0 with the point unchanged."""

    def __init__(self, equations: Equations, point: Point) -> None:
        self._equations, self._system, self._point = equations, equations.system, point
        self._step = self._system.new_step()
        self._mu = self._reference = self._damping = 0.0
        self.errors = equations.linearise(point)
        self.merits: list[float] = []
        variables = self._system.bounds.unknown[: self._system.bounds.first_row_pair]
        self._curved_pairs = np.flatnonzero(self._system.is_curved[variables])
        self._overshoot = _OVERSHOOT * self._system.problem.spread[variables[self._curved_pairs]]

    @property
    def is_fully_damped(self) -> bool:
        return self._damping == _DAMPING_RANGE[1]

    def begin(self, mu: float, monotone: bool) -> None:
        self._mu = mu
        self.merits.append(self._equations.merit(self._point, mu))
        self._reference = self.merits[-1] if monotone else max(*self.merits[-_MEMORY:], _HARMLESS_MERIT)

    def along_newton(self, jacobian_mu: float, descent_test: bool) -> float:
        merit, (least, most) = self.merits[-1], _FLOOR_RANGE
        floor = min(max(_FLOOR_SHARE * math.sqrt(merit / max(self._system.count, 1)), least), most)
        self._equations.newton(self._point, self._mu, jacobian_mu, floor, self._damping, self._step)
        # The paper's (35), in which Fᵀ F' d = -2Φ because d solves the Newton equation. Its ‖d‖ is that of Δx
        # here: next to a degenerate optimum, a sound step moves multipliers by a million times ‖F‖.
        reach = float(np.linalg.norm(self._system.change_of_x(self._step)))
        passes = not descent_test or 2 * merit >= _DESCENT * reach**_DESCENT_POWER
        length = self._backtrack(self._longest(), merit, self._system.shift) if passes else 0.0
        least, most = _DAMPING_RANGE
        if length < _SHORT_STEP:
            self._damping = min(max(_DAMPING_FACTOR * self._damping, 1.0), most)
        else:
            self._damping = self._damping / _DAMPING_FACTOR if self._damping > least else 0.0
        return length

    def _longest(self) -> float:
        curved = self._curved_pairs
        room = np.maximum(self._point.s[curved], 0) + self._overshoot
        return 1 / max(1.0, float((-self._step.ds[curved] / room).max(initial=0)))

    def along_gradient(self) -> float:
        self._equations.steepest_descent(self._point, self._mu, self._step)
        slope, self._reference = _norm(self._step) ** 2, self.merits[-1]
        return self._backtrack(2 * self._reference / slope, slope, 0.0) if slope > 0 else 0.0

    def enter_bounds(self) -> None:
        """A result's variables are within their limits, so that is where convergence must be judged."""
        problem, x = self._system.problem, self._point.x
        np.clip(x, problem.lower[: len(x)], problem.upper[: len(x)], out=x)
        self._system.evaluate(self._point)
        self.errors = self._equations.linearise(self._point)

    def _backtrack(self, length: float, decrease: float, shift: float) -> float:
        """Torres (5.33). A shifted Hessian is that of f + ½ shift ‖Δx‖², so that problem's Φ is the judge."""
        origin, point, step = self._point.copy(), self._point, self._step
        for _ in range(_TRIALS):
            self._system.move(origin, step, length, length, point)
            self.errors = self._equations.linearise(point)
            merit = self._equations.merit(point, self._mu, shift * (point.x - origin.x) if shift else None)
            if merit <= self._reference - _ARMIJO * length * decrease and self.errors.worst < math.inf:
                return length
            length *= _BACKTRACK
        self._system.move(origin, self._system.new_step(), 0.0, 0.0, point)  # the step may hold NaN
        self.errors = self._equations.linearise(point)
        return 0.0


def _norm(step: Step) -> float:
    return math.sqrt(step.solution @ step.solution + step.ds @ step.ds + step.dz @ step.dz)


def _stalled(errors: Errors) -> str:
    return (
        f"the merit function stopped falling, with a violation of {errors.violation:.1e} "
        f"and a dual residual of {errors.dual_residual:.1e}"
    )
