import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sklearn
from oracles import blobs, brute_force, cost_of
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skpmedian import PMedianClustering, medoid_silhouette_scorer, p_median_path

X, _ = make_blobs(300, centers=[[0, 0], [9, 0], [0, 9], [9, 9], [20, 4]], random_state=0)
GRID = {"model__n_clusters": range(1, 9)}


def pipeline(metric="euclidean"):
    steps = [] if metric == "precomputed" else [("scale", StandardScaler())]
    return Pipeline([*steps, ("model", PMedianClustering(metric=metric, random_state=0))])


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_the_search_finds_the_blobs(metric):
    search = GridSearchCV(pipeline(metric), GRID, scoring=medoid_silhouette_scorer, cv=3)
    search.fit(cdist(X, X) if metric == "precomputed" else X)
    assert search.best_params_ == {"model__n_clusters": 5}


def test_a_plain_search_finds_the_blobs_behind_a_scaler():
    assert GridSearchCV(pipeline(), GRID, cv=3).fit(X).best_params_ == {"model__n_clusters": 5}


def test_the_score_has_no_unit():
    scores = [PMedianClustering(5, random_state=0).fit(k * X).score(k * X) for k in (1e-6, 1e6)]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "precomputed"])
def test_the_score_against_its_definition(metric):
    D = cdist(X, X, metric.replace("precomputed", "euclidean"))
    data = D if metric == "precomputed" else X
    model = PMedianClustering(4, metric, random_state=0).fit(data)
    first, second = np.sort(D[:, model.medoid_indices_])[:, :2].T
    values = np.where(np.isin(np.arange(300), model.medoid_indices_), 0, 1 - first / second)
    assert model.score(data[::-1]) == pytest.approx(values.mean())
    shares, copies = np.linspace(0.5, 2, 300), 1 + np.arange(300) % 3
    assert model.score(data, None, shares) == pytest.approx(np.average(values, weights=shares))
    assert model.score(data, None, copies) == pytest.approx(model.score(data.repeat(copies, 0)))
    assert PMedianClustering(1, metric).fit(data).score(data) == 0


def test_medoids_do_not_make_many_clusters_look_good():
    rng = np.random.default_rng(0)
    data = 0.6 * rng.normal(size=(5, 384))[np.arange(100) % 5] + rng.normal(size=(100, 384))
    path = p_median_path(data, range(2, 31), random_state=0)
    assert path["n_clusters"][path["silhouette"].argmax()] == 5


def test_the_score_needs_no_matrix():
    model = PMedianClustering(2000, max_iter=0, random_state=0).fit(data := blobs(20_000))
    model.score(data)
    tracemalloc.start()
    model.score(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 2000 / 2


def test_routed_weights_reach_the_scorer():
    data, weights = np.array([[0.0], [10], [2], [5]]), np.array([1, 1, 3, 1])
    with sklearn.config_context(enable_metadata_routing=True):
        model = PMedianClustering(2).set_fit_request(sample_weight=True)
        unweighted = medoid_silhouette_scorer.set_score_request(sample_weight=False)
        scores = cross_validate(
            model,
            data,
            scoring={"weighted": medoid_silhouette_scorer, "plain": unweighted},
            cv=[([0, 1], [2, 3])],
            params={"sample_weight": weights},
        )
    assert scores["test_weighted"] == pytest.approx(0.75 * 3 / 4)
    assert scores["test_plain"] == pytest.approx(0.75 / 2)


@pytest.mark.slow
def test_weights_without_routing_and_several_scorers():
    scores = [
        GridSearchCV(PMedianClustering(random_state=0), {"n_clusters": [2, 5]}, **options)
        .fit(X, sample_weight=1 + np.arange(300) % 3)
        .best_score_
        for options in (
            {"scoring": {"s": medoid_silhouette_scorer}, "refit": "s"},
            {"scoring": medoid_silhouette_scorer},
        )
    ]
    assert scores[0] == scores[1]


@pytest.mark.parametrize("method", ["lagrangean", "pam", "alternate"])
def test_path_is_consistent(method):
    weights, D = np.arange(300) % 3, cdist(X, X)
    path = pd.DataFrame(
        p_median_path(X, [30, *range(1, 12)], sample_weight=weights, method=method, random_state=0)
    )
    assert path["n_clusters"].tolist() == [*range(1, 12), 30]
    assert path["cost"].is_monotonic_decreasing
    assert (path["gap"] < 0.01).all() == (method == "lagrangean")
    assert method == "alternate" or path["n_clusters"][path["silhouette"].idxmax()] == 5
    for row in path[1:].itertuples():
        assert len(set(row.medoids)) == row.n_clusters
        assert row.cost == pytest.approx(cost_of(D, row.medoids, weights))
        first, second = np.sort(D[:, row.medoids])[:, :2].T
        # Of the copies that a medoid's weight stands for, one is the medoid itself.
        scored = weights @ (1 - first / second) - row.n_clusters
        assert row.silhouette == pytest.approx(scored / weights.sum())


@pytest.mark.parametrize("seed", range(5))
def test_path_bounds_hold_against_brute_force(seed):
    data = blobs(10, seed=seed)[[*range(10), 0, 0]]
    path = p_median_path(data, range(1, 13), random_state=0)
    optima = np.array([brute_force(cdist(data, data), p) for p in range(1, 13)])
    assert (path["bound"] <= optima).all()
    np.testing.assert_allclose(path["cost"], optima)


@pytest.mark.parametrize("n_clusters", [[], 5, [0, 1], [2.5], [301], range(2, 10**12), range(3)])
def test_path_refuses_bad_counts(n_clusters):
    with pytest.raises(ValueError, match="n_clusters"):
        p_median_path(X, n_clusters)
