"""Clustering as a problem in which the samples are both clients and candidates."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import ConvergenceWarning

from ._containers import column_names
from ._distances.assignment import assign
from ._distances.costs import Costs, largest_finite
from ._distances.metrics import given_costs
from ._input.amounts.sizes import OF_CLUSTERS, Sizes
from ._input.amounts.weights import checked_weights
from ._input.metric.distinct import Distinct
from ._input.metric.space import Space
from ._input.numeric.matrices import checked_distances
from ._input.parameters import Options
from ._input.samples import checked_samples, is_table
from ._problem import Answer, Problem
from ._runtime.alerts import warn
from ._solver.instance import Instance
from ._types import Indices, Table

_MOST_MATCHED_CENTRES = 2000


class Clustering(Problem):
    words = OF_CLUSTERS
    _SITES, _CLIENTS = "medoids", "sample in the sparse graph"
    _REMEDY = "Raise n_clusters, or build the graph with more neighbours or a wider radius."

    def __init__(
        self, given: Any, sample_weight: Any, options: Options, demand: Any = None
    ) -> None:
        metric, space = options.metric, None
        self.X = checked_samples(given, metric, fitting=True, params=options.metric_params)
        self._metric, weights = metric, checked_weights(sample_weight, self.X.shape[0], given)
        sizes = Sizes.of_clusters(options, demand, weights, given)
        if metric == "precomputed":
            costs, distinct = given_costs(self.X, self_service=True), Distinct.unmerged(weights)
        else:
            space = Space(self.X, weights, options, column_names(given))
            costs, distinct = space.costs_within(), space.distinct
        self.params = space.params if space else {}
        if sizes is not None:  # Equal rows may have to go to different clusters.
            distinct = distinct.split()
            if metric == "precomputed":
                _require_self_service(costs, distinct.rows, options.max_distance)
        super().__init__(
            costs, weights, distinct, space=space, sizes=sizes, max_distance=options.max_distance
        )

    def instance(self, p: int, *, is_fewest: bool = False) -> Instance:
        if p > len(self.weights):
            raise ValueError(
                f"n_clusters={p} is more than n_samples={len(self.weights)}. Medoids are samples, "
                "so lower n_clusters."
            )
        return super().instance(p, is_fewest=is_fewest)

    def out_of_reach(self, clients: Indices) -> ValueError:
        if self._allowed.reach == np.inf:
            return super().out_of_reach(clients)
        return ValueError(
            f"Row {self._distinct.rows[clients].min()} is further than max_distance from every "
            "row, even from itself, as a row of zeros is under cosine. Raise max_distance, or give "
            "the row a weight of 0."
        )

    def labels(self, answer: Answer) -> Indices:
        """A medoid that ties with an earlier one still heads its own cluster."""
        medoids, labels, p = answer.sites, answer.labels.copy(), len(answer.sites)
        found = len(np.unique(labels[self.weights > 0])) if answer.cost == 0 else p
        # Skipped gaps put rows at distance 0 that are no duplicates.
        if found < p and (len(self.candidates) < p or not (self._space and self._space.skips_gaps)):
            warn(
                f"Number of distinct clusters ({found}) found smaller than n_clusters ({p}), "
                "because X has duplicate points. Lower n_clusters.",
                ConvergenceWarning,
            )
        own = self.costs.paired(medoids, medoids) <= answer.paid[medoids] * (1 + 1e-12)
        labels[medoids[own]] = np.flatnonzero(own)
        return labels

    def checked_centres(self, init: Any) -> Table:
        """An array ``init``. With precomputed distances: rows of distances, or row numbers."""
        if self._metric != "precomputed" and not is_table(self.X):
            return checked_samples(init, self._metric, self.X, fitting=False)
        n_samples, n_features = self.X.shape
        if self._metric == "precomputed" and np.ndim(init) == 1:
            rows = np.asarray(init)
            if rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n_samples:
                raise ValueError(f"A 1D init must hold row numbers from 0 to {n_samples - 1}.")
            centres = self.costs.restrict(rows.astype(np.intp)).dense()
            centres[np.arange(len(rows)), rows] = 0.0
            return centres
        if np.ndim(init) == 1:
            shown = np.asarray(init)[:8].tolist()
            raise ValueError(
                f"init must hold one centre in each row. To start from the rows {shown} of X, pass "
                f"X[{shown}], or for a frame X.iloc[{shown}]."
            )
        if self._metric == "precomputed":
            centres = checked_distances(init, fitting=False)
        else:
            centres = checked_samples(init, self._metric, self.X, fitting=False)
        if centres.shape[1] != n_features:
            raise ValueError(f"init has {centres.shape[1]} columns, but X has {n_features}.")
        return centres.toarray() if sparse.issparse(centres) else centres

    def snap(self, centres: Table) -> Indices:
        """The nearest distinct sample for each centre; earlier centres choose first."""
        costs = self._space.costs_from(centres) if self._space else given_costs(centres)
        costs = costs.restrict(candidates=self.candidates)
        chosen = assign(costs)[0][: costs.shape[1]]
        free = np.ones(costs.shape[1], dtype=bool)
        for centre, sample in enumerate(chosen):
            if sample < 0 or not free[sample]:
                rest = np.flatnonzero(free)
                chosen[centre] = rest[assign(costs.restrict(np.array([centre]), rest))[0][0]]
            free[chosen[centre]] = False
        return chosen

    def in_order_of(self, start: Indices, medians: Indices) -> Indices:
        """Number the clusters after the starting medians that they match best."""
        ordered, moved = start.copy(), ~np.isin(start, medians)
        arrivals = np.setdiff1d(medians, start)
        if 0 < len(arrivals) <= _MOST_MATCHED_CENTRES:
            distances = self._view.unbounded().restrict(start[moved], arrivals).dense()
            remote = 2 * largest_finite(distances)
            arrivals = arrivals[linear_sum_assignment(np.minimum(distances, remote))[1]]
        ordered[moved] = arrivals
        return ordered


def _require_self_service(costs: Costs, rows: Indices, max_distance: float | None) -> None:
    own, limit = costs.paired(rows, rows), np.inf if max_distance is None else max_distance
    if len(barred := rows[np.isinf(own) | (own > limit)]):
        raise ValueError(
            f"Row {barred[0]} is infinitely far from itself, or beyond max_distance, but under "
            "limits on size a medoid is in its own cluster. Lower the diagonal, or use p_median, "
            "which has no such rule."
        )
