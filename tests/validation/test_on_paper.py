"""Equal on paper is allowed, and nothing else is."""

from fractions import Fraction

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import CustomMetric, PMedianClustering, p_median, p_median_path


def fewest(data, limit, metric="precomputed", **params):
    model = PMedianClustering(None, metric, max_distance=limit, random_state=0, **params).fit(data)
    assert model.n_clusters_bound_ == model.n_clusters_
    return model.n_clusters_


def star(near, far, own=0):
    """One medoid does if ``near`` is within the limit, and otherwise three are needed."""
    return np.array([[own, near, near], [near, own, far], [near, far, own]])


def as_function(D):
    return list(range(len(D))), CustomMetric(lambda a, b: D[a, b])


def as_blocks(D):
    return np.arange(len(D)), CustomMetric(lambda A, B: D[np.ix_(A, B)], blockwise=True)


def as_compiled(D):
    return np.arange(len(D)), CustomMetric(numba.njit(lambda a, b: D[a, b]))


FORMS = [
    lambda D: (D, "precomputed"),
    lambda D: (D.astype(float), "precomputed"),
    lambda D: (pd.DataFrame(D), "precomputed"),
    lambda D: (sparse.csr_array(D), "precomputed"),
    as_function,
    as_blocks,
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_hundredth_is_within_itself_and_no_less(form, dtype):
    for percent in range(1, 60, 3):
        limit = percent / 100
        direct = star(limit, 0.9).astype(dtype)
        complement = 1 - star((100 - percent) / 100, 0.1, 1).astype(dtype)
        for data, metric in (form(direct), form(complement)):
            assert fewest(data, limit, metric) == 1
            assert fewest(data, limit - 8 * np.finfo(dtype).eps, metric) == 3


@pytest.mark.slow
def test_a_compiled_function_of_single_precision():
    data, metric = as_compiled(star(0.1, 0.9).astype(np.float32))
    assert fewest(data, 0.1, metric) == 1


@pytest.mark.parametrize(
    ("D", "limit"),
    [
        (100 - star(99.8, 3.5, 100), 0.2),
        (1 - star(0.999999, 0.5, 1), 1e-6),
        (1 - star(0.95, 0.1, 1).astype(np.float32).astype(float), 0.05),
        (star(0.3, 0.9).astype(np.float16), 0.3),
        (star(0.7, 0.9), np.float32(0.7)),
        (star(3, 5), 0.3 / 0.1),
        (star(1, 2) / 3, Fraction(1, 3)),
    ],
)
def test_other_ways_to_be_equal(D, limit):
    assert fewest(D, limit) == 1
    assert len(p_median(D, None, max_distance=limit).medians) == 1
    assert p_median_path(D, [1], metric="precomputed", max_distance=limit)["n_clusters"] == [1]


@pytest.mark.parametrize(
    ("D", "limit"),
    [
        (star(2**52 + 1, 2**53), 2**52),
        (star(10_000_001, 16_000_000).astype(np.float32), 10_000_000),
        (star(3, 5).astype(np.float32), 3 - 1e-9),
        (star(0.25, 0.75), 0.25 - 1e-9),
        (star(100_000.25, 200_000.5), 100_000.24),
        (star(1.01e-5, 0.4).astype(np.float32), 1e-5),
        (star(1.1e-20, 3e-20), 1e-20),
        (star(2, 3) * 2.0**-40, 2.0**-40),
        (star(1 / 4096, 0.5).astype(np.float32), 0),
    ],
)
def test_what_is_further_on_paper_stays_out_of_reach(D, limit):
    assert fewest(D, limit) == 3


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("dimensions", [8, 384, 4096])
def test_a_limit_of_zero_merges_equal_rows_despite_their_residue(dimensions, dtype):
    E = np.tile(np.random.default_rng(0).normal(size=(50, dimensions)).astype(dtype), (3, 1))
    scaled = E * np.repeat([1, 3, 0.7], 50)[:, None].astype(dtype)
    E /= np.linalg.norm(E, axis=1, keepdims=True)
    assert fewest(1 - E @ E.T, 0) == fewest(scaled, 0, "cosine") == 50


@pytest.mark.parametrize(
    ("metric", "limit", "params"),
    [
        ("euclidean", 0.1, None),
        ("sqeuclidean", 0.01, None),
        ("manhattan", 0.1, None),
        ("chebyshev", 0.1, None),
        ("seuclidean", 0.05, {"V": [4.0]}),
        ("gower", 1 / 29, None),
        (lambda a, b: abs(a - b).sum(), 0.1, None),
    ],
)
@pytest.mark.parametrize(("dtype", "offset"), [(np.float64, 0), (np.float64, 5000), ("f4", 20)])
def test_features_in_tenths(metric, limit, params, dtype, offset):
    line = (offset + np.arange(30)[:, None] / 10).astype(dtype)
    assert fewest(line, limit, metric, metric_params=params) == 10
    assert fewest(line, 0.999 * limit, metric, metric_params=params) == 30


def test_sparse_features_in_tenths():
    assert fewest(sparse.csr_array(500 + np.arange(30)[:, None] / 10), 0.1, "manhattan") == 10


def test_coarse_coordinates_are_taken_as_they_stand():
    northings = (5e6 + 10.5 * np.arange(9)[:, None]).astype(np.float32)
    assert fewest(northings, 10, "euclidean") == 9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("unit", [0.1, 0.01, 1 / 3, 1 / 7, np.pi, 1e-12, 1234.56])
def test_loads_that_add_up_to_their_limit_meet_it(unit, dtype):
    costs, demand = [[0, 1], [0, 1], [1, 0]], (np.array([1, 2, 3]) * unit).astype(dtype)
    for limit in (3 * unit, dtype(3 * unit)):
        plan = p_median(costs, 2, demand=demand, min_load=limit, capacity=limit)
        assert (plan.assignment.tolist(), plan.cost) == ([0, 0, 1], 0)
    assert p_median(costs, None, demand=demand, capacity=3 * unit).p_bound == 2
    with pytest.raises(ValueError, match="hold"):
        p_median(costs, 2, demand=demand, capacity=3 * unit * (1 - 32 * np.finfo("f4").eps))


@pytest.mark.parametrize(
    ("demand", "capacity"),
    [([2**48, 1], 2**48), ([100_000.25, 0.01], 100_000.25), ([9_999_999.75, 0.5], 1e7)],
)
def test_a_load_that_is_too_large_on_paper_is_split(demand, capacity):
    assert p_median([[0, 1], [0, 1]], 2, demand=demand, capacity=capacity).cost == 1


def test_tenths_are_solved_as_whole_numbers_are():
    X, tenths = np.c_[[17, 16, 17, 1, 16, 18, 5, 3.0]], np.array([1, 3, 3, 2, 2, 3, 1, 3])
    whole = PMedianClustering(3, size_max=6, random_state=0).fit(X, demand=tenths)
    model = PMedianClustering(3, size_max=0.6, random_state=0).fit(X, demand=tenths / 10)
    assert np.bincount(model.labels_, tenths).tolist() == [6, 6, 6]
    assert model.inertia_ == cdist(X, model.cluster_centers_)[range(8), model.labels_].sum() == 6
    np.testing.assert_array_equal(model.labels_, whole.labels_)
