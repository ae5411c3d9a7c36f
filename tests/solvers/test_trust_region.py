"""The trust-region methods, against published optima, Ipopt's optima and Simoni's counts."""

from functools import cache

import numpy as np
import pytest
from support.hock_schittkowski import PROBLEMS, problem
from support.optima import CLASSIC

import opfpy
from opfpy.methods import SL1QP, ByrdOmojokun, ModifiedByrdOmojokun
from opfpy.solvers.subproblems import Subproblems

LOSSES = [each for each in CLASSIC if each.options["objective"] == "losses"]
SIMONI_TOTALS = {"byrd-omojokun": 24, "modified-byrd-omojokun": 25, "sl1qp": 27}  # table 6.7, start (I)

each_method = pytest.mark.parametrize("method", SIMONI_TOTALS)
each_class = pytest.mark.parametrize("kind", [ByrdOmojokun, ModifiedByrdOmojokun, SL1QP])
each_system = pytest.mark.parametrize("coordinates", ["polar", "rectangular"])
load = cache(opfpy.load)


def reach(optimum, **options):
    result = opfpy.solve(load(optimum.case), **optimum.options, **options)
    assert result.status == "optimal", result.message
    assert result.objective == optimum.expected
    return result


@pytest.fixture
def calls(monkeypatch):
    """The names of the subproblems, as they are solved."""
    names = []

    def spy(name):
        original = getattr(Subproblems, name)
        monkeypatch.setattr(Subproblems, name, lambda *given: names.append(name) or original(*given))

    for name in "vertical", "horizontal", "direct", "elastic":
        spy(name)
    return names


@each_method
@each_system
@pytest.mark.parametrize("optimum", LOSSES, ids=str)
def test_reaches_the_loss_optima(optimum, method, coordinates):
    assert reach(optimum, method=method, coordinates=coordinates).method == method


@each_system
@pytest.mark.parametrize("optimum", [each for each in CLASSIC if each not in LOSSES], ids=str)
def test_sl1qp_reaches_the_loadability_and_shedding_optima(optimum, coordinates):
    reach(optimum, method="sl1qp", coordinates=coordinates)


@each_method
@each_system
def test_needs_about_as_many_iterations_as_simoni(method, coordinates):
    options = {"method": method, "coordinates": coordinates, "tol": 1e-4, "start": "power-flow"}
    assert sum(reach(each, **options).iterations for each in LOSSES[1:]) <= 1.5 * SIMONI_TOTALS[method]


@each_method
@pytest.mark.parametrize("seed", range(3))
def test_converges_from_random_starts(method, seed):
    reach(LOSSES[-1], method=method, start="random", seed=seed)


@each_method
@pytest.mark.parametrize(
    ("case", "published"), [("5_pjm", 1.7552e4), ("30_ieee__api", 1.8037e4), ("118_ieee__sad", 1.0516e5)]
)
def test_binding_flow_and_angle_limits_have_the_prices_of_an_interior_method(method, case, published):
    net = load(f"pglib_opf_case{case}")
    result = opfpy.solve(net, method=method)
    assert result.success
    assert result.objective == pytest.approx(published, rel=1e-4)
    assert result.bus.lam_p == pytest.approx(opfpy.solve(net, tol=1e-8).bus.lam_p, rel=1e-2, abs=0.05)


@each_method
@pytest.mark.parametrize("number", [1, 6, 7, 10, 14, 35, 37, 39, 71])
def test_general_problems(method, number):
    published, nlp = PROBLEMS[number]
    result = opfpy.minimize(nlp, method=method)
    assert result.success
    assert result.objective == pytest.approx(published, rel=1e-5, abs=1e-5)


@each_class
@pytest.mark.parametrize(
    "parameters", [{"inner": "primal-dual"}, {"memory": 0}, {"corrections": 0}, {"penalty": 0.01}], ids=str
)
def test_other_parameters_reach_the_same_optimum(kind, parameters):
    reach(LOSSES[0], method=kind(**parameters))


@each_method
def test_numpy_kernels(method):
    reach(LOSSES[0], method=method, kernels="numpy")


@each_class
def test_the_second_order_correction_overcomes_the_maratos_effect(kind):
    """Powell's example: near the optimum, a full step raises both the objective and the violation."""
    nlp = problem(
        [np.cos(0.3), np.sin(0.3)], lambda a, b: 2 * (a**2 + b**2 - 1) - a, lambda a, b: [a**2 + b**2 - 1]
    )
    plain, corrected = (opfpy.minimize(nlp, method=kind(corrections=count, memory=0)) for count in (0, 3))
    assert not plain.history.primal_step.all()
    assert corrected.history.primal_step.all()
    assert corrected.objective == pytest.approx(-1, abs=1e-5)


@each_class
def test_the_history_shows_the_radius(kind):
    radii = reach(LOSSES[0], method=kind(radius=0.01, max_radius=0.04)).history.mu
    assert radii[0] <= 0.02
    assert radii.max() == 0.04


@pytest.mark.parametrize(
    ("method", "first", "later"),
    [
        ("byrd-omojokun", ["vertical", "horizontal"], ["vertical", "horizontal"]),
        ("modified-byrd-omojokun", ["vertical", "horizontal"], ["direct"]),
        ("sl1qp", ["elastic"], ["elastic"]),
    ],
)
def test_each_method_solves_its_own_subproblems(calls, method, first, later):
    iterations = reach(LOSSES[0], method=method).iterations
    assert calls == first + later * (iterations - 1)


def test_the_modified_method_returns_to_the_vertical_step(calls):
    """The first linearisation can be met, but its step is refused and the smaller region is too small."""
    nlp = problem([1.5], lambda a: a**2, lambda a: [np.arctan(a)])
    method = ModifiedByrdOmojokun(radius=5, corrections=0)
    assert opfpy.minimize(nlp, method=method).x == pytest.approx([0], abs=1e-5)
    assert calls[:5] == ["vertical", "horizontal", "direct", "vertical", "horizontal"]


@each_method
def test_stops_where_the_infeasibility_is_stationary(method):
    result = opfpy.minimize(
        problem([1, 2], lambda a, b: a + b, lambda a, b: [a**2 + b**2 + 1]), method=method
    )
    assert not result.success
    assert "stationary for the infeasibility" in result.message
    assert result.iterations < 40


@each_method
def test_limits_of_iterations_and_time(method):
    stopped = opfpy.solve("ieee57", method=method, max_iter=2)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 2)
    assert opfpy.solve("ieee57", method=method, time_limit=0).status == "time_limit"


@pytest.mark.parametrize(
    "parameters",
    [
        {"inner": "sl1qp"},
        {"radius": 0},
        {"max_radius": 1},
        {"penalty": -1},
        {"corrections": 0.5},
        {"memory": -1},
        {"contraction": 1},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(parameters):
    with pytest.raises(opfpy.CaseError, match=next(iter(parameters))):
        ByrdOmojokun(**parameters)
