"""Branching on a *group* of neighbouring candidates: one at least is open, or none is.

Closing a single candidate gains little where its neighbour is nearly as good. Pseudo-costs choose
the group's centre.
"""

import numpy as np

from ...._distances.pairs import Pairs
from ...._runtime.kernels import kernel, span
from ...._types import Floats, Indices

# A group reaches this far towards the next open candidate, which balances the branches.
GROUP_REACH = 0.5
MOST_OPEN_GROUP = 0.7  # Requiring a group that is already more open would change little.
OPENING_NOISE = 0.02  # A smaller opening is only the noise of the steps.
OPTIMISM = 1.5  # Untried candidates are expected to beat the mean, so that they get a try.
PRIOR_WEIGHT = 0.3  # That expectation counts as this share of one observation.


class PseudoCosts:
    """How much the two branches around each candidate have raised the bound so far."""

    def __init__(self, n_candidates: int) -> None:
        self._sums, self._counts = np.zeros((2, 2, n_candidates))

    def record(self, centre: int, side: int, gain: float) -> None:
        self._sums[side, centre] += gain
        self._counts[side, centre] += 1

    def best_centre(self, candidates: Indices, openings: Floats, savings: Floats) -> int:
        """The position of a candidate that is in doubt, and promises most in both branches."""
        doubt = openings * (1 - openings)
        if doubt.max() < OPENING_NOISE:
            return int((savings * (openings + OPENING_NOISE)).argmax())
        mean = self._sums.sum(axis=1) / (self._counts.sum(axis=1) + 1)
        mean, at_stake = np.where(mean > 0, mean, 1.0)[:, None], np.maximum(doubt * savings, 0.0)
        expected = OPTIMISM * np.sqrt(at_stake / (at_stake.max() or 1.0))
        observed, counts = self._sums[:, candidates] / mean, self._counts[:, candidates]
        gains = (observed + PRIOR_WEIGHT * expected) / (counts + PRIOR_WEIGHT)
        return int((gains[0] * gains[1] * doubt * (doubt > doubt.max() / 2)).argmax())


def group_around(pairs: Pairs, openings: Floats, centre: int) -> Indices:
    """The centre, and the candidates that its nearest client finds almost as near."""
    if (host := _nearest_client(pairs, centre)) < 0:
        return np.array([centre])
    row = slice(pairs.starts[host], pairs.starts[host + 1])
    others = pairs.columns[row] != centre
    columns, costs = pairs.columns[row][others], pairs.costs[row][others]
    own, room = (
        pairs.costs[row][~others][0],
        max(MOST_OPEN_GROUP - openings[centre], OPENING_NOISE),
    )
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
