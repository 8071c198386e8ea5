from itertools import combinations

import numpy as np
import pytest
from budgets import shrunk
from oracles import blobs, brute_force, cost_of
from scipy import sparse
from scipy.spatial.distance import cdist
from sources import KINDS, source

from skpmedian import PMedianClustering, p_median_path


def fit(X, limit, metric="euclidean", data=None, **params):
    model = PMedianClustering(None, metric, max_distance=limit, separated=True, random_state=0)
    return model.set_params(**params).fit(X, **data or {})


def is_answer(near, medoids, rows=slice(None)):
    among = near[np.ix_(medoids, medoids)]
    return near[rows][:, medoids].any(axis=1).all() and among.sum() == among.trace()


@pytest.mark.parametrize("seed", range(40))
def test_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    X, weights = rng.integers(6, size=(11, 2 + seed % 3)), rng.integers(4, size=11)
    weights[0], fixed, limit = 1, [0] * (seed % 4 == 0), rng.integers(2, 6)
    near, rows = (D := cdist(X, X)) <= limit, np.flatnonzero(weights)
    with shrunk(["samples"] * (seed % 2)):
        model = fit(X, limit, data={"sample_weight": weights, "fixed": fixed})
    assert is_answer(near, model.medoid_indices_, rows)
    assert model.medoid_indices_[: len(fixed)].tolist() == fixed
    assert model.inertia_ == pytest.approx(cost_of(D, model.medoid_indices_, weights))
    choices = (list(some) for k in range(1, 12) for some in combinations(rows, k))
    fewest = next(len(c) for c in choices if set(fixed) <= set(c) and is_answer(near, c, rows))
    assert model.n_clusters_bound_ <= fewest <= model.n_clusters_ <= fewest + seed % 2
    allowed, p = np.where(near, D, np.inf)[np.ix_(rows, rows)], model.n_clusters_
    assert model.lower_bound_ <= brute_force(allowed, p, weights[rows], fixed)


def test_it_can_take_more_clusters():
    X = [[0, 0], [-1, 0], [0, 1], [0.9, 0], [1.9, 0], [0.9, -1]]
    assert (fit(X, 1, separated=False).n_clusters_, fit(X, 1).n_clusters_) == (2, 3)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "one way"])
@pytest.mark.parametrize("params", [{}, {"method": "pam", "max_time": 0}])
def test_every_source(kind, params):
    X, metric, D = source(kind)
    values = np.unique(D[np.quantile(D, 0.03) <= D])
    limit = values[:40][np.diff(values[:41]).argmax() :][:2].mean()  # No pair is near the limit.
    assert is_answer(limit >= D, fit(X, limit, metric, **params).medoid_indices_)


@pytest.mark.parametrize("switch", ["samples", "listed once", "no room"])
def test_with_little_room(switch):
    with shrunk([switch]):
        model = fit(X := blobs(300, 12), 4.2)
    assert is_answer(cdist(X, X) <= 4.2, model.medoid_indices_)


def test_pairs_that_go_one_way():
    circle = np.where(np.roll(np.eye(4), 1, axis=1), 1.0, 9 - 9 * np.eye(4))
    assert is_answer(circle <= 1, fit(circle, 1, "precomputed").medoid_indices_)
    with pytest.raises(ValueError, match="symmetric"):
        fit(sparse.csr_array([[0, 1, 9], [9, 0, 1], [1, 9, 0]]), 1, "precomputed")


def test_the_final_check_covers_it(monkeypatch):
    monkeypatch.setattr("skpmedian._problem.outcome.separate", lambda _, cover, *rest: cover)
    with pytest.raises(RuntimeError, match="in reach of another"):
        fit([[0, 0], [-1, 0], [0, 1], [0.9, 0], [1.9, 0], [0.9, -1]], 1)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_clusters": 3}, "needs n_clusters=None"),
        ({"n_clusters": "auto"}, "needs n_clusters=None"),
        ({"max_distance": None}, "needs a max_distance"),
        ({"size_max": 5}, "no limits on size"),
        ({"method": "exact"}, "another method"),
        ({"separated": "yes"}, "a bool"),
        ({"data": {"fixed": [4, 5]}}, "Rows 4 and 5 are both fixed"),
    ],
)
def test_what_cannot_be_honoured_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        fit(np.arange(9.0)[:, None], 1, **params)


def test_the_path_refuses_it():
    with pytest.raises(ValueError, match="needs n_clusters=None"):
        p_median_path(blobs(20), [5], max_distance=9, separated=True)
