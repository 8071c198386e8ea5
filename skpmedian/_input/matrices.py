"""Checks of given costs. None of them copies the matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._distances.rounding import EPS, is_residue
from .._distances.sources.fast_metrics import LARGEST_COST
from .._runtime.run import slices
from .._types import Table
from .arrays import SPARSE_FORMATS, shielded, stored_type
from .labels import check_same_order
from .lookalikes import check_not_similarities, check_not_triangle, warn_if_similarities

_VALUES_PER_CHUNK = 1 << 18


def checked_distances(X: Any, *, fitting: bool) -> Table:
    """The X of ``metric="precomputed"``; ``fitting`` is for the square one that is fitted."""
    if fitting and _is_flat(X):
        raise ValueError(
            "metric='precomputed' needs a square 2D matrix, but X is 1D. Reshape your data: a "
            "condensed vector from pdist goes through scipy.spatial.distance.squareform."
        )
    matrix = check_array(shielded(X), input_name="X", **_reading(X))
    square = matrix.shape[0] == matrix.shape[1]
    if fitting and square:
        check_not_triangle(matrix, "X")
    check_costs(matrix, "X", may_forbid=sparse.issparse(matrix))
    if fitting and not square:
        raise ValueError(
            f"metric='precomputed' needs a square matrix, but X has shape {matrix.shape}. For "
            "clients and candidates that differ, use skpmedian.p_median."
        )
    if fitting:
        check_same_order(X, matrix)
        check_not_similarities(matrix)
    return matrix


def checked_costs(costs: Any) -> Table:
    """A cost matrix in which infinity forbids a pair."""
    matrix = check_array(shielded(costs), input_name="costs", **_reading(costs))
    square = matrix.shape[0] == matrix.shape[1]
    if square:
        check_not_triangle(matrix, "costs")
    check_costs(matrix, "costs", may_forbid=True)
    if square:
        warn_if_similarities(matrix, "costs")
    return matrix


def check_costs(matrix: Table, name: str, *, may_forbid: bool) -> None:
    values = matrix.data if sparse.issparse(matrix) else matrix
    least, most = float(values.min(initial=0)), float(values.max(initial=0))
    if np.isnan(least) or (most == np.inf and not may_forbid):
        raise ValueError(
            f"{name} contains {'NaN' if np.isnan(least) else 'infinity'}. Give every pair a finite "
            "cost. To forbid pairs, pass a sparse matrix that leaves them out, or give them "
            "infinity in skpmedian.p_median."
        )
    if most == np.inf:
        parts = slices(len(values), _VALUES_PER_CHUNK * len(values) // values.size)
        most = max(float(values[p].max(where=np.isfinite(values[p]), initial=0)) for p in parts)
    eps = float(np.finfo(values.dtype).eps) if values.dtype.kind == "f" else EPS
    if not is_residue(least, most, eps):
        raise ValueError(
            f"Negative values in data passed as {name} (the least is {least:.3g}): distances "
            "cannot be negative. Turn similarities into distances, or clip rounding errors at 0."
        )
    if most > LARGEST_COST or 0 < most < 1 / LARGEST_COST:
        raise ValueError(
            f"The largest value in {name}, {most:.3g}, is too extreme to sum. Rescale it."
        )


def _reading(X: Any) -> dict[str, Any]:
    return {"accept_sparse": SPARSE_FORMATS, "dtype": stored_type(X), "ensure_all_finite": False}


def _is_flat(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and np.isscalar(X[0])
    return getattr(X, "ndim", None) == 1
