"""The matrix of distances under any of the package's metrics."""

from typing import Any, NamedTuple

import numpy as np

from ._custom_metric import Metric
from ._distances.costs import Costs
from ._distances.metrics import given_costs
from ._distances.passes import warn_of_slow_pass, whole_matrix
from ._frames import plain
from ._runtime.run import start_run
from ._types import Array, Floats
from ._validation.matrices import checked_distances
from ._validation.params import Options, checked_weights, require
from ._validation.samples import checked_others
from ._validation.space import Space, measures_blanks
from ._validation.tables import is_float32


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
        metric is. An empty row gets NaN, unless the metric has a rule for gaps.

    Examples
    --------
    >>> from skpmedian import pairwise_distances
    >>> pairwise_distances([[20, "tea"], [30, "tea"], [40, "jam"]], metric="gower").tolist()
    [[0.0, 0.25, 1.0], [0.25, 0.0, 0.75], [1.0, 0.75, 0.0]]
    """
    X, Y, options = plain(X), plain(Y), Options(metric=metric, metric_params=metric_params)
    dtype = np.float32 if is_float32(X) and (Y is None or is_float32(Y)) else np.float64
    with start_run(None):
        costs, _, blank_rows, blank_columns = costs_for_one_pass(X, Y, None, options)
        warn_of_slow_pass(costs, 1.0, "the matrix", "Pass fewer rows.")
        matrix = whole_matrix(costs, dtype)
    matrix[blank_rows], matrix[:, blank_columns] = np.nan, np.nan
    return matrix


class OnePass(NamedTuple):
    costs: Costs
    weights: Floats
    # The rows and columns whose costs mean nothing, since they have no value.
    blank_rows: Array
    blank_columns: Array


def costs_for_one_pass(given: Any, others: Any, sample_weight: Any, options: Options) -> OnePass:
    """The costs from the caller's rows to the ``others``, or to themselves, and their weights."""
    if options.metric == "precomputed":
        X = checked_distances(given, fitting=True)
        require("Y", type(others), others is None, "None with metric='precomputed'")
        weights, none = (
            checked_weights(sample_weight, X.shape[0], given),
            np.empty(0, dtype=np.intp),
        )
        return OnePass(given_costs(X, self_service=True), weights, none, none)
    space = Space(given, sample_weight, options)
    if others is None:
        costs, is_blank = space.costs_within(), space.is_blank
    else:
        names = "rows of Y", "rows of X"
        costs, is_blank = space.costs_to(
            checked_others(others, space.metric, given, space.X, names)
        )
    is_void = not measures_blanks(space.metric, space.params)
    costs = costs.without_memory().with_quick_dense()
    return OnePass(costs, space.weights, space.is_blank & is_void, is_blank & is_void)
