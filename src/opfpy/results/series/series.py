"""The series that users are handed: its data, and the ways to save and show it."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterator, Sequence
from typing import Any, SupportsIndex

from opfpy.network.table import Table
from opfpy.results.report.exports import Exports
from opfpy.results.report.facts import Fact
from opfpy.results.result import Result
from opfpy.results.series import files, plots, report, tables
from opfpy.results.series.data import SeriesData


class Series(SeriesData, Exports):
    """What `solve_series` returns. `series[k]` is period k as a `Result`, and `len(series)` counts them.

    Attributes
    ----------
    success : bool
        Whether all periods are optimal. `message` says why not, and `status` is an array with each period's.
    objective : array
        Each period's, in $/h for "cost"; NaN where it is not optimal.
    total : float
        The sum of `hours * objective`: $ for "cost".
    bus, gen, branch, dcline
        A result's columns as arrays of periods × elements, such as `gen.pg`. LMPs are in $/MWh whatever
        `hours` is. A column that never changes cannot be written to.
    storage
        Likewise `p` (discharge less charge, MW), `q` (MVAr), `energy` (MWh at the end of the period), and
        each unit's `bus` and `initial` content.
    index : array
        The label of each period: the profiles' times or names, or its number.
    binding, violations : list of Limit
        The limits that have a shadow price; and those that an infeasible period violates, or soft ones.
        Each names its `period`.
    bottlenecks : list of Limit
        Those of the diagnoses, most important first.
    options : dict
        Those of `solve` that it was given.
    hours, network, iterations, seconds
        The length of a period, the network as it was given, and the work that all periods took.

    Examples
    --------
    >>> series = opfpy.solve_series("ieee14", {"scale": [0.8, 1.0]}, hours=0.5)
    >>> series.objective.round(), round(series.total)
    (array([1720., 2178.]), 1949)
    >>> series.gen.pg.shape, series[1].status
    ((2, 5), 'optimal')
    """

    def __getitem__(self, period: SupportsIndex) -> Result:
        if not -len(self) <= (number := operator.index(period)) < len(self):
            raise IndexError(f"there is no period {number}; they are 0 to {len(self) - 1}")
        return self._result(number % len(self))

    def __iter__(self) -> Iterator[Result]:
        return map(self._result, range(len(self)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.mat`, `.json` or `.m` file that `load_series` reads back, and `load` as the network."""
        files.save_series(self, path)

    def to_pandas(self) -> dict[str, Any]:
        """DataFrames by name: periods, bus, gen, branch, dcline, storage, binding, violations, bottlenecks
        and limits.

        All but the last four have `index` as theirs. `frames["gen"]["pg"]` has a column for each
        generator; `to_csv` gives those titles such as `pg_3`.
        """
        return tables.to_pandas(self)

    def _tables(self) -> dict[str, Table]:
        return tables.flat_tables(self)

    def _page(self, more: Sequence[Fact] = ()) -> str:
        return report.series_page(self, more)

    def plot(self, name: str | None = None, *, ax: Any = None) -> Any:
        """A matplotlib figure of "dispatch", "storage", "prices", "objective" or "grid"; or else of all."""
        return plots.plot(self, name, ax)

    def summary(self) -> str:
        """The status, the main figures and the limits that matter most, as text."""
        return report.summary(self)

    def __repr__(self) -> str:
        return report.one_line(self)


def load_series(path: str | os.PathLike[str]) -> Series:
    """Read the series that `Series.save` wrote.

    Parameters
    ----------
    path : path
        A `.mat`, `.json` or `.m` file, which may be gzipped.

    Returns
    -------
    Series

    Raises
    ------
    CaseError
        If the file is no saved series, or is damaged.

    Examples
    --------
    >>> opfpy.solve_series("ieee14", {"scale": [0.8, 1.0]}).save("day.mat")
    >>> opfpy.load_series("day.mat").objective.round()
    array([1720., 2178.])
    """
    return files.read_series(path, Series)
