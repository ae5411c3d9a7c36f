"""What people call the elements: by their buses, and by name, unit and circuit where the case has them.

A row is no name: ours count from 0, and MATPOWER's from 1. A converter puts its source's own name for an
element into the tables' optional column `element`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

from opfpy.network.model import LAYOUTS, Network
from opfpy.network.quantities import Limit, amended
from opfpy.network.topology import Contingency

BUS_COLUMNS = {"gen": ("bus",), "branch": ("from_bus", "to_bus"), "dcline": ("from_bus", "to_bus")}
_WORDS = {"dcline": "DC line", "zone": "reserve zone", "storage": "storage unit"}


class _Titled(tuple[tuple[str, int], ...]):
    title: str


def titled(outages: Contingency, title: str) -> Contingency:
    """The same contingency, which `Names.outages` calls by this title."""
    contingency = _Titled(outages)
    contingency.title = title
    return contingency


def printable(name: object) -> str:
    """A name from a case, without the characters that would steer a terminal or break a line."""
    text = str(name)
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


class Names:
    """The names in one network, which need not be valid. Keep it for many names: it indexes the tables once.

    "bus 12 [GLEN LYN]", "gen at bus 2", "gen 2 of 3 at bus 7", "branch 1-2", "branch 42-49 circuit 2".
    """

    def __init__(self, net: Network) -> None:
        self._net = net
        self._known: dict[tuple[str, int], str] = {}
        self._at_buses: dict[str, dict[frozenset[float], list[int]]] = {}

    def element(self, kind: str, index: int) -> str:
        """A bus or a shunt by its bus number, any other element by its row."""
        if (kind, index) not in self._known:
            self._known[kind, index] = self._element(kind, index)
        return self._known[kind, index]

    def _element(self, kind: str, index: int) -> str:
        if kind == "shunt":
            return f"shunt at {self.element('bus', index)}"
        if kind not in LAYOUTS:
            return f"{_WORDS.get(kind, kind)} {index}"
        if kind == "bus":
            return (self.own(kind, index) or f"bus {index}") + _bracketed([self._bus_name(index)])
        table = getattr(self._net, kind)
        buses = [table[column][index].item() for column in BUS_COLUMNS[kind]]
        text = self._by_buses(kind, index, buses)
        given = _tidy(table["name"][index]) if "name" in table else ""
        if given:
            return text if given in text else text + _bracketed([given])
        return text + _bracketed([self._bus_name(bus) for bus in buses])

    def row(self, table: str, row: int) -> str:
        """As `element`, with a bus by its row too."""
        return self.element(table, self._net.bus.id[row].item() if table == "bus" else int(row))

    def own(self, kind: str, index: int) -> str:
        """What the source calls it, such as "sgen 3". "" if the source has no names of its own."""
        if kind not in LAYOUTS or "element" not in (table := getattr(self._net, kind)):
            return ""
        row = self._bus_rows.get(index) if kind == "bus" else index
        return "" if row is None else _tidy(table["element"][row])

    def outages(self, contingency: Contingency) -> str:
        if isinstance(contingency, _Titled) and contingency.title:
            return printable(contingency.title)
        return " and ".join(self.element(kind, index) for kind, index in contingency)

    def limits(self, limits: Iterable[Limit], contingencies: Sequence[Contingency] = ()) -> list[Limit]:
        """With their names filled in. Without the list of contingencies, each keeps its `outage`."""
        return [
            amended(
                limit,
                name=self.own(limit.element, limit.index),
                label=self.element(limit.element, limit.index),
                outage=self.outages(contingencies[limit.contingency])
                if contingencies and limit.contingency is not None
                else limit.outage,
            )
            for limit in limits
        ]

    def _by_buses(self, kind: str, row: int, buses: list[float]) -> str:
        numbers = [str(bus).removesuffix(".0") for bus in buses]
        ends, own = "-".join(numbers), self.own(kind, row)
        if kind == "gen":
            if own:
                return own if own.endswith(f"bus {ends}") else f"{own} at bus {ends}"
            units = self._sharing(kind, buses)
            place = f" {units.index(row) + 1} of {len(units)}" if len(units) > 1 else ""
            return f"gen{place} at bus {ends}"
        if own:
            return own if " circuit " in own else f"{own} (bus {' to '.join(numbers)})"
        table, parallel = getattr(self._net, kind), self._sharing(kind, buses)
        circuit = _tidy(table["circuit"][row]) if "circuit" in table else ""
        if not circuit and len(parallel) > 1:  # as a list of contingencies counts them
            circuit = str(parallel.index(row) + 1)
        return f"{_WORDS.get(kind, kind)} {ends}" + (f" circuit {circuit}" if circuit else "")

    def _sharing(self, kind: str, buses: list[float]) -> list[int]:
        """The rows at these buses, in either order."""
        if kind not in self._at_buses:
            table, rows = getattr(self._net, kind), defaultdict(list)
            columns = [table[name].tolist() for name in BUS_COLUMNS[kind]]
            for row, ends in enumerate(zip(*columns, strict=True)):
                rows[frozenset(ends)].append(row)
            self._at_buses[kind] = rows
        return self._at_buses[kind].get(frozenset(buses), [])

    @cached_property
    def _bus_rows(self) -> dict[float, int]:
        return {number: row for row, number in enumerate(self._net.bus.id.tolist())}

    def _bus_name(self, number: float) -> str:
        """A name that is only another number would confuse."""
        if "name" not in self._net.bus or (row := self._bus_rows.get(number)) is None:
            return ""
        name = _tidy(self._net.bus.name[row])
        return "" if name.isdigit() or name.lower() == f"bus {number}" else name


def _tidy(name: object) -> str:
    return "" if name is None else " ".join(printable(name).split())


def _bracketed(names: list[str]) -> str:
    return f" [{' to '.join(names)}]" if all(names) else ""
