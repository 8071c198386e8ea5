"""Ascent, column generation, the core and aggregation, each on its own."""

import numpy as np
import pytest
from oracles import assert_claims, blobs, cost_of, lagrangean, textbook_model
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering
from skpmedian._distances import neighbors
from skpmedian._distances.metrics import costs_between, given_costs
from skpmedian._solver import columns
from skpmedian._solver.aggregation import aggregate
from skpmedian._solver.ascent import ascend
from skpmedian._solver.bound import verify
from skpmedian._solver.core import Effort, improve_on_core
from skpmedian._solver.crossover import crossover
from skpmedian._solver.dual import Dual
from skpmedian._solver.instance import Instance
from skpmedian._solver.search import Search, Settings
from skpmedian._solver.solve import solve
from skpmedian._solver.swap import Core, Service, swap_search


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def instance_of(X, p):
    return Instance.for_clustering(costs_between("euclidean", {}, X, X), np.ones(len(X)), p)


def core_of(D, weights=None):
    return Core.of(
        given_costs(D).nearest(D.shape[1]), np.ones(len(D)) if weights is None else weights
    )


def ascended(instance, start, rounds, rng):
    dual, saved = Dual.around(instance, start), None
    for _ in range(rounds):
        working = columns.refill(instance, start, dual, saved, rng)
        ascent = ascend(instance, working, dual, lambda *_: False, 8, rng)
        saved = verify(instance, ascent.radii).savings
    return working, dual, ascent


@pytest.mark.parametrize("by_client", [True, False])
def test_column_generation_reaches_the_lp_from_a_poor_start(by_client, rng, monkeypatch):
    if not by_client:
        monkeypatch.setattr(columns, "pair_budget", lambda _: 1500)
    X = rng.random((120, 2))
    instance, D = instance_of(X, 4), cdist(X, X)
    working, dual, ascent = ascended(instance, instance.evaluate(np.arange(4)), 10, rng)
    assert (len(working.candidates) == 120) == by_client
    assert working.pairs.size < D.size / 2
    assert dual.openings.sum() == pytest.approx(4, rel=1e-5)
    assert lagrangean(D, ascent.radii, 4) == pytest.approx(textbook_model(D, 4, False), rel=1e-3)


def test_working_set_shrinks_to_its_budget_under_ties(rng, monkeypatch):
    monkeypatch.setattr(columns, "pair_budget", lambda _: 5000)
    instance = instance_of(np.eye(300), 10)
    working = ascended(instance, instance.evaluate(np.arange(10)), 1, rng)[0]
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


def test_crossover_takes_the_better_half_of_each():
    X = np.array([0, 1, 2, 100, 101, 102.0])[:, None]
    core = core_of(cdist(X, X))
    left, right = Service.of(core, np.array([1, 3])), Service.of(core, np.array([0, 4]))
    assert crossover(core, left, right).tolist() == [1, 4]


def test_core_finds_the_optimum_from_reduced_costs(rng):
    X = rng.random((100, 2))
    instance, D = instance_of(X, 8), cdist(X, X)
    start = instance.evaluate(np.arange(8))
    _, dual, ascent = ascended(instance, start, 4, rng)
    search = Search(instance, start.medians, Settings(), rng)
    improve_on_core(search, dual, ascent.savings, Effort(dives=2, steps=100))
    assert cost_of(D, search.best.medians) == pytest.approx(textbook_model(D, 8, True))


def test_aggregation_keeps_the_weight_and_lifts_good_medians_and_radii(rng):
    X = blobs(7000)
    full = instance_of(X, 5)
    small = aggregate(full, full.evaluate(np.argsort(X[:, 0])[700::1400]), rng)
    assert small.instance.n_clients <= 1000
    np.testing.assert_array_equal(small.members, cdist(X, X[small.facilities]).argmin(axis=1))
    np.testing.assert_array_equal(small.instance.weights, np.bincount(small.members))
    inner = Search(small.instance, np.arange(5), Settings(), rng)
    solve(inner)
    lifted = full.evaluate(small.facilities[inner.best.medians])
    radii = small.lift_dual(full, lifted, inner.best, inner.dual).radii
    assert verify(full, radii).bound(full.weights, 5) > 0.97 * lifted.cost


@pytest.mark.parametrize(("n", "dimensions", "p"), [(6500, 2, 4), (6500, 2, 700), (6500, 900, 6)])
def test_whole_fits_of_each_kind_are_certified(n, dimensions, p):
    X = blobs(n, dimensions)
    model = PMedianClustering(p, random_state=0).fit(X)
    squares = np.square(X).sum(axis=1)
    D = np.sqrt(np.maximum(squares[:, None] + squares - 2 * X @ X.T, 0))
    np.fill_diagonal(D, 0)
    assert_claims(model, D)
    assert model.gap_ < 0.005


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
    for n, dimensions, p in [(60_000, 12, 1000), (60_000, 2, 1000), (60_000, 12, 8), (500, 12, 50)]:
        neighbors.NeighborSearch("auto").graph(instance_of(blobs(n, dimensions), p).costs, p, 0)
    assert [X.shape for X in calls] == [(60_000, 12)]


@pytest.mark.parametrize("size", [1, 5, 1000])
def test_graph_size_never_affects_validity(size):
    X = blobs(300)
    model = PMedianClustering(10, neighbors="exact", n_neighbors=size, random_state=0).fit(X)
    assert_claims(model, cdist(X, X))
    assert model.gap_ < 0.005
