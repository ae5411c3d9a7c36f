"""What became of each contingency of a SCOPF, the worst first."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import Any, NamedTuple

from opfpy.network.names import Names
from opfpy.network.quantities import Limit
from opfpy.network.table import Table
from opfpy.results.data import ResultData
from opfpy.results.report import facts, tally
from opfpy.results.report.sheets import Sheet

# In the order of the ranking. Without an optimum, a contingency that is not at fault is "unsolved".
_AT_FAULT = "unsurvivable", "violated", "binding"
_STATUSES = (*_AT_FAULT, "islanding", "unsolved", "secure")
# The fields of an outage's worst limit that a table shows, and what stands there if it has none.
_WORST: dict[str, Any] = {"label": "", "limit": "", "value": nan, "bound": nan, "unit": "", "multiplier": nan}


class _Outcome(NamedTuple):
    position: int
    outage: str
    status: str
    limits: list[Limit]  # that are violated after it or else bind, the worst first
    cut_off: tuple[float, float]

    @property
    def binds(self) -> bool:
        return self.status == "binding"


def _ranked(result: ResultData) -> list[_Outcome]:
    if (security := result.security) is None:
        return []
    base = result.network.base_mva
    violated = _by_contingency(
        sorted(facts.violated(result), key=lambda each: -tally.weight(each, True, base))
    )
    binding = _by_contingency(result.binding if result.success else [])
    statuses = dict.fromkeys(binding, "binding") | dict.fromkeys(violated, "violated")
    statuses |= dict.fromkeys(security.islanding, "islanding")
    statuses |= dict.fromkeys(security.unsurvivable, "unsurvivable")
    names, usual = Names(result.network), "secure" if result.success else "unsolved"
    outcomes = [
        _Outcome(
            k, names.outages(outages), statuses.get(k, usual), violated.get(k) or binding.get(k, []),
            security.cut_off.get(k, (0.0, 0.0)),
        )
        for k, outages in enumerate(security.contingencies)
    ]  # fmt: skip

    def rank(each: _Outcome) -> tuple[int, float]:
        """By its congestion rent, or by the sum of its violations."""
        if each.binds:
            size = sum(limit.multiplier * abs(limit.bound) for limit in each.limits)
        else:
            size = sum(tally.weight(limit, True, base) for limit in each.limits)
        return _STATUSES.index(each.status), -size

    return sorted(outcomes, key=rank)


def _by_contingency(limits: list[Limit]) -> dict[int, list[Limit]]:
    found = defaultdict(list)
    for limit in limits:
        if limit.contingency is not None:
            found[limit.contingency].append(limit)
    return found


def _worst(result: ResultData) -> _Outcome | None:
    ranked = _ranked(result)
    return ranked[0] if ranked and ranked[0].status in _AT_FAULT else None


def worst_position(result: ResultData) -> int | None:
    return first.position if (first := _worst(result)) else None


def worst(result: ResultData) -> list[facts.Fact]:
    """The first of the ranking, and why."""
    if (first := _worst(result)) is None:
        return (
            [("worst outage", "none (no limit binds after an outage)")]
            if result.security and result.success
            else []
        )
    why = str(replace(first.limits[0], contingency=None)) if first.limits else "no dispatch survives it"
    if first.binds:
        why += f", shadow price {facts.price_or_excess(result, first.limits[0], True)}"
    return [("worst outage", f"{first.outage} ({why})")]


def table(result: ResultData) -> Table:
    outcomes = _ranked(result)
    return outage_table(
        [each.position for each in outcomes],
        [each.outage for each in outcomes],
        [each.status for each in outcomes],
        [len(each.limits) for each in outcomes],
        [each.limits[0] if each.limits else None for each in outcomes],
        [each.cut_off for each in outcomes],
    )


def outage_table(
    positions: Sequence[Any], outages: list[str], statuses: list[str], counts: Sequence[int],
    worst: list[Limit | None], cut_off: list[tuple[float, float]],
) -> Table:  # fmt: skip
    """The columns that the contingencies of a screening and of a SCOPF both have."""
    return Table(
        {"contingency": positions, "outage": outages, "status": statuses, "limits": counts}
        | {
            f"worst_{name}": [getattr(limit, name, blank) for limit in worst]
            for name, blank in _WORST.items()
        }
        | {"lost_load": [load for load, _ in cut_off], "lost_generation": [gen for _, gen in cut_off]}
    )


def sheet(result: ResultData) -> Sheet:
    def cells(each: _Outcome) -> list[str]:
        worst = each.limits[0] if each.limits else None
        return [
            each.outage,
            each.status,
            str(replace(worst, contingency=None)) if worst else "",
            f"{len(each.limits):,}" if worst else "",
            facts.price_or_excess(result, worst, True) if worst and each.binds else "",
            facts.amount(each.cut_off[0], "MW") if each.cut_off[0] else "",
        ]

    header = "outage", "status", "worst limit", "limits", "shadow price", "load lost"
    return Sheet("Contingencies", "worst first", header, 3, _ranked(result), cells)
