"""A pandapower net as a network, and a solution back in the net.

The grid is that of pandapower's power flow. Generators, limits and costs come from the net's own tables.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.network.model import FLOW_LIMIT_FIELD, LAYOUTS, Network
from opfpy.network.table import Table
from opfpy.network.unread import INEXACT_FIELDS, UNMODELLED_FIELD
from opfpy.sources.pandapower import controls, generators, ratings
from opfpy.sources.pandapower.costs import Costs, generator_costs
from opfpy.sources.pandapower.dclines import Links
from opfpy.sources.pandapower.grid import (
    branch_ends,
    branch_names,
    is_energised,
    loop_power,
    number_buses,
    turn_around,
)
from opfpy.sources.pandapower.private import GRID_OPTIONS, PowerFlowGrid
from opfpy.sources.pandapower.storage import energy_columns
from opfpy.sources.pandapower.tables import FLEXIBLE, completed, flags, listed, numbers
from opfpy.sources.pandapower.unmodelled import unread
from opfpy.sources.pandapower.zip_loads import ZipLoads

# Between these mean powers of an element, in p.u., the solvers' tolerances and starting values fit.
_WELL_SCALED = (1e-3, 10.0)


class Conversion:
    """A net's `network`, whose column `element` names each row as the net does. The net is not changed.

    `options` are `runpp`'s, and overrule the net's `user_pf_options`. `room` widens the limits of generators.
    `zip_loads` is the default of the option `voltage_depend_loads`.
    """

    def __init__(
        self, net: Any, room: float = 0.0, from_results: bool = False, zip_loads: bool = True, **options: Any
    ) -> None:
        options = (net.get("user_pf_options") or {}) | options
        self._options = {name: options.get(name, default) for name, default in GRID_OPTIONS.items()}
        self._net = net = completed(net)
        _require_slack(net)
        net["sn_mva"] = _base_mva(net)
        from_results = from_results and "res_bus" in net and net.res_bus.index.equals(net.bus.index)
        self._grid = grid = PowerFlowGrid(net, self._options, from_results)
        # Results are NaN where a bus was not supplied.
        grid.bus["vm"], grid.bus["va"] = np.nan_to_num(grid.bus["vm"], nan=1), np.nan_to_num(grid.bus["va"])
        self._unmodelled = list(unread(net, not zip_loads and "voltage_depend_loads" not in options))
        has_zip_loads = options.get("voltage_depend_loads", zip_loads)
        self._zip_loads = ZipLoads(net, grid, self._unmodelled) if has_zip_loads else None
        self._inexact: dict[str, dict[str, list[str]]] = {key: defaultdict(list) for key in INEXACT_FIELDS}

        costs = Costs(net, self._unmodelled)
        self._gen = gen = generators.generators(net, grid, room, self._unmodelled)
        self._links = Links(net, grid, self._unmodelled)
        if not from_results:
            self._links.hold_voltages(grid.bus)
        generators.set_voltages(net, grid, gen, room, self._unmodelled, keep_start=from_results)
        with_angles = bool(self._options["calculate_voltage_angles"])
        generators.set_references(grid, gen, with_angles, keep_start=from_results)
        names = branch_names(net, grid)
        self._bus_rows, identities = number_buses(net, grid, names)
        branch = self._branches(names)
        self._controls += controls.shunt_banks(net, grid, self._inexact["bus"])
        bus = grid.bus | controls.range_columns(self._controls, "bs", len(grid.bus["bs"]))
        bus = {name: column[self._bus_rows] for name, column in bus.items()} | identities
        self._bus_position = np.full(len(grid.bus["bs"]), -1)
        self._bus_position[self._bus_rows] = np.arange(len(self._bus_rows))

        def table(key: str, columns: dict[str, Any]) -> Table:
            rows = {name: columns[name].astype(np.int64) for name in LAYOUTS[key].integers}
            return Table(columns | {name: bus["id"][self._bus_position[at]] for name, at in rows.items()})

        energies = energy_columns(net, gen["kind"], gen["position"])
        self.network = Network(
            name=str(net.name or "net"),
            base_mva=float(net.sn_mva),
            bus=Table(bus | {"type": bus["type"].astype(np.int64)}),
            gen=table("gen", {name: gen[name] for name in (*LAYOUTS["gen"].inputs, "element")} | energies),
            branch=table("branch", branch),
            dcline=table("dcline", self._links.columns),
            gencost=generator_costs(costs, gen["element"], [generators.SIGNS[kind] for kind in gen["kind"]]),
            dclinecost=self._links.costs(costs),
            extra=self._extra(),
        )

    def _branches(self, names: np.ndarray) -> dict[str, Any]:
        net, grid = self._net, self._grid
        self._controls, self._turned = controls.tap_changers(
            net, grid, self._options, self._inexact["branch"]
        )
        branch: dict[str, Any] = {name: column.copy() for name, column in grid.branch.items()}
        ends = ratings.end_ratings(net, grid, self._unmodelled)
        self._loops_to_shunts(branch, ends, names)
        turn_around(branch, self._turned)
        ends[:, self._turned] = ends[::-1, self._turned]
        for kind, rows in grid.branch_rows.items():
            if not kind.startswith("trafo"):
                branch["tap"][rows] = 0  # else `taps=(0.9, 1.1)` would take them for transformers
        for name in LAYOUTS["branch"].vectors:
            if name in branch and not branch[name].any():
                del branch[name]
        for quantity in "tap", "shift":
            branch |= controls.range_columns(self._controls, quantity, len(names))
        return branch | ratings.rating_columns(ends) | {"element": names}

    def _loops_to_shunts(self, branch: dict[str, Any], rated: np.ndarray, names: np.ndarray) -> None:
        """A branch whose ends a closed switch has fused acts as a shunt."""
        bus, (at, to) = self._grid.bus, branch_ends(self._grid)
        self._loops = loops = np.flatnonzero((at == to) & is_energised(self._grid))
        self._loop_power = loop_power(branch, loops) * self._net.sn_mva
        np.add.at(bus["gs"], at[loops], self._loop_power.sum(axis=0).real)
        np.add.at(bus["bs"], at[loops], -self._loop_power.sum(axis=0).imag)
        branch["status"][at == to] = 0
        if (
            at_risk := (np.abs(self._loop_power) * bus["vmax"][at[loops]] > rated[:, loops]).any(axis=0)
        ).any():
            self._unmodelled.append(f"the rating of {listed(names[loops[at_risk]])}, whose ends are fused")

    def _extra(self) -> dict[str, Any]:
        texts = {UNMODELLED_FIELD: self._unmodelled}
        for key, field in INEXACT_FIELDS.items():
            texts[field] = [f"{listed(names)}: {how}" for how, names in self._inexact[key].items()]
        return {FLOW_LIMIT_FIELD: "I"} | {field: each for field, each in texts.items() if each}

    def positions(self, solved: Network, freed: Collection[str], whole: Collection[str]) -> dict[Any, float]:
        """The cells, as (table, index, column), that give the solved values of the `freed` quantities."""
        cells: dict[Any, float] = {}
        for control in self._controls:
            name, row = control.quantity, control.row
            if name in freed:
                key, row = ("bus", self._bus_position[row]) if name == "bs" else ("branch", row)
                cells.update(control.settings(getattr(solved, key)[name][row], name in whole))
        return cells

    def write_results(self, net: Any, solved: Network, cost: float, ac: bool = True) -> None:
        """Fill the result tables of `net`, which was converted, from the solved network."""
        grid, gen = self._grid, self._gen
        vm, va, lam_p, lam_q = at_buses = np.zeros((4, len(grid.bus["vm"])))
        at_buses[:, self._bus_rows] = [solved.bus[name] for name in ("vm", "va", "lam_p", "lam_q")]
        branch = solved.branch
        flows = np.array([branch.pf + 1j * branch.qf, branch.pt + 1j * branch.qt])
        flows[:, self._turned] = flows[::-1, self._turned]
        flows[:, self._loops] = self._loop_power * vm[branch_ends(grid)[0, self._loops]] ** 2
        powers = {}
        for kind in set(gen["kind"]) - {"xward"}:
            rows, powers[kind] = gen["kind"] == kind, np.full((len(net[kind]), 2), np.nan)
            injected = np.column_stack([solved.gen.pg[rows], solved.gen.qg[rows]])
            powers[kind][gen["position"][rows]] = generators.SIGNS[kind] * injected
        if self._zip_loads:
            self._zip_loads.write_drawn(vm, powers)
        tables = grid.results(vm, va, np.ascontiguousarray(flows.T).view(float), powers, ac)
        at = grid.row_of_bus[net.bus.index.to_numpy(np.int64)]
        prices = np.where(self._net.bus.in_service, [lam_p[at], lam_q[at]], np.nan)
        if not ac:  # as after pandapower's DC OPF; its DC power flow has none
            tables["bus"] = tables["bus"].assign(vm_pu=tables["bus"].va_degree * 0 + 1)
        tables["bus"] = tables["bus"].assign(lam_p=prices[0], lam_q=prices[1])
        net.update({f"res_{kind}": table for kind, table in tables.items()})
        if len(net.dcline):
            self._links.write_results(net, solved.dcline)
        net.update(res_cost=cost, OPF_converged=True, converged=False)


def _base_mva(net: Any) -> float:
    """The net's `sn_mva`, unless its powers are of another size: pandapower leaves it at 1 for any grid."""
    stated = float(net.sn_mva)
    if not 0 < stated < np.inf:
        raise CaseError(f"the net's sn_mva must be a positive number, not {stated}")
    tables = [net[kind] for kind in ("gen", *FLEXIBLE)]
    powers = np.abs(np.concatenate([numbers(table, "p_mw")[flags(table, "in_service")] for table in tables]))
    typical = powers[powers > 0].mean() if powers.any() else stated
    lowest, highest = _WELL_SCALED
    return stated if lowest <= typical / stated <= highest else 10.0 ** round(np.log10(typical))


def _require_slack(net: Any) -> None:
    live = net.bus.index[flags(net.bus, "in_service")]
    for table, is_slack in (net.ext_grid, True), (net.gen, flags(net.gen, "slack")):
        if (is_slack & flags(table, "in_service") & np.isin(table.bus, live)).any():
            return
    raise CaseError("the net has no ext_grid in service, and no gen with slack=True")
