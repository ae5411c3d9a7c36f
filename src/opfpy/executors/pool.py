"""Submits tasks to an executor, collects them as they finish, and notices when the executor is gone."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import dataclass
from enum import Enum
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from opfpy.errors import CaseError

_QUEUED = 4  # tasks for each worker, so that none waits and few inputs are in memory
_UNKNOWN_WORKERS = 256  # assumed of an executor that does not say
_POLL_SECONDS = 0.2  # between looks at whether the executor is still there


class ExecutorGone(RuntimeError):
    """The executor can finish no more tasks. The message says why."""


class Task(NamedTuple):
    key: Hashable  # comes back with the outcome
    function: Callable[..., Any]  # of a module, so that other processes can import it
    arguments: tuple[Any, ...]  # the function is given the value of each that is `Shared`


@dataclass(frozen=True, eq=False)
class Shared:
    """A value that many tasks need. Those on one worker process are all given the same object."""

    value: Any
    stand_in: Any  # what is submitted in its place


class Reply(Enum):
    SEND_VALUES = "the worker cannot get at the shared values"


class Pool:
    """Any executor. Its workers are threads of this process unless a subclass says otherwise."""

    def __init__(self, executor: Executor, workers: int | None = None) -> None:
        self.executor = executor
        self.capacity = _QUEUED * (workers or getattr(executor, "_max_workers", None) or _UNKNOWN_WORKERS)

    def share(self, value: Any) -> Shared:
        """What to pass to tasks in place of a value, so that it goes to each worker once."""
        return Shared(value, value)

    def run(self, tasks: Iterable[Task]) -> Generator[tuple[Any, Any], None, None]:
        """The key of each task as it finishes, with what it returned or the exception that it raised.

        Tasks are drawn only as workers need them. If the executor goes, all that has finished is yielded
        and then `ExecutorGone` is raised. Closing the generator cancels the tasks that wait.
        """
        run = _Run(self)
        try:
            yield from run.outcomes(tasks)
        finally:
            run.cancel()

    def submit(self, function: Callable[..., Any], arguments: Iterable[Any]) -> Future[Any]:
        return self.executor.submit(function, *arguments)

    def why_gone(self) -> str | None:
        """The cause, if the tasks under way will never finish. An executor of Python's own ends them all."""
        return None


class _Run:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._running: dict[Future[Any], Task] = {}
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        self._sharing, self._begun = True, False
        self._stopped: str | None = None  # why no more can be submitted

    def outcomes(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        for task in tasks:
            yield from self._submit(task)
            while self._running and (len(self._running) >= self.pool.capacity or not self._done.empty()):
                yield from self._collect()
            if self._stopped:
                break
        while self._running:
            yield from self._collect()
        if self._stopped:
            raise ExecutorGone(self._stopped)

    def cancel(self) -> None:
        if self._running and not self.pool.why_gone():  # else each call would wait for an answer
            for future in self._running:
                future.cancel()

    def _submit(self, task: Task) -> Iterator[tuple[Any, Exception]]:
        try:
            future = self.pool.submit(task.function, [self._sent(each) for each in task.arguments])
        except Exception as error:  # each kind of executor has errors of its own
            if cause := self.pool.why_gone():
                self._stop(cause)
            elif isinstance(error, BrokenExecutor):
                self._stop(_broken(error))
            elif not isinstance(error, RuntimeError):
                yield task.key, error
            elif self._begun:
                self._stop(f"the executor was shut down ({error})")
            else:
                raise CaseError(f"the executor takes no tasks ({error}); give one that is running") from None
        else:
            self._running[future], self._begun = task, True
            future.add_done_callback(self._done.put)

    def _sent(self, argument: Any) -> Any:
        if not isinstance(argument, Shared):
            return argument
        return argument.stand_in if self._sharing else argument.value

    def _collect(self) -> Iterator[tuple[Any, Any]]:
        try:
            future = self._done.get(timeout=_POLL_SECONDS)
        except Empty:
            if (cause := self.pool.why_gone()) and self._done.empty():
                self._stop(cause)
                self._running.clear()
            return
        task = self._running.pop(future)
        if future.cancelled():
            self._stop(self.pool.why_gone() or "the executor was shut down, or its tasks were cancelled")
        elif (error := future.exception()) is None:
            if future.result() is Reply.SEND_VALUES:
                self._sharing = False
                yield from self._submit(task)
            else:
                yield task.key, future.result()
        elif isinstance(error, BrokenExecutor):
            self._stop(_broken(error))
        elif cause := self.pool.why_gone():
            self._stop(cause)
        else:
            yield task.key, error

    def _stop(self, cause: str) -> None:
        self._stopped = self._stopped or cause


def _broken(error: BrokenExecutor) -> str:
    return f"the executor broke ({type(error).__name__}: {error})"


def pickled(value: Any) -> bytes:
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except (AttributeError, TypeError, pickle.PicklingError) as error:
        raise CaseError(f"an option or a network cannot be sent to other processes: {error}") from None
