"""A solution written into the tables of its network, as MATPOWER does. Each is made when it is asked for."""

from __future__ import annotations

from copy import deepcopy

import numpy as np

from opfcore.assembly.elements import write_prices
from opfpy.network.loads import scaled_loads
from opfpy.network.model import LAYOUTS, Network
from opfpy.network.quantities import BASE, QUANTITIES
from opfpy.network.snapshot import with_fields
from opfpy.network.table import Table, table_of
from opfpy.network.topology import ISOLATED, REFERENCE, Elements
from opfpy.problems.generators import capability_slopes
from opfpy.problems.solution import Solution

_FOUND = {
    "bus": (),
    "gen": ("pg", "qg"),
    "branch": (),
    "dcline": ("pf", "qf", "qt"),
}  # inputs, but solved for
# By table: the columns that a solution with other options may have left in it.
_STALE = {
    key: {
        column
        for quantity in QUANTITIES.values()
        if quantity.element == key
        for column in (quantity.column, *quantity.multiplier_columns)
        if column and column not in layout.inputs
    }
    for key, layout in LAYOUTS.items()
}


class SolvedTables:
    """Of one state. They share no array with the solution or its network."""

    def __init__(self, solution: Solution, state: int = BASE) -> None:
        self._solution, self._state = solution, state
        self._made: dict[str, Table] = {}

    def network(self) -> Network:
        net = self._solution.net
        others = deepcopy({name: getattr(net, name) for name in ("gencost", "dclinecost", "extra")})
        return with_fields(net, {key: self.table(key) for key in LAYOUTS} | others)

    def table(self, key: str) -> Table:
        if key not in self._made:
            columns = _Columns(self._solution, key, self._state)
            with np.errstate(all="ignore"):  # a failed method may leave anything here
                _FINISH[key](columns, self._solution, self._state)
            self._made.setdefault(key, table_of(columns.held))  # of two threads, the first wins
        return self._made[key]


class _Columns:
    """A copy of one table, with the values and the prices of all that has limits."""

    def __init__(self, solution: Solution, key: str, state: int) -> None:
        given = getattr(solution.net, key)
        self.state, self.rows = state, len(given)
        self.held: dict[str, np.ndarray] = {name: column.copy() for name, column in vars(given).items()}
        for name in _STALE[key] & self.held.keys():
            self.held[name] = np.zeros(self.rows)
        for name in LAYOUTS[key].results + _FOUND[key]:
            self.held[name] = np.zeros(self.rows)
        for name in solution.quantities:
            if (quantity := QUANTITIES[name]).element != key:
                continue
            reading = solution.reading(name)
            elements = Elements(reading.row, reading.contingency)
            if quantity.column and state != BASE:  # what states share stands in the base
                self.put(quantity.column, elements, reading.value, BASE)
            if quantity.column:
                self.put(quantity.column, elements, reading.value)
            here = elements.in_state(state)
            for sign, column in zip((-1, 1), quantity.multiplier_columns, strict=True):
                if column:
                    write_prices(reading.row[here], reading.multiplier[here], sign, self._column(column))

    def _column(self, name: str) -> np.ndarray:
        if name not in self.held:
            self.held[name] = np.zeros(self.rows)
        return self.held[name]

    def put(self, name: str, elements: Elements, values: np.ndarray, state: int | None = None) -> None:
        here = elements.in_state(self.state if state is None else state)
        self._column(name)[elements.row[here]] = values[here]

    def take_out(self, elements: Elements, *names: str) -> None:
        """Zero these columns for the elements that the state has lost."""
        if self.state != BASE:
            lost = np.setdiff1d(elements.row[elements.in_base], elements.row[elements.in_state(self.state)])
            for name in names:
                self.held[name][lost] = 0


# Types and statuses are made to say what was solved, so that a power flow on the result agrees with it.


def _finish_buses(columns: _Columns, solution: Solution, state: int) -> None:
    topology, bus, buses = solution.topology, columns.held, solution.topology.buses
    columns.put("va", buses, np.degrees(solution.va))
    columns.put("vm", buses, solution.vm)
    prices = solution.multipliers[solution.n :][: 2 * len(buses.row)] / solution.net.base_mva
    for name, price in ("lam_p", prices[::2]), ("lam_q", prices[1::2]):
        if state == BASE and topology.contingencies:  # more load must be served in every state
            price = np.bincount(buses.row, price)[buses.row]
        columns.put(name, buses, price)
    _serve_loads(bus, solution, state)
    references = topology.references[buses.contingency[topology.references] == state]
    bus["type"][buses.row[references]] = REFERENCE
    bus["type"][topology.dead] = ISOLATED
    if state != BASE:
        here = buses.in_state(state)
        without_shunt = buses.row[here][~topology.has_shunt[here]]
        bus["gs"][without_shunt] = bus["bs"][without_shunt] = 0


def _serve_loads(bus: dict[str, np.ndarray], solution: Solution, state: int) -> None:
    given, dead = solution.net.bus, solution.topology.dead
    served, alive = np.ones((2, len(given)))
    for name, sign, of in ("growth", 1, BASE), ("shed", -1, BASE), ("dropped", -1, state):
        if group := solution.groups.get(name):
            here = group.elements.in_state(of)
            served[group.elements.row[here]] += sign * solution.values[group.index[here]]
    served[dead] = alive[dead] = 0
    bus |= scaled_loads(given, alive) | {"pd": served * given.pd, "qd": served * given.qd}
    if "shed" in solution.groups:
        bus["shed"][dead] = given.pd[dead].clip(0)


def _finish_generators(columns: _Columns, solution: Solution, state: int) -> None:
    topology, gen = solution.topology, columns.held
    if not solution.is_dc:  # else the set-points stay, for an AC power flow of this dispatch
        columns.put("vg", topology.gens, solution.vm[topology.gen_bus])
    columns.take_out(topology.gens, "status", "pg", "qg")
    # As in MATPOWER, a binding capability curve shows in the multipliers of the P and Q limits.
    for side, sign in ("max", 1), ("min", -1):
        if (price := gen.get(f"mu_capability_{side}")) is not None:
            rows = np.flatnonzero(price)
            on_p = -sign * price[rows] * capability_slopes(solution.net.gen, rows, side)
            gen[f"mu_q{side}"] += price
            gen["mu_pmax"][rows] += on_p.clip(0)
            gen["mu_pmin"][rows] -= on_p.clip(None, 0)


def _finish_branches(columns: _Columns, solution: Solution, state: int) -> None:
    branches = solution.topology.branches
    for name, flow in zip(("pf", "qf", "pt", "qt"), solution.flows.T, strict=True):
        columns.put(name, branches, flow)
    columns.take_out(branches, "status")


def _finish_dclines(columns: _Columns, solution: Solution, state: int) -> None:
    if not columns.rows:
        return
    topology, links, given = solution.topology, columns.held, solution.net.dcline
    if not solution.is_dc:
        columns.put("vf", topology.dclines, solution.vm[topology.dcline_from])
        columns.put("vt", topology.dclines, solution.vm[topology.dcline_to])
    links["status"] = np.zeros(columns.rows)
    links["status"][topology.dclines.row] = given.status[topology.dclines.row]
    links["pt"] = np.where(links["status"] > 0, links["pf"] * (1 - given.loss1) - given.loss0, 0.0)


_FINISH = {
    "bus": _finish_buses,
    "gen": _finish_generators,
    "branch": _finish_branches,
    "dcline": _finish_dclines,
}
