"""Which fields of a file must change for it to hold a solution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.psse import dclines, generators, shunts
from opfpy.formats.psse.buses import ISOLATED, LOAD_FIELDS, Columns
from opfpy.formats.psse.case import END_SHUNTS, MATRICES, Conversion
from opfpy.formats.psse.records import Edit, Records

# Decimals, one or two more than PSS/E writes: the file must still balance across small impedances.
_PER_UNIT, _DEGREES, _POWER = 7, 6, 5
_IDENTITY = {
    "bus": ("id",),
    "gen": ("bus",),
    "branch": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
}
_UNWRITTEN = {
    "bus": ("area", "zone", "base_kv", "vmax", "vmin"),
    "gen": ("qmax", "qmin", "mbase", "pmax", "pmin"),
    "branch": ("r", "x", "b", "rate_a", "rate_b", "rate_c", "angmin", "angmax", *END_SHUNTS),
    "dcline": ("pmin", "pmax", "loss0", "loss1"),
}
_STATUS_OF_WINDINGS = {(1, 1, 1): 1, (1, 0, 1): 2, (1, 1, 0): 3, (0, 1, 1): 4}  # else all are out, in effect


class Changes:
    """Compares a case with the file that it was read from.

    `edits` are the fields to replace, and `lost` names what differs but is not written.
    """

    def __init__(self, conversion: Conversion, case: Mapping[str, Any]) -> None:
        self.contents, self.buses, self.transformers = (
            conversion.contents,
            conversion.buses,
            conversion.transformers,
        )
        self.old, self.new = conversion.tables, _tables(case, conversion.tables)
        self.edits: list[Edit] = []
        self.lost = [
            f"{key}.{name}"
            for key, names in _UNWRITTEN.items()
            for name in names
            if self._differs(key, name).any()
        ]
        self.live = self.new["bus"]["type"][: len(self.buses)] != ISOLATED
        self._voltages()
        self._loads()
        self._shunts()
        self._generators()
        self._branches()
        self._dclines()

    def _change(self, key: str, name: str) -> np.ndarray:
        zeros = np.zeros(len(self.old[key][_IDENTITY[key][0]]))
        return self.new[key].get(name, zeros) - self.old[key].get(name, zeros)

    def _differs(self, key: str, name: str) -> np.ndarray:
        return ~(np.abs(self._change(key, name)) <= 1e-9)

    def _put(
        self, records: Records, name: str, values: np.ndarray, chosen: np.ndarray, decimals: int
    ) -> None:
        """Of all the records, write those that are `chosen` and would read differently."""
        if not chosen.any():
            return
        records.require(name, ~chosen | np.isfinite(values), "the new value is not a finite number")
        differs = np.abs(values - records.numbers(name, np.inf)) > 0.5 * 10.0**-decimals
        for row in np.flatnonzero(chosen & differs).tolist():
            self.edits.append((records, name, row, f"{values[row]:z.{decimals}f}"))

    def _voltages(self) -> None:
        bus, count = self.new["bus"], len(self.buses)
        self._put(self.contents["bus"], "IDE", bus["type"][:count], self._differs("bus", "type")[:count], 0)
        for column, name, of_star, decimals in (
            ("vm", "VM", "VMSTAR", _PER_UNIT),
            ("va", "VA", "ANSTAR", _DEGREES),
        ):
            changed = self._differs("bus", column)
            self._put(self.contents["bus"], name, bus[column][:count], changed[:count], decimals)
            star = count + np.cumsum(self.transformers.has_three) - 1
            changed = changed[star] & self.transformers.has_three
            self._put(self.contents["transformer"], of_star, bus[column][star], changed, decimals)

    def _spread(self, records: Records, name: str, on: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Add each bus's change to its records, in proportion to their size. Returns what found no record."""
        at, values = self.buses.rows(records, "I"), records.numbers(name, 0.0)
        weight = on * np.abs(values)
        weight += on & (self.buses.total(at, weight)[at] == 0)
        total = self.buses.total(at, weight)
        added = change[at] * weight / np.where(total > 0, total, 1)[at]
        self._put(records, name, values + added, added != 0, _POWER)
        return np.where(total > 0, 0, change)

    def _bus_change(self, column: str) -> np.ndarray:
        """A solve zeroes the load of a bus that it finds dead; the file keeps it."""
        return (self._change("bus", column) * self._differs("bus", column))[: len(self.buses)] * self.live

    def _require_placed(self, column: str, left: np.ndarray, record: str) -> None:
        if left.any():
            raise CaseError(
                f"{column} has changed at bus {self.buses.id[left != 0][0]}, but the file has no {record} "
                "in service there to hold it. Add one to the file, or save as .m or .json."
            )

    def _loads(self) -> None:
        loads = self.contents["load"]
        for column, name, sign in LOAD_FIELDS:
            left = self._spread(loads, name, loads.is_on("STAT"), sign * self._bus_change(column))
            self._require_placed(column, left, "load")

    def _shunts(self) -> None:
        """An adjustable switched shunt takes the change; else a fixed one, or else one that is locked."""
        switched, fixed, records = (
            self.contents["switched shunt"],
            self.contents["fixed shunt"],
            self.contents["bus"],
        )
        change = {"GL": self._bus_change("gs"), "BL": self._bus_change("bs")}
        binit, moved = switched.numbers("BINIT", 0.0), np.zeros(len(switched), dtype=bool)
        for bus, banks in shunts.banks_by_bus(switched, self.buses).items():
            if change["BL"][bus]:
                rows = [bank.row for bank in banks]
                binit[rows], moved[rows] = shunts.settings(banks, binit[rows].sum() + change["BL"][bus]), True
                change["BL"][bus] = 0
        self._put(switched, "BINIT", binit, moved, _POWER)
        left = {name: self._spread(fixed, name, fixed.is_on("STATUS"), change[name]) for name in change}
        left["BL"] = self._spread(switched, "BINIT", switched.is_on("ST"), left["BL"])
        for column, name in ("gs", "GL"), ("bs", "BL"):
            if name in records.places:  # up to version 30
                left[name] = self._spread(records, name, self.live, left[name])
            self._require_placed(column, left[name], "shunt")

    def _generators(self) -> None:
        records = self.contents["generator"]
        own = slice(len(records))  # without those that we added
        gen = {name: column[own] for name, column in self.new["gen"].items()}
        differs = {name: self._differs("gen", name)[own] for name in ("status", "pg", "qg", "vg")}
        at, regulated = self.buses.rows(records, "I"), generators.regulated_rows(records, self.buses)
        running = (gen["status"] > 0) & self.live[at]
        self._put(records, "STAT", (gen["status"] > 0) * 1.0, differs["status"], 0)
        for column, name in ("pg", "PG"), ("qg", "QG"):
            self._put(records, name, gen[column], running & differs[column], _POWER)
        is_remote = regulated != at
        setpoint = np.where(is_remote, self.new["bus"]["vm"][regulated], gen["vg"])
        moved = np.where(is_remote, self._differs("bus", "vm")[regulated], differs["vg"] | differs["qg"])
        self._put(records, "VS", setpoint, running & moved, _PER_UNIT)

    def _branches(self) -> None:
        branch, first = self.new["branch"], 0
        on, switched = branch["status"] != 0, self._differs("branch", "status")
        for records in self.contents["branch"], self.contents["switching device"]:
            own = slice(first, first := first + len(records))
            self._put(records, "STAT", on[own] * 1.0, switched[own], 0)
        tap = np.where(branch["tap"] == 0, 1.0, branch["tap"])
        if (tap[:first] != 1).any() or branch["shift"][:first].any():
            raise CaseError("a line has been given a tap or a shift, which its record cannot hold")
        transformers, records = self.transformers, self.contents["transformer"]

        def by_winding(values: np.ndarray) -> np.ndarray:
            table = np.zeros((3, len(records)), values.dtype)
            table[transformers.winding, transformers.record] = values
            return table

        for column, name, values, decimals in (
            ("tap", "WINDV", tap[first:] * transformers.windv_per_tap, _PER_UNIT),
            ("shift", "ANG", branch["shift"][first:], _DEGREES),
        ):
            new, changed = by_winding(values), by_winding(self._differs("branch", column)[first:])
            for winding in range(3):
                self._put(records, f"{name}{winding + 1}", new[winding], changed[winding], decimals)
        windings = by_winding(on[first:])
        status = np.array([_STATUS_OF_WINDINGS.get(tuple(each), 0) for each in windings.T.tolist()])
        status = np.where(transformers.has_three, status, windings[0])
        self._put(records, "STAT", status, by_winding(switched[first:]).sum(axis=0) > 0, 0)

    def _dclines(self) -> None:
        two_terminal, vsc, dcline = (
            self.contents["two-terminal DC"],
            self.contents["VSC DC"],
            self.new["dcline"],
        )
        on, was_on, count = dcline["status"] > 0, self.old["dcline"]["status"] > 0, len(two_terminal)
        if (on & (~was_on | self._differs("dcline", "pf"))).any():
            self.lost.append("dcline.pf")
        for records, blocked in zip((two_terminal, vsc), np.split(was_on & ~on, [count]), strict=True):
            self._put(records, "MDC", np.zeros(len(records)), blocked, 0)
        first_sends = dclines.vsc_first_sends(vsc)
        for end, regulated in enumerate(dclines.vsc_regulated_rows(vsc, self.buses), start=1):
            sends = first_sends == (end == 1)
            holds = np.where(sends, *(self.old["dcline"][f"holds_v{side}"][count:] for side in "ft")) > 0
            is_local = regulated == self.buses.rows(vsc, f"IBUS{end}")
            own = np.where(sends, dcline["vf"][count:], dcline["vt"][count:])
            setpoint = np.where(is_local, own, self.new["bus"]["vm"][regulated])
            own_moved = np.where(sends, *(self._differs("dcline", name)[count:] for name in ("vf", "vt")))
            moved = np.where(is_local, own_moved, self._differs("bus", "vm")[regulated])
            self._put(vsc, f"ACSET{end}", setpoint, on[count:] & holds & moved, _PER_UNIT)


def _tables(case: Mapping[str, Any], old: dict[str, Columns]) -> dict[str, Columns]:
    """The case's columns by name. It must have the file's elements, in the file's order."""
    tables = {}
    for key, names in MATRICES.items():
        matrix = case.get(key, np.zeros((0, len(names))))
        columns = tables[key] = dict(zip(names, matrix.T, strict=False)) | case.get("opfpy_columns", {}).get(
            key, {}
        )
        if not all(np.array_equal(columns[name], old[key][name]) for name in _IDENTITY[key]):
            raise CaseError(
                f"the rows of the {key} table are no longer those of the file that was read, and only its "
                "fields can be changed. Save as .m or .json."
            )
    return tables
