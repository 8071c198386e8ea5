"""Packing: assigning the clients of a region whole, which is a generalised assignment problem.

This module prepares a region for the kernel in ``annealing.py``, and runs its cooling schedule. A
region and a layout go in, and a layout that is no worse comes out.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices
from ...common.budgets import budgets
from ...common.sampling import ranks_within
from ..transport.heaps import NONE
from .annealing import CLUSTER, ITEM, SITE, Best, Packing, Stage, anneal
from .layout_crossover import Layout, crossover
from .regions import Region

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
