"""The buses and branches of pandapower's power flow, named as the net names them."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.network.topology import ISOLATED
from opfpy.sources.pandapower.private import PowerFlowGrid
from opfpy.sources.pandapower.tables import labels, listed

WINDINGS = ("hv", "mv", "lv")


def bus_rows_of(grid: PowerFlowGrid, table: Any, column: str = "bus") -> np.ndarray:
    return grid.row_of_bus[table[column].to_numpy(np.int64)]


def is_supplied(grid: PowerFlowGrid, table: Any, column: str = "bus") -> Mask:
    """The elements that are in service, at a bus that a slack feeds."""
    is_live = grid.bus["type"][bus_rows_of(grid, table, column)] != ISOLATED
    return table.in_service.to_numpy(bool) & is_live


def branch_ends(grid: PowerFlowGrid) -> np.ndarray:
    return np.array([grid.branch["from_bus"], grid.branch["to_bus"]], dtype=np.int64)


def is_energised(grid: PowerFlowGrid) -> Mask:
    return (grid.branch["status"] != 0) & (grid.bus["type"][branch_ends(grid)] != ISOLATED).all(axis=0)


def branch_names(net: Any, grid: PowerFlowGrid) -> np.ndarray:
    names = np.full(len(grid.branch["r"]), "", dtype=object)
    for kind, rows in grid.branch_rows.items():
        indices = net[kind].index[grid.switch_is_branch] if kind == "switch" else net[kind].index
        if kind == "trafo3w":
            indices = [f"{index} {side}" for side in WINDINGS for index in indices]
        names[rows] = labels(kind, indices)
    return names


def number_buses(net: Any, grid: PowerFlowGrid, branches: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """The rows that the network keeps, in its order, and their columns `id`, `name` and `element`.

    Fused buses take the index of the first. Buses that pandapower adds follow the highest index.
    """
    indices, ends = net.bus.index.to_numpy(np.int64), branch_ends(grid)
    at = grid.row_of_bus[indices]
    first = np.sort(np.unique(at, return_index=True)[1])
    added = np.setdiff1d(ends, at)
    fused = defaultdict(list)
    for position in np.setdiff1d(np.arange(len(at)), first):
        fused[at[position]].append(indices[position])
    elements = [
        f"bus {index} (fused with {listed(fused[row])})" if row in fused else f"bus {index}"
        for index, row in zip(indices[first].tolist(), at[first].tolist(), strict=True)
    ]
    owner = np.empty(len(grid.bus["type"]), dtype=object)
    owner[ends] = branches
    elements += [f"the inner bus of {' '.join(name.split()[:2])}" for name in owner[added]]
    names = net.bus["name"].iloc[first]
    return np.concatenate([at[first], added]), {
        "id": np.append(indices[first], indices.max() + 1 + np.arange(len(added))),
        "name": np.array([*names.astype(str).where(names.notna(), ""), *[""] * len(added)], dtype=object),
        "element": np.array(elements, dtype=object),
    }


def turn_around(branch: dict[str, Any], rows: np.ndarray) -> None:
    """State the same transformers from their other end, which then carries the tap."""
    branch["from_bus"][rows], branch["to_bus"][rows] = branch["to_bus"][rows], branch["from_bus"][rows]
    squared = branch["tap"][rows] ** 2
    for name in "r", "x":
        branch[name][rows] *= squared
    for name in "g", "b":
        branch[name][rows] = (branch[name] + branch[f"{name}_asym"])[rows] / squared
        branch[f"{name}_asym"][rows] /= -squared
    branch["tap"][rows], branch["shift"][rows] = 1 / branch["tap"][rows], 0.0 - branch["shift"][rows]


def loop_power(branch: dict[str, Floats], rows: np.ndarray) -> np.ndarray:
    """The complex power into the two ends of branches that have 1 p.u. at both, in p.u."""
    series, series_asym, shunt, shunt_asym = (
        branch[real][rows] + 1j * branch[imaginary][rows]
        for real, imaginary in (("r", "x"), ("r_asym", "x_asym"), ("g", "b"), ("g_asym", "b_asym"))
    )
    turn = branch["tap"][rows] * np.exp(1j * np.radians(branch["shift"][rows]))
    with np.errstate(all="ignore"):
        across = np.array([(1 / turn - 1) / series, (1 - 1 / turn) / (series + series_asym)])
    across[:, (turn == 1)] = 0  # also where there is no impedance
    return np.conj([(across[0] + shunt / 2 / turn) / turn.conj(), across[1] + (shunt + shunt_asym) / 2])
