"""Contingency analysis: a power flow for each outage of an operating point."""

from __future__ import annotations

import math
import threading
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opfpy.network.model import Network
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
from opfpy.sources.loading import as_network

STATUSES = ("diverged", "violated", "islanding", "secure")  # in the order of the ranking
_ACCURACY, _FINEST = 1e-2, 1e-9  # of the power flows: as a share of tol, and in p.u.
_BUSES_A_THREAD = 1000  # on a smaller grid the threads would only wait for the interpreter
_CHUNK = 16
_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Screening(Sequence[ScreenedOutage]):
    """The outcome of each contingency, worst first."""

    _ranked: list[ScreenedOutage]
    base: ScreenedOutage  # the intact grid, against RATE_A
    message: str = ""  # what the network holds and the power flows left out

    def __len__(self) -> int:
        return len(self._ranked)

    def __getitem__(self, index: Any) -> Any:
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
    source: Any,
    contingencies: Any = "n-1",
    *,
    rating: str = "A",
    flow_limit: str | None = "case",
    q_limits: bool = False,
    threads: int | None = None,
    tol: float = 1e-6,
    ignore: Any = (),
    progress: Callable[[int, int], Any] | None = None,
) -> Screening:
    """An AC power flow after each contingency of an operating point: a result, or whatever `load` takes.

    Generators keep their voltage and, but for the slack's, their output. Every limit is then checked to `tol`
    p.u., flows against the chosen `rating`. `progress` gets the numbers of finished and of all power flows.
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
