"""The net's cost tables as MATPOWER's cost rows. A cost is in the power as its element's table counts it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfpy.errors import CaseError
from opfpy.sources.pandapower.tables import listed, numbers

_PIECEWISE, _POLYNOMIAL = 1, 2
_PRICED = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
_CLEAR_FALL = 0.01  # of the highest price: more than rounded points explain
_COEFFICIENTS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


class Costs:
    """By element ("gen 3") and power ("p" or "q"). Several costs of one power add up."""

    def __init__(self, net: Any, unmodelled: list[str]) -> None:
        self.are_stated = bool(len(net.poly_cost) or len(net.pwl_cost))
        self._polynomials: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(3))
        self._areas: dict[tuple[str, str], list[Any]] = defaultdict(list)
        polynomial, piecewise = _owners(net.poly_cost), _owners(net.pwl_cost)
        for power, columns in _COEFFICIENTS.items():
            rows = np.column_stack([numbers(net.poly_cost, column, 0) for column in columns])
            for row in np.flatnonzero(rows.any(axis=1)):
                self._polynomials[polynomial[row], power] += rows[row]
        for name, power, areas in zip(piecewise, net.pwl_cost.power_type, net.pwl_cost.points, strict=True):
            if power not in _COEFFICIENTS:
                raise CaseError(f'the pwl_cost of {name} has the power_type {power!r}, not "p" or "q"')
            self._areas[name, power].append(areas)
        if others := [name for name in polynomial + piecewise if name.split()[0] not in _PRICED]:
            unmodelled.append(f"the cost of {listed(others)}")

    def has(self, name: str, power: str) -> bool:
        return (name, power) in self._polynomials or (name, power) in self._areas

    def row(self, name: str, power: str, slope: float, offset: float = 0.0) -> list[float]:
        """The cost row of a variable x, where the element's power is `slope * x + offset`."""
        c2, c1, c0 = self._polynomials.get((name, power), (0.0, 0.0, 0.0))
        if curves := [_points(name, areas) for areas in self._areas.get((name, power), ())]:
            at = np.unique(np.concatenate([x for x, _ in curves]))
            cost = sum(_continued(x, y, at) for x, y in curves) + c1 * at + c0
            if len(at) == 2:
                c1 = (cost[1] - cost[0]) / (at[1] - at[0])
                c0 = cost[0] - c1 * at[0]
            elif c2:
                raise CaseError(f"{name} has both a piecewise and a quadratic cost, which opfpy cannot add")
            else:
                _require_convex(name, at, cost)
                points = np.column_stack([(at - offset) / slope, cost])[:: int(np.sign(slope))]
                return [_PIECEWISE, 0, 0, len(points), *points.ravel()]
        in_x = [c2 * slope**2, (2 * c2 * offset + c1) * slope, (c2 * offset + c1) * offset + c0]
        return polynomial_row(in_x if c2 else in_x[1:])


def _owners(table: Any) -> list[str]:
    return [f"{kind} {index:.0f}" for kind, index in zip(table.et, numbers(table, "element"), strict=True)]


def _points(name: str, areas: Any) -> tuple[Floats, Floats]:
    """Of areas [from, to, price]. As in pandapower, the line of the first runs through the origin."""
    try:
        begin, end, price = np.array(areas, dtype=float).T
        is_sound = begin.ndim == 1 and np.isfinite([begin, end, price]).all()
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise CaseError(f"the pwl_cost of {name} must be a list of [from, to, price], not {areas!r:.80}")
    if (end < begin).any() or end[-1] == begin[0] or not np.allclose(begin[1:], end[:-1]):
        raise CaseError(f"the areas in the pwl_cost of {name} must ascend, each from the end of the last")
    x = np.append(begin[0], end)
    y = begin[0] * price[0] + np.append(0, np.cumsum(np.diff(x) * price))
    x, first = np.unique(x, return_index=True)
    return x, y[first]


def _continued(x: Floats, y: Floats, at: Floats) -> Floats:
    """The outer pieces go on for ever."""
    piece = (np.searchsorted(x, at) - 1).clip(0, len(x) - 2)
    return y[piece] + (np.diff(y) / np.diff(x))[piece] * (at - x[piece])


def _require_convex(name: str, power: Floats, cost: Floats) -> None:
    """Only a clear fall is refused here, in the net's own signs. Validation judges rounding."""
    price = np.diff(cost) / np.diff(power)
    if (falls := np.diff(price) < -_CLEAR_FALL * np.abs(price).max()).any():
        at = falls.argmax()
        raise CaseError(
            f"the pwl_cost of {name} is not convex: its price falls from {price[at]:.6g} "
            f"to {price[at + 1]:.6g} at {power[at + 1]:.6g}"
        )


def polynomial_row(coefficients: list[float]) -> list[float]:
    return [_POLYNOMIAL, 0, 0, len(coefficients), *coefficients]


def matrix(rows: Iterable[list[float]]) -> Floats:
    rows = list(rows)
    padded = np.zeros((len(rows), max(map(len, rows))))
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded + 0.0


def generator_costs(costs: Costs, names: np.ndarray, signs: Iterable[float]) -> Floats:
    """A row for each generator, and as many again if Q has a price. With no costs, generation is least."""
    if not costs.are_stated:
        return matrix([polynomial_row([1.0, 0.0])] * len(names))
    powers = "pq" if any(costs.has(name, "q") for name in names) else "p"
    pairs = list(zip(names, signs, strict=True))
    return matrix(costs.row(name, power, sign) for power in powers for name, sign in pairs)
