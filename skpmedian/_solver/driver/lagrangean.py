"""``method="lagrangean"``: a Lagrangean heuristic with column generation, a core and aggregation.

The plan is that of Avella, Boccia, Salerno and Vasilyev (Computers & Operations Research 39, 2012),
and the details are our own. A model goes in, and its search receives medians and a bound.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from ..._distances.neighbors import Neighbors
from ..._distances.pricing import savings
from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Floats
from ..common.bound.ascent import Ascent, ascend
from ..common.bound.multipliers import Multipliers
from ..common.bound.working_set import WorkingSet
from ..common.dive import QUICK_CORE, THOROUGH_CORE, Effort
from ..common.effort import MOST_FAILURES
from ..common.model import Model
from ..free.bound.pairs_by_client import PairsByClient
from .aggregate_start import AggregateEffort, start_from_aggregate
from .deadline import Deadline
from .method import Method
from .pam import Pam

MOST_BURSTS_PER_WORKING_SET = 7  # By then the radii have outgrown the listed pairs.
REHEARSED_BURSTS = 3  # These are enough to rank the candidates.
LISTING_PASSES = 1.5  # Listing all pairs, and a first ascent on them, take as long as these.
MOST_REFILLS = 12  # A round lists fresh pairs for another ascent up to this often.
FINE_TOL_DIVISOR = 8  # A fine aggregate is far cheaper to solve, so its tolerance is tighter.
LONGEST_JUMP = 1.6  # Radii are a fair start for a p of less than this multiple of their own.


class Lagrangean(Method):
    proves = True
    least_tol = 0.0

    def __init__(self, model: Model, helper: type[Method]) -> None:
        super().__init__(model, helper)
        self._savings: Floats | None = None  # Each candidate's latest saving gives it its rank.
        self._schedule = model.schedule(max(self.search.settings.tol, self.least_tol))
        self._deadline = Deadline(self.search, Pam(model, helper))
        self._thorough_cores = self._rounds_without_gain = 0

    def begin(self) -> None:
        if self.search.gap > 0 and not self.model.solve_outright():
            self.multipliers = self._warm_start()

    def round(self) -> bool:
        """Steps 2 to 5 of docs/method.md, or step 4 alone, after step 1 in the first round."""
        search, run = self.search, current_run()
        if self.model.solve_outright():
            return True
        if not self._deadline.allows_pass():
            return self._round_without_proof()
        if self.multipliers is None:
            self.multipliers = self._warm_start()
            if search.gap == 0:
                return True

        schedule, before, bound, began = self._schedule, search.best, search.bound, run.work
        if schedule.wants_ascent():
            run.progress.phase(Phase.RAISING)
            ascent = self._ascend()
            if self._deadline.hurries_bound():
                self._price(ascent.radii)
            core_work = self._improve(QUICK_CORE)
            wants_pricing = schedule.wants_pricing(ascent) and self._deadline.allows_pass()
            proven = self._price(ascent.radii) if wants_pricing else None
            schedule.note_bound(ascent, proven, search.bound - bound, run.work - began)
        else:
            self._thorough_cores += 1
            core_work = self._improve(THOROUGH_CORE._replace(diversity=self._thorough_cores))
        schedule.note_core(before, core_work)
        return schedule.is_over

    def take_over(self, previous: Self) -> None:
        super().take_over(previous)
        search, found = self.search, previous.multipliers
        if found and search.instance.p < LONGEST_JUMP * previous.search.instance.p:
            scales = Multipliers.around(search.instance, search.best).scales
            self.multipliers, self._savings = found._replace(scales=scales), previous._savings

    def _round_without_proof(self) -> bool:
        """Spend a round on the medians alone: on swaps, or later on an ascent and its core."""
        search, before = self.search, self.search.best
        if self.multipliers is None and self._deadline.swap():
            return search.gap == 0
        start = self.multipliers or Multipliers.around(search.instance, before)
        self._rehearse(start, self.model.list_pairs(start, None))
        has_gained = search.gain_over(before) > search.settings.tol / 10
        self._rounds_without_gain = 0 if has_gained else self._rounds_without_gain + 1
        has_stalled = self._rounds_without_gain >= MOST_FAILURES
        return search.gap <= search.settings.tol or has_stalled

    def _ascend(
        self, working: WorkingSet | None = None, bursts: int = MOST_BURSTS_PER_WORKING_SET
    ) -> Ascent:
        """Ascend on a given or a fresh working set, and on more while the schedule asks."""
        schedule, deadline = self._schedule, self._deadline

        def enough(dual_value: float, primal_value: float) -> bool:
            return schedule.high_enough(dual_value, primal_value) or deadline.ends_ascent()

        assert self.multipliers is not None
        for refills_left in range(MOST_REFILLS, -1, -1):
            working = working or self.model.list_pairs(self.multipliers, self._savings)
            ascent = ascend(working, self.multipliers, enough, bursts, schedule.damping)
            working = None  # The next one needs the memory.
            older = -np.inf if self._savings is None else self._savings
            self.multipliers = ascent.last
            self._savings = np.where(ascent.savings > -np.inf, ascent.savings, older)
            schedule.note_ascent(ascent)
            if not (schedule.wants_refill and refills_left) or deadline.ends_ascent():
                break
        return ascent

    def _price(self, radii: Floats) -> float:
        """Make a pricing pass, and return the bound that it proves."""
        current_run().progress.phase(Phase.PROVING)
        certificate = self.model.price(radii, self._savings)
        self._savings = certificate.savings
        return self.search.certify(certificate)

    def _improve(self, effort: Effort) -> int:
        """Search the core, and return the work that it took."""
        assert self.multipliers is not None and self._savings is not None
        run, began = current_run(), current_run().work
        run.progress.phase(Phase.IMPROVING)
        effort = effort._replace(haste=self._schedule.haste)
        self.model.improve_on_core(self.multipliers, self._savings, effort)
        return run.work - began

    def _warm_start(self) -> Multipliers:
        """Find good medians, and return radii that suit them."""
        search, instance, plan = self.search, self.search.instance, self.search.plan
        run, neighbors = current_run(), None
        if plan.refines_start:
            run.progress.phase(Phase.NEIGHBOURS)
            seed = int(search.rng.integers(2**31))
            neighbors = search.settings.neighbors.graph(instance.costs, instance.p, seed)
        effort = AggregateEffort(plan.aggregate_rounds, least_size=plan.fine_aggregate)
        if plan.fine_aggregate:
            effort = effort._replace(tol=search.settings.tol / FINE_TOL_DIVISOR)
        lifted = start_from_aggregate(self, effort, neighbors.graph if neighbors else None)
        if lifted is None and neighbors is not None:
            self._list_all(start := self._start_from_graph(neighbors))
            return start
        if (lifted is None and plan.refines_start) or run.is_nearly_over:
            run.progress.phase(Phase.IMPROVING)
            self.model.descend()
        if lifted and plan.fine_aggregate and not plan.has_room_beside(lifted.openings):
            # An ascent would fit the radii to too few candidates, and prove less than these do.
            self._price(lifted.radii)
            self._schedule.forgo_ascents()
        start = lifted or self.model.first_multipliers()
        if plan.refines_start and plan.slow_passes and search.gap > 0:
            self._list_all(start)
            return self._rehearse(start, self.model.list_pairs(start, None))
        return start

    def _list_all(self, start: Multipliers) -> None:
        """Let one slow pass list the pairs for all later ones, if memory and time allow."""
        if self._deadline.allows_pass(LISTING_PASSES) and self.model.list_all(start):
            self.search.plan = replace(self.search.plan, quick_passes=True, slow_passes=False)
            # Later steps are weighed against the first round, of which this pass is no part.
            self._schedule = self.model.schedule(self._schedule.tol)

    def _start_from_graph(self, neighbors: Neighbors) -> Multipliers:
        search, reach = self.search, neighbors.reach
        start = Multipliers.around(search.instance, search.best)
        found = self._rehearse(start, PairsByClient.from_graph(search, neighbors))
        around = Multipliers.around(search.instance, search.best)
        radii, scales = around.radii, around.scales
        # A radius that reached the end of its row in the graph is only known to be too short.
        wanted = np.where(found.radii < reach, found.radii, np.maximum(radii, reach))
        # The rehearsal began from worse medians, which can leave radii out of all proportion.
        radii = np.minimum(wanted, radii + scales)
        # The graph sees the small, tight clusters that a ranking on sampled clients would miss.
        self._savings = savings(neighbors.graph, radii, search.instance.weights)
        return Multipliers(radii, found.openings, scales)

    def _rehearse(self, start: Multipliers, working: WorkingSet) -> Multipliers:
        """Run a short round without a pricing pass."""
        current_run().progress.phase(Phase.RAISING)
        self.multipliers = start
        found = self._ascend(working, REHEARSED_BURSTS).last
        self._improve(QUICK_CORE)
        self._savings = None
        return found


class Exact(Lagrangean):
    """``method="exact"``: the same heuristic, after which the driver branches."""

    branches = True
    least_tol = 1e-4  # Below this gap the tree's root is quicker than the heuristic.
