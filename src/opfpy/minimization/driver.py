"""Takes a user's problem through the methods to a result."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from opfpy.errors import CaseError
from opfpy.minimization.functions import Functions
from opfpy.minimization.program import PatternGrew, UserProblem
from opfpy.minimization.statement import MinimizeOptions, Multipliers, NLPResult
from opfpy.nlp import Start
from opfpy.options import checks
from opfpy.solvers import auto
from opfpy.solvers.monitor import Monitor, Outcome, feasibility
from opfpy.solvers.newton import NewtonSystem
from opfpy.solvers.settings import Settings

# If the objective's scale at an optimum is this many times the one in use, the tolerance meant too little.
_RESCALE_ABOVE = 30.0
_WARM_BELOW = 1e4  # beyond this, the multipliers found are no guide either


class NLPSettings(Settings):
    keywords = MinimizeOptions

    start: NLPResult | None

    def _check(self) -> None:
        super()._check()
        if not isinstance(self.start, NLPResult | None):
            raise checks.bad("start", self.start, "an earlier result of minimize")


def solve(functions: Functions, settings: NLPSettings) -> NLPResult:
    monitor, start = settings.new_monitor(), _first_start(functions, settings.start)
    functions.require_finite(start.x, "the starting point")
    program = UserProblem(functions, start.x)
    while True:
        try:
            outcome = _attempt(program, start, settings, monitor)
        except PatternGrew:
            monitor.say("the sparsity pattern grew")
            start = Start(program.latest, np.zeros(functions.n + functions.m))
            continue
        result = _result(program, outcome, monitor)
        ratio = program.scale_at(result.x) / program.objective_scale if result.success else 0.0
        if ratio <= _RESCALE_ABOVE:
            return result
        monitor.say("the objective is far flatter here than at the start: scaling it again")
        program.objective_scale *= ratio
        start = Start(result.x, np.concatenate(result.multipliers), ratio < _WARM_BELOW)


def _first_start(functions: Functions, earlier: NLPResult | None) -> Start:
    """Its multipliers are unscaled."""
    if earlier is None:
        return Start(functions.x0, np.zeros(functions.n + functions.m))
    sizes = functions.n, functions.equalities, functions.m - functions.equalities
    if (found := tuple(map(len, earlier.multipliers))) != sizes:
        raise CaseError(
            f"start is a result for another problem: it has {found} variables, equalities and "
            f"inequalities, not {sizes}"
        )
    return Start(functions.point("start.x", earlier.x), np.concatenate(earlier.multipliers), earlier.success)


def _attempt(program: UserProblem, start: Start, settings: Settings, monitor: Monitor) -> Outcome:
    program.analyse()
    system = NewtonSystem(program, settings.new_kkt(program.sparsity))
    scaled = replace(start, multipliers=start.multipliers * program.objective_scale)
    cold = Start(start.x, np.zeros_like(start.multipliers))
    attempts = auto.plan(settings.method, [lambda: scaled] * start.warm + [lambda: cold], start.warm)
    return auto.run(system, attempts, monitor)


def _result(program: UserProblem, outcome: Outcome, monitor: Monitor) -> NLPResult:
    """The result at the outcome's point, which is called optimal only if it passes a fresh check."""
    functions, status, message = program.functions, outcome.status, outcome.message
    if status == "failed" and functions.not_finite:
        message += f" ({functions.not_finite})"
    x = np.clip(outcome.returned.x, functions.least, functions.most)
    values, objective = np.append(x, functions.rows(x)), functions.objective(x)
    violation = float(np.maximum(program.lower - values, values - program.upper).max(initial=0))
    if status == "optimal" and not violation <= monitor.tol:
        status, message = "failed", f"the method stopped at a point that misses a limit by {violation:.1e}"
    elif status != "optimal":
        message += feasibility(violation, monitor.tol)
    multipliers = outcome.returned.multipliers / program.objective_scale
    return NLPResult(
        status=status,
        message=message,
        objective=objective,
        x=x,
        multipliers=Multipliers(*np.split(multipliers, [functions.n, functions.n + functions.equalities])),
        violation=violation,
        iterations=len(monitor.history),
        method=outcome.method,
        seconds=time.perf_counter() - monitor.began,
        history=monitor.table(),
    )
