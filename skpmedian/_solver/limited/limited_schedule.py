"""The schedule under limits: the stake is a fixed share of the cost.

Much of a wide gap is the relaxation's own here, so no step could promise a share of it. In return,
the stake rises once the search has taken a few times the work of one without limits. An ascent goes
first whenever it pays, since the dives that follow it gain most.
"""

import numpy as np

from ..common.bound.ascent import Ascent
from ..common.effort import LEAST_GAIN, MOST_PACKING_WORK, usual_work
from ..common.instance import Instance
from ..common.objective import Solution
from ..common.schedule import Schedule, Step
from .limited_solution import LimitedSearch

STAKE = 3e-3  # The share of the cost that is at stake. An ascent that gains less has stalled.
MOST_DAMPING = 8.0  # Each stalled ascent halves the steps, until they are divided by this.
FIRST_PROMISE = 0.2  # The first thorough core is expected to close this share of the gap.
THOROUGH_WORK = 2.5  # It is expected to take this multiple of the work of a quick one.
TRUSTED_GAP = 0.04  # Whatever a gap has beyond this is put down to the relaxation.
WIDE_GAP = 0.01  # A wider gap gets more rounds, whether they pay or not,
PATIENT_WORK = 3e8  # within this many nanoseconds.
USUAL_PASSES = 3  # The stake rises after the usual work, and the time of these pricing passes.
PACKING_WORK_FACTOR = 4  # Unequal demands get this multiple of that work.


def usual_search_work(instance: Instance) -> float:
    return usual_work(instance.n_clients) + USUAL_PASSES * instance.pass_work


class LimitedSchedule(Schedule):
    search: LimitedSearch
    _rounds, _has_ascended, _was_thorough = 0, False, False
    _dives = Step(0.0, 0.0)  # What the dives of another round with an ascent promise.
    _highest = -np.inf  # The highest dual value over any working set.
    _was_misled = False  # Whether pricing found that the working set lacked the best candidates.

    @property
    def is_over(self) -> bool:
        pays = self._ascent_pays or self.is_worthwhile(self.next_steps()[1])
        return self.search.gap <= self.tol or not (pays or self._is_patient or self._owes_annealing)

    def wants_ascent(self) -> bool:
        return self._ascent_pays or (self._is_patient and self._rounds % 3 < 2)

    def note_ascent(self, ascent: Ascent) -> None:
        """An ascent is far cheaper than a core, so ascents go on until they are near the LP."""
        value, risen = ascent.dual_value, ascent.dual_value - self._highest
        # Steps jump over the kinks of the function, so near its top they only circle around it.
        has_stalled = max(risen, 0.0) < STAKE * value and not self._was_misled
        self.damping = min(2 * self.damping, MOST_DAMPING) if has_stalled else 1.0
        self._highest, self._was_misled = max(value, self._highest), False
        # The primal value is a rough estimate, and none at all while the bound is under half the
        # cost. So no more is expected than this ascent has gained.
        expected = max(abs(ascent.primal_value - value), self.cost - 2 * value)
        headroom = min(expected, max(risen, 0.0))
        self.ceiling = value + headroom
        self.wants_refill = headroom > max(STAKE, self.tol) * self.cost

    def is_worthwhile(self, step: Step) -> bool:
        return self.pays(step, STAKE * self.cost * self._overrun(step.work) ** 2)

    @property
    def haste(self) -> float:
        """A core search about doubles the work so far."""
        return self._overrun(self.spent) ** 2

    def note_bound(self, ascent: Ascent, proven: float | None, risen: float, work: float) -> None:
        super().note_bound(ascent, proven, risen, work)
        self._was_misled = proven is not None and proven < (1 - STAKE) * self._highest
        self._has_ascended = True

    def note_core(self, before: Solution, work: float) -> None:
        """What the dives after an ascent gain says little about a thorough core search."""
        thorough = self.core
        super().note_core(before, work)
        if self._has_ascended and self.search.instance.has_knapsacks:
            gained = self.search.gain_over(before) * self.cost
            self._dives = Step(min(gained, self._first_promise), self.ascent.work)
        if not self._has_ascended:
            self._was_thorough = True
        elif self._was_thorough:
            self.core = thorough
        else:
            self.core = Step(self._first_promise, THOROUGH_WORK * work)
        self._rounds, self._has_ascended = self._rounds + 1, False

    @property
    def _first_promise(self) -> float:
        return FIRST_PROMISE * min(self.gap, TRUSTED_GAP * self.cost)

    @property
    def _ascent_pays(self) -> bool:
        return self.is_worthwhile(self._dives) or self.is_worthwhile(self.next_steps()[0])

    @property
    def _is_patient(self) -> bool:
        """Whether a small problem with a wide gap gets another round, which nobody will feel."""
        is_wide = self.search.gap > max(WIDE_GAP, self.tol)
        return is_wide and self.spent < PATIENT_WORK and not self.search.instance.limits.divisible

    @property
    def _owes_annealing(self) -> bool:
        """Small packed clusters get a thorough core if there is time, as dives vary by luck."""
        is_early = self._rounds == 1 and self._overrun(self.core.work) == 1
        return is_early and self.search.instance.has_knapsacks and self.search.gap > LEAST_GAIN

    def _overrun(self, more_work: float) -> float:
        """The work so far plus ``more_work``, over the usual. Without a solution it is 1."""
        instance = self.search.instance
        if not self.search.best.is_feasible or instance.limits.divisible:
            return 1.0
        usual = usual_search_work(instance)
        if instance.limits.needs_packing:
            usual = max(usual, min(PACKING_WORK_FACTOR * usual, MOST_PACKING_WORK))
        return max((self.spent + more_work) / usual, 1.0)
