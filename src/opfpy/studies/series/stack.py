"""Lays the periods side by side as one network, with the options to match."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import LAYOUTS, Network
from opfpy.network.periods import Periods
from opfpy.network.profiles import COST_SCALE, Profiles, scaled_costs
from opfpy.network.quantities import QUANTITIES
from opfpy.network.table import Table
from opfpy.network.topology import Contingency
from opfpy.network.validation.rules import validate
from opfpy.problems.options import CONTROLS, ProblemOptions
from opfpy.problems.terms import Constraint, CostTerm

Sum = TypeVar("Sum", Constraint, CostTerm)

_BUS_COLUMNS = {"bus": ("id",), "gen": ("bus",), "branch": ("from_bus", "to_bus")}
_BUS_COLUMNS["dcline"] = _BUS_COLUMNS["branch"]
# The options that may be a dict by element, and the table that it names.
_BY_ELEMENT = {"taps": "branch", "shifters": "branch", "corrective": "gen", "participation": "gen"}
_BY_ELEMENT |= dict.fromkeys(("shunts", "weights", "max_shed"), "bus")
_BY_CONTROL = ("max_move", "contingency_move")


class Stack:
    """In the stacked network an element's number or row is its own plus its period times a stride."""

    def __init__(self, net: Network, profiles: Profiles, units: Table, options: ProblemOptions) -> None:
        self.net, self.profiles, self.units, self.count = net, profiles, units, len(profiles)
        self.strides = {name: len(getattr(net, name)) for name in LAYOUTS}
        self.strides |= {"bus": int(net.bus.id.max()) + 1, "storage": len(units)}
        self.strides["constraint"] = len(options.constraints)
        if "if" in net.extra:
            self.strides["interface"] = int(net.extra["if"]["lims"][:, :1].max(initial=0)) + 1
        if "reserves" in net.extra:
            self.strides["zone"] = len(net.extra["reserves"]["zones"])

    def network(self, hours: float, ramp: Floats) -> Periods:
        """`ramp` is each generator's, in MW an hour."""
        net, changed = self.net, self.profiles.columns(self.net)
        tables: dict[str, Any] = {}
        for name in LAYOUTS:
            table = getattr(net, name)
            columns = {column: np.tile(table[column], self.count) for column in table}
            columns |= {column: values.ravel() for column, values in changed.get(name, {}).items()}
            columns |= {column: self._each_period("bus", table[column]) for column in _BUS_COLUMNS[name]}
            tables[name] = Table(columns)
        gencost = self._costs(net.gencost, len(net.gen))
        if gencost is not None and COST_SCALE in tables["gen"]:
            gencost = scaled_costs(gencost, tables["gen"][COST_SCALE])
        return Periods(
            net.name, net.base_mva, **tables, gencost=gencost,
            dclinecost=self._costs(net.dclinecost, len(net.dcline)), extra=net.extra | self._structs(),
            count=self.count, hours=hours, ramp=np.tile(hours * ramp, self.count), storage=self._storage(),
        )  # fmt: skip

    def options(self, options: ProblemOptions) -> ProblemOptions:
        changes: dict[str, Any] = {
            "constraints": self._sums(options.constraints),
            "costs": self._sums(options.costs),
            "buses": None if options.buses is None else self._each_period("bus", options.buses).tolist(),
        }
        given = dict(vars(options))
        if isinstance(options.weights, list):
            given["weights"] = dict(zip(self.net.bus.id, options.shedding_weights(self.net), strict=True))
        for name in _BY_ELEMENT.keys() & given.keys():
            changes[name] = self._by_element(_BY_ELEMENT[name], given[name])
        for name in _BY_CONTROL:
            if given.get(name):
                changes[name] = {
                    key: self._by_element(CONTROLS[key], each) for key, each in given[name].items()
                }
        return options.replace(**changes)

    def contingency(self, outages: Contingency, periods: np.ndarray) -> Contingency:
        """These outages in each of these periods."""
        return tuple(
            (kind, index + period * self.strides["bus" if kind == "shunt" else kind])
            for period in periods.tolist()
            for kind, index in outages
        )

    def tables(self, stacked: Network) -> dict[str, dict[str, np.ndarray]]:
        """The columns of a stacked network as periods × elements, with the buses' own numbers."""
        found = {}
        for name in LAYOUTS:
            table, own = getattr(stacked, name), getattr(self.net, name)
            found[name] = {column: table[column].reshape(self.count, len(own)) for column in table}
            found[name] |= {column: np.tile(own[column], (self.count, 1)) for column in _BUS_COLUMNS[name]}
        return found

    def _each_period(self, element: str, indices: Any) -> np.ndarray:
        return (np.asarray(indices) + self.strides[element] * np.arange(self.count)[:, None]).ravel()

    def _costs(self, cost: Floats | None, size: int) -> Floats | None:
        """Those of active output first, then any of reactive output."""
        if cost is None or not size:
            return None
        kinds = cost[: 2 * size if len(cost) >= 2 * size else size].reshape(-1, size, cost.shape[1])
        return np.tile(kinds, (1, self.count, 1)).reshape(-1, cost.shape[1])

    def _storage(self) -> Table:
        units = self.units
        columns = {name: np.tile(units[name], self.count) for name in units}
        columns["energy_min"][len(units) * (self.count - 1) :] = np.maximum(units.energy_min, units.final)
        return Table(columns | {"bus": self._each_period("bus", units.bus)})

    def _structs(self) -> dict[str, Any]:
        extra, found = self.net.extra, {}
        if "if" in extra and extra["if"]["lims"].size:
            members, limits = (extra["if"][name] for name in ("map", "lims"))
            members = members[np.isin(members[:, 0], limits[:, 0])]
            found["if"] = {"map": np.tile(members, (self.count, 1)), "lims": np.tile(limits, (self.count, 1))}
            found["if"]["lims"][:, 0] = self._each_period("interface", limits[:, 0])
            found["if"]["map"][:, 0] = self._each_period("interface", members[:, 0])
            found["if"]["map"][:, 1] = np.copysign(
                self._each_period("branch", np.abs(members[:, 1])), found["if"]["map"][:, 1]
            )
        if "reserves" in extra:
            given = extra["reserves"]
            found["reserves"] = {
                name: np.tile(given[name], self.count) for name in given.keys() & {"req", "cost", "qty"}
            }
            found["reserves"]["zones"] = np.kron(np.eye(self.count, dtype=bool), given["zones"] != 0)
        return found

    def _by_element(self, table: str, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        indices = self._each_period(table, np.array(list(given), dtype=np.int64)).tolist()
        return dict(zip(indices, list(given.values()) * self.count, strict=True))

    def _sums(self, sums: tuple[Sum, ...]) -> tuple[Sum, ...]:
        """Each holds, or is paid, in every period."""

        def shifted(each: Sum, period: int) -> Sum:
            terms = {
                (
                    name,
                    index + period * self.strides["bus" if name == "va" else QUANTITIES[name].element],
                ): weight
                for (name, index), weight in each.terms.items()
            }
            return replace(each, terms=terms)

        return tuple(shifted(each, period) for period in range(self.count) for each in sums)


def refuse_uncoupled_options(options: ProblemOptions) -> None:
    if options.objective == "loadability":
        raise CaseError(
            'objective="loadability" has no meaning with ramp or storage: the profiles set the load'
        )
    if options.max_actions is not None:
        raise CaseError("max_actions cannot be combined with ramp or storage")


def check_periods(net: Network, profiles: Profiles) -> None:
    """Raise what is wrong while rows and buses still have their own numbers."""
    if profiles.changes.keys() <= {("bus", "pd"), ("bus", "qd")}:  # any finite load will do
        return
    for period, each in enumerate(profiles.networks(net)):
        try:
            validate(each)
        except CaseError as error:
            raise CaseError(f"in period {period}: {error}") from None
