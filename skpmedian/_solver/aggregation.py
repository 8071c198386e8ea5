"""Aggregation: a small weighted instance in which each facility stands for its nearest clients."""

from dataclasses import dataclass

import numpy as np

from .._distances.graph import Graph
from .._types import Indices
from .dual import Dual, local_distances
from .instance import Instance, Solution
from .sampling import even_sample, excess

_FACILITIES_PER_MEDIAN = 40
_FEWEST_FACILITIES = 1000
_LEAST_REDUCTION = 6
_SKEWED = 1.25


@dataclass(frozen=True)
class Aggregate:
    instance: Instance
    facilities: Indices  # The full instance's candidate for each of the small one's.
    members: Indices  # The small instance's client for each of the full one's; -1 for none.

    def lift_dual(self, full: Instance, lifted: Solution, small: Solution, dual: Dual) -> Dual:
        """Move each radius as far, in strides, as its facility's moved in the small instance."""
        start, result = Dual.around(self.instance, small), Dual.around(full, lifted)
        moved = np.append((dual.radii - start.radii) / start.strides, 0.0)[self.members]
        result.radii = np.clip(result.radii + moved * result.strides, 0.0, full.ceiling)
        result.openings[:] = 0.0
        result.openings[self.facilities] = dual.openings
        return result


def aggregate(
    instance: Instance, start: Solution, rng: np.random.Generator, graph: Graph | None = None
) -> Aggregate | None:
    """The small instance, or None where it would not be much smaller."""
    # An even sample would miss the clients that pay most, and the clusters that weigh least.
    weights, clusters = instance.weights, start.labels + 1
    rarity = 1 / np.bincount(clusters, weights)[clusters]
    paid = local_distances(instance, start)[0]
    importance = np.maximum(excess(paid, weights), excess(rarity, weights))
    size = max(
        _FACILITIES_PER_MEDIAN * instance.p, _FEWEST_FACILITIES, min(instance.n_clients // 25, 4000)
    )
    # Skewed data shrinks well at any size, since most of it lies where little is paid.
    if np.average(importance, weights=weights) > _SKEWED:
        size = min(size, max(min(instance.costs.shape) // 4, 10 * instance.p, 200))
        worthwhile = 2 * size <= min(instance.costs.shape)
    else:
        worthwhile = _LEAST_REDUCTION * size <= min(instance.costs.shape)
    if not worthwhile or isinstance(instance.costs, Graph):
        return None
    clients = even_sample(weights, size, rng, importance)[0]
    homes = instance.homes(clients)
    facilities, firsts = np.unique(homes, return_index=True)
    if len(homes) < len(clients) or len(facilities) < 2 * instance.p:
        return None
    clients = clients[firsts]

    members = np.full(instance.n_clients, -1)
    for source in (graph, instance.costs):
        if source is not None and len(rest := np.flatnonzero(members < 0)):
            members[rest] = source.restrict(rest, facilities).nearest(1).ranked(0)[0]
    members[clients] = np.arange(len(clients))
    weights = np.bincount(members + 1, instance.weights)[1:].astype(np.float64)
    costs = instance.costs.restrict(clients, facilities)
    small = Instance(costs, weights, instance.p, instance.ceiling[clients], instance.square)
    return Aggregate(small, facilities, members)
