"""A result as one offline page, and as a notebook's view."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from html import escape

from opfpy.network.quantities import Limit
from opfpy.results.data import ResultData
from opfpy.results.report import contingencies, facts, moves, page, plots, tally
from opfpy.results.report.facts import Fact, Listing
from opfpy.results.report.sheets import Sheet

_IN_NOTEBOOK = 5  # rows of a list
_ENDS = {"flow_from": ", from end", "flow_to": ", to end"}


def result_page(result: ResultData, more: Sequence[Fact]) -> str:
    diagnosis, listings = result.diagnosis, facts.listings(result)
    body = [
        page.cards([*facts.facts(result), *more]),
        "" if diagnosis is None else page.alert("Why there is no solution", diagnosis.summary),
        page.cards([*facts.security_facts(result), *contingencies.worst(result)]),
        *(page.listing(_sheet(listing)) for listing in listings if listing.title != facts.BINDING),
        page.listing(contingencies.sheet(result)),
        page.pictures(result, plots.PLOTS, partial(_caveat, result)),
        *map(page.listing, moves.sheets(result)),
        *(page.listing(_sheet(listing)) for listing in listings if listing.title == facts.BINDING),
    ]
    remark = f"{facts.size(result.network)} · {facts.work_done(result)}"
    return page.document(result.network.name, result.status, facts.message(result), remark, body)


def notebook_view(result: ResultData) -> str:
    """Takes the notebook's own styles, light or dark."""
    figures = [*facts.facts(result), *facts.security_facts(result), *contingencies.worst(result)]
    figures.append(("run", facts.work_done(result)))
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(value)}</td></tr>" for label, value in figures
    )
    parts = [
        f"<p><b>{escape(facts.printable(result.network.name))}: {escape(result.status)}</b>",
        f" ({facts.size(result.network)})<br>{escape(result.message)}</p><table>{rows}</table>",
    ]
    for sheet in *moves.sheets(result), *map(_sheet, facts.listings(result)):
        parts += [f"<p><b>{sheet.heading(_IN_NOTEBOOK)}</b></p>", page.table(sheet, _IN_NOTEBOOK)]
    # The classes keep MathJax from reading what stands between two $ as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _sheet(listing: Listing) -> Sheet:
    def cells(limit: Limit) -> list[str]:
        words = limit.label, limit.outage, tally.limit_kind(limit) + _ENDS.get(limit.quantity, "")
        numbers = [facts.amount(value, limit.unit) for value in (limit.value, limit.bound)]
        return [*words, *numbers, listing.figure(limit)]

    header = "element", "after the loss of", "limit", "value", "bound", listing.measure
    return Sheet(listing.title, listing.order, header, 3, listing.limits, cells)


def _caveat(result: ResultData, plot: str) -> str:
    if plot != "convergence":
        return (
            ""
            if result.success
            else page.note("At the point where the solve ended, which is not a solution.")
        )
    if result.diagnosis is not None:
        return page.note("It ends with the search for the least violation, in which limits are elastic.")
    return ""
