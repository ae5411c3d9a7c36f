"""The rounds of the SCOPF by rows: screen a dispatch, step on from it, and keep the better."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any, cast

import numpy as np

from opfpy.engine import Engine, make_result
from opfpy.nlp import Start
from opfpy.powerflow.analysis import Analysis
from opfpy.powerflow.outage_list import OutageList
from opfpy.problems import starts
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program
from opfpy.problems.warm import warm_start
from opfpy.results.result import Result
from opfpy.solvers.monitor import Best, Outcome, Stop
from opfpy.studies.security.assessment import Assessment, Workers
from opfpy.studies.security.dispatch import Dispatch, Tariff
from opfpy.studies.security.rows import keep_reactive_reserves
from opfpy.studies.security.steps import Step, Stepper, Table, choose

# Of the springs on the controls, in the scaled objective, where a p.u. of power is worth about ten.
_FIRST_STIFFNESS, _LEAST_STIFFNESS, _RUGGED_STIFFNESS, _RESUMED_STIFFNESS = 1.0, 0.01, 10.0, 30.0
_GENTLY, _FOR_A_CORRECTION, _AFTER_A_FAILURE = 3.0, 4.0, 8.0  # the factors by which it changes
_AT_MOST = 20.0  # likewise, to make up for the rows' error
_GOOD, _CONVERGING = 0.3, 0.5  # shares of the promised gain that a step achieved
_CORRECTIONS = 2  # further steps that a step gets, to make up for the limits that it overshoots
_PLATEAU, _LEAST_PLATEAU = 0.3, 0.02  # of the shortest step so far, and in p.u.; see `linearise`
_RUGGED_PLATEAU = 1.0  # at first
# A round that promises less than a share of the objective is the last. That share grows with the buses of all
# states together, since rounds are then costly.
_SIZES, _SHARES = (1300, 7e4, 1e7, 1e8), (2e-6, 1e-4, 1e-4, 1e-3)
_PATIENT_ROUNDS, _DOUBLING_ROUNDS = 30, 8
_WHOLE_TERMS = 2000, 30_000  # that dense rows may have: at first, and once a step has failed
_SMALL = 300_000  # buses times contingencies: up to here every screening is complete
_SPACING = 4  # else each comes after so many times the rounds of the last
_HARDLY_LESS = 0.9  # of a hard limit's excess: if the rows expect more, they see no way to keep it
_MOST_ROUNDS, _MOST_FAILURES = 150, 3
_WORTH_A_COLLAPSE = 0.05  # of the objective
_MOST_COLLAPSED = 6  # dispatches in a row at which a voltage collapses


class Stopped(Exception):
    """The rounds end before they converge."""

    def __init__(self, stop: Stop, message: str) -> None:
        self.stop, self.message = stop, message


class Diverged(Exception):
    """These contingencies have no power flow that rows could be made from."""

    def __init__(self, positions: np.ndarray) -> None:
        self.positions = positions


class Rounds:
    """A trust-region method on the true objective, whose region is set by springs on the controls.

    Rows are exact only where they were made, so a step ends a little beyond some limits, which may cost more
    than it gains. It is given up only if the next few steps do not make up for that (Chamberlain's watchdog).
    """

    def __init__(
        self, engine: Engine, program: Program, options: ProblemOptions, outages: OutageList, workers: Workers
    ) -> None:
        """`program` has the base state and any copies."""
        self.engine, self.program, self.options = engine, program, options
        self.outages, self.workers, self.tol = outages, workers, engine.settings.tol
        self.tariff = Tariff(program, options)
        self.stepper, self.table = Stepper(engine, program, options, self.tariff), Table()
        size = len(outages.listed) * len(outages.topology.island)
        self.is_small = size <= _SMALL
        self.is_rugged = options.q_limits and not self.is_small  # too many kinks to follow one by one
        self._share = max(float(np.interp(size, _SIZES, _SHARES)), min(self.tol, _SHARES[1]))
        self._whole_terms = _WHOLE_TERMS[0]
        # Between complete screenings only the watched are solved, and those that once diverged after a step.
        self.studied = self.watched = self.risky = np.zeros(0, dtype=int)
        self.first: Dispatch | None = None
        self.best: Dispatch | None = None  # of those that were screened completely
        self.stiffness, self.plateau = _FIRST_STIFFNESS, _RUGGED_PLATEAU if self.is_rugged else math.inf
        self.count = self._retreats = self._first_round = self._next_screening = 0

    def begin(self, solved: Result) -> Dispatch:
        """The base state of an optimum, and those of its copies that the program has."""
        self.first = self._dispatch(warm_start(self.program, solved._memory), solved)
        return self.first

    def begin_with_reserves(self, solved: Result) -> Dispatch:
        """An optimum has hundreds of generators at a reactive limit, and so kinks wherever a step goes.

        Off those limits the dispatch costs hardly more, and the rows hold much farther.
        """
        engine, own = self.engine, self.program
        program = engine.program(own.net, own.topology, self.options, extend=keep_reactive_reserves)
        outcome = engine.optimise(program, engine.attempts(program, "auto", engine.settings.method)[:1])
        if outcome.stop is not Stop.CONVERGED:
            return self.begin(solved)
        self.first = self._dispatch(Start(outcome.point.x, outcome.point.multipliers), outcome)
        return self.first

    def resume(self, earlier: Result, enforced: np.ndarray) -> Dispatch:
        """One step from a secure optimum of the same topology, with rows made from its own power flows."""
        memory, self.studied, self.watched = earlier._memory, enforced, enforced
        point = warm_start(self.program, memory) if memory else starts.present(self.program, earlier.network)
        analysis = Analysis(earlier.network, earlier, self.outages, self.options, self.tol)
        there = Dispatch(point, earlier, Assessment(analysis, self.workers))
        self._watch(there)
        step = self._step(there, _RESUMED_STIFFNESS)
        self.first = self._dispatch(step.point, step.outcome)
        return self.first

    def run(self, here: Dispatch, studied: np.ndarray) -> Dispatch:
        """From this dispatch to one that a complete screening of the `studied` contingencies agrees with.

        It exceeds a hard limit only if the rows see no way to keep it.
        """
        self.studied, self.best, self._first_round = studied, None, self.count
        self.stiffness = _RUGGED_STIFFNESS if self.is_rugged else _FIRST_STIFFNESS
        expected, collapsed_for = math.inf, 0
        here.assessment.keep(studied)
        self._complete(here, draft=True)
        while True:
            collapsed_for = collapsed_for + 1 if here.collapses else 0
            if collapsed_for > _MOST_COLLAPSED:
                here = self._retreat(Diverged(np.flatnonzero(here.assessment.collapsed)), self.best)
            step = self._step(here, self.stiffness)
            try:
                if self._is_last(here, step):
                    self._complete(here, draft=False)
                    if self._is_last(here, step):
                        break
                else:
                    here, expected = self._follow(here, step, expected - step.value), step.value
            except Diverged as diverged:
                here = self._retreat(diverged, here, self.best)
        # The multipliers come from rows made here, with springs too slack to take a share in them.
        for _ in range(2 if self.stiffness > _FIRST_STIFFNESS else 0):
            step = self._step(here, _FIRST_STIFFNESS)
        priced = self._dispatch(Start(here.point.x, step.point.multipliers), step.outcome)
        self.engine.monitor.say(
            f"all {len(studied)} contingencies agree: objective {self.tariff.sign * here.merit:.9g}"
        )
        return replace(here, point=priced.point, result=priced.result)

    def _scale(self, dispatch: Dispatch) -> float:
        return max(abs(dispatch.merit), self.program.objective_floor * self.tariff.unit)

    def _noticeable(self, dispatch: Dispatch) -> float:
        """The least gain that is worth a round. Rounds that creep along an edge have to settle for less."""
        late = max(self.count - self._first_round - _PATIENT_ROUNDS, 0)
        return min(self._share * 2 ** (late / _DOUBLING_ROUNDS), _SHARES[-1]) * self._scale(dispatch)

    def _is_last(self, here: Dispatch, step: Step) -> bool:
        """Whether the step promises next to nothing, and hard limits are kept or past hope."""
        is_hopeless = step.hard_excess > max(self.tol, _HARDLY_LESS * here.hard_excess)
        is_close = here.merit - step.value <= self._noticeable(here)
        return is_close and not here.collapses and (here.hard_excess <= self.tol or is_hopeless)

    def _follow(self, here: Dispatch, step: Step, progress: float) -> Dispatch:
        """The better of here and where the step leads. It promises `progress` more than the last did."""
        own_table, noticeable, share = self.table, self._noticeable(here), step.worth
        for corrections in range(_CORRECTIONS + 1):
            there, share = self._screened(step, here), max(share, step.worth)
            self._watch(here)
            if not corrections:  # by this factor stiffer, the springs would have made up for the rows' error
                shortfall = (there.merit - step.value) / max(2 * step.spring_cost, noticeable)
                needed_stiffening = min(shortfall, _AT_MOST) if self.is_rugged else 1
            # Close to the end only the limits are left to mend, and they count in full.
            if (promise := here.discounted(share) - step.value) < noticeable:
                share, promise = 1.0, here.merit - step.value
            gain = here.discounted(share) - there.discounted(share)
            # A new collapse is risked only for a great gain: it takes further steps to get out of.
            needed = _WORTH_A_COLLAPSE * self._scale(here) * (there.collapses > here.collapses)
            if gain > needed or there.collapses < here.collapses:
                if gain < noticeable or (progress < noticeable and gain < _CONVERGING * promise):
                    self.stiffness *= max(_GENTLY, needed_stiffening)
                elif corrections or gain < _GOOD * promise:
                    self.stiffness *= max(1, needed_stiffening)
                elif progress > noticeable:
                    self.stiffness = max(self.stiffness / _GENTLY, _LEAST_STIFFNESS)
                moves = np.abs(there.result.gen.pg - here.result.gen.pg) / self.program.net.base_mva
                self.plateau = max(min(self.plateau, _PLATEAU * moves.max()), _LEAST_PLATEAU)
                here.assessment.release()
                return there
            if corrections < _CORRECTIONS:
                step = self._step(there, self.stiffness * _FOR_A_CORRECTION ** (corrections + 1))
                if step.value > here.discounted(share) - noticeable:
                    break
        # The limits that spoilt the step keep their rows.
        found = there.assessment
        spoilers = found.key[choose(found, self.tariff, self.table)[0] & (found.excess > 0)]
        priced = self.table.key[self.table.multiplier > 0]
        self.table = own_table.at(np.unique(np.concatenate([own_table.key, priced, spoilers])))
        self.stiffness *= max(_AFTER_A_FAILURE, needed_stiffening)
        self._whole_terms = _WHOLE_TERMS[1]
        return here

    def _retreat(self, diverged: Diverged, *refuges: Dispatch | None) -> Dispatch:
        """Back to where all power flows converged, unless the steps keep running into the same."""
        self._retreats += bool(np.isin(diverged.positions, self.risky).any())
        self.risky, self.stiffness = (
            np.union1d(self.risky, diverged.positions),
            _AFTER_A_FAILURE * self.stiffness,
        )
        for dispatch in refuges:
            if dispatch and self._retreats <= _MOST_FAILURES:
                known = dispatch.assessment
                if known.covered[diverged.positions].all() and not known.unsettled.any():
                    return dispatch
        raise diverged

    def _step(self, here: Dispatch, stiffness: float) -> Step:
        """One round. Where no method converges, stiffer springs make it easier."""
        chosen = self._choose(here)
        for failures in range(_MOST_FAILURES + 1):
            if self.count - self._first_round >= _MOST_ROUNDS:
                raise Stopped(
                    Stop.STALLED, f"the rows and the power flows did not agree in {_MOST_ROUNDS} rounds"
                )
            self.count += 1
            step = self.stepper.step(
                here,
                chosen,
                self.table,
                stiffness * _AFTER_A_FAILURE**failures,
                self.plateau,
                self._whole_terms,
            )
            if step.outcome.stop is Stop.CONVERGED:
                self.table = step.table
                self._say(here, step)
                return step
            if step.outcome.stop.is_interruption:
                break
        raise Stopped(step.outcome.stop, step.outcome.message)

    def _choose(self, here: Dispatch) -> np.ndarray:
        """The entries that get a row, each with the state that it is made from."""
        found, table = here.assessment, self.table
        chosen, watched = choose(found, self.tariff, table)
        lacking = np.intersect1d(np.setdiff1d(table.kept, found.key) // found.sides, self.studied)
        if len(missing := np.union1d(lacking, np.setdiff1d(found.outage[chosen], list(found.states)))):
            found.solve(missing, np.union1d(table.key, found.key[chosen]))
            self._rate(here)
            chosen, watched = choose(found, self.tariff, table, np.isin(found.outage, list(found.states)))
        self.watched = np.unique(found.outage[watched])
        return chosen

    def _dispatch(self, point: Start, solve: Outcome | Result) -> Dispatch:
        """At a point that this solve converged to, with nothing screened yet."""
        x = point.x.copy()
        starts.complete(self.program, x)
        returned = Best(0, 0)  # it stands in for the last point, which is one of the program with rows
        returned.start, returned.violation = Start(x, point.multipliers), 0.0
        outcome = Outcome(Stop.CONVERGED, solve.message, cast(Any, None), solve.method, returned)
        result = make_result(self.program, outcome, self.engine.monitor, self.options.objective)
        analysis = Analysis(result.network, result, self.outages, self.options, self.tol)
        return Dispatch(returned.start, result, Assessment(analysis, self.workers))

    def _screened(self, step: Step, here: Dispatch) -> Dispatch:
        """Where the step leads. A complete screening is spent only on a dispatch that looks better."""
        there = self._dispatch(step.point, step.outcome)
        self._watch(there)
        if self.is_small or (self.count >= self._next_screening and there.merit < here.merit):
            self._complete(there, draft=True)
        found = there.assessment
        self.watched = np.union1d(self.watched, found.outage[choose(found, self.tariff, self.table)[0]])
        return there

    def _watch(self, dispatch: Dispatch) -> None:
        watched = (
            self.studied
            if self.is_small
            else np.intersect1d(np.union1d(self.watched, self.risky), self.studied)
        )
        dispatch.assessment.solve(watched[~dispatch.assessment.covered[watched]], self.table.key)
        self.stepper.kinks.note(dispatch.assessment)
        self._rate(dispatch)

    def _complete(self, dispatch: Dispatch, draft: bool) -> None:
        """Screen all that have not been. Steps shrink, so complete screenings come ever more seldom."""
        found = dispatch.assessment
        self._watch(dispatch)
        found.screen(self.studied[~(found.covered if draft else found.exact)[self.studied]], draft)
        found.solve(np.flatnonzero(found.unsettled), self.table.key)
        self._rate(dispatch)
        self._next_screening = self._first_round + _SPACING * (self.count - self._first_round) + 1
        if not dispatch.collapses and (self.best is None or dispatch.merit <= self.best.merit):
            self.best = dispatch

    def _rate(self, dispatch: Dispatch) -> None:
        if dispatch.assessment.unsettled.any():
            raise Diverged(np.flatnonzero(dispatch.assessment.unsettled))
        self.risky = np.union1d(self.risky, np.flatnonzero(dispatch.assessment.collapsed))
        self.tariff.rate(dispatch)

    def _say(self, here: Dispatch, step: Step) -> None:
        found, monitor, sign = here.assessment, self.engine.monitor, self.tariff.sign
        monitor.say(
            f"round {self.count}: objective {sign * here.merit:.9g}, {sign * step.value:.9g} expected; "
            f"{np.count_nonzero(found.covered)} of {len(self.studied)} contingencies screened, "
            f"{len(np.unique(found.outage[found.excess > self.tol]))} violated; "
            f"{len(self.table.key)} rows; {time.perf_counter() - monitor.began:.1f} s"
        )
