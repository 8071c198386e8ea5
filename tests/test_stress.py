"""Repeatability, interruption, threads and installs. No test here measures speed."""

import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from oracles import assert_claims, blobs
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

import skpmedian
from skpmedian import PMedianClustering
from skpmedian._runtime.run import Run, start_run
from skpmedian._runtime.threads import thread_count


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


def test_concurrent_fits_agree_and_restore_thread_limits():
    X = blobs(1500, 20)
    alone, before = PMedianClustering(7, random_state=0).fit(X), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        costs = pool.map(lambda _: PMedianClustering(7, random_state=0).fit(X).inertia_, range(8))
    assert set(costs) == {alone.inertia_}
    assert threadpool_info() == before


def test_concurrent_runs_divide_the_threads():
    with start_run(2), start_run(2) as run:
        assert set(run.map(lambda _: threading.get_ident(), range(5000))) == {threading.get_ident()}


def test_the_ambient_thread_limit_is_followed():
    with threadpool_limits(1):
        assert (thread_count(None), thread_count(3)) == (1, 3)


def test_grid_search_in_worker_processes():
    grid = {"n_clusters": [2, 6]}
    scores = [
        GridSearchCV(PMedianClustering(random_state=0), grid, n_jobs=n).fit(blobs(200)).best_score_
        for n in (1, 2)
    ]
    assert scores[0] == scores[1]


def test_small_fits_need_no_writable_folder_and_no_optional_import(tmp_path):
    package = tmp_path / "skpmedian"
    source = Path(skpmedian.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not bind root, but a file in the place of each cache folder does.
    for marker in package.rglob("__init__.py"):
        (marker.parent / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = dict(os.environ, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked)
    program = (
        "import sys, skpmedian as s;"
        "print(s.__file__, s.PMedianClustering(1).fit([[0], [1], [3]]).inertia_,"
        " {'pynndescent', 'matplotlib', 'distributed'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    assert output.decode().split() == [str(package / "__init__.py"), "3.0", "set()"]
