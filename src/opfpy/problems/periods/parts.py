"""Ramp limits and storage units. Both act on the base state; a unit keeps its output after an outage."""

from __future__ import annotations

import numpy as np

from opfpy.network.model import bus_rows
from opfpy.network.periods import Periods
from opfpy.network.quantities import BASE
from opfpy.network.topology import Elements
from opfpy.problems.builder import Builder, Group
from opfpy.problems.generators import Outputs, tie_outputs


def add_ramps(parts: Builder, net: Periods, outputs: Outputs) -> None:
    """A generator starts and stops freely: only two periods in which it runs are tied."""
    if not net.is_coupled:
        return
    gen, gens, each = net.gen, parts.topology.gens, len(net.gen) // net.count
    position = np.full(len(gen), -1)
    position[gens.row[gens.in_base]] = np.arange(gens.in_base.stop)
    later = each + np.flatnonzero((position[each:] >= 0) & (position[:-each] >= 0))
    earlier = later - each
    widest = np.maximum(gen.pmax[later] - gen.pmin[earlier], gen.pmax[earlier] - gen.pmin[later])
    tied = later[widest > net.ramp[later]]
    tie_outputs(
        parts, "ramping", outputs.pg, position[tied], position[tied - each], net.ramp[tied] / net.base_mva
    )


def add_storage(parts: Builder, net: Periods) -> None:
    units, base_mva, buses = net.storage, net.base_mva, parts.topology.buses
    count, each = len(units), len(units) // net.count
    if not count:
        return
    elements = Elements(np.arange(count), np.full(count, BASE))
    charge, discharge = (
        parts.limited_variables(name, elements, 0.0, units[f"{name}_max"] / base_mva, 0.0)
        for name in ("charge", "discharge")
    )
    initial = units.initial / base_mva
    energy = parts.limited_variables(
        "energy", elements, units.energy_min / base_mva, units.energy_max / base_mva, initial
    )
    before = np.where(elements.row < each, initial, 0)
    kept = parts.add_rows(count, before, before)
    parts.add_linear(kept, energy, 1.0)
    parts.add_linear(kept[each:], energy[:-each], -1.0)
    parts.add_linear(kept, charge, -net.hours * units.charge_efficiency)
    parts.add_linear(kept, discharge, net.hours / units.discharge_efficiency)
    parts.groups["energy_balance"] = Group(elements, kept, is_row=True)

    in_base, states = buses.in_base.stop, 1 + parts.topology.contingencies
    position = np.empty(len(net.bus), dtype=int)
    position[buses.row[:in_base]] = np.arange(in_base)
    at = (position[bus_rows(net, units.bus)] + in_base * np.arange(states)[:, None]).ravel()
    parts.add_linear(2 * at, np.tile(charge, states), 1.0)
    parts.add_linear(2 * at, np.tile(discharge, states), -1.0)
    if not parts.is_dc:
        q = parts.limited_variables("storage_q", elements, units.qmin / base_mva, units.qmax / base_mva, 0.0)
        parts.add_linear(2 * at + 1, np.tile(q, states), -1.0)
