"""``method="exact"`` against enumeration and HiGHS, on instances whose relaxation leaves a gap."""

from itertools import count

import numpy as np
import pytest
from budgets import shrunk
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import blobs, brute_force, cost_of, lagrangean, textbook_model, unreached
from scipy import sparse
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import kneighbors_graph

from skpmedian import CustomMetric, PMedianClustering, p_median, p_median_path
from skpmedian._distances import metrics
from skpmedian._runtime.run import Run
from skpmedian._solver.uncapacitated import branch_and_bound, decomposition

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)


def optimal(p, metric="precomputed", **params):
    return PMedianClustering(p, metric, "exact", **{"tol": 0, "random_state": 0, **params})


def hard(n, seed=0, whole=True):
    """Costs that are all alike but for a few, which leaves the relaxation far from the optimum."""
    rng = np.random.default_rng(seed)
    D = np.where(rng.random((n, n)) < 0.2, 0, 100) + 10 * rng.random((n, n))
    return (np.floor(D) if whole else D) * (1 - np.eye(n))


@seeded
@given(
    seed=st.integers(0, 10**6),
    whole=st.booleans(),
    forbidden=st.sampled_from([0, 0.5, 0.75]),
    n_fixed=st.integers(0, 1),
    max_iter=st.sampled_from([0, 0, 300]),
    short_lists=st.booleans(),
)
def test_matrices_against_enumeration(seed, whole, forbidden, n_fixed, max_iter, short_lists):
    rng = np.random.default_rng(seed)
    D, p = hard(30, seed, whole)[:, :14], int(rng.integers(1, 6))
    D[rng.random(D.shape) < forbidden] = np.inf
    weights = np.append(1, rng.integers(0, 4, 29)) * (1 if whole else rng.lognormal(0, 1, 30))
    fixed = [int(rng.integers(14))] * n_fixed * (p > 1)
    options = {"weights": weights, "fixed": fixed, "max_iter": max_iter, "random_state": seed}
    optimum = brute_force(D, p, weights, fixed)
    with shrunk(["short lists"] * short_lists):
        if np.isinf(optimum):
            with pytest.raises(ValueError, match=unreached(D, weights) or "It is proven"):
                p_median(D, p, method="exact", tol=0, **options)
            return
        plan = p_median(D, p, method="exact", tol=0, **options)
    assert plan.bound <= optimum * (1 + 1e-15)
    assert plan.cost == pytest.approx(optimum, rel=1e-8)
    assert plan.gap == 0 if whole else plan.gap < 1e-8
    root = lagrangean(np.delete(D, fixed, axis=1), plan.multipliers, p - len(fixed), weights)
    assert root <= optimum * (1 + 1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Number of distinct")
@seeded
@given(
    seed=st.integers(0, 10**6),
    metric=st.sampled_from(["euclidean", "cityblock", "cosine", "jaccard", "canberra", "custom"]),
    storage=st.sampled_from([np.asarray, sparse.csr_array]),
    p=st.integers(1, 4),
    tol=st.sampled_from([0, 0, 0.02]),
)
def test_every_source_against_enumeration(seed, metric, storage, p, tol):
    rng = np.random.default_rng(seed)
    X = (1 + rng.integers(3, size=(13, 12)))[rng.integers(13, size=15)]
    X = X > 1 if metric == "jaccard" else X
    D = cdist(X, X, metric.replace("custom", "euclidean"))
    data = storage(X) if metric not in ("canberra", "custom") else X
    metric = CustomMetric(cdist, blockwise=True) if metric == "custom" else metric
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(metrics, "_FEWEST_PRODUCTS", 0)  # Products see costs a little too low.
        model = optimal(p, metric, init="random", max_iter=0, tol=tol).fit(data)
    assert model.lower_bound_ <= brute_force(D, p) + 1e-13
    assert model.inertia_ == pytest.approx(cost_of(D, model.medoid_indices_))
    assert model.gap_ <= max(tol, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 7))
def test_the_tree_closes_a_duality_gap(seed):
    D = hard(32, seed, whole=seed % 2)
    relaxed, optimum = textbook_model(D, 4, False), textbook_model(D, 4, True)
    model = optimal(4, max_iter=seed // 4 * 300).fit(D)
    assert lagrangean(D, model.multipliers_, 4) <= relaxed + 1e-6 < 0.99 * optimum
    assert model.lower_bound_ == pytest.approx(optimum, rel=1e-8) == model.inertia_


@pytest.mark.parametrize("seed", range(12))
def test_regions_against_enumeration_of_each(seed, monkeypatch, shrink):
    blocks = [hard(13, 3 * seed + k, whole=seed % 2) for k in range(3)]
    D = np.where(block_diag(*[np.ones((13, 13))] * 3), block_diag(*blocks), np.inf)
    tables = [[np.inf] + [brute_force(block, k) for k in range(1, 6)] for block in blocks]
    counts = [ks for ks in np.ndindex(6, 6, 6) if sum(ks) == 7]
    optimum = min(sum(table[k] for table, k in zip(tables, ks, strict=True)) for ks in counts)
    found, draw = [], decomposition.Borders.draw
    monkeypatch.setattr(decomposition.Borders, "draw", lambda b: found.append(draw(b)) or found[-1])
    shrink(nodes_before_borders=0)
    plan = p_median(D, 7, method="exact", tol=0, max_iter=0, random_state=seed)
    assert plan.bound <= optimum * (1 + 1e-15)
    assert plan.cost == pytest.approx(optimum, rel=1e-8) == plan.bound
    assert seed or any(found)


@pytest.mark.parametrize("seed", range(3))
def test_regions_that_cost_nothing_or_serve_nobody(seed, shrink):
    blocks = [hard(13, seed, False), hard(13, seed + 9, False), np.zeros((3, 4))]
    D = np.where(block_diag(*map(np.ones_like, blocks)), block_diag(*blocks), np.inf)
    D = np.hstack([D, np.full((29, 20), np.inf)])
    shrink(nodes_before_borders=0)
    plan = p_median(D, 6, method="exact", tol=0, max_iter=0, random_state=seed)
    optimum = min(brute_force(blocks[0], k) + brute_force(blocks[1], 5 - k) for k in range(1, 5))
    assert plan.bound <= optimum == pytest.approx(plan.cost, rel=1e-8)
    assert plan.gap < 1e-8


def test_large_whole_costs_are_told_apart():
    D = np.vstack([hard(14), np.full(14, 1e11)])
    plan = p_median(D, 3, method="exact", tol=0, max_iter=0, random_state=0)
    assert plan.bound == plan.cost == brute_force(D, 3)


def test_the_result_does_not_depend_on_the_threads():
    first, second = (optimal(5, n_jobs=n).fit(hard(45)) for n in (1, 3))
    np.testing.assert_array_equal(
        first.history_[["cost", "bound"]], second.history_[["cost", "bound"]]
    )
    np.testing.assert_array_equal(first.medoid_indices_, second.medoid_indices_)


@pytest.mark.slow
def test_cut_short_it_keeps_a_bound_that_has_risen(monkeypatch, capsys):
    D, bounds = hard(60), []
    optimum = optimal(5).fit(D).inertia_
    for ticks in (700, 1500):
        clock = count()
        monkeypatch.setattr(Run, "seconds", property(lambda _, clock=clock: next(clock)))
        with pytest.warns(ConvergenceWarning, match="before the gap was closed"):
            model = optimal(5, max_time=ticks, max_iter=2, verbose=1, n_jobs=1).fit(D)
        bounds.append(model.lower_bound_)
        assert model.n_iter_ == len(model.history_) > 3
        assert (np.diff(model.history_["bound"]) >= 0).all()
    assert lagrangean(D, model.multipliers_, 5) < bounds[0] < bounds[1] < optimum
    assert "cases checked" in capsys.readouterr().err


@pytest.mark.slow
def test_a_full_tree_goes_depth_first(monkeypatch, shrink):
    D, sizes, grow = hard(60), [], branch_and_bound.Tree.grow
    monkeypatch.setattr(
        branch_and_bound.Tree, "grow", lambda t, *a: (grow(t, *a), sizes.append(t.n_open))[0]
    )
    optimum, unlimited = optimal(5).fit(D).inertia_, max(sizes)
    sizes.clear()
    shrink(open_node_bytes=10_000)
    assert optimal(5).fit(D).lower_bound_ == optimum
    assert max(sizes) < unlimited / 2


def test_a_graph_that_no_medoids_cover():
    graph = kneighbors_graph(blobs(60), 6, mode="distance")
    allowed = (graph + sparse.eye(60)).toarray() > 0
    fewest = next(p for p in count(1) if textbook_model(1.0 - allowed, p, True) < 0.5)
    with pytest.raises(ValueError, match=f"proven that no {fewest - 1} medoids"):
        optimal(fewest - 1).fit(graph)
    assert optimal(fewest, max_iter=0).fit(graph).gap_ < 1e-8


def test_the_path():
    D = hard(16)
    path = p_median_path(D, range(1, 7), metric="precomputed", method="exact", tol=0)
    assert (
        path["bound"].tolist() == path["cost"].tolist() == [brute_force(D, p) for p in range(1, 7)]
    )
