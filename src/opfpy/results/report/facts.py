"""What there is to say about a result, in words that the text, the notebook view and the page share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from opfpy.network.loads import active_load
from opfpy.network.model import Network
from opfpy.network.names import Names
from opfpy.network.names import printable as printable
from opfpy.network.quantities import Limit
from opfpy.network.topology import ISOLATED
from opfpy.results.data import OBJECTIVE_UNITS, ResultData, Security, price_unit

Fact = tuple[str, str]  # a label and its value, which may end in a remark in brackets
BOTTLENECKS, BINDING = "Bottlenecks", "Binding limits"
_NAMED = 5  # contingencies of a list


class Listing(NamedTuple):
    """A list of limits, with the figure that ranks them."""

    title: str
    order: str
    limits: list[Limit]
    measure: str  # the figure's name
    figure: Callable[[Limit], str]


class Optimised(Protocol):
    """A result, or whatever else knows the objective that gives its prices their unit."""

    @property
    def objective_name(self) -> str: ...


def number(value: float, digits: int = 6) -> str:
    """About so many significant digits, with at least one decimal and no noise around zero."""
    if not abs(value) < 1e15:
        return f"{value:.3g}"
    before = len(str(int(float(f"{abs(value):.{digits}g}"))))
    return f"{value:z,.{max(digits - before, 1)}f}"


def _price_digits(largest: float) -> int:
    """Prices in another objective's unit than $/h can be far below 1."""
    return 4 + sum(0 < largest < 10.0**-power for power in (1, 2, 3, 4))


def counted(count: int, one: str, many: str = "") -> str:
    return f"1 {one}" if count == 1 else f"{count:,} {many or one + 's'}"


def unit(result: Optimised) -> str:
    return OBJECTIVE_UNITS.get(result.objective_name, "")


def objective(result: ResultData) -> str:
    return f"{number(result.objective)} {unit(result)}".rstrip()


def per(result: Optimised, quantity_unit: str) -> str:
    """The unit of a multiplier."""
    return price_unit(result.objective_name, quantity_unit)


def has_prices(result: ResultData) -> bool:
    """Multipliers mean something only at an optimum, and a power flow has none."""
    return result.success and "lam_p" in result.bus and bool(result.bus.lam_p.any())


def live_buses(net: Network) -> np.ndarray:
    return np.flatnonzero(net.bus.type != ISOLATED)


def total_load(result: ResultData) -> float:
    """MW."""
    return float(active_load(result.bus, result.bus.vm)[live_buses(result.network)].sum())


def violated(result: ResultData) -> list[Limit]:
    """Those worth naming: a point where a solve gave up violates limits by chance."""
    return result.diagnosis.violations if result.diagnosis else result.violations if result.success else []


def size(net: Network) -> str:
    parts = [counted(len(net.bus), "bus", "buses"), counted(len(net.gen), "generator")]
    parts += [counted(len(net.branch), "branch", "branches")]
    if len(net.dcline):
        parts.append(counted(len(net.dcline), "DC line"))
    return ", ".join(parts)


def message(result: ResultData) -> str:
    """Empty if the diagnosis says the same."""
    return "" if result.diagnosis and result.message == result.diagnosis.summary else result.message


def work_done(result: ResultData) -> str:
    method = f" of {result.method}" if result.iterations and result.method else ""
    return f"{counted(result.iterations, 'iteration')}{method} in {number(result.seconds, 4)} s"


def facts(result: ResultData) -> list[Fact]:
    """The figures of a solution. A point that is none has none worth quoting."""
    if not result.success:
        return _last_iteration(result)
    net, bus = result.network, result.bus
    live = live_buses(net)
    found = [(result.objective_name.replace("_", " "), objective(result))]
    if result.penalty:
        found.append(("of it for soft limits", f"{number(result.penalty)} {unit(result)}".rstrip()))
    if result.rounding_cost is not None:
        found.append(("rounding cost", f"{number(result.rounding_cost, 4)} {unit(result)}".rstrip()))
    found += _before(result)
    found.append(("generation", f"{number(net.gen.pg[net.gen.status > 0].sum(), 4)} MW"))
    found.append(("load", f"{number(total_load(result), 4)} MW"))
    if "shed" in bus:
        found.append(("load dropped", f"{number(bus.shed.sum(), 4)} MW"))
    if result.model == "dc":
        found.append(("model", "DC: no losses, no reactive power"))
    elif result.objective_name != "losses":
        found.append(("losses", f"{number(result.losses, 4)} MW"))
    elif not math.isclose(result.losses, result.objective, rel_tol=1e-5, abs_tol=1e-3):  # an area's, say
        found.append(("all losses", f"{number(result.losses, 4)} MW"))
    if result.model != "dc":
        found.append(("voltages", _span(bus.vm[live], bus.id[live], "p.u.")))
    if has_prices(result):
        title = "LMPs" if result.objective_name == "cost" else "sensitivity"  # of the objective to load
        found.append((title, _span(bus.lam_p[live], bus.id[live], per(result, "MW"))))
    return found


def _before(result: ResultData) -> list[Fact]:
    """The objective in the case's own power flow, and what the optimum makes of it."""
    if result._flow_before is None or result._present is None:
        return []
    if (before := result.before) is None:
        return [("before", "unknown (the case's own power flow has no solution)")]
    count = len({(each.element, each.index, each.limit) for each in before.violations})
    state = f"violates {counted(count, 'limit')}" if count else "keeps all limits"
    found = [("before", f"{objective(before)} (the case's own power flow, which {state})")]
    if result.objective_name in ("loadability", "shedding"):  # of 0
        return found
    change = result.objective - result.penalty - before.objective
    share = f"{100 * change / abs(before.objective):+z.2f}%" if before.objective else ""
    remark = ", ".join(filter(None, [share, "without the penalties" if result.penalty else ""]))
    sign = "+" if number(change, 4).strip("0.") and change > 0 else ""
    return [*found, ("change", f"{sign}{number(change, 4)} {unit(result)}" + (remark and f" ({remark})"))]


def _last_iteration(result: ResultData) -> list[Fact]:
    if result.diagnosis is not None or not len(result.history):
        return []
    return [("last violation", f"{result.history.violation[-1]:.1e} p.u. (this point is not a solution)")]


def _span(values: np.ndarray, ids: np.ndarray, in_unit: str) -> str:
    low, high = values.argmin(), values.argmax()
    digits = _price_digits(float(np.abs(values).max()))
    ends = f"{number(values[low], digits)} to {number(values[high], digits)} {in_unit}"
    return f"{ends} (at bus {ids[low]} and bus {ids[high]})"


def security_facts(result: ResultData) -> list[Fact]:
    security = result.security
    if security is None:
        return []
    found = [("contingencies", f"{len(security.contingencies):,} ({len(security.enforced):,} in the model)")]
    if math.isfinite(security.cost):
        found.append(("cost of security", _cost_of_security(result, security.cost)))
    for label, positions in (
        ("not survivable", security.unsurvivable),
        ("beyond soft limits", security.violated),
        ("islanding, secured", list(security.cut_off)),
        ("islanding, not secured", security.islanding),
    ):
        if positions:
            found.append((label, f"{len(positions):,} ({_some(security, positions, result.network)})"))
    return found


def _cost_of_security(result: ResultData, cost: float) -> str:
    without = result.objective + cost * (1 if result.objective_name == "loadability" else -1)
    figure, base = (f"{text} {unit(result)}".rstrip() for text in (number(cost, 4), number(without)))
    if result.penalty:
        plain = f"{number(result.objective - result.penalty)} {unit(result)}"
        return f"{figure} (with the penalties; {plain} without them, against {base} without contingencies)"
    share = f"{100 * cost / abs(without):z,.2f}% of" if abs(without) > result.tol else "against"
    return f"{figure} ({share} {base} without contingencies)"


def _some(security: Security, positions: list[int], net: Network) -> str:
    names = Names(net)
    named = [names.outages(security.contingencies[position]) for position in positions[:_NAMED]]
    if len(positions) > _NAMED:
        named.append("...")
    return ", ".join(named)


def listings(result: ResultData) -> list[Listing]:
    def exceeded(title: str) -> Listing:
        return Listing(title, "worst first", violated(result), "exceeded by", _excess)

    def price(limit: Limit) -> str:
        return price_or_excess(result, limit, True)

    if result.diagnosis is not None:
        found = [bottleneck_listing(result.diagnosis.bottlenecks), exceeded("Violated limits")]
    elif result.success:
        found = [
            exceeded("Violated soft limits" if result.penalty else "Violated limits"),
            Listing(BINDING, "highest shadow price first", result.binding, "shadow price", price),
        ]
    else:
        found = []
    return [listing for listing in found if listing.limits]


def bottleneck_listing(limits: list[Limit]) -> Listing:
    return Listing(BOTTLENECKS, "most important first", limits, "relaxing it cuts the violation by", _relief)


def _excess(limit: Limit) -> str:
    return amount(limit.amount, limit.unit)


def _relief(limit: Limit) -> str:
    """A whole p.u. of voltage is no step that anyone would take."""
    if limit.unit == "p.u.":
        return f"{number(limit.multiplier / 100, 3)}% per 0.01 p.u."
    return number(limit.multiplier, _price_digits(limit.multiplier) - 1) + limit.multiplier_unit


def price_or_excess(result: Optimised, limit: Limit, priced: bool) -> str:
    if priced:
        return f"{number(limit.multiplier, _price_digits(limit.multiplier))} {per(result, limit.unit)}"
    return _excess(limit)


def amount(value: float, in_unit: str) -> str:
    return f"{number(value, 5 if in_unit == 'p.u.' else 4)} {in_unit}".rstrip()
