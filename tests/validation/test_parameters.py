import warnings

import numpy as np
import pytest
from oracles import assert_claims, blobs, cost_of
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from skpmedian import PMedianClustering, p_median, p_median_path

X = blobs(200)
D = cdist(X, X)
METHODS = ["lagrangean", "pam", "alternate"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("init", ["k-medoids++", "random", "heuristic", "build", "array"])
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_each_method_improves_on_each_start(method, init, metric):
    data = D if metric == "precomputed" else X
    init = data[:7] if init == "array" else init
    start = PMedianClustering(7, metric, method, init, 0, 1).fit(data)
    with warnings.catch_warnings(action="error"):
        model = PMedianClustering(7, metric, method, init, 300, 1).fit(data)
    assert_claims(start, D)
    assert_claims(model, D)
    assert start.n_iter_ == 0
    assert model.inertia_ <= start.inertia_
    assert (model.lower_bound_ > 0) == model.multipliers_.any() == (method == "lagrangean")
    history = model.history_
    assert len(history) == model.n_iter_
    assert (history["cost"][-1], history["bound"][-1]) == (model.inertia_, model.lower_bound_)
    assert (np.diff([history["seconds"], -history["cost"], history["bound"]]) >= 0).all()


def test_heuristic_and_build_follow_their_definitions():
    central = PMedianClustering(5, init="heuristic", max_iter=0).fit(X)
    assert set(central.medoid_indices_) == set(np.argsort(D.sum(axis=0))[:5])
    greedy = []
    for _ in range(5):
        greedy.append(min(range(200), key=lambda row: cost_of(D, [*greedy, row])))
    assert set(PMedianClustering(5, init="build", max_iter=0).fit(X).medoid_indices_) == set(greedy)


def test_alternate_ends_with_the_best_member_of_each_cluster():
    data = blobs(1500, 12)
    model = PMedianClustering(4, method="alternate", random_state=0).fit(data)
    for cluster, medoid in enumerate(model.medoid_indices_):
        members = np.flatnonzero(model.labels_ == cluster)
        assert members[cdist(data[members], data[members]).sum(axis=0).argmin()] == medoid


def test_array_init_snaps_to_distinct_samples_in_order():
    init = np.array([X[9] + 1e-6, X[4], X[9]])
    with pytest.warns(UserWarning, match="overrides n_clusters=8"):
        model = PMedianClustering(init=init, max_iter=0).fit(X)
    assert model.medoid_indices_.tolist() == [9, 4, np.argsort(D[9])[1]]
    assert model.n_clusters == 8


def test_clusters_are_numbered_after_an_array_init():
    data = np.array([0, 1, 2, 10, 11, 12, 20, 21, 22.0])[:, None]
    model = PMedianClustering(3, init=[[22], [0], [10]]).fit(data)
    assert model.medoid_indices_.tolist() == [7, 1, 4]
    model = PMedianClustering(3, "precomputed", init=[8, 0, 3]).fit(cdist(data, data))
    assert model.medoid_indices_.tolist() == [7, 1, 4]


@pytest.mark.parametrize("kind", [np.int64, np.uint8])
def test_numpy_integers_act_as_pythons(kind):
    data = np.random.default_rng(0).random((1200, 2))

    def outcomes(kind):
        shared = {"max_iter": kind(100), "n_jobs": kind(2), "random_state": kind(0)}
        model = PMedianClustering(kind(12), n_neighbors=kind(200), **shared).fit(data)
        plan = p_median(data, kind(12), metric="euclidean", **shared)
        return model.inertia_, plan.cost, p_median_path(data, [kind(12)], **shared)["cost"][0]

    assert outcomes(kind) == outcomes(int)


@pytest.mark.parametrize("method", METHODS)
def test_running_out_of_rounds_warns(method):
    data = np.random.default_rng(0).random((1900, 2))
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        PMedianClustering(12, method=method, max_iter=1, tol=0, random_state=0).fit(data)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_clusters", 0), ("n_clusters", 2.5), ("n_clusters", True), ("metric", "nope"),
        ("metric", None), ("method", "clara"), ("init", "nope"), ("init", None),
        ("init", np.zeros((8, 5))), ("max_iter", -1), ("tol", -1), ("tol", np.nan),
        ("max_time", -1), ("neighbors", "nope"), ("n_neighbors", 0), ("n_jobs", 0),
        ("verbose", "yes"), ("metric_params", 3),
    ],
)  # fmt: skip
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        PMedianClustering(**{name: value}).fit(X)


def test_a_generator_over_a_legacy_state():
    rng = np.random.Generator(np.random.RandomState(0)._bit_generator)
    assert_claims(PMedianClustering(7, random_state=rng).fit(X), D)
