"""What differs from period to period in a time series. sources/profiles reads and checks it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.loads import scaled_loads
from opfpy.network.model import Network
from opfpy.network.table import Table

COST_SCALE = (
    "cost_scale"  # a column of `gen` that only a series has: what the case's costs were multiplied by
)
_PIECEWISE, _DATA = 1, 4  # in a row of gencost


class Change(NamedTuple):
    rows: np.ndarray  # of the table
    values: Floats  # periods × those rows


@dataclass(frozen=True, eq=False)
class Profiles:
    index: np.ndarray  # a label for each period: a number, a time or a text
    changes: dict[tuple[str, str], Change]  # by table and column
    scale: Floats | None = None  # of all loads, after the changes

    def __len__(self) -> int:
        return len(self.index)

    def at(self, periods: np.ndarray) -> Profiles:
        changes = {key: Change(rows, values[periods]) for key, (rows, values) in self.changes.items()}
        return Profiles(self.index[periods], changes, None if self.scale is None else self.scale[periods])

    def column(self, net: Network, table: str, name: str) -> Floats:
        """Periods × elements, before `scale`. It may be a view that must not be written to."""
        given = np.ones(len(net.gen)) if name == COST_SCALE else getattr(net, table)[name]
        values = np.broadcast_to(given, (len(self), len(given)))
        if change := self.changes.get((table, name)):
            values = values.copy()
            values[:, change.rows] = change.values
        return values

    def columns(self, net: Network) -> dict[str, dict[str, Floats]]:
        """By table and name, each column that is not the case's own."""
        found: dict[str, dict[str, Floats]] = {}
        for table, name in self.changes:
            found.setdefault(table, {})[name] = self.column(net, table, name)
        if self.scale is not None:
            for name in scaled_loads(net.bus, 1.0):
                found.setdefault("bus", {})[name] = self.column(net, "bus", name) * self.scale[:, None]
        return found

    def networks(self, net: Network) -> Iterator[Network]:
        """Of each period. They share with `net` what does not change."""
        changed = self.columns(net)
        own = {name: vars(getattr(net, name)) for name in changed}
        for period in range(len(self)):
            tables = {
                table: Table(own[table] | {name: values[period] for name, values in columns.items()})
                for table, columns in changed.items()
            }
            yield with_tables(net, tables)


def with_tables(net: Network, tables: dict[str, Table]) -> Network:
    """The network with a period's tables, and the costs that go with them."""
    gencost = net.gencost
    if gencost is not None and COST_SCALE in tables.get("gen", ()):
        gencost = scaled_costs(gencost, tables["gen"][COST_SCALE])
    return replace(net, gencost=gencost, origin=None, **tables)  # type: ignore[arg-type]


def scaled_costs(gencost: Floats, factors: Floats) -> Floats:
    """Each generator's cost of active and of reactive output, times its factor."""
    is_output = (gencost[:, :1] == _PIECEWISE) & (np.arange(gencost.shape[1] - _DATA) % 2 == 0)
    scaled = gencost.copy()
    scaled[:, _DATA:] *= np.where(is_output, 1, np.resize(factors, len(gencost))[:, None])
    return scaled
