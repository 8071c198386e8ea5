import numpy as np
import pandas as pd
import pytest
from oracles import blobs
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import silhouette_samples
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, StandardScaler
from sources import KINDS, source

from skpmedian import PMedianClustering, cluster_summary, p_median


def by_definition(model, D, weights=None):
    """A whole weight is that many copies of the row."""
    D, weights = D * (1 - np.eye(len(D))), np.ones(len(D), int) if weights is None else weights
    rows = np.arange(len(D)).repeat(weights)
    labels, among = model.labels_[rows], D[np.ix_(rows, rows)]
    widths = np.full(len(rows), np.nan)
    if model.n_clusters_ > 1 and np.isfinite(among).all():
        widths = silhouette_samples(among, labels, metric="precomputed")
    table = []
    for cluster, medoid in enumerate(model.medoid_indices_):
        own = labels == cluster
        table.append(
            {
                "medoid": medoid,
                "size": np.count_nonzero(model.labels_ == cluster),
                "weight": own.sum(),
                "mean_distance": D[rows[own], medoid].mean(),
                "max_distance": D[rows[own], medoid].max(),
                "diameter": among[own][:, own].max(),
                "separation": among[own][:, ~own].min(initial=np.inf),
                "silhouette": widths[own].mean(),
            }
        )
    return pd.DataFrame(table)


def assert_same(summary, expected):
    found = pd.DataFrame(summary).drop(columns=["valley", "distinct"])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limits", [{}, {"imbalance": 0.1}])
def test_every_source_meets_the_definitions(kind, limits):
    X, metric, D = source(kind)
    model = PMedianClustering(5, metric, "pam", random_state=0, **limits).fit(X)
    assert_same(cluster_summary(model, X), by_definition(model, D))


@pytest.mark.parametrize("p", [1, 4, 120])
def test_weights_count_as_copies(p):
    X, weights = blobs(300), np.random.default_rng(0).integers(4, size=300)
    model = PMedianClustering(p, random_state=0).fit(X, sample_weight=weights)
    summary = cluster_summary(model, X, sample_weight=weights)
    assert_same(summary, by_definition(model, cdist(X, X), weights))


def test_pairs_that_a_graph_lacks_are_infinitely_far():
    D = cdist(X := blobs(120), X)
    graph = sparse.csr_array(D * (D < 2))
    model = PMedianClustering(None, "precomputed", random_state=0).fit(graph)
    expected = by_definition(model, np.where(D < 2, D, np.inf))
    assert 0 < np.isinf(expected["diameter"]).sum() < model.n_clusters_
    assert_same(cluster_summary(model, graph), expected)


def test_a_pipeline_is_described_in_the_units_of_its_last_step():
    X = pd.DataFrame(blobs(100, 3) * [1, 100, 0.01], columns=["a", "b", "c"])
    inner = make_pipeline(PMedianClustering(3, random_state=0))
    pipeline = make_pipeline(StandardScaler(), "passthrough", inner)
    search = GridSearchCV(pipeline, {"standardscaler__with_mean": [True]}, cv=2).fit(X)
    scaled, model = StandardScaler().fit_transform(X), search.best_estimator_[-1][-1]
    for whole in (search, search.best_estimator_):
        assert_same(cluster_summary(whole, X), by_definition(model, cdist(scaled, scaled)))


def test_a_step_that_does_not_quite_repeat_itself_is_borne():
    X, steps = blobs(600, 200), PCA(8, svd_solver="randomized", random_state=0)
    pipeline = make_pipeline(steps, PMedianClustering(6, random_state=0)).fit(X)
    summary = cluster_summary(pipeline, X)
    assert summary["mean_distance"] @ summary["size"] == pytest.approx(pipeline[-1].inertia_)
    with pytest.raises(ValueError, match="not the data"):
        cluster_summary(pipeline, X[::-1])


def test_a_sample_errs_in_the_stated_directions():
    X = np.vstack([blobs(3000), [[90, 90]], [[-90, 90], [-91, 90]]])
    model, weights = PMedianClustering(8, random_state=0).fit(X), np.append([3] * 3000, [1, 1, 1])
    whole = cluster_summary(model, X, sample_weight=weights)
    part = cluster_summary(model, X, sample_weight=weights, sample_size=600, random_state=0)
    for name in ("medoid", "size", "weight", "mean_distance", "max_distance"):
        np.testing.assert_array_equal(part[name], whole[name])
    assert (part["diameter"] <= whole["diameter"]).all()
    assert (part["diameter"] < whole["diameter"]).any()
    assert (part["separation"] >= whole["separation"]).all()
    # The errors of single samples cancel.
    samples = [
        cluster_summary(model, X, sample_weight=weights, sample_size=600, random_state=seed)
        for seed in range(20)
    ]
    mean = np.mean([sample["silhouette"] for sample in samples], axis=0)
    np.testing.assert_allclose(mean, whole["silhouette"], atol=0.02)


def test_a_sample_that_is_too_small_for_the_clusters_is_refused():
    model = PMedianClustering(20, random_state=0).fit(X := blobs(200))
    with pytest.raises(ValueError, match="Raise it to 40"):
        cluster_summary(model, X, sample_size=10, random_state=0)
    assert np.isfinite(cluster_summary(model, X, sample_size=40)["silhouette"]).all()


@pytest.mark.parametrize("kind", ["plane", "gower", "function", "matrix"])
def test_other_data_is_refused(kind):
    X, metric, _ = source(kind, 40)
    model = PMedianClustering(3, metric, random_state=0).fit(X)
    with pytest.raises(ValueError, match="not the data that the model was fitted on"):
        cluster_summary(model, X[::-1])
    with pytest.raises(ValueError, match="Pass the training samples"):
        cluster_summary(model, X[:30])


def test_one_changed_row_is_noticed_but_rounding_is_not():
    model = PMedianClustering(3, random_state=0).fit(X := blobs(50))
    assert cluster_summary(model, X.astype(np.float32))["size"].sum() == 50
    with pytest.raises(ValueError, match="row 7 is"):
        cluster_summary(model, X + (np.arange(50) == 7)[:, None])


def test_what_is_no_fitted_model_is_refused():
    X = blobs(20)
    with pytest.raises(NotFittedError):
        cluster_summary(PMedianClustering(), X)
    with pytest.raises(ValueError, match="not a PMedianResult"):
        cluster_summary(p_median(cdist(X, X), 2), X)
    with pytest.raises(ValueError, match="Got ndarray"):
        cluster_summary(X, X)
    with pytest.raises(ValueError, match="sample_size"):
        cluster_summary(PMedianClustering(2).fit(X), X, sample_size=0.5)


def test_stateless_steps_and_frozen_estimators():
    X, model = blobs(40), PMedianClustering(3, random_state=0)
    pipeline = make_pipeline(make_pipeline(Normalizer()), "passthrough", Normalizer(), model).fit(X)
    frozen = make_pipeline(Normalizer(), FrozenEstimator(model))
    expected = cluster_summary(model, Normalizer().transform(X))["diameter"]
    for wrapped in (pipeline, FrozenEstimator(pipeline), frozen):
        np.testing.assert_allclose(cluster_summary(wrapped, X)["diameter"], expected)
