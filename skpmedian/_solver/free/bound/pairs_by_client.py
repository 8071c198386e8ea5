"""The working set without limits: for each client, the candidates a little past its radius."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._distances.neighbors import Neighbors
from ...._distances.pairs import Pairs
from ...._types import Floats, Indices
from ...common.bound.column_generation import ColumnGenerator
from ...common.bound.multipliers import Multipliers
from ...common.bound.working_set import Stepped, WorkingSet
from ...common.bounded_lists import all_fit, choose_affordable
from ...common.search import Search
from ..known_pairs import KnownPairs
from ..visitors import Visits
from .client_steps import take_steps

CLUSTERS_PER_LIST = 1.5  # A radius with its margin takes in about this many clusters.
FURTHEST_UNLISTED_SITE = 4.0  # In scales past the radius, for estimating what the openings cost.


@dataclass(frozen=True)
class PairsByClient(WorkingSet):
    pairs: Pairs

    @classmethod
    def from_graph(cls, search: Search, neighbors: Neighbors) -> Self:
        """From a neighbour graph, which may miss pairs."""
        instance = search.instance
        caps = np.minimum(neighbors.reach, instance.fallback)
        pairs = neighbors.graph.nearest(instance.n_candidates, caps)
        return cls(search, np.arange(instance.n_candidates), pairs)

    @property
    def caps(self) -> Floats:
        return self.pairs.caps

    def lengths(self) -> Indices:
        return self.pairs.column_lengths()

    def savings(self, radii: Floats) -> Floats:
        return self.pairs.savings(radii, self.search.instance.weights)

    def select(self, places: Indices) -> Self:
        pairs = self.pairs.select(places, self.caps)
        return replace(self, candidates=self.candidates[places], pairs=pairs)

    def take_steps(
        self, moved: Multipliers, count: int, damping: float, bonuses: Floats | None = None
    ) -> Stepped:
        instance, pairs, (radii, openings, scales) = self.search.instance, self.pairs, moved
        damped = moved._replace(scales=scales / damping)
        mean = take_steps(pairs, instance.weights, instance.p, damped, count, bonuses)

        def cost() -> float:
            beyond = np.clip(pairs.caps, radii + scales, radii + FURTHEST_UNLISTED_SITE * scales)
            return pairs.cost_of(openings, instance.weights, np.minimum(beyond, instance.fallback))

        return Stepped(np.minimum(mean.radii, pairs.caps), mean.openings, cost)


def list_by_client(
    search: Search,
    generator: ColumnGenerator,
    known: KnownPairs,
    multipliers: Multipliers,
    savings: Floats | None,
) -> PairsByClient:
    """The pairs a little past each radius. ``savings`` rank the candidates, if they are known."""
    instance, plan, caps = search.instance, search.plan, generator.next_caps(multipliers)
    candidates = np.arange(instance.n_candidates)
    if known.is_complete:  # Longer lists need new distances, so a radius must reach its cap first.
        caps = np.where(multipliers.radii < known.caps, np.minimum(caps, known.caps), caps)
    elif not (plan.may_list_all and all_fit(search, CLUSTERS_PER_LIST, plan.pair_budget)):
        # Visitors rank better than a sample does, but with few medians they are too many.
        if savings is None and 0 < plan.visits <= plan.ranking_share * instance.p:
            savings = Visits(search).estimate_savings(multipliers.radii)
        elif savings is None:
            savings = instance.estimate_savings(multipliers.radii, plan.ranking_share, search.rng)
        priority = generator.priorities(multipliers, savings)
        count = max(plan.working_set_size, 2 * int(np.count_nonzero(priority < 0)))
        candidates = choose_affordable(search, lambda: priority, count, caps, plan.pair_budget)
    return PairsByClient(search, candidates, known.list_pairs(candidates, caps))
