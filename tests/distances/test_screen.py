"""The screen loses no pair, on the inputs where its rounding is at its worst."""

import numpy as np
import pytest
from oracles import assert_claims, savings_of
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering
from skpmedian._distances import screen
from skpmedian._distances.max_distance import MaxDistance, pairs_in_reach
from skpmedian._distances.metrics import costs_between
from skpmedian._distances.nearest import assign
from skpmedian._distances.passes import list_all_under, savings

N, METRICS = 700, ["euclidean", "sqeuclidean", "cosine"]


def of_rank(rank, n=N, dimensions=64, seed=0):
    """Up to the width of the screen, short rows are exactly as far apart as their points."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(dimensions, rank)))[0]
    return rng.normal(size=(n, rank)) @ axes.T


def twins(X, blur):
    return X[np.arange(len(X)) // 2] + blur * X[::-1]


HARD = {
    "low rank": lambda: of_rank(5),
    "float32": lambda: of_rank(5).astype("f4"),
    "one axis beyond the screen": lambda: of_rank(15) + 1e-3 * of_rank(1, seed=1),
    "offset": lambda: of_rank(5) + 1e4,
    "two far groups": lambda: of_rank(5) + 300 * (np.arange(N)[:, None] % 2),
    "outlier": lambda: of_rank(5) * np.where(np.arange(N) == 1, 1e12, 1)[:, None],
    "near-copies": lambda: twins(of_rank(8), 1e-5),
    "copies": lambda: twins(of_rank(8), 0),
    "tiny": lambda: 1e-100 * of_rank(5),
    "huge": lambda: 1e100 * of_rank(5),
    "whole numbers": lambda: np.random.default_rng(0).integers(1, 4, (N, 8)).repeat(8, axis=1),
    "full rank": lambda: of_rank(64),
}


def exact(metric, X):
    costs = costs_between(metric, {}, X, X)
    return costs, costs.paired(*np.divmod(np.arange(len(X) ** 2), len(X))).reshape(len(X), -1)


def listed(pairs, shape):
    found = np.zeros(shape, dtype=bool)
    found[pairs.rows(), pairs.columns] = True
    return found


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", HARD)
def test_pairs_just_under_their_caps_are_kept(screened, kind, metric):
    costs, D = exact(metric, HARD[kind]())
    caps = np.nextafter(np.sort(D)[np.arange(N), np.arange(N) % 20], np.inf)
    some = np.arange(0, N, 3)
    for view, part in [(costs, D), (costs.restrict(candidates=some), D[:, some])]:
        wanted = part < caps[:, None]
        for pairs in (list_all_under(view, caps, np.inf), view.nearest(None, caps)):
            assert listed(pairs, part.shape)[wanted].all()
        least = savings_of(part, caps) * (1 - 1e-12) - 1e-300
        assert (savings(view, caps, np.ones(N)) >= least).all()
        assert assign(view)[1] == pytest.approx(part.min(axis=1), rel=1e-9, abs=0)
    assert screened


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", HARD)
def test_pairs_exactly_at_the_limit_are_in_reach(screened, kind, metric):
    costs, D = exact(metric, HARD[kind]())
    for reach in np.quantile(D, [0.002, 0.01, 0.05], method="lower"):
        within = MaxDistance(costs, reach)
        for pairs in (pairs_in_reach(within, np.inf), within.nearest(None)):
            assert np.array_equal(listed(pairs, D.shape), reach >= D)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("rank", [5, 64], ids=["few pairs pass", "whole tiles pass"])
def test_a_screened_list_holds_each_pair_once_at_its_cost(screened, rank, metric):
    costs, D = exact(metric, 37 * of_rank(rank, 1200))
    caps = np.quantile(D, 0.01) * np.linspace(0.5, 1, len(D))
    pairs = list_all_under(costs, caps, np.inf)
    true = D[pairs.rows(), pairs.columns]
    assert screened and listed(pairs, D.shape).sum() == pairs.size
    assert (pairs.costs <= true).all() and (pairs.costs < caps[pairs.rows()]).all()
    assert pairs.costs == pytest.approx(true, abs=0.01 * caps.max())


def test_a_screen_is_used_only_where_it_pays(monkeypatch):
    monkeypatch.setattr(screen, "_MOST_ATTEMPT_SHARE", 1e9)
    widths = []
    for X in (of_rank(10, 3000, 256), of_rank(256, 3000, 256)):
        caps = np.full(3000, np.quantile(cdist(X[:300], X[300:600]), 0.001))
        found = costs_between("euclidean", {}, X, X).screen_for(caps)
        widths.append(found and found.clients.rows.shape[1])
    assert widths == [16, None]


@pytest.mark.parametrize("metric", METRICS)
def test_whole_fits_prove_what_they_claim(screened, shrink, metric):
    shrink(quick_pass_work=0)
    X = of_rank(6) + 0.02 * of_rank(64)
    model = PMedianClustering(60, metric, random_state=0).fit(X)
    assert_claims(model, cdist(X, X, metric), noise=1e-14)
    assert screened and model.gap_ < 0.02
