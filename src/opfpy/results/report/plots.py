"""The plots of a result. Each draws on a matplotlib Axes that it is given."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.quantities import Limit
from opfpy.options import checks
from opfpy.options.extras import optional
from opfpy.results.data import ResultData
from opfpy.results.report import facts, tables
from opfpy.results.report.grid import drawing, marks
from opfpy.results.report.grid.marks import Mark
from opfpy.results.report.style import (
    AMBER,
    AT_LIMIT,
    BLUE,
    CHART,
    GREEN,
    GREY,
    MAP,
    PALE,
    RED,
    Plot,
    shortened,
)

_FEW, _MANY = 45, 1000  # elements: each gets a label; they are drawn as pixels, to keep the page small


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
        np.arange(len(rows) + 1) - 0.5, *band, step="post", color=PALE, linewidth=0, zorder=0,
        label="allowed", rasterized=len(rows) > _MANY,
    )  # fmt: skip
    for label, colour, chosen in _by_excess(np.maximum(lower - vm, vm - upper), result.tol):
        dots(axes, np.where(chosen, vm, np.nan), colour, label)
    axes.set(ylabel="voltage, p.u.", ylim=(low, high))
    _label_buses(axes, result.bus.id[rows])


def _by_excess(excess: np.ndarray, tol: float) -> list[tuple[str, str, np.ndarray]]:
    beyond, reached = excess > max(tol, AT_LIMIT), excess > -AT_LIMIT
    kinds = ("within", BLUE, ~reached), ("at a limit", AMBER, reached & ~beyond), ("beyond", RED, beyond)
    return [(f"{name} ({chosen.sum():,})", colour, chosen) for name, colour, chosen in kinds if chosen.any()]


def _loading(result: ResultData, axes: Any) -> None:
    values = tables.loading(result)
    if rated := bool(np.isfinite(values).any()):
        axes.axhline(100, color=GREY, linewidth=0.8, linestyle="--")
    else:
        values = np.where(result.branch.status != 0, tables.apparent_flow(result), np.nan)
    rows = np.flatnonzero(values < 1e12)
    rows = rows[np.argsort(-values[rows], kind="stable")]
    values, place = values[rows], np.arange(len(rows))
    kinds = _by_excess(values / 100 - 1, result.tol) if rated else [("no ratings", BLUE, values >= 0)]
    for label, colour, chosen in kinds:
        if len(rows) <= _FEW:
            axes.bar(place[chosen], values[chosen], color=colour, label=label)
        else:
            dots(axes, np.where(chosen, values, np.nan), colour, label)
    if len(rows) <= _FEW:
        branch = result.branch
        _label_each(axes, [f"{branch.from_bus[row]}-{branch.to_bus[row]}" for row in rows])
        axes.set_xlabel("branch, busiest first")
    else:
        axes.fill_between(place, values, color=PALE, linewidth=0, zorder=0, rasterized=len(rows) > _MANY)
        axes.set_xlabel(f"{len(rows):,} {'rated ' if rated else ''}branches, busiest first")
    axes.set_ylabel("loading, % of rating" if rated else "flow, MVA")
    axes.set_ylim(bottom=0)


def _prices(result: ResultData, axes: Any) -> None:
    rows, prices = facts.live_buses(result.network), result.prices
    place, energy = np.arange(len(rows)), prices.energy[rows]
    uncongested = energy + prices.losses[rows]
    if len(rows) <= _MANY:
        axes.vlines(place, uncongested, prices.price[rows], color=AMBER, linewidth=1, label="congestion")
    axes.plot(place, energy, drawstyle="steps-mid", color=GREY, linewidth=0.9, linestyle="--", label="energy")
    dots(axes, uncongested, "#a9b4c2", "energy + losses")
    dots(axes, prices.price[rows], BLUE, "LMP")
    axes.set_ylabel(f"LMP, {facts.per(result, 'MW')}")
    axes.ticklabel_format(axis="y", useOffset=False)
    _label_buses(axes, prices.id[rows])


def _convergence(result: ResultData, axes: Any) -> None:
    history = result.history
    for column, colour in ("violation", BLUE), ("dual_residual", AMBER), ("gap", GREEN):
        if (shown := (history[column] > 0) & (history[column] < 1e100)).any():
            values, marker = np.where(shown, history[column], np.nan), "o" if len(history) <= 60 else ""
            label = column.replace("_", " ")
            axes.semilogy(history.iteration, values, color=colour, marker=marker, markersize=3, label=label)
    axes.axhline(result.tol, color=GREY, linewidth=0.8, linestyle="--", label="tolerance")
    axes.set(xlabel="iteration", ylabel="error", yscale="log", xlim=(0.5, len(history) + 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def dots(axes: Any, values: np.ndarray, colour: str, label: str) -> None:
    count, stress = len(values), colour in (AMBER, RED)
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


def _label_each(axes: Any, numbers: Iterable[object]) -> None:
    labels = [str(number) for number in numbers]
    axes.set_xticks(range(len(labels)), labels, rotation=90 if len("".join(labels)) > 52 else 0)
    axes.tick_params(axis="x", labelsize=9 if len(labels) <= 20 else 7)


def ranking(axes: Any, names: list[str], values: Sequence[float], colour: str) -> None:
    """A bar for each name, the first on top."""
    axes.barh(range(len(names)), values, color=colour, height=0.7)
    axes.set_yticks(range(len(names)), [shortened(name, 36) for name in names], parse_math=False)
    axes.set_ylim(max(len(names), 6) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0, grid_alpha=0)


def bus_colours(result: ResultData) -> tuple[Floats, str]:
    """What tells most about the buses, and its name."""
    if facts.has_prices(result) and result.objective_name == "cost":
        return result.bus.lam_p, "LMP, $/MWh"
    return (result.bus.va, "Angle, degrees") if result.model == "dc" else (result.bus.vm, "Voltage, p.u.")


def _grid(result: ResultData, axes: Any) -> None:
    def mark(limit: Limit, is_violated: bool, remark: str) -> Mark:
        if limit.contingency is None or result.security is None:
            return Mark(limit, is_violated, remark)
        lost = result.security.contingencies[limit.contingency]
        return Mark(limit, is_violated, f"{remark}, without {limit.outage}", lost)

    def exceeded(limit: Limit) -> Mark:
        excess = facts.amount(limit.amount, limit.unit)
        how = f"{excess} of load not served" if limit.quantity == "load" else f"{excess} beyond {limit.limit}"
        return mark(limit, True, how)

    def binds(limit: Limit) -> Mark:
        price = facts.price_or_excess(result, limit, True)
        return mark(limit, False, f"at {limit.limit}, shadow price {price}")

    violated = list(map(exceeded, facts.violated(result)))
    if result.diagnosis:
        bottlenecks = [
            mark(each, False, f"a bottleneck, at {each.limit}") for each in result.diagnosis.bottlenecks
        ]
        found = marks.merged(violated, bottlenecks)
    else:
        binding = sorted(result.binding, key=marks.precedence) if result.success else []
        found = marks.merged(violated, list(map(binds, binding)))
    meaning = "Branch loading, intact grid" if result.security else "Branch loading"
    drawing.draw(
        drawing.Scene(result.network, *bus_colours(result), tables.loading(result), found, meaning), axes
    )


def _has_point(result: ResultData) -> bool:
    """Without an iteration an unsolved result holds only its start."""
    return len(facts.live_buses(result.network)) > 0 and (result.success or result.iterations > 0)


PLOTS = {
    "grid": Plot("Grid", _grid, _has_point, MAP),
    "voltages": Plot("Voltage profile", _voltages, _has_point),
    "loading": Plot("Branch loading", _loading, lambda result: _has_point(result) and len(result.branch) > 0),
    "prices": Plot("LMPs", _prices, facts.has_prices),
    "convergence": Plot("Convergence", _convergence, lambda result: len(result.history) > 0),
}


def available(result: Any, plots: dict[str, Plot]) -> list[str]:
    return [name for name, each in plots.items() if each.applies(result)]


def draw(result: Any, chosen: Plot, axes: Any) -> None:
    axes.tick_params(color=GREY, labelsize=9)
    with np.errstate(all="ignore"):  # a failed solve may leave anything in the tables
        chosen.draw(result, axes)
    if not axes.axison:  # the grid's picture has a key of its own
        return
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.grid(axis="y", color="#d5dbe3", linewidth=0.5)
    axes.set_axisbelow(True)
    axes.yaxis.labelpad = 8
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
    """The figure with one of these plots, or with all that these findings have."""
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
    # The charts stand in two columns, and the grid takes the whole width below them.
    charts = [each for each in names if plots[each].size == CHART]
    wide = [each for each in names if each not in charts]
    columns, heights = 2 if wide else min(len(charts), 2), [CHART[1]] * ((len(charts) + 1) // 2)
    heights += [MAP[1]] * len(wide)
    pyplot = optional("matplotlib.pyplot", "plots")
    figure = pyplot.figure(figsize=(CHART[0] * columns, sum(heights)), layout="constrained")
    cells = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for position, each in enumerate(charts + wide):
        axes = figure.add_subplot(cells[position] if each in charts else cells[position - len(names), :])
        draw(result, plots[each], axes)
        axes.set_title(plots[each].title, loc="left", fontweight="bold", pad=20 if each in charts else 4)
    return figure
