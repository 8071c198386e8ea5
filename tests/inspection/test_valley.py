import numpy as np
import pytest
from oracles import blobs
from scipy.stats import binomtest
from sklearn.neighbors import kneighbors_graph
from sources import KINDS, source

from skpmedian import PMedianClustering, cluster_summary


def by_definition(model, squares):
    """For rows that have no ties, and equal weights."""
    medoids, p = model.medoid_indices_, model.n_clusters_
    labels = np.where(np.isin(np.arange(len(squares)), medoids), -1, model.labels_)
    for a in range(p):
        others = np.where(np.arange(p) == a, np.inf, squares[labels == a][:, medoids])
        b = np.bincount(others.argmin(axis=1)).argmax()
        t = squares[:, medoids[a]] - squares[:, medoids[b]]
        start, end = np.median(t[labels == a]), np.median(t[labels == b])
        way = (t[np.isin(labels, [a, b])] - start) / (end - start)
        counts = [np.sum(np.abs(way - at) <= 1 / 6) for at in (0, 1, 0.35, 0.5, 0.65)]
        middle, border = min(counts[:2]), min(counts[2:])
        chance = binomtest(border, border + middle, 0.75 / 1.75, "less").pvalue if middle else 1
        yield border / middle if middle else 1, chance < 0.05 / p


def summary(X, p, weights=None, metric="euclidean"):
    model = PMedianClustering(p, metric, "pam", random_state=0).fit(X, sample_weight=weights)
    return cluster_summary(model, X, sample_weight=weights, sample_size=200)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "bits"])
@pytest.mark.parametrize("limits", [{}, {"imbalance": 0.1}])
def test_every_source_meets_the_definition(kind, limits):
    X, metric, D = source(kind)
    model = PMedianClustering(7, metric, "pam", random_state=0, **limits).fit(X)
    valley, distinct = zip(*by_definition(model, D if kind == "cosine" else D**2), strict=True)
    found = cluster_summary(model, X)
    np.testing.assert_allclose(found["valley"], valley, atol=1e-9)
    if kind != "near duplicates":  # Those are copies, and so less evidence.
        np.testing.assert_array_equal(found["distinct"], distinct)


def test_weights_are_copies_in_the_valley():
    X, weights = blobs(300), np.random.default_rng(0).integers(4, size=300)
    copied = summary(X.repeat(weights, axis=0), 9)
    found = summary(X, 9, weights)
    np.testing.assert_allclose(found["valley"], copied["valley"])
    np.testing.assert_array_equal(found["distinct"], copied["distinct"])


NOISE = {
    "uniform": lambda rng, d: (rng.random((400, d)), None),
    "correlated": lambda rng, d: (rng.normal(rng.normal(size=(400, 1)), 0.3, (400, d)), None),
    "heavy tails": lambda rng, d: (rng.standard_t(3, (400, d)), None),
    "copies": lambda rng, d: (rng.random((150, d)).repeat(10, axis=0), None),
    "rounded": lambda rng, d: (rng.normal(0, 4, (2000, d)).round(), None),
    "weights": lambda rng, d: (rng.random((400, d)), rng.integers(1, 1000, 400)),
}


@pytest.mark.parametrize("kind", NOISE)
def test_noise_seldom_has_a_distinct_cluster(kind):
    rng, alarms = np.random.default_rng(0), 0
    for d in (1, 2, 3, 5, 20):
        for p in (2, 3, 5, 9):
            X, weights = NOISE[kind](rng, d)
            alarms += summary(X, p, weights)["distinct"].any()
    assert alarms <= 1


def test_planted_clusters_are_distinct():
    rng, groups = np.random.default_rng(0), np.arange(600) % 4
    vectors = rng.normal(8 * np.eye(4, 10)[groups])
    bits = (rng.random((4, 40)) < 0.5)[groups] ^ (rng.random((600, 40)) < 0.1)
    for X in (vectors, vectors.round(), np.eye(4)[groups]):
        assert summary(X, 4)["distinct"].all()
    assert summary(bits, 4, metric="hamming")["distinct"].all()
    assert summary(vectors, 5)["distinct"].sum() == 3  # One is cut in two.


def test_some_clusters_have_no_valley():
    X = blobs(60)
    graph = kneighbors_graph(X, 5, mode="distance")
    for found in (summary(X, 1), summary(X, 60), summary(graph, 15, metric="precomputed")):
        assert np.isnan(found["valley"]).all() and not found["distinct"].any()
