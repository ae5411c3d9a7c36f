"""Generator outputs and their limits, dispatchable loads, reserves and DC lines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfcore.assembly.columns import all_at_least
from opfcore.assembly.elements import even_dispatch, middles, per_unit
from opfcore.kkt.layout import LOOSE
from opfpy.network.loads import active_load
from opfpy.network.model import Network
from opfpy.network.quantities import BASE
from opfpy.network.table import Table
from opfpy.network.topology import Elements, Topology
from opfpy.problems.builder import Builder
from opfpy.problems.options import ProblemOptions

_EXPECTED_LOSSES = 0.02
_ROUNDING = 1e-4  # p.u. by which a file's PG may miss a limit that it is meant to be at
_WIDE = 5.0  # p.u.; a limit beyond this says nothing about where an output will be


class Outputs(NamedTuple):
    """The variables of each generator in each state."""

    pg: np.ndarray
    qg: np.ndarray  # none in the DC model
    dispatch: Floats  # the active outputs to start from
    is_free: np.ndarray  # whether the active output can move


class OutputRanges(NamedTuple):
    """Of each generator in each state, in p.u. `pg` and `qg` are as in the case."""

    pmin: Floats
    pmax: Floats
    pg: Floats
    qmin: Floats
    qmax: Floats
    qg: Floats

    def reactive_middles(self) -> Floats:
        return middles(self.qmin, self.qmax, _WIDE)


def output_ranges(net: Network, topology: Topology, options: ProblemOptions) -> OutputRanges:
    gen, rows = net.gen, topology.gens.row
    active = options.within_move(net, "pg", gen.pg, gen.pmin, gen.pmax)
    reactive = options.within_move(net, "qg", gen.qg, gen.qmin, gen.qmax)
    ranges = per_unit(rows, net.base_mva, *active, gen.pg, *reactive, gen.qg)
    if not options.redispatch:
        is_slack = topology.is_slack[topology.gen_bus]
        ranges[:2] = np.where(is_slack, ranges[:2], held_outputs(net, rows) / net.base_mva)
    return OutputRanges(*ranges)


def add_generators(parts: Builder, options: ProblemOptions) -> Outputs:
    topology = parts.topology
    pmin, pmax, present, qmin, qmax, qg = ranges = output_ranges(parts.net, topology, options)
    dispatch, balance = first_dispatch(parts.net, topology, pmin, pmax, parts.is_dc), 2 * topology.gen_bus
    pg = _add_active_outputs(parts, options, pmin, pmax, present, dispatch)
    parts.add_linear(balance, pg, -1.0)
    if parts.is_dc:
        return Outputs(pg, pg[:0], dispatch, pmin < pmax)
    qg = parts.limited_variables("qg", topology.gens, qmin, qmax, qg, ranges.reactive_middles())
    parts.add_linear(balance + 1, qg, -1.0)
    outputs = Outputs(pg, qg, dispatch, pmin < pmax)
    if has_negative_outputs(parts.net.gen):
        _hold_power_factors(parts, outputs)
    if has_capability_curves(parts.net.gen):
        _add_capability_curves(parts, outputs)
    return outputs


def held_outputs(net: Network, rows: np.ndarray) -> Floats:
    """PG in MW, moved onto a limit that it misses only by rounding."""
    pg = net.gen.pg[rows]
    within = pg.clip(net.gen.pmin[rows], net.gen.pmax[rows])
    return np.where(np.abs(pg - within) <= _ROUNDING * net.base_mva, within, pg)


def first_dispatch(net: Network, topology: Topology, lower: Floats, upper: Floats, is_dc: bool) -> Floats:
    """Every generator of an island at the same share of its range, so that they cover the load."""
    load = active_load(net.bus)[topology.buses.row] / net.base_mva
    reach = _WIDE + np.add.reduce(np.abs(load[topology.buses.in_base]))
    surplus = 1 if is_dc else 1 + _EXPECTED_LOSSES
    return even_dispatch(load, topology.island, topology.gen_bus, lower, upper, reach, surplus)


def _add_active_outputs(
    parts: Builder, options: ProblemOptions, lower: Floats, upper: Floats, present: Floats, guess: Floats
) -> np.ndarray:
    """An output that may not move after an outage is one variable for all states; else a row ties it."""
    topology, gens = parts.topology, parts.topology.gens
    if not topology.contingencies:
        return parts.limited_variables("pg", gens, lower, upper, present, guess)
    twin, reach = gens.base_twin(), options.corrective_mw(parts.net)[gens.row] / parts.net.base_mva
    movable = (lower < upper) | parts.is_soft("pg")
    tied = (gens.contingency != BASE) & ~topology.is_slack[topology.gen_bus] & movable & (reach < np.inf)
    own, ramped = ~(tied & (reach == 0)), np.flatnonzero(tied & (reach > 0))
    block, hubs = np.full(len(twin), LOOSE), np.unique(twin[tied])
    block[hubs] = parts.own_blocks(len(hubs))
    pg = np.empty(len(twin), dtype=int)
    pg[own] = parts.limited_variables(
        "pg", gens.at(own), lower[own], upper[own], present[own], guess[own], block[own]
    )
    pg[~own] = pg[twin[~own]]
    tie_outputs(parts, "ramp", pg, ramped, twin[ramped], reach[ramped])
    return pg


def tie_outputs(
    parts: Builder, name: str, pg: np.ndarray, gens: np.ndarray, twins: np.ndarray, reach: Floats
) -> None:
    """Keep these generators within `reach` p.u. of their twins in another state or period."""
    rows = parts.limited_rows(name, parts.topology.gens.at(gens), -reach, reach)
    parts.add_linear(rows, pg[gens], 1.0)
    parts.add_linear(rows, pg[twins], -1.0)


def held_power_factors(gen: Table) -> Floats:
    """Q / P of each dispatchable load that keeps its power factor, NaN for other generators."""
    is_load = (gen.pmin < 0) & (gen.pmax == 0) & ((gen.qmin == 0) != (gen.qmax == 0))
    with np.errstate(all="ignore"):
        ratio = (gen.qmin + gen.qmax) / gen.pmin
    return np.where(is_load & np.isfinite(ratio), ratio, np.nan)


def has_negative_outputs(gen: Table) -> bool:
    return not all_at_least(vars(gen), ["pmin"], 0.0)


def has_capability_curves(gen: Table) -> bool:
    return bool(np.count_nonzero(gen.pc1 != gen.pc2))


def _hold_power_factors(parts: Builder, outputs: Outputs) -> None:
    ratio = held_power_factors(parts.net.gen)[parts.topology.gens.row]
    loads = np.flatnonzero(~np.isnan(ratio))
    if len(loads):
        rows = parts.add_rows(len(loads), 0.0, 0.0)
        parts.add_linear(rows, outputs.qg[loads], 1.0)
        parts.add_linear(rows, outputs.pg[loads], -ratio[loads])


def capability_slopes(gen: Table, rows: np.ndarray, side: str) -> Floats:
    return (gen[f"qc2{side}"][rows] - gen[f"qc1{side}"][rows]) / (gen.pc2[rows] - gen.pc1[rows])


def _add_capability_curves(parts: Builder, outputs: Outputs) -> None:
    """Q - slope * P stays on one side of each line through (PC1, QC1) and (PC2, QC2)."""
    gen, gens, base_mva = parts.net.gen, parts.topology.gens, parts.net.base_mva
    curved = np.flatnonzero((gen.pc1 != gen.pc2)[gens.row])
    if not len(curved):
        return
    for name, side, sign in ("capability_upper", "max", 1), ("capability_lower", "min", -1):
        rows = gens.row[curved]
        slope = capability_slopes(gen, rows, side)
        level = gen[f"qc1{side}"][rows] - slope * gen.pc1[rows]
        ends = np.clip([gen.pmin[rows], gen.pmax[rows]], -1e12, 1e12)
        cuts = (sign * (level + slope * ends) < sign * gen[f"q{side}"][rows]).any(axis=0)
        limits = (-np.inf, level[cuts] / base_mva) if sign > 0 else (level[cuts] / base_mva, np.inf)
        added = parts.limited_rows(name, gens.at(curved[cuts]), *limits)
        parts.add_linear(added, outputs.qg[curved[cuts]], 1.0)
        parts.add_linear(added, outputs.pg[curved[cuts]], -slope[cuts])


def add_reserves(parts: Builder, outputs: Outputs) -> tuple[np.ndarray, Floats]:
    """Zonal reserves of the base state. Returns their variables and their prices per p.u."""
    net, table, gens = parts.net, parts.net.extra["reserves"], parts.topology.gens
    gen, base_mva, zones = net.gen, net.base_mva, table["zones"] != 0
    eligible = zones.any(axis=0)

    def per_generator(name: str, default: float) -> Floats:
        given, values = table.get(name, np.zeros(0)), np.full(len(gen), default)
        if len(given):
            values[slice(None) if len(given) == len(gen) else eligible] = given
        return values

    holders = np.flatnonzero(eligible[gens.row[gens.in_base]])
    elements, rows = gens.at(holders), gens.row[holders]
    most = np.minimum(per_generator("qty", np.inf), np.where(gen.ramp_10 > 0, gen.ramp_10, np.inf))[rows]
    reserve = parts.limited_variables("reserve", elements, 0.0, most / base_mva, 0.0)
    headroom = parts.limited_rows("headroom", elements, -np.inf, gen.pmax[rows] / base_mva)
    parts.add_linear(headroom, outputs.pg[holders], 1.0)
    parts.add_linear(headroom, reserve, 1.0)
    each_zone = Elements(np.arange(len(zones)), np.full(len(zones), BASE))
    totals = parts.limited_rows(
        "reserve_zone", each_zone, table["req"] / base_mva, np.inf, parts.own_blocks(len(zones))
    )
    zone, member = np.nonzero(zones[:, rows])
    parts.add_linear(totals[zone], reserve[member], 1.0)
    return reserve, per_generator("cost", 0.0)[rows] * base_mva


def add_dclines(parts: Builder) -> np.ndarray:
    """Returns the variables of PF, which all states share."""
    topology, dcline, base_mva = parts.topology, parts.net.dcline, parts.net.base_mva
    links = topology.dclines

    def variables(
        name: str, lower: str, upper: str, elements: Elements, block: np.ndarray | int
    ) -> np.ndarray:
        low, high, present = (dcline[column][elements.row] / base_mva for column in (lower, upper, name))
        return parts.limited_variables(f"dcline_{name}", elements, low, high, present, block=block)

    pf = variables("pf", "pmin", "pmax", links.at(links.in_base), parts.common_blocks(links.in_base.stop))
    parts.add_linear(2 * topology.dcline_from, pf[links.base_twin()], 1.0)
    parts.add_linear(2 * topology.dcline_to, pf[links.base_twin()], dcline.loss1[links.row] - 1)
    standing_loss = dcline.loss0[links.row] / base_mva
    parts.add_linear(2 * topology.dcline_to, parts.add_variables(len(links.row), *[standing_loss] * 3), 1.0)
    if parts.is_dc:
        return pf
    parts.add_linear(2 * topology.dcline_from + 1, variables("qf", "qminf", "qmaxf", links, LOOSE), -1.0)
    parts.add_linear(2 * topology.dcline_to + 1, variables("qt", "qmint", "qmaxt", links, LOOSE), -1.0)
    return pf
