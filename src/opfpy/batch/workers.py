"""One scenario on a worker, and how what scenarios share gets there."""

from __future__ import annotations

import math
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from opfpy.batch.scenario import Scenario, with_loads
from opfpy.engine import Workspace
from opfpy.errors import CaseError
from opfpy.network.model import LAYOUTS, Network
from opfpy.network.table import Table
from opfpy.options import checks
from opfpy.results.result import Result
from opfpy.solvers.settings import DEFAULTS, Settings
from opfpy.studies.choice import solve_in

_QUEUED = 4  # tasks for each worker, so that none waits and few inputs are in memory
_UNKNOWN_WORKERS = 256
_KEPT = 16  # shared values in a worker process
_thread = threading.local()


@dataclass(frozen=True)
class Parcel:
    """A value in a file that only this user can write, which each worker process reads once."""

    path: str


@lru_cache(_KEPT)
def _unpack(parcel: Parcel) -> Any:
    with open(parcel.path, "rb") as file:
        return pickle.load(file)


def solve_scenario(
    net: Network | Parcel, loads: Scenario | None, options: dict[str, Any] | Parcel
) -> Result | None:
    """None if this worker cannot see the parcels."""
    try:
        network, given = (_unpack(each) if isinstance(each, Parcel) else each for each in (net, options))
    except OSError:
        return None
    assert isinstance(network, Network) and isinstance(given, dict)
    # Taken out while in use: after an error nothing half-made is left for the next scenario.
    workspace = vars(_thread).pop("workspace", None) or Workspace()
    result = solve_in(workspace, network if loads is None else with_loads(network, loads), given)
    _thread.workspace = workspace
    return result


class Workers:
    """Any executor. Its workers are threads of this process unless a subclass says otherwise."""

    def __init__(self, executor: Executor, count: int | None = None) -> None:
        self.executor = executor
        self.capacity = _QUEUED * (count or getattr(executor, "_max_workers", None) or _UNKNOWN_WORKERS)

    def share(self, value: Any) -> Any:
        """What to submit in place of a value that many tasks need."""
        return value

    def submit(self, net: Any, loads: Scenario | None, options: Any) -> Future[Result | None]:
        return self.executor.submit(solve_scenario, net, loads, options)


class _Processes(Workers):
    def __init__(self, executor: Executor, folder: str) -> None:
        super().__init__(executor)
        self._folder = folder

    def share(self, value: Any) -> Parcel:
        with tempfile.NamedTemporaryFile(dir=self._folder, delete=False) as file:
            file.write(_pickled(value))
        return Parcel(os.path.abspath(file.name))


class _Dask(Workers):
    def __init__(self, executor: Executor, client: Any) -> None:
        super().__init__(executor, max(sum(client.nthreads().values()), _UNKNOWN_WORKERS // _QUEUED))
        self._client = client

    def share(self, value: Any) -> Any:
        """As a task, not scattered: the scheduler can make it again when the workers that hold it die."""
        return self._client.submit(pickle.loads, _pickled(value), pure=False)


def _pickled(value: Any) -> bytes:
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except (AttributeError, TypeError, pickle.PicklingError) as error:
        raise CaseError(f"an option or a network cannot be sent to other processes: {error}") from None


@contextmanager
def workers_of(executor: Any, threads: int) -> Iterator[Workers]:
    """For a `concurrent.futures.Executor` or a Dask client, which is left running; for None, new threads."""
    distributed = sys.modules.get("distributed")  # loaded if the executor is Dask's
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(threads, "opfpy"))
        client = getattr(executor, "_client", executor)
        if distributed and isinstance(client, distributed.Client):
            yield _Dask(client.get_executor(pure=False) if client is executor else executor, client)
        elif isinstance(executor, ThreadPoolExecutor):
            yield Workers(executor)
        elif isinstance(executor, Executor):
            yield _Processes(executor, stack.enter_context(tempfile.TemporaryDirectory(prefix="opfpy-")))
        else:
            raise checks.bad("executor", executor, "a concurrent.futures.Executor or a Dask client")


def failed_result(name: str, error: BaseException, options: dict[str, Any]) -> Result:
    """For a scenario that raised an error. Its tables have no rows."""
    tables = {
        table: Table(
            {
                column: np.zeros(0, int if column in each.integers else float)
                for column in each.inputs + each.results
            }
        )
        for table, each in LAYOUTS.items()
    }
    settings = Settings(tol=options.get("tol", DEFAULTS["tol"]))
    return Result(
        status="failed",
        message=str(error) if isinstance(error, CaseError) else f"{type(error).__name__}: {error}",
        objective=math.nan,
        objective_name=options.get("objective", "cost"),
        iterations=0,
        method="none",
        seconds=0.0,
        history=settings.new_monitor().table(),
        network=Network(name, 100.0, tables["bus"], tables["gen"], tables["branch"], tables["dcline"]),
        tol=settings.tol,
    )
