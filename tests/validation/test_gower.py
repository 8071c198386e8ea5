"""``metric="gower"`` against a plain formula, and against the ``gower`` package."""

import datetime
import io
import pickle
import pickletools
from decimal import Decimal

import gower
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import assert_claims, brute_force, cost_of
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skpmedian import PMedianClustering, medoid_silhouette_scorer, p_median, p_median_path

SIZES = ["small", "medium", "large", "huge"]
EPOCH = datetime.datetime(2020, 1, 1)


def plain_gower(numbers, labels, weights=None, missing="mean", copies=None):
    """From two lists of columns, in which None is a missing value."""
    columns = [*numbers, *labels]
    n, weights = len(columns[0]), weights or [1] * len(columns)
    total, shared, differ = np.zeros((3, n, n))
    copies = np.ones(n) if copies is None else copies
    for place, (column, weight) in enumerate(zip(columns, weights, strict=True)):
        values = np.array(column, dtype=float)
        has = ~np.isnan(values)
        if not has.any():
            continue
        terms, both = np.abs(values[:, None] - values), np.outer(has, has)
        terms = terms / (np.ptp(values[has]) or 1) if place < len(numbers) else np.sign(terms)
        mean = np.average(terms[both], weights=np.outer(copies, copies)[both])
        counts = {"mean": True, "skip": both, "mismatch": has[:, None]}[missing]
        total += weight * counts * np.where(both, terms, mean if missing == "mean" else 1)
        shared += weight * counts
        differ += weight * ((terms > 0) | (mean > 0) & (has[:, None] != has))
    D = np.divide(total, shared, out=np.ones((n, n)), where=shared > 0)
    return np.where(differ == 0, 0, D) if missing == "mean" else D


def draw(n, seed=0, missing=0.15):
    """Six columns of small whole numbers: four to scale, and two to compare."""
    rng = np.random.default_rng(seed)
    return [
        [None if rng.random() < missing else int(value) for value in rng.integers(top, size=n)]
        for top in (50, 400, 30, 4, 3, 2)
    ]


def each(column, convert):
    return [None if value is None else convert(value) for value in column]


def python_columns(columns):
    count, day, wait, size, town, member = columns
    return {
        "count": count,
        "day": each(day, lambda k: EPOCH + datetime.timedelta(k)),
        "wait": each(wait, lambda k: datetime.timedelta(minutes=k)),
        "size": each(size, SIZES.__getitem__),
        "town": each(town, "abc".__getitem__),
        "member": each(member, bool),
    }


def in_pandas(columns):
    return pd.DataFrame(python_columns(columns)).astype({"size": pd.CategoricalDtype(SIZES, True)})


def in_polars(columns):
    return pl.DataFrame(python_columns(columns), schema_overrides={"size": pl.Enum(SIZES)})


def in_objects(columns):
    return pd.DataFrame({**python_columns(columns), "size": columns[3]}, dtype=object)


FORMS = {
    "pandas": in_pandas,
    "nullable": lambda c: in_pandas(c).astype(
        {"count": "Int64", "town": "string", "member": "boolean"}
    ),
    "categories": lambda c: in_pandas(c).astype({"town": "category", "member": "category"}),
    "pyarrow": lambda c: in_pandas(c).convert_dtypes(dtype_backend="pyarrow"),
    "from polars": lambda c: in_polars(c).to_pandas(use_pyarrow_extension_array=True),
    "parquet": lambda c: pd.read_parquet(
        io.BytesIO(in_pandas(c).astype({"town": "category"}).to_parquet()), dtype_backend="pyarrow"
    ),
    "arrow table": lambda c: pa.table(in_pandas(c).astype({"town": "category"})),
    "arrow batch": lambda c: pa.RecordBatch.from_pandas(in_pandas(c)),
    "128 bits": lambda c: in_polars(c).with_columns(pl.col("count").cast(pl.Int128) + 2**100),
    "time zone": lambda c: in_pandas(c).assign(day=lambda f: f.day.dt.tz_localize("Asia/Tokyo")),
    "dates": lambda c: in_pandas(c).assign(day=lambda f: f.day.dt.date),
    "periods": lambda c: in_pandas(c).assign(day=lambda f: f.day.dt.to_period("D")),
    "decimals": lambda c: in_pandas(c).assign(count=each(c[0], Decimal)),
    "huge": lambda c: in_pandas(c).assign(count=pd.array(each(c[0], (2**60).__add__), "Int64")),
    "shuffled index": lambda c: in_pandas(c).set_axis(np.arange(len(c[0]))[::-1]),
    "objects": in_objects,
    "array": lambda c: in_objects(c).to_numpy(),
    "rows": lambda c: in_objects(c).to_numpy().tolist(),
    "polars": in_polars,
    "polars types": lambda c: in_polars(c).cast(
        {"day": pl.Date, "town": pl.Categorical, "count": pl.Float32}
    ),
}


def fit(X, p=4, weights=None, **params):
    return PMedianClustering(p, "gower", metric_params=params, random_state=0).fit(X, None, weights)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_plain_formula(form):
    columns = draw(60)
    X, D = FORMS[form](columns), plain_gower(columns[:4], columns[4:])
    model = fit(X)
    assert_claims(model, D)
    assert type(model.cluster_centers_) is type(X)
    assert model.n_features_in_ == 6
    stored = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(stored.transform(X), D[:, model.medoid_indices_], atol=1e-12)
    for row in range(8):  # Whatever its batch, and whichever of its values are missing.
        alone = X.iloc[[row]] if isinstance(X, pd.DataFrame) else X[row : row + 1]
        np.testing.assert_allclose(model.transform(alone)[0], D[row, model.medoid_indices_])


@pytest.mark.filterwarnings("ignore:Number of distinct")
@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    p=st.integers(1, 4),
    missing=st.sampled_from([0, 0.3, 0.8]),
    weights=st.lists(st.sampled_from([0, 0.1, 1, 7]), min_size=6, max_size=6).filter(any),
    rule=st.sampled_from(["mean", "skip", "mismatch"]),
)
def test_bounds_against_brute_force(seed, p, missing, weights, rule):
    columns, demand = draw(9, seed, missing), np.random.default_rng(seed).uniform(0.5, 2, 9)
    read = [column for column, weight in zip(columns, weights, strict=True) if weight]
    rows = np.flatnonzero(~np.isnan(np.array(read, dtype=float)).all(axis=0))  # No empty rows.
    assume(len(rows) >= p)
    columns, demand = [[column[row] for row in rows] for column in columns], demand[rows]
    D = plain_gower(columns[:4], columns[4:], weights, rule, demand)
    params = {"metric_params": {"weights": weights, "missing": rule}, "random_state": 0}
    model = PMedianClustering(p, "gower", **params).fit(in_pandas(columns), None, demand)
    optimum = brute_force(D, p, demand)
    assert model.lower_bound_ <= optimum == pytest.approx(model.inertia_, rel=1e-4)
    assert_claims(model, D, demand, noise=1e-15)
    np.testing.assert_allclose(model.transform(in_pandas(columns)), D[:, model.medoid_indices_])


def test_the_gower_package_agrees():
    rng = np.random.default_rng(0)
    X = np.empty((80, 3), dtype=object)
    X[:, 0], X[:, 1], X[:, 2] = rng.random(80), 1e3 * rng.random(80), rng.choice(list("abc"), 80)
    weights, flags = np.array([1, 2, 0.5]), np.array([False, False, True])
    model = PMedianClustering(4, "gower", metric_params={"weights": weights}).fit(X)
    assert_claims(model, gower.gower_matrix(X, weight=weights, cat_features=flags), noise=1e-6)


@pytest.mark.parametrize("categorical", [["count"], "count", [0], [True, *[False] * 5]])
def test_weights_by_name_and_numbers_as_categories(categorical):
    count, *rest = columns = draw(40)
    params = {"weights": {"town": 3, "day": 0}, "categorical": categorical}
    model = PMedianClustering(3, "gower", metric_params=params).fit(in_pandas(columns))
    assert_claims(model, plain_gower(rest[:3], [count, *rest[3:]], [0, 1, 1, 1, 3, 1]))


def test_new_values_are_measured_as_at_fit():
    size = pd.Categorical(["small", "large"], SIZES, ordered=True)
    X = pd.DataFrame({"x": [0.0, 10], "same": [5, 5], "town": ["a", "b"], "size": size})
    model = fit(X, 2)
    new = pd.DataFrame([[25, 9, "z", "vast"], [4, 5, "a", "medium"], [None] * 4], columns=X.columns)
    distances = model.transform(new)[:, np.argsort(model.medoid_indices_)]
    np.testing.assert_allclose(distances, [[4.5 / 4, 3.5 / 4], [0.9 / 4, 2.1 / 4], [1.5 / 4] * 2])
    with pytest.raises(ValueError, match="'x' held a number at fit"):
        model.predict(new.assign(x="far"))


def test_the_result_ignores_the_order_of_rows_and_rows_of_weight_zero():
    X = in_pandas(draw(200))
    model, padded = fit(X, 9), pd.concat([X[::-1], X[:1].assign(count=1e6)])
    other = PMedianClustering(9, "gower", random_state=0).fit(padded, None, np.arange(201) < 200)
    assert other.inertia_ == pytest.approx(model.inertia_, rel=1e-12)
    pd.testing.assert_frame_equal(model.cluster_centers_, X.iloc[model.medoid_indices_])


def test_no_private_class_is_stored():
    stored = pickle.dumps(fit(in_pandas(draw(30))))
    names = {arg for _, arg, _ in pickletools.genops(stored) if isinstance(arg, str)}
    assert {name for name in names if "skpmedian" in name} == {"skpmedian._estimator"}


@pytest.mark.parametrize("form", [in_pandas, in_polars])
def test_searches_paths_starts_and_sites(form):
    groups = np.arange(60) % 3
    columns = [(10 * groups + np.arange(60) % 4).tolist()] * 3 + [groups.tolist()] * 2 + [[0] * 60]
    X, D = form(columns), plain_gower(columns[:4], columns[4:])
    pipeline = make_pipeline(
        FunctionTransformer(), PMedianClustering(metric="gower", random_state=0)
    )
    grid = {"pmedianclustering__n_clusters": [2, 3, 4]}
    search = GridSearchCV(pipeline, grid, scoring=medoid_silhouette_scorer, cv=2).fit(X)
    assert search.best_estimator_[-1].n_clusters == 3
    path = p_median_path(X, [2, 3], metric="gower", random_state=0)
    assert path["cost"][1] == pytest.approx(cost_of(D, path["medoids"][1]))
    assert PMedianClustering(3, "gower", init=X[:3]).fit(X).labels_.tolist() == groups.tolist()
    plan = p_median(X, 3, metric="gower", candidates=X[:7], fixed=[0])
    assert plan.bound <= brute_force(D[:, :7], 3, fixed=[0]) == pytest.approx(plan.cost)


GOOD = pd.DataFrame({"x": [1.0, 2, 4], "town": ["a", "b", "a"]})


@pytest.mark.parametrize(
    ("X", "params", "message"),
    [
        (GOOD.assign(x=[1, np.inf, 2]), {}, "'x' contains infinity"),
        (GOOD.assign(town=[[1], [2], [3, 4]]), {}, "'town'.*CustomMetric"),
        (GOOD, {"weights": [1]}, "each of the 2 columns"),
        (GOOD, {"weights": [1, -1]}, "non-negative"),
        (GOOD, {"weights": {"y": 1}}, r"names 'y', but the columns of X are \['x', 'town'\]"),
        (GOOD, {"categorical": [5]}, "names 5"),
        (GOOD, {"weight": [1, 1]}, r"takes no \['weight'\]"),
        (GOOD, {"missing": "drop"}, "'mean', 'skip' or 'mismatch'"),
        (GOOD[:0], {}, "0 sample"),
        (GOOD["x"], {}, "DataFrame, or a 2D array"),
        (pl.DataFrame(GOOD).lazy(), {}, "collect a lazy frame"),
        (sparse.eye(3), {}, "toarray"),
    ],
)
def test_bad_input_is_named(X, params, message):
    with pytest.raises(ValueError, match=message):
        PMedianClustering(1, "gower", metric_params=params).fit(X)


def test_numbers_among_text():
    with pytest.raises(ValueError, match="'x' mixes numbers"):
        fit(GOOD.assign(x=[1, "many", 4]), 1)
    assert (
        fit(GOOD.assign(x=[1, "?", 4]), 1).inertia_ == fit(GOOD.assign(x=[1, None, 4]), 1).inertia_
    )
    assert fit(np.array([[1, "a"], [2, "b"], [4, "a"]]), 1).inertia_ == fit(GOOD, 1).inertia_


@pytest.mark.parametrize(
    ("init", "message"),
    [
        ([0, 2], r"X\.iloc\[\[0, 2\]\]"),
        (GOOD.iloc[0], "is flat"),
        ([[1.0]], "in init have the shape"),
    ],
)
def test_a_bad_init_is_named(init, message):
    with pytest.raises(ValueError, match=message):
        PMedianClustering(2, "gower", init=init).fit(GOOD)
