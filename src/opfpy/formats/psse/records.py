"""One section's records as columns of text, which become numbers when they are asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from opfcore.text import fields
from opfpy.errors import CaseError

_LONGEST_FIELD = 255  # PSS/E's longest has 40 letters
_LARGEST_WHOLE = 2**31
_LARGEST = 1e30  # products of a few fields then cannot overflow


@dataclass(frozen=True, eq=False)
class Records:
    """A field that the version lacks, or a line leaves out, reads as empty and takes its default."""

    section: str
    count: int = 0
    columns: Mapping[str, Callable[[], list[str]]] = field(default_factory=dict)  # as they were written
    places: Mapping[str, tuple[int, int]] = field(default_factory=dict)  # a field's line and position
    lines: np.ndarray | None = None  # lines of a record × records: their numbers in the file. None in RAWX
    plain: Mapping[str, np.ndarray] = field(default_factory=dict)  # as `fields.numbers` would give them
    _numbers: dict[str, np.ndarray] = field(default_factory=dict)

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
            written = fields.unquoted(self._column(name)[row])
            raise self.error(name, row, cause.format(written[:40] or "empty"))

    def _column(self, name: str) -> list[str]:
        return self.columns[name]() if name in self.columns else [""] * self.count

    def numbers(self, name: str, default: ArrayLike = math.nan) -> np.ndarray:
        """A field must be given where its default is NaN."""
        if name not in self._numbers:
            self._numbers[name] = self._parsed(name)
        values = np.where(np.isnan(self._numbers[name]), default, self._numbers[name])
        self.require(name, ~np.isnan(values), "it is missing, and has no default")
        return values

    def _parsed(self, name: str) -> np.ndarray:
        """NaN where the field is empty."""
        if name not in self.columns:
            return np.full(self.count, math.nan)
        values = self.plain[name] if name in self.plain else fields.numbers(self._column(name))
        if len(unusual := np.flatnonzero(np.isinf(values))):
            values, column = values.copy(), self._column(name)
            values[unusual] = [_unusual_number(column[row]) for row in unusual.tolist()]
        self.require(name, ~(np.abs(values) >= _LARGEST), "{!r} is not a number")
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
        return self._translated(name, fields.unquoted)

    def ids(self, name: str) -> list[str]:
        """Of units and circuits. PSS/E does not tell their case apart."""
        return self._translated(name, lambda entry: fields.unquoted(entry).upper() or "1")

    def _translated(self, name: str, translate: Callable[[str], str]) -> list[str]:
        column = self._column(name)
        written = set(column)  # most columns hold few values
        if any(map(fields.is_unclosed, written)):
            closed = np.array([not fields.is_unclosed(entry) for entry in column])
            self.require(name, closed, "the quote before {!r} is not closed")
        return list(map({entry: translate(entry) for entry in written}.__getitem__, column))


Edit = tuple[Records, str, int, str]  # a field, a row and its new text


def _unusual_number(entry: str) -> float:
    """It may be quoted, or have Fortran's exponent. NaN if it is empty, and infinite if it is no number."""
    if entry == "''":
        return math.nan
    try:  # Python would read 1_0 as 10
        value = float(fields.unquoted(entry).upper().replace("D", "E").replace("_", "?"))
    except ValueError:
        return math.inf
    return math.inf if math.isnan(value) else value


def from_fields(
    section: str,
    columns: Mapping[str, Sequence[str]],
    lines: Sequence[int] | None = None,
    places: Mapping[str, tuple[int, int]] | None = None,
) -> Records:
    """From fields that are split already."""

    def clipped(name: str) -> list[str]:
        return [entry[:_LONGEST_FIELD].encode(errors="replace").decode() for entry in columns[name]]

    count = len(next(iter(columns.values()), ()))
    numbers = None if lines is None else np.array([lines], dtype=np.int64)
    return Records(section, count, {name: partial(clipped, name) for name in columns}, places or {}, numbers)


def from_lines(
    section: str, names: list[list[str]], lines: list[str], numbers: np.ndarray, is_complete: bool = True
) -> Records:
    """`numbers` says which of the file's `lines` each record has, from 1; 0 for one that it lacks.

    Unless the `names` are complete, a line may have more fields.
    """
    columns: dict[str, Callable[[], list[str]]] = {}
    plain = {}
    places = {name: (part, k) for part, line in enumerate(names) for k, name in enumerate(line)}
    for part_names, part_numbers in zip(names, numbers.tolist(), strict=True):
        if not any(part_numbers):
            continue
        own = [lines[number - 1] if number else "" for number in part_numbers]
        values, filled, longest = fields.table(own, len(part_names))
        if (damaged := longest > _LONGEST_FIELD).any():
            raise CaseError(f"line {part_numbers[damaged.argmax()]}: {section} data: a field is far too long")
        if is_complete:
            _check_lengths(section, part_names, filled, part_numbers)
        for position, name in enumerate(part_names):
            columns[name], plain[name] = partial(fields.column, own, position), values[position]
    return Records(section, numbers.shape[1], columns, places, numbers, plain)


def _check_lengths(section: str, names: list[str], lengths: np.ndarray, numbers: list[int]) -> None:
    """Some programs add fields to every record. If only a few are too long, those are damaged."""
    too_long = lengths > max(len(names), np.sort(lengths)[(len(lengths) - 1) // 2])
    if too_long.any():
        row = too_long.argmax()
        raise CaseError(
            f"line {numbers[row]}: {section} data: {lengths[row]} fields, but a record ends with field "
            f"{len(names)}, {names[-1]}. Is there a decimal comma, or a name without quotes?"
        )


@dataclass(frozen=True, eq=False)
class Contents:
    """What a RAW or RAWX file holds."""

    sections: dict[str, Records]  # every one, empty if the file lacks it
    tie_threshold: float | None  # THRSHZ, if the file states it
    ends_after: str = ""  # the last section, if the file stops early and no Q says that this is meant
    bus_places: Sequence[tuple[float, ...]] = ()  # a bus, its longitude and its latitude

    def __getitem__(self, section: str) -> Records:
        return self.sections[section]
