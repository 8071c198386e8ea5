"""``method="lagrangean"``: the loop that joins aggregation, column generation and the core."""

from typing import Self

import numpy as np

from ..._distances.neighbors import Neighbors
from ..._distances.pricing import savings
from ..._runtime.run import current_run
from ..._types import Floats
from ..bound.ascent import Ascent, ascend
from ..bound.column_generation import ColumnGenerator, WorkingSet
from ..bound.multipliers import Multipliers
from ..bound.single_median import solve_single
from ..medians.core import Effort, improve_on_core
from ..medians.reduced import ReducedProblem
from ..medians.shortlist import swap_round
from ..objective import Certificate, verify
from ..search import Search
from .aggregate_start import AggregateEffort, start_from_aggregate
from .deadline import Deadline
from .method import Method
from .pam import Pam
from .schedule import Schedule


class Params:
    bursts = 7  # In an ascent; by then its working set is out of date.
    rehearsed_bursts = 3  # Enough to rank the candidates.
    quick = Effort(steps=60)  # After an ascent, while the openings still move.
    thorough = Effort(steps=80, sweeps=15)
    fine_rounds = 12  # A fine aggregate does most of the work, at a fraction of the cost,
    fine_patience = 8  # so its steps need to pay less by as much.
    longest_jump = 1.6  # Radii are a fair start for less than so many times their p.
    patience = 2  # Rounds without gain, where no bound says what is left.


class Lagrangean(Method):
    proves = True
    _swapper: type[Method] = Pam
    _scheduler = Schedule

    def __init__(self, search: Search, helper: type[Method], least_tol: float = 0.0) -> None:
        super().__init__(search, helper)
        self._savings: Floats | None = None  # The latest of each candidate, for ranking them.
        self._columns, self._reduced = ColumnGenerator(search), ReducedProblem(search)
        self._schedule = self._scheduler(search, max(search.settings.tol, least_tol))
        self._deadline, self._idle = Deadline(search, self._swapper(search, helper)), 0

    def begin(self) -> None:
        if self.search.gap > 0 and not self._solved_outright():
            self.multipliers = self._warm_start()

    def round(self) -> bool:
        """Steps 2 to 5 of docs/method.md, or step 4 alone, after step 1 in the first round."""
        search, schedule, run = self.search, self._schedule, current_run()
        if self._solved_outright():
            return True
        if not self._deadline.allows_pass():
            return self._round_without_proof()
        if self.multipliers is None:
            self.multipliers = self._warm_start()
            if search.gap == 0:
                return True

        before, bound, began = search.best, search.bound, run.work
        if schedule.wants_ascent():
            run.progress.phase("ascent")
            self._reduced.release()  # The working set needs the memory.
            ascent = self._ascend(self._columns.refill(self.multipliers, self._savings))
            core_work = self._improve(Params.quick)
            if schedule.wants_pricing(ascent) and self._deadline.allows_pass():
                self._price(ascent.radii)
            schedule.note_ascent(ascent, search.bound - bound, run.work - began)
        else:
            self._idle += 1
            core_work = self._improve(Params.thorough._replace(diversity=self._idle))
        schedule.note_core(before, core_work)
        return schedule.is_over

    def take_over(self, previous: Self) -> None:
        super().take_over(previous)
        search, found = self.search, previous.multipliers
        if found and search.instance.p < Params.longest_jump * previous.search.instance.p:
            scales = Multipliers.around(search.instance, search.best).scales
            self.multipliers, self._savings = found._replace(scales=scales), previous._savings

    def _round_without_proof(self) -> bool:
        """All for the medians: swaps, which pay soonest, and then ascents to guide the core."""
        search, before = self.search, self.search.best
        if self.multipliers is None and self._deadline.swap():
            return search.gap == 0
        start = self.multipliers or Multipliers.around(search.instance, before)
        self._rehearse(start, self._columns.refill(start, None))
        self._idle = 0 if search.gain_over(before) > search.settings.tol / 10 else self._idle + 1
        return search.gap <= search.settings.tol or self._idle >= Params.patience

    def _ascend(self, working: WorkingSet, bursts: int = Params.bursts) -> Ascent:
        def enough(dual_value: float, primal_value: float) -> bool:
            return (
                self._schedule.high_enough(dual_value, primal_value) or self._deadline.ends_ascent()
            )

        assert self.multipliers is not None
        ascent = ascend(self.search, working, self.multipliers, enough, bursts)
        older = -np.inf if self._savings is None else self._savings
        self.multipliers = ascent.last
        self._savings = np.where(ascent.savings > -np.inf, ascent.savings, older)
        return ascent

    def _price(self, radii: Floats) -> None:
        current_run().progress.phase("pricing")
        certificate = self._verify(radii)
        self.search.certify(certificate)
        self._savings = certificate.savings

    def _improve(self, effort: Effort) -> int:
        """Search the core, and return the work that it took."""
        assert self.multipliers is not None and self._savings is not None
        run, began = current_run(), current_run().work
        run.progress.phase("core")
        self._search_core(self.multipliers, self._savings, effort)
        return run.work - began

    def _warm_start(self) -> Multipliers:
        """Good medians, and radii that suit them."""
        search, instance, progress = self.search, self.search.instance, current_run().progress
        progress.phase("neighbours")
        seed = int(search.rng.integers(2**31))
        neighbors = search.settings.neighbors.graph(instance.costs, instance.p, seed)
        effort, fine_size = AggregateEffort(), search.plan.fine_aggregate
        if fine_size:
            effort = AggregateEffort(
                Params.fine_rounds, search.settings.tol / Params.fine_patience, fine_size
            )
        lifted = start_from_aggregate(self, effort, neighbors.graph if neighbors else None)
        if lifted is None and neighbors is not None:
            return self._start_from_graph(neighbors)
        if lifted is None or current_run().is_nearly_over:
            progress.phase("swap")
            swap_round(self._reduced)
        if lifted and fine_size and not self._columns.has_room_beside(lifted.openings):
            # An ascent would fit the radii to too few candidates, and prove less than these do.
            self._price(lifted.radii)
            self._schedule.forgo_ascents()
        start = lifted or Multipliers.around(instance, search.best)
        if search.plan.slow_passes and search.gap > 0:
            return self._rehearse(start, self._columns.refill(start, None))
        return start

    def _start_from_graph(self, neighbors: Neighbors) -> Multipliers:
        search, reach = self.search, neighbors.reach
        start = Multipliers.around(search.instance, search.best)
        found = self._rehearse(start, WorkingSet.from_graph(search, neighbors))
        around = Multipliers.around(search.instance, search.best)
        radii, scales = around.radii, around.scales
        # A radius that ran into the end of its row says only that it wants more.
        wanted = np.where(found.radii < reach, found.radii, np.maximum(radii, reach))
        # The rehearsal began from worse medians, which can leave radii out of all proportion.
        radii = np.minimum(wanted, radii + scales)
        # The graph sees the small, tight clusters that a ranking on sampled clients would miss.
        self._savings = savings(neighbors.graph, radii, search.instance.weights)
        return Multipliers(radii, found.openings, scales)

    def _rehearse(self, start: Multipliers, working: WorkingSet) -> Multipliers:
        """A short round without a pricing pass."""
        current_run().progress.phase("ascent")
        self.multipliers = start
        found = self._ascend(working, Params.rehearsed_bursts).last
        self._improve(Params.quick)
        self._savings = None
        return found

    def _solved_outright(self) -> bool:
        """One median needs a single pass, and opening every candidate needs only its proof."""
        search, instance = self.search, self.search.instance
        if instance.p == 1 and not search.bound:
            current_run().progress.phase("pricing")
            search.settle(*solve_single(instance))
        elif instance.p == instance.n_candidates and not search.best.unserved:
            search.certify(verify(instance, search.best.nearest[0]))
        return instance.p in (1, instance.n_candidates)

    def _verify(self, radii: Floats) -> Certificate:
        return verify(self.search.instance, radii)

    def _search_core(self, multipliers: Multipliers, savings: Floats, effort: Effort) -> None:
        if self.search.settings.core:
            improve_on_core(self._reduced, multipliers, savings, effort)
        else:
            swap_round(self._reduced)
