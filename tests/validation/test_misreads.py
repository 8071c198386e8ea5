"""Input that could be read as something that it is not, and input that only looks so."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from oracles import assert_claims, blobs, brute_force
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.neighbors import kneighbors_graph

from skpmedian import (
    CustomMetric,
    PMedianClustering,
    medoid_silhouette_scorer,
    p_median,
    p_median_path,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS = np.array([0, 1, 2, 10, 11, 12.0])[:, None]
D = cdist(POINTS, POINTS)
NAMES, SHUFFLE = list("abcdef"), [3, 0, 4, 1, 5, 2]


def estimator(X, metric="precomputed", weights=None):
    return PMedianClustering(2, metric, random_state=0).fit(X, sample_weight=weights).inertia_


def path(X, metric="precomputed", weights=None):
    return p_median_path(X, [2], metric=metric, sample_weight=weights, random_state=0)["cost"][0]


def location(X, weights=None):
    return p_median(X, 2, weights=weights, random_state=0).cost


everywhere = pytest.mark.parametrize("solve", [estimator, path, location])
in_clustering = pytest.mark.parametrize("solve", [estimator, path])


@everywhere
@pytest.mark.parametrize("half", [np.tril, np.triu])
def test_a_triangle_is_not_a_matrix(solve, half):
    zeros, gaps = half(D), np.where(half(np.ones_like(D)), D, np.nan)
    for given in (zeros, zeros.astype(int), pd.DataFrame(zeros)):
        with pytest.raises(ValueError, match=r"triangle.*all zeros.* \+ D\.T"):
            solve(given)
    with pytest.raises(ValueError, match=r"triangle.*NaN.*np\.fmin"):
        solve(gaps)
    with pytest.raises(ValueError, match="one triangle only"):
        solve(sparse.csr_array(zeros + np.diag(np.full(6, 1e-9))))
    assert solve(zeros + zeros.T) == solve(np.fmin(gaps, gaps.T)) == 4


def test_service_in_one_direction_is_no_triangle():
    assert location(np.where(np.tri(6), D, np.inf)) == 6


@in_clustering
def test_columns_in_another_order_than_rows(solve):
    frame = pd.DataFrame(D, NAMES, NAMES).iloc[:, SHUFFLE]
    numbered = pd.DataFrame(D, columns=list("012345")).iloc[:, SHUFFLE]
    for given in (frame, numbered):
        with pytest.raises(ValueError, match=r"X\.loc\[:, X\.index\]"):
            solve(given)
    assert solve(frame.loc[:, frame.index]) == 4
    assert solve(pd.DataFrame(D, index=SHUFFLE)) == 4  # Default columns beside a shuffled index.
    assert location(frame) == 4  # Sites are not clients, so they may come in any order.


@everywhere
def test_weights_in_another_order_than_rows(solve):
    frame, weights = pd.DataFrame(D, NAMES, NAMES), pd.Series([9, 1, 1, 1, 1, 1], NAMES)
    with pytest.raises(ValueError, match=r"by label or by position.*\.loc\[frame\.index\]"):
        solve(frame, weights=weights.iloc[SHUFFLE])
    assert solve(frame, weights=weights.to_numpy()[SHUFFLE]) == 4
    assert solve(frame, weights=weights) == solve(frame, weights=weights.set_axis(SHUFFLE)) == 5


def test_scores_and_masks_in_another_order():
    frame, weights = pd.DataFrame(POINTS, NAMES), pd.Series(1.0, NAMES[::-1])
    model = PMedianClustering(2).fit(frame)
    with pytest.raises(ValueError, match="another order"):
        model.score(frame, sample_weight=weights)
    with pytest.raises(ValueError, match="another order"):
        medoid_silhouette_scorer(model, frame, sample_weight=weights)
    with pytest.raises(ValueError, match=r"fixed\.loc\[frame\.columns\]"):
        p_median(pd.DataFrame(D, NAMES, NAMES), 2, fixed=weights.cumsum() == 1)


@in_clustering
def test_precomputed_forgotten(solve):
    cosine = 1 - cosine_similarity(blobs(40, 5).astype(np.float32))
    for given in (
        D,
        pd.DataFrame(D),
        sparse.csr_array(D),
        D + np.triu(D),
        cosine,
    ):
        with pytest.raises(ValueError, match="pass metric='precomputed'"):
            solve(given, "euclidean")


@pytest.mark.parametrize("n", [3, 4, 8, 50])
def test_square_features_draw_no_alarm(n):
    rng = np.random.default_rng(n)
    ring = np.roll(np.eye(n + 2), 1, axis=0)
    for X in (rng.random((n, n)), rng.normal(size=(n, n)), np.eye(n), ring + ring.T):
        assert_claims(PMedianClustering(2).fit(X), cdist(X, X))


@in_clustering
def test_a_callable_that_is_a_similarity(solve):
    with pytest.raises(ValueError, match=r"similarity.*Return a distance"):
        solve(POINTS, lambda a, b: 1 / (1 + abs(a - b).sum()))
    with pytest.raises(ValueError, match=r"similarity.*Return a distance"):
        solve(POINTS + 1, np.dot)
    assert solve(POINTS, lambda a, b: 1 + abs(a - b).sum()) == 10


def test_a_matrix_that_may_be_a_similarity():
    with pytest.raises(ValueError, match="similarity"):
        estimator((POINTS + 1) @ (POINTS + 1).T)
    with pytest.raises(ValueError, match="similarity"):
        location(np.exp(-D))
    assert estimator(D + 0.5 * np.eye(6)) == location(D + 0.5 * np.eye(6)) == 5


@in_clustering
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("names", [("lon", "lat"), ("pickup_Longitude", "pickupLatitude")])
def test_longitude_first(solve, frame, names):
    places = frame({names[0]: np.zeros(6), names[1]: POINTS[:, 0] / 100})
    with pytest.raises(ValueError, match="latitude first"):
        solve(places, "haversine")
    assert solve(places[list(names[::-1])], "haversine") == pytest.approx(0.04)


@everywhere
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_residue_counts_as_zero(solve, dtype):
    E = blobs(60, 300).astype(dtype)
    given = 1 - cosine_similarity(E)
    before = given.copy()
    assert given.min() < 0
    assert solve(given) == solve(np.maximum(given, 0)) == solve(given.astype(np.float64))
    assert solve(sparse.csr_array(given + (given == 0) * 1e-30)) == pytest.approx(solve(given))
    np.testing.assert_array_equal(given, before)


@pytest.mark.parametrize("p", [1, 3])
def test_rounding_residue_from_a_callable(p):
    def rounded(a, b):
        return abs(a - b).sum() - 2e-7

    model = PMedianClustering(p, rounded).fit(POINTS)
    assert_claims(model, np.maximum(D - 2e-7, 0))
    assert model.transform(model.cluster_centers_[:1]).min() == 0


@everywhere
@pytest.mark.parametrize("scale", [1e-9, 1, 1e7])
def test_a_marker_is_no_residue(solve, scale):
    given = (D * scale).astype(np.float32)
    given[0, 3] = -min(scale, 1)
    with pytest.raises(ValueError, match="Negative values"):
        solve(given)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["i4", "u2", "i8", "f2", ">f4", "f4"])
def test_matrices_are_checked_and_read_in_place(dtype, tmp_path):
    X = blobs(5000)
    np.save(tmp_path / "D.npy", np.rint(20 * cdist(X, X)).astype(dtype))
    given = np.load(tmp_path / "D.npy", mmap_mode="r")
    model = PMedianClustering(8, "precomputed", max_iter=0, random_state=0, n_jobs=1).fit(given)
    tracemalloc.start()
    model.fit(given)
    p_median(given, 8, max_iter=0, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < given.size / 2
    assert model.inertia_ == given[:, model.medoid_indices_].min(axis=1).sum(dtype=float)


def test_neighbour_graphs_draw_no_alarm():
    graph = kneighbors_graph(np.cumsum(np.arange(8.0))[:, None], 1, mode="distance")
    assert PMedianClustering(4, "precomputed").fit(graph).inertia_ == 13


def test_extreme_values_that_would_blur_the_rest():
    with pytest.raises(ValueError, match="Subtract an offset"):
        estimator(2**60 + 100 * POINTS.astype(int) + 1, "euclidean")
    seconds = 1_700_000_000 * 10**9 + 10**12 * POINTS.astype(int) + 1
    assert estimator(seconds, "euclidean") == pytest.approx(4e12)
    with pytest.raises(ValueError, match="marks missing values"):
        estimator(np.vstack([POINTS, [1e200]]), "euclidean")


@everywhere
@pytest.mark.parametrize(("dimensions", "k"), [(2, 1), (2, 30), (50, 5)])
def test_a_neighbour_graph_made_dense(solve, dimensions, k):
    graph = kneighbors_graph(blobs(100, dimensions), k, mode="distance")
    for given in (graph.toarray(), graph.maximum(graph.T).toarray()):
        with pytest.raises(ValueError, match=r"made dense.*csr_array"):
            solve(given)


def test_zeros_that_are_distances():
    X = blobs(60)
    for costs in (cdist(X[:3].repeat(20, 0), X[:3].repeat(20, 0)), 1.0 * (cdist(X, X) > 8)):
        assert estimator(costs) == location(costs) == pytest.approx(brute_force(costs, 2))


def test_a_connectivity_graph_serves_only_for_the_fewest():
    graph = kneighbors_graph(POINTS, 2)
    for solve in (estimator, path):
        with pytest.raises(ValueError, match=r"connectivity graph.*mode='distance'"):
            solve(graph)
    assert PMedianClustering(None, "precomputed").fit(graph).n_clusters_ == 2
    assert estimator(2 * graph) == 8


def test_there_is_a_way_to_mean_what_looks_like_a_misread():
    similar = np.exp(-D)
    assert location(np.column_stack([similar, np.full(6, np.inf)])) == brute_force(similar, 2)
    assert estimator(np.column_stack([D, np.zeros(6)]), "cityblock") == brute_force(
        cdist(D, D, "cityblock"), 2
    )
    assert estimator(np.tril(D) + 1e-9) < 1e-6
    one_way = np.where(np.tri(6), D, np.inf)
    assert estimator(sparse.coo_array((one_way.ravel(), np.indices((6, 6)).reshape(2, -1)))) == 6


@pytest.mark.parametrize("metric", ["euclidean", "gower"])
@pytest.mark.parametrize("names", [[0, 1, 2], [2020, 2021, 2022], list("abc")])
def test_columns_in_another_order_later_on(metric, names):
    frame = pd.DataFrame(blobs(30, 3), columns=names)
    turned, model = frame[names[::-1]], PMedianClustering(2, metric)
    for call in (
        lambda: model.fit(frame).predict(turned),
        lambda: model.set_params(init=turned[:2]).fit(frame),
        lambda: p_median(frame, 2, metric=metric, candidates=turned),
    ):
        with pytest.raises(ValueError, match="same order"):
            call()


def test_a_function_gets_the_columns_of_the_sites_in_the_order_of_the_clients():
    frame = pd.DataFrame(blobs(12), columns=["a", "b"])
    metric = CustomMetric(lambda one, other: np.abs(one.to_numpy() - other.to_numpy()).sum())
    plan = p_median(frame, 2, metric=metric, candidates=frame[["b", "a"]])
    assert plan.cost == pytest.approx(brute_force(cdist(frame, frame, "cityblock"), 2))


def test_a_demand_that_no_limit_uses():
    with pytest.raises(ValueError, match=r"no limit is set.*sample_weight.*size_max=np\.inf"):
        PMedianClustering(2).fit(POINTS, demand=np.arange(6))
    with pytest.raises(ValueError, match=r"no limit is set.*capacity=np\.inf"):
        p_median(D, 2, demand=np.arange(6))
    assert PMedianClustering(2, size_max=np.inf).fit(POINTS, demand=np.arange(6)).inertia_ == 4


def test_weights_are_checked_even_if_scikit_learn_is_told_not_to():
    with (
        sklearn.config_context(assume_finite=True),
        pytest.raises(ValueError, match="NaN in row 1"),
    ):
        estimator(POINTS, "euclidean", [1, np.nan, 1, 1, 1, 1])
