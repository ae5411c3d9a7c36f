"""Tables of numbers in CSV files, as spreadsheets save them in any country. Errors do not name the file."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from io import StringIO

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.files import decode_text, read_bytes

_SEPARATORS = ",;\t|"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PREAMBLE = 50  # lines of titles and remarks that may come before the header
_GROUPING = ".,'’ \xa0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"([-+−]?)(\d*|[1-9]\d{{0,2}}(?:[{_GROUPING.replace(mark, '')}]\d{{3}})+)(?:[{mark}](\d*))?"
        r"([eE][-+]?\d+)?\s*(%?)",
        re.ASCII,
    )
    for mark in ".,"
}


@dataclass(frozen=True)
class Sheet:
    """Cells without their outer spaces. Empty rows, and empty columns with no title, are left out."""

    header: list[str]
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    usual_mark: str | None  # the decimal mark that goes with the separator
    gaps: list[int]  # the lines above the last row that may be rows whose cells are all empty

    def numbers(
        self, columns: list[int], decimal: str | None = None, shares: Sequence[int] = ()
    ) -> np.ndarray:
        """Rows × columns. The whole file has one decimal mark; if it could be either, this asks which.

        Only the columns among `shares` may hold percentages, and 80% is then 0.8.
        """
        cells = [row[column] for row in self.rows for column in columns]

        def where(cell: int) -> str:
            row, column = divmod(cell, len(columns))
            return f"line {self.lines[row]}, column {self.header[columns[column]]}"

        readings = {mark: np.array([_number(cell, mark) for cell in cells]) for mark in decimal or ".,"}
        mark = min(readings, key=lambda mark: (np.isnan(readings[mark]).sum(), mark != self.usual_mark))
        values = readings[mark]
        other_mark = "," if mark == "." else "."
        if np.isnan(values).any():
            cell = int(np.isnan(values).argmax())
            cause = f"{cells[cell]!r:.40} is not a number" if cells[cell] else "the cell is empty"
            if not math.isnan(_number(cells[cell], other_mark)):
                cause += f" with the decimal mark {mark!r}"
            raise CaseError(f"{where(cell)}: {cause}")
        for cell, text in enumerate(cells):
            if text.endswith("%") and columns[cell % len(columns)] not in shares:
                raise CaseError(f"{where(cell)}: {text!r:.40} is a percentage, but the column holds amounts")
        other = readings.get(other_mark, values)
        for cell in np.flatnonzero((other != values) & ~np.isnan(other).any()).tolist():
            if mark != self.usual_mark or mark not in cells[cell]:
                raise CaseError(
                    f"{where(cell)}: {cells[cell]!r} may be {values[cell]:g} or {other[cell]:g}. "
                    'Say which is the decimal mark: decimal="." or decimal=","'
                )
        return values.reshape(len(self.rows), len(columns))


def is_number(cell: str) -> bool:
    return not all(math.isnan(_number(cell, mark)) for mark in ".,")


def _number(cell: str, mark: str) -> float:
    """NaN if it is not a finite number."""
    match = _NUMBER[mark].fullmatch(cell)
    if not match or not (match[2] or match[3]):
        return math.nan
    sign, whole, fraction, exponent, percent = match.groups("")
    if not whole.isdigit():
        whole = "".join(filter(str.isdigit, whole))
    value = float(f"{sign.replace('−', '-')}{whole}.{fraction}{exponent}") / (100 if percent else 1)
    return value if math.isfinite(value) else math.nan


def read_sheet(path: str | os.PathLike[str], is_title: Callable[[str], bool]) -> Sheet | None:
    """The header is the first line with a cell that `is_title`. None if there is no such line."""
    data = read_bytes(path)
    if data.startswith(_WORKBOOKS):
        raise CaseError("this is a workbook or an archive; save the sheet as CSV")
    text = decode_text(data)
    head = text.split("\n", _PREAMBLE)[:_PREAMBLE]
    for skipped, line in enumerate(head):
        splits = {each: _split(line, each) for each in _SEPARATORS}
        separator = max(splits, key=lambda each: sum(map(is_title, splits[each])))
        if any(map(is_title, splits[separator])):
            _refuse_data_above(head[:skipped], separator)
            is_single = len(splits[separator]) == 1  # then a comma can only be part of a number
            records = list(_records(text.split("\n", skipped)[-1], ";" if is_single else separator, skipped))
            return _sheet(records, {",": ".", ";": ","}.get(separator))
    return None


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(_records(line, separator, 0), (0, []))[1]
    except CaseError:
        return []


def _refuse_data_above(lines: list[str], separator: str) -> None:
    """Titles are passed over, but rows of numbers must not be."""
    for number, line in enumerate(lines, start=1):
        last = [cell for cell in _split(line, separator) if cell][-1:]
        if last and not line.startswith("#") and is_number(last[0]):
            raise CaseError(
                f"line {number}: there are numbers above the header, which is line {len(lines) + 1}"
            )


def _records(text: str, separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield skipped + reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise CaseError(f"line {skipped + reader.line_num}: this is not CSV: {error}") from None


def _sheet(records: list[tuple[int, list[str]]], usual_mark: str | None) -> Sheet:
    (header_line, header), *body = (record for record in records if any(record[1]))
    width = max(k + 1 for k, title in enumerate(header) if title)
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            is_split = usual_mark == "." and len(cells) > width
            hint = "; is a decimal comma also the separator?" if is_split else ""
            raise CaseError(f"line {line} has {len(cells)} cells, but the header has {width}{hint}")
    kept = [k for k in range(width) if header[k] or any(cells[k] for _, cells in body)]
    rows = [[cells[k] for k in kept] for _, cells in body]
    lines = [line for line, _ in body]
    # In a single column, an empty cell is written as an empty line.
    empty = [line for line, cells in records if not any(cells) and (len(cells) > 1 or width == 1)]
    gaps = [line for line in empty if lines and line < lines[-1]]
    return Sheet([header[k] for k in kept], header_line, rows, lines, usual_mark, gaps)
