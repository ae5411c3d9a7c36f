"""A limit has a kink where a generator just reaches a reactive limit after the outage.

An optimum often lies on one. A row knows only the side that it was made on, so the steps would cross the kink
back and forth, and the multipliers would be those of one side. So a priced limit gets a further row for each
regime that its contingency has lately been in: the set of buses at a reactive limit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.studies.security.assessment import Assessment, State

_OTHER_REGIMES = 2  # of a contingency, beside its present one


class FarSides(NamedTuple):
    """The rows of some limits in another regime."""

    row: np.ndarray  # the limit's own, by its place among the keys
    excess: Floats
    states: dict[int, State]


class Kinks:
    def __init__(self) -> None:
        self._regimes: dict[int, list[np.ndarray]] = {}  # of each contingency, the latest first

    def note(self, assessment: Assessment) -> None:
        for position, state in assessment.states.items():
            self._regimes[position] = [state.regime, *self._others(position, state)]

    def far_sides(self, assessment: Assessment, chosen: Mask, is_priced: Mask) -> list[FarSides]:
        """Of those `chosen` entries that are priced."""
        key, outage, excess = assessment.key[chosen], assessment.outage[chosen], assessment.excess[chosen]
        others = {k: self._others(k, assessment.states[k]) for k in np.unique(outage[is_priced]).tolist()}
        found = []
        for age in range(max(map(len, others.values()), default=0)):
            regimes = {position: own[age] for position, own in others.items() if age < len(own)}
            rows = np.flatnonzero(is_priced & np.isin(outage, list(regimes)))
            states, there = assessment.solve_in(regimes, key[rows])
            # A regime that would be worse than the true one is no bound on it.
            is_bound = there <= excess[rows] + assessment.analysis.tol
            found.append(FarSides(rows[is_bound], np.minimum(there, excess[rows])[is_bound], states))
        return found

    def _others(self, position: int, state: State) -> list[np.ndarray]:
        known = self._regimes.get(position, [])
        return [regime for regime in known if not np.array_equal(regime, state.regime)][:_OTHER_REGIMES]
