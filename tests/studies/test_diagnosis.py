"""A case with no solution says why, and its relaxed network solves."""

import numpy as np
import pytest
from support.grids import both_coordinates, matpower_test_case, optimum, side_by_side, with_interface

import opfpy
from opfpy.cli import main

# MATPOWER 8.1 fails on these, and Ipopt reports local infeasibility from two starts.
INFEASIBLE = ["case10ba", "case16ci", "case17me", "case28da", "case85", "case118zh"]


def diagnose(source, **options):
    result = opfpy.solve(source, **options)
    assert result.status == "infeasible", result.message
    assert np.isnan(result.objective)
    assert all(limit.amount > 0 for limit in result.diagnosis.violations)
    optimum(
        result.diagnosis.relaxed, **{k: v for k, v in options.items() if k not in ("load_scale", "voltage")}
    )
    return result.diagnosis


@both_coordinates
@pytest.mark.parametrize(
    ("case", "options"),
    [
        *((case, {}) for case in INFEASIBLE),
        ("ieee118", {"load_scale": 1.6}),
        ("ieee118", {"load_scale": 1.35}),
        ("ieee57", {"objective": "losses", "taps": (0.9, 1.1)}),
        ("ieee118", {"objective": "losses"}),
        ("ieee30", {"voltage": (0.999, 1.001)}),
        ("ieee300", {"objective": "losses"}),
        ("ieee57", {"hold_voltage": True}),
        ("ieee118", {"hold_voltage": True}),
        ("case14", {"load_scale": 1.3, "max_move": {"pg": 16, "qg": 20}}),
        ("ieee30", {"load_scale": 1.2, "soft": {"voltage": 1e4}}),
    ],
    ids=str,
)
def test_the_relaxed_network_solves(case, options, coordinates):
    assert diagnose(case, coordinates=coordinates, **options).violations


def changed(net, table, row, **columns):
    for column, value in columns.items():
        getattr(net, table)[column][row] = value
    return net


def case9():
    return opfpy.load("case9")


def short_of_reserves():
    net = matpower_test_case("t_case30_userfcns")
    net.extra["reserves"]["req"][0] = 400
    del net.extra["if"]
    return net


def dc_feeder():
    """The second island has load, and no source but a DC line that is too small."""
    second = changed(case9(), "gen", slice(None), status=0)
    second.bus.pd, second.bus.qd = second.bus.pd / 10, second.bus.qd / 10
    line = [4, 1004, 1, 0, 0, 0, 0, 1, 1, 0, 10, -200, 200, -200, 200, 0, 0]
    return opfpy.load(side_by_side(case9(), second).to_ppc() | {"dcline": [line]})


IN_THE_WAY = {
    "rate_a": lambda: changed(case9(), "branch", [1, 2], rate_a=30),
    "vmin": lambda: changed(case9(), "bus", 4, vmin=1.2, vmax=1.3),
    "pmin": lambda: changed(case9(), "gen", slice(None), pmin=150),
    "qmin": lambda: changed(case9(), "gen", slice(None), qmin=60),
    "angmax": lambda: changed(changed(case9(), "branch", 0, angmax=-1), "gen", 0, pmin=200),
    "capability_max": lambda: changed(
        case9(), "gen", 0, pc2=250, qc1min=-900, qc2min=-900, qc1max=-400, qc2max=-450
    ),
    "lower": lambda: with_interface(case9(), [1], 300, 400),
    "req": short_of_reserves,
    "pmax": dc_feeder,
}


@pytest.mark.parametrize("limit", IN_THE_WAY)
def test_each_kind_of_limit_is_named_and_widened(limit):
    diagnosis = diagnose(IN_THE_WAY[limit]())
    assert limit in [each.limit for each in diagnosis.violations]
    assert not diagnosis.proven and "not a proof" in diagnosis.summary


def test_indicators_point_at_the_limit():
    indicators = diagnose("case85").indicators
    assert (np.diff(indicators.indicator) >= 0).all()
    assert ("bus", 54, "vmin") in zip(indicators.element, indicators.index, indicators.limit, strict=True)


def test_a_users_constraint_is_named():
    result = opfpy.solve(
        "case9", constraints=[opfpy.Constraint({("tap", 0): 1}, lower=1.2)], taps={0: (0.9, 1.1)}
    )
    (limit,) = result.diagnosis.violations
    assert (limit.element, limit.index, limit.amount) == ("constraint", 0, pytest.approx(0.1, abs=1e-4))


def test_load_above_capacity():
    diagnosis = diagnose("case9", load_scale=3, method="primal-dual")
    assert diagnosis.proven and "945.0 MW, is above the 820.0 MW" in diagnosis.summary


def test_held_generators_are_pointed_out():
    summary = diagnose("ieee57", objective="losses").summary
    assert "above the 1,114.0 MW" in summary and "redispatch=True" in summary


def test_a_dispatchable_load_is_not_asked_to_generate():
    violations = diagnose(matpower_test_case("t_auction_case"), load_scale=2).violations
    assert not [each for each in violations if each.limit == "pmax" and each.bound == 0]


def test_an_island_with_no_generation():
    diagnosis = diagnose(changed(case9(), "branch", [1, 2], status=0))
    assert diagnosis.proven and "90.0 MW at bus 5" in diagnosis.summary
    assert [str(limit) for limit in diagnosis.violations] == ["bus 5: 90.0 MW of load cannot be served"]


@pytest.mark.parametrize(("column", "bound"), [("pmax", 150), ("pmin", 170)])
def test_a_generator_held_outside_its_limits(column, bound):
    net = changed(case9(), "gen", 1, **{column: bound})
    diagnosis = diagnose(net, objective="losses")
    assert diagnosis.proven and "gen at bus 2: 163.0 MW" in diagnosis.summary
    assert [(each.index, each.limit, each.bound) for each in diagnosis.violations] == [(1, column, bound)]
    assert diagnosis.relaxed.gen.pg[1] == 163
    optimum(net, objective="losses", redispatch=True)


def test_a_held_output_may_miss_its_limit_by_rounding():
    result = optimum(changed(case9(), "gen", 1, pmax=162.996), objective="losses")
    assert result.gen.pg[1] == pytest.approx(162.996, abs=1e-9)


def test_an_unfinished_search_names_no_limits():
    result = opfpy.solve("case9", load_scale=3, max_iter=2)
    assert result.status == "infeasible" and "did not finish" in result.message
    assert not result.diagnosis.violations
    full = opfpy.solve("case28da")
    stopped = opfpy.solve("case28da", max_iter=full.iterations - 2)
    assert (stopped.status, stopped.diagnosis) == ("iteration_limit", None)


def test_a_false_alarm_ends_optimal(monkeypatch):
    alarms = iter([None, "a false alarm"])
    monkeypatch.setattr("opfpy.solvers.auto.stall", lambda *_, **__: next(alarms, None))
    result = optimum("ieee118")
    assert result.objective == pytest.approx(97213.6, rel=1e-5)
    assert result.diagnosis is None and (result.history.objective < 100).any()  # the elastic problem's


@pytest.mark.parametrize("case", ["case145", "case85"])
def test_the_relaxed_network_is_confirmed(case):
    diagnosis = opfpy.solve(case).diagnosis
    assert diagnosis.confirmed and opfpy.solve(diagnosis.relaxed).success


def test_a_relaxed_network_that_does_not_solve_is_called_unconfirmed():
    diagnosis = opfpy.solve("ieee14", constraints=[opfpy.Constraint({("vm", 14): 1}, lower=1.2)]).diagnosis
    assert not opfpy.solve(
        diagnosis.relaxed, constraints=[opfpy.Constraint({("vm", 14): 1}, lower=1.2)]
    ).success
    assert not diagnosis.confirmed and "not confirmed" in diagnosis.summary


def test_a_held_output_is_called_held_and_a_shell_gets_a_flag(capsys):
    limit = opfpy.solve("ieee118", objective="losses", taps=(0.9, 1.1)).diagnosis.violations[0]
    assert (limit.index, limit.limit, limit.bound) == (5, "held", 42.5)
    assert main(["solve", "ieee118", "--objective", "losses", "--taps", "0.9", "1.1", "-q"]) == 1
    printed = capsys.readouterr().out
    assert "held at 42.5" in printed and "--redispatch" in printed and "redispatch=True" not in printed
