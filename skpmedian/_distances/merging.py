"""Joining two sets of pairs that list different candidates for the same clients."""

import numpy as np

from .._runtime.kernels import kernel
from .._runtime.run import current_run
from .._types import Indices
from .pairs import Pairs

_PAIR_NANOSECONDS = 5


def places_among(before: Indices, after: Indices) -> Indices:
    """Each earlier candidate's position among the later ones, which ascend, or -1 if it is gone."""
    return np.where(np.isin(before, after), np.searchsorted(after, before), -1)


def merge_pairs(
    old: Pairs, old_places: Indices, new: Pairs, new_places: Indices, width: int, limit: int
) -> Pairs:
    """Each client's cheapest ``limit`` of both, as far as both lists are complete.

    The places number the candidates anew, from 0 to ``width - 1``. One of -1 drops its candidate.
    """
    counts = np.minimum(np.diff(old.starts) + np.diff(new.starts), limit)
    merged = Pairs.empty(counts, np.minimum(old.caps, new.caps), width)
    size = _merge(old, old_places, new, new_places, limit, merged)
    current_run().count(_PAIR_NANOSECONDS * size)
    return merged._replace(columns=merged.columns[:size], costs=merged.costs[:size])


@kernel
def _merge(
    old: Pairs, old_places: Indices, new: Pairs, new_places: Indices, limit: int, merged: Pairs
) -> int:
    old_columns, old_costs, new_columns, new_costs = old.columns, old.costs, new.columns, new.costs
    columns, costs, caps, size = merged.columns, merged.costs, merged.caps, 0
    for client in range(len(caps)):
        one, one_end = old.starts[client], old.starts[client + 1]
        other, other_end, end = new.starts[client], new.starts[client + 1], size + limit
        while size < end and (one < one_end or other < other_end):
            if other == other_end or (one < one_end and old_costs[one] <= new_costs[other]):
                place, cost, one = old_places[old_columns[one]], old_costs[one], one + 1
            else:
                place, cost, other = new_places[new_columns[other]], new_costs[other], other + 1
            if cost > caps[client]:
                break
            if place >= 0:
                columns[size], costs[size], size = place, cost, size + 1
        if size == end:
            caps[client] = costs[size - 1]
        merged.starts[client + 1] = size
    return size
