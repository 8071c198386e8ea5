"""``method="pam"``: swap search, over a shortlist that is drawn anew each round."""

from ..._runtime.run import current_run
from ..medians.reduced import ReducedProblem
from ..medians.shortlist import swap_round
from ..search import Search
from .lagrangean import start_from_aggregate
from .method import Method


class Params:
    annealed_pairs = 1e7  # About as long as listing a round's pairs takes.
    least_gain = 1e-3  # The share of the cost that a round must be expected to save,
    free_clients = 2000  # unless the clients are so few that rounds cost nothing.
    steepest_decline = 0.2  # Gains fall geometrically, but one round says little of the rate.


class Pam(Method):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._reduced, self._gains = ReducedProblem(search), [0.0]

    def round(self) -> bool:
        search = self.search
        if len(self._gains) == 1:
            start_from_aggregate(search, None)
        current_run().progress.phase("swap")
        self._gains.append(swap_round(self._reduced, Params.annealed_pairs))
        before, gain = self._gains[-2:]
        expected = gain * (max(gain / before, Params.steepest_decline) if before > gain else 1.0)
        free = search.instance.n_clients <= Params.free_clients and not search.plan.slow_passes
        return expected <= (0.0 if free else Params.least_gain) or search.gap == 0
