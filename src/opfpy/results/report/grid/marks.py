"""The limits that a picture of the grid points out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from opfpy.network.model import LAYOUTS
from opfpy.network.quantities import Limit
from opfpy.network.topology import Contingency

NUMBERED = 8  # marks, which the key explains
_PRECEDENCE = {"bus": 1, "gen": 2, "storage": 2}


class Mark(NamedTuple):
    limit: Limit
    is_violated: bool  # else it binds
    remark: str
    lost: Contingency = ()  # the outages after which it does


def precedence(limit: Limit) -> int:
    """Most generators are at some limit, which tells less than a congested branch or a voltage."""
    return _PRECEDENCE.get(limit.element, 0)


def merged(first: Sequence[Mark], second: Sequence[Mark] = ()) -> list[Mark]:
    """One for each element that has a place. The two lists share the numbers, half each if both are long."""
    lists = [_distinct(first), _distinct(second)]
    leading = max(NUMBERED // 2, NUMBERED - len(lists[1]))
    return _distinct([*lists[0][:leading], *lists[1][: NUMBERED - leading], *lists[0], *lists[1]])


def _distinct(marks: Iterable[Mark]) -> list[Mark]:
    found: dict[tuple[str, int], Mark] = {}
    for mark in marks:
        if mark.limit.element in LAYOUTS:
            found.setdefault((mark.limit.element, mark.limit.index), mark)
    return list(found.values())
