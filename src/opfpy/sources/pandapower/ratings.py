"""The currents that branches may carry, so that pandapower's `loading_percent` stays within its limit."""

from __future__ import annotations

from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.model import RATING_SCALES
from opfpy.sources.pandapower.grid import WINDINGS, branch_ends
from opfpy.sources.pandapower.private import PowerFlowGrid
from opfpy.sources.pandapower.tables import labels, listed, numbers, refuse

_ROOT_3 = np.sqrt(3)
_NEVER_REACHED = 10.0  # times the other end's rating, at an end that has none


def end_ratings(net: Any, grid: PowerFlowGrid, unmodelled: list[str]) -> Floats:
    """At the from and the to end of each branch, in MVA at 1 p.u. Infinite where there is no limit."""
    kv = grid.bus["base_kv"][branch_ends(grid)]
    most = np.full(kv.shape, np.inf)  # in kA times root 3
    for kind, rows in grid.branch_rows.items():
        table = net[kind]
        if kind == "line":
            rated = _ROOT_3 * numbers(table, "max_i_ka") * _in_parallel(table)
            most[:, rows] = _allowed(kind, table, rated, unmodelled)
        elif kind == "trafo":
            rated = _allowed(kind, table, numbers(table, "sn_mva") * _in_parallel(table), unmodelled)
            most[:, rows] = [rated / numbers(table, f"vn_{side}_kv") for side in ("hv", "lv")]
        elif kind == "trafo3w":  # only at the terminals
            share = _allowed(kind, table, np.ones(len(table)), unmodelled)
            for side, winding in zip(WINDINGS, rows.reshape(3, -1), strict=True):
                rated = numbers(table, f"sn_{side}_mva") / numbers(table, f"vn_{side}_kv")
                most[int(side != "hv"), winding] = share * rated
        elif kind == "impedance":
            most[:, rows] = _allowed(kind, table, numbers(table, "sn_mva"), unmodelled, 100) / kv[:, rows]
    if len(net.switch):
        _limit_by_switches(net, grid, most, unmodelled)
    return most * kv


def _in_parallel(table: Any) -> Floats:
    return numbers(table, "df") * numbers(table, "parallel")


def _allowed(kind: str, table: Any, rated: Floats, unmodelled: list[str], percent: float = np.nan) -> Floats:
    allowed = rated * numbers(table, "max_loading_percent", percent) / 100
    on = table["closed" if kind == "switch" else "in_service"].to_numpy(bool)
    refuse(kind, table, on & (allowed < 0), "its rating or its max_loading_percent is negative")
    if (zero := on & (allowed == 0)).any():
        unmodelled.append(f"a rating of 0, taken as no limit, of {listed(labels(kind, table.index[zero]))}")
    return np.where(allowed > 0, allowed, np.inf)


def _limit_by_switches(net: Any, grid: PowerFlowGrid, most: Floats, unmodelled: list[str]) -> None:
    switch = net.switch
    allowed = _allowed("switch", switch, _ROOT_3 * numbers(switch, "in_ka"), unmodelled, 100)
    limited, et = switch.closed.to_numpy(bool) & (allowed < np.inf), switch.et.to_numpy()
    if "switch" in grid.branch_rows:
        most[:, grid.branch_rows["switch"]] = allowed[grid.switch_is_branch]
    if (fusing := limited & (et == "b") & ~grid.switch_is_branch).any():
        unmodelled.append(f"in_ka of {listed(labels('switch', switch.index[fusing]))}, which fuses two buses")
    for letter, kind in ("l", "line"), ("t", "trafo"), ("t3", "trafo3w"):
        if not (chosen := limited & (et == letter)).any():
            continue
        table, bus = net[kind], switch.bus.to_numpy()[chosen]
        positions = table.index.get_indexer(switch.element[chosen])
        if kind == "line":  # pandapower gives the switch the larger of the line's two currents
            places: list[tuple[Any, Any]] = [(0, positions), (1, positions)]
        else:
            is_hv = table.hv_bus.to_numpy()[positions] == bus
            if kind == "trafo3w":
                winding = np.where(is_hv, 0, np.where(table.mv_bus.to_numpy()[positions] == bus, 1, 2))
                positions = positions + winding * len(table)
            places = [(np.where(is_hv, 0, 1), positions)]
        for end, position in places:
            np.minimum.at(most, (end, grid.branch_rows[kind][position]), allowed[chosen])


def rating_columns(ends: Floats) -> dict[str, Floats]:
    """`rate_a` is the lower of a branch's two ratings. The scales are there only if some ends differ."""
    lower = ends.min(axis=0)
    is_rated = lower < np.inf
    scales = np.ones(ends.shape)
    scales[:, is_rated] = np.minimum(ends[:, is_rated] / lower[is_rated], _NEVER_REACHED)
    columns = {"rate_a": np.where(is_rated, lower, 0.0)}
    if not np.allclose(scales, 1, rtol=1e-12, atol=0):
        columns |= dict(zip(RATING_SCALES, scales, strict=True))
    return columns
