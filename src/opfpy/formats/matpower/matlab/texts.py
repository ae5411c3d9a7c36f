"""The built-in functions with which case files make and compare names."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from opfpy.formats.matpower.matlab.arrays import Budget, is_cell, number, numbers
from opfpy.formats.matpower.matlab.tree import Unsupported

FUNCTIONS = ("num2str", "sprintf", "strcmp", "strcmpi", "upper", "lower", "strtrim")

_CONVERSION = re.compile(r"%[-+ 0]?\d{0,2}(?:\.\d{1,2})?([disfge])")


def call(name: str, arguments: list[Any], budget: Budget) -> Any:
    match name, arguments:
        case "num2str", [value] if numbers(value).size == 1 and number(value).is_integer():
            return str(int(number(value)))
        case "sprintf", [str(template), *values]:
            text = _formatted(template, values)
            budget.spend(len(text))
            return text
        case "upper", [str(text)]:
            return text.upper()
        case "lower", [str(text)]:
            return text.lower()
        case "strtrim", [str(text)]:
            return text.strip()
        case "strcmp" | "strcmpi", [other, str(text)] | [str(text), other]:
            fold = str.lower if name == "strcmpi" else str
            items, shape = (other.flat, other.shape) if is_cell(other) else ([other], (1, 1))
            same = [isinstance(item, str) and fold(item) == fold(text) for item in items]
            return np.array(same, bool).reshape(shape)
    raise Unsupported(f"{name} is not supported with these arguments")


def _formatted(template: str, values: list[Any]) -> str:
    """Only where MATLAB and Python agree: a value of the right kind for each conversion, and no escapes."""
    kinds, rest = _CONVERSION.findall(template), _CONVERSION.sub("", template)
    if len(kinds) != len(values) or "%" in rest or "\\" in rest or not all(map(_fits, kinds, values)):
        raise Unsupported("sprintf is not supported with this format and these values")
    return template % tuple(value if isinstance(value, str) else number(value) for value in values)


def _fits(kind: str, value: Any) -> bool:
    if kind == "s" or isinstance(value, str):
        return kind == "s" and isinstance(value, str)
    if numbers(value).size != 1:
        return False
    return number(value).is_integer() if kind in "di" else bool(np.isfinite(number(value)))
