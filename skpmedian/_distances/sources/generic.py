"""Costs under any other metric, streamed from SciPy or from the caller's function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._runtime.run import current_run, slices, spread
from ..._types import Floats, Indices, Table
from ..rounding import EPS, Rounding, is_residue, of_sums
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
_ANY_CAUSE = "every distance must be finite and non-negative. Turn a similarity into a distance"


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
        self._scale = 1.0
        if callable(metric) and left is right:
            few = self._load(left[spread(left.shape[0], 8)])
            self._scale = _called(metric, params, few, few).max()
        if not callable(metric):  # What a callable returns is the exact cost.
            self.rounding = _rounding(metric, params, left, right)

    def _load(self, rows: Table) -> Table:
        if callable(self._metric):
            return rows.astype(np.float64) if rows.dtype.kind == "f" else rows
        if self._metric in BOOLEAN_METRICS:
            return rows != 0
        rows = rows.astype(np.float64)
        if self._metric == "correlation" and self._params.get("centered", True):
            rows -= rows[:, :1].copy()  # SciPy's mean of rows far from zero is too coarse.
            with np.errstate(invalid="ignore"):
                rows /= np.abs(rows).max(axis=1, keepdims=True)
        return rows

    def _load_clients(self, rows: Indices) -> Table:
        return self._load(self._left[rows])

    def _load_candidates(self, rows: Indices) -> Table:
        return self._load(self._right[rows])

    def _tile(self, clients: Table, candidates: Table) -> Floats:
        metric, params = self._metric, self._params
        if callable(metric):
            tile = _called(metric, params, clients, candidates)
        elif metric == "nan_euclidean":
            tile = _nan_euclidean(clients, candidates, **params)
        else:
            tile = cdist(clients, candidates, metric=metric, **params)
        low, high = tile.min(), tile.max()
        # A tile may hold only samples that are alike, so its own scale is not enough.
        if not (is_residue(low, max(high, self._scale)) and high < np.inf):
            found = "NaN" if np.isnan(low) else "infinity" if high == np.inf else "a negative value"
            name = getattr(metric, "__name__", metric)
            cause = _ANY_CAUSE if callable(metric) else _USUAL_CAUSES.get(metric, _ANY_CAUSE)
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


def _called(
    function: Callable[..., float], params: dict[str, Any], left: Table, right: Table
) -> Floats:
    """Not through ``cdist``, which takes a function for its own metric of the same name."""
    samples, medoids = (
        [side[[row]] for row in range(side.shape[0])] if sparse.issparse(side) else list(side)
        for side in (left, right)
    )
    values = [function(sample, medoid, **params) for sample in samples for medoid in medoids]
    return np.array(values, dtype=np.float64).reshape(len(samples), len(medoids))


def _nan_euclidean(
    left: Floats,
    right: Floats,
    squared: bool = False,
    missing_values: float = np.nan,
    copy: bool = True,
) -> Floats:
    """From differences: scikit-learn's products round too much to carry a proof."""
    left, right = (np.where(side == missing_values, np.nan, side) for side in (left, right))
    squares = np.zeros((len(left), len(right)))
    for own, other in zip(left.T, right.T, strict=True):
        squares += np.fmax(np.square(own[:, None] - other), 0.0)
    shared = np.isfinite(left).astype(np.float64) @ np.isfinite(right).T
    with np.errstate(invalid="ignore"):
        squares = squares * left.shape[1] / shared
    return squares if squared else np.sqrt(squares)


def _rounding(metric: str, params: dict[str, Any], left: Floats, right: Floats) -> Rounding:
    sums = of_sums(left.shape[1]).relative
    if metric == "correlation":  # 1 - cos cancels, and so does taking off the mean.
        return Rounding(sums, absolute=4 * sums * np.sqrt(left.shape[1]))
    if metric == "minkowski":  # The rounded exponent 1 / p acts on a logarithm of up to 745.
        return Rounding((sums + 400 * EPS) / min(params.get("p", 2), 1))
    if metric == "mahalanobis":
        return _quadratic_form_rounding(np.asarray(params["VI"], dtype=float), left, right)
    return Rounding(sums)


def _quadratic_form_rounding(matrix: Floats, left: Floats, right: Floats) -> Rounding:
    """``x' M x`` is off by a share of ``|x|' |M| |x|``, which can be far larger."""
    share = 2 * of_sums(len(matrix)).relative
    scales = np.sqrt(np.abs(matrix.diagonal()))
    if scales.all():
        balanced = matrix / np.outer(scales, scales)
        least = np.linalg.eigvalsh(balanced + balanced.T)[0] / 2
        error = share * np.abs(balanced).sum(axis=0).max()
        if error < 1e-6 * least:
            return Rounding(2 * error / least)
    ends = np.array([f(side, axis=0) for side in (left, right) for f in (np.min, np.max)], float)
    ranges = np.ptp(ends, axis=0)
    return Rounding(share, absolute=np.sqrt(share * (ranges @ np.abs(matrix) @ ranges)))
