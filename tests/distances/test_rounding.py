"""Bounds against distances in 60 digits, for every metric, far from the origin and at any scale."""

from decimal import Decimal, localcontext
from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering
from skpmedian._distances import metrics
from skpmedian._distances.sources.bits import BOOLEAN_METRICS
from skpmedian._distances.sources.dense import FORMS


def sine(x):
    term = total = x
    for k in range(1, 40):
        term *= -x * x / (2 * k * (2 * k + 1))
        total += term
    return total


def haversine(a, b):
    cosines = [1 - 2 * sine(point[0] / 2) ** 2 for point in (a, b)]
    half_chord = sine((a[0] - b[0]) / 2) ** 2 + np.prod(cosines) * sine((a[1] - b[1]) / 2) ** 2
    angle = Decimal(np.arcsin(min(float(half_chord.sqrt()), 1 - 1e-16)))
    for _ in range(12):
        angle -= (sine(angle) - half_chord.sqrt()) / (1 - 2 * sine(angle / 2) ** 2)
    return 2 * angle


def great_circle(a, b):
    degree = Decimal("3.14159265358979323846264338327950288419716939937510582097494") / 180
    return Decimal("6371.0088") * haversine(a * degree, b * degree)


def cosine(a, b):
    return max(1 - a @ b / (a @ a * (b @ b)).sqrt(), 0)


def precise(values):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(values, dtype=float))


def squares(a, b):
    return (a - b) @ (a - b)


FORMULAS = {
    **dict.fromkeys(
        ["euclidean", "l2", "nan_euclidean"],
        lambda a, b, squared=False: squares(a, b) if squared else squares(a, b).sqrt(),
    ),
    **dict.fromkeys(["manhattan", "cityblock", "l1"], lambda a, b: sum(abs(a - b))),
    **dict.fromkeys(["hamming", "matching"], lambda a, b: Decimal(int(sum(a != b))) / len(a)),
    "sqeuclidean": squares,
    "cosine": cosine,
    "correlation": lambda a, b: cosine(a - sum(a) / len(a), b - sum(b) / len(b)),
    "haversine": haversine,
    "great_circle": great_circle,
    "chebyshev": lambda a, b: max(abs(a - b)),
    "braycurtis": lambda a, b: sum(abs(a - b)) / sum(abs(a + b)),
    "canberra": lambda a, b: sum(abs(a - b) / (abs(a) + abs(b))),
    "minkowski": lambda a, b, p=2: sum(abs(a - b) ** p) ** (Decimal(1) / p),
    "seuclidean": lambda a, b, V: sum((a - b) ** 2 / precise(V)).sqrt(),
    "mahalanobis": lambda a, b, VI: ((a - b) @ precise(VI) @ (a - b)).sqrt(),
}
VARIANTS = [
    *((metric, {}) for metric in FORMULAS),
    *((metric, {"squared": True}) for metric in ("euclidean", "nan_euclidean")),
    *(("minkowski", {"p": p}) for p in (1, 3)),
]


def test_no_metric_is_left_out():
    assert set(FORMULAS) == metrics.METRIC_NAMES - BOOLEAN_METRICS - {"precomputed", "gower"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Number of distinct")
@pytest.mark.parametrize(("metric", "params"), VARIANTS, ids=str)
@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    dimensions=st.sampled_from([3, 10]),
    offset=st.sampled_from([0, 1e3, 1e6, 1e9, 1e13]),
    scale=st.sampled_from([1e-40, 1e-3, 1, 1e40]),
    p=st.integers(1, 3),
    storage=st.sampled_from(["dense", "products", "sparse"]),
    method=st.sampled_from(["lagrangean", "exact"]),
)
def test_the_bound_is_below_the_true_optimum(
    metric, params, seed, dimensions, offset, scale, p, storage, method
):
    rng = np.random.default_rng(seed)
    # Far along one direction, so that angles are tiny too.
    direction = rng.uniform(0.5, 1, dimensions) if seed % 2 else 1.0
    X = (rng.random((7, dimensions)) + offset * direction) * scale
    if metric in ("haversine", "great_circle"):
        X = rng.random((7, 2)) / (1 + offset) + [0.3, -2]
        X[: seed % 4] = X[: seed % 4] * [-1, 1] + [0, np.pi]  # Antipodes.
        X = X if metric == "haversine" else np.degrees(X)
    if metric in ("hamming", "matching"):  # These take codes, not measurements.
        X = rng.integers(3, size=X.shape) + offset
    if metric == "seuclidean":
        params = {"V": rng.lognormal(0, 3, dimensions)}
    if metric == "mahalanobis":
        factor = rng.normal(size=(dimensions, dimensions)) * rng.lognormal(0, 3, dimensions)
        params = {"VI": factor @ factor.T}
    model = PMedianClustering(p, metric, method, metric_params=params, tol=0, random_state=0)
    assume(storage != "sparse" or metric in FORMS.keys() - {"haversine", "great_circle"})
    with pytest.MonkeyPatch.context() as patch:
        if storage == "products":
            patch.setattr(metrics, "_FEWEST_PRODUCTS", 0)
        model.fit(sparse.csr_array(X) if storage == "sparse" else X)

    with localcontext(prec=60):
        rows = precise(X)
        D = np.array([[FORMULAS[metric](a, b, **params) for b in rows] for a in rows])
        optimum = min(sum(D[:, chosen].min(axis=1)) for chosen in combinations(range(7), p))
        assert Decimal(model.lower_bound_) <= optimum
    if offset <= 1e3 and storage != "sparse":
        assert model.inertia_ == pytest.approx(float(optimum), rel=1e-6, abs=0)
        assert model.gap_ < 0.1


@pytest.mark.parametrize("metric", ["euclidean", "nan_euclidean"])
def test_squared_distances_far_from_the_origin(metric):
    X = np.random.default_rng(2).random((30, 3)) + 1e6
    model = PMedianClustering(3, metric, metric_params={"squared": True}, tol=0).fit(X)
    cost = cdist(X, model.cluster_centers_, "sqeuclidean").min(axis=1).sum()
    assert model.lower_bound_ <= cost == pytest.approx(model.inertia_, rel=1e-12)
    assert cost == pytest.approx(3.14472, abs=1e-5)
