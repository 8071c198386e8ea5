"""The capacitated p-median problem, with a least and a greatest load for each median.

Assigning is a transportation problem, and a candidate's saving is that of a knapsack.
"""

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Floats, Indices
from ..common.aggregation import Aggregate
from ..common.bound.multipliers import Multipliers
from ..common.bound.working_set import WorkingSet
from ..common.dive import Effort
from ..common.model import Model
from ..common.objective import Certificate, Solution
from ..common.schedule import Schedule
from .knapsacks.column_pool import ColumnPool, first_estimates, verify
from .limited_instance import LimitedInstance
from .limited_schedule import WIDE_GAP, LimitedSchedule
from .limited_solution import LimitedSearch, LimitedSolution
from .local_search.first_solution import assign_and_pack
from .local_search.limited_core import improve_on_core, improve_regions
from .mip import is_tiny, relaxation_duals
from .transport.assignment import assign_clients
from .tree.cut_tree import LimitedTree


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
