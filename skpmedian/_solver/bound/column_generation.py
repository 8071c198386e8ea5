"""Column generation: which pairs the ascent works on.

If the pairs within every radius fit the budget, the *working set* is filled by client, with all
candidates. Otherwise it is filled by candidate, with those that save most and a scatter of the
rest. Either way a radius is *capped* where its client's list ends, until the next refill.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._distances.neighbors import Neighbors
from ..._types import Floats, Indices
from ..budget import all_fit, bounded_pairs, within_budget
from ..sampling import ranks_by_cluster, scattered
from ..search import Search
from .multipliers import Multipliers
from .subgradient import take_burst


class Params:
    first_margin = 0.5  # Lists go this far past a radius, on its scale,
    least_margin = 0.25  # and later this far; a radius that reaches its cap doubles it.
    clusters_per_list = 1.5  # What a radius and its margin take in.
    forgetting = 4.0  # A leader's rank falls by this factor a round, or radii swing back.
    run_handicap = 4.0  # For the ranks of all but the best of a run,
    run_scatter = 0.5  # who are spread out already, and need less scatter.


class WorkingSet(NamedTuple):
    candidates: Indices
    pairs: Any  # By client as ``Pairs``, or with limits by candidate as ``Columns``.
    clusters: Indices | None  # The one that each of these candidates lies in.
    burst: Callable[[Any, Any, Multipliers, int, float], tuple[Floats, float]] = take_burst

    @classmethod
    def from_graph(cls, search: Search, neighbors: Neighbors) -> "WorkingSet":
        """By client, from a neighbour graph that may miss pairs."""
        instance = search.instance
        caps = np.minimum(neighbors.reach, instance.fallback)
        pairs = neighbors.graph.nearest(instance.n_candidates, caps)
        return cls(np.arange(instance.n_candidates), pairs, search.clusters)


class ColumnGenerator:
    """Remembers how far it listed each client's pairs, and which candidates led."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._caps: Floats | float = np.inf
        self._margins: Floats | float = 2 * Params.first_margin
        self._priority: Floats | float = np.inf

    def has_room_beside(self, openings: Floats) -> bool:
        """Whether a working set could hold as many candidates again as are partly open."""
        return bool(2 * np.count_nonzero(openings) <= self._search.plan.working_set_size)

    def refill(self, multipliers: Multipliers, savings: Floats | None) -> WorkingSet:
        """The pairs a little past each radius; ``savings`` rank the candidates, if known."""
        search, caps = self._search, self._next_caps(multipliers)
        instance, plan = search.instance, search.plan
        candidates, clusters = np.arange(instance.n_candidates), search.clusters
        if not (plan.may_list_all and all_fit(search, Params.clusters_per_list, plan.pair_budget)):
            if savings is None:
                savings = instance.estimate_savings(
                    multipliers.radii, plan.ranking_share, search.rng
                )
            priority = self._priorities(multipliers, savings)
            count = max(plan.working_set_size, 2 * int(np.count_nonzero(priority < 0)))
            candidates = within_budget(search, lambda: priority, count, caps, plan.pair_budget)
        pairs = bounded_pairs(search, candidates, caps)
        return WorkingSet(candidates, pairs, None if clusters is None else clusters[candidates])

    def _next_caps(self, multipliers: Multipliers) -> Floats:
        radii, narrowed = multipliers.radii, np.maximum(self._margins / 2, Params.least_margin)
        self._margins = np.where(radii >= self._caps, 2 * self._margins, narrowed)
        caps = radii + self._margins * multipliers.scales
        self._caps = np.minimum(caps, self._search.instance.fallback)
        return self._caps

    def _priorities(self, multipliers: Multipliers, savings: Floats) -> Floats:
        """The lowest enter first, and negative ones in any case."""
        search, remembered = self._search, Params.forgetting * self._priority + 1
        priority = self._priority = np.minimum(self._ranks(savings, search.clusters), remembered)
        priority[search.best.medians] = priority[multipliers.openings > 0] = -1.0
        return priority

    def _ranks(self, savings: Floats, clusters: Indices | None) -> Floats:
        p, plan, rng = self._search.instance.p, self._search.plan, self._search.rng
        ranks, run = ranks_by_cluster(savings, clusters, p), plan.run_length
        if run < 2:
            return scattered(ranks, plan.scatter, rng)
        # Savings vary smoothly in few dimensions, so the leaders huddle together. Let only the
        # best of each run of neighbours compete for most places.
        starts = np.arange(0, len(savings) - run + 1, run)
        winners = starts + savings[: len(starts) * run].reshape(-1, run).argmax(axis=1)
        among = ranks_by_cluster(
            savings[winners], None if clusters is None else clusters[winners], p
        )
        ranks *= Params.run_handicap
        ranks[winners] = scattered(among, Params.run_scatter, rng)
        return ranks
