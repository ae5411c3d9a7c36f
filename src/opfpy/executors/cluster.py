"""A Dask cluster. Dask leaves its futures waiting for ever when it goes, so its state is watched."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from typing import Any

from opfpy.errors import CaseError, warn
from opfpy.executors.pool import Pool, Shared, pickled

_LEAST_WORKERS = 64  # to keep busy, since a cluster may grow
_COUNT_SECONDS = 5.0  # between questions to the scheduler, and the longest wait for its answer
_DESERTED_SECONDS = 60.0  # without a worker; one that dies is restarted well within it


class DaskPool(Pool):
    def __init__(self, executor: Executor | None, client: Any) -> None:
        self._client = client
        self._first_shared: Any = None  # it is cancelled if the scheduler forgets our tasks
        if client.asynchronous:
            raise CaseError("the Dask client is asynchronous; give one that is not")
        if cause := self._disconnected():
            raise CaseError(f"{cause}; give a client that is running")
        threads = self._count_threads()
        self._had_workers, self._warned = threads > 0, False
        self._counted = self._staffed = time.monotonic()
        super().__init__(executor or client.get_executor(), max(threads, _LEAST_WORKERS))

    def share(self, value: Any) -> Shared:
        """As a task, not scattered: the scheduler can make it again when the workers that hold it die."""
        packed = pickled(value)
        try:
            stand_in = self._client.submit(pickle.loads, packed, pure=False)
        except Exception:
            if not self._disconnected():
                raise
            return Shared(value, value)  # the next task finds the cluster gone
        if self._first_shared is None:
            self._first_shared = stand_in
        return Shared(value, stand_in)

    def submit(self, function: Callable[..., Any], arguments: Iterable[Any]) -> Future[Any]:
        # Dask would run equal tasks once, and hand out one object for them all.
        return self.executor.submit(function, *arguments, pure=False)

    def why_gone(self) -> str | None:
        return self._disconnected() or self._deserted()

    def _disconnected(self) -> str | None:
        if self._client.status in ("closing", "closed"):
            return "the Dask client was closed"
        stream = self._client.scheduler_comm
        if self._client.status != "running" or stream is None or stream.closed():
            return "the Dask client has lost its scheduler"
        if self._first_shared is not None and self._first_shared.cancelled():
            return "the Dask cluster was restarted, or its tasks were cancelled"
        return None

    def _deserted(self) -> str | None:
        """A cluster that has had no worker yet, or that adapts, may be waiting in a job queue."""
        if time.monotonic() - self._counted >= _COUNT_SECONDS:
            if self._count_threads():
                self._had_workers, self._staffed = True, time.monotonic()
            self._counted = time.monotonic()
        if self._counted - self._staffed < _DESERTED_SECONDS:
            return None
        cause = f"the Dask cluster has had no worker for {_DESERTED_SECONDS:g} s"
        if self._had_workers and getattr(self._client.cluster, "_adaptive", None) is None:
            return cause
        if not self._warned:
            self._warned = True
            warn(f"{cause}; still waiting")
        return None

    def _count_threads(self) -> int:
        """0 if the scheduler does not answer."""
        try:
            return sum(self._client.nthreads(callback_timeout=_COUNT_SECONDS).values())
        except (AttributeError, OSError, RuntimeError):
            return 0
