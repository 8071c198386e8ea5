"""No bound is false, and ``method="exact"`` still closes, however the budgets cut the lists."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from budgets import SWITCHES, shrunk, some_switches
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import default_rng
from oracles import assert_claims, brute_force, cost_of, lagrangean, radius_model, unreached
from scipy.linalg import block_diag, circulant
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from skpmedian import PMedianClustering, p_median
from skpmedian._distances import metrics
from skpmedian._solver.base.branching import common_unit
from skpmedian._solver.repairs import Repairs
from skpmedian._solver.uncapacitated import branch_and_bound, decomposition, proof

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=250)


def planted(rng, p):
    """Zeros and ones, in which p columns cost nothing, though one of them looks useless."""
    D = (rng.random((60, 13)) > 0.3) * 1.0
    D[np.arange(60), rng.integers(p, size=60)] = 0
    return D[:, rng.permutation(13)]


def hidden_fraction(rng, _):
    """Whole costs nearby, and a few halves beyond them."""
    D = rng.integers(0, 3, (16, 12)) * 1.0
    return D + 0.5 * (rng.random(D.shape) < 0.15) * (D > 0)


def ring(rng, _):
    """Each rotation is a symmetry."""
    return np.vstack([circulant(rng.integers(0, 4, 13) ** 2) for _ in range(2)]) * 1.0


def chain(rng, _):
    """Odd cycles, whose relaxation is fractional, joined by dearer pairs."""
    cycles = [circulant([0, 0, 3]), circulant([0, 0, 3, 3, 3]), circulant([0, 0, 3, 3, 3])]
    near = block_diag(*cycles) + rng.integers(0, 2, (13, 13))
    return (
        np.where(block_diag(*map(np.ones_like, cycles)), near, rng.integers(1, 9, (13, 13))) * 1.0
    )


def scattered(rng, _):
    return np.where(rng.random((24, 13)) < 0.25, 0, 10) + rng.random((24, 13))


FAMILIES = [planted, hidden_fraction, ring, chain, scattered]


def drawn(family, seed):
    """Costs, p and the other arguments of ``p_median``."""
    rng = default_rng(seed)
    p = int(rng.integers(2, 7))
    D = family(rng, p) * rng.choice([1, 1, 5, 1 / 6, 1e-9])
    if rng.random() < 0.3:
        D[np.quantile(D, rng.uniform(0.2, 0.6)) < D] = np.inf
    weights = [np.ones(len(D)), rng.integers(1, 4, len(D)) / 3, rng.lognormal(0, 2, len(D))]
    fixed = [0] * (rng.random() < 0.2)
    return D, p, {"weights": weights[rng.choice([0, 0, 1, 2])], "fixed": fixed}


def assert_proves_the_optimum(family, seed, max_iter=0, tol=0):
    D, p, options = drawn(family, seed)
    optimum = brute_force(D, p, **options)
    options.update(method="exact", tol=tol, max_iter=max_iter, random_state=seed)
    if np.isinf(optimum):
        with pytest.raises(ValueError, match=unreached(D, options["weights"]) or "It is proven"):
            p_median(D, p, **options)
        return
    plan = p_median(D, p, **options)
    assert plan.bound <= optimum * (1 + 1e-15)
    assert plan.cost == pytest.approx(cost_of(D, plan.medians, options["weights"]), rel=1e-12)
    assert plan.gap <= max(tol, 1e-8)


@pytest.mark.slow
@seeded
@given(
    family=st.sampled_from(FAMILIES),
    seed=st.integers(0, 10**6),
    max_iter=st.sampled_from([0, 0, 1, 300]),
    tol=st.sampled_from([0, 0, 0, 0.05]),
    switches=some_switches,
)
def test_exact_against_enumeration(family, seed, max_iter, tol, switches):
    with shrunk(switches):
        assert_proves_the_optimum(family, seed, max_iter, tol)


def without_cover_search(patch):
    """Row weighting would find these covers before the tree is asked."""
    patch.setattr(Repairs, "make_feasible", Repairs.decide)


@pytest.mark.slow
def test_the_smallest_budgets_take_every_detour():
    taken = Counter()

    def count(patch, owner, name, holds=bool):
        real = getattr(owner, name)

        def spy(*arguments):
            taken[name] += holds(outcome := real(*arguments))
            return outcome

        patch.setattr(owner, name, spy)

    with shrunk(SWITCHES), pytest.MonkeyPatch.context() as patch:
        without_cover_search(patch)
        count(patch, proof.FreeProver, "_lengthen")
        count(patch, proof.FreeProver, "_plant_covering")
        count(patch, decomposition.Borders, "draw")
        count(patch, decomposition.Borders, "tie_undercharged")
        count(patch, branch_and_bound.Symmetries, "orbit", lambda orbit: len(orbit) > 1)
        for family, seed in product(FAMILIES, range(8)):
            assert_proves_the_optimum(family, seed)
    assert len(+taken) == 5, taken


@pytest.mark.slow
@seeded
@given(family=st.sampled_from(FAMILIES), seed=st.integers(0, 10**6), switches=some_switches)
def test_the_default_on_matrices_against_enumeration(family, seed, switches):
    D, p, options = drawn(family, seed)
    optimum, (weights, fixed) = brute_force(D, p, **options), options.values()
    try:
        with shrunk(switches):
            plan = p_median(D, p, random_state=seed, **options)
    except ValueError as error:
        is_proven = (unreached(D, weights) or "It is proven") in str(error)
        assert np.isinf(optimum) if is_proven else "Found no" in str(error) and np.isinf(D).any()
        return
    proven = lagrangean(np.delete(D, fixed, axis=1), plan.multipliers, p - len(fixed), weights)
    assert plan.bound <= min(optimum * (1 + 1e-15), max(proven, 0) + 1e-12 * optimum)
    assert plan.cost == pytest.approx(cost_of(D, plan.medians, weights), rel=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Number of distinct")
@settings(seeded, max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    dimensions=st.sampled_from([2, 12]),
    metric=st.sampled_from(["euclidean", "sqeuclidean", "cityblock", "hamming"]),
    method=st.sampled_from(["lagrangean", "exact"]),
    switches=some_switches,
)
def test_tied_vectors_from_a_poor_start(seed, dimensions, metric, method, switches):
    rng = default_rng(seed)
    X, p = rng.integers(0, 2 + 8 // dimensions, (22, dimensions)), int(rng.integers(2, 4))
    D = cdist(X, X, metric)
    options = {"init": X[np.argsort(D[0])[:p]], "max_iter": 300 * (method != "exact"), "tol": 0}
    with shrunk(switches), pytest.MonkeyPatch.context() as patch:
        patch.setattr(metrics, "_FEWEST_PRODUCTS", 0)  # Products see costs a little too low.
        model = PMedianClustering(p, metric, method, random_state=seed, **options).fit(X)
    assert model.lower_bound_ <= brute_force(D, p) * (1 + 1e-15)
    if method == "exact":
        assert model.gap_ < 1e-8
    else:
        assert_claims(model, D)


def from_rows(D, rows):
    return PMedianClustering(len(rows), "precomputed", "exact", np.array(rows), 0, tol=0).fit(D)


def test_solutions_that_tie_only_on_the_lists():
    groups = np.r_[0, [1] * 100, [2] * 100]
    model = from_rows((groups[:, None] != groups) * 1.0, [1, 2, 101])
    assert model.inertia_ == model.lower_bound_ == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_planted_cover_with_a_site_that_serves_one_client(seed):
    C = (default_rng(seed).random((300, 600)) > 0.25) * 1.0
    C = C[C[:, 50:59].min(axis=1) == 0]
    C[0], C[:, 0], C[0, 0] = 1, 1, 0
    assert p_median(C, 10, method="exact", tol=0, random_state=0).cost == 0


def test_a_fraction_beyond_whole_lists_is_not_rounded_up():
    groups = np.r_[[0] * 100, [1] * 102]
    D = (groups[:, None] != groups) * 5.0
    D[201, 100:201], D[100:200, 200], D[200, 201] = 1, 1, 0.5
    model = from_rows(D, [0, 100])
    assert 0.5 - 1e-9 < model.lower_bound_ <= model.inertia_ == 0.5


def crowded_cover():
    allowed = default_rng(0).random((200, 60)) < 0.62
    return np.where(allowed[allowed[:, 50:53].any(axis=1)], 1, np.inf)


def test_lists_that_the_budget_cut_prove_no_infeasibility():
    with shrunk(["little room"]), pytest.MonkeyPatch.context() as patch:
        without_cover_search(patch)
        plan = p_median(C := crowded_cover(), 3, method="exact", max_iter=0, random_state=0)
    assert plan.cost == cost_of(C, plan.medians) == len(C)


def test_without_room_for_longer_lists_it_says_so():
    D = scattered(default_rng(0), 0).round()
    with shrunk(["little room"], most_tree_pairs=0), pytest.MonkeyPatch.context() as patch:
        without_cover_search(patch)
        with pytest.warns(ConvergenceWarning, match="distances in memory"):
            plan = p_median(D, 2, method="exact", tol=0, max_iter=0, random_state=0)
        with pytest.raises(ValueError, match="Found no 3 sites"):
            p_median(crowded_cover(), 3, method="exact", max_iter=0, random_state=0)
    assert plan.bound < brute_force(D, 2) <= plan.cost


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_borders_on_a_lattice_against_highs(seed):
    rng = default_rng(seed)
    X = rng.permutation(np.indices((3, 40)).reshape(2, -1).T)[:70] * 2.54
    D = cdist(X, X) if seed % 2 else np.floor(cdist(X, X))
    D, p = np.minimum(D, 9), 14 + seed
    with shrunk(["early borders", "hasty nodes"]):
        plan = p_median(D, p, method="exact", tol=0, max_iter=0, random_state=seed)
    assert plan.cost == pytest.approx(radius_model(D, p), rel=1e-7)
    assert plan.gap < 1e-8


@pytest.mark.parametrize(
    ("bits", "p", "optimum"), [(5, 6, 28), (5, 7, 25), (6, 10, 60), (6, 12, 52)]
)
def test_the_corners_of_a_cube(bits, p, optimum):
    """7 and 12 corners are the fewest with all others beside them; HiGHS gave 28 and 60."""
    X = np.array(list(product([0, 1], repeat=bits)))
    model = PMedianClustering(p, "manhattan", "exact", max_iter=0, random_state=0, tol=0).fit(X)
    assert model.lower_bound_ == model.inertia_ == optimum


@pytest.mark.slow
@pytest.mark.parametrize("copies", [8, 30])
def test_disjoint_cliques_need_all_but_one_vertex_each(copies):
    edges = np.array([np.isin(range(5), edge) for edge in combinations(range(5), 2)])
    C = np.where(block_diag(*[edges] * copies), 1, np.inf)
    with pytest.raises(ValueError, match="It is proven"):
        p_median(C, 4 * copies - 1, method="exact", random_state=0)
    assert p_median(C, 4 * copies, method="exact", random_state=0).cost == 10 * copies


def test_many_clients_and_few_sites():
    C = (default_rng(0).random((2400, 14)) > 0.45) * 1.0
    plan = p_median(C, 6, method="exact", tol=0, random_state=0)
    assert plan.bound == plan.cost == brute_force(C, 6)


def test_an_orbit_holds_only_what_a_symmetry_reaches():
    """A triangle and a hexagon look alike to colour refinement."""
    charges = block_diag(circulant([1, 1, 0]), circulant([1, 1, 0, 0, 0, 0])) * 1.0
    symmetries = branch_and_bound.Symmetries(charges)
    assert symmetries.orbit(1).tolist() == [0, 1, 2]
    assert set(symmetries.orbit(4)) <= set(range(3, 9))


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        ([0, 10, 25], 5),
        ([0, 2 / 6, 3 / 6, 5 / 6], 1 / 6),
        ([12.34, 56.79], 0.01),
        ([3e-9, 7e-9], 1e-9),
        ([1, 2**0.5, 3**0.5], 0),
    ],
)
def test_common_units(values, unit):
    assert (common_unit(np.array(values, dtype=float), 1e-9) or 0) == pytest.approx(unit, 1e-9, 0)
