"""Coupled periods with contingencies. An outage that matters in one period gets a copy of them all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opfpy.errors import CaseError
from opfpy.network.names import Names
from opfpy.network.periods import Periods
from opfpy.network.unread import UNMODELLED_FIELD
from opfpy.powerflow.contingencies import parse_contingencies
from opfpy.powerflow.islands import splits_grid
from opfpy.powerflow.screening import screen
from opfpy.problems.options import ProblemOptions
from opfpy.results.data import Security
from opfpy.results.result import Result
from opfpy.results.series.data import SeriesData
from opfpy.studies.security.copies import SHORT_LIST
from opfpy.studies.security.report import renumbered, violating
from opfpy.studies.series.engine import CoupledEngine
from opfpy.studies.series.stack import Stack
from opfpy.studies.series.unstack import unstack


class SecurePeriods:
    """Contingencies go by their position in the user's list. Those enforced stay so for later solves."""

    def __init__(self, engine: CoupledEngine, stack: Stack, options: ProblemOptions) -> None:
        if options.follows_power_flow:
            raise CaseError("participation and q_limits cannot be combined with ramp or storage")
        self.engine, self.stack = engine, stack
        self.listed = parse_contingencies(stack.net, options.contingencies)
        switches = any(name == "status" for _, name in stack.profiles.changes)
        networks = stack.profiles.networks(stack.net) if switches else [stack.net]
        splits = [splits_grid(net, self.listed, "dcline" not in options.ignore) for net in networks]
        self.splits = np.broadcast_to(splits, (stack.count, len(self.listed)))
        screens = len(self.listed) > SHORT_LIST if options.screening is None else options.screening
        self.enforced: list[int] = [] if screens else np.flatnonzero(~self.splits.all(axis=0)).tolist()

    def solve(self, net: Periods, options: ProblemOptions, start: str | Result) -> Result:
        result = self.engine.solve(net, options, start)
        if not result.success:
            return result
        added, self.enforced = self.enforced, []
        while result.success and (added := added or self._insecure(result, options)):
            self.enforced, added = self.enforced + added, []
            self.engine.monitor.say(f"enforcing {len(self.enforced)} of {len(self.listed)} contingencies")
            held = [
                self.stack.contingency(self.listed[k], np.flatnonzero(~self.splits[:, k]))
                for k in self.enforced
            ]
            result = self.engine.solve(net, options, "auto", held)
        result._states = {}
        return renumbered(result, self.enforced)

    def _insecure(self, result: Result, options: ProblemOptions) -> list[int]:
        """The worst of those that are not enforced, and that some period does not survive."""
        series, settings = unstack(self.stack, result, options), self.engine.settings
        severity = np.zeros(len(self.listed))
        for period, splits in enumerate(self.splits):
            if not len(waiting := np.setdiff1d(np.flatnonzero(~splits), self.enforced)):
                continue
            outcomes = screen(
                _with_storage_as_load(series._result(period)), [self.listed[k] for k in waiting],
                model=options.model, rating=options.contingency_rating, flow_limit=options.flow_limit,
                contingency_voltage=options.contingency_voltage, ignore=options.ignore,
                threads=settings.threads, tol=settings.tol,
            )  # fmt: skip
            for each in outcomes:
                severity[waiting[each.position]] += each.severity
        quota = max(SHORT_LIST, len(self.enforced))
        return np.argsort(-severity, kind="stable")[: min(np.count_nonzero(severity), quota)].tolist()

    def report(self, series: SeriesData) -> None:
        """Give each period its `security`, and name what is not secured."""
        for period, splits in enumerate(self.splits):
            result = series._result(period)
            blamed = {each.contingency for each in result.diagnosis.violations} if result.diagnosis else set()
            series._securities[period] = Security(
                contingencies=self.listed,
                enforced=[k for k in sorted(self.enforced) if not splits[k]],
                islanding=np.flatnonzero(splits).tolist(),
                unsurvivable=sorted(k for k in blamed if k is not None),
                violated=violating(result) if result.success else [],
                states={},
                cost=np.nan,
            )
        if len(islanding := np.flatnonzero(self.splits.any(axis=0))):
            more = f" and {len(islanding) - 1} more" if len(islanding) > 1 else ""
            name = Names(self.stack.net).outages(self.listed[islanding[0]])
            series.message += f"; not secured where it splits the grid is the loss of {name}{more}"


def _with_storage_as_load(result: Result) -> Result:
    """The series as a whole has already told of what the model leaves out."""
    net, bus = result.network, result.bus
    if "storage_p" in bus:
        bus = bus.with_columns(pd=bus.pd - bus["storage_p"], qd=bus.qd - bus["storage_q"])
    return replace(result, network=replace(net, bus=bus, extra=net.extra | {UNMODELLED_FIELD: []}))
