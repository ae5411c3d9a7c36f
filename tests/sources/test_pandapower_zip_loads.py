"""A net's voltage-dependent loads, against pandapower's power flow."""

from copy import deepcopy

import pytest
from pytest import approx

import opfpy
from opfpy.compat import runopp

pp = pytest.importorskip("pandapower")

from support.pandapower_nets import radial  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture
def net():
    net = radial()
    net.load["const_z_p_percent"], net.load["const_i_p_percent"] = [40.0, 0], [30.0, 100]
    net.load["const_z_q_percent"], net.load["const_i_q_percent"] = [10.0, 80], [20.0, 0]
    net.load["scaling"] = 0.9
    return net


def test_a_net_is_solved_with_its_zip_loads(net):
    replay, network = deepcopy(net), opfpy.load(net)
    pp.runpp(replay, numba=False, tolerance_mva=1e-10)
    assert network.unmodelled == []
    assert opfpy.power_flow(network).bus.vm == approx(replay.res_bus.vm_pu.to_numpy(), abs=1e-7)
    runopp(net, voltage_depend_loads=True)
    for table, column in ("res_load", "p_mw"), ("res_load", "q_mvar"), ("res_bus", "vm_pu"):
        assert net[table][column].to_numpy() == approx(replay[table][column].to_numpy(), abs=1e-6)


def test_runopp_takes_constant_power_unless_asked_as_pandapowers_does(net):
    with pytest.warns(UserWarning, match="voltage dependence of load 0.*voltage_depend_loads=True"):
        runopp(net)
    assert net.res_load.p_mw.to_numpy() == approx(0.9 * net.load.p_mw.to_numpy())


def test_a_bus_where_runpp_mixes_the_shares_is_named(net):
    pp.create_sgen(net, net.load.bus[1], 0.3)
    network = opfpy.load(net)
    assert network.bus.pd.sum() == approx(0.9 * 0.3 * net.load.p_mw[0] - 0.3)
    assert ["runpp's reading of load 1" in text for text in network.unmodelled] == [True]
