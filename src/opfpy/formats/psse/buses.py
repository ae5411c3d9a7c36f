"""Buses, with the loads and fixed shunts that stand at them."""

from __future__ import annotations

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.psse.records import Contents, Records

PQ, PV, SWING, ISOLATED = 1, 2, 3, 4

Columns = dict[str, np.ndarray]

# A bus column, the field of a load that adds to it, and its sign: YQ is a susceptance, positive if
# capacitive.
LOAD_FIELDS = (
    ("pd", "PL", 1), ("qd", "QL", 1), ("pd_i", "IP", 1), ("qd_i", "IQ", 1),
    ("pd_z", "YP", 1), ("qd_z", "YQ", -1),
)  # fmt: skip


class Buses:
    """The bus records, and the way from a number in another record to its row."""

    def __init__(self, records: Records) -> None:
        if not len(records):
            raise CaseError("the file has no bus data")
        self.id = records.integers("I")
        records.require("I", self.id > 0, "{} is not a bus number")
        self.type = records.codes("IDE", PQ, range(PQ, ISOLATED + 1))
        self.kv, self.vm = records.numbers("BASKV", 0.0), records.numbers("VM", 1.0)
        self._order = np.argsort(self.id, kind="stable")
        self._sorted = self.id[self._order]

    def __len__(self) -> int:
        return len(self.id)

    def find(self, numbers: np.ndarray) -> np.ndarray:
        """The rows, or -1."""
        rows = self._order.take(np.searchsorted(self._sorted, numbers), mode="clip")
        return np.where(self.id[rows] == numbers, rows, -1)

    def rows(self, records: Records, name: str, optional: bool = False) -> np.ndarray:
        """Of the buses in this field, where a minus only marks the metered end. -1 if optional and 0."""
        numbers = np.abs(records.integers(name, 0 if optional else np.nan))
        rows = self.find(numbers)
        records.require(name, (rows >= 0) | (optional & (numbers == 0)), "bus {} is not in the bus data")
        return rows

    def total(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(rows, values, len(self)).astype(float)


def text_column(values: list[str]) -> np.ndarray:
    return np.fromiter(values, object, len(values))


def bus_columns(contents: Contents, buses: Buses) -> Columns:
    """Switched shunts are not yet in `bs`."""
    records, shunts = contents["bus"], contents["fixed shunt"]
    vmax, vmin = records.numbers("NVHI", 1.1), records.numbers("NVLO", 0.9)
    columns = {
        "id": buses.id,
        "type": buses.type,
        "area": records.integers("AREA", 1),
        "zone": records.integers("ZONE", 1),
        "vm": buses.vm,
        "va": records.numbers("VA", 0.0),
        "base_kv": buses.kv,
        "vmax": vmax,
        "vmin": vmin,
        "name": text_column(records.texts("NAME")),
        "vmax_emergency": records.numbers("EVHI", vmax),
        "vmin_emergency": records.numbers("EVLO", vmin),
    }
    at, on = buses.rows(shunts, "I"), shunts.is_on("STATUS")
    for column, name in ("gs", "GL"), ("bs", "BL"):
        columns[column] = records.numbers(name, 0.0) + buses.total(at, on * shunts.numbers(name, 0.0))
    return columns | _loads(contents["load"], buses)


def _loads(loads: Records, buses: Buses) -> Columns:
    at, on = buses.rows(loads, "I"), loads.is_on("STAT")
    loads.texts("ID")  # an unclosed quote would hide the fields after it
    columns = {
        column: buses.total(at, on * sign * loads.numbers(name, 0.0)) for column, name, sign in LOAD_FIELDS
    }
    generates = on & (loads.integers("DGENF", 0) != 0)
    for column, name in ("pd", "DGENP"), ("qd", "DGENQ"):
        columns[column] -= buses.total(at, generates * loads.numbers(name, 0.0))
    if any(columns[column].any() for column, _, _ in LOAD_FIELDS[2:]):
        return columns
    return {"pd": columns["pd"], "qd": columns["qd"]}
