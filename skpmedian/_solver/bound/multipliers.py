"""The variables of the ascent.

A client's *radius* is its Lagrangean multiplier for each unit of weight. A candidate's *saving*,
``sum_j w_j max(0, r_j - d(j, i))``, is minus its reduced cost, and its *opening* is its fractional
value in the relaxation.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..instance import Instance
from ..objective import Solution


class Params:
    first_radius = 0.3  # Of the way from the first median to the second; optima lie between.
    widest_scale = 3.0  # In mean distances of the cluster, lest remote medians set the scale.
    shared_scale = 0.3  # Of the mean span of the medians, for clients that see little.
    least_scale = 0.02  # Of the second distance, for when the medians tie,
    least_mean_scale = 1e-3  # and of its mean, for when that is zero.


class Multipliers(NamedTuple):
    radii: Floats
    openings: Floats  # Between 0 and 1, and they sum to p.
    scales: Floats  # The distance over which each radius plausibly moves; it sets the step size.

    @classmethod
    def around(cls, instance: Instance, solution: Solution) -> "Multipliers":
        """Radii a little past each client's median."""
        first, second, third = local_distances(instance, solution.by_distance(instance))
        if not second.any():  # Only limits leave anything to solve then.
            second = third = np.ones_like(first)
        weights, span = instance.weights, third - first
        scales = span + Params.shared_scale * second * ((weights @ span) / (weights @ second))
        least = Params.least_mean_scale * np.average(second, weights=weights)
        openings = np.zeros(instance.n_candidates)
        openings[solution.medians] = 1.0
        radii = np.minimum(first + Params.first_radius * (second - first), instance.fallback)
        return cls(
            radii,
            openings,
            np.maximum(scales, Params.least_scale * second + least),
        )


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
    widest = Params.widest_scale * paid[groups] / np.bincount(groups, weights)[groups]
    return np.minimum(nearest, [first, first + widest, first + widest])


def move_value(instance: Instance, solution: Solution) -> float:
    """About what is at stake in moving one median."""
    first, second, _ = local_distances(instance, solution)
    return float(min(instance.weights @ (second - first), instance.weights @ first) / instance.p)
