"""How the findings of any study leave the program: as DataFrames, CSV files and a page."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from opfpy.formats.files import write_atomic
from opfpy.network.table import Table
from opfpy.results.report import tables
from opfpy.results.report.facts import Fact

# The names of the tables of all studies, so that a command can tell beforehand which files it may write.
TABLE_NAMES = (
    "bus", "gen", "branch", "dcline", "storage", "binding", "violations", "limits", "history",
    "moves", "bottlenecks", "contingencies", "intact", "scenarios", "periods",
)  # fmt: skip


class Exports:
    """A subclass says what its tables and its page hold."""

    def _tables(self) -> dict[str, Table]:
        """Under the same names whatever was found, so that an export leaves no file of an earlier one."""
        raise NotImplementedError

    def _page(self, more: Sequence[Fact] = ()) -> str:
        """`more` holds facts about the run that the findings do not know."""
        raise NotImplementedError

    def to_pandas(self) -> dict[str, Any]:
        """The tables as DataFrames, by name. It needs `pip install 'opfpy[pandas]'`."""
        return {name: tables.frame(table) for name, table in self._tables().items()}

    def to_csv(self, folder: str | os.PathLike[str], *, spreadsheet: bool = True) -> None:
        """Write the tables of `to_pandas` into a folder, as `violations.csv` and so on.

        With `spreadsheet`, an apostrophe goes before a name that would be read as a formula, number or date.
        """
        tables.write_csv(self._tables(), folder, spreadsheet)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page, which needs no network, with the summary, the plots and the worst limits."""
        write_atomic(path, self._page())
