"""The places of a pandapower net's buses."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from opfcore.arrays import Floats


def bus_places(net: Any) -> Floats:
    """A row of index, x and y for each bus that has a point. They serve only pictures, so none is refused."""
    places = [(index, *point) for index, geo in net.bus.get("geo", {}).items() if (point := _point(geo))]
    return np.array(places, dtype=float).reshape(-1, 3)


def _point(geo: Any) -> tuple[float, float] | None:
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (IndexError, KeyError, RecursionError, TypeError, ValueError):
        return None
