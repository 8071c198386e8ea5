"""The recipes of docs/code.md, carried out."""

import numpy as np
import pytest
from oracles import blobs
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering
from skpmedian._solver import solve
from skpmedian._solver.methods.method import Method


class RandomRestarts(Method):
    def round(self):
        instance, rng = self.search.instance, self.search.rng
        for _ in range(5):
            self.model.offer(rng.choice(instance.n_candidates, instance.p, replace=False))
            self.model.descend()
        return True


@pytest.mark.parametrize("limits", [{}, {"imbalance": 0}, {"size_max": 60}])
def test_a_new_method_works_with_limits_and_without(limits, monkeypatch):
    monkeypatch.setitem(solve.METHODS, "restarts", RandomRestarts)
    X, options = blobs(60), {"random_state": 0, **limits}
    start = PMedianClustering(4, max_iter=0, **options).fit(X)
    model = PMedianClustering(4, method="restarts", **options).fit(X)
    paid = cdist(X, model.cluster_centers_)[np.arange(60), model.labels_]
    assert model.inertia_ == pytest.approx(paid.sum()) and model.inertia_ < start.inertia_
    assert "imbalance" not in limits or set(np.bincount(model.labels_)) == {15}
