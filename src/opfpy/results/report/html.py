"""A result as one offline page, and as a notebook's view. All text goes through `escape`."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from importlib.resources import files
from io import BytesIO
from typing import Any

from opfpy import __version__
from opfpy.network.quantities import Limit
from opfpy.options.extras import optional
from opfpy.results.data import ResultData
from opfpy.results.report import facts, plots
from opfpy.results.report.facts import Fact, Listing

_IN_NOTEBOOK, _OPEN, _MOST = 5, 12, 500  # rows of a list: in a notebook, shown on the page, on it at all
_KINDS = {"flow_from": "{}, from end", "flow_to": "{}, to end", "load": "load not served"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(result: ResultData) -> str:
    diagnosis, body = result.diagnosis, [cards(facts.facts(result))]
    if diagnosis is not None:
        body.append(section("Why there is no solution", f"<p>{escape(diagnosis.summary)}</p>", "alert"))
    body.append(cards(facts.security_facts(result)))
    listings = facts.listings(result)
    body += [_listing(result, listing) for listing in listings if not listing.priced]
    body.append(pictures(result, plots.PLOTS, partial(_caveat, result)))
    body += [_listing(result, listing) for listing in listings if listing.priced]
    remark = f"{facts.size(result.network)} · {facts.effort(result)}"
    return document(result.network.name, result.status, facts.message(result), remark, body)


def document(name: str, status: str, message: str, remark: str, body: list[str]) -> str:
    """The page around `body`, which is HTML."""
    style = "status solved" if status == "optimal" else "status"
    name, status = escape(facts.printable(name)), escape(status.replace("_", " "))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{name}: {status}</title>
<style>{files("opfpy.results.report").joinpath("page.css").read_text("utf-8")}</style>
</head>
<body><main>
<header><div><h1>{name}</h1><span class="{style}">{status}</span></div>
<p>{escape(message)}</p>{_note(remark)}</header>
{"".join(body)}
<footer>opfpy {__version__} · Rows count from 0; buses go by their number.</footer>
</main></body>
</html>
"""


def notebook_view(result: ResultData) -> str:
    """Takes the notebook's own styles, light or dark."""
    figures = [*facts.facts(result), *facts.security_facts(result), ("effort", facts.effort(result))]
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(value)}</td></tr>" for label, value in figures
    )
    parts = [
        f"<p><b>{escape(facts.printable(result.network.name))}: {escape(result.status)}</b>",
        f" ({facts.size(result.network)})<br>{escape(result.message)}</p><table>{rows}</table>",
    ]
    for listing in facts.listings(result):
        parts.append(f"<p><b>{facts.heading(listing, _IN_NOTEBOOK)}</b></p>")
        parts.append(_table(result, listing.limits[:_IN_NOTEBOOK], listing.priced))
    # The classes keep MathJax from reading what stands between two $ as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def section(title: str, content: str, style: str = "") -> str:
    return f'<section class="{style}"><h2>{escape(title)}</h2>{content}</section>\n'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def cards(figures: list[Fact]) -> str:
    items = []
    for label, value in figures:
        figure, _, remark = escape(value).removesuffix(")").partition(" (")
        items.append(f"<div><dt>{escape(label)}</dt><dd>{figure}<small>{remark}</small></dd></div>")
    return f"<dl>{''.join(items)}</dl>\n" if items else ""


def _listing(result: ResultData, listing: Listing) -> str:
    title, limits, priced = listing
    content = _table(result, limits[:_OPEN], priced)
    if rest := limits[_OPEN:_MOST]:
        content += f"<details><summary>{len(rest):,} more</summary>{_table(result, rest, priced)}</details>"
    if len(limits) > _MOST:
        content += _note(f"The CSV export lists all {len(limits):,}.")
    order = f", {'dearest' if priced else 'worst'} first" if len(limits) > 1 else ""
    return section(f"{title} ({len(limits):,}{order})", content)


def _table(result: ResultData, limits: list[Limit], priced: bool) -> str:
    def row(tag: str, words: Sequence[str], numbers: Sequence[str]) -> str:
        cells = [f"<{tag}>{escape(cell)}</{tag}>" for cell in words]
        cells += [f'<{tag} class="number">{escape(cell)}</{tag}>' for cell in numbers]
        return f"<tr>{''.join(cells)}</tr>\n"

    rows = []
    for limit in limits:
        kind = _KINDS.get(limit.quantity, "{}").format(limit.limit)
        words = limit.label, limit.outage, kind
        numbers = [facts.amount(value, limit.unit) for value in (limit.value, limit.bound)]
        rows.append(row("td", words, [*numbers, facts.price_or_excess(result, limit, priced)]))
    head = row(
        "th",
        ("element", "after the loss of", "limit"),
        ("value", "bound", "price" if priced else "exceeded by"),
    )
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table></div>'


def pictures(result: Any, known: dict[str, plots.Plot], caveat: Callable[[str], str] = lambda _: "") -> str:
    """Those of these plots that a result or a series has."""
    if not (names := plots.available(result, known)):
        return ""
    try:
        drawn = [_picture(result, known[name]) for name in names]
    except ImportError:
        return section("Plots", _note("The plots need matplotlib: pip install 'opfpy[plots]'"))
    sections = [
        section(known[name].title, picture + caveat(name)) for name, picture in zip(names, drawn, strict=True)
    ]
    return f'<div class="plots">{"".join(sections)}</div>'


def _caveat(result: ResultData, plot: str) -> str:
    if plot != "convergence":
        return "" if result.success else _note("At the point where the solve ended, which is not a solution.")
    if result.diagnosis is not None:
        return _note("It ends with the search for the least violation, in which limits give way.")
    return ""


def _picture(result: Any, chosen: plots.Plot) -> str:
    """Drawn without pyplot, which would open a window or add a figure to the user's own."""
    figure = optional("matplotlib.figure", "plots").Figure(plots.SIZE, layout="constrained")
    plots.draw(result, chosen, figure.add_subplot())
    svg = BytesIO()
    figure.savefig(svg, format="svg", dpi=170, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    data = b64encode(svg.getvalue()).decode()
    return f'<img alt="{chosen.title}" src="data:image/svg+xml;base64,{data}">'
