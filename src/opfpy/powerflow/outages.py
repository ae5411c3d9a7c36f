"""The power flow after one outage, by full Newton: the screening kernel's reference, and its fall-back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.equations.grid import NONE
from opfpy.network.model import Network
from opfpy.powerflow.flow import PowerFlow
from opfpy.powerflow.limits import Limits
from opfpy.powerflow.outage_list import Loss
from opfpy.powerflow.programs import write_point
from opfpy.powerflow.schedule import Schedule, share
from opfpy.problems.generators import capability_slopes
from opfpy.problems.program import Program


class State(NamedTuple):
    values: Floats  # of each quantity of `Limits`; NaN for what is lost or has no limit
    ramps: dict[int, float]  # by row: the move of a generator that stands in for a lost slack
    x: Floats  # the variables of the limit program
    stand_ins: Sequence[int] = ()  # the generators that became slacks


class OutageStudy:
    """Solves outages from one base solution, each unaffected by those before. One thread at a time."""

    def __init__(
        self, flow: PowerFlow, voltages: Floats, program: Program, limits: Limits, switchable: Mask,
        merit: Floats, tol: float,
    ) -> None:  # fmt: skip
        """`program` is a limit program on the flow's grid. `merit` ranks the sources as the next slack."""
        net, topology = flow.net, flow.topology
        self.flow, self.voltages, self.program, self.limits = flow, voltages, program, limits
        self.switchable, self._merit, self.tol = switchable if switchable.any() else None, merit, tol
        gens = topology.gens.row
        self._pmin, self._pmax = net.gen.pmin[gens] / net.base_mva, net.gen.pmax[gens] / net.base_mva
        self._curved = np.flatnonzero((net.gen.pc1 != net.gen.pc2)[gens])
        at_slack = np.flatnonzero(flow.schedule.is_slack[topology.gen_bus] & (flow.schedule.sharing is None))
        self._pooled = at_slack[np.bincount(topology.gen_bus)[topology.gen_bus[at_slack]] > 1]

    def run(self, loss: Loss) -> State | None:
        """None if it diverges. The loss must not split the grid, but for the buses that it names."""
        flow, stand_ins = self.flow, []
        schedule, voltages, x = flow.schedule.copy(), self.voltages.copy(), self.program.present.copy()
        if loss.gens:
            schedule.trip(loss.gens)
            stand_ins = schedule.appoint_slacks(self._merit)
        schedule.cut_off(loss.buses)
        rows = np.zeros(self.program.sparsity.m)
        with self.without(loss):
            if not self._converges(voltages, schedule):
                return None
            p, q = self._outputs(schedule, flow.newton.rows)
            write_point(self.program, x, voltages, p, q)
            self.program.evaluate(x, rows)
        moves = {
            int(flow.topology.gens.row[source]): float(p[source] - schedule.p[source])
            for source in stand_ins
            if source < schedule.gens and schedule.sharing is None
        }
        ramps = {row: move for row, move in moves.items() if abs(move) > self.tol}
        return State(self._values(rows, loss), ramps, x, [each for each in stand_ins if each < schedule.gens])

    def _values(self, rows: Floats, loss: Loss) -> Floats:
        limits, grid, topology = self.limits, self.program.grid, self.flow.topology
        flows = rows[grid.first_limit_row :][: 2 * len(grid.limited)]
        rating = grid.rating.repeat(2)  # see Grid.limited
        flows[:] = np.where(flows > 0, flows + rating, np.sqrt(np.abs(rating * (rating + 2 * flows))))
        values = np.where(limits.name == NONE, np.nan, rows[limits.program_row])
        for table, elements, lost in (
            ("branch", topology.branches, loss.branches),
            ("gen", topology.gens, loss.gens),
            ("bus", topology.buses, loss.buses),
        ):
            if lost:
                values[limits.of_table(table) & np.isin(limits.element, elements.row[lost])] = np.nan
        return values

    @contextmanager
    def without(self, loss: Loss) -> Iterator[None]:
        """Zero the lost branches and shunts in the arrays that the kernels read."""
        program, grid, branches, shunts = self.flow.program, self.program.grid, loss.branches, loss.shunts
        zeroed: list[tuple[Floats, list[int] | np.ndarray]] = (
            [(grid.admittance, branches)] if branches else []
        )
        if branches and len(grid.term_branch):
            zeroed.append((grid.term_weights, np.flatnonzero(np.isin(grid.term_branch, branches)).tolist()))
        equations, kept = program.equations, [array[rows] for array, rows in zeroed]
        for array, rows in zeroed:
            array[rows] = 0
        if shunts:  # the kernels keep their own copy of these
            shunt = program.grid.shunt.copy()
            bus, rows = self.flow.net.bus, self.flow.topology.buses.row[shunts]
            shunt[shunts] -= np.column_stack([bus.gs[rows], -bus.bs[rows]]) / self.flow.net.base_mva
            program.equations = self.flow.kernels.power.PowerEquations(replace(program.grid, shunt=shunt))
        try:
            yield
        finally:
            program.equations = equations
            for (array, rows), values in zip(zeroed, kept, strict=True):
                array[rows] = values

    def _converges(self, x: Floats, schedule: Schedule) -> bool:
        if not self.flow.iterate(x, schedule, self.switchable):
            return False
        if len(schedule.bus) == schedule.gens:
            return True
        # A DC terminal may stand in as a slack, but cannot change its flow.
        stranded = schedule.is_slack & (schedule.per_bus(schedule.generators()) == 0)
        stranded[list(schedule.dead)] = False
        imbalance = (self.flow.newton.rows - schedule.injections())[::2][stranded]
        return bool(np.abs(imbalance).max(initial=0) <= self.tol)

    def _outputs(self, schedule: Schedule, rows: Floats) -> tuple[Floats, Floats]:
        """Shared between the sources of a bus so that they keep their limits if they can."""
        p, lower, upper = schedule.active_outputs(rows), schedule.qmin, schedule.qmax
        if len(self._pooled):
            pooled = self._pooled[schedule.running[self._pooled]]
            p[pooled] = share(
                schedule.per_bus(p), schedule.bus[pooled], self._pmin[pooled], self._pmax[pooled]
            )
        if len(curved := self._curved):
            lower, upper, gens = lower.copy(), upper.copy(), self.flow.topology.gens.row[curved]
            lower[curved] = np.maximum(lower[curved], _capability(self.flow.net, gens, "min", p[curved]))
            upper[curved] = np.minimum(upper[curved], _capability(self.flow.net, gens, "max", p[curved]))
        return p, schedule.reactive_outputs(rows, lower, upper)


def _capability(net: Network, rows: np.ndarray, side: str, p: Floats) -> Floats:
    """The reactive power on one side's sloped limit at these outputs, in p.u."""
    gen, slope = net.gen, capability_slopes(net.gen, rows, side)
    return (gen[f"qc1{side}"][rows] - slope * gen.pc1[rows]) / net.base_mva + slope * p
