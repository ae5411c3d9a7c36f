"""The results of many scenarios, and what there is to say about them together."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from opfpy.network.quantities import Limit
from opfpy.network.table import Table
from opfpy.results.report import facts, page, plots, tables, tally, text
from opfpy.results.report.exports import Exports
from opfpy.results.report.facts import Fact, counted, number
from opfpy.results.report.sheets import Sheet
from opfpy.results.report.style import BLUE, RED, Plot
from opfpy.results.result import Result

_FIGURES = ("load", "losses", "vm_min", "vm_max", "lmp_min", "lmp_max", "loading_max")
_NAMED = 24  # scenarios, along a plot's axis


class Batch(list[Result], Exports):
    """What `solve_many` returns: a list with a `Result` for each scenario, which can also sum them up.

    The tables of `to_pandas` and `to_csv` are `scenarios` (a row for each, in order), `violations` (worst
    first) and `limits` (each that is violated or binds: how often, and at its worst).

    Examples
    --------
    >>> batch = opfpy.solve_many([opfpy.Scenario("ieee30", scale=scale) for scale in (0.8, 1.0, 1.2)])
    >>> batch[0].status, batch.to_pandas()["scenarios"].status.tolist()
    ('optimal', ['optimal', 'optimal', 'infeasible'])
    >>> batch.report("batch.html")
    """

    def summary(self) -> str:
        """A line for each scenario, and how many have each status."""
        return self._overview(limits=False).summary()

    def _overview(self, limits: bool = True) -> Overview:
        overview = Overview(limits)
        for position, result in enumerate(self):
            overview.add(position, result)
        return overview

    def _tables(self) -> dict[str, Table]:
        return self._overview()._tables()

    def _page(self, more: Sequence[Fact] = ()) -> str:
        return self._overview()._page(more)


class Line(NamedTuple):
    """What is kept of a scenario."""

    scenario: int
    case: str
    status: str
    message: str
    objective: float
    objective_name: str
    iterations: int
    seconds: float
    figures: tuple[float, ...]
    violations: list[tuple[float, Limit]]  # each with its excess in p.u.
    bottleneck: str = ""  # the first of an infeasible one

    @property
    def success(self) -> bool:
        return self.status == "optimal"

    @property
    def outcome(self) -> str:
        return f"{number(self.objective)} {facts.unit(self)}".rstrip()

    @property
    def title(self) -> str:
        return f"{facts.printable(self.case)} (#{self.scenario})"


class Overview(Exports):
    """Keeps no result, so that any number of scenarios fit in memory."""

    def __init__(self, limits: bool = True) -> None:
        """Without `limits` it has only a summary."""
        self._lines: dict[int, Line] = {}
        self._tally = tally.Tally() if limits else None

    def add(self, position: int, result: Result) -> None:
        line = Line(
            position, result.network.name, result.status, result.message, result.objective,
            result.objective_name, result.iterations, result.seconds, (), [],
        )  # fmt: skip
        if self._tally:
            net, violated = result.network, facts.violated(result)
            grid = hash(
                np.concatenate([net.bus.id, net.gen.bus, net.branch.from_bus, net.branch.to_bus]).tobytes()
            )
            self._tally.add(violated, True, line.title, result, grid)
            self._tally.add(result.binding if result.success else [], False, line.title, result, grid)
            sized = [(tally.weight(limit, True, net.base_mva), limit) for limit in violated]
            first = result.diagnosis.bottlenecks[:1] if result.diagnosis else []
            line = line._replace(
                figures=_figures(result), violations=sized, bottleneck="".join(map(str, first))
            )
        self._lines[position] = line

    @property
    def lines(self) -> list[Line]:
        return [self._lines[position] for position in sorted(self._lines)]

    @property
    def counts(self) -> Counter[str]:
        return Counter(line.status for line in self.lines)

    @property
    def success(self) -> bool:
        return all(line.success for line in self._lines.values())

    def summary(self) -> str:
        rows = [
            (str(line.scenario), facts.printable(line.case), line.status, _finding(line))
            for line in self.lines
        ]
        return "\n".join([*text.aligned(rows), self._counted()])

    def _counted(self) -> str:
        return ", ".join(f"{count} {status}" for status, count in self.counts.most_common())

    def _ranked_limits(self) -> list[tally.Recurring]:
        return self._tally.ranked() if self._tally else []

    def _tables(self) -> dict[str, Table]:
        lines = self.lines
        columns: dict[str, Any] = {
            name: [getattr(line, name) for line in lines] for name in ("scenario", "case", "status")
        }
        columns["objective"] = [line.objective if line.success else math.nan for line in lines]
        columns |= {name: [line.figures[k] for line in lines] for k, name in enumerate(_FIGURES)}
        columns |= {
            name: [getattr(line, name) for line in lines]
            for name in ("iterations", "seconds", "bottleneck", "message")
        }
        found = [(size, line, limit) for line in lines for size, limit in line.violations]
        found.sort(key=lambda each: -each[0])
        where = {name: [getattr(line, name) for _, line, _ in found] for name in ("case", "scenario")}
        return {
            "scenarios": Table(columns),
            "violations": Table(where | vars(tables.limit_table([limit for _, _, limit in found]))),
            "limits": tally.table(self._ranked_limits()),
        }

    def _page(self, more: Sequence[Fact] = ()) -> str:
        lines, solved = self.lines, [line for line in self.lines if line.success]
        figures = [(status.replace("_", " "), f"{count:,}") for status, count in self.counts.most_common()]
        rising = sorted(solved, key=lambda line: line.objective)
        for word, line in zip(("lowest", "highest"), rising[:1] + rising[-1:], strict=False):
            figures.append(
                (f"{word} {line.objective_name.replace('_', ' ')}", f"{line.outcome} ({line.title})")
            )
        header = "scenario", "status", "finding", "objective", "load, MW", "voltages, p.u.", "LMPs", "loading"
        ranked = Sheet("Scenarios", "worst first", header, 3, sorted(lines, key=_rank), _cells)
        body = [
            page.cards([*figures, *more]),
            page.listing(ranked),
            page.pictures(self, _PLOTS),
            *map(page.listing, tally.sheets(self._ranked_limits(), "scenarios")),
        ]
        work = counted(sum(line.iterations for line in lines), "iteration")
        remark = f"{work} in {number(sum(line.seconds for line in lines), 4)} s of solving"
        status = "optimal" if self.success else f"{len(lines) - len(solved):,} not solved"
        return page.document(f"Batch of {counted(len(lines), 'scenario')}", status, "", remark, body)


def _figures(result: Result) -> tuple[float, ...]:
    if not result.success:
        return (math.nan,) * len(_FIGURES)
    live = facts.live_buses(result.network)
    vm, lmp = result.bus.vm[live], result.bus.lam_p[live]
    loading = np.fmax.reduce(tables.loading(result), initial=math.nan)
    return facts.total_load(result), result.losses, vm.min(), vm.max(), lmp.min(), lmp.max(), loading


def _finding(line: Line) -> str:
    return line.outcome if line.success else " ".join(line.message.split())


def _rank(line: Line) -> tuple[bool, float, float]:
    excess = sum(size for size, _ in line.violations)
    if not line.success:
        return False, -excess or -math.inf, 0.0
    return True, -excess, line.objective * (1 if line.objective_name == "loadability" else -1)


def _cells(line: Line) -> list[str]:
    finding = str(line.violations[0][1]) if line.violations else "" if line.success else _finding(line)
    if not line.success:
        finding += line.bottleneck and f"; the bottleneck is {line.bottleneck}"
        return [line.title, line.status.replace("_", " "), finding, *[""] * 5]
    load, _, vm_min, vm_max, lmp_min, lmp_max, loading = line.figures
    return [
        line.title, line.status, finding, line.outcome, number(load, 4), f"{vm_min:.3f} to {vm_max:.3f}",
        f"{number(lmp_min, 3)} to {number(lmp_max, 3)}", "" if math.isnan(loading) else f"{loading:.0f}%",
    ]  # fmt: skip


def _objectives(overview: Overview, axes: Any) -> None:
    lines = overview.lines
    _along_scenarios(axes, lines)
    values = [line.objective if line.success else math.nan for line in lines]
    plots.dots(axes, np.array(values), BLUE, "optimal")
    axes.set_ylabel(f"{lines[0].objective_name.replace('_', ' ')}, {facts.unit(lines[0])}".rstrip(", "))


def _prices(overview: Overview, axes: Any) -> None:
    lines = overview.lines
    _along_scenarios(axes, lines)
    low, high = np.array([line.figures for line in lines]).T[_FIGURES.index("lmp_min") :][:2]
    axes.vlines(range(len(lines)), low, high, color=BLUE, alpha=0.4, linewidth=min(5, 250 / len(lines)))
    plots.dots(axes, low, BLUE, "lowest and highest bus")
    plots.dots(axes, high, BLUE, "")
    axes.set_ylabel(f"LMP, {facts.per(lines[0], 'MW')}")


def _along_scenarios(axes: Any, lines: list[Line]) -> None:
    if unsolved := [k for k, line in enumerate(lines) if not line.success]:
        bottom = axes.get_xaxis_transform()
        axes.plot(unsolved, [0.03] * len(unsolved), "x", color=RED, transform=bottom, label="not solved")
    names = [facts.printable(line.case)[-14:] for line in lines]
    if len(lines) <= _NAMED and len(set(names)) == len(names):
        upright = 90 if len("".join(names)) > 52 else 0
        axes.set_xticks(range(len(lines)), names, rotation=upright, parse_math=False)
    else:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="scenario", xlim=(-0.5, len(lines) - 0.5))
    axes.ticklabel_format(axis="y", useOffset=False)


def _any_solved(overview: Overview) -> bool:
    return overview.counts["optimal"] > 0


_PLOTS = {
    "objective": Plot("Objective", _objectives, _any_solved),
    "prices": Plot("LMPs", _prices, _any_solved),
}
