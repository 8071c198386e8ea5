"""The ordinary silhouette (Rousseeuw, J. Comput. Appl. Math. 20, 1987), from all pairs of rows."""

from typing import Any

import numpy as np

from .._custom_metric import Metric
from .._distances.costs import Costs
from .._distances.passes import ClusterDistances, cluster_distances, warn_of_slow_pass
from .._frames import plain
from .._pairwise import costs_for_one_pass
from .._runtime.run import start_run
from .._types import Floats, Indices
from .._validation.labels import refuse_reordered
from .._validation.params import Options


def silhouette_samples(
    X: Any,
    labels: Any,
    *,
    metric: Metric = "euclidean",
    metric_params: dict[str, Any] | None = None,
    sample_weight: Any = None,
) -> Floats:
    """Compute the ordinary silhouette of each row, under any metric and without an n x n matrix.

    It is ``(b - a) / max(a, b)``, where a is the row's mean distance to the other rows of its
    cluster, and b its mean distance to the rows of the nearest other cluster. As in scikit-learn,
    a row that is alone in its cluster scores 0. The time grows with the square of the rows.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        As in `PMedianClustering.fit`. With "precomputed", it must hold every pair.
    labels : array-like of shape (n_samples,)
        The cluster of each row, from any algorithm. Every distinct value is a cluster, -1 too.
    metric : str, callable or CustomMetric, default="euclidean"
        As in `PMedianClustering`.
    metric_params : dict or None, default=None
        As in `PMedianClustering`.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights. A whole weight acts as that many copies of the row. A row of weight
        zero gets a silhouette, but changes no other.

    Returns
    -------
    silhouettes : ndarray of shape (n_samples,)
        From -1 for a row that lies in another cluster, to 1 for one that is far from all others.

    Examples
    --------
    >>> from skpmedian import silhouette_samples
    >>> silhouette_samples([[0], [2], [10]], ["low", "low", "high"]).tolist()
    [0.8, 0.75, 0.0]
    """
    X, options = plain(X), Options(metric=metric, metric_params=metric_params)
    with start_run(None):
        costs, weights, blank_rows, _ = costs_for_one_pass(X, None, sample_weight, options)
        values = silhouettes_of_all(costs, _checked_labels(plain(labels), len(weights), X), weights)
    values[blank_rows] = 0.0
    return values


def silhouettes_of_all(costs: Costs, labels: Indices, weights: Floats) -> Floats:
    """It refuses a single cluster, and a graph that lacks pairs."""
    if costs.lacks_pairs:
        raise ValueError(
            "The silhouette needs the distance between every two rows, but the sparse graph lacks "
            "some. Pass the rows themselves with their metric to silhouette_samples."
        )
    if np.count_nonzero(np.bincount(labels, weights)) < 2:
        raise ValueError(
            "The silhouette compares each row's cluster with the nearest other one, but there is a "
            "single cluster, apart from any of weight zero. It needs at least 2."
        )
    warn_of_slow_pass(costs, 1.0, "the silhouette", "Pass a sample of the rows.")
    return silhouettes(cluster_distances(costs, labels, weights), labels, weights)


def silhouettes(
    found: ClusterDistances, labels: Indices, weights: Floats, sampled_share: Floats | float = 1.0
) -> Floats:
    """If only a share of the other rows of its cluster was measured, so much of its copies is."""
    copies = np.maximum(weights - 1, 0.0) * sampled_share
    company = np.bincount(labels, weights)[labels] - weights + copies
    own = np.divide(found.own_sum, company, out=np.zeros(len(labels)), where=company > 0)
    larger = np.maximum(own, found.other_mean)
    is_scored = (company > 0) & (larger > 0)
    return np.divide(found.other_mean - own, larger, out=np.zeros(len(labels)), where=is_scored)


def _checked_labels(labels: Any, count: int, X: Any) -> Indices:
    """As numbers from 0 on."""
    given = np.asarray(labels)
    if given.shape != (count,):
        raise ValueError(
            f"labels has shape {given.shape}, but X has {count} rows. Pass one label for each "
            "row, such as the labels_ of a model that was fitted on X."
        )
    try:
        # In a list of text, NumPy would turn NaN into the text "nan".
        cells = np.asarray(labels, dtype=object) if given.dtype.kind in "US" else given
        is_missing = bool((cells != cells).any())
        numbers = np.unique(given, return_inverse=True)[1]
    except TypeError:
        is_missing = True
    if is_missing:
        raise ValueError(
            "labels has missing values, or values of several types. Give every row a number or a "
            "name, or leave out the rows that have no cluster."
        )
    refuse_reordered(labels, "labels", X, "index")
    return numbers.astype(np.intp)
