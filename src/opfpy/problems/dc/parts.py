"""The parts of the DC network: angles, balances and flows. opfcore/equations/dc_grid.py has the model."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from opfcore.arrays import Floats, Mask
from opfcore.equations.dc_grid import DCGrid
from opfcore.equations.grid import NONE, Grid
from opfpy.network.model import Network
from opfpy.network.topology import Topology
from opfpy.problems.builder import Builder, Group

# In p.u., for a branch that has resistance only. Its ends then share their angle, to the solver's tolerance.
_LEAST_REACTANCE = 1e-6


def as_dc(grid: Grid, net: Network, topology: Topology) -> DCGrid:
    reactance = net.branch.x[topology.branches.row]
    return DCGrid(
        **vars(grid), susceptance=1 / (np.where(reactance, reactance, _LEAST_REACTANCE) * grid.ratio)
    )


def add_buses(parts: Builder) -> None:
    """Angles and active balances, in the places that they have in the AC model."""
    net, buses = parts.net, parts.topology.buses
    count = len(buses.row)
    block = np.arange(count).repeat(2)

    def pairs(first: ArrayLike, second: float) -> Floats:
        both = np.full(2 * count, second)
        both[::2] = first
        return both

    angle, demand = np.radians(net.bus.va[buses.row]), net.bus.pd[buses.row] / -net.base_mva
    voltages = parts.add_variables(
        2 * count, pairs(-np.inf, 1.0), pairs(np.inf, 1.0), pairs(angle, 1.0), block=block
    )
    balances = parts.add_rows(2 * count, pairs(demand, -np.inf), pairs(demand, np.inf), block=block)
    parts.groups["p_balance"] = Group(buses, balances[::2], is_row=True)
    parts.groups["vm"] = Group(buses, voltages[1::2], is_row=False)


def drawn_at_buses(net: Network, topology: Topology, grid: Grid) -> Floats:
    """Besides `pd`: by shunts and ZIP loads, at 1 p.u."""
    current = net.bus["pd_i"][topology.buses.row] / net.base_mva if "pd_i" in net.bus else 0.0
    return grid.shunt[:, 0] + current


def add_network(parts: Builder) -> None:
    """What each bus sends into its shunts and branches. Needs the controls."""
    grid, drawn = parts.grid, drawn_at_buses(parts.net, parts.topology, parts.grid)
    drawing, everyone = np.flatnonzero(drawn), np.arange(len(grid.shift))
    parts.add_linear(2 * drawing, 2 * drawing + 1, drawn[drawing])
    add_flows(parts, 2 * grid.from_bus, everyone, 1.0)
    add_flows(parts, 2 * grid.to_bus, everyone, -1.0)


def add_flows(parts: Builder, rows: np.ndarray, branches: np.ndarray, weights: ArrayLike) -> None:
    """Add to each row a multiple of the flow into a branch at its from end."""
    grid = cast(DCGrid, parts.grid)
    slope, first = np.multiply(weights, grid.susceptance[branches]), 2 * grid.from_bus[branches]
    parts.add_linear(rows, first, slope)
    parts.add_linear(rows, 2 * grid.to_bus[branches], -slope)
    shift, variable = grid.shift[branches], grid.shift_variables()[branches]
    free = np.flatnonzero(variable != NONE)
    parts.add_linear(rows[free], variable[free], -slope[free])
    fixed = np.flatnonzero((variable == NONE) & (shift != 0))  # a constant is a multiple of a magnitude
    parts.add_linear(rows[fixed], first[fixed] + 1, -slope[fixed] * shift[fixed])


def add_flow_limits(parts: Builder, rating: Floats) -> None:
    """A row for each direction, as for each end in the AC model. At most one of them comes near its limit."""
    limited = np.flatnonzero(rating < np.inf)
    elements, rating = parts.topology.branches.at(limited), rating[limited]
    for name, direction in ("flow_from", 1.0), ("flow_to", -1.0):
        rows = parts.add_rows(len(limited), -np.inf, rating, spread=rating)
        parts.name_rows(name, elements, rows, -np.inf, rating)
        add_flows(parts, rows, limited, direction)


def implied_angle_limits(parts: Builder, rating: Floats, lower: Floats, upper: Floats) -> Mask:
    """Branches whose rating already keeps the angle difference between these limits."""
    grid = cast(DCGrid, parts.grid)
    reach = rating / np.abs(grid.susceptance)
    return (grid.shift - reach > lower) & (grid.shift + reach < upper) & (grid.shift_variables() == NONE)
