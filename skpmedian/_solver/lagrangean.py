"""The Lagrangean heuristic, which is ``method="lagrangean"``: start, bound, core, repeat.

The plan is that of Avella, Boccia, Salerno and Vasilyev (Computers & Operations Research 39, 2012),
and the details are our own. Give each client a *radius*: the most that it is willing to pay. Any
radii prove a lower bound, and good radii also point to good medians. So the heuristic alternates
between better radii and better medians, until the two are close:

1. *Aggregation* solves a small version of the problem, for first medians and radii.
2. *Column generation* lists the few pairs of clients and candidates that matter at these radii.
3. *Subgradient* steps on those pairs improve the radii.
4. The *core* heuristic seeks medians among the candidates that the radii favour.
5. *Pricing* checks the radii against all pairs, which makes their bound a proof.

``Lagrangean.rounds`` is that loop. The ``Model`` carries out each step, with limits on size or
without, and its search receives the medians and the bound.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from .._distances.costs import Costs
from .._distances.knn_graph import Neighbors, NeighborSearch
from .._distances.passes import savings, seconds_for_pass
from .._runtime.progress import Phase
from .._runtime.run import OutOfTime, current_run
from .._types import Floats
from .base.aggregation import aggregate
from .base.column_generation import PairsByClient
from .base.core import QUICK_CORE, THOROUGH_CORE, Effort
from .base.model import Method, Model
from .base.search import Search
from .base.seeding import plus_plus
from .base.subgradient import Ascent, Multipliers, WorkingSet, ascend, raised_to_going_rate
from .base.tuning import MOST_FAILURES
from .warm_start import model_for, start_search, swap_rounds

MOST_BURSTS_PER_WORKING_SET = 7  # By then the radii have outgrown the listed pairs.
REHEARSED_BURSTS = 3  # These are enough to rank the candidates.
LISTING_PASSES = 1.5  # Listing all pairs, and a first ascent on them, take as long as these.
MOST_REFILLS = 12  # A round lists fresh pairs for another ascent up to this often.
FINE_TOL_DIVISOR = 8  # A fine aggregate is far cheaper to solve, so its tolerance is tighter.
LONGEST_JUMP = 1.6  # Radii are a fair start for a p of less than this multiple of their own.
RESERVE = 0.3  # An ascent leaves this share of ``max_time`` for the core, besides time for a pass.


class Lagrangean(Method):
    proves = True
    least_tol = 0.0

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._savings: Floats | None = None  # Each candidate's latest saving gives it its rank.
        self._schedule = model.schedule(max(self.search.settings.tol, self.least_tol))
        self._deadline = Deadline(self.search)

    def rounds(self) -> Iterator[bool]:
        search, run, thorough_cores = self.search, current_run(), 0
        while not self.model.solve_outright():
            if not self._deadline.allows_pass():
                yield from self._rounds_without_proof()
            if self.multipliers is None:
                self.multipliers = self._start()  # Step 1.
                if search.gap == 0:
                    break
            schedule, before, bound, began = self._schedule, search.best, search.bound, run.work
            if schedule.wants_ascent():
                ascent = self._restart_if_astray(self._ascend())  # Steps 2 and 3.
                if self._deadline.hurries_bound():
                    self._price(ascent.radii)
                core_work = self._search_core(QUICK_CORE)  # Step 4.
                wants_pricing = schedule.wants_pricing(ascent) and self._deadline.allows_pass()
                proven = self._prove(ascent) if wants_pricing else None  # Step 5.
                schedule.note_bound(ascent, proven, search.bound - bound, run.work - began)
            else:  # The bound has little to gain, so step 4 gets the whole round.
                thorough_cores += 1
                core_work = self._search_core(THOROUGH_CORE._replace(diversity=thorough_cores))
            schedule.note_core(before, core_work)
            yield schedule.is_over
        yield True

    def _start(self) -> Multipliers:
        """Find good medians, and return radii that suit them, in the first way that applies."""
        search, plan, neighbors = self.search, self.search.plan, self._find_neighbors()
        effort = AggregateEffort(plan.aggregate_rounds, least_size=plan.fine_aggregate)
        if plan.fine_aggregate:
            effort = effort._replace(tol=search.settings.tol / FINE_TOL_DIVISOR)
        if lifted := start_from_aggregate(self.model, effort, neighbors and neighbors.graph):
            start = self._start_from_lifted(lifted)
        elif neighbors is not None:
            return self._start_from_graph(neighbors)
        else:
            start = self._start_from_swaps()
        if plan.refines_start and plan.slow_passes and search.gap > 0:
            # The first pass will be dear, so the radii should be good before it.
            self._list_all(start)
            return self._rehearse(start)
        return start

    def _ascend(
        self, working: WorkingSet | None = None, bursts: int = MOST_BURSTS_PER_WORKING_SET
    ) -> Ascent:
        """Take subgradient steps on a given or a fresh working set, and on more while they pay."""
        schedule, deadline = self._schedule, self._deadline
        current_run().progress.phase(Phase.RAISING)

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

    def _restart_if_astray(self, ascent: Ascent) -> Ascent:
        """Ascend again from plain radii, if the value of these is below minus the cost.

        A very heavy client far from its median can make all first radii far too long, above all
        under ``max_distance``. From so far off, the steps would not come back before the fit ends.
        """
        instance, best = self.search.instance, self.search.best
        if ascent.dual_value >= -best.cost or instance.has_limits or self._deadline.ends_ascent():
            return ascent
        self.multipliers, self._savings = Multipliers.around(instance, best), None
        return self._ascend()

    def _search_core(self, effort: Effort) -> int:
        """Return the work that it took."""
        assert self.multipliers is not None and self._savings is not None
        run, began = current_run(), current_run().work
        run.progress.phase(Phase.IMPROVING)
        effort = effort._replace(haste=self._schedule.haste)
        self.model.improve_on_core(self.multipliers, self._savings, effort)
        return run.work - began

    def _price(self, radii: Floats) -> float:
        """Make a pricing pass, and return the bound that it proves."""
        current_run().progress.phase(Phase.PROVING)
        certificate = self.model.price(radii, self._savings)
        self._savings = certificate.savings
        return self.search.certify(certificate)

    def _prove(self, ascent: Ascent) -> float:
        """Price the radii, tighten the proof if that pays, and return its bound."""
        proven, search = self._price(ascent.radii), self.search
        if search.certificate is not None and self._schedule.wants_tightening(ascent):
            current_run().progress.phase(Phase.RAISING)
            return search.certify(self.model.tighten(search.certificate, ascent.last))
        return proven

    # The ways to start

    def begin(self) -> None:
        if self.search.gap > 0 and not self.model.solve_outright():
            self.multipliers = self._start()

    def take_over(self, previous: Self) -> None:
        super().take_over(previous)
        search, found = self.search, previous.multipliers
        if found and search.instance.p < LONGEST_JUMP * previous.search.instance.p:
            scales = Multipliers.around(search.instance, search.best).scales
            self.multipliers, self._savings = found._replace(scales=scales), previous._savings

    def _find_neighbors(self) -> Neighbors | None:
        search, instance = self.search, self.search.instance
        if not search.plan.refines_start:
            return None
        current_run().progress.phase(Phase.NEIGHBOURS)
        seed = int(search.rng.integers(2**31))
        return search.settings.neighbors.graph(instance.costs, instance.p, seed)

    def _start_from_lifted(self, lifted: Multipliers) -> Multipliers:
        plan, run = self.search.plan, current_run()
        if run.is_nearly_over:
            run.progress.phase(Phase.IMPROVING)
            self.model.descend()
        if plan.fine_aggregate and not plan.has_room_beside(lifted.openings):
            # An ascent would fit the radii to too few candidates, and prove less than these do.
            self._price(lifted.radii)
            self._schedule.forgo_ascents()
        return lifted

    def _start_from_graph(self, neighbors: Neighbors) -> Multipliers:
        search, caps = self.search, neighbors.caps
        start = Multipliers.around(search.instance, search.best)
        found = self._rehearse(start, PairsByClient.from_graph(search, neighbors))
        radii, _, scales = Multipliers.around(search.instance, search.best)
        # A radius that got to the end of its row in the graph is only known to be too short.
        wanted = np.where(found.radii < caps, found.radii, np.maximum(radii, caps))
        # The rehearsal began from worse medians, which can leave radii out of all proportion.
        radii = np.minimum(wanted, radii + scales)
        radii = raised_to_going_rate(search.instance, search.best, radii)
        # The graph sees the small, tight clusters that a ranking on sampled clients would miss.
        self._savings = savings(neighbors.graph, radii, search.instance.weights)
        self._list_all(start := Multipliers(radii, found.openings, scales))
        return start

    def _start_from_swaps(self) -> Multipliers:
        if self.search.plan.refines_start or current_run().is_nearly_over:
            current_run().progress.phase(Phase.IMPROVING)
            self.model.descend()
        return self.model.first_multipliers()

    def _list_all(self, start: Multipliers) -> None:
        """Let one slow pass list the pairs for all later ones, if memory and time allow."""
        if self._deadline.allows_pass(LISTING_PASSES) and self.model.list_all(start):
            self.search.plan = replace(self.search.plan, quick_passes=True, slow_passes=False)
            # Restart the schedule: it measures later work against the first round, and this
            # one-off pass would inflate that.
            self._schedule = self.model.schedule(self._schedule.tol)

    def _rehearse(self, start: Multipliers, working: WorkingSet | None = None) -> Multipliers:
        """Run steps 3 and 4 briefly, without a pricing pass."""
        self.multipliers, self._savings = start, None
        found = self._ascend(working, REHEARSED_BURSTS).last
        self._search_core(QUICK_CORE)
        self._savings = None
        return found

    def _rounds_without_proof(self) -> Iterator[bool]:
        """Spend the rest of ``max_time`` on the medians: on swaps, and then on steps 2 to 4."""
        search, failures = self.search, 0
        if self.multipliers is None:
            start_from_aggregate(self.model, AGGREGATE_FOR_SWAPS)
            for is_last in swap_rounds(self.model):
                yield search.gap == 0
                if is_last:
                    break
        while True:
            before = search.best
            start = self.multipliers or Multipliers.around(search.instance, before)
            self._rehearse(start)
            failures = 0 if search.gain_over(before) > search.settings.tol / 10 else failures + 1
            yield search.gap <= search.settings.tol or failures >= MOST_FAILURES


class Exact(Lagrangean):
    """``method="exact"``: the same heuristic, after which ``solve`` branches."""

    branches = True
    least_tol = 1e-4  # Below this gap the tree's root is quicker than the heuristic.


class AggregateEffort(NamedTuple):
    rounds: int
    tol: float = 1e-3  # An aggregate differs from the full instance by more than this anyway.
    least_size: int = 0


# Swaps seldom correct how the aggregate shares out the medians, so for them it is solved closely.
AGGREGATE_FOR_SWAPS = AggregateEffort(rounds=4, tol=3e-4)


def start_from_aggregate(
    model: Model, effort: AggregateEffort, graph: Costs | None = None
) -> Multipliers | None:
    """Run the heuristic on an aggregate. Offer its medians, and return its radii, lifted."""
    search, run = model.search, current_run()
    if not search.plan.may_aggregate or (search.plan.slow_aggregate and run.is_nearly_over):
        return None
    run.progress.phase(Phase.STARTING)
    if (small := aggregate(search, graph, effort.least_size)) is None:
        return None
    settings = replace(
        search.settings, tol=effort.tol, neighbors=NeighborSearch(), keeps_start=False
    )
    start = plus_plus(small.instance, search.rng)
    inner = Lagrangean(model_for(start_search(small.instance, start, settings, search.rng)))
    with run.inner_solve(), suppress(OutOfTime):
        for is_last in islice(inner.rounds(), effort.rounds):
            if is_last or run.seconds_left < run.seconds:  # Half is for the full instance.
                break
    best = inner.search.best
    model.offer(small.facilities[best.medians], best)
    # Forbidden pairs can leave an aggregate without a solution, and then its radii run away.
    if inner.multipliers is None or not best.is_feasible or not best.cost:
        return None
    return model.lift(small, best, inner.multipliers)


class Deadline:
    """Whether the time left can hold a pricing pass."""

    def __init__(self, search: Search) -> None:
        self._search = search

    def allows_pass(self, count: float = 1.0) -> bool:
        run = current_run()
        return run.seconds_left == np.inf or count * self._seconds <= run.seconds_left

    def hurries_bound(self) -> bool:
        """Whether a first, quick pass should go ahead of a core that may take all the time left."""
        search = self._search
        return current_run().seconds_left < np.inf and search.plan.quick_passes and not search.bound

    def ends_ascent(self) -> bool:
        run = current_run()
        if run.seconds_left == np.inf:
            return False
        return run.seconds_left < RESERVE * run.max_time + self._seconds * self.allows_pass()

    @property
    def _seconds(self) -> float:
        is_quick = current_run().cluster or not self._search.plan.slow_passes
        return 0.0 if is_quick else self._slow_seconds

    @cached_property
    def _slow_seconds(self) -> float:
        instance, share = self._search.instance, self._search.instance.priced_share
        # Radii seldom pass a client's second median, except under limits.
        radii = np.inf if instance.has_limits else self._search.best.nearest[1]
        return share * seconds_for_pass(instance.costs, current_run().seconds_left / share, radii)
