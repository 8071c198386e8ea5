"""Clustering as a p-median instance: from the caller's rows to the solver, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from ._custom_metric import Metric
from ._distances.assignment import assign
from ._distances.metrics import given_costs
from ._input.data import checked_samples, is_table
from ._input.distinct import Distinct
from ._input.matrices import checked_distances
from ._input.space import Space
from ._runtime.alerts import warn
from ._solver.bound.certificate import allow_for_copies
from ._solver.instance import Instance
from ._solver.search import Search
from ._types import Floats, Indices, Table


@dataclass(frozen=True)
class Clustering:
    """An answer in terms of the caller's rows."""

    medoids: Indices
    labels: Indices
    cost: float
    multipliers: Floats
    bound: float


class Problem:
    """Checked data, reduced to its distinct samples of positive weight."""

    def __init__(self, X: Table, weights: Floats, metric: Metric, metric_params: Any) -> None:
        self.X, self.weights, self.metric = X, weights, metric
        if metric == "precomputed":
            distinct, self.params = Distinct.unmerged(weights), {}
            self.all_costs = given_costs(X, self_service=True)
        else:
            self._space = Space(X, weights, metric, metric_params)
            distinct, self.params = self._space.distinct, self._space.params
            self.all_costs = self._space.costs_within()
        distinct = distinct.reordered(self.all_costs.restrict(distinct.rows).quickest_order())
        self.distinct = distinct
        self._merged_weights = distinct.summed(weights)
        self._costs = self.all_costs.restrict(distinct.rows, distinct.rows)

    def instance(self, n_clusters: int) -> Instance:
        if n_clusters > len(self.weights):
            raise ValueError(
                f"n_clusters={n_clusters} is more than n_samples={len(self.weights)}. Medoids are "
                "samples, so lower n_clusters."
            )
        p = min(n_clusters, len(self.distinct.rows))
        return Instance.for_clustering(self._costs, self._merged_weights, p)

    def checked_centres(self, init: Any) -> Table:
        """An array ``init``. With precomputed distances: rows of distances, or row numbers."""
        if self.metric != "precomputed" and not is_table(self.X):
            return checked_samples(init, self.metric, self.X, fitting=False)
        n_samples, n_features = self.X.shape
        if self.metric == "precomputed" and np.ndim(init) == 1:
            rows = np.asarray(init)
            if rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n_samples:
                raise ValueError(f"A 1D init must hold row numbers from 0 to {n_samples - 1}.")
            centres = self.all_costs.restrict(rows.astype(np.intp)).dense()
            centres[np.arange(len(rows)), rows] = 0.0
            return centres
        if np.ndim(init) == 1:
            shown = np.asarray(init)[:8].tolist()
            raise ValueError(
                f"init must hold one centre in each row. To start from the rows {shown} of X, pass "
                f"X[{shown}], or for a frame X.iloc[{shown}]."
            )
        if self.metric == "precomputed":
            centres = checked_distances(init, fitting=False)
        else:
            centres = checked_samples(init, self.metric, self.X, fitting=False)
        if centres.shape[1] != n_features:
            raise ValueError(f"init has {centres.shape[1]} columns, but X has {n_features}.")
        return centres.toarray() if sparse.issparse(centres) else centres

    def snap(self, centres: Table) -> Indices:
        """The nearest distinct sample for each centre; earlier centres choose first."""
        if self.metric == "precomputed":
            costs = given_costs(centres)
        else:
            costs = self._space.costs_from(centres)
        costs = costs.restrict(candidates=self.distinct.rows)
        chosen = assign(costs)[0][: costs.shape[1]]
        free = np.ones(costs.shape[1], dtype=bool)
        for centre, sample in enumerate(chosen):
            if sample < 0 or not free[sample]:
                rest = np.flatnonzero(free)
                chosen[centre] = rest[assign(costs.restrict(np.array([centre]), rest))[0][0]]
            free[chosen[centre]] = False
        return chosen

    def medoids(self, search: Search, medians: Indices, n_clusters: int) -> Indices:
        """The caller's rows for the search's best ``medians``, in the order given."""
        if search.is_infeasible:
            raise ValueError(
                f"It is proven that no {n_clusters} medoids reach every sample in the sparse "
                "graph. Raise n_clusters, or the n_neighbors that the graph was built with."
            )
        if search.best.unserved:
            raise ValueError(
                f"Found no {n_clusters} medoids that reach every sample in the sparse graph: "
                f"{search.best.unserved} samples are left out. Raise n_clusters, or the "
                "n_neighbors that the graph was built with. method='exact' settles whether any do."
            )
        # With too few distinct samples, add duplicates, and then rows of weight zero.
        medoids = self.distinct.rows[medians]
        if len(medoids) == n_clusters:
            return medoids
        spare = np.setdiff1d(np.arange(len(self.weights)), medoids)
        spare = spare[np.argsort(self.weights[spare] == 0, kind="stable")]
        return np.append(medoids, spare[: n_clusters - len(medoids)])

    def clustering(self, search: Search, medians: Indices, n_clusters: int) -> Clustering:
        medoids = self.medoids(search, medians, n_clusters)
        costs = self.all_costs.restrict(candidates=medoids)
        labels, distances = assign(costs)
        present = self.weights > 0
        cost = float(self.weights[present] @ distances[present])
        if cost == 0 and (found := len(np.unique(labels[present]))) < n_clusters:
            warn(
                f"Number of distinct clusters ({found}) found smaller than n_clusters "
                f"({n_clusters}), because X has duplicate points. Lower n_clusters.",
                ConvergenceWarning,
            )
        # A medoid that ties with an earlier one still heads its own cluster.
        clusters = np.arange(n_clusters)
        own = costs.paired(medoids, clusters) <= distances[medoids] * (1 + 1e-12)
        labels[medoids[own]] = clusters[own]
        radii, bound = self._proof(search)
        return Clustering(medoids, labels, cost, self.distinct.spread(radii), min(bound, cost))

    def _proof(self, search: Search) -> tuple[Floats, float]:
        instance, copies = search.instance, self.distinct.copies()
        if search.certificate is None or copies.max() == 1 or search.best.cost == 0:
            return search.radii, search.bound
        certificate = allow_for_copies(instance, search.certificate, copies)
        if search.settings.method == "exact":  # Its bound need not follow from the radii.
            return certificate.radii, search.bound
        return certificate.radii, certificate.bound(instance.weights, instance.p, copies)
