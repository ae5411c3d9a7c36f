"""A series as tables with a row for each period."""

from __future__ import annotations

from datetime import datetime
from itertools import groupby
from typing import Any

import numpy as np

from opfpy.network.model import LAYOUTS
from opfpy.network.names import printable
from opfpy.network.table import Table
from opfpy.options.extras import optional
from opfpy.results.report import tally
from opfpy.results.report.tables import frame, limit_table
from opfpy.results.series.columns import is_constant
from opfpy.results.series.data import TABLES, SeriesData

# Besides these and the result columns, a table shows what changes. The rest is in the network.
_SHOWN = {"bus": ("pd", "qd", "vm", "va"), "gen": ("pg", "qg"), "storage": ("p", "q", "energy")}
_SHOWN |= {"dcline": ("pf", "pt", "qf", "qt"), "branch": ()}


def _arrays(series: SeriesData, table: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The columns worth showing, and what each element goes by."""
    columns = getattr(series, table)
    always = _SHOWN[table] + (LAYOUTS[table].results if table in LAYOUTS else ())
    shown = {name: columns[name] for name in columns if name in always or not is_constant(columns[name])}
    return shown, series.network.bus.id if table == "bus" else np.arange(columns[always[0]].shape[1])


def _periods(series: SeriesData) -> Table:
    names = ("status", "objective", "message") + (() if series.coupled else ("iterations",))
    return Table({name: series.periods[name] for name in names})


def to_pandas(series: SeriesData) -> dict[str, Any]:
    pandas = optional("pandas", "pandas")
    index = pandas.Index(list(series.index) if series.index.dtype == object else series.index, name="period")
    frames = {"periods": _periods(series).to_pandas().set_index(index)}
    for table in TABLES:
        arrays, elements = _arrays(series, table)
        titles = pandas.MultiIndex.from_product([arrays, elements], names=["column", table])
        frames[table] = pandas.DataFrame(np.hstack(list(arrays.values())), index, titles)
    return frames | {name: frame(table) for name, table in _limits(series).items()}


def flat_tables(series: SeriesData) -> dict[str, Table]:
    """With titles such as `pg_3`."""
    labels = {"period": _labels(series.index)}
    tables = {"periods": Table(labels | vars(_periods(series)))}
    for table in TABLES:
        arrays, elements = _arrays(series, table)
        tables[table] = Table(
            labels
            | {
                f"{name}_{element}": values[:, k]
                for name, values in arrays.items()
                for k, element in enumerate(elements)
            }
        )
    return tables | _limits(series)


def _limits(series: SeriesData) -> dict[str, Table]:
    """The worst first."""
    base, tables = series.network.base_mva, {}
    for name, is_violated in ("binding", False), ("violations", True):
        ranked = sorted(getattr(series, name), key=lambda limit: -tally.weight(limit, is_violated, base))
        tables[name] = limit_table(ranked, periods=True)
    tables["bottlenecks"] = limit_table(series.bottlenecks, periods=True)
    return tables | {"limits": tally.table(recurring(series))}


def recurring(series: SeriesData) -> list[tally.Recurring]:
    counted = tally.Tally()
    for limits, is_violated in (series.violations, True), (series.binding, False):
        for period, own in groupby(limits, lambda limit: limit.period or 0):
            when = printable(label(series, period))
            counted.add(own, is_violated, f"period {period}" + (when and f" ({when})"), series)
    return counted.ranked()


def _labels(index: np.ndarray) -> np.ndarray:
    return index.astype("datetime64[us]").astype(datetime) if index.dtype.kind == "M" else index


def label(series: SeriesData, period: int) -> str:
    """Empty if it is only the period's number."""
    text = str(_labels(series.index[period : period + 1])[0])
    return "" if text == str(period) else text
