"""The complementarity kernels against the Newton equations that they solve, and their NumPy twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opfcore.backends import Kernels
from opfcore.pairs.bounds import ROW_SOFTNESS, Bounds

INF = np.inf
N = 6
# Each kind of variable, then each kind of row.
LOWER = np.array([-INF, 0, -INF, -1, 2, -3, 0.5, -INF, -2, -1, 0])
UPPER = np.array([INF, INF, 4, 1, 2, 3, 0.5, 0, INF, 1, 0])
BOUNDS = Bounds.between(LOWER, UPPER, N)
COUNT = len(BOUNDS.unknown)
each_set = pytest.mark.parametrize("kernels", ["compiled", "numpy"])


def newton_step(kernels, seed):
    """Every array of one step on a random problem."""
    random, pairs = np.random.default_rng(seed), Kernels(kernels).pairs.Pairs(BOUNDS)
    got = dict(zip(["v", "w", "newton", "diagonal", "rhs"], random.normal(size=(5, len(LOWER))), strict=True))
    got |= zip(
        ["s", "z", "a", "b", "target", "r", "ds", "dz"], random.uniform(0.1, 2, (8, COUNT)), strict=True
    )
    got |= {"J": random.normal(size=(len(LOWER) - N, N)), "gradient": got["newton"][:N].copy()}
    got["newton"][N:] = 0

    def given(names):
        return [got[name] for name in names.split()]

    pairs.multipliers(*given("z w"))
    got["errors"] = pairs.residuals(*given("v s z w r newton"))
    pairs.diagonal(*given("a b"), 0.0, got["diagonal"])
    got["diagonal"][:N] += 1  # the Hessian
    pairs.right_side(*given("a target r newton rhs"))
    matrix = np.diag(got["diagonal"])
    matrix[N:, :N], matrix[:N, N:] = got["J"], got["J"].T
    got["solution"] = np.linalg.solve(matrix, got["rhs"])
    got["room"] = pairs.recover(*given("r rhs solution s z ds dz"))
    got["loosened"] = got["s"].copy()
    pairs.loosen(*given("v loosened"))
    return got


def on_unknowns(per_pair):
    return -np.bincount(BOUNDS.unknown, BOUNDS.sign * per_pair, len(LOWER))


@each_set
@pytest.mark.parametrize("seed", range(3))
def test_the_step_solves_the_whole_newton_system(kernels, seed):
    got = newton_step(kernels, seed)
    dx, dy, ds, dz = got["solution"][:N], got["solution"][N:], got["ds"], got["dz"]
    moved = got["v"] + np.append(dx, got["J"] @ dx)
    margins = BOUNDS.sign * (moved[BOUNDS.unknown] - BOUNDS.limit)
    assert_allclose(got["s"] + ds, margins + ROW_SOFTNESS * dz * (BOUNDS.unknown >= N), atol=1e-10)
    assert_allclose(got["a"] * ds + got["b"] * dz, got["target"], atol=1e-10)
    assert_allclose(moved[BOUNDS.equalities], BOUNDS.level, atol=1e-10)
    assert_allclose(dx[BOUNDS.fixed], 0, atol=1e-20)

    limited = np.unique(BOUNDS.unknown)
    assert_allclose(got["w"][limited], on_unknowns(got["z"])[limited])
    assert_allclose(dy[limited[limited >= N] - N], on_unknowns(dz)[limited[limited >= N]], atol=1e-10)
    stationarity = got["gradient"] + dx + got["J"].T @ dy + got["w"][:N] + on_unknowns(dz)[:N]
    assert_allclose(np.delete(stationarity, BOUNDS.fixed), 0, atol=1e-10)


@each_set
@pytest.mark.parametrize("seed", range(3))
def test_errors_and_ratio_tests(kernels, seed):
    got = newton_step(kernels, seed)
    outside = np.delete(np.maximum(LOWER - got["v"], got["v"] - UPPER), BOUNDS.fixed)
    dual = np.delete(got["gradient"] + got["w"][:N], BOUNDS.fixed)
    assert got["errors"] == pytest.approx((outside.max(), np.abs(dual).max(), got["s"] @ got["z"]))
    for name, room in zip("sz", got["room"], strict=True):
        assert (got[name] + room * got[f"d{name}"]).min() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_twins_take_the_same_step(seed):
    compiled, numpy = newton_step("compiled", seed), newton_step("numpy", seed)
    for name in compiled:
        assert_allclose(compiled[name], numpy[name], 1e-9, 1e-12, err_msg=name)


@each_set
@pytest.mark.parametrize("unknown", [1, 6, 9])
def test_a_nan_is_never_a_small_violation(kernels, unknown):
    (v, w, newton), (s, z, r) = np.zeros((3, len(LOWER))), np.ones((3, COUNT))
    v[unknown] = np.nan
    assert np.isnan(Kernels(kernels).pairs.Pairs(BOUNDS).residuals(v, s, z, w, r, newton)[0])


@each_set
@pytest.mark.parametrize("count", [0, 1, 7, 67])
def test_vector_passes(kernels, count):
    pairs, random = Kernels(kernels).pairs, np.random.default_rng(5)
    (s, z), (ds, dz, base, out) = random.uniform(0, 3, (2, count)), random.normal(size=(4, count))
    products = (s + 0.3 * ds) * (z + 0.8 * dz)
    assert pairs.gap_after(s, ds, 0.3, z, dz, 0.8) == pytest.approx(products.sum())
    assert pairs.norms(ds) == pytest.approx((np.linalg.norm(ds), max(np.abs(ds), default=0)))
    pairs.advance(s, 0.3, ds, out)
    assert_allclose(out, s + 0.3 * ds)
    for weight in 0.0, 0.6:
        pairs.barrier_target(s, z, 0.2, ds, dz, weight, out)
        assert_allclose(out, 0.2 - s * z - weight * ds * dz)
    pairs.centrality_target(s, ds, 0.3, z, dz, 0.8, 0.5, 2.0, base, out)
    pull = np.select([products < 0.5, products > 4, products > 2], [0.5 - products, -2, 2 - products])
    assert_allclose(out, base + pull)
