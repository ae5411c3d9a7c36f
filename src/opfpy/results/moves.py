"""What to change: the controls of a solved network against their values in the case."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.network.model import Network, bus_rows
from opfpy.network.names import Names
from opfpy.network.table import Table
from opfpy.network.topology import ISOLATED, PV, REFERENCE
from opfpy.problems.options import FREED_BY, OWN, ProblemOptions
from opfpy.problems.ranges import control_range, control_steps

_NEGLIGIBLE = 1e-4  # p.u. or radians
_NEUTRAL = {"tap": 1.0, "shift": 0.0, "bs": 0.0}
_OVERWRITTEN = {
    "bus": ("type", "pd", "qd", "bs", "vm", "va"),
    "gen": ("pg", "qg", "vg"),
    "branch": ("tap", "shift"),
    "dcline": ("status", "pf", "pt", "qf", "qt", "vf", "vt"),
}


class Control(NamedTuple):
    table: str
    unit: str
    words: str


CONTROLS = {
    "pg": Control("gen", "MW", "output"),
    "qg": Control("gen", "MVAr", "reactive output"),
    "vg": Control("gen", "p.u.", "voltage set-point"),
    "tap": Control("branch", "p.u.", "tap ratio"),
    "shift": Control("branch", "degrees", "phase shift"),
    "bs": Control("bus", "MVAr", "shunt"),
    "pd": Control("bus", "MW", "load"),
    "pf": Control("dcline", "MW", "transfer"),
    "vf": Control("dcline", "p.u.", "voltage set-point at the from end"),
    "vt": Control("dcline", "p.u.", "voltage set-point at the to end"),
}


@dataclass(frozen=True)
class Move:
    """A control that the optimum takes away from its value in the case: an item of `result.moves`.

    Attributes
    ----------
    element : str
        "gen", "branch", "bus" or "dcline".
    index : int
        A bus's number, else the row.
    label : str
        The element for people, such as "branch 6-9".
    control : str
        Its column: "pg", "vg", "tap", "shift" or "bs"; "qg" of a generator at a PQ bus; "pd" of load that is
        shed; "pf", "vf" or "vt" of a DC line.
    before, after : float
        In `unit`. `change` is their difference.
    position_before, position_after : float or None
        Where the control has steps. Position 0 is the one nearest a ratio of 1, no shift or no MVAr. A value
        between two positions is a fraction.

    Examples
    --------
    >>> result = opfpy.solve("ieee14", objective="losses", taps=(0.9, 1.1), tap_step=0.01, max_actions=1)
    >>> print(next(move for move in result.moves if move.control == "tap"))
    branch 5-6: tap ratio 0.9320 to 0.9800 p.u., position -6.8 to -2
    """

    element: str
    index: int
    label: str
    control: str
    before: float
    after: float
    unit: str
    position_before: float | None = None
    position_after: float | None = None

    @property
    def change(self) -> float:
        return self.after - self.before

    def __str__(self) -> str:
        before, after, _ = figures(self)
        steps = f", position {positions(self)}" if positions(self) else ""
        return f"{self.label}: {CONTROLS[self.control].words} {before} to {after} {self.unit}{steps}"


def figures(move: Move) -> tuple[str, str, str]:
    """Before, after and the change, with enough digits to tell them apart."""
    digits = 4 if move.unit == "p.u." else 1
    while digits < 6 and move.unit != "p.u." and abs(move.change) < 10.0 ** (1 - digits):
        digits += 1
    return f"{move.before:z,.{digits}f}", f"{move.after:z,.{digits}f}", f"{move.change:+,.{digits}f}"


def positions(move: Move) -> str:
    if move.position_before is None or move.position_after is None:
        return ""
    return f"{round(move.position_before, 1):zg} to {round(move.position_after, 1):zg}"


@dataclass(frozen=True, eq=False)
class Present:
    """The case's own values of the columns that a solution overwrites, by table."""

    tables: dict[str, Table]

    @classmethod
    def of(cls, net: Network) -> Present:
        tables = {key: getattr(net, key) for key in _OVERWRITTEN if len(getattr(net, key))}
        return cls(
            {key: Table({name: tables[key][name].copy() for name in _OVERWRITTEN[key]}) for key in tables}
        )

    def case(self, solved: Network) -> Network:
        """The network as it was before the solve."""
        tables = {key: getattr(solved, key).with_columns(**vars(own)) for key, own in self.tables.items()}
        return replace(solved, **tables)


def find_moves(case: Network, solved: Network, given: Mapping[str, Any]) -> list[Move]:
    """The largest in p.u. first. `given` are the options of the solve."""
    names, found = Names(case), []
    for control, (table, unit, _) in CONTROLS.items():
        before, after = (_values(net, control) for net in (case, solved))
        size = np.abs(after - before) / {"p.u.": 1.0, "degrees": 180 / np.pi}.get(unit, case.base_mva)
        rows = np.flatnonzero((size > _NEGLIGIBLE) & _is_set(case, solved, control, given))
        steps = dict(_positions(case, given, control, rows, np.column_stack([before, after])))
        for row in rows.tolist():
            index = int(case.bus.id[row]) if table == "bus" else row
            values = float(before[row]), float(after[row])
            move = Move(table, index, names.row(table, row), control, *values, unit, *steps.get(row, ()))
            found.append((size[row], move))
    return [move for _, move in sorted(found, key=lambda pair: -pair[0])]


def _values(net: Network, control: str) -> Floats:
    values = getattr(net, CONTROLS[control].table)[control]
    return np.where(values == 0, 1.0, values) if control == "tap" else values


def _is_set(case: Network, solved: Network, control: str, given: Mapping[str, Any]) -> Mask | bool:
    """Where a column is something that an operator sets, and not something that follows."""
    if control == "pd":
        return "shed" in solved.bus and solved.bus.shed > 0
    if CONTROLS[control].table == "dcline":
        return solved.dcline.status > 0
    if CONTROLS[control].table != "gen":
        return True
    kind = solved.bus.type[bus_rows(solved, solved.gen.bus)]
    is_running, holds_voltage = (solved.gen.status > 0) & (kind != ISOLATED), np.isin(kind, (PV, REFERENCE))
    if control == "qg":
        return is_running & ~holds_voltage & (given.get("model") != "dc")
    return is_running & holds_voltage if control == "vg" else is_running


def _positions(
    case: Network, given: Mapping[str, Any], control: str, rows: np.ndarray, values: Floats
) -> Iterator[tuple[int, list[float]]]:
    """Those of these rows that have steps. A case's own count even if the solve did not keep to them."""
    if control not in FREED_BY or not len(rows):
        return
    option, freed = "shunt_steps" if control == "bs" else "tap_step", FREED_BY[control]
    options = ProblemOptions(**{freed: given.get(freed)})
    options = options.replace(**{option: given.get(option) or (OWN if given.get(freed) == OWN else None)})
    with suppress(ValueError):  # steps that the solve did not use were not checked
        whole = control_range(case, options, control)
        origin, step, listed = control_steps(case, options, control, whole)
        for row in rows.tolist():
            if listed[row]:
                settings = np.unique([float(word) for word in listed[row].split()])
                places = np.arange(len(settings)) - np.abs(settings - _NEUTRAL[control]).argmin()
                yield row, np.interp(values[row], settings, places).round(6).tolist()
            elif step[row] > 0:
                neutral = _NEUTRAL[control]
                if origin[row] != neutral:
                    neutral = np.clip(neutral, whole.lower[row], whole.upper[row])
                zero = np.rint((neutral - origin[row]) / step[row])
                yield row, ((values[row] - origin[row]) / step[row] - zero).round(6).tolist()
