"""What other systems do differently, played out on this one."""

import numpy as np
import pytest
from oracles import blobs

from skpmedian import PMedianClustering
from skpmedian._distances.max_distance import MaxDistance
from skpmedian._distances.metrics import costs_between
from skpmedian._solver.capacitated.state import LimitedInstance, Limits
from skpmedian._solver.feasibility.count import can_fill


@pytest.fixture
def narrow_integers(monkeypatch):
    """NumPy 1 on Windows counts in int32 unless it is told otherwise."""
    arange = np.arange

    def narrow(*arguments, dtype=None):
        found = arange(*arguments, dtype=dtype)
        return found.astype(np.int32) if dtype is None and found.dtype == np.int64 else found

    class NarrowNumPy:
        def __getattr__(self, name):
            return narrow if name == "arange" else getattr(np, name)

    for module in ("feasibility.count", "capacitated.state"):
        monkeypatch.setattr(f"skpmedian._solver.{module}.np", NarrowNumPy())


def limited(clients, sites, least, reach):
    costs, ones = costs_between("euclidean", {}, clients, sites), np.ones(len(clients))
    limits = Limits(ones, np.full(len(sites), least), np.full(len(sites), ones.sum()))
    return LimitedInstance(MaxDistance(costs, reach), ones, 2, np.inf * ones, False, limits)


def test_sites_beyond_every_client_get_valid_anchors(narrow_integers):
    line = np.arange(50_000.0)[:, None]
    anchors = limited(line, line + 1e6, 0.0, 1.0).anchors
    np.testing.assert_array_equal(anchors, range(50_000))


def test_each_client_counts_once_towards_a_least_size(narrow_integers):
    line = np.arange(300.0)[:, None]
    is_usable = can_fill(limited(line, line, 3.0, 1.0), np.random.default_rng(0))
    assert np.flatnonzero(~is_usable).tolist() == [0, 299]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("metric", ["euclidean", "mahalanobis", "nan_euclidean"])
def test_spurious_flags_from_matrix_products_draw_no_warning(metric, monkeypatch):
    matmul, calls = np.matmul, []

    def flagging(*arguments, **options):
        calls.append(np.array([1.0, 0.0, 1e308]) / np.array([0.0, 0.0, 1e-308]))
        return matmul(*arguments, **options)

    monkeypatch.setattr(np, "matmul", flagging)
    assert PMedianClustering(1, metric).fit(blobs(600, 20)).gap_ < 1e-6 and calls
