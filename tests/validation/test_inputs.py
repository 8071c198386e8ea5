import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import assert_claims, blobs
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.exceptions import ConvergenceWarning

from skpmedian import PMedianClustering


def fit(X, p=6, weights=None, **params):
    return PMedianClustering(p, random_state=0, **params).fit(X, sample_weight=weights)


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


CONTAINERS = {
    **{
        kind: lambda X, _, kind=kind: X.astype(kind)
        for kind in ["f2", "f4", ">f8", "i8", "u1", "O"]
    },
    "fortran": lambda X, _: np.asfortranarray(X),
    "strided": lambda X, _: X.repeat(2, axis=1)[:, ::2],
    "memmap": mapped,
    "list": lambda X, _: X.tolist(),
    "pandas": lambda X, _: pd.DataFrame(X),
    "nullable": lambda X, _: pd.DataFrame(X).astype("Int64"),
    "polars": lambda X, _: pl.DataFrame(X),
    "far": lambda X, _: X + 1e9,
}


@pytest.mark.parametrize("dimensions", [2, 30])
@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_clean_cost(container, dimensions, tmp_path):
    X = np.round(6 * blobs(500, dimensions) + 120).clip(0, 255)
    given = CONTAINERS[container](X, tmp_path)
    before = np.array(given)
    model = fit(given)
    assert model.inertia_ == pytest.approx(fit(X).inertia_, rel=1e-12)
    assert_claims(model, cdist(X, X))
    np.testing.assert_array_equal(model.predict(given), model.labels_)
    np.testing.assert_array_equal(np.array(given), before)


@pytest.mark.parametrize("dimensions", [2, 30])
@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e30, 1e200])
def test_scale_does_not_matter(scale, dimensions):
    X = blobs(500, dimensions)
    model = fit(X * scale)
    assert model.inertia_ / scale == pytest.approx(fit(X).inertia_)
    assert model.gap_ < 0.005


def test_booleans_count_as_zero_and_one():
    X = blobs(100, 12) > 0
    assert fit(X).inertia_ == fit(X.astype(float)).inertia_


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_transform_keeps_the_precision_of_a_frame(frame, dtype):
    X = frame(blobs(30).astype(dtype))
    assert fit(X).transform(X).dtype == dtype


def test_dates_alone_count_as_numbers():
    days = np.datetime64("2020-01-01", "ns") + np.array([[0], [1], [3]], dtype="m8[D]")
    assert fit(days, 1).medoid_indices_.tolist() == [1]
    frame = pd.DataFrame({"day": days[:, 0]})
    zoned = frame.assign(day=frame["day"].dt.tz_localize("Asia/Tokyo"))
    for fitted, asked in [
        (days, days.astype("M8[s]")),
        (frame, frame.astype("M8[s]")),
        (frame, zoned),
    ]:
        with pytest.raises(ValueError, match=r"type datetime64\[ns\].*counts of their unit"):
            fit(fitted, 1).predict(asked)
    assert fit(frame, 1).predict(pl.DataFrame(frame)).tolist() == [0, 0, 0]


@pytest.mark.slow
def test_float32_is_not_copied():
    X = blobs(5000, 4000).astype(np.float32)
    fit(X[:600], method="pam")
    tracemalloc.start()
    fit(X, method="pam", n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes


@pytest.mark.parametrize("method", ["lagrangean", "pam", "alternate"])
def test_one_hot_ties_leave_no_cluster_empty(method):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(4)[rng.integers(4, size=700)] for _ in range(4)])
    model = fit(X, 25, method=method)
    assert_claims(model, cdist(X, X))
    np.testing.assert_array_equal(model.labels_[model.medoid_indices_], np.arange(25))
    np.testing.assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_fewer_distinct_rows_than_clusters(metric):
    X = np.eye(3).repeat(4, axis=0)
    with pytest.warns(ConvergenceWarning, match=r"distinct clusters \(3\)"):
        model = fit(cdist(X, X) if metric == "precomputed" else X, 5, metric=metric)
    assert (model.inertia_, model.gap_) == (0, 0)
    np.testing.assert_array_equal(model.labels_[model.medoid_indices_], np.arange(5))


def test_many_rows_with_few_values_equal_the_weighted_values():
    values, picks = blobs(50, 10), np.random.default_rng(0).integers(50, size=90_000)
    many, few = fit(values[picks]), fit(values, weights=np.bincount(picks))
    assert many.inertia_ == pytest.approx(few.inertia_)
    assert many.lower_bound_ == pytest.approx(few.lower_bound_, rel=1e-4)
    np.testing.assert_array_equal(picks[many.medoid_indices_], few.medoid_indices_)


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_a_row_of_weight_zero_only_gets_a_label(metric):
    X = np.array([[0.0], [-1], [1], [50], [51], [1e6]])
    model = fit(cdist(X, X) if metric == "precomputed" else X, 2, [0, 1, 2, 2, 1, 0], metric=metric)
    assert model.medoid_indices_[model.labels_].tolist() == [2, 2, 2, 3, 3, 3]
    assert model.inertia_ == 3


GOOD = blobs(10)


@pytest.mark.parametrize(
    ("X", "params", "message"),
    [
        ([[0, np.nan], [1, 2]], {}, "NaN.*nan_euclidean"),
        ([[0, np.inf], [1, 2]], {}, "infinity"),
        (pd.DataFrame({"a": [1, None, 3], "b": 1}, dtype="Int64"), {}, "NaN"),
        (np.empty((0, 2)), {}, "0 sample"),
        (GOOD, {"p": 11}, "n_clusters=11 is more than n_samples=10"),
        (GOOD, {"weights": -np.ones(10)}, "Negative values in sample_weight"),
        (GOOD, {"weights": np.zeros(10)}, "is zero"),
        (GOOD, {"weights": np.ones(9)}, "shape"),
        (GOOD, {"weights": np.full(10, np.nan)}, "NaN"),
        (GOOD, {"weights": np.full(10, 1e308)}, "too large to sum"),
        (np.full((3, 2), np.nan), {}, "Every row of X is empty"),
        (np.ma.masked_less(GOOD, 0), {}, "Masked"),
        (pd.DataFrame({"x": [1, 2], "city": ["a", "b"]}), {}, r"text.*\['city'\]"),
        (pl.DataFrame({"x": [1, 2], "city": ["a", "b"]}), {}, r"text.*\['city'\]"),
        (np.abs(GOOD), {"metric": "precomputed"}, "square"),
        (pdist(GOOD), {"metric": "precomputed"}, "squareform"),
        (np.exp(-cdist(GOOD, GOOD)), {"metric": "precomputed"}, "similarity"),
        (sparse.eye(5), {"metric": "precomputed"}, "similarity"),
        (-cdist(GOOD, GOOD), {"metric": "precomputed"}, "Negative"),
        ([[0, np.inf], [1, 0]], {"metric": "precomputed"}, "infinity.*p_median.*sparse"),
        ([[0, np.nan], [1, 0]], {"metric": "precomputed"}, "NaN.*p_median.*sparse"),
        ([[np.nan, np.inf], [1, 2]], {"metric": "nan_euclidean"}, "infinity"),
        (GOOD, {"init": [0, 1]}, r"pass X\[\[0, 1\]\]"),
        (GOOD, {"metric_params": {"p": 1}}, r"takes no \['p'\]"),
    ],
)
def test_bad_input_is_named(X, params, message):
    with pytest.raises(ValueError, match=message):
        fit(X, **{"p": 2, **params})


@pytest.mark.parametrize("width", [2**32, 2**62])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine", "jaccard", "hamming"])
def test_sparse_rows_of_any_width_cost_only_their_entries(metric, width):
    narrow = sparse.csr_array(1.0 * (blobs(40, 30) > 1)[np.arange(60) % 40])
    columns = np.sort(np.random.default_rng(0).integers(width, size=30))
    wide = sparse.csr_array((narrow.data, columns[narrow.indices], narrow.indptr), (60, width))
    D = cdist(*[narrow.toarray()] * 2, metric.replace("manhattan", "cityblock"))
    D *= 30 / width if metric == "hamming" else 1
    model = PMedianClustering(3, metric, init=wide[[0, 1, 2]], random_state=0).fit(wide)
    assert_claims(model, D, noise=1e-12 * D.max())
    expected = D[:9, model.medoid_indices_]
    np.testing.assert_allclose(model.transform(wide[:9]), expected, atol=1e-12 * D.max())
    assert PMedianClustering(None, metric, max_distance=0).fit(wide).n_clusters_ == len(
        np.unique(narrow.toarray(), axis=0)
    )
