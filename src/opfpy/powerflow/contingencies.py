"""Lists of contingencies: from what the user wrote to rows of the network."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from numbers import Real
from os import PathLike, fspath
from os.path import expanduser
from typing import Any

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.cases import read_change_table
from opfpy.network.model import LAYOUTS, Network
from opfpy.network.names import Names, titled
from opfpy.network.stars import windings
from opfpy.network.topology import Contingency, Outage, find_topology
from opfpy.options import checks
from opfpy.powerflow.contingency_file import ContingencyFile
from opfpy.powerflow.contingency_table import read_contingency_table
from opfpy.problems.options import table_rows

KINDS = ("branch", "gen", "shunt")
_WANTED = (
    '"n-1", a change table, a CSV or .con file, or a list such as [("branch", 0), [("gen", 2), ("shunt", 9)]]'
)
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
    if isinstance(found, ContingencyFile):
        return found.outages_of(net)
    circuits = _Circuits(net)
    listed = [
        tuple(dict.fromkeys(outage for each in named for outage in circuits.outages(each))) for named in found
    ]
    for kind in KINDS:
        indices = [index for outages in listed for lost, index in outages if lost == kind]
        table_rows(net, "bus" if kind == "shunt" else kind, indices, "contingencies")
    return listed


def read_contingencies(spec: Any) -> str | np.ndarray | ContingencyFile | list[tuple[Any, ...]]:
    """As far as it can be checked without a network: "n-1", a change table, a file or a list."""
    if isinstance(spec, ContingencyFile):
        return spec
    if isinstance(spec, str) and spec.lower() == "n-1":
        return "n-1"
    if isinstance(spec, str | PathLike):
        if str(fspath(spec)).lower().endswith((".csv", ".csv.gz")):
            return [_contingency(item) for item in read_contingency_table(expanduser(spec))]
        if str(fspath(spec)).lower().endswith((".con", ".con.gz")):
            return ContingencyFile.read(spec)
        try:
            return read_change_table(spec)
        except CaseError as error:
            raise CaseError(f"contingencies must be {_WANTED}. As a change table: {error}") from None
    items = checks.sequence("contingencies", spec, _WANTED)
    if items and all(map(_is_change, items)):
        return np.array(items, dtype=float)
    return [_contingency(item) for item in ([items] if _is_outage(items) else items)]


class _Circuits:
    """Finds a branch by its ends, in either order."""

    def __init__(self, net: Network) -> None:
        self.net, self._stars = net, windings(net)

    def outages(self, named: tuple[Any, ...]) -> list[Outage]:
        """Any two buses of a three-winding transformer name the whole of it."""
        if len(named) == 2:
            return [named]
        row = self.row(*named[1:])
        star = int(self.net.branch["star"][row]) if self._stars else 0
        return [
            ("branch", each) for each in (self._stars[star] if star and star not in named[1:3] else [row])
        ]

    @cached_property
    def _between(self) -> dict[frozenset[int], list[int]]:
        branch, rows = self.net.branch, defaultdict(list)
        for row, ends in enumerate(zip(branch.from_bus.tolist(), branch.to_bus.tolist(), strict=True)):
            rows[frozenset(ends)].append(row)
        for own in self._stars.values():
            for pair in combinations(branch.from_bus[own].tolist(), 2):
                rows[frozenset(pair)].append(own[0])
        return rows

    def row(self, one: int, other: int, circuit: str | None = None) -> int:
        """Without the column `circuit`, parallel branches count from 1 in the order of the table."""
        branch, rows = self.net.branch, self._between.get(frozenset((one, other)), [])
        where = f"between the buses {one} and {other}"
        if not rows:
            raise CaseError(f"contingencies: {self.net.name} has no branch {where}")
        names = [
            (str(branch["circuit"][row]).strip() if "circuit" in branch else "") or str(count)
            for count, row in enumerate(rows, start=1)
        ]
        found = [row for row, name in zip(rows, names, strict=True) if circuit in (None, name.upper())]
        if len(found) != 1:
            fault = f"{len(found)} branches" if found else f"no circuit {circuit}"
            choices = ", ".join(f"{name} (row {row})" for name, row in zip(names, rows, strict=True))
            raise CaseError(
                f"contingencies: {self.net.name} has {fault} {where}. "
                f"Give the row, or as a fourth item one of the circuits {choices}"
            )
        return found[0]


def _is_outage(item: Sequence[Any]) -> bool:
    return 2 <= len(item) <= 4 and isinstance(item[0], str) and not isinstance(item[1], str | Sequence)


def _is_change(item: Any) -> bool:
    return (
        (isinstance(item, Sequence) or getattr(item, "ndim", 0) == 1)
        and len(item) == _CHANGE_COLUMNS
        and all(isinstance(value, Real) for value in item)
    )


def _contingency(item: Any) -> tuple[Any, ...]:
    wanted = 'a pair such as ("branch", 0), ("branch", from_bus, to_bus), or a list of such outages'
    parts = checks.sequence("a contingency", item, wanted)
    if not parts:
        raise checks.bad("a contingency", item, wanted)
    outages: list[tuple[Any, ...]] = []
    for part in [parts] if isinstance(parts[0], str) else parts:
        if isinstance(part, Real) or not 2 <= len(words := checks.sequence("an outage", part, wanted)) <= 4:
            raise checks.bad("a contingency", item, wanted)
        kind = str(checks.choice("kind of outage", words[0], KINDS))
        if len(words) == 2:
            name = "the bus of a shunt" if kind == "shunt" else f"the row of a {kind}"
            outages.append((kind, _index(name, words[1])))
        elif kind == "branch":
            ends = (_index("the bus at a branch's end", bus) for bus in words[1:3])
            outages.append((kind, *ends, *map(_circuit, words[3:])))
        else:
            raise checks.bad("a contingency", item, wanted)
    return tuple(dict.fromkeys(outages))


def _index(name: str, value: Any) -> int:
    return checks.whole(name, checks.number(name, value, most=2.0**53), -(2.0**53))


def _circuit(value: Any) -> str:
    return value.strip().upper() if isinstance(value, str) else str(_index("a circuit", value))


def _single_outages(net: Network) -> list[Contingency]:
    topology, bus, names = find_topology(net), net.bus, Names(net)
    shunts = bus.id[topology.buses.row[((bus.gs != 0) | (bus.bs != 0))[topology.buses.row]]]
    in_service = zip(KINDS, (topology.branches.row, topology.gens.row, shunts), strict=True)
    singles: dict[Outage, Contingency] = {
        (kind, index): ((kind, index),) for kind, indices in in_service for index in indices.tolist()
    }
    for rows in windings(
        net
    ).values():  # a three-winding transformer stands in the place of its first winding
        if own := [("branch", row) for row in rows if ("branch", row) in singles]:
            singles[own[0]] = titled(tuple(own), names.own(*own[0]).partition(", winding")[0])
            for other in own[1:]:
                del singles[other]
    return list(singles.values())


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
