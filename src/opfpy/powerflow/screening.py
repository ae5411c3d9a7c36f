"""Contingency analysis: a power flow for each outage of an operating point."""

from __future__ import annotations

import math
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, overload

import numpy as np

from opfpy.network.model import Network
from opfpy.network.names import has_own_names
from opfpy.network.quantities import BASE
from opfpy.network.topology import Contingency, find_topology
from opfpy.options import checks
from opfpy.powerflow.contingencies import parse_contingencies, splits_grid
from opfpy.powerflow.flow import PowerFlow, unserved_buses
from opfpy.powerflow.outages import OutageStudy, ScreenedOutage
from opfpy.powerflow.schedule import make_schedule
from opfpy.problems.generators import held_power_factors
from opfpy.problems.options import RATINGS, ProblemOptions
from opfpy.results.result import Result
from opfpy.results.unmodelled import unmodelled_note, warn_of_unmodelled
from opfpy.solvers.settings import Settings, usable_cores
from opfpy.sources.loading import Source, as_network

STATUSES = ("diverged", "violated", "islanding", "secure")  # in the order of the ranking
_ACCURACY, _FINEST = 1e-2, 1e-9  # of the power flows: as a share of tol, and in p.u.
_BUSES_A_THREAD = 1000  # on a smaller grid the threads would only wait for the interpreter
_CHUNK = 16
_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Screening(Sequence[ScreenedOutage]):
    """What `screen` returns: a sequence with a `ScreenedOutage` for each contingency, worst first.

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
    message: str = ""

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
        totals = "".join(f", {count} {status}" for status, count in self.counts.items() if count)
        listed = [outcome for outcome in self._ranked if everything or outcome.status != "secure"]
        shown = listed if everything else listed[:_SHOWN]
        lines = [
            f"{len(self)} contingenc{'y' if len(self) == 1 else 'ies'}{totals}",
            *([self.message] if self.message else []),
            *map(str, [self.base, *shown]),
        ]
        return "\n  ".join(lines + [f"and {len(listed) - len(shown)} more"] * (len(listed) > len(shown)))

    def __repr__(self) -> str:
        return self.summary()


def screen(
    source: Source,
    contingencies: str | PathLike[str] | Iterable[Any] = "n-1",
    *,
    rating: str = "A",
    flow_limit: str | None = "case",
    q_limits: bool = False,
    threads: int | None = None,
    tol: float = 1e-6,
    ignore: Iterable[str] = (),
    progress: Callable[[int, int], Any] | None = None,
) -> Screening:
    """Contingency analysis: an AC power flow after each contingency of an operating point.

    Generators keep their voltage and, but for the slack's, their output. Every limit is then checked.

    Parameters
    ----------
    source : Result, path, case name, Network, PYPOWER dict or pandapower net
        The operating point: a result, or whatever `load` takes. It is never changed.
    contingencies : str, path or iterable, default "n-1"
        "n-1" is each branch, generator and shunt. Or a MATPOWER change table, or a list such as
        `[("branch", 0), [("gen", 2), ("shunt", 9)]]`, with rows, and bus numbers for shunts.
    rating : str, default "A"
        The branch rating after an outage: "A", "B" or "C".
    flow_limit : str or None, default "case"
        What a rating limits: apparent power ("S"), current ("I"), active power ("P") or nothing (None).
        "case" is "S" unless the network says otherwise.
    q_limits : bool, default False
        A bus other than the slack lets go of its voltage when it runs out of reactive power.
    threads : int or None, default None
        None is one, and one more for each 1,000 buses, up to the cores. The answers do not depend on it.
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
    options = ProblemOptions(flow_limit=flow_limit, ignore=ignore, contingency_rating=rating)
    settings, q_limits = Settings(tol=tol, threads=threads), checks.flag("q_limits", q_limits)
    optimum = source if isinstance(source, Result) and source.method != PowerFlow.method else None
    net = as_network(source.network if isinstance(source, Result) else source)
    listed, dclines = parse_contingencies(net, contingencies), "dcline" not in options.ignore
    warn_of_unmodelled(net)
    splits = splits_grid(net, listed, dclines)
    base, new_study = _prepare(_with_state_limits(net, optimum), optimum, options, q_limits, settings.tol)
    workers = settings.threads or min(usable_cores(), 1 + len(net.bus) // _BUSES_A_THREAD)
    numbered, outcomes = [(k, listed[k]) for k in np.flatnonzero(~splits).tolist()], []
    with closing(_run_all(new_study, numbered, workers)) as chunks:
        for chunk in chunks:
            outcomes += chunk
            if progress:
                progress(len(outcomes), len(numbered))
    outcomes += [ScreenedOutage(k, listed[k], "islanding") for k in np.flatnonzero(splits).tolist()]
    if has_own_names(net):
        outcomes, base = [replace(each, _net=net) for each in outcomes], replace(base, _net=net)
    ranked = sorted(outcomes, key=lambda each: (STATUSES.index(each.status), -each.severity))
    return Screening(ranked, base, unmodelled_note(net))


def _with_state_limits(net: Network, optimum: Result | None) -> Network:
    """With the generator limits that the OPF used, and each dispatchable load held at its power factor."""
    ratio, gen = held_power_factors(net.gen), net.gen.copy()
    for name, lower, upper in ("pg", gen.pmin, gen.pmax), ("qg", gen.qmin, gen.qmax):
        if optimum and (reading := optimum._readings.get(name)):
            here = reading.contingency == BASE
            lower[reading.row[here]], upper[reading.row[here]] = reading.lower[here], reading.upper[here]
    loads = ~np.isnan(ratio)
    gen.pmin[loads] = gen.pmax[loads] = np.clip(gen.pg, gen.pmin, gen.pmax)[loads]
    gen.qmin[loads] = gen.qmax[loads] = (ratio * gen.pmin)[loads]
    return replace(net, gen=gen)


def _prepare(
    net: Network, optimum: Result | None, options: ProblemOptions, q_limits: bool, tol: float
) -> tuple[ScreenedOutage, Callable[[], OutageStudy]]:
    """Solve the intact grid. Returns its outcome, and a maker of one study for each thread."""
    topology = find_topology(net, dclines="dcline" not in options.ignore)
    schedule = make_schedule(net, topology, all_regulate=optimum is not None)
    settings = Settings(tol=max(_ACCURACY * tol, min(tol, _FINEST)), threads=1)
    first = PowerFlow(net, topology, schedule, settings)
    if optimum and optimum.success:
        _absorb_mismatch(first, min(optimum.tol, tol))
    # A DC terminal has no voltage to keep in a secure OPF, so it may always let go.
    switchable = ~schedule.is_slack & (q_limits | (schedule.per_bus(schedule.generators()) == 0))
    switchable &= schedule.holds_voltage
    voltages, _, converged = first.solve("auto", switchable, settings.new_monitor())
    if not converged:
        voltages = first.program.present.copy()
    schedule.hold_setpoints(voltages)
    base = OutageStudy(first, voltages, options.replace(contingency_rating="A"), switchable, tol).run(
        None, ()
    )
    if len(unserved_buses(net, topology)) and base.severity < math.inf:
        base = replace(base, status="islanding")

    def new_study() -> OutageStudy:
        flow = PowerFlow(net, topology, schedule, settings, keep_factor=True)
        return OutageStudy(flow, voltages, options, switchable, tol)

    return base, new_study


def _absorb_mismatch(flow: PowerFlow, tol: float) -> None:
    """Count an optimum's own mismatch as load. Solving it away could push a binding limit over."""
    rows = flow.newton.rows
    flow.program.evaluate(flow.program.present, rows)
    mismatch = flow.schedule.injections() - rows
    if np.abs(mismatch).max() <= tol:
        flow.schedule.demand += mismatch


def _run_all(
    new_study: Callable[[], OutageStudy], numbered: list[tuple[int, Contingency]], workers: int
) -> Generator[list[ScreenedOutage], None, None]:
    local = threading.local()

    def run(chunk: list[tuple[int, Contingency]]) -> list[ScreenedOutage]:
        if not hasattr(local, "study"):
            local.study = new_study()
        return [local.study.run(*each) for each in chunk]

    chunks = [numbered[first : first + _CHUNK] for first in range(0, len(numbered), _CHUNK)]
    if min(workers, len(chunks)) <= 1:
        yield from map(run, chunks)
    else:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(workers) as pool:
            yield from pool.map(run, chunks)
