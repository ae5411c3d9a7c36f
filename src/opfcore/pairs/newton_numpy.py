"""Complementarity in NumPy. opfcore/pairs.pyx has the derivation."""

import numpy as np

from opfcore.arrays import Floats
from opfcore.pairs.bounds import FIXED, ROW_SOFTNESS, Bounds


class Pairs:
    def __init__(self, bounds: Bounds, threads: int = 1) -> None:
        self._bounds = bounds
        self._unknown = bounds.unknown.astype(np.intp)
        self._rows = slice(bounds.first_row_pair, None)
        self._softness = ROW_SOFTNESS * (bounds.unknown >= bounds.n)
        self._weight = np.ones(bounds.size)

    def _sum(self, per_pair: Floats) -> Floats:
        return np.bincount(self._unknown, per_pair, self._bounds.size).astype(float, copy=False)

    def _margin(self, v: Floats) -> Floats:
        return self._bounds.sign * (v.take(self._unknown) - self._bounds.limit)

    def multipliers(self, z: Floats, w: Floats) -> None:
        w[self._unknown] = -self._sum(self._bounds.sign * z).take(self._unknown)

    def residuals(
        self, v: Floats, s: Floats, z: Floats, w: Floats, r: Floats, newton: Floats
    ) -> tuple[float, float, float]:
        bounds, n = self._bounds, self._bounds.n
        newton[:n] = -newton[:n] - w[:n]
        newton[bounds.fixed] = 0
        newton[bounds.equalities] = missing = bounds.level - v.take(bounds.equalities)
        margin = self._margin(v)
        np.subtract(margin, s, out=r)
        violation = np.maximum(np.abs(missing).max(initial=0), -margin.min(initial=0))
        return float(violation), float(np.abs(newton[:n]).max(initial=0)), float(np.abs(s) @ np.abs(z))

    def imbalance(self, v: Floats) -> float:
        return float(np.abs(v.take(self._bounds.equalities) - self._bounds.level).max(initial=0))

    def diagonal(self, a: Floats, b: Floats, dual: float, out: Floats) -> None:
        bounds, n = self._bounds, self._bounds.n
        self._inverse = 1 / (b + self._softness * a)
        self._sigma = a * self._inverse
        total = self._sum(self._sigma)
        self._weight[n:] = 1 / (total[n:] + 1 / FIXED)
        out[:n], out[n:] = total[:n], -self._weight[n:]
        out[bounds.fixed], out[bounds.equalities] = FIXED, -dual

    def right_side(self, a: Floats, target: Floats, r: Floats, newton: Floats, out: Floats) -> None:
        self._q = (target - a * r) * self._inverse
        np.add(newton, self._sum(self._bounds.sign * self._q) * self._weight, out=out)

    def recover(
        self, r: Floats, rhs: Floats, solution: Floats, s: Floats, z: Floats, ds: Floats, dz: Floats
    ) -> tuple[float, float]:
        n = self._bounds.n
        change = self._weight * solution
        change[n:] += rhs[n:]
        change = self._bounds.sign * change.take(self._unknown)
        np.subtract(self._q, self._sigma * change, out=dz)
        np.add(change + r, self._softness * dz, out=ds)
        return _longest_step(s, ds), _longest_step(z, dz)

    def loosen(self, v: Floats, s: Floats) -> None:
        margin, slack = self._margin(v)[self._rows], s[self._rows]
        np.copyto(slack, margin, where=margin > 0.5 * slack)


def _longest_step(values: Floats, step: Floats) -> float:
    with np.errstate(all="ignore"):
        steepest = float((step / values).min(initial=0))
    return -1 / steepest if steepest < 0 else np.inf


def gap_after(s: Floats, ds: Floats, primal: float, z: Floats, dz: Floats, dual: float) -> float:
    return float((s + primal * ds) @ (z + dual * dz))


def barrier_target(
    s: Floats, z: Floats, mu: float, ds: Floats, dz: Floats, weight: float, target: Floats
) -> None:
    np.subtract(mu, s * z, out=target)
    if weight:
        target -= weight * ds * dz


def centrality_target(
    s: Floats,
    ds: Floats,
    primal: float,
    z: Floats,
    dz: Floats,
    dual: float,
    low: float,
    high: float,
    base: Floats,
    target: Floats,
) -> None:
    product = (s + primal * ds) * (z + dual * dz)
    np.add(base, np.maximum(product.clip(low, high) - product, -high), out=target)


def norms(values: Floats) -> tuple[float, float]:
    return float(np.sqrt(values @ values)), float(np.abs(values).max(initial=0))


def advance(start: Floats, length: float, step: Floats, out: Floats) -> None:
    np.add(start, length * step[: len(out)], out=out)
