"""When the Lagrangean loop works on which bound, how hard, and when it stops."""

from typing import NamedTuple

import numpy as np

from ..bound.ascent import Ascent
from ..medians.core import Effort
from ..objective import Solution
from ..search import Search


class ScheduleParams(NamedTuple):
    fine_rounds: int = 12  # A fine aggregate does most of the work, at a fraction of the cost.
    least_tol: float = 0.0  # Replaces a smaller ``tol``.
    bursts: int = 6  # In an ascent; by then its working set is out of date.
    rehearsed_bursts: int = 3  # Enough to rank the candidates.
    negligible_share: float = 0.1  # The bound rests when it could close no more of the gap,
    negligible_if_slow: float = 0.4  # or this much where each try costs a slow pass,
    ascend_from: float = 0.0  # or when the gap is below this.
    core_share: float = 0.35  # An idle core rests while it could close no more of the gap.
    idle_share: float = 0.02  # A core is idle if it closes less of the gap, or of a very wide one.
    patience: int = 2  # Idle ascents in a row that end the work on the bound,
    core_patience: int = 2  # and idle cores that end the work on the medians.
    small: int = 2000  # Clients up to which cores are cheap: with a wide gap, patience doubles.
    few_swaps: int = 2000  # Clients times medians up to which two short cores are enough.
    large: int = 10_000  # Clients beyond which cores are dear: they stay quick and narrow.
    crowded_cluster: int = 200  # Clients beyond which a narrow core misses most open candidates.
    wide_gap: float = 1e-3  # The relaxation may be a poor guide to the medians,
    very_wide_gap: float = 1e-2  # or surely is, so annealing joins in.
    quick: Effort = Effort(dives=2, steps=60)  # While the openings still move.
    thorough: Effort = Effort(dives=2, steps=200, sweeps=50)  # Longer dives round no better.
    few_sweeps: int = 10  # For a small instance with a wide gap; more found no better medians.
    nodes: int = 15  # For an idle core whose gap is narrow; twice as many gain little more.
    most_for_nodes: int = 20_000  # Clients, beyond which the root alone takes many seconds.
    longest_jump: float = 1.6  # Radii are a fair start for less than so many times their p.


PARAMS = ScheduleParams()
# The search for the last p has done part of the work.
IN_PATH = PARAMS._replace(ascend_from=PARAMS.wide_gap, core_patience=1, nodes=0)
# The tree's root closes the last of the gap sooner, on the few candidates that are left.
BEFORE_TREE = PARAMS._replace(least_tol=5e-5, nodes=0)


class Schedule:
    """Every rule counts work or progress, never seconds, so that runs repeat."""

    def __init__(self, search: Search, params: ScheduleParams) -> None:
        self._search, self.params, self._size = search, params, search.instance.n_clients
        self._slow, self._large = search.plan.slow_passes, self._size > params.large
        self._tol = max(search.settings.tol, params.least_tol)
        self._rounds = self._idle_ascents = self._idle_cores = 0
        self._primal_value, self._bound, self._forgone = np.inf, 0.0, False
        self._branched_at: Solution | None = None  # A second tree would find the same.

    def forgo_ascents(self) -> None:
        """The bound is settled, and the medians need only a polish."""
        self._forgone = True

    def wants_ascent(self) -> bool:
        search, params = self._search, self.params
        if self._forgone or self._idle_ascents >= params.patience:
            return False
        share = params.negligible_if_slow if self._slow else params.negligible_share
        reached = self._negligible(self._primal_value - search.bound, search.bound, share)
        return not self._rounds or not (reached or search.gap <= params.ascend_from)

    def high_enough(self, dual_value: float, primal_value: float) -> bool:
        rise, share = primal_value - dual_value, self.params.negligible_share / 2
        return self._negligible(rise, dual_value, share)

    def wants_core(self, ascent: Ascent | None) -> bool:
        if ascent is None or not self._idle_cores:
            return True
        cost = self._search.best.cost
        return cost - ascent.dual_value > self.params.core_share * (cost - self._search.bound)

    def plan_core(self, ascent: Ascent | None) -> Effort:
        params, thorough = self.params, self.params.thorough
        if not self._rounds or (ascent is not None and self._large):
            return params.quick
        sweeps = params.few_sweeps if self._small_and_hard() else 0
        narrow = self._search.gap <= params.wide_gap and self._size <= params.most_for_nodes
        branches = narrow and self._idle_cores == 1 and self._branched_at is not self._search.best
        if branches:
            self._branched_at = self._search.best
        return thorough._replace(
            sweeps=thorough.sweeps if self._search.gap > params.very_wide_gap else sweeps,
            steps=params.quick.steps if self._few_choices() else thorough.steps,
            all_openings=self._large_and_hard() and not self._forgone,
            nodes=params.nodes if branches else 0,
            diversity=1 if self._large else 1 + self._idle_cores,
        )

    def wants_pricing(self, ascent: Ascent) -> bool:
        """Whether these radii are worth a pass; they can prove no more than their dual value."""
        bound = self._search.bound
        hopeless = self._negligible(ascent.dual_value - bound, bound, self.params.negligible_share)
        return not (self._slow and self._rounds and hopeless)

    def close_round(self, ascent: Ascent | None, gain: float) -> bool:
        """Take note of a round with or without an ascent, and say whether it was the last."""
        search, params = self._search, self.params
        self._rounds += 1
        risen, self._bound = search.bound - self._bound, search.bound
        if ascent is not None:
            self._primal_value = max(ascent.primal_value, ascent.dual_value)
            distance = np.inf if search.best.unserved else search.best.cost - search.bound
            idle = risen <= params.negligible_share * distance
            self._idle_ascents = self._idle_ascents + 1 if idle else 0
        if gain > params.idle_share * min(search.gap, params.very_wide_gap):
            self._idle_cores = 0
        elif ascent is None or not self._idle_cores:
            self._idle_cores += 1
        stalled = self._idle_cores >= self._core_patience(ascent)
        return search.gap <= self._tol or (stalled and not self.wants_ascent())

    def close_unproven_round(self, gain: float) -> bool:
        """The same where ``max_time`` cannot hold a pricing pass, so only the cost can guide."""
        self._idle_cores = self._idle_cores + 1 if gain <= self._tol / 10 else 0
        return self._search.gap <= self._tol or self._idle_cores >= self.params.core_patience

    def _core_patience(self, ascent: Ascent | None) -> int:
        if ascent is None and self._large_and_hard():  # Each takes as long as several rounds.
            return 1
        patient = self._small_and_hard() and not self._few_choices()
        return self.params.core_patience * (2 if patient else 1)

    def _large_and_hard(self) -> bool:
        crowded = self._size > self.params.crowded_cluster * self._search.instance.p
        wide = self._search.gap > self.params.wide_gap
        return self._large and crowded and wide and not self._slow

    def _small_and_hard(self) -> bool:
        return self._size <= self.params.small and self._search.gap > self.params.wide_gap

    def _few_choices(self) -> bool:
        swaps = self._size * self._search.instance.p
        return self._small_and_hard() and swaps <= self.params.few_swaps

    def _negligible(self, rise: float, value: float, share: float) -> bool:
        """Whether a bound of ``value`` is not worth raising by ``rise``."""
        best, tol = self._search.best, self._tol
        if best.unserved:
            return rise <= self.params.very_wide_gap * abs(value)
        distance = best.cost - value
        return min(rise, distance) <= max(tol * best.cost / 2, share * distance)
