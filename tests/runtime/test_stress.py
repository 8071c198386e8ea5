"""Repeatability, interruption, threads and installs. No test here measures speed."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count

import numpy as np
import pytest
from oracles import assert_claims, blobs
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

from skpmedian import PMedianClustering
from skpmedian._runtime import threads
from skpmedian._runtime.run import Run, start_run
from skpmedian._runtime.threads import thread_count


@pytest.mark.slow
@pytest.mark.parametrize("dimensions", [2, 24])
def test_the_result_does_not_depend_on_the_threads(dimensions):
    X = blobs(4000, dimensions)
    first, *others = (PMedianClustering(9, random_state=3, n_jobs=n).fit(X) for n in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(other.medoid_indices_, first.medoid_indices_)
        np.testing.assert_array_equal(other.multipliers_, first.multipliers_)


@pytest.mark.parametrize("ticks", [0, 10, 60, 200, 600])
@pytest.mark.parametrize("init", ["k-medoids++", "build"])
def test_running_out_of_time_anywhere_gives_a_valid_answer(ticks, init, monkeypatch):
    clock = count()
    monkeypatch.setattr(Run, "seconds", property(lambda _: next(clock)))
    X = np.random.default_rng(0).random((600, 2))
    model = PMedianClustering(20, init=init, max_time=ticks, tol=0, random_state=0).fit(X)
    assert_claims(model, cdist(X, X))
    assert next(clock) < ticks + 100


def test_an_interrupt_stops_the_helpers_and_keeps_the_old_fit():
    calls, main = count(), threading.current_thread()

    def metric(a, b):
        if len(a) == 3 and next(calls) > 1000 and threading.current_thread() is main:
            raise KeyboardInterrupt
        return np.abs(a - b).sum()

    model = PMedianClustering(2, metric, n_jobs=2).fit(blobs(10))
    before = dict(vars(model))
    with pytest.raises(KeyboardInterrupt):
        model.fit(blobs(2000, 3))
    assert next(calls) < 2000**2 / 10
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())


@pytest.mark.slow
def test_concurrent_fits_agree_and_restore_thread_limits():
    X = blobs(1500, 20)
    alone, before = PMedianClustering(7, random_state=0).fit(X), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        costs = pool.map(lambda _: PMedianClustering(7, random_state=0).fit(X).inertia_, range(8))
    assert set(costs) == {alone.inertia_}
    assert threadpool_info() == before


def test_the_first_run_in_may_be_the_first_out():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def first():
        with start_run(1):
            first_in.set()
            second_in.wait()
        first_out.set()

    def second():
        first_in.wait()
        with start_run(1):
            second_in.set()
            first_out.wait()
            return blas_threads()

    if not (before := blas_threads()):
        pytest.skip("threadpoolctl cannot see this BLAS, as with Apple's Accelerate")
    with ThreadPoolExecutor(2) as pool:
        pool.submit(first)
        assert pool.submit(second).result() == {1}
        assert blas_threads() == before


def test_limits_that_are_local_to_a_thread_reach_every_helper(monkeypatch):
    """As MKL's are."""

    class LocalLibrary(threading.local):
        threads = 8

        def select(self, **_):
            return self

        def limit(self, limits):
            restore = ExitStack()
            restore.callback(setattr, self, "threads", self.threads)
            self.threads = limits
            return restore

    library, together = LocalLibrary(), threading.Barrier(3)
    monkeypatch.setattr(threads, "_blas", lambda: library)
    with start_run(3) as run:
        assert run.map(lambda _: (together.wait(60), library.threads)[1], range(3)) == [1, 1, 1]
    assert library.threads == 8


def test_concurrent_runs_divide_the_threads():
    with start_run(2), start_run(2) as run:
        assert set(run.map(lambda _: threading.get_ident(), range(5000))) == {threading.get_ident()}


def test_the_ambient_thread_limit_is_followed():
    with threadpool_limits(1):
        assert (thread_count(None), thread_count(3)) == (1, 3)


@pytest.mark.slow
def test_grid_search_in_worker_processes():
    grid = {"n_clusters": [2, 6]}
    scores = [
        GridSearchCV(PMedianClustering(random_state=0), grid, n_jobs=n).fit(blobs(200)).best_score_
        for n in (1, 2)
    ]
    assert scores[0] == scores[1]
