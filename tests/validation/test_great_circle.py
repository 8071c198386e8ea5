import numpy as np
import pandas as pd
import pytest
from oracles import assert_claims
from scipy import sparse
from sklearn.metrics.pairwise import haversine_distances

from skpmedian import PMedianClustering, p_median, pairwise_distances

RADIUS = 6371.0088


def places(n, spread=90):
    return np.random.default_rng(0).uniform(-1, 1, (n, 2)) * [spread, 2 * spread] + [0, 100]


def kilometres(X, Y):
    return RADIUS * haversine_distances(np.radians(X), np.radians(Y))


def test_known_arcs():
    found = pairwise_distances(
        [[0, 179.5]], [[0, -179.5], [90, 7], [0, -0.5]], metric="great_circle"
    )
    np.testing.assert_allclose(found[0], np.radians([1, 90, 180]) * RADIUS, rtol=1e-7)


@pytest.mark.parametrize("n", [60, 900])
@pytest.mark.parametrize("spread", [90, 0.01])
def test_degrees_go_in_and_kilometres_come_out(n, spread):
    X = places(n, spread)
    model = PMedianClustering(6, "great_circle", random_state=0).fit(X)
    assert_claims(model, kilometres(X, X), noise=1e-8)
    assert model.gap_ < 0.01
    np.testing.assert_array_equal(model.cluster_centers_, X[model.medoid_indices_])
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_allclose(model.transform(X), kilometres(X, model.cluster_centers_), atol=1e-7)


def test_limits_and_separate_sites_are_in_kilometres():
    X = places(700, 0.1)
    plan = p_median(X[100:], None, metric="great_circle", candidates=X[:100], max_distance=6)
    D = kilometres(X[100:], X[:100])
    np.testing.assert_allclose(plan.distances, D[np.arange(600), plan.assignment])
    assert 5 < plan.distances.max() <= 6


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_arc_that_equals_the_limit_on_paper_is_allowed(dtype):
    X, limit = np.array([[50.1, 8], [50.4, 8], [50.7, 8]], dtype), np.radians(0.3) * RADIUS
    assert PMedianClustering(None, "great_circle", max_distance=limit).fit(X).n_clusters_ == 1


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[139.7, 35.7], [135.5, 34.7]], "Put latitude first"),
        ([[90.001, 0], [0, 0]], "up to 90"),
        ([[1, 2, 3], [4, 5, 6]], "needs 2 columns"),
        (pd.DataFrame({"lon": [8, 9], "lat": [50, 51]}), "'great_circle' needs latitude first"),
        (sparse.csr_array([[50.0, 8], [51, 9]]), "sparse"),
    ],
)
def test_what_is_no_latitude_and_longitude_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        PMedianClustering(1, "great_circle").fit(X)


def test_other_units_are_pointed_out():
    with pytest.raises(ValueError, match="look like radians"):
        PMedianClustering(2, "great_circle").fit(np.radians(places(20)))
    with pytest.raises(ValueError, match=r"For metres, pass max_distance=0\.4"):
        PMedianClustering(2, "great_circle", max_distance=400).fit(places(20, 0.05))
