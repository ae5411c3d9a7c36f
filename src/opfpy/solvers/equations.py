"""The optimality conditions as equations F = 0, and the merit function Φ = ½ ‖F‖² (Torres 1998, §5.3).

F stacks the dual residual, the equalities, each slack's residual r, and an NCP function ψ(s, z) of each pair.
"""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats
from opfpy.solvers.newton import Errors, NewtonSystem, Point, Step

_BALANCE = 2.0  # problems scale their objective so that multipliers are several times their slacks
_DUAL_WEIGHT = 0.03  # or a search would give up feasibility to mend the first guess of the multipliers


class Equations:
    """All but `linearise` read the residuals of the point that was linearised last."""

    def __init__(self, system: NewtonSystem, fischer: bool) -> None:
        self.system, self._fischer, self._ncp = system, fischer, system.kkt.kernels.ncp
        self._balance = _BALANCE / np.sqrt(system.problem.spread[system.bounds.unknown].clip(1))
        self._weight = np.append(np.full(system.n, _DUAL_WEIGHT), np.ones(system.m))
        self._by_s, self._by_z = np.zeros((2, system.count))

    def linearise(self, point: Point) -> Errors:
        """Nothing keeps z positive or s at its margin here, so the errors count both."""
        errors = self.system.linearise(point)
        hidden_gap = float(np.abs(self.system.phases.slack_residual) @ np.abs(point.z))
        dual = max(errors.dual_residual, -float(point.z.min(initial=0)))
        gap = errors.gap + hidden_gap / self.system.gap_scale(point)
        worst = max(errors.worst, dual, gap) if np.isfinite(gap) else np.inf
        return errors._replace(dual_residual=dual, gap=gap, worst=worst)

    def merit(self, point: Point, mu: float, pull: Floats | None = None) -> float:
        """Φ, with `pull` added to the dual residual."""
        system, residual = self.system, self.system.phases.residual
        if pull is not None:
            residual = residual.copy()
            residual[: system.n] -= pull
        return self._ncp.merit(
            self._fischer,
            point.s,
            point.z,
            self._balance,
            mu,
            system.phases.slack_residual,
            residual,
            self._weight,
        )

    def newton(
        self, point: Point, mu: float, jacobian_mu: float, least_slope: float, least_shift: float, step: Step
    ) -> None:
        """Solve F'(jacobian_mu) step = -F(mu)."""
        self._expand(point, mu, jacobian_mu, least_slope, step.target)
        step.target[:] *= -1
        self.system.factor(point, (self._by_s, self._by_z), least_shift)
        self.system.phases.solve(point, step)

    def steepest_descent(self, point: Point, mu: float, step: Step) -> None:
        """Set the step to -∇Φ = -F'ᵀ F."""
        system, n, bounds = self.system, self.system.n, self.system.bounds
        sparsity, product = system.problem.sparsity, system.kkt.kernels.sparse.Product
        psi = np.empty(system.count)
        self._expand(point, mu, mu, 0.0, psi)
        r, weighted = (
            system.phases.slack_residual * self._balance**2,
            system.phases.residual * self._weight**2,
        )

        by_multiplier = np.append(weighted[:n], np.zeros(system.m))  # -∂Φ/∂w, for w as in newton.pyx
        jacobian = product(sparsity.jacobian_row, sparsity.jacobian_column)
        jacobian.add(system.jacobian, weighted, by_multiplier[n:])
        by_value = np.append(np.zeros(n), weighted[n:])  # -∂Φ/∂v, but for the dual residual's part
        np.subtract.at(by_value, bounds.unknown, bounds.sign * r)

        solution = np.append(by_value[:n], np.zeros(system.m))
        solution[bounds.equalities] = by_multiplier[bounds.equalities]
        product(sparsity.jacobian_column, sparsity.jacobian_row).add(system.jacobian, by_value[n:], solution)
        row, column, hessian = sparsity.hessian_row, sparsity.hessian_column, system.problem.hessian(point.y)
        product(row, column).add(hessian, weighted, solution)
        product(column, row).add(hessian * (row != column), weighted, solution)
        solution[bounds.fixed] = 0
        step.solution[system.phases.slots] = solution
        step.ds[:] = r - self._by_s * psi
        step.dz[:] = -bounds.sign * by_multiplier[bounds.unknown] - self._by_z * psi

    def _expand(self, point: Point, mu: float, jacobian_mu: float, least_slope: float, psi: Floats) -> None:
        pairs = self._fischer, point.s, point.z, self._balance
        self._ncp.values(*pairs, mu, psi)
        self._ncp.slopes(*pairs, jacobian_mu, least_slope, self._by_s, self._by_z)
