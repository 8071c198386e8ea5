"""``distances_``, ``score_samples``, ``transform`` and ``pairwise_distances``."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from oracles import blobs
from scipy import sparse
from scipy.spatial.distance import cdist, squareform
from sources import KINDS, source

from skpmedian import CustomMetric, PMedianClustering, cluster_summary, pairwise_distances


@pytest.mark.parametrize("kind", KINDS)
def test_each_row_has_its_distance(kind):
    X, metric, D = source(kind)
    weights = np.arange(len(D)) % 5 if kind not in ("gower", "mahalanobis") else np.ones(len(D))
    model = PMedianClustering(4, metric, "pam", random_state=0).fit(X, sample_weight=weights)
    nearest = D[:, model.medoid_indices_].min(axis=1)
    np.testing.assert_allclose(model.distances_, nearest, atol=1e-9)
    np.testing.assert_allclose(model.score_samples(X), -nearest, atol=1e-9)
    assert weights @ model.score_samples(X) == pytest.approx(-weights @ nearest)


def test_distances_obey_the_limits_while_scores_go_by_the_nearest_medoid():
    model = PMedianClustering(4, imbalance=0, random_state=0).fit(X := blobs(100))
    D = cdist(X, model.cluster_centers_)
    np.testing.assert_allclose(model.distances_, D[np.arange(100), model.labels_])
    np.testing.assert_allclose(model.score_samples(X), -D.min(axis=1))
    assert model.distances_.sum() > D.min(axis=1).sum()


@pytest.mark.parametrize("kind", KINDS)
def test_the_matrix_of_every_source(kind):
    X, metric, D = source(kind, 600 if kind in ("plane", "products", "sparse", "gower") else 150)
    found, single = pairwise_distances(X, metric=metric), getattr(X, "dtype", None) == np.float32
    assert found.dtype == (np.float32 if single else np.float64)
    np.testing.assert_allclose(found, D, rtol=1e-6 if single else 1e-8, atol=1e-12)
    if kind != "one way":
        squareform(found)  # It insists on exact symmetry, and on zeros along the diagonal.
    if metric != "precomputed":
        some = pairwise_distances(X, X[:7], metric=metric)
        np.testing.assert_allclose(some, D[:, :7], rtol=1e-6, atol=1e-12)


def test_ranges_come_from_the_first_table():
    X, Y = pd.DataFrame({"age": [20, 40]}), pd.DataFrame({"age": [25, 100]})
    assert pairwise_distances(X, Y, metric="gower").tolist() == [[0.25, 4], [0.75, 3]]
    with pytest.raises(ValueError, match="rows of Y"):
        pairwise_distances(blobs(5, 3), blobs(5, 2))


def peak_bytes(call):
    call()
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("metric", ["euclidean", CustomMetric(cdist, blockwise=True)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_transform_takes_little_more_than_its_result(metric, dtype):
    X = blobs(40_000, 3).astype(dtype)
    model = PMedianClustering(300, metric, max_iter=0, n_jobs=1).fit(X[:300])
    result, peak = peak_bytes(lambda: model.transform(X))
    assert peak < 1.25 * result.nbytes
    np.testing.assert_allclose(result[::97], cdist(X[::97], model.cluster_centers_), rtol=1e-6)


def test_reading_needs_no_table_of_rows_by_clusters():
    X = blobs(8000)
    model = PMedianClustering(4000, max_iter=0, n_jobs=1, random_state=0).fit(X)
    for read in (lambda: model.score_samples(X), lambda: cluster_summary(model, X)):
        assert peak_bytes(read)[1] < 8000 * 4000


def test_a_row_that_a_graph_leads_to_no_medoid_scores_lowest():
    model = PMedianClustering(1, "precomputed").fit(cdist(X := blobs(4), X))
    assert model.score_samples(sparse.csr_array((1, 4))).tolist() == [-np.inf]
