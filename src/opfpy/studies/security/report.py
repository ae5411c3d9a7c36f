"""What became of each contingency, in a result's `security` and `message`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from opfpy.network.model import Network
from opfpy.network.names import Names
from opfpy.network.quantities import BASE, per_unit_size
from opfpy.network.topology import Contingency
from opfpy.results.data import Security
from opfpy.results.result import Result

_NAMED = 5  # in the message
_SOFT_ADVICE = "For the nearest to a secure dispatch, and its cost, put a price on violations: soft={{{}}}."
_SOFT_PRICES = {"ac": '"flow": 1000, "reactive": 1000, "voltage": 100000', "dc": '"flow": 1000'}


@dataclass
class Ledger:
    """Contingencies go by their position in the user's list. A program numbers those that it holds afresh."""

    listed: list[Contingency]
    islanding: list[int]
    unsurvivable: list[int] = field(default_factory=list)

    def report(
        self, result: Result, base: Result, enforced: list[int], states: Mapping[int, Network]
    ) -> Result:
        """`base` is the optimum without contingencies. The result must be `renumbered`."""
        is_finished = result.success or result.diagnosis is not None
        cost = (result.objective - base.objective) * (-1 if result.objective_name == "loadability" else 1)
        result.security = Security(
            self.listed, sorted(enforced), self.islanding, sorted(self.unsurvivable),
            violating(result) if result.success else [], states if is_finished else {},
            cost if result.success else np.nan,
        )  # fmt: skip
        result._states = {}
        if result.diagnosis and self.unsurvivable:
            finding = "exists" if result.diagnosis.proven else "was found (a local finding, not a proof)"
            result.message = f"no secure dispatch {finding}"
            advice = _SOFT_ADVICE.format(_SOFT_PRICES[result.model])
            result.diagnosis = replace(result.diagnosis, summary=f"{result.diagnosis.summary} {advice}")
        elif not base.success:
            result.message = f"even without contingencies: {result.message}"
        if not is_finished:
            result.message += "; this dispatch is not known to be secure"
        names = Names(result.network)
        result._name_diagnosis()
        result.message += self._naming(
            names, self.unsurvivable, "no dispatch was found to survive the loss of"
        )
        result.message += self._naming(
            names, self.islanding, "not secured, because it splits the grid, is the loss of"
        )
        return result

    def _naming(self, names: Names, positions: list[int], text: str) -> str:
        if not positions:
            return ""
        more = f" and {len(positions) - _NAMED} more" if len(positions) > _NAMED else ""
        named = ", ".join(names.outages(self.listed[k]) for k in sorted(positions)[:_NAMED])
        return f"; {text} {named}{more}"


def violating(result: Result) -> list[int]:
    """The contingencies after which a limit is exceeded."""
    found = [np.zeros(0, dtype=int)]
    for name, reading in result._readings.items():
        margin = result.tol * per_unit_size(name, result.network.base_mva)
        is_beyond = (reading.value < reading.lower - margin) | (reading.value > reading.upper + margin)
        found.append(reading.contingency[is_beyond & (reading.contingency != BASE)])
    return np.unique(np.concatenate(found)).tolist()


def renumbered(result: Result, held: list[int]) -> Result:
    """With each contingency under its position in the user's list."""
    position = np.array([*held, -1])  # the base's number, -1, stays
    readings = {
        name: replace(each, contingency=position[each.contingency]) for name, each in result._readings.items()
    }
    if diagnosis := result.diagnosis:
        violations, bottlenecks = (
            [
                each if each.contingency is None else replace(each, contingency=held[each.contingency])
                for each in limits
            ]
            for limits in (diagnosis.violations, diagnosis.bottlenecks)
        )
        numbers = position[diagnosis.indicators.contingency.astype(int)]
        indicators = diagnosis.indicators.with_columns(contingency=numbers)
        diagnosis = replace(diagnosis, violations=violations, bottlenecks=bottlenecks, indicators=indicators)
    states = {held[state]: network for state, network in result._states.items()}
    return replace(result, diagnosis=diagnosis, _readings=readings, _states=dict(sorted(states.items())))
