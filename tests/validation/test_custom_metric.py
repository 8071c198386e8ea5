"""Samples of any kind under the caller's function, and how often it is called."""

import pickle
from collections import Counter

import numba
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from dtaidistance import dtw
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_claims, blobs, brute_force, cost_of
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skpmedian import CustomMetric, PMedianClustering, medoid_silhouette_scorer, p_median_path
from skpmedian._distances.sources import callable as function

rng = np.random.default_rng(0)
WORDS = ["".join(rng.choice(list("abc"), rng.integers(2, 7))) for _ in range(50)]
SERIES = [rng.random(rng.integers(4, 9)) for _ in range(50)]
FRAME = pd.DataFrame({"word": WORDS, "id": 2**60 + rng.integers(9, size=50), "x": 0.5})


def row_gap(a, b):
    return Levenshtein.distance(a["word"], b["word"]) + abs(a["id"] - b["id"])


KINDS = {
    "strings": (WORDS, Levenshtein.distance),
    "tuple": (tuple(WORDS), Levenshtein.distance),
    "string array": (np.array(WORDS), Levenshtein.distance),
    "pandas series": (pd.Series(WORDS, index=range(50, 0, -1)), Levenshtein.distance),
    "polars series": (pl.Series(WORDS), Levenshtein.distance),
    "sets": ([set(word) | {len(word)} for word in WORDS], lambda a, b: len(a ^ b)),
    "ragged": (SERIES, lambda a, b: dtw.distance_fast(a, b, use_pruning=False)),
    "3-D": (rng.random((50, 3, 2)), lambda a, b: np.linalg.norm(a - b, "nuc")),
    "scalars": ([2**2000 + k * k for k in range(50)], lambda a, b: (a ^ b).bit_count()),
    "pandas rows": (FRAME, row_gap),
    "polars rows": (pl.DataFrame(FRAME), row_gap),
}


def one_by_one(X):
    if isinstance(X, pd.DataFrame | pl.DataFrame):
        return FRAME.to_dict("records")
    return list(X)


@pytest.mark.parametrize("wrap", [lambda f: f, CustomMetric], ids=["plain", "custom"])
@pytest.mark.parametrize("kind", KINDS)
def test_samples_reach_the_function_as_given(kind, wrap):
    X, distance = KINDS[kind]
    D = np.array([[distance(a, b) for b in one_by_one(X)] for a in one_by_one(X)], dtype=float)
    model = PMedianClustering(4, wrap(distance), random_state=0).fit(X)
    assert_claims(model, D)
    assert type(model.cluster_centers_) is type(X)
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_allclose(model.transform(X[:1]), D[:1, model.medoid_indices_])
    assert model.score_samples(X).sum() == pytest.approx(-model.inertia_)
    assert clone(model).set_params(init=X[:4]).fit(X).inertia_ <= cost_of(D, range(4))


@pytest.mark.parametrize("X", [blobs(30, 5) > 0, np.abs(blobs(30, 5)).astype(np.uint8)])
def test_rows_keep_their_type_only_for_a_custom_metric(X):
    seen = set()

    def differing(a, b):
        seen.add(a.dtype)
        return np.count_nonzero(a != b)

    for metric, dtype in [(differing, np.float64), (CustomMetric(differing), X.dtype)]:
        seen.clear()
        PMedianClustering(2, metric).fit(X).predict(X)
        assert seen == {np.dtype(dtype)}


@pytest.mark.parametrize("X", [WORDS, np.array(WORDS), pd.Series(WORDS), pl.Series(WORDS), FRAME])
def test_blocks_are_of_the_kind_of_x(X):
    def edits(A, B, scorer):
        assert type(A) is type(B) is type(X)
        A, B = (list(Z["word"] if X is FRAME else Z) for Z in (A, B))
        return process.cdist(A, B, scorer=scorer)

    metric, params = (
        CustomMetric(edits, blockwise=True, symmetric=True),
        {"scorer": Levenshtein.distance},
    )
    model = PMedianClustering(4, metric, metric_params=params, random_state=0).fit(X)
    assert_claims(model, process.cdist(WORDS, WORDS, scorer=Levenshtein.distance).astype(float))


def test_sparse_rows_and_blocks():
    X = sparse.random(30, 8, 0.5, "coo", random_state=0)
    D = cdist(X.toarray(), X.toarray(), "cityblock")
    blocks = CustomMetric(lambda A, B: cdist(A.toarray(), B.toarray(), "cityblock"), blockwise=True)
    for metric in (blocks, CustomMetric(lambda a, b: abs(a - b).sum())):
        model = PMedianClustering(3, metric).fit(X)
        assert_claims(model, D)
        np.testing.assert_array_equal(model.predict(X), model.labels_)


def counting(D, blockwise=False, symmetric=False):
    """A metric on the samples 0, 1, ..., with the calls that it gets for each pair."""
    calls = []

    def look_up(a, b):
        calls.extend([(j, i) for j in a for i in b] if blockwise else [(a, b)])
        return D[np.ix_(a, b)] if blockwise else D[a, b]

    return CustomMetric(look_up, blockwise=blockwise, symmetric=symmetric), calls


@pytest.mark.filterwarnings("ignore:Number of distinct")
@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    seed=st.integers(0, 10**6),
    p=st.integers(1, 4),
    blockwise=st.booleans(),
    symmetric=st.booleans(),
    kept_values=st.sampled_from([0, 12, 40, 1000]),
)
def test_bounds_against_brute_force(seed, p, blockwise, symmetric, kept_values):
    rng = np.random.default_rng(seed)
    D = rng.integers(1, 20, (11, 11)) * (1 - np.eye(11))
    D, weights = D + symmetric * D.T, np.append(rng.uniform(1, 2, 9), [0, 1])
    X = np.append(np.arange(10), 3)
    with sklearn.config_context(working_memory=8 * kept_values / 2**20):
        model = PMedianClustering(p, counting(D, blockwise, symmetric)[0], random_state=0)
        model.fit(X, sample_weight=weights)
    D = D[np.ix_(X, X)]
    optimum = brute_force(D, p, weights, candidates=np.flatnonzero(weights))
    assert model.lower_bound_ <= optimum == pytest.approx(model.inertia_, rel=1e-4)
    assert_claims(model, D, weights)


POINTS = blobs(700, 3)
D = cdist(POINTS, POINTS)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "pam"}, {"max_time": 1e9}], ids=str)
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("blockwise", [False, True])
def test_no_pair_is_computed_twice(blockwise, symmetric, options):
    metric, calls = counting(D, blockwise, symmetric)
    model = PMedianClustering(5, metric, random_state=0, n_jobs=3, **options).fit(list(range(700)))
    assert_claims(model, D)
    assert max(Counter(calls).values()) == 1
    both_ways = len(calls) - len({frozenset(pair) for pair in calls})
    assert not symmetric or both_ways <= 28  # The check of the promise.
    assert "method" not in options or len(calls) < 0.85 * D.size / (1 + symmetric)


@pytest.mark.slow
def test_what_fits_is_kept():
    counts = []
    for share in (1.0, 0.95, 0.5, 0.0):
        metric, calls = counting(D, blockwise=True)
        with sklearn.config_context(working_memory=share * D.nbytes / 2**20):
            assert_claims(PMedianClustering(5, metric, random_state=0).fit(list(range(700))), D)
        counts.append(len(calls) / D.size)
    assert counts == sorted(counts)
    assert counts[0] == 1
    assert counts[1] < 1.25


def test_the_path_shares_its_distances():
    metric, calls = counting(D[:200, :200])
    path = p_median_path(list(range(200)), range(1, 6), metric=metric, random_state=0)
    assert len(calls) == 200**2
    assert path["cost"][-1] == pytest.approx(cost_of(D[:200, :200], path["medoids"][-1]))


@numba.njit
def compiled(a, b, stretch=1.0, extra=0.0):
    return stretch * abs(a[0] - b[0]) + abs(len(a) - len(b)) + extra


@pytest.mark.parametrize("X", [blobs(40), blobs(40).astype(np.float32), SERIES])
def test_a_compiled_function_runs_in_a_kernel(X, monkeypatch):
    monkeypatch.setattr(function.Function, "_numbers", None)  # Which every other call ends in.
    model = PMedianClustering(3, compiled, metric_params={"extra": 0.5}).fit(X)
    rows = [np.asarray(row, dtype=float) for row in X]
    assert_claims(model, np.array([[compiled(a, b, 1.0, 0.5) for b in rows] for a in rows]))


def test_it_clones_pickles_prints_and_is_searched():
    metric = CustomMetric(Levenshtein.distance, symmetric=True)
    model = PMedianClustering(2, metric, random_state=0)
    assert clone(model).metric == metric
    assert "CustomMetric(function=" in repr(model)
    X = [stem + end for end in "abcdef" for stem in ("walk", "scribbl", "hop-hop-hop")]
    search = GridSearchCV(model, {"n_clusters": [2, 3]}, scoring=medoid_silhouette_scorer, cv=2)
    stored = pickle.loads(pickle.dumps(search.fit(X).best_estimator_))
    assert stored.predict(["walks", "scribbles", "hop-hop"]).tolist() == stored.labels_[:3].tolist()


def test_a_batch_that_happens_to_be_a_table_stays_as_given():
    model = PMedianClustering(1, lambda a, b: len({*a} ^ {*b}) * isinstance(a, list))
    assert model.fit([[1], [1, 2], [1, 2, 3]]).transform([[1, 5]]).tolist() == [[2]]


def failing(a, b):
    raise ZeroDivisionError("mine")


@pytest.mark.parametrize(
    ("metric", "X", "error", "message"),
    [
        (CustomMetric(lambda a, b: [1, 2]), WORDS, ValueError, "one number for each pair"),
        (CustomMetric(lambda a, b: "far"), WORDS, ValueError, "one number for each pair"),
        (CustomMetric(lambda A, B: 1.0, blockwise=True), WORDS, ValueError, "matrix of shape"),
        (CustomMetric(lambda a, b: None), WORDS, ValueError, "returned NaN"),
        (CustomMetric(lambda a, b: len(a) - len(b)), WORDS, ValueError, "negative"),
        (CustomMetric(lambda a, b: len({*a} - {*b}), symmetric=True), WORDS, ValueError, "=False"),
        (CustomMetric(Levenshtein.normalized_similarity), WORDS, ValueError, "similarity"),
        (CustomMetric(failing), WORDS, ZeroDivisionError, "mine"),
        (CustomMetric(failing), set(WORDS), ValueError, r"list\(X\)"),
        (CustomMetric(failing), "word", ValueError, r"\[X\]"),
        (CustomMetric(failing), [], ValueError, "0 samples"),
        ("euclidean", WORDS, ValueError, "CustomMetric"),
        ("euclidean", SERIES, ValueError, "CustomMetric"),
        ("euclidean", KINDS["3-D"][0], ValueError, "CustomMetric"),
        ("jaccard", KINDS["sets"][0], TypeError, "CustomMetric"),
        ("euclidean", FRAME, ValueError, "gower"),
    ],
)
def test_faults_are_named(metric, X, error, message):
    with pytest.raises(error, match=message):
        PMedianClustering(2, metric).fit(X)


def test_its_own_arguments_are_checked():
    with pytest.raises(ValueError, match="needs a function"):
        CustomMetric("levenshtein")
    with pytest.raises(ValueError, match="symmetric must be True or False"):
        CustomMetric(len, symmetric="yes")
