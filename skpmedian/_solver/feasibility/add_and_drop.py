"""The fewest medians that also keep limits on size: the capacitated covering problem.

The bound is the best of arithmetic, the cover's, and the covering LP with capacities. The search
adds medians to a cover where its clusters overflow, and then drops those that can be spared (the
add and drop heuristics of facility location). A limited instance and a cover go in, and a solution
comes out.
"""

from contextlib import suppress

import numpy as np

from ..._distances.pairs import offsets
from ..._runtime.run import OutOfTime, current_run
from ..._types import Array, Indices
from ..common.budgets import budgets
from ..common.search import Settings
from ..common.seeding import plus_plus
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_solution import LimitedSearch, LimitedSolution
from ..limited.local_search.first_solution import exchange_for_room, first_solution
from ..limited.local_search.improvement import pack_clients
from ..limited.local_search.limited_core import improve_regions, insist
from ..limited.mip import is_tiny
from ..limited.transport.assignment import assign_clients
from .covers.cover_duals import Capacities, best_duals, proven_count, scale_to_feasible
from .covers.incidence import Reach
from .regrouping import regroup

FIRST_BATCH = 64  # This many clients are counted first towards the candidates' lower limits.
DROPPING_WORK = 1.5e9  # In nanoseconds.
DROPPING_WORK_PER_CLIENT = 5e4
PROBES = 64  # A new site is to reach most of this many clients of a cluster that overflows.
MOST_TRIED_SITES = 4096  # Of more candidates, only those nearest to these clients are tried.
MOST_IDLE_ADDITIONS = 4  # Adding ends after this many tries that have not lessened the violation.


def can_fill(instance: LimitedInstance, rng: np.random.Generator) -> Array:
    """Whether each candidate has enough demand in reach for its lower limit.

    Most have after a few of the clients, so those come in random batches that double in size.
    """
    if not (limits := instance.limits).least.any():
        return np.ones(instance.n_candidates, dtype=bool)
    reach = Reach(instance, np.arange(instance.n_clients))
    lacking, ends = limits.least.copy(), FIRST_BATCH * 2 ** np.arange(32, dtype=np.int64)
    for batch in np.split(rng.permutation(instance.n_clients), ends[ends < instance.n_clients]):
        if not len(short := np.flatnonzero(lacking > 0)):
            break
        clients = np.sort(batch)
        for part, pairs in reach.chunks(clients, short):
            demands = np.repeat(limits.demands[clients[part]], np.diff(pairs.starts))
            lacking[short] -= np.bincount(pairs.columns, demands, len(short))
    return np.asarray(lacking <= 0)


def capacity_bound(instance: LimitedInstance, rng: np.random.Generator, enough: float) -> int:
    """The bound of the covering LP with capacities, or 0 if its pairs do not fit."""
    reach, limits = Reach(instance, np.arange(instance.n_clients)), instance.limits
    if reach.degree * instance.n_clients > reach.room or limits.most.min() >= limits.demands.sum():
        return 0
    kept = np.flatnonzero(
        reach.thinned(
            reach.clients, rng.random(reach.n_candidates), budgets().kept_for_capacity_bound
        )
    )
    room = Capacities(limits.demands, limits.most)
    duals = best_duals(
        reach.incidence(reach.clients, kept), enough, room._replace(most=room.most[kept])
    )
    lists, shares = reach.incidence(reach.clients), limits.demands / limits.most.max()
    duals, parts = scale_to_feasible(lists, duals, room), lists.parts()
    # Shares of the largest site are feasible duals too, and the steps may end just short of them.
    by_shares = np.bincount(parts, shares - duals) > 0
    return proven_count(np.where(by_shares[parts], shares, duals), parts)


def fewest_with_room(
    instance: LimitedInstance,
    cover: Indices | None,
    is_usable: Array,
    least: int,
    rng: np.random.Generator,
) -> LimitedSolution:
    """A solution with few medians, ``least`` at best. It is infeasible if none was found.

    Only usable candidates are added to relieve a cluster.
    """
    run, current = current_run(), instance.with_p(min(least, instance.n_candidates))
    with run.time_limit(enforced=False):
        if cover is None:
            first = first_solution(current, plus_plus(current, rng), rng, keeps_start=False)
        else:
            first = _served(instance, cover, rng)
        best = _added(instance, first, is_usable, least, rng)
    with suppress(OutOfTime), run.time_limit():
        end, failures = run.work + DROPPING_WORK + DROPPING_WORK_PER_CLIENT * instance.n_clients, 0
        while (
            best.is_feasible
            and len(best.medians) > least
            and failures < budgets().failed_drops
            and run.work < end
        ):
            rival = _dropped(instance, best, failures, rng)
            best, failures = (rival, 0) if rival.is_feasible else (best, failures + 1)
    return best


def _served(
    instance: LimitedInstance, medians: Indices, rng: np.random.Generator
) -> LimitedSolution:
    """A flow that breaks the limits says where, and is not packed."""
    instance = instance.with_p(len(medians))
    flow = assign_clients(instance.relaxed, medians, np.zeros(len(medians)))
    return pack_clients(instance, flow, rng) if flow.is_feasible else flow


def _added(
    instance: LimitedInstance,
    solution: LimitedSolution,
    is_usable: Array,
    enough: int,
    rng: np.random.Generator,
) -> LimitedSolution:
    limits, least, idle, has_searched = instance.limits, np.inf, 0, False
    while not solution.is_feasible:
        current_run().progress.phase("covering")
        count = len(solution.medians)
        overloads = limits.overloads(solution.medians, solution.labels)
        # More medians do not help clusters that are short of load, but moving them may.
        may_move = overloads.min() < 0 or (is_tiny(instance) and limits.least.any())
        if may_move and count >= enough:
            if is_tiny(instance) or not has_searched:  # A repair is far quicker than a search.
                solution, has_searched = _searched(instance.with_p(count), solution, rng), True
            if (solution := regroup(instance, solution)).is_feasible:
                break
        least, idle = (solution.misplaced, 0) if solution.misplaced < least else (least, idle + 1)
        sites = _relief(instance, solution, is_usable, rng)
        sites = sites[: max(limits.possible_counts.stop - 1 - len(solution.medians), 0)]
        if not len(sites) or (idle > MOST_IDLE_ADDITIONS and limits.least.any()):
            break
        solution = _served(instance, np.append(solution.medians, sites), rng)
    return solution


def _relief(
    instance: LimitedInstance, solution: LimitedSolution, is_usable: Array, rng: np.random.Generator
) -> Indices:
    """Closed sites for the clusters that overflow most, as many as their overflow would fill."""
    limits, medians = instance.limits, solution.medians
    labels = np.where(np.isinf(solution.nearest[0]), -1, solution.labels)
    overloads, sites = np.maximum(limits.overloads(medians, labels), 0.0), list[int]()
    is_closed = is_usable & (np.bincount(medians, minlength=instance.n_candidates) == 0)
    if labels.min() < 0:  # These clients reach no median that is large enough for them.
        overloads, labels = np.append(overloads, 1 + overloads.max()), labels % (len(medians) + 1)
    order = np.argsort(labels, kind="stable")
    starts = offsets(np.bincount(labels, minlength=len(overloads)))
    wanted = max(int(overloads.sum() / max(limits.most.max(), 1.0)), 1)
    for _ in range(min(wanted, int(is_closed.sum()))):
        cluster = overloads.argmax()
        members = order[starts[cluster] : starts[cluster + 1]]
        members = np.unique(rng.choice(members if len(members) else order, PROBES))
        tried = (
            np.unique(instance.homes(members)) if len(is_closed) > MOST_TRIED_SITES else members[:0]
        )
        if not len(tried := tried[is_closed[tried]]):
            tried = np.flatnonzero(is_closed)
        fits = limits.demands[members, None] <= limits.most[tried]
        reached = (fits & np.isfinite(instance.costs.restrict(members, tried).low_estimates())).sum(
            axis=0
        )
        merit = reached * limits.most[tried] * (1 + 0.1 * rng.random(len(tried)))
        sites.append(site := int(tried[merit.argmax()]))
        overloads[cluster], is_closed[site] = overloads[cluster] - limits.most[site], False
    return np.array(sites, dtype=np.intp)


def _dropped(
    instance: LimitedInstance, solution: LimitedSolution, rank: int, rng: np.random.Generator
) -> LimitedSolution:
    """Close the median whose clients have the least demand that no other median reaches."""
    medians, demands = solution.medians, instance.limits.demands
    is_alone = np.isinf(solution.by_distance(instance).nearest[1])
    stakes = np.bincount(solution.labels, demands * (1 + 3 * is_alone) + is_alone, len(medians))
    stakes[medians >= instance.n_candidates - instance.n_fixed] = np.inf
    place = np.argsort(stakes, kind="stable")[min(rank, len(medians) - instance.n_fixed - 1)]
    fewer = instance.with_p(len(medians) - 1)
    return _searched(
        fewer, _served(fewer, exchange_for_room(fewer, np.delete(medians, place)), rng), rng
    )


def _searched(
    instance: LimitedInstance, start: LimitedSolution, rng: np.random.Generator
) -> LimitedSolution:
    current_run().progress.phase("covering")
    if start.is_feasible:
        return start
    search = LimitedSearch(instance, pack_clients(instance, start, rng), Settings(), rng)
    if is_tiny(instance):
        insist(search)
    elif not search.best.is_feasible:
        improve_regions(search, widely=False)
    return search.best
