"""The reduction of real KKT systems to blocks, and their solution, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.blocks import matrix_of
from support.programs import PROBLEMS, Sample

from opfcore.backends import Kernels
from opfcore.kkt.system import KKTSystem
from opfcore.linear import ordering
from opfcore.pairs.bounds import FIXED

each_problem = pytest.mark.parametrize("problem", ["plain", "all free, S", "loadability", "soft", "secure"])
needs_suitesparse = pytest.mark.skipif(not ordering.HAS_SUITESPARSE, reason="built without SuiteSparse")


def inputs(sample, shift):
    """What `factor` takes, and the same matrix dense. A small shift leaves the Hessian indefinite."""
    diagonal = np.append(
        shift * sample.random.uniform(1, 2, sample.n), -sample.random.uniform(0.1, 1, sample.m)
    )
    diagonal[sample.n :][: len(sample.program.grid.shunt) * 2] = 0  # the balances are equalities
    jacobian = sample.slopes(sample.x)[:-1]
    dense = np.block([[sample.hessian(sample.x), jacobian.T], [jacobian, np.zeros((sample.m,) * 2)]])
    values = sample.program.hessian(sample.y), sample.program.derivatives()[1], diagonal
    return values, dense + np.diag(diagonal)


@each_problem
@pytest.mark.parametrize(
    ("kernels", "solver", "rectangular", "block_size"),
    [
        ("compiled", "block", False, 4),
        ("compiled", "block", True, 4),
        ("numpy", "block", False, 4),
        ("numpy", "block", True, 5),
        pytest.param("compiled", "ldl", False, 4, marks=needs_suitesparse),
        pytest.param("compiled", "ldl", True, 5, marks=needs_suitesparse),
    ],
)
def test_solution_and_inertia_match_dense(problem, kernels, solver, rectangular, block_size):
    sample = Sample(kernels, rectangular, block_size=block_size, **PROBLEMS[problem])
    system = KKTSystem(sample.sparsity, sample.kernels, sample.kernels.linear_solver(solver))
    negatives = []
    for shift in 1e3, 1.0:
        values, dense = inputs(sample, shift)
        negatives.append(np.count_nonzero(np.linalg.eigvalsh(dense) < 0))
        assert system.factor(*values) == (negatives[-1], 0)
        rhs, solution = sample.random.normal(size=(2, len(dense)))
        system.solve(rhs, solution)
        expected = np.linalg.solve(dense, rhs)
        assert_allclose(solution, expected, atol=1e-6 * np.abs(expected).max())
    assert negatives[0] == sample.m


@each_problem
@pytest.mark.parametrize("kernels", ["compiled", "numpy"])
def test_idle_rows_drop_out_and_come_back(problem, kernels):
    sample = Sample(kernels, False, **PROBLEMS[problem])
    system = KKTSystem(sample.sparsity, sample.kernels, sample.kernels.linear_solver("block"))
    for share in 0.8, 1.0, 0.4, 0.0:
        (hessian, jacobian, diagonal), dense = inputs(sample, 1e3)
        idle = (diagonal < 0) & (sample.random.random(len(diagonal)) < share)
        rhs, solution = sample.random.normal(size=(2, len(dense)))
        diagonal[idle], rhs[idle], expected = -FIXED, 0, np.zeros(len(dense))
        assert system.factor(hessian, jacobian, diagonal, idle[sample.n :]) == (sample.m, 0)
        system.solve(rhs, solution)
        expected[~idle] = np.linalg.solve(dense[np.ix_(~idle, ~idle)], rhs[~idle])
        assert_allclose(solution, expected, atol=1e-6 * np.abs(expected).max())


def backwards(pattern):
    return np.arange(pattern.count, dtype=np.int32)[::-1].copy()


@each_problem
@pytest.mark.parametrize("rectangular", [False, True])
def test_twins_reduce_alike(problem, rectangular):
    sample = Sample("compiled", rectangular, **PROBLEMS[problem])
    values, dense = inputs(sample, 1.0)
    rhs, outputs = sample.random.normal(size=len(dense)), []
    for kernels in "compiled", "numpy":
        reduction = Kernels(kernels).reduction.Reduction(sample.sparsity, backwards)
        negative = reduction.assemble(*values)
        matrix = matrix_of(reduction.pattern, reduction.values).toarray()  # their edges differ in order
        reduction.reduce(rhs)
        reduction.solution[:] = np.cos(np.arange(len(matrix)))
        residual, expanded = np.empty(len(matrix)), np.empty(len(dense))
        error = reduction.residual(residual)
        assert_allclose(residual, reduction.rhs - matrix @ reduction.solution, 1e-9, 1e-7)
        reduction.expand(expanded)
        outputs.append((negative, matrix, reduction.rhs, error, expanded))
    for compiled, numpy in zip(*outputs, strict=True):
        assert_allclose(compiled, numpy, 1e-9, 1e-7)
