"""Load profiles from a CSV file: a row for each scenario."""

from __future__ import annotations

import os
import re

import numpy as np

from opfpy.batch.scenario import Scenario
from opfpy.errors import CaseError, warn
from opfpy.formats import spreadsheet
from opfpy.formats.files import decoding
from opfpy.network.model import Network, bus_rows
from opfpy.options import checks
from opfpy.sources.loading import Source, load

_UNIT = r"(?: *[(\[][^()\[\]]*[)\]])?"
_LABEL = re.compile(
    r"(?:utc[ _])?(?:name|scenario|case|label|id|index|no\.?|#|snapshot|period|interval"
    r"|t|hour|day|week|month|year|(?:time[ _]?)?step|time(?:[ _]?stamp)?|date(?:[ _/]?time)?)s?"
    rf"(?:[ _](?:name|id|utc|ending))?{_UNIT}"
)
_REMARKS = re.compile("(remark|comment|note)s?")
_SCALE = re.compile(
    r"(?:load[ _]?)?scal(?:e|ing)(?:[ _]?factor)?(?:[ _]*(?:in )?[(\[]?(?:(%|pct|percent)|p\.?u\.?|-)[)\]]?)?"
)
# What spreadsheets and people call a row of sums, in a few languages.
_TOTAL = (
    r"(?:grand |sub-? ?|sous-)?total[se]?(?: g[eé]n[eé]ral[e]?| geral| complessivo)?|sum(?:me?|a)?"
    r"|zwischensumme|gesamt(?:summe|ergebnis)?|(?:eind)?totaal|итого|合计|总计|合計|総計|σ"
)
_SUM_ROUNDING = 1e-3  # of a sum, which may be shown with fewer digits than its terms
_LOAD = re.compile(r"(?:(pd)[ _:-]*(\d{1,15})(?: *[(\[]mw[)\]])?|(qd)[ _:-]*(\d{1,15})(?: *[(\[]mvar[)\]])?)")
_COLUMNS = "name, scale, and pd_BUS or qd_BUS (MW, MVAr) such as pd_14"


def read_profiles(
    source: Source, path: str | os.PathLike[str], *, decimal: str | None = None, encoding: str | None = None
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
    encoding : str, optional
        Of the CSV file, as for `load`.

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
        with decoding(encoding) as decoded:
            sheet = spreadsheet.read_sheet(os.path.expanduser(path), _is_quantity)
        scenarios = _scenarios(net, sheet, decimal)
    except CaseError as error:
        raise CaseError(f"{os.fspath(path)}: {error}") from None
    decoded.warn_if_guessed(path, (scenario.name or "" for scenario in scenarios))
    return scenarios


def _is_quantity(title: str) -> bool:
    return bool(_SCALE.fullmatch(title.lower()) or _LOAD.fullmatch(title.lower()))


def _scenarios(net: Network, sheet: spreadsheet.Sheet | None, decimal: str | None) -> list[Scenario]:
    if sheet is None:
        raise CaseError(f"no line names the columns, which are {_COLUMNS}")
    labels, columns = _columns(net, sheet)
    if not sheet.rows:
        raise CaseError("there is no row below the header")
    if sheet.gaps and not labels:
        raise CaseError(
            f"line {sheet.gaps[0]} is empty, and with no name column the later rows would shift; fill or "
            f"remove it"
        )
    shares = [position for key, position in columns.items() if key == ("scale", 0)]
    table = sheet.numbers(list(columns.values()), decimal, shares)
    names = [" ".join(cells[k] for k in labels).strip() for cells in sheet.rows]
    _refuse_sums(names, table, sheet.lines)
    values = dict(zip(columns, table.T, strict=True))
    scale = _scale(sheet, shares[0], values.pop(("scale", 0))) if shares else np.ones(len(table))
    buses = np.unique([bus for _, bus in values]).astype(np.int64)
    loads = {name: np.tile(net.bus[name][bus_rows(net, buses)], (len(scale), 1)) for name in ("pd", "qd")}
    for (name, bus), column in values.items():
        loads[name][:, np.searchsorted(buses, bus)] = column
    return [
        Scenario(net, buses=buses, pd=pd, qd=qd, scale=factor, name=name or f"{net.name} {row}")
        for row, (pd, qd, factor, name) in enumerate(zip(loads["pd"], loads["qd"], scale, names, strict=True))
    ]


def _scale(sheet: spreadsheet.Sheet, column: int, values: np.ndarray) -> np.ndarray:
    if (values < 0).any():
        row = (values < 0).argmax()
        raise CaseError(f"line {sheet.lines[row]}: scale must be at least 0, not {values[row]:g}")
    title = _SCALE.fullmatch(sheet.header[column].lower())
    if title and title[1]:  # in percent, with or without the sign in its cells
        return np.where([cells[column].endswith("%") for cells in sheet.rows], values, values / 100)
    return values


def _refuse_sums(names: list[str], table: np.ndarray, lines: list[int]) -> None:
    """Refuse a row that is called a sum, or that is one and has such a word in its name, or no name."""
    for row, name in enumerate(names[1:], start=1):
        words = name.lower().strip(" :*")
        is_hinted = re.search(rf"\b(?:{_TOTAL})\b", words) or (not name and row > 1 and names[row - 1])
        if re.fullmatch(_TOTAL, words) or (is_hinted and _is_sum(table[row], table[row - 1 :: -1].cumsum(0))):
            raise CaseError(f"line {lines[row]}: {name!r} looks like a row of sums; remove or rename it")
    if len(table) > 1 and re.fullmatch(_TOTAL, names[0].lower()) and _is_sum(table[0], table[1:].cumsum(0)):
        raise CaseError(f"line {lines[0]}: {names[0]!r} looks like a row of sums; remove or rename it")
    if len(table) > 2 and table.size > 3 and _is_sum(table[-1], table[:-1].sum(0, keepdims=True)):
        warn(f"the last row, line {lines[-1]}, is the sum of the others; it is solved as a scenario too")


def _is_sum(row: np.ndarray, sums: np.ndarray) -> bool:
    return bool(row.any() and np.isclose(sums, row, rtol=_SUM_ROUNDING, atol=0).all(axis=1).any())


def _is_label(sheet: spreadsheet.Sheet, position: int) -> bool:
    title = sheet.header[position].lower()
    if _LABEL.fullmatch(title):
        return True
    if position > 0 or _is_quantity(title) or _REMARKS.fullmatch(title):
        return False
    # pandas leaves its index untitled, and a first column of text is no load.
    return not title or not any(spreadsheet.is_number(cells[0]) for cells in sheet.rows)


def _columns(net: Network, sheet: spreadsheet.Sheet) -> tuple[list[int], dict[tuple[str, int], int]]:
    """The positions of the labels, and of each quantity with its bus."""
    labels, known = [], set(net.bus.id.tolist())
    columns: dict[tuple[str, int], int] = {}
    for position, title in enumerate(sheet.header):
        where = f"line {sheet.header_line}, column {position + 1}"
        if _is_label(sheet, position):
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
