"""Every linear solver against dense solves and eigenvalues."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.blocks import matrix_of, mesh_pattern, pattern_of, random_pattern, values_of

from opfcore.arrays import as_indices
from opfcore.backends import Kernels
from opfcore.linear import ordering
from opfcore.linear.block_ldl import BlockLDL, instruction_sets
from opfcore.linear.symbolic import Symbolic

SCALAR = ["superlu", "ldl"] if ordering.HAS_SUITESPARSE else ["superlu"]
each_solver = pytest.mark.parametrize("name", [*instruction_sets(), *SCALAR])
each_instruction_set = pytest.mark.parametrize("name", instruction_sets())
# Blocks and edges: one block, no edges, a forest, a sparse graph, and a full one wider than a supernode.
each_shape = pytest.mark.parametrize(
    "shape", [(1, 0), (5, 0), (2, 1), (30, 20), (60, 130), (40, 780)], ids=str
)


@pytest.fixture
def random():
    return np.random.default_rng(3)


def analysed(name, pattern, order=None, threads=1):
    if name in SCALAR:
        solver = Kernels("numpy").linear_solver("ldl" if name == "ldl" else "block")
    else:
        solver = BlockLDL(threads, name)
    solver.analyse(pattern, ordering.order(pattern) if order is None else order)
    return solver


def solved(solver, rhs):
    solution = np.full(len(rhs), np.nan)
    solver.solve(rhs, solution)
    return solution


def check_against_dense(name, solver, pattern, values):
    dense, given = matrix_of(pattern, values).toarray(), values.copy()
    assert solver.factor(values) == (np.count_nonzero(np.linalg.eigvalsh(dense) < 0), 0)
    assert_array_equal(values, given)
    for rhs in np.random.default_rng(4).normal(size=(2, len(dense))):
        tolerance = 1e-6 if name in SCALAR else 1e-11  # those shift the diagonal by 1e-8
        assert_allclose(solved(solver, rhs), np.linalg.solve(dense, rhs), atol=tolerance)


def saddle_blocks(random, pattern, primal=4.0):
    """[[H, Jᵀ], [J, 0]] as at a bus; a fifth unknown is an inequality's multiplier."""
    blocks = np.zeros((pattern.count, pattern.size, pattern.size))
    blocks[:, 0, 0], blocks[:, 1, 1] = primal * random.uniform(1, 2, (2, pattern.count))
    blocks[:, 2:4, :2] = 5 * np.eye(2) + random.uniform(-1, 1, (pattern.count, 2, 2))
    blocks[:, 4:, 4:] = -4
    return blocks + np.tril(blocks, -1).transpose(0, 2, 1)


def indefinite_blocks(random, count):
    """With every mix of signs."""
    rotation = np.linalg.qr(random.normal(size=(count, 4, 4)))[0]
    eigenvalues = random.choice([-1, 1], (count, 1, 4)) * random.uniform(2, 9, (count, 1, 4))
    blocks = (rotation * eigenvalues) @ rotation.transpose(0, 2, 1)
    return (blocks + blocks.transpose(0, 2, 1)) / 2


@each_solver
@each_shape
def test_saddle_matrices_refactorised(random, name, shape):
    pattern = random_pattern(random, *shape)
    solver = analysed(name, pattern)
    for primal in 4.0, -4.0:
        check_against_dense(
            name, solver, pattern, values_of(random, pattern, saddle_blocks(random, pattern, primal))
        )


@each_solver
def test_any_elimination_order(random, name):
    pattern = random_pattern(random, 50, 90)
    solver = analysed(name, pattern, as_indices(random.permutation(50)))
    check_against_dense(name, solver, pattern, values_of(random, pattern, saddle_blocks(random, pattern)))


@pytest.mark.parametrize("name", SCALAR)
@each_shape
def test_five_by_five_blocks(random, name, shape):
    pattern = random_pattern(random, *shape, size=5)
    values = values_of(random, pattern, saddle_blocks(random, pattern))
    check_against_dense(name, analysed(name, pattern), pattern, values)


@each_instruction_set
@each_shape
def test_indefinite_blocks(random, name, shape):
    pattern = random_pattern(random, *shape)
    values = values_of(random, pattern, indefinite_blocks(random, pattern.count))
    check_against_dense(name, analysed(name, pattern), pattern, values)


@each_instruction_set
@each_shape
def test_zero_diagonals_take_two_by_two_pivots(random, name, shape):
    pattern = random_pattern(random, *shape)
    blocks = saddle_blocks(random, pattern, primal=0.0)
    for block in blocks:
        shuffle = random.permutation(4)
        block[:] = block[shuffle][:, shuffle]
    check_against_dense(name, analysed(name, pattern), pattern, values_of(random, pattern, blocks))


@each_instruction_set
def test_inertia_survives_pivots_of_very_different_size(random, name):
    pattern = random_pattern(random, 40, 70)
    values = values_of(random, pattern, indefinite_blocks(random, 40))
    negative = np.count_nonzero(np.linalg.eigvalsh(matrix_of(pattern, values).toarray()) < 0)
    scale, (rows, columns) = 10 ** random.uniform(-6, 6, 160), pattern.scalar_entries()
    values *= scale[rows] * scale[columns]  # a congruence, which keeps the inertia
    assert analysed(name, pattern).factor(values) == (negative, 0)


@each_instruction_set
@pytest.mark.parametrize(
    ("block", "inertia"),
    [(np.zeros((4, 4)), (0, 4)), (np.diag([1.0, 0, -2, 0]), (1, 2)), (-np.ones((4, 4)), (1, 3))],
)
def test_zero_eigenvalues_are_counted(random, name, block, inertia):
    pattern = pattern_of(1, [])
    assert analysed(name, pattern).factor(values_of(random, pattern, block)) == inertia


@each_instruction_set
def test_a_singular_schur_complement_is_seen(random, name):
    pattern = pattern_of(2, [(1, 0)])
    values = values_of(random, pattern, np.zeros(32))
    values[:] = np.tile(np.diag([1.0, 2, -4, 8]).ravel(), 3)
    assert analysed(name, pattern).factor(values) == (1, 4)


@pytest.mark.parametrize("name", SCALAR)
def test_scalar_solvers_report_a_zero_pivot(random, name):
    pattern = pattern_of(1, [])
    solver = analysed(name, pattern)
    assert solver.factor(values_of(random, pattern, np.diag([-1e-8, 1, -1, -1])))[1]  # cancels the shift
    assert np.isnan(solved(solver, np.ones(4))).all()


@each_solver
@pytest.mark.parametrize("place", [0, 5 * 16 + 10, -1], ids=["first", "diagonal", "edge"])
def test_nan_is_reported_and_then_forgotten(random, name, place):
    pattern = random_pattern(random, 12, 20)
    solver, values = analysed(name, pattern), values_of(random, pattern, saddle_blocks(random, pattern))
    kept, values[place] = values[place], np.nan
    assert solver.factor(values)[1] > 0
    values[place] = kept
    check_against_dense(name, solver, pattern, values)


@each_instruction_set
def test_threads_change_no_bit(random, name):
    pattern = mesh_pattern(60)  # its factor has about 55,000 blocks, well over the least that is threaded
    values, rhs = values_of(random, pattern, indefinite_blocks(random, 3600)), random.normal(size=4 * 3600)
    answers = []
    for threads in 1, 2, 3:
        solver = analysed(name, pattern, threads=threads)
        answers.append((solver.factor(values), solved(solver, rhs).tobytes()))
    assert len(set(answers)) == 1
    assert_allclose(matrix_of(pattern, values) @ solved(solver, rhs), rhs, atol=1e-11)


@pytest.mark.parametrize("kernels", ["compiled", "numpy"])
def test_the_order_reduces_fill(kernels):
    pattern, natural = mesh_pattern(40), as_indices(np.arange(1600))
    order = Kernels(kernels).order(pattern)
    assert_array_equal(np.sort(order), natural)
    fill, band = (Symbolic(each, pattern.edge_row, pattern.edge_column).fill for each in (order, natural))
    assert fill < band / 2


def test_the_block_solver_refuses_what_does_not_fit():
    solver = analysed("portable", pattern_of(2, [(1, 0)]))
    with pytest.raises(ValueError, match="do not fit"):
        solver.factor(np.zeros(32))
    with pytest.raises(ValueError, match="do not fit"):
        solver.solve(np.zeros(8), np.zeros(4))
    with pytest.raises(ValueError, match="4×4"):
        analysed("portable", pattern_of(1, [], size=5))
    with pytest.raises(ValueError, match="portable"):
        BlockLDL(instruction_set="sse9")


@pytest.mark.skipif(not ordering.HAS_SUITESPARSE, reason="needs SuiteSparse")
def test_amd_says_that_a_pattern_is_invalid():
    with pytest.raises(ValueError, match="pattern invalid"):
        ordering.require_suitesparse().amd(np.array([0, 1, 2], np.int32), np.array([0, 5], np.int32))
