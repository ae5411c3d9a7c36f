"""A result as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from opfpy.results.data import ResultData
from opfpy.results.report import facts
from opfpy.results.report.facts import Fact, Listing

_BINDING_SHOWN, _VIOLATED_SHOWN = 8, 20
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
        ("effort", facts.effort(result)),
        *more,
    ]
    lines = [f"{facts.printable(result.network.name)}: {facts.size(result.network)}"]
    indent = " " * (max(len(label) for label, _ in figures) + 4)
    for line in aligned(figures):
        lines += textwrap.wrap(f"  {line}", _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
    if diagnosis is not None:
        lines += ["", *textwrap.wrap(diagnosis.summary, _WIDTH)]
    for listing in facts.listings(result):
        lines += ["", *_listing(result, listing)]
    return "\n".join(lines)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _listing(result: ResultData, listing: Listing) -> list[str]:
    priced, rows = listing.priced, []
    most = _BINDING_SHOWN if priced else _VIOLATED_SHOWN
    for limit in listing.limits[:most]:
        amount = facts.price_or_excess(result, limit, priced)
        rows.append((str(limit), amount if priced else f"by {amount}"))
    return [f"{facts.heading(listing, most)}:", *(f"  {line}" for line in aligned(rows))]
