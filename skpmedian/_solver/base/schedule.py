"""Which round comes next, and when to stop.

A round either raises the bound by an ascent, or improves the medians by a thorough core search.
Each kind is expected to gain a third of what it gained last time, but no more than the gap leaves
for it: that is its *promise*. A round is worth taking if its promise is large enough for its work.
The yardstick is the first round: one that takes as much work must promise 45% of the *stake*, which
is the gap itself without limits on size. Work is counted, never timed, so that runs repeat.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._runtime.run import current_run
from .objective import Solution
from .search import Search, Settings
from .subgradient import Ascent

REQUIRED_SHARE = 0.45  # A step as costly as the first round must promise this share of the stake.
LEAST_REQUIREMENT = 0.1  # That requirement falls by this factor as ``tol`` falls to 0.
PROMISED_SHARE = 1 / 3  # A step promises this share of its last gain.
# At least this share of the gap is put down to the medians, not to the bound.
LEAST_SHARE_FOR_MEDIANS = 0.03
FREE_WORK = 2e7  # Added to the first round's nanoseconds, so that tiny problems get more rounds.


class Step(NamedTuple):
    promise: float  # The cost by which it is expected to narrow the gap.
    work: float


class Schedule(ABC):
    damping = 1.0  # The next ascent divides its steps by this.
    wants_refill = False  # Whether another ascent should follow the last one, on fresh pairs.

    def __init__(self, search: Search, tol: float) -> None:
        self.search, self.tol, self._began = search, tol, current_run().work
        self.impatience = float(np.clip(tol / Settings.tol, LEAST_REQUIREMENT, 1.0))
        self._required, self._first_round = REQUIRED_SHARE * self.impatience, 0
        self.ascent = self.core = Step(np.inf, 0.0)  # What the latest step of each kind suggests.
        self.ceiling = np.inf  # An estimate of the LP's value, which no bound can pass.

    @property
    @abstractmethod
    def is_over(self) -> bool: ...

    @abstractmethod
    def wants_ascent(self) -> bool:
        """Whether the next round starts with an ascent, or is a thorough core search."""

    def note_ascent(self, ascent: Ascent) -> None:  # noqa: B027
        """Record an ascent on one working set. That may set ``wants_refill`` and ``damping``."""

    @abstractmethod
    def is_worthwhile(self, step: Step) -> bool:
        """Whether the step pays at this schedule's stake."""

    @property
    def haste(self) -> float:
        """A local search must gain this multiple of the usual to go on."""
        return 1.0

    def high_enough(self, dual_value: float, primal_value: float) -> bool:
        """Whether an ascent may end, as one more burst would not repay its ninth of a round."""
        rise, left = min(primal_value, self.cost) - dual_value, self.cost - dual_value
        return rise <= max(self.tol * self.cost / 2, self._required / 9 * left)

    def wants_pricing(self, ascent: Ascent) -> bool:
        """A slow pass is made only if the radii would raise the bound enough to repay it."""
        search = self.search
        step = Step(ascent.dual_value - search.bound, search.instance.pass_work / 2)
        return not (search.bound and search.plan.slow_passes) or self.is_worthwhile(step)

    def wants_tightening(self, ascent: Ascent) -> bool:
        """Whether the proof that was just made of this ascent is worth raising by shorter radii."""
        return False

    def note_bound(self, ascent: Ascent, proven: float | None, risen: float, work: float) -> None:
        """Record a round's last ascent, what pricing proved of it, and how far the bound rose."""
        self.ascent = self._after(self.ascent, risen, work)

    def note_core(self, before: Solution, work: float) -> None:
        self._first_round = self._first_round or self.spent
        self.core = self._after(self.core, self.search.gain_over(before) * self.cost, work)

    def forgo_ascents(self) -> None:
        """Take the bound as final, so that all further rounds go to the medians."""
        self.ascent, self.ceiling = Step(0.0, 0.0), self.search.bound

    @property
    def spent(self) -> int:
        return current_run().work - self._began

    @property
    def cost(self) -> float:
        """The best cost, multiplied while it breaks limits, so that mending them is worth it."""
        best, missing = self.search.best, self.search.best.infeasibility
        return max(best.cost, self.search.bound) * (1 + missing) or float(missing)

    @property
    def gap(self) -> float:
        return self.cost - self.search.bound

    def split_gap(self) -> tuple[float, float]:
        """The parts of the gap that a better bound and better medians could close."""
        for_bound = min(max(self.ceiling - self.search.bound, 0.0), self.gap)
        return for_bound, max(self.gap - for_bound, LEAST_SHARE_FOR_MEDIANS * self.gap)

    def next_steps(self) -> tuple[Step, Step]:
        """The next ascent and core search. Neither can promise more than its part of the gap."""
        for_bound, for_medians = self.split_gap()
        ascent = Step(min(self.ascent.promise, for_bound), self.ascent.work)
        return ascent, Step(min(self.core.promise, for_medians), self.core.work)

    def pays(self, step: Step, stake: float) -> bool:
        asked = self._required * (stake + self.tol * self.cost)
        return bool(step.promise * (self._first_round + FREE_WORK) > asked * step.work)

    def _after(self, last: Step, gained: float, work: float) -> Step:
        return Step(min(PROMISED_SHARE * max(gained, last.promise), self.gap), work)
