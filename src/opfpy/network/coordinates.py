"""Where a case says that its buses are. MATPOWER's format has no place for that, so cases differ."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.network.model import Network, bus_rows
from opfpy.network.unread import are_coordinates

_BOTH = re.compile(r"(geo_?)?coord(inate)?s?|xy|geo(data)?|gps|loc(ations?)?|lat_?long?|long?_?lat")
_EAST, _NORTH = re.compile(r"x|lon|lng|long(itude)?"), re.compile(r"y|lat(itude)?")


def bus_coordinates(net: Network) -> Floats | None:
    """East and north for each row of `net.bus`, to one scale; NaN for a bus without a place."""
    for points in _candidates(net):
        is_given = np.isfinite(points).all(axis=1, keepdims=True) & points.any(axis=1, keepdims=True)
        points = np.where(is_given, points, np.nan)
        if len(known := points[~np.isnan(points[:, 0])]):
            east, north = np.abs(known).max(axis=0)
            are_degrees = east <= 180 and north < 85 and np.ptp(known[:, 1]) < north / 2
            return points * [np.cos(np.radians(known[:, 1].mean())) if are_degrees else 1.0, 1.0]
    return None


def _candidates(net: Network) -> Iterator[Floats]:
    count, axes = len(net.bus), {}
    for title, value in (net.extra | vars(net.bus)).items():
        name = re.sub("^bus_?", "", str(title).lower())
        if _BOTH.fullmatch(name) and (matrix := _numbers(value)).ndim == 2:
            if matrix.shape[1] == 3:  # the bus numbers come first
                rows, listed = bus_rows(net, matrix[:, 0]), matrix[:, 1:]
                matrix = np.full((count, 2), np.nan)
                matrix[rows[rows >= 0]] = listed[rows >= 0]
            if matrix.shape == (count, 2):
                yield matrix[:, ::-1] if name.startswith("lat") else matrix
        for axis in _EAST, _NORTH:
            if axis.fullmatch(name) and (vector := _numbers(value)).size == count:
                axes[axis] = vector.ravel()
    if len(axes) == 2:
        yield np.column_stack([axes[_EAST], axes[_NORTH]])
    if are_coordinates(last := [net.bus[name] for name in net.bus if name.startswith("column_")]):
        # Latitude comes first, unless it cannot be one.
        yield np.column_stack(last if np.nanmax(np.abs(last[0])) > 90 else last[::-1])


def _numbers(value: Any) -> Floats:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return np.zeros(0)
