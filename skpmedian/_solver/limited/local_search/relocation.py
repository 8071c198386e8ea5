"""Location-allocation with swaps, for the medians of one region.

It moves medians, and solves the transportation problem after each move. A region and a layout go
in, and a local optimum comes out. A *kick* moves one median at random, to leave that optimum.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import kernel, simd_helper, simd_kernel, span, unsigned
from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices
from ...common.budgets import budgets
from ..knapsacks.continuous_knapsack import best_fill
from ..transport.choices import Service, find_cheapest_in, hold, read_service
from ..transport.flows import ArcSource, best_flow
from ..transport.shortest_paths import Choices, Transportation
from .layout_crossover import Layout
from .regions import Region

WORST_TRIED_RANK = 6  # Swaps try the sites that are partly open, or have at most this rank.
SWAPS_TRIED_ALONE = 3  # If the swaps fail together, this many of the best are tried alone.
MOST_DESCENT_STEPS = 40
NOISE = float(np.finfo(np.float32).eps)  # A smaller share of the cost is no gain.
CLOSED_SITE_CHANCE = 0.02  # A kick draws a closed site as if its opening were this over its rank.
NEAR_KICK_CHANCE = 0.5  # With this chance, a kick moves the median that is nearest to the new site.
CLIENT_NANOSECONDS = 120
STEP_NANOSECONDS = 200_000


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
def _gain(reach: Floats, weights: Floats, costs: Array, site: int) -> float:
    total = 0.0
    for client in range(len(reach)):
        saved = reach[client] - costs[site, client]
        total += weights[client] * (saved if saved > 0.0 else 0.0)
    return total


@kernel
def _best_swaps(
    region: Region, found: Service, tried: Array, sites: Indices, duals: Floats, gains: Floats
) -> None:
    """For each median, find the site in its cluster that gains most if no other dual moves."""
    costs, weights, rates, labels = region.costs, region.weights, region.rates, found.labels
    radii, reach, client_gains = np.empty(len(rates)), np.empty(len(rates)), np.empty(len(rates))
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
            reach[client] = radii[client] + slack - dual * rates[client]
            saving += weights[client] * slack
        for site in range(len(tried)):
            if not tried[site] or labels[region.homes[site]] != slot:
                continue
            least, most = region.least[site], region.most[site]
            income = dual * (most if dual > 0 else least)
            if _gain(reach, weights, costs, site) + income <= saving + gains[slot]:
                continue
            floor = 0.0
            for client in range(len(rates)):
                gain = reach[client] + dual * rates[client] - costs[site, client]
                client_gains[client] = weights[client] * gain
                if least > 0 and rates[client] > 0:
                    floor = min(floor, 2 * client_gains[client] / region.demands[client])
            stride, n = 0.02 * abs(saving) / (most + 1), len(rates)
            fill = best_fill(client_gains, region.demands, n, least, most, floor, dual, stride, 0.0)
            if fill.saving - saving > gains[slot]:
                gains[slot], sites[slot], duals[slot] = fill.saving - saving, site, fill.dual
