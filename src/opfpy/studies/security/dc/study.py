"""Solve, screen, add a row for each limit that an outage breaks, until no new one is broken."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfpy.engine import Engine, make_result
from opfpy.network.model import Network
from opfpy.network.quantities import QUANTITIES, Reading, per_unit_size
from opfpy.powerflow.dc.analysis import DCAnalysis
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
from opfpy.studies.security.dc.rows import OutageRows, Row, exact_rows
from opfpy.studies.security.report import Ledger, violating

_ROWS_A_LIMIT = 2  # in the first round, for its worst outages; twice as many in each that follows
_PRICED = 1e-4  # the least multiplier that counts, in the scaled objective
_NOISE = 100  # times tol: a smaller excess may be the error of the search for the least violation
_BLAMED = 0.5  # of a limit's largest excess: with less, a contingency gets another chance without the worst
_REFUSAL = "No secure dispatch exists: the DC model is linear, so the least violation below is a proof."


class _Findings(NamedTuple):
    """Limits that are exceeded. A key is `position * sides + side`, with sides as in rows.py."""

    key: np.ndarray
    excess: Floats
    moves: dict[int, dict[int, float]]  # by position, those of the generators that stand in for a slack
    diverged: list[int]


class ExactRows:
    def __init__(
        self, engine: Engine, net: Network, options: ProblemOptions, outages: OutageList, ledger: Ledger
    ) -> None:
        self.engine, self.net, self.options, self.outages, self.ledger = engine, net, options, outages, ledger
        self.rows: dict[int, Row] = {}  # by key
        self.multipliers: dict[int, float] = {}  # of those that have one, for each p.u.
        self.tol, self.soft = engine.settings.tol, options.soft_prices(net)

    def run(self, start: str | Result) -> Result:
        result = base = solve_or_diagnose(self.engine, self.net, self.options, start)
        if not base.success:
            return self.ledger.report(base, base, [], {})
        # Its limits and its factor hold for every dispatch.
        self.analysis = self._analyse(base)
        self.sides = 2 * len(self.analysis.limits.name)
        result = self._rounds(base, least_violation=False)
        if result._stop is Stop.STALLED:
            result = self._blame()
        if result.success and self.ledger.unsurvivable and not self.soft:
            result = self._refusal(result)
        enforced = sorted({key // self.sides for key in self.rows})
        self.ledger.report(result, base, enforced, {})
        if result.success:
            of_note = {*violating(result), *(key // self.sides for key in self.multipliers)}
            result._recipe = recipe_for(sorted(of_note), self.options, None)
            attach_states(result)
        return result

    def _analyse(self, result: Result) -> DCAnalysis:
        return DCAnalysis(result.network, result, self.outages, self.options, self.tol)

    def _rounds(self, result: Result, least_violation: bool) -> Result:
        """From an optimum with the present rows, to one that needs no more."""
        most = _ROWS_A_LIMIT
        while result.success:
            self.found = self._screen(result)
            self.ledger.unsurvivable += self.found.diverged
            if not self._add_rows(most):
                return self._with_findings(result)
            result, most = self._solve(least_violation), 2 * most
        return result

    def _blame(self) -> Result:
        """Find the least violation, and name the contingencies that have some. With soft limits, go on."""
        result = self._rounds(self._solve(least_violation=True), least_violation=True)
        if not result.success:
            return result
        position, side = np.divmod(self.found.key, self.sides)
        excess, worst = self.found.excess * self._is_hard(side), np.zeros(self.sides)
        np.maximum.at(worst, side, excess)
        least = np.maximum(_BLAMED * worst[side] if self.soft else 0, _NOISE * self.tol)
        blamed = set(position[excess > least].tolist())
        self.ledger.unsurvivable += sorted(blamed)
        if blamed and not self.soft:
            return result
        self.rows = {key: row for key, row in self.rows.items() if key // self.sides not in blamed}
        result = self._rounds(self._solve(least_violation=False, patient=not blamed), least_violation=False)
        return self._blame() if blamed and result._stop is Stop.STALLED else result

    def _screen(self, result: Result) -> _Findings:
        analysis, limits = self._analyse(result), self.analysis.limits
        studied = np.setdiff1d(np.flatnonzero(~self.outages.islanding), self.ledger.unsurvivable)
        keys, excesses, diverged = [np.zeros(0, dtype=int)], [np.zeros(0)], []
        moves: dict[int, dict[int, float]] = {}
        for chunk in analysis.screen(studied, limits.band(self.tol)):
            beyond = limits.beyond(chunk.quantity, chunk.value)
            own = {position: each for position, each in chunk.ramps.items() if each}
            is_real = ~np.isin(chunk.outage, list(own))  # in a SCOPF no generator stands in for a slack
            keys.append((chunk.outage * self.sides + 2 * chunk.quantity + (beyond > 0))[is_real])
            excesses.append(np.abs(beyond)[is_real])
            moves |= own
            diverged += chunk.positions[chunk.diverged].tolist()
        outputs = np.flatnonzero(limits.named("pg"))
        for position, each in moves.items():
            quantities, amounts = (
                outputs[np.searchsorted(limits.element[outputs], list(each))],
                [*each.values()],
            )
            keys.append(position * self.sides + 2 * quantities + np.greater(amounts, 0))
            excesses.append(np.abs(amounts))
        self.engine.monitor.say(
            f"screened {len(studied)} contingencies with {len(self.rows)} rows in the model"
        )
        return _Findings(np.concatenate(keys), np.concatenate(excesses), moves, diverged)

    def _is_hard(self, sides: np.ndarray) -> np.ndarray:
        is_hard = np.array([QUANTITIES[name].family not in self.soft for name in NAMES])
        return is_hard[self.analysis.limits.name[sides // 2]]

    def _payers(self, keys: np.ndarray) -> np.ndarray:
        """A hard limit gives way only in a search for the least violation, and then pays for its worst."""
        pays_once = self._is_hard(keys % self.sides) | (self.options.contingency_penalty == "worst")
        return np.where(pays_once, -1 - keys % self.sides, keys)

    def _add_rows(self, most: int) -> bool:
        """For the worst outages of each limit. Returns whether there were any."""
        key, excess = self.found.key, self.found.excess
        has_row, (_, payer) = np.isin(key, list(self.rows)), np.unique(self._payers(key), return_inverse=True)
        paid = np.zeros(len(key))
        np.maximum.at(paid, payer[has_row], excess[has_row])
        new = np.flatnonzero(~has_row & (excess > paid[payer] + self.tol))
        new = new[np.lexsort((-excess[new], key[new] % self.sides))]
        side = key[new] % self.sides
        rank = np.arange(len(new)) - np.searchsorted(side, side)
        chosen = np.sort(key[new[rank < most]])
        for keys in (
            np.split(chosen, np.flatnonzero(np.diff(chosen // self.sides)) + 1) if len(chosen) else ()
        ):
            rows = exact_rows(self.analysis, self.outages.losses[keys[0] // self.sides], keys % self.sides)
            self.rows |= dict(zip(keys.tolist(), rows, strict=True))
        return bool(len(chosen))

    def _solve(self, least_violation: bool, patient: bool = False) -> Result:
        """Unless `patient`, a first attempt that stalls is taken as a sign that hard rows cannot be kept."""
        engine, keys = self.engine, np.array(list(self.rows), dtype=int)
        if not len(keys):
            self.multipliers = {}
            return solve_or_diagnose(engine, self.net, self.options, "auto")
        names = self.analysis.limits.name[keys % self.sides // 2]
        rows = OutageRows(list(self.rows.values()), names, self._payers(keys), self.soft, least_violation)
        program = engine.program(self.net, self.outages.topology, self.options, extend=rows)
        attempts = engine.attempts(program, "auto", engine.settings.method)
        outcome = engine.optimise(program, attempts if patient or least_violation else attempts[:1])
        result = make_result(program, outcome, engine.monitor, self.options.objective)
        scaled = outcome.returned.multipliers[program.sparsity.n + rows.index]
        priced = (scaled > _PRICED) & result.success
        self.multipliers = dict(
            zip(keys[priced].tolist(), scaled[priced] / abs(program.objective_scale), strict=True)
        )
        result.penalty += rows.penalty(outcome.returned.x)
        return result

    def _with_findings(self, result: Result) -> Result:
        """With a reading for each limit that binds or is exceeded after an outage."""
        limits, readings = self.analysis.limits, dict(result._readings)
        excess = dict.fromkeys(self.multipliers, 0.0) | dict(
            zip(self.found.key.tolist(), self.found.excess, strict=True)
        )
        keys = np.array(
            [key for key in sorted(excess) if key // self.sides not in self.found.moves], dtype=int
        )
        position, side = np.divmod(keys, self.sides)
        quantity, sign = side // 2, np.where(side % 2, 1, -1)
        lower, upper = limits.lower[quantity], limits.upper[quantity]
        value = np.where(sign > 0, upper, lower) + sign * [excess[key] for key in keys.tolist()]
        multiplier = sign * [self.multipliers.get(key, 0.0) for key in keys.tolist()]
        for code in np.unique(limits.name[quantity]):
            name, own = NAMES[code], limits.name[quantity] == code
            size = per_unit_size(name, limits.base_mva)
            added = [each[own] * size for each in (value, lower, upper)]
            columns = limits.element[quantity[own]], position[own], *added, multiplier[own] / size
            earlier = vars(readings[name]).values() if name in readings else [each[:0] for each in columns]
            readings[name] = Reading(*map(np.append, earlier, columns))
        return replace(result, _readings=readings)

    def _refusal(self, result: Result) -> Result:
        violations, base_mva = list(result.violations), self.net.base_mva
        relaxed = relax(self.net, self.options, violations, np.ones(len(self.net.bus)))
        for position, moves in self.found.moves.items():
            violations += [
                exceeded_limit("ramp", row, 0.0, move, base_mva, position) for row, move in moves.items()
            ]
        holding = bottlenecks(result, self.options)
        diagnosis = Diagnosis(_REFUSAL, violations, relaxed, True, no_indicators(), bottlenecks=holding)
        return replace(
            result, status="infeasible", diagnosis=diagnosis, objective=np.nan, penalty=0.0, _memory=None
        )
