"""Column generation: choosing the pairs that the ascent works on.

The idea of joining it with subgradient steps is from Avella, Boccia, Salerno and Vasilyev
(Computers & Operations Research 39, 2012). Multipliers and savings go in, and a working set comes
out.

If the pairs within every radius fit the budget, all candidates are listed. Otherwise only those
that save most are, with a random scatter of the rest. Either way a radius is *capped* where its
client's list ends, until the next refill.
"""

import numpy as np

from ...._types import Floats, Indices
from ..sampling import promote_at_random, ranks_by_cluster
from ..search import Search
from .multipliers import Multipliers

FIRST_MARGIN = 0.5  # The first lists reach this far past each radius, in scales.
LEAST_MARGIN = 0.25  # A margin halves down to this, but doubles if its radius reaches the cap.
RANK_DECAY = 4.0  # A good rank decays only by this factor at a refill, or radii would swing back.
RUN_HANDICAP = 4.0  # This multiplies the rank of a candidate that is not the best of its run.
RUN_SCATTER = 0.5  # The best of the runs are spread out already, so fewer are promoted at random.


class ColumnGenerator:
    """Decides which pairs to list next, from how far the radii and the candidates got before."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.margins: Floats | float = 2 * FIRST_MARGIN
        self._caps: Floats | float = np.inf
        self._priority: Floats | float = np.inf

    def next_caps(self, multipliers: Multipliers) -> Floats:
        """How far to list each client: a margin past its radius, wider if that reached its cap."""
        radii, narrowed = multipliers.radii, np.maximum(self.margins / 2, LEAST_MARGIN)
        self.margins = np.where(radii >= self._caps, 2 * self.margins, narrowed)
        caps = radii + self.margins * multipliers.scales
        self._caps = np.minimum(caps, self._search.instance.fallback)
        return self._caps

    def priorities(self, multipliers: Multipliers, savings: Floats) -> Floats:
        """Candidates of low priority are listed first, and those of negative priority always."""
        search, remembered = self._search, RANK_DECAY * self._priority + 1
        priority = self._priority = np.minimum(self._ranks(savings, search.clusters), remembered)
        priority[search.best.medians] = priority[multipliers.openings > 0] = -1.0
        return priority

    def _ranks(self, savings: Floats, clusters: Indices | None) -> Floats:
        p, plan, rng = self._search.instance.p, self._search.plan, self._search.rng
        ranks, run = ranks_by_cluster(savings, clusters, p), plan.run_length
        if run < 2:
            return promote_at_random(ranks, plan.scatter, rng)
        # Savings vary smoothly in few dimensions, so the leaders huddle together. Let only the
        # best of each run of neighbours compete for most places.
        starts = np.arange(0, len(savings) - run + 1, run)
        winners = starts + savings[: len(starts) * run].reshape(-1, run).argmax(axis=1)
        among = ranks_by_cluster(
            savings[winners], None if clusters is None else clusters[winners], p
        )
        ranks *= RUN_HANDICAP
        ranks[winners] = promote_at_random(among, RUN_SCATTER, rng)
        return ranks
