"""Starting from an earlier result, and solving one model again."""

import pytest
from pytest import approx
from support.grids import both_coordinates, optimum
from support.optima import ALL_FREE

import opfpy
from opfpy.solvers.settings import Settings

OUTAGES = [("branch", row) for row in (17, 27, 37, 39)]
RECTANGULAR = {"coordinates": "rectangular"}


@both_coordinates
def test_half_the_iterations_after_a_small_change(coordinates):
    earlier = optimum("ieee118", coordinates=coordinates)
    cold, warm = (
        optimum("ieee118", load_scale=1.01, coordinates=coordinates, start=s) for s in ("auto", earlier)
    )
    assert warm.objective == approx(cold.objective, rel=1e-5)
    assert warm.iterations <= cold.iterations / 2


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, RECTANGULAR),
        (RECTANGULAR, {}),
        ({}, ALL_FREE),
        ({}, {"soft": {"flow": 10, "voltage": 1e4, "reactive": 10}}),
        ({"soft": {"flow": 10, "reactive": 10}}, {}),
        ({"objective": "loadability"}, {"objective": "shedding", "load_scale": 1.3}),
        ({}, {"contingencies": OUTAGES}),
        ({"contingencies": OUTAGES}, {}),
        ({"contingencies": OUTAGES[:2]}, {"contingencies": OUTAGES[::-1], "corrective": 0.02, **RECTANGULAR}),
        ({"load_scale": 1.15}, {}),
        ({"max_iter": 1}, {}),
    ],
    ids=str,
)
def test_start_from_another_problem(before, after):
    warm = optimum("case39", start=opfpy.solve("case39", **before), **after)
    assert warm.objective == approx(optimum("case39", **after).objective, rel=1e-4)


def test_a_useless_start_falls_back():
    net = opfpy.load("ieee118")
    earlier = optimum(net)
    earlier._memory.x[:] = 1e3
    assert optimum(net, start=earlier).objective == approx(97213.6, rel=1e-5)
    assert opfpy.solve(net, start=optimum(net), load_scale=1.35).status == "infeasible"


def test_a_start_from_another_network_is_refused():
    with pytest.raises(opfpy.CaseError, match="another network"):
        opfpy.solve("ieee30", start=optimum("ieee14"))


def test_a_model_keeps_its_kkt_system(monkeypatch):
    made, new_kkt = [], Settings.new_kkt
    monkeypatch.setattr(Settings, "new_kkt", lambda *arguments: made.append(1) or new_kkt(*arguments))
    net = opfpy.load("ieee30")
    model = opfpy.Model(net, taps=(0.9, 1.1))
    first = model.solve()
    voltages = first.bus.vm.copy()
    model.network.bus.pd *= 0.97
    model.network.gencost[:, 5] *= 1.1
    model.network.gen.pmax *= 1.05
    model.network.branch.rate_a[0] += 1
    results = [model.solve(), model.solve(start=first)]
    assert len(made) == 1
    expected = optimum(model.network, taps=(0.9, 1.1)).objective
    assert [each.objective for each in results] == approx([expected] * 2, rel=1e-5)
    assert (first.bus.vm == voltages).all() and (net.bus.pd == opfpy.load("ieee30").bus.pd).all()
    model.network.branch.status[7] = 0
    assert model.solve().objective == optimum(model.network, taps=(0.9, 1.1)).objective
