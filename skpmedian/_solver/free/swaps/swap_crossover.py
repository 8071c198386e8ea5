"""Partition crossover: combining two solutions region by region.

It carries over to medians the operator of Whitley, Hains and Howe (GECCO 2009) for tours.
"""

import numpy as np

from ...._types import Indices
from ...common.components import components
from ...common.region_exchange import regions_to_take
from .swap_search import Assignment, SwapLists


def crossover(lists: SwapLists, base: Assignment, other: Assignment) -> Indices:
    """``base``'s medians, with ``other``'s wherever those serve a whole region better.

    Two medians share a region if the solutions do not share them and a client moves between them,
    so regions can be exchanged independently, provided that the count stays p.
    """
    change = (other.slots >= 0).astype(np.intp) - (base.slots >= 0)
    before, after = base.servers[:, 0], other.servers[:, 0]
    linked = (change[before] != 0) & (change[after] != 0)
    regions, count = components(len(change), before[linked], after[linked]), len(change)
    gained = lists.weights * (base.distances[:, 0] - other.distances[:, 0])
    gains = np.bincount(regions[np.where(change[before] != 0, before, after)], gained, count)
    taken = regions_to_take(gains, np.bincount(regions, change, count))
    return np.flatnonzero(np.where(taken[regions], other.slots, base.slots) >= 0)
