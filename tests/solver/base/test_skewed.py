"""Heavy tails, where one cluster holds nearly all samples and outliers take the other medoids."""

import numpy as np
import pytest
from oracles import assert_claims, lagrangean
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering, p_median, p_median_path

X = np.random.default_rng(5).lognormal(0, 3, (4000, 3))
FASTERPAM = 9.734e7  # kmedoids 0.5.5, with p = 20.


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lagrangean", "pam"])
def test_no_dearer_than_fasterpam(method):
    model = PMedianClustering(20, "sqeuclidean", method, random_state=0).fit(X)
    assert_claims(model, cdist(X, X, "sqeuclidean"))
    assert np.bincount(model.labels_).max() > 3000
    assert model.inertia_ < 1.005 * FASTERPAM
    assert method == "pam" or model.gap_ < 0.005


@pytest.mark.slow
def test_facility_location_and_the_path():
    D = cdist(X, X, "sqeuclidean")
    plan = p_median(D, 20, random_state=0)
    assert 0.995 * plan.cost < plan.bound <= lagrangean(D, plan.multipliers, 20)
    path = p_median_path(X, [18, 20], metric="sqeuclidean", random_state=0)
    assert path["cost"][-1] < 1.005 * FASTERPAM
    assert path["gap"].max() < 0.005


@pytest.mark.slow
def test_clusters_far_beyond_the_budget_of_pairs():
    data = np.random.default_rng(0).standard_cauchy((20_000, 2))
    model = PMedianClustering(20, "sqeuclidean", tol=0.005, random_state=0).fit(data)
    assert np.bincount(model.labels_).max() > 18_000
    assert model.gap_ < 0.005
