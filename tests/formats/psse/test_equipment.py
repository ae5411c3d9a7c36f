"""What the records mean. Expected values are worked out by hand from PSS/E's definitions."""

import math

import numpy as np
import pytest
from pytest import approx
from support.raw_files import BUSES, GENERATOR, LINES, loaded, three_winding, transformer

import opfpy

pytestmark = pytest.mark.filterwarnings("ignore:.*left out of the model")


@pytest.mark.parametrize(
    ("code", "first", "second"),
    [
        (1, "1.05,0,0,0,0,0,1,2,1.1,0.9", "1,0"),
        (2, "241.5,0,0,0,0,0,1,2,253,207", "115,0"),
        (3, "0.966,250,0,0,0,0,1,2,1.012,0.828", "1.15,100"),
    ],
)
def test_cw_is_the_unit_of_the_ratio_and_its_range(tmp_path, code, first, second):
    branch = loaded(tmp_path, transformer=transformer(f"{code},1,1", first=first, second=second)).branch
    assert (branch.tap[2], branch.tap_min[2], branch.tap_max[2]) == approx((1.05, 0.9, 1.1))
    assert (branch.x[2], branch.tap_steps[2]) == approx((0.1, 32))
    assert np.isnan(branch.tap_min[:2]).all()


def test_a_shifter_has_its_range_in_degrees_and_a_negative_code_locks_it(tmp_path):
    records = [
        transformer("2,1,1", first=f"230,0,-4,0,0,0,{code},0,30,-20,1,0,11", second="") for code in (3, -3)
    ]
    branch = loaded(tmp_path, transformer="\n".join(records)).branch
    assert (branch.shift[2], branch.shift_min[2], branch.shift_max[2], branch.shift_steps[2]) == (
        -4,
        -20,
        30,
        10,
    )
    assert np.isnan([branch.shift_min[3], branch.tap_min[2]]).all()


@pytest.mark.parametrize(("code", "z"), [(1, "0.06,0.08,50"), (2, "0.03,0.04,50"), (3, "1.5e6,0.05,50")])
def test_cz_is_the_unit_of_the_impedance(tmp_path, code, z):
    branch = loaded(tmp_path, transformer=transformer(f"1,{code},1", z=z)).branch
    assert (branch.r[2], branch.x[2]) == approx((0.06, 0.08))


@pytest.mark.parametrize(("code", "magnetising"), [(1, "0.012,-0.016"), (2, "3e5,0.01")])
def test_cm_is_the_unit_of_an_admittance_at_the_first_bus(tmp_path, code, magnetising):
    """300 kW and 1% of 50 MVA at 115 kV are 1.2 MW and 1.6 MVAr at 230 kV, whatever the ratio."""
    record = transformer(f"1,1,{code}", magnetising, z="0,0.1,50", first="1.1,115")
    result = opfpy.power_flow(loaded(tmp_path, transformer=record, branch="2,3,'1',0,0.1", load=""))
    assert (result.gen.pg[0], result.gen.qg[0]) == approx((1.2 * 1.02**2, 1.6 * 1.02**2))
    assert result.bus.vm[1] == approx(1.02 / 1.1)


def test_nomv_of_zero_is_the_base_voltage(tmp_path):
    record = transformer("3,2,2", "3e5,0.01", z="0,0.1,50", first="1.05,0", second="1,0")
    branch = loaded(tmp_path, transformer=record).branch
    assert (branch.tap[2], branch.x[2], branch.g_from[2], branch.b_from[2]) == approx(
        (1.05, 0.2, 0.003, -0.004)
    )


def test_the_impedance_lies_between_two_ratios(tmp_path):
    record = transformer(first="1.05", second="0.9")
    net = loaded(tmp_path, transformer=record, branch="2,3,'1',0,0.1", load="", shunt="2,'1',1,0,-100")
    behind = 1.02 / 1.05 / (1 + 0.1 * 0.9**2)  # a divider of the reactance and the reactor, seen through 0.9
    assert opfpy.power_flow(net).bus.vm[1] == approx(0.9 * behind)


@pytest.mark.parametrize(
    ("status", "expected"), [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_three_windings_meet_at_a_star_bus_of_their_own(tmp_path, status, expected):
    net = loaded(tmp_path, transformer=three_winding(status) + "\n" + three_winding(circuit="U"))
    assert net.bus.id.tolist() == [1, 2, 3, 4, 5]
    assert net.bus.type[3:].tolist() == [1 if status else 4, 1]
    assert (net.bus.vm[3], net.bus.va[3]) == (1.01, -2)
    assert net.branch.status[2:].tolist() == [*expected, 1, 1, 1]
    assert net.branch.to_bus[2:].tolist() == net.branch.star[2:].tolist() == [4, 4, 4, 5, 5, 5]
    assert net.branch.x[2:5] == approx([0.04, 0.06, 0.1])
    assert net.branch.element[6] == "transformer 1-2-3 circuit U, winding 2"


def test_a_record_has_five_lines_only_with_a_third_bus(tmp_path):
    records = ["1,2,,'A'\n0,0.1\n1.01\n1", three_winding(), "1 2 0 'B'\n0 0.2\n1.02\n1"]
    branch = loaded(tmp_path, transformer="\n".join(records)).branch
    assert branch.circuit[2:].tolist() == ["A", "T", "T", "T", "B"]
    assert (branch.x[2], branch.x[6], branch.tap[6]) == approx((0.1, 0.2, 1.02))


@pytest.mark.parametrize(
    ("first", "x"), [("1.05,0,0,0,0,0,0,0,,,,,,1", 0.11), ("1,0,-15,0,0,0,3,0,30,-30,,,,2", 0.15)]
)
def test_a_table_corrects_the_impedance_by_ratio_or_angle(tmp_path, first, x):
    tables = "1,0.9,0.8,1,1,1.1,1.2,0,0\n2,-30,2,0,1,30,2"
    net = loaded(tmp_path, transformer=transformer(first=first), table=tables)
    assert net.branch.x[2] == approx(x)
    assert ["impedance correction" in text for text in net.unmodelled] == [True] * (x == 0.15)


def test_a_negative_bus_only_marks_the_metered_end(tmp_path):
    assert loaded(tmp_path, branch=LINES.replace("1,2,", "1,-2,")).branch.to_bus.tolist() == [2, 3]


def test_a_load_has_three_parts(tmp_path):
    loads = "1,'1',1,1,1,10,1,20,2,30,3\n1,'2',0,1,1,500,500"
    result = opfpy.power_flow(loaded(tmp_path, load=loads, branch=LINES.replace("0.02", "0")))
    assert result.gen.pg[0] == approx(10 + 20 * 1.02 + 30 * 1.02**2)
    assert result.gen.qg[0] == approx(1 + 2 * 1.02 - 3 * 1.02**2)


@pytest.mark.parametrize(
    ("switched", "expected"),
    [
        ("2,1,0,1,1,1,0,100,'',80,2,50", (85, 5, 105, 2, "")),
        ("2,1,0,1,1,1,0,100,'',0,1,-30,2,10,1,40", (5, -25, 65, 4, "-25 5 15 25 65")),
        ("2,1,1,1,1,1,0,100,'',0,1,10,1,40", (5, 5, 55, 3, "5 15 45 55")),  # in any order
        ("2,2,0,1,1,1,0,100,'',7,1,-30,1,40", (12, -25, 45, 0, "")),  # continuous
        ("2,1,0,1,1,1,0,100,'',10,1,10\n2,1,0,1,1,1,0,100,'',0,1,20", (15, 5, 35, 3, "")),
        ("2,0,0,1,1,1,0,100,'',80,2,50", (85, math.nan, math.nan, 0, "")),  # locked
        ("2,1,0,0,1,1,0,100,'',80,2,50", (5, math.nan, math.nan, 0, "")),  # out of service
    ],
)
def test_binit_is_the_present_value_and_the_blocks_are_the_range(tmp_path, switched, expected):
    bus = loaded(tmp_path, switched=switched, shunt="2,'1',1,0,5").bus
    found = tuple(bus[name][1] for name in ("bs", "bs_min", "bs_max", "bs_steps", "bs_positions"))
    assert found == approx(expected, nan_ok=True)


def test_a_generator_on_a_load_bus_is_named(tmp_path):
    net = loaded(tmp_path, generator=f"{GENERATOR}\n2,'1',30,10,50,-50,1.1")
    assert len(net.unmodelled) == 1 and "type 1" in net.unmodelled[0] and "bus 2" in net.unmodelled[0]
    result = opfpy.power_flow(net)
    assert (result.gen.pg[1], result.gen.qg[1]) == approx((30, 10))


@pytest.mark.parametrize(
    ("unit", "held"),
    [
        ("10,50,-50,1.04,0", 1.04),
        ("10,50,-50,1.04,2", 0.98),
        ("50,50,-50,1.04,0", 0.98),
        ("-50,50,-50,1.04,3", 1.04),
    ],
    ids=["own bus", "remote", "at its limit", "at the other limit"],
)
def test_vs_belongs_to_the_regulated_bus(tmp_path, unit, held):
    buses = BUSES.replace("13.8,1,1,1,1,1,0", "13.8,2,1,1,1,0.98,0")
    net = loaded(tmp_path, bus=buses, generator=f"{GENERATOR}\n3,'1',0,{unit}")
    assert net.gen.vg[1] == held
    assert ["remote voltage control" in text for text in net.unmodelled] == [True] * unit.endswith(",2")


def test_a_wind_farm_takes_its_limits_from_its_power_factor(tmp_path):
    farms = [
        f"1,'W{mode}',80,0,9,-9,1.02,0,100,0,1,0,0,1,1,100,90,0,1,1,0,1,0,1,0,1,{mode},0.8"
        for mode in (1, 2, 3)
    ]
    gen = loaded(tmp_path, generator="\n".join(farms)).gen
    assert (gen.qmin, gen.qmax) == (approx([-9, -60, 60]), approx([9, 60, 60]))


def test_a_swing_bus_with_no_generator_supplies_the_load(tmp_path):
    result = opfpy.power_flow(loaded(tmp_path, generator=""))
    assert result.gen.pg == approx(opfpy.power_flow(loaded(tmp_path)).gen.pg)
    assert "swing bus" in result.network.unmodelled[0]


@pytest.mark.parametrize(
    ("setting", "sent"), [("1,10,102", 102), ("1,10,-100", 100.4), ("2,10,200", 100.4), ("0,10,102", 0)]
)
def test_a_two_terminal_line_carries_its_schedule_and_draws_reactive_power(tmp_path, setting, sent):
    """At 500 kV, 0.2 kA lose 0.4 MW in 10 ohm. With no overlap, the power factor is the angle's cosine."""
    record = f"'DC',{setting},500\n1,1,20,20,0,0,230\n3,1,18,18,0,0,13.8"
    net = loaded(tmp_path, two_terminal=record, branch="1,2,'1',0,0.01\n2,3,'1',0,0.01")
    current = (math.sqrt(500**2 + 40 * sent) - 500) / 20
    result = opfpy.power_flow(net)
    dc = result.dcline
    assert (dc.status[0], dc.pf[0], dc.pt[0]) == approx((min(sent, 1), sent, 500 * current))
    assert dc.qf[0] == approx(-sent * math.tan(math.radians(20)))
    assert dc.qt[0] == approx(-500 * current * math.tan(math.radians(18)))  # so it holds no voltage
    assert result.bus.vm[0] == approx(1.02)


def test_overlap_adds_to_a_converters_reactive_demand(tmp_path):
    """The textbook's cos φ = cos α - X I / (√2 E) is good to about a percent."""
    record = "'DC',2,0,1000,250\n1,1,15,15,0,15,200\n3,1,18,18,0,0,13.8"
    dc = loaded(tmp_path, two_terminal=record).dcline
    no_load = (250 + 3 / math.pi * 15) / math.cos(math.radians(15))
    assert dc.qf[0] == approx(-250 * math.tan(math.acos(250 / no_load)), rel=0.02)


def test_a_vsc_line_loses_in_its_converters_and_its_cable(tmp_path):
    """0.25 kA: 400 kV less 8 ohm leaves 99.5 MW, of which 1 MW and 2 kW/A are lost; the sender loses 1 MW."""
    record = "'VSC',1,8\n3,2,1,98,1.01,1000,2,0,0,0,1,60,-70\n1,1,2,400,1,0,0,1000"
    net = loaded(tmp_path, vsc=record)
    dc = net.dcline
    assert (dc.from_bus[0], dc.to_bus[0], dc.pf[0], dc.pt[0]) == approx((1, 3, 101, 98))
    assert (dc.qminf[0], dc.qmaxf[0], dc.qmint[0], dc.qmaxt[0]) == (0, 0, -70, 60)
    assert opfpy.power_flow(net).bus.vm[[0, 2]] == approx([1.02, 1.01])
    assert net.unmodelled == []


@pytest.mark.parametrize("ends", ["3,2,1,9\n1,2,1,9", "3,1,1,400\n1,1,1,400", "3,2,1,900\n1,1,1,10"])
def test_a_vsc_line_with_no_state_is_left_out_and_named(tmp_path, ends):
    net = loaded(tmp_path, vsc=f"'VSC',1,8\n{ends}")
    assert net.dcline.status.tolist() == [0]
    assert "VSC DC lines are left out" in net.unmodelled[0]


@pytest.mark.parametrize("x", [0, 0.0001])
def test_a_tie_joins_its_buses_and_keeps_its_flow(tmp_path, x):
    net = loaded(tmp_path, branch=f"1,3,'1',0.01,0.1\n3,2,'@1',0,{x},0,0")
    for result in opfpy.power_flow(net), opfpy.solve(net, objective="losses"):
        assert result.success and not result.violations  # a rating of 0 is no limit
        assert result.bus.vm[1] == approx(result.bus.vm[2], abs=1e-6)
        assert result.bus.va[1] == approx(result.bus.va[2], abs=1e-4)
        assert result.branch.pf[1] == approx(50, abs=1e-3)


def test_tied_generators_hold_one_voltage(tmp_path):
    buses, units = BUSES.replace("13.8,1", "13.8,2"), f"3,'1',0,0,50,-50,1.05\n{GENERATOR}"
    net = loaded(tmp_path, bus=buses, generator=units, branch=f"{LINES}\n1,3,'1',0,0")
    assert net.gen.vg.tolist() == [1.02, 1.02]


def test_parallel_branches_with_one_id_are_both_kept(tmp_path):
    net = loaded(tmp_path, branch="1,2,'1',0,0.2\n1,2,'1',0,0.2\n2,3,'1',0,0.1")
    assert opfpy.power_flow(net).branch.pf[:2] == approx([25, 25])


@pytest.mark.parametrize("status", [0, 1])
def test_line_end_shunts_are_per_unit_and_go_out_with_their_line(tmp_path, status):
    lines = f"1,2,'1',0,0\n2,3,'1',0,0\n1,2,'2',0,0.1,0,0,0,0,0.01,-0.2,0.02,-0.3,{status}"
    gen = opfpy.power_flow(loaded(tmp_path, branch=lines, load="")).gen
    assert (gen.pg[0], gen.qg[0]) == approx((status * 3 * 1.02**2, status * 50 * 1.02**2), abs=1e-3)


def test_what_is_left_out_is_named_if_it_is_in_service(tmp_path):
    net = loaded(
        tmp_path,
        facts="'ON',2,0,1\n'OFF',3,0,0",
        multi_terminal="'MT',1,1,1,1\n2,1,20,5\n1,2\n0,2,'1'",
        gne="'G','MODEL',1,2,11,0,1\n1,1,2\n0,0,0,0,0,0,0,0,0,0\n0\n'A'",
        induction="2,'1',1",
    )
    kinds = "FACTS devices", "multi-terminal DC lines", "GNE devices", "induction machines"
    assert net.unmodelled == [f"{kind} are left out (1 in service)" for kind in kinds]
    assert loaded(tmp_path).unmodelled == []


def test_limits_go_by_the_files_names(tmp_path):
    net = loaded(
        tmp_path, branch="1,2,'bl',0.01,0.1,0,30\n2,3,'1',0,0.1", generator=GENERATOR.replace("600", "40")
    )
    named = sorted(str(limit).partition(":")[0] for limit in opfpy.power_flow(net).violations)
    assert named == [*["line 1-2 circuit BL [ONE to TWO]"] * 2, "unit 1 at bus 1 [ONE]"]
    net.gen.pmax[0] = 600
    net.bus.pd[2], net.bus.type[2] = 0, 4
    assert "line 1-2 circuit BL" in str(opfpy.solve(net, objective="losses").diagnosis)
