"""The variables of the Lagrangean relaxation, and first values for them from a solution.

A client's *radius* is its Lagrangean multiplier for each unit of weight. A candidate's *saving*,
``sum_j w_j max(0, r_j - d(j, i))``, is minus its reduced cost, and its *opening* is its fractional
value in the relaxation.
"""

from typing import NamedTuple

import numpy as np

from ...._distances.costs import largest_finite
from ...._distances.pricing import savings
from ...._types import Floats
from ..instance import Instance
from ..objective import Solution

FIRST_RADIUS = 0.3  # A radius starts this far along the way from the first median to the second.
WIDEST_SCALE = 3.0  # In mean costs of the client's cluster, however remote the next cluster is.
SHARED_SCALE = 0.3  # Each scale gets this share of the mean, for clients whose medians nearly tie.
LEAST_SCALE = 0.02  # No scale is under this share of the client's second least cost.
LEAST_MEAN_SCALE = 1e-3  # This share of the mean is added, in case that cost is zero.
TRIED_SITES = 32  # These are enough to meet a group that lacks a median.
BISECTIONS = 30


class Multipliers(NamedTuple):
    radii: Floats
    openings: Floats  # They lie between 0 and 1, and sum to p.
    scales: Floats  # How far each radius is expected to move, which sets its step size.

    @classmethod
    def around(cls, instance: Instance, solution: Solution) -> "Multipliers":
        """Radii a little past each client's median."""
        first, second, third = local_distances(instance, solution.by_distance(instance))
        if not second.any():  # Only limits leave anything to solve then.
            second = third = np.ones_like(first)
        weights, span = instance.weights, third - first
        scales = span + SHARED_SCALE * second * ((weights @ span) / (weights @ second))
        least = LEAST_MEAN_SCALE * np.average(second, weights=weights)
        openings = np.zeros(instance.n_candidates)
        openings[solution.medians] = 1.0
        radii = np.minimum(first + FIRST_RADIUS * (second - first), instance.fallback)
        return cls(radii, openings, np.maximum(scales, LEAST_SCALE * second + least))


def raised_to_going_rate(instance: Instance, solution: Solution, radii: Floats) -> Floats:
    """Lengthen the radii if most medians save less at them than one more median would gain.

    At the best radii, no closed candidate saves more than an open one. So if some natural groups
    lack a median, every open median must save as much as serving such a group would, and its radii
    must nearly reach the next group. Subgradient steps take very long to get that far, since only
    the groups that lack a median push.
    """
    (first, second), weights, clusters = solution.nearest[:2], instance.weights, solution.labels + 1
    if not solution.is_feasible:
        return radii

    def saved_by_medians(radii: Floats) -> Floats:
        saved = np.bincount(clusters, weights * (radii - first), instance.p + 1)
        return saved[1:].astype(np.float64)

    # A median is worth no more than the loss from closing the one that would be missed least.
    usual, rate = np.median(saved_by_medians(radii)), saved_by_medians(second).min()
    if rate > usual:
        rate = min(rate, _gain_of_one_more(instance, first))
    if rate <= usual:
        return radii
    low, high = np.zeros(instance.p), np.full(instance.p, first.max() + rate / weights.min())
    high = np.minimum(high, np.where(second < np.inf, second, high[0]).max())

    def raised(levels: Floats) -> Floats:
        return np.maximum(radii, np.minimum(np.append(0.0, levels)[clusters], second))

    for _ in range(BISECTIONS):  # Find the radius at which each cluster's median saves the rate.
        middle = (low + high) / 2
        is_enough = saved_by_medians(raised(middle)) >= rate
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return raised(low)


def _gain_of_one_more(instance: Instance, paid: Floats) -> float:
    """The most that a further median would save, among a few near the clients that pay much."""
    weights = instance.weights
    excess = np.cumsum(weights * np.maximum(paid - np.average(paid, weights=weights), 0.0))
    marks = (np.arange(TRIED_SITES) + 0.5) / TRIED_SITES * excess[-1]
    sites = np.unique(instance.homes(np.unique(np.searchsorted(excess, marks))))
    if not len(sites):
        return 0.0
    return float(savings(instance.costs.restrict(candidates=sites), paid, weights).max())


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
    widest = WIDEST_SCALE * paid[groups] / np.bincount(groups, weights)[groups]
    return np.minimum(nearest, [first, first + widest, first + widest])


def move_value(instance: Instance, solution: Solution) -> float:
    """Estimate how much the cost changes when one median moves."""
    first, second, _ = local_distances(instance, solution)
    return float(min(instance.weights @ (second - first), instance.weights @ first) / instance.p)
