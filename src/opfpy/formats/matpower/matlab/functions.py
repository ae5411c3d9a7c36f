"""The operators and built-in functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from opfpy.formats.matpower.matlab import sets, texts
from opfpy.formats.matpower.matlab.arrays import (
    Budget,
    any_numbers,
    array,
    blank,
    count,
    is_cell,
    narrowed,
    number,
    numbers,
    scalar,
    size_text,
    truth,
)
from opfpy.formats.matpower.matlab.constants import DCLINE_COLUMNS, INDEX_FUNCTIONS
from opfpy.formats.matpower.matlab.tree import Refusal, Unsupported


def _real(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """`function`, refusing where MATLAB would give a complex number and NumPy gives NaN."""

    def checked(*arguments: np.ndarray) -> np.ndarray:
        result = function(*arguments)
        if (np.isnan(result) & ~np.isnan(sum(arguments))).any():
            raise Refusal("the result of real numbers is a complex one")
        return result

    return checked


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Without a product, which would turn an infinite part into NaN."""
    values = np.empty(np.broadcast_shapes(real.shape, imaginary.shape), complex)
    values.real, values.imag = real, imaginary
    return values


_OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": _real(np.power),
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": lambda a, b: truth(a) & truth(b),
    "|": lambda a, b: truth(a) | truth(b),
}
_ARITHMETIC = ("+", "-", "*", "/", "^", ".*", "./", ".^")
_OF_ONE_COMPLEX: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(np, name) for name in ("abs", "exp", "real", "imag", "conj", "angle")},
    "sqrt": _real(np.sqrt),
}
_OF_ONE: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "deg2rad", "rad2deg")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign", "isinf", "isnan", "isfinite")},
    **{name: _real(getattr(np, name)) for name in ("log", "log10")},
    "asin": _real(np.arcsin),
    "acos": _real(np.arccos),
    "atan": np.arctan,
    "sind": lambda x: np.sin(np.radians(x)),
    "cosd": lambda x: np.cos(np.radians(x)),
    "tand": lambda x: np.tan(np.radians(x)),
    "fix": np.trunc,
    "round": lambda x: np.trunc(x) + np.sign(x) * (np.abs(x - np.trunc(x)) >= 0.5),  # halves go away from 0
    "double": lambda x: x,
    "logical": truth,
}
_OF_TWO: dict[str, Callable[..., np.ndarray]] = {
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "rem": np.fmod,
    "power": _real(np.power),
    "complex": _complex,
    "mod": lambda a, b: np.asarray(np.where(b == 0, a, np.mod(a, b))),
    "min": np.fmin,
    "max": np.fmax,
}
_REDUCTIONS: dict[str, np.ufunc] = {
    "sum": np.add,
    "prod": np.multiply,
    "any": np.logical_or,
    "all": np.logical_and,
    "min": np.fmin,
    "max": np.fmax,
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": np.pi}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS = {"i": 1j, "j": 1j, "eps": float(np.finfo(float).eps), "nargin": 0.0}
# They only look at their arguments, which therefore need not be copied.
INSPECTING = ("size", "numel", "length", "isempty", "isfield")


def unary(operator: str, value: Any) -> np.ndarray:
    if operator in ("'", ".'"):
        matrix = array(value).T
        return matrix.conj() if operator == "'" and matrix.dtype == complex else matrix
    if operator in "~!":
        return ~truth(value)
    return -any_numbers(value) if operator == "-" else any_numbers(value)


def binary(operator: str, left: Any, right: Any, budget: Budget) -> np.ndarray:
    a, b = map(any_numbers if operator in _ARITHMETIC else numbers, (left, right))
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise Refusal(f"cannot multiply a {size_text(a)} by a {size_text(b)} matrix; is .* meant?")
        budget.spend(*a.shape, b.shape[1])
        return narrowed(a @ b)
    if operator in ("/", "^") and (b.size != 1 or (operator == "^" and a.size != 1)):
        raise Unsupported(f"{operator} between matrices is not supported; is .{operator} meant?")
    return narrowed(_elementwise(_OPERATORS.get(operator) or _OPERATORS["." + operator], a, b, budget))


def _elementwise(function: Callable[..., np.ndarray], a: np.ndarray, b: np.ndarray, budget: Budget) -> Any:
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise Refusal(f"the sizes {size_text(a)} and {size_text(b)} do not match")
    budget.spend(*map(max, a.shape, b.shape))
    return function(a, b)


def colon(start: float, step: float, stop: float, budget: Budget) -> np.ndarray:
    """`start:step:stop`."""
    steps = (stop - start) / step if step else -1.0
    if np.isnan(steps) or np.isinf(step):
        raise Refusal("a range needs finite numbers")
    length = max(np.floor(steps * (1 + 4 * np.finfo(float).eps)) + 1, 0)  # 0:0.1:0.3 includes its end
    budget.spend(length)
    values = start + step * np.arange(length).reshape(1, -1)
    return np.minimum(values, stop) if step > 0 else np.maximum(values, stop)


def call(name: str, arguments: list[Any], outputs: int, budget: Budget) -> list[Any]:
    """The first `outputs` results of a built-in function."""
    results: list[Any]
    if name in INDEX_FUNCTIONS and not arguments:
        results = [scalar(value) for value in INDEX_FUNCTIONS[name].values()]
    elif name == "size" and outputs == 2 and len(arguments) == 1:
        results = [scalar(length) for length in _shape(arguments[0])]
    elif name in sets.FUNCTIONS:
        results = sets.call(name, arguments)
    else:
        results = [_result(name, arguments, budget)]
    if outputs > len(results):
        raise Unsupported(f"{name} gives {len(results)} results here, not {outputs}")
    return results[:outputs]


def _result(name: str, arguments: list[Any], budget: Budget) -> Any:
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        case _, [value] if name in _OF_ONE_COMPLEX:
            return narrowed(np.array(_OF_ONE_COMPLEX[name](any_numbers(value))))
        case _, [value] if name in _OF_ONE:
            return _OF_ONE[name](numbers(value))
        case _, [a, b] if name in _OF_TWO:
            return _elementwise(_OF_TWO[name], numbers(a), numbers(b), budget)
        case _, [value] if name in _REDUCTIONS:
            return _reduce(_REDUCTIONS[name], any_numbers(value) if name == "sum" else numbers(value))
        case ("sum" | "prod" | "any" | "all", [value, axis]) if count(axis) in (1, 2):
            return _REDUCTIONS[name].reduce(numbers(value), axis=count(axis) - 1, keepdims=True)
        case "min" | "max", [value, other, axis] if (
            numbers(value).size and not numbers(other).size and count(axis) in (1, 2)
        ):
            return _REDUCTIONS[name].reduce(numbers(value), axis=count(axis) - 1, keepdims=True)
        case "mean", [value] if numbers(value).size:
            totals = _reduce(np.add, numbers(value))
            return totals / (value.size // totals.size)
        case "repmat", [value, _] | [value, _, _]:
            times = _size_arguments(arguments[1:])
            budget.spend(*array(value).shape, *times)
            tiled = np.tile(value, times)
            return budget.copy(tiled) if is_cell(tiled) else tiled  # so that no two cells share a value
        case "reshape", [value, _] | [value, _, _]:
            return _reshaped(array(value), arguments[1:])
        case "eye", [_] | [_, _]:
            identity = blank(_size_arguments(arguments), float, budget)
            np.fill_diagonal(identity, 1)
            return identity
        case "linspace", [start, stop, points] if count(points) > 1:
            budget.spend(count(points))
            return np.linspace(number(start), number(stop), count(points)).reshape(1, -1)
        case "isfield", [struct, str(field)]:
            return np.array([[isinstance(struct, dict) and field in struct]])
        case "rmfield", [dict(struct), str(field)] if field in struct:
            return {other: value for other, value in struct.items() if other != field}
        case _ if name in texts.FUNCTIONS:
            return texts.call(name, arguments, budget)
        case _, [] | [_] | [_, _] if name in _FILLS:
            filled = blank(_size_arguments(arguments), type(_FILLS[name]), budget)
            filled.fill(_FILLS[name])
            return filled
        case "cell", [_] | [_, _]:
            return blank(_size_arguments(arguments), object, budget)
        case "size", [value]:
            return np.array([_shape(value)], float)
        case "size", [value, axis] if count(axis) in (1, 2):
            return scalar(_shape(value)[count(axis) - 1])
        case "numel" | "length" | "isempty", [value]:
            rows, columns = _shape(value)
            if name == "isempty":
                return np.array([[rows * columns == 0]])
            return scalar(max(rows, columns) if name == "length" and rows * columns else rows * columns)
        case "find", [value]:
            found = np.flatnonzero(numbers(value).T) + 1.0
            return found.reshape((1, -1) if len(value) == 1 else (-1, 1))
        case "char", [code] if number(code) in range(0x10000):
            return chr(count(code))
        case "struct", _ if len(arguments) % 2 == 0:
            return _struct(arguments)
        case "sparse", [rows, columns, values, height, width]:
            return _sparse(rows, columns, values, (count(height), count(width)), budget)
        case "idx_dcline", []:
            return {column: scalar(position) for column, position in DCLINE_COLUMNS.items()}
    raise Unsupported(f"{name} is neither a variable nor a function that case files may call in this way")


def _shape(value: Any) -> tuple[int, int]:
    if isinstance(value, str):
        return min(len(value), 1), len(value)
    return (1, 1) if isinstance(value, dict) else value.shape


def _size_arguments(arguments: list[Any]) -> tuple[int, int]:
    if len(arguments) == 1 and numbers(arguments[0]).size == 2:
        arguments = [scalar(length) for length in arguments[0].flat]
    return (count(arguments[0]), count(arguments[-1])) if arguments else (1, 1)


def _reshaped(value: np.ndarray, sizes: list[Any]) -> np.ndarray:
    if len(sizes) == 1:
        shape = _size_arguments(sizes)
    else:
        rows, columns = (count(size) if numbers(size).size else -1 for size in sizes)  # [] is the rest
        shape = rows, columns
    try:
        return value.reshape(shape, order="F")
    except ValueError:
        raise Refusal(f"cannot reshape a {size_text(value)} matrix in this way") from None


def _reduce(function: np.ufunc, values: np.ndarray) -> np.ndarray:
    """Along a vector, or down the columns of a matrix."""
    reduce = partial(function.reduce, keepdims=True)
    if not values.size and function.identity is None:
        return np.zeros((0, 0))
    return reduce(values, axis=None) if len(values) == 1 or values.shape == (0, 0) else reduce(values, axis=0)


def _struct(arguments: list[Any]) -> dict[str, Any]:
    struct = {}
    for name, value in zip(arguments[::2], arguments[1::2], strict=True):
        if not isinstance(name, str) or (is_cell(value) and value.size != 1):
            raise Unsupported("struct takes pairs of a name and a value; arrays of structs are not supported")
        struct[name] = value.item() if is_cell(value) else value
    return struct


def _sparse(rows: Any, columns: Any, values: Any, shape: tuple[int, int], budget: Budget) -> Any:
    from scipy.sparse import csc_matrix

    budget.spend(sum(shape))
    try:
        i, j, entries = np.broadcast_arrays(*(numbers(part).ravel("F") for part in (rows, columns, values)))
        if (i % 1).any() or (j % 1).any():
            raise ValueError("subscripts must be whole numbers")
        return csc_matrix((entries, (i.astype(np.int64) - 1, j.astype(np.int64) - 1)), shape=shape)
    except ValueError as error:
        raise Refusal(f"cannot build this sparse matrix: {error}") from None
