"""The cost rows that pandapower writes, in the form that a network takes."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from opfcore.arrays import Floats

_PIECEWISE, _POLYNOMIAL = 1, 2
_MODEL, _COUNT, _DATA = 0, 3, 4


def generator_costs(net: Any, ppci: dict[str, Any]) -> Floats:
    """A row for each generator of the converted case, and as many again if Q has a price."""
    cost = _of_dispatched_elements(net, ppci)
    unpriced = cost[:, _COUNT] == 0
    cost[unpriced, _MODEL], cost[unpriced, _COUNT] = _POLYNOMIAL, 1
    # Beside piecewise costs, a linear one is drawn between the limits, which may coincide or be 1e9 MW away.
    for row in np.flatnonzero((cost[:, _MODEL] == _PIECEWISE) & (cost[:, _COUNT] == 2)):
        x0, y0, x1, y1 = cost[row, _DATA : _DATA + 4]
        slope = (y1 - y0) / (x1 - x0) if x1 != x0 else 0.0
        cost[row, _MODEL], cost[row, _DATA : _DATA + 4] = _POLYNOMIAL, (slope, y0 - slope * x0, 0, 0)
    return cost


def _of_dispatched_elements(net: Any, ppci: dict[str, Any]) -> Floats:
    """pandapower books the cost of an element that is off, or not controllable, on its last generator."""
    from pandapower.opf.make_objective import _make_objective

    def is_dispatched(kind: str, index: int) -> bool:
        if kind == "dcline":
            first_end = len(net.gen) - 2 * len(net.dcline)
            return net._is_elements["gen"][first_end + 2 * net.dcline.index.get_loc(index) + 1]
        on = net._is_elements.get(kind if kind in ("gen", "ext_grid") else f"{kind}_controllable")
        return on is not None and index in net[kind].index and on[net[kind].index.get_loc(index)]

    kept = {
        table: np.fromiter(map(is_dispatched, net[table].et, net[table].element), bool)
        for table in ("poly_cost", "pwl_cost")
    }
    if all(rows.all() for rows in kept.values()):
        return ppci["gencost"].copy()
    if not any(rows.any() for rows in kept.values()):
        return np.zeros_like(ppci["gencost"])
    priced = copy(net)
    priced.update({table: net[table][rows] for table, rows in kept.items()})
    return _make_objective(dict(ppci), priced)["gencost"]


def is_free(row: Floats) -> bool:
    return not row[_DATA:].any()


def link_cost(ends: list[tuple[Floats, tuple[float, float]]]) -> Floats:
    """One cost row in a DC line's flow, from the cost row of each end and its (offset, slope).

    An end injects `offset + slope * flow`.
    """
    from numpy.polynomial import Polynomial

    for row, (offset, slope) in ends:
        if row[_MODEL] == _PIECEWISE:  # only one end can have a stated cost
            points = row[_DATA : _DATA + 2 * int(row[_COUNT])].reshape(-1, 2).copy()
            points[:, 0] = (points[:, 0] - offset) / slope
            return _like(row, _PIECEWISE, len(points), points[points[:, 0].argsort()].ravel())
    total = Polynomial([0.0])
    for row, injection in ends:
        total += Polynomial(row[_DATA : _DATA + int(row[_COUNT])][::-1])(Polynomial(injection))
    return _like(row, _POLYNOMIAL, len(total.coef), total.coef[::-1].astype(float))


def _like(row: Floats, model: int, count: int, data: Floats) -> Floats:
    new = np.zeros_like(row)
    new[_MODEL], new[_COUNT], new[_DATA : _DATA + len(data)] = model, count, data
    return new
