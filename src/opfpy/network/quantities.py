"""Everything in a grid that can have a limit, and what a solution says about it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.model import Network

BASE = -1  # in place of a contingency's number
HELD = "held"  # in place of a limit's name
_SET_POINTS = "pg", "qg", "vm"
_STEERED = "tap", "shift", "bs"  # which max_actions and discrete positions hold
_NEAR, _PRICED = 1e-4, 1e-4  # a limit binds within so many p.u., with at least this price a p.u.


class Quantity(NamedTuple):
    element: str  # a network table where there is one
    unit: str
    family: str  # limits are made soft by family
    limits: tuple[str, str]  # the lower and the upper limit's name: their column, where the table has one
    multipliers: tuple[str, str] | None = None  # columns for the result; by default mu_ and the limit's name
    column: str | None = None  # the column for the value

    @property
    def multiplier_columns(self) -> tuple[str, ...]:
        """Of the lower and the upper limit; empty where there is no such limit."""
        return self.multipliers or tuple(f"mu_{limit}" if limit else "" for limit in self.limits)


QUANTITIES = {
    "vm": Quantity("bus", "p.u.", "voltage", ("vmin", "vmax"), column="vm"),
    "bs": Quantity("bus", "MVAr", "control", ("bs_min", "bs_max"), column="bs"),
    "shed": Quantity("bus", "MW", "control", ("shed_min", "shed_max"), column="shed"),
    "load": Quantity("bus", "MW", "load", ("", "pd")),  # only in a diagnosis: load that cannot be served
    "pg": Quantity("gen", "MW", "active", ("pmin", "pmax"), column="pg"),
    "qg": Quantity("gen", "MVAr", "reactive", ("qmin", "qmax"), column="qg"),
    "capability_upper": Quantity("gen", "MVAr", "reactive", ("", "capability_max")),
    "capability_lower": Quantity("gen", "MVAr", "reactive", ("capability_min", "")),
    "ramp": Quantity("gen", "MW", "coupling", ("ramp_down", "ramp_up")),
    "ramping": Quantity("gen", "MW", "ramping", ("ramp_down", "ramp_up")),  # from one period to the next
    "reserve": Quantity("gen", "MW", "control", ("reserve_min", "reserve_max"), column="reserve"),
    "headroom": Quantity("gen", "MW", "active", ("", "headroom")),
    "flow_from": Quantity("branch", "MVA", "flow", ("", "rate_a"), ("", "mu_sf")),
    "flow_to": Quantity("branch", "MVA", "flow", ("", "rate_a"), ("", "mu_st")),
    "angle": Quantity("branch", "degrees", "angle", ("angmin", "angmax")),
    "tap": Quantity("branch", "p.u.", "control", ("tap_min", "tap_max"), column="tap"),
    "shift": Quantity("branch", "degrees", "control", ("shift_min", "shift_max"), column="shift"),
    "dcline_pf": Quantity("dcline", "MW", "dcline", ("pmin", "pmax"), column="pf"),
    "dcline_qf": Quantity("dcline", "MVAr", "dcline", ("qminf", "qmaxf"), column="qf"),
    "dcline_qt": Quantity("dcline", "MVAr", "dcline", ("qmint", "qmaxt"), column="qt"),
    "charge": Quantity("storage", "MW", "control", ("charge_min", "charge_max")),
    "discharge": Quantity("storage", "MW", "control", ("discharge_min", "discharge_max")),
    "storage_q": Quantity("storage", "MVAr", "control", ("qmin", "qmax")),
    "energy": Quantity("storage", "MWh", "energy", ("energy_min", "energy_max")),
    "interface": Quantity("interface", "MW", "interface", ("lower", "upper")),
    "reserve_zone": Quantity("zone", "MW", "reserve", ("req", "")),
    "constraint": Quantity("constraint", "", "constraint", ("lower", "upper")),
}


@dataclass(frozen=True)
class Reading:
    """One quantity at a solution, in public units, with an entry for each element in each state."""

    row: np.ndarray  # in the element's table; an interface's number
    contingency: np.ndarray
    value: Floats
    lower: Floats
    upper: Floats
    multiplier: Floats  # positive at the upper limit, negative at the lower


@dataclass(frozen=True)
class Limit:
    """A limit that binds or is violated. `str` of it is a line for a report.

    Attributes
    ----------
    element : str
        "bus", "gen", "branch", "dcline", "interface", "zone", "constraint" or "storage".
    index : int
        A bus's or an interface's number, else the row.
    quantity, limit, side : str
        Such as "vm", "vmax" and "upper". Load that cannot be served is the quantity "load". The `limit`
        is "held" or "max_move" where an option ties the control to its value in the case.
    bound, value : float
        In `unit`. `amount` is by how much the bound is exceeded.
    multiplier : float
        The shadow price: what the objective gains for each `unit` that the bound is relaxed. In `binding`,
        its unit is `multiplier_unit`, such as "$/MVAh".
    contingency : int or None
        Its position in the list, or None in the base state.
    period : int or None
        In the lists of a `Series`, the period that it belongs to.
    name : str
        What the source calls the element, such as "sgen 3" of a pandapower net. Else "".
    label, outage : str
        The element for people, such as "branch 42-49 circuit 2", and what is lost in its contingency.

    Examples
    --------
    >>> binding = opfpy.solve("ieee30").binding
    >>> line = next(limit for limit in binding if limit.element == "branch")
    >>> line.index, line.label, line.limit, line.bound, line.unit
    (0, 'branch 1-2', 'rate_a', 138.0, 'MVA')
    """

    element: str
    index: int
    quantity: str
    limit: str
    side: str
    bound: float
    value: float
    unit: str
    multiplier: float = 0.0
    contingency: int | None = None
    period: int | None = None
    name: str = ""
    label: str = ""
    outage: str = ""
    multiplier_unit: str = ""

    @property
    def amount(self) -> float:
        """By how much the limit is violated; negative if it is kept."""
        return self.value - self.bound if self.side == "upper" else self.bound - self.value

    def __str__(self) -> str:
        usual = 3 if self.unit in ("p.u.", "") else 1
        enough = (k for k in range(usual, usual + 4) if round(self.value, k) != round(self.bound, k))
        digits = next(enough, usual) if self.amount > 0 else usual  # to show a small violation
        element = self.label or f"{self.element} {self.index}"
        after = "" if self.contingency is None else f" after contingency {self.contingency}"
        if after and self.outage:
            after = f" after the loss of {self.outage}"
        if self.period is not None:
            after = f" in period {self.period}{after}"
        if self.quantity == "load":
            return f"{element}{after}: {self.value:.{digits}f} {self.unit} of load cannot be served"
        value = f"{self.value:z.{digits}f} {self.unit}".rstrip() + _DETAIL.get(self.quantity, "")
        if self.quantity in ("pg", "qg") and self.name.startswith(("load ", "storage ")):
            value += " injected"  # their own tables count what they draw
        if self.quantity == "ramp" and self.bound == 0:
            return f"{element}{after}: {value}, where none is allowed"
        bound = "held at" if self.limit == HELD else f"{self.side} limit"
        tie = " by its largest move" if self.limit == "max_move" else ""
        return f"{element}{after}: {value}, {bound} {self.bound:z.{digits}f}{tie}"


_DETAIL = {
    "flow_from": " at the from end",
    "flow_to": " at the to end",
    "angle": " across",
    "tap": " tap ratio",
    "shift": " of shift",
    "bs": " of shunt",
    "shed": " of load dropped",
    "ramp": " of redispatch",
    "ramping": " of ramp from the period before",
    "charge": " of charging",
    "discharge": " of discharging",
    "energy": " of stored energy",
    "reserve": " of reserve",
    "reserve_zone": " of reserve",
    "headroom": " with reserve",
    "capability_upper": " on its capability curve's scale",
    "capability_lower": " on its capability curve's scale",
}


def amended(limit: Limit, **changes: object) -> Limit:
    """As `dataclasses.replace`, at a tenth of its cost: a large grid has thousands of limits."""
    changed = object.__new__(Limit)
    vars(changed).update(vars(limit), **changes)
    return changed


def per_unit_size(name: str, base_mva: float) -> float:
    """One internal unit of a quantity (p.u. or a radian), in its public unit."""
    unit = QUANTITIES[name].unit
    if unit.startswith("M"):
        return base_mva
    return 180 / np.pi if unit == "degrees" else 1.0


def violated(readings: dict[str, Reading], net: Network, tol: float) -> list[Limit]:
    """The limits exceeded by more than tol p.u., worst first."""
    found: list[Limit] = []
    for name, reading in readings.items():
        margin = tol * per_unit_size(name, net.base_mva)
        sides = reading.value < reading.lower - margin, reading.value > reading.upper + margin
        found += _limits(name, reading, sides, net)
    return sorted(found, key=lambda limit: -limit.amount / per_unit_size(limit.quantity, net.base_mva))


def binding(readings: dict[str, Reading], net: Network, fixed: bool = False) -> list[Limit]:
    """The limits that are reached and have a shadow price, the highest per p.u. first.

    With `fixed`, also those of a quantity that has no room between them.
    """
    found: list[Limit] = []
    for name, reading in readings.items():
        found += _limits(name, reading, binding_sides(name, reading, net.base_mva, fixed), net)
    return sorted(found, key=lambda limit: -limit.multiplier * per_unit_size(limit.quantity, net.base_mva))


def binding_sides(
    name: str, reading: Reading, base_mva: float, fixed: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """For each entry, whether its lower limit binds, and whether its upper one does."""
    size = per_unit_size(name, base_mva)
    near, chosen = _NEAR * size, reading.lower < reading.upper
    if fixed or QUANTITIES[name].element in ("interface", "constraint"):
        chosen = np.ones_like(chosen)
    lower = chosen & (reading.value < reading.lower + near) & (reading.multiplier * size < -_PRICED)
    upper = chosen & (reading.value > reading.upper - near) & (reading.multiplier * size > _PRICED)
    return lower, upper


def _limits(name: str, reading: Reading, sides: tuple[np.ndarray, np.ndarray], net: Network) -> list[Limit]:
    quantity = QUANTITIES[name]
    return [
        Limit(
            element=quantity.element,
            index=int(net.bus.id[reading.row[k]] if quantity.element == "bus" else reading.row[k]),
            quantity=name,
            limit=_limit_name(name, reading, k, upper, net),
            side="upper" if upper else "lower",
            bound=float(reading.upper[k] if upper else reading.lower[k]),
            value=float(reading.value[k]),
            unit=quantity.unit,
            multiplier=abs(float(reading.multiplier[k])),
            contingency=None if reading.contingency[k] == BASE else int(reading.contingency[k]),
        )
        for upper in (0, 1)
        for k in np.flatnonzero(sides[upper]).tolist()
    ]


def _limit_name(name: str, reading: Reading, k: int, upper: int, net: Network) -> str:
    """An option that ties a control to its value in the case puts that tie in the place of the limit."""
    quantity = QUANTITIES[name]
    limit, bound = quantity.limits[upper], reading.upper[k] if upper else reading.lower[k]
    if name in _STEERED and reading.lower[k] == reading.upper[k]:
        return HELD
    if name not in _SET_POINTS or math.isclose(bound, getattr(net, quantity.element)[limit][reading.row[k]]):
        return limit
    return HELD if reading.lower[k] == reading.upper[k] else "max_move"
