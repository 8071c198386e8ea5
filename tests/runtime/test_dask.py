"""Pricing on a real cluster of worker processes, which each test starts on loopback."""

import asyncio
import itertools
import os
import time
from contextlib import contextmanager, suppress

import dask
import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, Status, get_task_stream
from oracles import blobs
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.model_selection import GridSearchCV

from skpmedian import CustomMetric, PMedianClustering, medoid_silhouette_scorer, p_median_path
from skpmedian._distances import passes
from skpmedian._runtime import dask as remote
from skpmedian._runtime.progress import Phase, Progress
from skpmedian._runtime.run import Run

X = blobs(3000, 24)


@contextmanager
def workers(count, **backend):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    cluster = LocalCluster(n_workers=count, **options)
    try:
        with Client(cluster) as client, joblib.parallel_config(backend="dask", **backend):
            yield client
    finally:
        with suppress(TimeoutError):  # On a busy machine, killed workers are slow to be reaped.
            cluster.close()


def fit(data=X):
    return PMedianClustering(12, random_state=0).fit(data)


def assert_same(model, local):
    np.testing.assert_array_equal(model.medoid_indices_, local.medoid_indices_)
    assert model.lower_bound_ == local.lower_bound_


@pytest.fixture(autouse=True)
def a_task_for_each_block(monkeypatch):
    monkeypatch.setattr(passes, "_EFFORT_PER_REMOTE_TASK", 1)


def in_mid_pass(monkeypatch, action):
    """Run ``action`` once, when the first share of a pass has come back; returns its log."""
    log, phases = [], []
    monkeypatch.setattr(Progress, "phase", lambda _, name: phases.append(name))

    def advance(*_):
        if phases[-1:] == [Phase.PROVING] and not log:
            log.append(action())

    monkeypatch.setattr(Progress, "advance", advance)
    return log


@pytest.mark.slow
def test_workers_price_clusters_of_limited_size(monkeypatch):
    def limited(data, p):
        model = PMedianClustering(p, random_state=0, imbalance=0.1).fit(data)
        return model, work.pop()

    work, close = [], Run.close
    monkeypatch.setattr(Run, "close", lambda run: work.append(run.work) or close(run))
    overlapping = make_blobs(1500, 5, centers=5, cluster_std=3, random_state=1)[0]
    for data, p in ((X[:600], 6), (blobs(600), 6), (overlapping, 20)):
        local, local_work = limited(data, p)
        with workers(1) as client, get_task_stream(client) as stream:
            model, shared_work = limited(data, p)
        assert_same(model, local)
        assert shared_work == local_work
    # In the smaller fits, the working set may hold every candidate that needs a price.
    assert any(task["key"].startswith("price_remotely") for task in stream.data)


@pytest.mark.slow
def test_workers_price_the_cuts(monkeypatch):
    groups = make_blobs(500, centers=7, cluster_std=0.6, random_state=3)[0]
    model = PMedianClustering(10, method="exact", tol=0.02, imbalance=0, random_state=0)
    local, remote_cuts, real = clone(model).fit(groups), [], Run.map_remotely

    def watched(run, task, resident, shared, items):
        remote_cuts.append(isinstance(shared, tuple) and shared[2].subsidies is not None)
        return real(run, task, resident, shared, items)

    monkeypatch.setattr(Run, "map_remotely", watched)
    with workers(1):
        model.fit(groups)
    assert_same(model, local)
    assert any(remote_cuts) and model.gap_ <= 0.02


@pytest.mark.slow
def test_workers_price_and_the_result_is_the_local_one(monkeypatch):
    flat = blobs(3000)
    local, flat_local = fit(), fit(flat)
    sent, send = [], remote.Cluster._send
    monkeypatch.setattr(remote.Cluster, "_send", lambda *a: sent.append(a[1]) or send(*a))
    # Otherwise a quick worker could take all tasks from one that is slow to load its kernels.
    with dask.config.set({"distributed.scheduler.work-stealing": False}), workers(2) as client:
        with get_task_stream(client) as stream:
            assert_same(fit(), local)
        assert len({task["worker"] for task in stream.data if "price_blocks" in task["key"]}) == 2
        sent.clear()
        assert_same(fit(flat), flat_local)
        data, *radii = sent
        assert isinstance(data, tuple)
        assert len(radii) > 1
        assert all(caps.values.shape == (3000,) and caps.screen is None for caps in radii)
        give_up = time.monotonic() + 30
        while client.who_has() and time.monotonic() < give_up:
            time.sleep(0.1)
        assert not client.who_has()


@pytest.mark.slow
def test_workers_keep_the_data_between_passes(monkeypatch):
    def fetched(dask_worker):
        keys = (key for entry in dask_worker.transfer_incoming_log for key in entry["keys"])
        return sum(key.startswith("tuple") for key in keys)

    def pause(_, name):
        if name == Phase.PROVING:
            client.amm.run_once()  # It drops the copies of data for which no task waits.
            counts.append(sum(client.run(fetched).values()))

    counts = []
    monkeypatch.setattr(Progress, "phase", pause)
    with workers(2) as client:
        p_median_path(blobs(3000), [4, 5, 12], random_state=0)
        # The data goes to one worker, from which the other fetches it.
        assert len(counts) > 2 and sum(client.run(fetched).values()) <= 1


@pytest.mark.slow
def test_workers_list_the_pairs_and_the_result_is_the_local_one(shrink):
    shrink(quick_pass_work=0)
    limits = [{"n_clusters": 60}, {"n_clusters": None, "max_distance": 4.5}]
    local = [PMedianClustering(random_state=0, **each).fit(X) for each in limits]
    with workers(1) as client:
        for each, expected in zip(limits, local, strict=True):
            with get_task_stream(client) as stream:
                assert_same(PMedianClustering(random_state=0, **each).fit(X), expected)
            assert any("list_blocks" in task["key"] for task in stream.data)


@pytest.mark.slow
def test_workers_pass_through_the_screen(shrink, screened):
    shrink(quick_pass_work=0)
    rows = blobs(1200, 40, centres=100)
    for each in [{"n_clusters": 5}, {"n_clusters": None, "max_distance": 8}]:
        expected = PMedianClustering(random_state=0, **each).fit(rows)
        with workers(1):
            assert_same(PMedianClustering(random_state=0, **each).fit(rows), expected)
    assert screened


@pytest.mark.slow
def test_any_data_prices_on_workers():
    table = pd.DataFrame({"x": X[:900, 0], "kind": np.where(X[:900, 1] > 0, "up", "down")})
    words = [f"{value:.3f}" for value in X[:400, 0]]
    gaps = CustomMetric(lambda a, b: abs(float(a) - float(b)), symmetric=True)
    for metric, data in [("gower", table), ("jaccard", X > 0), (gaps, words)]:
        model = PMedianClustering(4, metric, random_state=0)
        optimum = model.fit(data).inertia_
        with workers(1) as client, get_task_stream(client) as stream:
            model.fit(data)
        assert any("price_blocks" in task["key"] for task in stream.data)
        assert 0.98 * optimum < model.lower_bound_ <= optimum


@pytest.mark.slow
@pytest.mark.parametrize("paused", [0, 1])
def test_a_paused_worker_is_passed_over(paused):
    def pause(dask_worker):
        dask_worker.status = Status.paused

    local = fit()
    # Otherwise a worker that has enough memory would resume at once.
    with dask.config.set({"distributed.worker.memory.pause": False}), workers(2) as client:
        address = list(client.nthreads())[paused]
        client.run(pause, workers=[address])
        while client.scheduler_info()["workers"][address]["status"] != "paused":
            time.sleep(0.05)
        assert_same(fit(), local)


@pytest.mark.slow
def test_grid_search_does_not_deadlock():
    model, grid = PMedianClustering(random_state=0), {"n_clusters": [2, 6, 12]}
    search = GridSearchCV(model, grid, scoring=medoid_silhouette_scorer, cv=2, n_jobs=-1)
    with workers(2):
        assert search.fit(X[:600]).best_params_ == {"n_clusters": 6}


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 1])
def test_a_worker_killed_in_mid_pass(count, monkeypatch):
    """With one worker the data dies too, and must go out again to the nanny's replacement."""
    local = fit()
    with workers(count, wait_for_workers_timeout=60) as client:
        victim = psutil.Process(next(iter(client.cluster.workers.values())).pid)
        log = in_mid_pass(monkeypatch, victim.kill)
        assert_same(fit(), local)
        assert log
        assert not victim.is_running()


@pytest.mark.slow
@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("sends", [0, 1, 2], ids=["data", "first radii", "later radii"])
def test_a_worker_killed_just_before_a_transfer(place, sends, monkeypatch):
    """It is stopped first, so that the scheduler cannot have noticed when the transfer begins."""

    def send_to_the_dying(*arguments):
        if next(calls) == sends:
            victim.suspend()
            stopped.append(victim)
        return send(*arguments)

    def kill_once_the_fit_waits(*arguments):
        while stopped:
            stopped.pop().kill()
        return watch(*arguments)

    stopped, watch = [], remote.Cluster._watch
    monkeypatch.setattr(remote.Cluster, "_watch", kill_once_the_fit_waits)
    local, calls, send = fit(blobs(3000)), itertools.count(), remote.Cluster._send
    monkeypatch.setattr(remote.Cluster, "_send", send_to_the_dying)
    with workers(2) as client:
        victim = psutil.Process(client.run(os.getpid)[list(client.nthreads())[place]])
        assert_same(fit(blobs(3000)), local)
        assert next(calls) > sends


@pytest.mark.slow
def test_max_time_ends_the_wait_for_a_frozen_worker(monkeypatch):
    def send_to_the_frozen(*arguments):
        victim.suspend()
        now.append(2e6)  # The time runs out just as the transfer begins.
        return send(*arguments)

    send, now = remote.Cluster._send, [0.0]
    monkeypatch.setattr(Run, "seconds", property(lambda _: now[-1]))
    monkeypatch.setattr(remote.Cluster, "_send", send_to_the_frozen)
    with workers(1) as client:
        victim = psutil.Process(*client.run(os.getpid).values())
        try:
            model = PMedianClustering(12, random_state=0, max_time=1e6).fit(X)
        finally:
            victim.resume()
    assert now[-1] > 0 and model.lower_bound_ == 0 < model.inertia_


@pytest.mark.slow
def test_no_worker_left_is_an_error(monkeypatch):
    with workers(1, wait_for_workers_timeout=1) as client:
        nanny = next(iter(client.cluster.workers.values()))
        in_mid_pass(monkeypatch, lambda: client.sync(nanny.close))
        with pytest.raises(RuntimeError, match="no worker for this fit for 1 seconds"):
            fit()


@pytest.mark.slow
def test_an_adaptive_cluster_starts_from_no_worker():
    local = fit()
    with workers(0, wait_for_workers_timeout=120) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="200ms")
        assert_same(fit(), local)


@pytest.mark.slow
def test_tasks_and_data_go_to_the_named_workers_only():
    with workers(2) as client:
        chosen, other = client.nthreads()
        with joblib.parallel_config("dask", workers=[chosen]), get_task_stream(client) as stream:
            fit()
        assert {task["worker"] for task in stream.data} == {chosen}
        assert not client.run(lambda dask_worker: len(dask_worker.state.log))[other]
        with joblib.parallel_config("dask", workers="127.0.0.1", wait_for_workers_timeout=60):
            assert fit().gap_ < 0.01


class SlowToArrive:
    def __reduce__(self):
        time.sleep(0.6)
        return str, ("arrived",)


@pytest.mark.slow
def test_a_slow_transfer_is_not_started_over():
    give_up = time.monotonic() + 120

    def checkpoint():
        assert time.monotonic() < give_up

    with workers(1):
        outcomes = remote.ambient_cluster().map(lambda *_: SlowToArrive(), (0,), 0, [0], checkpoint)
        assert list(outcomes) == ["arrived"]


def test_an_asynchronous_client_is_named():
    async def attempt():
        options = {"processes": False, "dashboard_address": "127.0.0.1:0"}
        async with Client(asynchronous=True, **options):
            with joblib.parallel_config("dask"), pytest.raises(RuntimeError, match="asynchronous"):
                fit()

    asyncio.run(attempt())
