"""The DC power flow of a case, as a result."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from opfcore.arrays import as_indices
from opfpy.network.loads import active_load
from opfpy.network.model import Network
from opfpy.network.topology import Topology
from opfpy.powerflow.dc.equations import DCFlow, Flow, point_of
from opfpy.powerflow.schedule import Schedule
from opfpy.problems.options import ProblemOptions
from opfpy.problems.solution import Solution
from opfpy.problems.tables import SolvedTables
from opfpy.results.result import Result
from opfpy.solvers.monitor import Iteration, Monitor
from opfpy.solvers.settings import DEFAULTS


def dc_power_flow(
    net: Network,
    topology: Topology,
    schedule: Schedule,
    options: ProblemOptions,
    monitor: Monitor,
    method: str,
) -> Result:
    """It is one Newton step, which needs no start."""
    slacks = replace(topology, references=as_indices(np.flatnonzero(schedule.is_slack)))
    equations, count = DCFlow(net, slacks, schedule.is_slack), len(topology.island)
    flow = equations.solve(schedule) or Flow(np.full(count, np.nan), schedule.p, np.full(count, np.nan))
    limits = equations.limit_program(options)
    solution = Solution(limits, point_of(limits, flow), np.zeros(len(limits.lower)))
    worst = int(np.abs(flow.mismatch).argmax())
    mismatch, tol = abs(flow.mismatch[worst]), max(monitor.tol, DEFAULTS["tol"])
    missed = f"{mismatch * net.base_mva:.3g} MW at bus {net.bus.id[topology.buses.row[worst]]}"
    if len(unserved := net.bus.id[topology.dead[active_load(net.bus)[topology.dead] != 0]]):
        more = f" and {len(unserved) - 1} more" if len(unserved) > 1 else ""
        status, message = "infeasible", f"no source is connected to the load at bus {unserved[0]}{more}"
    elif mismatch <= tol:
        status, message = "optimal", "the DC power flow is solved"
    elif schedule.is_slack[worst] and np.isfinite(mismatch):
        status, message = "infeasible", f"an island fed only by DC lines is out of balance by {missed}"
    else:
        status, message = "failed", "the DC power flow has no solution: the branches' reactances cancel"
    seconds = time.perf_counter() - monitor.began
    row = Iteration(*np.zeros(len(Iteration._fields)))
    monitor.history.append(
        row._replace(
            iteration=1, method=method, violation=mismatch, nu1=mismatch, primal_step=1.0, seconds=seconds
        )
    )
    return Result(
        status=status, message=message, objective=0.0, objective_name="losses", iterations=1, method=method,
        seconds=seconds, history=monitor.table(), network=SolvedTables(solution).network(), tol=tol,
        model="dc", _readings=solution.readings(),
    )  # fmt: skip
