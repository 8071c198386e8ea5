"""What the Lagrangean loop does next under limits on size, and when it stops.

Much of a wide gap is the relaxation's own here, so a step need not promise a share of the gap, only
a fixed share of the cost. In return, that price rises once the search has taken a few times as long
as one without limits. An ascent goes first whenever it pays, since its dives gain most.
"""

import numpy as np

from ..._runtime.run import current_run
from ..bound.ascent import Ascent
from ..limits.search import LimitedSearch
from ..objective import Solution
from .schedule import Schedule, Step


class Params:
    stake = 3e-3  # Of the cost. It takes the place of the gap in a step's price,
    wide_stake = 0.1  # but for the bound, this share of the gap does if that is more.
    first_promise = 0.2  # The share of the gap that the first thorough core is taken to close,
    thorough_work = 2.5  # with so many times the work of a quick one.
    trusted_gap = 0.04  # What a gap has beyond this is taken to be the relaxation's own.
    patient_gap = 0.01  # A wider gap gets more rounds, whatever they promise:
    patient_rounds = 12  # up to so many,
    patient_work = 3e8  # within so many nanoseconds.
    usual_work = 5e8  # The price rises beyond this work,
    usual_client_work = 2.5e5  # and so much more for each client,
    usual_passes = 3  # and so many passes.
    packing_factor, most_packing_work = 5, 6e9  # Unequal demands get more, up to this work.


class LimitedSchedule(Schedule):
    _search: LimitedSearch
    _rounds, _has_ascended, _was_thorough = 0, False, False
    _dives = Step(0.0, 0.0)  # What another round with an ascent promises for the medians.

    @property
    def is_over(self) -> bool:
        if self._search.gap <= self._tol:
            return True
        return not (self._ascent_pays or self._core_pays or self._is_patient)

    @property
    def haste(self) -> float:
        """The factor on what a core's steps must gain. A core about doubles the work so far."""
        return self._overrun(Step(0.0, current_run().work - self._began)) ** 2

    def wants_ascent(self) -> bool:
        return self._ascent_pays or (self._is_patient and self._rounds % 3 < 2)

    def expect_ascent(self) -> None:
        """Forget what the ascents so far have promised."""
        self._ascent, self._relaxation = Step(np.inf, 0.0), np.inf

    def is_settled(self, ascent: Ascent) -> bool:
        """Whether another ascent could raise the value by less than is at stake."""
        return ascent.primal_value - ascent.dual_value <= max(Params.stake, self._tol) * self._cost

    def note_ascent(self, ascent: Ascent, risen: float, work: float) -> None:
        super().note_ascent(ascent, risen, work)
        self._has_ascended = True

    def note_core(self, before: Solution, work: float) -> None:
        """What the dives after an ascent gain says little of a thorough core."""
        thorough = self._core
        super().note_core(before, work)
        if self._has_ascended and self._search.instance.has_knapsacks:
            gained = self._search.gain_over(before) * self._cost
            self._dives = Step(min(gained, self._first_promise), self._ascent.work)
        if not self._has_ascended:
            self._was_thorough = True
        elif self._was_thorough:
            self._core = thorough
        else:
            self._core = Step(self._first_promise, Params.thorough_work * work)
        self._rounds, self._has_ascended = self._rounds + 1, False

    @property
    def _first_promise(self) -> float:
        return Params.first_promise * min(self._gap, Params.trusted_gap * self._cost)

    @property
    def _ascent_pays(self) -> bool:
        for_medians = self._pays_for(Params.stake * self._cost, self._dives)
        return for_medians or self._pays(self._next_steps()[0])

    @property
    def _core_pays(self) -> bool:
        return self._pays_for(Params.stake * self._cost, self._next_steps()[1])

    @property
    def _is_patient(self) -> bool:
        """Whether the gap is worth more rounds, whatever they promise, as they go unnoticed."""
        search, spent = self._search, current_run().work - self._began
        is_early = spent < Params.patient_work and self._rounds < Params.patient_rounds
        is_wide = search.gap > max(Params.patient_gap, self._tol)
        return is_early and is_wide and not search.instance.limits.divisible

    def _worth(self, for_medians: float) -> float:
        return 1.0

    def _pays(self, step: Step) -> bool:
        return self._pays_for(max(Params.stake * self._cost, Params.wide_stake * self._gap), step)

    def _pays_for(self, stake: float, step: Step) -> bool:
        return super()._pays_for(stake * self._overrun(step) ** 2, step)

    def _overrun(self, step: Step) -> float:
        """The work after this step, over the usual. A search without an answer is in no hurry."""
        instance = self._search.instance
        if self._search.best.unserved or instance.limits.divisible:
            return 1.0
        usual = Params.usual_work + Params.usual_client_work * instance.n_clients
        usual += Params.usual_passes * instance.pass_work
        if instance.limits.needs_packing:
            usual = max(usual, min(Params.packing_factor * usual, Params.most_packing_work))
        return max((current_run().work - self._began + step.work) / usual, 1.0)
