"""The capacitated p-median problem with next to no room to spare, as with the fewest trucks.

Medians that suit split clients are no guide here, since the clients can seldom be packed into them
whole, and the transportation problem is slow when every limit binds. So this model keeps the
feasible solution that it was given, and improves it in place. The bound is found as usual.
"""

from ..._runtime.run import current_run
from ..._types import Floats
from ..common.bound.multipliers import Multipliers
from ..common.dive import Effort
from ..common.objective import Solution
from ..common.schedule import Schedule, Step
from .limited_model import LimitedModel
from .limited_schedule import usual_search_work
from .local_search.improvement import RegionSearch

ROUNDS_PER_ASCENT = 6  # Each round sweeps the regions once, with new borders.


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
