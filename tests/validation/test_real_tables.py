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
from sklearn import datasets

from skpmedian import PMedianClustering, p_median, p_median_path, pairwise_distances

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
        ["1,200", "1,300", "950", "n/a"],
        ["12%", "13.5%", "90 %", "-"],
        ["$5.00", "-$6.10", "($1,200.00)", "$0.99"],
        ["1,5", "2,25", "1.234,5", "3"],
        ["5,00 €", "1 200,50 €", "\u22123 €", "k.A."],
        [" 1.5", " 2e-3", "<0.1", ".5"],
        ["12 kg", "13 kg", "90 kg", "unknown"],
        ["3 years", "14 years", "9 years", "1 year"],
        ["1", "2", "3", "about 3"],
    ],
    "dates": [
        ["2020-01-05", "2021-03-09", "2019-12-31", "never"],
        ["1/5/2020", "12/31/19", "3/9/2021 4:05 PM", "?"],
        ["31.12.2019", "05.01.2020", "09.03.2021", ""],
        ["Jan 5, 2020", "9 March 2021", "31-Dec-19", None],
        ["08:30", "17:45:10", "1 days 02:00:00", None],
    ],
}


def containers(cells):
    rows = [[cell] for cell in cells]
    tables = [make({"v": cells}) for make in (pd.DataFrame, pl.DataFrame, pa.table)]
    return *tables, rows, np.array(rows, dtype=object)


@everywhere
@pytest.mark.parametrize(("kind", "cells"), [(k, c) for k in SPELT for c in SPELT[k]], ids=str)
def test_numbers_and_dates_that_have_several_readings(solve, kind, cells):
    for X in containers(cells):
        with pytest.raises(ValueError, match=f"Column ('v'|0) holds {kind} as text.*'categorical'"):
            solve(X)
        assert solve(X, categorical=[0]) >= 1
    beside = pd.DataFrame({"v": cells, "x": [0, 1, 9, 10]})
    assert solve(beside, weights={"v": 0}) == pytest.approx(0.2)


@everywhere
@pytest.mark.parametrize(
    "cells",
    [
        ["1200", "1300", "2100", "2200", "?"],
        [" 0.0", "1e-1", "0.9 ", "1.", "#DIV/0!"],
        ["-5", "-4", "4", "+5", "-"],
        ["2020-01-01", "2020-01-02", "2020-01-10", "2020-01-11", "NA"],
        ["2020-01-01T00:00Z", "2020-01-01 02:00+01:00", "2020-01-01T09:00Z", "2020-01-01T10:00Z"],
    ],
    ids=str,
)
def test_numbers_and_dates_that_have_one_reading(solve, cells):
    for X in containers(cells):
        assert solve(X) == pytest.approx(0.2)


@pytest.mark.parametrize("metric", ["gower", "nan_euclidean"])
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_two_markers_among_300_rows(metric, read):
    cells = [f"{1000 + 7 * k},{k % 9}" for k in range(300)]
    cells[17] = cells[93] = "?,4"
    text = "\n".join(["income,pets", *cells]).encode()
    X, clean = read(io.BytesIO(text)), pd.read_csv(io.BytesIO(text), na_values="?")
    expected = estimator(clean, 3, metric)
    for model in (expected, estimator(X, 3, metric)):
        np.testing.assert_array_equal(model.transform(X), expected.transform(clean))


def test_dates_from_a_database():
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        query = "select '2020-01-01' as day union select '2020-01-03' union select '2020-01-11'"
        assert cost(pd.read_sql(query, database)) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "cells",
    [["1", "2", "9"], ["0", "1", "2", "3+"], ["02134", "10001", "94103"], ["EU", "NA", "+", "-"]],
    ids=str,
)
def test_a_few_codes_stay_categories(cells):
    D = pairwise_distances(pd.DataFrame({"c": 3 * cells}), metric="gower")
    np.testing.assert_array_equal(D[: len(cells), : len(cells)], 1 - np.eye(len(cells)))


@pytest.mark.parametrize("gap", ["?", "", " ", "NA", "#N/A"])
def test_a_sign_for_a_missing_category(gap):
    X = pd.DataFrame({"c": ["tea", "tea", "jam", None], "x": [1, 2, 3, 4]})
    expected = pairwise_distances(X, metric="gower")
    np.testing.assert_array_equal(pairwise_distances(X.fillna(gap), metric="gower"), expected)


@pytest.mark.parametrize("cells", [["Aa", "aa", "unknown"], ["M", "m", "F"], ["mW", "MW", "none"]])
def test_case_that_may_carry_meaning(cells):
    X = pd.DataFrame({"c": cells})
    with pytest.raises(ValueError, match=r"case may carry meaning.*'categorical'"):
        cost(X)
    with pytest.raises(ValueError, match="case may carry meaning"):
        estimator(X[1:]).predict(X)
    assert cost(X, categorical=["c"]) == cost(X.astype("category")) == 1


SHEET = "kind,length,mass\n" + "".join(
    f"{['owl', 'tit'][k % 2]},{30 + k * 7 % 23}.5,{3000 + k * 131 % 900}\n" for k in range(30)
)


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHEET.replace(",", ";"), "wrong separator.*sep=';'"),
        (SHEET.replace(",", "\t"), "wrong separator"),
        ("Birds,,\n" + SHEET, "title"),
        (SHEET.replace("mass\n", "mass\n,mm,g\n"), "'mm' in row 0.*units"),
        (SHEET + SHEET, "'length' in row 30"),
        (SHEET + "Total,,\n,,\n", "Row 30 .* totals"),
        (SHEET + f",,{sum(3000 + k * 131 % 900 for k in range(30))}\n", "Row 30 .* totals"),
    ],
    ids=["semicolons", "tabs", "title", "units", "two headers", "total", "sum"],
)
def test_what_a_sheet_holds_besides_its_data(read, text, message):
    X = read(io.BytesIO(text.encode()))
    with pytest.raises(ValueError, match=message):
        cost(X)
    with pytest.raises(ValueError, match=f"{message}|skiprows"):
        cost(X[X.columns[-2:]], 2, "nan_euclidean") if "Total" not in text else cost(X)


@everywhere
def test_names_and_identifiers(solve):
    X = pd.read_csv(io.StringIO(SHEET))
    with pytest.raises(ValueError, match=r"'name' has 30 different texts.*drop it"):
        solve(X.assign(name=[f"bird {k}" for k in range(30)]))
    numbered = X[["length"]].assign(customer_id=np.arange(30) ** 2)
    for metric in ("gower", "euclidean"):
        with pytest.raises(ValueError, match=r"'customer_id' looks like .* identifiers"):
            solve(numbered, 2, metric)
    assert solve(numbered, weights={"customer_id": 1}) == solve(numbered.to_numpy())


def test_vectors_that_were_saved_as_text():
    X = pd.DataFrame({"v": [str(row) for row in blobs(6, 4)], "w": map(str, blobs(6, 4).tolist())})
    for given, metric in [(X[["v"]], "gower"), (X[["w"]], "cosine"), (X["v"], "cosine")]:
        with pytest.raises(ValueError, match=r"vectors .*as text.*np\.array\(text\.strip"):
            cost(given, 2, metric)


@pytest.mark.parametrize(
    "name", ["iris", "wine", "digits", "diabetes", "breast_cancer", "linnerud"]
)
def test_ordinary_tables_are_read_as_they_are(name):
    X = getattr(datasets, f"load_{name}")(as_frame=True).frame
    scaled = (X / np.maximum(np.ptp(X, axis=0), 1e-300)).to_numpy()
    expected = cdist(scaled, scaled[:9], "cityblock") / X.shape[1]
    np.testing.assert_allclose(pairwise_distances(X, X[:9], metric="gower"), expected, atol=1e-12)
    np.testing.assert_allclose(pairwise_distances(X, X[:9]), cdist(X, X[:9]), atol=1e-6)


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
    assert model.transform(np.array([["9999-01-01"]], "M8[s]")).item() > 20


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
        with pytest.raises(ValueError, match=r"'t' had (a|no) time zone at fit.*tz_localize"):
            estimator(fitted).predict(asked)
    assert estimator(zoned).score_samples(abroad).sum() == 0
    with pytest.raises(ValueError, match="with a time zone and times without"):
        cost(pd.concat([naive, zoned]))


def test_a_stored_model_knows_its_time_zones():
    stored = pickle.loads((Path(__file__).parents[1] / "stored/2/gower_frame.pickle").read_bytes())
    with pytest.raises(ValueError, match="'zoned' had a time zone"):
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
    with pytest.raises(ValueError, match=r"'geometry' holds geometries.*get_coordinates\(\)"):
        solve(X)


@everywhere
@frames
def test_x_is_the_longitude(solve, frame):
    x, y = [0.0] * 3, [0.0, 0.1, 0.3]
    with pytest.raises(ValueError, match=r"latitude first.*projected.*X\[\['y', 'x'\]\]"):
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
        (blobs(12, 4), "hamming", "whether two values are equal.*X > 0"),
    ],
)
def test_values_that_are_no_bits(solve, X, metric, message):
    with pytest.raises(ValueError, match=message):
        solve(X, 1, metric)
    optimum = brute_force(cdist(BITS, BITS, metric), 2)
    assert solve(BITS * 1.0, 2, metric) == solve(BITS, 2, metric) == pytest.approx(optimum)


def test_bits_are_checked_at_predict_too():
    with pytest.raises(ValueError, match="takes only 0 and 1"):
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
        with pytest.raises(ValueError, match=r"looks like row numbers.*index_col"):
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
