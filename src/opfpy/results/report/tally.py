"""The limits of many outages, scenarios or periods: how often each matters, and how much at worst."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

from opfpy.network.quantities import Limit, per_unit_size
from opfpy.network.table import Table
from opfpy.results.report import facts, tables
from opfpy.results.report.grid.marks import Mark, precedence
from opfpy.results.report.sheets import Sheet


class Recurring(NamedTuple):
    limit: Limit  # at its worst
    is_violated: bool  # else it binds
    times: int
    where: str  # it is worst
    objective_name: str = ""  # which gives a shadow price its unit


def identity(limit: Limit) -> Hashable:
    """The two ends of a branch count as one limit."""
    return limit.element, limit.index, limit.limit, limit.side


def weight(limit: Limit, is_violated: bool, base_mva: float) -> float:
    """The excess in p.u., or the shadow price of one p.u."""
    size = per_unit_size(limit.quantity, base_mva)
    return limit.amount / size if is_violated else limit.multiplier * size


class Tally:
    def __init__(self) -> None:
        self._times: Counter[Hashable] = Counter()
        self._worst: dict[Hashable, tuple[float, Recurring]] = {}

    def add(
        self,
        limits: Iterable[Limit],
        is_violated: bool,
        where: str,
        found: Any,
        grid: Hashable = None,
        times: int = 1,
    ) -> None:
        """Those of one result or of one period of a series, `found`. `grid` tells different grids apart."""
        seen, base_mva = set(), found.network.base_mva
        for limit in limits:
            key, size = (grid, is_violated, identity(limit)), weight(limit, is_violated, base_mva)
            seen.add(key)
            if key not in self._worst or size > self._worst[key][0]:
                self._worst[key] = size, Recurring(limit, is_violated, 0, where, found.objective_name)
        self._times.update(dict.fromkeys(seen, times))

    def ranked(self) -> list[Recurring]:
        """The violated ones, worst first; then those that bind, the network's first."""

        def rank(key: Hashable) -> tuple[int, float]:
            size, worst = self._worst[key]
            return -1 if worst.is_violated else precedence(worst.limit), -size

        return [self._worst[key][1]._replace(times=self._times[key]) for key in sorted(self._worst, key=rank)]


def table(ranked: list[Recurring]) -> Table:
    columns: dict[str, Any] = {
        "state": ["violated" if each.is_violated else "binding" for each in ranked],
        "times": [each.times for each in ranked],
        "worst_in": [each.where for each in ranked],
    }
    worst = tables.limit_table([each.limit for each in ranked])
    return Table({"label": worst["label"]} | columns | vars(worst))


def sheets(ranked: list[Recurring], cases: str) -> list[Sheet]:
    """`cases` says what was counted, such as "periods"."""

    def cells(each: Recurring) -> list[str]:
        limit, after = each.limit, each.limit.outage not in ("", each.where)
        return [
            f"{limit.label} after the loss of {limit.outage}" if after else limit.label,
            limit_kind(limit),
            each.where,
            f"{each.times:,}",
            facts.amount(limit.bound, limit.unit),
            _size(each),
        ]

    found = []
    for is_violated, title, order, last in (
        (True, "Violated limits", "worst first", "exceeded by"),
        (False, "Binding limits", "the network's first", "shadow price"),
    ):
        if chosen := [each for each in ranked if each.is_violated == is_violated]:
            worst = "worst outage" if cases == "outages" else "worst in" if is_violated else "highest in"
            header = "element", "limit", worst, cases, "bound", last
            found.append(Sheet(title, order, header, 3, chosen, cells))
    return found


def limit_kind(limit: Limit) -> str:
    return {"load": "load not served", "ramping": "ramp rate"}.get(limit.quantity, limit.limit)


def _size(each: Recurring) -> str:
    return facts.price_or_excess(each, each.limit, not each.is_violated)


def marks(ranked: list[Recurring], case: str) -> list[Mark]:
    """`case` says what was counted, such as "period"."""
    found = []
    for each in ranked:
        verb, size = "exceeded" if each.is_violated else "binds", _size(each)
        extent = f"by up to {size}" if each.is_violated else f"shadow price up to {size}"
        remark = f"{limit_kind(each.limit)} {verb} in {facts.counted(each.times, case)}, {extent}"
        found.append(Mark(each.limit, each.is_violated, remark))
    return found
