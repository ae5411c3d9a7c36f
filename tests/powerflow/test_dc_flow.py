"""The DC power flow against PYPOWER's, and its screening against a power flow for each outage."""

import numpy as np
import pytest
from pytest import approx
from support.grids import matpower_test_case, optimum, with_interface

import opfpy
from opfpy import CaseError


@pytest.mark.slow
def test_the_flow_is_that_of_pypower():
    from pypower.api import ppoption, rundcpf

    net = opfpy.load("ieee300")  # with a shifter, taps, shunts and a negative reactance
    flow, (peer, _) = opfpy.power_flow(net, model="dc"), rundcpf(net.to_ppc(), ppoption(VERBOSE=0, OUT_ALL=0))
    assert flow.success and flow.model == "dc"
    for table, columns in ("bus", [7, 8]), ("gen", [1]), ("branch", [13, 14, 15, 16]):
        assert flow.to_ppc()[table][:, columns] == approx(peer[table][:, columns], abs=1e-6)


def test_an_optimum_is_its_own_power_flow_and_keeps_the_set_points():
    net = matpower_test_case("t_case9_dcline")
    net.branch.angmin, net.branch.angmax = -360, 360
    result = optimum(net, model="dc")
    flow = opfpy.power_flow(result, model="dc")
    assert flow.branch.pf == approx(result.branch.pf, abs=1e-5) and not flow.violations
    assert np.array_equal(result.gen.vg, net.gen.vg)


def test_a_distributed_slack_shares_the_imbalance():
    net = opfpy.load("ieee14")
    moves = opfpy.power_flow(net, model="dc", participation="pmax").gen.pg - net.gen.pg
    assert moves == approx((net.bus.pd.sum() - net.gen.pg.sum()) * net.gen.pmax / net.gen.pmax.sum())


def test_what_has_no_flow_is_named():
    net = opfpy.load("ieee14")
    net.branch.status[[16, 19]] = 0
    assert "no source is connected to the load at bus 14" in opfpy.power_flow(net, model="dc").message
    ppc = opfpy.load("ieee14").to_ppc()
    ppc["branch"] = np.vstack([ppc["branch"], ppc["branch"][13] * np.where(np.arange(13) == 3, -1, 1)])
    assert "reactances cancel" in opfpy.power_flow(ppc, model="dc").message
    assert opfpy.screen(ppc, [("branch", 0)], model="dc")[0].status == "diverged"
    for function in opfpy.power_flow, opfpy.screen:
        with pytest.raises(CaseError, match='q_limits has no meaning with model="dc"'):
            function(net, model="dc", q_limits=True)


def exceeded(limits):
    return {(each.quantity, each.index, each.side): each.value for each in limits}


@pytest.mark.parametrize("participation", [None, "pmax"])
def test_each_outage_is_the_power_flow_without_it(participation):
    net = with_interface(opfpy.load("ieee30"), [1, -3, 6], -10, 120)
    net.bus.gs[9], net.branch.shift[10] = 5, 3
    net = optimum(net, model="dc", ignore="interfaces").network
    net.branch.rate_a, net.branch.angmax[4] = 0.6 * net.branch.rate_a, 8
    listed = [[("branch", row)] for row in (0, 1, 4, 5, 10, 12, 33, 35)]
    listed += [[("gen", 1)], [("shunt", 10)], [("branch", 2), ("branch", 8)]]
    outcomes = opfpy.screen(net, listed, model="dc", participation=participation)
    assert outcomes.counts["islanding"] == (0 if participation else 2) and outcomes.counts["violated"] >= 9
    for outcome in outcomes[: outcomes.counts["violated"]]:
        after = net.copy()
        for kind, index in outcome.outages:
            table, column, row = ("bus", "gs", index - 1) if kind == "shunt" else (kind, "status", index)
            getattr(after, table)[column][row] = 0
        flow = opfpy.power_flow(after, model="dc", participation=participation)
        assert exceeded(outcome.violations) == approx(exceeded(flow.violations), abs=1e-4)
