"""The variables of the Lagrangean relaxation, and first values for them from a solution.

A client's *radius* is its Lagrangean multiplier for each unit of weight. A candidate's *saving*,
``sum_j w_j max(0, r_j - d(j, i))``, is minus its reduced cost, and its *opening* is its fractional
value in the relaxation.
"""

from typing import NamedTuple

import numpy as np

from ..._distances.costs import largest_finite
from ..._types import Floats
from ..instance import Instance
from ..objective import Solution


class Params:
    first_radius = 0.3  # A radius starts so far along the way from the first median to the second.
    # No scale exceeds so many mean costs of its cluster, however remote the next.
    widest_scale = 3.0
    # Each scale gets this share of the mean, for clients whose medians nearly tie.
    shared_scale = 0.3
    least_scale = 0.02  # No scale is under this share of the client's second least cost.
    least_mean_scale = 1e-3  # This share of the mean is added, in case that cost is zero.


class Multipliers(NamedTuple):
    radii: Floats
    openings: Floats  # They lie between 0 and 1, and sum to p.
    scales: Floats  # Each radius is expected to move about so far, which sets its step size.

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
    """Each client's three least costs to medians, with infinite and remote ones clipped."""
    nearest, weights, groups = solution.nearest[:3], instance.weights, solution.labels + 1
    served = np.isfinite(nearest[0])
    first = np.where(served, nearest[0], 2 * largest_finite(nearest[0]))
    if not first.any():
        first = np.ones_like(first)
    # A cluster that pays nothing must still outbid the others for its median.
    least = (weights @ first) / min(instance.p, int(np.count_nonzero(first)))
    paid = np.maximum(np.bincount(groups, weights * first), least)
    widest = Params.widest_scale * paid[groups] / np.bincount(groups, weights)[groups]
    return np.minimum(nearest, [first, first + widest, first + widest])


def move_value(instance: Instance, solution: Solution) -> float:
    """Estimate how much the cost changes when one median moves."""
    first, second, _ = local_distances(instance, solution)
    return float(min(instance.weights @ (second - first), instance.weights @ first) / instance.p)
