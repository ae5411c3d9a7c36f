"""A batch whose executor goes ends promptly, says why, keeps what finished, and resumes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import opfpy
from opfpy.executors import cluster

NET = opfpy.load("ieee14")
SCENARIOS = [opfpy.Scenario(NET, scale=scale) for scale in np.linspace(0.6, 1.0, 12)]
FINISHED = 2
_gate = threading.Semaphore(0)


def hold_back(row):
    """A callback that lets a solve begin only when the gate allows it."""
    if row.iteration == 1:
        _gate.acquire(timeout=20)


def interrupted(executor, end, cause, folder=None, **options):
    def progress(done, _):
        if done == FINISHED:
            end()

    with pytest.warns(UserWarning, match=f"not solved: .*{cause}"):
        results = opfpy.solve_many(SCENARIOS, executor, checkpoint=folder, progress=progress, **options)
    failed = [result for result in results if not result.success]
    assert 0 < len(failed) <= len(SCENARIOS) - FINISHED
    assert all(result.status == "failed" and cause in result.message for result in failed)
    if folder:
        assert len(list(folder.glob("*.mat"))) == len(results) - len(failed)
        assert all(result.success for result in opfpy.solve_many(SCENARIOS, checkpoint=folder))


@pytest.mark.parametrize("cancel", [False, True])
def test_an_executor_that_is_shut_down(tmp_path, cancel):
    pool = ThreadPoolExecutor(1)
    interrupted(pool, lambda: pool.shutdown(cancel_futures=cancel), "shut down", tmp_path)
    with pytest.raises(opfpy.CaseError, match="executor takes no tasks"):
        opfpy.solve_many(SCENARIOS, pool)


@pytest.fixture
def client():
    """Of a cluster in this process, on which only the first scenarios finish."""
    distributed = pytest.importorskip("distributed")
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    where["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    while _gate.acquire(blocking=False):
        pass
    _gate.release(FINISHED)
    with (
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "1s"}),
        distributed.LocalCluster(1, 1, processes=False, silence_logs=50, **where) as local,
        distributed.Client(local.scheduler_address, set_as_default=False) as client,
    ):
        client.local = local
        yield client
        _gate.release(len(SCENARIOS))


@pytest.mark.slow
def test_a_dask_client_that_closes(client, tmp_path):
    interrupted(client, client.close, "client was closed", tmp_path, callback=hold_back)
    for closed in client, client.get_executor():
        with pytest.raises(opfpy.CaseError, match="client was closed"):
            opfpy.solve_many(SCENARIOS, closed)


@pytest.mark.slow
def test_a_dask_scheduler_that_goes(client):
    def end():
        client.local.loop.add_callback(client.local.scheduler.close)

    interrupted(client, end, "lost its scheduler", callback=hold_back)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_every_worker(client, monkeypatch):
    monkeypatch.setattr(cluster, "_COUNT_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "_DESERTED_SECONDS", 0.3)

    def end():
        client.local.sync(client.local.workers[0].close, executor_wait=False)

    interrupted(client, end, "no worker", callback=hold_back)


@pytest.mark.slow
def test_equal_scenarios_on_dask_have_a_result_each(client):
    results = opfpy.solve_many([SCENARIOS[0]] * 10, client.get_executor(pure=True))
    assert len({id(result) for result in results if result.success}) == 10
    assert len({result.seconds for result in results}) == 10
