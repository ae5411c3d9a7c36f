"""Solves all periods as one OPF."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

from opfcore.arrays import Floats
from opfpy.engine import OPFSettings
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.periods import Periods
from opfpy.network.profiles import Profiles
from opfpy.network.table import Table
from opfpy.problems.opf import apply_options
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.results.series.data import SeriesData
from opfpy.studies.controls.study import solve_restricted
from opfpy.studies.series.engine import CoupledEngine
from opfpy.studies.series.exclusive import make_exclusive
from opfpy.studies.series.secure import SecurePeriods
from opfpy.studies.series.stack import Stack, check_periods, refuse_uncoupled_options
from opfpy.studies.series.unstack import unstack


def solve_coupled(
    net: Network, profiles: Profiles, hours: float, ramp: Floats, units: Table,
    options: ProblemOptions, settings: OPFSettings,
) -> SeriesData:  # fmt: skip
    refuse_uncoupled_options(options)
    if isinstance(settings.start, Result):
        raise CaseError("start cannot be a result here: with ramp or storage, all periods are solved at once")
    check_periods(net, profiles)
    stack = Stack(net, profiles, units, options)
    stacked, options = stack.network(hours, ramp), stack.options(options)
    stacked = replace(stacked, bus=apply_options(stacked, options).bus)
    engine = CoupledEngine(settings, stacked)
    secure = None if options.contingencies is None else SecurePeriods(engine, stack, options)

    def solve(periods: Periods, start: str | Result) -> Result:
        return solve_restricted(partial((secure or engine).solve, periods), periods, options, start)

    result = solve(stacked, settings.start)
    if result.success and len(units):
        result = make_exclusive(solve, stacked, result)
    result.history = engine.monitor.table()
    result.iterations, result.seconds = len(result.history), time.perf_counter() - engine.monitor.began
    series = unstack(stack, result, options)
    if secure:
        secure.report(series)
    return series
