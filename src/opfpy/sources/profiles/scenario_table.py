"""Profiles from a MATPOWER change table, whose rows with one label make a period. See its APPLY_CHANGES."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.errors import CaseError
from opfpy.network.model import LAYOUTS, Network, bus_rows
from opfpy.network.profiles import COST_SCALE, Change, Profiles

# MATPOWER's codes for a table: what it changes, and whether its row is an area's number.
_TARGETS = {
    1: ("bus", False), 2: ("gen", False), 3: ("branch", False),
    4: ("bus", True), 5: ("gen", True), 6: ("branch", True),
    7: ("load", False), 8: ("load", True), 9: ("cost", False), 10: ("cost", True),
}  # fmt: skip
_CHANGEABLE = {
    "bus": ("pd", "qd", "gs", "bs", "vmax", "vmin"),
    "gen": ("qmax", "qmin", "status", "pmax", "pmin"),
    "branch": ("r", "x", "b", "rate_a", "rate_b", "rate_c", "tap", "shift", "status", "angmin", "angmax"),
}
_LOADS = {1: ("pd", "qd"), 2: ("pd", "qd"), 4: ("pd",), 5: ("pd",)}
_ALL_LOADS = (1, 4)  # these take in dispatchable loads too
_WHOLE_COST = -1
_REPLACE, _SCALE, _ADD = 1, 2, 3


def from_change_table(net: Network, table: Floats) -> Profiles:
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise CaseError(f"row {row + 1}, column {column + 1} of the table is not a finite number")
    labels, period = np.unique(table[:, 0], return_inverse=True)
    periods = _Periods(net, len(labels), _areas(net, table))
    for position, (code, row, column, how, value) in enumerate(table[:, 2:].tolist()):
        try:
            periods.change(period[position], code, row, column, how, value)
        except CaseError as error:
            raise CaseError(
                f"row {position + 1} of the table (label {table[position, 0]:g}): {error}"
            ) from None
    changes = {place: Change(np.arange(values.shape[1]), values) for place, values in periods.columns.items()}
    return Profiles(labels if (labels % 1).any() else labels.astype(np.int64), changes)


def _areas(net: Network, table: Floats) -> Floats:
    """Each bus's area. MATPOWER's scenarios_ACTIVSg200 means its zones, which its case's areas cannot fit."""
    named = table[np.isin(table[:, 2], [code for code, (_, by_area) in _TARGETS.items() if by_area]), 3]
    means_zones = not np.isin(named, net.bus.area).any() and np.isin(named, net.bus.zone).all()
    return net.bus.zone if means_zones else net.bus.area


class _Periods:
    def __init__(self, net: Network, count: int, areas: Floats) -> None:
        self.net, self.count = net, count
        self.columns: dict[tuple[str, str], Floats] = {}
        self._gen_bus = bus_rows(net, net.gen.bus)
        self._dispatchable = self._gen_bus[(net.gen.pmin < 0) & (net.gen.pmax == 0) & (net.gen.status > 0)]
        ends = areas[bus_rows(net, [net.branch.from_bus, net.branch.to_bus])]
        self._areas = {"bus": areas[None], "gen": areas[self._gen_bus][None], "branch": ends}

    def change(self, period: int, code: float, row: float, column: float, how: float, value: float) -> None:
        if code not in _TARGETS or how not in (_REPLACE, _SCALE, _ADD):
            raise CaseError(f"the table {code:g} or the kind of change {how:g} is unknown")
        target, by_area = _TARGETS[int(code)]
        table = {"load": "bus", "cost": "gen"}.get(target, target)
        chosen = self._chosen(table, row, by_area)
        if target == "load":
            self._change_load(period, chosen, column, how, value)
            return
        if target == "cost":
            if (column, how) != (_WHOLE_COST, _SCALE):
                raise CaseError("costs can only be scaled as a whole (CT_MODCOST_F with CT_REL)")
            name = COST_SCALE
        elif (name := dict(enumerate(LAYOUTS[table].inputs, 1)).get(int(column), "")) not in _CHANGEABLE[
            table
        ]:
            raise CaseError(f"column {column:g} of {table} cannot change from period to period")
        values = self._column(table, name)[period]
        values[chosen] = _changed(values[chosen], how, value)

    def _change_load(self, period: int, chosen: Mask, kind: float, how: float, value: float) -> None:
        """The change is to the sum of the chosen loads, which keep their proportions."""
        if abs(kind) not in _LOADS or (abs(kind) in _ALL_LOADS and chosen[self._dispatchable].any()):
            raise CaseError("only fixed loads can be changed, and this takes in dispatchable ones")
        total = self._column("bus", "pd")[period, chosen].sum()
        if not total and how != _SCALE and value:
            raise CaseError(f"there is no load to scale to {value:g} MW")
        factor = value if how == _SCALE else _changed(total, how, value) / total if total else 1.0
        for name in _LOADS[int(abs(kind))]:
            self._column("bus", name)[period, chosen] *= factor

    def _chosen(self, table: str, row: float, by_area: bool) -> Mask:
        if by_area:
            if row not in self._areas["bus"]:
                raise CaseError(f"{self.net.name} has no area {row:g}")
            return (self._areas[table] == row).any(axis=0)
        size = len(getattr(self.net, table))
        if row % 1 or not 0 <= row <= size:
            raise CaseError(f"it names {table} row {row:g}, but {self.net.name} has the rows 1 to {size}")
        return np.arange(1, size + 1) == row if row else np.ones(size, dtype=bool)

    def _column(self, table: str, name: str) -> Floats:
        if (table, name) not in self.columns:
            given = np.ones(len(self.net.gen)) if name == COST_SCALE else getattr(self.net, table)[name]
            self.columns[table, name] = np.tile(given, (self.count, 1))
        return self.columns[table, name]


def _changed(present: Floats, how: float, value: float) -> Floats | float:
    return value if how == _REPLACE else present * value if how == _SCALE else present + value
