"""A series in a file: the network as it was given, plus one struct with all else, as for a result."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, TypeVar

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.cases import read_case, write_case
from opfpy.network.model import LAYOUTS, RESULT_FIELD, network_from_case
from opfpy.network.quantities import QUANTITIES
from opfpy.network.table import Table
from opfpy.network.validation.rules import validate
from opfpy.results.data import Diagnosis, Security
from opfpy.results.series.columns import folded, unfolded
from opfpy.results.series.data import OUTCOMES, READING_COLUMNS, TABLES, SeriesData
from opfpy.results.storage import SERIES_KEY, packed, unpacked

AnySeries = TypeVar("AnySeries", bound=SeriesData)

_VERSION = 1
_PRIVATE = ("limits", "diagnoses", "securities")
_ALWAYS = {table: layout.inputs + layout.results for table, layout in LAYOUTS.items()}
_ALWAYS["storage"] = ("bus", "initial", "p", "q", "energy")


@dataclass
class _Plain:
    """The attributes that are stored as their annotations say. A new one needs a default."""

    periods: Table
    objective_name: str
    model: str
    tol: float
    hours: float
    message: str
    coupled: bool
    iterations: int
    seconds: float
    history: Table
    limits: dict[str, Table]
    diagnoses: dict[int, Diagnosis]
    securities: dict[int, Security]
    options: dict[str, Any] = field(default_factory=dict)


def _attribute(name: str) -> str:
    return f"_{name}" if name in _PRIVATE else name


def save_series(series: SeriesData, path: str | os.PathLike[str]) -> None:
    if os.fspath(path).lower().removesuffix(".gz").endswith((".raw", ".rawx")):
        raise CaseError(f"{os.fspath(path)}: a RAW file holds one period; save series[k], or choose .mat")
    plain = _Plain(*(getattr(series, _attribute(each.name)) for each in fields(_Plain)))
    struct = {"version": _VERSION, "name": series.network.name, "index": _packed_index(series.index)}
    struct |= packed(plain, _Plain) | {name: folded(getattr(series, name)) for name in TABLES}
    write_case(series.network.to_ppc() | {RESULT_FIELD: {SERIES_KEY: struct}}, path)


def read_series(path: str | os.PathLike[str], kind: type[AnySeries]) -> AnySeries:
    file = os.path.expanduser(path)
    case = read_case(file)
    outer = case.get(RESULT_FIELD)
    if not isinstance(outer, dict) or not isinstance(struct := outer.get(SERIES_KEY), dict):
        found = "a single result, which load_result reads" if isinstance(outer, dict) else "a case"
        raise CaseError(f"{file}: this is {found}, not a series saved by opfpy")
    version = struct.get("version")
    if not isinstance(version, int | float) or version != _VERSION:
        raise CaseError(f"{file}: this opfpy reads series of version {_VERSION}, not {version!r:.20}")
    try:
        index = _unpacked_index(struct["index"])
        members: dict[str, Any] = {
            _attribute(name): each for name, each in vars(unpacked(struct, _Plain)).items()
        }
        for name in TABLES:
            members[name] = unfolded(
                {column: _array(each) for column, each in struct[name].items()}, len(index)
            )
        series = kind(network_from_case(case, unpacked(struct["name"], str)), index, **members)
        _check_fit(series)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise CaseError(f"{file}: the saved series is damaged: {cause}") from None
    return series


def _array(stored: Any) -> np.ndarray:
    """A file holds a vector of text as a list."""
    return stored if isinstance(stored, np.ndarray) else np.array(list(stored), dtype=object)


def _packed_index(index: np.ndarray) -> dict[str, Any]:
    if index.dtype.kind in "biuf":
        return {"kind": "number", "labels": index}
    if index.dtype.kind in "Mm":
        return {"kind": index.dtype.name, "labels": index.astype(str if index.dtype.kind == "M" else int)}
    if all(isinstance(label, datetime) for label in index):
        return {"kind": "time", "labels": [label.isoformat() for label in index]}
    return {"kind": "text", "labels": [str(label) for label in index]}


def _unpacked_index(stored: dict[str, Any]) -> np.ndarray:
    kind, labels = stored["kind"], _array(stored["labels"])
    if kind == "time":
        return np.array([datetime.fromisoformat(label) for label in labels], dtype=object)
    return labels.astype(kind) if kind.startswith(("datetime64", "timedelta64")) else labels


def _check_fit(series: SeriesData) -> None:
    """The struct has a column for each row of the case, which someone may have edited since."""
    net, count = series.network, len(series)
    validate(net)
    if series.index.ndim != 1 or not count or {len(series.periods[name]) for name in OUTCOMES} != {count}:
        raise ValueError("its periods and their labels differ in number")
    if series.objective.dtype != float:
        raise ValueError("its objectives are not numbers")
    sizes = {name: len(getattr(net, name)) for name in LAYOUTS} | {"storage": series.storage.bus.shape[-1]}
    for table, size in sizes.items():
        columns = getattr(series, table)
        for name in {*_ALWAYS[table], *columns}:
            if columns[name].shape != (count, size) or (
                name in _ALWAYS[table] and columns[name].dtype == object
            ):
                raise ValueError(f"{table}.{name} does not have {count} periods of {size} numbers")
    for name, limits in series._limits.items():
        size = sizes.get(QUANTITIES[name].element, np.inf)
        if not {*READING_COLUMNS, "period"} <= set(limits) or ((limits.row < 0) | (limits.row >= size)).any():
            raise ValueError(f"its limits on {name} do not fit the case")
