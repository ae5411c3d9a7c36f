"""What a case holds and the model leaves out is named, and what is harmless is not."""

import warnings

import numpy as np
import pytest

import opfpy

DC_GRID = "mpc.dcpol = 2; mpc.busdc = [1 1 0 1; 2 1 0 1]; mpc.convdc = [1 1 40; 2 7 0];"


@pytest.mark.parametrize(
    ("code", "named"),
    [
        (DC_GRID, ["the table busdc (a DC grid, 2 rows)", "the table convdc (AC/DC converters, 2 rows)"]),
        ("mpc.gizmo = [7 30];", ["the table gizmo (1 row)"]),
        ("mpc.switch = {1 2 'open'};", ["switch"]),
        ("mpc.storage_location = [2; 7];", ["storage_location"]),
        ("mpc.dynamic_rating = [1; 2; 3];", ["dynamic_rating"]),
        ("mpc.svc.bus = 7;", ["the struct svc"]),
        ("mpc.softlims.RATE_A.hl_mod = 'remove';", ["softlims"]),
        ("mpc.cost = [1 2];", ["the table cost"]),
        ("mpc.if.map = [1 1]; mpc.if.lims = [1 -99 99]; mpc.if.nomogram = [1 2];", ["if.nomogram"]),
        ("mpc.branch(:, 14:37) = 0; mpc.branch(3, [22 26]) = [1.05 2];", ["columns 22, 26 of branch"]),
        ("mpc.gen(:, 22) = [0; 0.05];", ["column 22 of gen"]),
        ("mpc.bus(:, 14:15) = [0.1 0.2; 0.3 0.4; 0.5 0.1];", ["columns 14, 15 of bus"]),
        ("mpc.gencost(1, 5:8) = [0 11 5 150];", ["values beyond NCOST in gencost row 0 "]),
        ("mpc.gencost(2, 4) = 2;", ["values beyond NCOST in gencost row 1 "]),
        (
            "mpc.gencost = [\n2 0 0 3 0,01 10 0;\n2 0 0 3 0,02 20 0];",
            ["gencost row 0 (and in 1 more): 0,01 on line 25"],
        ),
        ("mpc.opfpy_unmodelled = {'2 FACTS devices'};", ["2 FACTS devices"]),
    ],
)
def test_what_is_left_unread_is_named(load_text, small_case, code, named):
    found = load_text(small_case + code).unmodelled
    assert len(found) == len(named)
    assert all(words in text for words, text in zip(named, found, strict=True))


@pytest.mark.parametrize(
    "code",
    [
        "",
        "mpc.gentype = {'ST'; 'WT'}; mpc.owner = {'a'; 'b'}; mpc.author = 'me'; mpc.freq = 50;",
        "mpc.areas = [1 1]; mpc.storage = []; mpc.switch = zeros(0, 8); mpc.extras = struct();",
        "mpc.bus_coords = [1 2; 3 4; 5 6]; mpc.busGeoData = [1 2]; mpc.gendyn = [1 6.5]; mpc.dyn.gen = [1 "
        "2];",
        "mpc.success = 1; mpc.f = 3; mpc.x = [1; 2]; mpc.mu.var.l = [1; 2]; mpc.bus(:, 14:17) = 7;",
        "mpc.gencost = [2,0,0,2,10,0; 2, 0, 0, 2,10, 0];  % 1 2,5",
        "mpc.branch(:, 14:17) = 12; mpc.gen(:, 11:25) = 0; mpc.gen(:, 22:25) = 3;",
        "mpc.branch(:, 14:37) = 0; mpc.gencost(1, 8:10) = NaN;",
        "mpc.branch(3, 30) = 1; mpc.branch(3, 11) = 0; mpc.gencost(2, 4) = 2; mpc.gen(2, 8) = 0;",
        "mpc.bus(:, 14:15) = [52.1 13.4; 48.1 11.6; 53.6 10.0];",
    ],
)
def test_what_cannot_change_the_answer_is_quiet(load_text, small_case, code):
    net = load_text(small_case + code)
    net.gen = net.gen.with_columns(emissions=0.4)
    assert net.unmodelled == []
    with warnings.catch_warnings(action="error"):
        result = opfpy.solve(net)
    assert "left out" not in result.message
    assert opfpy.load(result).unmodelled == []


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json"])
def test_it_survives_copying_and_saving(load_text, small_case, tmp_path, suffix):
    net = load_text(small_case + DC_GRID + "mpc.gen(:, 22) = 1; mpc.gencost(1, 9) = 1;")
    net.extra["opfpy_unmodelled"] = ["3 motors"]
    assert len(net.unmodelled) == 5
    net.save(tmp_path / f"net{suffix}")
    assert opfpy.load(tmp_path / f"net{suffix}").unmodelled == net.copy().unmodelled == net.unmodelled
    with pytest.warns(UserWarning, match="busdc"):
        opfpy.solve(net).save(tmp_path / f"result{suffix}")
    assert set(opfpy.load_result(tmp_path / f"result{suffix}").network.unmodelled) == set(net.unmodelled)
    assert net.extra["opfpy_unmodelled"] == ["3 motors"]


@pytest.mark.parametrize("study", [opfpy.solve, opfpy.power_flow, opfpy.screen])
def test_every_study_warns_once_and_names_it(load_text, small_case, study):
    net = load_text(small_case + DC_GRID)
    with pytest.warns(UserWarning, match="small: left out of the model.*busdc.*convdc") as caught:
        outcome = study(net)
    assert [each.filename for each in caught] == [__file__]
    assert outcome.message.count("convdc") == 1
    assert "convdc" in outcome.summary()


def test_no_finding_is_proven(load_text, small_case):
    net = load_text(small_case + DC_GRID)
    net.bus.pd *= 10
    with pytest.warns(UserWarning, match="busdc"):
        diagnosis = opfpy.solve(net).diagnosis
    assert not diagnosis.proven
    assert "busdc" in diagnosis.summary
    del net.extra["busdc"], net.extra["convdc"]
    assert opfpy.solve(net).diagnosis.proven


def test_pypower_s_own_results_and_toggles_are_quiet(small):
    from pypower.api import case9, ppoption, runpf, toggle_reserves

    assert opfpy.load(runpf(case9(), ppoption(VERBOSE=0, OUT_ALL=0))[0]).unmodelled == []
    reserves = {"zones": np.ones((1, 2)), "req": np.ones(1), "cost": np.ones(2), "qty": np.ones(2)}
    case = toggle_reserves(small.to_ppc() | {"reserves": reserves}, "on")
    assert opfpy.load(case).unmodelled == []
    case["userfcn"]["formulation"].append({"fcn": print})
    assert opfpy.load(case).unmodelled == ["the callbacks in userfcn"]
