"""``max_distance`` among near-duplicates, in the wrong unit, and with rows far from themselves."""

import numpy as np
import pytest
from oracles import blobs, limited_model
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import CustomMetric, PMedianClustering, p_median, p_median_path
from skpmedian._distances.max_distance import MaxDistance
from skpmedian._distances.metrics import costs_between


def fit(data, limit, metric="euclidean", p=None, **params):
    return PMedianClustering(p, metric, max_distance=limit, random_state=0, **params).fit(data)


def with_near_duplicates(noise=1e-3):
    X = np.random.default_rng(0).normal(size=(300, 64))
    X[260:] = X[:4].repeat(10, 0) + noise * np.random.default_rng(1).normal(size=(40, 64))
    return X


@pytest.mark.parametrize("container", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cosine"])
@pytest.mark.parametrize("noise", [1e-3, 1e-7])
def test_estimates_put_no_pair_on_the_wrong_side(noise, metric, container):
    X = container(with_near_duplicates(noise))
    source = costs_between(metric, {}, X, X)
    D = source.dense()
    for limit in (0, np.median(D[260:270, 260:270]), np.median(D)):
        costs = MaxDistance(source, limit)
        pairs, nearest = costs.nearest(None), costs.nearest(3)
        np.testing.assert_array_equal(np.isfinite(costs.low_estimates()), limit >= D)
        assert pairs.size == np.count_nonzero(limit >= D) and source.underestimates
        assert (pairs.costs <= D[pairs.rows(), pairs.columns] * (1 + 1e-12)).all()
        np.testing.assert_array_equal(np.diff(nearest.starts), np.minimum(3, (limit >= D).sum(1)))
    assert np.isfinite(costs.unbounded().low_estimates()).all()


def test_near_duplicates_are_grouped_as_on_their_matrix():
    X = with_near_duplicates()
    assert fit(X, 0.01).n_clusters_ == fit(cdist(X, X), 0.01, "precomputed").n_clusters_ == 260
    assert fit(with_near_duplicates(0), 0, p=260).inertia_ == 0
    with pytest.raises(ValueError, match=r"proven that no 290 medoids.* 300 would do"):
        fit(X, 0.005, p=290)


def test_a_limit_just_beside_every_distance():
    assert [fit(np.eye(500), limit).n_clusters_ for limit in (1.4142, 1.4143)] == [500, 1]


TOWN = np.radians([48.1, 11.5] + 0.05 * blobs(60))
BITS = blobs(60, 40) > 0


@pytest.mark.parametrize(
    ("data", "metric", "limit", "unit"),
    [
        (TOWN, "haversine", 0.5, "0.5 / 6371"),
        (np.radians([40, -100] + 2 * blobs(60)), "haversine", 1, "1 / 6371"),
        (BITS, "jaccard", 70, "per cent.*0.7.*0.3"),
        (BITS, "hamming", 2, "share of the columns"),
        (cdist(BITS, BITS, "jaccard"), "precomputed", 70, "per cent"),
        (sparse.csr_array(cdist(BITS, BITS, "jaccard")), "precomputed", 70, "per cent"),
        (np.degrees(TOWN), "euclidean", 500, "not metres if X holds degrees"),
        (TOWN, lambda a, b: abs(a - b).sum(), 500, "units of the metric"),
    ],
)
def test_a_limit_above_every_distance_is_refused(data, metric, limit, unit):
    params = {"metric": metric, "max_distance": limit, "random_state": 0}
    for call in (
        lambda: PMedianClustering(None, **params).fit(data),
        lambda: p_median_path(data, [2], **params),
        lambda: p_median(data, 2, **params),
    ):
        with pytest.raises(ValueError, match=f"above the distances.*{unit}"):
            call()


@pytest.mark.parametrize("limit", [3, 1e9])
def test_a_limit_may_be_loose_on_purpose(limit):
    assert fit(np.random.default_rng(0).random((30, 2)), limit).n_clusters_ == 1


@pytest.mark.filterwarnings("error")
def test_a_limit_that_only_a_remote_row_passes_is_not():
    X = np.insert(blobs(500), 251, 1000, axis=0)
    assert fit(X, 200).n_clusters_ == fit(cdist(X, X), 200, "precomputed").n_clusters_ == 2


@pytest.mark.parametrize("sizes", [{}, {"size_max": 5}])
@pytest.mark.parametrize("form", ["matrix", "graph", "function"])
def test_a_row_that_is_far_from_itself_is_served_by_another(form, sizes):
    D = cdist(*[blobs(14, centres=2)] * 2)
    D[3, 3] = 9
    allowed = np.where(D > 4, np.inf, D)
    data, metric, limit = {
        "matrix": (D, "precomputed", 4),
        "graph": (sparse.csr_array(allowed + 1e-300), "precomputed", None),
        "function": (range(14), CustomMetric(lambda a, b: D[a, b]), 4),
    }[form]
    model, ones = fit(data, limit, metric, 3, method="exact", tol=0, **sizes), np.ones(14)
    optimum = limited_model(allowed, 3, ones, ones, 0, sizes.get("size_max", 14), (), bool(sizes))
    assert model.inertia_ == pytest.approx(optimum) == model.lower_bound_
    if sizes:
        with pytest.raises(ValueError, match="Only 13 rows can be medoids"):
            fit(data, limit, metric, 14, **sizes)


def test_such_a_row_is_named_if_it_reaches_no_other():
    with pytest.raises(ValueError, match="Row 9 is too far from itself"):
        fit(np.insert(blobs(20), 9, 0, axis=0), 0.5, "cosine", size_max=5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lagrangean", "pam", "alternate", "exact"])
def test_many_such_rows_among_many(method):
    D = cdist(*[np.random.default_rng(0).random((1600, 2))] * 2)
    D[np.diag_indices(1600)] = np.arange(1600) % 3 == 0
    model = fit(D, 0.5, "precomputed", 5, method=method, imbalance=0.05, tol=0.01)
    assert (model.medoid_indices_ % 3).all() and np.bincount(model.labels_).min() >= 304
    assert model.gap_ <= 0.02 or method in ("pam", "alternate")


def test_fixed_sites_that_cannot_hold_a_client_get_another():
    plan = p_median(np.ones((2, 3)), None, demand=[6, 2], capacity=[5, 5, 10], fixed=[0, 1])
    assert (plan.medians.tolist(), plan.p_bound, plan.assignment[0]) == ([0, 1, 2], 3, 2)


def test_every_site_fixed_or_none_usable():
    plan = p_median(np.ones((2, 3)), None, max_distance=2, fixed=[0, 1, 2])
    assert (plan.p_bound, plan.cost, plan.gap) == (3, 2, 0)
    with pytest.raises(ValueError, match=r"No size of at least 5.* 3 clients. Loosen min_load"):
        p_median(np.ones((3, 2)), None, min_load=5, capacity=9)
