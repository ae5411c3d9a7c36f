"""The SCOPF by copies of the grid: solve, screen, add the worst outages, until all are secure."""

from __future__ import annotations

import numpy as np

from opfpy.engine import Engine
from opfpy.network.model import Network
from opfpy.network.topology import REFERENCE, Contingency
from opfpy.powerflow.screening import screen
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.studies.diagnosis.elastic import solve_or_diagnose
from opfpy.studies.security.report import Ledger, renumbered

SHORT_LIST = 10  # this many are enforced without screening, and added in the first round


class Copies:
    def __init__(self, engine: Engine, net: Network, options: ProblemOptions, ledger: Ledger) -> None:
        self.engine, self.net, self.options, self.ledger, self.listed = (
            engine,
            net,
            options,
            ledger,
            ledger.listed,
        )
        self.waiting = sorted(set(range(len(self.listed))) - set(ledger.islanding))
        self.enforced: list[int] = []
        self.refusal: tuple[Result, list[int]] | None = None  # the first, and the contingencies that it held

    def run(self, start: str | Result) -> Result:
        base = solve_or_diagnose(self.engine, self.net, self.options, start)
        if base.success:
            self.ledger.unsurvivable = irreplaceable(
                base, self.options, {k: self.listed[k] for k in self.waiting}
            )
            self.waiting = sorted(set(self.waiting) - set(self.ledger.unsurvivable))
        if isinstance(start, Result) and start.security:
            known = {start.security.contingencies[k] for k in start.security.enforced}
            added = [k for k in self.waiting if self.listed[k] in known]
        else:
            start, added = "auto", []
        result = self._secure(base, start, added)
        while result.success and self.ledger.unsurvivable and not self.options.soft:
            result, self.enforced = self._with_unsurvivable()
            if result.success:  # each blame was local, and together they found a way
                self.ledger.unsurvivable = []
                result = self._secure(result, start, [])
        result = renumbered(result, self.enforced)
        return self.ledger.report(result, base, self.enforced, result._states)

    def _secure(self, result: Result, start: str | Result, added: list[int]) -> Result:
        """Enforce `added`, then what screening finds."""
        while result.success and (added := added or self._next(result)):
            self.waiting = sorted(set(self.waiting) - set(added))
            result, added = self.enforce(added, start), []
        return result

    def enforce(self, added: list[int], start: str | Result) -> Result:
        """Solve with these too, and set aside those that a diagnosis blames."""
        trying = self.enforced + added
        while blamed := _blamed(result := self._solve(trying, start), trying):
            self.refusal = self.refusal or (result, trying)
            self.ledger.unsurvivable += blamed
            trying = [k for k in trying if k not in blamed]
        self.enforced = trying
        return result

    def _with_unsurvivable(self) -> tuple[Result, list[int]]:
        """One diagnosis that covers them all, and the contingencies that it holds."""
        everything = sorted(self.enforced + self.ledger.unsurvivable)
        if self.refusal and sorted(self.refusal[1]) == everything:
            return self.refusal
        return self._solve(everything, "auto"), everything

    def _solve(self, chosen: list[int], start: str | Result) -> Result:
        self.engine.monitor.say(f"enforcing {len(chosen)} of {len(self.listed)} contingencies")
        return solve_or_diagnose(self.engine, self.net, self.options, start, [self.listed[k] for k in chosen])

    def _next(self, result: Result) -> list[int]:
        """The contingencies to enforce next: the worst of those that this dispatch does not survive."""
        options, waiting, settings = self.options, self.waiting, self.engine.settings
        screens = len(self.listed) > SHORT_LIST if options.screening is None else options.screening
        if not screens or not waiting:
            return waiting
        ranked = screen(
            result,
            [self.listed[k] for k in waiting],
            model=options.model,
            contingency_voltage=options.contingency_voltage,
            executor=settings.executor,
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
        quota = max(SHORT_LIST, 2 * (len(self.enforced) + len(self.ledger.unsurvivable)))
        # A last few are not worth a round of their own.
        return insecure if len(insecure) <= 2 * quota else insecure[:quota]


def irreplaceable(base: Result, options: ProblemOptions, listed: dict[int, Contingency]) -> list[int]:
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
