"""A time series: checks what it is given, and solves its periods together or each for itself."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from opfpy.batch.checkpoint import SeriesCheckpoint
from opfpy.batch.periods import solve_independent
from opfpy.batch.run import useful_threads, worker_options
from opfpy.engine import Engine, OPFSettings, Workspace
from opfpy.errors import CaseError
from opfpy.executors.choice import pool_of
from opfpy.network.model import Network
from opfpy.network.profiles import COST_SCALE, Profiles
from opfpy.network.storage import storage_units
from opfpy.network.table import Table
from opfpy.network.topology import find_topology
from opfpy.options import checks
from opfpy.options.declaration import split_options
from opfpy.powerflow.contingencies import parse_contingencies
from opfpy.problems.opf import apply_options
from opfpy.problems.options import ProblemOptions
from opfpy.problems.ranges import warn_of_missing_ranges
from opfpy.results.options import kept
from opfpy.results.series.data import SeriesData
from opfpy.results.series.series import Series
from opfpy.results.series.wording import named_periods
from opfpy.results.unmodelled import unmodelled_note, warn_of_unmodelled
from opfpy.sources.loading import load
from opfpy.sources.profiles.reading import as_profiles
from opfpy.studies.series.coupled import solve_coupled
from opfpy.studies.series.ramps import ramp_rates


def run_series(
    source: Any, given: Any, options: dict[str, Any], *, hours: float, ramp: Any, storage: Any,
    decimal: str | None, executor: Any, folder: str | os.PathLike[str] | None,
    progress: Callable[[int, int], Any] | None,
) -> Series:  # fmt: skip
    began, hours = time.perf_counter(), checks.positive("hours", hours)
    checks.function("progress", progress, "two arguments")
    given_names, threads = list(options), options.get("threads")
    options = worker_options(options, executor, folder)
    given_options = kept({name: threads if name == "threads" else options[name] for name in given_names})
    problem, settings = split_options(options | {"threads": threads}, ProblemOptions, OPFSettings)
    net, units = storage_units(load(source), storage)
    net.gen = Table({name: net.gen[name] for name in net.gen if name != COST_SCALE})  # of an earlier series
    profiles = as_profiles(net, given, hours, decimal)
    rates = ramp_rates(net, profiles, ramp)
    warn_of_unmodelled(net)
    warn_of_missing_ranges(net, problem)
    if len(units) or ramp is not None:
        for name, value in ("executor", executor), ("checkpoint", folder):
            if value is not None:
                raise CaseError(
                    f"{name} has no meaning here: with ramp or storage, the periods are one problem"
                )
        try:
            found = solve_coupled(net, profiles, hours, rates, units, problem, settings)
        except CaseError:
            _check_options(net, profiles, problem, settings)
            raise
        if progress:
            progress(len(profiles), len(profiles))
    else:
        _check_options(net, profiles, problem, settings)
        with pool_of(executor, settings.threads or useful_threads([net], options)) as pool:
            checkpoint = None if folder is None else SeriesCheckpoint(folder, net, profiles, options)
            found = solve_independent(pool, net, profiles, options, checkpoint, progress)
        found.message = _outcome(found)
    if (note := unmodelled_note(net)) and note not in found.message:
        found.message += f"; {note}"
    found.options = given_options
    found.hours, found.seconds = hours, time.perf_counter() - began
    return Series(**{each.name: getattr(found, each.name) for each in fields(found)})


def _check_options(net: Network, profiles: Profiles, options: ProblemOptions, settings: OPFSettings) -> None:
    """Raise what is wrong in every period, in the rows and bus numbers of the case."""
    running = (profiles.column(net, "gen", "status") > 0).sum(axis=1)
    (fullest,) = profiles.at(running.argmax(keepdims=True)).networks(net)
    topology = find_topology(fullest, dclines="dcline" not in options.ignore)
    Engine(settings, Workspace()).program(apply_options(fullest, options), topology, options)
    if options.contingencies is not None:
        parse_contingencies(net, options.contingencies)


def _outcome(series: SeriesData) -> str:
    if series.success:
        return "every period is optimal"
    unsolved = np.flatnonzero(series.status != "optimal")
    kinds = [
        f"{status.replace('_', ' ')} in {named_periods(np.flatnonzero(series.status == status))}"
        for status in dict.fromkeys(series.status[unsolved])
    ]
    return f"{'; '.join(kinds)}. Period {unsolved[0]}: {series.periods.message[unsolved[0]]}"
