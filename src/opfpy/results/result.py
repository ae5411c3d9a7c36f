"""The result that users are handed: its data, and the ways to save and show it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from opfpy.network.table import Table
from opfpy.results import storage
from opfpy.results.data import ResultData
from opfpy.results.report import contingencies, html, plots, tables, text
from opfpy.results.report.exports import Exports
from opfpy.results.report.facts import Fact


class Result(ResultData, Exports):
    """What `solve` and `power_flow` return.

    `to_pandas` and `to_csv` give the tables bus, gen, branch, dcline, binding, violations, bottlenecks,
    moves, history and, of a SCOPF, contingencies.

    Attributes
    ----------
    status : str
        "optimal" (a local optimum, whose balances and limits were checked again to `tol`), "infeasible",
        "iteration_limit", "time_limit" or "failed". `success` says whether it is the first.
    message : str
        Why it ended so, and what else there is to know.
    objective : float
        In the unit of `objective_name`: $/h for "cost". `penalty` is the part that pays for soft limits, and
        `rounding_cost` the part that discrete positions added.
    bus, gen, branch, dcline : Table
        The tables of `network`, the solved network, with MATPOWER's result columns.
    moves : list of Move
        What to change in the case to reach the optimum, the largest first.
    before : Result or None
        The case's own power flow, with its `objective` in the same terms. None if it has no solution.
    options : dict
        Those that the solve was given, but for a callback, an executor and a result to start from.
    binding, violations : list of Limit
        The limits that have a shadow price, and those that are exceeded.
    prices : Table
        Each bus's LMP, split into energy, losses and congestion.
    diagnosis : Diagnosis or None
        Why an infeasible case has no solution.
    security : Security or None
        What became of each contingency.
    iterations, method, seconds, history
        The work that it took; `history` has a row for each iteration.

    Examples
    --------
    >>> result = opfpy.solve("ieee14")
    >>> result.success, result.gen.pg.round(1)
    (True, array([275.,   0.,   0.,   0.,   0.]))
    >>> round(result.losses, 1), round(float(result.bus.lam_p.max()), 2)
    (16.0, 9.14)
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.m`, `.mat` or `.json` file that `load_result` reads back, and `load` as a solved case."""
        storage.save_result(self, path)

    def _tables(self) -> dict[str, Table]:
        return tables.tables(self) | {"contingencies": contingencies.table(self)}

    def _page(self, more: Sequence[Fact] = ()) -> str:
        return html.result_page(self, more)

    def plot(self, name: str | None = None, *, ax: Any = None) -> Any:
        """A matplotlib figure of "grid", "voltages", "loading", "prices" or "convergence"; or else of all."""
        return plots.plot(self, name, ax)

    def summary(self) -> str:
        """The status, the main figures and the limits that matter, as text."""
        return text.summary(self)

    def __repr__(self) -> str:
        return text.one_line(self)

    def _repr_html_(self) -> str:
        return html.notebook_view(self)
