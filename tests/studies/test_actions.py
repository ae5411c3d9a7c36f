"""max_actions, max_shed, and each element's own range and positions."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import opfpy
from opfpy.cli import main

LOSSES = {"objective": "losses", "redispatch": True}
FREE = {"taps": (0.9, 1.1), "shunts": True}


def moved(net, result):
    changes = result.branch.tap - net.branch.tap, (result.bus.bs - net.bus.bs) / net.base_mva
    return sum(np.count_nonzero(np.abs(change) > 1e-9) for change in changes)


@pytest.mark.parametrize(
    "steps", [{}, {"tap_step": 0.0125, "shunt_steps": 4}], ids=["continuous", "discrete"]
)
def test_more_actions_never_do_worse(steps):
    net = opfpy.load("ieee30")
    results = [opfpy.solve(net, **LOSSES, **FREE, **steps, max_actions=count) for count in range(4)]
    assert all(result.success for result in results)
    assert [moved(net, result) for result in results] == [0, 1, 2, 3]
    assert results[0].objective == pytest.approx(opfpy.solve(net, **LOSSES).objective, rel=1e-6)
    assert (np.diff([result.objective for result in results]) < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2])
def test_the_actions_gain_nearly_what_the_best_choice_does(count):
    net = opfpy.load("ieee118")
    controls = [("taps", row, (0.9, 1.1)) for row in np.flatnonzero(net.branch.tap).tolist()]
    controls += [
        ("shunts", int(bus), sorted((0, bs))) for bus, bs in zip(net.bus.id, net.bus.bs, strict=True) if bs
    ]
    before, losses = opfpy.solve(net, **LOSSES), []
    for choice in combinations(controls, count):
        freed = {
            option: {key: limits for each, key, limits in choice if each == option} for option, _, _ in choice
        }
        losses.append(opfpy.solve(net, **LOSSES, **freed).objective)
    result = opfpy.solve(net, **LOSSES, **FREE, max_actions=count)
    assert moved(net, result) == count
    assert before.objective - result.objective >= 0.9 * (before.objective - min(losses))


def test_many_actions_are_taken_in_batches():
    net = opfpy.load("ieee118")
    fewer, more = (opfpy.solve(net, **LOSSES, **FREE, max_actions=count) for count in (13, 14))
    assert (moved(net, fewer), moved(net, more)) == (13, 14)
    assert opfpy.solve(net, **LOSSES, **FREE).objective < more.objective < fewer.objective


def test_an_action_that_the_limits_need_comes_first():
    net = opfpy.load("ieee14")
    net.branch.tap[9] = 1.3
    assert opfpy.solve(net).status == "infeasible"
    result = opfpy.solve(net, taps=(0.9, 1.3), max_actions=1)
    assert result.success and moved(net, result) == 1 and result.branch.tap[9] < 1.2
    none = opfpy.solve(net, taps=(0.9, 1.3), max_actions=0)
    assert none.status == "infeasible" and "max_actions=0" in none.message


def adjustable():
    net = opfpy.load("ieee14")
    branch = net.branch.with_columns(tap_min=np.nan, tap_max=np.nan, tap_steps=0)
    branch.tap_min[[7, 9]], branch.tap_max[[7, 9]], branch.tap_steps[7] = (0.91, 0.95), (1.09, 0.96), 4
    texts = np.array(["0 4.5 17" if bus == 9 else "" for bus in net.bus.id], dtype=object)
    bus = net.bus.with_columns(bs_min=np.nan, bs_max=np.nan, bs_positions=texts)
    bus.bs_min[8], bus.bs_max[8] = 0, 17
    return replace(net, branch=branch, bus=bus)


def test_own_ranges_are_those_of_a_dict():
    own = opfpy.solve(adjustable(), taps="case", shunts="case")
    stated = opfpy.solve("ieee14", taps={7: (0.91, 1.09), 9: (0.95, 0.96)}, shunts={9: (0, 17)})
    assert own.objective == stated.objective and own.branch.tap[8] == 0.969


def test_own_positions_from_a_saved_case(tmp_path):
    adjustable().save(tmp_path / "case.m")
    flags = "--taps case --shunts case --tap-step case --shunt-steps case -q -o"
    assert main(["solve", str(tmp_path / "case.m"), *flags.split(), str(tmp_path / "solved.m")]) == 0
    result = opfpy.load_result(tmp_path / "solved.m")
    assert np.isclose(result.branch.tap[7], [0.91, 0.955, 1, 1.045, 1.09], rtol=0, atol=1e-12).any()
    assert np.isclose(result.bus.bs[8], [0, 4.5, 17], rtol=0, atol=1e-12).any()


def test_own_ranges_that_are_missing_or_wrong():
    with pytest.warns(UserWarning, match="frees nothing"):
        assert opfpy.solve("ieee14", taps="case", tap_step="case").success
    net = adjustable()
    net.branch.tap_max[7] = np.nan
    with pytest.raises(opfpy.CaseError, match=r"tap of branch 4-7 has tap_min 0.91 and tap_max nan"):
        opfpy.solve(net, taps="case")
    with pytest.raises(opfpy.CaseError, match='taps must be "case"'):
        opfpy.solve(net, taps="own")


def test_max_shed():
    net, heavy = opfpy.load("ieee14"), {"objective": "shedding", "load_scale": 1.6}
    unlimited, limited = opfpy.solve(net, **heavy), opfpy.solve(net, **heavy, max_shed=0.5)
    assert (limited.bus.shed <= 0.5 * 1.6 * net.bus.pd + 1e-6).all()
    assert (unlimited.bus.shed > 0.51 * 1.6 * net.bus.pd).any() and limited.objective > unlimited.objective
    worst = int(net.bus.id[unlimited.bus.shed.argmax()])
    assert opfpy.solve(net, **heavy, max_shed={worst: 0}).bus.shed[worst - 1] == 0
    assert opfpy.solve(net, **heavy, max_shed=0.01, uniform=True).status == "infeasible"
    with pytest.raises(opfpy.CaseError, match="max_shed has no meaning here"):
        opfpy.solve(net, max_shed=0.1)
