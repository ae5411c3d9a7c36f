"""Tap changers and stepped shunts as ranges of the network, and a solution as their positions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.sources.pandapower.grid import bus_rows_of, is_energised, is_supplied, turn_around
from opfpy.sources.pandapower.private import PowerFlowGrid, guarded
from opfpy.sources.pandapower.tables import flags, numbers

_SAME = 1e-9  # relative; the rounding in pandapower's formulas is far below
_MOST_POSITIONS = 1000  # of one control; the shunts of a bus multiply theirs
_ELECTRICAL = ("r", "x", "g", "b", "g_asym", "b_asym", "tap", "shift")

Cell = tuple[str, Any, str]  # a table, an index and a column of the net


@dataclass(frozen=True)
class Control:
    """One quantity of one branch or bus, and the positions in the net that give each of its values."""

    quantity: str  # "tap", "shift" or "bs"
    row: int  # of the grid
    values: Floats  # ascending
    cells: list[Cell]
    positions: Floats  # values × cells
    is_tabled: bool  # then there is nothing between two positions

    def settings(self, value: float, whole: bool) -> Iterator[tuple[Cell, float]]:
        nearest = np.abs(self.values - value).argmin()
        is_there = abs(self.values[nearest] - value) <= _SAME * np.abs(self.values).max()
        for cell, positions in zip(self.cells, self.positions.T, strict=True):
            between = np.interp(value, self.values, positions)
            yield cell, float(positions[nearest] if whole or is_there or self.is_tabled else between)


def range_columns(controls: list[Control], quantity: str, rows: int) -> dict[str, np.ndarray]:
    """The optional columns of a quantity, or none if nothing can move it."""
    chosen = [control for control in controls if control.quantity == quantity]
    lower, upper = np.full((2, rows), np.nan)
    steps, texts = np.zeros(rows), np.full(rows, "", dtype=object)
    for control in chosen:
        row, values = control.row, control.values
        lower[row], upper[row], steps[row] = values[0], values[-1], len(values) - 1
        if np.ptp(np.diff(values)) > _SAME * np.abs(values).max():
            texts[row] = " ".join(map(repr, values.tolist()))
    columns = {"min": lower, "max": upper, "steps": steps, "positions": texts} if chosen else {}
    return {f"{quantity}_{name}": column for name, column in columns.items()}


@dataclass(frozen=True)
class _Changer:
    cell: Cell
    element: int  # its position in the table
    positions: Floats
    is_tabled: bool

    @property
    def name(self) -> str:
        return f"{self.cell[0]} {self.cell[1]}"


def tap_changers(
    net: Any, grid: PowerFlowGrid, options: Mapping[str, Any], inexact: dict[str, list[str]]
) -> tuple[list[Control], np.ndarray]:
    """The controls, and the branches that they need turned around.

    pandapower itself works out each transformer at each position, so every kind of changer is as in `runpp`.
    """
    changers = {kind: list(_changers(net, kind)) for kind in ("trafo", "trafo3w")}
    if not any(changers.values()):
        return [], np.zeros(0, dtype=int)
    probe = PowerFlowGrid(_at_every_position(net, changers), {**options, "check_connectivity": False})
    is_usable = is_energised(grid) & (grid.branch["from_bus"] != grid.branch["to_bus"])
    chosen: dict[tuple[str, int], tuple[_Changer, np.ndarray, int]] = {}
    is_turned = np.zeros(len(is_usable), dtype=bool)
    for changer, rows, tried in _trials(grid, probe, changers):
        ratio, shift = np.log(probe.branch["tap"][tried]), np.radians(probe.branch["shift"][tried])
        moves = np.nan_to_num(np.ptp([ratio, shift], axis=2))
        most, winding = map(int, np.unravel_index(moves.argmax(), moves.shape))
        quantity, row, name = ("tap", "shift")[most], int(rows[winding]), changer.name
        if not is_usable[row]:
            continue
        if moves.max() <= _SAME:
            inexact["held, since the position has no effect in runpp (see tap_changer_type)"].append(name)
        elif (quantity, row) in chosen:
            inexact["the second tap changer is held"].append(name)
        else:
            chosen[quantity, row] = changer, tried, winding
            if quantity == "tap":  # the impedance of a winding with a tap is constant on its other side
                size = np.log(np.hypot(probe.branch["r"][tried[winding]], probe.branch["x"][tried[winding]]))
                is_turned[row] = np.ptp(size + 2 * ratio[winding]) < np.ptp(size)
    controls = []
    for (quantity, row), (changer, tried, winding) in chosen.items():
        branch = {name: column[tried] for name, column in probe.branch.items()}
        if is_turned[row]:
            turn_around(branch, np.array([winding]))
        values, first = np.unique(branch[quantity][winding], return_index=True)
        if _varies(np.vstack([branch[name] for name in _ELECTRICAL if name != quantity])).any():
            inexact[f"only `{quantity}` moves, though a position changes more"].append(changer.name)
        positions = changer.positions[first, None]
        controls.append(Control(quantity, row, values, [changer.cell], positions, changer.is_tabled))
    return controls, np.flatnonzero(is_turned)


def _varies(rows: Floats) -> Mask:
    return np.ptp(rows, axis=1) > _SAME * (np.abs(rows).max(axis=1) + _SAME**0.5)


def _changers(net: Any, kind: str) -> Iterator[_Changer]:
    table = net[kind]
    for prefix in ("tap", "tap2") if kind == "trafo" else ("tap",):
        low, high = np.ceil(numbers(table, f"{prefix}_min")), np.floor(numbers(table, f"{prefix}_max"))
        is_tabled, ids = flags(table, f"{prefix}_dependency_table"), numbers(table, "id_characteristic_table")
        movable = flags(table, "in_service") & (low < high) & (high - low < _MOST_POSITIONS)
        for element in np.flatnonzero(movable & (f"{prefix}_pos" in table)):
            positions = np.arange(low[element], high[element] + 1)
            if is_tabled[element]:
                steps = _characteristic(net.trafo_characteristic_table, ids[element]).step
                positions = positions[np.isin(positions, steps)]
            if len(positions) > 1:
                cell = kind, table.index[element], f"{prefix}_pos"
                yield _Changer(cell, int(element), positions, bool(is_tabled[element]))


def _characteristic(table: Any, number: float) -> Any:
    return table[numbers(table, "id_characteristic") == number]


def _at_every_position(net: Any, changers: dict[str, list[_Changer]]) -> Any:
    """A net with a copy of each transformer for each position of its changer."""
    probe, originals = copy(net), np.zeros(0)
    for kind in "line", "switch", "impedance", "xward":
        probe[kind] = net[kind].iloc[:0]
    for kind, of_kind in changers.items():
        counts = [len(changer.positions) for changer in of_kind]
        elements = np.repeat([changer.element for changer in of_kind], counts).astype(int)
        probe[kind] = table = net[kind].iloc[elements].reset_index(drop=True)
        if not of_kind:
            continue
        columns = np.repeat([changer.cell[2] for changer in of_kind], counts)
        positions = np.concatenate([changer.positions for changer in of_kind])
        for column in set(columns.tolist()):
            table[column] = np.where(columns == column, positions, numbers(table, column))
        if flags(table, "tap_dependency_table").any():  # pandapower takes one position a characteristic
            ids = numbers(table, "id_characteristic_table")
            table["id_characteristic_table"] = len(originals) + np.arange(len(table))
            originals = np.append(originals, ids)
    if len(originals):
        with guarded("read trafo_characteristic_table"):
            table = net.trafo_characteristic_table
            copies, rows = np.nonzero(originals[:, None] == numbers(table, "id_characteristic"))
            probe["trafo_characteristic_table"] = table.iloc[rows].assign(id_characteristic=copies)
    return probe


def _trials(
    grid: PowerFlowGrid, probe: PowerFlowGrid, changers: dict[str, list[_Changer]]
) -> Iterator[tuple[_Changer, np.ndarray, np.ndarray]]:
    """Each changer, the grid's row of each winding, and the probe's rows by winding and position."""
    for kind, of_kind in changers.items():
        end, windings = 0, 3 if kind == "trafo3w" else 1
        for changer in of_kind:
            begin, end = end, end + len(changer.positions)
            rows = grid.branch_rows[kind].reshape(windings, -1)[:, changer.element]
            yield changer, rows, probe.branch_rows[kind].reshape(windings, -1)[:, begin:end]


def shunt_banks(net: Any, grid: PowerFlowGrid, inexact: dict[str, list[str]]) -> list[Control]:
    """A control for each bus with shunts, whose values are all that their steps add up to."""
    table = net.shunt
    if not len(table):
        return []
    at, present, most = bus_rows_of(grid, table), numbers(table, "step"), numbers(table, "max_step", 0)
    per_unit = np.nan_to_num((grid.bus["base_kv"][at] / numbers(table, "vn_kv")) ** 2, nan=1)
    each_step = numbers(table, "p_mw") + 1j * numbers(table, "q_mvar")
    is_tabled, ids = flags(table, "step_dependency_table"), numbers(table, "id_characteristic_table")
    members = defaultdict(list)
    for element in np.flatnonzero(is_supplied(grid, table) & (most >= 1) & (most < _MOST_POSITIONS)):
        members[int(at[element])].append(element)
    controls = []
    for row, elements in members.items():
        values, positions = grid.bus["bs"][[row]], np.zeros((1, 0))
        moving: list[int] = []
        for element in elements:
            steps, name = np.arange(int(most[element]) + 1.0), f"shunt {table.index[element]}"
            power, now = steps * each_step[element], present[element] * each_step[element]
            if is_tabled[element]:
                rows = _characteristic(net.shunt_characteristic_table, ids[element])
                rows = rows[(rows.step <= most[element]) | (rows.step == present[element])]
                steps, power = (
                    numbers(rows, "step"),
                    numbers(rows, "p_mw", 0) + 1j * numbers(rows, "q_mvar", 0),
                )
                now = power[steps == present[element]].sum()
            sums = (values[:, None] - (power - now).imag * per_unit[element]).ravel()
            combined = np.column_stack([positions.repeat(len(steps), axis=0), np.tile(steps, len(values))])
            # Of the ways to one value, the one that moves the fewest steps.
            order = (
                np.abs(combined - present[np.array([*moving, element])]).sum(axis=1).argsort(kind="stable")
            )
            kept = order[np.unique(sums[order].round(9), return_index=True)[1]]
            if len(kept) > _MOST_POSITIONS:
                inexact["held, since the shunts of one bus have too many combinations"].append(name)
            elif np.ptp(power.imag):
                values, positions, moving = sums[kept], combined[kept], [*moving, int(element)]
                if np.ptp(power.real):
                    inexact["only `bs` moves, though a position changes more"].append(name)
        if moving:
            cells = [("shunt", table.index[element], "step") for element in moving]
            controls.append(Control("bs", row, values, cells, positions, bool(is_tabled[moving].any())))
    return controls
