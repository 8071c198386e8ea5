"""Limits on size as users meet them."""

import itertools
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from oracles import blobs, cheapest_transport, limited_lagrangean, limited_model
from scipy import sparse
from scipy.spatial.distance import cdist, cityblock
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import RadiusNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpmedian import PMedianClustering, medoid_silhouette_scorer, p_median, p_median_path
from skpmedian._runtime.progress import Phase, Progress
from skpmedian._solver import lagrangean
from skpmedian._solver.capacitated import limited_model as solver_model
from skpmedian._solver.capacitated.local_search import improve_on_core

X = blobs(150)
D = cdist(X, X)


def fit(p=8, data=X, demand=None, weights=None, **params):
    return PMedianClustering(p, random_state=0, **params).fit(data, None, weights, demand)


def sizes(model):
    return sorted(set(np.bincount(model.labels_).tolist()))


@pytest.mark.parametrize(
    ("limits", "least", "most"),
    [
        ({"imbalance": 0}, 18, 19),
        ({"imbalance": 0.2}, 15, 23),
        ({"size_max": 20.9}, 1, 20),
        ({"size_min": 16.1}, 17, 150),
        ({"imbalance": 0.2, "size_min": 17, "size_max": 99}, 17, 23),
    ],
)
@pytest.mark.parametrize("method", ["lagrangean", "pam", "alternate"])
def test_the_tightest_limit_holds_and_the_assignment_is_the_best(method, limits, least, most):
    model, ones = fit(method=method, **limits), np.ones(150)
    medoids = model.medoid_indices_
    assert least <= sizes(model)[0] and sizes(model)[-1] <= most
    own = D[:, medoids].copy()
    own[medoids] = np.where(np.eye(8), 0, np.inf)
    optimum = cheapest_transport(own, ones, ones, np.full(8, least), np.full(8, most))
    assert model.inertia_ == pytest.approx(optimum)
    assert model.inertia_ == pytest.approx(D[np.arange(150), medoids[model.labels_]].sum())
    assert (model.lower_bound_ > 0) == (method == "lagrangean")


def test_the_bound_knows_of_the_limits_and_the_multipliers_prove_it():
    cloud, ones = blobs(150, centres=1), np.ones(150)
    model, matrix = fit(data=cloud, imbalance=0), cdist(cloud, cloud)
    proven = limited_lagrangean(matrix, model.multipliers_, 8, ones, ones, 18, 19, anchored=True)
    assert model.lower_bound_ == pytest.approx(proven, rel=1e-6)
    assert model.lower_bound_ > fit(data=cloud).inertia_ and model.gap_ < 0.02
    assert model.history_[["cost", "bound"]][-1].tolist() == (model.inertia_, model.lower_bound_)


def test_a_last_digit_does_not_widen_an_imbalance():
    data = np.repeat([[0.0], [1.0]], [140, 60], axis=0)
    assert sizes(fit(2, data, imbalance=0.1)) == [90, 110]


def test_predict_and_score_go_by_the_nearest_medoid_and_p_median_assigns_a_batch():
    model = fit(imbalance=0)
    np.testing.assert_array_equal(model.predict(X), D[:, model.medoid_indices_].argmin(axis=1))
    assert -model.score_samples(X).sum() < model.inertia_
    np.testing.assert_array_equal(model.fit_predict(X), model.labels_)
    batch = p_median(model.transform(blobs(40, seed=3)), 8, capacity=5)
    assert np.bincount(batch.assignment).tolist() == [5] * 8 and batch.gap < 1e-9


@pytest.mark.parametrize("method", ["lagrangean", "pam"])
def test_limits_that_do_not_bind_change_nothing(method):
    free, limited = fit(method=method), fit(method=method, size_min=1, size_max=140)
    np.testing.assert_array_equal(limited.labels_, free.labels_)
    assert limited.lower_bound_ == pytest.approx(free.lower_bound_)


def test_equal_rows_may_part_and_may_be_medoids_together():
    model = fit(4, [[0.0]] * 9 + [[1.0]] * 3, size_max=3)
    assert (sizes(model), model.inertia_) == ([3], 0)


def test_rows_of_weight_zero_take_no_room_and_get_the_nearest_label():
    weights = np.arange(150) % 3 > 0
    model = fit(5, weights=weights, imbalance=0)
    assert np.bincount(model.labels_[weights]).tolist() == [20] * 5
    np.testing.assert_array_equal(model.labels_[~weights], model.predict(X[~weights]))


SMALL = blobs(24, 12, 3)
SOURCES = {
    "products": (SMALL, "euclidean"),
    "boxes": (SMALL[:, :2], "cityblock"),
    "cosine": (SMALL, "cosine"),
    "streamed": (SMALL, "canberra"),
    "sparse vectors": (sparse.csr_array(SMALL * (SMALL > -1)), "euclidean"),
    "bits": (SMALL > 0, "jaccard"),
    "gower": (pd.DataFrame({"x": SMALL[:, 0], "kind": list("aab") * 8}), "gower"),
    "function": (list(SMALL), lambda a, b: cityblock(a, b) + 3 * (a[0] > b[0])),
    "matrix": (cdist(SMALL, SMALL) + np.eye(24), "precomputed"),
    "graph": (sparse.csr_array(D[:24, :24] * (D[:24, :24] < 7)), "precomputed"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_every_source_of_costs(name):
    data, metric = SOURCES[name]
    everyone = fit(24, data, metric=metric, size_max=1)
    matrix = everyone.transform(data)[:, np.argsort(everyone.medoid_indices_)]
    model = fit(4, data, metric=metric, imbalance=0)
    problem = matrix, 4, np.ones(24), np.ones(24), 6, 6, (), True
    optimum, relaxed = limited_model(*problem), limited_model(*problem, integral=False)
    assert sizes(model) == [6] and model.inertia_ == pytest.approx(optimum)
    assert 0.98 * relaxed < model.lower_bound_ <= relaxed * (1 + 1e-7)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_any_scale(scale):
    model, plain = fit(3, scale * X[:30], imbalance=0), fit(3, X[:30], imbalance=0)
    assert model.inertia_ == pytest.approx(scale * plain.inertia_) and model.gap_ < 0.05


def test_pipelines_and_grid_searches():
    model = PMedianClustering(random_state=0, imbalance=0)
    grid = {"pmedianclustering__n_clusters": [2, 5]}
    pipeline = make_pipeline(StandardScaler(), model)
    search = GridSearchCV(
        pipeline, grid, scoring=medoid_silhouette_scorer, cv=2, error_score="raise"
    )
    assert sizes(search.fit(X).best_estimator_[-1]) in ([75], [30])


def test_a_greatest_distance_joins_a_greatest_size():
    model = PMedianClustering(10, "precomputed", random_state=0, size_max=18)
    make_pipeline(RadiusNeighborsTransformer(radius=3), model).fit(X)
    assert D[np.arange(150), model.medoid_indices_[model.labels_]].max() <= 3
    assert sizes(model)[-1] <= 18


def test_the_path_bounds_each_p_under_its_own_limits():
    path, ones = p_median_path(X[:24], [2, 3, 4, 6], imbalance=0, random_state=0), np.ones(24)
    optima = [
        limited_model(D[:24, :24], p, ones, ones, 24 / p, 24 / p, (), True) for p in (2, 3, 4, 6)
    ]
    np.testing.assert_allclose(path["cost"], optima)
    assert (path["bound"] <= np.array(optima) + 1e-9).all() and (path["gap"] < 0.1).all()


@pytest.mark.slow
@pytest.mark.parametrize("dimensions", [2, 12])
def test_large_clusters_are_aggregated_and_repeat_for_any_threads(dimensions, monkeypatch):
    phases, aggregates, data = [], [], blobs(2000, dimensions, 1)
    real = lagrangean.aggregate

    def aggregate(*arguments):
        aggregates.append(real(*arguments))
        return aggregates[-1]

    monkeypatch.setattr(lagrangean, "aggregate", aggregate)
    monkeypatch.setattr(solver_model, "improve_on_core", core := Mock(wraps=improve_on_core))
    monkeypatch.setattr(Progress, "phase", lambda _, name: phases.append(name))
    one, two = (fit(10, data, imbalance=0, n_jobs=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.labels_, two.labels_)
    assert one.lower_bound_ == two.lower_bound_ and one.gap_ < 0.02 and sizes(one) == [200]
    assert any(small is not None for small in aggregates) and core.called
    assert {Phase.RAISING, Phase.IMPROVING, Phase.PROVING} <= set(phases)


@pytest.mark.parametrize("params", [{"max_time": 0}, {"max_iter": 0}, {"max_time": 0.02}])
def test_an_answer_that_is_cut_short_keeps_the_limits(params):
    assert sizes(fit(imbalance=0, **params)) == [18, 19]


def test_ctrl_c_leaves_the_estimator_as_it_was(monkeypatch):
    model, calls = fit(imbalance=0.5), itertools.count()
    labels = model.labels_

    def interrupt(*arguments, **options):
        if next(calls):
            raise KeyboardInterrupt
        improve_on_core(*arguments, **options)

    monkeypatch.setattr(solver_model, "improve_on_core", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(imbalance=0).fit(X)
    assert model.labels_ is labels


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"size_max": 10}, "8 clusters of at most 10 hold 80, but X has 150 rows"),
        ({"size_max": 18.9}, "hold 144, but X has 150 rows. Raise n_clusters"),
        ({"size_min": 19}, "8 clusters of at least 19 need 152, but X has 150 rows"),
        ({"size_min": 30, "size_max": 20}, "No size of at least 30 and at most 20"),
        ({"size_min": 25, "imbalance": 0}, "at least 25 and at most 19.*imbalance"),
        ({"size_max": 0.2}, "looks like a share.*imbalance"),
        ({"size_min": 0.05}, "looks like a share.*imbalance"),
        ({"size_max": 0}, "hold 0"),
        ({"size_max": [20] * 8}, "'size_max' parameter must be None or one number"),
        ({"size_min": np.nan}, "'size_min' parameter"),
        ({"imbalance": True}, "'imbalance' parameter"),
        ({"imbalance": -0.1}, "'imbalance' parameter"),
        ({"imbalance": 0, "weights": np.full(150, 2)}, "No size of at least 37.5 and"),
        (
            {"size_max": 99, "weights": np.arange(150), "demand": 1},
            "Row 0 has a demand but no weight",
        ),
    ],
)
def test_bad_limits_are_refused_before_any_work(params, message, monkeypatch):
    monkeypatch.setattr("skpmedian._problem.outcome.solve", None)
    with pytest.raises(ValueError, match=message):
        fit(**params)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (
            {"capacity": [9, 40, 50, 9]},
            "The 2 sites that may open and hold most hold 90, but there are 150",
        ),
        ({"capacity": [9, 99, 99, 9], "fixed": [0]}, "hold 108"),
        ({"min_load": 76}, "2 sites of at least 76 need 152"),
        ({"min_load": 5, "capacity": [0, 99, 99, 99], "fixed": [0]}, "at column 0"),
        ({"capacity": [99, 99]}, "one for each of the 4 candidates, but has the shape"),
        ({"capacity": [99, np.nan, 99, 99]}, "holds nan. For no limit, use inf"),
        ({"capacity": [99, None, 99, 99]}, "For no limit, use inf"),
        ({"min_load": -1}, "min_load must be a number of at least 0"),
        ({"capacity": "beds"}, "capacity must be a number"),
    ],
)
def test_bad_capacities_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        p_median(D[:, :4], 2, **params)


def test_a_row_that_may_not_serve_itself_is_no_medoid():
    own = np.where(np.arange(150) % 2, np.inf, 1)
    model = fit(data=sparse.csr_array(D + np.diag(own)), metric="precomputed", imbalance=0)
    assert not (model.medoid_indices_ % 2).any()
    with pytest.raises(ValueError, match="Every row is infinitely far"):
        fit(data=D + np.eye(150), metric="precomputed", imbalance=0, max_distance=0.5)


@pytest.mark.slow
def test_limits_that_forbidden_pairs_break_are_proven_impossible():
    costs = np.where(np.arange(10)[:, None] < 7, [1, np.inf, np.inf], [np.inf, 1, 2])
    with pytest.raises(ValueError, match="It is proven that no 2 sites"):
        p_median(costs, 2, capacity=6)


def test_capacities_in_a_series_of_another_order_are_refused():
    costs = pd.DataFrame(D[:, :4], columns=list("abcd"))
    with pytest.raises(ValueError, match="capacity has the labels"):
        p_median(costs, 2, capacity=pd.Series([80, 90, 80, 90], list("badc")))
