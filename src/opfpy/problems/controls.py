"""Taps, phase shifters, shunts and generator voltages as controls."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, as_indices
from opfcore.equations.grid import NONE
from opfcore.kkt.layout import LOOSE
from opfpy.network.model import Network
from opfpy.network.quantities import BASE, per_unit_size
from opfpy.network.topology import Elements, Topology
from opfpy.problems.builder import Builder, Group
from opfpy.problems.options import ProblemOptions
from opfpy.problems.ranges import control_range

# A voltage can be worth thousands of times as much as power. At weight 1, PIVOT_FLOOR would let the
# multiplier of its row get there only over many iterations.
_HOLD_WEIGHT = 10.0


def _add_control(parts: Builder, options: ProblemOptions, name: str, elements: Elements) -> np.ndarray:
    """The variable of each element, or NONE."""
    lower, upper, present = control_range(parts.net, options, name)
    lower, upper = options.within_move(parts.net, name, present, lower, upper)
    size, reach = per_unit_size(name, parts.net.base_mva), options.corrective_move(parts.net, name)
    in_base, is_free = elements.contingency == BASE, ~np.isnan(lower[elements.row])
    # One that may move after an outage has a variable in each state, tied to that of the base by a row.
    own = np.flatnonzero(is_free & (in_base | (reach[elements.row] > 0)))
    free, moved = elements.at(own), own[~in_base[own]]
    low, high, now = np.array([lower, upper, present])[:, free.row] / size
    if steering := options._steering.get(name):
        held = np.isinf(steering.stiffness)  # by equal limits, which keeps the structure of the KKT system
        at = np.searchsorted(free.row[free.in_base], steering.row[held])
        low[at] = high[at] = steering.target[held] / size
    block = np.full(len(own), LOOSE)
    block[free.in_base] = parts.common_blocks(free.in_base.stop)
    variable = np.full(len(elements.row), NONE)
    variable[own] = parts.limited_variables(name, free, low, high, now, block=block)
    of_base = variable[elements.base_twin()]
    limit = reach[elements.row[moved]] / size
    rows = parts.add_rows(len(moved), -limit, limit)
    parts.add_linear(rows, variable[moved], 1.0)
    parts.add_linear(rows, of_base[moved], -1.0)
    return np.where(variable == NONE, of_base, variable)


def add_controls(parts: Builder, options: ProblemOptions) -> None:
    grid, topology = parts.grid, parts.topology
    if options.taps or options.shifters:
        ratio, shift = (
            _add_control(parts, options, name, topology.branches) if given else np.full(len(grid.ratio), NONE)
            for name, given in (("tap", options.taps), ("shift", options.shifters))
        )
        grid.controlled = as_indices(np.flatnonzero((ratio != NONE) | (shift != NONE)))
        grid.shift_variable = as_indices(shift[grid.controlled])
        _add_inner_voltages(parts, ratio[grid.controlled])
    if options.shunts:
        variable = _add_control(parts, options, "bs", topology.buses)
        grid.switched_bus = as_indices(np.flatnonzero((variable != NONE) & topology.has_shunt))
        grid.switched_variable = as_indices(variable[grid.switched_bus])
        # The variable stands in for `bs`; a constant-impedance load stays.
        grid.shunt[grid.switched_bus, 1] += (
            parts.net.bus.bs[topology.buses.row[grid.switched_bus]] / parts.net.base_mva
        )


def add_springs(parts: Builder, options: ProblemOptions) -> None:
    """Draw steered controls to their targets. Needs the objective's scale."""
    for name, (rows, target, stiffness) in options._steering.items():
        group, size = parts.groups[name], per_unit_size(name, parts.net.base_mva)
        in_base = group.elements.row[group.elements.in_base]
        coefficients, at = np.zeros((len(in_base), 3)), np.searchsorted(in_base, rows)
        weight = np.where(np.isinf(stiffness), 0, stiffness) / parts.objective_scale
        coefficients[at] = np.column_stack(
            [weight * size**2, -2 * weight * size * target, weight * target**2]
        )
        parts.add_polynomials(group.index[: len(in_base)], coefficients)


def _add_inner_voltages(parts: Builder, ratio: np.ndarray) -> None:
    """Let the flows see u = V / ratio as a variable of its own, tied to the ratio by the row V / u = ratio.

    The problem is nearly flat along V / ratio = constant and steep across it. In the ratio that valley is
    curved, and long steps leave it; in u it is straight.
    """
    grid, net, topology, free = parts.grid, parts.net, parts.topology, np.flatnonzero(ratio != NONE)
    branches = grid.controlled[free]
    vm = net.bus.vm[topology.buses.row[grid.from_bus[branches]]]
    inner = parts.add_variables(len(free), -np.inf, np.inf, np.where(vm > 0, vm, 1) / grid.ratio[branches])
    rows = parts.add_rows(len(free), 0.0, 0.0)
    parts.add_linear(rows, ratio[free], -1.0)
    grid.inner_variable, grid.ratio_row = np.full((2, len(ratio)), NONE, dtype=np.int32)
    grid.inner_variable[free], grid.ratio_row[free] = inner, rows
    parts.groups["ratio_tie"] = Group(topology.branches.at(branches), rows, is_row=True)


def ratio_variables(groups: dict[str, Group]) -> np.ndarray:
    """The variable of each free tap in each state, in the order of the branches."""
    taps, ties = groups["tap"].elements, groups["ratio_tie"].elements
    at = np.searchsorted(taps.row[taps.in_base], ties.row)
    moves = np.isin(ties.row, taps.row[taps.in_base.stop :]) & (ties.contingency != BASE)
    at[moves] = np.arange(taps.in_base.stop, len(taps.row))
    return groups["tap"].index[at]


def voltage_limits(net: Network, topology: Topology, options: ProblemOptions) -> tuple[Floats, Floats]:
    """Of each bus in each state. Generator voltages may be held at, or near, their set-points."""
    rows = topology.buses.row
    lower, upper = net.bus.vmin[rows], net.bus.vmax[rows]
    if "vg" in options.max_move:
        at, gens = topology.gen_bus, topology.gens.row
        low, high = np.full(len(net.gen), -np.inf), np.full(len(net.gen), np.inf)
        low[gens], high[gens] = lower[at], upper[at]
        low, high = options.within_move(net, "vg", net.gen.vg, low, high)
        lower[at], upper[at] = low[gens], high[gens]  # of several generators on a bus, the last counts
    if options.contingency_voltage:  # a limit that a set-point has narrowed stays, as far as it can
        for limits, column, given in zip(
            (lower, upper), ("vmin", "vmax"), options.contingency_voltage, strict=True
        ):
            after = np.where(
                limits == net.bus[column][rows], given, limits.clip(*options.contingency_voltage)
            )
            limits[topology.buses.in_base.stop :] = after[topology.buses.in_base.stop :]
    return lower, upper


def hold_voltages_after_outages(parts: Builder) -> None:
    """Preventive security: a bus with a running generator keeps the magnitude of the base state."""
    buses = parts.topology.buses
    held = np.unique(parts.topology.gen_bus[parts.topology.gens.contingency != BASE])
    rows = parts.add_rows(len(held), 0.0, 0.0)
    parts.add_voltage_terms(rows, held, "vm", _HOLD_WEIGHT)
    parts.add_voltage_terms(rows, held % buses.in_base.stop, "vm", -_HOLD_WEIGHT)
    parts.groups["held_voltage"] = Group(buses.at(held), rows, is_row=True)
