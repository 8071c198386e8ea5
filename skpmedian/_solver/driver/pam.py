"""``method="pam"``: swap search, over a shortlist that is drawn anew each round.

It ends when the next round is expected to save too little, and proves no bound.
"""

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..common.effort import LEAST_GAIN
from .aggregate_start import AggregateEffort, start_from_aggregate
from .method import Method

# Swaps seldom correct how the aggregate shares out the medians, so it is solved closely.
AGGREGATE_EFFORT = AggregateEffort(rounds=4, tol=3e-4)
STEEPEST_DECLINE = 0.2  # A round is expected to gain at least this share of the last one's gain.


class Pam(Method):
    _last_gain, _has_begun = 0.0, False

    def begin(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            start_from_aggregate(self, AGGREGATE_EFFORT)

    def round(self) -> bool:
        self.begin()
        current_run().progress.phase(Phase.IMPROVING)
        best, before = self.search.best, self._last_gain
        settled = self.model.swap()
        gain = self._last_gain = self.search.gain_over(best)
        expected = gain * (max(gain / before, STEEPEST_DECLINE) if before > gain else 1.0)
        return expected <= LEAST_GAIN or settled or self.search.gap == 0
