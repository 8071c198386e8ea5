"""``method="exact"`` under limits, against a MIP: no cut and no bound excludes its optimum."""

import itertools
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from budgets import CUT_SWITCHES, shrunk
from draws import EXAMPLES, drawn_loads, seeded, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import (
    best_cluster,
    blobs,
    limited_lagrangean,
    limited_model,
    limited_outcome,
    whole_cluster_relaxation,
)
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris, make_blobs
from sklearn.exceptions import ConvergenceWarning

from skpmedian import PMedianClustering, p_median, p_median_path
from skpmedian._distances.metrics import given_costs
from skpmedian._runtime.run import OutOfTime
from skpmedian._solver.capacitated import branch_and_cut
from skpmedian._solver.capacitated.branch_and_cut import LimitedTree
from skpmedian._solver.capacitated.columns import DualEstimates, Prices, all_savings
from skpmedian._solver.capacitated.cuts import (
    Cells,
    Cuts,
    on_complement,
    require_site,
    residual_cuts,
)
from skpmedian._solver.capacitated.state import LimitedInstance, Limits

switches = st.sets(st.sampled_from(CUT_SWITCHES))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXACT = {"method": "exact", "tol": 0, "random_state": 0}
GROUPS = make_blobs(140, centers=7, cluster_std=0.6, random_state=3)[0]


def slacks(cuts, cells, demand, assignment, medians):
    """By how much a solution meets each cut."""
    clients, served = cuts.members[:, cells.of_clients], cuts.members[:, cells.of_sites[assignment]]
    opened = cuts.members[:, cells.of_sites[medians]].sum(axis=1)
    shares = np.minimum(cuts.terms[:, :2, None], cells.ceilings[cells.of_clients]) * demand
    crossing = shares[:, 0] * (clients & ~served) + shares[:, 1] * (served & ~clients)
    return crossing.sum(axis=1) + cuts.terms[:, 2] * opened - cuts.terms[:, 3]


@contextmanager
def checked_cuts():
    """Check every cut that a fit holds against the optimum of the instance that it solves."""
    held, real = [], branch_and_cut.Relaxation.separate

    def separate(self):
        real(self)
        if not self.root.search.instance.limits.merged:
            held.append((self.root, self.point.cuts.select(~self.point.cuts.is_branch)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(branch_and_cut.Relaxation, "separate", separate)
        yield held
    if not any(len(cuts.terms) for _, cuts in held):
        return
    instance = held[0][0].search.instance
    (n, m), limits = instance.costs.shape, instance.limits
    loads = limits.demands, limits.least, limits.most, instance.fixed, limits.anchored
    best = limited_outcome(instance.costs.dense(), instance.p, instance.weights, *loads).x
    if best is not None:
        solution = best[:-m].reshape(n, m).argmax(axis=1), np.flatnonzero(best[-m:] > 0.5)
        for root, cuts in held:
            assert (slacks(cuts, root.cells, limits.demands, *solution) >= -1e-9).all()


def assert_proven(problem, solve, *, equal):
    D, p, weights, demand, least, most, fixed, anchored = problem
    optimum = limited_model(*problem)
    try:
        with checked_cuts(), warnings.catch_warnings(record=True, action="always") as caught:
            medians, assignment, cost, bound, radii = solve()
    except ValueError as error:
        is_open = "no proof" in str(error)
        assert optimum == np.inf and not (equal and is_open)
        return
    loads = np.bincount(assignment, demand, D.shape[1])
    assert len(set(medians)) == p and {*assignment, *fixed} <= set(medians)
    assert ((least <= loads) & (loads <= most))[medians].all()
    assert not anchored or np.array_equal(assignment[medians], medians)
    assert cost == pytest.approx(weights @ D[np.arange(len(D)), assignment], abs=1e-9)
    assert bound <= optimum * (1 + 1e-9) + 1e-7 and optimum <= cost + 1e-6
    assert limited_lagrangean(D, radii, *problem[1:]) <= optimum + 1e-6
    is_closed = bound >= cost * (1 - 1e-8)
    assert is_closed != any("gap stays" in str(warning.message) for warning in caught)
    assert is_closed or not equal


def apart(rng, n, dimensions):
    """Groups that lie far apart, which is where cuts are needed."""
    return rng.normal(size=(n, dimensions)) + rng.choice([3, 30]) * rng.integers(3, size=(n, 1))


@pytest.mark.slow
@pytest.mark.parametrize("equal", [True, False])
@settings(seeded, max_examples=EXAMPLES // 3)
@given(seeds, switches)
def test_clusters_against_the_mip(equal, seed, shrinking):
    rng = np.random.default_rng(seed)
    n, metric = rng.integers(6, 24), str(rng.choice(["euclidean", "cityblock", "sqeuclidean"]))
    X, p = apart(rng, n, rng.choice([1, 2, 12])).round(rng.choice([0, 9])), rng.integers(2, 6)
    weights, demand, least, most = drawn_loads(rng, n, p, 1, equal)
    start = {"max_iter": 0, "init": "random"} if seed % 2 else {}
    model = PMedianClustering(p, metric, size_min=least[0], size_max=most[0], **EXACT, **start)

    def solve():
        with shrunk(sorted(shrinking)):
            medoids = model.fit(X, sample_weight=weights, demand=demand).medoid_indices_
        claims = model.inertia_, model.lower_bound_, model.multipliers_
        return medoids, medoids[model.labels_], *claims

    problem = cdist(X, X, metric), p, weights, demand, least, most, (), True
    assert_proven(problem, solve, equal=equal)


@pytest.mark.slow
@pytest.mark.parametrize("equal", [True, False])
@settings(seeded, max_examples=EXAMPLES // 2)
@given(seeds, switches)
def test_sites_against_the_mip(equal, seed, shrinking):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(4, 24), rng.integers(3, 13)
    D = cdist(apart(rng, n, 2), apart(rng, m, 2)) if seed % 3 else rng.integers(9, size=(n, m)) / 6
    D[(rng.random(D.shape) < rng.choice([0, 0.5])) & (D.min(axis=1, keepdims=True) < D)] = np.inf
    p = rng.integers(1, min(m, 6) + 1)
    fixed = rng.permutation(m)[: rng.choice([0, 0, 1, rng.integers(p + 1)])].tolist()
    weights, demand, least, most = drawn_loads(rng, n, p, m, equal)
    allowed = np.nonzero(np.isfinite(D))
    costs = sparse.csr_array((D[allowed], allowed), D.shape) if seed % 5 < 2 else D
    options = {"min_load": least, "capacity": most, "demand": demand, "fixed": fixed, **EXACT}

    def solve():
        with shrunk(sorted(shrinking)):
            plan = p_median(costs, p, weights=weights, max_iter=300 * (seed % 2), **options)
        return plan.medians, plan.assignment, plan.cost, plan.bound, plan.multipliers

    assert_proven((D, p, weights, demand, least, most, fixed, False), solve, equal=equal)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_planted_answer_is_found_from_a_poor_start(seed):
    """Nothing but the planted clusters costs as little as 1 a client."""
    rng = np.random.default_rng(seed)
    D, planted = rng.uniform(1.05, 3, (36, 30)), rng.permutation(30)[:4]
    D[np.arange(36), np.repeat(planted, 9)] = 1.0
    with shrunk(["no core", "few columns"]), checked_cuts():
        plan = p_median(D, 4, min_load=9, capacity=9, max_iter=0, **EXACT)
    assert set(plan.medians) == set(planted) and plan.cost == 36 and plan.gap < 1e-8


@settings(seeded, max_examples=10 * EXAMPLES)
@given(seeds)
def test_the_cuts_of_any_set_hold_for_any_solution(seed):
    rng = np.random.default_rng(seed)
    n, m, p = 20, 9, rng.integers(1, 7)
    demand, medians = rng.integers(4, size=n) * 1.0, rng.permutation(m)[:p]
    assignment = rng.choice(medians, n)
    loads = np.bincount(assignment, demand, m)
    loads[loads == 0] = np.isin(np.arange(m), medians, invert=True)[loads == 0] * loads.max()
    least, most = np.maximum(loads - rng.integers(2, size=m), 0), loads + rng.integers(2, size=m)
    limits = Limits(demand, least, most)
    instance = LimitedInstance(given_costs(np.ones((n, m))), np.ones(n), p, demand, False, limits)
    cells = Cells.labelled(instance, np.arange(n) % 6, rng.integers(6, size=m))
    members = np.append(rng.random(5) < 0.5, True)
    sums = cells.demands[members].sum(), cells.least[members].min(), cells.most[members].max()
    own = residual_cuts(*sums)
    terms = np.array([*own, *(on_complement(cut, p) for cut in own)])
    cuts = Cuts.of(np.repeat([members, ~members], 3, axis=0), terms)
    assert (slacks(cuts, cells, demand, assignment, medians) >= -1e-9).all()
    holds = slacks(require_site(cells, members), cells, demand, assignment, medians) >= -1e-9
    assert holds.all() == members[cells.of_sites[medians]].any()


@seeded
@given(seeds, switches)
def test_no_saving_is_too_low_under_any_cuts(seed, shrinking):
    rng = np.random.default_rng(seed)
    n, p, anchored = rng.integers(8, 50), rng.integers(2, 6), bool(seed % 2)
    D = cdist(*[blobs(n, centres=2, seed=seed)] * 2)
    weights, demand, least, most = drawn_loads(rng, n, p, n, seed % 4 < 2)
    limits = Limits(demand, least, np.maximum(most, np.maximum(least, demand.max())), 0, anchored)
    bare = given_costs(D), weights, p, np.full(n, np.inf), True, limits
    cells = Cells.labelled(LimitedInstance(*bare), np.arange(n) % 7, np.arange(n) % 7)
    terms = rng.random((5, 4)) - [0, 0, 0.5, 0]
    cuts = Cuts.of(rng.random((5, 7)) < 0.4, terms)._replace(multipliers=rng.exponential(2, 5))
    instance, radii = LimitedInstance(*bare), rng.normal(2, 1, n)
    estimates = DualEstimates(np.arange(n), rng.normal(size=n), np.full(n, rng.choice([0.01, 1])))
    with shrunk(sorted(shrinking)):
        unknown, opened = np.full(n, np.inf), np.arange(seed % 2)
        prices = Prices(radii, cuts.subsidies(cells))
        saved = all_savings(instance, prices, estimates, rng.random(n), unknown, opened)
    inside, each = cuts.members[:, cells.of_clients], cuts.multipliers * terms[:, 2]
    out, into = np.minimum(terms.T[:2, :, None], cells.ceilings[cells.of_clients])
    for site, holds in enumerate(inside.T):
        added = cuts.multipliers @ np.where(holds[:, None], into * ~inside, out * inside)
        gains = weights * (radii - D[:, site]) + demand * added
        own = site if anchored else None
        best = best_cluster(gains, demand, least[site], limits.most[site], own)
        assert saved[site] >= best + each @ holds


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 6])
def test_the_root_without_cuts_reaches_the_lp_over_whole_clusters(seed, monkeypatch, shrink):
    def stop(tree, cutoff):
        raise OutOfTime

    monkeypatch.setattr(LimitedTree, "_branch", stop)
    shrink(most_cuts=0)
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 2))
    demand = np.minimum(np.ceil(10 * rng.lognormal(0, 0.8, 60)), 50).astype(int)
    least, most = int(0.09 * demand.sum()), int(0.11 * demand.sum())
    model = PMedianClustering(10, "sqeuclidean", size_min=least, size_max=most, **EXACT)
    served = model.fit(X, demand=demand).medoid_indices_[model.labels_]
    best = whole_cluster_relaxation(cdist(X, X, "sqeuclidean"), 10, demand, least, most, served)
    assert 0.999 * best <= model.lower_bound_ <= best * (1 + 1e-6)


@pytest.mark.slow
def test_iris_closes_where_the_default_proves_little():
    X = load_iris().data
    default = PMedianClustering(4, imbalance=0, random_state=0).fit(X)
    model = PMedianClustering(4, imbalance=0, **EXACT).fit(X)
    assert default.gap_ > 0.15 and model.gap_ < 1e-8 and model.inertia_ <= default.inertia_
    assert (np.diff(model.history_["bound"]) >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{"imbalance": 0}, {"size_max": 15}, {"size_min": 13}])
def test_distant_groups_repeat_for_any_threads(limits):
    one, two = (PMedianClustering(10, n_jobs=k, **limits, **EXACT).fit(GROUPS) for k in (1, 2))
    assert one.gap_ < 1e-8 and (one.lower_bound_, one.n_iter_) == (two.lower_bound_, two.n_iter_)
    np.testing.assert_array_equal(one.labels_, two.labels_)


@pytest.mark.slow
def test_large_clusters_get_their_cuts_from_an_aggregate():
    X = make_blobs(4000, centers=7, cluster_std=0.6, random_state=3)[0]
    default = PMedianClustering(10, imbalance=0, random_state=0).fit(X)
    model = PMedianClustering(10, method="exact", tol=0.03, imbalance=0, random_state=0).fit(X)
    assert default.gap_ > 0.3 and model.gap_ <= 0.03 and model.lower_bound_ <= default.inertia_


@pytest.mark.slow
def test_matrix_products_do_not_keep_the_gap_open():
    X = make_blobs([25, 15], 4000, random_state=0)[0].astype(np.float32)
    assert PMedianClustering(2, imbalance=0, **EXACT).fit(X).gap_ < 1e-8


def test_whole_costs_close_to_exactly_nothing():
    X = (3 * GROUPS[:30]).round()
    model, ones = PMedianClustering(4, "manhattan", imbalance=0, **EXACT).fit(X), np.ones(30)
    optimum = limited_model(cdist(X, X, "cityblock"), 4, ones, ones, 7, 8, anchored=True)
    assert model.lower_bound_ == model.inertia_ == round(optimum)


def test_the_path_proves_each_p():
    path = p_median_path(GROUPS[:24], [2, 3, 5], imbalance=0, **EXACT)
    D, ones = cdist(GROUPS[:24], GROUPS[:24]), np.ones(24)
    optima = [limited_model(D, p, ones, ones, 24 // p, -(-24 // p), (), True) for p in (2, 3, 5)]
    np.testing.assert_allclose([path["cost"], path["bound"]], [optima, optima], rtol=1e-7)


def test_a_packing_that_stays_open_ends_with_its_gap_and_a_warning():
    """Split clients would fill the cheap site, and whole ones cannot."""
    D, demand = np.tile([0.0, 1.0], (100, 1)), np.append(np.full(99, 10), 1001)
    with pytest.warns(ConvergenceWarning, match="unequal demands"):
        plan = p_median(D, 2, demand=demand, capacity=[505, 2000], weights=demand / 7.1, **EXACT)
    assert plan.cost == pytest.approx(1491 / 7.1) and 0 < plan.gap < 0.01


def test_limits_and_forbidden_pairs_that_clash_are_proven_to():
    D = np.where(np.arange(9)[:, None] // 7 == np.arange(6) // 3, 1.0, np.inf)
    with pytest.raises(ValueError, match="It is proven that no 3 sites serve every row within"):
        p_median(D, 3, capacity=3, **EXACT)


@pytest.mark.slow
def test_rows_that_cannot_fill_their_sites_are_proven_not_to():
    """Both rows of 8 need the only row of 1. Knapsacks show that only if they list every row."""
    D, demand = np.random.default_rng(1).random((11, 12)), [3, 7, 1, 5, 2, 8, 2, 7, 0, 2, 8]
    with pytest.raises(ValueError, match="It is proven that no 5 sites"):
        p_median(D, 5, demand=demand, min_load=9, capacity=9, **EXACT)


def test_a_deadline_and_an_interrupt_stop_the_tree(monkeypatch):
    model, steps = PMedianClustering(10, size_max=15, max_time=1e6, **EXACT), itertools.count()
    real = LimitedTree.advance

    def grow_until_late(tree):
        if next(steps) >= 5:
            monkeypatch.setattr("skpmedian._runtime.run.Run.seconds", 2e6)
        return real(tree)

    monkeypatch.setattr(LimitedTree, "advance", grow_until_late)
    with pytest.warns(ConvergenceWarning, match="max_time ran out"):
        gap = model.fit(GROUPS).gap_
    assert 0 < gap < 0.35 and np.bincount(model.labels_).max() <= 15

    def interrupt(tree):
        raise KeyboardInterrupt

    monkeypatch.undo()
    monkeypatch.setattr(LimitedTree, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(GROUPS[:100])
    assert model.gap_ == gap
