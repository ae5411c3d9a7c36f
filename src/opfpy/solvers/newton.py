"""A primal-dual point of a problem, and Newton steps from it: what every method is made of."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import Bounds
from opfpy.nlp import Problem

# The search for the Hessian's shift is that of Wächter and Biegler's Ipopt, with a slower growth.
_FIRST_SHIFT, _LEAST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e-12, 1e14
_FIRST_GROWTH, _GROWTH, _DECAY = 100, 4, 3
_CONVEX_SHIFT = 3e-4  # the shift at which all of the known concave terms are left out
_DUAL_SHIFT = 1e-8  # for dependent equalities
_LEAST_PER_PAIR = 1e-4  # an objective near zero must not ask for products s z that rounding swamps
_LINEAR_SHARE = 0.05  # of the shift: see _shift_weights
_TILT = 0.015  # times the shift: see break_symmetry
_LARGEST_DUAL_SCALE = 1e3  # so that multipliers that diverge cannot hide a dual residual


class BreakdownError(ArithmeticError):
    """No step can be computed from this point."""


@dataclass
class Point:
    values: Floats  # x, then c(x)
    multipliers: Floats  # of the variables' limits, then y
    s: Floats  # the slack of each pair
    z: Floats  # and its multiplier
    n: int
    f: float = math.nan

    @property
    def x(self) -> Floats:
        return self.values[: self.n]

    @property
    def y(self) -> Floats:
        return self.multipliers[self.n :]

    def copy(self) -> Point:
        return replace(
            self, **{name: getattr(self, name).copy() for name in ("values", "multipliers", "s", "z")}
        )


@dataclass
class Step:
    solution: Floats  # Δx, then Δy
    ds: Floats
    dz: Floats
    target: Floats  # the right-hand side of the pairs' equations that it answers
    primal_room: float = math.inf  # the length at which a slack reaches zero
    dual_room: float = math.inf

    def scale(self, factor: float) -> None:
        for part in self.solution, self.ds, self.dz:
            part *= factor


class Errors(NamedTuple):
    """How far a point is from optimal. `tol` applies to the first three."""

    violation: float
    dual_residual: float
    gap: float
    nu2: float  # the papers' scalings of the last two
    nu3: float
    complementarity: float  # Σ|s z|, unscaled
    largest_multiplier: float

    @property
    def worst(self) -> float:
        return max(self[:3]) if math.isfinite(sum(self[:3])) else math.inf


class NewtonSystem:
    """Use in this order: `evaluate` (or `move`), `linearise`, `factor`, and `solve` as often as needed."""

    def __init__(self, problem: Problem, kkt: KKTSystem) -> None:
        sparsity = problem.sparsity
        self.problem, self.kkt, self.n, self.m = problem, kkt, sparsity.n, sparsity.m
        self.kernels = kkt.kernels.pairs
        self.enforce(Bounds.between(problem.lower, problem.upper, self.n))
        self.transposed = kkt.kernels.sparse.Product(sparsity.jacobian_column, sparsity.jacobian_row)
        self.residual = np.zeros(self.n + self.m)  # minus the dual and the equalities' residuals
        self.gradient = self.jacobian = self.hessian = self._a = np.zeros(0)
        self.shift = self._last_shift = 0.0
        self.convex_within = self._errors = math.inf  # the errors where the last factor needed no shift
        self._diagonal, self._rhs = np.zeros((2, self.n + self.m))

    def enforce(self, bounds: Bounds, idle_rows: Mask | None = None) -> None:
        """Work with these pairs from now on. The `idle_rows` have none."""
        self.bounds, self.count, self._idle_rows = bounds, len(bounds.unknown), idle_rows
        self.problem.skip(idle_rows)
        self.pairs = self.kernels.Pairs(bounds, self.kkt.threads)
        self.slack_residual = np.zeros(self.count)  # r in pairs.pyx

    def new_point(self, x: Floats, multipliers: Floats) -> Point:
        """An evaluated point, its slacks and their multipliers still zero."""
        s, z = np.zeros((2, self.count))
        point = Point(np.append(x, np.zeros(self.m)), multipliers.copy(), s, z, self.n)
        unpriced = np.ones(len(multipliers), dtype=bool)
        unpriced[self.bounds.equalities] = False
        point.multipliers[unpriced] = 0
        self.shift, self._last_shift, self.convex_within = 0.0, 0.0, math.inf
        self.evaluate(point)
        return point

    def new_step(self) -> Step:
        return Step(np.zeros(self.n + self.m), *np.zeros((3, self.count)))

    def gap_scale(self, point: Point) -> float:
        """What Σ s z is measured against."""
        return max(abs(point.f), self.problem.objective_floor, _LEAST_PER_PAIR * self.count)

    def margins(self, point: Point) -> Floats:
        """How far inside each limit the point is."""
        return self.bounds.sign * (point.values[self.bounds.unknown] - self.bounds.limit)

    def evaluate(self, point: Point) -> None:
        point.f = self.problem.evaluate(point.x, point.values[self.n :])

    def move(self, origin: Point, step: Step, primal: float, dual: float, point: Point) -> None:
        """Set and evaluate `point`, which may be the origin."""
        advance = self.kernels.advance
        advance(origin.x, primal, step.solution, point.x)
        advance(origin.s, primal, step.ds, point.s)
        advance(origin.y, dual, step.solution[self.n :], point.y)
        advance(origin.z, dual, step.dz, point.z)
        self.evaluate(point)

    def linearise(self, point: Point) -> Errors:
        """First derivatives and residuals at the point, which must be the one last evaluated."""
        self.pairs.multipliers(point.z, point.multipliers)
        self.gradient, self.jacobian = self.problem.derivatives()
        self.residual[: self.n] = self.gradient
        self.transposed.add(self.jacobian, point.y, self.residual)
        violation, dual, gap = self.pairs.residuals(
            point.values, point.s, point.z, point.multipliers, self.slack_residual, self.residual
        )
        size, (multiplier_size, largest) = (
            self.kernels.norms(point.x)[0],
            self.kernels.norms(point.multipliers),
        )
        errors = Errors(
            violation=violation if math.isfinite(point.f) else math.nan,
            dual_residual=dual / min(max(1.0, largest), _LARGEST_DUAL_SCALE),
            gap=gap / self.gap_scale(point),
            nu2=dual / (1 + size + multiplier_size),
            nu3=gap / (1 + size),
            complementarity=gap,
            largest_multiplier=largest,
        )
        self._errors = errors.worst
        return errors

    def factor(self, point: Point, a: Floats, b: Floats, least_shift: float = 0.0, even: bool = True) -> None:
        """Factorise for the pairs' equations a Δs + b Δz = target.

        The Hessian is shifted until the inertia is that of a minimum, so that steps lead downhill: `even`ly
        for all variables, or else where the curvature comes from. The problem's concave terms then go first:
        an even shift that outweighed the stiffest of them would freeze every flat direction.
        """
        shift, dual_shift, made_for = least_shift, 0.0, math.nan
        self._a = a
        while shift <= _LARGEST_SHIFT:
            convexity = 0.0 if even else min((shift - least_shift) / _CONVEX_SHIFT, 1.0)
            if convexity != made_for:
                self.hessian, made_for = self.problem.hessian(point.y, convexity), convexity
            self.pairs.diagonal(a, b, dual_shift, self._diagonal)
            if shift:
                self._diagonal[: self.n] += shift if even else shift * self._shift_weights
            negative, zero = self.kkt.factor(self.hessian, self.jacobian, self._diagonal, self._idle_rows)
            if negative == self.m and not zero:
                self.shift, self._last_shift = shift, shift or self._last_shift
                self.convex_within = self._errors if not shift else math.inf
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
        sparsity, weights = self.problem.sparsity, np.full(self.n, _LINEAR_SHARE)
        mixed = sparsity.hessian_row != sparsity.hessian_column
        weights[sparsity.hessian_row[mixed]] = weights[sparsity.hessian_column[mixed]] = 1
        return weights

    def break_symmetry(self) -> None:
        """Tilt the gradient a little, in proportion to the shift.

        Twin generators make saddles at which the gradient along the way down is exactly zero. Shifted Newton
        steps would leave those only as fast as rounding errors grow.
        """
        tilt = np.sin(np.square(np.arange(self.n, dtype=float)))  # any irregular, repeatable numbers will do
        self.residual[: self.n] += _TILT * min(self.shift, 1.0) * tilt

    def solve(
        self,
        point: Point,
        step: Step,
        refine: bool = True,
        residual: Floats | None = None,
        slack_residual: Floats | None = None,
    ) -> None:
        """Fill the step for its target, and for the point's own residuals unless others are given."""
        r = self.slack_residual if slack_residual is None else slack_residual
        self.pairs.right_side(
            self._a, step.target, r, self.residual if residual is None else residual, self._rhs
        )
        self.kkt.solve(self._rhs, step.solution, refine)
        step.solution[self.bounds.fixed] = 0
        step.primal_room, step.dual_room = self.pairs.recover(
            r, self._rhs, step.solution, point.s, point.z, step.ds, step.dz
        )

    def change_of_x(self, step: Step) -> Floats:
        return step.solution[: self.n].copy()

    def residuals_after(self, point: Point, step: Step) -> tuple[Floats, Floats]:
        """`residual` and `slack_residual` after the whole step: what its linear model missed.

        The factorisation stays valid, but the problem is left at that other point.
        """
        trial, kept = point.copy(), (self.residual, self.slack_residual)
        self.residual, self.slack_residual = after = np.zeros_like(self.residual), np.zeros(self.count)
        self.move(point, step, 1.0, 1.0, trial)
        self.linearise(trial)
        self.residual, self.slack_residual = kept
        return after

    def settle_fixed(self, point: Point) -> None:
        """Give each fixed variable the multiplier that balances its gradient. Call after `linearise`."""
        stationarity = self.gradient.copy()
        self.transposed.add(self.jacobian, point.y, stationarity)
        point.multipliers[self.bounds.fixed] = -stationarity[self.bounds.fixed]
