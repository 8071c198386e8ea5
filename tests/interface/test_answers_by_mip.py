"""The estimator, the path and ``p_median`` against a MIP, on numbers that rounding blurs.

The MIP gets each problem as it stands on paper, in whole numbers.
"""

import numpy as np
import pytest
from budgets import COVER_SWITCHES, shrunk
from draws import EXAMPLES, seeded, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_refusal_is_true, fewest_by_mip, limited_model
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import CustomMetric, PMedianClustering, p_median, p_median_path
from skpmedian._distances import metrics

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
switches = st.one_of(st.just(set()), st.sets(st.sampled_from(COVER_SWITCHES)))
with_and_without_sizes = pytest.mark.parametrize(
    "has_sizes", [False, pytest.param(True, marks=pytest.mark.slow)]
)


def features_in_tenths(rng, n, dtype):
    tenths = rng.integers(12, size=(n, 2))
    limit = int(rng.integers(2, 9))
    whole = cdist(tenths, tenths, "cityblock")
    return (3 + tenths / 10).astype(dtype), "manhattan", whole / 10, limit / 10, whole <= limit


def similarities(rng, n, dtype):
    """Some rows are further from themselves than the limit."""
    whole, limit = rng.integers(1, 10, (n, n)), int(rng.integers(2, 6))
    np.fill_diagonal(whole, np.where(rng.random(n) < 0.15, limit + 1, 0))
    given = 1 - ((10 - whole) / 10).astype(dtype)
    data, metric = given, "precomputed"
    if rng.random() < 0.4:
        data, metric = list(range(n)), CustomMetric(lambda a, b: given[a, b])
    return data, metric, whole / 10, limit / 10, whole <= limit


def near_duplicates(rng, n, dtype):
    X = rng.normal(size=(4, 64))[rng.integers(4, size=n)] + 1e-3 * rng.normal(size=(n, 64))
    X, metric = X.astype(dtype), str(rng.choice(["euclidean", "sqeuclidean", "cosine"]))
    D = cdist(X, X, metric)
    np.fill_diagonal(D, 0)
    close = np.unique(D[D < 0.05])
    place = rng.integers(len(close))
    limit = np.append(close, 2 * close[-1] + 1e-3)[place : place + 2].mean()
    return sparse.csr_array(X) if rng.random() < 0.3 else X, metric, D, limit, limit >= D


def drawn_problem(rng, has_sizes):
    n, dtype = int(rng.integers(4, 13)), [np.float64, np.float32][rng.integers(2)]
    draw = [features_in_tenths, similarities, near_duplicates][rng.integers(3)]
    data, metric, D, limit, is_allowed = draw(rng, n, dtype)
    tenths, least, most = np.ones(n), 0, n
    sizes = {"demand": None, "least": None, "most": None}
    if has_sizes:
        tenths = rng.integers(1, 5, n) if rng.random() < 0.7 else tenths
        least, most = int(rng.choice([0, 0, 2])), int(rng.integers(4, 12))
        sizes = {"demand": (tenths / 10).astype(dtype), "least": least / 10, "most": most / 10}
    # HiGHS has absolute tolerances, so it gets costs of about 1.
    unit = D[is_allowed].max() or 1.0
    on_paper = np.where(is_allowed, D / unit, np.inf), np.ones(n), tenths, least, most
    return data, metric, limit, sizes, on_paper, unit


def assert_answer_holds(on_paper, unit, optimum, sites, assignment, cost, bound):
    D, _, tenths, least, most = on_paper
    loads = np.bincount(assignment, tenths, D.shape[1])[sites]
    assert len(set(sites)) == len(sites) and set(assignment) <= set(sites)
    assert least <= loads.min() and loads.max() <= most
    assert cost / unit == pytest.approx(D[np.arange(len(D)), assignment].sum(), abs=1e-4)
    assert bound / unit <= optimum(len(sites)) + 1e-4


def with_matrix_products(patch):
    """Even so few rows then get the estimates of large data."""
    patch.setattr(metrics, "_FEWEST_PRODUCTS", 0)
    patch.setattr("skpmedian._distances.sources.gram._TOLERATED_LOSS", np.inf)


@with_and_without_sizes
@pytest.mark.parametrize("has_fixed", [False, True])
@settings(seeded, max_examples=EXAMPLES // 2)
@given(seeds, switches)
def test_the_estimator_and_the_path(has_sizes, has_fixed, seed, shrinking):
    rng = np.random.default_rng(seed)
    data, metric, limit, sizes, on_paper, unit = drawn_problem(rng, has_sizes)
    n, method = len(on_paper[0]), str(rng.choice(["lagrangean", "exact", "pam", "alternate"]))
    fixed = rng.permutation(n)[: rng.choice([1, 1, 2, 3, n - 1, n])].tolist() if has_fixed else []
    fewest, optimum = fewest_by_mip(*on_paper, fixed=fixed, anchored=has_sizes)
    p = None if seed % 2 else int(np.clip(fewest + rng.integers(-1, 2), len(fixed) or 1, n))
    params = {"size_min": sizes["least"], "size_max": sizes["most"], "max_distance": limit}
    params |= {"metric": metric, "method": method, "random_state": 0}
    params["init"] = str(rng.choice(["k-medoids++"] * 3 + ["random", "build", "heuristic"]))
    with shrunk(sorted(shrinking)), pytest.MonkeyPatch.context() as patch:
        with_matrix_products(patch)
        try:
            model = PMedianClustering(p, **params).fit(data, demand=sizes["demand"], fixed=fixed)
        except ValueError as error:
            assert_refusal_is_true(str(error), p, fewest, optimum)
            is_hopeless = (optimum(p) if p else fewest) == np.inf
            assert is_hopeless or ("Found no" in str(error) and shrinking and method != "exact")
            return
        medoids, count = model.medoid_indices_, model.n_clusters_
        path = p_median_path(data, [count], demand=sizes["demand"], fixed=fixed, **params)
    claims = medoids[model.labels_], model.inertia_, model.lower_bound_
    assert_answer_holds(on_paper, unit, optimum, medoids, *claims)
    assert p or model.n_clusters_bound_ <= fewest
    assert medoids[: len(fixed)].tolist() == path["medoids"][0][: len(fixed)].tolist() == fixed
    paid = on_paper[0][np.arange(n), medoids[model.labels_]]
    np.testing.assert_allclose(model.distances_ / unit, paid, atol=1e-4)
    assert path["bound"][0] / unit - 1e-4 <= optimum(count) <= path["cost"][0] / unit + 1e-4
    # The path gives no labels, so its own medoids must allow an assignment that is as cheap.
    D, *loads = on_paper
    cheapest = limited_model(D, count, *loads, path["medoids"][0].tolist(), has_sizes)
    assert cheapest <= path["cost"][0] / unit + 1e-4


@with_and_without_sizes
@settings(seeded, max_examples=EXAMPLES // 2)
@given(seeds, switches)
def test_sites_of_which_up_to_all_are_fixed(has_sizes, seed, shrinking):
    rng = np.random.default_rng(seed)
    data, metric, limit, sizes, on_paper, unit = drawn_problem(rng, has_sizes)
    n, method = len(on_paper[0]), str(rng.choice(["lagrangean", "exact", "pam"]))
    fixed = rng.permutation(n)[: rng.choice([0, 1, n - 1, n, n])].tolist()
    fewest, optimum = fewest_by_mip(*on_paper, fixed=fixed)
    p = None if seed % 2 else int(np.clip(fewest + rng.integers(-1, 2), max(len(fixed), 1), n))
    params = {"min_load": sizes["least"], "capacity": sizes["most"], "demand": sizes["demand"]}
    params |= {"metric": metric, "method": method, "max_distance": limit, "random_state": 0}
    with shrunk(sorted(shrinking)), pytest.MonkeyPatch.context() as patch:
        with_matrix_products(patch)
        try:
            plan = p_median(data, p, fixed=np.isin(range(n), fixed), **params)
        except ValueError as error:
            assert_refusal_is_true(str(error), p, fewest, optimum)
            is_hopeless = (optimum(p) if p else fewest) == np.inf
            assert is_hopeless or ("Found no" in str(error) and shrinking and method != "exact")
            return
    claims = plan.assignment, plan.cost, plan.bound
    assert_answer_holds(on_paper, unit, optimum, plan.medians, *claims)
    paid = on_paper[0][np.arange(n), plan.assignment]
    np.testing.assert_allclose(plan.distances / unit, paid, atol=1e-4)
    assert set(fixed) <= set(plan.medians) and (p or plan.p_bound <= fewest)


@pytest.mark.slow
@settings(seeded, max_examples=EXAMPLES)
@given(seeds)
def test_the_fewest_of_a_few_unlike_sites(seed):
    """Some sites can take no allowed load, or not every client, and any may be fixed."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 5)
    D = np.where(rng.random((n, m)) < rng.choice([0, 0.2]), np.inf, rng.integers(1, 5, (n, m)))
    demand, most = rng.integers(1, 8, n), rng.integers(2, 16, m)
    least, fixed = rng.integers(9, size=m) * (rng.random(m) < 0.3), rng.random(m) < rng.random()
    problem = D, np.ones(n), demand, least, most
    fewest, optimum = fewest_by_mip(*problem, fixed=np.flatnonzero(fixed).tolist())
    try:
        plan = p_median(D, None, demand=demand, min_load=least, capacity=most, fixed=fixed)
    except ValueError as error:
        assert fewest == np.inf and any(word in str(error) for word in ("oosen", "leave"))
        return
    assert plan.p_bound <= fewest == len(plan.medians)
    assert plan.bound - 1e-7 <= optimum(fewest) <= plan.cost + 1e-7
