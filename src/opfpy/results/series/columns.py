"""A table over time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from opfpy.network.table import Table


class Columns:
    """Named arrays of periods × elements: `series.gen.pg` or `series.gen["pg"]`.

    A column that is the same in all periods is held once, as a view that cannot be written to.
    """

    # As in a Table, the instance dictionary holds the columns and nothing else.

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        vars(self).update(columns)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(vars(self))

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __contains__(self, name: object) -> bool:
        return name in vars(self)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise KeyError(self._unknown(name))
        return vars(self)[name]

    def __getattr__(self, name: str) -> np.ndarray:
        raise AttributeError(self._unknown(name))

    def __reduce__(self) -> tuple[object, ...]:
        return unfolded, (folded(self), len(next(iter(vars(self).values()), ())))

    def __repr__(self) -> str:
        periods, elements = next(iter(vars(self).values()), np.zeros((0, 0))).shape
        return f"<{periods} periods × {elements} rows: {', '.join(self)}>"

    def _unknown(self, name: object) -> str:
        return f"no column {name!r}; the columns are {', '.join(vars(self))}"


def is_constant(values: np.ndarray) -> bool:
    return values.strides[0] == 0


def repeated(row: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(row, (count, len(row)))


def compact(values: np.ndarray) -> np.ndarray:
    """The same values, held once if they never change."""
    if is_constant(values) or not same_rows(values, values[0]):
        return values
    return repeated(values[0].copy(), len(values))


def same_rows(values: np.ndarray, row: np.ndarray) -> bool:
    differs = values != row
    return not differs.any() or not (differs & ((values == values) | (row == row))).any()  # NaN is NaN


def in_period(columns: Columns, period: int) -> Table:
    return Table({name: values[period].copy() for name, values in vars(columns).items()})


def folded(columns: Columns) -> dict[str, np.ndarray]:
    """With one dimension for each constant column."""
    return {name: values[0] if is_constant(values) else values for name, values in vars(columns).items()}


def unfolded(columns: Mapping[str, np.ndarray], count: int) -> Columns:
    return Columns(
        {name: each if each.ndim == 2 else repeated(each, count) for name, each in columns.items()}
    )
