"""The files that add to a RAW file's generators: cost curves (.rop) and governor data (.inl)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from opfcore.text.fields import split
from opfpy.errors import CaseError
from opfpy.formats.psse.records import Records, from_fields, from_lines

Unit = tuple[int, str]  # its bus and its id

# A .rop file's sections, after its first line. Only those in _FIELDS are read.
_SECTIONS = (
    "bus voltage constraint", "adjustable bus shunt", "bus load", "adjustable bus load", "generator dispatch",
    "active power dispatch", "generator reserve", "reactive capability", "adjustable branch reactance",
    "piecewise linear cost", "piecewise quadratic cost", "polynomial cost", "period reserve", "branch flow",
    "interface flow", "linear constraint", "DC line constraint",
)  # fmt: skip
_FIELDS = {
    "generator dispatch": "BUS GENID DISP DSPTBL",
    "active power dispatch": "TBL PMAX PMIN FUELCOST CTYP STATUS CTBL",
    "polynomial cost": "PLTBL LABEL COST COSTLIN COSTQUAD COSTEXP EXPN",
}
_POLYNOMIAL, _PIECEWISE_LINEAR = 1, 2  # CTYP. MATPOWER numbers them the other way round


class Costs(NamedTuple):
    gencost: np.ndarray
    unmodelled: list[str]


def _numbered(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The lines that hold data, with their fields."""
    for number, fields in enumerate(map(split, lines), start=1):
        if any(fields) and not fields[0].startswith("@!"):
            yield number, fields


def _records(section: str, names: str, lines: list[str], numbers: list[int]) -> Records:
    return from_lines(section, [names.split()], lines, np.array([numbers], dtype=np.int64))


def _units(records: Records, bus: str, name: str) -> list[Unit]:
    return list(zip(records.integers(bus).tolist(), records.ids(name), strict=True))


def read_shares(content: str, units: Sequence[Unit]) -> np.ndarray:
    """Each unit's R, which the GO Competition takes as its share of an imbalance; 0 if it is not listed."""
    lines, numbers = content.split("\n"), []
    for number, fields in _numbered(lines):
        if fields[0].upper() in ("0", "Q"):
            break
        numbers.append(number)
    records = _records("governor", "I ID H PMAX PMIN R D", lines, numbers)
    shares = records.numbers("R")
    records.require("R", shares >= 0, "{} is not a share")
    listed = dict(zip(_units(records, "I", "ID"), shares.tolist(), strict=True))
    if listed.keys().isdisjoint(units):
        raise CaseError("it names none of the network's generators")
    return np.array([listed.get(unit, 0.0) for unit in units])


def _rop_sections(lines: list[str]) -> tuple[dict[str, list[int]], dict[int, np.ndarray]]:
    """The first line of each record, and the points of each piecewise linear table."""
    rows, found, curves = _numbered(lines), dict[str, list[int]](), {}
    next(rows, None)
    for section in _SECTIONS:
        found[section] = []
        for number, fields in rows:
            if fields[0].upper() in ("0", "Q"):
                break
            found[section].append(number)
            if section.startswith("piecewise"):  # its label may hold blanks, and a point may begin with 0
                last = fields[-1] or fields[-2]
                head = from_fields(section, {"LTBL": fields[:1], "NPAIRS": [last]}, [number])
                count = int(head.codes("NPAIRS", 0, range(1, len(lines) + 1))[0])
                numbers = [point for _, (point, _) in zip(range(count), rows, strict=False)]
                head.require(
                    "NPAIRS", np.array([len(numbers) == count]), "the file is cut off before {} points"
                )
                if section == "piecewise linear cost":
                    points = _records(section, "X Y", lines, numbers)
                    curves[int(head.integers("LTBL")[0])] = np.column_stack(
                        [points.numbers("X"), points.numbers("Y")]
                    )
        else:
            if found[section] or _SECTIONS.index(section) <= _SECTIONS.index("piecewise linear cost"):
                raise CaseError(f"line {len(lines)}: the file is cut off in the {section} data")
    return found, curves


def read_costs(content: str, units: Sequence[Unit], running: np.ndarray) -> Costs:
    """MATPOWER's gencost for these units. One that is not running needs no curve."""
    lines = content.rstrip().split("\n")
    found, curves = _rop_sections(lines)
    dispatch, tables, polynomials = (_records(name, _FIELDS[name], lines, found[name]) for name in _FIELDS)
    costs = {(_PIECEWISE_LINEAR, number): points for number, points in curves.items()}
    polynomials.require(
        "COSTEXP", polynomials.numbers("COSTEXP", 0.0) == 0, "exponential costs are not supported"
    )
    terms = np.column_stack([polynomials.numbers(name, 0.0) for name in ("COSTQUAD", "COSTLIN", "COST")])
    costs |= {
        (_POLYNOMIAL, number): row
        for number, row in zip(polynomials.integers("PLTBL").tolist(), terms, strict=True)
    }

    record_of = {unit: row for row, unit in enumerate(_units(dispatch, "BUS", "GENID"))}
    table_of = {number: row for row, number in enumerate(tables.integers("TBL").tolist())}
    wanted, fuel = dispatch.integers("DSPTBL").tolist(), tables.numbers("FUELCOST", 1.0)
    curve_of = list(
        zip(tables.integers("CTYP", _POLYNOMIAL).tolist(), tables.integers("CTBL").tolist(), strict=True)
    )
    rows: list[list[float]] = []
    for unit, is_running in zip(units, running.tolist(), strict=True):
        if (record := record_of.get(unit)) is None:
            if is_running and unit[1]:  # one without an id was added at a swing bus
                raise CaseError(f"there is no generator dispatch record for unit {unit[1]} at bus {unit[0]}")
            rows.append([2, 0, 0, 1, 0])
        elif (table := table_of.get(wanted[record])) is None:
            raise dispatch.error(
                "DSPTBL", record, f"there is no active power dispatch table {wanted[record]}"
            )
        elif (cost := costs.get(curve_of[table])) is None:
            kind, number = curve_of[table]
            raise tables.error(
                "CTBL",
                table,
                f"there is no polynomial (CTYP 1) or piecewise linear (2) cost table {number} of type {kind}",
            )
        else:
            rows.append(_gencost_row(cost, fuel[table]))
    gencost = np.zeros((len(rows), max(map(len, rows), default=5)))
    for row, values in zip(gencost, rows, strict=True):
        row[: len(values)] = values
    unmodelled = [
        f"the {section} data of the .rop file is left out"
        for section, numbers in found.items()
        if numbers and section not in _FIELDS and not section.startswith("piecewise")
    ]
    if len(set(wanted)) < len(wanted) and (dispatch.numbers("DISP", 1.0) != 1).any():
        unmodelled.append("units that share a dispatch table in the .rop file each take its whole cost curve")
    return Costs(gencost, unmodelled)


def _gencost_row(cost: np.ndarray, fuel: float) -> list[float]:
    if cost.ndim == 1:
        return [2, 0, 0, len(cost), *(cost * fuel)]
    points = cost[np.append(True, np.diff(cost[:, 0]) != 0)] * [
        1,
        fuel,
    ]  # files repeat points to fill a table
    return [1, 0, 0, len(points), *points.ravel()] if len(points) > 1 else [2, 0, 0, 1, points[0, 1]]
