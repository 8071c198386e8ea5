import io
import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from oracles import blobs
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import metadata_routing
from sklearn.utils.estimator_checks import check_clustering, parametrize_with_checks

from skpmedian import PMedianClustering


@pytest.mark.filterwarnings("ignore:Number of distinct")
@parametrize_with_checks(
    [
        PMedianClustering(),
        PMedianClustering(metric="precomputed"),
        PMedianClustering(3, "gower"),
        PMedianClustering(3, method="pam"),
        PMedianClustering(3, method="alternate"),
    ]
)
def test_estimator_checks(estimator, check):
    inner = check
    while hasattr(inner, "func"):
        inner = inner.func
    if inner is check_clustering and estimator.metric == "precomputed":
        # This check ignores the pairwise tag and passes 50 x 2 features, which
        # check_nonsquare_error demands be refused. test_precomputed_clustering stands in for it.
        with pytest.raises(ValueError, match=r"Negative values|square"):
            check(estimator)
    elif estimator.metric == "gower" and inner.__name__.endswith("equivalence_on_sparse_data"):
        # scikit-learn 1.6.0 runs this check although the tags say that sparse input is refused.
        with pytest.raises(ValueError, match="does not support sparse"):
            check(estimator)
    else:
        check(estimator)


def test_precomputed_clustering():
    X, y = make_blobs(50, random_state=1)
    model = PMedianClustering(3, "precomputed", random_state=0)
    labels = model.fit_predict(cdist(X, X).tolist())
    assert adjusted_rand_score(labels, y) > 0.9
    assert model.cluster_centers_ is None
    np.testing.assert_array_equal(labels, model.predict(cdist(X, X)))


def test_cross_validation_slices_a_precomputed_matrix_both_ways():
    X = blobs(90)
    plain = cross_val_score(PMedianClustering(6, tol=0, random_state=0), X, cv=3)
    model = PMedianClustering(6, "precomputed", tol=0, random_state=0)
    np.testing.assert_allclose(cross_val_score(model, cdist(X, X), cv=3), plain)


def test_frames_names_and_column_transformer():
    frame = pd.DataFrame(blobs(60, 3), columns=["a", "b", "c"])
    model = PMedianClustering(2, random_state=0).set_output(transform="pandas").fit(frame)
    assert model.feature_names_in_.tolist() == ["a", "b", "c"]
    distances = model.transform(frame)
    assert distances.columns.tolist() == ["pmedianclustering0", "pmedianclustering1"]
    np.testing.assert_allclose(distances, cdist(frame, model.cluster_centers_))
    columns = ColumnTransformer([("near", clone(model), ["a", "b"])], remainder="passthrough")
    assert columns.fit_transform(frame).shape == (60, 3)


def test_weights_are_routed_through_a_pipeline():
    X, weights = np.array([[0.0], [1], [5]]), np.array([1, 1, 9])
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        model = PMedianClustering(1).set_fit_request(sample_weight=True)
        make_pipeline(scaler, model).fit(X, sample_weight=weights)
    assert model.medoid_indices_.tolist() == [2]


@pytest.mark.parametrize("metric", ["euclidean", "mahalanobis"])
def test_stored_models_name_no_class_of_ours_but_the_estimator(metric):
    X = blobs(50)
    model = PMedianClustering(3, metric, random_state=0).fit(X)
    names = {arg for _, arg, _ in pickletools.genops(pickle.dumps(model)) if isinstance(arg, str)}
    assert {name for name in names if "skpmedian" in name} == {"skpmedian._estimator"}
    joblib.dump(model, file := io.BytesIO())
    loaded = joblib.load(io.BytesIO(file.getvalue()))
    np.testing.assert_array_equal(loaded.predict(X), model.labels_)


def test_the_state_that_release_0_1_stores_still_works():
    """Never edit this state: users have it on disk."""
    state = {
        "n_clusters": 2, "metric": "seuclidean", "method": "lagrangean", "init": "k-medoids++",
        "max_iter": 300, "random_state": 0, "metric_params": None, "tol": 1e-4, "max_time": None,
        "neighbors": "auto", "n_neighbors": None, "n_jobs": None, "verbose": 0,
        "n_features_in_": 1, "medoid_indices_": np.array([0, 1]), "labels_": np.array([0, 1]),
        "cluster_centers_": np.array([[0.0], [2.0]]), "inertia_": 0.0, "lower_bound_": 0.0,
        "gap_": 0.0, "multipliers_": np.zeros(2), "n_iter_": 1,
        "history_": np.zeros(1, [("seconds", "f8"), ("cost", "f8"), ("bound", "f8")]),
        "_metric_params": {"V": np.array([2.0])}, "_graph_digest": None,
    }  # fmt: skip
    model = pickle.loads(b"cskpmedian._estimator\nPMedianClustering\n)\x81.")
    model.__setstate__(dict(state))
    np.testing.assert_allclose(model.transform([[3.0]]), np.array([[3, 1]]) / np.sqrt(2))
    assert set(vars(clone(model).fit([[0.0], [2.0]]))) == set(vars(model)) > set(state)


class Ported(PMedianClustering):
    """Written for KMedoids, and like many such it never calls ``super().__init__``."""

    def __init__(
        self, n_clusters=2, metric="l1", method="pam", init="build", max_iter=9, random_state=0
    ):
        self.n_clusters, self.metric, self.method = n_clusters, metric, method
        self.init, self.max_iter, self.random_state = init, max_iter, random_state


def test_a_subclass_that_sets_only_the_parameters_of_kmedoids():
    X, defaults = blobs(50), PMedianClustering().get_params()
    model = pickle.loads(pickle.dumps(clone(Ported()).fit(X)))
    expected = PMedianClustering(**model.get_params()).fit(X)
    np.testing.assert_array_equal(model.predict(X), expected.labels_)
    assert model.score(X) == expected.score(X)
    inherited = defaults.keys() - model.get_params().keys()
    assert {name: getattr(model, name) for name in inherited}.items() <= defaults.items()


@pytest.mark.skipif(
    not hasattr(metadata_routing, "AutoRequestMixin"), reason="it needs scikit-learn 1.10"
)
def test_weights_are_routed_unasked():
    X, weights = np.array([[0.0], [1], [5]]), np.array([1, 1, 9])
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), PMedianClustering(1))
        assert pipeline.fit(X, sample_weight=weights)[-1].medoid_indices_.tolist() == [2]
