"""Profiles with a titled column for each quantity of each element: CSV files and DataFrames."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats import spreadsheet
from opfpy.network.model import Network
from opfpy.network.profiles import Profiles
from opfpy.sources.profiles import quantities
from opfpy.sources.profiles.times import index_from_texts

LABELS = (
    "name", "scenario", "label", "id", "step", "hour", "time", "date", "datetime", "timestamp", "period",
    "snapshot",
)  # fmt: skip
_REMARKS = re.compile("(remark|comment|note)s?")
_TOTALS = ("total", "sum", "summe")


def from_csv(net: Network, path: str, decimal: str | None) -> tuple[Profiles, list[int]]:
    """With the line of each period."""
    sheet = spreadsheet.read_sheet(path, lambda title: quantities.parse_title(title) is not None)
    if sheet is None:
        raise CaseError(f"no line names the columns, which are {quantities.COLUMNS}")
    labels, columns = _sort_out(net, sheet.header, lambda k: f"line {sheet.header_line}, column {k + 1}")
    if not sheet.rows:
        raise CaseError("there is no row below the header")
    names = [" ".join(cells[k] for k in labels).strip() for cells in sheet.rows]
    if len(names) > 1 and names[-1].lower() in _TOTALS:
        raise CaseError(
            f"line {sheet.lines[-1]}: {names[-1]!r} looks like a row of sums; remove or rename it"
        )
    values = sheet.numbers(list(columns.values()), decimal).T
    index = index_from_texts(names) if labels else np.arange(len(names))
    return quantities.from_columns(index, dict(zip(columns, values, strict=True))), sheet.lines


def from_frame(net: Network, frame: Any) -> Profiles:
    """Its index labels the periods, unless that only counts them and a column has labels."""
    header = [str(title) for title in frame.columns]
    labels, columns = _sort_out(net, header, lambda k: f"column {k + 1}")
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
    return given.astype(float)


def _sort_out(
    net: Network, header: Sequence[str], where: Callable[[int], str]
) -> tuple[list[int], dict[tuple[str, int], int]]:
    """The positions of the labels, and of each quantity with its table row."""
    labels = []
    columns: dict[tuple[str, int], int] = {}
    for position, text in enumerate(header):
        if text.lower() in LABELS or (position == 0 and text in ("", "Unnamed: 0")):  # pandas's index
            labels.append(position)
        elif title := quantities.parse_title(text):
            try:
                key = title.quantity, quantities.element_row(net, title)
            except CaseError as error:
                raise CaseError(f"{where(position)} ({text}): {error}") from None
            if key in columns:
                raise CaseError(f"{where(position)}: {text} repeats column {columns[key] + 1}")
            columns[key] = position
        elif not _REMARKS.fullmatch(text.lower()):
            raise CaseError(
                f"{where(position)}: unknown column {text!r:.40}; the columns are {quantities.COLUMNS}"
            )
    return labels, columns
