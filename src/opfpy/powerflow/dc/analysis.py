"""The outages of one operating point in the DC model, with the interface of `Analysis`.

The loss of one branch acts like a transfer between its ends, so all of those share the intact grid's factor.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.model import Network
from opfpy.network.quantities import QUANTITIES
from opfpy.powerflow.analysis import Chunk, _with_state_limits
from opfpy.powerflow.dc.equations import DCFlow, point_of
from opfpy.powerflow.limits import NAMES, Limits
from opfpy.powerflow.outage_list import NO_LOSS, Loss, OutageList
from opfpy.powerflow.outages import State
from opfpy.powerflow.schedule import Schedule, share
from opfpy.problems.branches import interface_directions
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result

_VALUES_A_CHUNK = 1_000_000  # quantities × outages, so that a chunk stays in the cache
_SINGULAR = 1e-9  # share of a transfer that the rest of the grid takes; with less it has no path


class DCStudy:
    """The quantities that have a limit, which are linear in the angles and the outputs."""

    def __init__(
        self, flow: DCFlow, schedule: Schedule, merit: Floats, options: ProblemOptions, tol: float
    ) -> None:
        from scipy.sparse import csr_array

        self.flow, self._schedule, self._merit, self._tol = flow, schedule, merit, tol
        self._program = program = flow.limit_program(options)
        sparsity = program.sparsity
        groups = {name: each for name, each in program.groups.items() if name in QUANTITIES and each.is_row}
        rows = np.concatenate([each.index for each in groups.values()])
        elements = np.concatenate([each.elements.row for each in groups.values()])
        names = np.repeat(
            [NAMES.index(name) for name in groups], [len(each.index) for each in groups.values()]
        )
        lower, upper = (side[sparsity.n + rows] for side in (program.lower, program.upper))
        self.limits = Limits(flow.net.base_mva, names, elements, elements, lower, upper, rows)
        entries = program.derivatives()[1], (sparsity.jacobian_row, sparsity.jacobian_column)
        self._matrix: Any = csr_array(entries, shape=(sparsity.m, sparsity.n))[rows]
        self._by_angle: Any = self._matrix[:, : flow.grid.shunt.size : 2]
        self._of_branches = np.flatnonzero(self.limits.of_table("branch"))
        self._of_gens = np.flatnonzero(self.limits.named("pg"))
        self._interfaces = np.flatnonzero(self.limits.named("interface"))
        self._directions = np.zeros((0, len(flow.grid.shift)))
        if len(self._interfaces):
            self._directions = interface_directions(flow.net)[:, flow.topology.branches.row]

    def run(self, loss: Loss) -> State | None:
        """None if it has no solution. The loss must not split the grid, but for the buses that it names."""
        net, topology, schedule = self.flow.net, self.flow.topology, self._schedule.copy()
        schedule.trip(loss.gens)
        stand_ins = schedule.appoint_slacks(self._merit)
        schedule.cut_off(loss.buses)
        flow = self.flow.solve(schedule, loss)
        if flow is None or not np.abs(flow.mismatch).max() <= self._tol:
            return None
        moves = {
            int(topology.gens.row[source]): float(flow.p[source] - schedule.p[source])
            for source in stand_ins
            if source < schedule.gens and schedule.sharing is None
        }
        if schedule.sharing is None:  # the generators of a slack bus keep their limits if they can
            pooled = np.flatnonzero(schedule.is_slack[schedule.bus] & schedule.generators())
            lower, upper = (
                net.gen[name][topology.gens.row[pooled]] / net.base_mva for name in ("pmin", "pmax")
            )
            flow.p[pooled] = share(schedule.per_bus(flow.p), schedule.bus[pooled], lower, upper)
        x = point_of(self._program, flow)
        values = self._matrix @ x
        if loss.branches:
            carried = self.flow.flows(flow.angles)[loss.branches]
            values[self._interfaces] -= self._directions[:, loss.branches] @ carried
            rows = self.limits.element[self._of_branches]
            values[self._of_branches[np.isin(rows, topology.branches.row[loss.branches])]] = np.nan
        values[self._of_gens[loss.gens]] = np.nan
        return State(values, {row: move for row, move in moves.items() if abs(move) > self._tol}, x)

    def moves(self, quantities: np.ndarray, angles: Floats, lost: np.ndarray, transfers: Floats) -> Floats:
        """How these quantities move with the angles, and with transfers that stand in for lost branches."""
        moves: Floats = self._by_angle[quantities] @ angles
        is_interface = np.isin(quantities, self._interfaces)
        crossing = self._directions[np.searchsorted(self._interfaces, quantities[is_interface])]
        moves[is_interface] -= crossing[:, lost] @ transfers
        return moves

    def flows_in(self, quantity: int) -> tuple[np.ndarray, Floats]:
        """The branches whose flows add up to a quantity, and their signs."""
        name = NAMES[self.limits.name[quantity]]
        if name == "interface":
            direction = self._directions[np.searchsorted(self._interfaces, quantity)]
            return np.flatnonzero(direction), direction[direction != 0]
        signs = {"flow_from": [1.0], "flow_to": [-1.0]}.get(name, [])
        branch = np.searchsorted(self.flow.topology.branches.row, self.limits.element[quantity])
        return np.full(len(signs), branch), np.array(signs)

    def distribution_factors(self, branches: np.ndarray) -> Floats:
        """Quantities × branches: the change for each p.u. that a branch carried before it is lost (LODF).

        NaN for the branch's own quantities, and for all if the grid has no solution without it.
        """
        flow, each = self.flow, np.arange(len(branches))
        angles = flow.angles_for(flow.across[branches].T.toarray())
        across = angles[flow.grid.from_bus[branches], each] - angles[flow.grid.to_bus[branches], each]
        elsewhere = 1 - flow.grid.susceptance[branches] * across
        factors: Floats = self._by_angle @ angles
        factors[self._interfaces] -= self._directions[:, branches]
        factors /= np.where(np.abs(elsewhere) > _SINGULAR, elsewhere, np.nan)
        rows = self.limits.element[self._of_branches]
        own, lost = np.nonzero(rows[:, None] == flow.topology.branches.row[branches])
        factors[self._of_branches[own], lost] = np.nan
        return factors


class DCAnalysis:
    """Use it from one thread at a time."""

    def __init__(
        self, net: Network, optimum: Result | None, outages: OutageList, options: ProblemOptions, tol: float
    ) -> None:
        self.outages, self.options, self.tol = outages, options, tol
        self.net = net = _with_state_limits(net, optimum, options)
        self.schedule = schedule = outages.schedule(net)
        self.flow = DCFlow(net, outages.topology, schedule.is_slack)
        intact = self.flow.solve(schedule)  # after an outage, generators go on from their share of this one
        self.study = self.new_study(options)
        self.limits, self._intact = self.study.limits, self.study.run(NO_LOSS)
        self._flows = self.flow.flows(intact.angles) if intact else np.zeros(0)
        # With several slacks in an island, a lost branch also moves their outputs.
        has_factors = self._intact is not None and np.bincount(schedule.island, schedule.is_slack).max() <= 1
        self.is_transfer = np.array(
            [has_factors and len(each.branches) == 1 == sum(map(len, each)) for each in outages.losses],
            dtype=bool,
        )

    def new_study(self, options: ProblemOptions) -> DCStudy:
        return DCStudy(self.flow, self.schedule, self.outages.merit, options, self.tol)

    def screen(self, positions: np.ndarray, band: Floats, pool: Any = None) -> Generator[Chunk, None, None]:
        """The positions ascend, and none is islanding. It is too little work to hand to a pool."""
        size = max(_VALUES_A_CHUNK // max(len(band), len(self.schedule.island)), 1)
        for part in np.array_split(positions, math.ceil(len(positions) / size)) if len(positions) else ():
            values, ramps, simple = np.full((len(part), len(band)), np.nan), {}, self.is_transfer[part]
            if self._intact and simple.any():
                lost = np.array([self.outages.losses[position].branches[0] for position in part[simple]])
                values[simple] = (
                    self.study.distribution_factors(lost) * self._flows[lost]
                ).T + self._intact.values
            for k in np.flatnonzero(~simple):
                loss = self.outages.losses[part[k]]
                draws = self.net.bus.gs[self.outages.topology.buses.row[loss.shunts]].any()
                if state := self.study.run(loss) if loss.branches or loss.gens or draws else self._intact:
                    values[k], ramps[int(part[k])] = state.values, state.ramps
            diverged = np.isnan(values).all(axis=1)
            outage, quantity = np.nonzero((values < band[:, 0]) | (values > band[:, 1]))
            yield Chunk(part, simple, diverged, part[outage], quantity, values[outage, quantity], ramps)
