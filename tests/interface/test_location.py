"""``p_median``, and the estimator on sparse graphs."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_claims, blobs, brute_force, cost_of, lagrangean
from scipy import sparse
from scipy.spatial.distance import cdist, minkowski
from sklearn.neighbors import KNeighborsTransformer, kneighbors_graph
from sklearn.pipeline import make_pipeline

from skpmedian import PMedianClustering, p_median


def filled(graph):
    entries, D = graph.tocoo(), np.full(graph.shape, np.inf)
    D[entries.row, entries.col] = entries.data
    np.fill_diagonal(D, 0)
    return D


@pytest.mark.parametrize("seed", range(8))
def test_sparse_graph_against_brute_force(seed):
    X = np.random.default_rng(seed).random((16, 2))
    graph = kneighbors_graph(X, 4, mode="distance")
    model = PMedianClustering(5, "precomputed", random_state=0).fit(graph)
    optimum = brute_force(filled(graph), 5)
    assert model.lower_bound_ <= optimum == pytest.approx(model.inertia_)
    np.testing.assert_array_equal(model.predict(graph), model.labels_)
    np.testing.assert_array_equal(model.transform(graph), filled(graph)[:, model.medoid_indices_])


@pytest.mark.parametrize("method", ["lagrangean", "pam"])
def test_neighbour_transformer_in_a_pipeline(method):
    X = blobs(1500)
    model = PMedianClustering(90, "precomputed", method, random_state=0)
    pipeline = make_pipeline(KNeighborsTransformer(n_neighbors=30), model).fit(X)
    assert_claims(model, filled(pipeline[0].transform(X)))
    assert method == "pam" or model.gap_ < 0.02


def test_too_few_medoids_for_the_graph():
    graph = kneighbors_graph(blobs(300), 5, mode="distance")
    with pytest.raises(ValueError, match=r"would do.*Raise n_clusters, or build the graph"):
        PMedianClustering(3, "precomputed").fit(graph)


def test_a_new_row_that_reaches_no_medoid_is_refused():
    model = PMedianClustering(1, "precomputed").fit(
        sparse.csr_array([[0, 1, 2], [1, 0, 1], [2, 1, 0]])
    )
    with pytest.raises(ValueError, match="no medoid among their neighbours"):
        model.predict(sparse.csr_array([[1.0, 0, 0]]))


def test_stored_zeros_count_repeats_do_not_add_and_infinity_forbids():
    parts = ([0.0, 5, 2, 2, np.inf, 1], [0, 1, 0, 0, 1, 0], [0, 2, 5, 6])
    result = p_median(sparse.csr_array(parts, shape=(3, 2)), 1)
    assert (result.medians.tolist(), result.cost) == ([0], 3)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(6500, 6100), (3000, 40), (40, 3000)])
def test_large_rectangles_with_fixed_sites(shape):
    rng = np.random.default_rng(0)
    D = cdist(rng.random((shape[0], 2)), rng.random((shape[1], 2))).astype(np.float32)
    weights = rng.random(shape[0])
    result = p_median(D, 8, weights=weights, fixed=[3, 1], random_state=0)
    assert {1, 3} < set(result.medians)
    assert len(result.medians) == 8
    assert result.cost == pytest.approx(cost_of(D, result.medians, weights))
    np.testing.assert_array_equal(result.assignment, result.medians[D[:, result.medians].argmin(1)])
    assert 0.99 * result.cost < result.bound <= lagrangean(D, result.multipliers, 6, weights)


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(
    seed=st.integers(0, 10**6),
    metric=st.sampled_from(
        ["euclidean", "cosine", "chebyshev", "correlation", "jaccard", minkowski]
    ),
    dimensions=st.sampled_from([3, 12]),
    own_sites=st.booleans(),
    n_fixed=st.integers(0, 3),
    weighted=st.booleans(),
)
def test_points_against_brute_force(seed, metric, dimensions, own_sites, n_fixed, weighted):
    rng = np.random.default_rng(seed)
    X, sites = (rng.normal(size=(n, dimensions)) for n in (11, 8))
    if metric == "jaccard":
        X, sites = X > 0, sites > 0
    weights = np.append(1, rng.integers(3, size=10)) if weighted else np.ones(11)
    fixed, D = rng.permutation(8)[:n_fixed].tolist(), cdist(X, sites if own_sites else X, metric)
    options = {"candidates": sites if own_sites else None, "weights": weights, "fixed": fixed}
    plan, optimum = (
        p_median(X, 3, metric=metric, random_state=0, **options),
        brute_force(D, 3, weights, fixed),
    )
    assert plan.bound - 1e-13 <= optimum == pytest.approx(plan.cost, rel=1e-4)
    assert weights @ D[np.arange(11), plan.assignment] == pytest.approx(plan.cost)
    free = np.delete(D, fixed, axis=1)
    assert plan.bound <= max(0, lagrangean(free, plan.multipliers, 3 - n_fixed, weights)) + 1e-9


@pytest.mark.slow
def test_many_points_and_sites():
    X, sites = blobs(7000), blobs(7000)[:6500] + 0.05
    plan = p_median(X, 12, metric="euclidean", candidates=sites, fixed=[5], random_state=0)
    D = cdist(X, sites)
    np.testing.assert_array_equal(plan.assignment, plan.medians[D[:, plan.medians].argmin(1)])
    assert 0.995 * cost_of(D, plan.medians) < plan.bound <= lagrangean(D, plan.multipliers, 11)


def test_sites_must_be_like_the_clients():
    towns = pd.DataFrame(blobs(9), columns=["east", "north"])
    with pytest.raises(ValueError, match="same columns in the same order"):
        p_median(towns, 2, metric="euclidean", candidates=towns[["north", "east"]])
    with pytest.raises(ValueError, match="same features"):
        p_median(towns, 2, metric="euclidean", candidates=blobs(9, 3))
    with pytest.raises(ValueError, match="name a metric"):
        p_median(towns.abs(), 2, candidates=towns)


def test_fixed_sites_as_a_mask():
    costs = [[1, 4, 9], [2, 1, 8], [9, 7, 1], [8, 3, 2]]
    assert p_median(costs, 2, fixed=[False, True, False]).medians.tolist() == [1, 2]
    assert p_median(costs, 2, fixed=np.zeros(3, bool)).medians.tolist() == [0, 2]


def test_result_is_frozen():
    result = p_median([[1, 2]], 1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.cost = 0
    with pytest.raises(ValueError, match="read-only"):
        result.medians[0] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": 4}, "at most the number of candidates"),
        ({"fixed": [3]}, "column numbers"),
        ({"fixed": [-1]}, "column numbers"),
        ({"fixed": [True, False]}, "one entry for each of the 3 columns"),
        ({"fixed": [0, 1, 0]}, "mask of zeros and ones"),
        ({"fixed": [1, 1]}, "repeats"),
        ({"fixed": [0, 1, 2]}, "no longer than p"),
        ({"weights": [1]}, "shape"),
        ({"costs": [[np.nan, 1]]}, "NaN"),
        ({"costs": [[-np.inf, 1]]}, "Negative"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        p_median(**{"costs": np.ones((2, 3)), "p": 2, **arguments})


@pytest.mark.parametrize("method", ["lagrangean", "pam"])
def test_closing_all_the_medians_near_a_client_is_charged_in_full(method):
    """A random start crowds medians into small remote groups, each of which must keep one."""
    rng = np.random.default_rng(0)
    remote = 1000 * rng.normal(size=(40, 2)).repeat(8, axis=0) + 1e-3 * rng.normal(size=(320, 2))
    X = np.vstack([remote, rng.normal(size=(600, 2))])
    model = PMedianClustering(300, method=method, init=X[:300], random_state=0).fit(X)
    reference = PMedianClustering(300, random_state=0).fit(X)
    assert model.inertia_ < 1.02 * reference.lower_bound_


def test_an_unsorted_integer_matrix_is_left_as_it_was():
    costs = sparse.csr_array(([5, 2, 2, 1], [1, 0, 0, 0], [0, 3, 4]), shape=(2, 2))
    assert p_median(costs, 1).cost == 3
    PMedianClustering(1).fit(costs)
    assert (costs.data.tolist(), costs.indices.tolist()) == ([5, 2, 2, 1], [1, 0, 0, 0])
