"""The moves of a result, as lists for people and as a table."""

from __future__ import annotations

from dataclasses import fields

from opfpy.network.table import Table
from opfpy.results.data import ResultData
from opfpy.results.moves import CONTROLS, Move, figures, positions
from opfpy.results.report.sheets import Sheet

SWITCHING = "Moves of tap changers, phase shifters and shunts"
_GROUPS = {
    SWITCHING: ("tap", "shift", "bs"),
    "Load shed": ("pd",),
    "Redispatch": ("pg", "pf"),
    "Moves of voltage and reactive set-points": ("vg", "qg", "vf", "vt"),
}


def sheets(result: ResultData) -> list[Sheet]:
    """One for each kind of action that there is, since MW would crowd out the taps."""
    header, found = ("element", "control", "from", "to", "change", "position"), []
    for title, controls in _GROUPS.items():
        if own := [move for move in result.moves if move.control in controls]:
            found.append(Sheet(title, "largest first", header, 2, own, _cells))
    return found


def _cells(move: Move) -> list[str]:
    control = f"{CONTROLS[move.control].words}, {move.unit}"
    return [move.label, control, *figures(move), positions(move)]


def table(result: ResultData) -> Table:
    names = [field.name for field in fields(Move)] + ["change"]
    columns = {name: [getattr(move, name) for move in result.moves] for name in names}
    for name in "position_before", "position_after":
        columns[name] = [float("nan") if each is None else each for each in columns[name]]
    return Table(columns)
