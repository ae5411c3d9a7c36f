"""The values that a case file can hold, and how they map to MATLAB's.

Portable values are None, bool, numbers, str, lists, dicts with text keys, numeric arrays, 2-D object arrays
and sparse matrices. MATLAB knows no None, no 1-D array and, in a `.m` file, no integer. What it would lose
is noted in the text field `opfpy_types`, which MATPOWER ignores and most cases do not need.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.limits import MAX_DATA_DEPTH
from opfpy.formats.matpower.matlab.arrays import cell, is_cell

_TYPES_FIELD = "opfpy_types"
_TYPES_VERSION = 1
_MATLAB_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")

NUMERIC_TYPES = frozenset(np.dtype(code).name for code in "?bBhHiIqQefd")

Place = tuple[str | int, ...]  # field names and positions, from the case down to a value


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsc")  # without importing SciPy


def texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from texts_in(list(value.values()))
    elif isinstance(value, list) or is_cell(value):
        for item in value.flat if isinstance(value, np.ndarray) else value:
            yield from texts_in(item)


def _refuse(place: Place, cause: str) -> CaseError:
    return CaseError(f"cannot save the field {'.'.join(map(str, place))}: {cause}")


def _map_inner(function: Callable[[Any, Place], Any], value: Any, place: Place) -> Any:
    """A dict, list or object array with `function` applied to each item."""
    if isinstance(value, Mapping):
        return {name: function(item, (*place, name)) for name, item in value.items()}
    items = value.flat if isinstance(value, np.ndarray) else value
    mapped = [function(item, (*place, position)) for position, item in enumerate(items)]
    return cell(mapped, value.shape) if isinstance(value, np.ndarray) else mapped


def portable(value: Any, place: Place = ()) -> Any:
    """`value` in portable types: a tuple or a vector of text becomes a list, a NumPy scalar a Python one."""
    if len(place) > MAX_DATA_DEPTH:
        raise _refuse(place, f"it is nested deeper than the limit of {MAX_DATA_DEPTH}")
    if isinstance(value, np.ndarray | np.generic):
        is_numeric = value.dtype.name in NUMERIC_TYPES or value.dtype == complex
        if is_numeric and value.ndim:
            return np.asarray(value)
        if not is_numeric and value.dtype.kind not in "UO":
            raise _refuse(place, f"case files cannot hold values of type {value.dtype}")
        value = value.astype(object) if value.ndim == 2 else value.tolist()
    if value is None or isinstance(value, bool | int | float | complex | str):
        return value
    if is_sparse(value) and value.dtype.name in NUMERIC_TYPES and value.ndim == 2:
        return value.tocsc().astype(float)
    if isinstance(value, Mapping) and not all(isinstance(name, str) for name in value):
        raise _refuse(place, "the keys of a dict must be text")
    if isinstance(value, Mapping | list | tuple | np.ndarray):
        return _map_inner(portable, value, place)
    raise _refuse(place, f"case files cannot hold a {type(value).__name__}")


def to_matlab(case: dict[str, Any]) -> dict[str, Any]:
    """A portable case in MATLAB's values, all real numbers as floats."""
    notes: list[tuple[Place, str | None, tuple[int, ...]]] = []

    def convert(value: Any, place: Place) -> Any:
        if place and isinstance(place[-1], str) and not _MATLAB_NAME.fullmatch(place[-1]):
            raise _refuse(place, "MATLAB does not allow this name; a .json file does")
        if isinstance(value, str) or is_sparse(value):
            return value
        if isinstance(value, list):
            return cell(_map_inner(convert, value, place), (len(value), 1))
        if isinstance(value, dict) or is_cell(value):
            if is_cell(value) and _is_list(value):
                notes.append((place, "object", value.shape))
            return _map_inner(convert, value, place)
        if value is None:
            notes.append((place, None, ()))
            return np.zeros((0, 0))
        given = np.asarray(value)
        if given.dtype.kind in "iu" and ((given > 2**53) | (given < -(2**53))).any():
            raise _refuse(place, "an integer beyond 2**53 fits a .json file only")
        matrix = given if given.dtype == complex else given.astype(float, copy=False)
        matrix = matrix.reshape((given.shape or (1,))[0], math.prod(given.shape[1:]), order="F")
        if given.dtype != matrix.dtype or np.shape(_plain(matrix)) != given.shape:
            notes.append((place, given.dtype.name, given.shape))
        return matrix

    converted = convert(case, ())
    if notes:
        converted[_TYPES_FIELD] = json.dumps({"version": _TYPES_VERSION, "fields": notes})
    return converted


def from_matlab(struct: dict[str, Any]) -> dict[str, Any]:
    """A case in MATLAB's values as portable ones: scalars, 1-D arrays for columns, lists for cell columns."""
    fields = dict(struct)
    notes = _read_notes(fields.pop(_TYPES_FIELD)) if _TYPES_FIELD in fields else {}

    def convert(value: Any, place: Place) -> Any:
        if len(place) > MAX_DATA_DEPTH:
            raise CaseError(f"the field {place[0]} is nested deeper than the limit of {MAX_DATA_DEPTH}")
        if isinstance(value, dict):
            return _map_inner(convert, value, place)
        if is_cell(value):
            items = _map_inner(convert, value, place)
            return list(items.flat) if _is_list(value) and place not in notes else items
        if not isinstance(value, np.ndarray):
            return value
        return _restored(value, *notes[place]) if place in notes else _plain(value)

    return convert(fields, ())


def _is_list(cells: np.ndarray) -> bool:
    return cells.shape[1:] == (1,) or cells.shape == (0, 0)


def _plain(matrix: np.ndarray) -> Any:
    if matrix.shape[1:] != (1,):
        return matrix
    return matrix.item() if matrix.size == 1 else matrix[:, 0]


def _restored(matrix: np.ndarray, dtype: str | None, shape: tuple[int, ...]) -> Any:
    """The value as it was saved, unless it has been edited so that the note no longer fits."""
    if dtype is None and not matrix.size:
        return None
    if (dtype in NUMERIC_TYPES and matrix.dtype == float) or (dtype == "complex128" and not is_cell(matrix)):
        try:
            with np.errstate(all="ignore"):
                typed = matrix.astype(dtype).reshape(shape, order="F")
        except (ValueError, OverflowError):
            return _plain(matrix)
        if np.array_equal(typed.ravel("F"), matrix.ravel("F"), equal_nan=True):
            return typed if shape else typed.item()
    return _plain(matrix)


def _read_notes(text: Any) -> dict[Place, tuple[str | None, tuple[int, ...]]]:
    try:
        stored = json.loads(text)
        version = stored["version"]
        if version == _TYPES_VERSION:
            return {
                tuple(place): (None if dtype is None else str(dtype), tuple(map(int, shape)))
                for place, dtype, shape in stored["fields"]
            }
    except (TypeError, ValueError, KeyError, OverflowError, RecursionError):
        raise CaseError(f"the field {_TYPES_FIELD} is damaged") from None
    raise CaseError(f"{_TYPES_FIELD} is of version {version!r:.20}, which needs a newer opfpy")


def case_among(variables: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The case among the variables of a script or `.mat` file, and its name. Version 1 has no struct."""
    structs = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if isinstance(variables.get("mpc"), dict):
        return "mpc", variables["mpc"]
    if len(structs) > 1:
        raise CaseError(f"there are several cases ({', '.join(structs)}); call the one to load mpc")
    if structs:
        return structs[0], variables[structs[0]]
    if "bus" not in variables:
        raise CaseError("there is no MATPOWER case in the file: neither a struct mpc nor a matrix bus")
    return "", variables
