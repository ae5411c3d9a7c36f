"""Load profiles from a CSV file: a row for each scenario."""

from __future__ import annotations

import os
import re

import numpy as np

from opfpy.batch.scenario import Scenario
from opfpy.errors import CaseError
from opfpy.formats import spreadsheet
from opfpy.network.model import Network, bus_rows
from opfpy.options import checks
from opfpy.sources.loading import Source, load

_LABELS = ("name", "scenario", "label", "id", "step", "hour", "time", "date", "datetime", "timestamp")
_REMARKS = re.compile("(remark|comment|note)s?")
_TOTALS = ("total", "sum", "summe")
_LOAD = re.compile(r"(?:(pd)[ _:-]*(\d{1,15})(?: *[(\[]mw[)\]])?|(qd)[ _:-]*(\d{1,15})(?: *[(\[]mvar[)\]])?)")
_COLUMNS = "name, scale, and pd_BUS or qd_BUS (MW, MVAr) such as pd_14"


def read_profiles(
    source: Source, path: str | os.PathLike[str], *, decimal: str | None = None
) -> list[Scenario]:
    """Read a scenario from each row of a CSV file of loads.

    Parameters
    ----------
    source : path, case name, Network, PYPOWER dict or pandapower net
        The grid: whatever `load` takes.
    path : path
        Its columns are name, scale, and pd_BUS or qd_BUS (MW, MVAr) such as pd_14. Any may be missing.
    decimal : ".", "," or None, default None
        The decimal mark, for a file whose numbers can be read both ways.

    Returns
    -------
    list of Scenario
        For `solve_many`. They share one network.

    Examples
    --------
    >>> with open("day.csv", "w") as file:
    ...     print("name,scale,pd_14", "night,0.7,10", "noon,1.0,20", sep="\\n", file=file)
    >>> [scenario.name for scenario in opfpy.read_profiles("ieee14", "day.csv")]
    ['night', 'noon']
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    net = load(source)
    try:
        return _scenarios(net, spreadsheet.read_sheet(os.path.expanduser(path), _is_quantity), decimal)
    except CaseError as error:
        raise CaseError(f"{os.fspath(path)}: {error}") from None


def _is_quantity(title: str) -> bool:
    return title.lower() == "scale" or bool(_LOAD.fullmatch(title.lower()))


def _scenarios(net: Network, sheet: spreadsheet.Sheet | None, decimal: str | None) -> list[Scenario]:
    if sheet is None:
        raise CaseError(f"no line names the columns, which are {_COLUMNS}")
    labels, columns = _columns(net, sheet)
    if not sheet.rows:
        raise CaseError("there is no row below the header")
    values = dict(zip(columns, sheet.numbers(list(columns.values()), decimal).T, strict=True))
    scale = values.pop(("scale", 0), np.ones(len(sheet.rows)))
    for row in np.flatnonzero(scale < 0)[:1]:
        raise CaseError(f"line {sheet.lines[row]}: scale must be at least 0, not {scale[row]:g}")
    buses = np.unique([bus for _, bus in values]).astype(np.int64)
    loads = {name: np.tile(net.bus[name][bus_rows(net, buses)], (len(scale), 1)) for name in ("pd", "qd")}
    for (name, bus), column in values.items():
        loads[name][:, np.searchsorted(buses, bus)] = column
    names = [
        " ".join(cells[k] for k in labels).strip() or f"{net.name} {row}"
        for row, cells in enumerate(sheet.rows)
    ]
    if len(names) > 1 and names[-1].lower() in _TOTALS:
        raise CaseError(
            f"line {sheet.lines[-1]}: {names[-1]!r} looks like a row of sums; remove or rename it"
        )
    return [
        Scenario(net, buses=buses, pd=pd, qd=qd, scale=factor, name=name)
        for pd, qd, factor, name in zip(loads["pd"], loads["qd"], scale, names, strict=True)
    ]


def _columns(net: Network, sheet: spreadsheet.Sheet) -> tuple[list[int], dict[tuple[str, int], int]]:
    """The positions of the labels, and of each quantity with its bus."""
    labels, known = [], set(net.bus.id.tolist())
    columns: dict[tuple[str, int], int] = {}
    for position, title in enumerate(sheet.header):
        where = f"line {sheet.header_line}, column {position + 1}"
        if title.lower() in _LABELS or (position == 0 and not title):  # pandas leaves its index untitled
            labels.append(position)
            continue
        if _REMARKS.fullmatch(title.lower()):
            continue
        if not _is_quantity(title):
            raise CaseError(f"{where}: unknown column {title!r:.40}; the columns are {_COLUMNS}")
        load = _LOAD.fullmatch(title.lower())
        key = (load[1] or load[3], int(load[2] or load[4])) if load else ("scale", 0)
        if load and key[1] not in known:
            raise CaseError(f"{where}: {net.name} has no bus {key[1]}; use the numbers in the bus table")
        if key in columns:
            raise CaseError(f"{where}: {title} repeats column {columns[key] + 1}")
        columns[key] = position
    return labels, columns
