"""A series as tables with a row for each period."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from opfpy.network import quantities
from opfpy.network.model import LAYOUTS
from opfpy.network.names import printable
from opfpy.network.quantities import Limit, Reading
from opfpy.network.table import Table
from opfpy.options.extras import optional
from opfpy.results.report import tally
from opfpy.results.report.tables import frame, limit_table
from opfpy.results.series.columns import is_constant
from opfpy.results.series.data import READING_COLUMNS, TABLES, SeriesData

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


def _labels(index: np.ndarray) -> np.ndarray:
    return index.astype("datetime64[us]").astype(datetime) if index.dtype.kind == "M" else index


def label(series: SeriesData, period: int) -> str:
    """Empty if it is only the period's number."""
    text = str(_labels(series.index[period : period + 1])[0])
    return "" if text == str(period) else text


def recurring(series: SeriesData) -> list[tally.Recurring]:
    counted = tally.Tally()

    def add(limit: Limit, is_violated: bool, times: int) -> None:
        when = printable(label(series, limit.period or 0))
        counted.add(
            [limit], is_violated, f"period {limit.period}" + (when and f" ({when})"), series, times=times
        )

    violated = ((limit, [limit.period]) for limit in series.violations)
    for is_violated, found in (True, violated), (False, _highest_prices(series)):
        periods: defaultdict[Hashable, set[int | None]] = defaultdict(set)
        for limit, when in found:
            earlier = len(own := periods[tally.identity(limit)])
            own.update(when)
            add(limit, is_violated, len(own) - earlier)
    return counted.ranked()


def _highest_prices(series: SeriesData) -> Iterator[tuple[Limit, list[int | None]]]:
    """Each binding limit at its highest shadow price, with its periods. A year has too many to list."""
    for name, table in series._limits.items():
        columns, is_optimal = [table[column] for column in READING_COLUMNS], series.status == "optimal"
        for side in quantities.binding_sides(name, Reading(*columns), series.network.base_mva):
            entries = np.flatnonzero(side & is_optimal[table.period])
            entries = entries[np.lexsort((-np.abs(table.multiplier[entries]), table.row[entries]))]
            for own in np.split(entries, np.unique(table.row[entries], return_index=True)[1])[1:]:
                period, reading = int(table.period[own[0]]), Reading(*(column[own[:1]] for column in columns))
                (limit,) = series._named(quantities.binding({name: reading}, series._view(period)), period)
                yield replace(limit, period=period), table.period[own].tolist()
