"""Periods that nothing ties: on workers, warm-started, with a checkpoint."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from pytest import approx
from support.days import day, solved
from support.grids import optimum

import opfpy
from opfpy import CaseError


def test_each_period_is_the_single_opf_in_fewer_iterations():
    profiles, calls = day(0.6, 12), []
    series = solved("ieee30", profiles, hours=0.5, progress=lambda *counts: calls.append(counts))
    alone = [optimum("ieee30", load_scale=scale) for scale in profiles["scale"]]
    assert series.total == approx(0.5 * sum(each.objective for each in alone), rel=1e-6)
    assert series.bus.lam_p == approx(np.array([each.bus.lam_p for each in alone]), rel=1e-2)
    assert series.iterations < 0.75 * sum(each.iterations for each in alone)
    assert calls == [(done, 12) for done in range(1, 13)]
    assert {(each.index, each.limit) for each in series[-1].binding} == {
        (each.index, each.limit) for each in alone[-1].binding
    }


def test_what_does_not_change_is_held_once():
    series = solved("ieee14", day(0.6, 9))
    assert series.branch.x.shape == (9, 20) and series.branch.x.strides[0] == 0
    series[0].branch.x[:] = 0  # a period is a copy
    assert series[0].branch.x.all()


def test_a_period_that_fails_does_not_stop_the_rest():
    status = np.ones((4, 5))
    status[3] = 0
    series = opfpy.solve_series("ieee14", {"scale": [1, 3, 0.8, 1], "gen_status": status})
    assert series.status.tolist() == ["optimal", "infeasible", "optimal", "failed"]
    assert not series.success and np.isnan(series.total)
    assert np.isnan(series.objective).tolist() == [False, True, False, True]
    assert series.message.startswith("infeasible in period 1; failed in period 3. Period 1: The load")
    assert series[1].diagnosis.proven and "no generator" in series[3].message
    assert {each.period for each in series.violations} == {1} and np.isnan(series.gen.pg[3]).all()


def test_the_workers_change_no_bit():
    one, three = (solved("ieee14", day(0.6, 10), threads=threads) for threads in (1, 3))
    assert np.array_equal(one.bus.lam_p, three.bus.lam_p)


@pytest.mark.slow
def test_on_other_processes():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        series = solved("ieee14", day(0.6, 6), executor=executor)
    assert np.array_equal(series.gen.pg, solved("ieee14", day(0.6, 6)).gen.pg)


def test_a_checkpoint_resumes_its_own_series_only(tmp_path):
    def stop(done, total):
        raise KeyboardInterrupt

    profiles, rows = day(0.6, 10), []
    with pytest.raises(KeyboardInterrupt):
        opfpy.solve_series("ieee14", profiles, checkpoint=tmp_path, progress=stop, threads=1)
    resumed = solved("ieee14", profiles, checkpoint=tmp_path, callback=rows.append)
    assert 0 < len(rows) < resumed.iterations
    assert np.array_equal(resumed.bus.vm, solved("ieee14", profiles).bus.vm)
    for case, given, options, cause in (
        ("ieee14", day(0.7, 10), {}, "a profile has changed"),
        ("ieee30", profiles, {}, "the case has changed"),
        ("ieee14", profiles, {"model": "dc"}, "another value of the option model"),
    ):
        with pytest.raises(CaseError, match=f"cannot resume the series in .*{cause}"):
            opfpy.solve_series(case, given, checkpoint=tmp_path, **options)


def noisy_days(net, count):
    noise = np.random.default_rng(0).normal(1, 0.02, (count, len(net.gen)))
    return day(0.6, count) | {"cost_scale": noise, "pmax": noise * net.gen.pmax}


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "dc"}, {"load_scale": 1.3, "shed_price": 50}, {"objective": "losses", "redispatch": True}],
)
def test_periods_that_share_a_solve_are_those_solved_in_turn(options, monkeypatch):
    net = opfpy.load("ieee30")
    monkeypatch.setattr("opfpy.batch.periods._RUNS", 1)
    shared = solved(net, noisy_days(net, 33), tol=1e-8, **options)
    in_turn = solved(net, noisy_days(net, 33), tol=1e-8, max_iter=500, **options)
    assert len(set(shared.periods.seconds)) == 4 + 1  # eight at a time, and one that is left over
    assert shared.objective == approx(in_turn.objective, rel=1e-6)
    assert shared.periods.message.tolist() == in_turn.periods.message.tolist() and not shared.coupled
    for table in "bus", "gen", "branch", "dcline", "storage":
        assert set(getattr(shared, table)) == set(getattr(in_turn, table))
    assert shared.gen.pg == approx(in_turn.gen.pg, abs=1e-2)
    assert shared.bus.lam_p == approx(in_turn.bus.lam_p, rel=1e-3, abs=1e-4)
    flows = [
        [(each.period, each.index) for each in series.binding if each.element == "branch"]
        for series in (shared, in_turn)
    ]
    assert flows[0] == flows[1]


@pytest.mark.parametrize(
    ("column", "value", "status"), [("scale", 3, "infeasible"), ("gen_status", 0, "failed")]
)
def test_a_period_without_an_optimum_takes_none_of_its_neighbours_with_it(column, value, status, monkeypatch):
    monkeypatch.setattr("opfpy.batch.periods._RUNS", 1)
    profiles = day(0.6, 24) | {"gen_status": np.ones((24, 5))}
    profiles[column][13] = value
    series = opfpy.solve_series("ieee14", profiles)
    assert series.status.tolist() == ["optimal"] * 13 + [status] + ["optimal"] * 10
    assert series.objective[14] == approx(
        optimum("ieee14", load_scale=profiles["scale"][14]).objective, rel=1e-5
    )
