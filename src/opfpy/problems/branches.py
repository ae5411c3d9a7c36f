"""Limits on branches: flows, angle differences and interfaces."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Mask, as_indices
from opfcore.assembly import elements as compiled
from opfcore.equations.grid import Grid
from opfpy.network.model import RATING_SCALES, Network
from opfpy.network.quantities import BASE
from opfpy.network.topology import Elements
from opfpy.problems.builder import Builder
from opfpy.problems.dc import parts as dc

# With no voltages to give way, a radian can be worth a million times as much as a p.u. of power. At weight 1,
# ROW_SOFTNESS would let the multiplier get there only over hundreds of iterations.
_DC_ANGLE_WEIGHT = 100.0


def ratings(net: Network, branches: Elements, contingency_rating: str = "A") -> Floats:
    """In p.u., infinite where there is no limit."""
    rating = compiled.ratings(branches.row, net.branch.rate_a, net.base_mva)
    if contingency_rating != "A":
        after, stated = branches.in_base.stop, net.branch[f"rate_{contingency_rating.lower()}"]
        rating[after:] = compiled.ratings(branches.row[after:], stated, net.base_mva)
    return rating


def rating_scales(net: Network, rows: np.ndarray, current: bool) -> Floats:
    """Branches × ends. The rated currents of a transformer's two sides may differ in p.u. of their buses."""
    scales = np.ones((len(rows), 2))
    for end, name in enumerate(RATING_SCALES):
        if current and name in net.branch:
            scales[:, end] = net.branch[name][rows]
    return scales


def angle_limits(net: Network, rows: np.ndarray) -> tuple[Floats, Floats]:
    """In radians, infinite where there is no limit."""
    return compiled.angle_limits(rows, net.branch.angmin, net.branch.angmax)


def active_flow_weights(grid: Grid, branches: np.ndarray, to_end: bool) -> Floats:
    """The branch terms that make Pf or Pt."""
    y, zero = grid.admittance[branches].T, np.zeros(len(branches))
    return np.column_stack([zero, y[6], y[4], y[5]] if to_end else [y[0], zero, y[2], -y[3]])


def add_flow_limits(parts: Builder, kind: str, rating: Floats) -> None:
    grid, limited = parts.grid, (rating < np.inf).nonzero()[0]
    grid.limited, grid.rating, grid.limit_kind = as_indices(limited), rating[limited], kind
    grid.first_limit_row = parts.rows.count
    elements = parts.topology.branches.at(limited)
    # Beyond the rating a row is the excess over it, of which an end with a higher rating may have some.
    allowed: Floats | float = 0.0
    if kind == "I":
        allowed = (grid.rating[:, None] * (rating_scales(parts.net, elements.row, True) - 1)).ravel()
    rows = parts.add_rows(2 * len(limited), -np.inf, allowed, spread=grid.rating.repeat(2))
    parts.name_rows("flow_from", elements, rows[::2], -np.inf, 0.0)
    parts.name_rows("flow_to", elements, rows[1::2], -np.inf, 0.0)


def implied_angle_limits(parts: Builder, rating: Floats, vmin: Floats, current: bool) -> Mask:
    """Branches whose rating already keeps the angle difference inside its limits, which then need no row."""
    grid, rows = parts.grid, parts.topology.branches.row
    if current:
        rating = rating * rating_scales(parts.net, rows, current)[:, 1]
    parts.angle_limits = lower, upper = angle_limits(parts.net, rows)
    implied = compiled.implied_angle_limits(grid, rating, vmin, lower, upper, current)
    if len(grid.controlled):
        implied[grid.controlled[grid.shift_variable >= 0]] = False
    return implied


def in_need_of_rows(lower: Floats, upper: Floats, implied: Mask | bool) -> np.ndarray:
    """The branches that have an angle limit which is not implied."""
    return (((lower > -np.inf) | (upper < np.inf)) > implied).nonzero()[0]


def add_angle_limits(parts: Builder, implied: Mask | bool) -> None:
    grid, branches = parts.grid, parts.topology.branches
    parts.angle_limits = lower, upper = parts.angle_limits or angle_limits(parts.net, branches.row)
    limited = in_need_of_rows(lower, upper, implied)
    lower, upper = lower[limited], upper[limited]
    weight = _DC_ANGLE_WEIGHT if parts.is_dc and not parts.is_soft("angle") else 1.0
    rows = parts.add_rows(len(limited), weight * lower, weight * upper, spread=weight)
    parts.name_rows("angle", branches.at(limited), rows, lower, upper).unit = 1 / weight
    if len(rows):
        parts.add_voltage_terms(rows, grid.from_bus[limited], "va", weight)
        parts.add_voltage_terms(rows, grid.to_bus[limited], "va", -weight)
        parts.wrapped.add(
            len(rows), row=rows, centre=np.minimum(np.maximum(grid.shift[limited], lower), upper)
        )


def interface_directions(net: Network) -> Floats:
    """Interfaces × rows of the branch table: the sign with which each flow counts."""
    table = net.extra["if"]
    numbers = table["lims"][:, 0] if table["lims"].size else []
    directions = np.zeros((len(numbers), len(net.branch)))
    for position, number in enumerate(numbers):
        members = table["map"][table["map"][:, 0] == number, 1].astype(int)
        directions[position] = np.bincount(np.abs(members) - 1, np.sign(members), len(net.branch))
    return directions


def add_interfaces(parts: Builder) -> None:
    """Limits on signed sums of the active flow at the from end, in every state."""
    table, branches = parts.net.extra["if"], parts.topology.branches
    if not table["lims"].size:
        return
    states = np.arange(BASE, parts.topology.contingencies)
    numbers, lower, upper = np.tile(table["lims"][:, :3], (len(states), 1)).T
    elements = Elements(numbers.astype(int), states.repeat(len(table["lims"])))
    base_mva = parts.net.base_mva
    rows = parts.limited_rows(
        "interface", elements, lower / base_mva, upper / base_mva, parts.own_blocks(len(numbers))
    )
    for position, direction in enumerate(interface_directions(parts.net)[:, branches.row]):
        crossing = np.flatnonzero(direction)
        row = rows[position + len(table["lims"]) * (branches.contingency[crossing] - BASE)]
        if parts.is_dc:
            dc.add_flows(parts, row, crossing, direction[crossing])
        else:
            weights = direction[crossing, None] * active_flow_weights(parts.grid, crossing, to_end=False)
            parts.add_branch_terms(row, crossing, weights)
