"""What a power flow is told: the output of each source, and which buses hold their voltage. All in p.u."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opfcore.arrays import Floats, Mask
from opfpy.network.model import Network
from opfpy.network.topology import PV, REFERENCE, Topology
from opfpy.powerflow.sharing import Sharing

_UNLIMITED = 1e4  # sharing by a wider range would lose the output in rounding


@dataclass
class Schedule:
    """The sources are the generators, then the DC lines' from ends, then their to ends.

    Arrays of two entries a bus are in the order of the kernels' variables (θ, V) and rows (P, Q).
    """

    bus: np.ndarray  # of each source
    gens: int
    island: np.ndarray  # of each bus
    demand: Floats  # two a bus
    setpoint: Floats  # of each source
    can_regulate: Mask  # all sources but the converters that keep their reactive power
    qmin: Floats
    qmax: Floats
    sharing: Sharing | None  # without it, each slack takes its own imbalance
    # The rest changes with an outage, or when a limit is reached.
    p: Floats
    q: Floats
    running: Mask
    held: Mask  # two a bus. Where a variable is held, the sources supply whatever its row needs.
    dead: Sequence[int] = ()  # buses that an outage has cut off. They hold both variables.

    @property
    def is_slack(self) -> Mask:
        return self.held[::2]

    @property
    def holds_voltage(self) -> Mask:
        return self.held[1::2]

    def copy(self) -> Schedule:
        return replace(
            self, p=self.p.copy(), q=self.q.copy(), running=self.running.copy(), held=self.held.copy()
        )

    def per_bus(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.bus, values, len(self.island))

    def injections(self) -> Floats:
        injections = -self.demand
        injections[::2] += self.per_bus(self.p)
        injections[1::2] += self.per_bus(self.q)
        return injections

    def hold_setpoints(self, x: Floats) -> None:
        """Of several sources on a bus, the last counts."""
        regulating = self.holds_voltage[self.bus]
        x[2 * self.bus[regulating] + 1] = self.setpoint[regulating]

    def trip(self, sources: list[int]) -> None:
        self.running[sources], self.p[sources], self.q[sources] = False, 0, 0
        at = self.bus[sources]
        self.holds_voltage[at] &= self.per_bus(self.running & self.can_regulate)[at] > 0
        self.is_slack[self.per_bus(self.generators()) == 0] = False

    def cut_off(self, buses: list[int]) -> None:
        """Call it last, when their sources are tripped and the slacks appointed."""
        self.dead = buses
        self.is_slack[buses] = self.holds_voltage[buses] = True

    def imbalances(self, rows: Floats) -> Floats:
        """The active power that each island lacks at these injections."""
        lack = (rows - self.injections())[::2]
        lack[list(self.dead)] = 0
        return np.bincount(self.island, lack).astype(float)

    def generators(self) -> Mask:
        """The sources whose active power can move."""
        return self.running & (np.arange(len(self.bus)) < self.gens)

    def appoint_slacks(self, merit: Floats | None = None) -> list[int]:
        """Give each island that has no slack its best source that can be one, or the first. Returns those."""
        has_slack = np.bincount(self.island, self.is_slack) > 0
        able = np.flatnonzero(self.running & ~has_slack[self.island[self.bus]])
        at = self.bus[able]
        able = able[
            np.lexsort((at if merit is None else -merit[able], ~self.holds_voltage[at], able >= self.gens))
        ]
        chosen = able[np.unique(self.island[self.bus[able]], return_index=True)[1]]
        self.is_slack[self.bus[chosen]] = self.holds_voltage[self.bus[chosen]] = True
        return chosen.tolist()

    def active_outputs(self, rows: Floats) -> Floats:
        """For these injections. The first generator of a slack bus takes its imbalance."""
        p, served = self.p.copy(), set()
        imbalance = rows[::2] + self.demand[::2] - self.per_bus(p)
        for source in np.flatnonzero((self.is_slack[self.bus] & self.running)[: self.gens]).tolist():
            if (bus := self.bus[source]) not in served:
                p[source] += imbalance[bus]
                served.add(bus)
        return p

    def reactive_outputs(self, rows: Floats, lower: Floats, upper: Floats) -> Floats:
        """For these injections, each source of a bus at the same share of its range."""
        q, free = self.q.copy(), np.flatnonzero(self.holds_voltage[self.bus] & self.running)
        q[free] = share(rows[1::2] + self.demand[1::2], self.bus[free], lower[free], upper[free])
        return q

    def release_voltages(self, rows: Floats, switchable: Mask, tol: float) -> bool:
        """Fix each bus that needs more reactive power than it has at its limit. Returns whether any did."""
        needed = rows[1::2] + self.demand[1::2]
        lower, upper = (np.where(self.running, side, 0) for side in (self.qmin, self.qmax))
        above, below = needed > self.per_bus(upper) + tol, needed < self.per_bus(lower) - tol
        released = (above | below) & self.holds_voltage & switchable
        released[list(self.dead)] = False
        if not released.any():
            return False
        successors = self.holds_voltage & ~released & (self.per_bus(self.generators()) > 0)
        released &= ~self.is_slack | (np.bincount(self.island, successors) > 0)[self.island]
        self.q = np.where(released[self.bus], np.where(above[self.bus], upper, lower), self.q)
        self.holds_voltage[released] = False
        if self.sharing is None and (released & self.is_slack).any():
            self.p = self.active_outputs(rows)
            self.is_slack[released] = False
            self.appoint_slacks()
        return bool(released.any())


def make_schedule(
    net: Network, topology: Topology, all_regulate: bool = False, participation: Floats | None = None
) -> Schedule:
    """As MATPOWER reads a case. With `all_regulate`, generators on PQ buses hold their voltage too.

    With a `participation` factor for each row of the generators, an island keeps only its first slack.
    """
    gen, dcline, gens, links = net.gen, net.dcline, topology.gens.row, topology.dclines.row

    def column(of_gen: str, at_from: str, at_to: str) -> Floats:
        return np.concatenate([gen[of_gen][gens], dcline[at_from][links], dcline[at_to][links]])

    bus = np.concatenate([topology.gen_bus, topology.dcline_from, topology.dcline_to]).astype(np.intp)
    sent, rows = dcline.pf[links], topology.buses.row
    received = sent * (1 - dcline.loss1[links]) - dcline.loss0[links]
    setpoint, kind = column("vg", "vf", "vt"), net.bus.type[rows]
    held = np.zeros((len(rows), 2), dtype=bool)
    held[topology.gen_bus, 0] = topology.is_slack[topology.gen_bus]
    held[topology.gen_bus, 1] = ((kind == PV) | (kind == REFERENCE) | held[:, 0] | all_regulate)[
        topology.gen_bus
    ]
    # A DC terminal holds its voltage, unless it is a converter that cannot.
    holds = np.concatenate(
        [held[topology.gen_bus, 1]]
        + [dcline[name][links] != 0 if name in dcline else links >= 0 for name in ("holds_vf", "holds_vt")]
    )
    held[bus[holds], 1] = True
    if not holds[len(gens) :].all():
        of_bus = np.zeros(len(rows))
        of_bus[bus[holds]] = setpoint[holds]
        setpoint = np.where(of_bus[bus] > 0, of_bus[bus], setpoint)
    sharing, p = None, np.concatenate([gen.pg[gens], -sent, received]) / net.base_mva
    if participation is not None:
        slacks = np.flatnonzero(held[:, 0])
        held[np.delete(slacks, np.unique(topology.island[slacks], return_index=True)[1]), 0] = False
        lower, upper = gen.pmin[gens] / net.base_mva, gen.pmax[gens] / net.base_mva
        sharing = Sharing(participation[gens], lower, upper, topology.island[topology.gen_bus])
    schedule = Schedule(
        bus=bus,
        gens=len(gens),
        island=topology.island.astype(np.intp),
        demand=np.column_stack([net.bus.pd[rows], net.bus.qd[rows]]).ravel() / net.base_mva,
        setpoint=setpoint,
        can_regulate=holds | (np.arange(len(bus)) < len(gens)),
        qmin=column("qmin", "qminf", "qmint") / net.base_mva,
        qmax=column("qmax", "qmaxf", "qmaxt") / net.base_mva,
        sharing=sharing,
        p=p,
        q=column("qg", "qf", "qt") / net.base_mva,
        running=np.ones(len(bus), dtype=bool),
        held=held.ravel(),
    )
    schedule.appoint_slacks()
    return schedule


def share(total: Floats, bus: np.ndarray, lower: Floats, upper: Floats) -> Floats:
    """Split each bus's total so that no source is outside its limits unless the total is outside theirs."""
    size = np.abs([lower, upper])
    if size.max(initial=0) >= _UNLIMITED:
        reach = np.abs(total[bus]) + np.bincount(bus, np.where(size < _UNLIMITED, size, 0).sum(axis=0))[bus]
        lower, upper = np.maximum(lower, -reach), np.minimum(upper, reach)
    span = np.maximum(upper - lower, 0)
    span += np.bincount(bus, span)[bus] == 0  # equal parts where no source has a range
    return lower + span / np.bincount(bus, span)[bus] * (total[bus] - np.bincount(bus, lower)[bus])
