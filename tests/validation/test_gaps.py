"""Gaps, empty rows and outliers: none of them may change the clusters of the other rows."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import assert_claims, blobs, brute_force
from scipy import sparse
from scipy.spatial.distance import cityblock
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import normalize

from skpmedian import (
    PMedianClustering,
    cluster_summary,
    p_median,
    p_median_path,
    pairwise_distances,
    silhouette_samples,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IRIS = load_iris().data
with_gaps = pytest.mark.parametrize("metric", ["gower", "nan_euclidean"])


def fit(X, metric="euclidean", p=3, **params):
    return PMedianClustering(p, metric, random_state=0, **params).fit(X)


def blanked(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


@with_gaps
@pytest.mark.parametrize("share", [0.02, 0.1])
def test_gaps_keep_the_clusters_of_the_whole_table(metric, share):
    X = blobs(600, 6, centres=3, seed=1)
    model = fit(blanked(X, share), metric)
    assert not np.isnan(model.cluster_centers_).any()
    assert adjusted_rand_score(model.labels_, fit(X, metric).labels_) > 0.95


@with_gaps
def test_a_nearly_empty_row_attracts_nobody(metric):
    model = fit(np.vstack([IRIS, [np.nan, 3, np.nan, np.nan]]), metric)
    assert adjusted_rand_score(model.labels_[:-1], fit(IRIS, metric).labels_) == 1


@pytest.mark.parametrize("seed", range(5))
def test_the_mean_rule_of_nan_euclidean(seed):
    X = blanked(blobs(12, 6, seed=seed), 0.3, seed)
    squares = np.square(X[:, None] - X)
    D = np.sqrt(np.where(np.isnan(squares), np.nanmean(squares, axis=(0, 1)), squares).sum(axis=2))
    np.fill_diagonal(D, 0)
    np.testing.assert_allclose(pairwise_distances(X, metric="nan_euclidean"), D)
    assert_claims(model := fit(X, "nan_euclidean"), D)
    assert model.lower_bound_ <= brute_force(D, 3) == pytest.approx(model.inertia_)


@with_gaps
def test_copies_of_a_row_with_gaps_are_duplicates(metric):
    X = blanked(IRIS[::10], 0.2).repeat(2, axis=0)
    assert fit(X, metric, None, max_distance=0).n_clusters_ == 15


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize(
    "metric", ["euclidean", "cosine", "seuclidean", cityblock, "nan_euclidean", "gower"]
)
def test_rows_of_commas_change_nothing(metric, read):
    text = pd.DataFrame(IRIS, columns=list("abcd")).to_csv(index=False)
    clean, X = (read(io.BytesIO(each.encode())) for each in (text, text + ",,,\n" * 3))
    expected, model = fit(clean, metric), fit(X, metric)
    np.testing.assert_array_equal(model.labels_, [*expected.labels_, -1, -1, -1])
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    assert model.inertia_ == pytest.approx(expected.inertia_)
    assert model.score_samples(X).sum() == pytest.approx(-model.inertia_)
    assert model.score(X) == pytest.approx(expected.score(clean))
    for name, column in cluster_summary(expected, clean).items():
        np.testing.assert_allclose(cluster_summary(model, X)[name], column)
    np.testing.assert_allclose(
        silhouette_samples(X, model.labels_, metric=metric)[:150],
        silhouette_samples(clean, expected.labels_, metric=metric),
    )
    assert p_median_path(X, [3], metric=metric)["cost"] == pytest.approx(expected.inertia_)
    for sites in (None, X):
        plan = p_median(X, 3, metric=metric, candidates=sites, random_state=0)
        assert plan.cost == pytest.approx(expected.inertia_) and plan.assignment[-1] == -1


def test_an_empty_row_has_no_weight_and_no_demand():
    X, amounts = np.vstack([IRIS[:6], [np.nan] * 4]), [*[1] * 6, np.nan]
    model = PMedianClustering(2, imbalance=0).fit(X, sample_weight=amounts, demand=amounts)
    assert np.bincount(model.labels_ + 1).tolist() == [1, 3, 3]
    assert np.isnan(model.transform(X)).any(axis=1).tolist() == [False] * 6 + [True]
    with pytest.raises(ValueError, match="n_samples=6, without the empty rows"):
        fit(X, p=7)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
def test_an_empty_document_is_no_medoid(container, metric):
    rng = np.random.default_rng(0)
    X = normalize(rng.random((99, 400)) * (rng.random((99, 400)) < 0.03))
    model = fit(container(np.vstack([X, np.zeros(400)])), metric)
    np.testing.assert_array_equal(model.labels_[:-1], fit(container(X), metric).labels_)
    assert model.labels_[-1] >= 0


def test_zeros_among_dummy_variables_are_a_category():
    assert fit(np.eye(3)[:, 1:].repeat(5, axis=0)).inertia_ == 0


INCOMES = pd.DataFrame({"income": np.linspace(20_000, 90_000, 200), "age": np.arange(200) % 40})


@pytest.mark.parametrize(
    "typed", [[9_999_999], [9e5], [-9e6, 1e7], [3e6, 2e7, 1e300], [999_999] * 8], ids=str
)
def test_a_few_wild_values_do_not_set_the_range(typed):
    X = pd.concat([INCOMES, pd.DataFrame({"income": typed, "age": 5})]).sample(frac=1)
    D = pairwise_distances(X, INCOMES, metric="gower")
    at_ends = X.assign(income=X["income"].clip(20_000, 90_000))
    np.testing.assert_allclose(D, pairwise_distances(at_ends, INCOMES, metric="gower"), atol=1e-12)
    model = fit(X, "gower")
    np.testing.assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.parametrize("beyond", [[300_000], 1e6 + np.arange(8), [1e6] * 40], ids=len)
def test_a_mild_outlier_or_a_group_does(beyond):
    X = np.append(INCOMES["income"], beyond)[:, None]
    np.testing.assert_allclose(pairwise_distances(X, metric="gower"), abs(X - X.T) / np.ptp(X))


def test_a_date_that_stands_for_never():
    days = np.append(np.arange("2020-01", "2020-03", dtype="M8[D]"), np.datetime64("9999-12-31"))
    assert pairwise_distances(days[:, None], metric="gower")[0, [59, 60]].tolist() == [1, 1]


@pytest.mark.parametrize("price", [3000, 1e30])
def test_a_value_beyond_the_range_is_nearer_to_its_end(price):
    X = pd.DataFrame({"price": [100, 110, 120, 800, 820, 840], "stars": [3, 3, 3, 3, 4, 5]})
    model = fit(X, "gower", 2)
    assert model.predict(pd.DataFrame({"price": [price, -price], "stars": [3, 4]})).tolist() == [
        model.labels_[-1],
        model.labels_[0],
    ]


def test_skipping_needs_a_column_in_common():
    with pytest.raises(ValueError, match=r"no present feature in common.*'mean'"):
        fit([[1, np.nan], [np.nan, 2]], "nan_euclidean", 1, metric_params={"missing": "skip"})
