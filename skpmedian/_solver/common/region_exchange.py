"""The choice that both partition crossovers make: which regions to take from the other solution."""

import numpy as np

from ..._types import Array


def regions_to_take(gains: Array, surplus: Array) -> Array:
    """Choose the regions to exchange, so that the number of medians stays the same.

    A region qualifies if it gains with an equal number of medians. Two qualify together if they
    gain when one passes a median to the other.
    """
    taken = (surplus == 0) & (gains > 0)
    uneven = np.flatnonzero(surplus)
    by_gain = uneven[np.argsort(-gains[uneven], kind="stable")]
    growing, shrinking = by_gain[surplus[by_gain] == 1], by_gain[surplus[by_gain] == -1]
    most = min(len(growing), len(shrinking))
    couples = np.count_nonzero(gains[growing[:most]] + gains[shrinking[:most]] > 0)
    taken[growing[:couples]] = taken[shrinking[:couples]] = True
    return taken
