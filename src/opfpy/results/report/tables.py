"""A result's tables, for pandas and as CSV files."""

from __future__ import annotations

import csv
import math
import os
import re
from dataclasses import fields
from datetime import datetime
from io import StringIO
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.formats.files import write_atomic
from opfpy.network.quantities import BASE, Limit
from opfpy.network.table import Table
from opfpy.network.topology import Elements
from opfpy.problems.branches import ratings
from opfpy.results.data import ResultData
from opfpy.results.report import moves

# What a spreadsheet leaves alone begins with a letter, and is no truth value and no date such as MAR1.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_CONVERTED = re.compile(rf"(true|false)\s*|{_MONTH}[-\s/.,]*\d[-\s/.,:\d]*", re.IGNORECASE)


def apparent_flow(result: ResultData) -> Floats:
    """MVA at each branch's busier end."""
    branch = result.branch
    return np.maximum(np.hypot(branch.pf, branch.qf), np.hypot(branch.pt, branch.qt))


def loading(result: ResultData) -> Floats:
    """Percent of RATE_A at the busier end, in the kind of flow that was limited. NaN without a rating."""
    net, flow = result.network, apparent_flow(result)
    rating = ratings(net, Elements(np.arange(len(flow)), np.full(len(flow), BASE)), "A") * net.base_mva
    if "flow_from" in result._readings and "flow_to" in result._readings:
        start, end = result._readings["flow_from"], result._readings["flow_to"]
        rows = start.row[start.contingency == BASE]  # after an outage, one end may have a reading alone
        shares = [(each.value / each.upper)[each.contingency == BASE] for each in (start, end)]
        flow[rows] = np.maximum(*shares) * rating[rows]
    return 100 * flow / np.where((net.branch.status != 0) & (rating < np.inf), rating, np.nan)


def tables(result: ResultData) -> dict[str, Table]:
    """The same names for every result, so that an export leaves no file of an earlier one behind."""
    parts = {name: result.prices[name] for name in ("energy", "losses", "congestion")}
    violations = result.violations if result.diagnosis is None else result.diagnosis.violations
    return {
        "bus": result.bus.with_columns(**{f"lam_{name}": part for name, part in parts.items()}),
        "gen": _numbered(result.gen),
        "branch": _numbered(result.branch.with_columns(loading=loading(result))),
        "dcline": _numbered(result.dcline),
        "binding": limit_table(result.binding if result.success else []),
        "violations": limit_table(violations),
        "bottlenecks": limit_table(result.diagnosis.bottlenecks if result.diagnosis else []),
        "moves": moves.table(result),
        "history": result.history,
    }


def _numbered(table: Table) -> Table:
    return Table({"row": np.arange(len(table))} | {name: table[name] for name in table})


def limit_table(limits: list[Limit], periods: bool = False) -> Table:
    names = [field.name for field in fields(Limit) if periods or field.name != "period"] + ["amount"]
    return Table({name: [getattr(limit, name) for limit in limits] for name in names})


def frame(table: Table) -> Any:
    found, key = table.to_pandas(), table.columns[0]
    if "contingency" in table:
        found["contingency"] = found["contingency"].astype("Int64")
    return found.set_index(key) if key in ("id", "row", "iteration", "scenario") else found


def write_csv(named: dict[str, Table], folder: str | os.PathLike[str], spreadsheet: bool) -> None:
    texts = {name: _csv(table, spreadsheet) for name, table in named.items()}
    folder = os.path.expanduser(folder)
    os.makedirs(folder, exist_ok=True)
    for name, text in texts.items():
        # Without the mark, Excel reads UTF-8 in the local code page.
        encoding = "utf-8-sig" if spreadsheet and not text.isascii() else "utf-8"
        write_atomic(os.path.join(folder, f"{name}.csv"), text.encode(encoding, "backslashreplace"))


def _csv(table: Table, spreadsheet: bool) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, int | float):
            return "" if math.isnan(value) else value
        text = "" if value is None else str(value)
        return _as_text(text) if spreadsheet and not isinstance(value, datetime) else text

    content = StringIO()
    writer = csv.writer(content, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(cell, table.columns))
    writer.writerows(zip(*(map(cell, table[name].tolist()) for name in table), strict=True))
    return content.getvalue()


def _as_text(text: str) -> str:
    """Quotes do not stop a spreadsheet from reading a formula, a number or a date; an apostrophe does."""
    return text if not text or (text[0].isalpha() and not _CONVERTED.fullmatch(text)) else f"'{text}"
