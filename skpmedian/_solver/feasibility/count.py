"""The fewest medians that meet all limits, and a proven bound on their number.

An instance goes in, whose own p is only the number that would be enough. A ``Count`` comes out,
whose medians are the start for lowering the cost.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._runtime.run import OutOfTime, current_run
from ..._types import Array, Indices
from ..common.instance import Instance
from ..common.objective import Solution, evaluate
from ..common.sampling import lowest
from ..common.search import Settings
from ..common.seeding import plus_plus
from ..driver.solve import solve
from ..limited.limited_instance import LimitedInstance
from ..limited.local_search.first_solution import assign_and_pack
from ..limited.mip import is_tiny
from .add_and_drop import can_fill, capacity_bound, fewest_with_room
from .covers.cover_search import Cover, OutOfReach, smallest_cover

COVER_SHARE_UNDER_LIMITS = 0.15  # There a cover is only a start, and gets this share of its search.
STARTS_FOR_LOWER_LIMITS = 2  # A search that cannot meet a lower limit starts afresh.
FINEST_SHARE_OF_A_SITE = 20  # Clients count as halves of a site, thirds and so on, down to this.


class Count(NamedTuple):
    """Fixed sites count only under limits on size, as they do in an instance's p."""

    best: Solution  # Under limits on size it may be infeasible, if nothing better was found.
    bound: int

    @property
    def size(self) -> int:
        return len(self.best.medians)


def fewest(instance: Instance, rng: np.random.Generator, *, forbids_pairs: bool) -> Count:
    """Arithmetic must allow the instance's p, and the search ends once it needs no more."""
    if not isinstance(instance, LimitedInstance):
        cover = smallest_cover(instance, instance.p, rng)
        return Count(evaluate(instance, cover.medians), cover.bound)
    n_fixed, bound = instance.n_fixed, least_by_arithmetic(instance)
    if not forbids_pairs:
        is_usable = instance.limits.least <= instance.limits.demands.sum()
        best = fewest_with_room(instance, None, is_usable, max(instance.p, bound), rng)
        return Count(best, bound)
    is_usable = can_fill(instance, rng)
    for _ in range(STARTS_FOR_LOWER_LIMITS if instance.limits.least.any() else 1):
        cover = _cover_for_limits(instance, is_usable, rng)
        medians, bound = np.append(cover.medians, instance.fixed), max(bound, cover.bound + n_fixed)
        best = fewest_with_room(instance, medians, is_usable, max(instance.p, bound), rng)
        if best.is_feasible or is_tiny(instance) or current_run().is_out_of_time:
            break
    if len(best.medians) > max(instance.p, bound) or not best.is_feasible:
        with suppress(OutOfTime), current_run().time_limit():
            bound = max(bound, capacity_bound(instance, rng, len(best.medians)))
    return Count(best, bound)


class TooFewInReach(Exception):
    """The clients in its argument reach no candidate that could meet its lower limit."""


def _cover_for_limits(
    instance: LimitedInstance, is_usable: Array, rng: np.random.Generator
) -> Cover:
    """It uses no candidate that has too little demand in reach for its lower limit."""
    free = instance.free
    assert free is not None
    # A cover must leave medians to spare for the clusters that overflow.
    search = partial(smallest_cover, enough=free.p // 2, rng=rng, effort=COVER_SHARE_UNDER_LIMITS)
    usable = np.flatnonzero(is_usable[: free.n_candidates])
    if len(usable) == free.n_candidates:
        return search(free)
    if not len(usable):
        if len(lost := np.flatnonzero(np.isinf(free.fallback))):
            raise TooFewInReach(lost)
        return Cover(usable, 0)
    try:
        cover = search(replace(free, costs=free.costs.restrict(candidates=usable), square=False))
    except OutOfReach as stranded:
        raise TooFewInReach(*stranded.args) from None
    return cover._replace(medians=usable[cover.medians])


def closed(instance: Instance, count: Count, settings: Settings, rng: np.random.Generator) -> Count:
    """Let the tree try ever fewer medians, until it proves that no fewer can do."""
    settings, best = replace(settings, tol=1.0), count.best
    if not instance.has_limits:  # Row weighting has done more for a cover than the heuristic could.
        settings = replace(settings, max_iter=0)
    # Under lower limits, one number of medians may fail where a smaller one does not.
    is_monotone = not (isinstance(instance, LimitedInstance) and instance.limits.least.any())
    start, undecided = best, len(best.medians)
    for p in range(len(best.medians) - best.is_feasible, count.bound - 1, -1):
        if current_run().is_overdue:
            return Count(best, count.bound)
        medians = _without_smallest(instance, start, p)
        search = solve(instance.with_p(p), settings, rng, medians, quietly=True).search
        best, start = search.best if search.best.is_feasible else best, search.best
        undecided = undecided if search.is_infeasible else p
        if is_monotone and not search.best.is_feasible:
            return Count(best, undecided if search.is_infeasible else count.bound)
    return Count(best, max(undecided, count.bound))


def with_size(instance: Instance, solution: Solution, rng: np.random.Generator) -> Solution:
    """Add medians to a solution until it has the instance's p."""
    if len(solution.medians) == instance.p:
        return solution
    medians = plus_plus(instance, rng, solution.medians)
    if isinstance(instance, LimitedInstance):
        return assign_and_pack(instance, medians, np.zeros(instance.p), rng)
    return evaluate(instance, medians)


def _without_smallest(instance: Instance, solution: Solution, p: int) -> Indices:
    sizes = np.bincount(solution.labels + 1, minlength=len(solution.medians) + 1)[1:]
    is_fixed = solution.medians >= instance.n_candidates - instance.n_fixed
    return solution.medians[lowest(np.where(is_fixed, -np.inf, -sizes), p)]


def least_by_arithmetic(instance: Instance) -> int:
    """The largest sites must hold all demand, and the clients must fit whole.

    No site holds more than k clients that each fill over a (k + 1)-th of it, so each counts as a
    k-th. These are dual feasible functions (Fekete and Schepers, Mathematical Programming
    91, 2001).
    """
    assert isinstance(instance, LimitedInstance)
    limits = instance.limits
    least = max(limits.possible_counts.start, 1)
    if limits.demands.max() > limits.most[instance.fixed].max(initial=0):
        least = max(least, instance.n_fixed + 1)  # No fixed site can hold the largest client.
    demands, most = limits.demands[limits.demands > 0].astype(np.int64), int(limits.most.max())
    for k in range(1, FINEST_SHARE_OF_A_SITE + 1):
        shares = np.minimum(((k + 1) * demands - 1) // max(most, 1), k)
        least = max(least, -(-int(shares.sum()) // k))
    return least
