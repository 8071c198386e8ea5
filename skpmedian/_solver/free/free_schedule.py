"""The schedule without limits: the stake is the gap, and the step that pays best goes first."""

from ..common.bound.ascent import Ascent
from ..common.schedule import Schedule, Step

# Better medians are weighed against this gap at most, however wide it is.
WIDEST_GAP_FOR_MEDIANS = 1e-3
WIDE_GAP = 0.01  # A bound that could rise by this share of the cost is not given up,
LEAST_PROGRESS = 0.1  # as long as each round takes it this share of the way.


class FreeSchedule(Schedule):
    @property
    def is_over(self) -> bool:
        pays = any(map(self.is_worthwhile, self._weighted_steps()))
        return self.search.gap <= self.tol or not pays

    def wants_ascent(self) -> bool:
        ascent, core = self._weighted_steps()
        ahead = ascent.promise * core.work >= core.promise * ascent.work
        return self.is_worthwhile(ascent) and (ahead or not self.is_worthwhile(core))

    def is_worthwhile(self, step: Step) -> bool:
        return self.pays(step, self.gap)

    def note_bound(self, ascent: Ascent, proven: float | None, risen: float, work: float) -> None:
        super().note_bound(ascent, proven, risen, work)
        self.ceiling = max(ascent.primal_value, ascent.dual_value)
        # Each working set that lacked good candidates gains some, so the bound rises in leaps.
        room = self.split_gap()[0]
        if room > WIDE_GAP * self.cost and risen > LEAST_PROGRESS * (room + risen):
            self.ascent = Step(room, work)

    def _weighted_steps(self) -> tuple[Step, Step]:
        ascent, core = self.next_steps()
        weight = max(self.split_gap()[1] / (WIDEST_GAP_FOR_MEDIANS * self.cost or 1.0), 1.0)
        return ascent, Step(core.promise * weight, core.work)
