"""However a table is laid out in memory, it gives what its plain twin gives."""

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from skpmedian import (
    CustomMetric,
    PMedianClustering,
    medoid_silhouette_scorer,
    p_median,
    p_median_path,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = [1.0, 2.0, 4.0, 9.0, 10.0, 13.0]
TEXT, NUMBERS = ["a", "a", None, "b", "b", "c"], [1.0, 1.0, None, 5.0, 5.0, 7.0]


def with_nulls_encoded(values):
    return pa.array(values).dictionary_encode(null_encoding="encode")


COLUMNS = {
    "string view": (pa.array(TEXT, pa.string_view()), TEXT),
    "runs of text": (pc.run_end_encode(pa.array(TEXT)), TEXT),
    "sliced runs": (pc.run_end_encode(pa.array([1.0, 1.0, *NUMBERS]))[2:], NUMBERS),
    "dictionary": (with_nulls_encoded(TEXT), TEXT),
    "chunks": (
        pa.chunked_array([with_nulls_encoded(TEXT[:3]), with_nulls_encoded(TEXT[3:])]),
        TEXT,
    ),
}
TABLES = {
    **{name: (pa.table({"x": X, "c": c}), plain) for name, (c, plain) in COLUMNS.items()},
    **{
        f"{name} in pandas": (
            # Up to pyarrow 21 at least, to_pandas loses the offset of sliced runs.
            pd.DataFrame({"x": X, "c": pd.arrays.ArrowExtensionArray(c)}),
            plain,
        )
        for name, (c, plain) in COLUMNS.items()
    },
    "from polars": (pa.table(pl.DataFrame({"x": X, "c": TEXT})), TEXT),
    "big-endian": (pd.DataFrame({"x": np.array(X, ">f8"), "c": np.array(X, ">i4")}), X),
    **{
        f"narwhals over {make.__module__}": (nw.from_native(make({"x": X, "c": TEXT})), TEXT)
        for make in (pd.DataFrame, pl.DataFrame, pa.table)
    },
}


def types(table):
    return str(table.dtypes if isinstance(table, pd.DataFrame) else table.schema)


def answers(table, metric, params=None):
    shared = {"metric": metric, "metric_params": params, "random_state": 0}
    model = PMedianClustering(2, **shared).fit(table)
    return [
        *model.transform(table).flat,
        *model.predict(table),
        model.score_samples(table).sum(),
        medoid_silhouette_scorer(model, table),
        p_median(table, 2, candidates=table, **shared).cost,
        *p_median_path(table, [1, 3], **shared)["cost"],
    ]


@pytest.mark.parametrize("name", TABLES)
def test_a_layout_changes_nothing(name):
    table, values = TABLES[name]
    twin, before = pl.DataFrame({"x": X, "c": values}), types(table)
    function = CustomMetric(lambda a, b: abs(a["x"] - b["x"]))
    for arguments in (("gower", {"missing": "mismatch"}), (function,)):
        np.testing.assert_allclose(answers(table, *arguments), answers(twin, *arguments))
    assert types(table) == before


@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray])
@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_big_endian_numbers_are_not_misread(container, metric):
    values = np.abs(np.subtract.outer(X, X)) if metric == "precomputed" else np.c_[X, X[::-1]]
    given = container(values.astype(">f8"))
    np.testing.assert_allclose(answers_of_fit(given, metric), answers_of_fit(values, metric))
    assert (given.dtypes[0] if container is pd.DataFrame else given.dtype) == ">f8"


def answers_of_fit(data, metric):
    weights = nw.from_native(pd.Series(np.array(X, ">f8")), series_only=True)
    model = PMedianClustering(2, metric, random_state=0).fit(data, sample_weight=weights)
    return [model.inertia_, *model.transform(data).flat]


def test_the_order_of_a_dictionary_with_a_null_is_kept():
    levels = pa.array(["low", None, "mid", "high"])
    column = pa.DictionaryArray.from_arrays([0, 1, 2, 3], levels, ordered=True)
    model = PMedianClustering(1, "gower", metric_params={"missing": "mismatch"})
    assert model.fit_transform(pa.table({"c": column})).ravel().tolist() == [0.5, 1, 0, 0.5]


@pytest.mark.parametrize("variant", [" Bonn", "Bonn.", "\uff22onn", "bonn", "BONN\xa0"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_two_spellings_are_one_category(variant, dtype):
    frame = pd.DataFrame({"town": pd.Series(["Bonn", "Ulm", "Bonn", variant], dtype=dtype)})
    assert PMedianClustering(2, "gower").fit(frame).inertia_ == 0
    declared = PMedianClustering(2, "gower", metric_params={"categorical": ["town"]})
    assert declared.fit(frame).inertia_ == 1
    assert PMedianClustering(2, "gower").fit(frame[:3]).score_samples(frame).tolist() == [0] * 4
