import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_claims, blobs, brute_force
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances

from skpmedian import PMedianClustering
from skpmedian._distances import metrics
from skpmedian._distances.sources.bits import BOOLEAN_METRICS


def data_for(metric):
    rng = np.random.default_rng(0)
    if metric in BOOLEAN_METRICS or metric in ("hamming", "matching"):
        return rng.random((80, 20)) < 0.4
    if metric == "haversine":
        return rng.uniform(-1.5, 1.5, (80, 2))
    X = np.abs(blobs(80, 5))
    if metric == "nan_euclidean":
        X[::3, 1] = np.nan
    return X


@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize("metric", sorted(metrics.METRIC_NAMES - {"precomputed", "gower"}))
def test_every_metric_agrees_with_scikit_learn(metric, cached, monkeypatch):
    if not cached:
        monkeypatch.setattr(metrics, "_MOST_CACHED_COSTS", 0)
    X = data_for(metric)
    try:
        D = pairwise_distances(X, metric=metric)
    except ValueError:
        pytest.skip("this SciPy has dropped the metric")
    if metric == "russellrao":  # pairwise_distances overwrites its diagonal with zeros.
        D = cdist(X, X, metric)
    params = {"missing": "skip"} if metric == "nan_euclidean" else None
    model = PMedianClustering(4, metric, metric_params=params, random_state=0).fit(X)
    assert_claims(model, D, noise=1e-7)
    assert model.gap_ < 0.05
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_allclose(model.transform(X[:3]), D[:3, model.medoid_indices_], atol=1e-6)
    assert model.score_samples(X).sum() == pytest.approx(-model.inertia_)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Number of distinct")
@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    metric=st.sampled_from([*sorted(BOOLEAN_METRICS - {"sokalmichener"}), "hamming"]),
    width=st.sampled_from([3, 64, 70, 5000]),
    container=st.sampled_from([np.asarray, sparse.csr_array]),
    p=st.integers(1, 4),
)
def test_bits_against_brute_force(seed, metric, width, container, p):
    X = np.random.default_rng(seed).random((10, width)) < 0.4
    X[:, 12:-3], X[:, 0] = False, True
    model = PMedianClustering(p, metric, random_state=0).fit(container(X))
    D = cdist(X, X, metric)
    assert model.lower_bound_ <= brute_force(D, p) == pytest.approx(model.inertia_, rel=1e-4)
    np.testing.assert_allclose(model.transform(X), D[:, model.medoid_indices_])


@pytest.mark.slow
@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    metric=st.sampled_from(["euclidean", "sqeuclidean", "cosine"]),
    dimensions=st.sampled_from([2, 3, 40]),
    dtype=st.sampled_from([np.float32, np.float64]),
    offset=st.sampled_from([0, 1000, 2**22]),
    exponent=st.sampled_from([-100, -30, 0, 30, 100]),
)
def test_predict_takes_the_first_of_tied_medoids(seed, metric, dimensions, dtype, offset, exponent):
    grid = np.random.default_rng(seed).integers(-2, 3, (600, dimensions))
    X = ((grid + offset * (metric != "cosine")) * 2.0**exponent).astype(dtype)
    model = PMedianClustering(5, metric, max_iter=0, random_state=0).fit(X)
    medoids = grid[model.medoid_indices_]
    if metric == "cosine":  # The signed square of the cosine, as one division of whole numbers.
        products, lengths = grid @ medoids.T, np.maximum(np.square(medoids).sum(axis=1), 1)
        D = -products * np.abs(products) / lengths
    else:
        D = cdist(grid, medoids, "sqeuclidean")
    np.testing.assert_array_equal(model.predict(X), D.argmin(axis=1))


def uphill(a, b, slope=1.0):
    return np.abs(a - b).sum() + slope * max(b[0] - a[0], 0)


@pytest.mark.parametrize(
    ("metric", "params"),
    [
        (uphill, {"slope": 5}),
        ("minkowski", {"p": 3}),
        ("minkowski", {"p": 1, "w": [2, 0]}),
        ("minkowski", {"w": [2, 5]}),
        ("mahalanobis", {"VI": np.ones((2, 2))}),
        ("seuclidean", {"V": [1, 9]}),
    ],
)
def test_callables_and_metric_params(metric, params):
    X = blobs(60)
    model = PMedianClustering(3, metric, metric_params=params, random_state=0).fit(X)
    assert_claims(model, cdist(X, X, metric, **params))


@pytest.mark.parametrize("name", ["mahal", "minkowski", "hamming", "seuclidean", "jaccard"])
def test_the_name_of_a_callable_means_nothing(name):
    X, stretch = np.random.default_rng(0).random((100, 5)), np.array([10, 1, 1, 1, 1])

    def metric(a, b, VI=np.diag(stretch**2)):  # noqa: B008
        return np.sqrt((a - b) @ VI @ (a - b))

    metric.__name__ = name
    model = PMedianClustering(3, metric, random_state=0).fit(X)
    assert_claims(model, cdist(X * stretch, X * stretch))


def differing_bits(a, b):
    return (int(a[0]) ^ int(b[0])).bit_count()


@pytest.mark.parametrize(
    "container",
    [
        np.array,
        list,
        lambda rows: np.array(rows, dtype=np.uint64) + np.uint64(2**63),
        lambda rows: [[row[0] + 2**100] for row in rows],
        lambda rows: pd.DataFrame(rows).assign(other=0.5).rename(columns=str),
        lambda rows: pl.DataFrame({"hash": [row[0] for row in rows], "other": [0.5] * 4}),
    ],
)
def test_large_integers_reach_a_callable_unrounded(container):
    X = container([[2**60 + low] for low in (0, 1, 3, 7)])
    model = PMedianClustering(1, differing_bits).fit(X)
    assert (model.inertia_, model.score_samples(X).sum()) == (4, -4)
    assert PMedianClustering(1, differing_bits, init=X[:1]).fit(X).inertia_ == 4


def test_large_integers_in_sparse_rows():
    X = sparse.csr_array(2**60 + np.array([[0], [1], [3], [7]]))
    assert PMedianClustering(1, lambda a, b: differing_bits(a.data, b.data)).fit(X).inertia_ == 4


def test_small_integers_reach_a_callable_as_floats():
    X = np.array([[0], [1], [3], [7]], dtype=np.uint8)
    assert PMedianClustering(1, lambda a, b: abs(a - b).sum()).fit(X).inertia_ == 9


def test_a_marker_for_missing_values():
    X = np.abs(blobs(40, 3))
    X[::3, 1] = -1
    model = PMedianClustering(
        3, "nan_euclidean", metric_params={"missing_values": -1, "missing": "skip"}
    ).fit(X)
    assert_claims(
        model, pairwise_distances(X, metric="nan_euclidean", missing_values=-1), None, 1e-7
    )


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_drawn_parameters_treat_weights_as_repeats(metric):
    X, weights = blobs(40, 3), np.arange(40) % 4
    repeated = X.repeat(weights, axis=0)
    model = PMedianClustering(3, metric, random_state=0).fit(repeated)
    assert_claims(model, pairwise_distances(repeated, metric=metric))
    weighted = PMedianClustering(3, metric, random_state=0).fit(X, sample_weight=weights)
    assert weighted.inertia_ == pytest.approx(model.inertia_, rel=1e-12)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_zero_rows_are_at_cosine_distance_one(container):
    X = np.abs(blobs(50, 4))
    X[[3, 17]] = 0
    model = PMedianClustering(3, "cosine", random_state=0).fit(container(X))
    assert_claims(model, pairwise_distances(X, X.copy(), metric="cosine"), noise=1e-15)
    np.testing.assert_allclose(model.transform(container(X[[3]])), 1)


@pytest.mark.parametrize("metric", ["cosine", "euclidean", "manhattan"])
def test_sparse_rows_are_never_densified(metric):
    rng = np.random.default_rng(0)
    entries = rng.random(12_000), (np.arange(12_000) % 600, rng.integers(300, size=12_000) * 1000)
    X = sparse.coo_matrix(entries, shape=(600, 300_000)).tocsr()
    model = PMedianClustering(5, metric, random_state=0).fit(X)
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600 * 300_000 * 8 / 20
    assert sparse.issparse(model.cluster_centers_)
    assert_claims(model, pairwise_distances(X, metric=metric), noise=1e-12)
    np.testing.assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.parametrize(
    ("metric", "X", "message"),
    [
        ("correlation", [[1, 2, 4], [0.1, 0.1, 0.1], [3, 1, 2]], "constant rows, such as row 1"),
        ("haversine", [[48.8, 2.3], [51.5, -0.1]], "radians"),
        ("haversine", [[0, 1, 0], [1, 0, 0]], "2 columns"),
        ("seuclidean", [[1, 2], [1, 3], [1, 5]], "column 0 is constant"),
        ("mahalanobis", [[1, 2], [2, 4], [4, 8]], "singular"),
        ("dice", [[0, 0], [1, 0]], "undefined for all-zero rows"),
        ("chebyshev", sparse.eye(3), "does not support sparse"),
        ("sqeuclidean", [[0], [1e200]], "Rescale"),
        (lambda a, b: np.nan, [[0], [1]], "returned NaN"),
        (lambda a, b: (a - b).sum(), [[0], [1]], "returned a negative value"),
        (lambda a, b: np.inf, [[0], [1]], "returned infinity"),
    ],
)
def test_data_that_a_metric_cannot_measure_is_refused(metric, X, message):
    with pytest.raises(ValueError, match=message):
        PMedianClustering(1, metric).fit(X)
