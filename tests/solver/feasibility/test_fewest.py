"""``max_distance`` and ``n_clusters=None`` as users meet them."""

import numpy as np
import pandas as pd
import pytest
from oracles import blobs
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import radius_neighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpmedian import PMedianClustering, medoid_silhouette_scorer, p_median, p_median_path
from skpmedian._solver.feasibility import cover_bound

X = blobs(150)
D = cdist(X, X)
WORDS = ["".join(letters) for letters in np.random.default_rng(0).choice(list("abc"), (60, 5))]


def fit(p=None, data=X, metric="euclidean", weights=None, demand=None, **params):
    return PMedianClustering(p, metric, random_state=0, **params).fit(data, None, weights, demand)


def letters_apart(one, other):
    return float(sum(a != b for a, b in zip(one, other, strict=True)))


@pytest.mark.parametrize(
    ("data", "metric", "limit"),
    [
        (blobs(400), "euclidean", 2.0),
        (blobs(600, 30).astype(np.float32), "euclidean", 7.5),
        (sparse.csr_array(np.maximum(blobs(100, 9), 0) + np.eye(9)[0]), "cosine", 0.1),
        (X / 20, "haversine", 0.1),
        (blobs(100, 40) > 0, "jaccard", 0.3),
        (pd.DataFrame({"x": X[:, 0], "kind": np.where(X[:, 1] > 0, "a", "b")}), "gower", 0.05),
        (WORDS, letters_apart, 2),
        (D, "precomputed", 2.0),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("limits", [{}, pytest.param({"size_max": 14}, marks=pytest.mark.slow)])
def test_every_source_of_costs(data, metric, limit, limits):
    model = fit(None, data, metric, max_distance=limit, **limits)
    paid = model.transform(data)[np.arange(len(model.labels_)), model.labels_]
    assert paid.max() <= limit and model.inertia_ == pytest.approx(paid.sum(), rel=1e-5)
    assert 1 < model.n_clusters_bound_ <= model.n_clusters_ <= 1.3 * model.n_clusters_bound_ + 1
    assert np.bincount(model.labels_).max() <= limits.get("size_max", np.inf)


def test_equality_is_allowed():
    line = np.arange(9.0)[:, None]
    assert fit(None, line, max_distance=1).n_clusters_ == 3
    assert fit(None, line / 10, max_distance=0.1).n_clusters_ == 3
    assert fit(None, line, max_distance=1 - 1e-9).n_clusters_bound_ == 9


def test_a_limit_that_does_not_bind_changes_no_cost():
    free, bounded = fit(6), fit(6, max_distance=20)
    assert bounded.inertia_ == pytest.approx(free.inertia_) and bounded.gap_ < 1e-3
    assert (free.n_clusters_, free.n_clusters_bound_, bounded.n_clusters_bound_) == (6, None, None)


def test_weightless_and_new_rows_go_to_the_nearest_medoid_however_far():
    data = np.vstack([X, [[500, 500]]])
    model = fit(None, data, weights=np.append(np.ones(150), 0), max_distance=2)
    assert model.n_clusters_ == fit(max_distance=2).n_clusters_
    assert model.labels_[-1] == model.predict(data[-1:])[0] == model.transform(data[-1:]).argmin()
    assert -np.inf < model.score_samples(data[-1:])[0] < -600


def test_a_capacity_alone_sets_the_number():
    model = fit(size_max=40)
    assert (model.n_clusters_, model.n_clusters_bound_) == (4, 4)
    plan = p_median(D[:6, :6], None, demand=[6, 6, 6, 4, 4, 4], capacity=10, fixed=[5])
    assert (len(plan.medians), plan.p_bound) == (3, 3) and 5 in plan.medians


@pytest.mark.parametrize(("demands", "fit_in_one"), [((34, 40), 2), ((26, 33), 3), ((17, 19), 5)])
def test_rows_that_go_whole_need_more_than_their_sum(demands, fit_in_one):
    demand = np.random.default_rng(0).integers(*demands, 30)
    model = fit(None, X[:30], demand=demand, size_max=100, max_iter=0)
    assert model.n_clusters_ == model.n_clusters_bound_ == 30 // fit_in_one


def test_too_few_for_whole_rows_are_refused_with_the_number():
    with pytest.raises(ValueError, match=r"It is proven that no 70 medoids.* at least 75\."):
        fit(70, demand=34 + np.arange(150) % 6, size_max=100)


def planted_groups(n, dimensions, limit, least, most, seed):
    """Skewed rows that greedy grouping, from the outskirts inwards, has put within all limits."""
    points = np.random.default_rng(seed).lognormal(size=(n, dimensions))
    near, is_left, count = cdist(points, points) <= limit, np.ones(n, dtype=bool), 0
    for row in np.argsort(near.sum(axis=1), kind="stable"):
        others = np.setdiff1d(np.flatnonzero(near[row] & is_left), row)[: most - 1]
        if is_left[row] and len(others) + 1 >= least:
            is_left[[row, *others]], count = False, count + 1
    return points[~is_left], count


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("limit", "least", "most"), [(1.2, 10, 700), (0.9, 6, 10)])
def test_a_least_size_is_met_in_sparse_outskirts(limit, least, most, seed):
    points, planted = planted_groups(700, 3, limit, least, most, seed)
    model = fit(None, points, max_distance=limit, size_min=least, size_max=most)
    sizes, medoids = np.bincount(model.labels_), model.cluster_centers_[model.labels_]
    assert least <= sizes.min() and sizes.max() <= most
    assert np.linalg.norm(points - medoids, axis=1).max() <= limit
    assert model.n_clusters_bound_ <= model.n_clusters_ <= planted + 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3])
def test_equal_sizes_are_met_although_the_spare_rows_lie_far_off(seed):
    points, planted = planted_groups(1500, 2, 0.25, 6, 6, seed)
    model = fit(None, points, max_distance=0.25, size_min=6, size_max=6, max_iter=0)
    assert np.bincount(model.labels_).tolist() == [6] * planted
    assert np.linalg.norm(points - model.cluster_centers_[model.labels_], axis=1).max() <= 0.25


def test_each_town_needs_a_whole_number_of_clusters():
    sizes = np.array([11, 25, 32, 7, 41, 13])
    points = np.random.default_rng(0).random((sizes.sum(), 2))
    points += 10 * np.repeat(np.arange(len(sizes)), sizes)[:, None]
    model = fit(None, points, max_distance=2, size_max=10, max_iter=0)
    assert model.n_clusters_bound_ == model.n_clusters_ == np.ceil(sizes / 10).sum()
    assert fit(None, points, max_distance=2, max_time=1e-6).n_clusters_bound_ == len(sizes)


def test_each_odd_ring_rounds_its_own_bound_up():
    """Every site reaches two neighbours on a ring of five, so the LP opens two and a half."""
    ring = np.where(np.eye(5) + np.roll(np.eye(5), 1, axis=1), 1.0, np.inf)
    costs = np.where(np.kron(np.eye(4), np.ones((5, 5))), np.tile(ring, (4, 4)), np.inf)
    plan = p_median(costs, None, random_state=0)
    assert plan.p_bound == len(plan.medians) == 12


@pytest.mark.slow
def test_an_aggregate_without_a_solution_does_not_spoil_the_bound():
    points, planted = planted_groups(4000, 2, 1.0, 100, 4000, seed=0)
    assert fit(planted, points, max_distance=1.0, size_min=100).gap_ < 0.02


@pytest.mark.parametrize("p", [None, 20])
def test_a_row_with_too_few_in_reach_for_the_least_size_is_named(p):
    data = np.vstack([X, [[500, 500], [500, 501]]])
    with pytest.raises(ValueError, match=r"It is proven that no .* row 150 "):
        fit(p, data, max_distance=6, size_min=3)


@pytest.mark.slow
def test_a_crowd_is_hardly_sampled(monkeypatch, shrink):
    rng, sizes, real = np.random.default_rng(0), [], cover_bound._by_columns
    points = np.vstack([rng.normal(size=(5000, 2)) * 0.05, rng.normal(size=(1000, 2)) * 5])
    shrink(most_reach_pairs=4_000_000)
    monkeypatch.setattr(
        cover_bound, "_by_columns", lambda lists: sizes.append(lists.shape[0]) or real(lists)
    )
    model = fit(None, points, max_distance=1, max_iter=0)
    assert max(sizes) < 1500 and model.n_clusters_ <= 1.05 * model.n_clusters_bound_


def test_fixed_sites_may_be_enough():
    plan = p_median(D, None, fixed=[3, 7], max_distance=D.max())
    assert (plan.medians.tolist(), plan.p_bound, plan.gap) == ([3, 7], 2, 0)


@pytest.mark.slow
def test_a_sparse_graph_gets_a_tight_cover():
    graph = radius_neighbors_graph(np.random.default_rng(0).random((1000, 2)), 0.1, mode="distance")
    assert len(fit(43, graph, "precomputed").medoid_indices_) == 43
    assert fit(None, graph, "precomputed").n_clusters_ <= 40
    with pytest.raises(ValueError, match=r"proven that no 30 medoids.* 40 would do.* wider radius"):
        fit(30, graph, "precomputed")


@pytest.mark.slow
def test_a_wide_radius_lists_only_samples(monkeypatch, shrink):
    points, sizes = np.random.default_rng(0).random((12_000, 2)), []
    shrink(most_reach_pairs=2_000_000)
    real = cover_bound._by_columns
    monkeypatch.setattr(
        cover_bound, "_by_columns", lambda lists: sizes.append(lists.size) or real(lists)
    )
    model = fit(None, points, max_distance=0.36)
    # Four discs of radius 0.354 cover the unit square, and three need 0.504.
    assert model.n_clusters_ == model.n_clusters_bound_ == 4 and max(sizes) < 3_000_000
    assert model.transform(points).min(axis=1).max() <= 0.36


def test_the_path_leaves_out_what_is_too_few():
    least = fit(method="exact", max_distance=3).n_clusters_
    with pytest.warns(UserWarning, match=rf"leaves out n_clusters=\[2, {least - 1}\]"):
        path = p_median_path(X, [2, least - 1, least, least + 3], max_distance=3, random_state=0)
    assert path["n_clusters"].tolist() == [least, least + 3] and (path["bound"] > 0).all()
    assert all(D[:, medoids].min(axis=1).max() <= 3 for medoids in path["medoids"])
    two = np.sort(D[:, path["medoids"][0]], axis=1)[:, :2]
    scores = np.delete(1 - two[:, 0] / two[:, 1], path["medoids"][0])  # The medoids score 0.
    assert path["silhouette"][0] == pytest.approx(scores.sum() / len(X))
    with pytest.raises(ValueError, match=f"{least} would do"):
        p_median_path(X, [1, 2], max_distance=3, random_state=0)


def test_a_grid_search_over_the_distance():
    model = PMedianClustering(None, random_state=0)
    grid = {"pmedianclustering__max_distance": [0.2, 0.7]}
    pipeline = make_pipeline(StandardScaler(), model)
    search = GridSearchCV(pipeline, grid, scoring=medoid_silhouette_scorer, cv=2).fit(X)
    assert search.best_params_ == {"pmedianclustering__max_distance": 0.7}


@pytest.mark.parametrize("limits", [{}, {"size_max": 20}])
def test_no_time_still_gives_a_cover_and_threads_change_nothing(limits):
    hasty = fit(max_distance=1.5, max_time=0, **limits)
    assert D[np.arange(150), hasty.medoid_indices_[hasty.labels_]].max() <= 1.5
    one, two = (fit(max_distance=1.5, n_jobs=k, **limits) for k in (1, 2))
    np.testing.assert_array_equal(one.labels_, two.labels_)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"max_distance": -1}, "'max_distance' parameter must be None or one number of at least 0"),
        ({"max_distance": np.nan}, "'max_distance' parameter"),
        ({"max_distance": "2km"}, "'max_distance' parameter"),
        ({}, "one would always do. Pass max_distance or size_max"),
        ({"max_distance": np.inf, "size_min": 3}, "one would always do"),
        ({"size_min": 7, "size_max": 7}, "need 154, but X has 150 rows. No other number would do"),
        ({"imbalance": 0, "max_distance": 2}, "'imbalance' parameter must be None while"),
        ({"init": X[:3], "max_distance": 2}, "'init' parameter must be a name while"),
        ({"data": X / 20, "metric": "haversine", "max_distance": 5}, "Divide kilometres by 6371"),
        (
            {"data": D + 1, "metric": "precomputed", "max_distance": 0.5},
            "Row 0 is further than max_distance",
        ),
        (
            {"p": 2, "max_distance": 1},
            r"proven that no 2 medoids reach every row within max_d.* would do",
        ),
        (
            {"p": 8, "max_distance": 1, "imbalance": 0.5},
            r"proven.*No medoids in reach of row \d+ have enough others in reach",
        ),
        (
            {"p": 4, "max_distance": 1.2, "imbalance": 1.0},
            r"proven.*Without limits on size, \d+ would do",
        ),
    ],
)
def test_bad_input_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        fit(**params)


def test_a_client_with_no_site_in_reach_is_named():
    with pytest.raises(ValueError, match="Row 1 reaches no site within max_distance"):
        p_median([[0, 0], [9, 9]], None, metric="euclidean", candidates=[[0, 1]], max_distance=2)
    with pytest.raises(ValueError, match="p=None asks for the fewest sites"):
        p_median(D[:, :5], None)


@pytest.mark.parametrize(("n", "reach"), [(1500, 0.03), (4000, 0.05)])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_very_heavy_rows_leave_a_bound_on_the_cost(n, reach, seed):
    """They make the first radii far too long, with an aggregate (4,000 rows) or without."""
    X, weights = np.random.default_rng(seed).random((n, 2)), np.ones(n)
    weights[:3] = 1e4
    model = PMedianClustering(None, max_distance=reach, random_state=0)
    model.fit(X, sample_weight=weights)
    assert 0.6 * model.distances_[3:].sum() < model.lower_bound_ <= model.inertia_
