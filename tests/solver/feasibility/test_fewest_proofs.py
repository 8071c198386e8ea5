"""The fewest clusters within a distance, against a MIP: no limit broken, no bound too high."""

from itertools import combinations

import numpy as np
import pytest
from budgets import COVER_SWITCHES, shrunk
from draws import EXAMPLES, seeded, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_refusal_is_true, blobs, fewest_by_mip, lagrangean
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering, p_median
from skpmedian._distances.metrics import given_costs
from skpmedian._solver.capacitated.state import LimitedInstance, Limits
from skpmedian._solver.capacitated.transport import assign_clients
from skpmedian._solver.feasibility.count import least_by_arithmetic
from skpmedian._solver.feasibility.first_answer import regroup

switches = st.sets(st.sampled_from(COVER_SWITCHES))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def surplus_allowed(shrinking):
    """Only a search that takes no steps may miss the fewest, and then by one."""
    return int("greedy" in shrinking)


def drawn_limit(rng, D):
    """One of the distances itself, so that equality matters."""
    return float(np.quantile(D[np.isfinite(D)], rng.uniform(0.1, 0.6), method="nearest"))


@seeded
@given(seeds)
def test_arithmetic_asks_for_no_more_sites_than_a_packing_has(seed):
    """Each site is filled to the brim, in equal parts or in random ones."""
    rng = np.random.default_rng(seed)
    most, count = rng.choice([12, 60, 100, 2**40]), rng.integers(1, 9)
    cuts = [np.linspace(0, 1, rng.integers(2, 8)) ** rng.choice([1, 1, 1.2]) for _ in range(count)]
    demands = np.concatenate([np.diff(np.round(most * ends)) for ends in cuts])
    n, ones = len(demands), np.ones(len(demands))
    limits = Limits(demands, 0 * ones, most * ones)
    instance = LimitedInstance(given_costs(np.ones((n, n))), ones, 1, np.inf * ones, False, limits)
    assert least_by_arithmetic(instance) == count


@seeded
@given(seeds)
def test_the_possible_counts_are_those_whose_limits_can_add_up(seed):
    rng = np.random.default_rng(seed)
    least, n_fixed, demand = rng.integers(8, size=6), rng.integers(3), rng.integers(1, 40)
    most, fixed = least + rng.integers(3, size=6), list(range(6 - n_fixed, 6))
    counts = Limits(np.ones(demand), 1.0 * least, 1.0 * most, n_fixed).possible_counts
    for count in range(n_fixed, 7):
        sets = [[*free, *fixed] for free in combinations(range(6 - n_fixed), count - n_fixed)]
        can_fill = any(least[sites].sum() <= demand for sites in sets)
        assert (count in counts) == (can_fill and any(most[s].sum() >= demand for s in sets))


@pytest.mark.slow
@settings(seeded, max_examples=EXAMPLES // 2)
@given(seeds)
def test_a_repair_keeps_fixed_sites_and_counts_what_is_broken(seed):
    rng = np.random.default_rng(seed)
    n, anchored = 30, bool(seed % 2)
    D, ones, n_fixed = cdist(*[rng.random((n, 2))] * 2), np.ones(n), 0 if anchored else 2
    D[D > 0.45] = np.inf
    limits = Limits(ones, 3 * ones, 6 * ones, n_fixed, anchored)
    instance = LimitedInstance(given_costs(D), ones, 6, np.inf * ones, anchored, limits)
    start = assign_clients(instance, np.append(rng.permutation(n - 2)[:4], [28, 29]), np.zeros(6))
    with shrunk(["small neighbourhoods"]):
        found = regroup(instance, start)
    medians, labels = found.medians, found.labels
    sizes, is_served = np.bincount(labels + 1, minlength=len(medians) + 1), labels >= 0
    broken = sizes[0] + np.abs(sizes[1:] - np.clip(sizes[1:], 3, 6)).sum()
    assert found.misplaced == broken <= start.misplaced
    assert np.isfinite(D[is_served, medians[labels[is_served]]]).all()
    assert np.array_equal(medians[labels[medians]], medians) if anchored else {28, 29} <= {*medians}


@seeded
@given(seeds, switches)
def test_clusters_within_a_distance(seed, shrinking):
    rng = np.random.default_rng(seed)
    n, metric = rng.integers(3, 22), str(rng.choice(["euclidean", "cityblock", "chebyshev"]))
    X = blobs(n, rng.choice([1, 2, 12]), 3, seed).round(rng.choice([0, 9]))
    D, weights = cdist(X, X, metric), rng.lognormal(size=n) if seed % 2 else np.ones(n)
    limit, method = (
        drawn_limit(rng, D),
        str(rng.choice(["lagrangean", "exact"] * 2 + ["pam", "alternate"])),
    )
    D = np.where(limit * (1 + 1e-14) < D, np.inf, D)
    least, optimum = fewest_by_mip(D, weights, np.ones(n), 0, n)
    p = None if seed % 3 else int(np.clip(least + rng.integers(-1, 2), 1, n))
    model = PMedianClustering(p, metric, method, tol=0, max_distance=limit, random_state=0)
    try:
        with shrunk(sorted(shrinking)):
            model.fit(X, sample_weight=weights)
    except ValueError as error:
        assert "would do" in str(error)
        assert p < least + surplus_allowed(shrinking) * (method != "exact")
        return assert_refusal_is_true(str(error), p, least, optimum)
    count, medoids = model.n_clusters_, model.medoid_indices_
    assert count == len(set(medoids)) == (p or count)
    assert model.inertia_ == pytest.approx(weights @ D[np.arange(n), medoids[model.labels_]])
    assert model.lower_bound_ <= optimum(count) + 1e-7 and optimum(count) <= model.inertia_ + 1e-6
    assert model.n_clusters_bound_ is None if p else model.n_clusters_bound_ <= least
    if method == "exact":
        assert model.gap_ < 1e-8 and (p or model.n_clusters_bound_ == count)
    else:
        assert (
            model.lower_bound_ <= max(lagrangean(D, model.multipliers_, count, weights), 0) + 1e-9
        )
        assert p or count <= least + surplus_allowed(shrinking)


@pytest.mark.slow
@pytest.mark.parametrize("equal", [True, False])
@settings(seeded, max_examples=EXAMPLES // 2)
@given(seeds, switches)
def test_sites_within_a_distance_and_their_loads(equal, seed, shrinking):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(4, 16), rng.integers(3, 10)
    D = (
        cdist(rng.random((n, 2)), rng.random((m, 2)))
        if seed % 3
        else rng.integers(9, size=(n, m)) * 1.0
    )
    limit = max(drawn_limit(rng, D), D.min(axis=1).max()) if seed % 5 else np.inf
    allowed, fixed = np.where(limit < D, np.inf, D), rng.permutation(m)[: rng.choice([0, 0, 1, 2])]
    weights, demand = rng.lognormal(size=n), np.ones(n) if equal else rng.integers(1, 9, n) * 1.0
    most = np.ceil(demand.sum() * rng.uniform(0.2, 0.7, m)) + demand.max()
    least_inertia = np.floor(most * rng.choice([0, 0, 0.4]))
    options = {"capacity": most, "min_load": least_inertia, "demand": demand}
    if limit < np.inf and seed % 4 == 0:
        options, most, least_inertia = {}, np.inf, 0
    least, optimum = fewest_by_mip(
        allowed, weights, demand, least_inertia, most, fixed=fixed.tolist()
    )
    p = int(np.clip(least + rng.integers(-1, 2), max(len(fixed), 1), m)) if seed % 7 < 2 else None
    pairs, method = np.nonzero(np.isfinite(allowed)), str(rng.choice(["lagrangean", "exact"]))
    forms = [(D, limit), (allowed, None), (sparse.csr_array((D[pairs], pairs), D.shape), None)]
    costs, options["max_distance"] = forms[rng.integers(3)]
    try:
        with shrunk(sorted(shrinking)):
            plan = p_median(
                costs, p, weights=weights, fixed=fixed, method=method, random_state=0, **options
            )
    except ValueError as error:
        assert (optimum(p) if p else least) == np.inf or (p == least and surplus_allowed(shrinking))
        return assert_refusal_is_true(str(error), p, least, optimum)
    count, loads = len(plan.medians), np.bincount(plan.assignment, demand, m)
    assert count == (p or count) and {*plan.assignment, *fixed} <= set(plan.medians)
    assert ((least_inertia <= loads) & (loads <= most))[plan.medians].all()
    assert plan.cost == pytest.approx(weights @ allowed[np.arange(n), plan.assignment])
    assert plan.bound <= optimum(count) + 1e-7
    assert plan.p_bound is None if p else plan.p_bound <= least
    assert p or count <= least + surplus_allowed(shrinking)
    assert p or not (equal and method == "exact") or plan.p_bound == count


@pytest.mark.slow
@settings(seeded, max_examples=EXAMPLES // 2)
@given(seeds, switches)
def test_clusters_within_a_distance_and_a_size(seed, shrinking):
    rng = np.random.default_rng(seed)
    X, most = blobs(n := rng.integers(5, 18), 2, 3, seed), rng.integers(2, 7)
    limit, fewest_rows = drawn_limit(rng, cdist(X, X)), rng.choice([0, 0, 2])
    D = np.where(cdist(X, X) > limit * (1 + 1e-14), np.inf, cdist(X, X))
    least, optimum = fewest_by_mip(D, np.ones(n), np.ones(n), fewest_rows, most, anchored=True)
    limits = {"size_min": fewest_rows, "size_max": most, "max_distance": limit}
    model = PMedianClustering(
        None, method="exact" if seed % 2 else "lagrangean", random_state=0, **limits
    )
    try:
        with shrunk(sorted(shrinking)):
            model.fit(X)
    except ValueError:
        assert least == np.inf
        return
    medoids, sizes = model.medoid_indices_, np.bincount(model.labels_)
    assert fewest_rows <= sizes.min() and sizes.max() <= most
    assert model.inertia_ == pytest.approx(D[np.arange(n), medoids[model.labels_]].sum())
    assert model.n_clusters_bound_ <= least and model.lower_bound_ <= optimum(len(medoids)) + 1e-7
    assert not seed % 2 or model.n_clusters_bound_ == model.n_clusters_
