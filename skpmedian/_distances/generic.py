"""Costs under any other metric, streamed from scikit-learn."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances
from sklearn.metrics.pairwise import distance_metrics

from .._runtime.run import current_run, slices
from .._types import Floats, Indices, Table
from .tiled import Tiled

BOOLEAN_METRICS = frozenset(
    ["dice", "jaccard", "rogerstanimoto", "russellrao", "sokalmichener", "sokalsneath", "yule"]
)
_USUAL_CAUSES = {
    "correlation": "a row is constant, so its correlation is undefined. Drop such rows",
    "nan_euclidean": "two rows have no present feature in common. Impute or drop sparse rows",
    "seuclidean": "a feature has no variance. Drop it, or pass metric_params={'V': ...}",
    "mahalanobis": "VI is not positive definite. Pass a matrix that is",
    **dict.fromkeys(
        ["braycurtis", "dice", "sokalsneath"], "it is undefined for all-zero rows. Drop them"
    ),
}
# Formulas like 1 - cos leave a residue below zero for rows that are alike.
_NEGATIVE_RESIDUE = -1e-7


class Generic(Tiled):
    """Assumes nothing of a callable: neither symmetry nor a zero diagonal."""

    def __init__(
        self, metric: str | Callable[..., float], params: dict[str, Any], left: Table, right: Table
    ) -> None:
        super().__init__(left.shape[0], right.shape[0])
        self._metric, self._params, self._left, self._right = metric, params, left, right
        self.symmetric = left is right and not callable(metric)
        self.effort = 2000.0 if callable(metric) else 5.0 + left.shape[1]
        self.tile_side = 64 if callable(metric) else 256
        self.rounding = (left.shape[1] + 16) * float(np.finfo(np.float64).eps)

    def _load(self, rows: Table) -> Table:
        if self._metric in BOOLEAN_METRICS:
            return rows != 0
        return rows.astype(np.float64)

    def _load_clients(self, rows: Indices) -> Table:
        return self._load(self._left[rows])

    def _load_candidates(self, rows: Indices) -> Table:
        return self._load(self._right[rows])

    def _tile(self, clients: Table, candidates: Table) -> Floats:
        metric, params = self._metric, self._params
        if metric == "nan_euclidean" and not params:
            tile = _nan_euclidean(clients, candidates)
        elif sparse.issparse(clients) or metric in distance_metrics():
            tile = pairwise_distances(clients, candidates, metric=metric, n_jobs=1, **params)
        else:
            tile = cdist(clients, candidates, metric=metric, **params)
        tile = np.ascontiguousarray(tile, dtype=np.float64)
        low, high = tile.min(), tile.max()
        if not (low >= _NEGATIVE_RESIDUE * min(high, 1.0) - 1e-15 and high < np.inf):
            found = "NaN" if np.isnan(low) else "infinity" if high == np.inf else "a negative value"
            name = getattr(metric, "__name__", metric)
            cause = _USUAL_CAUSES.get(str(name), "every distance must be finite and non-negative")
            raise ValueError(f"The metric {name!r} returned {found}: {cause}.")
        return np.maximum(tile, 0.0, out=tile)

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        costs = np.empty(len(clients))
        order = np.argsort(candidates, kind="stable")

        def fill(group: Indices) -> None:
            right = self._load_candidates(self.candidates[candidates[group[:1]]])
            for part in slices(len(group), 16 * self.tile_side):
                left = self._load_clients(self.clients[clients[group[part]]])
                costs[group[part]] = self._tile(left, right)[:, 0]

        current_run().map(fill, np.split(order, np.flatnonzero(np.diff(candidates[order])) + 1))
        return costs


def _nan_euclidean(left: Floats, right: Floats) -> Floats:
    """From differences: scikit-learn's products round too much to carry a proof."""
    squares = np.zeros((len(left), len(right)))
    for own, other in zip(left.T, right.T, strict=True):
        squares += np.fmax(np.square(own[:, None] - other), 0.0)
    shared = np.isfinite(left).astype(np.float64) @ np.isfinite(right).T
    with np.errstate(invalid="ignore"):
        return np.sqrt(squares * left.shape[1] / shared)
