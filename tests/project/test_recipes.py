"""The recipes of docs/code.md, carried out."""

import numpy as np
import pytest
from oracles import assert_claims, blobs
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering
from skpmedian._distances import metrics
from skpmedian._distances.rounding import of_sums
from skpmedian._distances.sources.tiled import Tiled
from skpmedian._solver.base.model import Method
from skpmedian._solver.methods import METHODS


class RandomRestarts(Method):
    def rounds(self):
        instance, rng = self.search.instance, self.search.rng
        for _ in range(5):
            self.model.offer(rng.choice(instance.n_candidates, instance.p, replace=False))
            self.model.descend()
        yield True


@pytest.mark.parametrize("limits", [{}, {"imbalance": 0}, {"size_max": 60}])
def test_a_new_method_works_with_limits_and_without(limits, monkeypatch):
    monkeypatch.setitem(METHODS, "restarts", RandomRestarts)
    X, options = blobs(60), {"random_state": 0, **limits}
    start = PMedianClustering(4, max_iter=0, **options).fit(X)
    model = PMedianClustering(4, method="restarts", **options).fit(X)
    paid = cdist(X, model.cluster_centers_)[np.arange(60), model.labels_]
    assert model.inertia_ == pytest.approx(paid.sum()) and model.inertia_ < start.inertia_
    assert "imbalance" not in limits or set(np.bincount(model.labels_)) == {15}


class Chebyshev(Tiled):
    rounding, tile_side, tiles = of_sums(1), 16, []

    def __init__(self, metric, params, left, right):
        super().__init__(len(left), len(right))
        self._left, self._right = left, right

    def _tile(self, clients, candidates):
        self.tiles.append(len(clients))
        return np.abs(self._left[clients, None] - self._right[candidates]).max(axis=2)


@pytest.mark.parametrize("limits", [{}, {"imbalance": 0}])
def test_a_new_source_needs_only_its_tile_and_its_rounding(limits, monkeypatch):
    X, model = blobs(60), PMedianClustering(4, "chebyshev", random_state=0, **limits)
    usual = model.fit(X).inertia_
    monkeypatch.setattr(metrics, "Generic", Chebyshev)
    monkeypatch.setattr(metrics, "_MOST_CACHED_COSTS", 0)
    Chebyshev.tiles.clear()
    assert model.fit(X).inertia_ == pytest.approx(usual) and Chebyshev.tiles
    if not limits:
        assert_claims(model, cdist(X, X, "chebyshev"))
