"""From a program's variables and multipliers back to tables in public units."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats
from opfcore.equations.grid import Grid
from opfpy.network.loads import scaled_loads
from opfpy.network.model import LAYOUTS, Network
from opfpy.network.quantities import BASE, QUANTITIES, Reading, per_unit_size
from opfpy.network.topology import ISOLATED, REFERENCE, Elements
from opfpy.problems.branches import angle_limits
from opfpy.problems.generators import capability_slopes
from opfpy.problems.program import Program

_PRICED = 1e-3  # in the scaled objective, where active power is worth about 10


class Solution:
    """A program evaluated afresh at the point that will be returned."""

    def __init__(self, program: Program, x: Floats, multipliers: Floats) -> None:
        n = program.sparsity.n
        self.program, self.multipliers = program, multipliers / abs(program.objective_scale)
        self.values = np.append(x, np.zeros(program.sparsity.m))
        with np.errstate(all="ignore"):  # a failed method may leave anything here
            self.objective = float(
                program.evaluate(self.values[:n], self.values[n:]) / program.objective_scale
            )
            self.flows = program.equations.flows() * program.net.base_mva
            self.va, self.vm = _polar(program, self.values[: 2 * len(program.grid.shunt)])
            self.readings = {name: self._read(name) for name in program.groups if name in QUANTITIES}
        if program.is_dc:  # the magnitudes only carry constants
            del self.readings["vm"]

    def violation(self) -> float:
        """The largest excess over any balance or hard limit, in p.u., those that needed no row included."""
        program, angle = self.program, self.readings.get("angle")
        excess = [program.lower - self.values, self.values - program.upper]
        if angle and "angle" not in program.prices:
            excess += [np.radians(angle.lower - angle.value), np.radians(angle.value - angle.upper)]
        return float(np.max([part.max(initial=0) for part in excess]))

    def binding_states(self) -> list[int]:
        """The contingencies whose load has a price: they hold the base state back, or pay a penalty."""
        program = self.program
        if not program.topology.contingencies:
            return []
        balances = self.multipliers[program.sparsity.n :][: 2 * len(self.vm)] * program.objective_scale
        priced = np.abs(balances).reshape(1 + program.topology.contingencies, -1).max(axis=1) > _PRICED
        for reading in self.readings.values():
            priced[
                reading.contingency[
                    (reading.value > reading.upper + 1e-4) | (reading.value < reading.lower - 1e-4)
                ]
                - BASE
            ] = True
        return np.flatnonzero(priced[1:]).tolist()

    def penalty(self) -> float:
        """What the violations of soft limits add to the objective."""
        return sum(
            self.program.prices[QUANTITIES[name].family] * float(self.values[paid].sum())
            for name, group in self.program.groups.items()
            for paid in group.paid
        )

    def _read(self, name: str) -> Reading:
        program, group = self.program, self.program.groups[name]
        unknowns = program.unknowns(group)
        if name == "angle":
            return self._read_angles(np.divide(self.multipliers[unknowns], group.unit))
        value, lower, upper = self.values[unknowns], program.lower[unknowns], program.upper[unknowns]
        for sign, (limited, excess) in zip((-1, 1), group.excess, strict=False):
            value[limited] += sign * self.values[excess]
        if name.startswith("flow") and not program.is_dc:  # see Grid.limited
            rating = program.grid.rating
            value = np.where(value > 0, value + rating, np.sqrt(np.abs(rating * (rating + 2 * value))))
            upper = rating + upper
        unit = np.multiply(group.unit, per_unit_size(name, program.net.base_mva))
        return Reading(
            *group.elements, value * unit, lower * unit, upper * unit, self.multipliers[unknowns] / unit
        )

    def _read_angles(self, of_rows: Floats) -> Reading:
        """Of every branch, since those whose rating implies the limit have no row."""
        grid, branches, rows = (
            self.program.grid,
            self.program.topology.branches,
            self.program.groups["angle"].elements,
        )
        stride, multiplier = len(self.program.net.branch), np.zeros(len(branches.row))
        keys = [each.contingency * stride + each.row for each in (branches, rows)]
        multiplier[np.searchsorted(keys[0], keys[1])] = np.radians(of_rows)
        lower, upper = np.degrees(angle_limits(self.program.net, branches.row))
        across = np.degrees(self.va[grid.from_bus] - self.va[grid.to_bus])
        return Reading(branches.row, branches.contingency, across, lower, upper, multiplier)

    def network(self, state: int = BASE) -> Network:
        """The network in one state, with the solution written in as MATPOWER does."""
        net, topology = self.program.net, self.program.topology
        columns = _blank_columns(net)

        def put(table: str, column: str, elements: Elements, values: np.ndarray, of: int = state) -> None:
            if column not in columns[table]:
                given = getattr(net, table)
                columns[table][column] = given[column].copy() if column in given else np.zeros(len(given))
            here = elements.in_state(of)
            columns[table][column][elements.row[here]] = values[here]

        for name, reading in self.readings.items():
            quantity, elements = QUANTITIES[name], Elements(reading.row, reading.contingency)
            if quantity.element not in columns:
                continue
            for of in {BASE: 0, state: 0} if quantity.column else ():  # what states share stands in the base
                put(quantity.element, str(quantity.column), elements, reading.value, of)
            for sign, column in zip((-1, 1), quantity.multiplier_columns, strict=True):
                if column:
                    put(quantity.element, column, elements, np.maximum(sign * reading.multiplier, 0))
        buses, prices = topology.buses, self.multipliers[self.program.sparsity.n :] / net.base_mva
        put("bus", "va", buses, np.degrees(self.va))
        put("bus", "vm", buses, self.vm)
        for position, column in enumerate(("lam_p", "lam_q")):
            price = prices[position : 2 * len(self.vm) : 2]
            if state == BASE and topology.contingencies:  # more load must be served in every state
                price = np.bincount(buses.row, price)[buses.row]
            put("bus", column, buses, price)
        if not self.program.is_dc:  # else the set-points stay, for an AC power flow of this dispatch
            put("gen", "vg", topology.gens, self.vm[topology.gen_bus])
            put("dcline", "vf", topology.dclines, self.vm[topology.dcline_from])
            put("dcline", "vt", topology.dclines, self.vm[topology.dcline_to])
        for position, column in enumerate(("pf", "qf", "pt", "qt")):
            put("branch", column, topology.branches, self.flows[:, position])
        self._serve_loads(columns["bus"], state)
        self._mark_service(columns, state)
        _fold_capability_prices(net, columns["gen"])
        tables = {name: getattr(net, name).with_columns(**new) for name, new in columns.items()}
        return replace(
            net,
            **tables,
            **deepcopy({name: getattr(net, name) for name in ("gencost", "dclinecost", "extra")}),
        )

    def _serve_loads(self, bus: dict[str, np.ndarray], state: int) -> None:
        net, served = self.program.net, np.ones(len(self.program.net.bus))
        for name, sign, of in ("growth", 1, BASE), ("shed", -1, BASE), ("dropped", -1, state):
            if group := self.program.groups.get(name):
                here = group.elements.in_state(of)
                served[group.elements.row[here]] += sign * self.values[group.index[here]]
        dead, alive = self.program.topology.dead, np.ones(len(net.bus))
        served[dead] = alive[dead] = 0
        bus |= scaled_loads(net.bus, alive) | {"pd": served * net.bus.pd, "qd": served * net.bus.qd}
        if "shed" in self.program.groups:
            bus["shed"][dead] = net.bus.pd[dead].clip(0)

    def _mark_service(self, columns: dict[str, dict[str, np.ndarray]], state: int) -> None:
        """Make types and statuses say what was solved, so that a power flow on the result agrees with it."""
        net, topology = self.program.net, self.program.topology
        bus, here = columns["bus"], topology.buses.in_state(state)
        bus["type"] = net.bus.type.copy()
        bus["type"][
            topology.buses.row[topology.references[topology.buses.contingency[topology.references] == state]]
        ] = REFERENCE
        bus["type"][topology.dead] = ISOLATED
        links = columns["dcline"]
        links["status"] = np.zeros(len(net.dcline))
        links["status"][topology.dclines.row] = net.dcline.status[topology.dclines.row]
        links["pt"] = np.where(
            links["status"] > 0, links["pf"] * (1 - net.dcline.loss1) - net.dcline.loss0, 0
        )
        if state == BASE:
            return
        for name, elements in ("gen", topology.gens), ("branch", topology.branches):
            lost = np.setdiff1d(elements.row[elements.in_base], elements.row[elements.in_state(state)])
            columns[name]["status"] = getattr(net, name).status.copy()
            columns[name]["status"][lost] = 0
            for column in ("pg", "qg") if name == "gen" else ():
                columns[name][column][lost] = 0
        for column in "gs", "bs":
            bus[column] = bus.get(column, net.bus[column]).copy()
            bus[column][topology.buses.row[here][~topology.has_shunt[here]]] = 0


def _blank_columns(net: Network) -> dict[str, dict[str, np.ndarray]]:
    """Zeros for what a solution writes, and for what an earlier solution left in the network."""
    names = {table: list(layout.results) for table, layout in LAYOUTS.items()}
    names["gen"] += ["pg", "qg"]
    names["dcline"] += ["pf", "qf", "qt"]
    for quantity in QUANTITIES.values():
        if (table := quantity.element) in names:
            written = {quantity.column or "", *quantity.multiplier_columns} - {*LAYOUTS[table].inputs}
            names[table] += [column for column in written if column in getattr(net, table)]
    return {table: {column: np.zeros(len(getattr(net, table))) for column in names[table]} for table in names}


def _fold_capability_prices(net: Network, gen: dict[str, np.ndarray]) -> None:
    """As in MATPOWER, a binding capability curve shows in the multipliers of the P and Q limits."""
    for side, sign in ("max", 1), ("min", -1):
        if (price := gen.get(f"mu_capability_{side}")) is not None:
            rows = np.flatnonzero(price)
            on_p = -sign * price[rows] * capability_slopes(net.gen, rows, side)
            gen[f"mu_q{side}"] += price
            gen["mu_pmax"][rows] += on_p.clip(0)
            gen["mu_pmin"][rows] -= on_p.clip(None, 0)


def _polar(program: Program, voltages: Floats) -> tuple[Floats, Floats]:
    first, second = voltages[::2], voltages[1::2]
    va, vm = (
        (np.arctan2(first, second), np.hypot(first, second)) if program.grid.rectangular else (first, second)
    )
    va = _unwrapped(program.grid, va + np.pi * (vm < 0))
    topology = program.topology
    stated = np.radians(program.net.bus.va[topology.buses.row[topology.references]])
    drift = np.zeros(len(va))
    drift[topology.island[topology.references]] = va[topology.references] - stated
    return va - drift[topology.island], np.abs(vm)


def _unwrapped(grid: Grid, va: Floats) -> Floats:
    """Add whole turns so that the angle across each branch of a spanning tree is nearest its shift."""
    turns = np.rint((va[grid.from_bus] - va[grid.to_bus] - grid.shift) / (2 * np.pi))
    if not turns.any() or not np.isfinite(turns).all():
        return va
    neighbours: list[list[tuple[int, float]]] = [[] for _ in va]
    for first, second, turn in zip(grid.from_bus.tolist(), grid.to_bus.tolist(), turns.tolist(), strict=True):
        neighbours[first].append((second, turn))
        neighbours[second].append((first, -turn))
    added: dict[int, float] = {}
    for root in range(len(va)):
        reached = [] if root in added else [root]
        added.setdefault(root, 0.0)
        for bus in reached:
            for other, turn in neighbours[bus]:
                if other not in added:
                    added[other] = added[bus] + turn
                    reached.append(other)
    return va + 2 * np.pi * np.array([added[bus] for bus in range(len(va))])
