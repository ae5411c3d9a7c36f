"""Solves an OPF, or says why it has no solution.

When the fast method stalls, the same problem is solved with elastic limits under an ℓ1 penalty. Its optimum
either violates a few limits, which are the diagnosis, or none, and then the solve goes on from there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from opfcore.bounds import Bounds
from opfpy.engine import Engine, make_result
from opfpy.network import Network
from opfpy.problems import starts
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program
from opfpy.problems.topology import Contingency, Topology, find_topology
from opfpy.quantities import BASE, QUANTITIES, Limit, per_unit_size
from opfpy.result import Diagnosis, Result
from opfpy.solvers.monitor import Outcome
from opfpy.solvers.newton import Point
from opfpy.studies.plain_causes import plain_cause, stranded_buses
from opfpy.studies.relaxation import relax
from opfpy.table import Table

# For each p.u. or radian of violation. Load goes last, because a limit in the way says more.
_PRICES = dict.fromkeys(("flow", "reactive", "active", "dcline", "interface", "reserve"), 1.0)
_PRICES |= {"voltage": 10.0, "angle": 10.0, "constraint": 10.0, "load": 30.0}
_ALREADY_SOFT = 0.01  # times the price, for limits that the user lets give way
_CLEAR = 10  # times tol: a smaller violation may be the elastic solve's own error
_NEARLY_FEASIBLE = 1e-4  # an attempt that came this close stalled for another reason
_INDICATORS = 20
_LOCAL = (
    "No feasible point was found. The least violation found is below; "
    "this finding is local, not a proof that none exists."
)


def solve_or_diagnose(
    engine: Engine,
    net: Network,
    options: ProblemOptions,
    start: str | Result,
    contingencies: Sequence[Contingency] = (),
) -> Result:
    """With contingencies, the base state alone must be known to be feasible."""
    topology = find_topology(net, contingencies, dclines="dcline" not in options.ignore)
    program = engine.program(net, topology, options)
    if cause := plain_cause(program, options):
        return _explain(engine, _solve_elastic(engine, net, topology, options), options, cause)

    attempts = engine.attempts(program, start, engine.settings.method)
    first = 1 if start == "auto" else 2  # after the user's start, ours gets a turn
    outcome = engine.optimise(program, attempts[:first])
    if not outcome.is_final and attempts[first:]:
        attempts = attempts[first:]
        if (
            min((row.violation for row in engine.monitor.history[engine.monitor.first :]), default=1)
            > _NEARLY_FEASIBLE
        ):
            elastic, found = _solve_elastic(engine, net, topology, options)
            if found.status == "optimal":
                result = _explain(
                    engine, (elastic, found), options, None, _indicators(program, outcome.point)
                )
                if result.diagnosis:
                    return result
                attempts = [
                    attempts[0]._replace(start=partial(starts.present, program, result.network)),
                    *attempts,
                ]
            elif found.is_final:
                return _result(engine, program, replace(found, point=outcome.point), options)
        outcome = engine.optimise(program, attempts)
    return _result(engine, program, outcome, options)


def _result(engine: Engine, program: Program, outcome: Outcome, options: ProblemOptions) -> Result:
    result = make_result(program, outcome, engine.monitor, options.objective)
    if len(dead := program.topology.dead):
        result.message += (
            f"; {len(dead)} buses, such as bus {program.net.bus.id[dead[0]]}, have no source and are left out"
        )
    return result


def _solve_elastic(
    engine: Engine, net: Network, topology: Topology, options: ProblemOptions
) -> tuple[Program, Outcome]:
    engine.monitor.say("looking for the least violation, with elastic limits")
    prices = {
        family: price * (_ALREADY_SOFT if family in options.soft else 1) for family, price in _PRICES.items()
    }
    program = engine.program(net, topology, options, prices)
    return program, engine.optimise(program, engine.attempts(program, "auto", method=None), flat=True)


def _explain(
    engine: Engine, elastic: tuple[Program, Outcome], options: ProblemOptions, cause: str | None,
    indicators: Table | None = None,
) -> Result:  # fmt: skip
    """The result at the elastic optimum: infeasible if there is a plain cause or a clear violation."""
    program, outcome = elastic
    result = _result(engine, program, outcome, options)
    net, tol = program.net, engine.settings.tol
    found = [limit for limit in result.violations if QUANTITIES[limit.quantity].family not in options.soft]
    dropped, served = _dropped_load(program, outcome.point, options, tol)
    violations = dropped + found if outcome.status == "optimal" else dropped
    if not cause and not any(
        limit.amount > _CLEAR * tol * per_unit_size(limit.quantity, net.base_mva) for limit in violations
    ):
        return result
    relaxed = relax(net, options, violations, served)
    diagnosis = Diagnosis(
        cause or _LOCAL, violations, relaxed, bool(cause), indicators or _indicators(program, None)
    )
    worst = f" Worst: {violations[0]}." if violations else ""
    message = cause or f"no feasible point was found (a local finding, not a proof).{worst}"
    return replace(
        result,
        status="infeasible",
        message=message,
        objective=np.nan,
        penalty=0.0,
        diagnosis=diagnosis,
        _memory=None,
    )


def _dropped_load(
    program: Program, point: Point, options: ProblemOptions, tol: float
) -> tuple[list[Limit], np.ndarray]:
    """The load that cannot be served, largest first, and the share left at each bus in every state."""
    net, group = program.net, program.groups["dropped"]
    stranded = stranded_buses(net, program.topology, options)
    rows = np.append(stranded, group.elements.row)
    states = np.append(np.full(len(stranded), BASE), group.elements.contingency)
    shares, size = (
        np.append(np.ones(len(stranded)), point.x[group.index]),
        np.hypot(net.bus.pd, net.bus.qd)[rows],
    )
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


def _indicators(program: Program, point: Point | None) -> Table:
    """Simoni (3.29): log10(s / z) falls far lower for a limit that cannot be met than for one that binds."""
    rows: list[tuple[str, int, str, int, float]] = []
    bounds = Bounds.between(program.lower, program.upper, program.sparsity.n)
    for name, group in program.groups.items() if point is not None else ():
        if point is None or name not in QUANTITIES:
            continue
        position = np.full(bounds.size, -1)
        position[program.unknowns(group)] = np.arange(len(group.index))
        pairs = np.flatnonzero(position[bounds.unknown] >= 0)
        with np.errstate(all="ignore"):
            indicator = np.nan_to_num(np.log10(point.s[pairs] / point.z[pairs]))
        quantity = QUANTITIES[name]
        for k in np.argsort(indicator)[:_INDICATORS]:
            row, state = (int(column[position[bounds.unknown[pairs[k]]]]) for column in group.elements)
            index = int(program.net.bus.id[row]) if quantity.element == "bus" else row
            rows.append(
                (
                    quantity.element,
                    index,
                    quantity.limits[int(bounds.sign[pairs[k]] < 0)],
                    state,
                    indicator[k],
                )
            )
    rows = sorted(rows, key=lambda row: row[-1])[:_INDICATORS]
    return Table(
        {
            name: [row[k] for row in rows]
            for k, name in enumerate(("element", "index", "limit", "contingency", "indicator"))
        }
    )
