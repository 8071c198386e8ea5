"""Packing whole clients of unequal demand into clusters: a generalised assignment problem."""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, kernel, record
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices, Records
from ..base.sampling import ranks_within
from ..base.tuning import budgets
from .min_cost_flow import NONE
from .regions import Layout, Region, crossover

_MOST_PENALTY = 1e200
# An item is one client, or all the inner clients of a large cluster, who stay together.
ITEM = record(demand=float, scale=float, slot=int, following=int, first_site=int)
SITE = record(
    least=float,
    most=float,
    surcharge=float,
    chance=float,
    slot=int,
    home=int,
    following=int,
    fixed=int,
)
CLUSTER = record(
    site=int, first=int, load=float, cost=float, dual=float, penalty=float, least_penalty=float
)
_PICKED = record(slot=int, site=int, first=int, load=float, cost=float, changed=int)
_MEMBER = record(index=int, place=int, following=int)
_TAKEN = record(member=int, key=float)

MOST_PICKED_CLUSTERS = 6  # A step works on up to this many clusters around a client.
MOST_TAKEN_ITEMS = 10  # It takes out up to this many items, besides those of a median that moves.
FAR_MOVE_SHARE = 0.15  # This share of the moves takes a median from another neighbourhood.
STUCK_PENALTY = 1e4  # Once a penalty is this multiple of its least, remote clusters join the step.
MOST_LOSS_TO_CENTRE = 1.5  # Medians are not centred after a step that loses more scales than this.

NEAR_CLUSTERS = 8  # An item knows the sites of about this many clusters.
MOST_NEAR_SITES = 200
COOLING = 0.03  # The last temperature is this share of the first.
STEPS_PER_CALL = 100_000  # This keeps Ctrl-C quick.
FIRST_BROKEN_SHARE = 0.25  # Penalties adapt so that a limit is broken for this share of the time,
LAST_BROKEN_SHARE = 0.003  # which falls to this.
# A penalty grows by this share in each step that leaves its limit broken.
LEAST_PENALTY_RISE = 0.004
# In a short run it grows faster, so that these shares could add up to this.
TOTAL_PENALTY_RISE = 40
REPAIR_PENALTY_RISE = 0.1  # In the final repair it grows by this share.
SURCHARGE_DIVISOR = 32  # Any violation counts the mean demand over this number on top.
LEAST_PENALTY = 0.3  # In scales, for a mean demand.
STEP_NANOSECONDS = 800
MEMBER_NANOSECONDS = 100  # A step takes this much longer for each item of a cluster.


# --- Ruin and recreate under simulated annealing, for packing whole clients into clusters.
# The principle is from Schrimpf, Schneider, Stamm-Wilbrandt and Dueck (Journal of Computational
# Physics 159, 2000). Each step takes some items out of a few neighbouring clusters and inserts them
# again greedily. It may move a median too.
#
# A load may violate its limits, at a penalty for each unit. A cluster's penalty rises with each
# step that leaves its limit broken, and falls with each other step.


class Packing(NamedTuple):
    costs: Array  # The weighted costs in float32, with a row for each item.
    near: Array  # Each item's cheapest sites, in order.
    items: Records
    sites: Records
    clusters: Records
    anchored: bool


class Stage(NamedTuple):
    steps: int
    heat: float  # The temperature, in scales.
    rise: float  # A penalty is multiplied by this after a step that leaves its limit broken.
    fall: float  # It is multiplied by this after any other step.
    moving: float  # This share of the steps moves a median.
    repairs: bool = False  # Whether each step starts at a broken limit, until none is left.


class Best(NamedTuple):
    sites: Array  # The site of each item, and then that of each cluster.
    figures: Array  # The total violation, and the cost.


@kernel
def anneal(packing: Packing, stage: Stage, seed: int, best: Best) -> None:
    """Each step picks some clusters, may move a median, and takes items out and puts them back."""
    near, items, sites, clusters = packing.near, packing.items, packing.sites, packing.clusters
    picked: Records = np.empty(2 * MOST_PICKED_CLUSTERS + 3, dtype=_PICKED)
    members = np.empty(len(items), dtype=_MEMBER)
    taken, generator = np.empty(len(items) + 1, dtype=_TAKEN), np.full(1, seed | 1, dtype=np.uint64)
    violation = cost = 0.0
    for cluster in clusters:
        violation += _violation(sites, cluster.site, cluster.load)
        cost += cluster.cost

    for _ in range(stage.steps):
        item = _below(generator, len(items))
        if stage.repairs:
            if not violation:
                break
            item = _offender(items, sites, clusters, item, generator)
        wanted = 2 + _below(generator, MOST_PICKED_CLUSTERS - 1)
        count = _pick(near, items, sites, item, picked, 0, wanted)
        own, mover, target = clusters[items[item].slot], NONE, NONE
        stuck = own.penalty > STUCK_PENALTY * own.least_penalty and _uniform(generator) < 0.8
        if stuck:  # The clusters around have no room that fits.
            other = _below(generator, len(items))
            count = _pick(near, items, sites, other, picked, (count + 1) // 2, count + 1)
        if violation:  # No item leads to a remote cluster that is empty, and must not be.
            slot = _below(generator, len(clusters))
            if clusters[slot].first == NONE and sites[clusters[slot].site].least > 0:
                count = _include(picked, count, slot)
        if _uniform(generator) < stage.moving:
            target = _closed_site(near, sites, item, generator)
            mover = _below(generator, min(count, 3))
            if _uniform(generator) < FAR_MOVE_SHARE:
                other, mover = _below(generator, len(items)), count
                if _uniform(generator) * sites[clusters[items[other].slot].site].chance > 0.5:
                    continue
                wanted = count + 2 + _below(generator, 4)
                count = _pick(near, items, sites, other, picked, count, wanted)
            if target == NONE or mover == count or sites[clusters[picked[mover].slot].site].fixed:
                continue
        size = _gather(items, clusters, picked, count, members)
        tolerated = -stage.heat * items[item].scale * np.log(_uniform(generator))
        if mover != NONE and not _move(packing, picked, members, size, mover, target):
            continue
        n_taken = _ruin(packing, picked, count, members, size, mover, stuck, taken, generator)
        _recreate(packing, picked, count, members, taken[:n_taken], generator)
        loss = _loss(packing, picked, count, members, size)
        if loss < tolerated + MOST_LOSS_TO_CENTRE * items[item].scale * (1 + (mover != NONE)):
            loss -= _centre(packing, picked, count, members, target)
            if loss < tolerated:
                for place in range(count):
                    new, old = picked[place], clusters[picked[place].slot]
                    violation += _violation(sites, new.site, new.load)
                    violation -= _violation(sites, old.site, old.load)
                    cost += new.cost - old.cost
                _commit(packing, picked, count, members, size)
                if mover != NONE:
                    clusters[picked[mover].slot].dual = clusters[picked[0].slot].dual
        for place in range(count):
            cluster = clusters[picked[place].slot]
            factor = stage.rise if _violation(sites, cluster.site, cluster.load) else stage.fall
            penalty = max(factor * cluster.penalty, cluster.least_penalty)
            cluster.penalty = min(penalty, _MOST_PENALTY)
        if (violation, cost) < (best.figures[0], best.figures[1] * (1 - 1e-9)):
            best.figures[0], best.figures[1] = violation, cost
            for item in range(len(items)):
                best.sites[item] = clusters[items[item].slot].site
            for slot in range(len(clusters)):
                best.sites[len(items) + slot] = clusters[slot].site


@inlined
def _uniform(generator: Array) -> float:
    """Draw a number between 0 and 1, from the upper bits of a linear congruential generator."""
    # The product is meant to wrap around. Without the compiler, the operator would warn of that.
    product = np.multiply(generator[0], np.uint64(6364136223846793005))
    generator[0] = np.add(product, np.uint64(1442695040888963407))
    return (np.int64(generator[0] >> np.uint64(24)) + 0.5) * 2.0**-40


@inlined
def _below(generator: Array, count: int) -> int:
    return int(_uniform(generator) * count)


@inlined
def _violation(sites: Records, site: int, load: float) -> float:
    """How far a load is outside the limits, plus a surcharge that deters tiny violations."""
    breach = max(load - sites[site].most, sites[site].least - load)
    return breach + sites[site].surcharge if breach > 0 else 0.0


@inlined
def _offender(
    items: Records, sites: Records, clusters: Records, item: int, generator: Array
) -> int:
    """Draw an item of the first cluster that breaks a limit, searching from this item's on."""
    slot = items[item].slot
    for _ in range(len(clusters)):
        member, seen = clusters[slot].first, 0
        if member != NONE and _violation(sites, clusters[slot].site, clusters[slot].load):
            while member != NONE:
                seen += 1
                item = member if _below(generator, seen) == 0 else item
                member = items[member].following
            break
        slot = slot + 1 if slot + 1 < len(clusters) else 0
    return item


@inlined
def _pick(
    near: Array, items: Records, sites: Records, item: int, picked: Records, count: int, wanted: int
) -> int:
    """Add an item's own cluster, and then the nearest others."""
    for rank in range(-1, near.shape[1]):
        slot = items[item].slot if rank < 0 else sites[near[item, rank]].slot
        if slot != NONE:
            count = _include(picked, count, slot)
            if count >= wanted:
                break
    return count


@inlined
def _include(picked: Records, count: int, slot: int) -> int:
    fresh = True
    for place in range(count):
        fresh &= picked[place].slot != slot
    picked[count].slot = slot
    return count + fresh


@inlined
def _closed_site(near: Array, sites: Records, item: int, generator: Array) -> int:
    for rank in range(min(near.shape[1], 12)):
        site = sites[near[item, rank]]
        if site.slot == NONE and _uniform(generator) < 0.25 + site.chance:
            return int(near[item, rank])
    return NONE


@inlined
def _gather(
    items: Records, clusters: Records, picked: Records, count: int, members: Records
) -> int:
    size = 0
    for place in range(count):
        trial, cluster = picked[place], clusters[picked[place].slot]
        trial.site, trial.load, trial.cost = cluster.site, cluster.load, cluster.cost
        trial.changed = False
        item = cluster.first
        while item != NONE:
            members[size].index, members[size].place = item, place
            size, item = size + 1, items[item].following
    return size


@inlined
def _move(
    packing: Packing, picked: Records, members: Records, size: int, mover: int, target: int
) -> bool:
    """Open the target for the mover's median, unless the item that it must serve is not free."""
    items, sites, home = packing.items, packing.sites, packing.sites[target].home
    picked[mover].site, picked[mover].changed = target, True
    if not packing.anchored:
        return True
    found = False
    for member in range(size):
        place = members[member].place
        is_free = place == mover or sites[picked[place].site].home != home
        if members[member].index == home and is_free:
            picked[place].load -= items[home].demand
            picked[mover].load += items[home].demand
            members[member].place, picked[place].changed, found = mover, True, True
    return found


@inlined
def _ruin(
    packing: Packing,
    picked: Records,
    count: int,
    members: Records,
    size: int,
    mover: int,
    stuck: bool,
    taken: Records,
    generator: Array,
) -> int:
    """Take out the moving median's items, and some that lose little elsewhere. Return how many."""
    costs, items, sites, clusters = packing.costs, packing.items, packing.sites, packing.clusters
    wanted, n_taken = 2 + _below(generator, MOST_TAKEN_ITEMS - 1), 0
    for member in range(size):
        item, own = members[member].index, members[member].place
        if packing.anchored and sites[picked[own].site].home == item:
            continue
        demand, charged, other = items[item].demand, 0.0, np.inf
        for place in range(count):
            charge = costs[item, picked[place].site] + clusters[picked[place].slot].dual * demand
            charged = charge if place == own else charged
            other = other if place == own else min(other, charge)
        forced = own == mover or (mover != NONE and other < charged and not stuck)
        other = charged if stuck else other  # Then any item may be the one that fits.
        regret = max(other - charged, 0.0) + 0.5 * items[item].scale
        key = -1.0 if forced else regret * _uniform(generator)
        wanted += forced
        if n_taken == wanted and key >= taken[n_taken - 1].key:
            continue
        n_taken = min(n_taken + 1, wanted)
        _insert(taken, n_taken - 1, member, key)

    order, count_taken = _uniform(generator), n_taken
    for rank in range(count_taken):
        member = taken[rank].member
        demand = items[members[member].index].demand
        picked[members[member].place].load -= demand
        key = -demand * (1 + _uniform(generator)) if order < 0.5 else _uniform(generator)
        _insert(taken, rank, member, key)
    return n_taken


@inlined
def _insert(taken: Records, rank: int, member: int, key: float) -> None:
    while rank and taken[rank - 1].key > key:
        taken[rank].member, taken[rank].key = taken[rank - 1].member, taken[rank - 1].key
        rank -= 1
    taken[rank].member, taken[rank].key = member, key


@inlined
def _recreate(
    packing: Packing, picked: Records, count: int, members: Records, out: Records, generator: Array
) -> None:
    costs, items, sites, clusters = packing.costs, packing.items, packing.sites, packing.clusters
    foresight = _uniform(generator)  # A cluster that still has room charges this share of its dual.
    for rank in range(len(out)):
        member = members[out[rank].member]
        demand, best, cheapest = items[member.index].demand, 0, np.inf
        for place in range(count):
            trial, cluster = picked[place], clusters[picked[place].slot]
            more = _violation(sites, trial.site, trial.load + demand)
            more -= _violation(sites, trial.site, trial.load)
            charge = costs[member.index, trial.site] + cluster.penalty * more
            charge += foresight * cluster.dual * (demand - abs(more))
            best, cheapest = place if charge < cheapest else best, min(charge, cheapest)
        picked[best].load += demand
        if best != member.place:
            picked[best].changed = picked[member.place].changed = True
            member.place = best


@inlined
def _loss(packing: Packing, picked: Records, count: int, members: Records, size: int) -> float:
    """What the step adds to the cost with penalties, or infinity if it changes nothing."""
    costs, sites, clusters = packing.costs, packing.sites, packing.clusters
    changed, loss = False, 0.0
    for place in range(count):
        picked[place].first, picked[place].cost = NONE, 0.0
        changed |= picked[place].changed != 0
    for member in range(size if changed else 0):
        trial = picked[members[member].place]
        members[member].following, trial.first = trial.first, member
        trial.cost += costs[members[member].index, trial.site]
    for place in range(count):
        new, old = picked[place], clusters[picked[place].slot]
        more = _violation(sites, new.site, new.load) - _violation(sites, old.site, old.load)
        loss += new.cost - old.cost + old.penalty * more
    return loss if changed else np.inf


@inlined
def _centre(packing: Packing, picked: Records, count: int, members: Records, target: int) -> float:
    """Move the median of each changed cluster to its best site, and return the gain."""
    costs, items, sites, gain = packing.costs, packing.items, packing.sites, 0.0
    for place in range(count):
        trial = picked[place]
        host = trial.first if trial.changed and not sites[trial.site].fixed else NONE
        penalty = packing.clusters[trial.slot].penalty
        while host != NONE:
            site = items[members[host].index].first_site
            while site != NONE:
                if site != target and sites[site].slot in (NONE, trial.slot) and site != trial.site:
                    before = _violation(sites, trial.site, trial.load)
                    more = penalty * (_violation(sites, site, trial.load) - before)
                    cost, member = 0.0, trial.first
                    while member != NONE and cost + more < trial.cost:
                        cost += costs[members[member].index, site]
                        member = members[member].following
                    if cost + more < trial.cost:
                        gain, trial.site, trial.cost = gain + trial.cost - cost - more, site, cost
                site = sites[site].following
            host = members[host].following
    return gain


@inlined
def _commit(packing: Packing, picked: Records, count: int, members: Records, size: int) -> None:
    items, sites, clusters = packing.items, packing.sites, packing.clusters
    for place in range(count):
        sites[clusters[picked[place].slot].site].slot = NONE
    for place in range(count):
        trial, cluster = picked[place], clusters[picked[place].slot]
        cluster.site, cluster.load, cluster.cost = trial.site, trial.load, trial.cost
        cluster.first, sites[trial.site].slot = NONE, trial.slot
    for member in range(size):
        item, slot = items[members[member].index], picked[members[member].place].slot
        item.slot, item.following = slot, clusters[slot].first
        clusters[slot].first = members[member].index


# --- Preparing a region for the kernel above, and running its cooling schedule.


class Annealing(NamedTuple):
    steps: float  # The number of steps for each item.
    heat: float  # The first temperature, in scales.
    moving: float = 0.0  # The share of the steps that move a median.
    temperatures: int = 20  # The fewest calls of the kernel, each of which has one temperature.


def step_work(items_per_cluster: float) -> float:
    return STEP_NANOSECONDS + MEMBER_NANOSECONDS * items_per_cluster


def pack(region: Region, start: Layout, rng: np.random.Generator, plan: Annealing) -> Layout:
    """Return a layout that is no worse, in violation and then in cost, even if time runs out."""
    run, (packing, folded) = current_run(), _build_packing(region, start)
    n_items, steps = len(packing.items), int(plan.steps * len(packing.items))
    best = Best(np.empty(n_items + len(start.sites), dtype=np.intp), np.full(2, np.inf))
    calls = max(steps // STEPS_PER_CALL, plan.temperatures)
    rise = TOTAL_PENALTY_RISE * len(start.sites) / (4 * steps + 1)
    rise = min(max(rise, LEAST_PENALTY_RISE), 0.5)
    for progress in np.linspace(0, 1, calls):
        broken = FIRST_BROKEN_SHARE * (LAST_BROKEN_SHARE / FIRST_BROKEN_SHARE) ** progress
        fall = 1.0 if progress == 1 else (1 + rise) ** (-broken / (1 - broken))
        heat = plan.heat * COOLING**progress
        stage = Stage(steps // calls + 1, heat, 1 + rise, fall, plan.moving)
        anneal(packing, stage, int(rng.integers(2**62)), best)
        if run.is_out_of_time:
            break
    if best.figures[0]:  # Few limits are still broken, and random steps would seldom meet them.
        repair = stage._replace(rise=1 + REPAIR_PENALTY_RISE, moving=0.0, repairs=True)
        for _ in range(calls * (not run.is_out_of_time)):
            anneal(packing, repair, int(rng.integers(2**62)), best)
    run.count(steps * step_work(n_items / len(start.sites)))
    if best.figures[1] == np.inf:
        return start
    sites, slots = best.sites[n_items:], np.empty(len(region.homes), dtype=np.intp)
    slots[sites] = np.arange(len(sites))
    served, clients = best.sites[folded], np.arange(len(folded))
    before = region.costs[start.sites[start.labels], clients].astype(np.float64)
    gained = region.weights * (before - region.costs[served, clients])
    found = Layout(sites, packing.clusters["dual"] * region.weights.mean(), slots[served])
    return crossover(start, found, gained, region.demands, region.least, region.most)


def _build_packing(region: Region, start: Layout) -> tuple[Packing, Indices]:
    """Build the kernel's state, for a mean weight of 1, and return it with each client's item."""
    n, k, labels = len(start.labels), len(start.sites), start.labels
    slack = _slack(region, start)
    order = np.lexsort((slack, labels))
    movable = ranks_within(labels[order]) <= budgets().movable_per_cluster
    heads = movable | np.append(True, movable[:-1])  # The first client of each item, in that order.
    folded, firsts = np.empty(n, dtype=np.intp), np.flatnonzero(heads)
    folded[order] = np.cumsum(heads) - 1
    factors = (region.weights[order] / region.weights.mean()).astype(np.float32)
    costs = np.add.reduceat(region.costs[:, order] * factors, firsts, axis=1).T.copy()
    scales = _scales(region, start, slack, order[movable])

    items = np.zeros(len(firsts), dtype=ITEM)
    items["demand"], items["slot"] = np.bincount(folded, region.demands), labels[order[firsts]]
    items["scale"] = scales[items["slot"]]

    sites = np.zeros(len(region.homes), dtype=SITE)
    sites["least"], sites["most"], sites["fixed"] = region.least, region.most, region.fixed
    sites["chance"], sites["home"], sites["slot"] = region.openings, folded[region.homes], NONE
    sites["slot"][start.sites] = np.arange(k)
    sites["surcharge"] = region.demands.mean() // SURCHARGE_DIVISOR
    items["first_site"], sites["following"] = _link_by_owner(sites["home"], len(items))

    clusters = np.zeros(k, dtype=CLUSTER)
    clusters["first"], items["following"] = _link_by_owner(items["slot"], k)
    clusters["site"], clusters["load"] = start.sites, np.bincount(labels, region.demands, k)
    own = costs[np.arange(len(items)), start.sites[items["slot"]]]
    clusters["cost"] = np.bincount(items["slot"], own, k)
    clusters["dual"] = start.duals / region.weights.mean()
    clusters["least_penalty"] = LEAST_PENALTY * scales / max(region.demands.mean(), 1.0)
    clusters["penalty"] = np.abs(clusters["dual"]) + 3 * clusters["least_penalty"]
    return Packing(costs, _near_sites(costs, k), items, sites, clusters, region.anchored), folded


def _slack(region: Region, start: Layout) -> Floats:
    """What each client would lose at its best other median, with the duals."""
    charged = region.costs[start.sites] + np.outer(start.duals, region.rates)
    own = start.labels, np.arange(len(start.labels))
    paid, charged[own] = charged[own], np.inf
    return np.asarray(region.weights * np.maximum(charged.min(axis=0) - paid, 0.0))


def _scales(region: Region, start: Layout, slack: Floats, movable: Indices) -> Floats:
    """Estimate for each cluster what moving a client changes, which is the unit of temperature."""
    labels, k = start.labels, len(start.sites)
    paid = region.weights * region.costs[start.sites[labels], np.arange(len(labels))]
    sizes, typical = np.bincount(labels, minlength=k), paid.mean() or region.weights.mean()
    spreads = np.bincount(labels, paid, k) / np.maximum(sizes - 1, 1)
    stakes = np.minimum(slack, 2 * spreads[labels] + 0.3 * typical)
    counts = np.clip(sizes, 1, budgets().movable_per_cluster)
    scales = np.bincount(labels[movable], stakes[movable], k) / counts
    return np.asarray((0.7 * scales + 0.3 * scales.mean() + 1e-3 * typical) / region.weights.mean())


def _near_sites(costs: Array, n_clusters: int) -> Array:
    n_sites = costs.shape[1]
    width = min(NEAR_CLUSTERS * -(-n_sites // n_clusters), MOST_NEAR_SITES, n_sites)
    near = np.argpartition(costs, width - 1, axis=1)[:, :width]
    order = np.take_along_axis(costs, near, 1).argsort(axis=1, kind="stable")
    return np.take_along_axis(near, order, 1).astype(np.uint32)


def _link_by_owner(owners: Indices, count: int) -> tuple[Indices, Indices]:
    """Build a linked list for each owner. Return the heads, and each element's successor."""
    firsts, following = np.full(count, NONE), np.full(len(owners), NONE)
    order = np.argsort(owners, kind="stable")
    same = owners[order[1:]] == owners[order[:-1]]
    following[order[:-1][same]] = order[1:][same]
    heads = order[np.append(True, ~same)]
    firsts[owners[heads]] = heads
    return firsts, following
