"""MATPOWER cost rows as objective terms."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats
from opfcore.assembly.columns import all_polynomials
from opfcore.assembly.elements import cost_polynomials
from opfpy.problems.builder import Builder

_PIECEWISE = 1
_MODEL, _COUNT, _DATA = 0, 3, 4
_OVERHANG = 0.1  # p.u. that the outer pieces reach beyond the limits, so that the limits take the multiplier


def add_costs(
    parts: Builder, cost: Floats, variables: np.ndarray, lower: Floats, upper: Floats, at: Floats
) -> Floats:
    """Price each variable by its row; limits are in MW. Returns the marginal costs at `at`, all per p.u."""
    if all_polynomials(cost):
        return _add_polynomials(parts, cost, variables, at)
    marginal, piecewise = np.zeros(len(cost)), cost[:, _MODEL] == _PIECEWISE
    if not piecewise.all():
        marginal[~piecewise] = _add_polynomials(parts, *(each[~piecewise] for each in (cost, variables, at)))
    if piecewise.any():
        marginal[piecewise] = _add_pieces(
            parts, *(values[piecewise] for values in (cost, variables, lower, upper, at))
        )
    return marginal


def _add_polynomials(parts: Builder, cost: Floats, variables: np.ndarray, at: Floats) -> Floats:
    coefficients, marginal = cost_polynomials(cost, parts.net.base_mva, at)
    if len(variables):
        parts.add_polynomials(variables, coefficients)
    return marginal


def _add_pieces(
    parts: Builder, cost: Floats, variables: np.ndarray, lower: Floats, upper: Floats, at: Floats
) -> Floats:
    """The output is the sum of one variable a piece. Convexity fills the cheap ones first."""
    base_mva, count = parts.net.base_mva, cost[:, _COUNT].astype(int)
    owner, piece = np.nonzero(np.arange(count.max() - 1) < count[:, None] - 1)
    x0, y0, x1, y1 = (cost[owner, _DATA + 2 * piece + offset] for offset in range(4))
    x0, x1 = x0 / base_mva, x1 / base_mva
    slope, first, last = (y1 - y0) / (x1 - x0), piece == 0, piece == count[owner] - 2
    begin = np.where(first, np.minimum(x0, lower[owner] / base_mva) - _OVERHANG, x0)
    end = np.where(last, np.maximum(x1, upper[owner] / base_mva) + _OVERHANG, x1)
    origin, reached = np.where(first, 0, x0), np.clip(at[owner], begin, end)
    pieces = parts.add_variables(len(owner), begin - origin, end - origin, reached - origin)
    parts.add_polynomials(pieces, np.column_stack([slope, np.where(first, y0 - slope * x0, 0)]))
    rows = parts.add_rows(len(variables), 0.0, 0.0)
    parts.add_linear(rows, variables, 1.0)
    parts.add_linear(rows[owner], pieces, -1.0)
    passed = np.bincount(owner, ~last & (at[owner] > x1), len(variables)).astype(int)
    return slope[np.flatnonzero(first) + passed]


def cost_at(cost: Floats, outputs: Floats) -> float:
    """What these rows come to at these outputs in MW. The outer pieces go on beyond their ends."""
    total = 0.0
    for row, output in zip(cost, outputs.tolist(), strict=True):
        count = int(row[_COUNT])
        if row[_MODEL] == _PIECEWISE:
            x, y = row[_DATA : _DATA + 2 * count].reshape(-1, 2).T
            total += (y[:-1] + np.diff(y) / np.diff(x) * (output - x[:-1])).max()
        else:
            total += float(np.polyval(row[_DATA : _DATA + count], output))
    return float(total)
