"""``method="pam"``: swap search, over a shortlist that is drawn anew each round."""

from ..._runtime.run import current_run
from ..medians.reduced import ReducedProblem
from ..medians.shortlist import swap_round
from ..search import Search
from .aggregate_start import AggregateEffort, start_from_aggregate
from .method import Method


class Params:
    # On small data, work is held to a share of the whole matrix, which is what FasterPAM reads.
    annealed_share = 0.5  # For all rounds together.
    annealed_pairs = 1e7  # For each; about as long as listing a large round's pairs takes.
    aggregate = AggregateEffort(rounds=4, tol=3e-4)  # Swaps seldom mend how it shares out medians.
    least_gain = 1e-3  # The share of the cost that a round must be expected to save.
    steepest_decline = 0.2  # Gains fall geometrically, but one round says little of the rate.


class Pam(Method):
    def __init__(self, search: Search, helper: type[Method]) -> None:
        super().__init__(search, helper)
        matrix = search.instance.n_clients * search.instance.n_candidates
        self._left_to_anneal = Params.annealed_share * matrix
        self._reduced = ReducedProblem(search)
        self._last_gain: float | None = None
        self._has_begun = False

    def begin(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            start_from_aggregate(self, Params.aggregate)

    def round(self) -> bool:
        before = self._last_gain or 0.0
        self.begin()
        current_run().progress.phase("swap")
        gain, settled = self._swap_round()
        self._last_gain = gain
        expected = gain * (max(gain / before, Params.steepest_decline) if before > gain else 1.0)
        return expected <= Params.least_gain or settled or self.search.gap == 0

    def _swap_round(self) -> tuple[float, bool]:
        """The share of the cost that it saves, and whether another could not save more."""
        annealed = min(Params.annealed_pairs, self._left_to_anneal)
        self._left_to_anneal -= annealed
        gain = swap_round(self._reduced, annealed)
        # With every candidate in a round, its end is a local optimum, as FasterPAM's is.
        complete = len(self._reduced.candidates) == self.search.instance.n_candidates
        return gain, complete and gain < 1 and not self._left_to_anneal
