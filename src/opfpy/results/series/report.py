"""What there is to say about a series: as text, and as one offline page."""

from __future__ import annotations

import textwrap
from collections import Counter
from html import escape

import numpy as np

from opfpy.network.topology import ISOLATED
from opfpy.results.report import facts, html
from opfpy.results.report.facts import Fact, counted, number
from opfpy.results.report.text import aligned
from opfpy.results.series import plots
from opfpy.results.series.data import SeriesData
from opfpy.results.series.tables import label

_TOTAL_UNITS = {"cost": "$", "losses": "MWh", "reactive_losses": "MVArh", "shedding": "MWh"}
_WIDTH, _IN_TEXT, _ON_PAGE = 100, 20, 200  # characters; limits listed


def status(series: SeriesData) -> str:
    """Of all periods, or "failed" if they differ."""
    return series.status[0] if (series.status == series.status[0]).all() else "failed"


def _total(series: SeriesData) -> str:
    return f"{number(series.total)} {_TOTAL_UNITS.get(series.objective_name, '')}".rstrip()


def _size(series: SeriesData) -> str:
    units = f", {counted(count, 'storage unit')}" if (count := series.storage.bus.shape[1]) else ""
    return f"{facts.size(series.network)}{units}"


def _figures(series: SeriesData) -> list[Fact]:
    """Sums are over the periods that are optimal."""
    solved, hours = series.status == "optimal", series.hours
    counts = ", ".join(f"{count:,} {each}" for each, count in Counter(series.status).most_common())
    kind = "one problem" if series.coupled else "independent"
    found = [("periods", f"{len(series):,} of {hours:g} h ({kind}; {counts})")]
    if series.model == "dc":
        found.append(("model", "DC (no losses, no reactive power)"))
    if series.success:
        found.append((f"total {series.objective_name.replace('_', ' ')}", _total(series)))
    if not solved.any():
        return found
    energies = {"generation": series.gen.pg.sum(axis=1), "load": plots.total_load(series)}
    if "shed" in series.bus:
        energies["load dropped"] = series.bus.shed.sum(axis=1)
    if series.model != "dc":
        energies["losses"] = series.branch.pf.sum(axis=1) + series.branch.pt.sum(axis=1)
    if series.storage.p.size:
        energies["charged"] = -series.storage.p.clip(None, 0).sum(axis=1)
        energies["discharged"] = series.storage.p.clip(0).sum(axis=1)
    remark = "" if series.success else " (in the optimal periods)"
    found += [
        (name, f"{number(hours * power[solved].sum(), 4)} MWh{remark}") for name, power in energies.items()
    ]
    price, counts_in = series.bus.lam_p, solved[:, None] & (series.bus.type != ISOLATED)
    low, high = (
        price.min(axis=1, where=counts_in, initial=np.inf),
        price.max(axis=1, where=counts_in, initial=-np.inf),
    )
    ends = f"{number(low.min(), 4)} to {number(high.max(), 4)} {plots.price_unit(series)}"
    return [*found, ("prices", f"{ends} (in period {low.argmin()} and period {high.argmax()})")]


def _effort(series: SeriesData) -> str:
    return f"{counted(series.iterations, 'iteration')} in {number(series.seconds, 4)} s"


def _violations(series: SeriesData, most: int) -> tuple[str, list[str]]:
    """A heading, and a line for each."""
    limits, lines = series.violations, []
    for limit in limits[:most]:
        when = facts.printable(label(series, limit.period or 0))
        lines.append(f"{limit} ({when})" if when else str(limit))
    title = "Soft limits exceeded" if series.success else "Limits in the way"
    return f"{title} ({f'the first {most} of ' if len(limits) > most else ''}{len(limits):,})", lines


def one_line(series: SeriesData) -> str:
    outcome = f"optimal, total {_total(series)}"
    if not series.success:
        outcome = f"{np.count_nonzero(series.status == 'optimal'):,} optimal"
    return f"<Series {facts.printable(series.network.name)}: {counted(len(series), 'period')}, {outcome}>"


def summary(series: SeriesData) -> str:
    figures = [
        ("status", f"{status(series)}: {series.message}"),
        *_figures(series),
        ("effort", _effort(series)),
    ]
    lines = [f"{facts.printable(series.network.name)}: {_size(series)}"]
    indent = " " * (max(len(name) for name, _ in figures) + 4)
    for line in aligned(figures):
        lines += textwrap.wrap(f"  {line}", _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
    heading, limits = _violations(series, _IN_TEXT)
    return "\n".join(lines + (["", f"{heading}:", *(f"  {line}" for line in limits)] if limits else []))


def page(series: SeriesData) -> str:
    heading, limits = _violations(series, _ON_PAGE)
    items = "".join(f"<li>{escape(line)}</li>" for line in limits)
    body = [
        html.cards(_figures(series)),
        html.section(heading, f"<ul>{items}</ul>", "alert") if limits else "",
        html.pictures(series, plots.PLOTS),
    ]
    remark = f"{_size(series)} · {_effort(series)}"
    return html.document(series.network.name, status(series), series.message, remark, body)
