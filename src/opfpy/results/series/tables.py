"""A series as tables with a row for each period."""

from __future__ import annotations

import os
from datetime import datetime
from typing import Any

import numpy as np

from opfpy.network.model import LAYOUTS
from opfpy.network.table import Table
from opfpy.options.extras import optional
from opfpy.results.report.tables import limit_table, write_csv
from opfpy.results.series.columns import is_constant
from opfpy.results.series.data import TABLES, SeriesData

NAMES = ("periods", *TABLES, "binding", "violations")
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
    for name in "binding", "violations":
        frames[name] = (
            limit_table(getattr(series, name), periods=True).to_pandas().astype({"contingency": "Int64"})
        )
    return frames


def to_csv(series: SeriesData, folder: str | os.PathLike[str], spreadsheet: bool) -> None:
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
    tables |= {name: limit_table(getattr(series, name), periods=True) for name in ("binding", "violations")}
    write_csv(tables, folder, spreadsheet)


def _labels(index: np.ndarray) -> np.ndarray:
    return index.astype("datetime64[us]").astype(datetime) if index.dtype.kind == "M" else index


def label(series: SeriesData, period: int) -> str:
    """Empty if it is only the period's number."""
    text = str(_labels(series.index[period : period + 1])[0])
    return "" if text == str(period) else text
