"""Decomposition: improving a large solution in regions of neighbouring clusters.

The approach is like POPMUSIC (Taillard and Voss, 2002), but the regions of a sweep are disjoint, so
that threads can share them. Each is small enough for a dense table of costs. A solution and a local
search go in, and a new solution comes out.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...._distances.costs import largest_finite
from ...._distances.pairs import offsets
from ...._runtime.kernels import kernel, matrix_product, span
from ...._runtime.run import OutOfTime, current_run, evenly_spaced
from ...._types import Array, Floats, Indices
from ...common.budgets import budgets
from ...common.sampling import group_by_label, lowest
from ..limited_instance import LimitedInstance
from ..limited_solution import LimitedSolution
from ..transport.assignment import assign_clients
from .layout_crossover import Layout

FEWEST_SITES_PER_CLUSTER = 12  # A region drops clusters before it has fewer sites for each.
FORBIDDEN_FACTOR = 10.0  # A forbidden pair costs this multiple of any way to serve the region.


class Region(NamedTuple):
    costs: Array  # They are float32, with a row for each site, and the dearest is 1.
    weights: Floats
    demands: Floats
    rates: Floats
    least: Floats
    most: Floats
    homes: Indices  # Each site's nearest client.
    anchored: bool  # Whether an open site must serve that client.
    fixed: Array
    openings: Floats
    ranks: Floats


class Shape(NamedTuple):
    """The most clusters that a region holds, and the most sites for each of them."""

    clusters: int
    sites: int

    def size(self, instance: LimitedInstance) -> int:
        entries = min(self.sites, FEWEST_SITES_PER_CLUSTER) * instance.n_clients / instance.p
        return min(self.clusters, max(int((budgets().region_entries / entries) ** 0.5), 2))

    def is_whole(self, instance: LimitedInstance) -> bool:
        return instance.p <= budgets().fewest_regions * self.size(instance)


class Guide(NamedTuple):
    """What the relaxation suggests about each candidate."""

    openings: Floats
    ranks: Floats  # Each candidate's rank by saving within its cluster, from 1.

    @classmethod
    def blind(cls, instance: LimitedInstance) -> "Guide":
        return cls(np.zeros(instance.n_candidates), np.full(instance.n_candidates, 100.0))


Improver = Callable[[Region, Layout, np.random.Generator], Layout]


def sweep(
    instance: LimitedInstance,
    solution: LimitedSolution,
    guide: Guide,
    improve: Improver,
    shape: Shape,
    rng: np.random.Generator,
) -> LimitedSolution:
    """Improve each region, and then solve the transportation problem for all clients anew."""
    run, p = current_run(), instance.p
    labels, clusters = np.maximum(solution.labels, 0), solution.clusters(instance)
    members, homed = group_by_label(labels, p), group_by_label(clusters, p)
    medians, duals = solution.medians.copy(), solution.duals.copy()

    def work(task: tuple[Indices, np.random.Generator]) -> None:
        slots, noise = task
        clients = np.concatenate([members[slot] for slot in slots])
        if run.is_out_of_time or not len(clients):
            return
        count = min(max(budgets().region_entries // (len(clients) * len(slots)), 3), shape.sites)
        chosen = [_sites(instance, medians[k], members[k], homed[k], guide, count) for k in slots]
        sites, order = np.concatenate(chosen), np.argsort(clients)
        region, unit = _region(instance, clients[order], sites, guide)
        inner = np.repeat(np.arange(len(slots)), [len(members[slot]) for slot in slots])[order]
        start = Layout(offsets(np.array(list(map(len, chosen))))[:-1], duals[slots] / unit, inner)
        found = improve(region, start, noise).in_slots_of(start)
        medians[slots], duals[slots] = sites[found.sites], found.duals * unit
        labels[clients[order]] = slots[found.labels]

    parts = [np.arange(p)]
    if not shape.is_whole(instance):
        parts = _partition(solution.with_runners_up(instance), shape.size(instance), rng)
    with suppress(OutOfTime):  # The regions that are done still count.
        run.map(work, list(zip(parts, rng.spawn(len(parts)), strict=True)))
    with run.time_limit(enforced=False):
        if not np.array_equal(medians, solution.medians):
            if instance.is_tight or (run.is_overdue and not instance.limits.divisible):
                return LimitedSolution.as_labelled(instance, medians, duals, labels)
            return assign_clients(instance, medians, duals, labels)
        return solution.with_labels(instance, labels) if instance.limits.needs_packing else solution


def _partition(solution: LimitedSolution, size: int, rng: np.random.Generator) -> list[Indices]:
    """Grow regions from random clusters, towards the runners-up of their clients."""
    p = len(solution.medians)
    size = -(-p // (2 * -(-p // (2 * size))))  # An even number of regions keeps two threads busy.
    linked = (solution.labels >= 0) & (solution.runners_up >= 0)
    ends = solution.labels[linked], solution.runners_up[linked]
    origins, targets = divmod(np.unique(np.append(ends[0] * p + ends[1], ends[1] * p + ends[0])), p)
    starts, neighbours = offsets(np.bincount(origins, minlength=p)).tolist(), targets.tolist()
    # Each region begins at the rim of those before it, which leaves few scraps between them.
    parts: list[list[int]] = []
    taken, rim = [False] * p, deque[int]()
    for seed in rng.permutation(p).tolist():
        rim.append(seed)
        while rim:
            waiting = deque([rim.popleft()])
            while waiting:
                if taken[cluster := waiting.popleft()]:
                    continue
                if not parts or len(parts[-1]) == size:
                    parts.append([])
                taken[cluster] = True
                parts[-1].append(cluster)
                waiting.extend(neighbours[starts[cluster] : starts[cluster + 1]])
                if len(parts[-1]) == size:
                    rim.extend(waiting)
                    break
    return [np.array(part) for part in parts]


def _sites(
    instance: LimitedInstance,
    median: int,
    members: Indices,
    candidates: Indices,
    guide: Guide,
    count: int,
) -> Indices:
    """A cluster's median, and then its other candidates that are central, open or well ranked."""
    others = candidates[candidates != median][: None if count > 1 else 0]
    if len(others) >= count:
        openings = guide.openings[others]
        priority = np.where(openings > 0, -openings, guide.ranks[others])
        priority = np.argsort(np.argsort(priority, kind="stable"))
        if len(sample := members[evenly_spaced(len(members), budgets().probes)]):
            table = instance.costs.restrict(sample, others).low_estimates()
            totals = matrix_product(instance.weights[sample], table)
            priority = np.minimum(priority, np.argsort(np.argsort(totals, kind="stable")))
        others = others[lowest(priority, count - 1)]
    return np.append(median, others)


def _region(
    instance: LimitedInstance, clients: Indices, sites: Indices, guide: Guide
) -> tuple[Region, float]:
    """Build a region's table, and return it with the cost that an entry of 1 stands for."""
    limits, weights = instance.limits, instance.weights[clients]
    if instance.costs.is_mirrored:  # That spares the transposing.
        costs = instance.costs.restrict(sites, clients).low_estimates()
    else:
        costs = np.ascontiguousarray(instance.costs.restrict(clients, sites).low_estimates().T)
    current_run().count((instance.costs.effort + 4) * costs.size)
    table = np.empty(costs.shape, dtype=np.float32)
    unit = largest_finite(costs) or 1.0
    forbidden = FORBIDDEN_FACTOR * min(weights.sum() / weights.min(), 1e6)
    _tabulate(costs, unit, forbidden, table)
    homes = np.searchsorted(clients, sites) if limits.anchored else table.argmin(axis=1)
    if limits.has_bulky_clients:
        table[limits.most[sites, None] < limits.demands[clients]] = forbidden
    region = Region(
        costs=table,
        weights=weights,
        demands=limits.demands[clients],
        rates=instance.rates[clients],
        least=limits.least[sites],
        most=limits.most[sites],
        homes=homes,
        anchored=limits.anchored,
        fixed=sites >= instance.n_candidates - instance.n_fixed,
        openings=guide.openings[sites],
        ranks=guide.ranks[sites],
    )
    return region, unit


@kernel
def _tabulate(costs: Floats, unit: float, forbidden: float, table: Array) -> None:
    factor = 1 / unit
    for site in span(0, len(table)):
        for client in span(0, table.shape[1]):
            table[site, client] = min(costs[site, client] * factor, forbidden)
