"""No method calls a saddle or a maximum optimal, and every one accepts a flat optimum."""

import numpy as np
import pytest

import opfpy
from opfpy.solvers.auto import METHODS

pytestmark = pytest.mark.parametrize("method", ["auto", *METHODS])


def quadratic(matrix, x0, **more):
    matrix = np.array(matrix, dtype=float)
    return opfpy.NLP(x0=x0, objective=lambda x: x @ matrix @ x / 2, gradient=lambda x: matrix @ x, **more)


def test_twin_generators_with_concave_costs(method):
    case = {
        "baseMVA": 100,
        "bus": [[bus, 4 - bus, 100 * (bus - 1), 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for bus in (1, 2)],
        "gen": [[1, 50, 0, 100, -100, 1, 100, 1, 120, 0]] * 2,
        "branch": [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]],
        "gencost": [[2, 0, 0, 3, -0.05, 20, 0]] * 2,
    }
    result = opfpy.solve(case, method=method)
    assert result.success and result.objective == pytest.approx(20 * 100 - 0.05 * 100**2, rel=1e-5)


@pytest.mark.parametrize(
    ("problem", "least"),
    [
        (quadratic([[-2]], [0], bounds=(-1, 1)), -1),
        (quadratic([[2, 0], [0, -2]], [0.5, 0], bounds=(-1, 1)), -1),
        (quadratic(-2 * np.eye(3), [0, 0, 0], bounds=([0, -1, 0], [1, 0, 1])), -3),  # no limit has a price
        (quadratic([[-2e-3]], [0], bounds=(-1, 1)), -1e-3),
        (
            quadratic(
                [[2, 0], [0, 4]], [0, 1], equalities=lambda x: x @ x - 1, equality_jacobian=lambda x: 2 * x
            ),
            1,
        ),
    ],
    ids=["maximum", "saddle", "corner", "shallow", "top of a circle"],
)
def test_it_steps_off(method, problem, least):
    result = opfpy.minimize(problem, method=method)
    assert result.success and result.objective == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        quadratic([[2, 2], [2, 2]], [1, 0]),
        quadratic([[0, 1], [1, 0]], [0, 0], bounds=(0, 1)),  # curves down only out of the box
        quadratic([[2, 0], [0, -1]], [1, 1], equalities=lambda x: x[1], equality_jacobian=lambda x: [0, 1]),
    ],
    ids=["valley", "copositive", "along a row"],
)
def test_a_true_minimum_stays_one(method, problem):
    result = opfpy.minimize(problem, method=method)
    assert result.success and result.objective == pytest.approx(0, abs=1e-5)


def test_a_maximum_with_no_minimum_is_not_optimal(method):
    assert not opfpy.minimize(quadratic([[-2]], [0]), method=method, max_iter=60).success
