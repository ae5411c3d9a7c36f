"""What the parts added, as a nonlinear program on the kernels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats, Mask, as_indices
from opfcore.backends import Kernels
from opfcore.equations.dc_grid import DCEquations, DCGrid
from opfcore.equations.grid import Grid
from opfcore.kkt.layout import Sparsity
from opfpy.problems.builder import OBJECTIVE, Builder, Group

_SELDOM_BINDING = "flow_from", "flow_to", "angle"


class Program:
    """Implements `nlp.Problem`. The kernels see the objective's branch terms as one more row, number m."""

    def __init__(self, parts: Builder, kernels: Kernels, block_size: int = 4) -> None:
        self.net, self.topology, self.groups = parts.net, parts.topology, parts.groups
        self.objective_scale, self.objective_floor = parts.objective_scale, parts.objective_floor
        self.price_guess, self.prices = parts.price_guess, parts.prices
        self.is_quadratic, self.is_dc = parts.grid.rectangular, parts.is_dc
        n, m = parts.variables.count, parts.rows.count
        self.lower, self.upper, block = (
            np.concatenate([parts.variables.array(name, dtype), parts.rows.array(name, dtype)])
            for name, dtype in (("lower", float), ("upper", float), ("block", np.int32))
        )
        self.spread = np.minimum(self.upper - self.lower, np.append(np.ones(n), parts.rows.array("spread")))
        branch_limits = (self.groups[name].index for name in _SELDOM_BINDING if name in self.groups)
        self.seldom_binding = as_indices(np.concatenate([[], *branch_limits]))
        self.present, self.guess = parts.variables.array("present"), parts.variables.array("guess")

        self.grid = _with_terms(parts, m)
        self.equations = (
            DCEquations(self.grid)
            if isinstance(self.grid, DCGrid)
            else kernels.power.PowerEquations(self.grid)
        )
        self._polynomials = kernels.sparse.polynomials
        self._priced, self._coefficients = _stacked(parts.polynomials)
        self._coefficients *= self.objective_scale
        self._constant = parts.constant * self.objective_scale

        linear = parts.linear.array("row", np.int32), parts.linear.array("variable", np.int32)
        rows, columns = (
            np.concatenate(pair) for pair in zip(linear, self.grid.jacobian_pattern(), strict=True)
        )
        entries = len(rows) - 6 * np.count_nonzero(self.grid.term_row == m)
        hessian_rows, hessian_columns = (
            np.append(side, self._priced) for side in self.grid.hessian_pattern()
        )
        self.sparsity = Sparsity(
            n, m, rows[:entries], columns[:entries], hessian_rows, hessian_columns, block, block_size
        )

        self._linear = kernels.sparse.Product(*linear)
        self._objective_columns = columns[entries:]
        values, self._hessian = np.zeros(len(rows)), np.zeros(len(hessian_rows))
        self._linear_values, self._network_values = np.split(values, [parts.linear.count])
        self._linear_values[:] = parts.linear.array("weight")
        self._jacobian, self._objective_values = np.split(values, [entries])
        self._network_hessian, self._curvature = np.split(
            self._hessian, [len(hessian_rows) - len(self._priced)]
        )
        self._rows, self._multipliers, self._gradient = np.zeros(m + 1), np.zeros(m + 1), np.zeros(n)
        self._multipliers[m] = self.objective_scale

    def unknowns(self, group: Group) -> np.ndarray:
        """A group's positions among the variables and the rows together."""
        return group.index + self.sparsity.n if group.is_row else group.index

    def linear_rows(self, x: Floats) -> Floats:
        rows = np.zeros(self.sparsity.m)
        self._linear.add(self._linear_values, x, rows)
        return rows

    def costs(self, x: Floats) -> Floats:
        """What each variable adds to the objective, in its own unit. Branch terms are not included."""
        values = np.zeros(len(self._priced))
        for coefficient in self._coefficients.T:
            values = values * x[self._priced] + coefficient
        return np.bincount(self._priced, values, len(x)) / self.objective_scale

    def evaluate(self, x: Floats, c: Floats) -> float:
        self._rows.fill(0)
        self._gradient.fill(0)
        self._linear.add(self._linear_values, x, self._rows)
        self.equations.evaluate(x, self._rows)
        c[:] = self._rows[:-1]
        cost = self._polynomials(self._coefficients, self._priced, x, self._gradient, self._curvature)
        return cost + self._constant + self.objective_scale * float(self._rows[-1])

    def derivatives(self) -> tuple[Floats, Floats]:
        self.equations.jacobian(self._network_values)
        if not len(self._objective_columns):
            return self._gradient, self._jacobian
        of_branches = np.bincount(self._objective_columns, self._objective_values, self.sparsity.n)
        return self._gradient + self.objective_scale * of_branches, self._jacobian

    def hessian(self, y: Floats, convexity: float = 0.0) -> Floats:
        self._multipliers[:-1] = y
        self.equations.hessian(self._multipliers, self._network_hessian, convexity)
        return self._hessian

    def skip(self, idle_rows: Mask | None) -> None:
        self.equations.skip(idle_rows)


def _with_terms(parts: Builder, m: int) -> Grid:
    grid, branch, voltage = parts.grid, parts.branch_terms, parts.voltage_terms
    if branch.count:
        row = branch.array("row", np.int32)
        row[row == OBJECTIVE] = m
        order = np.argsort(row, kind="stable")  # the objective's last
        grid = replace(
            grid,
            term_row=row[order],
            term_branch=branch.array("branch", np.int32)[order],
            term_weights=branch.array("weights", width=(4,))[order],
        )
    if voltage.count:
        grid = replace(
            grid,
            voltage_row=voltage.array("row", np.int32),
            voltage_bus=voltage.array("bus", np.int32),
            voltage_weights=np.column_stack([voltage.array("va"), voltage.array("vm")]),
            wrapped_row=parts.wrapped.array("row", np.int32),
            wrapped_centre=parts.wrapped.array("centre"),
        )
    return grid


def _stacked(polynomials: list[tuple[np.ndarray, Floats]]) -> tuple[np.ndarray, Floats]:
    variables = as_indices(np.concatenate([[], *(part for part, _ in polynomials)]))
    width = max((part.shape[1] for _, part in polynomials), default=1)
    coefficients, start = np.zeros((len(variables), width)), 0
    for _, part in polynomials:
        coefficients[start : start + len(part), width - part.shape[1] :] = part
        start += len(part)
    return variables, coefficients
