"""The matrix of distances under any of the package's metrics."""

from typing import Any

import numpy as np

from ._containers import column_names
from ._custom_metric import Metric
from ._distances.costs import Costs
from ._distances.metrics import given_costs
from ._distances.whole_matrix import whole_matrix
from ._input.amounts.weights import checked_weights
from ._input.containers.arrays import is_float32
from ._input.metric.space import Space
from ._input.parameters import Options, require
from ._input.samples import checked_others, checked_samples
from ._layouts import plain
from ._runtime.run import start_run
from ._solver.driver.deadline import warn_of_slow_pass
from ._types import Array, Floats


def pairwise_distances(
    X: Any,
    Y: Any = None,
    *,
    metric: Metric = "euclidean",
    metric_params: dict[str, Any] | None = None,
) -> Array:
    """Compute the distance from each row of X to each row of Y, for UMAP, linkage and the like.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        As in `PMedianClustering.fit`. Gower's ranges, and the variances of "seuclidean" and
        "mahalanobis", come from X alone.
    Y : array-like or sparse matrix of shape (n_others, n_features), default=None
        Samples of the same kind. None takes X.
    metric : str, callable or CustomMetric, default="euclidean"
        As in `PMedianClustering`. A row of Y stands where a medoid would.
    metric_params : dict or None, default=None
        As in `PMedianClustering`.

    Returns
    -------
    distances : ndarray of shape (n_samples, n_others)
        In float32 if X and Y are, otherwise in float64. Without Y, it is exactly symmetric if the
        metric is.

    Examples
    --------
    >>> from skpmedian import pairwise_distances
    >>> pairwise_distances([[20, "tea"], [30, "tea"], [40, "jam"]], metric="gower").tolist()
    [[0.0, 0.25, 1.0], [0.25, 0.0, 0.75], [1.0, 0.75, 0.0]]
    """
    X, Y, options = plain(X), plain(Y), Options(metric=metric, metric_params=metric_params)
    dtype = np.float32 if is_float32(X) and (Y is None or is_float32(Y)) else np.float64
    with start_run(None):
        costs = costs_for_one_pass(X, Y, None, options)[0]
        warn_of_slow_pass(costs, 1.0, "the matrix", "Pass fewer rows.")
        return whole_matrix(costs, dtype)


def costs_for_one_pass(
    given: Any, others: Any, sample_weight: Any, options: Options
) -> tuple[Costs, Floats]:
    """The costs from the caller's rows to the ``others``, or to themselves, and their weights."""
    metric = options.metric
    X = checked_samples(given, metric, fitting=True, params=options.metric_params)
    weights = checked_weights(sample_weight, X.shape[0], given)
    if metric == "precomputed":
        require("Y", type(others), others is None, "None with metric='precomputed'")
        return given_costs(X, self_service=True), weights
    space = Space(X, weights, options, column_names(given))
    if others is None:
        costs = space.costs_within()
    else:
        costs = space.costs_to(checked_others(others, metric, given, X, ("rows of Y", "rows of X")))
    return costs.without_memory().with_quick_dense(), weights
