"""Rules for gencost and dclinecost."""

from __future__ import annotations

import numpy as np

from opfcore.assembly.columns import all_polynomials
from opfpy.network.validation.report import Report, shown

_PIECEWISE, _POLYNOMIAL = 1, 2
# Rounded points may bend a curve the wrong way. Carried across the whole curve, a fall in slope may
# be worth this share of the curve's rise.
_CONVEXITY_NOISE = 1e-3


def check_costs(report: Report, key: str, owner: str) -> None:
    cost, count = getattr(report.net, key), len(getattr(report.net, owner))
    if cost is None:
        return
    if len(cost) != count and (owner != "gen" or len(cost) != 2 * count):
        how = "few" if len(cost) < count else "many"
        twice = f" ({2 * count} to price Q as well)" if owner == "gen" else ""
        report.add(key, f"too {how} {key} rows: {len(cost)}, but {owner} has {count}{twice}")
        return
    if not len(cost) or all_polynomials(cost):
        return
    if cost.shape[1] < 4:
        report.add(key, f"{key} rows are too short: model, startup, shutdown and NCOST come before the costs")
        return
    model, ncost, data = cost[:, 0], cost[:, 3], cost[:, 4:]
    piecewise = model == _PIECEWISE
    report.require(
        key,
        piecewise | (model == _POLYNOMIAL),
        lambda row: f"the cost model is {shown(model[row])}, not 1 (piecewise linear) or 2 (polynomial)",
    )
    counted = (ncost == np.rint(ncost)) & (ncost >= 2 * piecewise)
    report.require(
        key,
        counted,
        lambda row: f"NCOST is {shown(ncost[row])}, not a count of coefficients or of 2 or more points",
    )
    used = ncost + ncost * piecewise
    too_short = used > data.shape[1]
    report.require(
        key,
        ~too_short,
        lambda row: f"NCOST asks for {shown(used[row])} values, but the row has {data.shape[1]}",
    )
    if not np.isfinite(cost).all():
        padding = ~(np.arange(data.shape[1]) < used[:, None])
        report.require(key, (np.isfinite(data) | padding).all(axis=1), "the cost holds NaN or Inf")
    if np.count_nonzero(piecewise):
        _check_piecewise(report, key, np.where(piecewise & counted & ~too_short, ncost, 0))


def _check_piecewise(report: Report, key: str, points: np.ndarray) -> None:
    """Check the curves of the rows that have `points`."""
    curves = getattr(report.net, key)[:, 4 : 4 + 2 * int(points.max())]
    used = np.arange(curves.shape[1] // 2) < points[:, None]
    power, cost = np.where(used, curves[:, ::2], np.nan), np.where(used, curves[:, 1::2], np.nan)
    width = np.diff(power)
    backwards = (width <= 0).any(axis=1)
    report.require(key, ~backwards, "the MW values of a piecewise cost must increase from point to point")
    slope = np.diff(cost) / width
    bent = -np.diff(slope) * _spread(power) > _CONVEXITY_NOISE * _spread(cost)

    def cause(row: int) -> str:
        at = bent[row].argmax()
        return (
            f"the piecewise cost is not convex: its slope falls from {slope[row, at]:.6g} "
            f"to {slope[row, at + 1]:.6g} at {power[row, at + 1]:.6g} MW"
        )

    report.require(key, backwards | ~bent.any(axis=1), cause)


def _spread(curves: np.ndarray) -> np.ndarray:
    """The range of each row, leaving out NaN, as a column."""
    return (np.fmax.reduce(curves, 1, initial=-np.inf) - np.fmin.reduce(curves, 1, initial=np.inf))[:, None]
