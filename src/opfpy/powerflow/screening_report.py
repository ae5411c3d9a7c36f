"""What there is to say about a contingency analysis: as text, as tables and as one page."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from opfpy.network.model import Network
from opfpy.network.names import Names
from opfpy.network.table import Table
from opfpy.powerflow.findings import Findings
from opfpy.powerflow.screened import FINDINGS, ScreenedOutage
from opfpy.results.report import facts, page, plots, tables, tally
from opfpy.results.report.contingencies import outage_table
from opfpy.results.report.facts import Fact, counted, number
from opfpy.results.report.grid import drawing, marks
from opfpy.results.report.sheets import Sheet
from opfpy.results.report.style import MAP, RED, Plot
from opfpy.results.result import Result

_OUTAGES_IN_TEXT, _LIMITS_IN_TEXT, _BARS = 10, 5, 12


@dataclass(eq=False)
class ScreeningReport:
    ranked: list[ScreenedOutage]
    base: ScreenedOutage
    message: str
    net: Network  # the operating point
    power_flow: Callable[[], Result]  # of the intact grid

    @cached_property
    def findings(self) -> Findings:
        return Findings(self.ranked, Names(self.net), self.net.base_mva)

    @cached_property
    def limits(self) -> list[tally.Recurring]:
        return self.findings.recurring()

    @cached_property
    def intact(self) -> Result:
        return self.power_flow()

    def summary(self, everything: bool) -> str:
        counts = Counter(each.status for each in self.ranked)
        totals = "".join(f", {count} {status}" for status, count in counts.items())
        listed = [outcome for outcome in self.ranked if everything or outcome.status != "secure"]
        shown = listed if everything else listed[:_OUTAGES_IN_TEXT]
        lines = [f"{counted(len(self.ranked), 'contingency', 'contingencies')}{totals}"]
        lines += [f"  {line}" for line in (self.message, str(self.base), self._caveat()) if line]
        if worst := self._worst():
            lines.append(f"  worst outage: {worst}")
        if shown:
            lines += ["", "Outages, worst first:", *(f"  {outcome}" for outcome in shown)]
        if len(listed) > len(shown):
            lines.append(f"  and {len(listed) - len(shown)} more")
        for sheet in tally.sheets(self.limits, "outages"):
            lines += sheet.lines(len(sheet.items) if everything else _LIMITS_IN_TEXT)
        return "\n".join(lines)

    def _worst(self) -> str:
        if not self.ranked or not (worst := self.ranked[0]).severity or self.base.status == "diverged":
            return ""
        if worst.status == "violated":
            return f"{worst.label} (its violations sum to {number(worst.severity, 4)} p.u.)"
        others = sum(each.status == "diverged" for each in self.ranked) - 1
        return f"{worst.label} (no power flow after it{f', nor after {others:,} more' if others else ''})"

    def _caveat(self) -> str:
        if self.base.status not in ("violated", "diverged"):
            return ""
        return "each outage inherits that; for the optimal dispatch, screen the result of a solve"

    def tables(self) -> dict[str, Table]:
        ranked, findings = self.ranked, self.findings
        outages = outage_table(
            [each.position for each in ranked], [each.label for each in ranked],
            [each.status for each in ranked], findings.counts(), findings.worst(),
            [(each.lost_load, each.lost_generation) for each in ranked],
        )  # fmt: skip
        return {
            "contingencies": outages.with_columns(severity=[each.severity for each in ranked]),
            "violations": findings.table(),
            "limits": tally.table(self.limits),
            "intact": tables.limit_table(self.base.violations),
        }

    def page(self, more: Sequence[Fact]) -> str:
        counts = Counter(each.status for each in self.ranked)
        figures = [
            ("contingencies", f"{len(self.ranked):,}"),
            *((name, f"{n:,}") for name, n in counts.items()),
        ]
        figures.append(("intact grid", self.base.status))
        if worst := self._worst():
            figures.append(("worst outage", worst))
        rows = list(zip(self.ranked, self.findings.counts(), self.findings.worst(), strict=True))
        header = "outage", "status", "worst violation", "violations", "severity, p.u.", "load lost"
        intact = f"{self.base}; {self._caveat()}".removesuffix("; ")
        body = [
            page.cards([*figures, *more]),
            "" if self.base.status == "secure" else page.alert("Before any outage", intact),
            page.listing(Sheet("Contingencies", "worst first", header, 3, rows, _cells)),
            page.pictures(self, PLOTS),
            *map(page.listing, tally.sheets(self.limits, "outages")),
        ]
        is_insecure = counts["diverged"] or counts["violated"] or self.base.status != "secure"
        status = (
            "not secure" if is_insecure else "secure but for islanding" if counts["islanding"] else "secure"
        )
        remark = f"Contingency analysis · {facts.size(self.net)}"
        return page.document(self.net.name, status, self.message, remark, body)


def _cells(row: tuple[ScreenedOutage, int, Any]) -> list[str]:
    outcome, count, worst = row
    return [
        outcome.label,
        outcome.status,
        str(replace(worst, contingency=None)) if worst else FINDINGS.get(outcome.status, ""),
        f"{count:,}" if count else "",
        number(outcome.severity, 4) if 0 < outcome.severity < math.inf else "",
        facts.amount(outcome.lost_load, "MW") if outcome.lost_load else "",
    ]


def _grid(report: ScreeningReport, axes: Any) -> None:
    intact, lost = report.intact, {each.position: each.outages for each in report.ranked}
    loading, found = tables.loading(intact), []
    for mark in tally.marks(report.limits, "outage"):
        limit = mark.limit
        if limit.quantity.startswith("flow_"):
            loading[limit.index] = np.fmax(loading[limit.index], 100 * limit.value / limit.bound)
        remark = f"{mark.remark}, without {limit.outage}"
        found.append(mark._replace(remark=remark, lost=lost[limit.contingency]))
    values, meaning = plots.bus_colours(intact)
    scene = drawing.Scene(
        report.net,
        values,
        f"{meaning}, intact",
        loading,
        marks.merged(found),
        "Loading: intact, or worst overload",
    )
    drawing.draw(scene, axes)


def _severities(report: ScreeningReport, axes: Any) -> None:
    worst = [each for each in report.ranked if each.status == "violated"][:_BARS]
    plots.ranking(axes, [each.label for each in worst], [each.severity for each in worst], RED)
    axes.set_xlabel("severity: the sum of the violations, p.u.")


def _frequencies(report: ScreeningReport, axes: Any) -> None:
    most = sorted(report.limits, key=lambda each: -each.times)[:_BARS]
    names = [f"{each.limit.label}, {each.limit.limit}" for each in most]
    plots.ranking(axes, names, [each.times for each in most], RED)
    axes.locator_params(axis="x", integer=True)
    axes.set_xlabel("outages that violate it")


PLOTS = {
    "grid": Plot("Grid", _grid, lambda report: report.intact.success, MAP),
    "outages": Plot("Worst outages", _severities, lambda report: bool(report.limits)),
    "limits": Plot("Limits violated most often", _frequencies, lambda report: bool(report.limits)),
}
