"""Profiles with a titled column for each quantity of each element: CSV files and DataFrames."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats import spreadsheet
from opfpy.formats.files import decoding
from opfpy.network.model import Network
from opfpy.network.profiles import COST_SCALE, Profiles
from opfpy.sources.profiles import quantities
from opfpy.sources.profiles.sums import refuse_sums
from opfpy.sources.profiles.times import index_from_texts

_UNIT = r"(?: *[(\[][^()\[\]]*[)\]])?"
_LABEL = re.compile(
    r"(?:utc[ _])?(?:name|scenario|case|label|id|index|no\.?|#|snapshot|period|interval"
    r"|t|hour|day|week|month|year|(?:time[ _]?)?step|time(?:[ _]?stamp)?|date(?:[ _/]?time)?)s?"
    rf"(?:[ _](?:name|id|utc|ending))?{_UNIT}"
)
_UNTITLED = "", "Unnamed: 0"  # the index that pandas writes, and reads back
_REMARKS = re.compile("(remark|comment|note)s?")


class Sheet(NamedTuple):
    profiles: Profiles
    names: list[str]  # of the periods; empty texts if the file has none
    lines: list[int]


def from_csv(net: Network, path: str | os.PathLike[str], decimal: str | None, encoding: str | None) -> Sheet:
    with decoding(encoding) as decoded:
        sheet = spreadsheet.read_sheet(
            os.path.expanduser(path), lambda text: bool(quantities.parse_title(text))
        )
    if sheet is None:
        raise CaseError(f"no line names the columns, which are {quantities.COLUMNS}")
    begins_with_text = not any(spreadsheet.is_number(cells[0]) for cells in sheet.rows)
    labels, columns = _sort_out(
        net, sheet.header, begins_with_text, lambda k: f"line {sheet.header_line}, column {k + 1}"
    )
    if not sheet.rows:
        raise CaseError("there is no row below the header")
    if sheet.gaps and not labels:
        raise CaseError(
            f"line {sheet.gaps[0]} is empty, and with no name column the later rows would shift; fill or "
            "remove it"
        )
    shares = [k for (name, _), k in columns.items() if name in (quantities.SCALE, COST_SCALE)]
    table = sheet.numbers(list(columns.values()), decimal, shares)
    names = [" ".join(cells[k] for k in labels).strip() for cells in sheet.rows]
    refuse_sums(names, table, sheet.lines)
    decoded.warn_if_guessed(path, names)
    values = dict(zip(columns, table.T, strict=True))
    if (key := (quantities.SCALE, 0)) in values:
        values[key] = _scale(sheet, columns[key], values[key])
    index = index_from_texts(names) if labels else np.arange(len(names))
    return Sheet(quantities.from_columns(index, values), names, sheet.lines)


def _scale(sheet: spreadsheet.Sheet, column: int, values: np.ndarray) -> np.ndarray:
    if (values < 0).any():
        row = (values < 0).argmax()
        raise CaseError(f"line {sheet.lines[row]}: scale must be at least 0, not {values[row]:g}")
    if quantities.is_in_percent(sheet.header[column]):  # with or without the sign in its cells
        return np.where([cells[column].endswith("%") for cells in sheet.rows], values, values / 100)
    return values


def from_frame(net: Network, frame: Any) -> Profiles:
    """Its index labels the periods, unless that only counts them and a column has labels."""
    header = [str(title) for title in frame.columns]
    begins_with_text = bool(header) and frame.iloc[:, 0].dtype.kind in "OM"
    labels, columns = _sort_out(net, header, begins_with_text, lambda k: f"column {k + 1}")
    if not columns:
        raise CaseError(f"no column holds a profile; the columns are {quantities.COLUMNS}")
    index = np.array(frame.index)
    if labels and np.array_equal(index, np.arange(len(index))):
        index = np.array(frame.iloc[:, labels[0]])
        if len(labels) > 1 or all(isinstance(label, str) for label in index):
            index = index_from_texts([" ".join(map(str, row)) for row in frame.iloc[:, labels].to_numpy()])
    values = {key: numbers(header[k], frame.iloc[:, k].to_numpy()) for key, k in columns.items()}
    return quantities.from_columns(index, values)


def numbers(title: str, given: np.ndarray) -> np.ndarray:
    """As a new array of floats."""
    if given.dtype.kind not in "biuf":
        for place, value in np.ndenumerate(given):
            if not isinstance(value, int | float | np.integer | np.floating | np.bool_):
                raise CaseError(f"row {place[0]}, column {title}: {value!s:.40} is not a number")
    return given.astype(float) / (100 if quantities.is_in_percent(title) else 1)


def _sort_out(
    net: Network, header: Sequence[str], begins_with_text: bool, where: Callable[[int], str]
) -> tuple[list[int], dict[tuple[str, int], int]]:
    """The positions of the labels, and of each quantity with its table row."""
    labels = []
    columns: dict[tuple[str, int], int] = {}
    for position, text in enumerate(header):
        if title := quantities.parse_title(text):
            try:
                key = title.quantity, quantities.element_row(net, title)
            except CaseError as error:
                raise CaseError(f"{where(position)} ({text}): {error}") from None
            if key in columns:
                raise CaseError(f"{where(position)}: {text} repeats column {columns[key] + 1}")
            columns[key] = position
        elif _REMARKS.fullmatch(text.lower()):
            continue
        elif _LABEL.fullmatch(text.lower()) or (not position and (begins_with_text or text in _UNTITLED)):
            labels.append(position)
        else:
            raise CaseError(
                f"{where(position)}: unknown column {text!r:.40}; the columns are {quantities.COLUMNS}"
            )
    return labels, columns
