"""Limits on branches: flows, angle differences and interfaces."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Mask, as_indices
from opfcore.equations.grid import Grid
from opfpy.network.model import RATING_SCALES, Network
from opfpy.network.quantities import BASE
from opfpy.network.topology import Elements
from opfpy.problems.builder import Builder
from opfpy.problems.dc import parts as dc

_UNLIMITED = 1e10
# With no voltages to give way, a radian can be worth a million times as much as a p.u. of power. At weight 1,
# ROW_SOFTNESS would let the multiplier get there only over hundreds of iterations.
_DC_ANGLE_WEIGHT = 100.0


def ratings(net: Network, branches: Elements, contingency_rating: str = "A") -> Floats:
    """In p.u., infinite where there is no limit."""
    rating = net.branch.rate_a[branches.row]
    if contingency_rating != "A":
        after = net.branch[f"rate_{contingency_rating.lower()}"][branches.row]
        rating = np.where(branches.contingency == BASE, rating, after)
    return np.where((rating > 0) & (rating < _UNLIMITED), rating / net.base_mva, np.inf)


def rating_scales(net: Network, rows: np.ndarray, current: bool) -> Floats:
    """Branches × ends. The rated currents of a transformer's two sides may differ in p.u. of their buses."""
    scales = np.ones((len(rows), 2))
    for end, name in enumerate(RATING_SCALES):
        if current and name in net.branch:
            scales[:, end] = net.branch[name][rows]
    return scales


def angle_limits(net: Network, rows: np.ndarray) -> tuple[Floats, Floats]:
    """In radians, infinite where there is no limit."""
    lower, upper = net.branch.angmin[rows], net.branch.angmax[rows]
    stated = (lower != 0) | (upper != 0)
    return (
        np.where(stated & (lower > -360), np.radians(lower), -np.inf),
        np.where(stated & (upper < 360), np.radians(upper), np.inf),
    )


def active_flow_weights(grid: Grid, branches: np.ndarray, to_end: bool) -> Floats:
    """The branch terms that make Pf or Pt."""
    y, zero = grid.admittance[branches].T, np.zeros(len(branches))
    return np.column_stack([zero, y[6], y[4], y[5]] if to_end else [y[0], zero, y[2], -y[3]])


def add_flow_limits(parts: Builder, kind: str, rating: Floats) -> None:
    grid, limited = parts.grid, np.flatnonzero(rating < np.inf)
    grid.limited, grid.rating, grid.limit_kind = as_indices(limited), rating[limited], kind
    grid.first_limit_row = parts.rows.count
    elements = parts.topology.branches.at(limited)
    # Beyond the rating a row is the excess over it, of which an end with a higher rating may have some.
    allowed = grid.rating[:, None] * (rating_scales(parts.net, elements.row, kind == "I") - 1)
    rows = parts.add_rows(2 * len(limited), -np.inf, allowed.ravel(), spread=grid.rating.repeat(2))
    parts.name_rows("flow_from", elements, rows[::2], -np.inf, 0.0)
    parts.name_rows("flow_to", elements, rows[1::2], -np.inf, 0.0)


def implied_angle_limits(parts: Builder, rating: Floats, vmin: Floats, current: bool) -> Mask:
    """Branches whose rating already keeps the angle difference inside its limits, which then need no row.

    The current at the to end is ytf Vf' + ytt Vt, so Vf' lies in a disc around -(ytt / ytf) Vt.
    """
    grid, lowest = parts.grid, np.maximum(vmin[parts.grid.to_bus], 1e-9)
    y = grid.admittance.view(complex)
    rating = rating * rating_scales(parts.net, parts.topology.branches.row, current)[:, 1]
    sine = rating / (np.abs(y[:, 3]) * (lowest if current else lowest**2) + 1e-300)
    reach = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), np.inf)
    centre = grid.shift + np.angle(-y[:, 2] * y[:, 3].conj())
    lower, upper = angle_limits(parts.net, parts.topology.branches.row)
    implied = (centre - reach > lower) & (centre + reach < upper)
    implied[grid.controlled[grid.shift_variable >= 0]] = False
    return implied


def add_angle_limits(parts: Builder, implied: Mask | bool) -> None:
    grid, branches = parts.grid, parts.topology.branches
    lower, upper = angle_limits(parts.net, branches.row)
    limited = np.flatnonzero(((lower > -np.inf) | (upper < np.inf)) & ~np.asarray(implied))
    lower, upper = lower[limited], upper[limited]
    weight = _DC_ANGLE_WEIGHT if parts.is_dc and not parts.is_soft("angle") else 1.0
    rows = parts.add_rows(len(limited), weight * lower, weight * upper, spread=weight)
    parts.name_rows("angle", branches.at(limited), rows, lower, upper).unit = 1 / weight
    parts.add_voltage_terms(rows, grid.from_bus[limited], "va", weight)
    parts.add_voltage_terms(rows, grid.to_bus[limited], "va", -weight)
    parts.wrapped.add(len(rows), row=rows, centre=np.clip(grid.shift[limited], lower, upper))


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
