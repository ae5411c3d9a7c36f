"""The pool for whatever the user gives as an executor.

with pool_of(executor, threads) as pool:
    grid = pool.share(net)
    for key, outcome in pool.run(Task(k, work, (grid, chunk)) for k, chunk in enumerate(chunks)):
        ...
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from opfpy.executors.cluster import DaskPool
from opfpy.executors.pool import Pool
from opfpy.executors.processes import ProcessPool
from opfpy.options import checks


@contextmanager
def pool_of(executor: Any, threads: int) -> Iterator[Pool]:
    """For a `concurrent.futures.Executor` or a Dask client, which is left running; for None, new threads."""
    distributed = sys.modules.get("distributed")  # loaded if the executor is Dask's
    client = getattr(executor, "_client", executor)
    if executor is None:
        with ThreadPoolExecutor(threads, "opfpy") as own:
            yield Pool(own)
    elif distributed and isinstance(client, distributed.Client):
        yield DaskPool(None if client is executor else executor, client)
    elif isinstance(executor, ThreadPoolExecutor):
        yield Pool(executor)
    elif isinstance(executor, Executor):
        with tempfile.TemporaryDirectory(prefix="opfpy-", ignore_cleanup_errors=True) as folder:
            yield ProcessPool(executor, folder)
    else:
        raise checks.bad("executor", executor, "a concurrent.futures.Executor or a Dask client")
