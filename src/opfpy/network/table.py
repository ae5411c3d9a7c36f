"""A table of named NumPy columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from opfpy.network.columns import StandardColumns
from opfpy.options.extras import optional

if TYPE_CHECKING:
    import pandas

_STORED_AS = {"f": np.float64, "i": np.int64, "u": np.int64, "U": object}
_ROWS_SHOWN = 10


class Table(StandardColumns):
    """Named, contiguous 1-D NumPy columns of one length: `table.pd` or `table["pd"]`.

    Assigning to a column broadcasts the values and keeps the column's type. `with_columns` adds columns.
    `len(table)` counts the rows, and `"pd" in table` asks for a column.

    Parameters
    ----------
    columns : dict of array_like

    Examples
    --------
    >>> bus = opfpy.load("ieee14").bus
    >>> bus.id[bus.pd > 40]
    array([3, 4])
    >>> bus.vmin = 0.95
    >>> bus.with_columns(margin=bus.vm - bus.vmin).columns[-1]
    'margin'
    """

    # The instance dictionary holds the columns and nothing else, so reading one is a plain attribute lookup.

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        """Hold `columns`. An array that is already contiguous and of a stored type is not copied."""
        held, rows = vars(self), None
        for name, values in columns.items():
            if name in _RESERVED:
                raise ValueError(f"a column cannot be called {name!r}")
            column = np.asarray(values)
            if column.ndim != 1:
                raise ValueError(f"column {name!r} must be 1-D, not of shape {column.shape}")
            if held and len(column) != rows:
                raise ValueError(f"column {name!r} has {len(column)} rows, the others {rows}")
            rows = len(column)
            held[name] = np.ascontiguousarray(column, _STORED_AS.get(column.dtype.kind))

    @property
    def columns(self) -> tuple[str, ...]:
        """The column names, in order."""
        return tuple(vars(self))

    def copy(self) -> Table:
        """A table that shares no array with this one."""
        return table_of({name: column.copy() for name, column in vars(self).items()})

    def with_columns(self, /, **columns: ArrayLike) -> Table:
        """A copy with these columns added or replaced. A scalar fills its column."""
        fitted = {name: self._fitted(name, values) for name, values in columns.items()}
        kept = {name: old if name in fitted else old.copy() for name, old in vars(self).items()}
        return Table(kept | fitted)

    def to_pandas(self) -> pandas.DataFrame:
        """A DataFrame with a copy of each column, indexed by row. It needs `pip install 'opfpy[pandas]'`."""
        return optional("pandas", "pandas").DataFrame(vars(self), copy=True)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values()), ()))

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __contains__(self, name: object) -> bool:
        return name in vars(self)

    def __getitem__(self, name: str) -> np.ndarray:
        if not isinstance(name, str) or name not in self:
            raise KeyError(self._unknown(name))
        return vars(self)[name]

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        if values is not self[name]:  # `table.pd *= 1.1` has already worked in place
            vars(self)[name] = self._fitted(name, values)

    def __getattr__(self, name: str) -> np.ndarray:
        raise AttributeError(self._unknown(name))

    def __setattr__(self, name: str, values: ArrayLike) -> None:
        if name not in self:
            raise AttributeError(self._unknown(name))
        self[name] = values

    def __repr__(self) -> str:
        count, half = len(self), _ROWS_SHOWN // 2
        rows = [*range(count)] if count <= _ROWS_SHOWN else [*range(half), None, *range(count - half, count)]
        cells = [["", *("..." if row is None else str(row) for row in rows)]]
        for name, column in vars(self).items():
            spec = ".6g" if column.dtype.kind == "f" else ""
            cells.append([name, *("..." if row is None else format(column[row], spec) for row in rows)])
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        lines = ["  ".join(line) for line in zip(*padded, strict=True)]
        return "\n".join([*lines, f"[{count} rows, {len(vars(self))} columns]"])

    def _unknown(self, name: object) -> str:
        return f"no column {name!r}; the columns are {', '.join(vars(self))}"

    def _fitted(self, name: str, values: ArrayLike) -> np.ndarray:
        """A new array of this table's length, of the type of the column that it replaces."""
        given, rows = np.asarray(values), len(self)
        if given.shape not in ((), (1,), (rows,)):
            raise ValueError(f"column {name!r} needs one value or {rows}, not shape {given.shape}")
        column = np.empty(rows, vars(self).get(name, given).dtype)
        if column.dtype.kind == "i" and given.dtype.kind == "f" and not np.all(is_whole(given)):
            raise ValueError(f"column {name!r} holds whole numbers only")
        column[:] = given
        return column


_RESERVED = frozenset(dir(Table))


def table_of(columns: dict[str, np.ndarray]) -> Table:
    """With no check and no copy, for columns that are already as a table holds them."""
    table = object.__new__(Table)
    vars(table).update(columns)
    return table


def is_whole(values: np.ndarray) -> np.ndarray:
    """Which values are whole numbers small enough for a float to count them one by one."""
    return (np.abs(values) <= 2.0**53) & (values == np.rint(values))
