"""Tables straight from a file or a database: the clean result, or a message with the remedy."""

import contextlib
import datetime
import io
import pickle
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracles import blobs, brute_force
from scipy.spatial.distance import cdist
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import adjusted_rand_score

from skpmedian import PMedianClustering, p_median, p_median_path

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def estimator(X, p=2, metric="gower", **params):
    return PMedianClustering(p, metric, random_state=0, metric_params=params).fit(X)


def cost(X, p=2, metric="gower", **params):
    return estimator(X, p, metric, **params).inertia_


def path(X, p=2, metric="gower", **params):
    return p_median_path(X, [p], metric=metric, metric_params=params, random_state=0)["cost"][0]


def location(X, p=2, metric="gower", **params):
    return p_median(X, p, metric=metric, metric_params=params, random_state=0).cost


everywhere = pytest.mark.parametrize("solve", [cost, path, location])
frames = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
SPELT = {
    "numbers": [
        ["1200", "1300", "9000", "?"],
        ["1,200", "1,300", "950", "n/a"],
        ["12%", "13.5%", "90 %", "-"],
        ["$5.00", "-$6.10", "($1,200.00)", "$0.99"],
        ["1,5", "2,25", "1.234,5", "3"],
        ["5,00 €", "1 200,50 €", "\u22123 €", "k.A."],
        [" 1.5", " 2e-3", "<0.1", ".5"],
        ["12 kg", "13 kg", "90 kg", "unknown"],
        ["02134", "10001", "94103", "94103"],
    ],
    "dates": [
        ["2020-01-05", "2021-03-09", "2019-12-31", "never"],
        ["2020-01-05 10:00:00", "2020-01-05T11:30:00Z", "2020-01-06 00:00:00.5+01:00", None],
        ["1/5/2020", "12/31/19", "3/9/2021 4:05 PM", "?"],
        ["31.12.2019", "05.01.2020", "09.03.2021", ""],
        ["Jan 5, 2020", "9 March 2021", "31-Dec-19", None],
        ["08:30", "17:45:10", "1 days 02:00:00", None],
    ],
}


@everywhere
@pytest.mark.parametrize(("kind", "cells"), [(k, c) for k in SPELT for c in SPELT[k]], ids=str)
def test_numbers_and_dates_as_text(solve, kind, cells):
    rows = [[cell] for cell in cells]
    tables = [make({"v": cells}) for make in (pd.DataFrame, pl.DataFrame, pa.table)]
    for X in (*tables, rows, np.array(rows, dtype=object)):
        with pytest.warns(UserWarning, match=f"Column ('v'|0) holds {kind} as text") as caught:
            solve(X, missing="mismatch")
        assert repr(cells[0]) in str(caught[0].message) and "'categorical'" in str(
            caught[0].message
        )
        solve(X, categorical=[0], missing="mismatch")
    assert solve(pd.DataFrame({"v": cells, "x": [0, 1, 9, 10]}), weights={"v": 0}) == pytest.approx(
        0.2
    )


def test_two_markers_among_300_rows_are_shown():
    cells = [str(1000 + 7 * k) for k in range(300)]
    cells[17] = cells[203] = "?"
    text = "\n".join(["income", *cells])
    with pytest.warns(UserWarning, match=r"'income' .* '1000', beside '\?'.*na_values"):
        cost(pd.read_csv(io.StringIO(text)))
    with pytest.raises(ValueError, match=r"'income' held a number at fit.*'\?'"):
        model = estimator(pd.read_csv(io.StringIO(text), na_values="?"), missing="mismatch")
        model.predict(pd.read_csv(io.StringIO(text)))


def test_dates_from_a_database():
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        query = "select '2020-01-01' as day union select '2020-01-03' union select '2020-01-11'"
        with pytest.warns(UserWarning, match="'day' holds dates as text.*parse_dates"):
            cost(pd.read_sql(query, database))
        assert cost(pd.read_sql(query, database, parse_dates="day")) == pytest.approx(0.2)


def test_clean_text_draws_no_alarm():
    X = pd.DataFrame(
        {
            "band": ["18-24", "25-34", "35-44", "65+"],
            "school": ["11th", "HS-grad", "Masters", "Bachelors"],
            "class": ["1st", "2nd", "3rd", "crew"],
            "children": ["0", "1", "1", "3+"],
            "cabin": ["A1", "B2", "C85", "12B"],
            "month": ["May", "March", "June", "?"],
            "zip": pd.Categorical(["02134", "10001", "94103", "94103"]),
            "year": [2001, 2002, 2003, 2004],
        }
    )
    assert cost(X, 4) == 0


def test_a_column_of_weight_zero_is_never_read():
    X = pd.DataFrame({"x": [0, 1, 9, 10], "junk": [[1], np.inf, "?", {}], "Unnamed: 0": range(4)})
    model = estimator(X, weights=[1, 0, 0])
    assert model.inertia_ == pytest.approx(0.2)
    np.testing.assert_array_equal(model.predict(X.assign(junk=1j)), model.labels_)


AGES = pd.DataFrame({"age": [20, 21, 22, 60, 61, 62, None], "country": ["UK"] * 7})


@everywhere
def test_a_row_with_gaps_as_a_medoid(solve):
    with pytest.warns(UserWarning) as caught:
        assert solve(AGES) == 0
    (warning,) = caught
    assert all(word in str(warning.message) for word in ("Row 6", "'age'", "'missing': 'mismatch'"))
    assert solve(AGES, missing="mismatch") == pytest.approx(4 / 42 / 2)
    with pytest.warns(UserWarning, match="Row 6 is a medoid.*'age'.*Impute"):
        solve(AGES.assign(country=1), 2, "nan_euclidean")
    with pytest.warns(UserWarning, match="Row 6 is a medoid.*column 0"):
        solve(AGES.assign(country=1).fillna(-1).to_numpy(), 2, "nan_euclidean", missing_values=-1)


def test_a_site_with_gaps():
    with pytest.warns(UserWarning, match="Row 2 is a medoid"):
        p_median(AGES[:6], 1, metric="gower", candidates=AGES[4:])


def test_gaps_that_a_whole_cluster_shares_draw_no_alarm():
    X = pd.DataFrame({"kind": list("aaabbb"), "x": [1, 2, 3, 7, 8, 9], "y": [1, 2, 3, *[None] * 3]})
    assert sorted(estimator(X).medoid_indices_) == [1, 4]


def test_mismatch_keeps_the_clusters_of_the_table_without_gaps():
    X = blobs(600, 4, centres=3, seed=1)
    blanked = np.where(np.random.default_rng(0).random(X.shape) < 0.02, np.nan, X)
    model = estimator(blanked, 3, missing="mismatch")
    assert not np.isnan(model.cluster_centers_).any()
    assert adjusted_rand_score(model.labels_, estimator(X, 3).labels_) > 0.95


DAYS = ["1900-01-01", "1950-01-01", "2000-01-01", "2020-01-01", "2199-12-31"]


@pytest.mark.parametrize("fitted", ["ns", "us", "s", "D", "10ms"])
@pytest.mark.parametrize("asked", ["ns", "ms", "h"])
def test_dates_far_apart_in_any_unit(fitted, asked):
    days = np.array([datetime.date.fromisoformat(day).toordinal() for day in DAYS])
    model = estimator(np.array(DAYS, f"M8[{fitted}]")[:, None], 1)
    expected = np.abs(days - days[2]) / np.ptp(days)
    assert model.inertia_ == pytest.approx(expected.sum(), rel=1e-14)
    np.testing.assert_allclose(
        model.transform(np.array(DAYS, f"M8[{asked}]")[:, None])[:, 0], expected
    )
    assert model.transform(np.array([["9999-01-01"]], "M8[s]")).item() == 1


def test_months_long_durations_and_nanoseconds():
    assert cost(np.array([["2021-01"], ["2021-02"], ["2021-03"]], "M8[M]")) == pytest.approx(
        28 / 59
    )
    assert cost(np.array([[-9e18], [0], [3e18]]).astype("m8[ns]")) == pytest.approx(0.25)
    ticks = (10**18 + np.array([[-1], [0], [3]])).astype("M8[ns]")
    assert cost(ticks) == pytest.approx(0.25, rel=1e-14)


@pytest.mark.parametrize(
    ("fitted", "asked"),
    [
        (["0", "0", "1", "1", "3+"], [0, 1]),
        (["0", "0", "1", "1", "3+"], [0.0, 1.0]),
        ([True, True, False, False, False], ["True", "False"]),
        (["True", "True", "False", "False", "False"], [True, False]),
        (pd.Categorical([7, 7, 8, 8, 9], ordered=True), ["7", "8"]),
        (pd.cut([1, 1, 9, 9, 9], [0, 5, 10]), ["(0, 5]", "(5, 10]"]),
    ],
)
def test_a_category_matches_its_own_text(fitted, asked):
    model = estimator(X := pd.DataFrame({"c": fitted}))
    np.testing.assert_array_equal(
        model.transform(pd.DataFrame({"c": asked})), model.transform(X)[[0, 2]]
    )


@pytest.mark.parametrize(
    ("fitted", "asked"),
    [
        (["007", "008"], [7]),
        ([True, False], ["yes"]),
        (["1/5/2020", "1/6/2020"], pd.to_datetime(["2020-01-05"])),
        (pd.to_datetime(["2020-01-05", "2020-01-06"]), ["2020-01-05"]),
        (pd.cut([1, 9], [0, 5, 10]), [3.5]),
    ],
)
def test_a_category_of_another_type_is_refused(fitted, asked):
    fitted, asked = pd.DataFrame({"c": fitted}), pd.DataFrame({"c": asked})
    params, message = {"categorical": ["c"]}, r"'c' held categories like .* now holds .* Give it"
    with pytest.raises(ValueError, match=message):
        estimator(fitted, **params).predict(asked)
    with pytest.raises(ValueError, match=message):
        p_median(fitted, 1, metric="gower", candidates=asked, metric_params=params)


def test_codes_that_were_read_partly_as_text():
    assert cost(pd.DataFrame({"zip": [10001, "10001", "SW1", "SW1"]}), categorical=["zip"]) == 0


@pytest.mark.parametrize("objects", [False, True])
def test_times_with_and_without_a_zone(objects):
    naive = pd.DataFrame({"t": pd.to_datetime(["2020-01-01 00:00", "2020-01-01 09:00"])})
    zoned = naive.assign(t=naive["t"].dt.tz_localize("Asia/Tokyo"))
    abroad = zoned.assign(t=zoned["t"].dt.tz_convert("Europe/Paris"))
    naive, zoned, abroad = (X.astype(object) if objects else X for X in (naive, zoned, abroad))
    for fitted, asked in [(zoned, naive), (naive, zoned)]:
        with pytest.warns(UserWarning, match="'t' had (a|no) time zone at fit.*tz_localize"):
            estimator(fitted).predict(asked)
    assert estimator(zoned).score(abroad) == 0
    with pytest.warns(UserWarning, match="with a time zone and times without"):
        cost(pd.concat([naive, zoned]))


def test_a_stored_model_knows_its_time_zones():
    stored = pickle.loads((Path(__file__).parents[1] / "stored/2/gower_frame.pickle").read_bytes())
    with pytest.warns(UserWarning, match="'zoned' had a time zone"):
        stored["model"].predict(stored["X"].assign(zoned=stored["X"]["day"]))


class Point:
    """As Shapely's."""

    def __init__(self, x):
        self.__geo_interface__ = {"type": "Point", "coordinates": (x, 0)}


@everywhere
def test_geometries(solve):
    X = pd.DataFrame({"name": list("abc"), "geometry": [Point(x) for x in range(3)]})
    for given, metric in [
        (X, "euclidean"),
        (X, "haversine"),
        (X["geometry"], "gower"),
        (X, "precomputed"),
    ]:
        with pytest.raises(ValueError, match=r"geometries.*get_coordinates\(\)"):
            solve(given, 2, metric)
    with pytest.warns(UserWarning, match=r"'geometry' holds geometries.*get_coordinates\(\)"):
        solve(X)


@everywhere
@frames
def test_x_is_the_longitude(solve, frame):
    x, y = [0.0] * 3, [0.0, 0.1, 0.3]
    with pytest.warns(UserWarning, match=r"latitude first.*X\[\['y', 'x'\]\]"):
        solve(frame({"x": x, "y": y}), 2, "haversine")
    with pytest.raises(ValueError, match="latitude first"):
        solve(frame({"lon": x, "lat": y}), 2, "haversine")
    assert solve(frame({"y": y, "x": x}), 2, "haversine") == pytest.approx(0.1)


BITS = np.random.default_rng(0).random((12, 16)) < 0.5


@everywhere
@pytest.mark.parametrize(
    ("X", "metric", "message"),
    [
        (pd.DataFrame(3 * BITS).add_prefix("w"), "jaccard", "'w1' holds 3. Pass X > 0"),
        (2.0 * BITS - 1, "dice", "column 0 holds -1. Pass X > 0"),
        (np.packbits(BITS, axis=1), "jaccard", r"np\.unpackbits"),
        (np.packbits(BITS, axis=1), "hamming", r"np\.unpackbits"),
    ],
)
def test_values_that_are_no_bits(solve, X, metric, message):
    with pytest.warns(DataConversionWarning, match=message):
        solve(X, 1, metric)
    optimum = brute_force(cdist(BITS, BITS, metric), 2)
    assert solve(BITS * 1.0, 2, metric) == solve(BITS, 2, metric) == pytest.approx(optimum)


def test_bits_are_questioned_at_predict_too():
    with pytest.warns(DataConversionWarning, match="converted to boolean"):
        estimator(BITS, 2, "jaccard").predict(3 * BITS)


@everywhere
@frames
def test_dates_under_a_numeric_metric(solve, frame):
    days = [datetime.datetime(2020, 1, day) for day in (1, 2, 9)]
    with pytest.raises(ValueError, match=r"'day' holds times, such as 2020-01-01.*gower"):
        solve(frame({"x": [1, 2, 3], "day": days}), 2, "euclidean")
    for metric in ("euclidean", "nan_euclidean"):
        with pytest.raises(ValueError, match=r"'day' .* NaT in row 3"):
            solve(frame({"day": [*days, None]}), 2, metric)
    with pytest.raises(ValueError, match="Column 1 holds times"):
        solve([[1.0, np.datetime64(day, "ns")] for day in days], 2, "euclidean")


@everywhere
def test_a_mask_of_zeros_and_ones(solve):
    X = np.array([[0, 0, 1], [1, 5, 2], [9, 9, 9]])
    with pytest.raises(ValueError, match=r"\[0, 0, 1\], which looks like a mask.*booleans"):
        solve(X, categorical=[0, 0, 1])
    assert solve(X, categorical=[False, False, True]) == pytest.approx((1 / 9 + 5 / 9 + 1) / 3)


@everywhere
@pytest.mark.parametrize("metric", ["gower", "euclidean"])
def test_saved_row_numbers(solve, metric):
    X = pd.DataFrame({"a": [5.0, 1, 7, 2]})
    text = X.to_csv().encode()
    numbered = X.reset_index(), X.assign(PassengerId=[1, 2, 3, 4]), pa.table(X.iloc[[3, 0, 1]])
    for given in (pd.read_csv(io.BytesIO(text)), pl.read_csv(text), *numbered):
        with pytest.warns(UserWarning, match="looks like saved row numbers.*index_col=0"):
            solve(given, 2, metric)
    solve(X.assign(price_index=[100, 104, 103, 110], step=range(4)), 2, metric)


@everywhere
def test_both_orders_of_a_flat_triangle_are_named(solve):
    D = cdist(*[blobs(4)] * 2)
    X = [D[j, i] for j in range(4) for i in range(j)]
    with pytest.raises(ValueError, match=r"squareform.*RDKit") as caught:
        solve(X, 2, "precomputed")
    scope = {"np": np, "n": 4, "X": X, "costs": X}
    exec(str(caught.value).rpartition("order: ")[2].rstrip("."), scope)
    np.testing.assert_array_equal(scope["D"], D)
