"""Loads that depend on the voltage, and shunts that go out with their branch."""

import numpy as np
import pytest
from support.grids import both_coordinates, optimum, pypower_flow

import opfpy


def zip_grid():
    """IEEE 14 with each load in three parts, which differ between P and Q."""
    net = opfpy.load("ieee14")
    pd, qd = net.bus.pd, net.bus.qd
    parts = {"pd_i": 0.3 * pd, "pd_z": 0.2 * pd, "qd_i": 0.1 * qd, "qd_z": 0.6 * qd}
    net.bus = net.bus.with_columns(pd=0.5 * pd, qd=0.3 * qd, **parts)
    return net


def assert_balanced(net):
    """PYPOWER finds the same voltages, given the power that the loads draw at them."""
    bus, case = net.bus, net.to_ppc()
    case["bus"][:, 2] += bus.pd_i * bus.vm + bus.pd_z * bus.vm**2
    case["bus"][:, 3] += bus.qd_i * bus.vm + bus.qd_z * bus.vm**2
    solved = pypower_flow(case)["bus"]
    assert solved[:, 7] == pytest.approx(bus.vm, abs=1e-6)
    assert solved[:, 8] == pytest.approx(bus.va, abs=1e-4)


def test_a_power_flow_draws_by_the_voltage():
    assert_balanced(opfpy.power_flow(zip_grid()).network)


@both_coordinates
@pytest.mark.parametrize("shunts", [False, True])
def test_an_optimum_draws_by_the_voltage(coordinates, shunts):
    result = optimum(zip_grid(), coordinates=coordinates, shunts=shunts)
    assert_balanced(result.network)
    assert result.bus.vm.min() == pytest.approx(0.94)  # lower voltages now save fuel


def test_scaling_takes_every_part():
    net = zip_grid()
    for result in opfpy.power_flow(net, load_scale=0.5), opfpy.power_flow(opfpy.Scenario(net, scale=0.5)):
        for name in "pd", "qd", "pd_i", "qd_i", "pd_z", "qd_z":
            assert result.bus[name] == pytest.approx(0.5 * net.bus[name])


def test_loss_factors_match_differences():
    result = optimum(zip_grid())
    more = result.network.copy()
    more.bus.pd[13] += 0.01
    supplied = opfpy.power_flow(more).gen.pg[0] - opfpy.power_flow(result.network).gen.pg[0]
    assert result.prices.loss_factor[13] == pytest.approx(supplied / 0.01 - 1, abs=1e-4)


def with_end_shunts(net):
    rows = np.arange(len(net.branch))
    ends = {"g_from": 0.01, "b_from": -0.2, "g_to": 0.02, "b_to": 0.1}
    net.branch = net.branch.with_columns(**{name: np.where(rows == 7, y, 0.0) for name, y in ends.items()})
    return net


def test_end_shunts_stand_at_the_buses():
    net, moved = with_end_shunts(opfpy.load("ieee14")), opfpy.load("ieee14")
    assert (net.branch.from_bus[7], net.branch.to_bus[7], net.branch.tap[7]) == (4, 7, 0.978)
    moved.bus.gs[[3, 6]], moved.bus.bs[[3, 6]] = [1, 2], [-20, 10]
    assert opfpy.power_flow(net).bus.vm == pytest.approx(pypower_flow(moved.to_ppc())["bus"][:, 7], abs=1e-8)


@both_coordinates
@pytest.mark.parametrize("contingencies", [None, [("branch", 7), ("branch", 6)]])
def test_end_shunts_stay_at_the_buses_when_the_tap_moves(coordinates, contingencies):
    net = with_end_shunts(opfpy.load("ieee14"))
    result = optimum(net, taps={7: (1.03, 1.1)}, coordinates=coordinates, contingencies=contingencies)
    flow = opfpy.power_flow(result.network)
    assert flow.bus.vm == pytest.approx(result.bus.vm, abs=1e-6)
    assert flow.gen.pg == pytest.approx(result.gen.pg, abs=1e-3)


@pytest.mark.parametrize("outage", [("shunt", 9), ("branch", 7)])
def test_an_outage_leaves_the_loads_and_takes_its_own_shunts(outage):
    net = with_end_shunts(zip_grid())
    net.bus.vmin[13], net.bus.vmax[13] = 1.2, 1.3  # so that the screening reports this voltage
    found = opfpy.screen(net, contingencies=[outage])[0]
    after = net.copy()
    if outage[0] == "shunt":
        after.bus.bs[8] = 0
    else:
        after.branch.status[7] = 0
    reported = [limit.value for limit in found.violations if (limit.quantity, limit.index) == ("vm", 14)]
    assert reported == pytest.approx([opfpy.power_flow(after).bus.vm[13]], abs=1e-5)


@pytest.mark.parametrize(
    "options", [{"objective": "shedding"}, {"objective": "loadability"}, {"shed_price": 1000}]
)
def test_a_zip_load_is_shed_or_grown_as_constant_power(options):
    net = zip_grid()
    with pytest.warns(UserWarning, match="ZIP loads .* bus 2: they are taken as constant power"):
        result = opfpy.solve(net, **options)
    plain = opfpy.load("ieee14")
    plain.bus.pd, plain.bus.qd = (
        sum(net.bus[part + kind] for kind in ("", "_i", "_z")) for part in ("pd", "qd")
    )
    assert result.objective == pytest.approx(opfpy.solve(plain, **options).objective, abs=1e-6)
    for name in "pd_i", "qd_i", "pd_z", "qd_z":
        net.bus[name][13] = 0
    assert_balanced(optimum(net, buses=[14], **options).network)


def test_a_load_that_is_no_number_is_named():
    net = zip_grid()
    net.bus.qd_z[3] = np.nan
    with pytest.raises(opfpy.CaseError, match="bus 4: qd_z is NaN"):
        opfpy.power_flow(net)
