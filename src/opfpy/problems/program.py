"""What the parts added, as a nonlinear program on the kernels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats, Indices, Mask
from opfcore.backends import Kernels
from opfcore.equations.dc_grid import DCEquations, DCGrid
from opfcore.equations.grid import Grid
from opfcore.kkt.layout import Sparsity
from opfpy.problems.builder import OBJECTIVE, Builder, Group

_SELDOM_BINDING = "flow_from", "flow_to", "angle"


class Program:
    """Implements `nlp.Problem`.

    `lower`, `upper` and `grid` may be replaced but are never written to, since solutions refer to them.
    """

    def __init__(self, parts: Builder, kernels: Kernels, block_size: int = 4) -> None:
        self.net, self.topology, self.groups = parts.net, parts.topology, parts.groups
        self.objective_scale, self.objective_floor = parts.objective_scale, parts.objective_floor
        self.price_guess, self.prices = parts.price_guess, parts.prices
        self.is_quadratic, self.is_dc = parts.grid.rectangular, parts.is_dc
        self.is_plain = parts.is_plain
        n, m = parts.variables.count, parts.rows.count
        self.first_generation_cost = parts.first_generation_cost
        self.lower, self.upper, spread = np.empty(n + m), np.empty(n + m), np.empty(n + m)
        block = np.empty(n + m, dtype=np.int32)
        for name, out in ("lower", self.lower), ("upper", self.upper), ("block", block):
            parts.rows.write(name, parts.variables.write(name, out)[n:])
        spread[:n] = 1
        parts.rows.write("spread", spread[n:])
        self.spread = np.minimum(self.upper - self.lower, spread, out=spread)
        branch_limits = [self.groups[name].index for name in _SELDOM_BINDING if name in self.groups]
        self.seldom_binding = np.concatenate([block[:0], *branch_limits], dtype=np.int32)
        self.present, self.guess = parts.variables.array("present"), parts.variables.array("guess")
        self._kernels = kernels
        self.use_grid(_with_terms(parts, m))

        priced, self._coefficients = _stacked(parts.polynomials + parts.scaled_polynomials)
        self.coefficients = self._coefficients[: sum([len(part) for part, _ in parts.polynomials])].copy()
        self.constant = parts.constant
        self.use_objective()

        linear, terms = parts.linear.count, self.grid.term_row
        rows, columns = self.grid.jacobian_pattern(before=linear)
        parts.linear.write("row", rows)
        parts.linear.write("variable", columns)
        entries = len(rows) - (6 * np.count_nonzero(terms == m) if len(terms) else 0)
        hessian = self.grid.hessian_pattern(after=len(priced))
        of_network = hessian.shape[1] - len(priced)
        hessian[:, of_network:] = priced
        self.sparsity = Sparsity(
            n, m, rows[:entries], columns[:entries], hessian[0], hessian[1], block, block_size
        )

        values, self._hessian = np.zeros(len(rows)), np.zeros(hessian.shape[1])
        self._jacobian, self._network_values = values[:entries], values[linear:]
        self._network_hessian, self._gradient = self._hessian[:of_network], np.zeros(n)
        self._linear = rows[:linear], columns[:linear], parts.linear.write("weight", values[:linear])
        self._priced, curvature = priced, self._hessian[of_network:]
        self._terms = kernels.sparse.Terms(
            *self._linear, priced, self._coefficients, self._gradient, curvature
        )
        self._objective_row = None
        if entries < len(rows):
            self._objective_row = _ObjectiveRow(kernels, n, m, columns[entries:], values[entries:])

    def use_grid(self, grid: Grid) -> None:
        """At first, or in place of one that differs only in its numbers."""
        self.grid = grid
        self.equations = (
            DCEquations(grid) if isinstance(grid, DCGrid) else self._kernels.power.PowerEquations(grid)
        )

    def use_objective(self) -> None:
        """Call it after a change to `objective_scale` or to the polynomials' `coefficients`."""
        np.multiply(self.coefficients, self.objective_scale, out=self._coefficients[: len(self.coefficients)])

    def unknowns(self, group: Group) -> np.ndarray:
        return group.unknowns(self.sparsity.n)

    def linear_rows(self, x: Floats) -> Floats:
        row, column, weight = self._linear
        return np.bincount(row, weight * x[column], self.sparsity.m).astype(float, copy=False)

    def costs(self, x: Floats) -> Floats:
        """What each variable adds to the objective, in its own unit. Branch terms are not included."""
        values = np.zeros(len(self._priced))
        for coefficient in self._coefficients.T:
            values = values * x[self._priced] + coefficient
        return np.bincount(self._priced, values, len(x)) / self.objective_scale

    def evaluate(self, x: Floats, c: Floats) -> float:
        own, scale = self._objective_row, self.objective_scale
        rows = own.rows if own else c
        cost = self._terms.evaluate(x, rows) + self.constant * scale
        self.equations.evaluate(x, rows)
        if not own:
            return cost
        c[:] = own.other_rows
        return cost + scale * rows.item(-1)

    def derivatives(self) -> tuple[Floats, Floats]:
        self.equations.jacobian(self._network_values)
        if own := self._objective_row:
            own.gradient[:], own.scale[0] = self._gradient, self.objective_scale
            own.product.add(own.derivatives, own.scale, own.gradient)
        return own.gradient if own else self._gradient, self._jacobian

    def hessian(self, y: Floats, convexity: float = 0.0) -> Floats:
        if own := self._objective_row:
            own.other_multipliers[:], own.scale[0] = y, self.objective_scale
        self.equations.hessian(own.multipliers if own else y, self._network_hessian, convexity)
        return self._hessian

    def skip(self, idle_rows: Mask | None) -> None:
        self.equations.skip(idle_rows)


class _ObjectiveRow:
    """Room for the objective's branch terms, which the kernels see as one more row, number m."""

    def __init__(self, kernels: Kernels, n: int, m: int, columns: Indices, derivatives: Floats) -> None:
        self.rows, self.multipliers, self.gradient = np.zeros(m + 1), np.zeros(m + 1), np.zeros(n)
        self.other_rows, self.other_multipliers = self.rows[:m], self.multipliers[:m]
        self.scale, self.derivatives = self.multipliers[m:], derivatives
        self.product = kernels.sparse.Product(columns, np.zeros_like(columns))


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
    variables = np.concatenate([part for part, _ in polynomials] or [np.zeros(0, int)], dtype=np.int32)
    width = max([part.shape[1] for _, part in polynomials], default=1)
    coefficients, start = np.zeros((len(variables), width)), 0
    for _, part in polynomials:
        coefficients[start : start + len(part), width - part.shape[1] :] = part
        start += len(part)
    return variables, coefficients
