"""From the results of single periods to the arrays of a series, with no more memory than those take."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from mmap import ACCESS_COPY, mmap
from typing import Any

import numpy as np

from opfpy.network.model import LAYOUTS, Network
from opfpy.network.quantities import BASE, QUANTITIES, per_unit_size
from opfpy.network.table import Table
from opfpy.results.result import Result
from opfpy.results.series.columns import Columns, compact, is_constant, repeated, same_rows
from opfpy.results.series.data import OUTCOMES, READING_COLUMNS, TABLES, SeriesData

_NEAR = 1e-4  # p.u. from a limit; `quantities.binding` looks no farther
_SPARE = 4  # times the readings that the periods so far let one expect


def from_results(net: Network, index: np.ndarray, results: Sequence[Result]) -> SeriesData:
    tables: dict[str, Any] = {}
    for name in LAYOUTS:
        each = [vars(getattr(result, name)) for result in results]
        blank = np.zeros(len(getattr(net, name)))
        names = dict.fromkeys(column for columns in each for column in columns)
        tables[name] = Columns(
            {column: compact(np.array([columns.get(column, blank) for columns in each])) for column in names}
        )
    periods = Table({name: [getattr(result, name) for result in results] for name in OUTCOMES})
    periods.objective[periods.status != "optimal"] = np.nan
    limits = {}
    for name in dict.fromkeys(name for result in results for name in result._readings):
        readings = {k: result._readings[name] for k, result in enumerate(results) if name in result._readings}
        columns = {
            column: np.concatenate([getattr(each, column) for each in readings.values()])
            for column in READING_COLUMNS
        }
        period = np.repeat(list(readings), [len(each.row) for each in readings.values()])
        limits[name] = Table(columns | {"period": period})
    first, none = results[0], np.zeros((len(results), 0))
    tables["storage"] = Columns(
        {"bus": none.astype(np.int64)} | dict.fromkeys(("initial", "p", "q", "energy"), none)
    )
    return SeriesData(
        net, index, periods, **tables,
        objective_name=first.objective_name, model=first.model, tol=first.tol,
        _limits=worth_keeping(limits, net.base_mva),
        _diagnoses={k: each.diagnosis for k, each in enumerate(results) if each.diagnosis},
        _securities={k: each.security for k, each in enumerate(results) if each.security},
    )  # fmt: skip


def worth_keeping(limits: dict[str, Table], base_mva: float) -> dict[str, Table]:
    """The readings at or beyond a limit, and those that no column of a table holds."""
    kept = {}
    for name, table in limits.items():
        near = _NEAR * per_unit_size(name, base_mva)
        reached = (table.value < table.lower + near) | (table.value > table.upper - near)
        is_held = (table.lower == table.upper) & (table.value == table.upper)
        kept[name] = (reached & ~is_held) | (QUANTITIES[name].element not in TABLES)
    if "flow_from" in kept:  # a branch's loading is that of its busier end
        start, end = (limits[name].contingency == BASE for name in ("flow_from", "flow_to"))
        kept["flow_from"][start] = kept["flow_to"][end] = kept["flow_from"][start] | kept["flow_to"][end]
    return {name: _rows(table, np.flatnonzero(kept[name])) for name, table in limits.items()}


def _rows(table: Table, rows: np.ndarray) -> Table:
    return Table({name: table[name][rows] for name in table})


def in_order(limits: Table) -> Table:
    return _rows(limits, np.argsort(limits.period, kind="stable"))


def _room(count: int, dtype: np.dtype) -> np.ndarray:
    """It takes memory only where it is written to, which the heap and its huge pages do not promise."""
    return np.frombuffer(mmap(-1, count * dtype.itemsize, access=ACCESS_COPY), dtype)


class _Readings:
    """Of one quantity, as they come. Joining pieces at the end would need their memory twice."""

    def __init__(self) -> None:
        self._columns: dict[str, np.ndarray] = {}
        self._count = 0

    def extend(self, columns: Mapping[str, np.ndarray], share_done: float) -> None:
        used, self._count = self._count, self._count + len(columns["period"])
        for name, values in columns.items():
            held = self._columns.setdefault(name, values[:0].copy())
            if len(held) < self._count:
                self._columns[name] = _room(int(_SPARE * self._count / share_done), held.dtype)
                self._columns[name][:used] = held[:used]
            self._columns[name][used : self._count] = values

    def in_order(self) -> Table:
        columns = {name: held[: self._count] for name, held in self._columns.items()}
        order = np.argsort(columns["period"], kind="stable")
        for values in columns.values():
            values[:] = values[order]
        return Table(columns)


class Collector:
    """Puts together series that each hold some of the periods, as they come."""

    def __init__(self, index: np.ndarray) -> None:
        self._index, self.done = index, 0
        self._tables: dict[str, dict[str, np.ndarray]] = {name: {} for name in TABLES}
        self._limits: dict[str, _Readings] = defaultdict(_Readings)
        self._outcomes: dict[str, np.ndarray] = {}
        self._findings: dict[str, dict[int, Any]] = {"_diagnoses": {}, "_securities": {}}

    def add(self, periods: np.ndarray, part: SeriesData) -> None:
        for table, columns in self._tables.items():
            for name, values in vars(getattr(part, table)).items():
                if name not in columns:
                    first = np.zeros_like(values[0]) if self.done else values[0].copy()
                    columns[name] = repeated(first, len(self._index))
                if is_constant(columns[name]) and not same_rows(values, columns[name][0]):
                    columns[name] = np.array(columns[name], order="C")
                if not is_constant(columns[name]):
                    columns[name][periods] = values
        for name in OUTCOMES:
            if name not in self._outcomes:
                self._outcomes[name] = np.empty(len(self._index), part.periods[name].dtype)
            self._outcomes[name][periods] = part.periods[name]
        share_done = (self.done + len(periods)) / len(self._index)
        for name, limits in part._limits.items():
            self._limits[name].extend(vars(limits) | {"period": periods[limits.period]}, share_done)
        for name, findings in self._findings.items():
            findings |= {int(periods[k]): each for k, each in getattr(part, name).items()}
        self._last, self.done = part, self.done + len(periods)

    def series(self) -> SeriesData:
        limits = {name: self._limits[name].in_order() for name in QUANTITIES if name in self._limits}
        members: dict[str, Any] = {name: Columns(columns) for name, columns in self._tables.items()}
        members |= {name: dict(sorted(findings.items())) for name, findings in self._findings.items()}
        periods = Table(self._outcomes)
        return replace(
            self._last, index=self._index, periods=periods, iterations=int(periods.iterations.sum()),
            _limits=limits, **members,
        )  # fmt: skip
