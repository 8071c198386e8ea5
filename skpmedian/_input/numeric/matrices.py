"""Checks of given costs. None of them copies the matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..._containers import column_names, column_types, for_numpy, is_series
from ..._distances.costs import largest_finite
from ..._distances.rounding import EPS, is_residue
from ..._distances.sources.fast_metrics import LARGEST_COST
from ..._runtime.alerts import warn
from ..._runtime.run import slices
from ..._types import Table
from ..containers.arrays import SPARSE_FORMATS, shielded, stored_type
from ..containers.labels import check_same_order, names_coordinates, warn_if_any_row_numbers
from ..containers.shapes import as_table
from .features import refuse_other_values
from .lookalikes import check_not_similarities, check_not_triangle, warn_if_similarities

_VALUES_PER_CHUNK = 1 << 18
POINTS_REMEDY = "For points, name a metric, such as metric='euclidean', 'haversine' or 'gower'."


def checked_distances(X: Any, *, fitting: bool) -> Table:
    """The X of ``metric="precomputed"``; ``fitting`` is for the square one that is fitted."""
    matrix = _read(X, "X")
    square = matrix.shape[0] == matrix.shape[1]
    if fitting and square:
        check_not_triangle(matrix, "X")
    check_costs(matrix, "X", may_forbid=sparse.issparse(matrix))
    if fitting and not square:
        raise ValueError(
            f"metric='precomputed' needs a square matrix, but X has shape {matrix.shape}. For "
            "clients and candidates that differ, use skpmedian.p_median. A column of row labels "
            "belongs in the index, where read_csv's index_col=0 puts it."
        )
    if fitting:
        check_same_order(X, matrix)
        check_not_similarities(matrix)
    return matrix


def checked_costs(costs: Any, p: int) -> Table:
    """A cost matrix in which infinity forbids a pair."""
    matrix = _read(costs, "costs")
    (n, m), square = matrix.shape, matrix.shape[0] == matrix.shape[1]
    if square:
        check_not_triangle(matrix, "costs")
    if names_coordinates(costs) or (n > 4 and m == p == 2 and not sparse.issparse(matrix)):
        columns = column_names(costs) or list(range(m))
        warn(
            f"costs looks like points, but its columns {columns} are read as sites. {POINTS_REMEDY}"
        )
    warn_if_any_row_numbers(costs)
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
        most = max(largest_finite(values[p]) for p in parts)
    eps = float(np.finfo(values.dtype).eps) if values.dtype.kind == "f" else EPS
    if not is_residue(least, most, eps):
        raise ValueError(
            f"Negative values in data passed as {name} (the least is {least:.3g}): distances "
            "cannot be negative. Turn similarities into distances, or clip rounding errors at 0. "
            f"{POINTS_REMEDY}"
        )
    if most > LARGEST_COST or 0 < most < 1 / LARGEST_COST:
        raise ValueError(
            f"The largest value in {name}, {most:.3g}, is too extreme to sum. Rescale it."
        )


def _read(X: Any, name: str) -> Table:
    if _is_flat(X):
        raise ValueError(
            f"metric='precomputed' needs a 2D matrix, but {name} is 1D. Reshape your data: one row "
            f"is [{name}]. The upper triangle, as from pdist, goes through "
            "scipy.spatial.distance.squareform. The lower triangle by rows, as RDKit lists it, has "
            f"another order: D = np.zeros((n, n)); D[np.tril_indices(n, -1)] = {name}; D += D.T."
        )
    X = as_table(X, name)
    options = {"accept_sparse": SPARSE_FORMATS, "ensure_all_finite": False, "input_name": name}
    try:
        return check_array(for_numpy(shielded(X)), dtype=stored_type(X), **options)
    except (ValueError, TypeError) as error:
        refuse_other_values(
            X, error, f"Costs are numbers, and labels go in the index. {POINTS_REMEDY}"
        )
        raise


def _is_flat(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and np.isscalar(X[0])
    return (is_series(X) or getattr(X, "ndim", None) == 1) and column_types(X)[0].kind in "biuf"
