"""The capacitated p-median problem, with a least and a greatest load for each median.

Assigning is a transportation problem, and a candidate's saving is that of a knapsack.
"""

from typing import Self

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats, Indices
from ..bound.multipliers import Multipliers
from ..bound.working_set import WorkingSet
from ..limits.bound.column_generation import ColumnPool, first_estimates, with_dual_scales
from ..limits.bound.pricing import verify
from ..limits.instance import LimitedInstance
from ..limits.medians.core import improve_on_core, improve_regions
from ..limits.medians.starts import first_solution, solution_for
from ..limits.mip import is_tiny, relaxation_duals
from ..limits.solution import LimitedSearch, LimitedSolution
from ..limits.transport.assignment import assigned
from ..medians.core import Effort
from ..objective import Certificate, Solution
from ..schedules.limited import LimitedSchedule
from ..search import Settings
from .model import Model


class Params:
    lp_gap = 0.01  # A tiny problem that ends with a wider gap gets its LP solved exactly.


class LimitedModel(Model):
    search: LimitedSearch

    def __init__(self, search: LimitedSearch) -> None:
        self.search, self._pool = search, ColumnPool(search)
        self._has_dived = self._has_swapped = False
        self._exact: LimitedSolution | None = None

    @classmethod
    def starting_at(
        cls, instance: LimitedInstance, start: Indices, settings: Settings, rng: np.random.Generator
    ) -> Self:
        first = first_solution(instance, start, rng, keeps_start=settings.keeps_start)
        return cls(LimitedSearch(instance, first, settings, rng))

    def offer(self, medians: Indices, source: Solution | None = None) -> None:
        if isinstance(source, LimitedSolution):
            self.offer_with_duals(medians, source.duals)
        else:
            self.offer_with_duals(medians, self.search.best.duals[self.search.clusters[medians]])

    def offer_with_duals(self, medians: Indices, duals: Floats) -> LimitedSolution:
        search = self.search
        with current_run().time_limit(enforced=False):  # Stopping here would lose the medians.
            return search.keep(solution_for(search.instance, medians, duals, search.rng))

    def assign_exactly(self) -> None:
        """The search compares assignments over a few choices, but the answer gets the best one."""
        instance, best, run = self.search.instance, self.search.best, current_run()
        is_needless = best is self._exact or not best.is_feasible or instance.limits.needs_packing
        if not (is_needless or run.is_overdue):
            with run.time_limit(enforced=False):
                exact = assigned(instance, best.medians, best.duals, best.labels, exact=True)
            self.search.keep(exact)
            self._exact = self.search.best

    def solve_outright(self) -> bool:
        """Where no site is to be chosen, the duals of the transportation problem solve the LP."""
        instance, best = self.search.instance, self.search.best
        if instance.n_fixed < instance.p < instance.n_candidates:
            return False
        if self.known_multipliers is None:
            flow = assigned(instance.relaxed, best.medians, best.duals, best.labels, exact=True)
            if flow.is_feasible:
                clients, sites = np.arange(instance.n_clients), flow.medians[flow.labels]
                dual_costs = flow.duals[flow.labels] * instance.rates
                radii = instance.costs.paired(clients, sites) + dual_costs
                self.known_multipliers = self._prove(radii)
        return not instance.limits.needs_packing

    def solve_tiny_relaxation(self) -> None:
        """Price the LP's own duals, if the problem is tiny and the ascent has left a wide gap."""
        search = self.search
        if is_tiny(search.instance) and max(Params.lp_gap, search.settings.tol) < search.gap <= 1:
            current_run().progress.phase("pricing")
            if (radii := relaxation_duals(search.instance, search.best.cost)) is not None:
                self._prove(radii)

    def with_step_sizes(self, start: Multipliers) -> Multipliers:
        return with_dual_scales(self.search.instance, self.search.best, start)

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

    def schedule(self, tol: float) -> LimitedSchedule:
        return LimitedSchedule(self.search, tol)

    def _prove(self, radii: Floats) -> Multipliers:
        """Price radii that no ascent has found."""
        search, instance = self.search, self.search.instance
        start = self.with_step_sizes(Multipliers.around(instance, search.best))
        start, unknown = start._replace(radii=radii), np.full(instance.n_candidates, np.inf)
        search.certify(verify(instance, radii, first_estimates(search, start), unknown, unknown))
        return start
