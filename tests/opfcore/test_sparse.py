"""Sparse products, polynomials and components against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opfcore.arrays import as_indices
from opfcore.backends import Kernels


@pytest.fixture(params=["compiled", "numpy"])
def sparse(request):
    return Kernels(request.param).sparse


@pytest.mark.parametrize("entries", [0, 60])
def test_product_adds_repeated_entries(sparse, entries):
    random = np.random.default_rng(6)
    row, column = as_indices(random.integers(0, 7, (2, entries)))
    values, x, out, dense = random.normal(size=entries), random.normal(size=9), np.ones(8), np.zeros((8, 9))
    np.add.at(dense, (row, column), values)
    sparse.Product(row, column).add(values, x, out)
    assert_allclose(out, 1 + dense @ x)


@pytest.mark.parametrize("degree", range(5))
def test_terms(sparse, degree):
    random, variable = np.random.default_rng(7), as_indices([2, 0, 2])
    coefficients, x = random.normal(size=(3, degree + 1)), random.normal(size=4)
    gradient, curvature = np.ones(4), np.empty(3)
    rows, weight = np.ones(3), np.array([2.0, 3.0, 4.0])
    terms = sparse.Terms(as_indices([1, 0, 1]), variable, weight, variable, coefficients, gradient, curvature)
    total = terms.evaluate(x, rows)
    assert_allclose(rows, [3 * x[0], 6 * x[2], 0])
    value, slope, bend = (
        [np.poly1d(row).deriv(order)(at) for row, at in zip(coefficients, x[variable], strict=True)]
        for order in range(3)
    )
    assert total == pytest.approx(sum(value))
    assert_allclose(gradient, np.bincount(variable, slope, 4))
    assert_allclose(curvature, bend)


def test_components_are_numbered_by_their_lowest_node(sparse):
    first, second = as_indices([[6, 4, 5, 3, 6], [4, 1, 3, 0, 6]])
    assert_array_equal(sparse.components(7, first, second), [0, 1, 2, 0, 1, 0, 1])
