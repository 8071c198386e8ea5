"""Combining two solutions region by region."""

import numpy as np

from ..._runtime.kernels import kernel
from ..._types import Array, Indices
from .swap import Assignment, Core


def crossover(core: Core, base: Assignment, other: Assignment) -> Indices:
    """``base``'s medians, with ``other``'s wherever those serve a whole region better.

    Two medians share a region if the solutions do not share them and a client moves between them,
    so regions can be exchanged independently, provided that the count stays p.
    """
    change = (other.slots >= 0).astype(np.intp) - (base.slots >= 0)
    before, after = base.servers[:, 0], other.servers[:, 0]
    linked = (change[before] != 0) & (change[after] != 0)
    regions, count = np.arange(len(change)), len(change)
    _join(regions, before[linked], after[linked])
    gained = core.weights * (base.distances[:, 0] - other.distances[:, 0])
    gains = np.bincount(regions[np.where(change[before] != 0, before, after)], gained, count)
    surplus = np.bincount(regions, change, count)

    taken = (surplus == 0) & (gains > 0)
    uneven = np.flatnonzero(surplus)
    by_gain = uneven[np.argsort(-gains[uneven], kind="stable")]
    growing, shrinking = by_gain[surplus[by_gain] == 1], by_gain[surplus[by_gain] == -1]
    most = min(len(growing), len(shrinking))
    couples = np.count_nonzero(gains[growing[:most]] + gains[shrinking[:most]] > 0)
    taken[growing[:couples]] = taken[shrinking[:couples]] = True
    return np.flatnonzero(np.where(taken[regions], other.slots, base.slots) >= 0)


@kernel
def _join(regions: Indices, these: Array, those: Array) -> None:
    """Name each region after its lowest member. SciPy's set-up would outlast a small core."""
    for link in range(len(these)):
        one, other = np.intp(these[link]), np.intp(those[link])
        while regions[one] != regions[other]:  # Rem's union-find.
            if regions[one] < regions[other]:
                one, other = other, one
            parent, regions[one] = regions[one], regions[other]
            one = parent
    for member in range(len(regions)):
        regions[member] = regions[regions[member]]
