"""Lloyd's k-means on the coordinates of some clients (IEEE Trans. Information Theory 28, 1982)."""

from typing import NamedTuple

import numpy as np

from ..._distances.costs import Costs
from ..._runtime.kernels import matrix_product, simd_kernel
from ..._runtime.run import current_run, slices
from ..._types import Array, Floats, Indices
from .effort import shards
from .sampling import ranks_within

_SHARD_FACTOR = 16  # Each shard has sums of its own, so it must be this much larger than most.
_CLIENTS_PER_TILE, _MOST_PRODUCTS_PER_TILE = 512, 1 << 22


class Grouping(NamedTuple):
    labels: Indices  # Each client's nearest mean,
    squares: Floats  # and its squared distance to it.


def move_means(costs: Costs, clients: Indices, weights: Floats, means: Array) -> Grouping:
    """Group the clients by their nearest means, and then move those to their groups, in place."""
    run, (n, p) = current_run(), (len(clients), len(means))
    grouping = Grouping(np.empty(n, dtype=np.intp), np.empty(n))
    halves = np.square(means).sum(axis=1) / 2
    step = min(_CLIENTS_PER_TILE, _MOST_PRODUCTS_PER_TILE // p)

    def add_up(shard: slice) -> Floats:
        sums, room = np.zeros(means.shape), np.empty(p * max(step, 1), means.dtype)
        for piece in slices(shard.stop - shard.start, step):
            part = slice(shard.start + piece.start, shard.start + piece.stop)
            rows = costs.coordinates(clients[part])
            products = matrix_product(means, rows.T, room[: p * len(rows)].reshape(p, -1))
            found = Grouping(grouping.labels[part], grouping.squares[part])
            _join_nearest(rows, weights[part], products, halves, found, sums)
            run.checkpoint()
        return sums

    run.count(work := n * p * costs.effort)
    sums = sum(run.map(add_up, shards(n, work / _SHARD_FACTOR)), np.zeros(means.shape))
    masses = np.bincount(grouping.labels, weights, p)
    means[masses > 0] = sums[masses > 0] / masses[masses > 0, None]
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
def _join_nearest(
    rows: Array, weights: Floats, products: Array, halves: Array, grouping: Grouping, sums: Floats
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
        total, weight, square = sums[found[row]], weights[row], -2.0 * best[row]
        for axis in range(rows.shape[1]):
            value = np.float64(rows[row, axis])
            total[axis] += weight * value
            square += value * value
        grouping.labels[row], grouping.squares[row] = found[row], square
