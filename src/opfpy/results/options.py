"""The options of a solve: as a result keeps them, and in JSON, as a saved result and an options file do."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.options import checks
from opfpy.problems.terms import Constraint, CostTerm
from opfpy.solvers.auto import METHODS
from opfpy.solvers.method import Method

_VERSION = 1
_WHOLE = re.compile(r"-?\d{1,18}")
_RANGES = "taps", "shifters", "shunts", "voltage", "contingency_voltage"
_OF_THE_PROCESS = "callback", "executor"


def kept(given: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in plain values, without what could not be saved or would keep another result alive."""
    return {
        name: _copied(value)
        for name, value in given.items()
        if name not in _OF_THE_PROCESS and (name != "start" or isinstance(value, str))
    }


def _copied(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, np.ndarray | np.generic):
        return _copied(value.tolist())
    if isinstance(value, Mapping):
        return {_copied(key): _copied(item) for key, item in value.items()}
    if isinstance(value, Iterable):
        return (tuple if isinstance(value, tuple) else list)(map(_copied, value))
    return float(value) if isinstance(value, Real) else value  # the rest are frozen


def as_in_a_file(value: Any) -> Any:
    """Kept options, or a part of them, in the plain data of an options file."""
    if isinstance(value, dict):
        return {_key(key): as_in_a_file(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_in_a_file(item) for item in value]
    if not is_dataclass(value):
        return value
    if isinstance(value, Method) and type(value) not in METHODS.values():  # which could not be made again
        return value.name
    stated = {"name": value.name} if isinstance(value, Method) else {}
    for each in fields(value):
        if (item := getattr(value, each.name)) != each.default:
            stated[each.name] = as_in_a_file(_copied(item))
    return stated


def _key(key: Any) -> str:
    return "{}:{}".format(*key) if isinstance(key, tuple) else key if isinstance(key, str) else str(int(key))


def to_json(options: dict[str, Any]) -> str:
    return json.dumps(as_in_a_file(options))


def from_json(text: str) -> dict[str, Any]:
    """The options as the library takes them."""
    given = json.loads(text, object_pairs_hook=_object)
    if not isinstance(given, dict) or not all(isinstance(name, str) for name in given):
        raise CaseError('the file must hold one object of options, such as {"objective": "losses"}')
    if (version := given.pop("version", _VERSION)) != _VERSION:
        raise CaseError(f"this opfpy reads options of version {_VERSION}, not {version!r:.20}")
    for name, kind in ("constraints", Constraint), ("costs", CostTerm):
        if given.get(name) is not None:
            entries = checks.sequence(name, given[name], "a list")
            given[name] = [_sum_of_terms(name, kind, entry) for entry in entries]
    for name in given.keys() & _RANGES:
        given[name] = _ranges(given[name])
    if "contingencies" in given:
        given["contingencies"] = _outages(given["contingencies"])
    if isinstance(parameters := given.get("method"), dict):
        method = METHODS[checks.choice("method", parameters.pop("name", None), METHODS)]
        given["method"] = _instance("method", method, parameters)
    return given


def _ranges(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _ranges(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, list) else value


def _outages(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return tuple(value) if value and isinstance(value[0], str) else [_outages(item) for item in value]


def _object(pairs: list[tuple[str, Any]]) -> dict[Any, Any]:
    """JSON's keys are all text, ours may be rows and bus numbers."""
    found: dict[Any, Any] = {}
    for text, value in pairs:
        key = int(text) if _WHOLE.fullmatch(text) else text
        if key in found:
            raise CaseError(f"{text!r} is given twice")
        found[key] = value
    return found


def _sum_of_terms(name: str, kind: type, entry: Any) -> Any:
    if not isinstance(entry, dict) or not isinstance(entry.get("terms"), dict):
        raise checks.bad(f"each of {name}", entry, 'an object with "terms", such as {"pg:0": 1, "pg:1": -1}')
    terms = {}
    for word, weight in entry["terms"].items():
        variable, _, index = str(word).partition(":")
        if not _WHOLE.fullmatch(index):
            raise checks.bad(f"a variable in {name}", word, 'a name and an index, such as "pg:0"')
        terms[variable, int(index)] = weight
    return _instance(name, kind, entry | {"terms": terms})


def _instance(name: str, kind: Any, given: dict[str, Any]) -> Any:
    for key in given:
        checks.choice(f"key of {name}", key, [field.name for field in fields(kind)])
    return kind(**given)
