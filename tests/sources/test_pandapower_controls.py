"""The ranges of tap changers and shunts, against pandapower's power flow at other positions."""

import numpy as np
import pytest

import opfpy
from opfpy.compat import runopp

pp = pytest.importorskip("pandapower")
pd = pytest.importorskip("pandas")

from support.pandapower_nets import radial  # noqa: E402
from support.pandapower_replay import assert_is_true_to  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

RANGE = {"tap_neutral": 1, "tap_min": -2, "tap_max": 5, "tap_pos": 2}
RATIO = {"tap_changer_type": "Ratio", "tap_step_percent": 1.5, "tap_step_degree": 0, **RANGE}
IDEAL = {"tap_changer_type": "Ideal", **RANGE}
WHOLE = {"tap_step": "case", "shunt_steps": "case"}


def positions(table, quantity, row):
    if text := table[f"{quantity}_positions"][row]:
        return np.array(text.split(), float)
    low, high, steps = (table[f"{quantity}_{name}"][row] for name in ("min", "max", "steps"))
    return np.linspace(low, high, int(steps) + 1)


def two_winding(net, **changer):
    return pp.create_transformer_from_parameters(
        net, net.ext_grid.bus[0], 0, 16, 115, 21, 0.4, 10, 30, 0.5, **changer
    )


def substation():
    net = radial(min_vm_pu=0.9, max_vm_pu=1.06)
    net.ext_grid["bus"] = pp.create_bus(net, 110)
    return net


def test_every_kind_of_changer_is_pandapowers_transformer_at_another_position():
    net = substation()
    for side in "hv", "lv":
        two_winding(net, tap_side=side, **RATIO)
        two_winding(net, tap_side=side, tap_step_degree=0.7, **IDEAL)
        two_winding(net, tap_side=side, tap_step_percent=1.1, **IDEAL)
    for side, at_star in [(side, at_star) for side in ("hv", "mv", "lv") for at_star in (False, True)]:
        pp.create_load(net, low := pp.create_bus(net, 10), 2, 1)
        pp.create_transformer3w_from_parameters(
            net, 3, 0, low, 112, 21, 10.5, 40, 25, 15, 10, 11, 12, 0.3, 0.3, 0.3, 30, 0.1,
            tap_side=side, tap_at_star_point=at_star, **RATIO,
        )  # fmt: skip
    network = opfpy.load(net)
    branch = network.branch
    assert "opfpy_inexact_taps" not in network.extra
    assert [np.isfinite(branch[name]).sum() for name in ("tap_min", "shift_min")] == [8, 4]
    assert (branch.tap_min[2], branch.tap_steps[2], branch.tap_positions[2]) == (
        pytest.approx(115 / 110 * 20 / 21 * 0.955), 7, ""
    )  # fmt: skip
    # Position 2 is the fifth from one end and the fourth from the other, which tells which way values run.
    for quantity in "tap", "shift":
        for row in np.flatnonzero(np.isfinite(branch[f"{quantity}_min"])):
            values = positions(branch, quantity, row)
            values = values if np.isclose(values[4], branch[quantity][row]) else values[::-1]
            assert values[4] == pytest.approx(branch[quantity][row])
            kind, index = branch.element[row].split()[:2]
            net[kind].loc[int(index), "tap_pos"] = position = (-2, 0, 5)[row % 3]
            branch[quantity][row] = values[position + 2]
    flow = opfpy.power_flow(network, tol=1e-10)
    pp.runpp(net, numba=False)
    own = slice(len(net.bus))
    np.testing.assert_allclose(flow.bus.vm[own], net.res_bus.vm_pu, atol=1e-8)
    np.testing.assert_allclose(flow.bus.va[own], net.res_bus.va_degree, atol=1e-6)


def tabled(net):
    steps = np.arange(-2, 6)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 4, "step": steps, "voltage_ratio": 1.014**steps, "angle_deg": 0.0}
    ).assign(vk_percent=10 + steps / 4, vkr_percent=0.4)
    table = {"tap_changer_type": "Tabular", "tap_dependency_table": True, "id_characteristic_table": 4}
    return two_winding(net, tap_side="hv", **table, **RANGE)


def test_what_one_quantity_cannot_state_is_named():
    net = substation()
    tabled(net)
    two_winding(net, tap_side="hv", **RATIO | {"tap_step_degree": 90})
    two_winding(net, tap_side="hv", **RATIO | {"tap_changer_type": None})
    network = opfpy.load(net)
    np.testing.assert_allclose(
        positions(network.branch, "tap", 2), 115 / 110 * 20 / 21 * 1.014 ** np.arange(-2, 6)
    )
    assert np.isnan(network.branch.tap_min[3:]).all()
    assert not network.unmodelled
    notes = sorted(network.extra["opfpy_inexact_taps"])
    assert [note[:20] for note in notes] == [
        "trafo 0: only `tap` ",
        "trafo 1: only `shift",
        "trafo 2: held, since",
    ]


def test_freeing_an_inexact_changer_warns():
    tabled(net := substation())
    with pytest.warns(UserWarning, match="trafo 0: only `tap` moves"):
        opfpy.solve(net, taps="case")


def test_the_shunts_of_a_bus_add_up(tmp_path):
    net = radial()
    pp.create_shunt(net, 1, -0.5, vn_kv=21, step=1, max_step=4)
    pp.create_shunt(net, 2, -1, step=1, max_step=2)
    pp.create_shunt(net, 2, 0.3, step=0)
    pp.create_ward(net, 2, 0, 0, 0, -0.1)
    opfpy.load(net).save(tmp_path / "net.m")
    network = opfpy.load(tmp_path / "net.m")
    assert np.isnan(network.bus.bs_min[0])
    np.testing.assert_allclose(positions(network.bus, "bs", 2), [-0.2, 0.1, 0.8, 1.1, 1.8, 2.1])
    network.bus.bs[1:] = positions(network.bus, "bs", 1)[3], 1.8
    net.shunt["step"] = [3, 2, 1]
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(opfpy.power_flow(network).bus.vm, net.res_bus.vm_pu, atol=1e-8)


def test_only_transformers_have_a_tap():
    two_winding(net := substation())
    assert opfpy.load(net).branch.tap.astype(bool).tolist() == [False, False, True]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*only `tap` moves")
@pytest.mark.parametrize(("kind", "steps"), [("hv", WHOLE), ("lv", WHOLE), ("lv", {}), ("tabled", {})])
def test_runopp_writes_the_positions_into_the_net(kind, steps):
    net = substation()
    tabled(net) if kind == "tabled" else two_winding(net, tap_side=kind, **RATIO)
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    pp.create_shunt(net, 2, -0.4, step=0, max_step=3)
    pp.create_shunt(net, 2, -0.15, step=0)
    runopp(net)
    held = net.res_cost
    runopp(net, taps="case", shunts="case", **steps)
    assert_is_true_to(net)
    assert net.res_cost < held - 0.01
    assert net.trafo.tap_pos[0] != 2
    assert net.shunt.step.any()
    if steps:
        assert not (np.append(net.trafo.tap_pos, net.shunt.step) % 1).any()


def test_runopp_takes_only_the_nets_own_ranges():
    with pytest.raises(opfpy.CaseError, match=r'taps.*"case"'):
        runopp(radial(), taps=(0.9, 1.1))
