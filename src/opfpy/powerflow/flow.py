"""The AC power flow, by Newton's method on the OPF's kernels."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from opfcore.arrays import Floats, Mask
from opfcore.assembly.patterns import laplacian
from opfcore.backends import Kernels
from opfcore.pairs.bounds import FIXED
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.topology import Topology, find_topology
from opfpy.nlp import Start
from opfpy.options import checks
from opfpy.powerflow.dc.flow import dc_power_flow
from opfpy.powerflow.programs import balance_program, limit_program, write_point
from opfpy.powerflow.schedule import Schedule, make_schedule
from opfpy.powerflow.sharing import Redispatch
from opfpy.problems import starts
from opfpy.problems.opf import apply_options
from opfpy.problems.options import ProblemOptions
from opfpy.problems.response import participation_factors
from opfpy.problems.solution import Solution
from opfpy.problems.tables import SolvedTables
from opfpy.results.options import kept
from opfpy.results.result import Result
from opfpy.results.unmodelled import name_unmodelled, warn_of_unmodelled
from opfpy.solvers.monitor import Iteration, Monitor
from opfpy.solvers.roots import RootFinder
from opfpy.solvers.settings import DEFAULTS, Settings
from opfpy.sources.loading import Source, as_network

FLOW_STARTS = ("auto", "case", "flat")
_STEPS_AN_ATTEMPT = 30
_REDISPATCHES = 30  # of a distributed slack; it takes about four
_NAMED = 10  # buses in a message


def power_flow(
    source: Source,
    *,
    model: str = "ac",
    q_limits: bool = False,
    participation: str | Mapping[int, float] | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    start: str | Result = "auto",
    load_scale: float = 1.0,
    flow_limit: str | None = "case",
    ignore: Iterable[str] = (),
) -> Result:
    """Solve a power flow by Newton's method, with MATPOWER's conventions.

    Parameters
    ----------
    source : path, case name, Network, PYPOWER dict or pandapower net
        Whatever `load` takes. It is never changed.
    model : str, default "ac"
        "dc" is the DC power flow: no losses, no reactive power, and voltages of 1 p.u.
    q_limits : bool, default False
        A PV bus that reaches a reactive limit becomes a PQ bus at that limit.
    participation : str, dict or None, default None
        Distributed slack: an island's running generators share its imbalance in proportion to "pmax", "apf"
        or a dict by row, each stopping at its limits.
    tol : float, default 1e-8
        On the largest mismatch, p.u.
    max_iter : int or None, default None
        For all attempts together. Each ends by itself after 30.
    start : str or Result, default "auto"
        "auto" tries the case's voltages and a fitted start. Or "case" or "flat" alone, or an earlier result.
    load_scale : float, default 1.0
        Multiplies all P and Q load first.
    flow_limit : str or None, default "case"
        What a rating limits: apparent power ("S"), current ("I"), active power ("P") or nothing (None).
        "case" is "S" unless the network says otherwise.
    ignore : iterable of str, default ()
        Leaves out any of the tables "dcline", "reserves" and "interfaces".

    Returns
    -------
    Result
        Without prices. `success` says whether it converged, `objective` is the active branch loss in MW, and
        `violations` lists the limits that the flow exceeds.

    Examples
    --------
    >>> flow = opfpy.power_flow("ieee14")
    >>> flow.success, round(flow.losses, 1)
    (True, 16.7)
    """
    settings = Settings(tol=tol, max_iter=max_iter)
    options = ProblemOptions(
        model=model, load_scale=load_scale, flow_limit=flow_limit, ignore=ignore, participation=participation,
        q_limits=q_limits,
    )  # fmt: skip
    if not isinstance(start, Result):
        checks.choice("start", start, FLOW_STARTS)
    net = apply_options(as_network(source), options)
    warn_of_unmodelled(net)
    result = solve_flow(net, options, settings, start)
    given = vars(options) | {
        "tol": tol,
        "max_iter": max_iter,
        "start": start,
        "ignore": tuple(options.ignore),
    }
    usual = power_flow.__kwdefaults__ or {}
    result.options = kept({name: given[name] for name, default in usual.items() if given[name] != default})
    return result


def solve_flow(net: Network, options: ProblemOptions, settings: Settings, start: str | Result) -> Result:
    """Of a checked network, with the options applied."""
    monitor = settings.new_monitor()
    topology = find_topology(net, dclines="dcline" not in options.ignore)
    schedule = make_schedule(net, topology, participation=participation_factors(net, options.participation))
    if options.model == "dc":
        return name_unmodelled(
            dc_power_flow(net, topology, schedule, options, monitor, PowerFlow.method), net
        )
    flow = PowerFlow(net, topology, schedule, settings)
    x, schedule, converged = flow.solve(start, np.full(len(topology.island), options.q_limits), monitor)
    return name_unmodelled(_result(flow, options, monitor, x, schedule, converged), net)


class PowerFlow:
    """One grid's equations and their ordering. Use it from one thread at a time."""

    method = "newton"

    def __init__(
        self,
        net: Network,
        topology: Topology,
        schedule: Schedule,
        settings: Settings,
        keep_factor: bool = False,
    ) -> None:
        self.net, self.topology, self.schedule, self.tol = net, topology, schedule, settings.tol
        self.kernels = Kernels(settings.kernels)
        self.program = balance_program(net, topology, schedule, self.kernels)
        self.newton = RootFinder(self.program, settings.new_kkt(self.program.sparsity), keep_factor)
        if (unset := ~(schedule.setpoint > 0) & schedule.holds_voltage[schedule.bus]).any():
            source = unset.argmax()
            raise CaseError(
                f"{net.name}: the voltage set-point at bus {self.bus_numbers(schedule.bus[source])} is "
                f"{schedule.setpoint[source]:g}; a power flow needs VG, or a DC line's VF and VT, above 0"
            )

    def bus_numbers(self, buses: Any) -> Any:
        return self.net.bus.id[self.topology.buses.row[buses]]

    def solve(self, start: str | Result, switchable: Mask, monitor: Monitor) -> tuple[Floats, Schedule, bool]:
        """The voltages, the schedule that goes with them, and whether they converged."""

        def record(mismatch: float, length: float) -> None:
            row: dict[str, Any] = dict.fromkeys(Iteration._fields, 0.0)
            row.update(
                iteration=len(monitor.history) + 1,
                method=PowerFlow.method,
                objective=math.nan,
                violation=mismatch,
            )
            row.update(nu1=mismatch, primal_step=length, seconds=time.perf_counter() - monitor.began)
            monitor.history.append(Iteration(**row))

        for x in self._starts(start):
            schedule = self.schedule.copy()
            converged = self.iterate(x, schedule, switchable, partial(_steps_left, monitor), record)
            if converged or not _steps_left(monitor):
                break
        return x, schedule, converged

    def iterate(
        self, x: Floats, schedule: Schedule, switchable: Mask | None,
        steps_left: Callable[[], int] = lambda: _STEPS_AN_ATTEMPT,
        record: Callable[[float, float], None] | None = None,
    ) -> bool:  # fmt: skip
        """Change x and the schedule in place. `switchable` buses keep to their reactive limits."""
        rows, redispatch = self.newton.rows, None
        with np.errstate(all="ignore"):  # an overflow ends as divergence
            if schedule.sharing:
                self.program.evaluate(x, rows)
                lack = schedule.imbalances(rows)
                redispatch = Redispatch(schedule.sharing, schedule.p, schedule.running, len(lack))
                redispatch.adjust(schedule.p, lack, self.tol)

            def converges() -> bool:
                if redispatch:
                    redispatch.begin_again()
                for _ in range(_REDISPATCHES):
                    target = schedule.injections()
                    if not self.newton.solve(x, target, schedule.held, self.tol, steps_left(), record):
                        return False
                    if not (
                        redispatch and redispatch.adjust(schedule.p, schedule.imbalances(rows), self.tol)
                    ):
                        return True
                return False

            while converges():
                if switchable is None or not schedule.release_voltages(rows, switchable, self.tol):
                    return bool(x[1::2].min() > 0)
        return False

    def _starts(self, start: str | Result) -> Iterator[Floats]:
        program, slack_angles = self.program, 2 * np.flatnonzero(self.schedule.is_slack)
        case, flat = partial(starts.present, program), partial(starts.flat, program)
        # Angles that are all alike were never solved, and from there Newton may find a collapsed solution.
        plan: list[Callable[[], Start]] = (
            [case, self._fitted] if np.ptp(program.present[::2]) else [self._fitted, case]
        )
        if isinstance(start, Result):
            starts.check_same_grid(start.network, self.net)
            plan = [partial(starts.present, program, start.network), *plan]
        elif start != "auto":
            plan = [flat if start == "flat" else case]
        for make in plan:
            x = make().x
            x[slack_angles] = program.present[slack_angles]
            self.schedule.hold_setpoints(x)
            yield x

    def _fitted(self) -> Start:
        """The OPF's own start, with the magnitudes then bent smoothly to the set-points."""
        start, kkt = starts.fitted(self.program, self.newton.kkt, dc_flows=True), self.newton.kkt
        grid, n = self.program.grid, len(start.x)
        wanted, hessian = start.x.copy(), np.zeros(len(kkt.sparsity.hessian_row))
        self.schedule.hold_setpoints(wanted)
        branches = len(grid.from_bus)
        laplacian(grid, np.ones(branches), np.zeros(branches), hessian, np.zeros(n))
        diagonal, change = np.append(FIXED * self.schedule.held, np.full(n, -1.0)), np.zeros(2 * n)
        kkt.factor(hessian, np.zeros(len(kkt.sparsity.jacobian_row)), diagonal)
        kkt.solve(np.append(FIXED * (wanted - start.x), np.zeros(n)), change, refine=False)
        return replace(start, x=start.x + change[:n])


def _steps_left(monitor: Monitor) -> int:
    if monitor.max_iter is None:
        return _STEPS_AN_ATTEMPT
    return min(monitor.max_iter - len(monitor.history), _STEPS_AN_ATTEMPT)


def unserved_buses(net: Network, topology: Topology) -> np.ndarray:
    """The numbers of the buses that have load and are connected to no source."""
    dead = topology.dead
    return net.bus.id[dead[(net.bus.pd[dead] != 0) | (net.bus.qd[dead] != 0)]]


def _result(
    flow: PowerFlow,
    options: ProblemOptions,
    monitor: Monitor,
    voltages: Floats,
    schedule: Schedule,
    converged: bool,
) -> Result:
    net, rows = flow.net, flow.newton.rows
    limits = limit_program(net, flow.topology, flow.program.grid, options, flow.kernels)
    x = limits.present.copy()
    with np.errstate(all="ignore"):
        p, q = schedule.active_outputs(rows), schedule.reactive_outputs(rows, schedule.qmin, schedule.qmax)
        write_point(limits, x, voltages, p, q)
        solution = Solution(limits, x, np.zeros(len(limits.lower)))
        balances = slice(len(x), len(x) + len(voltages))
        mismatch = np.abs(solution.values[balances] - limits.lower[balances])
    steps, worst = len(monitor.history), int(np.argmax(mismatch))
    unit, bus = ("MW", "MVAr")[worst % 2], flow.bus_numbers(worst // 2)
    missed = f"{mismatch[worst] * net.base_mva:.3g} {unit} at bus {bus}"
    if len(unserved := unserved_buses(net, flow.topology)):
        named = ", ".join(map(str, unserved[:_NAMED]))
        named += f" and {len(unserved) - _NAMED} more" if len(unserved) > _NAMED else ""
        status, message = "infeasible", f"no source is connected to the load at bus {named}"
        message += (
            "; the rest of the grid converged" if converged else "; the rest of the grid did not converge"
        )
    elif converged and mismatch[worst] <= monitor.tol:
        status, message = "optimal", f"the power flow converged in {steps} iterations"
    elif converged and worst % 2 == 0 and not schedule.per_bus(schedule.generators())[worst // 2]:
        status, message = "infeasible", f"an island fed only by DC lines is out of balance by {missed}"
    else:
        status = "failed" if _steps_left(monitor) else "iteration_limit"
        message = f"the power flow did not converge in {steps} iterations: the largest mismatch is {missed}"
    return Result(
        status=status,
        message=message,
        objective=float(solution.flows[:, ::2].sum()),
        objective_name="losses",
        iterations=steps,
        method=PowerFlow.method,
        history=monitor.table(),
        network=SolvedTables(solution).network(),
        seconds=time.perf_counter() - monitor.began,
        tol=max(monitor.tol, DEFAULTS["tol"]),  # so that an optimum's power flow shows no violation
        _readings=solution.readings(),
    )
