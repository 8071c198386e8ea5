"""Ascent, column generation, the core and aggregation, each on its own."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import assert_claims, blobs, cost_of, lagrangean, textbook_model
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering
from skpmedian._distances import knn_graph
from skpmedian._distances import knn_graph as neighbors
from skpmedian._distances.metrics import costs_between, given_costs
from skpmedian._solver import lagrangean as method
from skpmedian._solver.base import swap_search as swaps
from skpmedian._solver.base.aggregation import aggregate
from skpmedian._solver.base.column_generation import ColumnGenerator, KnownPairs, list_by_client
from skpmedian._solver.base.core import Effort, ReducedProblem, improve_on_core
from skpmedian._solver.base.instance import Instance, Plan
from skpmedian._solver.base.objective import evaluate, verify
from skpmedian._solver.base.sampling import components
from skpmedian._solver.base.search import Search, Settings
from skpmedian._solver.base.subgradient import Multipliers, ascend
from skpmedian._solver.base.swap_search import Assignment, SwapLists, crossover, swap_search
from skpmedian._solver.solve import solve
from skpmedian._solver.uncapacitated.branch_and_bound import PseudoCosts
from skpmedian._solver.uncapacitated.free_model import FreeModel
from skpmedian._solver.warm_start import start_search


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def instance_of(X, p):
    costs = given_costs(X) if sparse.issparse(X) else costs_between("euclidean", {}, X, X)
    return Instance(costs, np.ones(X.shape[0]), p, np.full(X.shape[0], np.inf), square=True)


def core_of(D, weights=None):
    return SwapLists.of(
        given_costs(D).nearest(D.shape[1]), np.ones(len(D)) if weights is None else weights
    )


def search_from(instance, medians, rng):
    return Search(instance, evaluate(instance, medians), Settings(), rng)


def ascended(instance, rounds, rng, budget=None):
    search = search_from(instance, np.arange(instance.p), rng)
    if budget:
        size = budget * instance.p // instance.n_clients
        search.plan = replace(search.plan, pair_budget=budget, working_set_size=size)
    dual, saved, columns = Multipliers.around(instance, search.best), None, ColumnGenerator(search)
    for _ in range(rounds):
        working = list_by_client(search, columns, KnownPairs(search), dual, saved)
        ascent = ascend(working, dual, lambda *_: False, 8)
        dual, saved = ascent.last, verify(instance, ascent.radii).savings
    return working, dual, ascent


def test_the_plan_follows_the_size_and_the_source():
    small, flat, deep = (
        Plan.of(instance_of(blobs(n, dimensions), 10))
        for n, dimensions in [(300, 20), (40_000, 2), (40_000, 20)]
    )
    assert [plan.slow_passes for plan in (small, flat, deep)] == [False, False, True]
    assert small.ranking_share == 1 > deep.ranking_share
    assert flat.run_length > 1 == deep.run_length
    assert flat.damping > 1 == deep.damping
    assert not Plan.of(instance_of(sparse.eye(50), 2)).may_aggregate


def test_an_unchanged_reduced_problem_is_not_built_again(rng):
    search = search_from(instance_of(blobs(200), 4), np.arange(4), rng)
    reduced, cores = ReducedProblem(search), []
    for count in (50, 50, 60):
        reduced.choose(lambda: np.arange(200.0) - 4, count)
        cores.append(reduced.lists)
    assert cores[0] is cores[1] is not cores[2]


@pytest.mark.parametrize("by_client", [True, False])
def test_column_generation_reaches_the_lp_from_a_poor_start(by_client, rng):
    X = rng.random((120, 2))
    instance, D = instance_of(X, 4), cdist(X, X)
    working, dual, ascent = ascended(instance, 10, rng, None if by_client else 1500)
    assert (len(working.candidates) == 120) == by_client
    assert working.pairs.size < D.size / 2
    assert dual.openings.sum() == pytest.approx(4, rel=1e-5)
    assert lagrangean(D, ascent.radii, 4) == pytest.approx(textbook_model(D, 4, False), rel=1e-3)


def test_working_set_shrinks_to_its_budget_under_ties(rng):
    instance = instance_of(np.eye(300), 10)
    working = ascended(instance, 1, rng, 5000)[0]
    assert working.pairs.size <= 3 * 5000


@pytest.mark.parametrize("heat", [0.0, 0.1])
def test_swap_search_ends_where_no_swap_helps(heat, rng):
    D, weights = rng.random((60, 40)), rng.random(60)
    core = core_of(D, weights)
    service = swap_search(core, np.arange(6), rng, heat, 20)
    cost = cost_of(D, service.medians, weights)
    assert service.cost(core) == pytest.approx(cost)
    for slot in range(6):
        rest = np.delete(service.medians, slot)
        assert min(cost_of(D, [*rest, site], weights) for site in range(40)) >= cost - 1e-9


def test_annealing_does_not_wander_among_the_near_copies_of_a_crowd(monkeypatch, rng):
    X = np.append(rng.random(100), 9 + 1e-9 * rng.random(400))[:, None]
    D, crowd, real = cdist(X, X), [], swaps._try_swaps
    pairs = given_costs(D).nearest(len(D), np.full(len(D), 0.2))

    def noted(lists, current, trials, tolerated, *rest):
        """A candidate at a time, to see each of the crowd's medians."""
        count = 0
        for one in range(len(trials)):
            count += real(lists, current, trials[one:][:1], tolerated[one:][:1], *rest)
            crowd.append(current.medians.max())
        return count

    monkeypatch.setattr(swaps, "_try_swaps", noted)
    swap_search(SwapLists.of(pairs, np.ones(len(D))), np.arange(0, 101, 10), rng, 1e-3, 5)
    costs = D[100:, crowd].sum(axis=0)
    assert (np.diff(costs) <= 1e-15).all() and costs[-1] == pytest.approx(D[100:].sum(0).min())


def test_crossover_takes_the_better_half_of_each():
    X = np.array([0, 1, 2, 100, 101, 102.0])[:, None]
    core = core_of(cdist(X, X))
    left, right = Assignment.of(core, np.array([1, 3])), Assignment.of(core, np.array([0, 4]))
    assert crossover(core, left, right).tolist() == [1, 4]


def test_core_finds_the_optimum_from_reduced_costs(rng):
    X = rng.random((100, 2))
    instance, D = instance_of(X, 8), cdist(X, X)
    start = evaluate(instance, np.arange(8))
    _, dual, ascent = ascended(instance, 4, rng)
    search = Search(instance, start, Settings(), rng)
    improve_on_core(ReducedProblem(search), dual, ascent.savings, Effort(steps=100))
    assert cost_of(D, search.best.medians) == pytest.approx(textbook_model(D, 8, True))


def test_aggregation_keeps_the_weight_and_lifts_good_medians_and_radii(rng):
    X = blobs(7000)
    full = instance_of(X, 5)
    small = aggregate(search_from(full, np.argsort(X[:, 0])[700::1400], rng))
    assert small.instance.n_clients <= 1000
    np.testing.assert_array_equal(small.members, cdist(X, X[small.facilities]).argmin(axis=1))
    np.testing.assert_array_equal(small.instance.weights, np.bincount(small.members))
    inner = solve(small.instance, Settings(), rng, np.arange(5))
    start = small.facilities[inner.search.best.medians]
    model = FreeModel(start_search(full, start, Settings(), rng))
    radii = model.lift(small, inner.search.best, inner.method.multipliers).radii
    assert verify(full, radii).bound(5) > 0.97 * model.search.best.cost


@pytest.mark.slow
@pytest.mark.parametrize(("n", "dimensions", "p"), [(6500, 2, 4), (6500, 2, 700), (6500, 900, 6)])
def test_whole_fits_of_each_kind_are_certified(n, dimensions, p):
    X = blobs(n, dimensions)
    model = PMedianClustering(p, random_state=0).fit(X)
    squares = np.square(X).sum(axis=1)
    D = np.sqrt(np.maximum(squares[:, None] + squares - 2 * X @ X.T, 0))
    np.fill_diagonal(D, 0)
    assert_claims(model, D)
    assert model.gap_ < 0.005


@pytest.mark.parametrize("n_links", [0, 40, 150, 600])
def test_regions_are_the_connected_components(n_links, rng):
    regions = components(200, *(ends := rng.integers(200, size=(2, n_links))))
    parts = connected_components(sparse.coo_array((np.ones(n_links), ends), shape=(200, 200)))[1]
    np.testing.assert_array_equal(regions, np.unique(parts, return_index=True)[1][parts])


def test_an_opening_rounded_past_one_is_not_branched_on():
    openings = np.array([1 + 1e-15, 0.5, 0.0])
    assert PseudoCosts(3).best_centre(np.arange(3), openings, np.ones(3)) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("apart", "ascends"), [(0, False), (20, True)])
def test_a_fine_aggregate_stands_in_for_a_thin_working_set(
    apart, ascends, rng, monkeypatch, shrink
):
    X = rng.normal(size=(6400, 2)) + apart * rng.integers(5, size=(6400, 2))
    sizes, real = set(), method.ascend
    shrink(most_listed_pairs=38_400, pairs_per_client=24, huge_cluster_size=0)
    monkeypatch.setattr(
        method, "ascend", lambda w, *a: sizes.add(w.search.instance.n_clients) or real(w, *a)
    )
    model = PMedianClustering(25, random_state=0).fit(X)
    assert_claims(model, cdist(X, X))
    assert model.gap_ < (0.001 if ascends else 0.05)
    assert (6400 in sizes) == ascends
    assert any(1400 < size <= 1601 for size in sizes)


@pytest.mark.slow
def test_real_pynndescent(monkeypatch):
    graphs, real = [], neighbors.nn_descent
    monkeypatch.setattr(
        neighbors, "nn_descent", lambda *a: graphs.append((a[0], real(*a))) or graphs[-1][1]
    )
    X = blobs(2000, 16)
    D = cdist(X, X)
    model = PMedianClustering(100, neighbors="pynndescent", random_state=0).fit(X)
    assert_claims(model, D)
    assert model.gap_ < 0.01
    ((points, graph),) = graphs
    D = cdist(points, points)
    assert np.mean(np.take_along_axis(D, graph, 1) <= np.sort(D)[:, [graph.shape[1]]]) > 0.9


def test_auto_takes_pynndescent_only_for_large_data_of_many_dimensions(monkeypatch):
    calls = []
    monkeypatch.setattr(
        neighbors, "nn_descent", lambda X, *_: calls.append(X) or np.zeros((len(X), 1), int)
    )
    for n, dimensions, p in [
        (60_000, 12, 6000),
        (60_000, 2, 6000),
        (60_000, 12, 600),
        (500, 12, 50),
    ]:
        neighbors.NeighborSearch("auto").graph(instance_of(blobs(n, dimensions), p).costs, p, 0)
    assert [X.shape for X in calls] == [(60_000, 12)]


@pytest.mark.parametrize("size", [1, 5, 1000])
def test_graph_size_never_affects_validity(size):
    X = blobs(300)
    model = PMedianClustering(10, neighbors="exact", n_neighbors=size, random_state=0).fit(X)
    assert_claims(model, cdist(X, X))
    assert model.gap_ < 0.005


def test_exact_search_stands_in_where_pynndescent_cannot_run(monkeypatch):
    monkeypatch.setattr(knn_graph, "_inherited_threads", True)
    with pytest.warns(UserWarning, match="searched exactly, because pynndescent cannot run"):
        model = PMedianClustering(10, neighbors="pynndescent").fit(X := blobs(100, 12))
    assert_claims(model, cdist(X, X))
