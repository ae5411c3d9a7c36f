"""The preventive SCOPF by rows: which contingencies the rounds can take, and what they come to."""

from __future__ import annotations

import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from opfpy.engine import Engine
from opfpy.network.model import Network
from opfpy.network.quantities import BASE, Reading, per_unit_size
from opfpy.network.topology import find_topology
from opfpy.powerflow.analysis import screening_pool
from opfpy.powerflow.limits import NAMES, exceeded_limit
from opfpy.powerflow.outage_list import OutageList
from opfpy.powerflow.states import attach_states, recipe_for
from opfpy.problems.options import ProblemOptions
from opfpy.results.data import Diagnosis
from opfpy.results.result import Result
from opfpy.solvers.monitor import Stop
from opfpy.studies.diagnosis.bottlenecks import bottlenecks
from opfpy.studies.diagnosis.elastic import no_indicators, solve_or_diagnose
from opfpy.studies.diagnosis.relaxation import relax
from opfpy.studies.security.assessment import Workers
from opfpy.studies.security.copies import Copies, irreplaceable
from opfpy.studies.security.dispatch import Dispatch
from opfpy.studies.security.report import Ledger, renumbered, violating
from opfpy.studies.security.rounds import Diverged, Rounds, Stopped

_MOST_COPIED_BUSES = 200_000  # of the copies that only lead to a dispatch at which their power flows converge
_PRICE_RISE, _PRICE_RISES = 30.0, 2  # the price of hard limits, when they stay exceeded
_HELPS = 0.5  # a higher price that leaves more than this share of the excess is not the cure
_BLAMED = 1e-3  # of the largest excess over a hard limit: less may be an error of the last step
_REFUSAL = (
    "No secure dispatch was found. The least violation found is below; "
    "this finding is local, not a proof that none exists."
)


class ByRows:
    """A contingency that rows cannot state gets a copy of the grid: one whose power flow diverges, or that
    takes the only slack. A copy does not respond as `participation` and `q_limits` say, so with those it only
    leads to a start at which the power flow converges.
    """

    def __init__(
        self, engine: Engine, net: Network, options: ProblemOptions, outages: OutageList, ledger: Ledger
    ) -> None:
        self.engine, self.net, self.options, self.outages, self.ledger = engine, net, options, outages, ledger
        self.copies = Copies(engine, net, options, ledger)
        self.led: list[int] = []  # those that a copy has led to a start
        self.rounds: Rounds | None = None

    def run(self, start: str | Result) -> Result:
        base = solve_or_diagnose(self.engine, self.net, self.options, start)
        if not base.success:
            return self.ledger.report(base, base, [], {})
        threads, buses = self.engine.settings.threads, len(self.net.bus)
        with ExitStack() as stack:
            local = stack.enter_context(screening_pool(None, threads, buses))
            executor = self.engine.settings.executor
            pool = (
                local if executor is None else stack.enter_context(screening_pool(executor, threads, buses))
            )
            try:
                result = self._secure(base, start, Workers(pool, local, self._check_time))
            except Stopped as stopped:
                result = self._cut_short(base, stopped)
            except KeyboardInterrupt:
                result = self._cut_short(base, Stopped(Stop.CALLBACK, "interrupted"))
        return self._report(result, base)

    def _report(self, result: Result, base: Result) -> Result:
        enforced, rounds = set(self.copies.enforced), self.rounds
        if rounds and rounds.first:
            enforced.update((rounds.table.key // rounds.first.assessment.sides).tolist())
        made = result._states
        self.ledger.report(result, base, sorted(enforced - set(self.ledger.unsurvivable)), made)
        assert result.security
        cut_off = {
            k: self.outages.cut_off(result.network, k)
            for k, loss in enumerate(self.outages.losses)
            if loss.buses
        }
        result.security = replace(result.security, cut_off=cut_off)
        if result.success or result.diagnosis:
            pending = sorted(set(_of_note(result)) - set(self.copies.enforced))
            result._recipe = recipe_for(pending, self.options, self.outages.participation)
            attach_states(result)
        return result

    def _check_time(self) -> None:
        if time.perf_counter() >= self.engine.monitor.deadline:
            raise Stopped(Stop.OUT_OF_TIME, "out of time in a screening")

    def _studied(self) -> np.ndarray:
        return np.setdiff1d(
            np.flatnonzero(~self.outages.islanding), self.copies.enforced + self.ledger.unsurvivable
        )

    def _secure(self, base: Result, earlier: str | Result, workers: Workers) -> Result:
        options, ledger, start = self.options, self.ledger, base
        if not options.participation:
            ledger.unsurvivable += irreplaceable(
                base, options, {k: ledger.listed[k] for k in self._studied().tolist()}
            )
        copied = (
            []
            if options.participation
            else np.intersect1d(list(self.outages.stand_ins), self._studied()).tolist()
        )
        while True:
            if copied:
                start = self._copy(copied, start)
                if not start.success:
                    raise Stopped(start._stop or Stop.STALLED, start.message)
            held = [ledger.listed[k] for k in self.copies.enforced]
            topology = find_topology(self.net, held, dclines="dcline" not in options.ignore)
            self.rounds = Rounds(
                self.engine, self.engine.program(self.net, topology, options), options, self.outages, workers
            )
            try:
                is_warm = start is base and isinstance(earlier, Result) and self._may_resume(earlier)
                if is_warm and isinstance(earlier, Result):
                    first = self.rounds.resume(earlier, self._enforced_by(earlier))
                elif self.rounds.is_rugged and start is base:
                    first = self.rounds.begin_with_reserves(base)
                else:
                    first = self.rounds.begin(start)
                return self._converge(self.rounds, first)
            except Diverged as diverged:
                # What diverges from an earlier solution may not from the optimum without contingencies.
                copied, earlier = [] if is_warm else diverged.positions.tolist(), "auto"

    def _may_resume(self, earlier: Result) -> bool:
        """Whether it is a secure AC optimum with the same elements in service."""
        if not (earlier.security and earlier.success and earlier.model == "ac"):
            return False
        own, other = (
            self.outages.topology,
            find_topology(earlier.network, dclines="dcline" not in self.options.ignore),
        )
        same = "gen_bus", "from_bus", "to_bus", "dcline_from", "dcline_to", "is_slack"
        rows = "buses", "gens", "branches", "dclines"
        return all(np.array_equal(getattr(own, name), getattr(other, name)) for name in same + rows)

    def _enforced_by(self, earlier: Result) -> np.ndarray:
        assert earlier.security
        known = {earlier.security.contingencies[k] for k in earlier.security.enforced}
        return np.array([k for k in self._studied() if self.ledger.listed[k] in known], dtype=int)

    def _copy(self, positions: list[int], start: Result) -> Result:
        """A start with copies of these contingencies, or without those that even a copy does not survive."""
        if not self.options.follows_power_flow:
            return self.copies.enforce(positions, "auto")
        room = max(_MOST_COPIED_BUSES // len(self.net.bus) - len(self.led), 0)
        fit = [k for k in positions if k not in self.led and not self.outages.losses[k].buses][:room]
        self.ledger.unsurvivable += sorted(set(positions) - set(fit))
        if not fit:
            return start
        self.led = sorted({*self.led, *fit} - {*self.ledger.unsurvivable})
        loses_gens = any(self.outages.losses[k].gens for k in self.led)
        options = self.options.replace(
            corrective=np.inf if loses_gens and self.options.participation else 0.0
        )
        leader = Copies(self.engine, self.net, options, self.ledger)
        result = leader.enforce(self.led, "auto")
        self.copies.refusal = self.copies.refusal or leader.refusal
        return result

    def _converge(self, rounds: Rounds, first: Dispatch) -> Result:
        """Where a hard limit stays exceeded, try higher prices, and then set aside those that exceed it."""
        dispatch, tariff, tries = rounds.run(first, self._studied()), rounds.tariff, _PRICE_RISES
        while (before := dispatch.hard_excess) > rounds.tol:
            if tries:
                tariff.rise, tariff.blames = _PRICE_RISE * tariff.rise, True
                dispatch = rounds.run(dispatch, self._studied())
                tries = tries - 1 if dispatch.hard_excess < _HELPS * before else 0
                continue
            found = dispatch.assessment
            is_blamed = tariff.is_hard(found) & (found.excess > max(_BLAMED * before, rounds.tol))
            self.ledger.unsurvivable += np.unique(found.outage[is_blamed]).tolist()
            if not self.options.soft:
                break
            dispatch = rounds.run(dispatch, self._studied())
        result = self._with_entries(dispatch)
        return (
            self._refusal(result, dispatch) if self.ledger.unsurvivable and not self.options.soft else result
        )

    def _with_entries(self, dispatch: Dispatch) -> Result:
        """The dispatch's result, with the limits after the screened contingencies and what they pay."""
        assert self.rounds
        result, assessment = renumbered(dispatch.result, self.copies.enforced), dispatch.assessment
        limits, readings = assessment.analysis.limits, dict(result._readings)
        sign = np.where(assessment.side % 2, 1, -1)
        multiplier = self.rounds.table.at(assessment.key).multiplier
        is_shown = (assessment.excess > result.tol) | (multiplier > 0)
        quantity, value = assessment.side // 2, assessment.bounds[assessment.side] + sign * assessment.excess
        for code in np.unique(limits.name[quantity[is_shown]]):
            name, own = NAMES[code], is_shown & (limits.name[quantity] == code)
            size, at = per_unit_size(name, limits.base_mva), quantity[own]
            columns = (
                limits.element[at], assessment.outage[own], value[own] * size,
                limits.lower[at] * size, limits.upper[at] * size, (sign * multiplier)[own] / size,
            )  # fmt: skip
            earlier = vars(readings[name]).values() if name in readings else [each[:0] for each in columns]
            readings[name] = Reading(*map(np.append, earlier, columns))
        penalty = self.rounds.tariff.penalties(dispatch)[0]
        objective = result.objective + self.rounds.tariff.sign * penalty
        return replace(result, objective=objective, penalty=result.penalty + penalty, _readings=readings)

    def _refusal(self, result: Result, dispatch: Dispatch) -> Result:
        """Infeasible, with the limits that the unsurvivable contingencies exceed at this dispatch."""
        analysis, net, blamed = dispatch.assessment.analysis, self.net, set(self.ledger.unsurvivable)
        violations = [each for each in result.violations if each.contingency in blamed]
        holding = []
        if self.copies.refusal and (diagnosis := renumbered(*self.copies.refusal).diagnosis):
            violations, net, holding = (
                diagnosis.violations + violations,
                diagnosis.relaxed,
                diagnosis.bottlenecks,
            )
        for position in blamed - {each.contingency for each in violations}:
            if state := analysis.study.run(self.outages.losses[position]):
                everything = np.arange(len(state.values))
                beyond = analysis.limits.beyond(everything, state.values)
                exceeded = np.flatnonzero(np.abs(beyond) > result.tol)
                violations += [analysis.limits.limit(k, beyond[k], position) for k in exceeded.tolist()]
                violations += [
                    exceeded_limit("ramp", row, 0.0, move, net.base_mva, position)
                    for row, move in state.ramps.items()
                ]
        widened = [each for each in violations if each.quantity != "ramp"]
        relaxed = relax(net, self.options, widened, np.ones(len(net.bus)))
        named = {(each.quantity, each.index) for each in holding}
        holding += [
            each for each in bottlenecks(result, self.options) if (each.quantity, each.index) not in named
        ]
        diagnosis = Diagnosis(_REFUSAL, violations, relaxed, False, no_indicators(), bottlenecks=holding)
        return replace(
            result, status="infeasible", diagnosis=diagnosis, objective=np.nan, penalty=0.0, _memory=None
        )

    def _cut_short(self, base: Result, stopped: Stopped) -> Result:
        """The best dispatch that was screened completely, or else the first as far as it was."""
        result, message = replace(base), stopped.message
        if self.rounds and (dispatch := self.rounds.best or self.rounds.first):
            result, screened = self._with_entries(dispatch), np.count_nonzero(dispatch.assessment.covered)
            message += (
                f"; of {screened} contingencies screened at the best dispatch so far, "
                f"{len(violating(result))} exceed a limit"
            )
        return replace(result, status=stopped.stop.status, message=message, _stop=stopped.stop)


def _of_note(result: Result) -> list[int]:
    """The contingencies that bind or are violated."""
    priced = [
        each.contingency[(each.multiplier != 0) & (each.contingency != BASE)]
        for each in result._readings.values()
    ]
    return np.union1d(np.concatenate(priced), violating(result)).astype(int).tolist()
