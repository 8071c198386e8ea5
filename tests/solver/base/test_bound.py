"""The bound never exceeds the optimum, and comes close to the LP relaxation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_claims, blobs, brute_force, lagrangean, textbook_model, unreached
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering, p_median
from skpmedian._distances import knn_graph

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
DEGREES = {"euclidean": 1, "sqeuclidean": 2, "cityblock": 1, "chebyshev": 1, "cosine": 0}


@pytest.mark.filterwarnings("ignore:Number of distinct")
@seeded
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(2, 11),
    dimensions=st.sampled_from([1, 2, 3, 12]),
    metric=st.sampled_from(sorted(DEGREES)),
    tied=st.booleans(),
    weighting=st.sampled_from(["none", "whole", "wild"]),
    exponent=st.sampled_from([-300, -40, 0, 40, 300]),
)
def test_vectors_against_brute_force(seed, n, dimensions, metric, tied, weighting, exponent):
    rng = np.random.default_rng(seed)
    X = rng.integers(1, 4, (n, dimensions)) * 1.0 if tied else rng.normal(size=(n, dimensions))
    weights = {
        "none": np.ones(n),
        "whole": np.append(1.0, rng.integers(0, 4, n - 1)),
        "wild": rng.lognormal(0, 4, n),
    }[weighting]
    p = int(rng.integers(1, np.count_nonzero(weights) + 1))
    unit = 2.0 ** (exponent * DEGREES[metric])
    D, noise = cdist(X, X, metric) * unit, 1e-15 * (metric == "cosine")
    model = PMedianClustering(p, metric, random_state=0).fit(X * 2.0**exponent, None, weights)
    optimum = brute_force(D, p, weights, candidates=np.flatnonzero(weights))
    slack = 1e-14 * optimum + noise * weights.sum()
    assert model.lower_bound_ - slack <= optimum <= model.inertia_ + slack
    assert model.inertia_ <= optimum * (1 + 1e-4) + slack
    assert_claims(model, D, weights, noise)


@seeded
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 14),
    m=st.integers(1, 10),
    tied=st.booleans(),
    forbidden=st.sampled_from([0, 0.3, 0.6]),
)
def test_cost_matrices_against_brute_force(seed, n, m, tied, forbidden):
    rng = np.random.default_rng(seed)
    D = rng.integers(0, 5, (n, m)) * 1.0 if tied else rng.random((n, m))
    D[rng.random((n, m)) < forbidden] = np.inf
    weights, p = np.append(1.5, rng.integers(0, 4, n - 1)), int(rng.integers(1, m + 1))
    fixed = rng.permutation(m)[: rng.integers(0, p + 1) * rng.integers(2)].tolist()
    optimum = brute_force(D, p, weights, fixed)
    if np.isinf(optimum):
        with pytest.raises(ValueError, match=unreached(D, weights) or "Raise p"):
            p_median(D, p, weights=weights, fixed=fixed, random_state=0)
        return
    result = p_median(D, p, weights=weights, fixed=fixed, random_state=0)
    assert result.bound <= optimum * (1 + 1e-14)
    assert result.cost == pytest.approx(optimum, rel=1e-4)
    free = np.delete(D, fixed, axis=1)
    assert (result.multipliers[:, None] <= D[:, fixed]).all()
    assert (
        result.bound <= max(0, lagrangean(free, result.multipliers, p - len(fixed), weights)) + 1e-9
    )


@pytest.mark.parametrize("seed", range(20))
def test_asymmetric_precomputed(seed):
    rng = np.random.default_rng(seed)
    D = rng.integers(1, 30, (12, 12)) * (1 - np.eye(12))
    model = PMedianClustering(3, "precomputed", random_state=seed).fit(D)
    assert model.lower_bound_ <= brute_force(D, 3) == model.inertia_
    assert_claims(model, D)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_bound_nears_the_lp_and_cost_meets_the_mip(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((45, 2))
    D = cdist(X, X) if seed % 2 else rng.random((30, 30)) * (1 - np.eye(30))
    model = PMedianClustering(5, "precomputed", random_state=0).fit(D)
    relaxed, optimum = textbook_model(D, 5, False), textbook_model(D, 5, True)
    assert relaxed - 0.15 * (optimum - relaxed) - 2e-4 * optimum <= model.lower_bound_
    assert model.lower_bound_ <= relaxed * (1 + 1e-9)
    assert model.inertia_ == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_wrong_neighbour_graph_does_no_harm(seed, monkeypatch):
    rng, calls = np.random.default_rng(seed), []

    def nonsense(points, size, *_):
        calls.append(size)
        return rng.integers(-1, len(points) + 1, (len(points), size)) // (1 + seed % 3)

    monkeypatch.setattr(knn_graph, "nn_descent", nonsense)
    X = rng.normal(size=(14, 3))
    model = PMedianClustering(4, neighbors="pynndescent", n_neighbors=5, random_state=0).fit(X)
    optimum = brute_force(cdist(X, X), 4)
    assert calls == [5]
    assert 0.95 * optimum <= model.lower_bound_ <= optimum
    assert model.inertia_ == pytest.approx(optimum)
    assert_claims(model, cdist(X, X))


@pytest.mark.parametrize("dimensions", [2, 40])
def test_certificate_holds_on_the_rows_with_their_duplicates(dimensions):
    X = blobs(500, dimensions)[np.random.default_rng(0).integers(500, size=1500)]
    model = PMedianClustering(40, random_state=0).fit(X)
    assert_claims(model, cdist(X, X))
    assert model.gap_ < 0.01


@pytest.mark.parametrize("dimensions", [2, 40])
@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "canberra"])
def test_one_median_is_exact(dimensions, metric):
    X = blobs(700, dimensions)
    D = cdist(X, X, metric)
    model = PMedianClustering(1, metric).fit(X)
    assert model.medoid_indices_ == D.sum(axis=0).argmin()
    assert model.gap_ < 1e-10
    assert_claims(model, D)


def test_every_sample_a_medoid_costs_nothing():
    model = PMedianClustering(30).fit(blobs(30))
    assert sorted(model.medoid_indices_) == list(range(30))
    assert (model.inertia_, model.lower_bound_, model.gap_) == (0, 0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_start_that_is_orders_of_magnitude_off_still_gets_a_tight_bound(seed):
    X = np.exp(5 * np.random.default_rng(seed).normal(size=(600, 5)))
    model = PMedianClustering(400, "sqeuclidean", init="heuristic", n_neighbors=10, random_state=0)
    assert_claims(model.fit(X), cdist(X, X, "sqeuclidean"))
    assert model.gap_ < 0.01


@pytest.mark.parametrize("closed", [1, 2, 9])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_nearly_every_row_as_a_medoid_is_proven(closed, is_weighted):
    rng = np.random.default_rng(closed)
    X, weights = rng.normal(size=(2500, 10)), rng.lognormal(size=2500) ** is_weighted
    D = cdist(X, X)
    model = PMedianClustering(2500 - closed, random_state=0).fit(X, sample_weight=weights)
    assert_claims(model, D, weights)
    assert model.gap_ < 1e-3
    assert p_median(D, 2500 - closed, weights=weights, fixed=[7], random_state=0).gap < 1e-3
    if closed == 1:
        assert model.inertia_ == pytest.approx((weights * np.sort(D)[:, 1]).min())
