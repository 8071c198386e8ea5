"""Aggregation (Avella, Boccia, Salerno and Vasilyev, Comput. Oper. Res. 39, 2012).

Where clusters are large, nearby clients are nearly interchangeable. So a sample of them, the
*facilities*, can stand for all: each takes on the weight of the clients that are nearest to it.
That small instance is quick to solve, and its medians and radii are a good start for the full one.
The choice of the sample, and the lifting of the radii, are our own.

``aggregate`` builds the small instance, and ``Aggregate.lift`` carries its multipliers back.
``lagrangean.start_from_aggregate`` solves it in between.
"""

from dataclasses import dataclass

import numpy as np

from ..._distances.costs import Costs
from ..._types import Floats, Indices
from .instance import FINE_AGGREGATE_REDUCTION, Instance
from .objective import Solution
from .sampling import LARGE_SAMPLE, even_sample, tail_importance
from .search import Search
from .subgradient import Multipliers, local_distances
from .tuning import budgets

CLIENTS_PER_FACILITY = 25  # A large instance can afford this fine an aggregate.
SKEWED_IMPORTANCE = 1.25  # Data is skewed if the mean importance of its clients exceeds this.
FACILITIES_IF_SKEWED = 1000  # Skewed data gets more, since swaps seldom reach a remote tail.


@dataclass(frozen=True)
class Aggregate:
    instance: Instance
    facilities: Indices  # The full instance's candidate for each of the small one's.
    members: Indices  # The small instance's client for each of the full one's; -1 for none.

    def moves(self, solution: Solution, found: Multipliers) -> tuple[Floats, Floats]:
        """By how many scales the radius of each client's facility has moved, and those scales."""
        start = Multipliers.around(self.instance, solution)
        moves = np.append((found.radii - start.radii) / start.scales, 0.0)
        return moves[self.members], start.scales

    def lift(
        self, full: Search, found: Multipliers, moves: Floats, shifts: Floats | float = 0.0
    ) -> Multipliers:
        """Move each first radius of the full instance by ``moves`` of its scales, and a shift."""
        radii, _, scales = Multipliers.around(full.instance, full.best)
        openings = np.zeros(full.instance.n_candidates)
        openings[self.facilities] = found.openings
        least, radii = min(found.radii.min(), 0.0), radii + moves * scales + shifts
        return Multipliers(np.clip(radii, least, full.instance.fallback), openings, scales)


def sampling_importance(instance: Instance, solution: Solution) -> Floats:
    """An even sample would miss the clients that pay most, and the clusters that weigh least."""
    weights, clusters = instance.weights, solution.labels + 1
    rarity = 1 / np.bincount(clusters, weights)[clusters]
    paid = local_distances(instance, solution)[0]
    return np.maximum(tail_importance(paid, weights), tail_importance(rarity, weights))


def aggregate(search: Search, graph: Costs | None = None, least_size: int = 0) -> Aggregate | None:
    """The small instance, or None where it would not be much smaller.

    ``graph`` finds most clients' facilities sooner, and ``least_size`` asks for a finer aggregate.
    """
    instance, start, rng = search.instance, search.best, search.rng
    weights, p, importance = instance.weights, instance.p, sampling_importance(instance, start)
    plenty = min(instance.n_clients // CLIENTS_PER_FACILITY, LARGE_SAMPLE)
    size = max(budgets().facilities_per_median * p, budgets().fewest_facilities, plenty)
    full_size, reduction = min(instance.costs.shape), budgets().least_reduction
    if np.average(importance, weights=weights) > SKEWED_IMPORTANCE:
        size = max(size, FACILITIES_IF_SKEWED)
        fewest = max(budgets().facilities_per_median * p // 2, budgets().fewest_facilities)
        size, reduction = min(size, max(full_size // FINE_AGGREGATE_REDUCTION, fewest)), 2
    if reduction * size > full_size:
        return None
    size = max(size, least_size)
    clients = even_sample(weights, size, rng, importance)[0]
    homes = instance.homes(clients)
    facilities, firsts = np.unique(homes, return_index=True)
    if len(homes) < len(clients) or len(facilities) < 2 * p:
        return None
    clients = clients[firsts]

    members = np.full(instance.n_clients, -1)
    for source in (graph, instance.costs):
        if source is not None and len(rest := np.flatnonzero(members < 0)):
            members[rest] = source.restrict(rest, facilities).nearest(1).ranked(0)[0]
    members[clients] = np.arange(len(clients))

    def gather(amounts: Floats) -> Floats:
        return np.bincount(members + 1, amounts)[1:].astype(np.float64)

    return Aggregate(*instance.part(clients, facilities, gather), members)
