"""What there is to say about a series: as text, and as one offline page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from opfpy.network.topology import ISOLATED
from opfpy.results.report import facts, page, tally
from opfpy.results.report.facts import Fact, counted, number
from opfpy.results.report.sheets import Sheet
from opfpy.results.report.text import figure_lines, sheet
from opfpy.results.series import plots
from opfpy.results.series.data import SeriesData
from opfpy.results.series.tables import recurring
from opfpy.results.series.wording import named_periods

_TOTAL_UNITS = {"cost": "$", "losses": "MWh", "reactive_losses": "MVArh", "shedding": "MWh"}
_IN_TEXT = 8  # limits of a list


def status(series: SeriesData) -> str:
    """Of all periods, or "failed" if they differ."""
    return series.status[0] if (series.status == series.status[0]).all() else "failed"


def total(series: SeriesData, amount: float, digits: int = 6) -> str:
    """In the unit of the series' total."""
    return f"{number(amount, digits)} {_TOTAL_UNITS.get(series.objective_name, '')}".rstrip()


def _size(series: SeriesData) -> str:
    units = f", {counted(count, 'storage unit')}" if (count := series.storage.bus.shape[1]) else ""
    return f"{facts.size(series.network)}{units}"


def _figures(series: SeriesData, more: Sequence[Fact]) -> list[Fact]:
    """Sums are over the periods that are optimal."""
    solved, hours = series.status == "optimal", series.hours
    counts = ", ".join(f"{count:,} {each}" for each, count in Counter(series.status).most_common())
    kind = "one problem" if series.coupled else "independent"
    found = [("periods", f"{len(series):,} of {hours:g} h ({kind}; {counts})")]
    if series.model == "dc":
        found.append(("model", "DC (no losses, no reactive power)"))
    if series.success:
        found.append((f"total {series.objective_name.replace('_', ' ')}", total(series, series.total)))
    found += more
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
    ends = f"{number(low.min(), 4)} to {number(high.max(), 4)} {facts.per(series, 'MW')}"
    return [*found, ("LMPs", f"{ends} (in period {low.argmin()} and period {high.argmax()})")]


def storage_facts(series: SeriesData, without: SeriesData) -> list[Fact]:
    """What the storage gains, from the same series solved without it."""
    if not without.success:
        unsolved = np.flatnonzero(without.status != "optimal")
        return [("without storage", f"{without.status[unsolved[0]]} ({named_periods(unsolved)})")]
    gain = (without.total - series.total) * (-1 if series.objective_name == "loadability" else 1)
    share = f" ({100 * gain / abs(without.total):z.2f}%)" if without.total else ""
    return [
        ("without storage", total(series, without.total)),
        ("storage saves", total(series, gain, 4) + share),
    ]


def _work(series: SeriesData) -> str:
    return f"{counted(series.iterations, 'iteration')} in {number(series.seconds, 4)} s"


def one_line(series: SeriesData) -> str:
    outcome = f"optimal, total {total(series, series.total)}"
    if not series.success:
        outcome = f"{np.count_nonzero(series.status == 'optimal'):,} optimal"
    return f"<Series {facts.printable(series.network.name)}: {counted(len(series), 'period')}, {outcome}>"


def summary(series: SeriesData, more: Sequence[Fact] = ()) -> str:
    """`more` holds facts about the run that the series does not know."""
    figures = [
        ("status", f"{status(series)}: {series.message}"),
        *_figures(series, more),
        ("run", _work(series)),
    ]
    lines = [f"{facts.printable(series.network.name)}: {_size(series)}", *figure_lines(figures)]
    for each in _bottlenecks(series), *_sheets(series):
        lines += each.lines(_IN_TEXT) if each.items else []
    return "\n".join(lines)


def _bottlenecks(series: SeriesData) -> Sheet:
    return sheet(facts.bottleneck_listing(series.bottlenecks))


def _sheets(series: SeriesData) -> list[Sheet]:
    return tally.sheets(recurring(series), "periods")


def series_page(series: SeriesData, more: Sequence[Fact]) -> str:
    lists = list(map(page.listing, _sheets(series)))
    violated = lists.pop(0) if series.violations else ""
    body = [
        page.cards(_figures(series, more)),
        page.listing(_bottlenecks(series)),
        violated,
        page.pictures(series, plots.PLOTS),
        *lists,
    ]
    remark = f"Time series · {_size(series)} · {_work(series)}"
    return page.document(series.network.name, status(series), series.message, remark, body)
