"""The capacitated p-median problem, with a least and a greatest load for each median.

Assigning is a transportation problem, and a candidate's saving is that of a knapsack.
"""

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Floats, Indices
from ..base.aggregation import Aggregate
from ..base.core import Effort
from ..base.instance import Instance
from ..base.model import Model
from ..base.objective import Certificate, Solution
from ..base.schedule import Schedule, Step
from ..base.subgradient import Ascent, Multipliers, WorkingSet
from ..base.tuning import LEAST_GAIN, MOST_PACKING_WORK, usual_work
from .branch_and_cut import LimitedTree
from .columns import ColumnPool, first_estimates, verify
from .local_search import RegionSearch, assign_and_pack, improve_on_core, improve_regions
from .mip import is_tiny, relaxation_duals
from .state import LimitedInstance, LimitedSearch, LimitedSolution
from .transport import assign_clients

STAKE = 3e-3  # The share of the cost that is at stake. An ascent that gains less has stalled.
MOST_DAMPING = 8.0  # Each stalled ascent halves the steps, until they are divided by this.
FIRST_PROMISE = 0.2  # The first thorough core is expected to close this share of the gap.
THOROUGH_WORK = 2.5  # It is expected to take this multiple of the work of a quick one.
TRUSTED_GAP = 0.04  # Whatever a gap has beyond this is put down to the relaxation.
WIDE_GAP = 0.01  # A wider gap gets more rounds, whether they pay or not,
PATIENT_WORK = 3e8  # within this many nanoseconds.
USUAL_PASSES = 3  # The stake rises after the usual work, and the time of these pricing passes.
PACKING_WORK_FACTOR = 4  # Unequal demands get this multiple of that work.

ROUNDS_PER_ASCENT = 6  # Each round sweeps the regions once, with new borders.


class LimitedModel(Model):
    search: LimitedSearch

    def __init__(self, search: LimitedSearch) -> None:
        super().__init__(search)
        self._pool = ColumnPool(search)
        self._has_dived = self._has_swapped = False
        self._exact: LimitedSolution | None = None
        self._best_radii: Floats | None = None  # Those of the LP, if it has been solved.

    def offer(self, medians: Indices, source: Solution | None = None) -> None:
        if isinstance(source, LimitedSolution):
            self.offer_with_duals(medians, source.duals)
        else:
            self.offer_with_duals(medians, self.search.best.duals[self.search.clusters[medians]])

    def offer_with_duals(self, medians: Indices, duals: Floats) -> LimitedSolution:
        search = self.search
        with current_run().time_limit(enforced=False):  # Stopping here would lose the medians.
            return search.keep(assign_and_pack(search.instance, medians, duals, search.rng))

    def finish_round(self) -> None:
        """The search compares assignments over a few choices, but the answer gets the best one."""
        instance, best, run = self.search.instance, self.search.best, current_run()
        is_needless = best is self._exact or not best.is_feasible or instance.limits.needs_packing
        if not (is_needless or run.is_overdue):
            with run.time_limit(enforced=False):
                exact = assign_clients(instance, best.medians, best.duals, best.labels, exact=True)
            self.search.keep(exact)
            self._exact = self.search.best

    def solve_outright(self) -> bool:
        """Where no site is to be chosen, the duals of the transportation problem solve the LP."""
        instance, best = self.search.instance, self.search.best
        if instance.has_choice:
            return False
        if self._best_radii is None:
            start = best.medians, best.duals, best.labels
            flow = assign_clients(instance.relaxed, *start, exact=True)
            if flow.is_feasible:
                self._prove(flow.radii(instance))
        return not instance.limits.needs_packing

    def finish_bound(self) -> None:
        """Price the LP's own duals, if the problem is tiny and the ascent has left a wide gap."""
        search = self.search
        if is_tiny(search.instance) and max(WIDE_GAP, search.settings.tol) < search.gap <= 1:
            current_run().progress.phase(Phase.PROVING)
            if (radii := relaxation_duals(search.instance, search.best.cost)) is not None:
                self._prove(radii)

    def first_multipliers(self) -> Multipliers:
        start = Multipliers.around(self.search.instance, self.search.best)
        return start if self._best_radii is None else start._replace(radii=self._best_radii)

    def lift(self, small: Aggregate, solution: Solution, found: Multipliers) -> Multipliers:
        """A move beyond one scale comes from the dual of a limit, and so goes by demand."""
        assert isinstance(small.instance, LimitedInstance)
        instance, (moves, scales) = self.search.instance, small.moves(solution, found)
        usual, rates = np.clip(moves, -1, 1), small.instance.rates
        duals = (moves - usual) * (scales / np.where(rates, rates, np.inf))[small.members]
        return small.lift(self.search, found, usual, duals * instance.rates)

    def list_pairs(self, multipliers: Multipliers, savings: Floats | None) -> WorkingSet:
        return self._pool.refill(multipliers, savings)

    def price(self, radii: Floats, savings: Floats | None) -> Certificate:
        assert savings is not None
        return self._pool.verify(radii, savings)

    def improve_on_core(self, multipliers: Multipliers, savings: Floats, effort: Effort) -> None:
        working, is_first, self._has_dived = self._pool.working, not self._has_dived, True
        assert working is not None
        improve_on_core(self.search, working, multipliers, savings, effort, is_first=is_first)

    def improve_at_once(self) -> None:
        """The start by bisection is already the best that can be had at once."""

    def descend(self) -> None:
        improve_regions(self.search, widely=False)

    def swap(self) -> bool:
        improve_regions(self.search, widely=self._has_swapped)
        self._has_swapped = True
        return False

    def schedule(self, tol: float) -> Schedule:
        return LimitedSchedule(self.search, tol)

    def prover(self, start: Multipliers | None) -> LimitedTree:
        return LimitedTree(self.search, start)

    def release(self) -> None:
        self._pool.working = None

    def _prove(self, radii: Floats) -> None:
        """Price the LP's own duals, which no ascent has found."""
        search, self._best_radii = self.search, radii
        estimates = first_estimates(search, self.first_multipliers())
        unknown = np.full(search.instance.n_candidates, np.inf)
        search.certify(verify(search.instance, radii, estimates, unknown, unknown))


# --- The schedule under limits: the stake is a fixed share of the cost.
# Much of a wide gap is the relaxation's own here, so no step could promise a share of it. In
# return, the stake rises once the search has taken a few times the work of one without limits. An
# ascent goes first whenever it pays, since the dives that follow it gain most.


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


# --- The capacitated p-median problem with next to no room to spare, as with the fewest trucks.
# Medians that suit split clients are no guide here, since the clients can seldom be packed into
# them whole, and the transportation problem is slow when every limit binds. So this model keeps the
# feasible solution that it was given, and improves it in place. The bound is found as usual.


class TightSchedule(Schedule):
    """Every round gains a little here, so the search ends after a set amount of work."""

    _rounds = 0

    @property
    def is_over(self) -> bool:
        allowed = usual_search_work(self.search.instance) / self.impatience
        return self.search.gap <= self.tol or self.spent > allowed

    def wants_ascent(self) -> bool:
        return self._rounds % ROUNDS_PER_ASCENT == 0

    def is_worthwhile(self, step: Step) -> bool:
        return step.promise > 0

    def note_core(self, before: Solution, work: float) -> None:
        self._rounds += 1


class TightModel(LimitedModel):
    def improve_on_core(self, multipliers: Multipliers, savings: Floats, effort: Effort) -> None:
        self.descend()

    def improve_at_once(self) -> None:
        self.descend()

    def swap(self) -> bool:
        self.descend()
        return False

    def schedule(self, tol: float) -> Schedule:
        return TightSchedule(self.search, tol)

    def descend(self) -> None:
        search = self.search
        search.keep(RegionSearch.blind(search.instance, search.rng).anneal_tightly(search.best))
        current_run().checkpoint()
