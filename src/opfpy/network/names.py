"""What a source calls its elements. A converter puts that into the tables' optional column `element`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from opfpy.network.model import LAYOUTS, Network, bus_rows
from opfpy.network.quantities import Limit


def has_own_names(net: Network) -> bool:
    return any("element" in getattr(net, table) for table in LAYOUTS)


def own_name(net: Network, table: str, index: int) -> str:
    """Of a bus by its number, of any other element by its row. "" if the source has no names of its own."""
    if table not in LAYOUTS or "element" not in getattr(net, table):
        return ""
    row = int(bus_rows(net, [index])[0]) if table == "bus" else index
    return str(getattr(net, table)["element"][row])


def named(limits: Iterable[Limit], net: Network) -> list[Limit]:
    if not has_own_names(net):
        return list(limits)
    return [replace(limit, name=own_name(net, limit.element, limit.index)) for limit in limits]
