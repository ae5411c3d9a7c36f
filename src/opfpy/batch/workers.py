"""One scenario on a worker, and the result of one that could not be solved."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from opfpy.batch.scenario import Scenario, with_loads
from opfpy.engine import Workspace
from opfpy.errors import CaseError
from opfpy.executors.pool import ExecutorGone
from opfpy.network.model import LAYOUTS, Layout, Network
from opfpy.network.table import Table
from opfpy.results.options import kept
from opfpy.results.result import Result
from opfpy.solvers.settings import DEFAULTS, Settings
from opfpy.studies.choice import solve_in

_thread = threading.local()


def solve_scenario(net: Network, loads: Scenario | None, options: dict[str, Any]) -> Result:
    # Taken out while in use: after an error nothing half-made is left for the next scenario.
    workspace = vars(_thread).pop("workspace", None) or Workspace()
    result = solve_in(workspace, net if loads is None else with_loads(net, loads), options, warn=False)
    _thread.workspace = workspace
    return result


def failed_result(name: str, error: BaseException, options: dict[str, Any]) -> Result:
    """For a scenario that raised an error. Its tables have no rows."""
    tables = {name: _empty_table(layout) for name, layout in LAYOUTS.items()}
    settings = Settings(tol=options.get("tol", DEFAULTS["tol"]))
    return Result(
        status="failed",
        message=_cause(error),
        objective=math.nan,
        objective_name=options.get("objective", "cost"),
        iterations=0,
        method="none",
        seconds=0.0,
        history=settings.new_monitor().table(),
        network=Network(name, 100.0, tables["bus"], tables["gen"], tables["branch"], tables["dcline"]),
        tol=settings.tol,
        options=kept(options),
    )


def _cause(error: BaseException) -> str:
    if isinstance(error, ExecutorGone):
        return f"not solved: {error}"
    return str(error) if isinstance(error, CaseError) else f"{type(error).__name__}: {error}"


def _empty_table(layout: Layout) -> Table:
    names = layout.inputs + layout.results
    return Table({name: np.zeros(0, int if name in layout.integers else float) for name in names})
