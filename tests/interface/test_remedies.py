"""Following the advice in a message gives the right answer, and draws no further complaint."""

import re
import warnings

import numpy as np
import pandas
import pytest
import scipy
from scipy.spatial.distance import cdist, pdist
from sklearn.impute import SimpleImputer  # noqa: F401 - a piece of advice names it
from sklearn.neighbors import kneighbors_graph

from skpmedian import CustomMetric, PMedianClustering, p_median

pytestmark = pytest.mark.filterwarnings("error")

LINE = np.array([0, 1, 2, 10, 11, 12.0])[:, None]
D, NAMES = cdist(LINE, LINE), list("abcdef")
# Items a and b are identical, and no pair joins the group a, b, c with the group d, e, f.
PAIRS = pandas.DataFrame(
    {"a": list("aabdde"), "b": list("bcceff"), "d": [0, 0.25, 0.25, 0.125, 0.5, 0.125]}
)
NUMBERED = PAIRS.assign(a=PAIRS.a.map(NAMES.index), b=PAIRS.b.map(NAMES.index))
ONE_WAY = scipy.sparse.coo_array((PAIRS.d, (NUMBERED.a, NUMBERED.b)), (6, 6))
PIVOTED = PAIRS.pivot(index="a", columns="b", values="d")
SQUARE = PIVOTED.reindex(index=NAMES, columns=NAMES)


def complaint(call, *arguments, **params):
    with warnings.catch_warnings(), pytest.raises((ValueError, Warning)) as caught:
        warnings.simplefilter("error")
        call(*arguments, **params)
    return str(caught.value)


def cost(X, metric="euclidean", p=2, weights=None, demand=None, **params):
    model = PMedianClustering(p, metric, random_state=0, **params)
    return model.fit(X, sample_weight=weights, demand=demand).inertia_


def followed(message, **names):
    """Run the code between the message's last backticks, and return the matrix that it builds."""
    names |= {"np": np, "scipy": scipy}
    exec(re.findall("`(.*?)`", message)[-1], names)
    return names["G"] if "G" in names else names["D"]


def turned(graph, pair):
    """The same graph, with one pair stored the other way."""
    rows, columns = graph.row.copy(), graph.col.copy()
    rows[pair], columns[pair] = columns[pair], rows[pair]
    return scipy.sparse.coo_array((graph.data, (rows, columns)), graph.shape)


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (PAIRS, "non-numeric"),
        (NUMBERED, "list of pairs"),
        (NUMBERED.to_numpy(), "list of pairs"),
        (PIVOTED, "different items"),
        (PIVOTED.fillna(1), "different items"),
        (PIVOTED.fillna(0), "different items"),
        (NUMBERED.pivot(index="a", columns="b", values="d").fillna(1), "different items"),
        (SQUARE, "triangle.*NaN"),
        (SQUARE.T.to_numpy(), "triangle.*NaN"),
        (SQUARE.fillna(0), "triangle.*zeros.*missing pairs"),
        (SQUARE.combine_first(SQUARE.T), "contains NaN"),
        (ONE_WAY, "one triangle only"),
        (ONE_WAY.T.tocsr(), "one triangle only"),
        (turned(ONE_WAY, 3), "no pair in both directions"),
    ],
)
def test_missing_pairs_stay_forbidden_and_identical_items_stay_together(X, cause):
    message = complaint(cost, X, "precomputed")
    assert re.search(cause, message)
    graph = followed(message, X=X, a=PAIRS.a, b=PAIRS.b, d=PAIRS.d)
    assert cost(graph, "precomputed") == 0.5
    assert PMedianClustering(None, "precomputed", max_distance=0).fit(graph).n_clusters_ == 5
    assert PMedianClustering(None, "precomputed").fit(graph).labels_.tolist() == [0] * 3 + [1] * 3


@pytest.mark.parametrize("half", [np.tril, np.triu])
@pytest.mark.parametrize("container", [np.asarray, pandas.DataFrame])
def test_a_full_triangle_is_mirrored(half, container):
    everywhere = np.indices(D.shape).reshape(2, -1)
    with_stored_zeros = scipy.sparse.coo_array((half(D).ravel(), everywhere))
    for X in (container(half(D)), container(np.where(half(D), D, np.nan)), with_stored_zeros):
        assert cost(followed(complaint(cost, X, "precomputed"), X=X), "precomputed") == 4
        assert p_median(followed(complaint(p_median, X, 2), costs=X), 2).cost == 4


TRIPS = pandas.DataFrame({"a": np.repeat(range(4), 3), "b": np.tile(range(3), 4)})
TRIPS["d"] = [1, 4, 9, 2, 1, 8, 9, 7, 1, 8, 3, 2]


@pytest.mark.parametrize(
    "costs",
    [
        TRIPS.to_numpy(),
        TRIPS.sample(frac=1, random_state=0).to_numpy() + np.array([100, 7, 0.5]),
        TRIPS[::-1].set_axis(["client", "site", "Distance (km)"], axis=1),
        TRIPS[::-1].set_axis(["OriginID", "DestinationID", "minutes"], axis=1).assign(toll=1.5),
        TRIPS.astype({"a": str}).assign(b=list("xyz") * 4),
    ],
)
def test_a_list_of_pairs_is_no_matrix_of_costs(costs):
    message = complaint(p_median, costs, 2)
    assert p_median(followed(message, a=TRIPS.a, b=TRIPS.b, d=TRIPS.d), 2).cost == 6


@pytest.mark.parametrize("seed", range(20))
def test_real_costs_at_three_sites_draw_no_alarm(seed):
    rng = np.random.default_rng(seed)
    for costs in (rng.integers(9, size=(5 + seed, 3)), rng.random((5 + seed, 3))):
        assert p_median(pandas.DataFrame(costs, columns=["north", "east", "west"]), 2).gap < 0.2


def test_labels_that_only_differ_in_style_draw_no_alarm():
    for index, columns in [(range(1, 7), None), (None, NAMES), (NAMES, [f"V{k}" for k in NAMES])]:
        assert cost(pandas.DataFrame(D, index, columns), "precomputed") == 4
    stores = pandas.DataFrame(D[:3, 3:] + np.eye(3, k=1), NAMES[:3], NAMES[3:])
    assert "different items" in complaint(cost, stores, "precomputed")


def apart(a, b):
    return abs(a - b).sum()


FRAME = pandas.DataFrame(LINE, NAMES, ["x"])
PLACES = pandas.DataFrame({"lon": 0.0, "lat": LINE[:, 0]})
DAYS = pandas.Timestamp(0) + pandas.to_timedelta(LINE[:, 0], "D")
BITS = np.arange(16) < LINE + 1
GAPPY = np.column_stack([LINE, [5, np.nan, 9, 1, 1, 1]])
SPELT = pandas.DataFrame({"x": (10_000 + LINE[:, 0].astype(int)).astype(str)})
# The input, its parameters, the advice, and the same call as advised, with the cost that it has.
# In that call, {} stands for the advice.
ADVICE = [
    (LINE, {"init": [0, 3]}, "X[[0, 3]]", "cost(X, init={})", 4),
    (FRAME, {"init": [0, 3]}, "X.iloc[[0, 3]]", "cost(X, init={})", 4),
    (scipy.sparse.csr_array(LINE), {"metric": "chebyshev"}, "X.toarray()", "cost({}, **given)", 4),
    (scipy.sparse.csr_array(LINE), {"metric": "gower"}, "X.toarray()", "cost({}, **given)", 1 / 3),
    (np.eye(3)[:, :2] > 0, {"metric": "dice"}, "metric='jaccard'", "cost(X, {})", 1),
    (
        LINE,
        {"metric": CustomMetric(lambda a, b: apart(a, b) * (1 + (a < b)[0]), symmetric=True)},
        "symmetric=False",
        "cost(X, CustomMetric(given['metric'].function, {}))",
        6,
    ),
    (
        LINE,
        {"metric": lambda A, B: np.abs(A[:, None] - B.T).repeat(2)},
        "CustomMetric(function, blockwise=True)",
        "(lambda function: cost(X, {}))(cdist)",
        4,
    ),
    (
        LINE * [1, 0],
        {"metric": "seuclidean"},
        "metric_params={'V': ...}",
        "cost(X, 'seuclidean', metric_params=dict(V=[1, 1]))",
        4,
    ),
    (
        LINE * [1, 0],
        {"metric": "mahalanobis"},
        "metric_params={'VI': ...}",
        "cost(X, 'mahalanobis', metric_params=dict(VI=np.eye(2)))",
        4,
    ),
    (LINE, {"weights": [5] * 6, "size_min": 3}, "demand=1", "cost(X, {}, **given)", 20),
    (
        FRAME,
        {"weights": pandas.Series([1, 1, 1, 1, 1, 9], NAMES[::-1])},
        "sample_weight.loc[frame.index]",
        "(lambda sample_weight, frame: cost(X, weights={}))(given['weights'], X)",
        5,
    ),
    (
        pandas.DataFrame(D, NAMES, NAMES).iloc[:, ::-1],
        {"metric": "precomputed"},
        "X.loc[:, X.index]",
        "cost({}, **given)",
        4,
    ),
    (PLACES / 100, {"metric": "haversine"}, "X[['lat', 'lon']]", "cost({}, **given)", 0.04),
    (
        PLACES[["lat", "lon"]],
        {"metric": "haversine"},
        "np.radians",
        "cost({}(X), **given)",
        np.radians(4),
    ),
    (FRAME.x, {}, "X.to_frame()", "cost({})", 4),
    ({"x": LINE[:, 0]}, {}, "pandas.DataFrame(X)", "cost({})", 4),
    (dict(enumerate(LINE)), {"metric": CustomMetric(apart)}, "list(X.values())", "cost({})", 4),
    (FRAME.assign(v=list(LINE)), {}, "X['v']", "cost({})", 4),
    (FRAME.assign(kind=list("aaabbb")), {}, "metric='gower'", "cost(X, {})", 1 / 6),
    (
        GAPPY,
        {},
        "SimpleImputer",
        "cost({}(strategy='constant', fill_value=5).fit_transform(X))",
        3 + 17**0.5,
    ),
    (SPELT, {"metric": "gower"}, "pandas.to_numeric", "cost(X.apply({}), **given)", 1 / 3),
    (SPELT, {"metric": "gower"}, "metric_params={'categorical': ['x']}", "cost(X, {}, **given)", 4),
    (
        pandas.DataFrame({"x": DAYS.strftime("%d %b %Y")}),
        {"metric": "gower"},
        "pandas.to_datetime",
        "cost(X.apply({}, format='%d %b %Y'), **given)",
        1 / 3,
    ),
    (
        pandas.DataFrame({"x": DAYS.as_unit("ns"), "y": np.zeros(6, "M8[s]")}),
        {},
        "(column - column.min()) / np.timedelta64(1, 'D')",
        "cost(X.apply(lambda column: {}))",
        4,
    ),
    (3 * BITS, {"metric": "russellrao"}, "X > 0", "cost({}, 'hamming')", 4 / 16),
    (
        np.packbits(BITS, axis=1),
        {"metric": "hamming"},
        "np.unpackbits(X, axis=1)",
        "cost({}, **given)",
        4 / 16,
    ),
    (1 - D / 16, {"metric": "precomputed"}, "1 - X", "cost({}, **given)", 4 / 16),
    (
        kneighbors_graph(LINE, 3, include_self=True),
        {"metric": "precomputed"},
        "mode='distance'",
        "cost(kneighbors_graph(LINE, 3, include_self=True, {}), **given)",
        4,
    ),
    (D, {}, "metric='precomputed'", "cost(X, {})", 4),
    (
        pdist(LINE),
        {"metric": "precomputed"},
        "scipy.spatial.distance.squareform",
        "cost({}(X), **given)",
        4,
    ),
    (
        np.column_stack([LINE / 6371, 0 * LINE]),
        {"metric": "haversine", "p": None, "max_distance": 1},
        "max_distance=1 / 6371",
        "cost(X, 'haversine', None, {})",
        4 / 6371,
    ),
    (
        BITS,
        {"metric": "hamming", "p": None, "max_distance": 1},
        "max_distance=1 / X.shape[1]",
        "cost(X, 'hamming', None, {})",
        4 / 16,
    ),
    (
        D / 100,
        {"metric": "precomputed", "p": None, "max_distance": 99},
        "max_distance=0.01",
        "cost(X, 'precomputed', None, {})",
        0.04,
    ),
]


@pytest.mark.parametrize(
    ("X", "given", "advice", "call", "expected"), ADVICE, ids=[a[2] for a in ADVICE]
)
def test_the_advice_works_as_it_is_written(X, given, advice, call, expected):
    assert advice in complaint(cost, X, **given)
    found = eval(call.replace("{}", advice), globals() | {"X": X, "given": given})
    assert found == pytest.approx(expected)


def test_a_lower_triangle_by_rows():
    X = D[np.tril_indices(6, -1)]
    names = {"np": np, "n": 6, "X": X}
    exec(complaint(cost, X, "precomputed").partition("another order: ")[2].rstrip("."), names)
    np.testing.assert_array_equal(names["D"], D)


def test_a_mask_of_zeros_and_ones():
    fixed, advice = [1, 0, 0, 0, 0, 0], "np.asarray(fixed, dtype=bool)"
    assert advice in complaint(p_median, D, 2, fixed=fixed)
    assert p_median(D, 2, fixed=eval(advice)).medians.tolist() == [0, 4]
