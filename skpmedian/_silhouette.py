"""The estimator's score, as a scorer for searches that need one by name."""

from typing import Any, Self

from sklearn.utils.metadata_routing import MetadataRequest

from ._frames import plain
from ._inspection.fitted import as_clustered, final_estimator
from ._validation.labels import refuse_reordered


class MedoidSilhouetteScorer:
    """A scorer for `GridSearchCV` and `cross_val_score` that peaks at a natural number of clusters.

    It is `PMedianClustering.score`, for a dict of several scorers or for weights that are to be
    routed. Call it as ``scorer(estimator, X, y=None, sample_weight=None)`` with a fitted
    `PMedianClustering`, or a pipeline that ends in one. Under metadata routing it requests
    ``sample_weight``.

    Examples
    --------
    >>> from skpmedian import PMedianClustering, medoid_silhouette_scorer
    >>> model = PMedianClustering(2).fit([[0], [10]])
    >>> medoid_silhouette_scorer(model, [[2], [8]])
    0.75
    """

    def __init__(self) -> None:
        self._weight_request: bool | str | None = True

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        refuse_reordered(plain(sample_weight), "sample_weight", plain(X), "index")
        return final_estimator(estimator).score(as_clustered(estimator, X), None, sample_weight)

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
