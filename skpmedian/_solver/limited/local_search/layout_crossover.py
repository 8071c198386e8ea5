"""Partition crossover under limits: combining two solutions region by region.

A region is a set of clients that both solutions serve from its own medians alone. So either
solution's clusters can be taken there without breaking a limit.
"""

from typing import NamedTuple

import numpy as np

from ...._types import Floats, Indices
from ...common.components import components
from ...common.region_exchange import regions_to_take


class Layout(NamedTuple):
    """Medians with their duals, and each client's position among them."""

    sites: Indices
    duals: Floats
    labels: Indices

    def in_slots_of(self, earlier: "Layout") -> "Layout":
        """Restore the earlier order if the medians are the same, so that they do not look new."""
        order = np.empty_like(self.sites)
        order[np.argsort(earlier.sites)] = np.argsort(self.sites)
        if not np.array_equal(self.sites[order], earlier.sites):
            return self
        return Layout(earlier.sites, self.duals[order], np.argsort(order)[self.labels])


def crossover(
    base: Layout, other: Layout, gained: Floats, demands: Floats, least: Floats, most: Floats
) -> Layout:
    """Take ``other``'s clusters in each region where they are better than ``base``'s.

    ``gained`` is what each client saves in ``other``. A smaller violation counts before any saving.
    """
    count, served = len(least), (base.sites[base.labels], other.sites[other.labels])
    regions = components(count, *served)
    surplus, mended = np.zeros((2, count))
    for sign, layout in ((1, base), (-1, other)):
        sites, loads = layout.sites, np.bincount(layout.labels, demands, len(layout.sites))
        violation = np.abs(loads - np.clip(loads, least[sites], most[sites]))
        mended += sign * np.bincount(regions[sites], violation, count)
        surplus -= sign * np.bincount(regions[sites], minlength=count)
    gains = np.bincount(regions[served[0]], gained, count)
    merit = np.where(mended != 0, np.sign(mended) * (4 * np.abs(gains).sum() + 1), gains)
    taken = regions_to_take(merit, surplus)
    if (mended.sum(), gains.sum()) > (mended[taken].sum(), gains[taken].sum()):
        return other
    kept, new = ~taken[regions[base.sites]], taken[regions[other.sites]]
    sites, slots = np.append(base.sites[kept], other.sites[new]), np.empty(count, dtype=np.intp)
    slots[sites] = np.arange(len(sites))
    labels = slots[np.where(taken[regions[served[0]]], served[1], served[0])]
    return Layout(sites, np.append(base.duals[kept], other.duals[new]), labels)
