"""The assignment within limits for given medians, against SciPy's ``linprog``."""

import numpy as np
import pytest
from budgets import shrunk
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import blobs, cheapest_transport
from scipy.spatial.distance import cdist

from skpmedian import p_median
from skpmedian._distances.max_distance import MaxDistance
from skpmedian._distances.metrics import costs_between, given_costs
from skpmedian._solver.capacitated import min_cost_flow, transport
from skpmedian._solver.capacitated.state import LimitedInstance, Limits
from skpmedian._solver.capacitated.transport import assign_clients


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_the_transport_is_exact_from_any_prices(seed, few_choices, scaled):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 60), rng.integers(1, 13)
    D = rng.integers(4, size=(n, p)) * 1.0 if seed % 3 == 0 else cdist(blobs(n), blobs(p, seed=1))
    D[(rng.random(D.shape) < rng.choice([0, 0.4])) & (D.min(axis=1, keepdims=True) < D)] = np.inf
    weights = rng.lognormal(size=n) if seed % 2 else np.ones(n)
    demand = np.append(1.0, rng.integers(rng.choice([2, 9]), size=n - 1))
    if seed % 5 == 0:  # As fractional demands are, in which a few units are a crumb.
        demand = demand * 2.0**40 + rng.integers(3, size=n)
    mean = demand.sum() / p
    least = np.floor(mean * rng.choice([0, 0.7, 1]) * rng.uniform(rng.choice([0.5, 1]), 1, p))
    most = np.ceil(mean * rng.choice([1, 1.3, p]) * rng.uniform(1, rng.choice([1, 2]), p))
    if seed % 5 == 0:
        least, most = np.floor(0.99 * least), np.ceil(1.01 * most)
    limits = Limits(demand, least, most, divisible=True, merged=True)
    instance = LimitedInstance(given_costs(D), weights, p, np.full(n, np.inf), False, limits)
    with shrunk(["few choices"] * few_choices), pytest.MonkeyPatch.context() as patch:
        if scaled:
            patch.setattr(min_cost_flow, "_PATHS_PER_NODE", 0)
        found = assign_clients(
            instance, np.arange(p), rng.normal(size=p) * rng.choice([0, 1, 100]), exact=True
        )
    optimum = cheapest_transport(D, weights, demand / mean, least / mean, most / mean)
    assert (found.cost if found.is_feasible else np.inf) == pytest.approx(optimum, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [(0, 2), (2, 700), (2, 2)])
def test_many_medians_are_assigned_exactly_and_proven_by_their_prices(limits, monkeypatch):
    monkeypatch.setattr(transport, "_MANY_MEDIANS", 100)
    X, sites = blobs(420), blobs(210, seed=1)
    result = p_median(
        X, 210, metric="euclidean", candidates=sites, min_load=limits[0], capacity=limits[1]
    )
    least, most = np.full(210, limits[0]), np.full(210, limits[1])
    optimum = cheapest_transport(cdist(X, sites), np.ones(420), np.ones(420), least, most)
    assert result.cost == pytest.approx(optimum, rel=1e-9)
    assert result.gap < 1e-9


@pytest.mark.parametrize("reach", [np.inf, 11.0, 0.01])
@pytest.mark.parametrize("spread", [0, 0.001, 3])
def test_a_search_by_estimates_finds_the_cheapest_median(reach, spread, monkeypatch):
    """Among near-duplicates the estimates are all 0, and their order means nothing."""
    monkeypatch.setattr(transport, "_MANY_MEDIANS", 100)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 64))
    X[840:] = X[:2].repeat(30, 0) + 1e-4 * rng.normal(size=(60, 64))
    medians, duals, rates = np.arange(0, 900, 2), spread * rng.random(450), rng.random(900)
    costs = MaxDistance(costs_between("euclidean", {}, X, X), reach).restrict(candidates=medians)
    assert costs.underestimates
    found = transport.cheapest(costs, duals, rates, 3)
    D = cdist(X, X[medians])
    expected = (np.where(reach < D, np.inf, D) + rates[:, None] * duals).min(axis=1)
    assert found.costs[:, 0] + rates * duals[found.slots[:, 0]] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_dual_of_a_lower_limit_is_what_its_last_unit_costs(seed):
    """Lower duals would prove the same flow, but mislead the search."""
    D, ones = cdist(blobs(40, seed=seed), blobs(5, seed=seed + 9)), np.ones(40)
    least, most = np.full(5, 7.0), np.full(5, 40.0)
    instance = LimitedInstance(
        given_costs(D), ones, 5, np.full(40, np.inf), False, Limits(ones, least, most)
    )
    found = assign_clients(instance, np.arange(5), np.full(5, -50.0), exact=True)
    eased = [cheapest_transport(D, ones, ones, least - unit, most) for unit in np.eye(5)]
    assert found.duals == pytest.approx(np.array(eased) - found.cost, abs=1e-7)
