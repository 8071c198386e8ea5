import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.stats import kruskal

from skpmedian import cluster_profile

rng = np.random.default_rng(0)
LABELS = rng.integers(-1, 4, 400)
TABLE = pd.DataFrame(
    {
        "size": rng.lognormal(LABELS, 1),
        "count": rng.poisson(3 + LABELS).astype(float),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.poisson(400 + 30 * LABELS), "D"),
        "wait": pd.to_timedelta(rng.poisson(30 + 4 * LABELS), "min"),
        "kind": np.array(["ash", "bay", "elm"])[(LABELS + rng.poisson(0.4, 400)) % 3],
        "member": rng.random(400) < 0.3 + 0.1 * LABELS,
    }
)
GAPPY = TABLE.mask((rng.random(TABLE.shape) < 0.2) & (TABLE.columns != "member"))


def by_definition(column, labels):
    is_used = column.notna().to_numpy() & (labels >= 0)
    column, labels = column[is_used], labels[is_used]
    if column.name not in ("kind", "member"):
        ranks = column.rank()
        return kruskal(*(ranks[labels == k] for k in set(labels))).statistic / (len(ranks) - 1)
    shares = pd.crosstab(labels, column.to_numpy(), normalize=True).to_numpy()
    blind = 1 - np.square(shares.sum(axis=0)).sum()
    informed = 1 - (np.square(shares) / shares.sum(axis=1, keepdims=True)).sum()
    return 1 - informed / blind


def profile(*arguments, **options):
    return pd.DataFrame(cluster_profile(*arguments, **options)).set_index("column")


@pytest.mark.parametrize("table", [TABLE, GAPPY])
@pytest.mark.parametrize("weights", [None, np.arange(400) % 4])
def test_strength_against_its_definitions(table, weights):
    rows = np.arange(400).repeat(1 if weights is None else weights)
    copies, found = table.iloc[rows], profile(table, LABELS, sample_weight=weights)
    expected = {name: by_definition(copies[name], LABELS[rows]) for name in table}
    assert found["strength"].to_dict() == pytest.approx(expected)
    assert found["strength"].is_monotonic_decreasing
    pd.testing.assert_frame_equal(found, profile(copies, LABELS[rows]))
    if weights is not None:
        pd.testing.assert_frame_equal(found, profile(table, LABELS, sample_weight=weights / 7))


def test_cells_against_pandas():
    found = profile(GAPPY, LABELS)
    assert list(found) == ["strength", "all", "0", "1", "2", "3"]
    for name, rows in [
        ("all", GAPPY[LABELS >= 0]),
        *GAPPY[LABELS >= 0].groupby(LABELS[LABELS >= 0]),
    ]:
        shares, gaps = rows["kind"].value_counts(normalize=True), rows["kind"].isna().mean()
        cells = found[str(name)]
        assert cells["kind"] == f"{shares.index[0]} ({shares.iloc[0]:.0%}), {gaps:.0%} missing"
        assert cells["size"].startswith(f"{rows['size'].median():.3g} (")
        assert cells["day"].startswith(f"{rows['day'].median():%Y-%m-%d} (")


@pytest.mark.parametrize(
    ("values", "cell"),
    [
        ([2017, 2018, 2019, 2020, 2021], "2019 (2018 to 2020)"),
        ([40.7512, 40.7523, 40.7534, 40.7545, 40.7556], "40.7534 (40.7523 to 40.7545)"),
        ([1e5, 234_567, 345_678, 1_456_789, 1e7], "346,000 (235,000 to 1,460,000)"),
        ([1e-9, 2e-9, 3e-9, 4e-9, np.inf], "3e-09 (2e-09 to 4e-09)"),
        ([0, 1, 1, 1, None], "1 (75%), 20% missing"),
        ([None] * 5, "100% missing"),
        (["1.5", "?", "2.5", "3.5", "NA"], "2.5 (1.5 to 3.5), 40% missing"),
        (["Red", "red ", "Red", "blue", "blue"], "Red (60%)"),
        (["one\nvery long line of text"] * 5, "one very long line … (100%)"),
        (pd.to_timedelta([5, 10, 15, 20, 25], "min"), "15 min (10 min to 20 min)"),
        (pd.date_range("2024-05-01", periods=5, freq="h"), "2024-05-01 02:00 (01:00 to 03:00)"),
        (pd.Categorical([7, 7, 8, 9, 7]), "7 (60%)"),
    ],
)
def test_how_cells_are_written(values, cell):
    column = pd.Series(values)
    assert cluster_profile(pd.concat([column] * 2).to_frame(), [0] * 5 + [1] * 5)["0"] == [cell]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table, pd.DataFrame.convert_dtypes])
def test_every_container_gives_the_same(convert):
    pd.testing.assert_frame_equal(profile(convert(GAPPY), LABELS), profile(GAPPY, LABELS))
    assert pl.DataFrame(cluster_profile(convert(GAPPY), pl.Series(LABELS))).shape == (6, 7)


def test_files_and_arrays_give_the_same():
    table = GAPPY.drop(columns="wait")
    saved, expected = table.to_csv(index=False, na_rep="?"), profile(table, LABELS)
    for read in (pd.read_csv, pl.read_csv):
        pd.testing.assert_frame_equal(profile(read(io.StringIO(saved)), LABELS), expected)
    assert profile(table.to_numpy(), LABELS)["2"].tolist() == expected["2"].tolist()


def test_names_and_identifiers_tell_nothing():
    labels = np.arange(60) // 4
    table = pd.DataFrame(
        {
            "name": [f"person {k}" for k in range(60)],
            "PassengerId": np.arange(60),
            "vector": list(np.eye(60)),
            "remark": [f"note {k}" if k % 20 == 0 else None for k in range(60)],
            "noise": np.random.default_rng(0).random(60),
        }
    )
    found = profile(table, labels)["strength"]
    assert found.index[0] == "noise" and found.tolist()[1:] == [0, 0, 0, 0]


DAYS = pd.date_range("2024-01-01", periods=40, freq="5D")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (DAYS.strftime("%d/%m/%Y"), "dates as text, such as '01/01/2024'.*to_datetime"),
        (DAYS.strftime("%b %d, %Y"), "dates as text"),
        ([f"{k},50" for k in range(40)], "numbers as text, such as '0,50'.*decimal"),
        ([f"${k},200" for k in range(1, 41)], "numbers as text"),
        ([*map(str, range(39)), "about 40"], "but also 'about 40'"),
        ([*range(39), "about 40"], "but also 'about 40'"),
    ],
)
def test_unread_numbers_and_dates_do_not_pass_for_names(cells, message):
    table, labels = pd.DataFrame({"value": cells}), np.arange(40) // 20
    with pytest.raises(ValueError, match=message):
        cluster_profile(table, labels)
    assert cluster_profile(table.astype("category"), labels)["strength"] == [0]


@pytest.mark.parametrize(
    "cells",
    [
        [f"{k:05}" for k in range(40)],
        [*map(str, range(536_300, 536_339)), "C536379"],
        [f"PC {k}" if k % 4 == 0 else str(k) for k in range(40)],
        ["36 months", "60 months", "12 months", "24 months"] * 10,
    ],
)
def test_codes_are_categories(cells):
    found = cluster_profile(pd.DataFrame({"code": cells}), np.arange(40) // 20)
    assert found["strength"] == pytest.approx([0])


def test_labels_may_be_text():
    found = cluster_profile([1, 2, 3, 7, 8, 9], ["all"] * 3 + ["rest"] * 3)
    assert (found["all"], found["cluster all"]) == (["5 (2 to 8)"], ["2 (1 to 3)"])


@pytest.mark.parametrize(
    ("X", "labels", "message"),
    [
        (TABLE, LABELS[1:], "X has 400 rows"),
        (TABLE, pd.Series(LABELS)[::-1], "another order"),
        (TABLE, np.minimum(LABELS, 0), "single cluster"),
        (sparse.eye_array(400), LABELS, "dense columns"),
    ],
)
def test_what_has_no_profile_is_refused(X, labels, message):
    with pytest.raises(ValueError, match=message):
        cluster_profile(X, labels)
