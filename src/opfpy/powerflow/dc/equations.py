"""The DC power flow: one linear system for the angles. All in p.u. and radians."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.backends import Kernels
from opfpy.network.model import Network
from opfpy.network.quantities import BASE, QUANTITIES
from opfpy.network.topology import Elements, Topology
from opfpy.powerflow.outage_list import NO_LOSS, Loss
from opfpy.powerflow.schedule import Schedule
from opfpy.powerflow.sharing import Redispatch
from opfpy.problems import branches, buses, generators
from opfpy.problems.builder import Builder
from opfpy.problems.dc import parts as dc
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program


class Flow(NamedTuple):
    angles: Floats
    p: Floats  # of each source; the first generator of a slack bus takes its imbalance
    mismatch: Floats  # at each bus. More than rounding is left only where no generator can take it.


class DCFlow:
    """One grid's susceptance matrix and its factor."""

    def __init__(self, net: Network, topology: Topology, slack: Mask) -> None:
        from scipy.sparse import csr_array

        self.net, self.topology, self._slack = net, topology, slack.copy()
        self.grid = grid = dc.as_dc(buses.make_grid(net, topology, rectangular=False), net, topology)
        count, rows = len(grid.shift), topology.buses.row
        ends = np.tile(np.arange(count), 2), np.append(grid.from_bus, grid.to_bus)
        self.across: Any = csr_array((np.repeat([1.0, -1.0], count), ends), shape=(count, len(rows)))
        self._stated = np.radians(net.bus.va[rows])
        self.drawn = dc.drawn_at_buses(net, topology, grid)
        self._factor = self._factorise(grid.susceptance, slack)

    def _factorise(self, susceptance: Floats, slack: Mask) -> Any:
        """Of the buses other than the slacks. None if negative reactances make it singular."""
        from scipy.sparse.linalg import splu

        free = self.across[:, ~slack]
        try:
            matrix = (free.T @ free.multiply(susceptance[:, None])).tocsc()
            return splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
        except RuntimeError:
            return None

    def angles_for(self, injections: Floats) -> Floats:
        """Buses × cases: how the angles of the intact grid move with these injections."""
        angles = np.zeros(injections.shape)
        angles[~self._slack] = self._factor.solve(injections[~self._slack]) if self._factor else np.nan
        return angles

    def flows(self, angles: Floats) -> Floats:
        return self.grid.susceptance * (self.across @ angles - self.grid.shift)

    def solve(self, schedule: Schedule, loss: Loss = NO_LOSS) -> Flow | None:
        """For a schedule that already lacks the loss's sources, and is left with the shared imbalance."""
        rows, slack = np.zeros(2 * len(self.drawn)), schedule.is_slack.copy()
        drawn, susceptance, factor = self.drawn.copy(), self.grid.susceptance.copy(), self._factor
        drawn[loss.shunts] -= self.net.bus.gs[self.topology.buses.row[loss.shunts]] / self.net.base_mva
        if schedule.sharing:
            rows[::2] = drawn
            lack = schedule.imbalances(rows)
            Redispatch(schedule.sharing, schedule.p, schedule.running, len(lack)).adjust(schedule.p, lack, 0)
        wanted = schedule.injections()[::2] - drawn
        wanted[loss.buses] = 0
        if self._is_a_dead_end(loss, slack):  # with nothing injected beyond it, no power crosses it anyway
            slack = self._slack
        elif loss.branches or (slack != self._slack).any():
            susceptance[loss.branches] = 0
            factor = self._factorise(susceptance, slack)
        if factor is None:
            return None

        def sent(angles: Floats) -> Floats:
            start, end = self.grid.from_bus, self.grid.to_bus
            flows = susceptance * (angles[start] - angles[end] - self.grid.shift)
            return np.subtract(
                np.bincount(start, flows, len(angles)), np.bincount(end, flows, len(angles)), dtype=float
            )

        angles = np.where(slack, self._stated, 0)
        for _ in range(2):  # the second refines: reactances can differ by many orders of magnitude
            angles[~slack] += factor.solve((wanted - sent(angles))[~slack])
        rows[::2] = sent(angles) + drawn
        p = schedule.active_outputs(rows)
        mismatch = (rows + schedule.demand)[::2] - schedule.per_bus(p)
        mismatch[loss.buses] = 0
        return Flow(angles, p, mismatch)

    def _is_a_dead_end(self, loss: Loss, slack: Mask) -> bool:
        """Whether the loss only cuts off buses that hang on one branch, and no slack with them."""
        if not loss.buses:
            return False
        is_dead = np.zeros(len(slack), dtype=bool)
        is_dead[loss.buses] = True
        dead_ends = is_dead[[self.grid.from_bus[loss.branches], self.grid.to_bus[loss.branches]]].sum(axis=0)
        same_slacks = ((slack & ~is_dead) == self._slack).all()
        return bool(same_slacks and dead_ends.all() and np.count_nonzero(dead_ends == 1) == 1)

    def limit_program(self, options: ProblemOptions) -> Program:
        """Every limit that holds after an outage, as a row that may be exceeded."""
        net, topology = self.net, self.topology
        parts = Builder(net, topology, self.grid, {each.family: 0.0 for each in QUANTITIES.values()})
        dc.add_buses(parts)
        generators.add_generators(parts, options)
        if options.limited_flow(net) is not None:
            after_outage = Elements(topology.branches.row, np.full(len(self.grid.shift), BASE + 1))
            dc.add_flow_limits(parts, branches.ratings(net, after_outage, options.contingency_rating))
        branches.add_angle_limits(parts, implied=False)
        if "if" in net.extra and "interfaces" not in options.ignore:
            branches.add_interfaces(parts)
        if len(topology.dclines.row):
            generators.add_dclines(parts)
        return Program(parts, Kernels("compiled"))


def point_of(limits: Program, flow: Flow) -> Floats:
    """The variables of a limit program."""
    x, outputs = limits.present.copy(), limits.groups["pg"].variables
    x[: 2 * len(flow.angles) : 2], x[outputs] = flow.angles, flow.p[: len(outputs)]
    return x
