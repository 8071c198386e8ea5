"""The methods under limits on size: the same loops, with other steps."""

import numpy as np

from ..._runtime.run import OutOfTime, current_run
from ..._types import Floats, Indices
from ..bound.ascent import Ascent, ascend
from ..bound.column_generation import WorkingSet
from ..bound.multipliers import Multipliers
from ..limits.assignment import assigned
from ..limits.core import improve_on_core, improve_regions, insist
from ..limits.instance import LimitedInstance
from ..limits.mip import is_tiny, relaxation_duals
from ..limits.pricing import verify
from ..limits.search import LimitedSearch, with_room
from ..limits.working_set import LimitedColumnGenerator, first_quotes, with_price_scales
from ..medians.core import Effort
from ..objective import Certificate, Solution
from ..search import Search
from .aggregate_start import AggregateEffort, start_from_aggregate
from .alternate import Alternate
from .deadline import swap_early
from .lagrangean import Lagrangean
from .lagrangean import Params as Ascents
from .limited_schedule import LimitedSchedule
from .method import Method
from .pam import Pam


class Params:
    aggregate = AggregateEffort(rounds=5, tol=1e-3)  # Far moves of medians are cheap only there.
    refills = 12  # In a round.
    stalled = 0.003  # An ascent that gains less of its value gets shorter steps,
    least_left = 0.001  # from which so much more is hoped, or a quarter of the gap.
    held_share = 0.25  # Of what the caps hold back, so much is hoped from wider lists.
    many_medians, misplaced = 50, 0.1  # If so many misplace this share of the demand, drop them.
    wide_gap = 0.05  # From here the second ascent leaps,
    leap_columns = 4  # if the working set has room for so many whole columns for each median.
    shortening = 4.0  # Each stage of a leap divides its steps by this,
    shortest_leap = 0.25  # down to this share of the usual ones.
    lp_gap = 0.01  # A tiny problem that ends with a wider gap gets its relaxation solved.
    outdated = 0.5  # The ascent starts afresh once this share is saved, if such a gap is left.
    same_cost = 1e-9  # Limits that add less do not bind.


class LimitedPam(Pam):
    search: LimitedSearch

    def _swap_round(self) -> tuple[float, bool]:
        before = self.search.best
        improve_regions(self.search, widely=self._last_gain is not None)
        return self.search.gain_over(before), False


class LimitedLagrangean(Lagrangean):
    search: LimitedSearch
    _columns: LimitedColumnGenerator
    _schedule: LimitedSchedule
    _swapper, _scheduler = LimitedPam, LimitedSchedule

    def __init__(self, search: LimitedSearch, helper: type[Method]) -> None:
        super().__init__(search, helper)
        self._forget_ascents()

    def _forget_ascents(self) -> None:
        self._columns, self._highest = LimitedColumnGenerator(self.search), -np.inf
        self._savings, self._cores = None, 0
        self._origin = self.search.best  # The answer that the radii began from.
        self._was_misled = False  # Whether the last working set lacked candidates that lead.

    def round(self) -> bool:
        """Radii that began from a far dearer answer are out of all proportion, and begin again."""
        search, done = self.search, super().round()
        if not self._cores or min(search.gain_over(self._origin), search.gap) <= Params.outdated:
            return done
        self._forget_ascents()
        self._schedule.expect_ascent()
        start = Multipliers.around(search.instance, search.best)
        self.multipliers = with_price_scales(search.instance, search.best, start)
        return False

    def _solved_outright(self) -> bool:
        """Where no site is to be chosen, the transport's duals are the relaxation's."""
        search, instance = self.search, self.search.instance
        if instance.n_fixed < instance.p < instance.n_candidates:
            return False
        if self.multipliers is None:
            best = search.best
            flow = assigned(instance.relaxed, best.medians, best.prices, best.labels, exact=True)
            if not flow.unserved:
                paid = instance.costs.paired(
                    np.arange(instance.n_clients), flow.medians[flow.labels]
                )
                self.multipliers = self._prove(paid + flow.tolls)
        return not instance.limits.needs_packing

    def finish(self) -> None:
        """A tiny problem with a wide gap is worth its relaxation's exact solution."""
        search = self.search
        if is_tiny(search.instance) and max(Params.lp_gap, search.settings.tol) < search.gap <= 1:
            current_run().progress.phase("pricing")
            if (radii := relaxation_duals(search.instance, search.best.cost)) is not None:
                self._prove(radii)

    def _prove(self, radii: Floats) -> Multipliers:
        """Price radii that no ascent has found."""
        search, instance = self.search, self.search.instance
        start = Multipliers.around(instance, search.best)._replace(radii=radii)
        start = with_price_scales(instance, search.best, start)
        unknown = np.full(instance.n_candidates, np.inf)
        search.certify(verify(instance, radii, first_quotes(search, start), unknown, unknown))
        return start

    def _warm_start(self) -> Multipliers:
        """The prices of a poor solution are far out, so the radii start as if there were none."""
        search, instance = self.search, self.search.instance
        is_late = current_run().is_nearly_over
        lifted = None if is_late else start_from_aggregate(self, Params.aggregate)
        if lifted or is_late:
            current_run().progress.phase("swap")
            improve_regions(search, widely=False)
        self._origin = search.best
        return with_price_scales(
            instance, search.best, lifted or Multipliers.around(instance, search.best)
        )

    def _ascend(self, working: WorkingSet, bursts: int = Ascents.bursts) -> Ascent:
        """Again on fresh lists while the openings are no guide yet, since a core takes longer."""
        ascent = self._climb(working, bursts)
        if self._may_leap(ascent):
            ascent = self._leap(ascent, bursts)
        return ascent

    def _may_leap(self, ascent: Ascent) -> bool:
        search, instance = self.search, self.search.instance
        is_wide = ascent.dual_value < (1 - Params.wide_gap) * search.best.cost
        fits = Params.leap_columns * instance.p * instance.n_clients <= search.plan.pair_budget
        return (
            is_wide
            and fits
            and self._cores == 1
            and not (search.best.unserved or self._deadline.ends_ascent())
        )

    def _leap(self, ascent: Ascent, bursts: int) -> Ascent:
        """Ascend with steps as long as the gap is wide, and then with ever shorter ones.

        Where a group must send clients to a distant one, its radii must rise by that distance.
        """
        instance, columns, scales = self.search.instance, self._columns, ascent.last.scales
        before = columns, self._savings, self._highest
        self._columns = LimitedColumnGenerator(self.search)
        price = (self.search.best.cost - ascent.dual_value) / instance.limits.demands.sum()
        usual = (instance.weights @ scales) / instance.limits.demands.sum()
        last = ascent.last
        while price > Params.shortest_leap * usual and not self._deadline.ends_ascent():
            self.multipliers = last._replace(scales=np.maximum(scales, price * instance.rates))
            for _ in range(2):
                working = self._columns.refill(self.multipliers, self._savings)
                found = ascend(
                    self.search, working, self.multipliers, lambda *_: False, bursts // 2
                )
                self.multipliers = last = found.last
            price /= Params.shortening
        if last is ascent.last:
            self._columns = columns
            return ascent
        self.multipliers, self._highest = last._replace(scales=scales), -np.inf
        rival = self._climb(self._columns.refill(self.multipliers, self._savings), bursts)
        if rival.dual_value > ascent.dual_value:
            return rival
        self.multipliers, (self._columns, self._savings, self._highest) = ascent.last, before
        return ascent

    def _climb(self, working: WorkingSet, bursts: int) -> Ascent:
        ascent = self._noted(super()._ascend(working, bursts))
        for _ in range(Params.refills):
            if self._schedule.is_settled(ascent) or self._deadline.ends_ascent():
                break
            working = self._columns.refill(ascent.last, self._savings)
            ascent = self._noted(super()._ascend(working, bursts))
        return ascent

    def _noted(self, ascent: Ascent) -> Ascent:
        """The openings' cost is only guessed, so no more is expected than the ascent has gained."""
        value, risen = ascent.dual_value, ascent.dual_value - self._highest
        held_back = min(self._columns.held_back(ascent.last), self.search.best.cost - value)
        is_stalled = max(risen, held_back) < Params.stalled * value and not self._was_misled
        self._columns.steady(stalled=is_stalled)
        self._highest, self._was_misled = max(value, self._highest), False
        hoped = min(Params.least_left * value, (self.search.best.cost - value) / 4)
        # A guess below the value is wrong by at least as much, and settles nothing.
        left = min(abs(ascent.primal_value - value), max(risen, hoped))
        return ascent._replace(primal_value=value + max(left, Params.held_share * held_back))

    def _verify(self, radii: Floats) -> Certificate:
        assert self._savings is not None
        certificate = self._columns.verify(radii, self._savings)
        proven = certificate.bound(self.search.instance.p)
        self._was_misled = proven < (1 - Params.stalled) * self._highest
        return certificate

    def _search_core(self, multipliers: Multipliers, savings: Floats, effort: Effort) -> None:
        working, is_first = self._columns.working, not self._cores
        assert working is not None
        self._cores += 1
        improve_on_core(
            self.search,
            working,
            multipliers,
            savings,
            effort,
            self._schedule.haste,
            is_first=is_first,
        )


_COUNTERPARTS: dict[type[Method], type[Method]] = {
    Lagrangean: LimitedLagrangean,
    Pam: LimitedPam,
    Alternate: Alternate,
}


class WithinLimits(Method):
    """Solves the problem without limits while they do not bind, and then that with them."""

    search: LimitedSearch
    swaps = False

    def __init__(self, search: LimitedSearch, kind: type[Method], start: Indices) -> None:
        super().__init__(search, LimitedLagrangean)
        self._limited = _COUNTERPARTS[kind](search, LimitedLagrangean)
        self._free: Method | None = None
        self._taken: tuple[Solution, Solution] | None = None  # The latest, without and with them.
        if (free := search.instance.free) is not None and free.p and kind.swaps:
            start = with_room(search.instance, start)[: free.p]
            self._free = kind(Search(free, start, search.settings, search.rng), Lagrangean)

    def round(self) -> bool:
        search, done = self.search, self._round()
        search.assign_exactly()
        if done and insist(search):
            self._free, self._limited = None, type(self._limited)(search, LimitedLagrangean)
            return False
        if not done:
            return False
        if isinstance(self._limited, LimitedLagrangean):
            self._limited.finish()
        return True

    def _round(self) -> bool:
        search, free, done = self.search, self._free, False
        if free is None:
            return self._limited.round()
        try:
            if self._taken is None:
                if current_run().max_time < np.inf and free.search.instance.p > 1:
                    swap_early(free.search)
                else:
                    free.begin()
            if not self._binds(free.search):
                done = free.search.gap == 0 or free.round()
        except OutOfTime:
            self._binds(free.search)
            raise
        if not self._binds(free.search):
            return done
        self._free = None
        return search.gap <= search.settings.tol or self._limited.round()

    def _binds(self, free: Search) -> bool:
        """Take over what the free search has found. Its bound holds within any limits."""
        search, instance = self.search, self.search.instance
        if free.bound > search.bound:
            search.bound, search.radii = free.bound, free.radii
        if self._taken is None or self._taken[0] is not free.best:
            if _is_far_from_limits(instance, free.best):
                return True
            medians = np.append(free.best.medians, instance.fixed)
            self._taken = free.best, search.offer_at(medians, np.zeros(instance.p))
        solution, loading = self._taken
        dearer = loading.cost > solution.cost * (1 + Params.same_cost)
        return not solution.unserved and (dearer or loading.unserved > 0)


def _is_far_from_limits(instance: LimitedInstance, free: Solution) -> bool:
    """Whether medians that ignore the limits would take long to assign within them, in vain."""
    if instance.p <= Params.many_medians or instance.n_fixed or free.unserved:
        return False
    limits = instance.limits
    return limits.beyond(free.medians, free.labels) > Params.misplaced * limits.demands.sum()
