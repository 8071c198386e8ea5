"""The add and drop heuristics of facility location, for the capacitated covering problem.

Medians are added to a cover where its clusters overflow, and then dropped if the others can make up
for them. Both stop at the deadline.
"""

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Array, Indices
from ..common.effort import MOST_FAILED_REPAIRS
from ..common.sampling import LARGE_SAMPLE, group_by_label
from ..common.search import Settings
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_solution import LimitedSearch, LimitedSolution
from ..limited.local_search.first_solution import exchange_for_room
from ..limited.local_search.improvement import pack_clients
from ..limited.local_search.limited_core import improve_regions
from ..limited.mip import is_tiny
from ..limited.transport.assignment import assign_clients
from .last_resort import insist
from .regrouping import regroup

PROBES = 64  # A new site is to reach most of this many clients of a cluster that overflows.


def serve_from(
    instance: LimitedInstance, medians: Indices, rng: np.random.Generator
) -> LimitedSolution:
    """A flow that breaks the limits says where, and is not packed.

    One that overflows by more than a cluster is not worth another pass over all pairs.
    """
    instance = instance.with_p(len(medians))
    give_up = np.inf if instance.limits.least.any() else instance.limits.most.max()
    flow = assign_clients(instance.relaxed, medians, np.zeros(len(medians)), give_up=give_up)
    return pack_clients(instance, flow, rng) if flow.is_feasible else flow


def add_until_feasible(
    instance: LimitedInstance,
    solution: LimitedSolution,
    is_usable: Array,
    fewest: int,
    rng: np.random.Generator,
) -> LimitedSolution:
    """Add usable sites, or with ``fewest`` or more also move them. It may end infeasible."""
    limits, least, idle, has_searched = instance.limits, np.inf, 0, False
    while not solution.is_feasible:
        current_run().checkpoint()
        current_run().progress.phase(Phase.MEETING_LIMITS)
        count = len(solution.medians)
        overloads = limits.overloads(solution.medians, solution.labels)
        # More medians do not help clusters that are short of load, but moving them may.
        may_move = overloads.min() < 0 or (is_tiny(instance) and limits.least.any())
        if may_move and count >= fewest:
            if is_tiny(instance) or not has_searched:  # Regrouping is far quicker than a search.
                solution = _search_for_answer(instance.with_p(count), solution, rng)
                has_searched = True
            if (solution := regroup(instance, solution)).is_feasible:
                break
        least, idle = (solution.misplaced, 0) if solution.misplaced < least else (least, idle + 1)
        sites = _choose_relief(instance, solution, is_usable, rng)
        if not len(sites) or (idle > MOST_FAILED_REPAIRS and limits.least.any()):
            break
        solution = serve_from(instance, np.append(solution.medians, sites), rng)
    return solution


def _choose_relief(
    instance: LimitedInstance, solution: LimitedSolution, is_usable: Array, rng: np.random.Generator
) -> Indices:
    """Closed sites for the clusters that overflow, as many as that would fill."""
    limits, medians = instance.limits, solution.medians
    most = limits.possible_counts.stop - 1 - len(medians)
    labels = np.where(np.isinf(solution.nearest[0]), -1, solution.labels)
    overloads, sites = np.maximum(limits.overloads(medians, labels), 0.0), list[int]()
    is_closed = is_usable & (np.bincount(medians, minlength=instance.n_candidates) == 0)
    if labels.min() < 0:  # These clients reach no median that is large enough for them.
        overloads, labels = np.append(overloads, 1 + overloads.max()), labels % (len(medians) + 1)
    clusters = group_by_label(labels, len(overloads))
    wanted = max(int(overloads.sum() / max(limits.most.max(), 1.0)), 1)
    for _ in range(min(wanted, most, int(is_closed.sum()))):
        cluster = overloads.argmax()
        members = clusters[cluster] if len(clusters[cluster]) else np.arange(len(labels))
        members, tried = np.unique(rng.choice(members, PROBES)), members[:0]
        if len(is_closed) > LARGE_SAMPLE:  # Then only the sites nearest to the members are tried.
            tried = np.unique(instance.homes(members))
        if not len(tried := tried[is_closed[tried]]):
            tried = np.flatnonzero(is_closed)
        fits = limits.demands[members, None] <= limits.most[tried]
        is_allowed = np.isfinite(instance.costs.restrict(members, tried).low_estimates())
        reached = (fits & is_allowed).sum(axis=0)
        merit = reached * limits.most[tried] * (1 + 0.1 * rng.random(len(tried)))
        sites.append(site := int(tried[merit.argmax()]))
        overloads[cluster], is_closed[site] = overloads[cluster] - limits.most[site], False
    return np.array(sites, dtype=np.intp)


def drop_median(
    instance: LimitedInstance, solution: LimitedSolution, rank: int, rng: np.random.Generator
) -> LimitedSolution:
    """Close the median whose clients have the least demand that no other median reaches."""
    medians, demands = solution.medians, instance.limits.demands
    is_alone = np.isinf(solution.by_distance(instance).nearest[1])
    stakes = np.bincount(solution.labels, demands * (1 + 3 * is_alone) + is_alone, len(medians))
    stakes[medians >= instance.n_candidates - instance.n_fixed] = np.inf
    place = np.argsort(stakes, kind="stable")[min(rank, len(medians) - instance.n_fixed - 1)]
    fewer = instance.with_p(len(medians) - 1)
    start = serve_from(fewer, exchange_for_room(fewer, np.delete(medians, place)), rng)
    return _search_for_answer(fewer, start, rng)


def _search_for_answer(
    instance: LimitedInstance, start: LimitedSolution, rng: np.random.Generator
) -> LimitedSolution:
    current_run().progress.phase(Phase.MEETING_LIMITS)
    if start.is_feasible:
        return start
    search = LimitedSearch(instance, pack_clients(instance, start, rng), Settings(), rng)
    if search.best.is_feasible:
        return search.best
    if is_tiny(instance):
        insist(search)
    else:
        improve_regions(search, widely=False)
    return search.best
