"""The power flow after one outage, and the limits that it exceeds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from opfcore.arrays import Floats
from opfcore.equations.grid import NONE
from opfpy.network.model import Network, bus_rows
from opfpy.network.names import named
from opfpy.network.quantities import QUANTITIES, Limit, per_unit_size
from opfpy.network.topology import Contingency, describe
from opfpy.powerflow.flow import PowerFlow
from opfpy.powerflow.programs import limit_program, write_point
from opfpy.powerflow.schedule import Schedule, share
from opfpy.problems.generators import capability_slopes
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program


@dataclass(frozen=True)
class RowLabels:
    """What each row of a limit program stands for. Rows that are no limit have no quantity."""

    base_mva: float
    quantity: np.ndarray
    element: np.ndarray
    index: np.ndarray  # as in Limit
    lower: Floats  # in p.u.
    upper: Floats

    @classmethod
    def of(cls, program: Program) -> RowLabels:
        n, m, net = program.sparsity.n, program.sparsity.m, program.net
        (quantity, element), index = np.full((2, m), "", dtype=object), np.zeros(m, dtype=np.int64)
        lower, upper = np.full(m, -np.inf), np.full(m, np.inf)
        for name, group in program.groups.items():
            if name in QUANTITIES:
                rows, elements = group.index, group.elements.row
                quantity[rows], element[rows] = name, QUANTITIES[name].element
                index[rows] = net.bus.id[elements] if name == "vm" else elements
                lower[rows] = program.lower[n + rows]
                upper[rows] = program.upper[n + rows] + (
                    program.grid.rating if name.startswith("flow") else 0
                )
        return cls(net.base_mva, quantity, element, index, lower, upper)

    def limit(self, row: int, beyond: float, position: int | None) -> Limit:
        """`beyond` is negative below the lower limit."""
        bound = (self.upper if beyond > 0 else self.lower)[row]
        return _limit(self.quantity[row], self.index[row], bound, beyond, self.base_mva, position)


def _limit(
    name: str, index: int, bound: float, beyond: float, base_mva: float, position: int | None
) -> Limit:
    quantity, size, is_upper = QUANTITIES[name], per_unit_size(name, base_mva), bool(beyond > 0)
    return Limit(
        element=quantity.element,
        index=int(index),
        quantity=name,
        limit=quantity.limits[is_upper],
        side="upper" if is_upper else "lower",
        bound=float(bound * size),
        value=float((bound + beyond) * size),
        unit=quantity.unit,
        contingency=position,
    )


@dataclass(frozen=True, eq=False, repr=False)
class ScreenedOutage:
    """What a power flow found after one contingency: an item of a `Screening`.

    Attributes
    ----------
    position : int or None
        In the list of contingencies; None for the intact grid.
    outages : tuple
        What is lost, such as `(("branch", 3),)`.
    status : str
        "secure", "violated", "islanding" or "diverged".
    severity : float
        The sum of the excesses in p.u. and radians; infinite if it diverged.
    violations : list of Limit
        The limits exceeded, worst first.

    Examples
    --------
    >>> worst = opfpy.screen(opfpy.solve("ieee14"), [("branch", 0)])[0]
    >>> worst.outages, worst.status
    ((('branch', 0),), 'violated')
    >>> worst.violations[0].amount > 0
    True
    """

    position: int | None
    outages: Contingency
    status: str
    severity: float = 0.0
    # Kept as arrays until asked for: a large grid can have millions of violations over all its outages.
    _exceeded: tuple[RowLabels, np.ndarray, Floats] | None = None
    _ramps: list[tuple[float, Limit]] = field(default_factory=list)
    _net: Network | None = None  # if it has names of its own for the elements

    @cached_property
    def violations(self) -> list[Limit]:
        """The limits exceeded, worst first."""
        found = list(self._ramps)
        if self._exceeded:
            labels, rows, beyond = self._exceeded
            found += [
                (abs(amount), labels.limit(row, amount, self.position))
                for row, amount in zip(rows.tolist(), beyond.tolist(), strict=True)
            ]
        limits = [limit for _, limit in sorted(found, key=lambda pair: -pair[0])]
        return named(limits, self._net) if self._net else limits

    def __str__(self) -> str:
        finding = {
            "secure": "secure",
            "islanding": "splits the grid" if self.outages else "has load with no source",
            "diverged": "the power flow finds no solution",
        }.get(self.status)
        if finding is None:
            more = len(self.violations) - 1
            finding = f"{replace(self.violations[0], contingency=None)}" + f" (and {more} more)" * (more > 0)
        return (
            f"{f'without {describe(self.outages, self._net)}' if self.outages else 'intact grid'}: {finding}"
        )

    def __repr__(self) -> str:
        return f"<{self}>"


class OutageStudy:
    """Solves outages from one base solution, each unaffected by those before. One thread at a time."""

    def __init__(
        self, flow: PowerFlow, voltages: Floats, options: ProblemOptions, switchable: np.ndarray, tol: float
    ) -> None:
        net, topology = flow.net, flow.topology
        self.flow, self.voltages, self.tol = flow, voltages, tol
        self.switchable = switchable if switchable.any() else None
        self.limits = limit_program(net, topology, flow.program.grid, options, flow.kernels)
        self.labels, n = RowLabels.of(self.limits), self.limits.sparsity.n
        is_limit = self.labels.quantity != ""
        self._lower = np.where(is_limit, self.limits.lower[n:], -np.inf)
        self._upper = np.where(is_limit, self.limits.upper[n:], np.inf)
        self._x, self._rows = self.limits.present.copy(), np.zeros(len(is_limit))
        self._position = {
            "branch": _positions(topology.branches.row, len(net.branch)),
            "gen": _positions(topology.gens.row, len(net.gen)),
            "shunt": _positions(topology.buses.row, len(net.bus)),
        }
        gens = topology.gens.row
        self._pmin, self._pmax = net.gen.pmin[gens] / net.base_mva, net.gen.pmax[gens] / net.base_mva
        self._merit = np.append(self._pmax, np.zeros(len(flow.schedule.bus) - len(gens)))
        self._curved = np.flatnonzero((net.gen.pc1 != net.gen.pc2)[gens])
        at_slack = np.flatnonzero(flow.schedule.is_slack[topology.gen_bus])
        self._pooled = at_slack[np.bincount(topology.gen_bus)[topology.gen_bus[at_slack]] > 1]

    def run(self, position: int | None, outages: Contingency) -> ScreenedOutage:
        """The contingency must not split the grid."""
        flow, lost = self.flow, self._in_service(outages)
        schedule, x, stand_ins = flow.schedule.copy(), self.voltages.copy(), []
        if lost["gen"]:
            schedule.trip(lost["gen"])
            stand_ins = schedule.appoint_slacks(self._merit)
        with self._without(lost["branch"], lost["shunt"]):
            if not self._converges(x, schedule):
                return ScreenedOutage(position, outages, "diverged", math.inf)
            p, q = self._outputs(schedule, flow.newton.rows)
            write_point(self.limits, self._x, x, p, q)
            self.limits.evaluate(self._x, self._rows)
        beyond = self._rows - np.minimum(np.maximum(self._rows, self._lower), self._upper)
        rows = np.flatnonzero(np.abs(beyond) > self.tol)
        for kind, index in outages:  # the limits of what is lost no longer count
            rows = rows[(self.labels.index[rows] != index) | (self.labels.element[rows] != kind)]
        beyond, ramps = beyond[rows], []
        for source in stand_ins:
            if source < schedule.gens and abs(move := p[source] - schedule.p[source]) > self.tol:
                row = flow.topology.gens.row[source]
                ramps.append((abs(move), _limit("ramp", row, 0.0, move, flow.net.base_mva, position)))
        severity = float(np.abs(beyond).sum() + sum(size for size, _ in ramps))
        status = "violated" if severity else "secure"
        return ScreenedOutage(position, outages, status, severity, (self.labels, rows, beyond), ramps)

    def _in_service(self, outages: Contingency) -> dict[str, list[int]]:
        """The lost elements' positions in the topology."""
        lost: dict[str, list[int]] = {kind: [] for kind in self._position}
        for kind, index in outages:
            row = bus_rows(self.flow.net, index) if kind == "shunt" else index
            if (position := int(self._position[kind][row])) != NONE:
                lost[kind].append(position)
        return lost

    @contextmanager
    def _without(self, branches: list[int], shunts: list[int]) -> Iterator[None]:
        """Zero these elements in the arrays that the kernels read."""
        program, grid = self.flow.program, self.limits.grid
        zeroed = [(grid.admittance, branches)] if branches else []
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
        yield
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


def _positions(rows: np.ndarray, size: int) -> np.ndarray:
    positions = np.full(size, NONE)
    positions[rows] = np.arange(len(rows))
    return positions
