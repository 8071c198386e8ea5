"""Costs under any other metric, streamed from SciPy."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..._runtime.jit import matrix_product
from ..._types import Floats, Indices, Table
from ..rounding import EPS, Rounding, fault_among, of_quadratic_form, of_sums
from .bits import BOOLEAN_METRICS
from .dense import centred_rows
from .tiled import Tiled

_USUAL_CAUSES = {
    "correlation": "a row is constant, so its correlation is undefined. Drop such rows",
    "nan_euclidean": "two rows have no present feature in common. Leave 'missing' at 'mean'",
    "seuclidean": "a feature has no variance. Drop it, or pass metric_params={'V': ...}",
    "mahalanobis": "VI is not positive definite. Pass a matrix that is",
    **dict.fromkeys(
        ["braycurtis", "dice", "sokalsneath"], "it is undefined for all-zero rows. Drop them"
    ),
}


class Generic(Tiled):
    tile_side = 256

    def __init__(self, metric: str, params: dict[str, Any], left: Table, right: Table) -> None:
        super().__init__(len(left), len(right))
        self._metric, self._params, self._left, self._right = metric, params, left, right
        self.symmetric = left is right
        self.effort = 5.0 + left.shape[1]
        self.rounding = _rounding(metric, params, left, right)

    def _gather(self, rows: Table) -> Table:
        if self._metric in BOOLEAN_METRICS:
            return rows != 0
        rows = rows.astype(np.float64)
        if self._metric == "correlation" and self._params.get("centered", True):
            rows = centred_rows(rows)
            with np.errstate(invalid="ignore"):
                rows /= np.abs(rows).max(axis=1, keepdims=True)
        return rows

    def _gather_clients(self, rows: Indices) -> Table:
        return self._gather(self._left[rows])

    def _gather_candidates(self, rows: Indices) -> Table:
        return self._gather(self._right[rows])

    def _tile(self, clients: Table, candidates: Table) -> Floats:
        metric, params = self._metric, self._params
        if metric == "nan_euclidean":
            tile = _nan_euclidean(clients, candidates, **params)
        else:
            tile = cdist(clients, candidates, metric=metric, **params)
        if found := fault_among(tile.min(), tile.max(), 1.0):
            cause = _USUAL_CAUSES.get(metric, "every distance must be finite and non-negative")
            raise ValueError(f"The metric {metric!r} returned {found}: {cause}.")
        return np.maximum(tile, 0.0, out=tile)


def _nan_euclidean(
    left: Floats, right: Floats, squared: bool = False, means: Floats | None = None, **_: Any
) -> Floats:
    """From differences: scikit-learn's products round too much to carry a proof.

    A column that either row lacks counts its mean squared difference, or without ``means`` is
    skipped. Rows that are equal, gaps and all, are one sample, which is at 0 from itself.
    """
    squares = np.zeros((len(left), len(right)))
    for own, other in zip(left.T, right.T, strict=True):
        squares += np.fmax(np.square(own[:, None] - other), 0.0)
    has, others_have = (np.isfinite(side).astype(np.float64) for side in (left, right))
    if means is None:
        with np.errstate(invalid="ignore"):
            squares = squares * left.shape[1] / matrix_product(has, others_have.T)
    else:
        lacks, others_lack = (1 - has) * means, 1 - others_have
        squares += matrix_product(lacks, others_have.T) + matrix_product(has * means, others_lack.T)
        squares += np.where(squares > 0, matrix_product(lacks, others_lack.T), 0.0)
    return squares if squared else np.sqrt(squares)


def _rounding(metric: str, params: dict[str, Any], left: Floats, right: Floats) -> Rounding:
    sums = of_sums(left.shape[1]).relative
    if metric == "correlation":  # 1 - cos cancels, and so does taking off the mean.
        return Rounding(sums, absolute=4 * sums * np.sqrt(left.shape[1]))
    if metric == "nan_euclidean":  # The gaps add three more sums.
        return of_sums(4 * left.shape[1])
    if metric == "minkowski":  # The rounded exponent 1 / p acts on a logarithm of up to 745.
        return Rounding((sums + 400 * EPS) / min(params.get("p", 2), 1))
    if metric == "mahalanobis":
        return _quadratic_form_rounding(np.asarray(params["VI"], dtype=float), left, right)
    return Rounding(sums)


def _quadratic_form_rounding(matrix: Floats, left: Floats, right: Floats) -> Rounding:
    """``x' M x`` is off by a share of ``|x|' |M| |x|``, which can be far larger."""
    if (relative := of_quadratic_form(matrix)) is not None:
        return Rounding(relative)
    share = 2 * of_sums(len(matrix)).relative
    ends = np.array([f(side, axis=0) for side in (left, right) for f in (np.min, np.max)], float)
    ranges = np.ptp(ends, axis=0)
    return Rounding(
        share, absolute=np.sqrt(share * (matrix_product(ranges, np.abs(matrix)) @ ranges))
    )
