"""Finding good solutions under limits: the first one, local search, and the core heuristic."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._distances.pairs import offsets
from ..._runtime.jit import kernel
from ..._runtime.run import OutOfTime, current_run
from ..._types import Floats, Indices
from ..base.core import Effort, core_priority, core_size, dive
from ..base.sampling import lowest, ranks_by_cluster
from ..base.subgradient import Multipliers, local_distances, move_value
from ..base.tuning import (
    LEAST_GAIN,
    MOST_FAILED_REPAIRS,
    MOST_PACKING_WORK,
    WORK_PER_CLIENT,
    budgets,
)
from .columns import PairsByCandidate
from .packing import Annealing, pack, step_work
from .regions import (
    FEWEST_SITES_PER_CLUSTER,
    Guide,
    Improver,
    Layout,
    Shape,
    crossover,
    relocate,
    sweep,
    transfer_medians,
)
from .state import LimitedInstance, LimitedSearch, LimitedSolution
from .transport import assign_clients

PROBES = 3  # A part's median is the member that is nearest to this many random members.

DESCENT_REGION = Shape(clusters=60, sites=32)
MOST_DESCENT_SWEEPS = 6
FEWEST_KICKED_CLIENTS = 1000  # A region for kicks holds at least this many clients,
FEWEST_KICKED_CLUSTERS = 14  # and this many clusters.
MOST_KICK_WORK = 1.5e9  # In nanoseconds, for one sweep.
PACKING_REGION = Shape(clusters=400, sites=1)  # It is wide, since an overload may have far to go.
PACKING = Annealing(steps=6, heat=0.1)
ANNEALING_REGION = Shape(clusters=50, sites=64)
ANNEALING = Annealing(steps=1000, heat=0.25, moving=0.3)
BRIEF_ANNEALING_SHARE = 0.1  # A dive, or a leaf of the tree, gets this share of those steps.
# Annealing is shorter where whole clients add a smaller share to the cost.
FULL_PACKING_LOSS = 0.02
FEWEST_STEPS = 500_000  # Even a small problem gets these in all, which take half a second.
MOST_STEPS_PER_ITEM_PAIR = 120  # But a tiny one gets fewer.
# Large clusters get this share of the steps, as descents place their medians.
LARGE_CLUSTER_SHARE = 0.3
# Annealing breaks limits on its way, and under tight ones only a few clusters all recover at once.
TIGHT_REGION = Shape(clusters=5, sites=64)
TIGHT_ANNEALING = Annealing(steps=40, heat=0.6, moving=0.3, temperatures=4)

# The first dive is dropped if more clusters' demand finds no room nearby.
MOST_STRANDED_CLUSTERS = 3
UNGUIDED_SHARE = 0.3  # A search without multipliers gets this share of the usual effort.

NEIGHBOURS = 8  # Each site may pool its opening with this many.
NEARLY_WHOLE = 1e-6  # An opening this near to 0 or 1 takes no part.


def first_solution(
    instance: LimitedInstance, start: Indices, rng: np.random.Generator, *, keeps_start: bool
) -> LimitedSolution:
    """From a recursive bisection, or else from the medians of ``start``."""
    duals = np.zeros(len(start))
    # A separate generator leaves the search without limits as it would be on its own.
    if not keeps_start and (halved := bisect_clients(instance, np.random.default_rng(start))):
        medians, labels = halved
        return pack_clients(instance, assign_clients(instance.relaxed, medians, duals, labels), rng)
    return assign_and_pack(instance, exchange_for_room(instance, start), duals, rng)


def assign_and_pack(
    instance: LimitedInstance, medians: Indices, duals: Floats, rng: np.random.Generator
) -> LimitedSolution:
    """Solve the transportation problem from these duals, and pack the clients that it splits."""
    return pack_clients(instance, assign_clients(instance.relaxed, medians, duals, exact=True), rng)


def exchange_for_room(instance: LimitedInstance, start: Indices) -> Indices:
    """Put the fixed sites last, and exchange other sites until their limits can hold the demand."""
    limits, n_free = instance.limits, instance.n_candidates - instance.n_fixed
    count, total = instance.p - instance.n_fixed, limits.demands.sum()
    medians = np.append(start[start < n_free][:count], instance.fixed)
    for room, wanted in ((-limits.least, -total), (limits.most, total)):
        if (short := wanted - room[medians].sum()) > 0:
            closed = np.setdiff1d(np.arange(n_free), medians)
            largest = closed[np.argsort(-room[closed], kind="stable")][:count]
            smallest = np.argsort(room[medians[:count]], kind="stable")[: len(largest)]
            gains = room[largest] - room[medians[smallest]]
            swaps = np.searchsorted(np.cumsum(gains[gains > 0]), short) + 1
            medians[smallest[gains > 0][:swaps]] = largest[gains > 0][:swaps]
    roomiest = limits.most[:n_free].argmax() if count else medians[0]
    if limits.most[medians].max() < limits.demands.max() <= limits.most[roomiest]:
        medians[limits.most[medians[:count]].argmin()] = roomiest
    return medians


# --- Recursive bisection: a first solution whose clusters have equal demand.
# It is the partitioning of Berger and Bokhari (IEEE Transactions on Computers 36, 1987), without
# coordinates. Each part of the clients is cut in two, in proportion to the clusters that each half
# will hold, until there are p parts. The cut runs across the difference of the costs to two far
# sites.
#
# Medians that ignore the limits are a poor start. They crowd where the cost is, not where the
# demand is, and assigning the clients to them takes long and costs much.


def bisect_clients(
    instance: LimitedInstance, rng: np.random.Generator
) -> tuple[Indices, Indices] | None:
    """Return medians and labels, or None if sites differ in limits or some pairs are forbidden."""
    limits, p, n = instance.limits, instance.p, instance.n_clients
    is_plain = instance.has_choice and p <= n and not instance.n_fixed
    if not is_plain or instance.costs.sparse or np.ptp(limits.least) or np.ptp(limits.most):
        return None
    instance = replace(instance, costs=instance.costs.unbounded())
    if (labels := cut_into_parts(instance, rng)) is None:
        return None
    totals = sum(_costs_to(instance, labels, rng.random(n)) for _ in range(PROBES))
    homes = instance.homes(_least(labels, np.asarray(totals)))
    if len(homes) < p:
        return None
    repeats = np.setdiff1d(np.arange(p), np.unique(homes, return_index=True)[1])
    closed = np.setdiff1d(np.arange(instance.n_candidates), homes)
    homes[repeats] = closed[np.argsort(np.abs(closed - np.median(homes)))[: len(repeats)]]
    return homes, labels


def cut_into_parts(instance: LimitedInstance, rng: np.random.Generator) -> Indices | None:
    """Each client's part among p, or None if some pair is forbidden. Like numbers lie together."""
    labels, counts = np.zeros(instance.n_clients, dtype=np.intp), np.array([instance.p])
    while len(counts) < instance.p:
        if (axis := _axis(instance, labels, rng)) is None:
            return None
        labels, counts = _halve_parts(labels, counts, axis, instance.limits.demands)
    return labels


def _axis(instance: LimitedInstance, labels: Indices, rng: np.random.Generator) -> Floats | None:
    """How much nearer each client is to one end of its part than to the other."""
    ends = [rng.random(len(labels))]
    for _ in range(3):
        ends.append(_costs_to(instance, labels, -ends[-1]))
        if np.isinf(ends[-1]).any():
            return None
    return np.asarray(ends[2] - ends[3])


def _costs_to(instance: LimitedInstance, labels: Indices, keys: Floats) -> Floats:
    """Each client's cost at the site nearest to the member of its part that has the least key."""
    sites = instance.homes(members := _least(labels, keys))
    current_run().count(len(labels) * (instance.costs.effort + 30))
    if len(sites) < len(members):
        return np.full(len(labels), np.inf)
    return instance.costs.paired(np.arange(len(labels)), sites[labels])


def _least(labels: Indices, keys: Floats) -> Indices:
    lowest = np.full(labels.max() + 1, np.inf)
    np.minimum.at(lowest, labels, keys)
    members, winners = np.empty(len(lowest), dtype=np.intp), np.flatnonzero(keys == lowest[labels])
    members[labels[winners]] = winners
    return members


def _halve_parts(
    labels: Indices, counts: Indices, axis: Floats, demands: Floats
) -> tuple[Indices, Indices]:
    """Cut each part along the axis. Return new labels, and the clusters that each part will hold.

    A part always gets at least as many clients as clusters.
    """
    order, starts = np.lexsort((axis, labels)), offsets(np.bincount(labels))
    summed, left = np.append(0.0, np.cumsum(demands[order])), counts // 2
    wanted = summed[starts[:-1]] + np.diff(summed[starts]) * left / counts
    cuts = np.searchsorted((summed[:-1] + summed[1:]) / 2, wanted)
    cuts = np.clip(cuts, starts[:-1] + left, starts[1:] - (counts - left))
    cuts = np.where(left > 0, cuts, starts[:-1])
    halves, parts = np.column_stack([left, counts - left]).ravel(), labels[order]
    halved = np.empty_like(labels)
    halved[order] = 2 * parts + (np.arange(len(order)) >= cuts[parts])
    return (np.cumsum(halves > 0) - 1)[halved], halves[halves > 0]


# --- Local search under limits: descent, iterated descent and annealing, each region by region.
# Every function takes a solution and returns another, for the caller to compare.


class RegionSearch(NamedTuple):
    instance: LimitedInstance
    guide: Guide
    rng: np.random.Generator

    @classmethod
    def blind(cls, instance: LimitedInstance, rng: np.random.Generator) -> "RegionSearch":
        return cls(instance, Guide.blind(instance), rng)

    def descend(self, solution: LimitedSolution, haste: float, rival: float) -> LimitedSolution:
        """Descend to a local optimum with split clients, unless a ``rival`` is out of reach."""
        relaxed = self.instance.relaxed
        for count in range(MOST_DESCENT_SWEEPS):
            before = solution
            solution = sweep(relaxed, before, self.guide, relocate, DESCENT_REGION, self.rng)
            # Before the first sweep, a high dual may only mean a median that is off centre.
            if count == 0:
                solution = transfer_medians(relaxed, solution)
            if not solution.beats(before):
                return before
            gain = np.inf if not before.is_feasible else before.cost - solution.cost
            if gain < haste * LEAST_GAIN * before.cost or solution.cost - gain > rival:
                break
        return solution

    def kick(self, solution: LimitedSolution, effort: float) -> LimitedSolution:
        """Iterated local search: move a median to another site, near or far, and descend again."""
        relaxed = self.instance.relaxed
        clusters = FEWEST_KICKED_CLIENTS * relaxed.p // relaxed.n_clients
        shape = DESCENT_REGION._replace(clusters=max(clusters, FEWEST_KICKED_CLUSTERS))
        work = effort * min(WORK_PER_CLIENT, MOST_KICK_WORK / relaxed.n_clients)
        improve = partial(relocate, work=work / (1 + shape.is_whole(relaxed)))
        return self._replace(instance=relaxed)._sweep_on_two_cores(solution, improve, shape)

    def anneal(self, solution: LimitedSolution, effort: float, loss: float) -> LimitedSolution:
        """Anneal with whole clients. A larger ``packing_loss`` gets more steps to win it back."""
        instance = self.instance
        items = min(instance.n_clients, (budgets().movable_per_cluster + 1) * instance.p)
        small = min(MOST_STEPS_PER_ITEM_PAIR * items, FEWEST_STEPS / items)
        steps = max(ANNEALING.steps * min(loss / FULL_PACKING_LOSS, 1.0), small)
        most = MOST_PACKING_WORK / (items * step_work(items / instance.p))
        steps = min(effort * steps, min(effort, 1.0) * most)
        plan, shape = ANNEALING._replace(steps=steps), ANNEALING_REGION
        if not instance.has_small_clusters:
            plan = plan._replace(steps=LARGE_CLUSTER_SHARE * steps, moving=0.0)
            shape = shape._replace(sites=FEWEST_SITES_PER_CLUSTER)
        return self._sweep_on_two_cores(solution, partial(pack, plan=plan), shape)

    def anneal_tightly(self, solution: LimitedSolution) -> LimitedSolution:
        """Anneal a few clusters at a time, so that a feasible solution stays feasible."""
        improve = partial(pack, plan=TIGHT_ANNEALING)
        return sweep(self.instance, solution, self.guide, improve, TIGHT_REGION, self.rng)

    def _sweep_on_two_cores(
        self, start: LimitedSolution, improve: Improver, shape: Shape
    ) -> LimitedSolution:
        """Sweep the regions. If there is only one, search it twice and combine the results."""
        sweep_with = partial(sweep, self.instance, start, self.guide, improve, shape)
        if not shape.is_whole(self.instance):
            return sweep_with(self.rng)
        return combine_solutions(self.instance, *current_run().map(sweep_with, self.rng.spawn(2)))


def pack_clients(
    instance: LimitedInstance, solution: LimitedSolution, rng: np.random.Generator
) -> LimitedSolution:
    """Keep the medians, and send every client whole to one of them."""
    if not instance.limits.needs_packing:
        return solution
    solution, guide = solution.with_labels(instance, solution.labels), Guide.blind(instance)
    if solution.is_feasible and not solution.duals.any():
        return solution  # No limit binds.
    for doubling in range(1 + MOST_FAILED_REPAIRS):  # Each try takes twice as long.
        plan = PACKING._replace(steps=PACKING.steps * 2**doubling)
        solution = sweep(instance, solution, guide, partial(pack, plan=plan), PACKING_REGION, rng)
        if solution.is_feasible or current_run().is_overdue:
            break
    return solution


def packing_loss(split: LimitedSolution, whole: LimitedSolution) -> float:
    """The share of the cost that comes from keeping clients whole; 1 while a limit is broken."""
    return 1.0 if not whole.is_feasible else 1 - split.cost / (whole.cost or 1.0)


def combine_solutions(
    instance: LimitedInstance, base: LimitedSolution, other: LimitedSolution
) -> LimitedSolution:
    """Take the best regions of both solutions."""
    better, limits = other if other.beats(base) else base, instance.limits
    if limits.divisible or np.isinf([base.nearest[0], other.nearest[0]]).any():
        return better
    if current_run().is_out_of_time:  # A mixture needs an assignment, which may take seconds.
        return better
    gained = instance.weights * (base.nearest[0] - other.nearest[0])
    first, second = (Layout(one.medians, one.duals, one.labels) for one in (base, other))
    mixed = crossover(first, second, gained, limits.demands, limits.least, limits.most)
    served = mixed.sites[mixed.labels]
    if any(np.array_equal(served, one.medians[one.labels]) for one in (base, other)):
        return better
    with current_run().time_limit(enforced=False):
        rival = assign_clients(instance, *mixed)
    return rival if rival.beats(better) else better


# --- The core heuristic under limits: dives on the openings, and local search in regions.


def improve_on_core(
    search: LimitedSearch,
    working: PairsByCandidate,
    multipliers: Multipliers,
    savings: Floats,
    effort: Effort,
    *,
    is_first: bool,
) -> None:
    """Round the openings in two ways, improve both results, and keep the best regions of all."""
    instance, best, run, haste = search.instance, search.best, current_run(), effort.haste
    guide = Guide(multipliers.openings, ranks_by_cluster(savings, search.clusters, instance.p))
    priority = core_priority(*guide)[working.candidates]
    places = lowest(priority, core_size(priority, instance.p, effort))
    stake = move_value(instance, best.by_distance(instance))
    to_beat = best.cost if best.is_feasible else np.inf
    stranded = MOST_STRANDED_CLUSTERS * instance.limits.demands.sum() / instance.p
    rivals, losses = dict[bool, LimitedSolution](), [1.0]

    def dive_and_descend(task: tuple[bool, np.random.Generator]) -> None:
        core, (rounds, rng) = working.select(places), task
        regions = RegionSearch(instance, guide, rng)
        openings = dive(core, multipliers, stake * rounds, effort, rng)
        free = core.candidates[: len(openings)]
        opened = round_openings(instance, free, openings, instance.p - core.n_fixed)
        opened = np.append(opened, np.arange(len(free), len(places)))
        medians = exchange_for_room(instance, core.candidates[opened])
        give_up = stranded if rounds and best.is_feasible else np.inf
        duals = core.columns.duals[opened]
        found = assign_clients(instance.relaxed, medians, duals, give_up=give_up)
        if found.misplaced > give_up:  # This thread improves the best solution instead.
            found = _relaxed_best(search)
        split = regions.descend(found, haste, to_beat)
        with run.time_limit(enforced=split.cost >= to_beat):  # Stopping here would lose a gain.
            found = pack_clients(instance, split, rng)
        losses.append(loss := packing_loss(split, found))
        if instance.limits.needs_packing and not run.is_out_of_time:
            found = regions.anneal(found, BRIEF_ANNEALING_SHARE / haste, loss)
        rivals[rounds] = found

    with suppress(OutOfTime):  # A dive that has ended still counts.
        run.map(dive_and_descend, [(rounds, search.rng.spawn(1)[0]) for rounds in (True, False)])
    for rounds in sorted(rivals, reverse=True):
        search.keep(combine_solutions(instance, search.best, rivals[rounds]))
    run.checkpoint()
    # The openings are a poor guide where each distant group needs a whole number of medians.
    if is_first and search.best is best:
        _descend_from_best(search, guide, haste)
    if effort.sweeps:
        search_widely(search, guide, 1 / haste, min(losses))


def improve_regions(search: LimitedSearch, *, widely: bool) -> None:
    """Search the regions without multipliers, guided by what each candidate would save."""
    instance, best, rng = search.instance, search.best, search.rng
    first, second, _ = local_distances(instance, best.by_distance(instance))
    saved = instance.estimate_savings((first + second) / 2, search.plan.shortlist_share, rng)
    guide = Guide(np.zeros(len(saved)), ranks_by_cluster(saved, search.clusters, instance.p))
    if not widely:
        _descend_from_best(search, guide, 1.0)
    if widely or not search.best.is_feasible:
        search_widely(search, guide, UNGUIDED_SHARE)


def search_widely(search: LimitedSearch, guide: Guide, effort: float, loss: float = 1.0) -> None:
    regions = RegionSearch(search.instance, guide, search.rng)
    if not search.best.is_feasible or not search.instance.has_knapsacks:
        _submit(search, regions.kick(_relaxed_best(search), effort))
    if search.instance.limits.needs_packing or not search.best.is_feasible:
        search.keep(regions.anneal(search.best, effort, loss))


def _descend_from_best(search: LimitedSearch, guide: Guide, haste: float) -> None:
    regions = RegionSearch(search.instance, guide, search.rng)
    _submit(search, regions.descend(_relaxed_best(search), haste, np.inf))


def _relaxed_best(search: LimitedSearch) -> LimitedSolution:
    instance, best = search.instance, search.best
    if not instance.limits.needs_packing:
        return best
    return assign_clients(instance.relaxed, best.medians, best.duals, best.labels)


def _submit(search: LimitedSearch, relaxed: LimitedSolution) -> None:
    if current_run().is_out_of_time and np.array_equal(relaxed.medians, search.best.medians):
        return  # These medians have been packed before.
    with current_run().time_limit(enforced=False):  # Or the work of finding it is lost.
        whole = pack_clients(search.instance, relaxed, search.rng)
    search.keep(combine_solutions(search.instance, search.best, whole))


# --- Pivotal rounding of fractional openings, between neighbours first.
# It is a deterministic form of the pivotal method (Deville and Tille, Biometrika 85, 1998). Two
# neighbours pool their openings, the larger takes up to 1, and what is left moves on to the next
# neighbour, in the order of single linkage. Each group of sites that lies apart then gets its sum
# of openings, rounded up or down.
#
# Rounding them one by one would leave some region a median short, and under limits that sends a
# cluster's worth of demand far away.


def round_openings(
    instance: LimitedInstance, candidates: Indices, openings: Floats, count: int
) -> Indices:
    """Return the positions of ``count`` candidates, from openings that sum to about as many."""
    given, openings, before = openings, openings.copy(), np.inf
    while 1 < len(places := np.flatnonzero(np.abs(openings - 0.5) < 0.5 - NEARLY_WHOLE)) < before:
        sites, before, shares = candidates[places], len(places), openings[places]
        pairs = instance.costs.restrict(instance.anchors[sites], sites).nearest(NEIGHBOURS)
        order = np.argsort(pairs.costs, kind="stable")
        _pool(shares, given[places], pairs.rows()[order], pairs.columns[order].astype(np.intp))
        openings[places] = shares
    return lowest(-(openings + NEARLY_WHOLE * given), count)


@kernel
def _pool(shares: Floats, given: Floats, these: Indices, those: Indices) -> None:
    """Join the groups along these links. A group is known by the site that holds its remainder."""
    holders = np.arange(len(shares))
    for link in range(len(these)):
        one, other = these[link], those[link]
        while holders[one] != one:
            holders[one] = holders[holders[one]]
            one = holders[one]
        while holders[other] != other:
            holders[other] = holders[holders[other]]
            other = holders[other]
        if one == other:
            continue
        if shares[one] + given[one] < shares[other] + given[other]:
            one, other = other, one
        total = shares[one] + shares[other]
        shares[one], shares[other] = min(total, 1.0), max(total - 1.0, 0.0)
        holders[one] = holders[other] = one if total < 1 else other
