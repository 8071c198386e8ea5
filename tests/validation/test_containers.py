"""One table through every container, against one answer. ``test_gower.py`` has the mixed one."""

import tracemalloc

import dask.dataframe
import numba
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dtaidistance import dtw
from oracles import assert_claims, blobs, brute_force
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.utils import get_tags

from skpmedian import CustomMetric, PMedianClustering, p_median, p_median_path
from skpmedian._distances.sources import callable as function

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.round(9 * blobs(14, 3)) + 100
D = cdist(X, X, "cityblock")
OPTIMUM = brute_force(D, 3)


def named(values):
    return {f"c{place}": column for place, column in enumerate(values.T)}


FRAMES = {
    "pandas": lambda v: pd.DataFrame(named(v)),
    "nullable": lambda v: pd.DataFrame(named(v)).convert_dtypes(),
    "pandas on arrow": lambda v: pd.DataFrame(named(v)).convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda v: pl.DataFrame(named(v)),
    "128 bits": lambda v: pl.DataFrame(named(v)).cast(pl.Int128),
    "arrow table": lambda v: pa.table(named(v)),
    "arrow batch": lambda v: pa.RecordBatch.from_pydict(named(v)),
}
VECTORS = {
    "series of arrays": lambda v: pd.Series(list(v)),
    "series of lists": lambda v: pd.Series(v.tolist(), name="embedding"),
    "one column": lambda v: pd.DataFrame({"embedding": list(v)}),
    "objects": lambda v: pd.Series(list(v)).to_numpy(),
    "polars list": lambda v: pl.Series(v.tolist()),
    "polars array": lambda v: pl.DataFrame({"embedding": v})["embedding"],
    "polars column": lambda v: pl.DataFrame({"embedding": v.tolist()}),
    "arrow lists": lambda v: pa.table({"embedding": v.tolist()})["embedding"],
}


def by_name(a, b):
    return sum(abs(a[name] - b[name]) for name in ("c0", "c1", "c2"))


def assert_one_answer(make, metric, values=X):
    given = make(values)
    model = PMedianClustering(3, metric, random_state=0).fit(given)
    assert model.inertia_ == OPTIMUM
    np.testing.assert_array_equal(model.transform(make(values[:2])), D[:2, model.medoid_indices_])
    np.testing.assert_array_equal(model.predict(given), model.labels_)
    assert p_median_path(given, [3], metric=metric, random_state=0)["cost"] == OPTIMUM
    sites = {} if metric == "precomputed" else {"candidates": make(values[::-1])}
    assert p_median(given, 3, metric=metric, random_state=0, **sites).cost == OPTIMUM
    return model


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    "metric",
    ["cityblock", lambda a, b: abs(a - b).sum(), CustomMetric(by_name), "precomputed"],
    ids=["named", "plain", "custom", "precomputed"],
)
def test_frames(frame, metric):
    model = assert_one_answer(FRAMES[frame], metric, D if metric == "precomputed" else X)
    assert model.feature_names_in_[:3].tolist() == ["c0", "c1", "c2"]
    given, make = (D if metric == "precomputed" else X), FRAMES[frame]
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(make(np.hstack([given, given])))


@pytest.mark.parametrize("column", VECTORS)
def test_a_column_of_vectors(column):
    assert assert_one_answer(VECTORS[column], "cityblock").n_features_in_ == 3


class BitVector:
    """As RDKit's: NumPy can read it, but its own distance cannot read NumPy's rows."""

    def __init__(self, values):
        self.values = values

    def __len__(self):
        return len(self.values)

    def __getitem__(self, place):
        return self.values[place]


@pytest.mark.parametrize(
    "metric", [lambda a, b: abs(a.values - b.values).sum(), lambda a, b: abs(a - b).sum()]
)
def test_a_plain_function_gets_objects_if_it_cannot_take_their_rows(metric):
    assert_one_answer(lambda values: list(map(BitVector, values)), metric)


@pytest.mark.parametrize("frame", ["pandas", "polars", "arrow table"])
def test_a_wide_frame_of_series(frame):
    metric, params = CustomMetric(dtw.distance_fast), {"use_pruning": False}
    model = PMedianClustering(3, metric, metric_params=params).fit(FRAMES[frame](X))
    assert_claims(model, np.array([[dtw.distance(a, b) for b in X] for a in X]))
    np.testing.assert_array_equal(model.predict(FRAMES[frame](X)), model.labels_)
    with pytest.raises(KeyError, match="lacking"):
        PMedianClustering(3, CustomMetric(lambda a, b: a["lacking"])).fit(FRAMES[frame](X))


TOWNS = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "pop": 1})


@pytest.mark.parametrize("metric", ["gower", "euclidean"])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (TOWNS.to_records(index=False), r"a structured array.*DataFrame\(X\)"),
        (TOWNS.to_dict("list"), r"a dict.*DataFrame\(X\)"),
        (TOWNS.to_dict("records"), r"a list of dicts.*DataFrame\(X\)"),
        (TOWNS.iloc[3], r"iloc\[\[i\]\]"),
        (pl.DataFrame(TOWNS).lazy(), "collect"),
        (pd.Series([[1, 2], None, [3, 4]], name="v"), "'v' must hold vectors.*row 1 is None"),
        (pd.Series([[1, 2], [3]], name="v"), r"row 1 has the shape \(1,\).*CustomMetric"),
    ],
)
def test_what_is_no_table_gets_its_own_remedy(metric, given, message):
    model = PMedianClustering(1, metric).fit(TOWNS)
    for call in (model.predict, model.fit, lambda X: p_median(X, 1, metric=metric)):
        with pytest.raises(ValueError, match=message):
            call(given)


@pytest.mark.filterwarnings("ignore:Dask support")
def test_a_frame_that_numpy_can_compute():
    frame = dask.dataframe.from_pandas(pd.DataFrame(X), npartitions=2)
    assert PMedianClustering(3, "cityblock", random_state=0).fit(frame).inertia_ == OPTIMUM


def test_vectors_beside_other_columns():
    with pytest.raises(ValueError, match=r"pass X\['v'\]"):
        PMedianClustering(2).fit(TOWNS.assign(v=list(X)))


def test_points_in_place_of_costs_and_a_name_in_place_of_weights():
    for points in (TOWNS, TOWNS[["x", "y"]], X[:, :2]):
        with pytest.raises(ValueError, match=r"looks like points.*metric='euclidean'"):
            p_median(points, 2)
    for points, p in [(X, 4), (-X, 1), (pd.DataFrame({"town": "a", "east": X[:, 0]}), 1)]:
        with pytest.raises(ValueError, match="metric='euclidean'"):
            p_median(points, p)
    with pytest.raises(ValueError, match=r"weights=frame\['pop'\], and drop"):
        p_median(TOWNS, 2, metric="euclidean", weights="pop")


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_function_may_read_other_columns_of_a_site(frame):
    metric = CustomMetric(
        lambda town, site: town["pop"] * abs(town["x"] - site["x"]) + site["toll"]
    )
    sites = frame({"toll": np.arange(5.0), "x": X[:5, 0]})
    plan = p_median(frame(TOWNS), 2, metric=metric, candidates=sites, random_state=0)
    assert plan.cost == brute_force(np.abs(X[:, :1] - X[:5, 0]) + np.arange(5), 2)


def test_a_compiled_function_on_integers_beyond_63_bits():
    hashes = [2**63 + 2**k for k in (1, 2, 3, 40)] + [2**63]
    model = PMedianClustering(1, numba.njit(lambda a, b: float(a ^ b))).fit(hashes)
    assert model.cluster_centers_ == [2**63] and model.inertia_ == 14 + 2**40


def test_parallel_false_keeps_the_kernel(monkeypatch):
    monkeypatch.setattr(function.Function, "_numbers", None)  # Which every other call ends in.
    metric = numba.njit(parallel=False)(lambda a, b: abs(a[0] - b[0]))
    assert_claims(PMedianClustering(3, metric).fit(X), cdist(X[:, :1], X[:, :1]))


def test_the_tags_admit_what_works():
    assert get_tags(PMedianClustering(metric=CustomMetric(by_name))).input_tags.allow_nan
    model = PMedianClustering(3, "hamming")
    assert get_tags(model).input_tags.sparse
    codes = np.random.default_rng(0).choice([0, 0, 0, 1, 2, -0.5], (40, 9))
    expected = cdist(codes, codes, "hamming")
    assert_claims(model.fit(sparse.csr_array(codes[:30])), expected[:30, :30])
    np.testing.assert_allclose(model.transform(codes[30:]), expected[30:, model.medoid_indices_])


class Tensor:
    """As PyTorch's, whose types are not NumPy's."""

    def __init__(self, values, dtype):
        self._values, self.shape, self.dtype = values, values.shape, dtype

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self._values, dtype)

    def __dlpack__(self):
        return self._values.__dlpack__()


def of_fixed_size(values):
    return pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])


SINGLE = {
    "tensor": lambda v: Tensor(v, "torch.float32"),
    "arrow": of_fixed_size,
    "arrow in pieces": lambda v: pa.chunked_array([of_fixed_size(v)[:5], of_fixed_size(v)[5:]]),
    "arrow lists": lambda v: pa.table({"v": of_fixed_size(v).cast(pa.list_(pa.float32()))}),
    "pandas on arrow": lambda v: pd.Series(pd.arrays.ArrowExtensionArray(of_fixed_size(v))),
    "polars": lambda v: pl.DataFrame({"v": v}),
    "series of arrays": lambda v: pd.Series(list(v)),
}


@pytest.mark.parametrize("form", SINGLE)
def test_single_precision_stays_single_and_is_not_boxed(form):
    values = blobs(4000, 500).astype(np.float32)
    given, model = SINGLE[form](values), PMedianClustering(2, max_iter=0, n_jobs=1, random_state=0)
    np.testing.assert_array_equal(model.fit(given).cluster_centers_, values[model.medoid_indices_])
    assert model.cluster_centers_.dtype == model.transform(given).dtype == np.float32
    tracemalloc.start()
    model.predict(given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * values.nbytes


def test_bfloat16_gets_its_remedy():
    with pytest.raises(ValueError, match=r"bfloat16.*X\.float\(\)"):
        PMedianClustering(2).fit(Tensor(X, "torch.bfloat16"))
