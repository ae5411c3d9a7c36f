"""The NCP kernels, the equations that they make, and the three methods."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
import pytest
from support.hock_schittkowski import problem
from support.optima import CLASSIC, CONTROLS

import opfpy
from opfcore.backends import Kernels
from opfpy.methods import JacobianSmoothing, Semismooth, Smoothing
from opfpy.minimization.functions import Functions
from opfpy.minimization.program import UserProblem
from opfpy.nlp import Start
from opfpy.solvers import initial
from opfpy.solvers.equations import Equations
from opfpy.solvers.newton import NewtonSystem
from opfpy.solvers.settings import Settings

KINDS = [Smoothing, Semismooth, JacobianSmoothing]
NAMES = [kind.name for kind in KINDS]
LOSSES = [row for row in CLASSIC if row.options["objective"] == "losses"]
IEEE30 = LOSSES[1]

each_kernel_set = pytest.mark.parametrize("kernels", ["compiled", "numpy"])
each_function = pytest.mark.parametrize("fischer", [True, False])
each_coordinates = pytest.mark.parametrize("coordinates", ["polar", "rectangular"])


def exact(fischer, s, z, mu):
    """ψ and its slopes by the textbook formulas, in 120 digits."""
    with localcontext(prec=120):
        s, z, mu = Decimal(s), Decimal(z), Decimal(mu)
        root = (s * s + z * z + 2 * mu if fischer else (s - z) ** 2 + 4 * mu).sqrt()
        by_s, by_z = (s, z) if fischer else (s - z, z - s)
        return float(s + z - root), float(1 - by_s / root), float(1 - by_z / root)


@each_kernel_set
@each_function
@pytest.mark.parametrize("mu", [0.0, 1e-20, 1e-3])
def test_kernels_keep_their_digits(kernels, fischer, mu):
    rng, ncp = np.random.default_rng(0), Kernels(kernels).ncp
    s, z = rng.choice([-1, 1], (2, 300)) * 10 ** rng.uniform(-14, 8, (2, 300))
    balance, found = 2.0 ** rng.integers(-2, 3, 300), np.zeros((3, 300))
    ncp.values(fischer, s, z, balance, mu, found[0])
    ncp.slopes(fischer, s, z, balance, mu, 0.0, found[1], found[2])
    psi, by_s, by_z = np.array(
        [exact(fischer, *pair, mu) for pair in zip(s * balance, z / balance, strict=True)]
    ).T
    np.testing.assert_allclose(found, [psi, by_s * balance, by_z / balance], rtol=1e-13, atol=1e-90)

    r, residual, weight = rng.normal(size=300), rng.normal(size=7), rng.random(7)
    others = np.sum((r * balance) ** 2) + np.sum((residual * weight) ** 2)
    small = np.abs(psi) < 1  # so that every term counts
    parts = (each[small] for each in (s, z, balance))
    merit = ncp.merit(fischer, *parts, mu, r[small], residual, weight)
    assert 2 * merit == pytest.approx(others + np.sum(psi[small] ** 2) - np.sum((r * balance)[~small] ** 2))


@each_kernel_set
@pytest.mark.parametrize(("fischer", "at_kink"), [(True, 1 - 0.5**0.5), (False, 1.0)])
def test_slopes_at_the_kink_and_the_floor(kernels, fischer, at_kink):
    by_s, by_z = np.zeros((2, 2))
    Kernels(kernels).ncp.slopes(fischer, np.array([0.0, 1]), np.zeros(2), np.ones(2), 0.0, 1e-3, by_s, by_z)
    assert [*by_s, by_z[0]] == pytest.approx([at_kink, 1e-3, at_kink])


def small_system():
    """Free, bounded and fixed variables; an equality and a range, both curved."""
    nlp = opfpy.NLP(
        x0=[0.5, 0.7, 1, -0.4],
        bounds=([0, -np.inf, 1, -1], [2, np.inf, 1, np.inf]),
        objective=lambda x: x[0] * x[1] + x @ x,
        gradient=lambda x: 2 * x + [x[1], x[0], 0, 0],
        equalities=lambda x: x @ x - 3,
        equality_jacobian=lambda x: 2 * x,
        inequalities=lambda x: x[1] * x[3] + x[2],
        inequality_jacobian=lambda x: [0, x[3], 1, x[1]],
        limits=(-1, 0.5),
    )
    functions = Functions(nlp)
    program = UserProblem(functions, functions.x0)
    program.analyse()
    return NewtonSystem(program, Settings().new_kkt(program.sparsity)), Start(functions.x0, np.full(6, 0.3))


@each_function
def test_the_directions_have_the_slopes_that_theory_gives(fischer):
    system, start = small_system()
    equations, point, step = (
        Equations(system, fischer),
        initial.torres_a(system, start, 0.3),
        system.new_step(),
    )
    point.z[0] = -0.2

    def slope():
        trial, merits = point.copy(), []
        for length in 1e-6, -1e-6, 0.0:
            system.move(point, step, length, length, trial)
            equations.linearise(trial)
            merits.append(equations.merit(trial, 0.1))
        return (merits[0] - merits[1]) / 2e-6

    equations.linearise(point)
    equations.steepest_descent(point, 0.1, step)
    assert slope() == pytest.approx(-sum(part @ part for part in (step.solution, step.ds, step.dz)), rel=1e-6)
    equations.newton(point, 0.1, 0.1, 0.0, 0.0, step)
    assert slope() == pytest.approx(-2 * equations.merit(point, 0.1), rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_a_limit_held_by_a_negative_multiplier_is_no_optimum(name):
    """x = 0 with z = -10 has no violation, dual residual or gap."""
    nlp = opfpy.NLP(
        x0=[0], bounds=(0, np.inf), objective=lambda x: (x - 1) ** 2, gradient=lambda x: 2 * (x - 1)
    )
    functions = Functions(nlp)
    program = UserProblem(functions, functions.x0)
    program.analyse()
    settings = Settings(method=name)
    system, monitor = NewtonSystem(program, settings.new_kkt(program.sparsity)), settings.new_monitor()
    point = system.new_point(functions.x0, np.zeros(1))
    point.z[:] = -2 * program.objective_scale
    assert system.linearise(point).worst == 0
    monitor.begin(name)
    assert settings.method._iterate(system, point, monitor).status == "optimal"
    assert point.x == pytest.approx([1], abs=1e-5)


@each_coordinates
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("row", LOSSES, ids=str)
def test_classic_losses(row, name, coordinates):
    result = opfpy.solve(row.case, method=name, coordinates=coordinates, **row.options)
    assert (result.status, result.method, result.objective) == ("optimal", name, row.expected)


@each_coordinates
@pytest.mark.parametrize("row", [row for row in CLASSIC if row not in LOSSES], ids=str)
def test_classic_loadability_and_shedding(row, coordinates):
    result = opfpy.solve(row.case, method="jacobian-smoothing", coordinates=coordinates, **row.options)
    assert (result.status, result.objective) == ("optimal", row.expected)


@each_coordinates
@pytest.mark.parametrize(
    ("name", "published"),  # Torres, table 7.31; Torres and Quintana, table 4
    [("smoothing", 9 + 9 + 10 + 11), ("jacobian-smoothing", 7 + 9 + 11 + 19)],
)
def test_iterations_are_near_the_papers(name, published, coordinates):
    options = {"method": name, "coordinates": coordinates, "tol": 1e-4, "start": "power-flow"}
    results = [opfpy.solve(row.case, **options, **row.options) for row in LOSSES[1:]]
    assert all(result.success for result in results)
    assert sum(result.iterations for result in results) <= 1.5 * published


@pytest.mark.parametrize("kind", KINDS)
def test_every_parameter_takes_another_path_to_the_same_optimum(kind):
    choices = [{}, {"function": "chen-harker-kanzow"}, {"mu0": 0.1}]
    choices += [{"initialisation": name} for name in ("B", "C", "D", "centred")]
    choices += [{"sigma": 0.05}] * (kind is not Semismooth)
    row = LOSSES[2]
    results = [opfpy.solve(row.case, method=kind(**choice), **row.options) for choice in choices]
    assert [(result.status, result.objective) for result in results] == [("optimal", row.expected)] * len(
        choices
    )
    assert len({tuple(result.history.objective) for result in results}) == len(choices)


def test_the_monotone_search_takes_shorter_steps():
    loose, strict = (
        opfpy.solve("pglib_opf_case39_epri", method=JacobianSmoothing(line_search=name))
        for name in ("non-monotone", "monotone")
    )
    assert (strict.status, strict.objective) == ("optimal", pytest.approx(loose.objective, rel=1e-5))
    assert strict.history.primal_step.mean() < loose.history.primal_step.mean()


def test_the_three_methods_differ_from_the_first_step():
    first = [opfpy.solve(IEEE30.case, method=name, max_iter=1, **IEEE30.options).objective for name in NAMES]
    assert all(abs(a - b) > 1e-6 for a, b in itertools.combinations(first, 2))


def test_the_descent_test_falls_back_to_the_gradient():
    """At the start the Newton step is 1e15 long, and no use."""
    nlp = problem([1e-8, 0], lambda a, b: a**4 / 4 - a + (b - 1) ** 2)
    tested, untested = (opfpy.minimize(nlp, method=Semismooth(descent_test=each)) for each in (True, False))
    assert tested.history.objective[0] < 0.5  # from 1
    assert untested.history.primal_step[0] < 1e-4
    assert [*tested.x, *untested.x] == pytest.approx([1] * 4, abs=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_prices_agree_with_the_interior_method(name):
    result, interior = (opfpy.solve("pglib_opf_case118_ieee", method=each) for each in (name, "auto"))
    assert result.objective == pytest.approx(9.7214e4, rel=1e-4)  # PGLib's baseline
    np.testing.assert_allclose(result.bus.lam_p, interior.bus.lam_p, rtol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_warm_start(name):
    options = {"method": name, "objective": "losses", **CONTROLS}
    earlier = opfpy.solve("case118", **options)
    assert opfpy.solve("case118", start=earlier, **options).iterations <= 1
    cold, warm = (
        opfpy.solve("case118", load_scale=1.002, start=start, **options) for start in ("auto", earlier)
    )
    assert (warm.status, warm.objective) == ("optimal", pytest.approx(cold.objective, rel=1e-5))
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("options", [{"kernels": "numpy"}, {"coordinates": "rectangular", "block_size": 5}])
def test_other_back_ends(options):
    result = opfpy.solve(IEEE30.case, method="jacobian-smoothing", **options, **IEEE30.options)
    assert (result.status, result.objective) == ("optimal", IEEE30.expected)


@pytest.mark.parametrize("name", NAMES)
def test_an_infeasible_case_ends_promptly(name):
    result = opfpy.solve("ieee30", method=name, load_scale=2.2)
    assert result.status in ("failed", "infeasible")
    assert np.count_nonzero(result.history.method == name) < 100


@pytest.mark.parametrize(
    "bad",
    [
        {"function": "min"},
        {"line_search": "exact"},
        {"initialisation": "E"},
        {"mu0": 0},
        {"sigma": 1},
        {"descent_test": "no"},
    ],
)
def test_bad_parameters(bad):
    with pytest.raises(opfpy.CaseError, match=next(iter(bad))):
        Smoothing(**bad)
