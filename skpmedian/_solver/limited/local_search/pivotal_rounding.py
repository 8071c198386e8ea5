"""Pivotal rounding of fractional openings, between neighbours first.

It is a deterministic form of the pivotal method (Deville and Tille, Biometrika 85, 1998). Two
neighbours pool their openings, the larger takes up to 1, and what is left moves on to the next
neighbour, in the order of single linkage. Each group of sites that lies apart then gets its sum of
openings, rounded up or down.

Rounding them one by one would leave some region a median short, and under limits that sends a
cluster's worth of demand far away.
"""

import numpy as np

from ...._runtime.kernels import kernel
from ...._types import Floats, Indices
from ...common.sampling import lowest
from ..limited_instance import LimitedInstance

NEIGHBOURS = 8  # Each site may pool its opening with this many.
NEARLY_WHOLE = 1e-6  # An opening this near to 0 or 1 takes no part.


def round_openings(
    instance: LimitedInstance, candidates: Indices, openings: Floats, count: int
) -> Indices:
    """Return the positions of ``count`` candidates, from openings that sum to about as many."""
    given, openings, before = openings, openings.copy(), np.inf
    while 1 < len(places := np.flatnonzero(np.abs(openings - 0.5) < 0.5 - NEARLY_WHOLE)) < before:
        sites, before, shares = candidates[places], len(places), openings[places]
        pairs = instance.costs.restrict(instance.anchors[sites], sites).nearest(NEIGHBOURS)
        order = np.argsort(pairs.costs, kind="stable")
        _pool(shares, given[places], pairs.rows()[order], pairs.columns[order].astype(np.intp))
        openings[places] = shares
    return lowest(-(openings + NEARLY_WHOLE * given), count)


@kernel
def _pool(shares: Floats, given: Floats, these: Indices, those: Indices) -> None:
    """Join the groups along these links. A group is known by the site that holds its remainder."""
    holders = np.arange(len(shares))
    for link in range(len(these)):
        one, other = these[link], those[link]
        while holders[one] != one:
            holders[one] = holders[holders[one]]
            one = holders[one]
        while holders[other] != other:
            holders[other] = holders[holders[other]]
            other = holders[other]
        if one == other:
            continue
        if shares[one] + given[one] < shares[other] + given[other]:
            one, other = other, one
        total = shares[one] + shares[other]
        shares[one], shares[other] = min(total, 1.0), max(total - 1.0, 0.0)
        holders[one] = holders[other] = one if total < 1 else other
