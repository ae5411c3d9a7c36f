"""What a solve finds. result.py adds the ways to save and show it, which build on this."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from opfpy.network import quantities
from opfpy.network.model import Network
from opfpy.network.names import Names
from opfpy.network.quantities import BASE, Limit, Reading, amended
from opfpy.network.table import Table
from opfpy.results.deferred import Deferred, Later
from opfpy.results.moves import Move, Present, find_moves
from opfpy.results.prices import split_prices
from opfpy.solvers.monitor import Stop

OBJECTIVE_UNITS = {
    "cost": "$/h",
    "losses": "MW",
    "reactive_losses": "MVAr",
    "loadability": "",
    "shedding": "MW",
}
_SHOWN, _BOTTLENECKS_SHOWN = 20, 5  # limits of a diagnosis, as text


def price_unit(objective_name: str, quantity_unit: str) -> str:
    """Of a shadow price or an LMP."""
    if objective_name == "cost" and quantity_unit.startswith("M"):
        return f"$/{quantity_unit.removesuffix('h')}h"
    per = quantity_unit.removesuffix("s") or "unit"
    return f"{OBJECTIVE_UNITS.get(objective_name, '')} per {per}".lstrip()


def with_price_units(limits: list[Limit], objective_name: str) -> list[Limit]:
    return [amended(limit, multiplier_unit=price_unit(objective_name, limit.unit)) for limit in limits]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why a case has no solution: the `diagnosis` of an infeasible result.

    Attributes
    ----------
    summary : str
        The cause, in a sentence. `str` of the diagnosis adds the limits.
    violations : list of Limit
        The violated limits: load that cannot be served, then the rest, worst first.
    bottlenecks : list of Limit
        The limits that bind at the point of least violation, most important first: relaxing one would lessen
        the violation, by its `multiplier` in percent for each unit. Those that gave way are among them.
    relaxed : Network
        With just those limits widened, or that load dropped.
    proven : bool
        True for a plain cause, such as too little generation. Else the finding is local.
    indicators : Table
        The limits with the lowest log10(slack / multiplier) when the solve gave up.
    confirmed : bool
        Whether `relaxed` was solved to an optimum. If not, `summary` says so.

    Examples
    --------
    >>> diagnosis = opfpy.solve("ieee14", load_scale=2).diagnosis
    >>> diagnosis.proven
    True
    >>> opfpy.solve(diagnosis.relaxed).status
    'optimal'
    >>> opfpy.solve("ieee30", load_scale=1.2).diagnosis.bottlenecks[0].label
    'branch 1-2'
    """

    summary: str
    violations: list[Limit]
    relaxed: Network
    proven: bool
    indicators: Table
    confirmed: bool = False
    bottlenecks: list[Limit] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [self.summary, *_first(self.violations, _SHOWN)]
        if self.bottlenecks:
            lines += ["Bottlenecks, most important first:", *_first(self.bottlenecks, _BOTTLENECKS_SHOWN)]
        return "\n".join(lines)


def _first(limits: list[Limit], most: int) -> list[str]:
    rest = [f"and {len(limits) - most} more"] if len(limits) > most else []
    return [f"  {line}" for line in (*limits[:most], *rest)]


@dataclass(frozen=True, eq=False)
class Security:
    """What a SCOPF did with each contingency: the `security` of its result.

    Contingencies are counted by their position in the list.

    Attributes
    ----------
    contingencies : list
        Each a tuple of outages, such as `(("branch", 3),)`.
    enforced : list of int
        Those that were in the model. A screening found the others harmless.
    islanding : list of int
        Those that split the grid, which are not secured.
    unsurvivable : list of int
        Those that no dispatch was found to survive, along with the others.
    violated : list of int
        Those that are survived only beyond soft limits.
    states : mapping of Network
        The grid after each contingency that binds or is violated. It may be made only when it is read.
    cost : float
        How much worse the objective is than without contingencies, in its unit.
    cut_off : dict
        For each that splits the grid and is secured with `participation`: the MW of load and of generation
        that it cuts off.

    Examples
    --------
    >>> security = opfpy.solve("ieee14", contingencies=[("branch", 6), ("branch", 13)]).security
    >>> security.enforced, security.islanding
    ([0], [1])
    """

    contingencies: list[tuple[tuple[str, int], ...]]
    enforced: list[int]
    islanding: list[int]
    unsurvivable: list[int]
    violated: list[int]
    states: Mapping[int, Network]
    cost: float
    cut_off: dict[int, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recipe:
    """The options of the power flows that make a SCOPF's states when they are read."""

    positions: list[int]
    rating: str
    voltage: tuple[float, float] | None
    flow_limit: str | None
    ignore: list[str]
    q_limits: bool
    participation: np.ndarray | None  # of each row of the generators


@dataclass(eq=False, repr=False)
class ResultData:
    """The attributes of a `Result`."""

    status: str
    message: str
    objective: float
    objective_name: str
    iterations: int
    method: str
    seconds: float
    history: Table
    network: Network  # with the solution written in
    tol: float
    penalty: float = 0.0  # the part of the objective that pays for violated soft limits
    rounding_cost: float | None = None  # how much worse the objective is for discrete positions
    diagnosis: Diagnosis | None = None
    security: Security | None = None
    model: str = "ac"
    options: dict[str, Any] = field(default_factory=dict)
    _present: Present | None = None  # what the solution overwrote in the case
    _flow_before: Callable[[Any], Any] | None = None  # a power flow is a level above results
    _readings: dict[str, Reading] = field(default_factory=dict)
    _states: dict[int, Network] = field(default_factory=dict)  # on their way to `security`
    _recipe: Recipe | None = None
    _memory: Any = None  # for a warm start
    _stop: Stop | None = None  # why the last run ended

    @property
    def success(self) -> bool:
        return self.status == "optimal"

    @property
    def bus(self) -> Table:
        return self._table("bus")

    @property
    def gen(self) -> Table:
        return self._table("gen")

    @property
    def branch(self) -> Table:
        return self._table("branch")

    @property
    def dcline(self) -> Table:
        return self._table("dcline")

    def _table(self, name: str) -> Table:
        network = vars(self)["network"]
        return network.attribute(name) if isinstance(network, Later) else getattr(network, name)

    @property
    def losses(self) -> float:
        """Active power lost in the branches, MW."""
        return float((self.branch.pf + self.branch.pt).sum())

    @cached_property
    def binding(self) -> list[Limit]:
        """The limits that are reached and have a shadow price, the highest first."""
        found = quantities.binding(self._readings, self.network)
        return with_price_units(self._named(found), self.objective_name)

    @cached_property
    def violations(self) -> list[Limit]:
        """The limits exceeded at this point, worst first. At an optimum these can only be soft ones."""
        return self._named(quantities.violated(self._readings, self.network, self.tol))

    @cached_property
    def moves(self) -> list[Move]:
        """What to change to get from the case to this optimum, the largest in p.u. first."""
        if not self.success or self._present is None:
            return []
        return find_moves(self._present.case(self.network), self.network, self.options)

    @cached_property
    def before(self) -> Self | None:
        """The case's own power flow, with this result's objective; None if it has no solution."""
        return self._flow_before(self) if self._flow_before and self._present else None

    def _name_diagnosis(self) -> None:
        if found := self.diagnosis:
            violations, bottlenecks = self._named(found.violations), self._named(found.bottlenecks)
            self.diagnosis = replace(found, violations=violations, bottlenecks=bottlenecks)

    def _named(self, limits: list[Limit]) -> list[Limit]:
        return Names(self.network).limits(limits, self.security.contingencies if self.security else ())

    @property
    def constraints(self) -> Table:
        """The user's constraints, in order: value, lower, upper, mu_lower, mu_upper."""
        return self._rows("constraint", "row")

    @property
    def interfaces(self) -> Table:
        """The same for the interfaces' flows in MW, by their number."""
        return self._rows("interface", "id")

    @property
    def reserve_zones(self) -> Table:
        """The same for each zone's reserve in MW; mu_lower is its price."""
        return self._rows("reserve_zone", "row")

    def _rows(self, name: str, key: str) -> Table:
        reading = self._readings.get(name, Reading(*np.zeros((2, 0), dtype=int), *np.zeros((4, 0))))
        columns = {key: reading.row, "value": reading.value, "lower": reading.lower, "upper": reading.upper}
        columns |= {"mu_lower": (-reading.multiplier).clip(0), "mu_upper": reading.multiplier.clip(0)}
        return Table({column: values[reading.contingency == BASE] for column, values in columns.items()})

    def to_ppc(self) -> dict[str, Any]:
        """A solved MATPOWER case dict, with the optimised controls and the load really served."""
        return self.network.to_ppc() | {"f": self.objective, "success": int(self.success), "et": self.seconds}

    @cached_property
    def prices(self) -> Table:
        """For each bus: id, price = energy + losses + congestion, and the marginal loss_factor."""
        return split_prices(self.network, self.success, lossless=self.model == "dc")


for _name in "history", "network", "_readings", "_present", "_memory":
    setattr(ResultData, _name, Deferred(_name))
