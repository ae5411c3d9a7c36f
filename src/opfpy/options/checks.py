"""Checks of option values. Each returns the value in its plain form, or says what to change."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from opfpy.errors import CaseError

_CHOOSABLE = str, int, np.integer, type(None)


def bad(name: str, value: Any, wanted: str) -> CaseError:
    return CaseError(f"{name} must be {wanted}, not {value!r:.80}")


def choice(name: str, value: Any, valid: Collection[Any]) -> Any:
    if isinstance(value, _CHOOSABLE) and value in valid:
        return value
    near = get_close_matches(str(value), [str(each) for each in valid], 1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise CaseError(f"unknown {name} {value!r:.80}.{hint} Valid: {', '.join(map(repr, valid))}")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, (int, np.bool_)) or value not in (0, 1):
        raise bad(name, value, "True or False")
    return bool(value)


def number(
    name: str, value: Any, least: float = -math.inf, most: float = math.inf, finite: bool = True
) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, (float, int, Real))  # the first two are much quicker to ask for
        or math.isnan(value)
        or (finite and math.isinf(value))
    ):
        raise bad(name, value, "a finite number" if finite else "a number")
    if not least <= float(value) <= most:
        raise bad(name, value, f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}")
    return float(value)


def positive(name: str, value: Any, finite: bool = True) -> float:
    if number(name, value, finite=finite) <= 0:
        raise bad(name, value, "above 0")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not 0 < number(name, value) < 1:
        raise bad(name, value, "between 0 and 1")
    return float(value)


def whole(name: str, value: Any, least: float = -math.inf) -> int:
    if number(name, value, least) % 1:
        raise bad(name, value, "a whole number")
    return int(value)


def function(name: str, value: Any, arguments: str) -> None:
    if value is not None and not callable(value):
        raise bad(name, value, f"a function of {arguments}")


def sequence(name: str, value: Any, wanted: str) -> tuple[Any, ...]:
    if type(value) in (tuple, list):
        return tuple(value)
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise bad(name, value, wanted)
    return tuple(value)


def limits(name: str, value: Any, above: float = -math.inf) -> tuple[float, float]:
    pair = sequence(name, value, "a pair (lower, upper)")
    if len(pair) != 2:
        raise bad(name, value, "a pair (lower, upper)")
    lower, upper = (number(f"each limit of {name}", side, finite=False) for side in pair)
    if lower > upper:
        raise CaseError(
            f"{name} is upside down: the lower limit {lower:g} is above the upper limit {upper:g}"
        )
    if lower == math.inf or upper == -math.inf or (lower <= above and above > -math.inf):
        raise bad(name, value, f"a range of numbers above {above:g}")
    return lower, upper
