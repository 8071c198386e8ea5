"""Estimators that earlier releases stored. Never write these files again: users have their like."""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

from skpmedian import PMedianClustering

FILES = sorted(Path(__file__).parent.glob("stored/[0-9]*/*"))


def test_the_first_format_is_among_them():
    assert sum(path.parent.name == "1" for path in FILES) == 6


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_estimator_opens_whole(path):
    stored = joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())
    model, X = stored["model"], stored["X"]
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_allclose(model.transform(X), stored["distances"], atol=1e-12)
    assert model.score(X) == pytest.approx(-model.inertia_)
    assert model.get_params().keys() == PMedianClustering().get_params().keys()
    again = clone(model).fit(X)
    assert vars(again).keys() == vars(model).keys()
    assert again.inertia_ == pytest.approx(model.inertia_)
