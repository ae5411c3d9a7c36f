"""A list of contingencies in a CSV file: a row for each outage."""

from __future__ import annotations

from os import PathLike
from typing import Any

from opfpy.errors import CaseError
from opfpy.formats.spreadsheet import read_sheet

_COLUMNS = ("contingency", "kind", "row", "from_bus", "to_bus", "circuit", "bus", "note")
# For each kind of element, the sets of cells that can name one.
_NAMED_BY = {
    "branch": (("row",), ("from_bus", "to_bus"), ("from_bus", "to_bus", "circuit")),
    "gen": (("row",),),
    "shunt": (("bus",),),
}


def read_contingency_table(path: str | PathLike[str]) -> list[list[tuple[Any, ...]]]:
    """Outages as a user would list them. Rows with one label in the column `contingency` go together."""
    try:
        sheet = read_sheet(path, lambda title: _plain(title) in _COLUMNS)
        if sheet is None:
            raise CaseError(f"there is no header; the columns are {', '.join(_COLUMNS)}")
        header = [_plain(title) for title in sheet.header]
        for title, name in zip(sheet.header, header, strict=True):
            if name not in _COLUMNS or header.count(name) > 1:
                fault = "stands twice" if name in _COLUMNS else f"is none of {', '.join(_COLUMNS)}"
                raise CaseError(f"line {sheet.header_line}: the column {title!r:.40} {fault}")
        if not sheet.rows:
            raise CaseError("there is no outage below the header")
        labelled: dict[str | int, list[tuple[Any, ...]]] = {}
        for line, row in zip(sheet.lines, sheet.rows, strict=True):
            cells = {name: cell for name, cell in zip(header, row, strict=True) if cell and name != "note"}
            labelled.setdefault(cells.pop("contingency", line), []).append(_outage(cells, line))
    except CaseError as error:
        raise CaseError(f"{path}: {error}") from None
    return list(labelled.values())


def _plain(title: str) -> str:
    return title.lower().replace(" ", "_")


def _outage(cells: dict[str, str], line: int) -> tuple[Any, ...]:
    kind = cells.pop("kind", "branch" if "from_bus" in cells else "").lower()
    if kind not in _NAMED_BY:
        raise CaseError(f"line {line}: the kind must be branch, gen or shunt, not {kind!r:.40}")
    for names in _NAMED_BY[kind]:
        if set(names) == set(cells):
            return kind, *(cells[name] if name == "circuit" else _whole(cells, name, line) for name in names)
    ways = " or by ".join(", ".join(names) for names in _NAMED_BY[kind])
    raise CaseError(f"line {line}: a {kind} goes by {ways}, but this gives {', '.join(cells) or 'nothing'}")


def _whole(cells: dict[str, str], name: str, line: int) -> int:
    digits = cells[name].removesuffix(".0")  # as pandas writes a column with gaps
    if not (digits.isascii() and digits.isdigit() and len(digits) < 16):
        raise CaseError(f"line {line}, column {name}: {cells[name]!r:.40} is not a whole number")
    return int(digits)
