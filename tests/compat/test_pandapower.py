"""runopp and load(net), against pandapower itself."""

import re
from copy import deepcopy

import numpy as np
import pytest

import opfpy
from opfpy.compat import runopp

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
nets = pytest.importorskip("support.pandapower_nets")
replay = pytest.importorskip("support.pandapower_replay")

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def tables(net, results):
    return {
        name: table
        for name, table in net.items()
        if hasattr(table, "columns") and len(table) and name.startswith("res_") == results
    }


def assert_same_inputs(net, other):
    assert tables(net, False).keys() == tables(other, False).keys()
    assert all(table.equals(other[name]) for name, table in tables(net, False).items())


def assert_agrees(net, slack):
    theirs = deepcopy(net)
    runopp(net)
    pp.runopp(theirs, numba=False, PDIPM_COMPTOL=1e-9)  # by default it stops short where costs are small
    assert net.OPF_converged
    assert net.res_cost == pytest.approx(theirs.res_cost, rel=1e-5)
    assert net.gen.index.equals(theirs.gen.index)
    assert tables(net, True).keys() == tables(theirs, True).keys()
    for name, table in tables(theirs, True).items():
        assert net[name].index.equals(table.index)
        assert net[name].columns.equals(table.columns)
        np.testing.assert_allclose(net[name], table, rtol=2e-3, atol=slack, err_msg=name)


@pytest.mark.parametrize("name", ["case9", "case14", "case30", "case39", "case118"])
def test_its_cases(name):
    assert_agrees(getattr(networks, name)(), slack=0.3)


@pytest.fixture(scope="module")
def template():
    return nets.feeder()


@pytest.fixture
def net(template):
    return deepcopy(template)


def test_iron_losses_fused_buses_controllable_load_and_storage(net):
    assert_agrees(net, slack=0.02)
    assert net.res_trafo.pl_mw[0] > 0.08
    assert net.res_line.loading_percent[1] == pytest.approx(30, abs=1e-3)
    assert net.res_load.loc[2].tolist() == pytest.approx([5, 0], abs=0.02)  # no power factor is held


@pytest.mark.parametrize("change", nets.CHANGES, ids=lambda change: change.__name__)
def test_other_elements(net, change):
    change(net)
    assert_agrees(net, slack=0.2)


@pytest.mark.parametrize("change", nets.UNLIKE_ITS_OPF, ids=lambda change: change.__name__)
def test_elements_that_its_opf_and_its_power_flow_model_differently(net, change):
    change(net)
    runopp(net)
    replay.assert_is_true_to(net)


def test_solve_limits_currents_and_leaves_the_net(net, tmp_path):
    nets.dcline(net)
    before = deepcopy(net)
    result, loaded = opfpy.solve(net), opfpy.load(net)
    assert_same_inputs(net, before)
    assert not tables(net, True)
    runopp(net)
    assert_same_inputs(net, before)
    loaded.save(tmp_path / "net.m")
    for same in result, opfpy.solve(net, flow_limit="I"), opfpy.solve(tmp_path / "net.m"):
        assert same.objective == pytest.approx(net.res_cost, rel=1e-6)
    assert opfpy.solve(net, flow_limit="S").objective > net.res_cost + 1
    assert loaded.bus.id.tolist() == [7, 10, 30, 20]
    assert loaded.gen.element.tolist() == ["ext_grid 0", "gen 0", "load 2", "storage 0"]
    assert loaded.branch.element.tolist() == ["line 0", "line 1", "trafo 0"]


@pytest.mark.parametrize("name", ["example_multivoltage", "create_cigre_network_hv"])
def test_power_flow_of_a_net_without_limits(name):
    net = getattr(networks, name)()
    flow = opfpy.power_flow(net)
    pp.runpp(net, numba=False)
    own = np.isin(flow.bus.id, net.bus.index)
    np.testing.assert_allclose(flow.bus.vm[own], net.res_bus.vm_pu[flow.bus.id[own]], atol=1e-6)


def test_cost_of_an_element_that_is_not_dispatched_counts_nothing(net):
    expected = opfpy.solve(net).objective
    pp.create_poly_cost(net, 0, "load", -500)
    runopp(net)
    assert net.res_cost == pytest.approx(expected)


@pytest.mark.parametrize(("p_mw", "sending", "receiving"), [(1, "from", "to"), (-1, "to", "from")])
def test_dcline_loses_what_it_states(p_mw, sending, receiving):
    net = nets.feeder(sn_mva=10)
    nets.dcline(net, p_mw)
    runopp(net)
    sent, received = net.res_dcline[f"p_{sending}_mw"][0], -net.res_dcline[f"p_{receiving}_mw"][0]
    assert received == pytest.approx(0.98 * sent - 0.05, abs=1e-9)
    assert received > -1e-6


@pytest.mark.parametrize("init", ["pf", "results"])
def test_starts(net, init):
    nets.island(net)
    runopp(net)
    expected = net.res_cost
    runopp(net, init=init)
    assert net.res_cost == pytest.approx(expected, rel=1e-5)


def test_failure_raises_its_exception_with_the_reason(net):
    nets.dcline(net)
    net.load.loc[1, "p_mw"] = 40
    with pytest.raises(pp.OPFNotConverged, match=r"storage 0 at bus 30: [\d.]+ MW injected") as failure:
        runopp(net)
    violated, bottlenecks = str(failure.value).split("Bottlenecks")
    assert "load 2" not in violated
    assert not re.search("load 2.* MW ", bottlenecks)  # no load could be made to generate
    assert not net.OPF_converged
    assert len(net.gen) == 1


def test_refusals(net):
    with pytest.raises(opfpy.CaseError, match="takes a pandapower net"):
        runopp("ieee14")
    with pytest.raises(opfpy.CaseError, match="init"):
        runopp(net, init="dc")
    pp.create_svc(net, 30, 1, -10, 1.0, 145)
    with pytest.raises(opfpy.CaseError, match="svc 0"):
        opfpy.load(net)
