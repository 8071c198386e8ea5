"""A table that describes each cluster of a fit, after the ``clusinfo`` of R's ``pam``."""

from typing import Any

import numpy as np

from .._custom_metric import Metric
from .._distances.costs import Costs
from .._distances.passes import ClusterDistances, cluster_distances, warn_of_slow_pass
from .._frames import plain
from .._pairwise import costs_for_one_pass
from .._runtime.run import start_run
from .._solver.base.sampling import lowest, ranks_within
from .._types import Array, Floats, Indices
from .._validation.labels import checked_labels
from .._validation.params import Options, checked_count, checked_weights, generator
from .fitted import Fitted, final_estimator
from .valley import valleys


def cluster_summary(
    model: Any,
    X: Any,
    *,
    sample_weight: Any = None,
    sample_size: int | None = None,
    random_state: Any = None,
) -> dict[str, Array]:
    """Describe each cluster: its size, how tight it is, and how well it stands apart.

    Parameters
    ----------
    model : PMedianClustering or Pipeline
        A fitted estimator, or a pipeline that ends in one. Distances are in the units that the
        estimator sees, so after any scaler.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The data of its fit, in the same order.
    sample_weight : array-like of shape (n_samples,), default=None
        Pass those of the fit again, since the model does not keep them. A row of weight zero
        counts only in "size".
    sample_size : int or None, default=None
        The diameter, the separation and the silhouette need all pairs of rows, so their time grows
        with the square of the rows. With a number, they are estimated from the pairs among that
        many. The diameter can then only come out too low, and the separation only too high. The
        silhouette can err either way, and tends to be low if the clusters get only a few rows each.
    random_state : int, RandomState or None, default=None
        An integer makes the sample repeatable.

    Returns
    -------
    summary : dict
        Columns for `pandas.DataFrame`, in which row k describes cluster k:

        - "medoid": its row number in X.
        - "size", "weight": the number of its rows, and the sum of their weights.
        - "mean_distance", "max_distance": from its rows to the medoid.
        - "diameter": the greatest distance between two of its rows.
        - "separation": the least distance from one of its rows to a row outside.
        - "silhouette": the mean of `silhouette_samples` over its rows.
        - "valley": how crowded its border with the nearest other cluster is, over the less crowded
          of their two middles. 0 is an empty gap, and 1 or more is no gap at all.
        - "distinct": whether that valley is too deep for chance. On data without clusters, at most
          one summary in twenty has any True. Clusters that touch are real, but not distinct.

        The silhouette and the valley are NaN if there is a single cluster, or if a sparse graph
        lacks the pairs that they need. Such a pair counts as infinitely far in the diameter and the
        separation. A cluster has no valley either if it, or its neighbour, is only a medoid.

    Examples
    --------
    >>> from skpmedian import PMedianClustering, cluster_summary
    >>> X = [[0], [1], [3], [10], [12], [13], [14], [15]]
    >>> summary = cluster_summary(PMedianClustering(2, random_state=0).fit(X), X)
    >>> [summary[name].tolist() for name in ("medoid", "size", "diameter", "separation")]
    [[5, 1], [5, 3], [5.0, 3.0], [7.0, 7.0]]
    """
    estimator, rng = final_estimator(model), generator(random_state)
    sample_size = None if sample_size is None else checked_count("sample_size", sample_size, 2)
    with start_run(estimator.n_jobs):
        fitted, labels, p = Fitted.of(model, X), estimator.labels_, estimator.n_clusters_
        weights = checked_weights(sample_weight, len(labels), plain(X), is_empty=fitted.is_empty)
        rows = np.flatnonzero(weights)
        clusters = _Clusters(labels[rows], weights[rows], p)
        costs = fitted.costs_for_one_pass().restrict(rows, rows)
        if costs.lacks_pairs:
            from_pairs = _from_graph(costs, clusters)
        else:
            from_pairs = _from_pass(costs, clusters, _sample(clusters, sample_size, rng))
        valley, is_distinct = valleys(fitted, weights)
    return {
        "medoid": estimator.medoid_indices_.copy(),
        "size": np.bincount(labels + 1, minlength=p + 1)[1:],
        "weight": clusters.sum(np.ones(len(rows))),
        "mean_distance": clusters.mean(fitted.distances[rows]),
        "max_distance": clusters.extreme(np.fmax, fitted.distances[rows]),
        **dict(zip(("diameter", "separation", "silhouette"), from_pairs, strict=True)),
        "valley": valley,
        "distinct": is_distinct,
    }


class _Clusters:
    """Figures for each cluster from those of its rows; NaN for a cluster that has none."""

    def __init__(self, labels: Indices, weights: Floats, count: int) -> None:
        self.labels, self.weights, self.count = labels, weights, count
        self.sizes = np.bincount(labels, minlength=count)

    def sum(self, values: Floats) -> Floats:
        return np.bincount(self.labels, self.weights * values, self.count).astype(np.float64)

    def mean(self, values: Floats) -> Floats:
        return self.sum(values) / np.where(self.sizes, self.sum(np.ones(len(values))), np.nan)

    def extreme(self, choose: np.ufunc, values: Floats) -> Floats:
        extremes = np.full(self.count, np.nan)
        choose.at(extremes, self.labels, values)
        return extremes


def _sample(clusters: _Clusters, size: int | None, rng: np.random.Generator) -> Indices:
    """Two rows of each cluster come first, since it has no silhouette with fewer."""
    n = len(clusters.labels)
    if size is None or size >= n:
        return np.arange(n)
    if size < (needed := np.minimum(clusters.sizes, 2).sum()):
        raise ValueError(
            f"sample_size={size} cannot hold two rows of every cluster, which a silhouette needs. "
            f"Raise it to {needed:,} or well beyond."
        )
    order = rng.permutation(n)
    labels = clusters.labels[order]
    turns = np.where(ranks_within(labels) <= 2, -1 - rng.permutation(clusters.count)[labels], 0)
    return np.sort(order[lowest(turns + np.arange(n) / n, size)])


def _from_pass(costs: Costs, whole: _Clusters, rows: Indices) -> tuple[Floats, Floats, Floats]:
    """The diameters, separations and silhouettes, from the pairs among these rows."""
    costs = costs.restrict(rows, rows)
    part = _Clusters(labels := whole.labels[rows], whole.weights[rows], whole.count)
    warn_of_slow_pass(costs, 1.0, "the summary", "Pass sample_size=10_000 for an estimate.")
    found = cluster_distances(costs, labels, part.weights)
    silhouette = np.full(whole.count, np.nan)
    shares = np.where(whole.sizes > 1, (part.sizes - 1) / np.maximum(whole.sizes - 1, 1), 1.0)
    if np.count_nonzero(part.sizes) > 1:
        means = part.mean(silhouettes(found, labels, part.weights, shares[labels]))
        silhouette = np.where(shares > 0, means, np.nan)
    diameter = part.extreme(np.fmax, found.farthest_own)
    return diameter, part.extreme(np.fmin, found.nearest_other), silhouette


def _from_graph(costs: Costs, clusters: _Clusters) -> tuple[Floats, Floats, Floats]:
    """The same from the pairs that a sparse graph has, which are too few for a silhouette."""
    pairs, labels = costs.nearest(None), clusters.labels
    rows, n = pairs.rows(), len(labels)
    is_other = labels[rows] != labels[pairs.columns]
    is_own = ~is_other & (rows != pairs.columns)
    farthest, nearest = np.zeros(n), np.full(n, np.inf)
    np.maximum.at(farthest, rows[is_own], pairs.costs[is_own])
    np.minimum.at(nearest, rows[is_other], pairs.costs[is_other])
    farthest[np.bincount(rows[is_own], minlength=n) < clusters.sizes[labels] - 1] = np.inf
    unknown = np.full(clusters.count, np.nan)
    return clusters.extreme(np.fmax, farthest), clusters.extreme(np.fmin, nearest), unknown


# --- The ordinary silhouette (Rousseeuw, J. Comput. Appl. Math. 20, 1987), from all pairs of rows.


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
        numbers = checked_labels(plain(labels), len(weights), X)[1]
        values = silhouettes_of_all(costs, numbers, weights)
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
