"""Ordinary problems with limits are never refused, and end near the optimum and near their LP."""

import os
import warnings

import numpy as np
import pytest
from oracles import cheapest_transport, limited_model
from ordinary import KINDS, drawn, solved
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning

from skpmedian import PMedianClustering, p_median
from skpmedian._runtime.run import OutOfTime
from skpmedian._solver import lagrangean, solve
from skpmedian._solver.capacitated.limited_model import LimitedModel

DRAWS = int(os.environ.get("SKPMEDIAN_EXAMPLES", "60")) // 10
rng = np.random.default_rng


def assert_within_limits(problem, medians, assignment, cost):
    D, p, weights, demand, least, most, fixed, anchored = problem
    loads = np.bincount(assignment, demand, D.shape[1])
    assert len(set(medians)) == p and {*assignment, *fixed} <= set(medians)
    assert ((least <= loads) & (loads <= most))[medians].all()
    assert not anchored or np.array_equal(assignment[medians], medians)
    assert cost == pytest.approx(weights @ D[np.arange(len(D)), assignment])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(DRAWS))
@pytest.mark.parametrize("kind", KINDS)
def test_cost_and_bound_are_within_two_per_cent(kind, seed):
    problem, divisor = drawn(kind, seed)
    if (optimum := limited_model(*problem)) == np.inf:
        with pytest.raises(ValueError, match=r"limit|oosen"):
            solved(problem, divisor, random_state=0)
        return
    medians, assignment, cost, bound, _ = solved(problem, divisor, random_state=0)
    assert_within_limits(problem, medians, assignment, cost)
    assert optimum * (1 - 1e-6) <= cost <= 1.02 * optimum
    # Tenths have half a unit to spare, which the relaxation can use.
    spare = 0.5 * (divisor > 1)
    loose = problem._replace(least=(problem.least - spare).clip(0), most=problem.most + spare)
    assert 0.98 * limited_model(*loose, integral=False) <= bound <= optimum * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(DRAWS))
def test_large_clusters_are_packed_without_a_mip(seed, shrink):
    """Clusters of ten rows are treated as those of a thousand are."""
    shrink(small_cluster_size=0, movable_per_cluster=6, most_mip_pairs=0)
    problem, _ = drawn("tenths", 100 + seed)
    optimum = limited_model(*problem)
    medians, assignment, cost, bound, _ = solved(problem, random_state=0)
    assert_within_limits(problem, medians, assignment, cost)
    assert bound <= optimum * (1 + 1e-6) and cost <= 1.02 * optimum


@pytest.mark.parametrize("method", ["lagrangean", "pam", "alternate"])
@pytest.mark.parametrize("distance", [3, 300, 3e7])
def test_distant_groups_share_a_cluster(distance, method):
    X = rng(0).random((200, 2))
    X[103:] += distance
    labels = PMedianClustering(20, method=method, imbalance=0, random_state=0).fit_predict(X)
    assert set(np.bincount(labels)) == {10}


def test_only_the_rows_that_must_travel_do():
    X = np.repeat([[0.0], [1000.0]], [61, 59], axis=0)
    assert PMedianClustering(12, imbalance=0, random_state=0).fit(X).inertia_ == 1000


@pytest.mark.slow
def test_a_mediocre_seed_does_not_stay_in_its_local_optimum():
    X = make_blobs(1000, centers=7, cluster_std=0.6, random_state=3)[0]
    costs = [PMedianClustering(10, size_max=110, random_state=s).fit(X).inertia_ for s in range(3)]
    assert max(costs) < 1.002 * min(costs)


@pytest.mark.slow
def test_many_narrow_clusters_are_packed_when_time_is_up_at_once():
    X, demand = rng(0).geometric(0.45, (3000, 14)), rng(1).integers(1, 50, 3000)
    model = PMedianClustering(350, "hamming", imbalance=0.1, max_time=1e-3, random_state=0)
    loads = np.bincount(model.fit_predict(X, demand=demand), demand)
    assert np.abs(loads / loads.mean() - 1).max() <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_far_dearer_start_leaves_no_mark_on_the_bound(seed):
    """Bisection mixes these groups, and so costs many times the optimum."""
    X = make_blobs(90, 20, centers=7, center_box=(-25, 25), random_state=seed)[0]
    D, demand = cdist(X, X, "sqeuclidean"), rng(seed).integers(1, 30, 90)
    most = np.ceil(demand.sum() / 14 / 0.7)
    model = PMedianClustering(14, "precomputed", size_max=most, random_state=0)
    relaxed = limited_model(D, 14, np.ones(90), demand, 0, most, (), True, integral=False)
    assert 0.98 * relaxed <= model.fit(D, demand=demand).lower_bound_ <= model.inertia_


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_first_round_proves_most_of_a_heavy_tail(seed):
    """Each ascent adds only a few per cent here, so the round must take many."""
    X, demand = rng(seed).lognormal(0, 1.1, (1500, 4)), np.ceil(10 * rng(seed).lognormal(size=1500))
    demand, options = demand.clip(max=50), {"random_state": 0, "max_iter": 1}
    model = PMedianClustering(48, "sqeuclidean", size_max=demand.sum() / 48 / 0.93, **options)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        assert model.fit(X, demand=demand).gap_ < 0.25


def _tenths():
    x = np.array([1007, 5, 0, 0, 1007, 0, 7, 4])
    D = abs(x[:, None] - [1002, 1007, 1006, 6, 1006, 9])
    return D, 6, np.ones(8), np.array([1, 2, 1, 6, 3, 2, 8, 3]), 0, np.array([0, 1, 0, 0, 1, 1])


def test_the_transport_does_not_move_a_crumb_for_ever():
    D, p, weights, demand, least, most = _tenths()
    plan = p_median(D, p, demand=demand / 10, capacity=most, random_state=0)
    assert plan.cost == pytest.approx(limited_model(D, p, weights, demand, least, 10 * most))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [86, 154])
def test_weights_apart_from_demands(seed):
    g = rng(seed)
    X, weights = g.random((40, 2)), g.lognormal(0, 2, 40)
    D, most = cdist(X, X), g.integers(4, 12, 40)
    plan = p_median(D, 5, weights=weights, demand=1, capacity=most, random_state=0)
    problem = D, 5, weights, np.ones(40), 0, most
    assert plan.cost <= 1.02 * limited_model(*problem)
    assert plan.bound >= 0.98 * limited_model(*problem, integral=False)


def test_a_remote_site_gets_its_least_load():
    D = abs(np.arange(10)[:, None] - np.r_[0:6, 100])
    assert p_median(D, 7, demand=[3] * 9 + [4], min_load=1, random_state=0).cost == 97


def test_a_remote_site_is_the_only_one_with_room():
    D = abs(np.arange(10.0)[:, None] - np.r_[np.linspace(0, 9, 19), 100])
    plan = p_median(D, 3, demand=[9] + [1] * 9, capacity=[8] * 19 + [20], random_state=0)
    assert plan.cost == pytest.approx(110)


@pytest.mark.slow
def test_so_it_is_where_no_mip_can_help():
    g = rng(1)
    D = cdist(g.random((3000, 2)), np.r_[g.random((39, 2)), [[100, 100]]])
    demand, most = np.r_[2500, g.integers(3, 9, 2999)], np.array([2200] * 39 + [4000])
    plan = p_median(D, 10, demand=demand, capacity=most, random_state=0)
    assert np.flatnonzero(plan.assignment == 39).tolist() == [0]
    assert (np.bincount(plan.assignment, demand) <= most).all()


def test_the_duals_of_the_transport_prove_an_overflow_site():
    D, weights = np.c_[rng(0).random((80, 10)), np.full(80, 10.0)], rng(0).integers(5, 60, 80)
    plan = p_median(D, 11, weights=weights, capacity=[200] * 10 + [np.inf], random_state=0)
    most = np.array([200] * 10 + [weights.sum()])
    relaxed = cheapest_transport(D, weights, weights, np.zeros(11), most)
    assert relaxed * (1 - 1e-6) <= plan.bound <= plan.cost <= 1.02 * relaxed


def test_a_tiny_demand_counts_beside_a_vast_one():
    demand, most = np.array([1e-6, 1e-6, 1e9]), [1e-6, 1e9 + 1e-6]
    plan = p_median([[0, 9], [0, 9], [9, 0]], 2, demand=demand, capacity=most, random_state=0)
    assert plan.cost == 9 and (np.bincount(plan.assignment, demand) <= most).all()


@pytest.mark.parametrize("costs", [[[0, 1], [0, 1], [1, 0]], [[1, 0], [1, 0], [0, 1]]])
def test_a_fit_on_paper_is_as_good_as_an_exact_one(costs):
    plan = p_median(costs, 2, demand=[0.1, 0.2, 0.3], capacity=[0.3, 0.35], random_state=0)
    assert plan.cost == 0


@pytest.mark.parametrize("limits", [{}, {"capacity": 3}, {"min_load": 1}])
@pytest.mark.parametrize("container", ["dense", "sparse"])
def test_a_row_that_reaches_no_site_is_named(limits, container):
    D = np.array([[1, 2, 3], [2, 1, 3], [np.inf] * 3, [3, 2, 1]])
    allowed = np.nonzero(np.isfinite(D))
    costs = D if container == "dense" else sparse.csr_array((D[allowed], allowed), D.shape)
    with pytest.raises(ValueError, match="Row 2 reaches no site"):
        p_median(costs, 2, **limits)


def test_a_least_size_under_every_weight_was_meant_for_rows():
    X, weights = rng(0).random((30, 2)), np.full(30, 100)
    with pytest.raises(ValueError, match="demand=1"):
        PMedianClustering(3, size_min=8, random_state=0).fit(X, sample_weight=weights)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_skewed_weights_leave_a_narrow_gap_under_equal_demands(seed):
    X, weights = rng(seed).random((600, 2)), rng(seed).lognormal(0, 2, 600)
    model = PMedianClustering(20, imbalance=0.1, random_state=0)
    assert model.fit(X, sample_weight=weights, demand=np.ones(600)).gap_ < 0.03


def test_an_ascent_far_below_the_cost_is_followed_by_another(monkeypatch):
    """Far from the best radii, the estimate of the LP's value can lie right beside the bound."""
    real, calls = lagrangean.ascend, []

    def misjudged_at_first(*arguments):
        calls.append(ascent := real(*arguments))
        return ascent._replace(dual_value=1e-3, primal_value=0.0) if len(calls) == 1 else ascent

    monkeypatch.setattr(solve, "_is_far_from_limits", lambda *_: True)
    monkeypatch.setattr(lagrangean, "ascend", misjudged_at_first)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        PMedianClustering(9, imbalance=0, max_iter=1).fit(rng(0).lognormal(size=(90, 2)))
    assert len(calls) > 1


def test_a_deadline_in_the_first_core_leaves_a_bound(monkeypatch):
    def outlast_the_deadline(*_):
        raise OutOfTime

    monkeypatch.setattr(LimitedModel, "improve_on_core", outlast_the_deadline)
    model = PMedianClustering(9, imbalance=0, max_time=1e6, random_state=0)
    assert model.fit(rng(0).lognormal(size=(90, 2))).gap_ < 0.5
