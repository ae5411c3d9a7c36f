"""The phases of an iteration against the dense Newton equations that they solve, and their NumPy twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opfcore.arrays import as_indices
from opfcore.backends import Kernels
from opfcore.kkt.layout import LOOSE, Sparsity
from opfcore.kkt.system import KKTSystem
from opfcore.pairs.bounds import ROW_SOFTNESS, Bounds

INF = np.inf
N, M = 6, 5
# Each kind of variable, then each kind of row.
LOWER = np.array([-INF, 0, -INF, -1, 2, -3, 0.5, -INF, -2, -1, 0])
UPPER = np.array([INF, INF, 4, 1, 2, 3, 0.5, 0, INF, 1, 0])
BOUNDS = Bounds.between(LOWER, UPPER, N)
ROWS, COLUMNS = (as_indices(side.ravel()) for side in np.indices((M, N)))
DIAGONAL = as_indices(range(N))
SPARSITY = Sparsity(
    N, M, ROWS, COLUMNS, DIAGONAL, DIAGONAL, as_indices([0, 0, 0, 1, 1, 1, 0, LOOSE, LOOSE, LOOSE, 1])
)
each_set = pytest.mark.parametrize("kernels", ["compiled", "numpy"])
each_seed = pytest.mark.parametrize("seed", range(3))


class Sample:
    """One step on a random problem whose Hessian is the identity."""

    def __init__(self, kernels, seed):
        kernels, random = Kernels(kernels), np.random.default_rng(seed)
        self.newton = kernels.newton.Newton(
            KKTSystem(SPARSITY, kernels, kernels.linear_solver("block")), BOUNDS
        )
        self.point, self.step = point, step = self.newton.new_point(), self.newton.new_step()
        point.values[:], point.multipliers[BOUNDS.equalities] = (
            random.normal(size=N + M),
            random.normal(size=2),
        )
        point.s[:], point.z[:], self.a, self.b, step.target[:] = random.uniform(
            0.1, 2, (5, self.newton.count)
        )
        self.gradient, self.jacobian = random.normal(size=N), random.normal(size=(M, N))
        self.errors = self.linearise()
        assert self.newton.factor(point, np.ones(N), (self.a, self.b), 0.0, 0.0, None) == (M, 0)
        self.newton.solve(point, step)

    def linearise(self):
        return self.newton.linearise(self.point, self.gradient, self.jacobian.ravel())

    def changes(self, step):
        return np.split(step.solution[self.newton.slots], [N])


def on_unknowns(per_pair):
    return -np.bincount(BOUNDS.unknown, BOUNDS.sign * per_pair, N + M)


def margins(values):
    return BOUNDS.sign * (values[BOUNDS.unknown] - BOUNDS.limit)


@each_set
@each_seed
def test_the_step_solves_the_whole_newton_system(kernels, seed):
    sample = Sample(kernels, seed)
    point, step, jacobian, (dx, dy) = sample.point, sample.step, sample.jacobian, sample.changes(sample.step)
    moved = point.values + np.append(dx, jacobian @ dx)
    assert_allclose(
        point.s + step.ds, margins(moved) + ROW_SOFTNESS * step.dz * (BOUNDS.unknown >= N), atol=1e-8
    )
    assert_allclose(sample.a * step.ds + sample.b * step.dz, step.target, atol=1e-10)
    assert_allclose(moved[BOUNDS.equalities], BOUNDS.level, atol=1e-7)
    assert not dx[BOUNDS.fixed].any()

    limited = np.unique(BOUNDS.unknown)
    assert_allclose(point.multipliers[limited], on_unknowns(point.z)[limited])
    assert_allclose(dy[limited[limited >= N] - N], on_unknowns(step.dz)[limited[limited >= N]], atol=1e-8)
    stationarity = sample.gradient + dx + jacobian.T @ (point.y + dy) + on_unknowns(point.z + step.dz)[:N]
    assert_allclose(np.delete(stationarity, BOUNDS.fixed), 0, atol=1e-6)


@each_set
@each_seed
def test_errors_and_ratio_tests(kernels, seed):
    sample = Sample(kernels, seed)
    point, step, w = sample.point, sample.step, sample.point.multipliers
    outside = np.delete(np.maximum(LOWER - point.values, point.values - UPPER), BOUNDS.fixed)
    slope = sample.gradient + sample.jacobian.T @ point.y
    dual = np.abs(np.delete(slope + w[:N], BOUNDS.fixed)).max()
    sizes = np.linalg.norm(point.x), np.linalg.norm(w), np.abs(w).max()
    assert sample.errors == pytest.approx((outside.max(), dual, point.s @ point.z, *sizes))
    assert (point.s + step.primal_room * step.ds).min() == pytest.approx(0, abs=1e-12)
    assert (point.z + step.dual_room * step.dz).min() == pytest.approx(0, abs=1e-12)
    sample.newton.settle_fixed(point)
    assert_allclose(w[BOUNDS.fixed], -slope[BOUNDS.fixed])


@each_set
@pytest.mark.parametrize("unknown", [1, 6, 9])
def test_a_nan_is_never_a_small_violation(kernels, unknown):
    sample = Sample(kernels, 0)
    sample.point.values[unknown] = np.nan
    assert np.isnan(sample.linearise()[0])


@each_set
def test_targets_and_moves(kernels):
    sample = Sample(kernels, 0)
    newton, point, known, step = sample.newton, sample.point, sample.step, sample.newton.new_step()
    products = (point.s + 0.3 * known.ds) * (point.z + 0.8 * known.dz)
    assert newton.gap_after(point, known, 0.3, 0.8) == pytest.approx(np.abs(products).sum())
    newton.solve_barrier(point, step, 0.2, known, 0.6)
    assert_allclose(step.target, 0.2 - point.s * point.z - 0.6 * known.ds * known.dz)
    newton.solve_centrality(point, step, known, 0.3, 0.8, 0.5, 1.0)
    pull = np.select([products < 0.5, products > 2, products > 1], [0.5 - products, -1, 1 - products])
    assert_allclose(sample.a * step.ds + sample.b * step.dz, known.target + pull)

    moved, (dx, dy) = point.copy(), sample.changes(known)
    newton.move(point, known, 0.3, 0.8, moved)
    assert_allclose([*moved.x, *(moved.s * moved.z)], [*(point.x + 0.3 * dx), *products])
    assert_allclose(moved.y[[0, 4]], (point.y + 0.8 * dy)[[0, 4]])

    newton.solve_equalities(point, step)
    missed = BOUNDS.level - point.values[BOUNDS.equalities]
    assert newton.imbalance(point) == np.abs(missed).max()
    assert_allclose((sample.jacobian @ sample.changes(step)[0])[[0, 4]], missed, atol=1e-7)


@each_set
@each_seed
@pytest.mark.parametrize("overshoot", [0.01, 0.2])
def test_a_step_overshoots_as_far_as_it_may_and_is_put_back(kernels, seed, overshoot):
    sample = Sample(kernels, seed)
    newton, point, step = sample.newton, sample.point, sample.newton.new_step()
    step.overshoot = overshoot
    newton.solve_barrier(point, step, -5.0)
    for values, change, room in (point.s, step.ds, step.primal_room), (point.z, step.dz, step.dual_room):
        crossed = np.maximum(-1 - min(room, 1) * change / values, 0).mean()
        assert crossed == pytest.approx(overshoot) if room < 1 else crossed <= overshoot

    newton.move(point, step, min(step.primal_room, 1), min(step.dual_room, 1), point)
    s, z = point.s.copy(), point.z.copy()
    least = 0.5 * np.maximum(s * z, 0).mean()
    assert min(s.min(), z.min()) < 0
    newton.recentre(point, 0.5)
    assert (point.s >= s).all() and (point.z >= z).all() and point.s.min() > 0
    assert_allclose(point.s * point.z, np.where((s > 0) & (s * z > least), s * z, least))


@each_set
def test_rows_go_idle_and_come_back(kernels):
    sample = Sample(kernels, 0)
    newton, point, all_pairs = sample.newton, sample.point, sample.newton.count
    point.rows[1:4], before = (-5, -1.9, 0), point.z.copy()
    newton.leave_out(point, as_indices([1, 2, 3]), LOWER, UPPER, np.ones(N + M), (0.4, 0.1, 0.2))
    assert newton.idle_rows.tolist() == [False, True, False, True, False]
    assert_allclose(point.z, before[np.isin(BOUNDS.unknown, [7, 9], invert=True)])
    point.rows[3] = 0.7
    assert not newton.admit(point)
    point.rows[3], mean = 0.95, point.s @ point.z / newton.count
    assert newton.admit(point) and newton.count == all_pairs - 1
    assert_allclose([point.s[-2:], (point.s * point.z)[-2:]], [[1.95, 0.2], [mean, mean]])
    newton.admit_all(point)
    assert (point.s[-4], point.z[-4], point.z[-3]) == (5, 0, before[-3])
