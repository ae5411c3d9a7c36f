"""From the result of the stacked network to a series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.names import Names
from opfpy.network.periods import Periods
from opfpy.network.profiles import with_tables
from opfpy.network.quantities import QUANTITIES, Limit
from opfpy.network.table import Table
from opfpy.network.topology import ISOLATED
from opfpy.problems.options import ProblemOptions
from opfpy.results.data import Diagnosis
from opfpy.results.result import Result
from opfpy.results.series.collecting import in_order, worth_keeping
from opfpy.results.series.columns import Columns, compact, repeated
from opfpy.results.series.data import SeriesData
from opfpy.results.series.wording import named_limits, named_periods
from opfpy.studies.series.stack import Stack


def unstack(stack: Stack, result: Result, options: ProblemOptions) -> SeriesData:
    """`options` are the stacked ones."""
    net, count = stack.net, stack.count
    tables: dict[str, Any] = {
        name: Columns({column: compact(values) for column, values in columns.items()})
        for name, columns in stack.tables(result.network).items()
    }
    diagnoses, message = _diagnoses(stack, result) if result.diagnosis else ({}, result.message)
    objective, penalty = _objectives(result, options, count)
    shared = {"status": result.status, "message": message, "method": result.method}
    periods = {name: np.full(count, value, dtype=object) for name, value in shared.items()}
    periods |= {"iterations": np.full(count, result.iterations), "seconds": np.full(count, result.seconds)}
    limits = {}
    for name, reading in result._readings.items():
        element = QUANTITIES[name].element
        period, row = np.divmod(
            reading.row, len(net.bus) if element == "bus" else max(stack.strides[element], 1)
        )
        limits[name] = Table(vars(reading) | {"row": row, "period": period})
        if name == "energy":  # the objective is a sum of hourly rates
            limits[name].multiplier = reading.multiplier * cast(Periods, result.network).hours
    return SeriesData(
        net, stack.profiles.index, Table(periods | {"objective": objective, "penalty": penalty}), **tables,
        storage=_storage(stack, result), objective_name=result.objective_name, model=result.model,
        tol=result.tol, message=message, coupled=True, iterations=result.iterations, history=result.history,
        _limits={name: in_order(each) for name, each in worth_keeping(limits, net.base_mva).items()},
        _diagnoses=diagnoses,
    )  # fmt: skip


def _objectives(result: Result, options: ProblemOptions, count: int) -> tuple[Floats, Floats]:
    shares = cast(Periods, result.network).shares
    if shares is None or not result.success:
        return np.full(count, np.nan), np.zeros(count)
    objective, penalty = shares
    if options.sheds:  # load with no source is dropped at a cost that no variable carries
        bus, price = result.bus, 1.0 if options.shed_price is None else options.shed_price
        stranded = options.chosen_buses(result.network) & (bus.type == ISOLATED)
        cost = price * options.shedding_weights(result.network) * bus["shed"] * stranded
        objective = objective + cost.reshape(count, -1).sum(axis=1)
    return objective, penalty


def _storage(stack: Stack, result: Result) -> Columns:
    shape = stack.count, len(stack.units)

    def values(name: str) -> Floats:
        return result._readings[name].value.reshape(shape) if name in result._readings else np.zeros(shape)

    columns = {
        "p": values("discharge") - values("charge"),
        "q": values("storage_q"),
        "energy": values("energy"),
    }
    return Columns({name: repeated(stack.units[name], stack.count) for name in ("bus", "initial")} | columns)


def _by_period(stack: Stack, limits: list[Limit]) -> list[Limit]:
    places = [divmod(limit.index, stack.strides[limit.element]) for limit in limits]
    return Names(stack.net).limits(
        replace(limit, index=index, period=period)
        for limit, (period, index) in zip(limits, places, strict=True)
    )


def _diagnoses(stack: Stack, result: Result) -> tuple[dict[int, Diagnosis], str]:
    """One for each period with a violated limit, and the message that names them.

    Each has the bottlenecks of all periods, since ramps and storage let any of them help.
    """
    whole = result.diagnosis
    assert whole is not None
    limits, bottlenecks = _by_period(stack, whole.violations), _by_period(stack, whole.bottlenecks)
    periods = sorted({limit.period or 0 for limit in limits})
    message = "no schedule exists" if whole.proven else "no schedule was found (a local finding, not a proof)"
    if limits:
        message += f"; limits are violated in {named_periods(periods)}: {named_limits(limits)}"
    if bottlenecks:
        message += f"; the main bottleneck is {bottlenecks[0]}"
    relaxed, diagnoses = stack.tables(whole.relaxed), {}
    no_indicators = Table({name: whole.indicators[name][:0] for name in whole.indicators})
    for period in periods:
        tables = {
            name: Table({column: values[period].copy() for column, values in columns.items()})
            for name, columns in relaxed.items()
        }
        own = [limit for limit in limits if limit.period == period]
        diagnoses[period] = Diagnosis(
            message, own, with_tables(stack.net, tables), whole.proven, no_indicators, bottlenecks=bottlenecks
        )
    return diagnoses, message
