"""What a solve returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from opfpy.formats.files import write_atomic
from opfpy.network import quantities
from opfpy.network.model import Network
from opfpy.network.quantities import BASE, Limit, Reading
from opfpy.network.table import Table

OBJECTIVE_UNITS = {
    "cost": "$/h",
    "losses": "MW",
    "reactive_losses": "MVAr",
    "loadability": "",
    "shedding": "MW",
}


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why a case has no solution."""

    summary: str
    violations: list[Limit]  # the limits in the way, worst first
    relaxed: Network  # with just those limits widened, or that load dropped
    proven: bool  # a plain cause; else the finding is local
    indicators: Table  # the limits with the lowest log10(slack / multiplier) when the solve gave up

    def __str__(self) -> str:
        shown = [f"  {limit}" for limit in self.violations[:20]]
        more = [f"  and {len(self.violations) - 20} more"] * (len(self.violations) > 20)
        return "\n".join([self.summary, *shown, *more])


@dataclass(frozen=True, eq=False)
class Security:
    """What a secure OPF did with each contingency. They are counted by their position in the list."""

    contingencies: list[tuple[tuple[str, int], ...]]  # each a tuple of outages
    enforced: list[int]  # those that were in the model; a screening found the others harmless
    islanding: list[int]  # those that split the grid, which are not secured
    unsurvivable: list[int]  # those that no dispatch was found to survive, along with the others
    violated: list[int]  # those that are survived only beyond soft limits
    states: dict[int, Network]  # after each contingency that binds or is violated
    cost: float  # how much worse the objective is than without contingencies


@dataclass(eq=False, repr=False)
class Result:
    """`status` "optimal" means a local optimum, whose balances and limits were checked again to `tol`."""

    status: str
    message: str
    objective: float
    objective_name: str
    iterations: int
    method: str
    seconds: float
    history: Table
    network: Network  # with the solution written in
    tol: float
    penalty: float = 0.0  # the part of the objective that pays for violated soft limits
    rounding_cost: float | None = None  # how much worse the objective is for discrete positions
    diagnosis: Diagnosis | None = None
    security: Security | None = None
    _readings: dict[str, Reading] = field(default_factory=dict)
    _states: dict[int, Network] = field(default_factory=dict)  # on their way to `security`
    _memory: Any = None  # for a warm start

    @property
    def success(self) -> bool:
        return self.status == "optimal"

    @property
    def bus(self) -> Table:
        return self.network.bus

    @property
    def gen(self) -> Table:
        return self.network.gen

    @property
    def branch(self) -> Table:
        return self.network.branch

    @property
    def dcline(self) -> Table:
        return self.network.dcline

    @property
    def losses(self) -> float:
        """Active power lost in the branches, MW."""
        return float((self.branch.pf + self.branch.pt).sum())

    @cached_property
    def binding(self) -> list[Limit]:
        """The limits that are reached and have a price, dearest first."""
        return quantities.binding(self._readings, self.bus.id, self.network.base_mva)

    @cached_property
    def violations(self) -> list[Limit]:
        """The limits exceeded at this point, worst first. At an optimum these can only be soft ones."""
        return quantities.violated(self._readings, self.bus.id, self.network.base_mva, self.tol)

    @property
    def constraints(self) -> Table:
        """The user's constraints, in order: value, lower, upper, mu_lower, mu_upper."""
        return self._rows("constraint", "row")

    @property
    def interfaces(self) -> Table:
        """The same for the interfaces' flows in MW, by their number."""
        return self._rows("interface", "id")

    @property
    def reserve_zones(self) -> Table:
        """The same for each zone's reserve in MW; mu_lower is its price."""
        return self._rows("reserve_zone", "row")

    def _rows(self, name: str, key: str) -> Table:
        reading = self._readings.get(name, Reading(*np.zeros((2, 0), dtype=int), *np.zeros((4, 0))))
        columns = {key: reading.row, "value": reading.value, "lower": reading.lower, "upper": reading.upper}
        columns |= {"mu_lower": (-reading.multiplier).clip(0), "mu_upper": reading.multiplier.clip(0)}
        return Table({column: values[reading.contingency == BASE] for column, values in columns.items()})

    def to_ppc(self) -> dict[str, Any]:
        """A solved MATPOWER case dict, with the optimised controls and the load really served."""
        return self.network.to_ppc() | {"f": self.objective, "success": int(self.success), "et": self.seconds}

    # Storage and presentation build on this module, so they are imported late.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.m`, `.mat` or `.json` file that `load_result` reads back, and `load` as a solved case."""
        from opfpy.results import storage

        storage.save_result(self, path)

    @cached_property
    def prices(self) -> Table:
        """For each bus: id, price = energy + losses + congestion, and the marginal loss_factor."""
        from opfpy.results import prices

        return prices.split_prices(self)

    def to_pandas(self) -> dict[str, Any]:
        """DataFrames by name: bus, gen, branch, dcline, binding, violations and history."""
        from opfpy.results.report import tables

        return tables.to_pandas(self)

    def to_csv(self, folder: str | os.PathLike[str], *, spreadsheet: bool = True) -> None:
        """Write the tables of `to_pandas` as `bus.csv` and so on.

        With `spreadsheet`, an apostrophe goes before a name that would be read as a formula, number or date.
        """
        from opfpy.results.report import tables

        tables.to_csv(self, folder, spreadsheet)

    def plot(self, name: str | None = None, *, ax: Any = None) -> Any:
        """A matplotlib figure of "voltages", "loading", "prices" or "convergence"; by default of all."""
        from opfpy.results.report import plots

        return plots.plot(self, name, ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page, which needs no network, with the summary, the limits and the plots."""
        from opfpy.results.report import html

        write_atomic(path, html.page(self))

    def summary(self) -> str:
        """The status, the main figures and the limits that matter, as text."""
        from opfpy.results.report import text

        return text.summary(self)

    def __repr__(self) -> str:
        from opfpy.results.report import text

        return text.one_line(self)

    def _repr_html_(self) -> str:
        from opfpy.results.report import html

        return html.notebook_view(self)
