"""Moving medians under limits: within regions of neighbouring clusters, and between them."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._distances.costs import largest_finite
from ..._distances.pairs import offsets
from ..._runtime.jit import kernel, matrix_product, simd_helper, simd_kernel, span, unsigned
from ..._runtime.run import OutOfTime, current_run, evenly_spaced
from ..._types import Array, Floats, Indices
from ..base.sampling import components, group_by_label, lowest
from ..base.swap_search import regions_to_take
from ..base.tuning import LEAST_GAIN, MOST_FAILURES, budgets
from .knapsack import best_fill
from .min_cost_flow import Choices, Transportation
from .state import LimitedInstance, LimitedSolution
from .transport import (
    ArcSource,
    Service,
    assign_clients,
    best_flow,
    find_cheapest_in,
    hold,
    read_service,
)

FEWEST_SITES_PER_CLUSTER = 12  # A region drops clusters before it has fewer sites for each.
FORBIDDEN_FACTOR = 10.0  # A forbidden pair costs this multiple of any way to serve the region.

WORST_TRIED_RANK = 6  # Swaps try the sites that are partly open, or have at most this rank.
SWAPS_TRIED_ALONE = 3  # If the swaps fail together, this many of the best are tried alone.
MOST_DESCENT_STEPS = 40
NOISE = float(np.finfo(np.float32).eps)  # A smaller share of the cost is no gain.
CLOSED_SITE_CHANCE = 0.02  # A kick draws a closed site as if its opening were this over its rank.
NEAR_KICK_CHANCE = 0.5  # With this chance, a kick moves the median that is nearest to the new site.
CLIENT_NANOSECONDS = 120
STEP_NANOSECONDS = 200_000

SPLIT_GAIN = 0.3  # A second median is expected to save this share of a cluster's cost.


# --- Partition crossover under limits: combining two solutions region by region.
# A region is a set of clients that both solutions serve from its own medians alone. So either
# solution's clusters can be taken there without breaking a limit.


class Layout(NamedTuple):
    """Medians with their duals, and each client's position among them."""

    sites: Indices
    duals: Floats
    labels: Indices

    def in_slots_of(self, earlier: "Layout") -> "Layout":
        """Restore the earlier order if the medians are the same, so that they do not look new."""
        order = np.empty_like(self.sites)
        order[np.argsort(earlier.sites)] = np.argsort(self.sites)
        if not np.array_equal(self.sites[order], earlier.sites):
            return self
        return Layout(earlier.sites, self.duals[order], np.argsort(order)[self.labels])


def crossover(
    base: Layout, other: Layout, gained: Floats, demands: Floats, least: Floats, most: Floats
) -> Layout:
    """Take ``other``'s clusters in each region where they are better than ``base``'s.

    ``gained`` is what each client saves in ``other``. A smaller violation counts before any saving.
    """
    count, served = len(least), (base.sites[base.labels], other.sites[other.labels])
    regions = components(count, *served)
    surplus, mended = np.zeros((2, count))
    for sign, layout in ((1, base), (-1, other)):
        sites, loads = layout.sites, np.bincount(layout.labels, demands, len(layout.sites))
        violation = np.abs(loads - np.clip(loads, least[sites], most[sites]))
        mended += sign * np.bincount(regions[sites], violation, count)
        surplus -= sign * np.bincount(regions[sites], minlength=count)
    gains = np.bincount(regions[served[0]], gained, count)
    merit = np.where(mended != 0, np.sign(mended) * (4 * np.abs(gains).sum() + 1), gains)
    taken = regions_to_take(merit, surplus)
    if (mended.sum(), gains.sum()) > (mended[taken].sum(), gains[taken].sum()):
        return other
    kept, new = ~taken[regions[base.sites]], taken[regions[other.sites]]
    sites, slots = np.append(base.sites[kept], other.sites[new]), np.empty(count, dtype=np.intp)
    slots[sites] = np.arange(len(sites))
    labels = slots[np.where(taken[regions[served[0]]], served[1], served[0])]
    return Layout(sites, np.append(base.duals[kept], other.duals[new]), labels)


# --- Decomposition: improving a large solution in regions of neighbouring clusters.
# The approach is like POPMUSIC (Taillard and Voss, 2002), but the regions of a sweep are disjoint,
# so that threads can share them. Each is small enough for a dense table of costs.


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


# --- Location-allocation with swaps, for the medians of one region.
# It moves medians, and solves the transportation problem after each move. A *kick* moves one
# median at random, to leave a local optimum.


class _State(NamedTuple):
    sites: Indices
    duals: Floats
    service: Service
    cost: float  # It includes the penalty for any violation.
    work: int
    is_feasible: bool


def relocate(region: Region, start: Layout, rng: np.random.Generator, work: float = 0.0) -> Layout:
    """Descend, and descend again after each kick, which favours the sites that are most open.

    ``work`` is the nanoseconds that the kicks may take for each client.
    """
    run, best = current_run(), _descend(region, _serve(region, *start))
    chances = region.openings + CLOSED_SITE_CHANCE / region.ranks
    left = work * len(region.weights)
    while left > 0:
        closed = chances.copy()
        closed[best.sites] = 0.0
        leaving = np.where(region.fixed[best.sites], 0.0, 1.05 - region.openings[best.sites])
        if run.is_out_of_time or not (closed.any() and leaving.any()):
            break
        site = rng.choice(len(closed), p=closed / closed.sum())
        slot = home = best.service.labels[region.homes[site]]
        if not leaving[slot] or rng.random() > NEAR_KICK_CHANCE:
            slot = rng.choice(len(leaving), p=leaving / leaving.sum())
        sites, duals = best.sites.copy(), best.duals.copy()
        sites[slot], duals[slot] = site, duals[home]
        rival = _descend(region, _serve(region, sites, duals, best.service.labels), best.sites)
        best = rival if rival.cost < best.cost else best
        left -= rival.work
    # A split client counts whole here, so the region may be infeasible, with penalties for duals.
    duals = best.duals if best.is_feasible else start.duals
    return Layout(best.sites, duals, best.service.labels)


def _serve(region: Region, sites: Indices, duals: Floats, labels: Indices) -> _State:
    def choose(duals: Floats) -> Choices:
        width = budgets().relocation_choices
        choices = find_cheapest_in(region.costs, sites, duals, region.rates, width)
        if region.anchored:
            own = region.homes[sites]
            hold(choices, own, region.costs[sites, own].astype(np.float64))
        return choices

    problem = Transportation(region.rates, region.demands, region.least[sites], region.most[sites])
    source = ArcSource(choose, lambda clients, slots: region.costs[sites[slots], clients])
    choices, flow = best_flow(source, problem, duals, labels, exact=False)
    found = read_service(choices, flow, region.rates, 1)
    cost = float(region.weights @ found.paid) + flow.penalty * flow.violation
    return _State(sites, flow.duals, found, cost, flow.work, not flow.violation)


def _descend(region: Region, state: _State, known: Indices | None = None) -> _State:
    """Centre the medians while that pays, and else swap them. Stop at the ``known`` medians."""
    run, steps, work = current_run(), 1, state.work

    def attempt(sites: Indices, duals: Floats) -> bool:
        nonlocal state, steps, work
        rival, steps = _serve(region, sites, duals, state.service.labels), steps + 1
        work += rival.work
        if better := rival.cost < state.cost * (1 - NOISE):
            state = rival
        return better

    known_sites = set() if known is None else set(known)
    while steps < MOST_DESCENT_STEPS and not run.is_out_of_time:
        labels, sites = state.service.labels, state.sites.copy()
        members = np.argsort(labels.astype(np.uint16), kind="stable")
        _centre(region, labels, members, sites)
        if known_sites.issuperset(sites):
            break
        if not np.array_equal(sites, state.sites) and attempt(sites, state.duals):
            continue
        sites, duals, gains = state.sites.copy(), state.duals.copy(), np.zeros(len(sites))
        tried = (region.ranks <= WORST_TRIED_RANK) | (region.openings > 0)
        tried[sites], steps = False, steps + 1
        _best_swaps(region, state.service, tried, sites, duals, gains)
        slots = np.argsort(-gains)[: np.count_nonzero(gains > NOISE * state.cost)]
        for chosen in [slots] * (len(slots) > 1) + list(slots[:SWAPS_TRIED_ALONE]):
            trial, trial_duals = state.sites.copy(), state.duals.copy()
            trial[chosen], trial_duals[chosen] = sites[chosen], duals[chosen]
            if attempt(trial, trial_duals):
                break
        else:
            break
    work += steps * (STEP_NANOSECONDS + CLIENT_NANOSECONDS * len(region.weights))
    run.count(work)
    return state._replace(work=work)


@simd_kernel
def _centre(region: Region, labels: Indices, members: Indices, sites: Indices) -> None:
    """Move each median to the site that serves its cluster best, among those that lie in it."""
    costs, weights, homes = region.costs, region.weights, region.homes
    starts, loads = np.zeros(len(sites) + 1, dtype=np.intp), np.zeros(len(sites))
    for client in range(len(labels)):
        starts[labels[client] + 1] += 1
        loads[labels[client]] += region.demands[client]
    slots, totals = np.full(len(homes), -1), np.empty(len(homes))
    for slot in range(len(sites)):
        starts[slot + 1] += starts[slot]
        slots[sites[slot]] = slot
    for site in range(len(homes)):
        slot, total = slots[site] if slots[site] >= 0 else labels[homes[site]], 0.0
        for place in span(starts[slot], starts[slot + 1]):
            member = unsigned(members[place])
            total += weights[member] * costs[site, member]
        totals[site] = total
    for site in range(len(homes)):
        slot = labels[homes[site]]
        fits = region.least[site] <= loads[slot] <= region.most[site]
        may_move = fits and slots[site] < 0 and not region.fixed[sites[slot]]
        if may_move and totals[site] < totals[sites[slot]]:
            sites[slot] = site


@simd_helper
def _gain(wide_radii: Floats, weights: Floats, costs: Array, site: int) -> float:
    total = 0.0
    for client in range(len(wide_radii)):
        saved = wide_radii[client] - costs[site, client]
        total += weights[client] * (saved if saved > 0.0 else 0.0)
    return total


@kernel
def _best_swaps(
    region: Region, found: Service, tried: Array, sites: Indices, duals: Floats, gains: Floats
) -> None:
    """For each median, find the site in its cluster that gains most if no other dual moves."""
    costs, weights, rates, labels = region.costs, region.weights, region.rates, found.labels
    radii, wide_radii, client_gains = (
        np.empty(len(rates)),
        np.empty(len(rates)),
        np.empty(len(rates)),
    )
    widest = 0.0
    for client in range(len(rates)):
        radii[client] = found.paid[client] + duals[labels[client]] * rates[client]
        widest = max(widest, abs(radii[client]))
    for slot in range(len(sites)):
        median, dual = sites[slot], duals[slot]
        if region.fixed[median]:
            continue
        saving = dual * (region.most[median] if dual > 0 else region.least[median])
        for client in range(len(rates)):
            slack = min(found.slack[0, client], 4 * widest + 1) if labels[client] == slot else 0.0
            wide_radii[client] = radii[client] + slack - dual * rates[client]
            saving += weights[client] * slack
        for site in range(len(tried)):
            if not tried[site] or labels[region.homes[site]] != slot:
                continue
            least, most = region.least[site], region.most[site]
            income = dual * (most if dual > 0 else least)
            if _gain(wide_radii, weights, costs, site) + income <= saving + gains[slot]:
                continue
            floor = 0.0
            for client in range(len(rates)):
                gain = wide_radii[client] + dual * rates[client] - costs[site, client]
                client_gains[client] = weights[client] * gain
                if least > 0 and rates[client] > 0:
                    floor = min(floor, 2 * client_gains[client] / region.demands[client])
            stride, n = 0.02 * abs(saving) / (most + 1), len(rates)
            fill = best_fill(client_gains, region.demands, n, least, most, floor, dual, stride, 0.0)
            if fill.saving - saving > gains[slot]:
                gains[slot], sites[slot], duals[slot] = fill.saving - saving, site, fill.dual


# --- Long-range swaps: moving a median from where room is plentiful to where it is scarce.
# Regions are searched with the medians that they have, so none of them can mend a shortage. The
# duals show one. A cluster's dual times its load is about what another median near it would save.
# Closing its own median would cost that much, plus the reduced costs of its clients' runners-up.


def transfer_medians(instance: LimitedInstance, solution: LimitedSolution) -> LimitedSolution:
    """Make the transfers that the duals suggest, if the transportation problem confirms them.

    After each success, twice as many are tried at once.
    """
    tried, failures, count = np.zeros(instance.p, dtype=bool), 0, 1
    while failures < MOST_FAILURES and solution.is_feasible and not current_run().is_out_of_time:
        scarce, ample = _best_transfers(instance, solution, np.flatnonzero(~tried), count)
        if not len(scarce):
            break
        medians, duals = solution.medians.copy(), solution.duals.copy()
        for target, origin in zip(scarce, ample, strict=True):
            if len(sites := _second_site(instance, solution, target, medians)):
                medians[origin], duals[origin] = sites[0], duals[target]
        rival = assign_clients(instance, medians, duals, solution.labels)
        has_paid = rival.beats(solution) and rival.cost < (1 - LEAST_GAIN) * solution.cost
        if rival.beats(solution) or len(scarce) == 1:
            tried[scarce] = tried[ample] = True
        failures, count = (0, 2 * count) if has_paid else (failures + 1, 1)
        solution = rival if rival.beats(solution) else solution
    return solution


def _best_transfers(
    instance: LimitedInstance, solution: LimitedSolution, clusters: Indices, count: int
) -> tuple[Indices, Indices]:
    """Choose up to ``count`` clusters that should gain a median, and as many to give one."""
    gains, losses = _stakes(instance, solution)
    order = clusters[np.argsort(-gains[clusters], kind="stable")]
    scarce, rest = np.split(order, [min(count, len(order) // 2)])
    ample = rest[np.argsort(losses[rest], kind="stable")[: len(scarce)]]
    pays = gains[scarce] > losses[ample] + LEAST_GAIN * solution.cost
    return scarce[pays], ample[pays]


def _stakes(instance: LimitedInstance, solution: LimitedSolution) -> tuple[Floats, Floats]:
    """For each cluster, what another median in it would gain, and what losing its own costs."""
    labels, paid, weights = solution.labels, solution.nearest[0], instance.weights
    income = solution.duals * np.bincount(labels, instance.limits.demands, instance.p)
    gains = income + SPLIT_GAIN * np.bincount(labels, weights * paid, instance.p)
    losses = income + np.bincount(labels, weights * (solution.nearest[1] - paid), instance.p)
    losses[solution.medians >= instance.n_candidates - instance.n_fixed] = np.inf
    return gains, losses


def _second_site(
    instance: LimitedInstance, solution: LimitedSolution, cluster: int, medians: Indices
) -> Indices:
    """The closed site nearest to a typical member, or none."""
    members = np.flatnonzero(solution.labels == cluster)
    closed = np.flatnonzero(np.bincount(medians, minlength=instance.n_candidates) == 0)
    if not (len(members) and len(closed)):
        return closed[:0]
    typical = members[np.argsort(solution.nearest[0][members], kind="stable")[[len(members) // 2]]]
    return closed[instance.costs.restrict(typical, closed).nearest(1).columns]
