"""What a dispatch comes to after its contingencies: the limits that they near or exceed, and the price."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.screening.layout import LANES, Changes, States
from opfcore.screening.outage_solver import OutageSolver
from opfpy.network.quantities import QUANTITIES
from opfpy.powerflow.analysis import Analysis
from opfpy.powerflow.limits import NAMES
from opfpy.powerflow.outage_list import NO_LOSS

if TYPE_CHECKING:
    from opfpy.executors.pool import Pool

Outcome = TypeVar("Outcome")

# A limit is worth a row when a contingency brings it this near: a share of a rating, or p.u. and radians.
_NEAR_RATING = 0.05
_NEAR = {"voltage": 0.005, "angle": 0.02}
_NEAR_POWER = 0.05
_NEAR_SAGGING = 0.04  # a low voltage falls ever faster as generators run out of reactive power
_BUSES_A_LANE = 4000  # in a batch: enough to outweigh the interpreter
_MOVED = 0.1  # of that distance: a contingency that moves a quantity by less only repeats the base state
_DRAFT_ERROR = 0.2  # likewise, what a draft may be off by


class Workers(NamedTuple):
    screening: Pool | None  # for the chunks of a screening
    local: Pool | None  # threads of this process, for what returns whole states
    check: Callable[[], None]  # raises an exception if the run must stop


class State(NamedTuple):
    """What the sensitivities need of a power flow. See `layout.States`."""

    voltage: np.ndarray
    is_free: Mask
    level: Floats
    regime: np.ndarray


class Assessment:
    """An entry is one side of one limit after one contingency. Its key is `position * sides + side`, where
    a side is twice the quantity, plus 1 for the upper limit.
    """

    def __init__(self, analysis: Analysis, workers: Workers) -> None:
        self.analysis, self._workers = analysis, workers
        limits = analysis.limits
        self.sides = 2 * len(limits.name)
        self.bounds = np.column_stack([limits.lower, limits.upper]).ravel()
        # Of each quantity: whether it is a reactive output that stops at its limit.
        self.stops = np.zeros(len(limits.name), dtype=bool)
        self.stops[analysis.point.spans()["q"]] = analysis.switchable[analysis.schedule.bus]
        self.margin = self._margins()
        self._band, self._draft_band = self._find_bands()
        self._set(np.zeros(0, dtype=np.int64), np.zeros(0))
        self.states: dict[int, State] = {}
        # Of each contingency: whether it has had a power flow, an exact one, one that the kernel left, and
        # one that converges only with some generators beyond their reactive limits.
        self.covered, self.exact, self.unsettled, self.collapsed = np.zeros(
            (4, len(analysis.outages.listed)), dtype=bool
        )
        self._solvers: SimpleQueue[OutageSolver] = SimpleQueue()

    def _set(self, key: np.ndarray, excess: Floats) -> None:
        """Ascending by key. The excess is negative where the limit is kept."""
        self.key, self.excess = key, excess
        self.outage, self.side = np.divmod(key, self.sides)

    def screen(self, positions: np.ndarray, draft: bool = False) -> None:
        """Find the entries of these contingencies."""
        found, band = [], self._draft_band if draft else self._band
        with closing(self.analysis.screen(positions, band, self._workers.screening, draft)) as chunks:
            try:
                for chunk in chunks:
                    found.append((chunk.positions, *self._entries(chunk.outage, chunk.quantity, chunk.value)))
                    self.unsettled[chunk.positions] = ~chunk.by_kernel
                    self._workers.check()
            finally:
                self._merge(found, exact=not draft)

    def solve(self, positions: np.ndarray, wanted: np.ndarray) -> None:
        """The same, keeping their states. The `wanted` keys get an entry however far from a limit.

        Where the voltage collapses as generators reach their reactive limits, the last of them hold on. Their
        excess then shows the way out.
        """
        changes, (low, high) = self.analysis.outages.changes, self._band.T
        wanted_after = wanted // self.sides

        def work(solver: OutageSolver, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray, Floats]:
            states = _solved(solver, changes.take(batch))
            for regimes in states.regime.copy(), np.zeros_like(states.regime):  # the last hold on, or all
                if len(left := np.flatnonzero(~states.settled)):
                    holding_on = _solved(solver, changes.take(batch[left]), regimes[left])
                    for column, values in zip(states, holding_on, strict=True):
                        column[left] = values
                    self.collapsed[batch[left]] = holding_on.settled
            for lane in np.flatnonzero(states.settled).tolist():
                self.states[int(batch[lane])] = _state(states, lane)
            is_outside = (states.values < low) | (states.values > high)
            quantities, lanes = np.nonzero((is_outside & states.settled[:, None]).T)
            keys = self._entries(batch[lanes], quantities, states.values[lanes, quantities])[0]
            settled = batch[states.settled]
            self.unsettled[settled] = False
            keys = np.union1d(keys, wanted[np.isin(wanted_after, settled)])
            outage, side = np.divmod(keys, self.sides)
            return settled, keys, self._excess(side, states.values[np.searchsorted(batch, outage), side // 2])

        found = list(self.in_batches(work, positions))
        self._merge(found, exact=True)
        self.screen(positions[~np.isin(positions, list(self.states))])

    def solve_in(self, regimes: dict[int, np.ndarray], keys: np.ndarray) -> tuple[dict[int, State], Floats]:
        """The states if these contingencies had these regimes, and the keys' excesses there, or NaN."""
        changes, (outage, side) = self.analysis.outages.changes, np.divmod(keys, self.sides)
        found, excess = {}, np.full(len(keys), np.nan)

        def work(solver: OutageSolver, batch: np.ndarray) -> None:
            states = _solved(solver, changes.take(batch), np.array([regimes[k] for k in batch.tolist()]))
            for lane in np.flatnonzero(states.settled).tolist():
                found[int(batch[lane])], at = _state(states, lane), outage == batch[lane]
                excess[at] = self._excess(side[at], states.values[lane, side[at] // 2])

        list(self.in_batches(work, np.array(sorted(regimes), dtype=int)))
        return found, excess

    def in_batches(
        self, work: Callable[[OutageSolver, np.ndarray], Outcome], positions: np.ndarray
    ) -> Iterator[Outcome]:
        """Give `work` a solver and a batch of the positions. The outcomes come in order."""

        def run(batch: np.ndarray) -> Outcome:
            try:
                solver = self._solvers.get_nowait()
            except Empty:
                solver = OutageSolver(self.analysis.point)
            outcome = work(solver, batch)
            self._solvers.put(solver)
            return outcome

        size = LANES * max(_BUSES_A_LANE // len(self.analysis.point.island), 1)
        batches = [positions[first : first + size] for first in range(0, len(positions), size)]
        pool = self._workers.local
        outcomes = pool.executor.map(run, batches) if pool else (run(batch) for batch in batches)
        with closing(outcomes):  # type: ignore[type-var]  # both are generators
            for outcome in outcomes:
                yield outcome
                self._workers.check()

    def keep(self, positions: np.ndarray) -> None:
        """Forget the entries of all other contingencies."""
        kept = np.isin(self.outage, positions)
        self._set(self.key[kept], self.excess[kept])

    def release(self) -> None:
        """Free all but the entries."""
        self.states, self._solvers = {}, SimpleQueue()

    def ranks(self, among: Mask) -> np.ndarray:
        """For each entry, how many of those `among` exceed its limit by more. The others rank last."""
        chosen = np.flatnonzero(among)
        side = self.side[chosen]
        order = np.lexsort((-self.excess[chosen], side))
        ranks = np.full(len(among), len(among) + len(self.covered))
        ranks[chosen[order]] = np.arange(len(order)) - np.searchsorted(side[order], side[order])
        return ranks

    def _margins(self) -> Floats:
        """Of each side: how near its limit it has an entry."""
        analysis, limits = self.analysis, self.analysis.limits
        margin = np.array([_NEAR.get(QUANTITIES[name].family, _NEAR_POWER) for name in NAMES])[limits.name]
        flows, spans = limits.named("flow_from", "flow_to"), analysis.point.spans()
        margin[flows] = _NEAR_RATING * limits.upper[flows]
        # What stops at its limit is no constraint.
        margin[self.stops] = 0
        if analysis.schedule.sharing:
            margin[spans["p"]] = 0
        below = np.where(limits.named("vm") & analysis.options.q_limits, _NEAR_SAGGING, margin)
        return np.column_stack([below, margin]).ravel()

    def _find_bands(self) -> tuple[Floats, Floats]:
        """The values that get no entry: after an exact power flow, and after a draft."""
        limits, intact = self.analysis.limits, self.analysis.study.run(NO_LOSS)
        # In these arrays the lower ends are negated, so that more is farther out.
        outwards = np.array([-1.0, 1.0])
        bound, margin = outwards * limits.band(0.0), self.margin.reshape(-1, 2)
        base = outwards * (intact.values[:, None] if intact else np.nan)
        kept = bound + self.analysis.flow.tol
        exact = np.where(margin > 0, np.minimum(kept, np.fmax(bound - margin, base + _MOVED * margin)), kept)
        draft = np.where(margin > 0, np.fmax(exact, base + _DRAFT_ERROR * margin), bound + _NEAR_POWER)
        return outwards * exact, outwards * draft

    def _entries(self, outage: np.ndarray, quantity: np.ndarray, value: Floats) -> tuple[np.ndarray, Floats]:
        side = 2 * quantity.astype(np.int64) + (value > self._band[quantity, 1])
        return outage.astype(np.int64) * self.sides + side, self._excess(side, value)

    def _excess(self, side: np.ndarray, value: Floats) -> Floats:
        return np.where(side % 2, 1, -1) * (value - self.bounds[side])

    def _merge(self, found: Sequence[tuple[np.ndarray, np.ndarray, Floats]], exact: bool) -> None:
        """Replace the entries of the contingencies that were found."""
        if found:
            positions, key, excess = map(np.concatenate, zip(*found, strict=True))
            self.covered[positions], self.exact[positions] = True, exact
            kept = ~np.isin(self.outage, positions)
            key, excess = np.append(self.key[kept], key), np.append(self.excess[kept], excess)
            order = np.argsort(key, kind="stable")
            self._set(key[order], excess[order])


def _solved(solver: OutageSolver, changes: Changes, regimes: np.ndarray | None = None) -> States:
    """Of any number of outages."""
    count = len(changes.start) - 1
    turns = np.split(np.arange(count), range(LANES, count, LANES))
    parts = [solver.solve(changes.take(own), None if regimes is None else regimes[own]) for own in turns]
    return parts[0] if len(parts) == 1 else States(*map(np.concatenate, zip(*parts, strict=True)))


def _state(states: States, lane: int) -> State:
    return State(states.voltage[lane], states.is_free[lane], states.level[lane], states.regime[lane])
