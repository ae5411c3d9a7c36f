"""The attributes of a `Series`: the results of all periods, held as arrays."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network import quantities
from opfpy.network.model import LAYOUTS, Network, bus_rows
from opfpy.network.names import Names
from opfpy.network.profiles import with_tables
from opfpy.network.quantities import Limit, Reading
from opfpy.network.table import Table
from opfpy.network.unread import UNMODELLED_FIELD, stated_omissions
from opfpy.results.data import Diagnosis, Security, with_price_units
from opfpy.results.moves import Present
from opfpy.results.result import Result
from opfpy.results.series.columns import Columns, in_period
from opfpy.solvers.monitor import Monitor

TABLES = (*LAYOUTS, "storage")
# The attributes of a Result that each period has for itself.
OUTCOMES = ("status", "message", "objective", "penalty", "iterations", "method", "seconds")
READING_COLUMNS = tuple(each.name for each in fields(Reading))
_STORAGE_APART = "the output of storage units, which is in bus.storage_p and bus.storage_q"


def no_history() -> Table:
    return Monitor(tol=0.0, max_iter=None).table()


@dataclass(eq=False, repr=False)
class SeriesData:
    network: Network  # as it was given
    index: np.ndarray
    periods: Table  # OUTCOMES
    bus: Columns
    gen: Columns
    branch: Columns
    dcline: Columns
    storage: Columns
    objective_name: str
    model: str
    tol: float
    hours: float = 1.0
    message: str = ""
    coupled: bool = False
    iterations: int = 0
    seconds: float = 0.0
    history: Table = field(default_factory=no_history)  # of coupled periods
    options: dict[str, Any] = field(default_factory=dict)  # those of `solve`
    # READING_COLUMNS and `period`, for the limits that are reached and for those of the user's own sums.
    _limits: dict[str, Table] = field(default_factory=dict)
    _diagnoses: dict[int, Diagnosis] = field(default_factory=dict)
    _securities: dict[int, Security] = field(default_factory=dict)

    @property
    def status(self) -> np.ndarray:
        return self.periods.status

    @property
    def success(self) -> bool:
        return bool((self.status == "optimal").all())

    @property
    def objective(self) -> Floats:
        return self.periods.objective

    @property
    def total(self) -> float:
        return float(self.hours * self.objective.sum())

    @cached_property
    def binding(self) -> list[Limit]:
        """The limits that are reached and have a shadow price, period by period."""
        found = [
            replace(limit, period=period)
            for period in np.flatnonzero(self.status == "optimal").tolist()
            for limit in self._named(quantities.binding(self._readings(period), self._view(period)), period)
        ]
        return with_price_units(found, self.objective_name)

    @cached_property
    def violations(self) -> list[Limit]:
        """The violated limits of infeasible periods, and the soft limits that others exceed."""
        found = []
        for period, status in enumerate(self.status):
            if status == "optimal" and self.periods.penalty[period]:
                limits = quantities.violated(self._readings(period), self._view(period), self.tol)
            else:
                limits = self._diagnoses[period].violations if period in self._diagnoses else []
            found += [replace(limit, period=period) for limit in self._named(limits, period)]
        return found

    @cached_property
    def bottlenecks(self) -> list[Limit]:
        """Those of the infeasible periods: the most important of each before the second of any."""
        found: dict[Limit, int] = {}  # coupled periods share theirs
        for period, diagnosis in sorted(self._diagnoses.items()):
            for rank, limit in enumerate(diagnosis.bottlenecks):
                found[replace(limit, period=period) if limit.period is None else limit] = rank
        return sorted(found, key=found.__getitem__)

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def _names(self) -> Names:
        return Names(self.network)

    def _named(self, limits: list[Limit], period: int) -> list[Limit]:
        security = self._securities.get(period)
        return self._names.limits(limits, security.contingencies if security else ())

    def _readings(self, period: int) -> dict[str, Reading]:
        found = {}
        for name, table in self._limits.items():
            rows = slice(*np.searchsorted(table.period, [period, period + 1]))
            found[name] = Reading(*(table[column][rows].copy() for column in READING_COLUMNS))
        return found

    def _view(self, period: int) -> Network:
        """Enough of a period's network to name its limits."""
        return replace(self.network, bus=in_period(self.bus, period), gen=in_period(self.gen, period))

    def _result(self, period: int) -> Result:
        tables = {name: in_period(getattr(self, name), period) for name in LAYOUTS}
        net = with_tables(deepcopy(self.network), tables)
        if self.storage.bus.size:
            at = bus_rows(net, self.storage.bus[period])
            given = {f"storage_{name}": self.storage[name][period] for name in "pq"}
            net.bus = net.bus.with_columns(
                **{name: np.bincount(at, each, len(net.bus)) for name, each in given.items()}
            )
            net.extra[UNMODELLED_FIELD] = [*stated_omissions(net.extra), _STORAGE_APART]
        return Result(
            **{name: self.periods[name][period : period + 1].item() for name in OUTCOMES},
            objective_name=self.objective_name,
            history=self.history.copy(),
            network=net,
            tol=self.tol,
            model=self.model,
            diagnosis=self._diagnoses.get(period),
            security=self._securities.get(period),
            options=deepcopy(self.options),
            _readings=self._readings(period),
            _present=Present.of(replace(self.network, bus=self._unshed(net.bus))),
        )

    def _unshed(self, solved: Table) -> Table:
        """The case's buses with a period's whole load."""
        return self.network.bus.with_columns(pd=solved.pd + (solved.shed if "shed" in solved else 0))
