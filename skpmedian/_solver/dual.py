"""The state of the ascent: a radius for each client and a fractional opening for each candidate."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .instance import Instance, Solution

# How many of its cluster's mean distances a client's strides may span.
_WIDEST_REACH = 3.0
_FIRST_RADIUS = 0.3


@dataclass
class Dual:
    radii: Floats
    openings: Floats  # Between 0 and 1, and they sum to p.
    strides: Floats  # The distance over which each radius plausibly moves; it scales the steps.
    # What the last refill of the working set chose.
    caps: Floats | float = np.inf
    margins: Floats | float = 1.0
    priority: Floats | float = np.inf

    @classmethod
    def around(cls, instance: Instance, solution: Solution) -> "Dual":
        """Radii a little past each client's median."""
        first, second, third = local_distances(instance, solution)
        weights, spread = instance.weights, third - first
        strides = spread + 0.3 * second * ((weights @ spread) / (weights @ second))
        # Where the medians tie, the spread says nothing.
        strides = np.maximum(strides, 0.02 * second + 1e-3 * np.average(second, weights=weights))
        openings = np.zeros(instance.n_candidates)
        openings[solution.medians] = 1.0
        radii = np.minimum(first + _FIRST_RADIUS * (second - first), instance.ceiling)
        return cls(radii, openings, strides)


def local_distances(instance: Instance, solution: Solution) -> Floats:
    """Each client's three nearest medians, with those that are absent or remote drawn in."""
    nearest, weights, groups = solution.nearest[:3], instance.weights, solution.labels + 1
    served = np.isfinite(nearest[0])
    first = np.where(served, nearest[0], 2 * nearest[0].max(where=served, initial=0.0))
    if not first.any():
        first = np.ones_like(first)
    # A cluster that pays nothing must still outbid the others for its median.
    least = (weights @ first) / min(instance.p, int(np.count_nonzero(first)))
    paid = np.maximum(np.bincount(groups, weights * first), least)
    usual = paid[groups] / np.bincount(groups, weights)[groups]
    return np.minimum(nearest, first + np.array([[0], [_WIDEST_REACH], [_WIDEST_REACH]]) * usual)
