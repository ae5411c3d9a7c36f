import re

import numpy as np
import pytest

import opfpy
from opfpy import CaseError
from opfpy.network.table import Table
from opfpy.network.validation.rules import validate

NAN, INF = np.nan, np.inf


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.02\t0.2", "0\t0", "line 16: branch 2-7 [Süd to it's; 100% east]: zero impedance"),
        (
            "80\t5",
            "80\t95",
            "line 12: gen at bus 2 [Süd]: the minimum pmin = 95 is above the maximum pmax = 80",
        ),
        ("1.05\t0.95", "0.95\t1.05", "line 8: bus 7 [it's; 100% east]: the minimum vmin = 1.05 is above"),
        ("90.5", "NaN", "line 8: bus 7 [it's; 100% east]: pd is NaN"),
        ("\t7\t1\t90.5", "\t2\t1\t90.5", "line 8: bus 2 [it's; 100% east]: the bus number is repeated"),
        ("\t2\t7\t0.02", "\t2\t8\t0.02", "line 16: branch 2-8: bus 8 does not exist"),
        (
            "\t2\t7\t0.02",
            "\t2\t7.5\t0.02",
            "line 16: branch 2-7.5: to_bus is 7.5, not a whole",
        ),
        ("\t-30\t30", "\t-30", "line 16: this row is too short: 12 values, the others 13"),
        ("\t250\t10", "\t250", "line 11: this row is too short"),
        ("mpc.gencost", "mpc.gen(:, 10) = []; mpc.gencost", "gen rows are too short: 9 columns, where 10"),
        ("\t2\t0\t0\t3\t0.11", "%", "line 19: too few gencost rows: 1, but gen has 2"),
        ("mpc.gen =", "mpc.bus(:, 2) = 4; mpc.gen =", "line 4: no bus is in service"),
        ("40\t800", "40\t1500", "line 21: gencost of gen at bus 2 [Süd]: the piecewise cost is not convex"),
        ("= 100", "= 0", "line 3: baseMVA must be a positive number"),
    ],
)
def test_a_mistake_in_a_file_is_named_with_its_line(load_text, small_case, old, new, message):
    assert small_case.count(old) == 1
    with pytest.raises(CaseError, match=rf"(?s)small\.m: .*{re.escape(message)}"):
        load_text(small_case.replace(old, new))


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("0.04\t15", "line 14: the file is cut off"),
        ("80\t5;\n];\n", "no branch: it is cut off"),
        ("mpc.gen", "cut off"),
    ],
)
def test_a_file_that_is_cut_off(load_text, small_case, last, message):
    with pytest.raises(CaseError, match=message):
        load_text(small_case[: small_case.index(last) + len(last)])


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        ("bus", {"type": 5}, "bus 2 .Süd.: type is 5"),
        ("bus", {"vmax": 0, "vmin": 0}, "vmax is 0"),
        ("bus", {"va": INF}, "va is Inf"),
        ("gen", {"status": NAN}, "status is NaN"),
        ("gen", {"bus": 3, "status": 0}, "bus 3 does not exist"),
        ("gen", {"pmin": INF, "pmax": INF}, "pmin = Inf and pmax = Inf are not usable"),
        ("gen", {"qmax": NAN}, "qmax = NaN are not usable"),
        ("gen", {"pmin": -5, "pmax": 0, "qmin": -INF, "qmax": 0}, "dispatchable load"),
        ("gen", {"pc1": 50, "pc2": 20, "qc1max": 9}, "needs pc1 = 50 below pc2 = 20"),
        ("gen", {"pc2": 20}, "capability curve is empty"),
        ("gen", {"pc2": 20, "qc1max": INF}, "capability curve .* holds NaN or Inf"),
        ("branch", {"to_bus": 2}, "joins a bus to itself"),
        ("branch", {"tap": -1}, "tap is -1"),
        ("branch", {"rate_b": -1}, "rate_b is -1"),
        ("branch", {"x": INF}, "x is Inf"),
        ("branch", {"angmin": 40}, "angmin = 40 is above"),
    ],
)
def test_a_change_in_place_is_checked(small, table, changes, message):
    for name, value in changes.items():
        getattr(small, table)[name][1] = value
    with pytest.raises(CaseError, match=message):
        validate(small)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([3, 0, 0, 2, 1, 0, 0, 0, 0, 0], "cost model is 3"),
        ([2, 0, 0, 1.5, 1, 0, 0, 0, 0, 0], "NCOST is 1.5"),
        ([1, 0, 0, 1, 1, 0, 0, 0, 0, 0], "NCOST is 1,"),
        ([1, 0, 0, 4, 0, 0, 1, 1, 2, 2], "NCOST asks for 8 values, but the row has 6"),
        ([2, 0, 0, 2, 1, NAN, 0, 0, 0, 0], "NaN or Inf"),
        ([1, 0, 0, 3, 0, 0, 5, 1, 5, 2], "must increase"),
        ([1, 0, 0, 3, 0, 0, 0.001, 0.1, 100, 1000], "slope falls from 100"),
    ],
)
def test_bad_costs(small, row, message):
    small.gencost[1] = row
    with pytest.raises(CaseError, match=f"gencost of gen at bus 2 .Süd.: .*{message}"):
        validate(small)


DCLINE = [1, 7, 1, 0, 0, 0, 0, 1, 1, 0, 10, -5, 5, -5, 5, 0, 0]
RESERVES = {"zones": [[0, 1]], "req": 10, "cost": 2}
INTERFACE = {"map": [[1, -3]], "lims": [1, -5, 5]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dcline": [1, 8, *DCLINE[2:]]}, r"DC line 1-8 \(row 0, counted from 0\): bus 8 does not exist"),
        ({"dcline": [*DCLINE[:9], 11, *DCLINE[10:]]}, "pmin = 11 is above"),
        ({"dcline": DCLINE[:15]}, "dcline rows are too short"),
        ({"dcline": DCLINE, "dclinecost": [[2, 0, 0, 1, 0]] * 2}, "too many dclinecost rows"),
        ({"reserves": {"zones": [[0, 1]]}}, "reserves.req is missing"),
        ({"reserves": RESERVES | {"req": [1, 2]}}, "reserves.zones is 1 by 2"),
        ({"reserves": RESERVES | {"cost": [1, 2, 3]}}, "reserves.cost has 3 entries"),
        ({"reserves": RESERVES | {"qty": NAN}}, "reserves.qty row 0"),
        ({"if": INTERFACE | {"map": [[1, -4]]}}, "branch -4 does not exist"),
        ({"if": INTERFACE | {"lims": [2, 0, 1]}}, "interface 2 has no branch"),
        ({"if": INTERFACE | {"lims": [1, 3, 1]}}, "no flow lies between"),
        ({"branch_g": [1, 2]}, "branch_g has 2 entries, but branch has 3 rows"),
        ({"branch_x_asym": [0, 0, -0.3]}, "zero impedance at the to end"),
        ({"bus": np.ones((3, 1001))}, "more than the limit of 1000"),
        ({"opfpy_columns": {"bus": {"pd": ["a", "b", "c"]}}}, "pd is a standard column"),
        ({"version": "3"}, "version must be '1' or '2'"),
    ],
)
def test_bad_optional_fields(small, fields, message):
    with pytest.raises(CaseError, match=message):
        opfpy.load(small.to_ppc() | fields)


def test_what_is_odd_but_legitimate_passes(small):
    case = small.to_ppc() | {"dcline": DCLINE, "reserves": RESERVES, "if": INTERFACE}
    net = opfpy.load(case)
    net.gen.pmax[0], net.gen.qmin[0], net.gen.pmin[1] = INF, -INF, 80
    net.branch.r[0], net.branch.x[0], net.branch.rate_a[0], net.bus.pd[1] = -0.01, -0.1, INF, -20
    rounded_line = [1, 0, 0, 3, 0, 0, 33.33, 1000, 100, 3000]
    net.gencost = [[2, 0, 0, 2, 5, 0, NAN, NAN, NAN, NAN], rounded_line] * 2  # padding, and a price for Q
    assert opfpy.load(net).extra["reserves"]["cost"].tolist() == [2]


def test_values_out_of_service_do_not_matter(small):
    small.gen.status[1], small.gen.pmin[1], small.gencost[1, 0] = 0, 999, 0
    small.branch.status[0], small.branch.r[0], small.branch.x[0] = 0, 0, 0
    small.bus.type[2], small.bus.pd[2], small.branch.x[2] = 4, NAN, 0
    validate(small)
    small.bus.type[2] = 1
    with pytest.raises(CaseError, match="2 mistakes"):
        validate(small)


def test_all_mistakes_come_at_once_and_the_list_is_capped():
    net = opfpy.load("ieee118")
    net.bus.qd = NAN
    net.branch.tap[5] = -1
    with pytest.raises(CaseError) as caught:
        validate(net)
    lines = str(caught.value).splitlines()
    assert lines[0].endswith("119 mistakes")
    assert "tap is -1" in lines[-2]
    assert lines[-1] == "  and 108 more"


def test_no_line_is_named_once_the_rows_have_moved(load_text, small_case):
    with pytest.raises(CaseError, match=r"small\.m: branch 1-7 .* \(row 1, counted from 0\): zero impedance"):
        load_text(
            small_case + "mpc.branch(1, :) = []; mpc.branch(3, :) = mpc.branch(1, :); mpc.branch(2, 4) = 0;"
        )


def test_a_table_put_in_by_hand_is_checked(small):
    columns = {name: small.bus[name] for name in small.bus}
    for bus, message in [
        (columns, "bus must be a Table"),
        (Table({"id": [1, 2, 7]}), "bus lacks the columns area, base_kv"),
        (Table(columns | {"pd": [0, 1, 2]}), "bus.pd must be an array of floats"),
        (Table(columns | {"id": [1.0, 2.0, 7.0]}), "bus.id must be an array of integers"),
    ]:
        small.bus = bus
        with pytest.raises(CaseError, match=message):
            validate(small)
