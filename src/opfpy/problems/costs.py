"""MATPOWER cost rows as objective terms."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats
from opfpy.problems.builder import Builder

_PIECEWISE = 1
_MODEL, _COUNT, _DATA = 0, 3, 4
_OVERHANG = 0.1  # p.u. that the outer pieces reach beyond the limits, so that the limits take the multiplier


def add_costs(
    parts: Builder, cost: Floats, variables: np.ndarray, lower: Floats, upper: Floats, at: Floats
) -> Floats:
    """Price each variable by its row; limits are in MW. Returns the marginal costs at `at`, all per p.u."""
    marginal, piecewise = np.zeros(len(cost)), cost[:, _MODEL] == _PIECEWISE
    if not piecewise.all():
        coefficients = _polynomials(cost[~piecewise], parts.net.base_mva)
        parts.add_polynomials(variables[~piecewise], coefficients)
        slope = np.zeros(len(coefficients))
        for position, power in enumerate(range(coefficients.shape[1] - 1, 0, -1)):
            slope = slope * at[~piecewise] + power * coefficients[:, position]
        marginal[~piecewise] = slope
    if piecewise.any():
        marginal[piecewise] = _add_pieces(
            parts, *(values[piecewise] for values in (cost, variables, lower, upper, at))
        )
    return marginal


def _polynomials(cost: Floats, base_mva: float) -> Floats:
    count = cost[:, _COUNT, None].astype(int)
    power = np.arange(count.max())[::-1]
    column = (_DATA + count - 1 - power).clip(0)
    return np.where(power < count, np.take_along_axis(cost, column, axis=1), 0) * base_mva ** power.astype(
        float
    )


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
