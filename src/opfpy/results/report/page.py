"""The parts of every report's page. All text goes through `escape`."""

from __future__ import annotations

import re
import warnings
from base64 import b64encode
from collections.abc import Callable, Sequence
from html import escape
from importlib.resources import files
from io import BytesIO
from typing import Any

from opfpy import __version__
from opfpy.network.names import printable
from opfpy.options.extras import optional
from opfpy.results.report import plots
from opfpy.results.report.facts import Fact
from opfpy.results.report.sheets import Sheet
from opfpy.results.report.style import MAP, Plot

_OPEN, _MOST = 12, 500  # rows of a list: shown on the page, on it at all
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_REMARK = re.compile(r"(.*) \(((?:[^()]|\([^()]*\))*)\)")  # the last bracket; a name may have its own
_GOOD = ("optimal", "secure")
# The browser sets the text, since it has the letters of all scripts. The salt makes a page repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "opfpy"}


def document(name: str, status: str, message: str, remark: str, body: list[str]) -> str:
    """The page around `body`, which is HTML."""
    style = "status solved" if status in _GOOD else "status"
    name, status = escape(printable(name)), escape(status.replace("_", " "))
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
<p>{escape(message)}</p>{note(remark)}</header>
{"".join(body)}
<footer>opfpy {__version__} · Elements go by their buses. Periods and scenarios count from 0.</footer>
</main></body>
</html>
"""


def section(title: str, content: str, style: str = "") -> str:
    return f'<section class="{style}"><h2>{escape(title)}</h2>{content}</section>\n'


def alert(title: str, text: str) -> str:
    return section(title, f"<p>{escape(text)}</p>", "alert")


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def cards(figures: Sequence[Fact]) -> str:
    items = []
    for label, value in figures:
        parts = _REMARK.fullmatch(escape(value))
        figure, remark = parts.groups() if parts else (escape(value), "")
        items.append(f"<div><dt>{escape(label)}</dt><dd>{figure}<small>{remark}</small></dd></div>")
    return f"<dl>{''.join(items)}</dl>\n" if items else ""


def listing(sheet: Sheet) -> str:
    """The first rows are open, and a click shows the rest."""
    if not sheet.items:
        return ""
    content, shown = table(sheet, _MOST, _OPEN), min(len(sheet.items), _MOST)
    if shown > _OPEN:
        content += f"<details><summary>{shown - _OPEN:,} more</summary></details>"
    if len(sheet.items) > _MOST:
        content += note(f"The CSV export lists all {len(sheet.items):,}.")
    return section(sheet.heading(), content)


def table(sheet: Sheet, most: int, open_rows: int | None = None) -> str:
    (header, *rows), words = sheet.rows(most)

    def lines(tag: str, part: list[list[str]]) -> str:
        styles = [""] * words + [' class="number"'] * (len(header) - words)
        cells = ([f"<{tag}{styles[k]}>{escape(cell)}</{tag}>" for k, cell in enumerate(row)] for row in part)
        return "".join(f"<tr>{''.join(row)}</tr>\n" for row in cells)

    first = rows[:open_rows]
    content = f"<thead>{lines('th', [header])}</thead><tbody>{lines('td', first)}</tbody>"
    if rest := rows[len(first) :]:
        content += f'<tbody class="rest">{lines("td", rest)}</tbody>'
    return f'<div class="scroll"><table>{content}</table></div>'


def pictures(found: Any, known: dict[str, Plot], caveat: Callable[[str], str] = lambda _: "") -> str:
    """Those of these plots that the findings have."""
    if not (names := plots.available(found, known)):
        return ""
    try:
        drawn = [_picture(found, known[name]) for name in names]
    except ImportError:
        return section("Plots", note("The plots need matplotlib: pip install 'opfpy[plots]'"))
    sections = [
        section(known[name].title, picture + caveat(name), "wide" if known[name].size == MAP else "")
        for name, picture in zip(names, drawn, strict=True)
    ]
    return f'<div class="plots">{"".join(sections)}</div>'


def _picture(found: Any, chosen: Plot) -> str:
    """Drawn without pyplot, which would open a window or add a figure to the user's own."""
    figure = optional("matplotlib.figure", "plots").Figure(chosen.size, layout="constrained")
    plots.draw(found, chosen, figure.add_subplot())
    svg, metadata = BytesIO(), dict.fromkeys(("Date", "Creator", "Format", "Type"))
    with optional("matplotlib", "plots").rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", dpi=170, metadata=metadata)
    data = b64encode(svg.getvalue()).decode()
    return f'<div class="scroll"><img alt="{chosen.title}" src="data:image/svg+xml;base64,{data}"></div>'
