"""A solved net against pandapower's own power flow, and the limits and costs that the net states."""

import gzip
import json
import sys

import numpy as np
import pytest

import opfpy
from opfpy.compat import runopp

pp = pytest.importorskip("pandapower")
pd = pytest.importorskip("pandas")

from support.pandapower_nets import CABLE, limits, radial  # noqa: E402
from support.pandapower_random import random_net  # noqa: E402
from support.pandapower_replay import assert_is_true_to, replayed  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture
def net():
    return radial()


def solved(net, **options):
    runopp(net, **options)
    return assert_is_true_to(net)


def cheap_sgen(net, bus, most, price=10):
    index = pp.create_sgen(net, bus, 0, controllable=True, **limits(0, most, 0))
    pp.create_poly_cost(net, index, "sgen", price)
    return index


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))  # bench/test_pandapower_nets.py has more
def test_random_nets(seed):
    net, feasible_cost = random_net(seed)
    assert not opfpy.load(net).unmodelled
    solved(net)
    assert net.res_cost <= feasible_cost + 1e-3


def test_asymmetric_loads_count(net):
    pp.create_asymmetric_load(net, 2, 0.5, 0.25, 0.25)
    solved(net)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(5.02, abs=0.01)


def test_ext_grids_out_of_order_and_with_empty_cells(net):
    pp.create_ext_grid(net, own := pp.create_bus(net, 20), 0.96)
    net.ext_grid = net.ext_grid[::-1].assign(controllable=np.array([np.nan, False], object))
    solved(net)
    assert net.res_bus.vm_pu[[0, own]].tolist() == pytest.approx([1.02, 0.96])


def test_a_second_ext_grid_holds_its_angle_unless_its_power_has_a_limit(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 2, 1.02, -0.1), "ext_grid", 10)
    solved(net)
    assert net.res_bus.va_degree[2] == pytest.approx(-0.1)
    net.ext_grid["max_p_mw"] = [np.nan, 3]
    solved(net)
    assert net.res_ext_grid.p_mw[1] == pytest.approx(3, abs=1e-4)


def test_the_base_suits_the_powers_and_the_start_is_at_the_reference_angle(net):
    net.ext_grid["va_degree"] = 40.0
    assert opfpy.load(net).base_mva == net.sn_mva
    net.sn_mva = 0.001
    solved(net)
    network = opfpy.load(net)
    assert (network.base_mva, net.sn_mva) == (1, 0.001)
    assert network.bus.va.tolist() == [40, 40, 40]


def test_a_slack_gen_takes_the_balance_and_a_fixed_one_is_scaled(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0, 1.01, slack=True, controllable=False)
    pp.create_gen(net, 2, 2, 1.01, scaling=0.5, controllable=False)
    solved(net)
    assert net.res_gen.p_mw.tolist() == pytest.approx([3.02, 1], abs=0.02)


@pytest.mark.parametrize(("hv_kv", "lv_kv", "tap_pos"), [(115, 21, 0), (110, 20, 4), (104, 20, -3)])
def test_an_off_nominal_transformer_is_loaded_to_its_limit_and_no_further(net, hv_kv, lv_kv, tap_pos):
    net.ext_grid["bus"] = top = pp.create_bus(net, 110)
    changer = {"tap_side": "lv", "tap_neutral": 0, "tap_min": -5, "tap_max": 5, "tap_step_percent": 2}
    pp.create_transformer_from_parameters(
        net, top, 0, 16, hv_kv, lv_kv, 0.4, 10, 12, 0.1, max_loading_percent=70,
        tap_pos=tap_pos, tap_changer_type="Ratio", **changer,
    )  # fmt: skip
    cheap_sgen(net, 0, 50)
    assert solved(net).res_trafo.loading_percent[0] == pytest.approx(70, abs=1e-3)
    result = opfpy.solve(net)
    limit = next(limit for limit in result.binding if limit.element == "branch")
    assert limit.value == pytest.approx(limit.bound, rel=1e-5)
    assert str(limit).startswith("trafo 0 (bus ")
    assert result.to_pandas()["branch"].loading[2] == pytest.approx(100, abs=1e-3)
    assert not opfpy.power_flow(result).violations


def test_a_switch_limits_the_current(net):
    pp.create_switch(net, 2, 1, "l", in_ka=0.1)
    cheap_sgen(net, 2, 50)
    assert solved(net).res_switch.loading_percent[0] == pytest.approx(100, abs=1e-2)


@pytest.mark.parametrize("kind", ["bus", "gen"])
def test_fused_buses_keep_every_limit(kind):
    net = radial(min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_switch(net, 2, other := pp.create_bus(net, 20, max_vm_pu=1.1), "b")
    gen = pp.create_gen(net, other, 0, **limits(0, 0, 0))
    net[kind].loc[other if kind == "bus" else gen, "max_vm_pu"] = 1.024
    cheap_sgen(net, 2, 20)
    assert solved(net).res_bus.vm_pu[2] == pytest.approx(1.024, abs=1e-6)


def test_a_bus_that_the_converter_adds_has_no_limits():
    net = radial(km=60)
    net.line["c_nf_per_km"] = 0.0
    pp.create_switch(net, 0, pp.create_line(net, 0, 2, 1, CABLE), "l", closed=False)
    assert solved(net).res_bus.vm_pu.min() < 0.89


def test_costs_of_storage_and_loads_are_in_the_power_that_they_draw(net):
    pp.create_storage(net, 0, 0, 10, controllable=True, **limits(-3, 3, 0))
    pp.create_poly_cost(net, 0, "storage", 10, cp0_eur=5, cp2_eur_per_mw2=20)
    load = pp.create_load(net, 0, 1, controllable=True, **limits(0, 5, 0))
    pp.create_pwl_cost(net, load, "load", [[0, 3, -70], [3, 5, -30]])
    solved(net)
    assert net.res_storage.p_mw[0] == pytest.approx(-(50 + 10) / (2 * 20), abs=1e-4)
    assert net.res_load.p_mw[load] == pytest.approx(3, abs=1e-4)


def test_piecewise_costs_beside_constant_quadratic_and_reactive_ones(net):
    net.poly_cost.loc[0, ["cp0_eur", "cp2_eur_per_mw2", "cq1_eur_per_mvar"]] = 100, 5, 2
    sgen = pp.create_sgen(net, 0, 0, controllable=True, **limits(0, 9, 0))
    pp.create_pwl_cost(net, sgen, "sgen", [[0, 1, 20], [1, 9, 60]])
    solved(net)
    assert net.res_ext_grid.p_mw[0] == pytest.approx((60 - 50) / (2 * 5), abs=1e-4)


def test_a_gen_without_limit_columns(net):
    pp.create_poly_cost(net, pp.create_gen(net, 2, 1), "gen", 30, cp2_eur_per_mw2=4)
    solved(net)
    assert net.res_cost == pytest.approx(opfpy.solve(net).objective)


def test_a_straight_capability_curve_is_kept_and_a_bent_one_is_named(net):
    index = cheap_sgen(net, 0, 4, price=49)
    net.sgen[["max_q_mvar", "reactive_capability_curve", "id_q_capability_characteristic"]] = 9, True, 7
    net.poly_cost.loc[1, "cq1_eur_per_mvar"] = -1
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 7, "p_mw": [0, 4, 6], "q_min_mvar": 0, "q_max_mvar": [3, 1, 0.5]}
    )
    runopp(net)
    assert net.res_sgen.loc[index].tolist() == pytest.approx([4, 1], abs=1e-3)
    net.sgen["max_p_mw"] = 6
    assert opfpy.load(net).unmodelled == [
        "the bends in the capability curve of sgen 0, which is read at p_mw"
    ]


def test_the_power_flow_options_of_the_net_hold(net):
    net.line["temperature_degree_celsius"] = 80.0
    pp.set_user_pf_options(net, consider_line_temperature=True)
    runopp(net)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(replayed(net).res_ext_grid.p_mw[0], abs=1e-6)


def test_what_is_left_unread_is_named(net):
    net["flywheel"] = pd.DataFrame({"bus": [1, 2], "in_service": [False, True]}, index=[4, 9])
    net["substation"] = pd.DataFrame({"name": ["North"]})
    net.line["max_angle_degree"] = [np.nan, 5]
    net.load["max_p_mw"] = [1, 9]
    net.bus["max_vm_pu"] = [1.01, 1.1, 1.1]
    pp.create_storage(net, 1, 0, 4, soc_percent=0, controllable=True, **limits(-1, 1, 0))
    pp.create_switch(net, 1, pp.create_bus(net, 20), "b", in_ka=0.1)
    pp.create_poly_cost(net, pp.create_shunt(net, 1, 0.1), "shunt", 3)
    expected = [
        "max_angle_degree of line 1", "flywheel 9", "soc_percent of storage "
        "0",
        "cost of shunt 0", "power limits of load 0", "voltage limits of bus 0", "in_ka of switch 0",
    ]  # fmt: skip
    found = opfpy.load(net).unmodelled
    assert len(found) == len(expected)
    assert all(any(words in text for text in found) for words in expected), found
    with pytest.warns(UserWarning, match="flywheel 9"):
        runopp(net)


def test_a_diagnosis_names_elements_as_the_net_does(net):
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 1.0
    pp.create_gen(net, 2, 1, index=12, **limits(0, 1, 9))
    with pytest.raises(pp.OPFNotConverged) as failure:
        runopp(net)
    named = {line.split(":")[0].strip() for line in str(failure.value).splitlines() if line.startswith(" ")}
    assert named == {"ext_grid 0 at bus 0", "gen 12 at bus 2"}


def test_summaries_and_outages_name_elements_as_the_net_does(net, tmp_path):
    pp.create_line(net, 0, 1, 2, CABLE, index=40, max_loading_percent=12)
    cheap_sgen(net, 1, 1)
    result = opfpy.solve(net)
    result.save(tmp_path / "result.json")
    for each in result, opfpy.load_result(tmp_path / "result.json"):
        assert "sgen 0 at bus 1: 1.0 MW" in each.summary()
    outage = opfpy.screen(result, [("branch", 0)])[0]
    assert str(outage).startswith("without line 0 (bus 0 to 1): ")
    assert "line 40" in {limit.name for limit in outage.violations}


@pytest.mark.parametrize(
    ("kind", "column", "value", "message"),
    [
        ("load", "p_mw", np.nan, "load 1: p_mw is not a finite number"),
        ("load", "bus", 17, "load 1: its bus is no bus of the net"),
        ("line", "length_km", 0, r"line 1 \(bus 1 to 2\): zero impedance"),
        ("line", "max_loading_percent", -5, "line 1: its rating or its max_loading_percent is negative"),
        ("bus", "min_vm_pu", 1.2, "bus 1: min_vm_pu is above max_vm_pu"),
    ],
)
def test_mistakes_name_the_element(kind, column, value, message):
    net = radial(max_vm_pu=1.1)
    net[kind].loc[1, column] = value
    with pytest.raises(opfpy.CaseError, match=message):
        opfpy.load(net)


def test_contradictions_name_both_sides(net):
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 2, 50], [2, 9, -20]], check=False)
    with pytest.raises(opfpy.CaseError, match="pwl_cost of ext_grid 0 is not convex"):
        opfpy.load(net)
    pp.create_gen(net, 0, 1, 1.05, index=3, controllable=False)
    with pytest.raises(opfpy.CaseError, match="ext_grid 0, gen 3 are at one bus"):
        opfpy.load(net)


@pytest.mark.slow
def test_a_saved_net_loads_by_path(tmp_path):
    net, path, packed = radial(max_vm_pu=1.1), tmp_path / "grid.json", tmp_path / "grid.json.gz"
    pp.create_pwl_cost(
        net, pp.create_gen(net, 2, 1, index=5, **limits(0, 3, 1)), "gen", [[0, 1, 9], [1, 3, 70]]
    )
    net.gen["controllable"] = np.array([np.nan], object)
    pp.to_json(net, path)
    packed.write_bytes(gzip.compress(path.read_bytes()))
    expected = opfpy.solve(net).objective
    assert opfpy.solve(path).objective == pytest.approx(expected, rel=1e-6)
    assert opfpy.load(packed).gen.element.tolist() == opfpy.load(net).gen.element.tolist()
    path.write_text(path.read_text()[:5000])
    with pytest.raises(opfpy.CaseError, match=r"grid\.json: the pandapower net is damaged or cut off"):
        opfpy.load(path)


def test_loading_a_saved_net_imports_nothing_that_it_names(net, tmp_path):
    stored = json.loads(pp.to_json(net))
    stored["_object"]["note"] = {"_module": "colorsys_of_mine", "_class": "Note", "_object": "{}"}
    (tmp_path / "grid.json").write_text(json.dumps(stored))
    assert len(opfpy.load(tmp_path / "grid.json").bus) == 3
    assert "colorsys_of_mine" not in sys.modules


@pytest.mark.parametrize(
    "function",
    ["auxiliary._init_runopp_options", "pd2ppc._pd2ppc", "results._extract_results", "results.init_results"],
)
def test_a_release_that_changes_a_private_function(net, monkeypatch, function):
    module, name = function.split(".")
    if module == "results":
        monkeypatch.delattr(sys.modules[f"pandapower.{module}"], name)
    else:
        monkeypatch.setattr(sys.modules[f"pandapower.{module}"], name, lambda: None)
    with pytest.raises(opfpy.CaseError, match=r"versions known to work are 3\.5"):
        runopp(net)
