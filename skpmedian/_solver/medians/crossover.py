"""Combining two solutions region by region."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._types import Indices
from .swap import Assignment, Core


def crossover(core: Core, base: Assignment, other: Assignment) -> Indices:
    """``base``'s medians, with ``other``'s wherever those serve a whole region better.

    Two medians share a region if the solutions do not share them and a client moves between them,
    so regions can be exchanged independently, provided that the count stays p.
    """
    change = (other.slots >= 0).astype(np.intp) - (base.slots >= 0)
    before, after = base.servers[:, 0], other.servers[:, 0]
    linked = (change[before] != 0) & (change[after] != 0)
    links = (np.ones(np.count_nonzero(linked)), (before[linked], after[linked]))
    count, regions = connected_components(sparse.csr_array(links, shape=(len(change),) * 2))
    gained = core.weights * (base.distances[:, 0] - other.distances[:, 0])
    gains = np.bincount(regions[np.where(change[before] != 0, before, after)], gained, count)
    surplus = np.bincount(regions, change, count)

    taken = (surplus == 0) & (gains > 0)
    by_gain = np.argsort(-gains, kind="stable")
    growing, shrinking = by_gain[surplus[by_gain] == 1], by_gain[surplus[by_gain] == -1]
    most = min(len(growing), len(shrinking))
    couples = np.count_nonzero(gains[growing[:most]] + gains[shrinking[:most]] > 0)
    taken[growing[:couples]] = taken[shrinking[:couples]] = True
    return np.flatnonzero(np.where(taken[regions], other.slots, base.slots) >= 0)
