"""Contingency analysis: a power flow for each outage of an operating point."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any, overload

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.loads import scaled_loads
from opfpy.network.names import Names
from opfpy.network.table import Table
from opfpy.options import checks
from opfpy.powerflow.analysis import Analysis, Chunk, screening_pool
from opfpy.powerflow.contingencies import parse_contingencies
from opfpy.powerflow.dc.analysis import DCAnalysis
from opfpy.powerflow.flow import PowerFlow, power_flow, unserved_buses
from opfpy.powerflow.limits import Limits, exceeded_limit
from opfpy.powerflow.outage_list import NO_LOSS, OutageList
from opfpy.powerflow.screened import ScreenedOutage
from opfpy.powerflow.screening_report import PLOTS, ScreeningReport
from opfpy.problems.options import RATINGS, ProblemOptions
from opfpy.results.report.exports import Exports
from opfpy.results.report.facts import Fact
from opfpy.results.report.plots import figure_of
from opfpy.results.result import Result
from opfpy.results.unmodelled import unmodelled_note, warn_of_unmodelled
from opfpy.solvers.settings import Settings
from opfpy.sources.loading import Source, load

STATUSES = ("diverged", "violated", "islanding", "secure")  # in the order of the ranking


@dataclass(frozen=True, eq=False, repr=False)
class Screening(Sequence[ScreenedOutage], Exports):
    """What `screen` returns: a sequence with a `ScreenedOutage` for each contingency, worst first.

    The tables of `to_pandas` and `to_csv` are `contingencies`, `violations` (after them), `limits` (each that
    is violated: how often, and at its worst) and `intact` (the violations before any outage).

    Attributes
    ----------
    base : ScreenedOutage
        The intact grid, against RATE_A.
    counts : dict
        How many contingencies have each status.
    message : str
        What the network holds and the power flows left out.

    Examples
    --------
    >>> outcomes = opfpy.screen("ieee14", [("branch", 6), ("branch", 13)])
    >>> len(outcomes), outcomes.counts["islanding"]
    (2, 1)
    >>> [outcome.position for outcome in outcomes if outcome.status == "islanding"]
    [1]
    """

    _ranked: list[ScreenedOutage]
    base: ScreenedOutage
    message: str
    _report: ScreeningReport

    def __len__(self) -> int:
        return len(self._ranked)

    @overload
    def __getitem__(self, index: int) -> ScreenedOutage: ...
    @overload
    def __getitem__(self, index: slice) -> list[ScreenedOutage]: ...
    def __getitem__(self, index: int | slice) -> ScreenedOutage | list[ScreenedOutage]:
        return self._ranked[index]

    @property
    def counts(self) -> dict[str, int]:
        """How many contingencies have each status."""
        return dict.fromkeys(STATUSES, 0) | Counter(outcome.status for outcome in self._ranked)

    def summary(self, everything: bool = False) -> str:
        """The counts, the intact grid and the worst contingencies, as text."""
        return self._report.summary(everything)

    def plot(self, name: str | None = None, *, ax: Any = None) -> Any:
        """A matplotlib figure of "grid", "outages" or "limits"; by default of all."""
        return figure_of(self._report, PLOTS, name, ax, "the intact grid has no power flow")

    def _tables(self) -> dict[str, Table]:
        return self._report.tables()

    def _page(self, more: Sequence[Fact] = ()) -> str:
        return self._report.page(more)

    def __repr__(self) -> str:
        return self.summary()


def screen(
    source: Source,
    contingencies: str | PathLike[str] | Iterable[Any] = "n-1",
    *,
    model: str = "ac",
    rating: str = "A",
    flow_limit: str | None = "case",
    q_limits: bool = False,
    participation: str | Mapping[int, float] | None = None,
    contingency_voltage: Sequence[float] | None = None,
    load_scale: float = 1.0,
    threads: int | None = None,
    executor: Any = None,
    tol: float = 1e-6,
    ignore: Iterable[str] = (),
    progress: Callable[[int, int], Any] | None = None,
) -> Screening:
    """Contingency analysis: a power flow after each contingency of an operating point.

    Generators keep their voltage and, but for the slack's, their output. Every limit is then checked.

    Parameters
    ----------
    source : Result, path, case name, Network, PYPOWER dict or pandapower net
        The operating point: a result, or whatever `load` takes. It is never changed.
    contingencies : str, path or iterable, default "n-1"
        "n-1" is each branch, generator and shunt. Or a MATPOWER change table, a CSV file, or a list such as
        `[("branch", 0), [("gen", 2), ("shunt", 9)]]`, with rows, and bus numbers for shunts. A branch may
        also go by its ends: `("branch", from_bus, to_bus)`, with its circuit as a fourth item.
    model : str, default "ac"
        "dc" runs DC power flows. They are so quick that they use neither `threads` nor the `executor`.
    rating : str, default "A"
        The branch rating after an outage: "A", "B" or "C".
    flow_limit : str or None, default "case"
        What a rating limits: apparent power ("S"), current ("I"), active power ("P") or nothing (None).
        "case" is "S" unless the network says otherwise.
    q_limits : bool, default False
        A PV bus that reaches a reactive limit becomes a PQ bus at that limit. The slack keeps its voltage.
    participation : str, dict or None, default None
        Distributed slack: generators share an imbalance in proportion to "pmax", "apf" or a dict by row, each
        stopping at its limits. Outages that split the grid are then studied too.
    contingency_voltage : (float, float) or None, default None
        The voltage limits after an outage, p.u. None is each bus's own.
    load_scale : float, default 1.0
        Multiplies all P and Q load first. The slack makes up for it.
    threads : int or None, default None
        None is one, and one more for each 1,000 buses, up to the cores. The answers do not depend on it.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the outages in chunks, instead of this process's threads.
    tol : float, default 1e-6
        A limit may be exceeded by this much, p.u.
    ignore : iterable of str, default ()
        Leaves out any of the tables "dcline", "reserves" and "interfaces".
    progress : callable or None, default None
        Is given the numbers of finished and of all power flows.

    Returns
    -------
    Screening
        The outcome of each contingency, worst first.

    Examples
    --------
    >>> outcomes = opfpy.screen(opfpy.solve("ieee14"))
    >>> len(outcomes), outcomes.base.status
    (26, 'secure')
    """
    checks.function("progress", progress, "two arguments")
    checks.choice("rating", rating, RATINGS)
    options = ProblemOptions(
        flow_limit=flow_limit, ignore=ignore, contingency_rating=rating, q_limits=q_limits,
        participation=participation, contingency_voltage=contingency_voltage, model=model,
        load_scale=load_scale,
    )  # fmt: skip
    settings = Settings(tol=tol, threads=threads)
    optimum = source if isinstance(source, Result) and source.method != PowerFlow.method else None
    net = load(source.network if isinstance(source, Result) else source)  # a copy, which the report keeps
    if options.load_scale != 1:
        net.bus = net.bus.with_columns(**scaled_loads(net.bus, options.load_scale))
    outages = OutageList(net, parse_contingencies(net, contingencies), options, optimum is not None)
    warn_of_unmodelled(net)
    analysis = (DCAnalysis if options.model == "dc" else Analysis)(
        net, optimum, outages, options, settings.tol
    )
    base, studied = _intact(analysis), np.flatnonzero(~outages.islanding)
    outcomes: list[ScreenedOutage] = []
    with (
        screening_pool(executor, settings.threads, len(net.bus)) as pool,
        closing(analysis.screen(studied, analysis.limits.band(settings.tol), pool)) as chunks,
    ):
        for chunk in chunks:
            outcomes += _outcomes(analysis, chunk)
            if progress:
                progress(len(outcomes), len(studied))
    splitting = np.flatnonzero(outages.islanding).tolist()
    outcomes += [ScreenedOutage(k, outages.listed[k], "islanding") for k in splitting]
    names = Names(net)
    outcomes, base = [replace(each, _names=names) for each in outcomes], replace(base, _names=names)
    ranked = sorted(outcomes, key=lambda each: (STATUSES.index(each.status), -each.severity, each.position))
    intact = partial(
        power_flow, net, model=model, q_limits=q_limits, participation=participation, flow_limit=flow_limit,
        ignore=options.ignore,
    )  # fmt: skip
    message = unmodelled_note(net)
    return Screening(ranked, base, message, ScreeningReport(ranked, base, message, net, intact))


def _intact(analysis: Analysis | DCAnalysis) -> ScreenedOutage:
    study = analysis.new_study(analysis.options.replace(contingency_rating="A", contingency_voltage=None))
    if (state := study.run(NO_LOSS)) is None:
        return ScreenedOutage(None, (), "diverged", math.inf)
    band = study.limits.band(analysis.tol)
    exceeded = np.flatnonzero((state.values < band[:, 0]) | (state.values > band[:, 1]))
    beyond = study.limits.beyond(exceeded, state.values[exceeded])
    base = _solved(analysis, None, study.limits, exceeded, beyond, {})
    is_whole = not len(unserved_buses(analysis.net, analysis.outages.topology))
    return base if is_whole else replace(base, status="islanding")


def _outcomes(analysis: Analysis | DCAnalysis, chunk: Chunk) -> Iterator[ScreenedOutage]:
    limits, beyond = analysis.limits, analysis.limits.beyond(chunk.quantity, chunk.value)
    ends = np.searchsorted(chunk.outage, [chunk.positions, chunk.positions + 1]).T.tolist()
    for position, diverged, span in zip(chunk.positions.tolist(), chunk.diverged, ends, strict=True):
        if diverged:
            cut_off = analysis.outages.cut_off(analysis.net, position)
            yield ScreenedOutage(position, analysis.outages.listed[position], "diverged", math.inf, *cut_off)
        else:
            own, moves = slice(*span), chunk.ramps.get(position, {})
            yield _solved(analysis, position, limits, chunk.quantity[own], beyond[own], moves)


def _solved(
    analysis: Analysis | DCAnalysis, position: int | None, limits: Limits, exceeded: np.ndarray,
    beyond: Floats, moves: dict[int, float],
) -> ScreenedOutage:  # fmt: skip
    ramps = [
        (abs(move), exceeded_limit("ramp", row, 0.0, move, limits.base_mva, position))
        for row, move in moves.items()
    ]
    severity = float(np.abs(beyond).sum() + sum(size for size, _ in ramps))
    lost = () if position is None else analysis.outages.listed[position]
    load, generation = (0.0, 0.0) if position is None else analysis.outages.cut_off(analysis.net, position)
    status = "violated" if severity else "secure"
    return ScreenedOutage(
        position, lost, status, severity, load, generation, (limits, exceeded, beyond), ramps
    )
