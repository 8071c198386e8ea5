"""A first answer at once: filling one cluster after another, as a truck is loaded.

This is the minimum bin slack heuristic for bin packing, on clients that lie near each other. It
walks the clients in an order that keeps neighbours together, and opens a site at the first one that
is left. The next few clusters' worth of clients are sorted by their cost there. The site takes a
subset that fills it, from the shortest prefix that has one. A limited instance goes in, and a
solution comes out, with as many medians as it took.
"""

from dataclasses import replace

import numpy as np

from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..common.objective import evaluate
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_solution import LimitedSolution
from ..limited.local_search.bisection import cut_into_parts

WINDOW_CLUSTERS = 8  # A site chooses among the next clients, with this many clusters' demand.
MOST_SUBSET_CLIENTS = 64  # Subset sum tries this many, after the nearest have taken most room.
MOST_SUBSET_UNITS = 2**16  # Finer demands are rounded up to this many units of the room left.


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
