"""A PSS/E contingency list (.con) as outages of a network."""

from __future__ import annotations

import os
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opfpy.errors import CaseError
from opfpy.formats.cases import naming
from opfpy.formats.files import decode_text, read_bytes
from opfpy.formats.psse import contingencies
from opfpy.formats.psse.contingencies import Event, Listed
from opfpy.network.model import Network, bus_rows
from opfpy.network.names import Names, titled
from opfpy.network.stars import windings
from opfpy.network.topology import Contingency, Outage


@dataclass(frozen=True)
class ContingencyFile:
    path: str
    listed: list[Listed]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> ContingencyFile:
        with naming(path):
            return cls(os.fspath(path), contingencies.read(decode_text(read_bytes(os.path.expanduser(path)))))

    def __fspath__(self) -> str:
        """What `result.options` keeps of it."""
        return self.path

    def outages_of(self, net: Network) -> list[Contingency]:
        elements = _Elements(net)
        with naming(self.path):
            return [elements.contingency(each) for each in self.listed]


def _ids(given: list[str] | None, rows: list[int]) -> list[str]:
    """In a network that is not from PSS/E, the units of a bus and parallel branches count from 1."""
    return [given[row].strip().upper() if given else str(count) for count, row in enumerate(rows, start=1)]


class _Elements:
    def __init__(self, net: Network) -> None:
        self.net, self.names, self.stars = net, Names(net), windings(net)
        self.circuits = net.branch["circuit"].tolist() if "circuit" in net.branch else None
        self.units = net.gen["unit"].tolist() if "unit" in net.gen else None

    @cached_property
    def _between(self) -> dict[frozenset[int], list[int]]:
        """The branches by their buses. A three-winding transformer goes by its first winding."""
        branch, rows = self.net.branch, defaultdict(list)
        for row, ends in enumerate(zip(branch.from_bus.tolist(), branch.to_bus.tolist(), strict=True)):
            rows[frozenset(ends)].append(row)
        return rows

    @cached_property
    def _among(self) -> dict[frozenset[int], list[int]]:
        """The first winding of each three-winding transformer, by its buses."""
        rows = defaultdict(list)
        for own in self.stars.values():
            rows[frozenset(self.net.branch.from_bus[own].tolist())].append(own[0])
        return rows

    def contingency(self, listed: Listed) -> Contingency:
        outages = tuple(
            dict.fromkeys(each for event in listed.events for each in self._outages(event, listed))
        )
        return titled(outages, f"{self.names.outages(outages)} ({listed.label})" if listed.label else "")

    def _outages(self, event: Event, listed: Listed) -> list[Outage]:
        net, bus, ends = self.net, event.buses[0], frozenset(event.buses)
        if event.kind == "branch":
            return [("branch", self._one(event, "branch", self._between.get(ends, []), self.circuits))]
        if event.kind in ("transformer", "winding"):
            first = self._one(event, "three-winding transformer", self._among.get(ends, []), self.circuits)
            rows = self.stars[int(net.branch["star"][first])]
            return [
                ("branch", row) for row in rows if event.kind != "winding" or net.branch.from_bus[row] == bus
            ]
        if bus_rows(net, [bus])[0] < 0:
            raise CaseError(f"line {event.line}: {net.name} has no bus {bus}")
        gens = np.flatnonzero(net.gen.bus == bus).tolist()
        if event.kind == "gen":
            return [("gen", self._one(event, "unit", gens, self.units))]
        if event.kind == "bus":
            branches = np.flatnonzero((net.branch.from_bus == bus) | (net.branch.to_bus == bus)).tolist()
            if not branches:
                raise CaseError(f"line {event.line}: bus {bus} has no branch to disconnect")
            return [("branch", row) for row in branches] + [("gen", row) for row in gens]
        self._require_whole_shunt(event, listed)
        return [("shunt", bus)]

    def _one(self, event: Event, kind: str, rows: list[int], ids: list[str] | None) -> int:
        names, wanted = _ids(ids, rows), event.id or "1"
        if names.count(wanted) != 1:
            where = "at bus " if len(event.buses) == 1 else "between the buses "
            where += "-".join(map(str, event.buses))
            raise CaseError(
                f"line {event.line}: {self.net.name} has {'more than one' if wanted in names else 'no'} "
                f"{kind} {wanted} {where}" + (f"; the ids there are {', '.join(names)}" if names else "")
            )
        return rows[names.index(wanted)]

    def _require_whole_shunt(self, event: Event, listed: Listed) -> None:
        """The model has one shunt at a bus, so the contingency must take all that the file has there."""
        bus, number = self.net.bus, event.buses[0]
        if "shunts" not in bus:
            return
        present = [name for name in bus["shunts"][bus_rows(self.net, [number])[0]].split(", ") if name]

        def taken(by: Event) -> list[str]:
            return [name for name in present if name == f"{by.kind} {by.id or name.split()[-1]}"]

        if not taken(event):
            raise CaseError(f"line {event.line}: bus {number} has no such {event.kind} in service")
        together = {name for each in listed.events if each.buses == event.buses for name in taken(each)}
        if left := [name for name in present if name not in together]:
            raise CaseError(
                f"line {event.line}: the shunts of a bus go out together, but this leaves {left[0]} at bus "
                f"{number}"
            )
