"""Mini-batch k-means on the coordinates of clients (Sculley, WWW 2010)."""

from typing import NamedTuple

import numpy as np

from ..._distances.costs import Costs
from ..._runtime.kernels import matrix_product, simd_kernel
from ..._runtime.run import current_run, slices
from ..._types import Array, Floats, Indices
from .sampling import ranks_within

_CLIENTS_PER_TILE, _MOST_PRODUCTS_PER_TILE = 256, 1 << 22


class Grouping(NamedTuple):
    labels: Indices  # Each client's nearest mean,
    squares: Floats  # and its squared distance to it.


def move_means(
    costs: Costs, clients: Indices, weights: Floats, means: Array, masses: Floats
) -> Grouping:
    """Group a batch of clients by their nearest means, and then move those towards their groups.

    ``masses`` holds the weight that each mean already stands for. Both change in place.
    """
    run, (n, p) = current_run(), (len(clients), len(means))
    grouping = Grouping(np.empty(n, dtype=np.intp), np.empty(n))
    halves = np.einsum("ij,ij->i", means, means) / 2

    def group(part: slice) -> Array:
        rows = costs.coordinates(clients[part])
        products = matrix_product(means, rows.T)
        _find_nearest(rows, products, halves, grouping.labels[part], grouping.squares[part])
        return rows

    run.count(n * p * costs.effort)
    parts = slices(n, min(_CLIENTS_PER_TILE, _MOST_PRODUCTS_PER_TILE // p))
    for part, rows in zip(parts, run.map(group, parts), strict=True):
        _join_means(rows, weights[part], grouping.labels[part], means, masses)
    return grouping


def measure_groups(costs: Costs, clients: Indices, labels: Indices, means: Array) -> Grouping:
    def measure(part: slice) -> Floats:
        offsets = costs.coordinates(clients[part]) - means[labels[part]]
        return np.asarray(np.einsum("ij,ij->i", offsets, offsets))

    parts = slices(len(clients), _CLIENTS_PER_TILE)
    return Grouping(labels, np.concatenate(current_run().map(measure, parts)))


def nearest_in_groups(grouping: Grouping, count: int) -> Indices:
    """The positions of up to ``count`` clients of each group, those nearest to its mean."""
    order = np.argsort(grouping.squares, kind="stable")
    return np.sort(order[ranks_within(grouping.labels[order]) <= count])


@simd_kernel
def _find_nearest(
    rows: Array, products: Array, halves: Array, labels: Indices, squares: Floats
) -> None:
    """The nearest mean has the greatest product with a row, less half of its squared length."""
    best, found = products[0] - halves[0], np.zeros(len(rows), dtype=np.int32)
    for mean in range(1, len(halves)):
        half, line, label = halves[mean], products[mean], np.int32(mean)
        for row in range(len(rows)):
            score, leading, held = line[row] - half, best[row], found[row]
            found[row] = label if score > leading else held
            best[row] = score if score > leading else leading
    for row in range(len(rows)):
        square = -2.0 * best[row]
        for axis in range(rows.shape[1]):
            square += np.float64(rows[row, axis]) * np.float64(rows[row, axis])
        labels[row], squares[row] = found[row], square


@simd_kernel
def _join_means(
    rows: Array, weights: Floats, labels: Indices, means: Array, masses: Floats
) -> None:
    for row in range(len(rows)):
        mean = means[labels[row]]
        masses[labels[row]] += weights[row]
        share = weights[row] / masses[labels[row]]
        for axis in range(len(mean)):
            mean[axis] += share * (rows[row, axis] - mean[axis])
