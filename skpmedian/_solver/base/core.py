"""The core heuristic (Avella, Boccia, Salerno and Vasilyev, Comput. Oper. Res. 39, 2012).

Good radii tell which candidates are worth a look: those with the least reduced costs. They are the
*core*, a few for each median, and the best medians nearly always lie among them. So the search for
medians can leave out all the others.

How the core is solved is our own. A *dive* takes subgradient steps on it with a growing reward for
large openings, until each is 0 or 1. Swap search then polishes those medians, and the best regions
of several such results are combined. ``improve_on_core``, at the end, does all that without limits
on size. ``capacitated/local_search.py`` uses the same core and dives under limits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats, Indices
from .column_generation import KnownPairs, PairsByClient, choose_affordable
from .objective import Solution
from .sampling import lowest, ranks_by_cluster
from .search import Search, offer_nearest
from .subgradient import Multipliers, WorkingSet, move_value
from .swap_search import Assignment, SwapLists, anneal_twice, combine, swap_search
from .tuning import MOST_FAILED_REPAIRS, budgets

LEAST_OPENING = 1e-3  # A smaller opening is only the noise of the steps.
FIRST_BONUS = 0.007  # A bonus starts at this share of a move's value, so it first breaks only ties.
# The logarithms of the bonuses vary by up to this much, which makes dives differ.
BONUS_NOISE = 0.6

CLUSTERS_PER_LIST = 3.5  # A list that reaches its client's fourth median spans this many.
MOST_CLUSTERS_PER_LIST = 6.0  # Candidates are left out if the mean list would span more.
MOST_PAIRS = 3e6  # A swap search or a dive on more would take over a second.
LEAST_HIDDEN_SHARE = 0.1  # Lists are lengthened only if they hide this share of the gain.

# The core may take this share of a large budget, or it would miss open sites.
CORE_SHARE_OF_PAIRS = 0.4
DIVES = 2


class Effort(NamedTuple):
    steps: int  # The number of steps in each dive.
    sweeps: int = 0  # Sweeps of annealing follow, for when the relaxation is a poor guide.
    diversity: int = 1  # A larger value widens the core, and adds noise to dives and annealing.
    haste: float = 1.0  # A local search under limits must gain this multiple of the usual to go on.


QUICK_CORE = Effort(steps=60)  # This core search follows an ascent, while the openings still move.
THOROUGH_CORE = Effort(steps=80, sweeps=15)


def core_priority(openings: Floats, ranks: Floats) -> Floats:
    """Partly open candidates get a negative priority, and the others their rank by reduced cost."""
    return np.where(openings > LEAST_OPENING, -openings, ranks)


def core_size(priority: Floats, p: int, effort: Effort) -> int:
    needed = int(np.count_nonzero(priority < 0)) + p
    return max(budgets().core_per_median * p, needed) + budgets().core_extra * effort.diversity


def dive(
    core: WorkingSet, start: Multipliers, stake: float, effort: Effort, rng: np.random.Generator
) -> Floats:
    """Take subgradient steps on the core, and return the openings of its free candidates.

    Large openings earn a growing random bonus, which drives all to 0 or 1. It is in proportion to
    the ``stake``, the value of a move. With none, the result is the average over the steps.
    """
    search, n_free = core.search, len(core.candidates) - core.n_fixed
    factors = rng.lognormal(0, rng.uniform(0, BONUS_NOISE * effort.diversity), n_free)
    radii = np.minimum(start.radii, core.caps)
    moved = Multipliers(radii, start.openings[core.candidates], start.scales)
    bonuses = FIRST_BONUS * stake * factors
    mean = core.take_steps(moved, effort.steps, search.plan.damping, bonuses)
    return moved.openings[:n_free] if stake else mean.openings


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
        self._least_caps: Floats | float = 0.0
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
            short = rival.nearest[0] > self._caps * (1 + 1e-3)  # Searches see costs a little low.
            hidden = search.instance.weights[short] @ (rival.nearest[0, short] - self._caps[short])
            if not short.any() or hidden < LEAST_HIDDEN_SHARE * (before.cost - rival.cost):
                break
            self._least_caps = np.maximum(np.where(short, rival.nearest[-1], 0), self._least_caps)
            if not repairs_left:
                self.release()
            else:
                self._list_up_to(self._caps)
        return search.gain_over(before)

    def _list_up_to(self, caps: Floats) -> None:
        self.release()
        self._caps = np.maximum(caps, self._least_caps)
        pairs = self.known.list_pairs(self.candidates, self._caps)
        self.lists = SwapLists.of(pairs, self.search.instance.weights)


def improve_on_core(
    reduced: ReducedProblem, multipliers: Multipliers, savings: Floats, effort: Effort
) -> None:
    """Without limits: finish each dive by swap search, and offer the best regions of all."""
    search, p = reduced.search, reduced.search.instance.p
    priority = core_priority(multipliers.openings, ranks_by_cluster(savings, search.clusters, p))
    priority[search.best.medians] = -2.0
    room = reduced.size_for(max(MOST_PAIRS, CORE_SHARE_OF_PAIRS * search.plan.pair_budget))
    reduced.choose(lambda: priority, min(core_size(priority, p, effort), room))

    def dive_and_descend(rng: np.random.Generator) -> Assignment:
        core = PairsByClient(search, reduced.candidates, reduced.lists.pairs)
        openings = dive(core, multipliers, reduced.move_value, effort, rng)
        return swap_search(reduced.lists, lowest(-openings, p), rng)

    rivals = current_run().map(dive_and_descend, search.rng.spawn(DIVES))
    if effort.sweeps:
        rivals += reduced.anneal(effort.sweeps, effort.diversity)
    reduced.submit(rivals)
