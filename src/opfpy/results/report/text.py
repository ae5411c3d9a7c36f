"""A result as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from opfpy.network.quantities import Limit
from opfpy.results.data import ResultData
from opfpy.results.report import contingencies, facts, moves
from opfpy.results.report.facts import Fact, Listing
from opfpy.results.report.sheets import Sheet

_SHOWN = {facts.BOTTLENECKS: 5, facts.BINDING: 8}
_VIOLATED_SHOWN, _MOVES_SHOWN, _SWITCHING_SHOWN = 20, 5, 10
_WIDTH = 100


def one_line(result: ResultData) -> str:
    outcome = (
        f", {result.objective_name.replace('_', ' ')} {facts.objective(result)}" if result.success else ""
    )
    name, iterations = facts.printable(result.network.name), facts.counted(result.iterations, "iteration")
    return f"<{type(result).__name__} {name}: {result.status}{outcome}, {iterations}>"


def summary(result: ResultData, more: Sequence[Fact] = ()) -> str:
    """`more` holds facts about the run that the result does not know."""
    diagnosis = result.diagnosis
    figures = [
        ("status", f"{result.status}: {facts.message(result)}".removesuffix(": ")),
        *facts.facts(result),
        *facts.security_facts(result),
        *contingencies.worst(result),
        ("run", facts.work_done(result)),
        *more,
    ]
    lines = [f"{facts.printable(result.network.name)}: {facts.size(result.network)}", *figure_lines(figures)]
    if diagnosis is not None:
        lines += ["", *textwrap.wrap(diagnosis.summary, _WIDTH)]
    actions = max(_SWITCHING_SHOWN, result.options.get("max_actions") or 0)
    for each in moves.sheets(result):
        lines += each.lines(actions if each.title == moves.SWITCHING else _MOVES_SHOWN)
    for listing in facts.listings(result):
        lines += sheet(listing).lines(_SHOWN.get(listing.title, _VIOLATED_SHOWN))
    return "\n".join(lines)


def figure_lines(figures: Sequence[Fact]) -> list[str]:
    indent = " " * (max(len(label) for label, _ in figures) + 4)
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", indent, break_on_hyphens=False)
    return [part for line in aligned(figures) for part in wrapper.wrap(line)]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def sheet(listing: Listing) -> Sheet:
    def cells(limit: Limit) -> list[str]:
        return [str(limit), listing.figure(limit)]

    return Sheet(listing.title, listing.order, ("limit", listing.measure), 1, listing.limits, cells)
