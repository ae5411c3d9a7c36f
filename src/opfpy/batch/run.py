"""Hands scenarios to workers, and collects the results as they finish."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Generator, Hashable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from opfpy.batch.checkpoint import Checkpoint
from opfpy.batch.scenario import Scenario, source_key
from opfpy.batch.workers import failed_result, solve_scenario
from opfpy.engine import OPFSettings
from opfpy.errors import warn
from opfpy.executors.choice import pool_of
from opfpy.executors.pool import ExecutorGone, Pool, Shared, Task
from opfpy.network.model import Network
from opfpy.options import checks
from opfpy.options.declaration import split_options
from opfpy.powerflow.contingencies import read_contingencies
from opfpy.problems.options import ProblemOptions
from opfpy.results.result import Result
from opfpy.results.unmodelled import warn_of_unmodelled
from opfpy.solvers.settings import usable_cores
from opfpy.sources.loading import as_network

_LEAST_FOR_THREADS = 200  # buses. A smaller solve is mostly Python, and threads only queue for its lock


def as_they_finish(
    sources: tuple[Any, ...], executor: Any, folder: str | os.PathLike[str] | None, options: dict[str, Any]
) -> Generator[tuple[int, Result], None, None]:
    """Each result with its position, those from the checkpoint folder first."""
    threads, options = options.get("threads"), worker_options(options, executor, folder)
    with pool_of(executor, int(threads or useful_threads(sources, options))) as pool:
        checkpoint = None if folder is None else Checkpoint(folder, sources, options)
        waiting = {}
        for position, source in enumerate(sources):
            if checkpoint and (stored := checkpoint.read(position)):
                yield position, stored
            else:
                waiting[position] = source
        try:
            with closing(_Dispatcher(pool, waiting, options, checkpoint).run()) as outcomes:
                for position, outcome in outcomes:
                    if not isinstance(outcome, Result):
                        outcome = failed_result(_name(sources[position], position), outcome, options)
                        if checkpoint:
                            checkpoint.forget(position)
                    elif checkpoint:
                        checkpoint.write(position, outcome)
                    yield position, outcome
        finally:
            if checkpoint:
                checkpoint.write_record()


def useful_threads(sources: Iterable[Any], options: dict[str, Any]) -> int:
    """One a core, unless every solve is known to be small."""
    small = (isinstance(net, Network) and len(net.bus) < _LEAST_FOR_THREADS for net in map(_base, sources))
    return 1 if options.get("contingencies") is None and all(small) else usable_cores()


def worker_options(options: dict[str, Any], executor: Any, folder: Any) -> dict[str, Any]:
    """Checked, and fit to be used again and again on another machine."""
    if folder is not None and not (isinstance(folder, str | os.PathLike) and os.fspath(folder)):
        raise checks.bad("checkpoint", folder, "the path of a folder")
    options = {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
    problem, settings = split_options(options, ProblemOptions, OPFSettings)
    if problem.contingencies is not None:
        options["contingencies"] = read_contingencies(problem.contingencies)
    return options | {"threads": 1 if executor is None else settings.threads or 1}


class _Dispatcher:
    """Reads each source here, so that workers need not see its file, and once however many share it."""

    def __init__(
        self, pool: Pool, sources: dict[int, Any], options: dict[str, Any], checkpoint: Checkpoint | None
    ) -> None:
        self.pool, self.sources, self.checkpoint = pool, sources, checkpoint
        self._options = pool.share(options)
        self._uses = Counter(source_key(_base(source)) for source in sources.values())
        self._networks: dict[Hashable, Network | Shared] = {}
        self._unreadable: list[tuple[int, Exception]] = []

    def run(self) -> Generator[tuple[int, Result | BaseException], None, None]:
        """An outcome for every source. Those left when the executor goes have that as their error."""
        left = set(self.sources)
        try:
            with closing(self._outcomes()) as outcomes:
                for position, outcome in outcomes:
                    left.remove(position)
                    yield position, outcome
        except ExecutorGone as gone:
            advice = "; the same call resumes from the checkpoint" if self.checkpoint else ""
            causes = dict.fromkeys(sorted(left), gone) | dict(self._unreadable)
            yield from causes.items()
            warn(f"the batch ended with {len(left)} scenarios not solved: {gone}{advice}")

    def _outcomes(self) -> Generator[tuple[int, Result | BaseException], None, None]:
        with closing(self.pool.run(self._tasks())) as finished:
            for outcome in finished:
                yield outcome
                while self._unreadable:
                    yield self._unreadable.pop(0)
        yield from self._unreadable

    def _tasks(self) -> Iterator[Task]:
        for position, source in self.sources.items():
            try:
                net = self._network(_base(source))
            except Exception as error:  # a source's own to_ppc() may raise anything
                self._unreadable.append((position, error))
            else:
                loads = replace(source, source=None) if isinstance(source, Scenario) else None
                yield Task(position, solve_scenario, (net, loads, self._options))

    def _network(self, source: Any) -> Network | Shared:
        key = source_key(source)
        self._uses[key] -= 1
        if key not in self._networks:
            net = self.checkpoint.load(source) if self.checkpoint else as_network(source)
            warn_of_unmodelled(net)
            self._networks[key] = self.pool.share(net) if self._uses[key] else net
        return self._networks[key] if self._uses[key] else self._networks.pop(key)


def _base(source: Any) -> Any:
    return source.source if isinstance(source, Scenario) else source


def _name(source: Any, position: int) -> str:
    for each in source, _base(source):
        if isinstance(each, str | os.PathLike):
            return str(os.fspath(each))
        if isinstance(name := getattr(each, "name", None), str):
            return name
    return f"input {position}"
