"""The security-constrained OPF: solve, screen every contingency, add the worst, until all are secure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from opfpy.engine import Engine
from opfpy.network.model import Network
from opfpy.network.topology import REFERENCE, Contingency, describe
from opfpy.powerflow.contingencies import parse_contingencies
from opfpy.powerflow.islands import splits_grid
from opfpy.powerflow.screening import screen
from opfpy.problems.options import ProblemOptions
from opfpy.results.data import Security
from opfpy.results.result import Result
from opfpy.studies.diagnosis.elastic import solve_or_diagnose

_SHORT_LIST = 10  # this many are enforced without screening, and added in the first round
_NAMED = 5  # in the message


def solve_secure(engine: Engine, net: Network, options: ProblemOptions, start: str | Result) -> Result:
    for name in "contingency_voltage", "contingency_move", "participation", "q_limits":
        if getattr(options, name) or options.contingency_penalty != "each":
            raise NotImplementedError(name)
    return _Study(engine, net, options).run(start)


class _Study:
    """Contingencies go by their position in the user's list. A program numbers those that it holds afresh."""

    def __init__(self, engine: Engine, net: Network, options: ProblemOptions) -> None:
        self.engine, self.net, self.options = engine, net, options
        self.listed: list[Contingency] = parse_contingencies(net, options.contingencies)
        splits = splits_grid(net, self.listed, "dcline" not in options.ignore)
        self.islanding, self.waiting = np.flatnonzero(splits).tolist(), np.flatnonzero(~splits).tolist()
        self.enforced: list[int] = []
        self.unsurvivable: list[int] = []
        self.refusal: tuple[Result, list[int]] | None = None  # the first, and the contingencies that it held

    def run(self, start: str | Result) -> Result:
        base = solve_or_diagnose(self.engine, self.net, self.options, start)
        if base.success:
            self.unsurvivable = _irreplaceable(base, self.options, {k: self.listed[k] for k in self.waiting})
            self.waiting = sorted(set(self.waiting) - set(self.unsurvivable))
        if isinstance(start, Result) and start.security:
            known = {start.security.contingencies[k] for k in start.security.enforced}
            added = [k for k in self.waiting if self.listed[k] in known]
        else:
            start, added = "auto", []
        result = self._secure(base, start, added)
        while result.success and self.unsurvivable and not self.options.soft:
            result, self.enforced = self._with_unsurvivable()
            if result.success:  # each blame was local, and together they found a way
                self.unsurvivable = []
                result = self._secure(result, start, [])
        return self._report(result, base)

    def _secure(self, result: Result, start: str | Result, added: list[int]) -> Result:
        """Enforce `added`, then what screening finds, and set aside those that a diagnosis blames."""
        while result.success and (added := added or self._next(result)):
            self.waiting = sorted(set(self.waiting) - set(added))
            trying, added = self.enforced + added, []
            while blamed := _blamed(result := self._solve(trying, start), trying):
                self.refusal = self.refusal or (result, trying)
                self.unsurvivable += blamed
                trying = [k for k in trying if k not in blamed]
            self.enforced = trying
        return result

    def _with_unsurvivable(self) -> tuple[Result, list[int]]:
        """One diagnosis that covers them all, and the contingencies that it holds."""
        everything = sorted(self.enforced + self.unsurvivable)
        if self.refusal and sorted(self.refusal[1]) == everything:
            return self.refusal
        return self._solve(everything, "auto"), everything

    def _solve(self, chosen: list[int], start: str | Result) -> Result:
        self.engine.monitor.say(f"enforcing {len(chosen)} of {len(self.listed)} contingencies")
        return solve_or_diagnose(self.engine, self.net, self.options, start, [self.listed[k] for k in chosen])

    def _next(self, result: Result) -> list[int]:
        """The contingencies to enforce next: the worst of those that this dispatch does not survive."""
        options, waiting, settings = self.options, self.waiting, self.engine.settings
        screens = len(self.listed) > _SHORT_LIST if options.screening is None else options.screening
        if not screens or not waiting:
            return waiting
        ranked = screen(
            result,
            [self.listed[k] for k in waiting],
            rating=options.contingency_rating,
            flow_limit=options.flow_limit,
            threads=settings.threads,
            tol=settings.tol,
            ignore=options.ignore,
        )
        insecure = [
            waiting[each.position] for each in ranked if each.status != "secure" and each.position is not None
        ]
        self.engine.monitor.say(f"screened {len(waiting)} contingencies: {len(insecure)} are not secure")
        quota = max(_SHORT_LIST, 2 * (len(self.enforced) + len(self.unsurvivable)))
        # A last few are not worth a round of their own.
        return insecure if len(insecure) <= 2 * quota else insecure[:quota]

    def _report(self, result: Result, base: Result) -> Result:
        held, is_finished = self.enforced, result.success or result.diagnosis is not None
        states = {held[state]: network for state, network in result._states.items() if is_finished}
        result = _renumbered(result, held)
        violated = {limit.contingency for limit in result.violations if limit.contingency is not None}
        cost = (result.objective - base.objective) * (-1 if self.options.objective == "loadability" else 1)
        result.security = Security(
            self.listed, sorted(held), self.islanding, sorted(self.unsurvivable),
            sorted(violated) if result.success else [], dict(sorted(states.items())),
            cost if result.success else np.nan,
        )  # fmt: skip
        if result.diagnosis and self.unsurvivable:
            result.message = "no secure dispatch was found (a local finding, not a proof)"
        elif not base.success:
            result.message = f"even without contingencies: {result.message}"
        if not is_finished:
            result.message += "; this dispatch is not known to be secure"
        result.message += self._naming(self.unsurvivable, "no dispatch was found to survive the loss of")
        result.message += self._naming(
            self.islanding, "not secured, because it splits the grid, is the loss of"
        )
        return result

    def _naming(self, positions: list[int], text: str) -> str:
        if not positions:
            return ""
        more = f" and {len(positions) - _NAMED} more" if len(positions) > _NAMED else ""
        names = [describe(self.listed[k], self.net) for k in sorted(positions)[:_NAMED]]
        return f"; {text} {', '.join(names)}{more}"


def _irreplaceable(base: Result, options: ProblemOptions, listed: dict[int, Contingency]) -> list[int]:
    """Those that lose more generation, at its least, than the rest may make up and the losses could spare.

    Left in the model, they would have the base state waste power, and no method converges on that.
    """
    net, output = base.network, base._readings["pg"]
    least, reach = np.zeros((2, len(net.gen)))
    is_free = np.isin(net.gen.bus, net.bus.id[net.bus.type == REFERENCE])
    least[output.row] = output.lower
    span = np.minimum(net.gen.pmax - net.gen.pmin, np.where(is_free, np.inf, options.corrective_mw(net)))
    reach[output.row] = span[output.row]
    losses = abs(net.gen.pg.sum() - net.bus.pd.sum())
    lost = {k: sorted({row for kind, row in outages if kind == "gen"}) for k, outages in listed.items()}
    return [
        k for k, rows in lost.items() if rows and least[rows].sum() > np.delete(reach, rows).sum() + losses
    ]


def _blamed(result: Result, held: list[int]) -> list[int]:
    violations = result.diagnosis.violations if result.diagnosis else []
    return sorted({held[limit.contingency] for limit in violations if limit.contingency is not None})


def _renumbered(result: Result, held: list[int]) -> Result:
    """With each contingency under its position in the user's list."""
    position = np.array([*held, -1])  # the base's number, -1, stays
    readings = {
        name: replace(each, contingency=position[each.contingency]) for name, each in result._readings.items()
    }
    if diagnosis := result.diagnosis:
        violations = [
            limit if limit.contingency is None else replace(limit, contingency=held[limit.contingency])
            for limit in diagnosis.violations
        ]
        states = position[diagnosis.indicators.contingency.astype(int)]
        indicators = diagnosis.indicators.with_columns(contingency=states)
        diagnosis = replace(diagnosis, violations=violations, indicators=indicators)
    return replace(result, diagnosis=diagnosis, _readings=readings, _states={})
