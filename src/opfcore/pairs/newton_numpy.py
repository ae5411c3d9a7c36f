"""The phases of an iteration in NumPy. newton.pyx has the derivation."""

from __future__ import annotations

import numpy as np

from opfcore.arrays import Floats, Indices, Mask
from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import FIXED, ROW_SOFTNESS, Bounds


class Point:
    def __init__(self, n: int, size: int, pairs: int) -> None:
        (self.values, self.multipliers), (self.s, self.z) = np.zeros((2, size)), np.zeros((2, pairs))
        self.x, self.rows, self.y, self.f = self.values[:n], self.values[n:], self.multipliers[n:], np.nan

    def copy(self) -> Point:
        other = Point(len(self.x), len(self.values), len(self.s))
        for name in "values", "multipliers", "s", "z":
            getattr(other, name)[:] = getattr(self, name)
        other.f = self.f
        return other


class Step:
    def __init__(self, size: int, pairs: int) -> None:
        self.overshoot = 0.0
        self.solution, (self.ds, self.dz, self.target) = np.zeros(size), np.zeros((3, pairs))
        self.primal_room = self.dual_room = np.inf


class Newton:
    def __init__(self, kkt: KKTSystem, bounds: Bounds) -> None:
        self._kkt, self._all, self._n, self._size = kkt, bounds, bounds.n, bounds.size
        self.residual, self.slots = np.zeros(bounds.size), np.arange(bounds.size)
        self.idle_rows: Mask | None = None
        self._is_live = np.ones(len(bounds.unknown), dtype=bool)
        self._list_pairs()

    def _list_pairs(self) -> None:
        every, live, sparsity = self._all, self._is_live, self._kkt.sparsity
        self._unknown, self._sign, self._limit = (
            every.unknown[live].astype(np.intp),
            every.sign[live],
            every.limit[live],
        )
        self.count, self._softness = len(self._sign), ROW_SOFTNESS * (self._unknown >= self._n)
        self.slack_residual, idle = np.zeros(self.count), self.idle_rows
        self._entries = slice(None) if idle is None else np.flatnonzero(~idle[sparsity.jacobian_row])
        self._row, self._column = (
            side[self._entries].astype(np.intp) for side in (sparsity.jacobian_row, sparsity.jacobian_column)
        )
        self._skipped = (
            None if idle is None else idle.copy()
        )  # a new array tells the KKT system of the change

    def new_point(self) -> Point:
        return Point(self._n, self._size, self.count)

    def new_step(self) -> Step:
        return Step(self._size, self.count)

    def _sum(self, per_pair: Floats) -> Floats:
        return np.bincount(self._unknown, per_pair, self._size).astype(float, copy=False)

    def _margin(self, point: Point) -> Floats:
        return self._sign * (point.values.take(self._unknown) - self._limit)

    def leave_out(
        self,
        point: Point,
        rows: Indices,
        lower: Floats,
        upper: Floats,
        spread: Floats,
        shares: tuple[float, ...],
    ) -> None:
        n, self._least_slack = self._n, shares[2] * spread
        self._far, self._safe = (
            (lower[n:] + share * spread[n:], upper[n:] - share * spread[n:]) for share in shares[:2]
        )
        self.idle_rows = np.zeros(self._size - n, dtype=bool)
        self.idle_rows[rows] = _is_inside(point, *self._far)[rows]
        point.y[self.idle_rows] = 0
        self._enforce(point, 0.0)

    def admit(self, point: Point) -> bool:
        if self.idle_rows is None or not (self.idle_rows & ~_is_inside(point, *self._safe)).any():
            return False
        self.idle_rows &= _is_inside(point, *self._far)
        self._enforce(point, float(point.s @ point.z) / max(self.count, 1))
        return True

    def admit_all(self, point: Point) -> None:
        self.idle_rows = None
        self._enforce(point, 0.0)

    def _enforce(self, point: Point, mu: float) -> None:
        before, is_idle = self._is_live, np.zeros(self._size, dtype=bool)
        is_idle[self._n :] = False if self.idle_rows is None else self.idle_rows
        self._is_live = ~is_idle[self._all.unknown]
        self._list_pairs()
        s, old, kept = (
            np.maximum(self._margin(point), self._least_slack[self._unknown]),
            before[self._is_live],
            self._is_live[before],
        )
        z = mu / s
        s[old], z[old] = point.s[kept], point.z[kept]
        point.s, point.z = s, z

    def linearise(
        self, point: Point, gradient: Floats, jacobian: Floats, residual: Floats | None = None,
        slack_residual: Floats | None = None,
    ) -> tuple[float, ...]:  # fmt: skip
        bounds, n, w, self._jacobian = self._all, self._n, point.multipliers, jacobian
        newton = self.residual if residual is None else residual
        w[self._unknown] = -self._sum(self._sign * point.z).take(self._unknown)
        slope = gradient + np.bincount(self._column, jacobian[self._entries] * point.y.take(self._row), n)
        self._fixed_gradient, newton[:n] = slope[bounds.fixed], -slope - w[:n]
        newton[bounds.fixed] = 0
        newton[bounds.equalities] = missing = bounds.level - point.values.take(bounds.equalities)
        margin = self._margin(point)
        np.subtract(margin, point.s, out=self.slack_residual if slack_residual is None else slack_residual)
        violation = np.maximum(np.abs(missing).max(initial=0), -margin.min(initial=0))
        errors = violation, np.abs(newton[:n]).max(initial=0), np.abs(point.s) @ np.abs(point.z)
        return *map(float, errors), norms(point.x)[0], *norms(w)

    def settle_fixed(self, point: Point) -> None:
        point.multipliers[self._all.fixed] = -self._fixed_gradient

    def diagonal(self, a: Floats, b: Floats, dual_shift: float) -> Floats:
        self._a, self._inverse = a.copy(), 1 / (b + self._softness * a)
        self._sigma, self._weight = a * self._inverse, np.ones(self._size)
        diagonal = self._sum(self._sigma)
        self._weight[self._n :] = 1 / (diagonal[self._n :] + 1 / FIXED)
        diagonal[self._n :] = -self._weight[self._n :]
        diagonal[self._all.fixed], diagonal[self._all.equalities] = FIXED, -dual_shift
        return diagonal

    def factor(
        self, point: Point, hessian: Floats, slopes: tuple[Floats, Floats] | None, dual_shift: float,
        shift: float, weights: Floats | None,
    ) -> tuple[int, int]:  # fmt: skip
        diagonal = self.diagonal(*slopes or (point.z, point.s), dual_shift)
        diagonal[: self._n] += shift if weights is None else shift * weights
        return self._kkt.factor(hessian, self._jacobian, diagonal, self._skipped)

    def solve(
        self, point: Point, step: Step, refine: bool = True, residual: Floats | None = None,
        slack_residual: Floats | None = None,
    ) -> None:  # fmt: skip
        r = self.slack_residual if slack_residual is None else slack_residual
        q = (step.target - self._a * r) * self._inverse
        rhs = (self.residual if residual is None else residual) + self._sum(self._sign * q) * self._weight
        self._kkt.solve(rhs, step.solution, refine)
        step.solution[self._all.fixed] = rhs[: self._n] = 0
        change = self._sign * (rhs + self._weight * step.solution).take(self._unknown)
        step.dz = q - self._sigma * change
        step.ds = change + r + self._softness * step.dz
        _find_rooms(point, step, step.overshoot)

    def solve_barrier(
        self,
        point: Point,
        step: Step,
        mu: float,
        known: Step | None = None,
        weight: float = 0.0,
        refine: bool = True,
    ) -> None:
        step.target = mu - point.s * point.z
        if known and weight:
            step.target -= weight * known.ds * known.dz
        self.solve(point, step, refine)

    def solve_centrality(
        self, point: Point, step: Step, known: Step, primal: float, dual: float, low: float, high: float
    ) -> None:
        product = (point.s + primal * known.ds) * (point.z + dual * known.dz)
        step.target = known.target + np.maximum(product.clip(low, high) - product, -high)
        self.solve(point, step)

    def solve_equalities(self, point: Point, step: Step) -> None:
        residual, step.target = np.zeros(self._size), np.zeros(self.count)
        residual[self._all.equalities] = self._all.level - point.values[self._all.equalities]
        self.solve(point, step, True, residual, step.target)
        _find_rooms(point, step, 0.0)

    def gap_after(self, point: Point, step: Step, primal: float, dual: float) -> float:
        return float(np.abs(point.s + primal * step.ds) @ np.abs(point.z + dual * step.dz))

    def move(self, origin: Point, step: Step, primal: float, dual: float, point: Point) -> None:
        equalities = self._all.equalities
        advance(origin.x, primal, step.solution, point.x)
        point.multipliers[equalities] = origin.multipliers[equalities] + dual * step.solution[equalities]
        advance(origin.s, primal, step.ds, point.s)
        advance(origin.z, dual, step.dz, point.z)

    def imbalance(self, point: Point) -> float:
        return float(np.abs(point.values.take(self._all.equalities) - self._all.level).max(initial=0))

    def recentre(self, point: Point, share: float) -> None:
        products = point.s * point.z
        least = share * products.clip(0).sum() / max(self.count, 1)
        low = np.flatnonzero((products < least) | (point.s < 0))
        s, z, sigma = point.s[low], point.z[low], self._sigma[low]
        point.s[low] = np.where(
            s * sigma < z,
            least / np.maximum(z, np.sqrt(least * sigma)),
            np.maximum(s, np.sqrt(least / sigma)),
        )
        point.z[low] = least / point.s[low]

    def loosen(self, point: Point) -> None:
        rows = slice(self._all.first_row_pair, None)
        margin, slack = self._margin(point)[rows], point.s[rows]
        np.copyto(slack, margin, where=margin > 0.5 * slack)


def _is_inside(point: Point, low: Floats, high: Floats) -> Mask:
    return (point.rows > low) & (point.rows < high)


def _find_rooms(point: Point, step: Step, overshoot: float) -> None:
    step.primal_room = _longest_step(point.s, step.ds, overshoot)
    step.dual_room = _longest_step(point.z, step.dz, overshoot)


def _longest_step(values: Floats, step: Floats, overshoot: float) -> float:
    with np.errstate(all="ignore"):
        fall = -step / values
    steepest = float(fall.max(initial=0))
    if not (overshoot and steepest > 1):
        return 1 / steepest if steepest > 0 else np.inf
    falls = np.sort(fall[fall > 1])[::-1]
    length = float(((overshoot * len(values) + np.arange(1, len(falls) + 1)) / falls.cumsum()).min())
    return length if length < 1 else np.inf


def norms(values: Floats) -> tuple[float, float]:
    return float(np.sqrt(values @ values)), float(np.abs(values).max(initial=0))


def advance(start: Floats, length: float, step: Floats, out: Floats) -> None:
    np.add(start, length * step[: len(out)], out=out)
