"""Choosing the source of costs for a metric."""

from typing import Any

import numpy as np
from scipy import sparse

from .._custom_metric import CustomMetric, Metric
from .._frames import Samples
from .._runtime.jit import read_only, simd_kernel
from .._runtime.run import current_run, slices
from .._types import Array, Floats, Indices, Table
from .costs import Costs
from .nearest import assign
from .rounding import EPS
from .sources import dense
from .sources.bits import BOOLEAN_METRICS, FORMULAS, Bits, is_binary
from .sources.boxes import MOST_DIMENSIONS, Boxes
from .sources.callable import Function, Remembered
from .sources.generic import Generic
from .sources.gower import Gower
from .sources.gram import with_products
from .sources.precomputed import Graph, Matrix
from .sources.sparse import SparseVectors

METRIC_NAMES = frozenset(
    {*dense.FORMS, *FORMULAS, "precomputed", "nan_euclidean", "gower"}
    | {"braycurtis", "canberra", "chebyshev", "correlation"}
    | {"mahalanobis", "minkowski", "seuclidean"}
)
# Below this many multiplications, matrix products do not repay their set-up.
_FEWEST_PRODUCTS = 5e6
# So few points fill a few boxes, which prune little and take seconds to compile.
_FEWEST_BOXED = 256
# SciPy's metrics are computed once if the matrix takes no more than 32 MB.
_MOST_CACHED_COSTS = 2048**2

FORMS_WITH_PRODUCTS = (dense.EUCLIDEAN, dense.SQUARED, dense.COSINE)
# A tile of scores stays in the cache, and a task dwarfs the cost of handing it out.
_ROWS_PER_TILE = 256
_PRODUCTS_PER_TASK = 1 << 23


def costs_between(
    metric: Metric, params: dict[str, Any], left: Table, right: Table, slots: Indices | None = None
) -> Costs:
    """Costs from the rows of ``left`` to those of ``right``, which may be the same object.

    Then ``slots`` may give equal rows one number, so that a function is asked about them once.
    """
    same = left is right
    if sparse.issparse(left) or sparse.issparse(right):
        left = canonical_csr(left)
        right = left if same else canonical_csr(right)
    if not isinstance(metric, str):
        left = _as_samples(left)
        right = left if same else _as_samples(right)
        custom = metric if isinstance(metric, CustomMetric) else CustomMetric(metric)
        return Remembered(Function(custom, params, left, right), slots)
    if metric == "gower":
        return Gower(params, left, right)
    sides = [left] if same else [left, right]
    boolean = metric in BOOLEAN_METRICS or (metric in FORMULAS and all(map(is_binary, sides)))
    if (boolean or (metric in FORMULAS and sparse.issparse(left))) and not params:
        return Bits(metric, left, right) if boolean else Bits.of_values(metric, left, right)
    form = form_of(metric, params)
    if sparse.issparse(left):
        if form is None or form == dense.ARC:
            raise ValueError(
                f"metric={metric!r}{' with metric_params' if params else ''} does not support "
                "sparse input. Use euclidean, sqeuclidean, manhattan, cosine, a boolean metric "
                "such as jaccard or a callable, or pass X.toarray()."
            )
        return SparseVectors(form, left, right)
    if metric == "great_circle":
        radians = [np.radians(side, dtype=np.float64) for side in sides]
        return _vectors(dense.ARC, radians[0], radians[-1], radius=dense.EARTH_RADIUS_KM)
    if form is not None:
        return _vectors(form, left, right)
    if (mapped := dense.transformed(metric, params, left, right)) is not None:
        costs = _vectors(mapped.form, mapped.left, mapped.right)
        costs.rounding = costs.rounding.after(mapped.rounding)
        return costs
    return Generic(metric, params, left, right)


def labels_between(metric: Metric, params: dict[str, Any], left: Table, right: Table) -> Indices:
    """``assign`` on those costs, which are set up only for rows that products leave in doubt."""
    form = form_of(metric, params) if isinstance(metric, str) else None
    if form not in FORMS_WITH_PRODUCTS or sparse.issparse(left) or sparse.issparse(right):
        return assign(costs_between(metric, params, left, right))[0]
    labels = clear_labels(form, left, right)
    if (doubtful := labels < 0).any():
        labels[doubtful] = assign(costs_between(metric, params, left[doubtful], right))[0]
    return labels


def form_of(metric: str, params: dict[str, Any]) -> int | None:
    """The fast form that computes a metric with these parameters, if there is one."""
    if metric in ("euclidean", "l2") and set(params) == {"squared"}:
        return dense.SQUARED if params["squared"] else dense.EUCLIDEAN
    if metric == "minkowski" and set(params) <= {"p"}:
        return {1: dense.MANHATTAN, 2: dense.EUCLIDEAN}.get(params.get("p", 2))
    return None if params else dense.FORMS.get(metric)


def takes_sparse(metric: str, params: dict[str, Any]) -> bool:
    return form_of(metric, params) not in (None, dense.ARC) or (metric in FORMULAS and not params)


def given_costs(matrix: Table, *, self_service: bool = False) -> Costs:
    """Costs that the caller computed; with ``self_service`` a graph's diagonal is implied."""
    if sparse.issparse(matrix):
        return Graph.from_sparse(matrix, self_service=self_service)
    return Matrix(matrix)


def cached_if_small(costs: Costs) -> Costs:
    if isinstance(costs, Generic) and costs.shape[0] * costs.shape[1] <= _MOST_CACHED_COSTS:
        matrix = Matrix(costs.dense())
        matrix.rounding = costs.rounding
        return matrix
    return costs


def canonical_csr(matrix: Table) -> Table:
    """Sorted CSR with neither repeats nor stored zeros, copied only if it has to change."""
    matrix = sparse.csr_matrix(matrix)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _as_samples(X: Table) -> Samples:
    return X if isinstance(X, Samples) else Samples(X, as_floats=X.dtype.kind == "f")


def _vectors(form: int, left: Array, right: Array, radius: float = 1.0) -> dense.Vectors:
    if form == dense.COSINE and not (left.any(axis=1).all() and right.any(axis=1).all()):
        left, right = _give_direction(left, 0), _give_direction(right, 1)
    left_points, right_points, scale = dense.embed(form, left, right)
    points = left_points, right_points, scale / radius
    dimensions = points[0].rows.shape[1]
    if dimensions <= MOST_DIMENSIONS and max(len(left), len(right)) > _FEWEST_BOXED:
        return Boxes(form, *points)
    direct = dense.Vectors(form, *points)
    if form not in FORMS_WITH_PRODUCTS or len(left) * len(right) * dimensions < _FEWEST_PRODUCTS:
        return direct
    return with_products(direct)


def _give_direction(rows: Array, axis: int) -> Array:
    """Point all-zero rows along one of two new axes: cosine distance 1, as in scikit-learn."""
    extra = np.zeros((len(rows), 2), dtype=rows.dtype)
    extra[:, axis] = ~rows.any(axis=1)
    return np.hstack([rows, extra])


# --- Labels for many dense rows from matrix products alone, wherever those leave no doubt.


def clear_labels(form: int, X: Array, centres: Array) -> Indices:
    """Each row's nearest centre, or -1 where rounding could hide a tie or a nearer one.

    Centre k scores ``offsets[k] + x . directions[k]``, which orders the centres as the metric does.
    """
    centres, width = centres.astype(np.float64), X.shape[1]
    with np.errstate(all="ignore"):  # Whatever overflows stays in doubt.
        if form == dense.COSINE:
            middle, largest = np.zeros(width), np.abs(centres).max(axis=1, keepdims=True)
            centres /= np.where(largest > 0, largest, 1.0)
            directions = -centres / np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1.0)
            offsets, extent = np.zeros(len(centres)), 1.0
        else:
            middle = np.median(centres, axis=0)
            centres -= middle
            directions, squares = -2 * centres, np.square(centres).sum(axis=1)
            offsets, extent = squares - directions @ middle, 2 * np.sqrt(squares.max())
        # A lead must exceed the error of two scores, and the ties that ``assign`` allows for.
        limits: np.finfo = np.finfo(X.dtype)
        per_length = 2 * (width + 8) * (float(limits.eps) + 16 * EPS) * extent
        per_square = 0.0 if form == dense.COSINE else 16 * (width + 16) * EPS
        least = per_length * (2 * np.linalg.norm(middle) + extent * (form != dense.COSINE))
        margin = (
            least + width * float(limits.tiny) ** 0.5 * (1 + extent),
            per_length,
            per_square,
            float(limits.max),
        )
        scoring = directions.astype(X.dtype), offsets, middle, margin

    if not np.abs(directions).max() * width < float(limits.max) ** 0.5:
        return np.full(len(X), -1)
    labels, rows = np.empty(len(X), dtype=np.intp), read_only(X)
    step = max(_PRODUCTS_PER_TASK // ((width + 16) * (len(centres) + 8)), _ROWS_PER_TILE)
    current_run().map(lambda part: _label(rows[part], *scoring, labels[part]), slices(len(X), step))
    return labels


@simd_kernel
def _label(
    X: Array,
    directions: Array,
    offsets: Floats,
    middle: Floats,
    margin: tuple[float, float, float, float],
    labels: Indices,
) -> None:
    best, second = np.empty(_ROWS_PER_TILE), np.empty(_ROWS_PER_TILE)
    for start in range(0, len(X), _ROWS_PER_TILE):
        rows, found = X[start : start + _ROWS_PER_TILE], labels[start : start + _ROWS_PER_TILE]
        products = np.dot(directions, rows.T)
        best[:], second[:], found[:] = np.inf, np.inf, -1
        for centre in range(len(offsets)):
            offset, line = offsets[centre], products[centre]
            for row in range(len(rows)):
                score, leading, label = offset + line[row], best[row], found[row]
                beaten = leading if score < leading else score
                second[row] = second[row] if second[row] < beaten else beaten
                found[row] = centre if score < leading else label
                best[row] = score if score < leading else leading
        for row in range(len(rows)):
            square = 0.0
            for axis in range(len(middle)):
                square += (rows[row, axis] - middle[axis]) ** 2
            needed = margin[0] + margin[1] * np.sqrt(square) + margin[2] * square
            if not (needed < second[row] - best[row] < np.inf and square < margin[3]):
                found[row] = -1
