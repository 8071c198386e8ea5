import numpy as np
import pytest
from oracles import blobs

from skpmedian import PMedianClustering


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("params", [{}, {"n_clusters": None, "max_distance": 3}, {"size_min": 4}])
def test_clusters_go_by_falling_weight(seed, params):
    """On a grid many rows tie, and a tie goes to the lowest number."""
    rng, fixed = np.random.default_rng(seed), [5, 2][: seed % 3]
    X, weights = rng.integers(12, size=(90, 2)), rng.integers(1, 4, 90)
    model = PMedianClustering(9, "manhattan", random_state=0).set_params(**params)
    model.fit(X, sample_weight=weights, fixed=fixed)
    assert model.medoid_indices_[: len(fixed)].tolist() == fixed
    assert (np.diff(np.bincount(model.labels_, weights)[len(fixed) :]) <= 0).all()
    if "size_min" not in params:
        np.testing.assert_array_equal(model.predict(X), model.labels_)


def test_an_array_init_decides():
    model = PMedianClustering(6, random_state=0).fit(X := blobs(200))
    again = PMedianClustering(6, init=model.cluster_centers_[::-1], random_state=0).fit(X)
    np.testing.assert_array_equal(again.labels_, 5 - model.labels_)
