"""Many OPFs at a time: scenarios, load profiles, executors, and batches that can be resumed."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

from opfpy.options import checks
from opfpy.results.result import Result


def solve_many(
    sources: Iterable[Any],
    executor: Any = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], Any] | None = None,
    **options: Any,
) -> list[Result]:
    """`solve` for each source, in input order. A source that raises an error gives a failed result.

    `executor` is any `concurrent.futures.Executor` or a Dask client; by default `threads` scenarios run at
    a time in this process. Results are saved in the folder `checkpoint` as they finish, and the same call
    resumes from there. `progress` gets the numbers of finished and of all scenarios.
    """
    from opfpy.batch.run import as_they_finish  # executors take long to import

    listed = checks.sequence("sources", sources, "a list of cases or scenarios")
    checks.function("progress", progress, "two arguments")
    results: dict[int, Result] = {}
    with closing(as_they_finish(listed, executor, checkpoint, options)) as finished:
        for position, result in finished:
            results[position] = result
            if progress:
                progress(len(results), len(listed))
    return [results[position] for position in range(len(listed))]
