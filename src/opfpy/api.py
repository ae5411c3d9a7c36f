"""The entry points: one solve, many of one network, a batch, and a time series."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, Literal, Unpack

from opfpy.engine import LocalKeywords, OPFKeywords, OPFSettings, SingleUse, Workspace
from opfpy.network.model import Network
from opfpy.options import checks
from opfpy.options.declaration import shows_options, split_options
from opfpy.problems.keywords import ProblemKeywords
from opfpy.problems.options import ProblemOptions
from opfpy.results.batch import Batch
from opfpy.results.result import Result
from opfpy.sources.loading import Source, load
from opfpy.studies.choice import solve_in

if TYPE_CHECKING:
    from opfpy.network.storage import Storage
    from opfpy.results.series.series import Series


class SolveOptions(ProblemKeywords, OPFKeywords, total=False):
    """The options of `solve`, as a type for a dict of them.

    Examples
    --------
    >>> options: opfpy.SolveOptions = {"objective": "losses", "redispatch": True}
    >>> opfpy.solve("ieee14", **options).status
    'optimal'
    """


class _BatchOptions(ProblemKeywords, LocalKeywords, total=False):
    """Those of `solve`, for functions with an `executor` of their own."""


@shows_options(SolveOptions)
def solve(source: Source, **options: Unpack[SolveOptions]) -> Result:
    """Solve an optimal power flow.

    Buses go by their number, generators and branches by their row, counted from 0.

    Parameters
    ----------
    source : path, case name, Network, PYPOWER dict or pandapower net
        Whatever `load` takes. It is never changed.
    {options}

    Returns
    -------
    Result
        Not converging is its `status`, never an exception. An infeasible case has a `diagnosis`.

    Raises
    ------
    CaseError
        For a bad case or option. The message names the cause.

    Examples
    --------
    >>> result = opfpy.solve("ieee14")
    >>> result.status, round(result.objective, 1)
    ('optimal', 2178.1)
    >>> round(opfpy.solve("ieee30", objective="losses", redispatch=True, taps=(0.9, 1.1)).objective, 1)
    14.6
    """
    with closing(SingleUse()) as workspace:
        return solve_in(workspace, source, options)


class Model:
    """A network and options to solve again and again, with less set-up than `solve` needs.

    Edits of loads, costs and limits go into the problem that the model keeps; others have it built again.
    Use a model from one thread at a time.

    Attributes
    ----------
    network : Network
        The model's own copy. Change it in place between solves.

    Examples
    --------
    >>> model = opfpy.Model("ieee118")
    >>> first = model.solve()
    >>> model.network.bus.pd *= 1.01
    >>> second = model.solve(start=first)
    >>> second.success and second.iterations < first.iterations
    True
    """

    @shows_options(SolveOptions)
    def __init__(self, source: Source, **options: Unpack[SolveOptions]) -> None:
        """Copy the network, and keep the options for every solve.

        Parameters
        ----------
        source : path, case name, Network, PYPOWER dict or pandapower net
            Whatever `load` takes. It is never changed.
        {options}
        """
        split_options(options, ProblemOptions, OPFSettings)
        self.network: Network = load(source)
        self._options, self._workspace = options, Workspace()

    @shows_options(SolveOptions)
    def solve(self, **options: Unpack[SolveOptions]) -> Result:
        """Solve `network` as it is now. Options given here replace the model's, for this solve only.

        Parameters
        ----------
        {options}

        Returns
        -------
        Result
        """
        return solve_in(self._workspace, self.network, self._options | options)


@shows_options(_BatchOptions)
def solve_many(
    sources: Iterable[Source],
    executor: Any = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], Any] | None = None,
    **options: Unpack[_BatchOptions],
) -> Batch:
    """Solve many cases or scenarios with the same options.

    Parameters
    ----------
    sources : iterable
        Each a `Scenario`, or whatever `load` takes.
    executor : concurrent.futures.Executor or Dask client, optional
        Where they run. By default `threads` scenarios run at a time in this process.
    checkpoint : path, optional
        A folder in which results are saved as they finish. The same call resumes from there.
    progress : callable, optional
        Is given the numbers of finished and of all scenarios.
    {options}

    Returns
    -------
    Batch
        A list of results in the order of `sources`. A source that raises an error gives a failed result.

    Examples
    --------
    >>> hours = [opfpy.Scenario("ieee14", scale=scale) for scale in (0.8, 1.0)]
    >>> [round(result.objective) for result in opfpy.solve_many(hours)]
    [1720, 2178]
    """
    from opfpy.batch.run import as_they_finish  # executors take long to import

    listed = checks.sequence("sources", sources, "a list of cases or scenarios")
    checks.function("progress", progress, "two arguments")
    results: dict[int, Result] = {}
    with closing(as_they_finish(listed, executor, checkpoint, dict(options))) as finished:
        for position, result in finished:
            results[position] = result
            if progress:
                progress(len(results), len(listed))
    return Batch(results[position] for position in range(len(listed)))


@shows_options(_BatchOptions)
def solve_series(
    source: Source,
    profiles: Any,
    *,
    hours: float = 1.0,
    ramp: float | Mapping[int, float] | Literal["case"] | None = None,
    storage: Iterable[Storage] | Literal["case"] = (),
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], Any] | None = None,
    decimal: str | None = None,
    **options: Unpack[_BatchOptions],
) -> Series:
    """Solve the OPF of one grid for each period of a day or a year.

    With `ramp` or `storage` the periods are one problem. Else they are independent, and one that fails does
    not stop the rest.

    Parameters
    ----------
    source : path, case name, Network, PYPOWER dict or pandapower net
        Whatever `load` takes. It is never changed.
    profiles : dict, DataFrame or path
        A row for each period. A dict has `scale` (of all load); `pd`, `qd` (periods × buses); `pmax`, `pmin`,
        `gen_status`, `cost_scale` (periods × generators); or `branch_status`. A DataFrame or CSV file has
        columns such as `scale`, `pd_5` (by bus number) and `pmax_3` (by row). A MATPOWER scenario table
        goes by its path or name.
    hours : float, default 1.0
        The length of a period.
    ramp : float, dict, "case" or None, default None
        How far a generator may move in an hour, as a share of |PMAX|: one share, or a dict by row (the rest
        are free). "case" takes the file's ramp rates. The first period is free.
    storage : list of Storage or "case", default ()
        "case" takes PowerModels' `mpc.storage`, or a pandapower net's units.
    executor : concurrent.futures.Executor or Dask client, optional
        Where independent periods run. By default `threads` run at a time in this process.
    checkpoint : path, optional
        A folder in which independent periods are saved as they finish. The same call resumes from there.
    progress : callable, optional
        Is given the numbers of finished and of all periods.
    decimal : ".", "," or None, default None
        The decimal mark, for a CSV file whose numbers can be read both ways.
    {options}

    Returns
    -------
    Series
        A period that is not solved shows in its `status`, never as an exception.

    Raises
    ------
    CaseError
        For a bad case, option or profile. The message names the cause, and a profile's row and column.

    Examples
    --------
    >>> day = {"scale": [0.7, 0.9, 1.0, 0.8]}
    >>> series = opfpy.solve_series("ieee30", day, ramp=0.15, storage=[opfpy.Storage(5, 20, 80)])
    >>> series.success, series.gen.pg.shape
    (True, (4, 6))
    >>> series.storage.p[:, 0].round()
    array([-20.,   9.,  20.,  -9.])
    """
    from opfpy.batch.series import run_series  # executors take long to import

    return run_series(
        source, profiles, dict(options), hours=hours, ramp=ramp, storage=storage, decimal=decimal,
        executor=executor, folder=checkpoint, progress=progress,
    )  # fmt: skip
