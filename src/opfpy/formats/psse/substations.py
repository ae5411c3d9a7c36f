"""The places of buses, which are those of their substations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any


def bus_places(nodes: Iterable[Sequence[Any]]) -> list[tuple[float, ...]]:
    """From each node's bus, longitude and latitude. They serve only pictures, so none is refused."""
    places = {}
    for node in nodes:
        with suppress(OverflowError, TypeError, ValueError):
            bus, east, north = map(float, node)
            if east or north:
                places[bus] = bus, east, north
    return list(places.values())
