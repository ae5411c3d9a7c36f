"""Profiles of every kind, and what is wrong with them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import opfpy
from opfpy import CaseError
from opfpy.sources.profiles.reading import as_profiles

TIMES = pd.date_range("2024-03-31", periods=3, freq="h")


@pytest.fixture(scope="module")
def net():
    return opfpy.load("ieee14")


def read(net, given):
    return as_profiles(net, given, hours=1.0)


def test_arrays_a_frame_and_a_file_say_the_same(net, tmp_path):
    frame = pd.DataFrame({"scale": [1, 0.5, 1], "pd_14": [1, 2, 3], "pmax_1": [9, 8, 7]}, TIMES)
    frame["branch_status_3"] = [True, False, True]
    frame.astype(float).to_csv(tmp_path / "day.csv", sep=";", decimal=",")
    loads, pmax, status = (np.tile(each, (3, 1)) for each in (net.bus.pd, net.gen.pmax, net.branch.status))
    loads[:, 13], pmax[:, 1], status[1, 3] = [1, 2, 3], [9, 8, 7], 0
    arrays = {"scale": frame.scale, "pd": loads, "pmax": pmax, "branch_status": status}
    for given in frame, frame.reset_index(names="time"), tmp_path / "day.csv", arrays, dict(frame):
        profiles = read(net, given)
        _, second, _ = profiles.networks(net)
        assert np.array_equal(profiles.index, TIMES)
        assert second.bus.pd == approx(loads[1] / 2) and second.bus.qd == approx(net.bus.qd / 2)
        assert (second.gen.pmax[1], second.branch.status[3]) == (8, 0)


def test_scale_takes_in_zip_loads_and_cost_scale_piecewise_costs(small):
    small.bus = small.bus.with_columns(pd_z=5.0)
    (period,) = read(small, {"scale": [2], "cost_scale": [[3, 4]]}).networks(small)
    assert (period.bus["pd_z"] == 10).all()
    assert period.gencost[:, 4:] == approx(np.array([[0.33, 15, 450, 0, 0, 0], [0, 0, 40, 3200, 80, 8000]]))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "there is no profile"),
        ({"scale": []}, "there is no period"),
        ({"scale": 1.0}, "one number for each period"),
        ({"load": [1]}, "unknown profile 'load'"),
        ({"scale": [1, 1], "pd_3": [1]}, "pd_3 has 1 rows, but scale has 2"),
        ({"pd": np.ones((2, 13))}, r"14 columns, one for each bus of ieee14, not the shape \(2, 13\)"),
        ({"pmax": [[1] * 5, [1] * 4]}, "its row 1 has 4 values"),
        ({"scale": [1, None]}, "row 1, column scale: None is not a number"),
        ({"scale": [1, "x"]}, "row 1, column scale: x is not a number"),
        ({"scale": [1, -1]}, "row 1, column scale: it must be a finite number, 0 or more, not -1"),
        ({"qd": np.where(np.eye(3, 14, 13)[::-1], np.nan, 0)}, "row 2, column qd_14: there is no value"),
        ({"gen_status_2": [1, 0.5]}, "row 1, column gen_status_2: it must be 0 or 1"),
        ({"pmax_1": [5, -1]}, "row 1, column pmax_1: pmin 0 is above pmax -1"),
        ({"pd": np.ones((1, 14)), "pd_2": [1]}, "pd_2 repeats"),
        (pd.DataFrame({"scale": [1], "wind": [1]}), "column 2: unknown column 'wind'"),
        (pd.DataFrame({"pmax_5": [1]}), r"column 1 \(pmax_5\): ieee14 has no gen 5"),
        (pd.DataFrame({"pd_3": [1, np.nan, 1]}, TIMES), "row 1, column pd_3: there is no value"),
        (pd.DataFrame({"scale": 1}, TIMES.append(TIMES[:1] + pd.Timedelta("4h"))), "row 3: there is a gap"),
        (pd.DataFrame({"scale": 1}, TIMES[::-1]), "row 1: there is -1 h"),
        ([0.8, 1.0], "profiles must be a dict of arrays"),
    ],
)
def test_a_bad_profile_is_refused_by_row_and_column(net, given, cause):
    with pytest.raises(CaseError, match=cause):
        read(net, given)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("scale,pd_2\n1,2\n1,\n", "line 3, column pd_2: the cell is empty"),
        ("scale,wind\n1,2\n", "line 1, column 2: unknown column 'wind'"),
        ("hour,gen_status_0\n1,1\n2,7\n", "line 3, column gen_status_0: it must be 0 or 1"),
    ],
)
def test_a_bad_file_is_refused_by_line_and_column(net, tmp_path, text, cause):
    (tmp_path / "day.csv").write_text(text)
    with pytest.raises(CaseError, match=f"day.csv: {cause}"):
        read(net, tmp_path / "day.csv")


def test_times_that_disagree_with_hours_are_warned_of(net):
    with pytest.warns(UserWarning, match="1 h apart, but each period counts as hours=0.25"):
        as_profiles(net, pd.DataFrame({"scale": 1}, TIMES), hours=0.25)


def test_a_change_table_as_matpower_applies_it(net):
    table = [
        [2, 0, 8, 1, 4, 1, 129.5],  # the active load of area 1 becomes half
        [1, 0, 7, 3, 1, 2, 2.0],  # P and Q at the third bus double
        [1, 0, 2, 2, 9, 3, -9],
        [2, 0, 3, 0, 6, 2, 0.5],
        [2, 0, 9, 1, -1, 2, 3],
    ]
    first, second = read(net, table).networks(net)
    assert (first.bus.pd[2], first.bus.qd[2], first.gen.pmax[1]) == approx((188.4, 38, 50))
    assert second.bus.pd == approx(net.bus.pd / 2) and second.bus.qd == approx(net.bus.qd)
    assert second.branch.rate_a == approx(net.branch.rate_a / 2)
    assert second.gencost[0, 5] == approx(3 * net.gencost[0, 5])
    with pytest.raises(CaseError, match=r"row 1 of the table \(label 1\): ieee14 has no area 7"):
        read(net, [[1, 0, 8, 7, 4, 1, 10]])


@pytest.mark.slow
def test_matpower_s_year_of_activsg200_goes_by_zones():
    net = opfpy.load("case_ACTIVSg200")
    profiles = read(net, "scenarios_ACTIVSg200")
    loads = profiles.column(net, "bus", "pd")
    assert len(profiles) == 8760 and loads[0, net.bus.zone == 2].sum() == approx(412.8)
