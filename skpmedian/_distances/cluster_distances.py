"""How far each row is from its own cluster and from the others, in one pass over all pairs.

The rows are sorted by cluster. If a row meets the columns in that order, it needs only one running
sum, which is closed at the end of each cluster. So the memory does not grow with their number.

The pieces of the matrix are taken along its antidiagonals. That gives each row its columns in
order, also those that come from a mirrored piece, and no two pieces of one antidiagonal share rows.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.kernels import simd_kernel, span
from .._runtime.run import current_run, slices
from .._types import Array, Floats, Indices
from .costs import Costs

_LONGEST_SIDE, _SHORTEST_SIDE = 512, 64
_FEWEST_PARTS = 8  # With fewer, most antidiagonals would have a single piece for all the threads.


class ClusterDistances(NamedTuple):
    """One entry for each row. A pair that a sparse graph lacks is infinitely far."""

    own_sum: Floats  # The weighted sum of its distances to the other rows of its cluster.
    other_mean: Floats  # The least of its weighted mean distances to another cluster.
    farthest_own: Floats
    nearest_other: Floats


class _Columns(NamedTuple):
    """Consecutive rows, as the rows of another part see them."""

    labels: Indices
    weights: Floats
    closing: Floats  # At a cluster's last row, the weight of that cluster, and otherwise -1.


def cluster_distances(costs: Costs, labels: Indices, weights: Floats) -> ClusterDistances:
    """For the costs among some rows. One of weight zero counts only in the extremes of others."""
    n, order = len(labels), np.argsort(labels, kind="stable")
    costs, labels, weights = costs.restrict(order, order), labels[order], weights[order]
    is_last = np.diff(labels, append=-1) != 0
    closing = np.where(is_last, np.bincount(labels, weights)[labels], -1.0)
    found = ClusterDistances(np.zeros(n), np.full(n, np.inf), np.zeros(n), np.full(n, np.inf))
    running, is_mirrored = np.zeros(n), costs.is_mirrored

    def measure(piece: tuple[slice, slice]) -> None:
        rows, columns = piece
        tile = np.ascontiguousarray(costs.piece(rows, columns).dense())
        if rows == columns:
            np.fill_diagonal(tile, 0.0)
        sides = [(_along_rows, rows, columns), (_along_columns, columns, rows)]
        for add, own, others in sides[: 1 + (is_mirrored and rows != columns)]:
            seen = _Columns(labels[others], weights[others], closing[others])
            results = ClusterDistances(*(values[own] for values in found))
            add(tile, seen, labels[own], running[own], results)

    parts = slices(n, min(max(n // _FEWEST_PARTS, _SHORTEST_SIDE), _LONGEST_SIDE))
    for total in range(2 * len(parts) - 1):
        last = total // 2 if is_mirrored else min(total, len(parts) - 1)
        firsts = range(max(total - len(parts) + 1, 0), last + 1)
        current_run().map(measure, [(parts[first], parts[total - first]) for first in firsts])
    places = np.argsort(order)
    return ClusterDistances(*(values[places] for values in found))


@simd_kernel
def _along_rows(
    tile: Floats, seen: _Columns, labels: Indices, running: Floats, found: ClusterDistances
) -> None:
    """Each row of the tile meets its columns, which are ``seen``."""
    weights, stops = seen.weights, np.flatnonzero(seen.closing >= 0) + 1
    stops = stops if seen.closing[-1] >= 0 else np.append(stops, len(weights))
    # Floats that are not negative are in the order of their bits, whose extremes vectorise.
    bits: Array = tile.view(np.int64)
    farthest, nearest = found.farthest_own.view(np.int64), found.nearest_other.view(np.int64)
    for row in range(len(tile)):
        start = 0
        for stop in stops:
            total, low, high = 0.0, nearest[row], farthest[row]
            for column in span(start, stop):
                total += weights[column] * tile[row, column]
                low, high = min(low, bits[row, column]), max(high, bits[row, column])
            is_own, closing = seen.labels[start] == labels[row], seen.closing[stop - 1]
            total += running[row]
            running[row], start = total if closing < 0 else 0.0, int(stop)
            if is_own:
                farthest[row], found.own_sum[row] = high, total
            else:
                nearest[row] = low
                if closing > 0:
                    found.other_mean[row] = min(found.other_mean[row], total / closing)


@simd_kernel
def _along_columns(
    tile: Floats, seen: _Columns, labels: Indices, running: Floats, found: ClusterDistances
) -> None:
    """Each column of the tile meets its rows, which are ``seen``."""
    own_sum, other_mean, farthest, nearest = found
    for row in range(len(tile)):
        label, weight, closing = seen.labels[row], seen.weights[row], seen.closing[row]
        for column in range(len(labels)):
            distance, high, low = tile[row, column], farthest[column], nearest[column]
            is_own = labels[column] == label
            running[column] += weight * distance
            farthest[column] = distance if is_own & (distance > high) else high
            nearest[column] = distance if (not is_own) & (distance < low) else low
        if closing < 0:
            continue
        for column in range(len(labels)):
            if labels[column] == label:
                own_sum[column] = running[column]
            elif closing > 0:
                other_mean[column] = min(other_mean[column], running[column] / closing)
            running[column] = 0.0
