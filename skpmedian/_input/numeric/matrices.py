"""Checks of given costs. None of them copies the matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..._containers import column_names, column_types, for_numpy, is_series
from ..._distances.costs import largest_finite
from ..._distances.rounding import EPS, is_residue
from ..._distances.sources.fast_metrics import LARGEST_COST
from ..._runtime.run import slices
from ..._types import Table
from ..containers.arrays import SPARSE_FORMATS, shielded, stored_type
from ..containers.labels import check_same_order, names_coordinates
from ..containers.shapes import as_table
from ..containers.sheets import refuse_identifiers
from .features import refuse_other_values
from .lookalikes import (
    check_not_dense_graph,
    check_not_similarities,
    check_not_triangle,
    has_zero_diagonal,
    refuse_similarities,
)
from .pair_lists import (
    IF_COSTS_ARE_MEANT,
    check_same_items,
    is_list_of_pairs,
    remedy_for_gaps,
    remedy_for_list,
)

_VALUES_PER_CHUNK = 1 << 18
POINTS_REMEDY = "For points, name a metric, such as metric='euclidean', 'great_circle' or 'gower'."


def checked_distances(X: Any, *, fitting: bool) -> Table:
    """The X of ``metric="precomputed"``; ``fitting`` is for the square one that is fitted."""
    matrix = _read(X, "X")
    square = matrix.shape[0] == matrix.shape[1]
    if fitting and not sparse.issparse(matrix):
        is_hollow = has_zero_diagonal(matrix, largest_finite(matrix[-1]))
        check_same_items(X, has_zero_diagonal=is_hollow)
        if is_list_of_pairs(X, matrix) and not (square and is_hollow):
            raise ValueError(
                "metric='precomputed' needs a square matrix of distances, but X looks like a list "
                f"of pairs. {remedy_for_list('X')}"
            )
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
        check_not_dense_graph(matrix, "X")
    return matrix


def checked_costs(costs: Any, plain_p: int | None) -> Table:
    """A cost matrix in which infinity forbids a pair. ``plain_p`` is p if nothing else is asked."""
    matrix = _read(costs, "costs")
    (n, m), square = matrix.shape, matrix.shape[0] == matrix.shape[1]
    if square:
        check_not_triangle(matrix, "costs")
    # To open two sites of two is no problem, so such a call was meant for points in the plane.
    if names_coordinates(costs) or (n > 4 and m == plain_p == 2 and not sparse.issparse(matrix)):
        raise ValueError(
            f"costs looks like points, but its columns {column_names(costs) or list(range(m))} "
            f"would be read as sites. {POINTS_REMEDY} {IF_COSTS_ARE_MEANT}"
        )
    if is_list_of_pairs(costs, matrix):
        raise ValueError(
            f"costs looks like a list of pairs, but its {m} columns would be read as sites. "
            f"{remedy_for_list('costs')} {IF_COSTS_ARE_MEANT}"
        )
    refuse_identifiers(costs, "costs.to_numpy()")
    check_costs(matrix, "costs", may_forbid=True)
    if square:
        refuse_similarities(matrix, "costs")
        check_not_dense_graph(matrix, "costs")
    return matrix


def check_costs(matrix: Table, name: str, *, may_forbid: bool) -> None:
    values = matrix.data if sparse.issparse(matrix) else matrix
    least, most = float(values.min(initial=0)), float(values.max(initial=0))
    if np.isnan(least) or (most == np.inf and not may_forbid):
        code = "" if sparse.issparse(matrix) else f": {remedy_for_gaps(name, mirrors=False)}"
        raise ValueError(
            f"{name} contains {'NaN' if np.isnan(least) else 'infinity'}. Give every pair a finite "
            "cost. To forbid pairs, give them infinity in skpmedian.p_median, or pass a sparse "
            f"matrix that leaves them out{code}."
        )
    if most == np.inf:
        most = largest_cost(matrix)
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


def largest_cost(matrix: Table) -> float:
    """The largest finite entry, or 0."""
    values = matrix.data if sparse.issparse(matrix) else matrix
    parts = slices(len(values), _VALUES_PER_CHUNK * len(values) // max(values.size, 1))
    return max((largest_finite(values[part]) for part in parts), default=0.0)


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
        remedy = f"Costs are numbers, and labels go in the index. {POINTS_REMEDY}"
        if getattr(X, "shape", ())[1:] == (3,):
            remedy += f" {remedy_for_list(name)}"
        refuse_other_values(X, error, remedy)
        raise


def _is_flat(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and np.isscalar(X[0])
    return (is_series(X) or getattr(X, "ndim", None) == 1) and column_types(X)[0].kind in "biuf"
