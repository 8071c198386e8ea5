"""``method="pam"``: swap search, over a shortlist that is drawn anew each round."""

from ..._runtime.run import current_run
from .aggregate_start import AggregateEffort, start_from_aggregate
from .method import Method


class Params:
    aggregate = AggregateEffort(rounds=4, tol=3e-4)  # Swaps seldom mend how it shares out medians.
    least_gain = 1e-3  # The share of the cost that a round must be expected to save.
    steepest_decline = 0.2  # Gains fall geometrically, but one round says little of the rate.


class Pam(Method):
    _last_gain, _has_begun = 0.0, False

    def begin(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            start_from_aggregate(self, Params.aggregate)

    def round(self) -> bool:
        self.begin()
        current_run().progress.phase("swap")
        best, before = self.search.best, self._last_gain
        settled = self.model.swap()
        gain = self._last_gain = self.search.gain_over(best)
        expected = gain * (max(gain / before, Params.steepest_decline) if before > gain else 1.0)
        return expected <= Params.least_gain or settled or self.search.gap == 0
