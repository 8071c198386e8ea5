import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import brute_force, cost_of
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sources import KINDS, source

from skpmedian import CustomMetric, PMedianClustering, p_median_path
from skpmedian._solver import choice

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def planted(k, size=25, dimensions=6, seed=0):
    rng, labels = np.random.default_rng(seed), np.arange(k).repeat(size)
    return rng.normal(12 * rng.normal(size=(k, dimensions))[labels]), labels


X, GROUPS = planted(4)


def auto(data, n_clusters="auto", metric="euclidean", fit=None, **params):
    return PMedianClustering(n_clusters, metric, random_state=0, **params).fit(data, **fit or {})


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr(choice, "USUAL_SAMPLE", 300)


@pytest.mark.parametrize("k", [2, 3, 7, 19, 33, 58])
def test_planted_clusters_are_found(k):
    data, labels = planted(k, 12, 20, seed=k)
    assert adjusted_rand_score(labels, auto(data).labels_) == 1


def test_the_score_against_its_definition():
    data = planted(3, 5, 2)[0] + 4 * np.random.default_rng(0).normal(size=(15, 2))
    path, D, n = auto(data, range(1, 7)).path_, cdist(data, data), 15
    level = {len(rows): np.log(cost_of(D, rows) / (n - len(rows))) for rows in path["medoids"]}
    assert all(path["cost"] < [1.05 * brute_force(D, p) for p in range(1, 7)])
    for p, medoids, cost, silhouette, score in pd.DataFrame(path)[
        ["n_clusters", "medoids", "cost", "silhouette", "score"]
    ][1:-1].itertuples(index=False):
        first, second = np.sort(np.delete(D, medoids, axis=0)[:, medoids])[:, :2].T
        before = (level[p - 1] - level[p]) / np.log(p / (p - 1))
        after = (level[p] - level[p + 1]) / np.log((p + 1) / p) + 0.1 * p / (n - p)
        expected = (1 - first / second).sum() / n
        assert (cost, silhouette) == pytest.approx((cost_of(D, medoids), expected), rel=1e-6)
        assert score == pytest.approx(expected * np.sqrt(before / after), rel=1e-4)


def test_the_fit_is_the_ordinary_one_with_that_number(small_sample):
    data = np.random.default_rng(0).random((700, 2))
    model = auto(data, range(5, 12))
    plain, path = auto(data, model.n_clusters_), model.path_
    np.testing.assert_array_equal(model.medoid_indices_, plain.medoid_indices_)
    assert (model.lower_bound_, plain.path_) == (plain.lower_bound_, None)
    assert model.n_clusters_ == path["n_clusters"][path["score"].argmax()]
    np.testing.assert_array_equal(auto(data[::-1], range(5, 12)).path_["score"], path["score"])
    proven = p_median_path(data, range(5, 12), method="pam", random_state=0)
    assert list(proven) == list(path)
    np.testing.assert_array_equal(proven["score"], path["score"])


@pytest.mark.filterwarnings("ignore:The best number")
@pytest.mark.parametrize("kind", KINDS)
def test_every_source_chooses_as_its_matrix_does(kind):
    data, metric, D = source(kind)
    expected = auto(D, range(2, 13), "precomputed", method="pam").n_clusters_
    assert auto(data, range(2, 13), metric, method="pam").n_clusters_ == expected


def test_a_function_is_asked_once_for_each_pair():
    asked = []
    metric = CustomMetric(lambda a, b: asked.append((a, b)) or np.abs(X[a] - X[b]).sum())
    assert auto(list(range(100)), metric=metric).n_clusters_ == 4
    assert len(asked) == len(set(asked))


@pytest.mark.parametrize("seed", range(4))
def test_the_sample_keeps_a_small_far_group(seed, small_sample):
    data = np.vstack([planted(4, 5000, seed=seed)[0], planted(1, 20)[0] + 3000])
    model = PMedianClustering(range(2, 20), method="pam", random_state=seed).fit(data)
    assert np.sort(np.bincount(model.labels_)).tolist() == [20, *[5000] * 4]


def test_one_very_common_row_leaves_room_in_the_sample(small_sample):
    data = np.vstack([np.full((100_000, 6), 30), planted(4, 200)[0]])
    assert auto(data, method="pam").n_clusters_ == 5


def test_weights_decide_what_counts():
    assert auto(X, fit={"sample_weight": GROUPS > 0}).n_clusters_ == 3
    for weights in (np.arange(1000, 1100), np.random.default_rng(0).lognormal(size=100)):
        assert auto(X, fit={"sample_weight": weights}).n_clusters_ == 4
    assert auto(X.repeat(20, axis=0)).n_clusters_ == 4


@pytest.mark.parametrize("fixed", [[3], [80, 30, 55, 3]])
@pytest.mark.parametrize("limits", [{}, {"imbalance": 0.1}])
def test_fixed_rows_are_in_every_trial(fixed, limits, small_sample):
    model = auto(np.vstack([X, planted(4, 200)[0]]), range(2, 9), fit={"fixed": fixed}, **limits)
    assert model.n_clusters_ == 4 and model.medoid_indices_[: len(fixed)].tolist() == fixed
    assert all(medoids[: len(fixed)].tolist() == fixed for medoids in model.path_["medoids"])


def test_limits_on_size_narrow_the_range():
    assert auto(X, size_max=19).path_["n_clusters"].min() == 6
    assert auto(X, size_min=26).path_["n_clusters"].max() == 3
    assert auto(X, size_min=51).n_clusters_ == 1
    with pytest.raises(ValueError, match="3 clusters of at most 19"):
        auto(X, [2, 3], size_max=19)


def test_a_short_deadline_takes_a_small_sample():
    with pytest.warns(UserWarning, match="max_time is too short to try more than 20 clusters"):
        assert auto(planted(4, 500)[0], max_time=0).n_clusters_ == 4


def test_a_pipeline_clones_and_pickles():
    pipeline = make_pipeline(StandardScaler(), PMedianClustering([9, 4, 2], random_state=0))
    loaded = pickle.loads(pickle.dumps(clone(pipeline).fit(X)))
    assert adjusted_rand_score(GROUPS, loaded.predict(X)) == 1
    assert loaded[-1].n_clusters == [9, 4, 2]
    assert loaded[-1].path_["n_clusters"].tolist() == [2, 4, 9]
    assert loaded[-1].set_params(n_clusters=3).fit(X).path_ is None


def test_the_top_of_the_range_is_announced():
    with pytest.warns(UserWarning, match=r"4, is at the top.*range\(2, 9\)"):
        auto(X, range(2, 5))
    with pytest.warns(UserWarning, match="2, is at the top"):
        assert auto([[0], [1], [2], [10], [11], [12]]).labels_.tolist().count(0) == 3
    assert auto(X, range(2, 10**12)).n_clusters_ == auto(X, [4]).n_clusters_ == 4


@pytest.mark.parametrize("k", [1, 2, 5, 30])
def test_repeated_rows_are_their_own_clusters(k):
    data = np.random.default_rng(k).normal(size=(k, 3)).repeat(20, axis=0)
    assert auto(data).n_clusters_ == auto(cdist(data, data), metric="precomputed").n_clusters_ == k
    with pytest.warns(ConvergenceWarning, match="duplicate"):
        assert auto(data, range(k + 1, k + 9)).n_clusters_ == k + 1


def test_rounded_values_are_not():
    rng = np.random.default_rng(0)
    minutes = np.append(rng.normal(54, 6, 1000), rng.normal(80, 6, 2000)).round()
    assert auto(minutes[:, None]).n_clusters_ == 2


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_clusters": "Auto"}, "'auto', a range or list"),
        ({"n_clusters": []}, "non-empty"),
        ({"n_clusters": [2, 3.5]}, "an integer"),
        ({"n_clusters": range(101, 200)}, "n_samples=100"),
        ({"init": X[:4]}, "'init' parameter must be a name"),
        ({"max_distance": 5}, "n_clusters=None"),
    ],
)
def test_what_has_no_meaning_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        auto(X, **params)


def test_a_graph_that_lacks_pairs_has_no_score():
    graph = kneighbors_graph(X, 60, mode="distance")
    with pytest.raises(ValueError, match="missing from the graph"):
        auto(graph, metric="precomputed")
    assert np.isnan(p_median_path(graph, [4, 5], metric="precomputed")["score"]).all()
    with warnings.catch_warnings(action="error"):
        assert auto(sparse.csr_array(cdist(X, X)), metric="precomputed").n_clusters_ == 4


@pytest.mark.parametrize("model", [PMedianClustering(), make_pipeline(PMedianClustering())])
def test_the_path_takes_no_model(model):
    with pytest.raises(ValueError, match=r"takes the data.*pipeline\[:-1\]"):
        p_median_path(model, X)
