"""Choosing the source of costs for a metric."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._types import Array, Table
from .costs import Costs
from .sources.boxes import MOST_DIMENSIONS, Boxes
from .sources.fast_metrics import ARC, COSINE, EUCLIDEAN, FORMS, MANHATTAN, SQUARED
from .sources.generic import BOOLEAN_METRICS, Generic
from .sources.gram import with_products
from .sources.graph import Graph
from .sources.matrix import Matrix
from .sources.points import embed
from .sources.sparse_vectors import SparseVectors
from .sources.vectors import Vectors

Metric: TypeAlias = str | Callable[..., float]

METRIC_NAMES = frozenset(
    {*FORMS, *BOOLEAN_METRICS, "precomputed", "nan_euclidean"}
    | {"braycurtis", "canberra", "chebyshev", "correlation", "hamming", "matching"}
    | {"mahalanobis", "minkowski", "seuclidean"}
)
# Below this many multiplications, matrix products do not repay their set-up.
_FEWEST_PRODUCTS = 5e6
# Slow metrics are computed once if the matrix takes no more than 32 MB.
_MOST_CACHED_COSTS = 2048**2


def costs_between(metric: Metric, params: dict[str, Any], left: Table, right: Table) -> Costs:
    """Costs from the rows of ``left`` to those of ``right``, which may be the same object."""
    form = form_of(metric, params)
    if sparse.issparse(left) or sparse.issparse(right):
        if not callable(metric) and form in (None, ARC):
            raise ValueError(
                f"metric={metric!r}{' with metric_params' if params else ''} does not support "
                "sparse input. Use euclidean, sqeuclidean, manhattan, cosine or a callable, or "
                "pass X.toarray()."
            )
        same = left is right
        left = canonical_csr(left)
        right = left if same else canonical_csr(right)
        if form is not None:
            return SparseVectors(form, left, right)
    if form is None:
        return Generic(metric, params, left, right)
    if form == COSINE and not (left.any(axis=1).all() and right.any(axis=1).all()):
        left, right = _give_direction(left, 0), _give_direction(right, 1)
    points = embed(form, left, right)
    dimensions = points[0].rows.shape[1]
    if dimensions <= MOST_DIMENSIONS:
        return Boxes(form, *points)
    direct = Vectors(form, *points)
    if form == MANHATTAN or len(left) * len(right) * dimensions < _FEWEST_PRODUCTS:
        return direct
    return with_products(direct)


def form_of(metric: Metric, params: dict[str, Any]) -> int | None:
    """The fast form that computes a metric with these parameters, if there is one."""
    if metric in ("euclidean", "l2") and set(params) == {"squared"}:
        return SQUARED if params["squared"] else EUCLIDEAN
    return None if callable(metric) or params else FORMS.get(metric)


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


def _give_direction(rows: Array, axis: int) -> Array:
    """Point all-zero rows along one of two new axes: cosine distance 1, as in scikit-learn."""
    extra = np.zeros((len(rows), 2), dtype=rows.dtype)
    extra[:, axis] = ~rows.any(axis=1)
    return np.hstack([rows, extra])
