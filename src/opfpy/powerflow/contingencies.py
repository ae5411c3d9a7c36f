"""Lists of contingencies: from what the user wrote, and which of them split the grid."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from opfcore.arrays import Indices, Mask
from opfcore.sparse.sparse import components
from opfpy.errors import CaseError
from opfpy.formats.cases import read_change_table
from opfpy.network.model import LAYOUTS, Network
from opfpy.network.topology import Contingency, Outage, find_topology
from opfpy.options import checks
from opfpy.problems.options import table_rows

KINDS = ("branch", "gen", "shunt")
_WANTED = '"n-1", a change table, or a list such as [("branch", 0), [("gen", 2), ("shunt", 9)]]'
# MATPOWER's codes in a change table.
_TABLES = dict(enumerate(("bus", "gen", "branch"), start=1))
_OTHER_TABLES = dict(enumerate(
    ("an area's buses", "an area's generators", "an area's branches", "loads", "an area's loads",
     "generator costs", "an area's generator costs"), start=4,
))  # fmt: skip
_REPLACE, _SCALE = 1, 2
_CHANGE_COLUMNS = 7


def parse_contingencies(net: Network, spec: Any) -> list[Contingency]:
    """In the order given, each a tuple of the outages that happen together."""
    found = read_contingencies(spec)
    if isinstance(found, str):
        return _single_outages(net)
    if isinstance(found, np.ndarray):
        return _from_change_table(net, found)
    for kind in KINDS:
        named = [index for outages in found for lost, index in outages if lost == kind]
        table_rows(net, "bus" if kind == "shunt" else kind, named, "contingencies")
    return found


def read_contingencies(spec: Any) -> str | np.ndarray | list[Contingency]:
    """As far as it can be checked without a network: "n-1", a change table or a list."""
    if isinstance(spec, str) and spec.lower() == "n-1":
        return "n-1"
    if isinstance(spec, str | PathLike):
        try:
            return read_change_table(spec)
        except CaseError as error:
            raise CaseError(f"contingencies must be {_WANTED}. As a change table: {error}") from None
    items = checks.sequence("contingencies", spec, _WANTED)
    if items and all(map(_is_change, items)):
        return np.array(items, dtype=float)
    return [_contingency(item) for item in ([items] if _is_outage(items) else items)]


def _is_outage(item: Sequence[Any]) -> bool:
    return len(item) == 2 and isinstance(item[0], str) and not isinstance(item[1], str | Sequence)


def _is_change(item: Any) -> bool:
    return (
        (isinstance(item, Sequence) or getattr(item, "ndim", 0) == 1)
        and len(item) == _CHANGE_COLUMNS
        and all(isinstance(value, Real) for value in item)
    )


def _contingency(item: Any) -> Contingency:
    wanted = 'a pair such as ("branch", 0), or a list of such pairs'
    parts = checks.sequence("a contingency", item, wanted)
    if not parts:
        raise checks.bad("a contingency", item, wanted)
    outages = []
    for part in [parts] if isinstance(parts[0], str) else parts:
        if isinstance(part, Real) or len(pair := checks.sequence("an outage", part, wanted)) != 2:
            raise checks.bad("a contingency", item, wanted)
        kind = str(checks.choice("kind of outage", pair[0], KINDS))
        name = "the bus of a shunt" if kind == "shunt" else f"the row of a {kind}"
        outages.append((kind, checks.whole(name, checks.number(name, pair[1], most=2.0**53), -(2.0**53))))
    return tuple(dict.fromkeys(outages))


def _single_outages(net: Network) -> list[Contingency]:
    topology, bus = find_topology(net), net.bus
    shunts = bus.id[topology.buses.row[((bus.gs != 0) | (bus.bs != 0))[topology.buses.row]]]
    in_service = zip(KINDS, (topology.branches.row, topology.gens.row, shunts), strict=True)
    return [((kind, index),) for kind, indices in in_service for index in indices.tolist()]


def _from_change_table(net: Network, table: np.ndarray) -> list[Contingency]:
    """Rows with one label are one contingency."""
    if not np.isfinite(table[:, [0, 2, 3, 4, 5, 6]]).all():
        raise CaseError("the change table holds a value that is not a finite number")
    labelled: dict[float, dict[Outage, None]] = {}
    zeroed = {(label, row, column) for label, _, code, row, column, _, _ in table.tolist() if code == 1}
    for position, (label, _, code, row, column, how, value) in enumerate(table.tolist()):
        where = f"row {position + 1} of the change table (label {label:g})"
        if code not in _TABLES:
            what = _OTHER_TABLES.get(code, f"the unknown table {code:g}")
            raise CaseError(f"{where} changes {what}, which is not an outage")
        name = _TABLES[code]
        columns, size = dict(enumerate(LAYOUTS[name].inputs, start=1)), len(getattr(net, name))
        changed = columns.get(column, f"column {column:g}")
        is_off = how in (_REPLACE, _SCALE) and (value == 0 or (name == "gen" and value < 0))
        if not is_off or changed not in (("gs", "bs") if name == "bus" else ("status",)):
            raise CaseError(
                f"{where} changes a {name}'s {changed} by the value {value:g}, which is not an outage: "
                "only a status or a shunt set to 0 is"
            )
        if row % 1 or not 1 <= row <= size:
            raise CaseError(f"{where} names {name} row {row:g}, but {net.name} has the rows 1 to {size}")
        outage = name, int(row) - 1
        if name == "bus":
            for number, part in columns.items():
                if part in ("gs", "bs") and net.bus[part][outage[1]] and (label, row, number) not in zeroed:
                    raise CaseError(f"{where} leaves the bus's {part}; a shunt outage takes both gs and bs")
            outage = "shunt", int(net.bus.id[outage[1]])
        labelled.setdefault(label, {})[outage] = None
    return [tuple(outages) for outages in labelled.values()]


def splits_grid(net: Network, contingencies: Sequence[Contingency], dclines: bool = True) -> Mask:
    """Which contingencies cut an island in two, or take its last source."""
    topology = find_topology(net, dclines=dclines)
    buses, first, second = len(topology.island), topology.from_bus, topology.to_bus
    branch_of = {row: position for position, row in enumerate(topology.branches.row.tolist())}
    island_of = dict(zip(topology.gens.row.tolist(), topology.island[topology.gen_bus].tolist(), strict=True))
    sources = np.bincount(topology.island[np.r_[topology.gen_bus, topology.dcline_from, topology.dcline_to]])
    bridges = _bridges(buses, first, second)

    def splits(outages: Contingency) -> bool:
        islands = [island_of[row] for kind, row in outages if kind == "gen" and row in island_of]
        lost = [branch_of[row] for kind, row in outages if kind == "branch" and row in branch_of]
        if any(islands.count(island) == sources[island] for island in islands) or bridges.intersection(lost):
            return True
        if len(lost) < 2:
            return False
        return bool(components(buses, np.delete(first, lost), np.delete(second, lost)).max() >= len(sources))

    return np.fromiter(map(splits, contingencies), bool, len(contingencies))


def _bridges(buses: int, first: Indices, second: Indices) -> set[int]:
    """The branches on no loop. Each branch outside a spanning tree closes one loop with the tree."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    for branch, (one, other) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        neighbours[one].append((other, branch))
        neighbours[other].append((one, branch))
    parent, depth, bridges, chords = [(0, -1)] * buses, [0] * buses, set(), []
    for root in range(buses):
        reached = [] if depth[root] else [root]
        depth[root] = depth[root] or 1
        for bus in reached:
            for other, branch in neighbours[bus]:
                if not depth[other]:
                    parent[other], depth[other] = (bus, branch), depth[bus] + 1
                    bridges.add(branch)
                    reached.append(other)
                elif branch != parent[bus][1] and bus < other:
                    chords.append((bus, other))
    for one, other in chords:
        while one != other:
            if depth[one] < depth[other]:
                one, other = other, one
            one, branch = parent[one]
            bridges.discard(branch)
    return bridges
