"""What a profile may hold, and the titles of its columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import Network, bus_rows
from opfpy.network.profiles import COST_SCALE, Change, Profiles

SCALE = "scale"
# The table and the column that each sets.
QUANTITIES = {
    "pd": ("bus", "pd"),
    "qd": ("bus", "qd"),
    "pmax": ("gen", "pmax"),
    "pmin": ("gen", "pmin"),
    "gen_status": ("gen", "status"),
    COST_SCALE: ("gen", COST_SCALE),
    "branch_status": ("branch", "status"),
}
COLUMNS = (
    "scale; pd_BUS and qd_BUS, such as pd_14; pmax_ROW, pmin_ROW, gen_status_ROW, cost_scale_ROW and "
    "branch_status_ROW"
)
_UNITS = {"pd": "mw", "qd": "mvar", "pmax": "mw", "pmin": "mw"}  # may follow in brackets
_TITLE = re.compile(rf"({'|'.join(QUANTITIES)})[ _:-]*(\d{{1,15}})(?: *[(\[](\w+)[)\]])?")
_SCALE = re.compile(
    r"(?:load[ _]?)?scal(?:e|ing)(?:[ _]?factor)?(?:[ _]*(?:in )?[(\[]?(?:(%|pct|percent)|p\.?u\.?|-)[)\]]?)?"
)
_NAMES = {place: name for name, place in QUANTITIES.items()}


class Title(NamedTuple):
    quantity: str
    element: int | None  # a bus's number or a row; None for `scale`


def parse_title(text: str) -> Title | None:
    """None if it names no quantity."""
    text = text.strip().lower()
    if match := _TITLE.fullmatch(text):
        return Title(match[1], int(match[2])) if match[3] in (None, _UNITS.get(match[1])) else None
    return Title(SCALE, None) if _SCALE.fullmatch(text) else None


def is_in_percent(text: str) -> bool:
    """Whether it is a title of `scale` that says so."""
    match = _SCALE.fullmatch(text.strip().lower())
    return bool(match and match[1])


def element_row(net: Network, title: Title) -> int:
    """In the table that the column changes."""
    if title.element is None:
        return 0
    table = QUANTITIES[title.quantity][0]
    if table == "bus":
        row, hint = int(bus_rows(net, [title.element])[0]), "use the numbers in the bus table"
    else:
        row, hint = title.element, f"its rows are 0 to {len(getattr(net, table)) - 1}"
    if not 0 <= row < len(getattr(net, table)):
        raise CaseError(f"{net.name} has no {table} {title.element}; {hint}")
    return row


def title_of(net: Network, table: str, column: str, row: int) -> str:
    return f"{_NAMES.get((table, column), column)}_{net.bus.id[row] if table == 'bus' else row}"


def from_columns(index: np.ndarray, columns: Mapping[tuple[str, int], Floats]) -> Profiles:
    """From a column for each quantity and table row."""
    changes = {}
    for name, place in QUANTITIES.items():
        if rows := [row for quantity, row in columns if quantity == name]:
            changes[place] = Change(np.array(rows), np.column_stack([columns[name, row] for row in rows]))
    return Profiles(index, changes, columns.get((SCALE, 0)))
