"""A dispatch in the rounds of a SCOPF, and what it pays for the limits that it exceeds after outages."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.network.quantities import BASE, QUANTITIES, per_unit_size
from opfpy.nlp import Start
from opfpy.powerflow.limits import NAMES
from opfpy.problems.objectives import PRICE
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program
from opfpy.results.result import Result
from opfpy.studies.security.assessment import Assessment

_HARD_PRICE = 100 * PRICE  # scaled: of a p.u. beyond a hard limit, until that proves too little
_HARD_OVER_SOFT = 10.0
_WEIGHTS = {"voltage": 10.0, "angle": 10.0}  # hard limits, for a p.u. or a radian against a p.u. of power
_COLLAPSE = 10.0  # times the price, for the reactive power that a voltage collapses without
_OVER_MULTIPLIERS = 2.0


@dataclass
class Dispatch:
    """A solution of the base state, with any copies, and what is known of it after the other outages."""

    point: Start  # of the program without rows
    result: Result
    assessment: Assessment
    merit: float = math.inf  # the objective with all penalties, to be minimised
    penalty: float = 0.0  # the entries' part of it
    hard_excess: float = math.inf  # the largest

    @property
    def collapses(self) -> int:
        """Fewer of these count for more than any merit."""
        return int(self.assessment.collapsed.sum())

    def discounted(self, share: float) -> float:
        """The merit, if the entries paid only this share."""
        return self.merit - (1 - share) * self.penalty


class Tariff:
    """Prices are in the objective's unit. A hard limit has one too, so that every round has a solution."""

    def __init__(self, program: Program, options: ProblemOptions) -> None:
        soft = options.soft_prices(program.net)
        self.sign, self.unit = float(np.sign(program.objective_scale)), 1 / abs(program.objective_scale)
        self._hard = max(_HARD_PRICE * self.unit, _HARD_OVER_SOFT * max(soft.values(), default=0))
        self.rise = 1.0  # the factor by which that price has been raised
        self._soft = np.array([soft.get(QUANTITIES[name].family, np.nan) for name in NAMES])
        self.blames = False  # whether each contingency pays for hard limits, so that none rides along
        self._weights = np.array([_WEIGHTS.get(QUANTITIES[name].family, 1.0) for name in NAMES])
        self._worst_pays, self._has_copies = (
            options.contingency_penalty == "worst",
            program.topology.contingencies,
        )

    def is_hard(self, assessment: Assessment) -> Mask:
        """Of each entry, like the next two."""
        return np.isnan(self._soft_prices(assessment))

    def pays_once(self, assessment: Assessment) -> Mask:
        return np.where(self.is_hard(assessment), not self.blames, self._worst_pays)

    def terms(self, dispatch: Dispatch) -> tuple[Floats, np.ndarray, Floats]:
        """The price, a number that those share who pay once, and the excess that no copy pays for already."""
        assessment = dispatch.assessment
        name = assessment.analysis.limits.name[assessment.side // 2]
        price = np.where(np.isnan(self._soft), self.rise * self._hard * self._weights, self._soft)[name]
        price *= np.where(assessment.stops[assessment.side // 2], _COLLAPSE, 1)
        payer = np.where(self.pays_once(assessment), -1 - assessment.side, assessment.key)
        paid = _worst_in_copies(dispatch)[assessment.side] if self._has_copies and self._worst_pays else 0
        return price, payer, assessment.excess - paid

    def penalties(self, dispatch: Dispatch) -> tuple[float, float]:
        """What the entries pay for soft limits, and for hard ones."""
        price, payer, excess = self.terms(dispatch)
        _, first, owner = np.unique(payer, return_index=True, return_inverse=True)
        largest = np.zeros(len(first))
        np.maximum.at(largest, owner, excess)
        paid, is_hard = price[first] * largest, self.is_hard(dispatch.assessment)[first]
        return float(paid[~is_hard].sum()), float(paid[is_hard].sum())

    def worth(self, dispatch: Dispatch, chosen: Mask, multipliers: Floats) -> float:
        """A share of the prices at which keeping the limits still pays, by these entries' multipliers."""
        price, payer, _ = (each[chosen] for each in self.terms(dispatch))
        owner = np.unique(payer, return_inverse=True)[1]
        used = np.bincount(owner, multipliers / price).max(initial=0)
        return float(
            np.clip(_OVER_MULTIPLIERS * used, PRICE * self.unit / price.max(initial=PRICE * self.unit), 1)
        )

    def rate(self, dispatch: Dispatch) -> None:
        assessment = dispatch.assessment
        dispatch.penalty = sum(self.penalties(dispatch))
        dispatch.merit = self.sign * dispatch.result.objective + dispatch.penalty
        dispatch.hard_excess = assessment.excess[self.is_hard(assessment)].max(initial=0)

    def _soft_prices(self, assessment: Assessment) -> Floats:
        return self._soft[assessment.analysis.limits.name[assessment.side // 2]]


def _worst_in_copies(dispatch: Dispatch) -> Floats:
    """For each side of a limit, the largest excess in any copy, in p.u."""
    limits, worst = dispatch.assessment.analysis.limits, np.zeros(dispatch.assessment.sides)
    for name, reading in dispatch.result._readings.items():
        quantities = np.flatnonzero(limits.named(name))
        own = (reading.contingency != BASE) & np.isin(reading.row, limits.element[quantities])
        order = quantities[np.argsort(limits.element[quantities])]
        at = order[np.searchsorted(limits.element[order], reading.row[own])]
        for side, excess in enumerate((reading.lower - reading.value, reading.value - reading.upper)):
            np.maximum.at(worst, 2 * at + side, excess[own] / per_unit_size(name, limits.base_mva))
    return worst
