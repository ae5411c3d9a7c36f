"""One OPF: network and options, to a program, through the methods, to a result."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any

from opfcore.backends import kernels_named
from opfcore.kkt.layout import Sparsity
from opfcore.kkt.system import KKTSystem
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.snapshot import checked_snapshot, checked_view, detach
from opfpy.network.table import Table
from opfpy.network.topology import Contingency, Topology, find_topology
from opfpy.nlp import Start
from opfpy.options import checks
from opfpy.options.declaration import Option
from opfpy.powerflow.flow import power_flow
from opfpy.problems import starts
from opfpy.problems.builder import Builder
from opfpy.problems.dc import start as dc_start
from opfpy.problems.dc.refusals import refuse_ac_options
from opfpy.problems.opf import build_opf
from opfpy.problems.options import ProblemOptions
from opfpy.problems.program import Program
from opfpy.problems.solution import Solution
from opfpy.problems.tables import SolvedTables
from opfpy.problems.update import can_follow, update
from opfpy.problems.warm import remember, warm_start
from opfpy.results.deferred import later
from opfpy.results.result import Result
from opfpy.solvers import auto
from opfpy.solvers.method import Method
from opfpy.solvers.monitor import Best, Monitor, Outcome, feasibility
from opfpy.solvers.newton import NewtonSystem
from opfpy.solvers.settings import Settings, SolverKeywords
from opfpy.sources.loading import as_network

COORDINATES = ("polar", "rectangular")
STARTS = ("auto", "flat", "midpoint", "case", "power-flow", "random")
_SECURE_PATIENCE = 3
_WRITTEN_INTO_THE_NETWORK = {"load_scale": None, "voltage": None}  # see apply_options


class LocalKeywords(SolverKeywords, total=False):
    """All but `executor`, which means something else to a batch."""

    coordinates: Annotated[str, Option("polar", 'Of the voltages: "polar" or "rectangular".')]
    block_size: Annotated[
        int, Option(4, "5 keeps each bus's voltage multiplier in its block; rectangular coordinates only.")
    ]
    start: Annotated[
        str | Result,
        Option(
            "auto",
            'The first point: "auto", "flat", "midpoint", "case", "power-flow", "random", or an earlier '
            "result "
            "of the same grid as a warm start.",
        ),
    ]
    seed: Annotated[int | None, Option(None, 'Makes start="random" repeatable.')]


class OPFKeywords(LocalKeywords, total=False):
    executor: Annotated[
        Any,
        Option(None, "A concurrent.futures.Executor or a Dask client, on which contingencies are screened."),
    ]


class OPFSettings(Settings):
    keywords = OPFKeywords

    coordinates: str
    block_size: int
    start: str | Result
    seed: int | None
    executor: Any

    def _check(self) -> None:
        super()._check()
        checks.choice("coordinates", self.coordinates, COORDINATES)
        if checks.choice("block_size", self.block_size, (4, 5)) == 5 and self.coordinates != "rectangular":
            raise CaseError(
                'block_size=5 needs coordinates="rectangular": a polar voltage limit has no row to keep'
            )
        if not isinstance(self.start, Result):
            checks.choice("start", self.start, STARTS)
        if self.seed is not None:
            self.seed = checks.whole("seed", self.seed, least=0)


class Workspace:
    """Keeps the last network, program and KKT system, for the next problem of the same structure."""

    def __init__(self) -> None:
        self._kkt: KKTSystem | None = None
        self._made_for: tuple[object, ...] = ()
        self._snapshot: Network | None = None
        self.last_program: tuple[object, Program] | None = None  # with what it was built for

    def network(self, source: Any) -> Network:
        """The source, checked, as a network that nobody else can edit: results are made from it later."""
        if not isinstance(source, Network):
            self._snapshot = as_network(source)
        else:
            self._snapshot = checked_snapshot(source, self._snapshot)
        return self._snapshot

    def kkt(self, sparsity: Sparsity, settings: Settings) -> KKTSystem:
        wanted = settings.kernels, settings.linear_solver, settings.threads
        if self._kkt is None or self._made_for != wanted or not self._kkt.sparsity.matches(sparsity):
            self._kkt = None  # free its memory first
            self._kkt, self._made_for = settings.new_kkt(sparsity), wanted
        return self._kkt


class SingleUse(Workspace):
    """For one solve. It copies the network only at the end, when the KKT system has made room for that."""

    _view: Network | None = None

    def network(self, source: Any) -> Network:
        if not isinstance(source, Network):
            return as_network(source)
        self._view = checked_view(source)
        return self._view

    def close(self) -> None:
        self._kkt = self.last_program = None
        if self._view is not None:
            detach(self._view)


class Engine:
    """Serves one call of `solve`, however many programs that takes. They share its limits and its history."""

    def __init__(self, settings: OPFSettings, workspace: Workspace) -> None:
        self.settings, self.workspace, self.monitor = settings, workspace, settings.new_monitor()

    def afresh(self) -> Engine:
        """For a solve on the side, by "auto": with a history of its own, in what is left of the limits."""
        settings, monitor = self.settings, self.monitor
        left = {
            "time_limit": monitor.deadline - time.perf_counter(),
            "max_iter": None if settings.max_iter is None else settings.max_iter - len(monitor.history),
        }
        return Engine(
            settings.replace(method=None, start="auto", callback=None, verbose=False, **left), self.workspace
        )

    def opf(
        self, net: Network, options: ProblemOptions, contingencies: Sequence[Contingency] = ()
    ) -> Program:
        """The workspace's last program with new numbers, or else a new one. It lasts until the next call."""
        settings, workspace, purpose = self.settings, self.workspace, None
        if not contingencies and can_follow(net, options):
            form = settings.kernels, settings.linear_solver, settings.coordinates, settings.block_size
            purpose = form, vars(options) | _WRITTEN_INTO_THE_NETWORK
        last, workspace.last_program = workspace.last_program, None  # an error may leave it half updated
        if last and last[0] == purpose and update(last[1], net, options):
            program = last[1]
        else:
            del last  # free its memory first
            topology = find_topology(net, contingencies, dclines="dcline" not in options.ignore)
            program = self.program(net, topology, options)
        if purpose:
            workspace.last_program = purpose, program
        return program

    def program(
        self,
        net: Network,
        topology: Topology,
        options: ProblemOptions,
        elastic: Mapping[str, float] | None = None,
        extend: Callable[[Builder], None] | None = None,
    ) -> Program:
        settings, kernels = self.settings, kernels_named(self.settings.kernels)
        if options.model == "dc":
            refuse_ac_options(vars(settings))
        if elastic is not None:  # a verdict on the case should not depend on how the user chose to solve it
            return build_opf(net, topology, options, kernels, elastic=elastic)
        # For the block solver, a bus's fifth unknown is the first pivot: the same as condensing its row.
        condensed = (settings.kernels, settings.linear_solver) == ("compiled", "block")
        rectangular = settings.coordinates == "rectangular"
        return build_opf(
            net,
            topology,
            options,
            kernels,
            rectangular,
            4 if condensed else settings.block_size,
            extend=extend,
        )

    def attempts(self, program: Program, start: str | Result, method: Method | None) -> list[auto.Attempt]:
        def fitted(dc_flows: bool) -> Start:
            return starts.fitted(program, self.workspace.kkt(program.sparsity, self.settings), dc_flows)

        chosen = [] if start == "auto" else [partial(self._start, program, start)]
        own = [partial(fitted, dc_flows) for dc_flows in (False, True)]
        if program.is_dc:
            own = [partial(self._start, program, "power-flow"), partial(self._start, program, "flat")]
        elif starts.holds_a_solution(program):
            own.insert(0, partial(starts.present, program))
        attempts = auto.plan(method, [*chosen, *own], isinstance(start, Result), program.is_plain)
        if program.topology.contingencies:  # one state or another blocks the steps for long
            attempts = [each._replace(patience=_SECURE_PATIENCE * each.patience) for each in attempts]
        return attempts

    def _start(self, program: Program, start: str | Result) -> Start:
        if isinstance(start, Result):
            if not (memory := start._memory) or memory.rows != starts.table_rows(program.net):
                starts.check_same_grid(start.network, program.net)
                return starts.present(program, start.network)
            return warm_start(program, memory)
        if start == "random":
            return starts.random(program, self.settings.seed)
        if start == "power-flow" and program.is_dc:
            return dc_start.balanced(program, self.workspace.kkt(program.sparsity, self.settings))
        if start == "power-flow":
            flow = power_flow(program.net)
            return starts.present(program, flow.network) if flow.success else starts.flat(program)
        return {"flat": starts.flat, "midpoint": starts.midpoint, "case": starts.present}[start](program)

    def optimise(
        self, program: Program, attempts: Sequence[auto.Attempt], best: Best | None = None
    ) -> Outcome:
        system = NewtonSystem(program, self.workspace.kkt(program.sparsity, self.settings))
        return auto.run(system, attempts, self.monitor, best)


def history_so_far(monitor: Monitor) -> Table:
    """For a result, which makes the table when it is read."""
    rows = Monitor(monitor.tol, None)
    rows.history = monitor.history.copy()
    return later(rows.table)


def make_result(program: Program, outcome: Outcome, monitor: Monitor, objective_name: str) -> Result:
    """The result at the outcome's point, which is called optimal only if it passes a fresh check."""
    returned = outcome.returned
    solution = Solution(program, returned.x, returned.multipliers)
    tables = SolvedTables(solution)
    status, message = outcome.status, outcome.message
    if status == "optimal" and not (violation := solution.violation()) <= monitor.tol:
        status, message = (
            "failed",
            f"the method stopped at a point that misses a limit by {violation:.1e} p.u.",
        )
    elif status != "optimal":
        message += feasibility(solution.violation(), monitor.tol, " p.u.")
    return Result(
        status=status,
        message=message,
        objective=solution.objective,
        objective_name=objective_name,
        iterations=len(monitor.history),
        method=outcome.method,
        seconds=time.perf_counter() - monitor.began,
        history=history_so_far(monitor),
        network=later(tables.network, tables.table),
        tol=monitor.tol,
        penalty=solution.penalty(),
        model="dc" if program.is_dc else "ac",
        _stop=outcome.stop,
        _readings=later(solution.readings),
        _states={state: SolvedTables(solution, state).network() for state in solution.binding_states()},
        _memory=later(partial(remember, solution)),
    )
