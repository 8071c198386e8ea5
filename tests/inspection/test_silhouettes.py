import numpy as np
import pandas as pd
import pytest
from oracles import blobs
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import metrics
from sources import KINDS, source

from skpmedian import CustomMetric, silhouette_samples


def by_scikit_learn(D, labels):
    return metrics.silhouette_samples(D * (1 - np.eye(len(D))), labels, metric="precomputed")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [2, 7, 100])
def test_every_source_agrees_with_scikit_learn(kind, count):
    X, metric, D = source(kind)
    labels = D[:, :count].argmin(axis=1)
    found = silhouette_samples(X, labels, metric=metric)
    np.testing.assert_allclose(found, by_scikit_learn(D, labels), atol=1e-7)


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
@pytest.mark.parametrize("seed", range(6))
def test_clusters_of_any_sizes_may_span_the_pieces_of_the_matrix(metric, seed):
    rng = np.random.default_rng(seed)
    X = blobs(n := int(rng.integers(200, 1500)), 3, seed=seed)
    labels = (
        rng.zipf(1.2 + seed / 3, n) if seed % 2 else np.arange(n) // [64, 1, 128][seed // 2] // 2
    )
    found = silhouette_samples(X if metric == "euclidean" else cdist(X, X), labels, metric=metric)
    np.testing.assert_allclose(found, metrics.silhouette_samples(X, labels), atol=1e-7)


def test_a_whole_weight_acts_as_that_many_copies():
    rng, X = np.random.default_rng(0), blobs(300)
    labels, weights = rng.zipf(1.5, 300), rng.integers(4, size=300)
    expected = metrics.silhouette_samples(X.repeat(weights, axis=0), labels.repeat(weights))
    found = silhouette_samples(X, labels, sample_weight=weights)
    np.testing.assert_allclose(found.repeat(weights), expected, atol=1e-6)
    assert np.isfinite(found).all()


def test_small_weights_leave_out_only_the_row_itself():
    X, labels = blobs(80), np.arange(80) % 3
    found = silhouette_samples(X, labels, sample_weight=np.full(80, 1 / 80))
    np.testing.assert_allclose(found, metrics.silhouette_samples(X, labels), atol=1e-7)


@pytest.mark.parametrize("wrap", [list, pd.Series, pd.Categorical])
def test_labels_may_be_names(wrap):
    X, names = blobs(30), np.array(["tea", "jam", "bun"] * 10)
    found = silhouette_samples(X, wrap(names.tolist()))
    np.testing.assert_allclose(found, metrics.silhouette_samples(X, names), atol=1e-7)


def test_equal_rows_score_zero():
    assert not silhouette_samples(np.ones((6, 2)), [0, 0, 0, 1, 1, 1]).any()


def test_a_symmetric_function_is_asked_about_little_more_than_half_of_the_pairs():
    calls = []
    metric = CustomMetric(lambda a, b: calls.append(0) or abs(a - b), symmetric=True)
    silhouette_samples(list(range(600)), np.arange(600) // 50, metric=metric)
    assert 0.5 <= len(calls) / 600**2 < 0.6


@pytest.mark.parametrize(
    ("labels", "weights", "message"),
    [
        ([0, 1, 1], None, "one label for each row"),
        ([[0], [0], [1], [1]], None, "one label for each row"),
        ([3, 3, 3, 3], None, "single cluster"),
        ([0, 0, 1, 1], [1, 1, 0, 0], "single cluster"),
        ([0, np.nan, 1, 1], None, "missing values"),
        (["a", None, "b", "b"], None, "missing values"),
        (pd.array([0, None, 1, 1], "Int64"), None, "missing values"),
    ],
)
def test_bad_labels_are_refused(labels, weights, message):
    with pytest.raises(ValueError, match=message):
        silhouette_samples(blobs(4), labels, sample_weight=weights)


def test_a_graph_that_lacks_pairs_is_refused():
    D = cdist(X := blobs(20), X)
    with pytest.raises(ValueError, match="graph lacks some"):
        silhouette_samples(sparse.csr_array(D * (D < 5)), np.arange(20) % 2, metric="precomputed")


def test_a_gap_among_names_is_no_name():
    with pytest.raises(ValueError, match="labels has missing values"):
        silhouette_samples([[0], [1], [5], [6]], ["low", "low", "high", np.nan])
