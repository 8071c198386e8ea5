"""What a fit does with a deadline, and what it tells a user who waits."""

import sys
from itertools import count

import numba
import numpy as np
import pytest
from oracles import assert_claims, blobs
from scipy.spatial.distance import cdist

from skpmedian import CustomMetric, PMedianClustering
from skpmedian._distances import passes
from skpmedian._distances.metrics import costs_between
from skpmedian._distances.sources.gram import Gram
from skpmedian._frames import Samples
from skpmedian._runtime import progress
from skpmedian._runtime.run import Run, start_fit
from skpmedian._solver import lagrangean
from skpmedian._solver.base import swap_search
from skpmedian._solver.uncapacitated import free_model


@pytest.mark.parametrize("seconds", [1.0, 1e9])
def test_no_pass_is_begun_that_max_time_cannot_hold(seconds, monkeypatch, shrink):
    X, passes, real = blobs(1500, 20), [], free_model.FreeModel.price
    proven = PMedianClustering(30, random_state=0).fit(X)
    shrink(quick_pass_work=0)
    monkeypatch.setattr(lagrangean, "seconds_for_pass", lambda *_: seconds)
    monkeypatch.setattr(free_model.FreeModel, "price", lambda *a: passes.append(a) or real(*a))
    model = PMedianClustering(30, max_time=1e6, random_state=0).fit(X)
    assert_claims(model, cdist(X, X))
    assert bool(passes) == (model.lower_bound_ > 0) == (seconds < 1e6)
    assert model.inertia_ < 1.001 * proven.inertia_


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_pass_is_foretold_from_a_few_pairs(symmetric, monkeypatch):
    calls, words = [], list(range(5000))
    metric = CustomMetric(lambda a, b: calls.append(None) or abs(a - b), symmetric=symmetric)
    costs = costs_between(metric, {}, *[Samples(words)] * 2)
    monkeypatch.setattr(passes, "perf_counter", lambda: 1e-4 * len(calls))
    assert passes.seconds_for_pass(costs, 1e4) == pytest.approx(2500 / (1 + symmetric), rel=0.02)
    assert len(calls) < 1000


def test_a_hiccup_raises_no_alarm(monkeypatch):
    calls, waves = [], count()
    metric = CustomMetric(lambda a, b: calls.append(None) or abs(a - b))
    costs = costs_between(metric, {}, *[Samples(range(5000))] * 2)
    # A microsecond for each pair, and 30 milliseconds lost in every block.
    monkeypatch.setattr(passes, "perf_counter", lambda: 1e-6 * len(calls) + 0.03 * next(waves))
    assert 25 < passes.seconds_for_pass(costs, 600) < 600


@pytest.mark.parametrize(("rank", "is_screened"), [(4, True), (128, False)])
def test_a_pass_is_foretold_behind_its_screen(rank, is_screened, monkeypatch):
    rng, whole_tiles, real = np.random.default_rng(0), [], Gram._tile
    X = (rng.normal(size=(12_000, rank)) @ np.eye(rank, 128)).astype(np.float32)
    costs, radius = costs_between("euclidean", {}, X, X), np.sort(cdist(X[:1], X)[0])[10]
    # A whole tile takes a second, and a screened one next to nothing.
    monkeypatch.setattr(Gram, "_tile", lambda *a: whole_tiles.append(None) or real(*a))
    monkeypatch.setattr(passes, "perf_counter", lambda: float(len(whole_tiles)))
    assert passes.seconds_for_pass(costs, 60) > 60
    assert (passes.seconds_for_pass(costs, 60, radius) < 60) == is_screened


class Stop(Exception):
    pass


@pytest.mark.parametrize(
    ("params", "n", "warns"),
    [({}, 20_000, True), ({"max_time": 4000}, 20_000, True), ({}, 2000, False),
     ({"max_time": 60}, 20_000, False), ({"method": "pam"}, 20_000, False)],
)  # fmt: skip
def test_a_long_wait_is_announced_before_the_work(params, n, warns, monkeypatch, recwarn):
    calls = []

    def metric(a, b):
        calls.append(None)  # Each takes a tenth of a millisecond.
        if len(calls) > 30_000:
            raise Stop
        return abs(a - b)

    monkeypatch.setattr(passes, "perf_counter", lambda: 1e-4 * len(calls))
    with pytest.raises(Stop):
        PMedianClustering(3, CustomMetric(metric), n_jobs=1, **params).fit(list(range(n)))
    messages = [str(warning.message) for warning in recwarn]
    assert len(messages) == warns
    ways = "about 11.1 hours", "method='pam'", "max_time", "compile", "blockwise", "Dask"
    assert all(way in message for message in messages for way in ways)


@pytest.mark.parametrize("method", ["lagrangean", "pam"])
def test_swaps_that_are_cut_short_are_not_lost(method, monkeypatch):
    X, now, real = blobs(3000, centres=40), [0.0], swap_search._try_swaps
    start = PMedianClustering(30, max_iter=0, random_state=0).fit(X)
    monkeypatch.setattr(Run, "seconds", property(lambda _: now[0]))
    monkeypatch.setattr(swap_search, "_try_swaps", lambda *a: now.insert(0, 2.0) or real(*a))
    model = PMedianClustering(30, method=method, max_time=1, random_state=0).fit(X)
    assert model.inertia_ < 0.9 * start.inertia_


def test_the_work_and_so_the_stop_do_not_depend_on_the_threads(monkeypatch):
    X, works, close = np.random.default_rng(0).normal(size=(2000, 3)), [], Run.close
    monkeypatch.setattr(Run, "close", lambda run: works.append(run.work) or close(run))
    first, second, thorough = (
        PMedianClustering(8, random_state=0, **params).fit(X)
        for params in ({"n_jobs": 1}, {"n_jobs": 3}, {"tol": 0})
    )
    assert works[0] == works[1] < works[2]
    assert first.gap_ == second.gap_ > thorough.gap_


def test_an_aggregate_that_is_cut_short_still_offers_its_medians(monkeypatch):
    X, now, real = blobs(8000), [0.0], lagrangean.ascend
    start = PMedianClustering(10, max_iter=0, random_state=0).fit(X)
    monkeypatch.setattr(Run, "seconds", property(lambda _: now[0]))
    monkeypatch.setattr(free_model.FreeModel, "improve_at_once", lambda _: None)
    monkeypatch.setattr(lagrangean, "ascend", lambda *a: now.insert(0, 2.0) or real(*a))
    model = PMedianClustering(10, max_time=1, random_state=0).fit(X)
    assert model.lower_bound_ == 0
    assert model.inertia_ < 0.95 * start.inertia_


@pytest.mark.parametrize(
    ("verbose", "terminal", "notices"), [(0, False, 0), (0, True, 1), (1, False, 1)]
)
def test_long_compiling_is_announced_once_to_who_watches(
    verbose, terminal, notices, capsys, monkeypatch
):
    clock = count()
    monkeypatch.setattr(progress, "perf_counter", lambda: next(clock))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with start_fit(1, verbose=verbose):
        numba.njit(lambda: 0)()
        assert "compiling" not in capsys.readouterr().err
        for _ in range(4):
            numba.njit(lambda: 0)()
    assert capsys.readouterr().err.count("is compiling") == notices
