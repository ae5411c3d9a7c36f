"""A private copy of a network, to which nothing writes, and what has been edited since it was taken."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np

from opfcore.assembly.columns import all_finite, differing
from opfpy.network.model import LAYOUTS, Network
from opfpy.network.table import Table, table_of
from opfpy.network.validation.rules import validate

Edits = dict[str, list[str]]  # by field of the network; for a table, its columns

_COSTS = "gencost", "dclinecost"
_LOADS = frozenset(["pd", "qd"])
_PLAIN = str, bytes, int, float, np.generic, type(None)


def edits(net: Network, earlier: Network) -> Edits | None:
    """What differs in value. None if that is more than numbers: rows, columns, `base_mva` or `extra`."""
    if type(net) is not type(earlier) or not _is_same(net.base_mva, earlier.base_mva):
        return None
    if not _is_same(net.extra, earlier.extra):
        return None
    found: Edits = {key: [] for key in _COSTS if not _is_same(getattr(net, key), getattr(earlier, key))}
    for key in LAYOUTS:
        if (table := getattr(net, key)) is (old_table := getattr(earlier, key)):
            continue
        if type(table) is not Table or list(new := vars(table)) != list(old := vars(old_table)):
            return None
        if names := differing(new, old):
            if any(
                (new[name].dtype, new[name].shape) != (old[name].dtype, old[name].shape) for name in names
            ):
                return None
            found[key] = names
    return found


def checked_view(net: Network) -> Network:
    """Validate `net`, and copy all but its columns."""
    validate(net)
    fields: dict[str, Any] = {key: table_of(vars(getattr(net, key))) for key in LAYOUTS}
    fields |= {key: _copied(getattr(net, key)) for key in _COSTS}
    return with_fields(net, fields | {"extra": deepcopy(net.extra) if net.extra else {}})


def detach(view: Network) -> Network:
    """Make it a snapshot, in place: whoever holds one of its tables then has the copies."""
    for key in LAYOUTS:
        columns = vars(getattr(view, key))
        columns.update({name: column.copy() for name, column in columns.items()})
    return view


def checked_snapshot(net: Network, earlier: Network | None) -> Network:
    """Validate `net` and copy it. What is as in the `earlier` snapshot is shared with that."""
    if earlier is None or (edited := edits(net, earlier)) is None:
        return detach(checked_view(net))
    if edited and not _are_sound_loads(net, edited):
        validate(net)
    fields: dict[str, Any] = {"name": net.name, "origin": net.origin}
    for key, names in edited.items():
        if key in _COSTS:
            fields[key] = _copied(getattr(net, key))
        else:
            new = vars(getattr(net, key))
            fields[key] = table_of(vars(getattr(earlier, key)) | {name: new[name].copy() for name in names})
    return with_fields(earlier, fields)


def with_fields(net: Network, fields: dict[str, Any]) -> Network:
    """As `dataclasses.replace`, for values that need no conversion."""
    changed = object.__new__(type(net))
    vars(changed).update(vars(net), **fields)
    return changed


def _are_sound_loads(net: Network, edited: Edits) -> bool:
    """Any finite load is valid, so that the commonest edit needs no other check."""
    return (
        len(edited) == 1 and _LOADS.issuperset(edited.get("bus", [""])) and all_finite(vars(net.bus), _LOADS)
    )


def _copied(cost: np.ndarray | None) -> np.ndarray | None:
    return None if cost is None else cost.copy()


def _is_same(first: Any, second: Any) -> bool:
    """False where that cannot be told. `second` is a snapshot's, so what is shared with it cannot change."""
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if type(first) is np.ndarray:
        if (first.dtype, first.shape) != (second.dtype, second.shape):
            return False
        return (
            _is_same(first.tolist(), second.tolist())
            if first.dtype.hasobject
            else first.tobytes() == second.tobytes()
        )
    if isinstance(first, dict):
        return list(first) == list(second) and all(map(_is_same, first.values(), second.values()))
    if isinstance(first, (list, tuple)):
        return len(first) == len(second) and all(map(_is_same, first, second))
    return isinstance(first, _PLAIN) and bool(first == second)
