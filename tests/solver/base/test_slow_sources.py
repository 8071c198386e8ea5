"""Many clusters under slow distances: k-means' start, visits, and pairs that are listed once."""

from itertools import islice

import numpy as np
import pytest
import sklearn
from budgets import shrunk
from draws import seeded, seeds
from hypothesis import given
from oracles import assert_claims, blobs, cost_of, lagrangean, savings_of
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import CustomMetric, PMedianClustering, p_median
from skpmedian._distances.metrics import costs_between, given_costs
from skpmedian._solver.base.column_generation import KnownPairs, Visits, tightened
from skpmedian._solver.base.instance import Instance
from skpmedian._solver.base.objective import evaluate, verify
from skpmedian._solver.base.sampling import even_batches
from skpmedian._solver.base.search import Search, Settings
from skpmedian._solver.base.subgradient import Multipliers
from skpmedian._solver.uncapacitated import free_model
from skpmedian._solver.warm_start import move_means

X = blobs(2400, 16, centres=90)
D = cdist(X, X)


@pytest.fixture
def slow(shrink):
    shrink(quick_pass_work=0, fewest_visited_clusters=8)


def drawn_search(rng, *, square=False):
    """On a small matrix, with ties or with forbidden pairs."""
    n, m, p = rng.integers(12, 40), rng.integers(12, 40), rng.integers(2, 12)
    table = rng.random((n, n if square else m)).round(rng.choice([1, 9]))
    table[rng.random(table.shape) < rng.choice([0, 0.3])] = np.inf
    instance = Instance(given_costs(table), rng.uniform(1, 3, n), p, np.full(n, np.inf), square)
    first = evaluate(instance, rng.permutation(table.shape[1])[:p])
    return Search(instance, first, Settings(), rng), table


@seeded
@given(seeds)
def test_moved_medians_are_evaluated_as_new_ones_are(seed):
    with shrunk(["visits"]):
        search, table = drawn_search(rng := np.random.default_rng(seed))
        solution, p = search.best, search.instance.p
        for _ in range(5):
            kept = solution.medians[rng.random(p) < rng.random()]
            others = np.setdiff1d(np.arange(table.shape[1]), kept)
            medians = np.append(kept, rng.permutation(others)[: p - len(kept)])
            solution = evaluate(search.instance, medians, solution.near)
            nearest = np.sort(np.hstack([table[:, medians], np.full((len(table), 4), np.inf)]))
            np.testing.assert_array_equal(solution.nearest, nearest[:, :4].T)
            served = np.flatnonzero(nearest[:, 0] < np.inf)
            assert (table[served, medians[solution.labels[served]]] == nearest[served, 0]).all()


@seeded
@given(seeds)
def test_known_pairs_are_the_pairs_under_their_caps(seed):
    rng = np.random.default_rng(seed)
    with shrunk(["visits", *["little room"] * (seed % 2)]):
        search, table = drawn_search(rng)
        known, (n, m), caps = KnownPairs(search), table.shape, rng.random(len(table))
        for _ in range(6):
            candidates = np.flatnonzero((rng.random(m) < 0.7) | (np.arange(m) == 0))
            caps = np.where(rng.random(n) < 0.2, rng.random(n), caps)
            pairs, rest = known.list_pairs(candidates, caps), table[:, candidates]
            np.testing.assert_array_equal(pairs.costs, rest[pairs.rows(), pairs.columns])
            rest[pairs.rows(), pairs.columns] = np.inf
            assert (rest.min(axis=1) >= pairs.caps).all()
            assert np.array_equal(pairs.caps, caps) or (seed % 2 and (pairs.caps <= caps).all())


@seeded
@given(seeds)
def test_complete_lists_prove_no_more_than_a_pass_would(seed):
    with shrunk(["visits"]):
        search, table = drawn_search(rng := np.random.default_rng(seed))
        known, instance = KnownPairs(search), search.instance
        start = Multipliers.around(instance, search.best)
        assert known.list_all(start)
    proof = known.price(start.radii + rng.uniform(-1, 2, len(table)) * start.scales)
    np.testing.assert_allclose(proof.savings, savings_of(table, proof.radii, instance.weights))
    assert proof.bound(instance.p) <= max(
        lagrangean(table, proof.radii, instance.p, proof.weights), 0
    )


@seeded
@given(seeds)
def test_a_tightened_proof_understates_no_saving(seed):
    rng = np.random.default_rng(seed)
    with shrunk(["visits", "few candidates", *["little room"] * (seed % 2)]):
        search, table = drawn_search(rng)
        start = Multipliers.around(instance := search.instance, search.best)
        first = verify(instance, start.radii + rng.uniform(-0.5, 1, len(table)) * start.scales)
        proof = tightened(search, first, start)
    assert (proof.savings >= savings_of(table, proof.radii, instance.weights) - 1e-12).all()
    true = lagrangean(table, proof.radii, instance.p, proof.weights)
    assert proof.bound(instance.p) <= max(true, 0)


def test_tightening_mends_the_radii_of_a_group_that_the_working_set_missed():
    model, rng = PMedianClustering(30, random_state=0).fit(X), np.random.default_rng(0)
    instance = Instance(given_costs(D), np.ones(len(D)), 30, np.full(len(D), np.inf), square=True)
    search = Search(instance, evaluate(instance, model.medoid_indices_), Settings(), rng)
    radii = model.multipliers_.copy()
    radii[np.argsort(D[model.distances_.argmax()])[:20]] *= 1.15
    first = verify(instance, radii)
    proof = tightened(
        search, first, Multipliers.around(instance, search.best)._replace(radii=radii)
    )
    assert first.bound(30) < 0.97 * model.lower_bound_
    assert 0.999 * model.lower_bound_ < proof.bound(30) <= lagrangean(D, proof.radii, 30)


def test_a_long_pass_is_not_repeated_for_a_slight_rise(monkeypatch, shrink):
    sizes = []

    def passes():
        sizes.clear()
        assert_claims(PMedianClustering(20, random_state=0).fit(X), D)
        return sizes.count(len(X))

    monkeypatch.setattr(free_model, "verify", lambda i, r: sizes.append(len(r)) or verify(i, r))
    shrink(quick_pass_work=0, fewest_listed_pairs=1, pairs_per_client=10)
    usual = passes()
    shrink(long_pass_work=0)
    monkeypatch.setattr(free_model, "LEAST_GAIN", 1.0)
    assert passes() == 1 < usual


def test_thorough_cores_end_when_they_gain_nothing(slow, shrink, monkeypatch):
    def most_in_a_row():
        rounds.clear()
        PMedianClustering(12, random_state=0).fit(rows)
        return max(map(len, "".join(rounds).split(" ")))

    def noted(reduced, multipliers, savings, effort):
        before = reduced.search.best
        real(reduced, multipliers, savings, effort)
        rounds.append("x" if effort.sweeps and reduced.search.best is before else " ")

    rng, rounds, real = np.random.default_rng(0), [], free_model.improve_on_core
    rows = rng.normal(size=(3000, 12)) @ rng.normal(size=(12, 300))
    shrink(fewest_listed_pairs=1, most_listed_share=1, pairs_per_client=400)  # All are listed.
    monkeypatch.setattr(free_model, "improve_on_core", noted)
    assert most_in_a_row() <= 2
    monkeypatch.setattr(free_model, "MOST_FAILURES", 99)
    assert most_in_a_row() > 2


@seeded
@given(seeds)
def test_visitors_save_no_more_than_all_clients_do(seed):
    with shrunk(["visits"]):
        search, table = drawn_search(rng := np.random.default_rng(seed), square=seed % 2)
        radii, weights = rng.random(len(table)), search.instance.weights
        estimates, true = Visits(search).estimate_savings(radii), savings_of(table, radii, weights)
    assert (estimates <= true + 1e-12).all()
    if search.instance.p <= 4 and np.isfinite(table).all():  # Everybody visits every cluster.
        np.testing.assert_allclose(estimates, true)


@pytest.mark.parametrize("mass", [0.0, 40.0])
def test_a_batch_moves_each_mean_to_the_centre_of_its_group_and_of_its_earlier_mass(mass):
    costs, weights = costs_between("euclidean", {}, X, X), np.linspace(1, 3, len(X))
    points = costs.coordinates(clients := np.arange(len(X))).astype(float)
    means = costs.coordinates(clients[:20])
    squares = cdist(points, means, "sqeuclidean")
    masses = np.full(20, mass)
    labels, found = move_means(costs, clients, weights, means, masses)
    np.testing.assert_array_equal(labels, squares.argmin(axis=1))
    np.testing.assert_allclose(found, squares.min(axis=1), atol=1e-5)
    shares = (labels == np.arange(20)[:, None]) * weights
    np.testing.assert_allclose(masses, mass + shares.sum(axis=1))
    wanted = (mass * points[:20] + shares @ points) / masses[:, None]
    np.testing.assert_allclose(means, wanted, atol=1e-6)


@pytest.mark.parametrize("count", [1, 7, 32])
def test_batches_of_equal_weights_take_turns_at_every_client(count):
    batches = even_batches(np.full(100, 0.3), count, np.random.default_rng(0))
    for _ in range(2):
        clients, weights = map(np.concatenate, zip(*islice(batches, count), strict=True))
        np.testing.assert_array_equal(np.sort(clients), np.arange(100))
        np.testing.assert_allclose(weights, 0.3 * count)


def test_every_batch_holds_a_heavy_client_at_its_own_weight():
    weights = np.r_[np.ones(500), 400.0, np.ones(499)]
    for clients, inflated in islice(even_batches(weights, 10, np.random.default_rng(0)), 10):
        assert inflated[clients == 500].tolist() == [400.0]
        assert inflated.sum() == pytest.approx(weights.sum(), rel=0.02)


KINDS = {
    "float64": (X, {}),
    "float32": (X.astype(np.float32), {}),
    "weights": (X, {"weights": np.random.default_rng(0).lognormal(0, 1.5, len(X))}),
    "fixed sites": (X, {"fixed": np.arange(4)}),
    "other candidates": (X, {"candidates": X[::-1] + 0.0}),
    "sparse": (sparse.csr_array(X), {}),
    "no means": (X, {"metric": "minkowski", "metric_params": {"p": 2.0000001}}),
}


@pytest.mark.parametrize("p", [20, 70])
@pytest.mark.parametrize("kind", KINDS)
def test_swaps_on_visits_come_close_to_the_proven_bound(kind, p, slow):
    data, options = KINDS[kind]
    options = {"metric": "euclidean", "random_state": 0, **options}
    quick, proven = (p_median(data, p, method=m, **options) for m in ("pam", "lagrangean"))
    table, weights = D[:, ::-1] if "candidates" in options else D, options.get("weights")
    assert quick.cost == pytest.approx(cost_of(table, quick.medians, weights), rel=1e-6)
    assert proven.bound <= quick.cost <= 1.015 * proven.bound and proven.gap < 0.005


@pytest.mark.parametrize("method", ["pam", "lagrangean"])
def test_neither_threads_nor_the_order_of_the_rows_change_the_answer(method, slow):
    order = np.random.default_rng(0).permutation(len(X))
    one = PMedianClustering(60, method=method, n_jobs=1, random_state=0).fit(X)
    two = PMedianClustering(60, method=method, n_jobs=2, random_state=0).fit(X[order])
    assert_claims(one, D)
    assert set(one.medoid_indices_) == set(order[two.medoid_indices_])


def test_a_fit_without_time_beats_the_seeds(slow):
    seeds = PMedianClustering(60, max_iter=0, random_state=0).fit(X)
    hurried = PMedianClustering(60, max_time=1e-9, random_state=0).fit(X)
    assert_claims(hurried, D)
    assert hurried.inertia_ < 0.97 * seeds.inertia_


def share_of_pairs_asked(rows, **params):
    """Without room to remember distances, so that every repeat is seen."""
    sizes = []

    def counted(left, right):
        sizes.append(len(left) * len(right))
        return cdist(left, right)

    metric = CustomMetric(counted, blockwise=True, symmetric=True)
    with sklearn.config_context(working_memory=0):
        model = PMedianClustering(metric=metric, random_state=0, **params).fit(rows)
    return model, sum(sizes) / len(rows) ** 2


def test_swaps_on_visits_ask_a_function_for_few_pairs(slow):
    calls = []
    metric = CustomMetric(lambda a, b: calls.append(None) or D[a, b], symmetric=True)
    model = PMedianClustering(70, metric, "pam", random_state=0).fit(list(range(len(X))))
    assert_claims(model, D)
    assert len(calls) < 0.2 * D.size


@pytest.mark.parametrize("limits", [{}, {"size_max": 3}])
def test_the_pairs_in_reach_are_computed_once(limits):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1500, 12))[rng.integers(1500, size=4000)]
    rows += 0.03 * rng.normal(size=rows.shape)
    table = cdist(rows, rows)
    model, share = share_of_pairs_asked(rows, n_clusters=None, max_distance=0.5, **limits)
    groups = np.bincount(sparse.csgraph.connected_components(table <= 0.5)[1])
    assert model.n_clusters_ == np.ceil(groups / limits.get("size_max", len(rows))).sum()
    assert table[np.arange(len(rows)), model.medoid_indices_[model.labels_]].max() <= 0.5
    assert share < 0.75  # One pass takes half of them.


@pytest.mark.parametrize("metric", ["cosine", "euclidean", "sqeuclidean"])
@pytest.mark.parametrize("p", [60, 68])
def test_a_few_tight_groups_must_share_a_medoid(slow, metric, p):
    """Every radius must then nearly reach the next group, far from where the medoids suggest."""
    rng = np.random.default_rng(p)
    X = 6 * rng.normal(size=(70, 100))[rng.integers(70, size=3000)] + rng.normal(size=(3000, 100))
    model = PMedianClustering(p, metric, random_state=0).fit(X)
    assert lagrangean(cdist(X, X, metric), model.multipliers_, p) > 0.998 * model.inertia_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("metric", ["cosine", "sqeuclidean"])
def test_the_first_radii_from_a_graph_reach_far_beyond_it_if_groups_must_share(metric):
    """A row's neighbours all lie in its own group, so the graph cannot tell how far the next is."""
    rng = np.random.default_rng(0)
    X = 5 * rng.normal(size=(150, 64))[rng.integers(150, size=3000)] + rng.normal(size=(3000, 64))
    model = PMedianClustering(135, metric, n_neighbors=10, max_iter=1, random_state=0).fit(X)
    assert lagrangean(cdist(X, X, metric), model.multipliers_, 135) > 0.98 * model.inertia_
