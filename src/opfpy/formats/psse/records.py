"""One section's records as columns of text, which become numbers when they are asked for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from opfpy.errors import CaseError
from opfpy.formats.psse import text

_LARGEST_WHOLE = 2**31
_LARGEST = 1e30  # products of a few fields then cannot overflow


@dataclass(frozen=True, eq=False)
class Records:
    """A field that the version lacks, or a line leaves out, reads as empty and takes its default."""

    section: str
    count: int
    columns: Mapping[str, Sequence[str]]
    places: Mapping[str, tuple[int, int]] = field(default_factory=dict)  # a field's line and position
    lines: np.ndarray | None = None  # lines of a record × records: their numbers in the file. None in RAWX

    def __len__(self) -> int:
        return self.count

    @property
    def first_lines(self) -> np.ndarray:
        return np.zeros(self.count, dtype=int) if self.lines is None else self.lines[0]

    def line(self, name: str, row: int) -> int:
        return 0 if self.lines is None else int(self.lines[self.places.get(name, (0, 0))[0], row])

    def error(self, name: str, row: int, cause: str) -> CaseError:
        where = f"row {row + 1}" if self.lines is None else f"line {self.line(name, row)}"
        return CaseError(f"{where}: {self.section} data, field {name}: {cause}")

    def require(self, name: str, ok: np.ndarray, cause: str) -> None:
        """Refuse the first record that is not `ok`. `cause` may hold {} for the field as it was written."""
        if not ok.all():
            row = int(ok.argmin())
            raise self.error(name, row, cause.format(text.unquoted(self._column(name)[row])[:40] or "empty"))

    def _column(self, name: str) -> Sequence[str]:
        return self.columns.get(name) or [""] * self.count

    def numbers(self, name: str, default: ArrayLike = math.nan) -> np.ndarray:
        """A field must be given where its default is NaN."""
        values = self._parsed(name) if name in self.columns else np.full(self.count, math.nan)
        values = np.where(np.isnan(values), default, values)
        self.require(name, ~np.isnan(values), "it is missing, and has no default")
        return values

    def _parsed(self, name: str) -> np.ndarray:
        """NaN where the field is empty."""
        column = self.columns[name]
        try:
            values = np.array([float(entry) if entry else math.nan for entry in column])
        except ValueError:
            values = np.array([_unusual_number(entry) for entry in column])
        if np.count_nonzero(~(np.abs(values) < _LARGEST)) != column.count("") or "_" in "".join(column):
            is_plain = np.array(["_" not in entry for entry in column])  # Python would read 1_0 as 10
            is_empty = np.array([not text.unquoted(entry) for entry in column])
            self.require(name, is_empty | (is_plain & (np.abs(values) < _LARGEST)), "{!r} is not a number")
        return values

    def integers(self, name: str, default: ArrayLike = math.nan) -> np.ndarray:
        values = self.numbers(name, default)
        is_whole = (values == np.rint(values)) & (np.abs(values) < _LARGEST_WHOLE)
        self.require(name, is_whole, "{!r} is not a whole number")
        return values.astype(np.int64)

    def codes(self, name: str, default: int, allowed: range) -> np.ndarray:
        values = self.integers(name, default)
        known = (values >= allowed[0]) & (values <= allowed[-1])
        self.require(name, known, f"it is {{}}, but must be from {allowed[0]} to {allowed[-1]}")
        return values

    def is_on(self, name: str) -> np.ndarray:
        return self.codes(name, 1, range(2)) == 1

    def texts(self, name: str) -> list[str]:
        column = self._column(name)
        plain = {entry: text.unquoted(entry) for entry in set(column)}
        if any(map(text.is_unclosed, plain)):
            closed = np.array([not text.is_unclosed(entry) for entry in column])
            self.require(name, closed, "the quote before {!r} is not closed")
        return [plain[entry] for entry in column]

    def ids(self, name: str) -> list[str]:
        """Of units and circuits. PSS/E does not tell their case apart."""
        return [entry.upper() or "1" for entry in self.texts(name)]


Edit = tuple[Records, str, int, str]  # a field, a row and its new text


def _unusual_number(entry: str) -> float:
    """It may be quoted, or have Fortran's exponent."""
    try:
        return float(text.unquoted(entry).upper().replace("D", "E"))
    except ValueError:
        return math.nan


def from_lines(section: str, names: list[list[str]], lines: list[str], numbers: np.ndarray) -> Records:
    """`numbers` says which of the file's `lines` each record has, from 1; 0 for one that it lacks."""
    columns: dict[str, Sequence[str]] = {}
    places = {name: (part, k) for part, line in enumerate(names) for k, name in enumerate(line)}
    for part_names, part_numbers in zip(names, numbers.tolist(), strict=True):
        rows = text.comma_separated([lines[number - 1] if number else "" for number in part_numbers])
        commas = [row.count(",") for row in rows]
        width = min(max(commas, default=0) + 1, len(part_names))
        if commas.count(width - 1) != len(rows):
            _check_lengths(section, part_names, rows, commas, part_numbers)
            rows = [
                row + "," * (width - 1 - count) if count < width else ",".join(row.split(",", width)[:width])
                for row, count in zip(rows, commas, strict=True)
            ]
        flat = ",".join(rows).split(",") if rows else []
        columns |= {name: flat[k::width] for k, name in enumerate(part_names[:width])}
    return Records(section, numbers.shape[1], columns, places, numbers)


def _check_lengths(
    section: str, names: list[str], rows: list[str], commas: list[int], numbers: list[int]
) -> None:
    """Some programs add fields to every record. If only a few are too long, those are damaged."""
    if max(commas) < len(names):
        return
    lengths = [row.rstrip(",").count(",") + 1 for row in rows]
    usual = max(len(names), sorted(lengths)[(len(lengths) - 1) // 2])
    for length, number in zip(lengths, numbers, strict=True):
        if length > usual:
            raise CaseError(
                f"line {number}: {section} data: {length} fields, but a record ends with field {len(names)}, "
                f"{names[-1]}. Is there a decimal comma, or a name without quotes?"
            )


@dataclass(frozen=True, eq=False)
class Contents:
    """What a RAW or RAWX file holds."""

    sections: dict[str, Records]  # every one, empty if the file lacks it
    tie_threshold: float | None  # THRSHZ, if the file states it
    ends_after: str = ""  # the last section, if the file stops early and no Q says that this is meant

    def __getitem__(self, section: str) -> Records:
        return self.sections[section]
