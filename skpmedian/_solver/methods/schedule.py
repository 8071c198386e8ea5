"""What the Lagrangean loop does next, and when it stops.

There are two kinds of work: raising the bound, and improving the medians. Each *promises* a third
of what it closed of the gap lately, but no more than is left for it. The loop takes the kind that
promises most for its work, and stops when neither *pays*: a step that takes as much work as the
first round did must promise ``price`` of the gap. Work is counted, never timed, so runs repeat.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.run import current_run
from ..bound.ascent import Ascent
from ..objective import Solution
from ..search import Search, Settings


class Params:
    price = 0.45
    least_price = 0.1  # The share of it that is left when ``tol`` falls from its default to 0.
    memory = 1 / 3
    wide_gap = 1e-3  # Cheaper medians count against this gap at most, however wide it is.
    doubt = 0.03  # The share of the gap that is left for the medians even if the openings deny it.
    free_work = 2e7  # Nanoseconds added to the first round's, since nobody notices them.
    limited_gap = 3e-3  # Under limits on size, a wider gap counts as this,
    limited_share = 0.1  # or as this share of itself.
    patient_gap = 0.01  # A wider gap gets more rounds, whatever they promise:
    patient_rounds = 12  # up to so many,
    patient_work = 3e8  # within so many nanoseconds.
    # Under limits the price rises once the work passes a few times that of a fit without them:
    usual_work, usual_packing_work = 5e8, 3e9  # Nanoseconds, for equal and for unequal demands,
    usual_client_work = 2.5e5  # and for each client,
    usual_passes = 3  # and so many passes.
    idle_promise = 5e-3  # A core promises no more of the cost, unless the last one saved more,
    first_promise = 0.2  # or after the first, this share of the gap is more.
    thorough_work = 2.5  # That of a core on its own, over that of one after an ascent.


class _Step(NamedTuple):
    promise: float  # In cost.
    work: float


class Schedule:
    def __init__(self, search: Search, tol: float) -> None:
        self._search, self._tol, self._began = search, tol, current_run().work
        self._price = Params.price * np.clip(tol / Settings.tol, Params.least_price, 1.0)
        self._first_round = 0
        self._ascent = self._core = _Step(np.inf, 0.0)  # The last of each kind.
        self._relaxation = np.inf  # The cost of the latest openings, which no bound can pass.

    @property
    def is_over(self) -> bool:
        return self._search.gap <= self._tol or not any(map(self._pays, self._next_steps()))

    def wants_ascent(self) -> bool:
        ascent, core = self._next_steps()
        ahead = ascent.promise * core.work >= core.promise * ascent.work
        return self._pays(ascent) and (ahead or not self._pays(core))

    def high_enough(self, dual_value: float, primal_value: float) -> bool:
        """Whether an ascent may end, since one more burst, a ninth of a round, could not pay."""
        rise = min(primal_value, self._cost) - dual_value
        return rise <= max(self._tol * self._cost / 2, self._price / 9 * (self._cost - dual_value))

    def wants_pricing(self, ascent: Ascent) -> bool:
        """Radii can prove no more than their dual value. A quick pass is worth its ranking."""
        search = self._search
        step = _Step(ascent.dual_value - search.bound, search.instance.pass_work / 2)
        return not (search.bound and search.plan.slow_passes) or self._pays(step)

    def note_ascent(self, ascent: Ascent, risen: float, work: float) -> None:
        self._relaxation = max(ascent.primal_value, ascent.dual_value)
        self._ascent = self._after(self._ascent, risen, work)

    def note_core(self, before: Solution, work: float) -> None:
        self._first_round = self._first_round or current_run().work - self._began
        self._core = self._after(self._core, self._search.gain_over(before) * self._cost, work)

    def forgo_ascents(self) -> None:
        self._ascent, self._relaxation = _Step(0.0, 0.0), self._search.bound

    @property
    def _cost(self) -> float:
        """While clients are left out, each is taken to cost as much as all the others."""
        best = self._search.best
        return max(best.cost, self._search.bound) * (1 + best.unserved) or float(best.unserved)

    @property
    def _gap(self) -> float:
        return self._cost - self._search.bound

    def _after(self, last: _Step, closed: float, work: float) -> _Step:
        return _Step(min(Params.memory * max(closed, last.promise), self._gap), work)

    def _next_steps(self) -> tuple[_Step, _Step]:
        for_bound = min(max(self._relaxation - self._search.bound, 0.0), self._gap)
        for_medians = max(self._gap - for_bound, Params.doubt * self._gap)
        return (
            _Step(min(self._ascent.promise, for_bound), self._ascent.work),
            _Step(min(self._core.promise, for_medians) * self._worth(for_medians), self._core.work),
        )

    def _worth(self, for_medians: float) -> float:
        return max(for_medians / (Params.wide_gap * self._cost or 1.0), 1.0)

    @property
    def _stake(self) -> float:
        """What a step's promise is held against."""
        return self._gap

    def _pays(self, step: _Step) -> bool:
        asked = self._price * (self._stake + self._tol * self._cost)
        return bool(step.promise * (self._first_round + Params.free_work) > asked * step.work)


class LimitedSchedule(Schedule):
    """Under limits on size, much of a wide gap is the relaxation's own, so it counts for less.

    An ascent goes first whenever it pays, since it brings the dives that gain most.
    """

    _rounds, _has_ascended = 0, False

    def wants_ascent(self) -> bool:
        return self._pays(self._next_steps()[0]) or (self._is_patient and self._rounds % 3 < 2)

    @property
    def is_over(self) -> bool:
        return super().is_over and not self._is_patient

    @property
    def _is_patient(self) -> bool:
        """Whether the gap is worth more rounds, whatever they promise, since nobody notices them."""
        is_early = (
            current_run().work - self._began < Params.patient_work
            and self._rounds < Params.patient_rounds
        )
        return (
            is_early
            and self._search.gap > max(Params.patient_gap, self._tol)
            and not self._search.instance.limits.divisible
        )

    def note_core(self, before: Solution, work: float) -> None:
        super().note_core(before, work)
        # What the first core gains over a crude start says nothing of the next.
        search = self._search
        gain = search.gain_over(before) if self._rounds else Params.first_promise * search.gap
        most = max(gain, Params.idle_promise) * self._cost
        work *= Params.thorough_work if self._has_ascended else 1
        self._core = _Step(min(self._core.promise, most), work)
        self._rounds, self._has_ascended = self._rounds + 1, False

    def note_ascent(self, ascent: Ascent, risen: float, work: float) -> None:
        super().note_ascent(ascent, risen, work)
        self._has_ascended = True

    def is_settled(self, ascent: Ascent) -> bool:
        """Whether another ascent could raise the value by less than is at stake."""
        stake = self._stake_in(self._cost - ascent.dual_value)
        return ascent.primal_value - ascent.dual_value <= max(stake, self._tol * self._cost)

    def _worth(self, for_medians: float) -> float:
        return 1.0

    def _pays(self, step: _Step) -> bool:
        """The longer a search has taken, the more each step must promise, unless it has no answer."""
        search, instance = self._search, self._search.instance
        if search.best.unserved or instance.limits.divisible or not step.work:
            return super()._pays(step)
        usual = Params.usual_packing_work if instance.limits.needs_packing else Params.usual_work
        usual += Params.usual_client_work * instance.n_clients
        usual += Params.usual_passes * instance.pass_work
        overrun = max((current_run().work - self._began + step.work) / usual, 1.0)
        return super()._pays(step._replace(promise=step.promise / overrun**2))

    @property
    def _stake(self) -> float:
        return self._stake_in(self._gap)

    def _stake_in(self, gap: float) -> float:
        return max(Params.limited_gap * self._cost, Params.limited_share * gap)
