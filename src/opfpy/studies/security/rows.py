"""The OPF of one round: the base state, and a sparse row for each limit that matters after an outage."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.equations.grid import NONE
from opfcore.kkt.layout import LOOSE
from opfpy.nlp import Start
from opfpy.powerflow.analysis import Analysis
from opfpy.problems.builder import OBJECTIVE, Builder, Group
from opfpy.problems.program import Program
from opfpy.studies.security.sensitivities import Linearisation, Terms

# The stiffness of each control's spring, for one of 1 on a p.u. of power. A voltage moves ten times as much.
_STIFFNESS = {"pg": 1.0, "qg": 1.0, "bs": 1.0, "dcline_pf": 1.0, "tap": 100.0, "shift": 100.0, "shed": 1.0}
_VOLTAGE_STIFFNESS = 100.0
_RANGES = 0.02, 1.0  # p.u.: the reactive ranges that springs tell apart
_RESERVE_PRICE = 0.3  # scaled, of the last p.u. before a reactive limit
_PRICED = 1e-4  # the least multiplier that counts, scaled


class Limited(NamedTuple):
    """The rows of limits, which are the first probes of a linearisation."""

    excess: Floats  # at the centre
    price: Floats  # of a p.u. of it
    payer: np.ndarray  # rows with the same number pay once, for the largest
    multiplier: Floats  # the last
    is_whole: Mask  # whether it touches the whole grid


class Rows:
    """Adds its parts to an OPF, around a centre. Prices are in the objective's unit, and count against it."""

    def __init__(
        self, analysis: Analysis, centre: Start, limited: Limited, curvature: Floats,
        linearisation: Linearisation, stiffness: float,
    ) -> None:  # fmt: skip
        """The probes after those of the limits each cost half their `curvature` times their square.

        Springs of this `stiffness` hold the controls near the centre, where the rows are exact.
        """
        self.analysis, self.centre, self.limited, self.curvature = analysis, centre, limited, curvature
        self.linearisation, self.stiffness = linearisation, stiffness
        self.angle, self.magnitude = analysis.point.voltage.T
        self._springs: list[tuple[np.ndarray, Floats, Floats]] = []  # variables, rest positions, stiffnesses

    def __call__(self, parts: Builder) -> None:
        self._parts, self._sign = parts, np.sign(parts.objective_scale)
        self._springs.clear()
        self._add_rows()
        self._add_rest()
        self._add_springs()

    def start(self, program: Program) -> Start:
        """The centre, with the last multipliers."""
        n, own = program.sparsity.n, len(self.centre.x)
        x, multipliers, scale = (
            program.present.copy(),
            np.zeros(len(program.lower)),
            abs(program.objective_scale),
        )
        x[:own] = self.centre.x
        rescaled = self.centre.multipliers * (program.objective_scale / self._parts.objective_scale)
        multipliers[:own], rows = np.split(rescaled, [own])
        multipliers[n : n + len(rows)] = rows
        multipliers[n + self._limits] = scale * self.limited.multiplier
        multipliers[n + self._ties] = scale * self._tie_multipliers
        multipliers[self._excess] = -scale * self._unused_prices.clip(0)
        return Start(x, multipliers, warm=True)

    def multipliers(self, program: Program, x: Floats, multipliers: Floats) -> Floats:
        """Of the limits, at a solution. One that is less than its row's slack is only the barrier's."""
        rows, own = np.empty(program.sparsity.m), program.sparsity.n + self._limits
        program.evaluate(x, rows)
        binds = multipliers[own] > np.maximum(program.upper[own] - rows[self._limits], _PRICED)
        return multipliers[own] * binds / abs(program.objective_scale)

    def excesses(self, x: Floats) -> Floats:
        """For each limit, what its payer pays for."""
        return x[self._excess][self._payer]

    def spring_cost(self, x: Floats) -> float:
        return sum(float(weight @ (x[own] - rest) ** 2) / 2 for own, rest, weight in self._springs)

    def _add_rows(self) -> None:
        parts, limited, terms = self._parts, self.limited, self.linearisation
        count, bent = len(limited.excess), len(self.curvature)
        susceptances = self._shunt_terms(terms.susceptances)
        at_centre = np.zeros(count + bent)
        for own, values in (
            (
                terms.branches,
                (terms.branches.weight * self._branch_products()[terms.branches.element]).sum(axis=1),
            ),
            (terms.angles, terms.angles.weight * self.angle[terms.angles.element]),
            (terms.magnitudes, terms.magnitudes.weight * self.magnitude[terms.magnitudes.element]),
            (susceptances, susceptances.weight * self.centre.x[susceptances.element]),
        ):
            at_centre += np.bincount(own.probe, values, len(at_centre))
        block = np.full(count, LOOSE)
        block[limited.is_whole] = parts.own_blocks(int(limited.is_whole.sum()))
        self._limits = parts.add_rows(count, -np.inf, at_centre[:count] - limited.excess, block=block)
        rows = np.append(self._limits, parts.add_rows(bent, at_centre[count:], at_centre[count:]))
        parts.add_branch_terms(rows[terms.branches.probe], terms.branches.element, terms.branches.weight)
        for name, own in ("va", terms.angles), ("vm", terms.magnitudes):
            parts.add_voltage_terms(rows[own.probe], own.element, name, own.weight)
        turning = np.unique(terms.angles.probe)
        across = np.bincount(terms.angles.probe, terms.angles.weight * self.angle[terms.angles.element])
        parts.wrapped.add(len(turning), row=rows[turning], centre=across[turning])
        parts.add_linear(rows[susceptances.probe], susceptances.element, susceptances.weight)
        self._add_outputs(rows)

        _, first, self._payer = np.unique(limited.payer, return_index=True, return_inverse=True)
        largest = np.zeros(len(first))
        np.maximum.at(largest, self._payer, limited.excess)
        self._excess = parts.add_variables(len(first), 0.0, np.inf, largest)
        self._unused_prices = limited.price[first] - np.bincount(self._payer, limited.multiplier, len(first))
        parts.add_linear(self._limits, self._excess[self._payer], -1.0)
        parts.add_linear_cost(self._excess, self._sign * limited.price[first])
        sideways = parts.add_variables(bent, -np.inf, np.inf, 0.0)
        parts.add_linear(rows[count:], sideways, -1.0)
        self._add_squares(sideways, np.zeros(bent), self.curvature)

    def _add_outputs(self, rows: np.ndarray) -> None:
        """Each output's change is a variable in a block: eliminated on its own, it would tie all its rows."""
        parts, terms = self._parts, self.linearisation.outputs
        used, which = np.unique(terms.element, return_inverse=True)
        output, variables = self._output_variables()
        members = np.flatnonzero(np.isin(output, used))
        member_of = np.searchsorted(used, output[members])
        at_centre = np.bincount(member_of, self.centre.x[variables[members]], len(used))
        block = parts.own_blocks(2 * len(used))[::2]
        change = parts.add_variables(len(used), -np.inf, np.inf, 0.0, block=block)
        self._ties = parts.add_rows(len(used), at_centre, at_centre, block=block)
        parts.add_linear(self._ties, change, -1.0)
        parts.add_linear(self._ties[member_of], variables[members], 1.0)
        parts.add_linear(rows[terms.probe], change[which], terms.weight)
        multipliers = np.append(self.limited.multiplier, np.zeros(len(self.curvature)))
        self._tie_multipliers = np.bincount(which, terms.weight * multipliers[terms.probe], len(used))

    def _add_rest(self) -> None:
        """The part of the gradients that the rows lack, as terms that are zero at the centre."""
        parts, terms, x = self._parts, self.linearisation, self.centre.x
        branches = np.flatnonzero(terms.branch_rest.any(axis=1))
        parts.add_branch_terms(OBJECTIVE, branches, self._sign * terms.branch_rest[branches])
        parts.constant -= self._sign * float((terms.branch_rest * self._branch_products()).sum())
        buses = np.flatnonzero(terms.magnitude_rest)
        of_square = terms.magnitude_rest[buses] / self.magnitude[buses]  # V² is simple in both coordinates
        for variables in (2 * buses, 2 * buses + 1)[0 if parts.grid.rectangular else 1 :]:
            self._add_squares(variables, np.zeros(len(buses)), of_square)
        parts.constant -= self._sign * float(of_square @ self.magnitude[buses] ** 2) / 2
        output, variables = self._output_variables()
        everywhere = np.arange(len(self.magnitude))
        shunts = self._shunt_terms(Terms(everywhere, everywhere, terms.susceptance_rest))
        for own, slopes in (variables, terms.output_rest[output]), (shunts.element, shunts.weight):
            parts.add_linear_cost(own, self._sign * slopes)
            parts.constant -= self._sign * float(slopes @ x[own])

    def _add_springs(self) -> None:
        parts = self._parts
        for name, stiffness in _STIFFNESS.items():
            if group := parts.groups.get(name):
                variables = _base_variables(group)
                weights = np.full(len(variables), stiffness) * np.square(group.unit)
                if name == "qg" and self.analysis.options.q_limits:  # a limit is a kink, so range matters
                    weights /= _reactive_ranges(parts)[1].clip(*_RANGES) ** 2
                self._springs.append((variables, self.centre.x[variables], self.stiffness * weights))
        buses = np.unique(self.analysis.point.source_bus)
        rows = parts.add_rows(len(buses), self.magnitude[buses], self.magnitude[buses])
        parts.add_voltage_terms(rows, buses, "vm", 1.0)
        change = parts.add_variables(len(buses), -np.inf, np.inf, 0.0)
        parts.add_linear(rows, change, -1.0)
        self._springs.append(
            (change, np.zeros(len(buses)), np.full(len(buses), self.stiffness * _VOLTAGE_STIFFNESS))
        )
        for spring in self._springs:
            self._add_squares(*spring)

    def _add_squares(self, variables: np.ndarray, rest: Floats, weights: Floats) -> None:
        coefficients = np.column_stack([weights / 2, -weights * rest, weights * rest**2 / 2])
        self._parts.add_polynomials(variables, self._sign * coefficients)

    def _branch_products(self) -> Floats:
        """Branches × 4: what a branch term's weights multiply, at the centre."""
        grid, voltage = self.analysis.flow.program.grid, self.magnitude * np.exp(1j * self.angle)
        inner, far = voltage[grid.from_bus] / (grid.ratio * np.exp(1j * grid.shift)), voltage[grid.to_bus]
        across = inner * far.conj()
        return np.column_stack([np.abs(inner) ** 2, np.abs(far) ** 2, across.real, across.imag])

    def _output_variables(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of an output of the linearisation and a variable that is part of it."""
        groups, point = self._parts.groups, self.analysis.point
        names = [name for name in ("pg", "qg", "dcline_qf", "dcline_qt") if name in groups]
        station = np.unique(point.source_bus, return_inverse=True)[1]
        variables = np.concatenate([_base_variables(groups[name]) for name in names])
        return np.append(np.arange(point.gens), point.gens + station), variables

    def _shunt_terms(self, by_bus: Terms) -> Terms:
        """The terms of the shunts that are free, by their variable."""
        grid = self._parts.grid
        variable = np.full(len(grid.shunt), NONE)
        variable[grid.switched_bus] = grid.switched_variable
        is_free: Mask = variable[by_bus.element] != NONE
        return Terms(by_bus.probe[is_free], variable[by_bus.element[is_free]], by_bus.weight[is_free])


def keep_reactive_reserves(parts: Builder) -> None:
    """A small cost that draws each generator's Q towards the middle of its range."""
    middle, half = _reactive_ranges(parts)
    has_range = (half > _RANGES[0]) & np.isfinite(half)
    weights, middle = _RESERVE_PRICE / parts.objective_scale / half[has_range], middle[has_range]
    coefficients = np.column_stack([weights / 2, -weights * middle, weights * middle**2 / 2])
    parts.add_polynomials(_base_variables(parts.groups["qg"])[has_range], coefficients)


def _reactive_ranges(parts: Builder) -> tuple[Floats, Floats]:
    """The middle and half the width, in p.u."""
    elements, net = parts.groups["qg"].elements, parts.net
    rows = elements.row[elements.in_base]
    lower, upper = net.gen.qmin[rows] / net.base_mva, net.gen.qmax[rows] / net.base_mva
    with np.errstate(invalid="ignore"):  # without limits
        return (lower + upper) / 2, (upper - lower) / 2


def _base_variables(group: Group) -> np.ndarray:
    variables: np.ndarray = group.variables if group.is_row else group.index
    return variables[group.elements.in_base]
