"""opfpy's JSON format: strict JSON, in which what JSON lacks is an object with one key that starts with $."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.limits import MAX_DATA_DEPTH, max_computed_values
from opfpy.formats.matpower.matlab.arrays import Budget, cell, is_cell
from opfpy.formats.matpower.matlab.tree import Refusal
from opfpy.formats.values import NUMERIC_TYPES, is_sparse

_FORMAT = "opfpy-case"
_VERSION = 1
_NOT_FINITE = {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}


def write(case: dict[str, Any]) -> str:
    """The text for a portable case, a line for each field."""
    fields = ",\n".join(
        f" {json.dumps(name)}: {json.dumps(value, allow_nan=False, separators=(',', ':'))}"
        for name, value in _encoded(case).items()
    )
    return f'{{"format": "{_FORMAT}", "version": {_VERSION}, "case": {{\n{fields}\n}}}}\n'


def _encoded(value: Any) -> Any:
    if isinstance(value, dict):
        return {f"${name}" if name.startswith("$") else name: _encoded(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_encoded(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": _NOT_FINITE[repr(value)]}
    if isinstance(value, complex | np.ndarray) and np.iscomplexobj(value):
        return {"$complex": {"real": _encoded(value.real), "imag": _encoded(value.imag)}}
    if is_sparse(value):
        entries = value.tocoo()
        places = {"rows": entries.row.tolist(), "columns": entries.col.tolist()}
        return {"$sparse": {"shape": value.shape, **places, "data": _entries(entries.data)}}
    if is_cell(value):
        return {"$cell": {"shape": value.shape, "data": [_encoded(item) for item in value.flat]}}
    if isinstance(value, np.ndarray):
        return {"$array": {"type": value.dtype.name, "shape": value.shape, "data": _entries(value)}}
    return value


def _entries(array: np.ndarray) -> list[Any]:
    if not array.size:
        return []  # however many empty rows it has
    odd = ~np.isfinite(array)
    if odd.any():
        array = array.astype(object)
        array[odd] = [_NOT_FINITE[repr(number)] for number in array[odd]]
    return array.tolist()


def read(text: str) -> dict[str, Any]:
    """The case in `text`."""
    try:
        stored = json.loads(text)
    except json.JSONDecodeError as error:
        raise CaseError(f"line {error.lineno}: the JSON is damaged or cut off: {error.msg}") from None
    except (ValueError, RecursionError):
        raise CaseError("the JSON holds a number too long, or is nested too deeply, to be a case") from None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise CaseError(f'this JSON is not a case saved by opfpy: it lacks "format": "{_FORMAT}"')
    version = stored.get("version")
    if version != _VERSION:
        advice = "needs a newer opfpy" if isinstance(version, int) and version > _VERSION else "is not valid"
        raise CaseError(f"format version {version!r:.20} {advice}; this one reads version {_VERSION}")
    case = _decoded(stored.get("case"), (), Budget(max_computed_values(len(text))))
    if not isinstance(case, dict):
        raise CaseError('the JSON has no object "case"')
    return case


def _decoded(value: Any, place: tuple[str, ...], budget: Budget) -> Any:
    if len(place) > MAX_DATA_DEPTH:
        raise CaseError(f"data is nested deeper than the limit of {MAX_DATA_DEPTH}")
    if isinstance(value, list):
        return [_decoded(item, (*place, ""), budget) for item in value]
    if not isinstance(value, dict):
        return value
    if not any(name.startswith("$") and not name.startswith("$$") for name in value):
        return {name.removeprefix("$"): _decoded(v, (*place, name), budget) for name, v in value.items()}
    try:
        with np.errstate(all="ignore"):
            return _special(value, place, budget)
    except CaseError:
        raise
    except (TypeError, ValueError, OverflowError, Refusal) as error:
        raise CaseError(f"the field {'.'.join(filter(None, place))} is damaged: {error}") from None


def _special(value: dict[str, Any], place: tuple[str, ...], budget: Budget) -> Any:
    match list(value.items()):
        case [("$float", "NaN" | "Inf" | "-Inf" as word)]:
            return float(word)
        case [(_, {"shape": list(shape)})] if not all(type(n) is int and n >= 0 for n in shape):
            raise ValueError("its shape is not a list of sizes")
        case [("$array", {"type": str(dtype), "shape": list(shape), "data": list(data)})]:
            budget.spend(*shape)
            return _array(dtype, shape, data)
        case [("$complex", {"real": real, "imag": imaginary})]:
            parts = (np.asarray(_decoded(part, (*place, ""), budget), float) for part in (real, imaginary))
            values = np.stack(list(parts), axis=-1).view(complex)[..., 0]
            return values if values.ndim else values.item()
        case [("$cell", {"shape": [rows, columns], "data": list(data)})]:
            return cell(_decoded(data, place, budget), (rows, columns))
        case [("$sparse", {"shape": [height, width], "rows": rows, "columns": columns, "data": list(data)})]:
            from scipy.sparse import csc_matrix

            budget.spend(height + width)
            i, j = (_array("int64", [len(data)], part) for part in (rows, columns))
            return csc_matrix((_array("float64", [len(data)], data), (i, j)), shape=(height, width))
    raise ValueError("it is not a $float, $array, $complex, $cell or $sparse")


def _array(dtype: str, shape: list[int], data: Any) -> np.ndarray:
    if dtype not in NUMERIC_TYPES:
        raise ValueError(f"the type {dtype!r:.20} is not known")
    array = np.array(data, dtype)
    if array.size and array.shape != tuple(shape):
        raise ValueError(f"its data has the shape {list(array.shape)}, not {shape}")
    if array.dtype.kind != "f" and array.tolist() != data:
        raise ValueError(f"its data is not of type {dtype}")
    return array.reshape(shape)
