"""The structure of a power flow's factor, which all outages share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Indices, as_indices
from opfcore.linear import ordering
from opfcore.linear.blocks import BlockPattern
from opfcore.linear.symbolic import group


class Pattern(NamedTuple):
    """The kernel numbers buses as they are eliminated, and branches by their earlier end, so that its passes
    run straight through memory. All but the first two arrays are in those numbers.
    """

    bus_order: Indices  # the bus that has each of the kernel's numbers
    branch_order: Indices
    from_bus: Indices
    to_bus: Indices
    branch_start: Indices  # of each bus: the branches whose earlier end it is
    branch_entry: Indices
    column_start: Indices
    row: Indices  # of each entry below the diagonal, ascending in each column
    update_start: Indices
    updates: Indices  # for each column, pairs: an earlier entry in its row, and where that one's column ends
    neighbour_start: Indices
    neighbour: Indices  # of each bus, once for each branch
    neighbour_end: Indices  # twice that branch, plus 1 where the bus is its to end


def analyse(buses: int, from_bus: Indices, to_bus: Indices) -> Pattern:
    """Order the buses, and find the fill."""
    low, high = np.sort([from_bus, to_bus], axis=0).astype(np.int64)
    edges = np.unique(high * buses + low)
    blocks = BlockPattern(buses, 2, as_indices(edges // buses), as_indices(edges % buses), np.zeros(0, bool))
    bus_order = ordering.order(blocks)
    ends = np.argsort(bus_order)[np.column_stack([from_bus, to_bus])]
    branch_start, branch_order = group(as_indices(ends.min(axis=1)), buses)
    ends = ends[branch_order]
    earlier, later = np.sort(ends, axis=1).astype(np.int64).T
    row, counts = _fill(buses, earlier.tolist(), later.tolist())
    column, column_start = (
        np.repeat(np.arange(buses, dtype=np.int64), counts),
        np.append(0, np.cumsum(counts)),
    )
    entry = np.searchsorted(column * buses + row, earlier * buses + later)
    update_start, by_row = group(row, buses)
    updates = np.column_stack([by_row, column_start[column[by_row] + 1]]).ravel()
    neighbour_start, end = group(as_indices(ends.ravel()), buses)
    arrays = bus_order, branch_order, *ends.T, branch_start, entry, column_start, row, update_start, updates
    return Pattern(*map(as_indices, (*arrays, neighbour_start, ends.ravel()[end ^ 1], end)))


def _fill(buses: int, earlier: list[int], later: list[int]) -> tuple[Indices, list[int]]:
    """The rows of all columns, and how many each has. A column hands its rows on to the first of them."""
    below: list[set[int]] = [set() for _ in range(buses)]
    for one, other in zip(earlier, later, strict=True):
        below[one].add(other)
    rows: list[int] = []
    for own, members in enumerate(below):
        members.discard(own)
        if members:
            rows += sorted(members)
            below[min(members)] |= members
    return as_indices(rows), [len(members) for members in below]
