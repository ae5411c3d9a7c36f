"""The options of keywords.py, checked, and what they come to for each element of a network."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import FLOW_LIMIT_FIELD, Network, bus_rows
from opfpy.network.names import Names
from opfpy.options import checks
from opfpy.options.declaration import Checked
from opfpy.problems.dc.refusals import MODELS, refuse_ac_options
from opfpy.problems.keywords import ProblemKeywords
from opfpy.problems.response import checked_participation
from opfpy.problems.terms import Constraint, CostTerm

OBJECTIVES = ("cost", "losses", "reactive_losses", "loadability", "shedding")
FLOW_LIMITS = ("S", "I", "P", None)
IGNORABLE = ("dcline", "reserves", "interfaces")
SOFT_FAMILIES = ("voltage", "flow", "reactive")
RATINGS = ("A", "B", "C")
PENALTIES = ("each", "worst")
# The table that each control's elements are named in.
CONTROLS = {"pg": "gen", "qg": "gen", "vg": "gen", "tap": "branch", "shift": "branch", "bs": "bus"}
FREED_BY = {"tap": "taps", "shift": "shifters", "bs": "shunts"}
OWN = "case"  # as the value of an option: each element's own, from the network's columns


class Steering(NamedTuple):
    """Controls that a study draws to targets, in public units. An infinite stiffness holds one there."""

    row: np.ndarray
    target: Floats
    stiffness: Floats  # in the scaled objective, for the square of the distance


class ProblemOptions(Checked):
    keywords = ProblemKeywords

    model: str
    objective: str
    area: int | None
    buses: list[int] | None
    uniform: bool
    weights: Any
    redispatch: bool
    shed_price: float | None
    max_shed: float | dict[int, float] | None
    load_scale: float
    voltage: tuple[float, float] | None
    flow_limit: str | None
    taps: Any
    shifters: Any
    shunts: Any
    tap_step: Any
    shunt_steps: Any
    max_actions: int | None
    hold_voltage: bool
    max_move: dict[str, Any]
    ignore: list[str]
    constraints: tuple[Constraint, ...]
    costs: tuple[CostTerm, ...]
    soft: dict[str, float]
    contingencies: Any
    corrective: float | dict[int, float]
    ramp_minutes: float | None
    contingency_rating: str
    contingency_voltage: tuple[float, float] | None
    contingency_penalty: str
    contingency_move: dict[str, Any]
    participation: str | dict[int, float] | None
    q_limits: bool
    screening: bool | None

    _steering: Mapping[str, Steering] = MappingProxyType({})  # by control; no option of the user's

    def _check(self) -> None:
        self._check_objective()
        self._check_controls()
        self.load_scale = checks.number("load_scale", self.load_scale, least=0)
        if self.voltage is not None:
            self.voltage = checks.limits("voltage", self.voltage)
            checks.positive("the upper limit of voltage", self.voltage[1], finite=False)
        checks.choice("flow_limit", self.flow_limit, (*FLOW_LIMITS, "case"))
        ignore = [self.ignore] if isinstance(self.ignore, str) else self.ignore or ()
        self.ignore = [
            checks.choice("table to ignore", name, IGNORABLE)
            for name in checks.sequence("ignore", ignore, "a list")
        ]
        self.constraints = _instances("constraints", self.constraints, Constraint)
        self.costs = _instances("costs", self.costs, CostTerm)
        self.soft = _by_name("soft", self.soft, SOFT_FAMILIES, checks.positive)
        self._check_security()
        if checks.choice("model", self.model, MODELS) == "dc":
            refuse_ac_options(vars(self))

    def _check_security(self) -> None:
        self.corrective = _one_or_each("corrective", self.corrective, _distance)
        checks.choice("contingency_rating", self.contingency_rating, RATINGS)
        if self.screening is not None:
            self.screening = checks.flag("screening", self.screening)
        if self.ramp_minutes is not None:
            checks.number("ramp_minutes", self.ramp_minutes, least=0)
            if self.corrective:
                raise CaseError("give corrective or ramp_minutes, not both")
        if self.contingency_voltage is not None:
            self.contingency_voltage = checks.limits("contingency_voltage", self.contingency_voltage)
            checks.positive(
                "the upper limit of contingency_voltage", self.contingency_voltage[1], finite=False
            )
        checks.choice("contingency_penalty", self.contingency_penalty, PENALTIES)
        self.contingency_move = self._moves("contingency_move", self.contingency_move, FREED_BY)
        self.participation = checked_participation(self.participation)
        self.q_limits = checks.flag("q_limits", self.q_limits)

    def _moves(self, option: str, given: Any, controls: Iterable[str]) -> dict[str, Any]:
        moves = _by_name(option, given, controls, lambda name, value: _one_or_each(name, value, _distance))
        for name, freeing in FREED_BY.items():
            if name in moves and not getattr(self, freeing):
                raise CaseError(f"{option}[{name!r}] needs {freeing}: without it, that control does not move")
        return moves

    def _check_objective(self) -> None:
        checks.choice("objective", self.objective, OBJECTIVES)
        is_loss = self.objective in ("losses", "reactive_losses")
        self.redispatch = (
            not is_loss if self.redispatch is None else checks.flag("redispatch", self.redispatch)
        )
        shedding = 'objective="shedding" or shed_price'
        for name, applies, needs in (
            ("area", is_loss, 'objective="losses" or "reactive_losses"'),
            ("shed_price", self.objective == "cost", 'objective="cost"'),
            ("buses", self.sheds or self.objective == "loadability", f'objective="loadability", {shedding}'),
            ("weights", self.sheds, shedding),
            ("max_shed", self.sheds, shedding),
        ):
            if getattr(self, name) is not None and not applies:
                raise CaseError(f"{name} has no meaning here: it needs {needs}")
        if checks.flag("uniform", self.uniform) and not self.sheds:
            raise CaseError(f"uniform has no meaning here: it needs {shedding}")
        if self.area is not None:
            checks.number("area", self.area)
        if self.shed_price is not None:
            checks.number("shed_price", self.shed_price, least=0)
        if self.max_shed is not None:
            self.max_shed = _one_or_each("max_shed", self.max_shed, _share)
        if self.buses is not None:
            self.buses = [
                checks.whole("a bus", bus)
                for bus in checks.sequence("buses", self.buses, "a list of bus numbers")
            ]
        if isinstance(self.weights, Mapping):
            self.weights = _one_or_each("weights", self.weights, _weight)
        elif self.weights is not None:
            given = checks.sequence("weights", self.weights, "a dict by bus number, or a list")
            self.weights = [_weight("a weight", weight) for weight in given]

    def _check_controls(self) -> None:
        if self.taps is not None:
            self.taps = _ranges("taps", self.taps, above=0)
        if self.shifters is not None:
            self.shifters = _ranges("shifters", self.shifters)
        if isinstance(self.shunts, Iterable):
            self.shunts = _ranges("shunts", self.shunts)
        else:
            self.shunts = self.shunts is not None and checks.flag("shunts", self.shunts)
        if self.tap_step is not None:
            if not _is_own("tap_step", self.tap_step):
                checks.positive("tap_step", self.tap_step)
            if self.taps is None and (self.tap_step != OWN or self.shifters is None):
                raise CaseError("tap_step needs taps, such as taps=(0.9, 1.1)")
        if self.shunt_steps is not None:
            if not _is_own("shunt_steps", self.shunt_steps):
                checks.whole("shunt_steps", self.shunt_steps, least=1)
            if self.shunts is False:
                raise CaseError("shunt_steps needs shunts, such as shunts=True")
        if self.max_actions is not None:
            self.max_actions = checks.whole("max_actions", self.max_actions, least=0)
            if (self.taps, self.shifters, self.shunts) == (None, None, False):
                raise CaseError("max_actions needs taps, shifters or shunts: it counts the moves of those")
        self.max_move = self._moves("max_move", self.max_move, CONTROLS)
        if checks.flag("hold_voltage", self.hold_voltage):
            self.max_move["vg"] = 0.0

    @property
    def sheds(self) -> bool:
        return self.objective == "shedding" or self.shed_price is not None

    @property
    def is_preventive(self) -> bool:
        return not self.ramp_minutes and not (
            any(self.corrective.values()) if isinstance(self.corrective, dict) else self.corrective
        )

    @property
    def follows_power_flow(self) -> bool:
        """Whether generators answer an outage in a way that only a power flow can state."""
        return self.participation is not None or self.q_limits

    def limited_flow(self, net: Network) -> str | None:
        """What the ratings limit: apparent power, unless the user or the case says otherwise."""
        if self.flow_limit != "case":
            return self.flow_limit
        return checks.choice(FLOW_LIMIT_FIELD, net.extra.get(FLOW_LIMIT_FIELD, "S"), FLOW_LIMITS)

    def chosen_buses(self, net: Network) -> np.ndarray:
        """For each row of the bus table, whether its load may grow or be shed."""
        chosen = np.full(len(net.bus), self.buses is None)
        chosen[table_rows(net, "bus", self.buses or (), "buses")] = True
        return chosen

    def sheddable_share(self, net: Network) -> Floats:
        """Of the load in each row of the bus table."""
        most = _per_row(net, "bus", 1.0 if self.max_shed is None else self.max_shed, 1.0, "max_shed")
        return most * (self.chosen_buses(net) & (net.bus.pd > 0))

    def shedding_weights(self, net: Network) -> Floats:
        if isinstance(self.weights, list):
            numbers = (
                self.buses if self.buses is not None and len(self.buses) == len(self.weights) else net.bus.id
            )
            if len(numbers) != len(self.weights):
                raise CaseError(
                    f"weights has {len(self.weights)} entries: give one for each bus, or a dict by bus number"
                )
            return _per_row(net, "bus", dict(zip(numbers, self.weights, strict=True)), 1.0, "weights")
        return _per_row(net, "bus", self.weights or 1.0, 1.0, "weights")

    def soft_prices(self, net: Network) -> dict[str, float]:
        """For each p.u. of excess, by family of limits."""
        return {
            family: price * (1 if family == "voltage" else net.base_mva)
            for family, price in self.soft.items()
        }

    def corrective_move(self, net: Network, name: str) -> Floats:
        """How far each tap, shift or shunt may move after an outage."""
        given = self.contingency_move.get(name, 0.0)
        return _per_row(net, CONTROLS[name], given, 0.0, f"contingency_move[{name!r}]")

    def corrective_mw(self, net: Network) -> Floats:
        """How far each generator may move after an outage."""
        if self.ramp_minutes:
            return net.gen.ramp_agc * self.ramp_minutes
        share = _per_row(net, "gen", self.corrective, 0.0, "corrective")
        return share * np.where(share > 0, np.where(share < np.inf, np.abs(net.gen.pmax), 1), 0)

    def within_move(
        self, net: Network, name: str, present: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Narrow a control's limits to `max_move` around its present value."""
        if name not in self.max_move:
            return lower, upper
        table = CONTROLS[name]
        reach = _per_row(net, table, self.max_move[name], np.inf, f"max_move[{name!r}]")
        low, high = np.maximum(lower, present - reach), np.minimum(upper, present + reach)
        running = net.gen.status > 0 if table == "gen" else True
        if (stuck := (low > high + 1e-9) & running).any():
            row = int(stuck.argmax())
            raise CaseError(
                f"{Names(net).row(table, row)}: {name} is {present[row]:g} and may "
                f"move by {reach[row]:g}, which does not reach its limits {lower[row]:g} to {upper[row]:g}. "
                "Allow a larger move, or widen the limits."
            )
        return np.minimum(low, high), high


def table_rows(net: Network, table: str, indices: Iterable[int], option: str) -> np.ndarray:
    """The rows that an option names: buses by their number, others by their row."""
    given, size = list(indices), len(getattr(net, table))
    wanted = np.array([index if abs(index) < 2**62 else 2**62 for index in given], dtype=np.int64)
    rows = bus_rows(net, wanted) if table == "bus" else wanted
    if (unknown := (rows < 0) | (rows >= size)).any():
        known = "use the numbers in the bus table" if table == "bus" else f"its rows are 0 to {size - 1}"
        raise CaseError(f"{option}: {net.name} has no {table} {given[unknown.argmax()]}; {known}")
    return rows


def _per_row(
    net: Network, table: str, given: float | dict[int, float], default: float, option: str
) -> Floats:
    values = np.full(len(getattr(net, table)), default if isinstance(given, dict) else given)
    if isinstance(given, dict):
        values[table_rows(net, table, given, option)] = list(given.values())
    return values


def _distance(name: str, value: Any) -> float:
    return checks.number(name, value, least=0, finite=False)


def _share(name: str, value: Any) -> float:
    return checks.number(name, value, least=0, most=1)


def _is_own(name: str, value: Any) -> bool:
    if isinstance(value, str) and value != OWN:
        raise checks.bad(name, value, f'"{OWN}", or given in numbers')
    return isinstance(value, str)


def _ranges(name: str, given: Any, above: float = -np.inf) -> Any:
    if _is_own(name, given):
        return given
    return _one_or_each(name, given, lambda name, value: checks.limits(name, value, above))


def _weight(name: str, value: Any) -> float:
    return checks.number(name, value, least=0)


def _one_or_each(name: str, given: Any, check: Callable[[str, Any], Any]) -> Any:
    """One value for all elements, or a dict with one for each."""
    if not isinstance(given, Mapping):
        return check(name, given)
    return {
        checks.whole(f"a key of {name}", key): check(f"{name}[{key}]", value) for key, value in given.items()
    }


def _by_name(name: str, given: Any, valid: Iterable[str], check: Callable[[str, Any], Any]) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise checks.bad(name, given, f"a dict with any of the keys {', '.join(map(repr, valid))}")
    return {
        checks.choice(f"key of {name}", key, tuple(valid)): check(f"{name}[{key!r}]", value)
        for key, value in (given or {}).items()
    }


def _instances(name: str, given: Any, kind: type) -> tuple[Any, ...]:
    wanted = f"a list of opfpy.{kind.__name__}"
    items = checks.sequence(name, () if given is None else given, wanted)
    if not all(isinstance(item, kind) for item in items):
        raise checks.bad(name, given, wanted)
    return items
