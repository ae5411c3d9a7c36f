"""Collects what each part of an OPF adds: variables, rows, terms and costs. All in p.u. and radians."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opfcore.arrays import Floats
from opfcore.equations.dc_grid import DCGrid
from opfcore.equations.grid import Grid
from opfcore.kkt.layout import LOOSE
from opfpy.network.model import Network
from opfpy.network.quantities import BASE, QUANTITIES
from opfpy.network.topology import Elements, Topology

OBJECTIVE = -1  # in place of a row
_NO_OUTPUT = 1e-7  # p.u.; a load that is free of its power factor has a PMAX a hair above 0
_SLOTS = 4  # unknowns in a block


@dataclass
class Group:
    """The variables or the rows that stand for one quantity."""

    elements: Elements
    index: np.ndarray
    is_row: bool
    unit: ArrayLike = 1.0  # p.u. of the quantity for each unit of the unknown
    variables: Any = None  # where soft rows stand in for their bounds
    # If soft: for each side, the positions in the group that have an excess variable, and those variables.
    excess: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def unknowns(self, n: int) -> np.ndarray:
        """Its positions among the n variables and the rows together."""
        return self.index + n if self.is_row else self.index

    # Where only the worst contingency pays: for each side, the others' excesses and the variable above each.
    worst: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    paid: list[np.ndarray] = field(default_factory=list)  # the variables that have the price


class _Columns:
    """Named arrays that grow together."""

    def __init__(self) -> None:
        self.count = 0
        self._parts: list[tuple[slice, dict[str, ArrayLike]]] = []

    def add(self, count: int, **values: ArrayLike) -> np.ndarray:
        start = self.count
        if count:
            self.count += count
            self._parts.append((slice(start, self.count), values))
        return np.arange(start, self.count)

    def write(self, name: str, out: np.ndarray) -> np.ndarray:
        """Into the head of `out`."""
        for span, values in self._parts:
            out[span] = values[name]
        return out

    def array(self, name: str, dtype: type = float, width: tuple[int, ...] = ()) -> np.ndarray:
        return self.write(name, np.empty((self.count, *width), dtype))


class Builder:
    def __init__(self, net: Network, topology: Topology, grid: Grid, prices: Mapping[str, float]) -> None:
        """`prices` makes families of limits soft, in the objective's unit per p.u. or radian of excess."""
        self.net, self.topology, self.grid, self.prices = net, topology, grid, prices
        self.is_dc = isinstance(grid, DCGrid)
        self.variables, self.rows, self.linear = _Columns(), _Columns(), _Columns()
        self.branch_terms, self.voltage_terms, self.wrapped = _Columns(), _Columns(), _Columns()
        self.polynomials: list[tuple[np.ndarray, Floats]] = []
        self.scaled_polynomials: list[tuple[np.ndarray, Floats]] = []  # of the objective times its scale
        self.penalised: list[tuple[np.ndarray, float]] = []  # excess variables and their price
        self.groups: dict[str, Group] = {}
        self.blocks = len(topology.buses.row)
        self.hard_in_base: Collection[str] = ()  # soft families that give way only after a contingency
        self.worst_pays = False  # whether all contingencies share the excess of a soft limit
        self.angle_limits: tuple[Floats, Floats] | None = None  # of all branches, those with no row too
        self.is_plain = False  # whether it is the AC model's least cost, with taps, shifts and shunts fixed
        self.first_generation_cost = 0  # its position among all polynomials
        self.constant = 0.0
        self.objective_scale = 1.0  # negative to maximise
        self.objective_floor = 1.0
        self.price_guess = 0.0  # of active power, in scaled units

    def own_blocks(self, count: int) -> np.ndarray:
        """Block numbers for unknowns that touch too many others to be eliminated on their own."""
        numbers = self.blocks + np.arange(count) // _SLOTS
        self.blocks += -(-count // _SLOTS)
        return numbers

    def common_blocks(self, count: int) -> np.ndarray | int:
        """The same for variables that all states share."""
        return self.own_blocks(count) if self.topology.contingencies else LOOSE

    def add_variables(
        self, count: int, lower: ArrayLike, upper: ArrayLike, present: ArrayLike,
        guess: ArrayLike | None = None, block: ArrayLike = LOOSE,
    ) -> np.ndarray:  # fmt: skip
        """`present` is the value in the case, and `guess` a better one to start from."""
        guess = present if guess is None else guess
        return self.variables.add(count, lower=lower, upper=upper, present=present, guess=guess, block=block)

    def add_rows(
        self,
        count: int,
        lower: ArrayLike,
        upper: ArrayLike,
        spread: ArrayLike = 1.0,
        block: ArrayLike = LOOSE,
    ) -> np.ndarray:
        return self.rows.add(count, lower=lower, upper=upper, spread=spread, block=block)

    def add_linear(self, rows: ArrayLike, variables: np.ndarray, weights: ArrayLike) -> None:
        self.linear.add(len(variables), row=rows, variable=variables, weight=weights)

    def add_polynomials(self, variables: np.ndarray, coefficients: Floats) -> None:
        """Add one polynomial a variable to the objective, highest power first."""
        self.polynomials.append((variables, coefficients))

    def add_linear_cost(self, variables: np.ndarray, slope: ArrayLike) -> None:
        coefficients = np.zeros((len(variables), 2))
        coefficients[:, 0] = slope
        self.add_polynomials(variables, coefficients)

    def add_branch_terms(self, rows: ArrayLike, branches: np.ndarray, weights: Floats) -> None:
        """See Grid.term_weights."""
        self.branch_terms.add(len(branches), row=rows, branch=branches, weights=weights)

    def add_voltage_terms(self, rows: ArrayLike, buses: np.ndarray, name: str, weights: ArrayLike) -> None:
        """Add each bus's angle ("va") or magnitude ("vm"), whichever coordinates are in use."""
        if not self.grid.rectangular:
            self.add_linear(rows, 2 * buses + (name == "vm"), weights)
        else:
            both = {"va": 0.0, "vm": 0.0} | {name: weights}
            self.voltage_terms.add(len(buses), row=rows, bus=buses, **both)

    def is_soft(self, name: str) -> bool:
        return QUANTITIES[name].family in self.prices

    def name_rows(
        self, name: str, elements: Elements, rows: np.ndarray, lower: ArrayLike, upper: ArrayLike
    ) -> Group:
        """Record which quantity these rows limit, and give them excess variables if it is soft."""
        group = self.groups[name] = Group(elements, rows, is_row=True)
        if self.is_soft(name):
            gives_way = (elements.contingency != BASE) | (QUANTITIES[name].family not in self.hard_in_base)
            for sign, limit in (1, lower), (-1, upper):
                movable = gives_way & np.isfinite(limit)
                if name == "pg":  # neither a condenser nor a load could be made to generate
                    movable &= (np.abs(upper) > _NO_OUTPUT) | (np.abs(limit) > _NO_OUTPUT)
                limited = np.flatnonzero(movable)
                excess = self._add_excess(group, elements.at(limited), self.prices[QUANTITIES[name].family])
                self.add_linear(rows[limited], excess, sign)
                group.excess.append((limited, excess))
        return group

    def _add_excess(self, group: Group, elements: Elements, price: float) -> np.ndarray:
        """The excess variable of each element."""
        excess = paid = self.add_variables(len(elements.row), 0.0, np.inf, 0.0)
        if self.worst_pays:
            own = elements.in_base.stop
            rows, shared = np.unique(elements.row[own:], return_inverse=True)
            worst = self.add_variables(len(rows), 0.0, np.inf, 0.0, block=self.own_blocks(len(rows)))
            below = self.add_rows(len(shared), -np.inf, 0.0)
            self.add_linear(below, excess[own:], 1.0)
            self.add_linear(below, worst[shared], -1.0)
            group.worst.append((excess[own:], worst[shared]))
            paid = np.append(excess[:own], worst)
        self.penalised.append((paid, price))
        group.paid.append(paid)
        return excess

    def limited_rows(
        self, name: str, elements: Elements, lower: ArrayLike, upper: ArrayLike, block: ArrayLike = LOOSE
    ) -> np.ndarray:
        rows = self.add_rows(len(elements.row), lower, upper, block=block)
        self.name_rows(name, elements, rows, lower, upper)
        return rows

    def limited_variables(
        self, name: str, elements: Elements, lower: ArrayLike, upper: ArrayLike, present: ArrayLike,
        guess: ArrayLike | None = None, block: ArrayLike = LOOSE,
    ) -> np.ndarray:  # fmt: skip
        """Variables whose limits are their own bounds, or rows if those are soft."""
        count = len(elements.row)
        if not self.is_soft(name):
            variables = self.add_variables(count, lower, upper, present, guess, block)
            self.groups[name] = Group(elements, variables, is_row=False)
        else:
            variables = self.add_variables(count, -np.inf, np.inf, present, guess, block)
            self.add_linear(self.limited_rows(name, elements, lower, upper), variables, 1.0)
            self.groups[name].variables = variables
        return variables
