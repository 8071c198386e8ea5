"""Column generation: choosing the pairs that the ascent works on.

The idea of joining it with subgradient steps is from Avella, Boccia, Salerno and Vasilyev
(Computers & Operations Research 39, 2012). Multipliers and savings go in, and a working set comes
out.

If the pairs within every radius fit the budget, all candidates are listed. Otherwise only those
that save most are, with a random scatter of the rest. Either way a radius is *capped* where its
client's list ends, until the next refill.
"""

import numpy as np

from ...._types import Array, Floats, Indices
from ..sampling import promote_at_random, ranks_by_cluster
from ..search import Search
from .multipliers import Multipliers

LEAST_MARGIN = 0.25  # Lists reach this many scales past each radius, and the first twice as far.
RANK_DECAY = 4.0  # A good rank decays only by this factor at a refill, or radii would swing back.
RUN_HANDICAP = 4.0  # This multiplies the rank of a candidate that is not the best of its run.


def adapt_margins(margins: Floats | float, has_hit: Array, least: float) -> Floats:
    """A margin doubles if its multiplier has run into the end, and otherwise halves."""
    return np.where(has_hit, 2 * margins, np.maximum(margins / 2, least))


class ColumnGenerator:
    """Decides which pairs to list next, from how far the radii and the candidates got before."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.margins: Floats | float = 4 * LEAST_MARGIN  # They halve before the first lists.
        self._caps: Floats | float = np.inf
        self._priority: Floats | float = np.inf

    def next_caps(self, multipliers: Multipliers) -> Floats:
        """How far to list each client: a margin past its radius, wider if that reached its cap."""
        radii = multipliers.radii
        self.margins = adapt_margins(self.margins, radii >= self._caps, LEAST_MARGIN)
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
        homes = None if clusters is None else clusters[winners]
        among = ranks_by_cluster(savings[winners], homes, p)
        ranks *= RUN_HANDICAP
        ranks[winners] = promote_at_random(among, plan.scatter / 2, rng)  # They are spread already.
        return ranks
