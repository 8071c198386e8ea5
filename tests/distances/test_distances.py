"""Every source of costs answers the protocol as the plain matrix would."""

import numpy as np
import pytest
import sklearn
from oracles import blobs, savings_of
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from skpmedian import CustomMetric
from skpmedian._distances.max_distance import ListedInReach, MaxDistance, pairs_in_reach
from skpmedian._distances.metrics import costs_between, given_costs
from skpmedian._distances.nearest import assign, k_nearest
from skpmedian._distances.passes import list_all_under, savings

N = 1100
FAST = ["euclidean", "sqeuclidean", "cityblock", "cosine"]


def vectors(metric, X):
    dense = X.toarray() if sparse.issparse(X) else X.astype(float)
    return costs_between(metric, {}, X, X), cdist(dense, dense, metric)


def with_params(metric, X, **params):
    return costs_between(metric, params, X, X), cdist(X, X, metric, **params)


def gower():
    X = np.random.default_rng(0).random((N, 4))
    params = {"weights": np.ones(4), "missing": "skip", "scales": [{"cut": 1, "mean": 0.0}] * 4}
    return costs_between("gower", params, X, X), cdist(X, X, "cityblock") / 4


def remembered():
    X = blobs(N, 3)
    with sklearn.config_context(working_memory=2):
        return costs_between(CustomMetric(cdist, blockwise=True, symmetric=True), {}, X, X), cdist(
            X, X
        )


def two_far_groups(apart):
    X = blobs(N, 20)
    X[::2] += apart
    return vectors("euclidean", X)


def sphere():
    X = np.random.default_rng(0).uniform([-1.5, -3.1], [1.5, 3.1], (N, 2))
    return costs_between("haversine", {}, X, X), haversine_distances(X)


def matrix(as_graph):
    rng = np.random.default_rng(0)
    D = np.where(rng.random((N, 700)) < 0.5, rng.integers(0, 50, (N, 700)), np.inf)
    allowed = np.nonzero(np.isfinite(D))
    return given_costs(sparse.coo_array((D[allowed], allowed), D.shape) if as_graph else D), D


def within(costs, D):
    limit = np.quantile(D[np.isfinite(D)], 0.1).round(1)
    return MaxDistance(costs, limit), np.where(limit < D, np.inf, D)


def listed(costs, D):
    return ListedInReach(costs, pairs_in_reach(costs, np.inf)), D


def scattered_values():
    return sparse.random(N, 60, 0.3, "csr", random_state=0)


SOURCES = {
    **{f"Boxes {m}": lambda m=m: vectors(m, blobs(N, 3)) for m in FAST},
    **{f"SparseVectors {m}": lambda m=m: vectors(m, scattered_values()) for m in FAST},
    **{f"Gram {m}": lambda m=m: vectors(m, blobs(N, 20)) for m in FAST if m != "cityblock"},
    "Boxes haversine": sphere,
    "Gram float32": lambda: vectors("euclidean", blobs(N, 20).astype(np.float32)),
    "Gram offset": lambda: vectors("euclidean", blobs(N, 20) + 1e9),
    "Gram float64": lambda: two_far_groups(1e3),
    "Vectors too far for products": lambda: two_far_groups(1e9),
    "Vectors cityblock": lambda: vectors("cityblock", blobs(N, 20)),
    "Boxes mahalanobis": lambda: with_params("mahalanobis", blobs(N, 2), VI=[[2, 1], [1, 3]]),
    "Gram seuclidean": lambda: with_params("seuclidean", blobs(N, 20), V=np.arange(1.0, 21)),
    "Gram correlation": lambda: vectors("correlation", blobs(N, 20)),
    "Bits": lambda: with_params("jaccard", blobs(N, 200) > 0),
    "Gower": gower,
    "Remembered": remembered,
    "Generic": lambda: vectors("chebyshev", blobs(N, 5)),
    "MaxDistance boxes": lambda: within(*vectors("euclidean", blobs(N, 3))),
    "MaxDistance products": lambda: within(*vectors("euclidean", blobs(N, 20))),
    "MaxDistance graph": lambda: within(*matrix(True)),
    "ListedInReach products": lambda: listed(*within(*vectors("euclidean", blobs(N, 20)))),
    "ListedInReach matrix": lambda: listed(*within(*matrix(False))),
    "Matrix": lambda: matrix(False),
    "Graph": lambda: matrix(True),
}


@pytest.fixture(
    scope="module", params=[(s, v) for s in SOURCES for v in ("whole", "view")], ids=str
)
def source(request):
    name, extent = request.param
    costs, D = SOURCES[name]()
    assert type(costs).__name__ == name.split()[0]
    if extent == "view":
        rng = np.random.default_rng(1)
        rows, columns = rng.permutation(N)[:601], rng.permutation(D.shape[1])[:77]
        costs, D = costs.restrict(rows, columns), D[np.ix_(rows, columns)]
    return costs, D


def test_exact_costs(source):
    costs, D = source
    np.testing.assert_allclose(costs.dense(), D, rtol=1e-10, atol=1e-14)
    rows, columns = np.random.default_rng(0).integers(0, D.shape, (300, 2)).T
    np.testing.assert_allclose(costs.paired(rows, columns), D[rows, columns], 1e-10, 1e-14)


def test_a_narrow_matrix_spans_several_tiles(source):
    costs, D = source
    narrow = costs.restrict(np.arange(513), np.array([3]))
    np.testing.assert_allclose(narrow.dense(), D[:513, [3]], rtol=1e-10, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [1, 4, 70, 900])
def test_boxes_in_their_own_order_prune_no_pair_that_counts(limit):
    X = np.random.default_rng(0).standard_cauchy((4500, 2))
    X = X[costs_between("euclidean", {}, X, X).quickest_order()]
    costs, D = costs_between("euclidean", {}, X, X), cdist(X, X)
    nearest = np.sort(D)[:, :limit]
    np.testing.assert_allclose(costs.nearest(limit).costs, nearest.ravel(), rtol=1e-10)
    radii = nearest[:, -1] + 0.01
    np.testing.assert_allclose(savings(costs, radii, np.ones(len(X))), savings_of(D, radii), 1e-9)


def test_savings_are_never_too_low(source):
    costs, D = source
    rng = np.random.default_rng(0)
    radii = np.minimum(np.sort(D)[:, 12], 2 * D[np.isfinite(D)].max()) * rng.uniform(0, 1.3, len(D))
    weights = rng.uniform(0.5, 2, len(D))
    found, true = savings(costs, radii, weights), savings_of(D, radii, weights)
    assert (found >= true * (1 - 1e-12) - 1e-12).all()
    np.testing.assert_allclose(found, true, rtol=0, atol=0.02 * true.max())


@pytest.mark.parametrize("limit", [1, 5, 2000])
def test_nearest_lists_all_that_lies_under_its_caps(source, limit):
    costs, D = source
    caps = np.sort(D)[:, 20] * 1.01
    pairs = costs.nearest(limit, caps)
    rows = pairs.rows()
    assert np.diff(pairs.starts).max() <= limit
    assert (np.diff(pairs.costs)[np.diff(rows) == 0] >= 0).all()
    assert (pairs.costs <= D[rows, pairs.columns] * (1 + 1e-10) + 1e-14).all()
    np.testing.assert_allclose(pairs.costs, D[rows, pairs.columns], rtol=1e-3, atol=1e-3)
    missing = D.copy()
    missing[rows, pairs.columns] = np.inf
    assert (missing.min(axis=1) >= pairs.caps * (1 - 1e-10) - 1e-14).all()
    assert (pairs.caps == caps)[np.diff(pairs.starts) < limit].all()


def test_without_a_limit_nearest_lists_the_same_pairs(source):
    costs, D = source
    caps = np.where(np.arange(len(D)) % 7, np.sort(D)[:, 20] * 1.01, np.inf)
    found, ordered = costs.nearest(None, caps), costs.nearest(D.shape[1], caps)
    tables = np.full((2, *D.shape), np.inf)
    for table, pairs in zip(tables, (found, ordered), strict=True):
        table[pairs.rows(), pairs.columns] = pairs.costs
    assert found.size == ordered.size >= np.count_nonzero(0.999 * caps[:, None] > D)
    np.testing.assert_array_equal(*tables)
    np.testing.assert_array_equal(found.caps, caps)


def test_one_pass_lists_all_that_lies_under_the_caps(source):
    costs, D = source
    if costs.prunes:
        pytest.skip("Its queries need no pass.")
    caps = np.where(np.arange(len(D)) % 7, np.sort(D)[:, 20] * 1.01, np.inf)
    pairs, table = list_all_under(costs, caps, np.inf), np.full(D.shape, np.inf)
    table[rows := pairs.rows(), pairs.columns] = pairs.costs
    is_listed = np.isfinite(table)
    assert is_listed.sum() == pairs.size and (np.diff(pairs.costs)[np.diff(rows) == 0] >= 0).all()
    assert is_listed[caps[:, None] * (1 - 1e-10) - 1e-14 > D].all()
    assert (table[is_listed] <= D[is_listed] * (1 + 1e-10) + 1e-14).all()
    np.testing.assert_allclose(table[is_listed], D[is_listed], rtol=1e-3, atol=1e-3)
    assert (pairs.costs < caps[rows]).all()
    assert list_all_under(costs, caps, pairs.size - 1) is None


def test_assignment_is_the_first_nearest(source):
    costs, D = source
    labels, distances = assign(costs)
    np.testing.assert_array_equal(labels, np.where(np.isinf(D).all(axis=1), -1, D.argmin(axis=1)))
    np.testing.assert_allclose(distances, D.min(axis=1), rtol=1e-10, atol=1e-14)


def test_unlimited_lists_do_not_get_a_buffer_for_every_few_rows():
    buffers = []

    def fill(rows, buffer):
        buffers.append(buffer.costs.base)

    assert k_nearest(fill, np.zeros(3200), None, 200_000, 512).size == 0
    assert len(buffers) == 100 and len(set(map(id, buffers))) == 1
