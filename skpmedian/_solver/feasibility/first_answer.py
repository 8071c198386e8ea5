"""Heuristics for a first answer under limits on size, from the quickest to the dearest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.objective import evaluate
from ..base.sampling import LARGE_SAMPLE, group_by_label, lowest
from ..base.search import Settings
from ..base.tuning import MOST_FAILED_REPAIRS, budgets
from ..capacitated.local_search import (
    cut_into_parts,
    exchange_for_room,
    improve_regions,
    pack_clients,
    search_widely,
)
from ..capacitated.mip import any_grouping, ask_milp, is_tiny
from ..capacitated.regions import Guide
from ..capacitated.state import LimitedInstance, LimitedSearch, LimitedSolution
from ..capacitated.transport import assign_clients

WINDOW_CLUSTERS = 8  # A site chooses among the next clients, with this many clusters' demand.
MOST_SUBSET_CLIENTS = 64  # Subset sum tries this many, after the nearest have taken most room.
MOST_SUBSET_UNITS = 2**16  # Finer demands are rounded up to this many units of the room left.

PROBES = 64  # A new site is to reach most of this many clients of a cluster that overflows.

SPARE_MEDIANS = 2  # A neighbourhood may get this many more medians than it has.
RIM_SLACK = 2  # In the second try, a cluster on the rim may miss a limit by this many clients.

MOST_DOUBLINGS = 6  # The effort of the search is doubled up to this often.


# --- A first answer at once: filling one cluster after another, as a truck is loaded.
# This is the minimum bin slack heuristic for bin packing, on clients that lie near each other. It
# walks the clients in an order that keeps neighbours together, and opens a site at the first one
# that is left. The next few clusters' worth of clients are sorted by their cost there. The site
# takes a subset that fills it, from the shortest prefix that has one.


def fill_clusters(
    instance: LimitedInstance, count: int, rng: np.random.Generator, *, bulky_first: bool = False
) -> LimitedSolution:
    """Share the demand among ``count`` sites if it fits, and otherwise among more.

    With ``bulky_first``, sites prefer large clients to near ones, which packs more tightly.
    """
    order = np.arange(instance.n_clients)  # A source that prunes has neighbours together already.
    if not (instance.costs.prunes or instance.costs.sparse):
        unbounded = replace(instance, costs=instance.costs.unbounded(), p=min(count, len(order)))
        if (parts := cut_into_parts(unbounded, rng)) is not None:
            order = np.argsort(parts, kind="stable")
    filling = _Filling(instance, count, bulky_first)
    for site in instance.fixed:
        waiting = np.flatnonzero(filling.labels < 0)
        if instance.limits.anchored:  # The other fixed sites must keep their own clients.
            waiting = np.setdiff1d(waiting, instance.fixed)
        filling.open(site, waiting)
    return filling.serve_the_rest(order)


def fill_overflow(instance: LimitedInstance, medians: Indices) -> LimitedSolution:
    """Each of these medians keeps its nearest clients that fit, and new ones take the others."""
    limits, nearest = instance.limits, evaluate(instance, medians)
    labels, paid = nearest.labels.copy(), nearest.nearest[0].copy()
    if limits.anchored:
        labels[medians], paid[medians] = np.arange(len(medians)), -1.0
    order = np.lexsort((paid, labels))
    summed = np.cumsum(np.append(0.0, limits.demands[order]))
    loads = summed[1:] - summed[np.searchsorted(labels[order], labels[order])]
    labels[order[loads > np.append(limits.most[medians], np.inf)[labels[order]]]] = -1
    filling = _Filling(instance, 0, bulky_first=False)
    filling.take_over(medians, labels)
    return filling.serve_the_rest(order)


class _Filling:
    def __init__(self, instance: LimitedInstance, count: int, bulky_first: bool) -> None:
        self._instance, self._limits = instance, instance.limits
        self._count, self._bulky_first = count, bulky_first
        self._medians: list[int] = []
        self.labels = np.full(instance.n_clients, -1)
        self._demand_left = float(self._limits.demands.sum())
        # The upper limit of each site that may still open, and -1 for the others.
        self._rooms = np.where(self._limits.least <= self._limits.most, self._limits.most, -1.0)
        self._are_alike = not np.ptp(self._limits.most)

    def take_over(self, medians: Indices, labels: Indices) -> None:
        self._medians, self.labels, self._rooms[medians] = medians.tolist(), labels, -1.0
        self._demand_left = float(self._limits.demands[labels < 0].sum())

    def serve_the_rest(self, order: Indices) -> LimitedSolution:
        """A client for whom no site is left stays out, which makes the solution infeasible."""
        instance, demands = self._instance, self._limits.demands
        size = int(WINDOW_CLUSTERS * self._limits.most.max() / demands.mean()) + MOST_SUBSET_CLIENTS
        window, waiting = order[:0], order[self.labels[order] < 0]
        while len(window) or len(waiting):
            current_run().checkpoint()
            arriving = size - len(window)
            window, waiting = np.append(window, waiting[:arriving]), waiting[arriving:]
            if len(window := window[self.labels[window] < 0]):
                if (site := self._site_for(window[0])) is not None:
                    self.open(site, window[1:], window[0])
                window = window[1:][self.labels[window[1:]] < 0]
        medians = np.array(self._medians, dtype=np.intp)
        if not len(medians):  # A solution needs one, even if it serves nobody.
            medians = np.zeros(1, dtype=np.intp)
        return LimitedSolution.as_labelled(instance, medians, np.zeros(len(medians)), self.labels)

    def open(self, site: int, nearby: Indices, first: int | None = None) -> None:
        """Fill a site from the ``nearby`` clients. The ``first`` one goes there in any case."""
        limits, demands = self._limits, self._limits.demands
        held = np.unique([site] * limits.anchored + [first] * (first is not None)).astype(np.intp)
        nearby = nearby[nearby != site] if limits.anchored else nearby
        costs = self._instance.costs.paired(nearby, np.full(len(nearby), site))
        by_cost = np.argsort(costs, kind="stable")[: np.count_nonzero(np.isfinite(costs))]
        nearby = nearby[by_cost]
        if self._bulky_first:
            nearby = nearby[np.argsort(-demands[nearby], kind="stable")]
        enough, most = self._wanted_load(site) - demands[held].sum()
        members = np.append(held, nearby[_choose_subset(demands[nearby], enough, most)])
        self._demand_left -= demands[members[self.labels[members] < 0]].sum()
        self.labels[members], self._rooms[site] = len(self._medians), -1.0
        self._medians.append(int(site))
        current_run().count(self._instance.costs.effort * len(costs))

    def _wanted_load(self, site: int) -> Floats:
        """The least and the most load with which the rest still suits the other sites."""
        least, most = self._limits.least[site], self._limits.most[site]
        sites_left = self._count - len(self._medians)
        if sites_left < 1 or not self._are_alike:
            return np.array([most, most])
        most = max(min(most, self._demand_left - (sites_left - 1) * least), least)
        return np.array([min(np.ceil(self._demand_left / sites_left), most), most])

    def _site_for(self, client: int) -> int | None:
        """The nearest of the largest closed sites that can serve this client, if there is one."""
        instance, demands, rooms = self._instance, self._limits.demands, self._rooms
        is_own_site = (instance.square or self._limits.anchored) and client < len(rooms)
        homes = np.array([client]) if is_own_site else instance.homes(np.array([client]))
        largest = self._limits.most[0] if self._are_alike else rooms.max()
        if len(homes) and rooms[homes[0]] == largest >= demands[client]:
            is_allowed = np.isfinite(instance.costs.paired(np.array([client]), homes))
            if is_allowed[0] and (is_own_site or not self._limits.anchored):
                return int(homes[0])
        costs = instance.costs.restrict(np.array([client])).dense()[0]
        # Where a median serves itself, it must have room for its own client too.
        needed = demands[client] + (demands[: len(rooms)] if self._limits.anchored else 0.0)
        if not len(sites := np.flatnonzero(np.isfinite(costs) & (rooms >= needed))):
            return None
        return int(sites[np.lexsort((costs[sites], -rooms[sites]))[0]])


def _choose_subset(demands: Floats, enough: float, most: float) -> Array:
    """Positions, as early as can be, whose demands sum to ``enough`` or more, and ``most`` or less.

    If there are none, those of the greatest sum that fits. Demands of 0 always fit.
    """
    if most < 0 or not len(demands):
        return np.empty(0, dtype=np.intp)
    summed = np.cumsum(demands)
    # The first clients are taken as they come, as long as that leaves a choice for the last ones.
    first = int(np.searchsorted(summed, enough - WINDOW_CLUSTERS * demands.max(), "right"))
    taken = summed[first - 1] if first else 0.0
    unit = max(np.ceil((most - taken) / MOST_SUBSET_UNITS), 1.0)
    low, high = max(int(np.ceil((enough - taken) / unit)), 0), int((most - taken) // unit)
    tried = first + np.flatnonzero((demands[first:] > 0) & (demands[first:] <= most - taken))
    # Bit s of ``sums[k]`` says whether some of the first k clients that are tried add up to s.
    sizes, sums, mask = list[int](), [1], (2 << high) - 1
    for size in np.ceil(demands[tried] / unit).astype(np.int64).tolist():
        if sums[-1] >> min(low, high) or (len(sizes) >= MOST_SUBSET_CLIENTS and unit > 1):
            break
        sizes.append(size)
        sums.append((sums[-1] | sums[-1] << size) & mask)
    total, is_chosen = sums[-1].bit_length() - 1, (np.arange(len(demands)) < first) | (demands == 0)
    for place in reversed(range(len(sizes))):
        if not sums[place] >> total & 1:
            is_chosen[tried[place]], total = True, total - sizes[place]
    return np.flatnonzero(is_chosen)


# --- The add and drop heuristics of facility location, for the capacitated covering problem.
# Medians are added to a cover where its clusters overflow, and then dropped if the others can make
# up for them. Both stop at the deadline.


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


# --- Repairing the last broken limits by large neighbourhood search with a MIP solver.
# Where few clients are in reach of each other, only one way to group them may meet a lower limit,
# and local search does not find it. HiGHS groups the clients around each broken limit anew, with a
# few more medians if need be.
#
# Under tight limits, the load that one place lacks may be spare far away. So in a second try, the
# clusters on the rim of a neighbourhood may break their limits, and the flow passes that on.


def regroup(instance: LimitedInstance, solution: LimitedSolution) -> LimitedSolution:
    while not solution.is_feasible and (rival := _first_better(instance, solution)) is not None:
        solution = rival
    return solution


def _first_better(instance: LimitedInstance, solution: LimitedSolution) -> LimitedSolution | None:
    """Try small neighbourhoods around several broken limits, and then larger ones around fewer."""
    size, rim_slack = budgets().first_regrouped_clients, RIM_SLACK * instance.limits.demands.max()
    broken = list(_broken(instance, solution))
    while size <= min(budgets().most_regrouped_clients, 2 * instance.n_clients):
        count = budgets().most_regrouped_clients // size if size < instance.n_clients else 1
        for seeds, centre in broken[:count]:
            distances = instance.costs.unbounded().restrict(candidates=centre).low_estimates()[:, 0]
            distances[seeds] = -1.0
            clients = lowest(distances, size)
            for slack in (0.0, rim_slack):
                current_run().checkpoint()
                current_run().progress.phase(Phase.MEETING_LIMITS)
                if (rival := _regroup_clients(instance, solution, clients, slack)) is not None:
                    return rival
        if len(broken) > count and size < instance.n_clients:
            break  # Larger neighbourhoods are too slow for any but the last few broken limits.
        size *= 2
    return None


def _broken(
    instance: LimitedInstance, solution: LimitedSolution
) -> Iterator[tuple[Indices, Indices]]:
    """Clients who are left out, and then the most broken clusters, each with a site nearby."""
    for client in np.flatnonzero(np.isinf(solution.nearest[0]))[:, None]:
        yield client, instance.homes(client)
    breaches = np.abs(instance.limits.overloads(solution.medians, solution.labels))
    for cluster in np.argsort(-breaches, kind="stable")[: np.count_nonzero(breaches)]:
        yield np.flatnonzero(solution.labels == cluster), solution.medians[[cluster]]


def _regroup_clients(
    instance: LimitedInstance, solution: LimitedSolution, clients: Indices, slack: float
) -> LimitedSolution | None:
    """A median that also serves other clients stays open, with the room that they leave."""
    limits, served = instance.limits, np.append(solution.medians, -1)[solution.labels]
    idle = np.setdiff1d(solution.medians, served)
    nearby = np.setdiff1d(np.concatenate([served[clients], instance.homes(clients), idle]), -1)
    staying = np.intersect1d(nearby, np.append(np.delete(served, clients), instance.fixed))
    sites = np.append(np.setdiff1d(nearby, staying), staying)
    if limits.anchored:  # Each site's own client must have the site's number.
        clients = np.append(sites, np.setdiff1d(clients, sites))
    others = np.setdiff1d(np.flatnonzero(served >= 0), clients)
    taken = np.bincount(served[others], limits.demands[others], instance.n_candidates)[sites]
    leeway = slack * (taken > 0)
    if slack and not leeway.any():
        return None
    local = replace(
        limits,
        demands=limits.demands[clients],
        least=np.maximum(limits.least[sites] - taken - leeway, 0.0),
        most=np.maximum(limits.most[sites] - taken + leeway, 0.0),
        n_fixed=len(staying),
    )
    kept = np.setdiff1d(solution.medians, sites)
    # The number of all medians must stay among those that suit the demand, or come closer to them.
    counts, count = limits.possible_counts, len(solution.medians)
    p = min(count + SPARE_MEDIANS, max(counts.stop, count) - 1) - len(kept)
    costs, weights = instance.costs.restrict(clients, sites), instance.weights[clients]
    part = LimitedInstance(costs, weights, p, instance.fallback[clients], False, local)
    if (answer := any_grouping(part, counts.start - len(kept)).answer) is None:
        return None
    served[clients], medians = sites[answer[0][answer[1]]], np.union1d(kept, sites[answer[0]])
    labels = np.where(served < 0, -1, np.searchsorted(medians, served))
    instance, duals = instance.with_p(len(medians)), np.zeros(len(medians))
    serve = assign_clients if slack else LimitedSolution.as_labelled
    rival = serve(instance, medians, duals, labels)
    return rival if rival.misplaced < solution.misplaced else None


def insist(search: LimitedSearch) -> None:
    """The dearest ways to an answer with given p: a MIP solver, and then ever longer searches."""
    instance, guide = search.instance, Guide.blind(search.instance)
    verdict = ask_milp(instance)
    if verdict.answer is not None:
        medians, labels = verdict.answer
        search.keep(assign_clients(instance, medians, np.zeros(instance.p), labels))
    for doubling in range(0 if verdict.is_hopeless else MOST_DOUBLINGS):
        if not search.best.is_feasible:
            current_run().checkpoint()
            search_widely(search, guide, 2.0**doubling)
