"""Limits on sums of unequal demands, as users meet them."""

import math

import numpy as np
import pandas as pd
import pytest
import sklearn
from oracles import blobs, limited_model
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpmedian import PMedianClustering, p_median, p_median_path

X = blobs(30, centres=2)
D = cdist(X, X)
PEOPLE = np.random.default_rng(0).integers(1, 30, 30)
ROOM = math.ceil(1.05 * PEOPLE.sum() / 5)


def model(p=5, **params):
    return PMedianClustering(p, random_state=0, **params)


def loads(fitted, demand):
    return np.bincount(fitted.labels_, demand)


@pytest.mark.slow
def test_weights_take_room_unless_a_demand_does():
    by_weight = model(size_max=ROOM).fit(X, sample_weight=PEOPLE)
    by_demand = model(size_max=ROOM).fit(X, demand=PEOPLE)
    for fitted, weights in ((by_weight, PEOPLE), (by_demand, np.ones(30))):
        assert loads(fitted, PEOPLE).max() <= ROOM
        optimum = limited_model(D, 5, weights, PEOPLE, 0, ROOM, anchored=True)
        assert fitted.inertia_ == pytest.approx(optimum)
    counted = model(size_max=6).fit(X, sample_weight=PEOPLE, demand=1)
    assert np.bincount(counted.labels_).tolist() == [6] * 5


def test_a_demand_needs_a_limit_but_an_infinite_one_changes_nothing():
    with pytest.raises(ValueError, match="no limit is set"):
        model().fit(X, demand=PEOPLE)
    assert model(size_max=np.inf).fit(X, demand=PEOPLE).inertia_ == model().fit(X).inertia_


def test_an_imbalance_is_not_rounded_for_demands():
    shares = loads(model(imbalance=0.02).fit(X, demand=PEOPLE / 7), PEOPLE) / PEOPLE.sum() * 5
    assert np.abs(shares - 1).max() <= 0.02


@pytest.mark.slow
def test_the_knapsack_proves_more_than_the_relaxation():
    fitted = model(8, size_max=PEOPLE.sum() // 7).fit(X, demand=PEOPLE)
    problem = D, 8, np.ones(30), PEOPLE, 0, PEOPLE.sum() // 7, (), True
    assert 1.01 * limited_model(*problem, integral=False) < fitted.lower_bound_
    assert fitted.lower_bound_ <= limited_model(*problem)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lagrangean", "pam"])
@pytest.mark.parametrize(("n", "p"), [(30, 10), (100, 4), (600, 60)])
def test_a_packing_without_any_room_to_spare_is_found(n, p, method):
    """Each site's 1,000 is cut into its share of the demands, which are then shuffled."""
    rng = np.random.default_rng(n)
    cuts = [np.sort(rng.choice(np.arange(1, 100), n // p - 1, replace=False)) for _ in range(p)]
    demand = 10 * rng.permutation(np.diff(cuts, prepend=0, append=100).ravel())
    fitted = model(p, method=method, size_max=1000).fit(blobs(n), demand=demand)
    assert loads(fitted, demand).tolist() == [1000] * p


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lagrangean", "pam", "alternate"])
def test_large_clusters_of_fractional_demands_repeat_for_any_threads(method):
    data, demand = blobs(1200, centres=1), np.random.default_rng(1).lognormal(size=1200)
    one, two = (
        model(6, method=method, imbalance=0.01, n_jobs=k).fit(data, demand=demand) for k in (1, 2)
    )
    np.testing.assert_array_equal(one.labels_, two.labels_)
    assert np.abs(loads(one, demand) / demand.sum() * 6 - 1).max() <= 0.01
    assert one.gap_ < 0.01 or method != "lagrangean"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_tenths_break_neither_a_limit_nor_the_bound(seed):
    tenths = np.random.default_rng(seed).integers(1, 8, 16)
    most = math.ceil(1.25 * tenths.sum() / 5)
    fitted = model(size_max=most / 10).fit(X[:16], demand=tenths / 10)
    assert loads(fitted, tenths).max() <= most
    on_paper = limited_model(D[:16, :16], 5, np.ones(16), tenths, 0, most, anchored=True)
    assert fitted.lower_bound_ <= on_paper * (1 + 1e-9)


def test_a_sum_that_is_just_too_large_never_fits():
    with pytest.raises(ValueError, match="Found no 2 sites"):
        p_median([[0, 1]] * 3, 2, demand=[0.1, 0.2 + 1e-12, 0.25], capacity=0.3)


@pytest.mark.parametrize(
    ("demand", "params", "message"),
    [
        ([9, 1, 1, 1], {"capacity": [8, 7, 6]}, "Row 0 has a demand of 9, but none .* more than 8"),
        ([5, 5, 5, 1], {"capacity": [8, 7, 6]}, "hold 15, but the demand sums to 16"),
        ([2, 2, 4, 2], {"capacity": 5}, "hold 8 in steps of 2, but the demand sums to 10"),
        ([9, 0, 0, 0], {"min_load": 1, "capacity": 9}, "need 18 in steps of 9"),
        ([9, 2, 0, 0], {"min_load": 1, "p": 3}, "only 2 rows have any"),
        ([4, 4, 5, 0], {"capacity": 7}, "It is proven that no 2 sites.* takes at least 3"),
        (
            [4, 4, 5, 0],
            {"min_load": 6, "capacity": 9},
            "Found no 2 sites.*no proof.*Loosen min_load or capacity",
        ),
        ([1, -1, 1, 1], {"capacity": 9}, "Negative values in demand"),
        ([1, np.nan, 1, 1], {"capacity": 9}, "demand contains NaN"),
        ([1, 1], {}, r"demand has shape \(2,\)"),
        ("tonnes", {"capacity": 9}, "not the name of a column"),
    ],
)
def test_bad_demands_are_refused(demand, params, message):
    with pytest.raises(ValueError, match=message):
        p_median(D[:4, :3], **{"p": 2, **params}, demand=demand)


def test_a_series_in_another_order_is_refused_and_no_input_is_changed():
    frame, demand = pd.DataFrame(X), pd.Series(PEOPLE * 1.0)[::-1]
    with pytest.raises(ValueError, match="demand has the labels"):
        model(size_max=ROOM).fit(frame, demand=demand)
    np.testing.assert_array_equal(demand, PEOPLE[::-1])


@pytest.mark.slow
def test_demand_passes_through_pipelines_searches_and_the_path():
    pipeline = make_pipeline(StandardScaler(), model(size_max=ROOM))
    labels = pipeline.fit_predict(X, pmedianclustering__demand=PEOPLE)
    assert np.bincount(labels, PEOPLE).max() <= ROOM
    search = GridSearchCV(model(imbalance=0.1), {"n_clusters": [2, 3]}, cv=2, error_score="raise")
    best = search.fit(X, demand=PEOPLE).best_estimator_
    assert np.abs(loads(best, PEOPLE) / loads(best, PEOPLE).mean() - 1).max() <= 0.1
    path = p_median_path(X, [5, 6], demand=PEOPLE, size_max=ROOM, random_state=0)
    assert path["cost"][0] == pytest.approx(model(size_max=ROOM).fit(X, demand=PEOPLE).inertia_)


@pytest.mark.slow
def test_demand_is_routed_as_metadata():
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(
            StandardScaler(), model(size_max=ROOM).set_fit_request(demand=True)
        )
        search = GridSearchCV(
            pipeline, {"pmedianclustering__n_clusters": [5]}, cv=2, error_score="raise"
        )
        assert loads(search.fit(X, demand=PEOPLE).best_estimator_[-1], PEOPLE).max() <= ROOM
