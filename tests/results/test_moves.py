"""What to change, and what it gains."""

import json
import pickle
from html import unescape

import numpy as np
import pytest
from numpy.testing import assert_allclose

import opfpy
from opfpy.cli import main
from opfpy.network.model import bus_rows
from opfpy.studies import before

VOLT_VAR = {"objective": "losses", "taps": (0.9, 1.1), "tap_step": 0.0125, "shunts": True, "shunt_steps": 4}


def moved(net, moves):
    net = net.copy()
    for move in moves:
        row = bus_rows(net, [move.index])[0] if move.element == "bus" else move.index
        table = getattr(net, move.element)
        if move.control == "pd":
            table.qd[row] *= move.after / move.before
        table[move.control][row] += move.change + (move.control == "tap" and table.tap[row] == 0)
    return net


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ieee14", VOLT_VAR),
        ("ieee30", {"taps": {0: (0.9, 1.1)}, "shifters": {1: (-5, 5)}}),
        ("ieee30", {"model": "dc"}),
        ("case30", {"objective": "losses", "redispatch": True}),
        ("case9", {"shed_price": 20}),
    ],
    ids=str,
)
def test_the_moves_take_the_cases_power_flow_to_the_optimum(case, options):
    net = opfpy.load(case)
    net.bus.type[net.bus.id == 13] = 1  # in case30, a generator that holds its reactive output
    result = opfpy.solve(net, **options)
    flow = opfpy.power_flow(moved(net, result.moves), model=result.model)
    assert_allclose(flow.bus.vm, result.bus.vm, atol=2e-4)
    assert_allclose(flow.branch.pf, result.branch.pf, atol=0.05)


def test_moves_come_largest_first_and_leave_out_what_stays():
    net = opfpy.load("ieee118")
    net.gen.status[4] = 0
    result = opfpy.solve(net, load_scale=0.9)
    outputs = [move for move in result.moves if move.control == "pg"]
    change = np.abs(result.gen.pg - net.gen.pg) * net.gen.status
    assert [move.index for move in outputs] == np.argsort(-change)[: np.count_nonzero(change > 0.01)].tolist()
    assert {move.control for move in result.moves} == {"pg", "vg"}


def test_positions_count_from_neutral():
    result = opfpy.solve("ieee14", **VOLT_VAR)
    tap = next(move for move in result.moves if move.label == "branch 5-6")
    assert tap.position_before == pytest.approx((0.932 - 1) / 0.0125)
    assert tap.position_after == round((result.branch.tap[9] - 1) / 0.0125)
    assert all(move.position_after is None for move in result.moves if move.element == "gen")


@pytest.mark.parametrize("steps", [{}, {"tap_step": "case", "shunt_steps": "case"}], ids=str)
def test_a_cases_own_positions(steps):
    net = opfpy.load("ieee14")
    is_tap, is_shunt = np.arange(20) == 9, net.bus.id == 9
    net.branch = net.branch.with_columns(
        tap_min=np.where(is_tap, 0.912, np.nan), tap_max=np.where(is_tap, 0.952, np.nan), tap_steps=4 * is_tap
    )
    net.bus = net.bus.with_columns(
        bs_min=np.where(is_shunt, -5, np.nan),
        bs_max=np.where(is_shunt, 25, np.nan),
        bs_positions="-5 0 19 25",
    )
    moves = {move.control: move for move in opfpy.solve(net, taps="case", shunts="case", **steps).moves}
    assert (moves["tap"].position_before, round(moves["tap"].position_after, 2)) == (-2, 0)
    assert (moves["bs"].position_before, round(moves["bs"].position_after, 2)) == (1, 2)


def test_max_actions_is_the_number_of_moves():
    moves = opfpy.solve("ieee30", **VOLT_VAR, redispatch=True, max_actions=2).moves
    assert len([move for move in moves if move.element != "gen"]) == 2


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("case9", {}),
        ("case30pwl", {}),
        ("case9Q", {}),
        ("case9Q", {"model": "dc"}),
        ("case30", {"objective": "losses", "area": 1, "redispatch": True}),
        ("case14", {"objective": "reactive_losses"}),
        (
            "case9",
            {"costs": [opfpy.CostTerm({("vm", 5): 1, ("pg", 1): 0.01}, linear=3, quadratic=50, target=1)]},
        ),
    ],
    ids=str,
)
def test_an_optimum_has_nothing_to_gain(case, options):
    """The objective of a power flow is worked out apart from the OPF's."""
    first = opfpy.solve(case, **options)
    again = opfpy.solve(first.network, **options)
    assert again.before.objective == pytest.approx(first.objective, rel=1e-5)
    assert not again.before.violations


def test_before_is_the_cases_power_flow_with_the_solves_load_and_limits():
    result = opfpy.solve("case14", objective="losses", load_scale=1.1, voltage=(0.95, 1.05))
    assert result.before.objective == pytest.approx(opfpy.power_flow("case14", load_scale=1.1).losses)
    assert "bus 8" in {limit.label.partition(" [")[0] for limit in result.before.violations}
    assert opfpy.solve("case14", objective="losses").before.objective == pytest.approx(
        13.393, abs=1e-3
    )  # MATPOWER's


def test_a_case_without_a_power_flow_has_no_before():
    net = opfpy.load("case9")
    net.gen.vg = 0.1
    assert opfpy.solve(net).before is None
    net.gen.vg = 0
    assert opfpy.solve(net).before is None


def test_no_power_flow_runs_until_it_is_read_and_later_edits_do_not_count(monkeypatch):
    net, wanted = opfpy.load("ieee14"), opfpy.solve("ieee14", **VOLT_VAR)
    with monkeypatch.context() as patch:
        patch.delattr(before, "solve_flow")
        result = opfpy.solve(net, **VOLT_VAR)
        net.branch.tap[:], net.gen.vg[:] = 1, 1.05
        result = pickle.loads(pickle.dumps(result))
    assert (result.moves, result.before.objective) == (wanted.moves, wanted.before.objective)


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json"])
def test_a_saved_result_keeps_its_options_and_its_answers(suffix, tmp_path):
    options = VOLT_VAR | {
        "taps": {7: (0.9, 1.1), 9: (0.95, np.inf)},
        "contingencies": [("branch", 6), [("branch", 3), ("shunt", 9)]],
        "constraints": [opfpy.Constraint({("pg", 0): 1.0}, upper=250)],
        "method": opfpy.methods.MultipleCentrality(lazy_limits=True),
        "soft": {"voltage": 1000},
    }
    result = opfpy.solve("case14", callback=lambda row: False, **options)
    result.save(tmp_path / f"out{suffix}")
    loaded = opfpy.load_result(tmp_path / f"out{suffix}")
    assert result.options == options == loaded.options
    assert loaded.moves == result.moves != [] and loaded.before.objective == result.before.objective


def test_options_are_a_copy_in_plain_values():
    given = {"taps": {np.int64(7): np.array([0.9, 1.1])}, "contingencies": iter([("branch", 6)])}
    result = opfpy.solve("ieee14", start=opfpy.solve("ieee14"), **given)
    given["taps"].clear()
    assert result.options == {"taps": {7: [0.9, 1.1]}, "contingencies": [("branch", 6)]}
    assert opfpy.solve("ieee14", **result.options).objective == pytest.approx(result.objective)
    assert opfpy.power_flow("ieee14", q_limits=True).options == {"q_limits": True}


def test_the_summary_the_page_and_the_tables_say_which_taps_to_move(tmp_path):
    result = opfpy.solve("case14", objective="losses", taps=(0.9, 1.1), tap_step=0.01, max_actions=1)
    (tap,) = (move for move in result.moves if move.control == "tap")
    result.report(tmp_path / "page.html")
    for text in result.summary(), (tmp_path / "page.html").read_text("utf-8"):
        assert tap.label in text and f"{tap.after:.4f}" in text and f" to {tap.position_after:g}" in text
        assert "13.3933 MW" in text and "the case's own power flow, which violates 4 limits" in unescape(text)
    frames = result.to_pandas()
    assert frames["moves"].query("control == 'tap'").position_after.tolist() == [tap.position_after]
    assert set(frames["binding"].multiplier_unit) == {"MW per p.u.", "MW per MVAr"}


def test_the_summary_says_which_outage_is_worst_and_what_security_costs():
    outages = [("branch", row) for row in range(12)]
    plain, secure = (opfpy.solve("ieee57", model="dc", **more) for more in ({}, {"contingencies": outages}))
    alone = [opfpy.solve("ieee57", model="dc", contingencies=[each]).objective for each in outages]
    row, summary = np.argmax(alone), " ".join(secure.summary().split())
    assert f"worst outage branch {plain.branch.from_bus[row]}-{plain.branch.to_bus[row]} (" in summary
    assert f"cost of security {secure.objective - plain.objective:,.1f} $/h" in summary
    assert f"{plain.objective:,.1f} $/h without contingencies" in summary


def test_a_period_of_a_series_has_moves_and_options(tmp_path):
    opfpy.solve_series("ieee14", {"scale": [0.8, 0.9]}, taps=(0.9, 1.1)).save(tmp_path / "day.mat")
    period, alone = (
        opfpy.load_series(tmp_path / "day.mat")[1],
        opfpy.solve("ieee14", load_scale=0.9, taps=(0.9, 1.1)),
    )
    assert period.options == {"taps": (0.9, 1.1)}
    assert period.moves[0].label == alone.moves[0].label
    assert period.moves[0].change == pytest.approx(alone.moves[0].change, abs=0.01)


def test_json_output_has_the_answers_and_options_that_solve_again(tmp_path, capsys):
    main(["solve", "case14", "-q", "--json", "--objective", "losses", "--taps", "0.9", "1.1"])
    first = json.loads(capsys.readouterr().out)
    assert first["before"]["objective"] == pytest.approx(13.393, abs=1e-3)
    assert {"tap", "vg"} <= {move["control"] for move in first["moves"]}
    (tmp_path / "options.json").write_text(json.dumps(first["options"]))
    main(["solve", "case14", "--json", "--options", str(tmp_path / "options.json")])
    assert json.loads(capsys.readouterr().out)["moves"] == first["moves"]
