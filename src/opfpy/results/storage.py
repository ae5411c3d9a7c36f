"""A result in a file: the solved case, plus one struct with all else.

The struct mirrors the dataclasses, field by field as their annotations say, so a new field is stored without
a change here. It needs a default, for the files written before it. Renaming a field needs a new version.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.cases import read_case, write_case
from opfpy.network.model import LAYOUTS, RESULT_FIELD, Network, network_from_case
from opfpy.network.quantities import QUANTITIES
from opfpy.network.table import Table
from opfpy.network.validation.rules import validate
from opfpy.results.data import ResultData
from opfpy.results.options import from_json, to_json

AnyResult = TypeVar("AnyResult", bound=ResultData)

SERIES_KEY = "series"  # in place of a result's members, in a saved series
_VERSION = 1
_OUTLIVING = "_readings", "_recipe", "_present"
_OPTIONS = dict[str, Any]  # stored as the text of an options file
_MATPOWER_OUTCOME = ("f", "success", "et")  # what Result.to_ppc adds to the network's fields


def save_result(result: ResultData, path: str | os.PathLike[str]) -> None:
    struct = {"version": _VERSION, "name": result.network.name} | packed(result, ResultData)
    write_case(result.to_ppc() | {RESULT_FIELD: struct}, path, result.network.origin)


def read_result(path: str | os.PathLike[str], kind: type[AnyResult]) -> AnyResult:
    file = os.path.expanduser(path)
    case = read_case(file)
    struct = case.get(RESULT_FIELD)
    if not isinstance(struct, dict):
        raise CaseError(f"{file}: this is a case, but not a result saved by opfpy")
    if SERIES_KEY in struct:
        raise CaseError(f"{file}: this is a time series, which load_series reads")
    version = struct.get("version")
    if not isinstance(version, int | float) or version != _VERSION:
        raise CaseError(f"{file}: this opfpy reads results of version {_VERSION}, not {version!r:.20}")
    try:
        solved = {name: value for name, value in case.items() if name not in _MATPOWER_OUTCOME}
        network = network_from_case(solved, unpacked(struct["name"], str))
        for name, layout in LAYOUTS.items():
            if not len(table := getattr(network, name)):  # a file does not keep an empty table's width
                setattr(network, name, table.with_columns(**dict.fromkeys(layout.results, 0.0)))
        result = kind(network=network, **_members(struct, ResultData))
        _check_fit(result)
        result._name_diagnosis()  # an older file has no names
    except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise CaseError(f"{file}: the saved result is damaged: {cause}") from None
    return result


@cache
def _stored_fields(kind: Any) -> dict[str, Any]:
    """The network is the case itself, and of the private fields only three outlive a process."""
    hints, names = get_type_hints(kind), [field.name for field in fields(kind) if field.name != "network"]
    return {name: hints[name] for name in names if name in _OUTLIVING or not name.startswith("_")}


def _key(field: str) -> str:
    return field.lstrip("_")  # MATLAB's names begin with a letter


def _without_none(kind: Any) -> Any:
    if get_origin(kind) is not UnionType:
        return kind
    (only,) = set(get_args(kind)) - {NoneType}
    return only


def _item_kinds(kind: Any, count: int) -> list[Any]:
    inner = get_args(kind)
    return list(inner) if get_origin(kind) is tuple and inner[-1] is not ... else [inner[0]] * count


def packed(value: Any, kind: Any) -> Any:
    kind = _without_none(kind)
    if value is None:
        return None
    if kind == _OPTIONS:
        return to_json(value)
    if kind is Network:
        return {"name": value.name, "mpc": value.to_ppc()}
    if kind is Table:
        return {name: value[name] for name in value}
    if hasattr(kind, "__dataclass_fields__"):
        return {_key(name): packed(getattr(value, name), of) for name, of in _stored_fields(kind).items()}
    if get_origin(kind) in (dict, Mapping):  # as pairs, since a struct's keys cannot be numbers
        made = getattr(value, "made", value)  # states that have a recipe are made again
        return [[key, packed(item, get_args(kind)[1])] for key, item in made.items()]
    if get_origin(kind) in (list, tuple):
        return [packed(item, of) for item, of in zip(value, _item_kinds(kind, len(value)), strict=True)]
    return float(value) if kind in (int, bool, float) else value  # MATLAB's one kind of number


def unpacked(stored: Any, kind: Any) -> Any:
    if stored is None and NoneType in get_args(kind):
        return None
    kind = _without_none(kind)
    if kind == _OPTIONS:
        return from_json(stored)
    if kind is Network:
        return network_from_case(stored["mpc"], unpacked(stored["name"], str))
    if kind is Table:
        return Table(stored)
    if hasattr(kind, "__dataclass_fields__"):
        return kind(**_members(stored, kind))
    if get_origin(kind) in (dict, Mapping):
        keys, values = get_args(kind)
        return {unpacked(key, keys): unpacked(item, values) for key, item in stored}
    if (container := get_origin(kind)) in (list, tuple):
        kinds = _item_kinds(kind, len(stored))
        return container(unpacked(item, of) for item, of in zip(stored, kinds, strict=True))
    if kind in (int, bool, float) and isinstance(stored, int | float):
        return kind(stored)
    if isinstance(stored, str if kind is str else np.ndarray) and kind not in (int, bool, float):
        return stored
    raise ValueError(f"{stored!r:.40} stands where another kind of value belongs")


def _members(stored: dict[str, Any], kind: Any) -> dict[str, Any]:
    known = _stored_fields(kind)
    return {name: unpacked(stored[_key(name)], of) for name, of in known.items() if _key(name) in stored}


def _check_fit(result: ResultData) -> None:
    """The struct names rows of the case, which someone may have edited since."""
    net = result.network
    if result.success:  # a failed solve may leave NaN anywhere
        validate(net)
    if "lam_p" not in net.bus or "pt" not in net.branch:
        raise ValueError("the case lacks its result columns")
    if not set(result.history) >= {"iteration", "violation", "dual_residual", "gap"}:
        raise ValueError("the history lacks columns")
    for name, reading in result._readings.items():
        if {column.shape for column in vars(reading).values()} != {(len(reading.row),)}:
            raise ValueError(f"the readings of {name} differ in length")
        _check_rows(net, QUANTITIES[name].element, reading.row)
    for outages in result.security.contingencies if result.security else ():
        for kind, index in outages:
            _check_rows(net, kind, np.array([index]))
    if recipe := result._recipe:
        count = len(result.security.contingencies) if result.security else 0
        if not all(0 <= position < count for position in recipe.positions):
            raise ValueError("it has a state after a contingency that it does not list")
    if result._present:
        result._present.case(net)
    for limit in result.diagnosis.violations + result.diagnosis.bottlenecks if result.diagnosis else ():
        if limit.element != "bus":
            _check_rows(net, limit.element, np.array([limit.index]))


def _check_rows(net: Network, element: str, rows: np.ndarray) -> None:
    table = getattr(net, element, None)
    if isinstance(table, Table) and (rows.dtype.kind != "i" or ((rows < 0) | (rows >= len(table))).any()):
        raise ValueError(f"it names a {element} that the case does not have")
