"""The plots of a series over time. A period is drawn as a step, and one that is not optimal as a gap."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.loads import active_load
from opfpy.network.topology import ISOLATED
from opfpy.results.data import OBJECTIVE_UNITS
from opfpy.results.report import facts, tally
from opfpy.results.report.grid import drawing, marks
from opfpy.results.report.plots import bus_colours, figure_of
from opfpy.results.report.style import AMBER, BLUE, GREEN, INK, MAP, PURPLE, RED, SILVER, Plot, shortened
from opfpy.results.report.tables import loading
from opfpy.results.series.data import SeriesData
from opfpy.results.series.tables import recurring

_COLOURS = (BLUE, AMBER, GREEN, PURPLE, RED)  # of the elements that are named
_BAND, _STORAGE = "#d6e2f0", "#38b2ac"
_MANY = 500  # periods: they are drawn as pixels, to keep the page small


def _edges(series: SeriesData, axes: Any) -> np.ndarray:
    """When each period begins, and the last one ends. Also sets up the axis."""
    index = series.index
    if index.dtype == object and all(isinstance(each, datetime) for each in index):
        first = np.datetime64(index[0].replace(tzinfo=None))
        seconds = np.rint([each.timestamp() - index[0].timestamp() for each in index]).astype(np.int64)
        index = first + seconds.astype("timedelta64[s]")
    if index.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        edges = np.append(
            index, index[-1] + (index[-1] - index[-2] if len(index) > 1 else np.timedelta64(1, "h"))
        )
        axes.set_xlim(edges[0], edges[-1])
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        return edges
    axes.set(xlabel="hours", xlim=(0, series.hours * len(series)))
    return series.hours * np.arange(len(series) + 1)


def _steps(series: SeriesData, values: Floats) -> Floats:
    """The value at the beginning and at the end of each period."""
    return np.where(series.status == "optimal", values, np.nan).repeat(2)


def _fill(axes: Any, edges: np.ndarray, low: Floats, high: Floats, colour: str, label: str) -> None:
    axes.fill_between(
        edges.repeat(2)[1:-1],
        low,
        high,
        color=colour,
        linewidth=0,
        label=label,
        rasterized=len(edges) > _MANY,
    )


def _line(axes: Any, edges: np.ndarray, values: Floats, colour: str, label: str = "") -> None:
    many = len(edges) > _MANY
    axes.plot(
        edges.repeat(2)[1:-1],
        values,
        color=colour,
        linewidth=0.4 if many else 1.3,
        label=label,
        rasterized=many,
    )


def _dispatch(series: SeriesData, axes: Any) -> None:
    """The generators that move most are named, on top of the others."""
    edges, pg, stored = _edges(series, axes), series.gen.pg, series.storage.p
    solved = pg[series.status == "optimal"]
    ranked = np.lexsort((-np.abs(solved).sum(axis=0), -solved.std(axis=0).round(3)))
    ranked = ranked[np.abs(solved).max(axis=0)[ranked] > 1e-4 * np.abs(solved).max()]
    named, rest = ranked[: len(_COLOURS)], ranked[len(_COLOURS) :]
    layers = [(f"{len(rest):,} more", SILVER, pg[:, rest])] if len(rest) else []
    layers += [
        (_short(series, row), colour, pg[:, [row]])
        for row, colour in zip(named[::-1], _COLOURS, strict=False)
    ]
    layers += [("storage", _STORAGE, stored)] if stored.size else []
    top, bottom = np.zeros((2, 2 * len(series)))
    for label, colour, outputs in layers:
        given, taken = (_steps(series, outputs.clip(*side).sum(axis=1)) for side in ((0, None), (None, 0)))
        _fill(axes, edges, top, top := top + given, colour, label)
        _fill(axes, edges, bottom, bottom := bottom + taken, colour, "")
    _line(axes, edges, _steps(series, total_load(series)), INK, "load")
    axes.set_ylabel("MW")


def _short(series: SeriesData, gen: int) -> str:
    return shortened(series._names.element("gen", gen), 22).replace("$", r"\$")


def total_load(series: SeriesData) -> Floats:
    """The MW served in each period."""
    bus: Any = series.bus
    return (active_load(bus, bus.vm) * (bus.type != ISOLATED)).sum(axis=1)


def _storage(series: SeriesData, axes: Any) -> None:
    """The content moves evenly within a period, so it is drawn as a line through the periods' ends."""
    edges, units = _edges(series, axes), series.storage
    energy = np.vstack([units.initial[0], units.energy])
    ranked = np.argsort(-energy.max(axis=0), kind="stable")
    if len(rest := ranked[len(_COLOURS) :]):
        axes.plot(edges, energy[:, rest], color=SILVER, linewidth=0.8)[0].set_label(f"{len(rest):,} more")
    for unit, colour in zip(ranked, _COLOURS, strict=False):
        axes.plot(
            edges,
            energy[:, unit],
            color=colour,
            linewidth=1.3,
            label=f"unit {unit} at bus {units.bus[0, unit]}",
        )
    axes.set_ylabel("MWh")
    axes.set_ylim(bottom=0)


def _prices(series: SeriesData, axes: Any) -> None:
    edges, price, live = _edges(series, axes), series.bus.lam_p, series.bus.type != ISOLATED
    low, high = price.min(axis=1, where=live, initial=np.inf), price.max(axis=1, where=live, initial=-np.inf)
    weight = (series.bus.pd.clip(0) + 1e-9) * live
    _fill(axes, edges, _steps(series, low), _steps(series, high), _BAND, "lowest to highest bus")
    mean = (price * weight).sum(axis=1) / weight.sum(axis=1)
    _line(axes, edges, _steps(series, mean), _COLOURS[0], "mean, weighted by load")
    axes.set_ylabel(facts.per(series, "MW"))
    axes.ticklabel_format(axis="y", useOffset=False)


def _objective(series: SeriesData, axes: Any) -> None:
    _line(axes, _edges(series, axes), _steps(series, series.objective), _COLOURS[0])
    axes.set_ylabel(
        f"{series.objective_name.replace('_', ' ')}, {OBJECTIVE_UNITS[series.objective_name]}".rstrip(", ")
    )


def _grid(series: SeriesData, axes: Any) -> None:
    """Of the period with the most load that has a solution."""
    peak = int(np.where(series.status == "optimal", total_load(series), -np.inf).argmax())
    result, found = series._result(peak), tally.marks(recurring(series), "period")
    values, meaning = bus_colours(result)
    chosen = marks.merged(*([mark for mark in found if mark.is_violated == kind] for kind in (True, False)))
    when = f"peak (period {peak})"
    scene = drawing.Scene(
        result.network,
        values,
        f"{meaning}, at the {when}",
        loading(result),
        chosen,
        "Branch loading at the peak",
    )
    drawing.draw(scene, axes)


def _any_solved(series: SeriesData) -> bool:
    return bool((series.status == "optimal").any())


PLOTS = {
    "dispatch": Plot("Dispatch", _dispatch, _any_solved),
    "storage": Plot("Stored energy", _storage, lambda series: series.success and series.storage.p.size > 0),
    "prices": Plot("LMPs", _prices, _any_solved),
    "objective": Plot("Objective", _objective, _any_solved),
    "grid": Plot("Grid", _grid, _any_solved, MAP),
}


def plot(series: SeriesData, name: str | None, axes: Any) -> Any:
    return figure_of(series, PLOTS, name, axes, "no period is optimal")
