"""Branching on a *group* of neighbouring candidates: one at least is open, or none is.

Closing a single candidate gains little where its neighbour is nearly as good.
"""

import numpy as np

from ...._distances.pairs import Pairs
from ...._runtime.kernels import kernel, span
from ...._types import Floats, Indices
from ..budgets import budgets

# A group reaches this far towards the next open candidate, which balances the branches.
GROUP_REACH = 0.5
MOST_OPEN_GROUP = 0.7  # Requiring a group that is already more open would change little.


def group_around(pairs: Pairs, openings: Floats, centre: int) -> Indices:
    """The centre, and the candidates that its nearest client finds almost as near."""
    if (host := _nearest_client(pairs, centre)) < 0:
        return np.array([centre])
    row = slice(pairs.starts[host], pairs.starts[host + 1])
    others = pairs.columns[row] != centre
    columns, costs = pairs.columns[row][others], pairs.costs[row][others]
    own = pairs.costs[row][~others][0]
    room = max(MOST_OPEN_GROUP - openings[centre], budgets().opening_noise)
    count = np.searchsorted(np.cumsum(openings[columns]), room)
    rival = costs[count] if count < len(costs) else costs.max(initial=own)
    near = costs[:count] <= own + GROUP_REACH * (rival - own)
    return np.append(columns[:count][near], centre).astype(np.intp)


@kernel
def _nearest_client(pairs: Pairs, candidate: int) -> int:
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    host, least = -1, np.inf
    for client in range(len(starts) - 1):
        for entry in span(starts[client], starts[client + 1]):
            if costs[entry] >= least:
                break
            if columns[entry] == candidate:
                host, least = client, costs[entry]
    return host
