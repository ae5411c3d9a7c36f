from itertools import product

import numpy as np
import pytest

import opfpy

CONTROLS = {"taps": (0.9, 1.1), "shunts": True}


def on_grid(values, origin, step):
    steps = (values - origin) / step
    return np.allclose(steps, np.rint(steps), atol=1e-9)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ieee118", {}),
        ("ieee57", {"coordinates": "rectangular"}),
        ("ieee14", {"objective": "loadability"}),
        ("ieee30", {"voltage": (0.97, 1.03)}),  # rounding all at once is infeasible
        ("case118", {"contingencies": [("branch", 2)]}),
    ],
)
def test_positions_are_discrete_and_the_cost_is_reported(case, options):
    net, continuous = opfpy.load(case), opfpy.solve(case, **CONTROLS, **options)
    result = opfpy.solve(net, **CONTROLS, **options, tap_step=0.05, shunt_steps=1)
    assert result.success
    taps, shunts = net.branch.tap != 0, net.bus.bs != 0
    assert on_grid(result.branch.tap[taps], 1, 0.05)
    assert on_grid(result.bus.bs[shunts], 0, net.bus.bs[shunts])
    assert continuous.rounding_cost is None
    assert result.rounding_cost == pytest.approx(abs(result.objective - continuous.objective))
    assert result.iterations > continuous.iterations
    net.branch.tap, net.bus.bs = result.branch.tap, result.bus.bs
    assert opfpy.solve(net, **options).objective == pytest.approx(result.objective, rel=1e-5)


def test_rounding_comes_near_the_best_of_all_positions():
    net = opfpy.load("case14")
    result, model = opfpy.solve(net, taps=(0.95, 1.05), tap_step=0.05), opfpy.Model(net)
    costs = []
    for taps in product((0.95, 1, 1.05), repeat=3):
        model.network.branch.tap[net.branch.tap != 0] = taps
        costs.append(model.solve().objective)
    assert np.nanmin(costs) - 1e-2 <= result.objective <= np.nanmin(costs) * (1 + 1e-4)


def constrained_tap(lower, upper):
    """The cost pushes the tap of branch 7 to its lower limit."""
    limit = opfpy.Constraint({("tap", 7): 1.0}, lower=lower, upper=upper)
    return opfpy.solve("case14", taps={7: (0.8, 1.2)}, tap_step=0.05, constraints=[limit])


def test_the_other_neighbour_is_tried():
    assert constrained_tap(1.06, 1.11).branch.tap[7] == pytest.approx(1.1)


def test_no_rounding_works():
    result = constrained_tap(1.06, 1.08)
    assert (result.status, result.rounding_cost) == ("infeasible", None)
    assert result.message.startswith("no discrete positions were found")


def test_moves_are_limited():
    net = opfpy.load("ieee57")
    result = opfpy.solve(net, taps=(0.85, 1.15), tap_step=0.01, max_move={"tap": 0.012})
    assert on_grid(result.branch.tap, 1, 0.01)
    assert np.abs(result.branch.tap - net.branch.tap).max() <= 0.012 + 1e-9


def test_a_control_without_steps_stays_continuous():
    result = opfpy.solve("ieee14", **CONTROLS, shunt_steps=2)
    assert result.bus.bs[8] in (0, 9.5, 19)
    assert not on_grid(result.branch.tap, 1, 1e-4)


def test_limits_are_shared_by_all_solves():
    spent = opfpy.solve("ieee30", **CONTROLS).iterations
    result = opfpy.solve("ieee30", **CONTROLS, tap_step=0.05, max_iter=spent + 1)
    assert (result.status, result.iterations) == ("iteration_limit", spent + 1)
    result = opfpy.solve("ieee30", **CONTROLS, tap_step=0.05, callback=lambda row: row.iteration > spent)
    assert (result.status, result.iterations) == ("failed", spent + 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"taps": (1.01, 1.04), "tap_step": 0.05}, r"branch 4-7 has no discrete position"),
        ({"shunts": (0, np.inf), "shunt_steps": 2}, "finite limits"),
    ],
)
def test_ranges_without_positions(options, cause):
    with pytest.raises(opfpy.CaseError, match=cause):
        opfpy.solve("ieee14", **options)


def test_a_tight_grid_takes_a_few_solves():
    result = opfpy.solve("ieee300", **CONTROLS, tap_step=0.0125, shunt_steps=4)
    assert result.success and result.iterations <= 400 and result.objective < 545_800
    assert on_grid(result.branch.tap, 1, 0.0125)
