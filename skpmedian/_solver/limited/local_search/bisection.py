"""Recursive bisection: a first solution whose clusters have equal demand.

It is the partitioning of Berger and Bokhari (IEEE Transactions on Computers 36, 1987), without
coordinates. Each part of the clients is cut in two, in proportion to the clusters that each half
will hold, until there are p parts. The cut runs across the difference of the costs to two far
sites.

Medians that ignore the limits are a poor start. They crowd where the cost is, not where the demand
is, and assigning the clients to them takes long and costs much.
"""

from dataclasses import replace

import numpy as np

from ...._distances.pairs import offsets
from ...._runtime.run import current_run
from ...._types import Floats, Indices
from ..limited_instance import LimitedInstance

PROBES = 3  # A part's median is the member that is nearest to this many random members.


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
