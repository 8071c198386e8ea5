"""Choosing the source of costs for a metric."""

from typing import Any

import numpy as np
from scipy import sparse

from .._custom_metric import CustomMetric, Metric
from .._types import Array, Indices, Table
from .assignment import assign
from .costs import Costs
from .labelling import FORMS_WITH_PRODUCTS, clear_labels
from .samples import Samples
from .sources.bits import BOOLEAN_METRICS, FORMULAS, Bits, is_binary
from .sources.boxes import MOST_DIMENSIONS, Boxes
from .sources.fast_metrics import ARC, COSINE, EARTH_RADIUS_KM, EUCLIDEAN, FORMS, MANHATTAN, SQUARED
from .sources.function import Function
from .sources.generic import Generic
from .sources.gower import Gower
from .sources.gram import with_products
from .sources.graph import Graph
from .sources.matrix import Matrix
from .sources.points import embed
from .sources.remembered import Remembered
from .sources.sparse_vectors import SparseVectors
from .sources.transforms import transformed
from .sources.vectors import Vectors

METRIC_NAMES = frozenset(
    {*FORMS, *FORMULAS, "precomputed", "nan_euclidean", "gower"}
    | {"braycurtis", "canberra", "chebyshev", "correlation"}
    | {"mahalanobis", "minkowski", "seuclidean"}
)
# Below this many multiplications, matrix products do not repay their set-up.
_FEWEST_PRODUCTS = 5e6
# So few points fill a few boxes, which prune little and take seconds to compile.
_FEWEST_BOXED = 256
# SciPy's metrics are computed once if the matrix takes no more than 32 MB.
_MOST_CACHED_COSTS = 2048**2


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
        if form is None or form == ARC:
            raise ValueError(
                f"metric={metric!r}{' with metric_params' if params else ''} does not support "
                "sparse input. Use euclidean, sqeuclidean, manhattan, cosine, a boolean metric "
                "such as jaccard or a callable, or pass X.toarray()."
            )
        return SparseVectors(form, left, right)
    if metric == "great_circle":
        radians = [np.radians(side, dtype=np.float64) for side in sides]
        return _vectors(ARC, radians[0], radians[-1], radius=EARTH_RADIUS_KM)
    if form is not None:
        return _vectors(form, left, right)
    if (mapped := transformed(metric, params, left, right)) is not None:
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
        return SQUARED if params["squared"] else EUCLIDEAN
    if metric == "minkowski" and set(params) <= {"p"}:
        return {1: MANHATTAN, 2: EUCLIDEAN}.get(params.get("p", 2))
    return None if params else FORMS.get(metric)


def takes_sparse(metric: str, params: dict[str, Any]) -> bool:
    return form_of(metric, params) not in (None, ARC) or (metric in FORMULAS and not params)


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


def _vectors(form: int, left: Array, right: Array, radius: float = 1.0) -> Vectors:
    if form == COSINE and not (left.any(axis=1).all() and right.any(axis=1).all()):
        left, right = _give_direction(left, 0), _give_direction(right, 1)
    left_points, right_points, scale = embed(form, left, right)
    points = left_points, right_points, scale / radius
    dimensions = points[0].rows.shape[1]
    if dimensions <= MOST_DIMENSIONS and max(len(left), len(right)) > _FEWEST_BOXED:
        return Boxes(form, *points)
    direct = Vectors(form, *points)
    if form not in FORMS_WITH_PRODUCTS or len(left) * len(right) * dimensions < _FEWEST_PRODUCTS:
        return direct
    return with_products(direct)


def _give_direction(rows: Array, axis: int) -> Array:
    """Point all-zero rows along one of two new axes: cosine distance 1, as in scikit-learn."""
    extra = np.zeros((len(rows), 2), dtype=rows.dtype)
    extra[:, axis] = ~rows.any(axis=1)
    return np.hstack([rows, extra])
