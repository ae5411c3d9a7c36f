"""Independent periods of a small grid, solved several at a time as the islands of one network.

On a small grid the Python around a solve takes longer than its arithmetic, and this shares it out. The
periods are dealt into lanes, so that each starts from the one before it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from opfpy.engine import Engine, OPFSettings, Workspace, make_result
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.periods import Periods
from opfpy.network.profiles import Profiles
from opfpy.network.storage import storage_units
from opfpy.options.declaration import split_options
from opfpy.problems.opf import apply_options
from opfpy.problems.options import ProblemOptions
from opfpy.problems.periods.shares import objective_by_period
from opfpy.results.result import Result
from opfpy.results.series.data import SeriesData, no_history
from opfpy.results.unmodelled import name_unmodelled
from opfpy.studies.diagnosis.plain_causes import plain_cause
from opfpy.studies.series.stack import Stack, check_periods
from opfpy.studies.series.unstack import unstack

_BUSES = 1800  # of all lanes together; more no longer fit the processor's cache
_FEWEST_LANES, _MOST_LANES = 6, 32  # all take the iterations of the slowest
_LEAST_STEPS = 4  # of a lane, whose first period starts cold


def most_lanes(net: Network, given: dict[str, Any]) -> int:
    """How many periods can be solved at a time with these options."""
    options, settings = split_options(given, ProblemOptions, OPFSettings)
    studies = options.contingencies, options.tap_step, options.shunt_steps, options.max_actions
    for_each_period = settings.method, settings.max_iter, settings.time_limit, settings.callback
    if any(each is not None for each in studies + for_each_period) or settings.verbose:
        return 1
    if options.objective == "loadability" or settings.start != "auto":
        return 1
    lanes = min(_BUSES // len(net.bus), _MOST_LANES)
    return lanes if lanes >= _FEWEST_LANES else 1


def solve_abreast(
    net: Network, profiles: Profiles, given: dict[str, Any]
) -> Iterator[tuple[np.ndarray, SeriesData]]:
    """Some periods with their optima, again and again until one has none. The rest are left to the caller."""
    lanes = min(most_lanes(net, given), len(profiles) // _LEAST_STEPS)
    if lanes < _FEWEST_LANES:
        return
    options, settings = split_options(given, ProblemOptions, OPFSettings)
    (_, no_units), no_ramps = storage_units(net, ()), np.full(len(net.gen), np.inf)
    steps, workspace = len(profiles) // lanes, Workspace()
    lanes, as_solved = len(profiles) // steps, apply_options(net, options)
    start: str | Result = "auto"
    for periods in np.arange(lanes * steps).reshape(lanes, steps).T:
        stack = Stack(net, profiles.at(periods), no_units, options)
        try:
            check_periods(net, stack.profiles)
            stacked, own = replace(stack.network(1.0, no_ramps), is_coupled=False), stack.options(options)
            result = _optimum(Engine(settings, workspace), apply_options(stacked, own), own, start)
        except CaseError:
            return
        if result is None:
            return
        start, part = result, unstack(stack, name_unmodelled(result, as_solved), own)
        part.periods.seconds /= lanes
        yield periods, replace(part, coupled=False, message="", history=no_history())


def _optimum(engine: Engine, net: Network, options: ProblemOptions, start: str | Result) -> Result | None:
    """None if any period needs more than the fast method, or has more to say than that it is optimal."""
    program = engine.opf(net, options)
    if len(program.topology.dead) or plain_cause(program, options):
        return None
    outcome = engine.optimise(program, engine.attempts(program, start, None)[: 1 if start == "auto" else 2])
    result = make_result(program, outcome, engine.monitor, options.objective)
    if not result.success:
        return None
    cast(Periods, result.network).shares = objective_by_period(
        program, cast(Periods, net), outcome.returned.x
    )
    return result
