"""Limits on size against a MIP: none is broken, and no bound passes the optimum."""

import numpy as np
import pytest
from budgets import LIMIT_SWITCHES, shrunk
from draws import EXAMPLES, drawn_loads, seeded, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import best_cluster, blobs, limited_lagrangean, limited_model
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering, p_median
from skpmedian._distances.metrics import given_costs
from skpmedian._solver.base.objective import Certificate
from skpmedian._solver.capacitated.columns import DualEstimates, Prices, price_candidates
from skpmedian._solver.capacitated.state import LimitedInstance, Limits

switches = st.sets(st.sampled_from(LIMIT_SWITCHES))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_sound(problem, medians, assignment, cost, bound, radii, *, searched):
    D, p, weights, demand, least, most, fixed, anchored = problem
    optimum, loads = limited_model(*problem), np.bincount(assignment, demand, D.shape[1])
    assert len(set(medians)) == p and {*assignment, *fixed} <= set(medians)
    assert ((least <= loads) & (loads <= most))[medians].all()
    assert not anchored or np.array_equal(assignment[medians], medians)
    assert cost == pytest.approx(weights @ D[np.arange(len(D)), assignment], abs=1e-9)
    assert bound <= optimum + 1e-7 and optimum <= cost + 1e-6
    assert bound <= max(limited_lagrangean(D, radii, *problem[1:]), 0) + 1e-9
    assert not searched or cost <= 1.02 * optimum + 1e-6


def assert_refusal_is_true(error, problem, *, searched):
    assert "limit" in str(error) or "oosen" in str(error)
    if searched or "no proof" not in str(error):
        assert limited_model(*problem) == np.inf


@pytest.mark.parametrize("equal", [True, pytest.param(False, marks=pytest.mark.slow)])
@seeded
@given(seeds, switches)
def test_clusters_keep_their_sizes(equal, seed, shrinking):
    rng = np.random.default_rng(seed)
    n, dimensions = rng.integers(4, 22), rng.choice([1, 2, 12])
    X = blobs(n, dimensions, 3, seed) if seed % 3 else rng.integers(3, size=(n, dimensions)) * 1.0
    p, metric = (
        rng.integers(1, min(n, 6) + 1),
        str(rng.choice(["euclidean", "cityblock", "chebyshev"])),
    )
    weights, demand, least, most = drawn_loads(rng, n, p, 1, equal)
    problem = cdist(X, X, metric), p, weights, demand, least, most, (), True
    method = str(rng.choice(["lagrangean"] * 4 + ["pam", "alternate"]))
    searched = method == "lagrangean" and not shrinking
    model = PMedianClustering(
        p, metric, method, random_state=0, size_min=least[0], size_max=most[0]
    )
    try:
        with shrunk(sorted(shrinking)):
            model.fit(X, sample_weight=weights, demand=demand)
    except ValueError as error:
        return assert_refusal_is_true(error, problem, searched=searched)
    medoids = model.medoid_indices_
    claims = medoids[model.labels_], model.inertia_, model.lower_bound_, model.multipliers_
    assert_sound(problem, medoids, *claims, searched=searched)


@pytest.mark.parametrize("equal", [True, pytest.param(False, marks=pytest.mark.slow)])
@seeded
@given(seeds, switches)
def test_sites_keep_their_loads(equal, seed, shrinking):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 22), rng.integers(3, 14)
    D = cdist(blobs(n, seed=seed), blobs(m)) if seed % 3 else rng.integers(5, size=(n, m)) * 1.0
    D[(rng.random(D.shape) < rng.choice([0, 0.3])) & (D.min(axis=1, keepdims=True) < D)] = np.inf
    p = rng.integers(1, min(m, 6) + 1)
    fixed = rng.permutation(m)[: rng.choice([0, 0, 1, rng.integers(p + 1)])].tolist()
    weights, demand, least, most = drawn_loads(rng, n, p, m, equal)
    problem = D, p, weights, demand, least, most, fixed, False
    method, allowed = str(rng.choice(["lagrangean"] * 4 + ["pam"])), np.nonzero(np.isfinite(D))
    costs = sparse.csr_array((D[allowed], allowed), D.shape) if seed % 2 else D
    searched = method == "lagrangean" and not shrinking
    options = {"min_load": least, "capacity": most, "demand": demand, "fixed": fixed}
    try:
        with shrunk(sorted(shrinking)):
            plan = p_median(costs, p, weights=weights, method=method, random_state=0, **options)
    except ValueError as error:
        return assert_refusal_is_true(error, problem, searched=searched)
    claims = plan.assignment, plan.cost, plan.bound, plan.multipliers
    assert_sound(problem, plan.medians, *claims, searched=searched)


@settings(seeded, max_examples=2 * EXAMPLES)
@given(seeds, st.sampled_from([0, 3, 30_000]), st.booleans())
def test_no_saving_is_too_low_at_any_radii(seed, nodes, anchored):
    """One that is wrong seldom leads, so the tests above would not see it."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(5, 90), rng.integers(3, 9)
    D = cdist(*[blobs(n, centres=2, seed=seed)] * 2).round(rng.choice([0, 9]))
    weights, demand, least, most = drawn_loads(rng, n, p, n, seed % 4 == 0)
    most = np.maximum(most, np.maximum(least, demand.max()))
    limits = Limits(demand, least, most, anchored=anchored)
    instance = LimitedInstance(given_costs(D), weights, p, np.full(n, np.inf), True, limits)
    radii = rng.normal(rng.uniform(0, 4), rng.choice([0, 1]), n)
    estimates = DualEstimates(
        np.arange(n), rng.normal(size=n), np.full(n, rng.choice([0.01, 1, 1000]))
    )
    with shrunk(proof_nodes=nodes):
        saved = price_candidates(instance, Prices(radii), estimates).savings
    gains = weights[:, None] * (radii[:, None] - D)
    best = [
        best_cluster(gains[:, i], demand, least[i], most[i], i if anchored else None)
        for i in range(n)
    ]
    assert (saved >= best).all()
    if nodes > 3 and estimates.scales[0] > 1 and n < 30:
        np.testing.assert_allclose(np.where(np.isinf(best), best, saved), best, atol=1e-7)


def test_a_saving_that_is_not_a_number_proves_nothing():
    assert Certificate(np.ones(3), np.full(3, 9.0), np.array([1, np.nan, 2])).bound(2) == 0
