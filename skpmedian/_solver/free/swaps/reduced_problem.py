"""Swap search on a subset of the candidates, and carrying its result back to the full instance."""

from collections.abc import Callable

import numpy as np

from ...._types import Floats, Indices
from ...common.bound.multipliers import move_value
from ...common.bounded_lists import choose_affordable
from ...common.budgets import budgets
from ...common.effort import MOST_FAILED_REPAIRS
from ...common.objective import Solution
from ...common.search import Search, offer_nearest
from ..known_pairs import KnownPairs
from .restarts import anneal_twice, combine
from .swap_search import Assignment, SwapLists, swap_search

CLUSTERS_PER_LIST = 3.5  # A list that reaches its client's fourth median spans this many.
MOST_CLUSTERS_PER_LIST = 6.0  # Candidates are left out if the mean list would span more.
MOST_PAIRS = 3e6  # A swap search or a dive on more would take over a second.
LEAST_HIDDEN_SHARE = 0.1  # Lists are lengthened only if they hide this share of the gain.


class ReducedProblem:
    """Some candidates, the incumbent among them, as far as each client's fourth median.

    Swaps rarely look further. A client whose listed candidates all close is charged too little,
    which ``submit`` notices and repairs, for later choices of candidates too.
    """

    lists: SwapLists
    candidates: Indices
    move_value: float

    def __init__(self, search: Search) -> None:
        self.search, self.known = search, KnownPairs(search)
        self._least_reach: Floats | float = 0.0
        self._built_for: Solution | None = None

    def size_for(self, pairs: float) -> int:
        """How many candidates bring about that many pairs."""
        per_median = pairs / (CLUSTERS_PER_LIST * self.search.instance.n_clients)
        per_median = max(per_median, budgets().fewest_swap_candidates_per_median)
        return int(self.search.instance.p * per_median)

    def choose(self, priority: Callable[[], Floats], count: int) -> None:
        """Take up to ``count`` candidates, lowest priority first; the incumbent's is negative."""
        instance, best = self.search.instance, self.search.best
        usual = MOST_CLUSTERS_PER_LIST * instance.n_clients * count / instance.p
        budget = max(budgets().free_swap_pairs, usual)
        candidates = choose_affordable(self.search, priority, count, best.nearest[-1], budget)
        if self._built_for is best and np.array_equal(candidates, self.candidates):
            return
        self.candidates, self._incumbent = candidates, np.searchsorted(candidates, best.medians)
        self._list_up_to(np.minimum(best.nearest[-1], self.known.caps))
        self.move_value, self._built_for = move_value(instance, best), best

    def release(self) -> None:
        """Give the memory of the pairs back."""
        vars(self).pop("lists", None)
        self._built_for = None

    def anneal(self, sweeps: int, diversity: int = 1) -> list[Assignment]:
        """Run twice from the incumbent: ``sweeps`` of annealing, and then a descent."""
        scale = diversity * self.move_value
        return anneal_twice(self.lists, self._incumbent, self.search.rng, scale, sweeps)

    def submit(self, rivals: list[Assignment]) -> float:
        """Offer the best regions of these and the incumbent; return the share of the cost saved."""
        search, before = self.search, self.search.best
        medians = combine(self.lists, self._incumbent, rivals)
        for repairs_left in range(MOST_FAILED_REPAIRS, -1, -1):
            medians = swap_search(self.lists, medians, search.rng).medians
            if np.array_equal(np.sort(medians), np.sort(self._incumbent)):
                break
            rival = offer_nearest(search, self.candidates[medians])
            short = rival.nearest[0] > self._reach * (1 + 1e-3)  # Searches see costs a little low.
            hidden = search.instance.weights[short] @ (rival.nearest[0, short] - self._reach[short])
            if not short.any() or hidden < LEAST_HIDDEN_SHARE * (before.cost - rival.cost):
                break
            self._least_reach = np.maximum(np.where(short, rival.nearest[-1], 0), self._least_reach)
            if not repairs_left:
                self.release()
            else:
                self._list_up_to(self._reach)
        return search.gain_over(before)

    def _list_up_to(self, reach: Floats) -> None:
        self.release()
        self._reach = np.maximum(reach, self._least_reach)
        pairs = self.known.list_pairs(self.candidates, self._reach)
        self.lists = SwapLists.of(pairs, self.search.instance.weights)
