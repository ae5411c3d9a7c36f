"""A primal-dual point of a problem, and Newton steps from it: what every method is made of."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import Bounds
from opfcore.pairs.newton import Point, Step
from opfpy.nlp import Problem

# The search for the Hessian's shift is that of Wächter and Biegler's Ipopt, with a slower growth.
_FIRST_SHIFT, _LEAST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e-12, 1e14
_FIRST_GROWTH, _GROWTH, _DECAY = 100, 4, 3
_CONVEX_SHIFT = 5e-4  # the shift at which all of the known concave terms are left out
_DUAL_SHIFT = 1e-8  # for dependent equalities
_LEAST_PER_PAIR = 1e-4  # an objective near zero must not ask for products s z that rounding swamps
_LINEAR_SHARE = 0.05  # of the shift: see _shift_weights
_TILT = 0.015  # times the shift: see break_symmetry
_IRRATIONAL = (math.sqrt(5) - 1) / 2
_LARGEST_DUAL_SCALE = 1e3  # so that multipliers that diverge cannot hide a dual residual

__all__ = ["BreakdownError", "Errors", "NewtonSystem", "Point", "Step"]


class BreakdownError(ArithmeticError):
    """No step can be computed from this point."""


class Errors(NamedTuple):
    """How far a point is from optimal. `tol` applies to the first three."""

    violation: float
    dual_residual: float
    gap: float
    nu2: float  # the papers' scalings of the last two
    nu3: float
    complementarity: float  # Σ|s z|, unscaled
    largest_multiplier: float
    worst: float  # of the first three; infinite if one is not finite


class NewtonSystem:
    """Use in this order: `evaluate` (or `move`), `linearise`, `factor`, and solves of `phases` as needed."""

    def __init__(self, problem: Problem, kkt: KKTSystem) -> None:
        self.problem, self.kkt, self.n, self.m = problem, kkt, problem.sparsity.n, problem.sparsity.m
        self.bounds = Bounds.between(problem.lower, problem.upper, self.n)
        self.phases = kkt.kernels.newton.Newton(kkt, self.bounds)
        self.count = self.phases.count  # of the pairs that are not idle
        self.gradient = self.jacobian = self.hessian = self.phases.residual[:0]
        self.shift = self._last_shift = 0.0
        self.convex_within = self._errors = math.inf  # the errors where the last factor needed no shift

    def new_point(self, x: Floats, multipliers: Floats) -> Point:
        """An evaluated point, its slacks and their multipliers still zero."""
        self.kkt.reduction.skip(None)  # a start may have used the KKT system with rows left out
        point, equalities = self.phases.new_point(), self.bounds.equalities
        point.x[:], point.multipliers[equalities] = x, multipliers.take(equalities)
        self.shift, self._last_shift, self.convex_within = 0.0, 0.0, math.inf
        self.evaluate(point)
        return point

    def new_step(self) -> Step:
        return self.phases.new_step()

    def gap_scale(self, point: Point) -> float:
        """What Σ s z is measured against."""
        return max(abs(point.f), self.problem.objective_floor, _LEAST_PER_PAIR * self.count)

    def margins(self, point: Point) -> Floats:
        """How far inside each limit the point is."""
        return self.bounds.sign * (point.values.take(self.bounds.unknown) - self.bounds.limit)

    def evaluate(self, point: Point) -> None:
        point.f = self.problem.evaluate(point.x, point.rows)

    def move(self, origin: Point, step: Step, primal: float, dual: float, point: Point) -> None:
        """Set and evaluate `point`, which may be the origin."""
        self.phases.move(origin, step, primal, dual, point)
        point.f = self.problem.evaluate(point.x, point.rows)

    def linearise(self, point: Point) -> Errors:
        """First derivatives and residuals at the point, which must be the one last evaluated."""
        self.gradient, self.jacobian = self.problem.derivatives()
        violation, dual, products, size, multipliers, largest = self.phases.linearise(
            point, self.gradient, self.jacobian
        )
        violation = violation if math.isfinite(point.f) else math.nan
        scaled, gap = dual / min(max(1.0, largest), _LARGEST_DUAL_SCALE), products / self.gap_scale(point)
        self._errors = max(violation, scaled, gap) if math.isfinite(violation + scaled + gap) else math.inf
        nu2, nu3 = dual / (1 + size + multipliers), products / (1 + size)
        return Errors(violation, scaled, gap, nu2, nu3, products, largest, self._errors)

    def factor(
        self, point: Point, slopes: tuple[Floats, Floats] | None, least_shift: float, even: bool = True
    ) -> None:
        """Factorise for the pairs' equations a Δs + b Δz = target, with `slopes` (a, b), or None for (z, s).

        The Hessian is shifted until the inertia is that of a minimum, so that steps lead downhill: `even`ly
        for all variables, or else where the curvature comes from. The problem's concave terms then go first:
        an even shift that outweighed the stiffest of them would freeze every flat direction.
        """
        shift, dual_shift, made_for = least_shift, 0.0, math.nan
        while shift <= _LARGEST_SHIFT:
            convexity = 0.0 if even else min((shift - least_shift) / _CONVEX_SHIFT, 1.0)
            if convexity != made_for:
                self.hessian, made_for = self.problem.hessian(point.y, convexity), convexity
            weights = self._shift_weights if shift and not even else None
            negative, zero = self.phases.factor(point, self.hessian, slopes, dual_shift, shift, weights)
            if negative == self.m and not zero:
                self.shift, self._last_shift = shift, shift or self._last_shift
                self.convex_within = math.inf if shift else self._errors
                return
            if (zero or negative < self.m) and not dual_shift:  # the equalities are dependent
                dual_shift = _DUAL_SHIFT
            elif self._last_shift:
                shift = _GROWTH * shift if shift else max(self._last_shift / _DECAY, _LEAST_SHIFT)
            else:
                shift = _FIRST_GROWTH * shift if shift else _FIRST_SHIFT
        raise BreakdownError("the Newton system is singular")

    @cached_property
    def _shift_weights(self) -> Floats:
        """A variable with no mixed curvature, such as a generator's output, gets little of the shift.

        Holding those back would drive up the multipliers, the curvature with them, and so the next shift.
        """
        return np.where(self.is_curved, 1.0, _LINEAR_SHARE)

    @cached_property
    def is_curved(self) -> Mask:
        """Which variables have mixed curvature."""
        sparsity, curved = self.problem.sparsity, np.zeros(self.n, dtype=bool)
        mixed = sparsity.hessian_row != sparsity.hessian_column
        curved[sparsity.hessian_row[mixed]] = curved[sparsity.hessian_column[mixed]] = True
        return curved

    def break_symmetry(self) -> None:
        """Tilt the gradient a little, in proportion to the shift.

        Twin generators make saddles at which the gradient along the way down is exactly zero. Shifted Newton
        steps would leave those only as fast as rounding errors grow.
        """
        pattern, scaled = self._tilt
        self.phases.residual[: self.n] += np.multiply(pattern, _TILT * min(self.shift, 1.0), out=scaled)

    @cached_property
    def _tilt(self) -> tuple[Floats, Floats]:
        """Any irregular, repeatable numbers from -1 to 1 will do; and room to scale them."""
        phase = np.square(np.arange(self.n, dtype=float)) * _IRRATIONAL
        return 2 * (phase - np.rint(phase)), phase

    def change_of_x(self, step: Step) -> Floats:
        return step.solution.take(self.phases.slots[: self.n])

    def residuals_after(self, point: Point, step: Step) -> tuple[Floats, Floats]:
        """The residuals of the unknowns and of the slacks after the whole step: what its linear model missed.

        The factorisation stays valid, but the problem is left at that other point.
        """
        trial, after = point.copy(), (np.zeros(self.n + self.m), np.zeros(self.count))
        self.move(point, step, 1.0, 1.0, trial)
        self.phases.linearise(trial, *self.problem.derivatives(), *after)
        return after
