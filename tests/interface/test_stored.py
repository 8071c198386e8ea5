"""Estimators that earlier releases stored. Never write these files again: users have their like."""

import pickle
from collections import Counter
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

from skpmedian import PMedianClustering, PMedianResult, cluster_summary, p_median

FILES = sorted(Path(__file__).parents[1].glob("stored/[0-9]*/*"))
MODELS = [path for path in FILES if not path.stem.endswith("result")]


def opened(path):
    return joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())


def test_every_format_is_among_them():
    counts = {"1": 6, "2": 7, "3": 1, "4": 1, "5": 2, "6": 3, "7": 4}
    assert Counter(path.parent.name for path in FILES) == counts


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_estimator_opens_whole(path):
    stored = opened(path)
    model, X = stored["model"], stored["X"]
    if path.stem == "limited":
        assert np.bincount(model.labels_).tolist() == [8, 8, 8]
    else:
        assert (model.size_min, model.size_max, model.imbalance) == (None, None, None)
        np.testing.assert_array_equal(model.predict(X), model.labels_)
        assert model.score_samples(X).sum() == pytest.approx(-model.inertia_)
    assert model.n_clusters_ == len(model.medoid_indices_)
    is_fewest = path.stem in ("fewest", "separated")
    assert (model.max_distance is None) == (model.n_clusters_bound_ is None) != is_fewest
    assert (model.path_ is not None, model.separated) == (
        path.stem == "auto",
        path.stem == "separated",
    )
    np.testing.assert_allclose(model.transform(X), stored["distances"], atol=1e-12)
    assert model.get_params().keys() == PMedianClustering().get_params().keys()
    assert (model.distances_ is None) == (path.parent.name < "6")
    summary = cluster_summary(model, X)
    assert summary["mean_distance"] @ summary["size"] == pytest.approx(model.inertia_)
    again = clone(model).fit(X)
    assert vars(again).keys() == vars(model).keys()
    if model.metric not in ("gower", "nan_euclidean") or path.parent.name >= "7":
        assert again.inertia_ == pytest.approx(model.inertia_)


def test_a_stored_estimator_keeps_the_rules_of_its_own_fit():
    """Format 6 skipped gaps, cut each difference at 1, and compared text as it stood."""
    stored = opened(Path(__file__).parents[1] / "stored/6/gower_rules.pickle")
    model, odd = stored["model"], stored["odd"]
    np.testing.assert_allclose(model.transform(odd), stored["odd_distances"], atol=1e-12)
    np.testing.assert_array_equal(model.predict(odd), stored["odd_distances"].argmin(axis=1))


def test_a_stored_result_opens_whole():
    stored = opened(Path(__file__).parents[1] / "stored/2/result.pickle")
    result, again = stored["result"], p_median(stored["costs"], 3, fixed=[2], random_state=0)
    assert type(result) is PMedianResult and vars(result).keys() == vars(again).keys()
    np.testing.assert_array_equal(result.assignment, again.assignment)
    assert result.cost == pytest.approx(again.cost) and result.p_bound is None
    assert result.distances is None


def test_a_stored_result_keeps_its_distances():
    stored = opened(Path(__file__).parents[1] / "stored/6/result.pickle")
    result, costs = stored["result"], stored["costs"]
    np.testing.assert_allclose(result.distances, costs[np.arange(24), result.assignment])


def test_other_data_is_noticed_without_stored_distances():
    stored = opened(Path(__file__).parents[1] / "stored/1/vectors.pickle")
    with pytest.raises(ValueError, match="not the data that the model was fitted on"):
        cluster_summary(stored["model"], stored["X"][::-1])


def test_a_stored_result_keeps_its_bound_on_p():
    result = opened(Path(__file__).parents[1] / "stored/5/fewest_result.pickle")["result"]
    assert 1 < result.p_bound <= len(result.medians)
