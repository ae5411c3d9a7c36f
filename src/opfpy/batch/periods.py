"""Independent periods: runs of similar ones go to the workers, and each starts from the one before."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from opfpy.batch.checkpoint import SeriesCheckpoint
from opfpy.batch.workers import failed_result, solve_scenario
from opfpy.errors import CaseError, warn
from opfpy.executors.pool import ExecutorGone, Pool, Task
from opfpy.network.loads import active_load
from opfpy.network.model import LAYOUTS, Network
from opfpy.network.profiles import Profiles
from opfpy.results.result import Result
from opfpy.results.series.collecting import Collector, from_results
from opfpy.results.series.data import SeriesData
from opfpy.studies.series.abreast import most_lanes, solve_abreast

# A run begins with a cold start, which is worth about three warm ones. The sizes depend on the series alone,
# so that no result depends on the workers.
_SHORTEST_RUN, _LONGEST_RUN, _RUNS = 4, 48, 16
_LONGEST_LANE = 8  # see studies/series/abreast.py
_SWITCHING = 1e3  # MW of load change that upset a warm start as much as a change of status
_UNSOLVED = "none"  # the method of a period that raised an error


def solve_independent(
    pool: Pool, net: Network, profiles: Profiles, options: dict[str, Any],
    checkpoint: SeriesCheckpoint | None, progress: Callable[[int, int], Any] | None,
) -> SeriesData:  # fmt: skip
    count = len(profiles)
    longest = max(_LONGEST_RUN, _LONGEST_LANE * most_lanes(net, options))
    size = min(max(math.ceil(count / _RUNS), _SHORTEST_RUN), longest)
    runs = np.split(_similar_first(net, profiles), range(size, count, size))
    collector = Collector(profiles.index)
    with closing(_finished_runs(pool, net, profiles, runs, options, checkpoint)) as finished:
        for periods, part in finished:
            collector.add(periods, part)
            for done in range(collector.done - len(periods), collector.done) if progress else ():
                progress(done + 1, count)  # type: ignore[misc]
    return replace(collector.series(), network=net)


def _similar_first(net: Network, profiles: Profiles) -> np.ndarray:
    """The periods by time or by their total load, whichever changes less from one to the next."""
    own, scale = active_load(net.bus).sum(), 1.0 if profiles.scale is None else profiles.scale
    load = np.full(len(profiles), own)
    if change := profiles.changes.get(("bus", "pd")):
        load += change.values.sum(axis=1) - net.bus.pd[change.rows].sum()

    def distance(order: np.ndarray) -> float:
        total = 0.0 if profiles.scale is None else abs(own) * np.abs(np.diff(profiles.scale[order])).sum()
        for (_, name), (_, values) in profiles.changes.items():
            steps = np.abs(np.diff(np.nan_to_num(values[order], posinf=0, neginf=0), axis=0)).sum()
            total += steps * (_SWITCHING if name in ("status", "cost_scale") else 1)
        return total

    return min(np.arange(len(profiles)), np.argsort(load * scale, kind="stable"), key=distance)


def _finished_runs(
    pool: Pool, net: Network, profiles: Profiles, runs: list[np.ndarray], options: dict[str, Any],
    checkpoint: SeriesCheckpoint | None,
) -> Generator[tuple[np.ndarray, SeriesData], None, None]:  # fmt: skip
    """Those of the checkpoint first. If the executor goes, those that are left come as failed."""
    left = {}
    for periods in runs:
        if checkpoint and (stored := checkpoint.read(periods)):
            yield periods, stored
        else:
            left[int(periods[0])] = periods
    shared = pool.share(net), pool.share(options)
    tasks = (Task(key, solve_run, (*shared, profiles.at(periods))) for key, periods in list(left.items()))
    try:
        with closing(pool.run(tasks)) as outcomes:
            for key, part in outcomes:
                if isinstance(part, BaseException):
                    raise part
                if checkpoint and _UNSOLVED not in part.periods.method:
                    checkpoint.write(left[key], part)
                yield left.pop(key), part
    except ExecutorGone as gone:
        advice = "; the same call resumes from the checkpoint" if checkpoint else ""
        warn(f"the series ended with {sum(map(len, left.values()))} periods not solved: {gone}{advice}")
        for periods in left.values():
            results = [_unsolved(each, gone, options) for each in profiles.at(periods).networks(net)]
            yield periods, from_results(net, periods, results)


def solve_run(net: Network, options: dict[str, Any], profiles: Profiles) -> SeriesData:
    collector, is_left = Collector(np.arange(len(profiles))), np.ones(len(profiles), dtype=bool)
    for periods, part in solve_abreast(net, profiles, options):
        collector.add(periods, part)
        is_left[periods] = False
    if len(left := np.flatnonzero(is_left)):
        collector.add(left, _solve_in_turn(net, options, profiles.at(left)))
    return collector.series()


def _solve_in_turn(net: Network, options: dict[str, Any], profiles: Profiles) -> SeriesData:
    results: list[Result] = []
    warm: dict[str, Result] = {}
    for each in profiles.networks(net):
        try:
            results.append(solve_scenario(each, None, options | warm))
        except CaseError as error:  # such as a period in which no generator runs
            results.append(_unsolved(each, error, options))
        if results[-1].success:
            warm = {"start": results[-1]}
    return from_results(net, np.arange(len(profiles)), results)


def _unsolved(net: Network, error: Exception, options: dict[str, Any]) -> Result:
    """With the period's own tables, and NaN for all that a solve would find."""
    found = {"bus": ("vm", "va"), "gen": ("pg", "qg"), "branch": (), "dcline": ("pf", "pt", "qf", "qt")}
    tables = {
        name: getattr(net, name).with_columns(**dict.fromkeys(found[name] + layout.results, np.nan))
        for name, layout in LAYOUTS.items()
    }
    result = failed_result(net.name, error, options)
    result.network, result.model = replace(net, **tables), options.get("model", "ac")
    return result
