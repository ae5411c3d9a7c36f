import json
import multiprocessing
import os
import shutil
import signal
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import opfpy
from opfpy.batch import workers
from opfpy.cli import main
from opfpy.executors.processes import Parcel
from opfpy.solvers.settings import Settings

NET = opfpy.load("ieee30")
SCENARIOS = [opfpy.Scenario(NET, scale=scale, name=f"at {scale:.2f}") for scale in np.linspace(0.6, 1.0, 12)]


@pytest.fixture(scope="module")
def serial():
    return [opfpy.solve(NET, load_scale=scenario.scale).objective for scenario in SCENARIOS]


def objectives(results):
    return [result.objective for result in results]


def counting(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **more: calls.append(args) or original(*args, **more))
    return calls


class Inline(Executor):
    """Runs each task at once, after `before`."""

    def __init__(self, before=lambda *args: None):
        self.before = before

    def submit(self, function, *args):
        self.before(*args)
        future = Future()
        future.set_result(function(*args))
        return future


def test_threads_keep_the_order_and_analyse_once_each(serial, monkeypatch):
    analyses, seen = counting(monkeypatch, Settings, "new_kkt"), []
    results = opfpy.solve_many(iter(SCENARIOS), threads=2, progress=lambda *counts: seen.append(counts))
    assert objectives(results) == serial
    assert [result.network.name for result in results] == [scenario.name for scenario in SCENARIOS]
    assert len(analyses) <= 2
    assert seen == [(done, 12) for done in range(1, 13)]
    assert opfpy.solve_many([]) == []


def test_a_scenario_changes_only_its_own_loads():
    loads = np.array([50.0, 1])
    scenario = opfpy.Scenario("ieee14", buses=[3, 2], pd=loads, scale=2)
    loads[:] = 0
    net, base = opfpy.load(scenario), opfpy.load("ieee14")
    assert net.bus.pd[:4].tolist() == [0, 2, 100, 2 * base.bus.pd[3]]
    assert net.bus.qd.tolist() == (2 * base.bus.qd).tolist()


def test_processes_get_the_network_once(serial, monkeypatch):
    sent = counting(monkeypatch, opfpy.Network, "__reduce_ex__")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert objectives(opfpy.solve_many(SCENARIOS, pool)) == serial
        assert len(sent) == 1
        with pytest.raises(opfpy.CaseError, match="cannot be sent"):
            opfpy.solve_many(SCENARIOS, pool, callback=lambda row: None)


def test_workers_that_see_no_shared_file_get_the_network_itself(serial):
    def hide(_, net, *rest):
        if isinstance(net, Parcel):
            os.remove(net.path)

    assert objectives(opfpy.solve_many(SCENARIOS, Inline(hide))) == serial


def test_bad_scenarios_do_not_stop_the_rest(tmp_path):
    (tmp_path / "cut.m").write_text("function mpc = cut\nmpc.bus = [1 3")
    bad = {
        "no such file": tmp_path / "missing.m",
        "cut.m": tmp_path / "cut.m",
        "type NoneType": None,
        "3 values for 30 buses": opfpy.Scenario(NET, pd=[1, 2, 3]),
        "no bus 99": opfpy.Scenario(NET, buses=[99], pd=[1]),
        "NaN": opfpy.Scenario(NET, buses=[2], pd=[np.nan]),
    }
    with ThreadPoolExecutor(2) as pool:
        first, *failed, last = opfpy.solve_many(["ieee14", *bad.values(), NET], pool)
    assert first.success
    assert last.success
    for cause, result in zip(bad, failed, strict=True):
        assert result.status == "failed"
        assert cause in result.message
        assert "failed" in result.summary()


@pytest.mark.parametrize(
    ("sources", "options", "cause"),
    [
        (["ieee14"], {"objectiv": "cost"}, "Did you mean 'objective'"),
        (["ieee14"], {"contingencies": [("line", 1)]}, "unknown kind of outage"),
        (["ieee14"], {"executor": 4}, "executor must be"),
        (["ieee14"], {"checkpoint": True}, "path of a folder"),
        ("ieee14", {}, "sources must be a list"),
    ],
)
def test_a_bad_option_raises_at_once(sources, options, cause):
    with pytest.raises(opfpy.CaseError, match=cause):
        opfpy.solve_many(sources, **options)


def test_an_interrupted_batch_resumes(serial, tmp_path, monkeypatch):
    def interrupt(done, _):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        opfpy.solve_many(SCENARIOS, checkpoint=tmp_path, progress=interrupt)
    *_, last = saved = sorted(tmp_path.glob("*.mat"))
    assert len(saved) == 5
    last.write_bytes(last.read_bytes()[:2000])
    solves = counting(monkeypatch, workers, "solve_in")
    assert objectives(opfpy.solve_many(SCENARIOS, checkpoint=tmp_path, threads=1, tol=1e-6)) == serial
    assert len(solves) == 12 - 4
    assert opfpy.load_result(tmp_path / "000011.mat").objective == serial[11]


def test_another_batch_is_refused_and_nothing_is_lost(tmp_path):
    opfpy.solve_many(SCENARIOS[:2], checkpoint=tmp_path)
    before, other = {path: path.read_bytes() for path in tmp_path.iterdir()}, NET.copy()
    other.branch.x[0] *= 1.001
    for sources, options, cause in (
        (SCENARIOS[:3], {}, "2 inputs, not 3"),
        (SCENARIOS[1::-1], {}, "input 0 has changed"),
        (
            [SCENARIOS[0], opfpy.Scenario(other, scale=SCENARIOS[1].scale, name=SCENARIOS[1].name)],
            {},
            "input 1",
        ),
        (SCENARIOS[:2], {"method": opfpy.methods.PrimalDual(sigma=0.15)}, "option method"),
    ):
        with pytest.raises(opfpy.CaseError, match=cause):
            opfpy.solve_many(sources, checkpoint=tmp_path, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    record = tmp_path / "batch.json"
    for text, cause in ('{"format": "opfpy-checkpoint", "version": 2}', "not version 1"), ("[1", "damaged"):
        record.write_text(text)
        with pytest.raises(opfpy.CaseError, match=cause):
            opfpy.solve_many(SCENARIOS[:2], checkpoint=tmp_path)
    record.unlink()
    with pytest.raises(opfpy.CaseError, match="has results but no"):
        opfpy.solve_many(SCENARIOS[:2], checkpoint=tmp_path)


def test_a_file_that_gave_an_error_may_be_mended(tmp_path):
    sources, folder = [tmp_path / "good.m", tmp_path / "bad.m"], tmp_path / "out"
    NET.save(sources[0])
    sources[1].write_text("mpc.bus = [")
    assert [each.success for each in opfpy.solve_many(sources, checkpoint=folder)] == [True, False]
    shutil.copy(*sources)
    assert [each.success for each in opfpy.solve_many(sources, checkpoint=folder)] == [True, True]


@pytest.mark.parametrize("is_file", [True, False])
def test_an_input_that_changes_in_mid_batch_is_not_kept_as_the_one_on_record(tmp_path, is_file):
    net, path, folder = NET.copy(), tmp_path / "grid.m", tmp_path / "out"

    def set_load(scale):
        net.bus.pd = NET.bus.pd * scale
        net.save(path)

    set_load(1)
    sources = ["ieee14", opfpy.Scenario(path if is_file else net)]
    with pytest.warns(UserWarning, match="has changed since the batch began"):
        edited = opfpy.solve_many(sources, Inline(lambda *_: set_load(0.5)), checkpoint=folder)[1]
    assert edited.objective == opfpy.solve(net).objective
    set_load(1)
    assert opfpy.solve_many(sources, checkpoint=folder)[1].objective == opfpy.solve(NET).objective
    assert (folder / "000001.mat").exists()


def test_a_batch_warns_once_of_what_its_network_leaves_out():
    net = NET.copy()
    net.extra["storage"] = np.ones((1, 3))
    with pytest.warns(UserWarning, match="storage") as caught:
        results = opfpy.solve_many([opfpy.Scenario(net, name=name) for name in "abc"])
    assert len(caught) == 1
    assert all("storage" in result.message for result in results)


def test_dask_loses_nothing_when_a_worker_is_killed(serial, monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "3s"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert main(["batch", "ieee30", "ieee14", "--json", "--scheduler", cluster.scheduler_address]) == 0
        assert json.loads(capsys.readouterr().out)["results"][0]["objective"] == serial[-1]
        assert objectives(opfpy.solve_many(SCENARIOS, client.get_executor())) == serial

        victim, sent = (
            min(client.run(os.getpid).values()),
            counting(monkeypatch, opfpy.Network, "__reduce_ex__"),
        )

        def kill(done, _):
            if done == 5:
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

        assert objectives(opfpy.solve_many(SCENARIOS * 5, client, progress=kill)) == serial * 5
        assert len(sent) == 1
        assert victim not in client.run(os.getpid).values()


@pytest.mark.parametrize(
    ("case", "options", "threads"),
    [
        ("ieee14", {}, 1),
        ("ieee14", {"threads": 2}, 2),
        ("ieee14", {"contingencies": [("branch", 6)]}, 3),
        ("ieee300", {}, 3),
    ],
)
def test_small_grids_share_one_thread_by_default(monkeypatch, case, options, threads):
    made = []

    def recorded(count, name):
        made.append(count)
        return ThreadPoolExecutor(count, name)

    monkeypatch.setattr("opfpy.batch.run.usable_cores", lambda: 3)
    monkeypatch.setattr("opfpy.executors.choice.ThreadPoolExecutor", recorded)
    opfpy.solve_many([opfpy.Scenario(opfpy.load(case))], **options)
    assert made[0] == threads
