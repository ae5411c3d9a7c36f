"""Solves an OPF, or says why it has no solution.

When the fast method stalls, the same problem is solved with elastic limits under an ℓ1 penalty. Its optimum
either violates a few limits, which are the diagnosis, or none, and then the solve goes on from there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from opfcore.arrays import Floats
from opfcore.pairs.bounds import Bounds
from opfpy.engine import Engine, make_result
from opfpy.network.model import Network
from opfpy.network.names import Names
from opfpy.network.quantities import BASE, HELD, QUANTITIES, Limit, per_unit_size, violated
from opfpy.network.table import Table
from opfpy.network.topology import Contingency
from opfpy.problems import starts
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program
from opfpy.results.data import Diagnosis
from opfpy.results.result import Result
from opfpy.solvers.monitor import Outcome
from opfpy.solvers.newton import Point
from opfpy.studies.diagnosis.bottlenecks import bottlenecks
from opfpy.studies.diagnosis.plain_causes import held_beyond_limits, plain_cause, stranded_buses
from opfpy.studies.diagnosis.relaxation import is_setpoint, relax

# For each p.u. or radian of violation. Load goes last, because a limit in the way says more.
_PRICES = dict.fromkeys(("flow", "reactive", "active", "dcline", "interface", "reserve"), 1.0)
_PRICES |= {"voltage": 10.0, "angle": 10.0, "constraint": 10.0, "load": 30.0}
# Where a period could be served on its own, what ties it to the others is to blame. Energy that is missing
# is paid for again in each period until it is made up.
_PRICES |= {"ramping": 0.3, "energy": 0.02}
_PRICES["losses"] = 1e-3  # see objectives.add_series_losses
# Times the price, for limits that the user lets give way, in all states together. At a higher one, the search
# would drop load in one state to spare the soft limits of the others.
_ALREADY_SOFT = 1e-3
_NOISE = 100  # times tol: a smaller penalty may be the elastic solve's own error
_NEARLY_FEASIBLE = 1e-4  # an attempt that came this close stalled for another reason
_ROOM = 1e-3  # p.u. kept from each limit when new set-points are looked for
_INDICATORS = 20
_INDICATOR_COLUMNS = ("element", "index", "limit", "contingency", "indicator")
_LOCAL = (
    "No feasible point was found. The least violation found is below; "
    "this finding is local, not a proof that none exists."
)
_LINEAR = "No feasible point exists: the DC model is linear, so the least violation below is a proof."


def solve_or_diagnose(
    engine: Engine,
    net: Network,
    options: ProblemOptions,
    start: str | Result,
    contingencies: Sequence[Contingency] = (),
) -> Result:
    """With contingencies, the base state alone must be known to be feasible."""
    program = engine.opf(net, options, contingencies)
    if cause := plain_cause(program, options):
        return _Elastic(engine, program, options, contingencies).verdict(cause, None)

    attempts = engine.attempts(program, start, engine.settings.method)
    first = 1 if start == "auto" else 2  # after the user's start, ours gets a turn
    outcome, attempts = engine.optimise(program, attempts[:first]), attempts[first:]
    if outcome.is_final or not attempts:
        return _result(engine, program, outcome, options)

    first_outcome, best = outcome, outcome.best
    if not best or best.violation > _NEARLY_FEASIBLE:
        elastic = _Elastic(engine, program, options, contingencies)
        if elastic.outcome.status == "optimal":
            if not elastic.is_clear:
                resume = attempts[0]._replace(start=partial(starts.present, program, elastic.result.network))
                outcome = engine.optimise(program, [resume._replace(may_resume=False)], best)
            if elastic.violations and not outcome.is_final:
                return elastic.verdict(None, first_outcome.point)
        elif elastic.outcome.is_final:
            outcome = replace(first_outcome, stop=elastic.outcome.stop, message=elastic.outcome.message)
    if not outcome.is_final:
        outcome = engine.optimise(program, attempts, best)
    return _result(engine, program, outcome, options)


def _result(engine: Engine, program: Program, outcome: Outcome, options: ProblemOptions) -> Result:
    result = make_result(program, outcome, engine.monitor, options.objective)
    if len(dead := program.net.bus.id[program.topology.dead]):
        result.message += f"; {len(dead)} buses, such as bus {dead[0]}, have no source and are left out"
    return result


class _Elastic:
    """The least violation of a program's limits."""

    def __init__(
        self,
        engine: Engine,
        original: Program,
        options: ProblemOptions,
        contingencies: Sequence[Contingency],
        room: float = 0.0,
    ) -> None:
        engine.monitor.say("looking for the least violation, with elastic limits")
        self.engine, self.original, self.options = engine, original, options
        self.contingencies, self.names = contingencies, Names(original.net)
        net, tol = original.net, engine.settings.tol
        share = _ALREADY_SOFT / (1 + len(contingencies))
        prices = _PRICES | {family: share * _PRICES[family] for family in options.soft}
        program = engine.program(net, original.topology, options, prices)
        limits = program.lower, program.upper
        if room:
            program.lower, program.upper = _narrowed(program, room)
        self.outcome = engine.optimise(program, engine.attempts(program, "auto", method=None))
        program.lower, program.upper = limits
        self.result = _result(engine, program, self.outcome, options)
        self.violations, self.served = _dropped_load(program, self.outcome, options, tol)
        self._dropped = prices["load"] * _dropped_size(program, self.outcome)
        self.violations += held_beyond_limits(net, original.topology, options)
        if self.outcome.status == "optimal":
            beyond = violated(self.result._readings, net, tol)
            self.violations += [each for each in beyond if _family(each) not in options.soft]
        self.violations = self.names.limits(self.violations, contingencies)
        sizes = [each.amount / per_unit_size(each.quantity, net.base_mva) for each in self.violations]
        cost = sum(size * prices[_family(each)] for size, each in zip(sizes, self.violations, strict=True))
        # The barrier leaves a little excess at limits that only bind. They are widened, but not blamed.
        clear = [each for size, each in zip(sizes, self.violations, strict=True) if size > _NOISE * tol]
        self.blamed = clear or self.violations
        # The objective also holds a little of the losses, which could have bought a small violation.
        self.is_clear = cost > max(self.result.objective - max(cost, self.result.penalty), _NOISE * tol)

    def verdict(self, cause: str | None, stalled: Point | None) -> Result:
        found = bottlenecks(self.result, self.options, self._dropped) if self.result.success else []
        found = self.names.limits(found, self.contingencies)
        # The least move of a set-point leaves one feasible point, so look for a move that leaves some room.
        if any(is_setpoint(limit, self.options) for limit in self.violations):
            roomy = _Elastic(self.engine, self.original, self.options, self.contingencies, _ROOM)
            if roomy.outcome.status == "optimal" and roomy.violations:
                return roomy._infeasible(cause, stalled, found)
        return self._infeasible(cause, stalled, found)

    def _blame(self, holding: list[Limit]) -> str:
        worst = self.blamed[0]
        if not holding or (holding[0].label, holding[0].limit) == (worst.label, worst.limit):
            return str(worst)
        return f"{worst}; the main bottleneck is {holding[0]}"

    def _infeasible(self, cause: str | None, stalled: Point | None, holding: list[Limit]) -> Result:
        relaxed = relax(self.original.net, self.options, self.violations, self.served)
        indicators = _indicators(self.original, stalled)
        if cause and self.outcome.status != "optimal":
            cause += f" The search for the least violation did not finish: {self.outcome.message}."
        if cause:
            summary, message, proven = cause, cause, True
        elif proven := self.original.is_dc and self.is_clear and not self.options.soft:
            summary, message = _LINEAR, f"no feasible point exists; {self._blame(holding)}"
        else:
            summary = _LOCAL
            message = f"no feasible point was found (a local finding, not a proof); {self._blame(holding)}"
        is_held = any((each.quantity, each.limit) == ("pg", HELD) for each in self.violations)
        if is_held and not cause and not self.options.redispatch:
            summary += " Generators are held at their PG: redispatch=True frees them."
        diagnosis = Diagnosis(summary, self.blamed, relaxed, bool(proven), indicators, bottlenecks=holding)
        return replace(
            self.result, status="infeasible", message=message, diagnosis=diagnosis,
            objective=np.nan, penalty=0.0, _memory=None,
        )  # fmt: skip


def _narrowed(program: Program, room: float) -> tuple[Floats, Floats]:
    """The lower and the upper limits, with those that can give way drawn in."""
    step = np.zeros(len(program.lower))
    for group in program.groups.values():
        if group.excess:
            step[program.unknowns(group)] = room
    step = np.minimum(step, (program.upper - program.lower) / 4)
    return program.lower + step, program.upper - step


def _family(limit: Limit) -> str:
    return QUANTITIES[limit.quantity].family


def _dropped_load(
    program: Program, outcome: Outcome, options: ProblemOptions, tol: float
) -> tuple[list[Limit], np.ndarray]:
    """The load that cannot be served, largest first, and the share left at each bus in every state."""
    net, group = program.net, program.groups["dropped"]
    stranded = stranded_buses(net, program.topology, options)
    rows = np.append(stranded, group.elements.row)
    states = np.append(np.full(len(stranded), BASE), group.elements.contingency)
    dropped = outcome.point.x[group.index] if outcome.status == "optimal" else np.zeros(len(group.index))
    shares, size = np.append(np.ones(len(stranded)), dropped), np.hypot(net.bus.pd, net.bus.qd)[rows]
    limits, served = [], np.ones(len(net.bus))
    for k in np.flatnonzero((shares * size > tol * net.base_mva) | (shares == 1)):
        row, state = rows[k], None if states[k] == BASE else int(states[k])
        unit, load = ("MW", net.bus.pd[row]) if net.bus.pd[row] else ("MVAr", net.bus.qd[row])
        value = float(abs(shares[k] * load))
        limits.append(
            Limit("bus", int(net.bus.id[row]), "load", "pd", "upper", 0.0, value, unit, contingency=state)
        )
        served[row] = min(served[row], 1 - shares[k])
    return sorted(limits, key=lambda limit: -limit.amount), served


def _dropped_size(program: Program, outcome: Outcome) -> float:
    """The p.u. of load that the search dropped, in all states."""
    bus, group = program.net.bus, program.groups["dropped"]
    size = np.hypot(bus.pd, 0 if program.is_dc else bus.qd)[group.elements.row] / program.net.base_mva
    return float(size @ outcome.point.x[group.index]) if outcome.status == "optimal" else 0.0


def no_indicators() -> Table:
    return Table({name: [] for name in _INDICATOR_COLUMNS})


def _indicators(program: Program, point: Point | None) -> Table:
    """Simoni (3.29): log10(s / z) falls far lower for a limit that cannot be met than for one that binds."""
    rows = [] if point is None else list(islice(_by_indicator(program, point), _INDICATORS))
    return Table({name: [row[k] for row in rows] for k, name in enumerate(_INDICATOR_COLUMNS)})


def _by_indicator(program: Program, point: Point) -> Iterator[tuple[str, int, str, int, float]]:
    """The limits of named quantities, lowest indicator first."""
    bounds = Bounds.between(program.lower, program.upper, program.sparsity.n)
    groups = [(QUANTITIES[name], group) for name, group in program.groups.items() if name in QUANTITIES]
    owner, rows, states = np.full((3, bounds.size), -1)
    for number, (_, group) in enumerate(groups):
        unknowns = program.unknowns(group)
        owner[unknowns], (rows[unknowns], states[unknowns]) = number, group.elements
    with np.errstate(all="ignore"):
        indicator = np.nan_to_num(np.log10(point.s / point.z))
    for pair in np.argsort(indicator):
        if owner[unknown := bounds.unknown[pair]] >= 0:
            quantity, row = groups[owner[unknown]][0], rows[unknown]
            index = program.net.bus.id[row] if quantity.element == "bus" else row
            limit = quantity.limits[int(bounds.sign[pair] < 0)]
            yield quantity.element, int(index), limit, int(states[unknown]), indicator[pair]
