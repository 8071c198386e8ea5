"""``method="pam"``: swap search, over a shortlist that is drawn anew each round."""

from ..._runtime.run import current_run
from ..medians.reduced import ReducedProblem
from ..medians.shortlist import swap_round
from ..search import Search
from .lagrangean import start_from_aggregate
from .method import Method


class Params:
    annealed_pairs = 1e7  # About as long as listing a round's pairs takes.
    annealed_matrices = 4  # On small data, as many pairs as so many whole matrices have.
    least_gain = 1e-3  # The share of the cost that a round must be expected to save.
    steepest_decline = 0.2  # Gains fall geometrically, but one round says little of the rate.


class Pam(Method):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._reduced, self._gains = ReducedProblem(search), [0.0]

    def round(self) -> bool:
        search = self.search
        if len(self._gains) == 1:
            start_from_aggregate(search)
        current_run().progress.phase("swap")
        n, m = search.instance.costs.shape
        annealed = min(Params.annealed_pairs, Params.annealed_matrices * n * m)
        self._gains.append(swap_round(self._reduced, annealed))
        # With every candidate in a small round, its end is a local optimum, as FasterPAM's is.
        complete = len(self._reduced.candidates) == m and annealed < Params.annealed_pairs
        before, gain = self._gains[-2:]
        expected = gain * (max(gain / before, Params.steepest_decline) if before > gain else 1.0)
        return expected <= Params.least_gain or (complete and gain < 1) or search.gap == 0
