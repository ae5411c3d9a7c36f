"""Profiles from a mapping of arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.network.model import Network
from opfpy.network.profiles import Change, Profiles
from opfpy.sources.profiles import quantities
from opfpy.sources.profiles.sheets import numbers


def from_mapping(net: Network, given: Mapping[Any, Any]) -> Profiles:
    """A key is a quantity, with periods × elements, or the title of one column."""
    if not given:
        raise CaseError('there is no profile; give one such as {"scale": [0.8, 1.0]}')
    arrays = {name: _array(net, name, values) for name, values in given.items()}
    first, count = next((name, len(values)) for name, values in arrays.items())
    for name, values in arrays.items():
        if len(values) != count:
            raise CaseError(
                f"{name} has {len(values)} rows, but {first} has {count}: give one for each period"
            )
    columns, whole = {}, {}
    for name, values in arrays.items():
        if title := quantities.parse_title(name):
            key = title.quantity, quantities.element_row(net, title)
            if title.quantity in arrays.keys() - {quantities.SCALE} or key in columns:
                raise CaseError(f"{name} repeats what another entry sets")
            columns[key] = values
        else:
            whole[quantities.QUANTITIES[name]] = Change(np.arange(values.shape[1]), values)
    profiles = quantities.from_columns(_index(given, count), columns)
    profiles.changes.update(whole)
    return profiles


def _array(net: Network, name: Any, given: Any) -> Floats:
    if name in quantities.QUANTITIES:
        table = quantities.QUANTITIES[name][0]
        width: tuple[int, ...] = (len(getattr(net, table)),)
        wanted = f"a row for each period and {width[0]} columns, one for each {table} of {net.name}"
    elif isinstance(name, str) and quantities.parse_title(name):
        width, wanted = (), "one number for each period"
    else:
        raise CaseError(
            f"unknown profile {name!r:.40}; they are scale, {', '.join(quantities.QUANTITIES)}, or single "
            "columns such as pd_14"
        )
    try:
        values = np.asarray(given)
    except ValueError:
        row = next((k for k, each in enumerate(given) if np.shape(each) != width), 0)
        raise CaseError(
            f"{name} must have {wanted}, but its row {row} has {np.size(given[row])} values"
        ) from None
    if not values.ndim or values.shape[1:] != width:
        raise CaseError(f"{name} must have {wanted}, not the shape {values.shape}")
    if values.ndim == 2 and values.dtype == float:  # a year of these is large, and is only read
        return values
    return numbers(name, values if values.dtype.kind != "U" else np.array(given, dtype=object))


def _index(given: Mapping[Any, Any], count: int) -> np.ndarray:
    """That of the pandas objects among them, which must agree."""
    indexed = {name: np.array(each.index) for name, each in given.items() if hasattr(each, "iloc")}
    first, index = next(iter(indexed.items()), ("", np.arange(count)))
    for name, other in indexed.items():
        if not np.array_equal(index, other):
            raise CaseError(f"{name} and {first} have different indexes")
    return index
