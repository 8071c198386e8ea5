"""What a fit does with a deadline, and what it tells a user who waits."""

import sys
from itertools import count

import numba
import numpy as np
import pytest
from oracles import assert_claims, blobs
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering
from skpmedian._distances import pricing
from skpmedian._distances.metrics import given_costs
from skpmedian._runtime import compiling
from skpmedian._runtime.run import Run, start_fit
from skpmedian._solver import plan
from skpmedian._solver.methods import deadline, lagrangean


@pytest.mark.parametrize("seconds", [1.0, 1e9])
def test_no_pass_is_begun_that_max_time_cannot_hold(seconds, monkeypatch):
    X, passes, real = blobs(1500, 20), [], lagrangean.verify
    proven = PMedianClustering(30, random_state=0).fit(X)
    monkeypatch.setattr(plan.Params, "quick_pass", 0)
    monkeypatch.setattr(deadline, "seconds_for_pass", lambda *_: seconds)
    monkeypatch.setattr(lagrangean, "verify", lambda *a: passes.append(a) or real(*a))
    model = PMedianClustering(30, max_time=1e6, random_state=0).fit(X)
    assert_claims(model, cdist(X, X))
    assert bool(passes) == (model.lower_bound_ > 0) == (seconds < 1e6)
    assert model.inertia_ < 1.001 * proven.inertia_


def test_a_pass_is_foretold_from_a_few_of_its_blocks(monkeypatch):
    costs, ones, priced = given_costs(np.broadcast_to(1.0, (5000, 5000))), np.ones(5000), [0]

    def price(block, *_):
        priced[0] += len(ones[block.clients]) * len(ones[block.candidates])

    monkeypatch.setattr(costs, "price", price)
    monkeypatch.setattr(pricing, "perf_counter", lambda: priced[0])  # A second for each pair.
    assert pricing.seconds_for_pass(costs, ones, ones) == pytest.approx(5000**2)
    assert priced[0] < 5000**2 / 20


def test_an_aggregate_that_is_cut_short_still_offers_its_medians(monkeypatch):
    X, now, real = blobs(8000), [0.0], lagrangean.ascend
    start = PMedianClustering(10, max_iter=0, random_state=0).fit(X)
    monkeypatch.setattr(Run, "seconds", property(lambda _: now[0]))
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
    monkeypatch.setattr(compiling, "perf_counter", lambda: next(clock))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with start_fit(1, verbose=verbose):
        numba.njit(lambda: 0)()
        assert "compiling" not in capsys.readouterr().err
        for _ in range(4):
            numba.njit(lambda: 0)()
    assert capsys.readouterr().err.count("is compiling") == notices
