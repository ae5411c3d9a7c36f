"""The quadratic subproblems of the trust-region methods (Simoni 2014, §4.3), solved by an interior method.

All have one form, and so share one analysed KKT system. With a step d and elastic variables p and q:

    minimise  constant + linear · (d, p, q) + ½ (d, p)ᵀ H (d, p)
    subject to  lower <= c + J d - p + q <= upper,  and limits on d, p and q

An elastic variable that a subproblem does not use is fixed at zero.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask, as_indices
from opfcore.kkt.layout import LOOSE, Sparsity
from opfpy.nlp import Start
from opfpy.solvers.interior import PrimalDual
from opfpy.solvers.monitor import Iteration, Monitor
from opfpy.solvers.newton import NewtonSystem, Point

_LINEAR_REACH = 100.0  # the box of a variable in which the rows are linear: its model is exact
_INNER_ITERATIONS = 60  # a convex subproblem takes a third of these
_FINEST, _COARSEST_TOL = 0.1, 1e-6  # near the solution, a subproblem is solved to this share of tol
_LEAST_VIOLATION = 1e-2  # below this, the vertical step's gap is judged absolutely
_PENALTY_PER_MU, _ELASTIC_SPREAD = 1e3, 10  # the elastic variables then start at μ / η, as in (5.26)
_DEPENDENT_ROWS = 1e-12  # keeps the correction's matrix regular
_SWAMPING = 1e7  # multipliers of an unfinished subproblem beyond this would swamp the next Hessian
_ROUGH = 1e-3  # far from feasible, a subproblem is solved to this share of the violation
_DIVERGED = 1e10  # a multiplier this large means that the linearised rows cannot be met
_HELD, _SLACK_ROW, _ACTIVE_ROW = 1e6, -1e-4, -1e-8  # diagonal entries in the second-order correction


@dataclass(frozen=True)
class QuadraticModel:
    """The problem to second order about x."""

    x: Floats
    f: float
    c: Floats
    gradient: Floats
    jacobian: Floats
    hessian: Floats
    y: Floats


class Proposal(NamedTuple):
    """A subproblem's answer."""

    d: Floats
    multipliers: Floats  # of the problem's own limits: those of the trust region are left out
    rows: Floats  # c + J d
    change: float  # in the quadratic model of f
    gap: float  # by how much the subproblem's objective may exceed its minimum
    diagonal: Floats  # of its last KKT matrix, which tells the active limits from the others


@dataclass
class _QuadraticProgram:
    """Implements `nlp.Problem`."""

    owner: Subproblems
    sparsity: Sparsity
    lower: Floats
    upper: Floats
    spread: Floats
    constant: float
    linear: Floats
    curvature: Floats
    offset: Floats
    jacobian: Floats
    objective_floor: float
    objective_scale: float = 1.0
    is_quadratic: bool = False  # linear rows have no second-order terms
    seldom_binding = as_indices([])

    def evaluate(self, x: Floats, c: Floats) -> float:
        c[:] = self.offset
        self.owner.rows.add(self.jacobian, x, c)
        self._gradient = self.linear + self.owner.hessian_times(self.curvature, x)
        return self.constant + float((self.linear + self._gradient) @ x) / 2

    def derivatives(self) -> tuple[Floats, Floats]:
        return self._gradient, self.jacobian

    def skip(self, idle_rows: Mask | None) -> None:
        """No row is ever idle."""

    def hessian(self, y: Floats, convexity: float = 0.0) -> Floats:
        return self.curvature


class Subproblems:
    """Sets up and solves the subproblems of one run, on a problem that has just been evaluated."""

    def __init__(self, system: NewtonSystem, inner: type[PrimalDual], monitor: Monitor) -> None:
        self.problem, self.n, self.m = system.problem, system.n, system.m
        self.inner, self.monitor = inner, monitor
        self.finest = _FINEST * min(monitor.tol, _COARSEST_TOL)
        self.lower, self.upper = self.problem.lower[self.n :], self.problem.upper[self.n :]
        self.sparsity = sparsity = _with_elastics(self.problem.sparsity)
        self.kkt = system.kkt.sibling(sparsity)
        product = self.kkt.kernels.sparse.Product
        self.rows = product(sparsity.jacobian_row, sparsity.jacobian_column)
        self._triangle = product(sparsity.hessian_row, sparsity.hessian_column)
        self._mirrored = product(sparsity.hessian_column, sparsity.hessian_row)
        self._off_diagonal = sparsity.hessian_row != sparsity.hessian_column
        self._elastic_columns = np.repeat([-1.0, 1.0], self.m)
        self.reach = self._reach()

    def _reach(self) -> Floats:
        """The half-width of a trust region of radius 1: wider for a variable in which the rows are linear."""
        problem, pattern = self.problem, self.problem.sparsity
        of_objective = problem.hessian(np.zeros(self.m)).copy()
        curved = problem.hessian(1 + np.random.default_rng(0).random(self.m)) != of_objective
        reach = np.full(self.n, _LINEAR_REACH if curved.any() else 1.0)
        reach[pattern.hessian_row[curved]] = reach[pattern.hessian_column[curved]] = 1
        return reach

    def length(self, d: Floats) -> float:
        return float(np.abs(d / self.reach).max(initial=0))

    def violations(self, c: Floats) -> Floats:
        return c - np.clip(c, self.lower, self.upper)

    def hessian_times(self, values: Floats, x: Floats) -> Floats:
        product = np.zeros(len(x))
        self._triangle.add(values, x, product)
        self._mirrored.add(values * self._off_diagonal, x, product)
        return product

    def meets_rows(self, model: QuadraticModel, proposal: Proposal) -> bool:
        """Whether the step satisfies the linearised rows, as nearly as a subproblem is solved."""
        return self.worst_violation(proposal.rows) <= max(self.monitor.tol, self._accuracy(model))

    def direct(self, model: QuadraticModel, radius: float) -> Proposal:
        """(4.27): the model's minimum on the linearised rows, which may be out of reach."""
        return self._solve(self._program(model, radius), model, radius, self._accuracy(model))

    def vertical(self, model: QuadraticModel, radius: float) -> Proposal:
        """(4.28): the least squares of the linearised violations, which are the free variables p."""
        program, n, m = self._program(model, radius), self.n, self.m
        size = max(float(np.linalg.norm(self.violations(model.c))), self.monitor.tol)
        program.constant, program.objective_floor, program.linear[:] = 0.0, max(size, _LEAST_VIOLATION), 0
        program.curvature[:] = np.append(np.zeros(len(model.hessian)), np.full(m, 1 / size))
        program.lower[n : n + m], program.upper[n : n + m] = -np.inf, np.inf
        return self._solve(program, replace(model, y=np.zeros(m)), radius, self.finest, mu=min(size, 1.0))

    def horizontal(self, model: QuadraticModel, radius: float, vertical: Proposal) -> Proposal:
        """(4.30): the model's minimum among the steps that violate no row more than the vertical one."""
        program = self._program(model, radius)
        if not self.meets_rows(model, vertical):
            left, is_equality = self.violations(vertical.rows), self.lower == self.upper
            program.lower[self.sparsity.n :] += np.where(is_equality, left, left.clip(max=0))
            program.upper[self.sparsity.n :] += np.where(is_equality, left, left.clip(min=0))
        return self._solve(program, model, radius, self._accuracy(model))

    def elastic(self, model: QuadraticModel, radius: float, penalty: float) -> Proposal:
        """(4.39): the minimum of the model plus the penalty times the sum of the linearised violations."""
        program, elastics = self._program(model, radius), slice(self.n, self.sparsity.n)
        is_used, mu = np.isfinite(np.append(self.upper, self.lower)), max(1.0, penalty / _PENALTY_PER_MU)
        program.linear[elastics], program.upper[elastics] = penalty, np.where(is_used, np.inf, 0)
        program.spread[elastics] = is_used * _ELASTIC_SPREAD * mu / penalty
        return self._solve(program, model, radius, self._accuracy(model), mu)

    def correction(self, proposal: Proposal, point: Point, diagonal: Floats) -> Floats:
        """(4.36): the shortest step from the point last evaluated that puts the active rows where the
        model had them. Limits that the point has run into become active in `diagonal`.
        """
        problem, n, size, c = self.problem, self.n, self.sparsity.n, point.values[self.n :]
        at_limit = (point.x <= problem.lower[:n]) | (point.x >= problem.upper[:n])
        diagonal[:n][at_limit] = np.maximum(diagonal[:n][at_limit], _HELD)
        diagonal[size:][(self.violations(c) != 0) & (diagonal[size:] < _SLACK_ROW)] = _ACTIVE_ROW
        weights, solution = diagonal.copy(), np.zeros(len(diagonal))
        weights[:n] += self.reach**-2
        jacobian = np.append(problem.derivatives()[1], self._elastic_columns)
        self.kkt.factor(np.zeros(len(self.sparsity.hessian_row)), jacobian, weights)
        self.kkt.solve(np.append(np.zeros(size), proposal.rows - c), solution)
        return _finite(solution[:n])

    def worst_violation(self, c: Floats) -> float:
        return float(np.abs(self.violations(c)).max(initial=0))

    def _accuracy(self, model: QuadraticModel) -> float:
        return max(self.finest, _ROUGH * min(self.worst_violation(model.c), 1.0))

    def _program(self, model: QuadraticModel, radius: float) -> _QuadraticProgram:
        problem, n, m = self.problem, self.n, self.m
        low = np.maximum(problem.lower[:n] - model.x, -radius * self.reach)
        high = np.minimum(problem.upper[:n] - model.x, radius * self.reach)
        unused = np.zeros(2 * m)
        return _QuadraticProgram(
            self,
            self.sparsity,
            lower=np.concatenate([low, unused, self.lower]),
            upper=np.concatenate([high, unused, self.upper]),
            spread=np.concatenate([np.minimum(problem.spread[:n], high - low), unused, problem.spread[n:]]),
            constant=model.f,
            linear=np.append(model.gradient, unused),
            curvature=np.append(model.hessian, np.zeros(m)),
            offset=model.c,
            jacobian=np.append(model.jacobian, self._elastic_columns),
            objective_floor=problem.objective_floor,
        )

    def _solve(
        self, program: _QuadraticProgram, model: QuadraticModel, radius: float, tol: float, mu: float = 1.0
    ) -> Proposal:
        """An unfinished solve gives a proposal too: the reduction ratio will judge it."""
        n, size = self.n, self.sparsity.n
        monitor = Monitor(tol, _INNER_ITERATIONS, self.monitor.deadline - time.perf_counter())
        monitor.give_up = _has_diverged
        system, start = (
            NewtonSystem(program, self.kkt),
            Start(np.zeros(size), np.append(np.zeros(size), model.y)),
        )
        outcome = self.inner(mu0=mu)._find_stationary(system, start, monitor)
        point, lower, upper = outcome.point, program.lower[:n], program.upper[:n]

        step, rows = np.append(_finite(point.x[:n]).clip(lower, upper), np.zeros(size - n)), model.c.copy()
        self.rows.add(program.jacobian, step, rows)
        curvature = self.hessian_times(np.append(model.hessian, np.zeros(self.m)), step)[:n]
        is_own = np.where(point.multipliers[:n] > 0, upper, -lower) < radius * self.reach
        diagonal = system.phases.diagonal(point.z, point.s, _DEPENDENT_ROWS)
        diagonal[:n] = np.where(lower == upper, diagonal[:n], np.minimum(diagonal[:n] * is_own, _HELD))
        multipliers = _finite(np.append(point.multipliers[:n] * is_own, point.y))
        if outcome.status != "optimal" and np.abs(multipliers).max() > _SWAMPING:
            multipliers = np.append(np.zeros(n), model.y)
        return Proposal(
            d=step[:n],
            multipliers=multipliers,
            rows=rows,
            change=float((model.gradient + curvature / 2) @ step[:n]),
            gap=float(point.s @ point.z) if outcome.status == "optimal" else 0.0,
            diagonal=diagonal,
        )


def _finite(values: Floats) -> Floats:
    return values if np.isfinite(values).all() else np.zeros(len(values))


def _has_diverged(history: list[Iteration]) -> str | None:
    return "the rows are inconsistent" if history and history[-1].largest_multiplier > _DIVERGED else None


def _with_elastics(sparsity: Sparsity) -> Sparsity:
    """Two more columns for each row. Being loose and in one row, they only add to that row's diagonal."""
    n, m = sparsity.n, sparsity.m
    rows, elastics = np.arange(m), n + np.arange(2 * m)
    return replace(
        sparsity,
        n=n + 2 * m,
        jacobian_row=as_indices(np.concatenate([sparsity.jacobian_row, rows, rows])),
        jacobian_column=as_indices(np.append(sparsity.jacobian_column, elastics)),
        hessian_row=as_indices(np.append(sparsity.hessian_row, elastics[:m])),
        hessian_column=as_indices(np.append(sparsity.hessian_column, elastics[:m])),
        block=np.insert(sparsity.block, n, np.full(2 * m, LOOSE)),
    )
