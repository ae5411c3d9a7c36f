"""The outages of one operating point: the kernel solves them, and full Newton what it leaves unsettled."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opfcore.arrays import Floats, Mask, as_indices
from opfcore.screening.layout import Changes, Findings, OperatingPoint
from opfcore.screening.outage_solver import OutageSolver
from opfpy.network.loads import CONSTANT_CURRENT, load_part
from opfpy.network.model import Network
from opfpy.network.quantities import BASE
from opfpy.powerflow.flow import PowerFlow
from opfpy.powerflow.limits import Limits
from opfpy.powerflow.outage_list import OutageList
from opfpy.powerflow.outages import OutageStudy
from opfpy.powerflow.programs import limit_program
from opfpy.problems.branches import interface_directions
from opfpy.problems.generators import capability_slopes, held_power_factors
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.solvers.settings import Settings, usable_cores

if TYPE_CHECKING:
    from opfpy.executors.pool import Pool

_ACCURACY, _FINEST = 1e-2, 1e-9  # of the power flows: as a share of tol, and in p.u.
_RELEASE = 100  # times tol: at this mismatch it is clear which buses run out of reactive power
_DRAFT_TOL, _DRAFT_RELEASE_TOL = 1e-3, 1e-2  # p.u. of mismatch
# A chunk takes well under a second, so that a screening can be stopped, yet outweighs its set-up.
_BUSES_A_CHUNK, _CHUNKS = 1_000_000, (32, 256)
_BUSES_A_THREAD = 1000  # on a smaller grid the threads would only wait for the interpreter


class Chunk(NamedTuple):
    """The outcome of some contingencies. All go by their position in the list."""

    positions: np.ndarray
    by_kernel: Mask  # of each: whether the kernel settled it
    diverged: Mask  # and whether full Newton failed too
    # An entry for each quantity outside its band, ordered by contingency.
    outage: np.ndarray
    quantity: np.ndarray
    value: Floats
    ramps: dict[int, dict[int, float]]  # the moves of the generators that stand in for a slack


class Analysis:
    """Use it from one thread at a time."""

    def __init__(
        self, net: Network, optimum: Result | None, outages: OutageList, options: ProblemOptions, tol: float
    ) -> None:
        """`net` holds the operating point, which is that of the `optimum` if there is one."""
        self.outages, self.options, self.tol = outages, options, tol
        self.net = net = _with_state_limits(net, optimum, options)
        self.schedule = schedule = outages.schedule(net)
        settings = Settings(tol=max(_ACCURACY * tol, min(tol, _FINEST)), threads=1)
        self.flow = flow = PowerFlow(net, outages.topology, schedule, settings)
        if optimum and optimum.success:
            _absorb_mismatch(flow, min(optimum.tol, tol))
        # A DC terminal has no voltage to keep in a SCOPF, so it may always let go.
        may_switch = options.q_limits | (schedule.per_bus(schedule.generators()) == 0)
        self.switchable = ~schedule.is_slack & schedule.holds_voltage & may_switch
        # Outages start from an OPF's own voltages, even where it exceeds a soft reactive limit.
        lets_go = self.switchable & (not outages.after_opf)
        self.voltages, solved, converged = flow.solve("auto", lets_go, settings.new_monitor())
        if not converged:
            self.voltages = flow.program.present.copy()
        elif schedule.sharing:  # after an outage, they go on from their share of the intact grid's imbalance
            schedule.p = solved.p
        schedule.hold_setpoints(self.voltages)
        flow.newton.keep_factor = True
        self.point = self._operating_point()
        self.study = self.new_study(options)
        self.limits = self.study.limits

    def new_study(self, options: ProblemOptions) -> OutageStudy:
        """Full Newton, with the limits of these options."""
        flow = self.flow
        program = limit_program(self.net, flow.topology, flow.program.grid, options, flow.kernels)
        limits = Limits.of(program, self.point.spans())
        return OutageStudy(
            flow, self.voltages, program, limits, self.switchable, self.outages.merit, self.tol
        )

    def screen(
        self, positions: np.ndarray, band: Floats, pool: Pool | None = None, draft: bool = False
    ) -> Generator[Chunk, None, None]:
        """The chunks as they finish. The positions ascend, and none is islanding.

        A `draft` is about twice as fast, and good to a thousandth of a p.u. of voltage.
        """
        if not len(positions):
            return
        size = int(np.clip(_BUSES_A_CHUNK // len(self.point.island), *_CHUNKS))
        parts = np.array_split(positions, math.ceil(len(positions) / size))
        changes = self.outages.changes
        point = replace(self.point, tol=_DRAFT_TOL, release_tol=_DRAFT_RELEASE_TOL) if draft else self.point
        if pool is None:
            solver = OutageSolver(point)
            for part in parts:
                yield self._completed(part, solver.screen(changes.take(part), band), band)
            return
        from opfpy.executors.pool import Task  # executors take long to import

        shared = pool.share((point, band))
        tasks = (Task(k, screen_chunk, (shared, changes.take(part))) for k, part in enumerate(parts))
        with closing(pool.run(tasks)) as finished:
            for k, found in finished:
                if isinstance(found, BaseException):
                    raise found
                yield self._completed(parts[k], found, band)

    def _completed(self, positions: np.ndarray, found: Findings, band: Floats) -> Chunk:
        by_kernel, diverged, ramps = found.settled.copy(), np.zeros(len(positions), dtype=bool), {}
        if self.outages.participation is None:  # the kernel does not look for a new slack
            by_kernel &= ~np.isin(positions, list(self.outages.stand_ins))
        kept = by_kernel[found.outage]
        entries: list[tuple[np.ndarray, ...]] = [
            (positions[found.outage[kept]], found.quantity[kept], found.value[kept])
        ]
        for k in np.flatnonzero(~by_kernel):
            position = int(positions[k])
            state = self.study.run(self.outages.losses[position])
            diverged[k] = state is None
            if state:
                outside = np.flatnonzero((state.values < band[:, 0]) | (state.values > band[:, 1]))
                entries.append((np.full(len(outside), position), outside, state.values[outside]))
                ramps[position] = state.ramps
        outage, quantity, value = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(outage, kind="stable")
        return Chunk(positions, by_kernel, diverged, outage[order], quantity[order], value[order], ramps)

    def _operating_point(self) -> OperatingPoint:
        net, topology, schedule, grid = self.net, self.flow.topology, self.schedule, self.flow.program.grid
        rows, gens, base_mva = topology.buses.row, topology.gens.row, net.base_mva
        tap = grid.ratio * np.exp(1j * grid.shift)
        taps = np.column_stack([grid.ratio**2, tap, tap.conj(), np.ones(len(tap))])
        load = np.zeros((len(rows), 4, 2))
        load[:, 0] = schedule.demand.reshape(-1, 2)
        if (current := load_part(net.bus, CONSTANT_CURRENT)) is not None:
            load[:, 1] = current[rows] / base_mva
        load[:, 3] = np.column_stack([net.bus.gs[rows], -net.bus.bs[rows]]) / base_mva
        load[:, 2] = grid.shunt - load[:, 3]

        limits = np.column_stack([schedule.p, schedule.p, schedule.qmin, schedule.qmax])
        limits[: len(gens), :2] = np.column_stack([net.gen.pmin[gens], net.gen.pmax[gens]]) / base_mva
        curves = np.tile([-np.inf, 0, np.inf, 0], (len(limits), 1))
        curved = np.flatnonzero((net.gen.pc1 != net.gen.pc2)[gens])
        for column, side in (0, "min"), (2, "max"):
            slope = curves[curved, column + 1] = capability_slopes(net.gen, gens[curved], side)
            level = net.gen[f"qc1{side}"][gens[curved]] - slope * net.gen.pc1[gens[curved]]
            curves[curved, column] = level / base_mva
        sharing, terminals = schedule.sharing, len(limits) - len(gens)

        directions = np.zeros((0, len(tap)))
        if "if" in net.extra and "interfaces" not in self.options.ignore:
            directions = interface_directions(net)[:, topology.branches.row]
        interface, branch = np.nonzero(directions)
        return OperatingPoint(
            pattern=self.outages.pattern,
            from_bus=grid.from_bus,
            to_bus=grid.to_bus,
            admittance=grid.admittance.view(complex) / taps,
            island=topology.island,
            voltage=self.voltages.reshape(-1, 2),
            load=load,
            held=schedule.held.reshape(-1, 2),
            switchable=self.switchable,
            gens=len(gens),
            source_bus=as_indices(schedule.bus),
            can_regulate=schedule.can_regulate,
            output=np.column_stack([schedule.p, schedule.q]),
            limits=limits,
            curves=curves,
            participation=np.append(sharing.factor, np.zeros(terminals)) if sharing else None,
            interface_start=as_indices(np.searchsorted(interface, np.arange(len(directions) + 1))),
            interface_branch=as_indices(branch),
            interface_sign=directions[interface, branch],
            flow_kind=self.options.limited_flow(net) or "S",
            tol=self.flow.tol,
            release_tol=_RELEASE * self.tol,
        )


@contextmanager
def screening_pool(executor: Any, threads: int | None, buses: int) -> Iterator[Pool | None]:
    """Where the chunks run; None for the calling thread."""
    threads = threads or min(usable_cores(), 1 + buses // _BUSES_A_THREAD)
    if executor is None and threads == 1:
        yield None
    else:
        from opfpy.executors.choice import pool_of  # executors take long to import

        with pool_of(executor, threads) as pool:
            yield pool


def screen_chunk(job: tuple[OperatingPoint, Floats], changes: Changes) -> Findings:
    """What a worker does."""
    point, band = job
    return OutageSolver(point).screen(changes, band)


def _with_state_limits(net: Network, optimum: Result | None, options: ProblemOptions) -> Network:
    """With the generator limits that the OPF used, and each dispatchable load held at its power factor.

    Generators that share an imbalance have their whole range for it.
    """
    ratio, gen = held_power_factors(net.gen), net.gen.copy()
    narrowed = {"qg": (gen.qmin, gen.qmax)} | ({} if options.participation else {"pg": (gen.pmin, gen.pmax)})
    for name, (lower, upper) in narrowed.items():
        if optimum and (reading := optimum._readings.get(name)):
            here = reading.contingency == BASE
            lower[reading.row[here]], upper[reading.row[here]] = reading.lower[here], reading.upper[here]
    loads = ~np.isnan(ratio)
    gen.pmin[loads] = gen.pmax[loads] = np.clip(gen.pg, gen.pmin, gen.pmax)[loads]
    gen.qmin[loads] = gen.qmax[loads] = (ratio * gen.pmin)[loads]
    return replace(net, gen=gen)


def _absorb_mismatch(flow: PowerFlow, tol: float) -> None:
    """Count an optimum's own mismatch as load. Solving it away could push a binding limit over."""
    rows = flow.newton.rows
    flow.program.evaluate(flow.program.present, rows)
    mismatch = flow.schedule.injections() - rows
    if np.abs(mismatch).max() <= tol:
        flow.schedule.demand += mismatch
