"""Clustering as a problem in which the samples are both clients and candidates."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.exceptions import ConvergenceWarning

from .._distances.costs import Costs, largest_finite
from .._distances.metrics import given_costs
from .._distances.nearest import assign
from .._runtime.progress import warn
from .._solver.base.instance import Instance
from .._types import Array, Floats, Indices, Table
from .._validation.limits import OF_CLUSTERS, Sizes, checked_demand, checked_reach
from .._validation.matrices import check_not_connectivity, checked_distances
from .._validation.params import Choices, Options, checked_fixed, checked_weights
from .._validation.samples import checked_others, is_table
from .._validation.space import Distinct, Space
from .answer import Answer
from .problem import Problem

_MOST_MATCHED_CENTRES = 2000


class Clustering(Problem):
    words = OF_CLUSTERS
    SITES, CLIENTS = "medoids", "sample in the sparse graph"
    REMEDY = "Raise n_clusters, or build the graph with more neighbours or a wider radius."

    def __init__(
        self,
        given: Any,
        sample_weight: Any,
        options: Options,
        demand: Any = None,
        fixed: Any = None,
    ) -> None:
        self._given, self._metric, space = given, options.metric, None
        if options.metric == "precomputed":
            self.X = checked_distances(given, fitting=True)
            weights = checked_weights(sample_weight, self.X.shape[0], given)
            costs, distinct = given_costs(self.X, self_service=True), Distinct.unmerged(weights)
            is_empty = np.zeros(len(weights), dtype=bool)
        else:
            space = Space(given, sample_weight, options)
            self.X, weights, is_empty = space.X, space.weights, space.is_empty
            costs, distinct = space.costs_within(), space.distinct
        sizes = Sizes.of_clusters(options, checked_demand(demand, given, is_empty), weights)
        fixed = checked_fixed(fixed, Choices(len(weights), "row", given, "index"))
        if len(weightless := fixed[weights[fixed] == 0]):
            found = (
                "has a sample_weight of zero, which leaves it out. Give it a small positive weight"
            )
            if is_empty[weightless[0]]:
                found = "is empty, or all zeros among rows of length 1. Fill it, rescale the others"
            raise ValueError(f"Row {weightless[0]} is fixed, but {found}, or take it out of fixed.")
        self.params, self.is_separated = space.params if space else {}, bool(options.separated)
        if sizes is not None:  # Equal rows may have to go to different clusters.
            distinct = distinct.split()
        reach = checked_reach(options.max_distance, costs, space or self.X)
        super().__init__(
            costs, weights, distinct, fixed=fixed, space=space, sizes=sizes, reach=reach
        )

    def _choose_own_candidates(self) -> Indices:
        """Under limits on size, the clients are the free candidates, the fixed, and the barred."""
        rows, fixed = self._distinct.rows, self._fixed
        if self.sizes is None:
            return rows
        is_barred, places = self._find_barred(rows), self._distinct.owners[fixed]
        if is_barred[places].any():
            raise ValueError(
                f"Row {fixed[is_barred[places].argmax()]} is fixed, but is too far from itself to "
                "be in its own cluster, as a medoid must be under limits on size. Raise "
                "max_distance if you set it, or take the row out of fixed."
            )
        free = np.setdiff1d(np.flatnonzero(~is_barred), places)
        order = np.concatenate([free, places, np.flatnonzero(is_barred)])
        self._distinct = self._distinct.reordered(order)
        return rows[free]

    def _find_barred(self, rows: Indices) -> Array:
        """Under limits on size a medoid is in its own cluster, so it must reach itself."""
        if not (self.allowed.sparse or self.allowed.reach < np.inf):
            return np.zeros(len(rows), dtype=bool)
        is_barred = np.isinf(self.allowed.paired(rows, rows))
        if is_barred.all():
            raise ValueError(
                "Every row is infinitely far from itself, or beyond max_distance, but under limits "
                "on size a medoid is in its own cluster. Lower the diagonal, or use p_median, "
                "which has no such rule."
            )
        if is_barred.any():
            nearest = self.allowed.restrict(rows[is_barred], rows[~is_barred]).nearest(1)
            if len(lost := rows[is_barred][nearest.ranked(0)[0] < 0]):
                raise ValueError(
                    f"Row {lost.min()} is too far from itself to be a medoid, as a row of zeros is "
                    "under cosine, and it reaches no row that can be one. Raise max_distance if "
                    "you set it, or leave the row out."
                )
        return is_barred

    @property
    def n_rows(self) -> int:
        """Those of positive weight, with their duplicates."""
        return int(np.count_nonzero(self.weights))

    def without_limits(self) -> tuple[Costs, Floats, Indices]:
        """The costs among all clients, however far, with their weights and the fixed among them."""
        rows = self._distinct.rows
        return self.costs.restrict(rows, rows), self._summed, self._distinct.owners[self._fixed]

    def require_enough_rows(self, p: int) -> None:
        if p > (n_samples := np.count_nonzero(~self.is_blank)):
            raise ValueError(
                f"n_clusters={p} is more than n_samples={n_samples}"
                f"{', without the empty rows' * bool(self.is_blank.any())}. Medoids are samples, "
                "so lower n_clusters."
            )

    def instance(self, p: int, *, is_fewest: bool = False) -> Instance:
        self.require_enough_rows(p)
        if self._metric == "precomputed" and not (is_fewest or self._has_instances):
            check_not_connectivity(self.X)
        self.require_room_for_fixed(p)
        if len(self._columns) < min(p, len(self._distinct.rows)):
            raise ValueError(
                f"Only {len(self._columns)} rows can be medoids, which is too few for {p} "
                "clusters. The others are infinitely far from themselves, or beyond max_distance, "
                "but under limits on size a medoid is in its own cluster. Lower the diagonal, or "
                "use p_median, which has no such rule."
            )
        return super().instance(p, is_fewest=is_fewest)

    def require_room_for_fixed(self, p: int) -> None:
        if p < self.n_fixed:
            raise ValueError(
                f"fixed has {self.n_fixed} rows, which is more than n_clusters={p}. They count "
                f"towards n_clusters, so raise it: {p + self.n_fixed} would add {p} to them."
            )

    def out_of_reach(self, clients: Indices) -> ValueError:
        if self.allowed.reach == np.inf:
            return super().out_of_reach(clients)
        return ValueError(
            f"Row {self._distinct.rows[clients].min()} is further than max_distance from every "
            "row, even from itself, as a row of zeros is under cosine. Raise max_distance, or give "
            "the row a weight of 0."
        )

    def _keep_sites_at_home(self, sites: Indices, labels: Indices, paid: Floats) -> None:
        """A medoid that ties with an earlier one still heads its own cluster."""
        own = self.costs.paired(sites, sites) <= paid[sites] * (1 + 1e-12)
        labels[sites[own]] = np.flatnonzero(own)

    def _renumbering(self, labels: Indices, p: int) -> Indices:
        """The fixed clusters come first, and then the others by falling weight."""
        weights = np.bincount(labels + 1, self.weights, p + 1)[1:]
        weights[: self.n_fixed] = np.inf
        return np.argsort(-weights, kind="stable")

    def warn_of_duplicates(self, answer: Answer) -> None:
        p, found = len(answer.sites), answer.n_needed
        # Skipped gaps put rows at distance 0 that are no duplicates.
        if found < p and (len(self._columns) < p or not (self._space and self._space.skips_gaps)):
            warn(
                f"Number of distinct clusters ({found}) found smaller than n_clusters ({p}), "
                "because X has duplicate points. Lower n_clusters.",
                ConvergenceWarning,
            )

    def checked_centres(self, init: Any) -> Table:
        """An array ``init``. With precomputed distances: rows of distances, or row numbers."""
        if self._metric == "precomputed" and np.ndim(init) == 1:
            rows, n_samples = np.asarray(init), self.X.shape[0]
            if rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n_samples:
                raise ValueError(f"A 1D init must hold row numbers from 0 to {n_samples - 1}.")
            centres = self.costs.restrict(rows.astype(np.intp)).dense()
            centres[np.arange(len(rows)), rows] = 0.0
            return centres
        has_columns = is_table(self.X) or self._metric == "gower"
        if has_columns and len(getattr(init, "shape", ())) < 2 and all(map(np.isscalar, init)):
            shown = np.asarray(init)[:8].tolist()
            example = shown if np.asarray(init).dtype.kind in "iu" else [0, 1]
            raise ValueError(
                f"init must hold one centre in each row, but is flat: {shown}. To start from the "
                f"rows {example} of X, pass X[{example}], or for a frame X.iloc[{example}]."
            )
        names = "centres in init", "rows of X"
        centres = checked_others(init, self._metric, self._given, self.X, names)
        is_kept_sparse = sparse.issparse(self.X) and self._metric != "precomputed"
        return centres.toarray() if sparse.issparse(centres) and not is_kept_sparse else centres

    def snap(self, centres: Table) -> Indices:
        """The nearest distinct sample for each centre. A fixed row replaces the nearest centre."""
        costs = self._space.costs_from(centres) if self._space else given_costs(centres)
        start = _nearest_distinct(costs.restrict(candidates=self._columns))
        if not self.n_fixed:
            return start
        rows, n_free = self._columns[start], len(self.candidates)
        replaced = np.flatnonzero(np.isin(rows, self._fixed))
        others, homeless = (
            np.delete(np.arange(len(rows)), replaced),
            np.setdiff1d(self._fixed, rows),
        )
        if len(others) and len(homeless):
            nearest = _nearest_distinct(self.costs.restrict(homeless, rows[others]))
            replaced = np.append(replaced, others[nearest])
        surplus = len(start) - min(centres.shape[0] - self.n_fixed, n_free)
        return np.append(
            np.delete(start, replaced[:surplus]), np.arange(n_free, len(self._columns))
        )

    def _sites_in_order(self, medians: Indices, start: Indices | None) -> Indices:
        """The fixed rows come first. The others follow the starting medians that they match."""
        medians = medians[medians < len(self.candidates)]
        if start is None:
            rows = self.candidates[np.sort(medians)]
        else:
            rows = self.candidates[self._matched(medians, start[start < len(self.candidates)])]
        return np.append(self._fixed, rows[~np.isin(rows, self._fixed)])

    def _matched(self, medians: Indices, start: Indices) -> Indices:
        ordered, moved = start.copy(), ~np.isin(start, medians)
        arrivals = np.setdiff1d(medians, start)
        if 0 < len(arrivals) <= _MOST_MATCHED_CENTRES:
            distances = self._view.unbounded().restrict(start[moved], arrivals).dense()
            remote = 2 * largest_finite(distances)
            arrivals = arrivals[linear_sum_assignment(np.minimum(distances, remote))[1]]
        ordered[moved] = arrivals
        return ordered


def _nearest_distinct(costs: Costs) -> Indices:
    """Another column for each row, as long as they last. Earlier rows choose first."""
    chosen = assign(costs)[0][: costs.shape[1]]
    free = np.ones(costs.shape[1], dtype=bool)
    for row, column in enumerate(chosen):
        if column < 0 or not free[column]:
            rest = np.flatnonzero(free)
            chosen[row] = rest[assign(costs.restrict(np.array([row]), rest))[0][0]]
        free[chosen[row]] = False
    return chosen
