"""MATLAB's rules for joining, indexing and assigning to arrays, and the budget that they draw on."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from opfpy.formats.limits import MAX_DATA_DEPTH
from opfpy.formats.matpower.matlab.tree import Refusal, Skipped, Unsupported

Index = np.ndarray | None  # None is a lone colon

_OBJECT_COST = 20  # a struct or a cell's content weighs as much as this many numbers


class Budget:
    """Counts values before they are made, so that no file can exhaust memory or time."""

    def __init__(self, values: float, unit: str = "computed values") -> None:
        self.limit = self.left = values
        self.unit = unit

    def grant(self, values: float) -> None:
        self.limit += values
        self.left += values

    def spend(self, *sizes: float) -> None:
        self.left -= math.prod([max(float(size), 1) for size in sizes])
        if not self.left >= 0:
            raise Refusal(f"this asks for more than the limit of {self.limit:,} {self.unit}")

    def copy(self, value: Any, depth: int = 0) -> Any:
        """A value that shares nothing with `value`."""
        if depth > MAX_DATA_DEPTH:
            raise Refusal(f"data is nested deeper than the limit of {MAX_DATA_DEPTH}")
        if isinstance(value, dict):
            self.spend(len(value), _OBJECT_COST)
            return {name: self.copy(item, depth + 1) for name, item in value.items()}
        if is_cell(value):
            self.spend(value.size, _OBJECT_COST)
            return cell([self.copy(item, depth + 1) for item in value.flat], value.shape)
        if value is None or isinstance(value, Skipped):
            return value
        if isinstance(value, str):
            self.spend(len(value))
            return value
        self.spend(value.size if isinstance(value, np.ndarray) else value.nnz + value.shape[1])
        return value.copy()


def scalar(value: float) -> np.ndarray:
    return np.array(value, float, ndmin=2)


def cell(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    """A cell array of `items`, row by row."""
    return np.fromiter(items, object, len(items)).reshape(shape)


def is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def array(value: Any) -> np.ndarray:
    """`value` if it is a matrix or a cell array."""
    if not isinstance(value, np.ndarray):
        kinds: dict[type, str] = {str: "text", dict: "a struct"}
        kind = kinds.get(type(value), "a sparse one")
        raise Unsupported(f"expected a matrix here, not {kind}")
    if value.ndim != 2:
        raise Unsupported(f"expected a matrix here, not an array of {value.ndim} dimensions")
    return value


def numbers(value: Any) -> np.ndarray:
    """`value` as floats, if it is a real or logical matrix."""
    values = any_numbers(value)
    if values.dtype == complex:
        raise Unsupported("expected real numbers here, not complex ones")
    return values


def any_numbers(value: Any) -> np.ndarray:
    """`value` as floats, or as complex numbers if any has an imaginary part."""
    if is_cell(value):
        raise Refusal("expected numbers here, not a cell array")
    values = narrowed(array(value))
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)


def narrowed(values: np.ndarray) -> np.ndarray:
    return values.real.copy() if values.dtype.kind == "c" and not values.imag.any() else values


def number(value: Any) -> float:
    if numbers(value).size != 1:
        raise Refusal(f"expected one number here, not a {size_text(value)} matrix")
    return float(value.item())


def count(value: Any) -> int:
    """A size: a whole number, where less than none is none."""
    if not number(value).is_integer():
        raise Refusal(f"a size must be a whole number, not {number(value)}")
    return max(int(number(value)), 0)


def truth(value: Any) -> np.ndarray:
    if np.isnan(numbers(value)).any():
        raise Refusal("NaN is neither true nor false")
    return value != 0


def size_text(value: np.ndarray) -> str:
    return f"{value.shape[0]} by {value.shape[1]}"


def join_row(entries: list[Any], line: int) -> Any:
    """`[a b c]`. A bare float stands for a 1 by 1 matrix."""
    if all(isinstance(entry, float) for entry in entries):
        return np.array(entries, ndmin=2)
    if all(isinstance(entry, str) for entry in entries):
        return "".join(entries)
    parts = _joinable([scalar(entry) if isinstance(entry, float) else entry for entry in entries], line)
    if len({len(part) for part in parts}) > 1:
        raise Refusal("the parts of this row differ in height", line)
    return np.concatenate(parts, axis=1) if parts else np.zeros((0, 0))


def stack_rows(rows: list[Any], lines: list[int]) -> Any:
    """`[a; b; c]`. Rows of text give a cell array."""
    if len(rows) == 1:
        return rows[0]
    if rows and all(isinstance(row, str) for row in rows):
        return cell([row.rstrip(" ") for row in rows], (-1, 1))
    parts = _joinable(rows, lines[0]) if rows else []
    widths = Counter(part.shape[1] for part in parts)
    if len(widths) > 1:
        usual = max(widths, key=lambda width: (widths[width], width))
        odd = [
            (line, row.shape[1])
            for line, row in zip(lines, rows, strict=True)
            if isinstance(row, np.ndarray) and row.size and row.shape[1] != usual
        ]
        line, width = odd[0] if odd else (0, 1)
        cause = f"this row is too {'short' if width < usual else 'long'}: {width} values, the others {usual}"
        if others := ", ".join(str(other) for other, _ in odd[1:11]):
            cause += f" (see also line {others}{' and more' if len(odd) > 11 else ''})"
        raise Refusal(cause, line)
    return np.concatenate(parts) if parts else np.zeros((0, 0))


def _joinable(values: list[Any], line: int) -> list[np.ndarray]:
    """The values that are not empty, as arrays of one kind."""
    filled = [value for value in values if not (isinstance(value, np.ndarray) and value.size == 0)]
    if any(is_cell(value) for value in filled):
        return [value if is_cell(value) else cell([value], (1, 1)) for value in filled]
    if not all(isinstance(value, np.ndarray) for value in filled):
        raise Refusal("a matrix can hold numbers only; text and structs go into a cell array { }", line)
    return filled


def extent(value: np.ndarray, axis: int, dimensions: int) -> int:
    """What `end` means in one of `dimensions` subscripts."""
    if dimensions not in (1, 2):
        raise Unsupported(f"a matrix takes one or two subscripts, not {dimensions}")
    return value.size if dimensions == 1 else value.shape[axis]


def _positions(index: Index, length: int, may_grow: bool = False) -> np.ndarray:
    """The places, from 0, that a subscript selects."""
    if index is None:
        return np.arange(length)
    flat = numbers(index).ravel("F")
    wanted = np.flatnonzero(flat) + 1.0 if index.dtype == bool else flat
    bad = ~((wanted >= 1) & (wanted == np.rint(wanted)) & (wanted <= (2**53 if may_grow else length)))
    if bad.any():
        raise Refusal(f"subscript {wanted[bad][0]:g} is not one of 1 to {length}")
    return wanted.astype(np.int64) - 1


def select(value: np.ndarray, indices: list[Index], budget: Budget) -> np.ndarray:
    """`value(i)` or `value(i, j)`."""
    places = [_positions(index, extent(value, axis, len(indices))) for axis, index in enumerate(indices)]
    budget.spend(*map(len, places))
    if len(places) == 2:
        return value[np.ix_(*places)]
    picked = value.T.flat[places[0]]
    index = indices[0]
    if index is None:
        return picked.reshape(-1, 1)
    if 1 in index.shape and 1 in value.shape and value.size != 1:  # a vector keeps its direction
        return picked.reshape((1, -1) if len(value) == 1 else (-1, 1))
    if index.dtype == bool:
        return picked.reshape((1, -1) if len(index) == 1 else (-1, 1))
    return picked.reshape(index.shape, order="F")


def assign(target: np.ndarray, indices: list[Index], value: np.ndarray, budget: Budget) -> np.ndarray:
    """`target(indices) = value`: in place, unless the target has to grow or change its type."""
    if is_cell(target) != is_cell(value) and (target.size or is_cell(target)):
        raise Unsupported("cannot mix a cell array and a matrix")
    if target.dtype != value.dtype:
        target = target.astype(np.result_type(target, value, float), copy=False)
    lengths = [extent(target, axis, len(indices)) for axis in range(len(indices))]
    if len(indices) == 2 and target.shape == (0, 0):
        lengths = list(value.shape)  # a colon takes its length from the value
    places = [_positions(index, length, True) for index, length in zip(indices, lengths, strict=True)]
    counts = [len(place) for place in places]
    budget.spend(*counts)
    fits = value.size == math.prod(counts) and (
        len(counts) == 1 or [n for n in counts if n != 1] == [n for n in value.shape if n != 1]
    )
    if not fits and value.size != 1:
        raise Refusal(f"cannot put {size_text(value)} values into {' by '.join(map(str, counts))} places")
    if not math.prod(counts):
        return target
    values = value.reshape(counts, order="F") if fits else np.broadcast_to(value.ravel(), counts)
    if is_cell(value):
        values = budget.copy(values)
    needed = [int(place.max()) + 1 for place in places]
    if len(places) == 2:
        target = _grown(target, needed[0], needed[1], budget)
        target[np.ix_(*places)] = values
        return target
    if needed[0] > target.size:
        if min(target.shape) > 1:
            raise Refusal(f"one subscript cannot enlarge a {size_text(target)} matrix")
        rows, columns = (needed[0], 1) if len(target) > 1 else (1, needed[0])
        target = _grown(target if target.size else target.reshape(0, 0), rows, columns, budget)
    target[np.unravel_index(places[0], target.shape, order="F")] = values
    return target


def _grown(target: np.ndarray, rows: int, columns: int, budget: Budget) -> np.ndarray:
    shape = (max(rows, target.shape[0]), max(columns, target.shape[1]))
    if shape == target.shape:
        return target
    grown = blank(shape, target.dtype, budget)
    grown[: target.shape[0], : target.shape[1]] = target
    return grown


def blank(shape: tuple[int, int], dtype: Any, budget: Budget) -> np.ndarray:
    """Zeros, or a cell array of empty matrices."""
    if np.dtype(dtype).kind != "O":
        budget.spend(*shape)
        return np.zeros(shape, dtype)
    budget.spend(*shape, _OBJECT_COST)
    return cell([np.zeros((0, 0)) for _ in range(math.prod(shape))], shape)


def delete(target: np.ndarray, indices: list[Index], budget: Budget) -> np.ndarray:
    """`target(indices) = []`."""
    budget.spend(target.size)
    if len(indices) == 1 and 1 in target.shape:
        return np.delete(target, _positions(indices[0], target.size), axis=int(len(target) == 1))
    if len(indices) == 2:
        for axis in (0, 1):
            if indices[1 - axis] is None:
                return np.delete(target, _positions(indices[axis], target.shape[axis]), axis)
    raise Refusal("only whole rows or columns can be deleted")
