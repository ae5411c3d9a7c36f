"""The preventive SCOPF by rows: against copies of the grid, PYPOWER, and perturbed loads."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from pytest import approx
from support.grids import matpower_test_case, optimum, with_interface
from support.outside_flows import excesses, reported_excesses

import opfpy
from opfpy.studies.security.rounds import Rounds

SOFT = {"flow": 1e3, "voltage": 1e5, "reactive": 1e3}
REAL = {"participation": "pmax", "q_limits": True, "contingency_penalty": "worst", "soft": SOFT}


def branches(*rows):
    return [("branch", row) for row in rows]


OUTAGES = branches(17, 27, 37, 39)  # of case39


@pytest.fixture
def by_rows(monkeypatch):
    """Solves by rows what would be left to copies."""

    def solve(source, **options):
        with monkeypatch.context() as patch:
            patch.setattr("opfpy.studies.security.study._takes_rows", lambda *_: True)
            return opfpy.solve(source, **options)

    return solve


@cache
def real_case39():
    return optimum("case39", contingencies=[*branches(*range(12, 28)), ("gen", 1), ("gen", 4)], **REAL)


def with_zip_loads():
    net = opfpy.load("case39")
    net.bus = net.bus.with_columns(pd=0.5 * net.bus.pd, pd_i=0.3 * net.bus.pd, pd_z=0.2 * net.bus.pd)
    return net


def with_angle_limits():
    net = opfpy.load("case9")
    net.branch.angmin, net.branch.angmax = -9, 9
    return net


def with_weak_slack():
    net = opfpy.load("case14")
    net.gen.pmax[0] = 150
    return net


@pytest.mark.parametrize(
    ("source", "listed", "options"),
    [
        ("case39", OUTAGES, {}),
        ("case39", OUTAGES, {"coordinates": "rectangular", "flow_limit": "I"}),
        ("case39", OUTAGES, {"taps": (0.9, 1.1), "shunts": {4: (0, 100)}, "flow_limit": "P"}),
        ("case39", OUTAGES, {"objective": "loadability"}),
        ("case39", OUTAGES, {"soft": {"flow": 5}, "contingency_penalty": "worst"}),
        (with_zip_loads, OUTAGES, {"soft": {"flow": 5}, "contingency_voltage": (0.98, 1.06)}),
        ("case14", [("shunt", 9)], {"voltage": (1.01, 1.06), "shunts": True}),
        (with_weak_slack, [("gen", 1), ("branch", 0)], {"soft": SOFT}),
        (with_angle_limits, branches(2, 4, 5), {"coordinates": "rectangular"}),
        (lambda: with_interface(opfpy.load("case14"), [2], -90, 90), branches(2, 3, 4), {}),
        (lambda: matpower_test_case("t_case9_opfv2"), branches(1, 2, 5), {"soft": SOFT}),
    ],
)
def test_rows_reach_the_optimum_and_the_prices_of_copies(by_rows, source, listed, options):
    source = source() if callable(source) else source
    # At these prices, a violation of the default tol is worth more than the margin below.
    copies = optimum(source, contingencies=listed, tol=1e-8, **options)
    rows = by_rows(source, contingencies=listed, **options)
    assert rows.success and rows._recipe and abs(copies.security.cost) > 1e-3
    assert rows.objective == approx(copies.objective, rel=5e-5, abs=1e-5)
    assert rows.bus.lam_p == approx(copies.bus.lam_p, rel=0.02, abs=0.01 * np.abs(copies.bus.lam_p).max())
    assert rows.penalty == approx(copies.penalty, abs=1e-3 * abs(copies.objective))


def test_limits_keep_their_multipliers_and_states_are_made_when_read(by_rows):
    copies, rows = (solve("case39", contingencies=OUTAGES) for solve in (optimum, by_rows))
    own, other = (
        {(each.quantity, each.index, each.contingency): each.multiplier for each in result.binding}
        for result in (rows, copies)
    )
    flows = [key for key in other if key[0].startswith("flow") and key[2] is not None]
    assert flows and [own[key] for key in flows] == approx([other[key] for key in flows], rel=0.02)
    for _, _, position in flows:
        made, copied = rows.security.states[position], copies.security.states[position]
        assert made.branch.pf == approx(copied.branch.pf, abs=1)
        assert made.branch.mu_sf == approx(copied.branch.mu_sf, rel=0.02, abs=0.01)
        assert made.branch.status.tolist() == copied.branch.status.tolist()


@pytest.mark.slow
def test_a_long_list_matches_its_published_optimum():
    """Found by the first release, with a copy of the grid for each state."""
    result = optimum("case118", contingencies=branches(*range(186)), soft=SOFT)
    assert result._recipe and result.objective == approx(155841.95, rel=2e-4)


@pytest.mark.slow
def test_pypower_finds_no_more_than_is_reported():
    result = real_case39()
    security, reported = result.security, reported_excesses(real_case39())
    assert not security.islanding and security.violated == sorted(reported.keys() - {None})
    for position in set(range(len(security.contingencies))) - set(security.unsurvivable):
        found = excesses(result, security.contingencies[position])
        assert found.keys() <= reported.get(position, {}).keys()
        assert found == approx({key: reported[position][key] for key in found}, abs=1e-4)


def test_each_limit_pays_once_for_its_worst_contingency():
    result, worst = real_case39(), {}
    for each in result.violations:
        key = each.quantity, each.index, each.side, each.contingency is None
        price = SOFT["voltage" if each.quantity == "vm" else "flow"]
        worst[key] = max(worst.get(key, 0), price * each.amount)
    assert result.penalty == approx(sum(worst.values()), abs=1)


def test_what_an_outage_cuts_off_is_reported():
    result = real_case39()
    position = result.security.contingencies.index((("branch", 13),))  # to the slack, with 9.2 MW of load
    assert result.security.cut_off[position] == approx((9.2, result.gen.pg[1]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows", "mw", "options"),
    [
        ("case39", [3, 26], 2, {"contingencies": [*OUTAGES, ("gen", 0), ("branch", 4)], **REAL}),
        # These optima lie where a generator just reaches a reactive limit after an outage.
        ("case14", [13], 0.5, {"contingencies": "n-1", **REAL}),
        ("case14", [3], 0.5, {"contingencies": "n-1", "q_limits": True, "soft": SOFT}),
    ],
)
def test_prices_are_those_of_a_perturbed_load(name, rows, mw, options):
    result = optimum(name, **options)
    for row in rows:
        objectives = []
        for change in -mw, mw:
            net = opfpy.load(name)
            net.bus.pd[row] += change
            objectives.append(optimum(net, **options).objective)
        assert result.bus.lam_p[row] == approx(np.diff(objectives)[0] / (2 * mw), rel=0.005)


@pytest.mark.parametrize("suffix", [".json", ".mat", ".m", "pickle"])
def test_states_outlive_a_file(tmp_path, suffix):
    result = real_case39()
    if suffix == "pickle":
        read = pickle.loads(pickle.dumps(result))
    else:
        result.save(tmp_path / f"secure{suffix}")
        read = opfpy.load_result(tmp_path / f"secure{suffix}")
    assert list(read.security.states) == list(result.security.states) and result.security.violated
    assert read.security.cut_off == result.security.cut_off
    position = result.security.violated[-1]
    assert read.security.states[position].bus.vm == approx(result.security.states[position].bus.vm)


@pytest.mark.slow
def test_a_diverging_outage_gets_a_copy(by_rows):
    options = {"contingencies": branches(7, 47), "soft": SOFT}  # the second needs voltages far too high
    assert opfpy.screen(optimum("case57"), branches(47))[0].status == "diverged"
    for penalty in "each", "worst":
        rows, copies = (
            solve("case57", contingency_penalty=penalty, **options) for solve in (by_rows, optimum)
        )
        assert rows.objective == approx(copies.objective, rel=1e-3)
        assert rows.security.violated == [0, 1] == list(rows.security.states)


@pytest.mark.slow
@pytest.mark.parametrize("is_small", [True, False])
def test_a_voltage_collapse_is_dispatched_away(monkeypatch, is_small):
    """Without its cable, bus 6 and its reactor hang on bus 2, whose generators run out of reactive power."""
    if not is_small:
        monkeypatch.setattr("opfpy.studies.security.rounds._SMALL", 0)
    name, cable = "case24_ieee_rts", branches(9)
    assert opfpy.screen(optimum(name), cable, q_limits=True, participation="pmax")[0].status == "diverged"
    result = optimum(name, contingencies=cable, **REAL)
    assert not result.security.unsurvivable
    found, reported = excesses(result, cable), reported_excesses(result)[0]
    assert found and found == approx({key: reported[key] for key in found}, abs=1e-4)


def test_an_unsurvivable_outage_is_named(by_rows):
    net = opfpy.load("case9")
    net.branch.rate_a[2] = 70  # bus 5 takes 90 MW over it without branch 1
    result = by_rows(net, contingencies=branches(0, 4, 1))
    assert (result.status, result.security.unsurvivable) == ("infeasible", [2])
    assert {(each.index, each.contingency) for each in result.diagnosis.violations} == {(2, 2)}
    assert result.diagnosis.confirmed
    other_family = by_rows(net, contingencies=branches(0, 4, 1), soft={"voltage": 1e5})
    assert other_family.success and other_family.security.unsurvivable == [2]


@pytest.mark.slow
def test_a_warm_start_takes_fewer_iterations():
    options = {"contingencies": OUTAGES, "q_limits": True}
    first, cold = (optimum("case39", load_scale=scale, **options) for scale in (1, 1.002))
    warm = optimum("case39", load_scale=1.002, start=first, **options)
    assert warm.objective == approx(cold.objective, rel=1e-4) and warm.iterations < cold.iterations


def test_an_executor_changes_nothing(monkeypatch, capsys):
    monkeypatch.setattr("opfpy.studies.security.rounds._SMALL", 0)
    options = {"contingencies": [*OUTAGES, *branches(0, 1, 2)], "q_limits": True}
    with ThreadPoolExecutor(2) as executor:
        submitted, submit = [], executor.submit
        monkeypatch.setattr(executor, "submit", lambda *task: submitted.append(task) or submit(*task))
        shared = optimum("case39", executor=executor, verbose=True, **options)
    assert submitted and shared.objective == optimum("case39", **options).objective
    assert "round 2: objective" in capsys.readouterr().err


@pytest.mark.parametrize("cause", ["time_limit", "failed"])
def test_a_run_that_is_cut_short_returns_its_best_dispatch(monkeypatch, cause):
    screened = Rounds._screened

    def cut_short(rounds, *arguments, **keywords):
        if rounds.count > 1 and cause == "failed":
            raise KeyboardInterrupt
        if rounds.count > 1:
            rounds.engine.monitor.deadline = time.perf_counter()
        return screened(rounds, *arguments, **keywords)

    monkeypatch.setattr(Rounds, "_screened", cut_short)
    result = opfpy.solve("case39", contingencies=OUTAGES, **REAL)
    assert result.status == cause and "not known to be secure" in result.message
    found = opfpy.screen(result, OUTAGES, q_limits=True, participation="pmax")
    expected = sorted(limit.amount for each in found for limit in each.violations)
    assert expected and sorted(each.amount for each in result.violations) == approx(expected, abs=1e-3)
    assert result.gen.pg != approx(optimum("case39").gen.pg, abs=1)


def test_a_response_and_corrective_moves_exclude_each_other():
    with pytest.raises(opfpy.CaseError, match="cannot be combined with corrective"):
        opfpy.solve("case9", contingencies="n-1", participation="pmax", corrective=0.1)
