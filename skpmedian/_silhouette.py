"""The medoid silhouette, a score for choosing the number of clusters."""

from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ._input.amounts.weights import checked_weights
from ._layouts import plain
from ._types import Array, Floats


def medoid_silhouette(first: Array, second: Array, weights: Floats) -> float:
    """From each sample's two nearest medoids; one that ties, or has no medoid, scores 0."""
    ratios = np.divide(first, second, out=np.ones(len(first)), where=first < second)
    return float(np.average(1 - ratios, weights=weights))


class MedoidSilhouetteScorer:
    """A scorer for `GridSearchCV` and `cross_val_score` that peaks at a natural number of clusters.

    It is the weighted mean of ``1 - d1 / d2``, where d1 and d2 are a sample's distances to its
    nearest two medoids, so it lies between 0 and 1 and needs only n x p distances. One cluster
    scores 0. Call it as ``scorer(estimator, X, y=None, sample_weight=None)`` with a fitted
    `PMedianClustering`, or a pipeline that ends in one. Under metadata routing it requests
    ``sample_weight``.

    Examples
    --------
    >>> from skpmedian import PMedianClustering, medoid_silhouette_scorer
    >>> model = PMedianClustering(2).fit([[0], [10]])
    >>> medoid_silhouette_scorer(model, [[2], [10]])
    0.875
    """

    def __init__(self) -> None:
        self._weight_request: bool | str | None = True

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        distances = np.asarray(estimator.transform(X))
        weights = checked_weights(sample_weight, len(distances), plain(X))
        if distances.shape[1] < 2:
            return 0.0
        first, second = np.partition(distances, 1, axis=1)[:, :2].T
        return medoid_silhouette(first, second, weights)

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Return a scorer that asks for weights under another name, or with False not at all."""
        scorer = type(self)()
        scorer._weight_request = sample_weight
        return scorer

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        """Without metadata routing, scikit-learn asks this of every scorer in a dict."""
        return self._weight_request is not False

    def __repr__(self) -> str:
        return "medoid_silhouette_scorer"


medoid_silhouette_scorer = MedoidSilhouetteScorer()
