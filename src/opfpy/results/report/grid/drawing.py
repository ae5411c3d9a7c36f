"""Draws a grid: buses by a value, branches by their loading, and numbered limits with a key."""

from __future__ import annotations

import textwrap
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.coordinates import bus_coordinates
from opfpy.network.model import Network, bus_rows
from opfpy.network.names import BUS_COLUMNS
from opfpy.network.topology import ISOLATED
from opfpy.results.report.grid import layout
from opfpy.results.report.grid.layout import Frame
from opfpy.results.report.grid.marks import NUMBERED, Mark
from opfpy.results.report.style import AMBER, AT_LIMIT, GREY, INK, MAP, PALE, PURPLE, RED, SILVER, shortened

# Lengths are in inches of a picture of the usual size. Axes of another size scale the lettering to fit.
_GRID, _KEY, _KEY_LETTERS = Frame(0.05, 0.05, 9.1, 6.9), 9.35, 46
_KEY_TOP, _LINE = 5.25, 0.15
_SOLID = 4  # a bus or a label is so many times more in a label's way than a point of a branch
_LABELLED = 130  # buses: up to so many show their number
# A label, the loading in percent at which it begins, a colour and a width.
_CLASSES = (
    ("below 50%", 0.0, SILVER, 1.0),
    ("50 to 80%", 50.0, "#7b8696", 1.7),
    ("80 to 100%", 80.0, "#39424f", 2.5),
    ("at its rating", 100 * (1 - AT_LIMIT), AMBER, 3.6),
    ("overloaded", 100 * (1 + AT_LIMIT), RED, 3.6),
)


@dataclass(frozen=True, eq=False)
class Scene:
    net: Network
    values: Floats  # of each bus, for its colour
    meaning: str  # of those values
    loading: Floats  # of each branch, percent; NaN without a rating
    marks: list[Mark]  # the most important first
    loading_meaning: str = "Branch loading"


def draw(scene: Scene, axes: Any) -> None:
    picture = _Picture(scene, axes)
    picture.draw_branches()
    picture.draw_buses()
    picture.draw_marks()
    picture.draw_legend()


class _Picture:
    def __init__(self, scene: Scene, axes: Any) -> None:
        self.scene, self.axes, net = scene, axes, scene.net
        inches = axes.get_position().size * axes.figure.bbox.size / axes.figure.dpi
        growth = 1.35 if axes.figure.get_constrained_layout() else 1.0  # as the margins are taken back
        self.scale = min(1.0, growth * float((inches / MAP).min()))
        self.numbered = scene.marks[:NUMBERED]
        self.handles: dict[str, Any] = {}
        self.ends = {
            kind: np.column_stack([bus_rows(net, getattr(net, kind)[name]) for name in columns])
            for kind, columns in BUS_COLUMNS.items()
        }
        self.is_live = net.bus.type != ISOLATED
        self.is_on = {
            kind: (getattr(net, kind).status > 0) & self.is_live[ends].all(axis=1)
            for kind, ends in self.ends.items()
        }
        axes.set(xlim=(0, MAP[0]), ylim=(0, MAP[1]), aspect="equal")
        axes.set_axis_off()
        self.places = self._arranged()
        self.segments = self._segments()
        start, end = np.vstack(list(self.segments.values())).swapaxes(0, 1)
        taken = np.vstack([*[self.places] * _SOLID, *np.linspace(start, end, 7)[1:-1]])
        self.taken = taken[~np.isnan(taken[:, 0])]  # points that labels keep away from

    def _arranged(self) -> Floats:
        """NaN for the buses that are not shown."""
        net, count = self.scene.net, int(self.is_live.sum())
        links = [self.ends[kind][self.is_on[kind]] for kind in ("branch", "dcline")]
        graph = layout.adjacency(len(net.bus), np.vstack(links))
        if whole := count <= layout.WHOLE:
            rows = np.flatnonzero(self.is_live)
        else:
            centres = [self._buses_of(mark.limit.element, mark.limit.index) for mark in self.numbered]
            around = "the numbered limits" if centres else "the busiest branches"
            rows = layout.neighbourhoods(graph, centres or self._busiest())
            self._text(0.05, 7.2, f"{len(rows)} of {count:,} buses, around {around}", colour=GREY)
        given = bus_coordinates(net)
        places = np.full((len(net.bus), 2), np.nan)
        places[rows], frames = layout.arrange(
            graph[rows][:, rows], None if given is None else given[rows], _GRID, whole
        )
        for left, bottom, width, height in frames if len(frames) > 1 else ():
            sides = (
                [left, left + width, left + width, left],
                [bottom, bottom, bottom + height, bottom + height],
            )
            self.axes.fill(*sides, facecolor="none", edgecolor=PALE, linewidth=1.2 * self.scale, zorder=0)
        return places

    def _busiest(self) -> list[list[int]]:
        ranked = np.argsort(-np.nan_to_num(self.scene.loading), kind="stable")
        busiest = self.ends["branch"][ranked[self.is_on["branch"][ranked]][:4]]
        return busiest.tolist() or [[int(self.is_live.argmax())]]

    def _buses_of(self, kind: str, index: int) -> list[int]:
        return (self.ends[kind][index] if kind in self.ends else bus_rows(self.scene.net, [index])).tolist()

    def draw_branches(self) -> None:
        branches, loading = self.segments["branch"], self.scene.loading
        level = np.searchsorted([start for _, start, _, _ in _CLASSES], loading, side="right") - 1
        self._lines(branches[np.isnan(loading)], "no rating", "#a3bbd6", 1.0)
        for position, (label, _, colour, width) in enumerate(_CLASSES):
            self._lines(branches[(level == position) & ~np.isnan(loading)], label, colour, width)
        self._lines(self.segments["dcline"], "DC line", GREY, 1.5, linestyle=":")

    def _segments(self) -> dict[str, Floats]:
        """Each one's two ends, with parallel ones side by side. NaN for those that are not shown."""
        found, seen = {}, Counter[tuple[int, ...]]()
        for kind in "branch", "dcline":
            ends = np.sort(self.ends[kind], axis=1)
            found[kind] = segments = np.where(self.is_on[kind][:, None, None], self.places[ends], np.nan)
            for row in np.flatnonzero(~np.isnan(segments).any(axis=(1, 2))):
                earlier = seen[pair := tuple(ends[row])]
                seen[pair] += 1
                east, north = segments[row, 1] - segments[row, 0]
                shift = 0.05 * ((earlier + 1) // 2) * (-1) ** earlier / (np.hypot(east, north) or 1)
                segments[row] += [-north * shift, east * shift]
        return found

    def _lines(self, segments: Floats, label: str, colour: str, width: float, **style: Any) -> None:
        if len(shown := segments[~np.isnan(segments).any(axis=(1, 2))]):
            path = np.concatenate([shown, np.full((len(shown), 1, 2), np.nan)], axis=1).reshape(-1, 2)
            (self.handles[label],) = self.axes.plot(
                *path.T,
                color=colour,
                linewidth=width * self.scale,
                label=label,
                solid_capstyle="butt",
                **style,
            )

    def draw_buses(self) -> None:
        scene, is_shown = self.scene, ~np.isnan(self.places[:, 0])
        values = np.where(np.abs(scene.values) < 1e12, scene.values, np.nan)
        low, high, beyond = _colour_range(values[is_shown])
        generates = np.zeros(len(values), bool)
        generates[self.ends["gen"][self.is_on["gen"]]] = True
        self.size = size = float(np.clip(95 / is_shown.sum() ** 0.5, 6.5, 15)) * self.scale  # points
        for label, shape, chosen in ("bus", "o", ~generates), ("generator bus", "s", generates):
            dots = self.axes.scatter(
                *self.places[is_shown & chosen].T, size**2, values[is_shown & chosen], marker=shape, zorder=4,
                cmap="YlGnBu", vmin=low, vmax=high, edgecolors=INK, linewidths=0.6 * self.scale,
                plotnonfinite=True, label=label,
            )  # fmt: skip
        self._sample("generator bus", "s", INK, 0.6)
        place = self.axes.inset_axes((_KEY, 6.95, 3.2, 0.13), transform=self.axes.transData)
        bar = self.axes.figure.colorbar(dots, cax=place, orientation="horizontal", extend=beyond)
        bar.outline.set(edgecolor=GREY, linewidth=0.5 * self.scale)
        place.tick_params(labelsize=9 * self.scale, color=GREY, length=2 * self.scale)
        place.locator_params(nbins=5)
        place.ticklabel_format(axis="x", useOffset=False, style="plain")
        self._text(_KEY, 7.22, scene.meaning, weight="bold")
        marked = [
            bus for mark in self.numbered for bus in self._buses_of(mark.limit.element, mark.limit.index)
        ]
        for row in np.flatnonzero(is_shown).tolist() if is_shown.sum() <= _LABELLED else set(marked):
            self._number_bus(row)

    def _number_bus(self, row: int) -> None:
        if not np.isnan(self.places[row, 0]):
            text, radius = str(self.scene.net.bus.id[row]), self.size / self.scale / 72 / 2
            size = 9.5 if radius > 0.08 else 7.5
            half = np.array([0.0045 * len(text), 0.006]) * size
            x, y = self._free_place(self.places[row], 1.2 * radius + 0.045 + half)
            self._text(
                x, y, text, size, ha="center", zorder=5,
                bbox={"boxstyle": "round,pad=0.05", "facecolor": "white", "linewidth": 0, "alpha": 0.7},
            )  # fmt: skip

    def _free_place(self, spot: Floats, reach: float | Floats) -> Floats:
        """So far from the spot and inside the picture, clear of all that is drawn. It is then taken."""
        angles = np.pi / 4 + np.linspace(0, 2 * np.pi, 16, endpoint=False)
        around = spot + reach * np.column_stack([np.cos(angles), np.sin(angles)])
        around = around.clip(0.15, [_GRID.width - 0.05, _GRID.height])
        distances = np.linalg.norm(around[:, None] - self.taken, axis=2)
        distances[:, (self.taken == spot).all(axis=1)] = np.inf
        free = around[np.nansum((distances + 0.08) ** -4.0, axis=1).argmin()]
        self.taken = np.vstack([self.taken, *[free] * _SOLID])
        return free

    def _sample(self, label: str, shape: str, colour: str, width: float) -> None:
        (self.handles[label],) = self.axes.plot(
            [], shape, markersize=8 * self.scale, markerfacecolor="none", markeredgecolor=colour,
            markeredgewidth=width * self.scale,
        )  # fmt: skip

    def draw_marks(self) -> None:
        # A ring around every generator at a limit would hide the rest.
        rest = [
            mark for mark in self.scene.marks[NUMBERED:] if mark.is_violated or mark.limit.element != "gen"
        ]
        telling = self.numbered + rest
        for is_violated, colour, label in (False, AMBER, "binding limit"), (True, RED, "violated limit"):
            limits = [mark.limit for mark in telling if mark.is_violated == is_violated]
            self._highlight([(limit.element, limit.index) for limit in limits], label, colour)
        self._highlight([outage for mark in self.numbered for outage in mark.lost], "outage", PURPLE, "X")
        remarks = [_wrapped(mark.remark) for mark in self.numbered]
        top, spare = _KEY_TOP, _KEY_TOP - _LINE * sum(len(lines) + 1 for lines in remarks)
        for number, (mark, lines) in enumerate(zip(self.numbered, remarks, strict=True), start=1):
            colour, spot = (
                RED if mark.is_violated else AMBER,
                self._spot(mark.limit.element, mark.limit.index),
            )
            if not np.isnan(spot).any():
                free = self._free_place(spot, 0.4)
                self.axes.plot(
                    *np.transpose([spot, free]), color=colour, linewidth=1.2 * self.scale, zorder=3
                )
                self._badge(free[0], free[1], number, colour)
            self._badge(_KEY + 0.12, top - 0.08, number, colour)
            title = shortened(mark.limit.label, _KEY_LETTERS - 6)
            self._text(_KEY + 0.33, top, title, size=9.5, weight="bold", va="top")
            self._text(_KEY + 0.33, top - 0.17, "\n".join(lines), size=9, va="top")
            top -= _LINE * (len(lines) + 1) + min(0.16, spare / len(remarks))

    def _spot(self, kind: str, index: int) -> Floats:
        if kind in self.segments:
            return self.segments[kind][index].mean(axis=0)
        return self.places[self._buses_of(kind, index)[0]]

    def _highlight(self, elements: list[tuple[str, int]], label: str, colour: str, shape: str = "o") -> None:
        """A glow along a branch and a ring around a bus; or a cross on either."""
        is_ring, spots = shape == "o", []
        for kind, index in elements:
            if is_ring and kind in self.segments:
                ends = self.segments[kind][index]
                self.axes.plot(*ends.T, color=colour, alpha=0.3, linewidth=10 * self.scale, zorder=1)
            elif not np.isnan(spot := self._spot(kind, index)).any():
                spots.append(spot)
        if spots:
            size = self.size * 1.3 + 4 * self.scale if is_ring else 11 * self.scale
            self.axes.plot(
                *np.transpose(spots), shape, markersize=size, markeredgecolor=colour, label=label,
                markerfacecolor="none" if is_ring else "white", markeredgewidth=1.5 * self.scale, zorder=4.5,
            )  # fmt: skip
            self._sample(label, shape, colour, 1.5)

    def _badge(self, x: float, y: float, number: int, colour: str) -> None:
        box = {
            "boxstyle": "circle,pad=0.25",
            "facecolor": colour,
            "edgecolor": "white",
            "linewidth": self.scale,
        }
        self._text(x, y, str(number), colour="white", weight="bold", ha="center", zorder=6, bbox=box)

    def draw_legend(self) -> None:
        self._text(_KEY, 6.5, self.scene.loading_meaning, weight="bold")
        self.axes.legend(
            self.handles.values(), self.handles, loc="upper left", bbox_to_anchor=(_KEY, 6.36), ncols=2,
            bbox_transform=self.axes.transData, frameon=False, fontsize=9 * self.scale, borderaxespad=0,
            borderpad=0, labelspacing=0.45, columnspacing=1.5,
        ).set_in_layout(False)  # fmt: skip

    def _text(
        self, x: float, y: float, text: str, size: float = 9.5, colour: str = INK, **style: Any
    ) -> None:
        style = {"va": "center", "parse_math": False, "in_layout": False} | style
        self.axes.text(x, y, text, fontsize=size * self.scale, color=colour, **style)


def _wrapped(remark: str) -> list[str]:
    """Lines break at its commas, if the parts fit."""
    lines: list[str] = []
    for part in remark.replace(", ", ",\n").splitlines():
        if lines and len(lines[-1]) + len(part) < _KEY_LETTERS:
            lines[-1] += f" {part}"
        else:
            lines += textwrap.wrap(part, _KEY_LETTERS, break_on_hyphens=False)
    return lines if len(lines) <= 3 else [*lines[:2], f"{lines[2]} ..."]


def _colour_range(values: Floats) -> tuple[float, float, str]:
    """A few extremes must not leave all others one colour, and rounding must not look like a difference."""
    if not len(values := values[~np.isnan(values)]):
        return 0.0, 1.0, "neither"
    low, high = np.percentile(values, [10, 90])
    reach = high - low if high - low > 1e-3 * abs(high) else np.inf
    low, high = max(values.min(), low - reach), min(values.max(), high + reach)
    beyond = ("neither", "min", "max", "both")[int(values.min() < low) + 2 * int(values.max() > high)]
    room = max(0.0, (0.01 * abs(high) or 0.01) - (high - low)) / 2
    return low - room, high + room, beyond
