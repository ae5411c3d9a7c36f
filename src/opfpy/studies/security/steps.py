"""One round of the SCOPF by rows: choose the rows, make them at a dispatch, and solve."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.engine import Engine
from opfpy.nlp import Start
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program
from opfpy.solvers import auto
from opfpy.solvers.monitor import Outcome
from opfpy.studies.security.assessment import Assessment
from opfpy.studies.security.dispatch import Dispatch, Tariff
from opfpy.studies.security.kinks import Kinks
from opfpy.studies.security.rows import Limited, Rows
from opfpy.studies.security.sensitivities import Probes, linearise

# Where a limit pays once, so many of its worst contingencies get a row, and are watched. Half as many if it
# is kept.
_ROWS_A_LIMIT, _WATCHED_A_LIMIT = 2, 4
_IDLE_ROUNDS = 3  # for which a row stays without a multiplier
_UNPRICED = 1e-4  # what stands in for the multiplier of a row without one, scaled
_TO_BLAME = 0.02  # of the largest reactive excess in a collapse
_WHOLE_ROWS = 40  # at most
_WARM_PATIENCE = 7  # more than other warm starts get: many rows are new
_ATTEMPTS = 4  # stiffer springs help more than the slow methods would


class Table(NamedTuple):
    """Rows, ascending by the key of their entry."""

    key: np.ndarray = np.zeros(0, dtype=np.int64)
    multiplier: Floats = np.zeros(0)
    idle: np.ndarray = np.zeros(0)  # rounds since it had a multiplier

    def at(self, keys: np.ndarray) -> Table:
        """For these keys; zeros where it has none."""
        found, (multiplier, idle) = np.isin(keys, self.key), np.zeros((2, len(keys)))
        own = np.searchsorted(self.key, keys[found])
        multiplier[found], idle[found] = self.multiplier[own], self.idle[own]
        return Table(keys, multiplier, idle)

    @property
    def kept(self) -> np.ndarray:
        """The keys that get a row again in any case."""
        return self.key[self.idle < _IDLE_ROUNDS]


class Step(NamedTuple):
    point: Start  # of the program without rows
    outcome: Outcome
    value: float  # the merit that the rows expect there
    hard_excess: float  # and the largest
    spring_cost: float
    table: Table
    worth: float  # see Tariff.worth


def choose(
    assessment: Assessment, tariff: Tariff, table: Table, able: Mask | bool = True
) -> tuple[Mask, Mask]:
    """The entries that get a row, of those that are `able` to, and those whose contingency is watched."""
    once, share = tariff.pays_once(assessment), np.where(assessment.excess > 0, 1, 0.5)
    is_near = assessment.excess >= -assessment.margin[assessment.side]
    is_worst = assessment.ranks(once & able) < share * _ROWS_A_LIMIT
    is_next = assessment.ranks(once) < share * _WATCHED_A_LIMIT
    # An output that stops at its limit exceeds it only in a collapse, and most of those by a hair.
    stops = assessment.stops[assessment.side // 2]
    least = max(_TO_BLAME * assessment.excess[stops].max(initial=0), assessment.analysis.tol)
    able = able & (~stops | (assessment.excess > least))
    has_row = able & (np.isin(assessment.key, table.kept) | is_near & (~once | is_worst))
    return has_row, has_row | is_near & is_next


class Stepper:
    def __init__(self, engine: Engine, program: Program, options: ProblemOptions, tariff: Tariff) -> None:
        """`program` has the base state and any copies."""
        self.engine, self.program, self.options, self.tariff = engine, program, options, tariff
        self.kinks = Kinks()

    def step(
        self, here: Dispatch, chosen: Mask, earlier: Table, stiffness: float, plateau: float, whole_terms: int
    ) -> Step:
        """With a row for each chosen entry. `stiffness` is scaled; for `plateau` see `linearise`.

        Dense rows may have so many `whole_terms` together.
        """
        assessment, unit = here.assessment, self.tariff.unit
        table, (price, payer, excess) = earlier.at(assessment.key[chosen]), self.tariff.terms(here)
        far = self.kinks.far_sides(assessment, chosen, table.multiplier > 0)
        # Each row's limit, and its regime: first all in their own.
        groups = [np.arange(len(table.key)), *(each.row for each in far)]
        row, regime = np.concatenate(groups), np.repeat(np.arange(len(groups)), list(map(len, groups)))
        entry = np.flatnonzero(chosen)[row]
        in_regime = np.concatenate([assessment.excess[chosen], *(each.excess for each in far)])
        limited = Limited(
            excess[entry] - (assessment.excess[entry] - in_regime), price[entry], payer[entry],
            table.multiplier[row] * (regime == 0),
            _whole_rows(assessment, chosen, table.multiplier / unit, whole_terms)[row],
        )  # fmt: skip
        probes, curvature = _probes(assessment, entry, regime, limited)
        states = [assessment.states, *(each.states for each in far)]
        linearisation = linearise(assessment, probes, states, plateau)
        rows = Rows(assessment.analysis, here.point, limited, curvature, linearisation, stiffness * unit)

        program = self.engine.program(self.program.net, self.program.topology, self.options, extend=rows)
        # A row's multiplier grows only so fast (see ROW_SOFTNESS), so the objective shrinks as prices rise.
        rise = self.tariff.rise
        program.objective_scale /= rise
        program.use_objective()
        outcome = self._optimise(program, rows)
        x, multipliers, own = outcome.point.x, outcome.point.multipliers, self.program.sparsity
        found = np.zeros(len(table.key))
        np.add.at(found, row, rows.multipliers(program, x, multipliers))
        return Step(
            Start(x[: own.n], rise * np.append(multipliers[: own.n], multipliers[len(x) :][: own.m])),
            outcome,
            outcome.point.f * rise * unit - rows.spring_cost(x),
            rows.excesses(x)[self.tariff.is_hard(assessment)[entry]].max(initial=0),
            rows.spring_cost(x),
            Table(table.key, found, np.where(found > 0, 0, table.idle + 1)),
            self.tariff.worth(here, chosen, found),
        )

    def _optimise(self, program: Program, rows: Rows) -> Outcome:
        """From the centre with its multipliers, then without them, and then as any OPF."""
        engine, method = self.engine, self.engine.settings.method
        warm = auto.plan(method, [partial(rows.start, program)], warm=True, overshoot=program.is_plain)[0]
        anew = auto.plan(method, [lambda: Start(rows.start(program).x, np.zeros(len(program.lower)))])[0]
        attempts = [
            warm._replace(patience=max(warm.patience, _WARM_PATIENCE)),
            anew._replace(may_resume=False),
            *engine.attempts(program, "auto", method),
        ]
        return engine.optimise(program, attempts[:_ATTEMPTS])


def _probes(
    assessment: Assessment, entry: np.ndarray, regime: np.ndarray, limited: Limited
) -> tuple[Probes, Floats]:
    """The rows, and then a probe for each priced flow: its size curves at right angles to it, by so much."""
    side, analysis = assessment.side[entry], assessment.analysis
    is_round = analysis.limits.named("flow_from", "flow_to")[side // 2] & (analysis.point.flow_kind != "P")
    bent = np.flatnonzero(is_round & (limited.multiplier > 0))
    size = np.maximum(assessment.excess[entry[bent]], 0) + assessment.bounds[side[bent]]
    row = np.append(np.arange(len(entry)), bent)
    is_across = np.arange(len(row)) >= len(entry)
    probes = Probes(
        assessment.key[entry[row]], regime[row], limited.multiplier[row] * ~is_across, is_across,
        limited.is_whole[row] & ~is_across,
    )  # fmt: skip
    return probes, limited.multiplier[bent] / size


def _whole_rows(assessment: Assessment, chosen: Mask, multiplier: Floats, terms: int) -> Mask:
    """Those whose gradient matters most and is farthest off: with a high price, after a heavy outage."""
    point, (positions, which) = (
        assessment.analysis.point,
        np.unique(assessment.outage[chosen], return_inverse=True),
    )
    intact = point.voltage[:, 1] * np.exp(1j * point.voltage[:, 0])
    upset = np.array([np.abs(assessment.states[k].voltage - intact).max() for k in positions.tolist()])
    weight = upset[which] * (multiplier + _UNPRICED * (1 + 10 * (assessment.excess[chosen] > 0)))
    is_whole = np.zeros(len(weight), dtype=bool)
    is_whole[np.argsort(-weight)[: min(_WHOLE_ROWS, terms // max(len(point.from_bus), 1))]] = True
    return is_whole
