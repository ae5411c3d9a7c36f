"""The plots of a result. Each draws on a matplotlib Axes that it is given."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from opfpy.options import checks
from opfpy.options.extras import optional
from opfpy.results.data import ResultData
from opfpy.results.report import facts, tables

SIZE = (6.4, 3.3)  # of one plot, inches
_BLUE, _AMBER, _RED, _GREEN, _GREY, _PALE = "#2b6cb0", "#dd8a0b", "#c53030", "#2f855a", "#66707d", "#e9eef4"
_FEW, _MANY = 45, 1000  # elements: each gets a label; they are drawn as pixels, to keep the page small
_AT_LIMIT = 1e-4  # p.u., or a share of a rating


def _voltages(result: ResultData, axes: Any) -> None:
    rows = facts.live_buses(result.network)
    vm, lower, upper = (result.bus[name][rows] for name in ("vm", "vmin", "vmax"))
    # A limit far from all voltages, such as 0 or Inf, must not flatten the picture.
    seen = np.concatenate([vm, lower[lower > 0.7], upper[upper < 1.3]])
    seen = seen[np.abs(seen) < 1e6]
    low, high = (seen.min(), seen.max()) if len(seen) else (0.9, 1.1)
    margin = 0.08 * (high - low) + 0.002
    low, high = low - margin, high + margin
    band = (np.append(limit, limit[-1]).clip(low, high) for limit in (lower, upper))
    axes.fill_between(
        np.arange(len(rows) + 1) - 0.5, *band, step="post", color=_PALE, linewidth=0, zorder=0,
        label="allowed", rasterized=len(rows) > _MANY,
    )  # fmt: skip
    for label, colour, chosen in _by_excess(np.maximum(lower - vm, vm - upper), result.tol):
        _dots(axes, np.where(chosen, vm, np.nan), colour, label)
    axes.set(ylabel="voltage, p.u.", ylim=(low, high))
    _label_buses(axes, result.bus.id[rows])


def _by_excess(excess: np.ndarray, tol: float) -> list[tuple[str, str, np.ndarray]]:
    beyond, reached = excess > max(tol, _AT_LIMIT), excess > -_AT_LIMIT
    kinds = ("within", _BLUE, ~reached), ("at a limit", _AMBER, reached & ~beyond), ("beyond", _RED, beyond)
    return [(f"{name} ({chosen.sum():,})", colour, chosen) for name, colour, chosen in kinds if chosen.any()]


def _loading(result: ResultData, axes: Any) -> None:
    values = tables.loading(result)
    if rated := bool(np.isfinite(values).any()):
        axes.axhline(100, color=_GREY, linewidth=0.8, linestyle="--")
    else:
        values = np.where(result.branch.status != 0, tables.apparent_flow(result), np.nan)
    rows = np.flatnonzero(values < 1e12)
    rows = rows[np.argsort(-values[rows], kind="stable")]
    values, place = values[rows], np.arange(len(rows))
    kinds = _by_excess(values / 100 - 1, result.tol) if rated else [("no ratings", _BLUE, values >= 0)]
    for label, colour, chosen in kinds:
        if len(rows) <= _FEW:
            axes.bar(place[chosen], values[chosen], color=colour, label=label)
        else:
            _dots(axes, np.where(chosen, values, np.nan), colour, label)
    if len(rows) <= _FEW:
        _label_each(axes, rows)
        axes.set_xlabel("branch row, busiest first")
    else:
        axes.fill_between(place, values, color=_PALE, linewidth=0, zorder=0, rasterized=len(rows) > _MANY)
        axes.set_xlabel(f"{len(rows):,} {'rated ' if rated else ''}branches, busiest first")
    axes.set_ylabel("loading, % of rating" if rated else "flow, MVA")
    axes.set_ylim(bottom=0)


def _prices(result: ResultData, axes: Any) -> None:
    rows, prices = facts.live_buses(result.network), result.prices
    place, energy = np.arange(len(rows)), prices.energy[rows]
    uncongested = energy + prices.losses[rows]
    if len(rows) <= _MANY:
        axes.vlines(place, uncongested, prices.price[rows], color=_AMBER, linewidth=1, label="congestion")
    axes.plot(
        place, energy, drawstyle="steps-mid", color=_GREY, linewidth=0.9, linestyle="--", label="energy"
    )
    _dots(axes, uncongested, "#a9b4c2", "energy + losses")
    _dots(axes, prices.price[rows], _BLUE, "price")
    axes.set_ylabel(f"price, {facts.per(result, 'MW')}")
    axes.ticklabel_format(axis="y", useOffset=False)
    _label_buses(axes, prices.id[rows])


def _convergence(result: ResultData, axes: Any) -> None:
    history = result.history
    for column, colour in ("violation", _BLUE), ("dual_residual", _AMBER), ("gap", _GREEN):
        if (shown := (history[column] > 0) & (history[column] < 1e100)).any():
            values, marker = np.where(shown, history[column], np.nan), "o" if len(history) <= 60 else ""
            label = column.replace("_", " ")
            axes.semilogy(history.iteration, values, color=colour, marker=marker, markersize=3, label=label)
    axes.axhline(result.tol, color=_GREY, linewidth=0.8, linestyle="--", label="tolerance")
    axes.set(xlabel="iteration", ylabel="error", yscale="log", xlim=(0.5, len(history) + 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _dots(axes: Any, values: np.ndarray, colour: str, label: str) -> None:
    count, stress = len(values), colour in (_AMBER, _RED)
    if count <= _FEW:
        size = 5.0
    elif count <= _MANY or stress:
        size = 3.2
    else:
        size = 1.3
    axes.plot(
        values, "o", markersize=size, markeredgewidth=0, color=colour, label=label, rasterized=count > _MANY
    )


def _label_buses(axes: Any, ids: np.ndarray) -> None:
    if len(ids) <= _FEW:
        _label_each(axes, ids)
    else:
        places = np.linspace(0, len(ids) - 1, 7).round().astype(int)
        axes.set_xticks(places, map(str, ids[places]))
    axes.set_xlabel("bus, in the case's order")
    axes.set_xlim(-0.5 - 0.005 * len(ids), 1.005 * len(ids) - 0.5)


def _label_each(axes: Any, numbers: np.ndarray) -> None:
    labels = [str(number) for number in numbers]
    axes.set_xticks(range(len(labels)), labels, rotation=90 if len("".join(labels)) > 52 else 0)
    axes.tick_params(axis="x", labelsize=9 if len(labels) <= 20 else 7)


class Plot(NamedTuple):
    title: str
    draw: Callable[[Any, Any], None]  # is given a result or a series, and the axes
    applies: Callable[[Any], bool]


def _has_point(result: ResultData) -> bool:
    """Without an iteration an unsolved result holds only its start."""
    return len(facts.live_buses(result.network)) > 0 and (result.success or result.iterations > 0)


PLOTS = {
    "voltages": Plot("Voltage profile", _voltages, _has_point),
    "loading": Plot("Branch loading", _loading, lambda result: _has_point(result) and len(result.branch) > 0),
    "prices": Plot("Prices", _prices, facts.has_prices),
    "convergence": Plot("Convergence", _convergence, lambda result: len(result.history) > 0),
}


def available(result: Any, plots: dict[str, Plot]) -> list[str]:
    return [name for name, each in plots.items() if each.applies(result)]


def draw(result: Any, chosen: Plot, axes: Any) -> None:
    axes.tick_params(color=_GREY, labelsize=9)
    with np.errstate(all="ignore"):  # a failed solve may leave anything in the tables
        chosen.draw(result, axes)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_GREY)
    axes.grid(axis="y", color="#d5dbe3", linewidth=0.5)
    axes.set_axisbelow(True)
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9,
            borderaxespad=0, handletextpad=0.4, columnspacing=1.2, handlelength=1.5,
        )  # fmt: skip
        for handle in legend.legend_handles:
            if hasattr(handle, "set_markersize"):
                handle.set_markersize(5)


def plot(result: ResultData, name: str | None, axes: Any) -> Any:
    return figure_of(result, PLOTS, name, axes, f"the result is {result.status}, with no iteration")


def figure_of(result: Any, plots: dict[str, Plot], name: str | None, axes: Any, why_empty: str) -> Any:
    """The figure with one of these plots, or with all that this result or series has."""
    names = available(result, plots)
    if name is not None:
        if checks.choice("plot", name, plots) not in names:
            raise ValueError(f"this result has no {name} to plot; it has {', '.join(names) or 'nothing'}")
        names = [name]
    elif axes is not None:
        raise ValueError(f"name the plot to draw on these axes: {', '.join(names)}")
    if not names:
        raise ValueError(f"there is nothing to plot: {why_empty}")
    if axes is not None:
        draw(result, plots[names[0]], axes)
        return axes.figure
    columns, rows = min(len(names), 2), (len(names) + 1) // 2
    pyplot = optional("matplotlib.pyplot", "plots")
    figure = pyplot.figure(figsize=(SIZE[0] * columns, SIZE[1] * rows), layout="constrained")
    for position, each in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, position)
        draw(result, plots[each], axes)
        axes.set_title(plots[each].title, loc="left", fontweight="bold", pad=20)
    return figure
