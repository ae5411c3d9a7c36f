"""`minimize` and `check_derivatives`, against published and closed-form answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from support.hock_schittkowski import PROBLEMS, problem

import opfpy
from opfpy.solvers.auto import METHODS

HS71 = PROBLEMS[71][1]


def assert_reaches(number, **options):
    optima, nlp = PROBLEMS[number]
    result = opfpy.minimize(nlp, **options)
    assert result.status == "optimal", result.message
    assert np.isclose(result.objective, optima, rtol=1e-5, atol=1e-5).any(), result.objective
    assert result.violation <= 1e-6


@pytest.mark.parametrize("number", PROBLEMS)
def test_hock_schittkowski(number):
    assert_reaches(number)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("number", [14, 35, 40, 55, 71, 74])
def test_every_method(number, method):
    assert_reaches(number, method=method)


@pytest.mark.parametrize("number", [1, 40, 55, 71])
def test_numpy_kernels(number):
    assert_reaches(number, kernels="numpy")


def test_the_result_satisfies_the_optimality_conditions():
    result = opfpy.minimize(HS71, tol=1e-9)
    x, (bounds, equalities, inequalities) = result.x, result.multipliers
    assert x == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-6)
    balance = equalities @ HS71.equality_jacobian(x) + inequalities @ HS71.inequality_jacobian(x) + bounds
    assert balance == pytest.approx(-HS71.gradient(x), abs=1e-6)
    assert bounds[0] < -1 and inequalities[0] < -0.5  # both at their lower limits
    assert len(result.history) == result.iterations
    assert result.history.objective[-1] == pytest.approx(result.objective)


def test_warm_start():
    moved, earlier = replace(HS71, limits=(0.1, np.inf)), opfpy.minimize(HS71)
    cold, warm = opfpy.minimize(moved), opfpy.minimize(moved, start=earlier)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert warm.iterations < cold.iterations
    with pytest.raises(opfpy.CaseError, match="another problem"):
        opfpy.minimize(PROBLEMS[1][1], start=earlier)


def hanging_chain(links):
    """A chain of length 2 from (0, 0) to (1, 0): x holds each joint's two coordinates."""
    size, n = 2 / links, 2 * (links + 1)
    along = np.linspace(0, 1, links + 1)
    difference = sparse.eye_array(n - 2, n, k=2) - sparse.eye_array(n - 2, n)
    by_link = sparse.kron(sparse.eye_array(links), np.ones((1, 2)), format="csr")
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[[0, 1, -2, -1]] = upper[[0, 1, -2, -1]] = 0, 0, 1, 0
    weight = np.tile([0, size], links + 1)
    return opfpy.NLP(
        x0=np.column_stack([along, 3.2 * along * (along - 1)]).ravel(),
        bounds=(lower, upper),
        objective=lambda x: weight @ x,
        gradient=lambda x: weight,
        equalities=lambda x: by_link @ (difference @ x / size) ** 2 - 1,
        equality_jacobian=lambda x: by_link @ sparse.diags_array(2 * difference @ x / size**2) @ difference,
        hessian=lambda x, y, w: difference.T @ sparse.diags_array(2 * y.repeat(2) / size**2) @ difference,
    )


@pytest.mark.parametrize(("links", "has_hessian"), [(3000, True), (100, False)])
def test_a_chain_hangs_as_a_catenary(links, has_hessian):
    chain = hanging_chain(links)
    result = opfpy.minimize(chain if has_hessian else replace(chain, hessian=None))
    a = 0.22964022  # 2 a sinh(1 / 2a) = 2
    across, height = result.x.reshape(-1, 2).T
    assert result.success, result.message
    assert height == pytest.approx(a * (np.cosh((across - 0.5) / a) - np.cosh(0.5 / a)), abs=2e-4)


@pytest.mark.parametrize("kind", ["equality", "inequality"])
def test_a_row_that_holds_every_variable(kind):
    """The projection on a simplex, whose answer is known from a sort."""
    n = 5000
    target = np.random.default_rng(0).normal(size=n)
    rows = {f"{kind[:-1]}ies": lambda x: x.sum() - 100, f"{kind}_jacobian": lambda x: np.ones(n)}
    nlp = opfpy.NLP(
        x0=np.zeros(n),
        bounds=(0, np.inf),
        objective=lambda x: x @ x / 2 - target @ x,
        gradient=lambda x: x - target,
        hessian=lambda x, y, w: sparse.eye_array(n),
        **rows,
    )
    level = ((np.cumsum(np.sort(target)[::-1]) - 100) / np.arange(1, n + 1)).max()
    assert opfpy.minimize(nlp, tol=1e-9).x == pytest.approx((target - level).clip(0), abs=1e-3)


@pytest.mark.parametrize("has_hessian", [True, False])
def test_a_pattern_that_grows_far_from_the_start(has_hessian):
    """The variables are coupled only where their sum exceeds 4."""

    def excess(x):
        return max(x.sum() - 4, 0)

    nlp = opfpy.NLP(
        x0=[0, 0],
        objective=lambda x: (x - 4.5) @ (x - 4.5) + excess(x) ** 3,
        gradient=lambda x: 2 * (x - 4.5) + 3 * excess(x) ** 2,
        inequalities=lambda x: excess(x) ** 3 - 50,
        inequality_jacobian=lambda x: sparse.csr_array(np.full((1, 2), 3 * excess(x) ** 2)),
        hessian=(lambda x, y, w: 2 * np.eye(2) + 6 * (1 + w) * excess(x)) if has_hessian else None,
    )
    each = 2 + (61**0.5 - 1) / 12  # from 3 e² + e - 5 = 0 for the excess e
    assert opfpy.minimize(nlp).x == pytest.approx([each, each], abs=1e-5)


def test_more_equalities_than_variables():
    nlp = problem([3, 1], lambda a, b: a * a + b * b, lambda a, b: [a + b - 2, 2 * (a + b - 2), 2 - a - b])
    result = opfpy.minimize(nlp)
    assert (result.status, result.x) == ("optimal", pytest.approx([1, 1], abs=1e-5))


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1e9])
def test_the_objectives_units_do_not_matter(scale):
    scaled = replace(
        HS71, objective=lambda x: scale * HS71.objective(x), gradient=lambda x: scale * HS71.gradient(x)
    )
    result = opfpy.minimize(scaled)
    assert (result.status, result.objective / scale) == ("optimal", pytest.approx(17.0140173, rel=1e-4))


def test_a_steep_start_does_not_loosen_the_tolerance():
    result = opfpy.minimize(problem([1000], lambda a: a**4 + (a - 3) ** 2))
    assert (result.status, result.x) == ("optimal", pytest.approx([1], abs=1e-4))


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize(
    "nlp",
    [
        problem([1, 1], lambda a, b: a + b, lambda a, b: [a * a + b * b + 1]),
        problem([1, 1], lambda a, b: b * b - a),
    ],
    ids=["infeasible", "unbounded"],
)
def test_no_solution_is_a_status(nlp, method):
    assert not opfpy.minimize(nlp, method=method, max_iter=40).success


def test_leaving_the_domain_is_named():
    nlp = opfpy.NLP(x0=[5], objective=lambda x: x - np.log(x), gradient=lambda x: 1 - 1 / x)
    assert "objective(x) is nan" in opfpy.minimize(nlp, method="primal-dual").message
    assert opfpy.minimize(nlp).x == pytest.approx([1], abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": []}, "x0 is empty"),
        ({"x0": [1, np.nan, 1, 1]}, r"x0\[1\] is nan"),
        ({"x0": np.ones((2, 2))}, r"x0 has shape \(2, 2\)"),
        ({"bounds": (2, 1)}, "bounds leave no room for entry 0"),
        ({"bounds": ([1, 1], 5)}, r"bounds\[0\] has shape \(2,\)"),
        ({"bounds": (0, None)}, "inf for no limit"),
        ({"limits": (np.nan, 1)}, "limits leave no room"),
        ({"objective": 3}, "objective must be a function"),
        ({"objective": lambda x: x}, "needs one number"),
        ({"objective": lambda x: None}, "must be real numbers"),
        ({"objective": lambda x: np.log(-x[0])}, r"objective\(x\) is nan at the starting point"),
        ({"gradient": lambda x: x[:3]}, "needs a vector of 4"),
        ({"gradient": lambda x: 1 / (x - 5)}, r"gradient\(x\)\[1\] is inf"),
        ({"equality_jacobian": None}, "give both or neither"),
        (
            {"equality_jacobian": lambda x: np.ones((4, 1))},
            r"has shape \(4, 1\), but the problem needs \(1, 4\)",
        ),
        ({"inequality_jacobian": lambda x: [1, 1, np.nan, 1]}, r"inequality_jacobian\(x\)\[0, 2\] is nan"),
        ({"hessian": lambda x, y, w: np.tri(4)}, "not symmetric"),
    ],
)
def test_bad_problems(change, message):
    with pytest.raises(opfpy.CaseError, match=message):
        opfpy.minimize(replace(HS71, **change))


def test_bad_arguments():
    with pytest.raises(opfpy.CaseError, match="unknown option 'coordinates'"):
        opfpy.minimize(HS71, coordinates="polar")
    with pytest.raises(opfpy.CaseError, match=r"must be an opfpy\.NLP"):
        opfpy.minimize(np.sin)


def test_the_checker_passes_right_derivatives():
    for nlp in hanging_chain(10), *(nlp for _, nlp in PROBLEMS.values()):
        assert opfpy.check_derivatives(nlp) == []


def test_the_checker_names_the_worst_entries_first():
    wrong = replace(
        HS71,
        gradient=lambda x: HS71.gradient(x) * [1, 1, 1.01, 1],
        inequality_jacobian=lambda x: HS71.inequality_jacobian(x) * [1, 0, 1, 1],
    )
    found = opfpy.check_derivatives(wrong, [1, 2, 3, 4])
    assert [each[:2] for each in found] == [("inequality_jacobian", (0, 1)), ("gradient", (2,))]
    assert str(found[0]) == "inequality_jacobian[0, 1] is 0, but differences give 12"
    chain = hanging_chain(10)
    halved = opfpy.check_derivatives(replace(chain, hessian=lambda *at: chain.hessian(*at) / 2), count=3)
    assert [(each.function, round(each.error, 3)) for each in halved] == [("hessian", 0.5)] * 3
