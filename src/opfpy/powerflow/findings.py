"""All violations of a contingency analysis together. A large grid has millions, so they stay arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opfpy.network.names import Names
from opfpy.network.quantities import Limit, per_unit_size
from opfpy.network.table import Table
from opfpy.powerflow.screened import ScreenedOutage
from opfpy.results.report import tables, tally
from opfpy.results.report.tally import Recurring


class Findings:
    """An entry for each limit that each outage violates, the worst first."""

    def __init__(self, outcomes: Sequence[ScreenedOutage], names: Names, base_mva: float) -> None:
        self._outcomes, self._base_mva = outcomes, base_mva
        solved = [(k, *each._exceeded) for k, each in enumerate(outcomes) if each._exceeded]
        ramps = [(k, size, limit) for k, each in enumerate(outcomes) for size, limit in each._ramps]
        quantity = np.concatenate([np.zeros(0, int), *(quantities for _, _, quantities, _ in solved)])
        beyond = np.concatenate([np.zeros(0), *(amounts for _, _, _, amounts in solved)])
        # One Limit stands for all entries of a quantity on one side.
        _, first, kind = np.unique(2 * quantity + (beyond > 0), return_index=True, return_inverse=True)
        kinds = [solved[0][1].limit(quantity[at], beyond[at], None) for at in first]
        self._kinds = names.limits([*kinds, *(limit for _, _, limit in ramps)])
        outcome = np.repeat([each[0] for each in solved], [len(each[2]) for each in solved])
        excess = np.append(np.abs(beyond), [size for _, size, _ in ramps])
        order = np.argsort(-excess, kind="stable")
        self._excess = excess[order]  # p.u.
        self._kind = np.append(kind, len(kinds) + np.arange(len(ramps)))[order]
        self._outcome = np.append(outcome, [k for k, _, _ in ramps]).astype(int)[order]

    def _limit(self, entry: int) -> Limit:
        kind, outcome = self._kinds[self._kind[entry]], self._outcomes[self._outcome[entry]]
        value = kind.bound + self._step(kind) * float(self._excess[entry])
        return replace(kind, value=value, contingency=outcome.position, outage=outcome.label)

    def _step(self, kind: Limit) -> float:
        """What an excess of 1 p.u. adds to the value."""
        return per_unit_size(kind.quantity, self._base_mva) * (1 if kind.side == "upper" else -1)

    def counts(self) -> list[int]:
        """Of each outage."""
        return np.bincount(self._outcome, minlength=len(self._outcomes)).tolist()

    def worst(self) -> list[Limit | None]:
        """Of each outage."""
        first = dict(zip(*np.unique(self._outcome, return_index=True), strict=True))
        return [self._limit(first[k]) if k in first else None for k in range(len(self._outcomes))]

    def recurring(self) -> list[Recurring]:
        numbers = {tally.identity(kind): k for k, kind in enumerate(self._kinds)}
        group = np.array([numbers[tally.identity(kind)] for kind in self._kinds], int)[self._kind]
        times = np.bincount(np.unique(group * len(self._outcomes) + self._outcome) // len(self._outcomes))
        worst = {at: self._limit(at) for at in np.sort(np.unique(group, return_index=True)[1]).tolist()}
        return [Recurring(limit, True, int(times[group[at]]), limit.outage) for at, limit in worst.items()]

    def table(self) -> Table:
        columns = {name: column[self._kind] for name, column in vars(tables.limit_table(self._kinds)).items()}
        change = np.array([self._step(kind) for kind in self._kinds])[self._kind] * self._excess
        positions = np.array([each.position for each in self._outcomes], int)[self._outcome]
        outages = np.array([each.label for each in self._outcomes], object)[self._outcome]
        own = {"value": columns["bound"] + change, "amount": np.abs(change)}
        return Table(columns | own | {"contingency": positions, "outage": outages})
