"""Hands scenarios to workers, and collects the results as they finish."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Generator, Hashable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from opfpy.batch.checkpoint import Checkpoint
from opfpy.batch.scenario import Scenario
from opfpy.batch.workers import Workers, failed_result, workers_of
from opfpy.engine import OPFSettings
from opfpy.network.model import Network
from opfpy.options import checks
from opfpy.options.declaration import split_options
from opfpy.powerflow.contingencies import read_contingencies
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.solvers.settings import usable_cores
from opfpy.sources.loading import as_network


def as_they_finish(
    sources: tuple[Any, ...], executor: Any, folder: str | os.PathLike[str] | None, options: dict[str, Any]
) -> Generator[tuple[int, Result], None, None]:
    """Each result with its position, those from the checkpoint folder first."""
    if folder is not None and not (isinstance(folder, str | os.PathLike) and os.fspath(folder)):
        raise checks.bad("checkpoint", folder, "the path of a folder")
    options = {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
    problem, settings = split_options(options, ProblemOptions, OPFSettings)
    if problem.contingencies is not None:
        options["contingencies"] = read_contingencies(problem.contingencies)
    options["threads"] = 1 if executor is None else settings.threads or 1
    with workers_of(executor, settings.threads or usable_cores()) as workers:
        checkpoint, waiting = None, []
        if folder is not None:
            checkpoint = Checkpoint(folder, sources, options)
        for position in range(len(sources)):
            if checkpoint and (stored := checkpoint.read(position)):
                yield position, stored
            else:
                waiting.append(position)
        dispatcher = _Dispatcher(workers, {position: sources[position] for position in waiting}, options)
        try:
            for position, outcome in dispatcher.run():
                if not isinstance(outcome, Result):
                    outcome = failed_result(_name(sources[position], position), outcome, options)
                    if checkpoint:
                        checkpoint.forget(position)
                elif checkpoint:
                    checkpoint.write(position, outcome)
                yield position, outcome
        finally:
            dispatcher.cancel()
            if checkpoint:
                checkpoint.write_record()


class _Dispatcher:
    """Reads each source here, so that workers need not see its file, and once however many share it."""

    def __init__(self, workers: Workers, sources: dict[int, Any], options: dict[str, Any]) -> None:
        self.workers, self.sources, self.options = workers, sources, options
        self._shared_options = workers.share(options)
        self._uses = Counter(_key(_base(source)) for source in sources.values())
        self._networks: dict[Hashable, tuple[Network, Any]] = {}  # each with what is submitted in its place
        self._running: dict[Future[Result | None], tuple[int, Network]] = {}
        self._done: SimpleQueue[Future[Result | None]] = SimpleQueue()
        self._sharing = True

    def run(self) -> Iterator[tuple[int, Result | BaseException]]:
        for position in self.sources:
            while len(self._running) >= self.workers.capacity or not self._done.empty():
                yield from self._collect()
            try:
                net, shared = self._network(_base(self.sources[position]))
            except Exception as error:  # a source's own to_ppc() may raise anything
                yield position, error
            else:
                yield from self._submit(position, net, shared)
        while self._running:
            yield from self._collect()

    def cancel(self) -> None:
        for future in self._running:
            future.cancel()

    def _network(self, source: Any) -> tuple[Network, Any]:
        key = _key(source)
        self._uses[key] -= 1
        if key not in self._networks:
            net = as_network(source)
            self._networks[key] = net, self.workers.share(net) if self._uses[key] else net
        return self._networks[key] if self._uses[key] else self._networks.pop(key)

    def _submit(self, position: int, net: Network, shared: Any) -> Iterator[tuple[int, BaseException]]:
        source = self.sources[position]
        loads = replace(source, source=None) if isinstance(source, Scenario) else None
        network, options = (shared, self._shared_options) if self._sharing else (net, self.options)
        try:
            future = self.workers.submit(network, loads, options)
        except BrokenExecutor as error:
            yield position, error
        else:
            self._running[future] = position, net
            future.add_done_callback(self._done.put)

    def _collect(self) -> Iterator[tuple[int, Result | BaseException]]:
        future = self._done.get()
        position, net = self._running.pop(future)
        error = CancelledError("the executor dropped it") if future.cancelled() else future.exception()
        if error is not None:
            yield position, error
        elif (result := future.result()) is not None:
            yield position, result
        else:  # the worker is on another machine
            self._sharing = False
            yield from self._submit(position, net, net)


def _base(source: Any) -> Any:
    return source.source if isinstance(source, Scenario) else source


def _key(source: Any) -> Hashable:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else id(source)


def _name(source: Any, position: int) -> str:
    for each in source, _base(source):
        if isinstance(each, str | os.PathLike):
            return str(os.fspath(each))
        if isinstance(name := getattr(each, "name", None), str):
            return name
    return f"input {position}"
