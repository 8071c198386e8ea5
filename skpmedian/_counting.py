"""Solving a problem whose number of sites may be too small, or is to be found."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ._problem import Problem
from ._runtime.alerts import warn
from ._runtime.run import current_run
from ._solver.common.instance import Instance
from ._solver.common.objective import Solution
from ._solver.common.search import Search, Settings
from ._solver.driver.solve import METHODS, Outcome, solve
from ._solver.feasibility.count import (
    Count,
    TooFewInReach,
    closed,
    fewest,
    least_by_arithmetic,
    with_size,
)
from ._solver.feasibility.covers.cover_search import OutOfReach
from ._solver.limited.limited_instance import LimitedInstance
from ._types import Indices

# The number of sites may take this share of max_time, and the rest is for their cost.
_TIME_SHARE = 0.6


class Solved(NamedTuple):
    outcome: Outcome
    p: int
    p_bound: int | None = None  # It is None where p was given.


class Counting:
    """Runs the search for a cover whenever forbidden pairs leave a start infeasible."""

    def __init__(self, problem: Problem, settings: Settings, rng: np.random.Generator) -> None:
        self._problem, self._settings, self._rng = problem, settings, rng
        self._count: Count | None = None
        self._obstacle = ""  # Why the last rescue was proven impossible, if its count is not why.

    def solve(self, p: int | None, start: Indices | None = None) -> Solved:
        if p is None:
            return self._solve_for_fewest()
        outcome = solve(
            self._problem.instance(p), self._settings, self._rng, start, rescue=self.rescue
        )
        self.require_served(outcome.search, p)
        return Solved(outcome, p)

    def rescue(self, search: Search) -> Solution | None:
        """A solution for a search that has none. If p is proven too small, tell it so."""
        instance, self._obstacle = search.instance, ""
        if instance.has_limits and (least := least_by_arithmetic(instance)) > instance.p:
            self._obstacle = f" Each row goes whole to one, so it takes at least {least:,}."
        elif self._problem.forbids_pairs:
            try:
                count = self._count_for(instance)
            except TooFewInReach as stranded:
                self._obstacle = self._problem.too_few_in_reach(stranded.args[0])
            else:
                if count.size <= instance.p and count.bound <= instance.p:
                    return with_size(instance, count.best, self._rng)
                if count.bound > instance.p:
                    search.raise_bound(np.inf)
        if self._obstacle:
            search.raise_bound(np.inf)
        return None

    def _count_for(self, instance: Instance) -> Count:
        if not self._problem.limits_depend_on_p:
            self._count = self._count or self._fewest(instance)
            return self._count
        # Only a cover without limits says anything about another p.
        assert isinstance(instance, LimitedInstance) and instance.free is not None
        self._count = self._fewest(instance.free)
        return self._fewest(instance) if self._count.size <= instance.p else self._count

    def require_served(self, search: Search, p: int) -> None:
        count, advice = self._count, self._obstacle
        if count is not None and not advice and not search.best.is_feasible:
            # Without limits on size, the solver does not count the fixed sites.
            fixed, proven = p - search.instance.p, count.bound
            if search.is_infeasible and not self._problem.has_lower_limits:
                proven = max(proven, search.instance.p + 1)
            if self._problem.limits_depend_on_p:
                advice = f" Without limits on size, {count.size:,} would do." * (count.size > p)
            elif count.best.is_feasible and count.size > search.instance.p:
                fewer = "fewer" if proven >= count.size else f"fewer than {proven + fixed:,}"
                advice = (
                    f" {count.size + fixed:,} would do, and it is proven that {fewer} would not."
                )
        self._problem.require_served(search, p, advice)

    def least_count(self) -> int:
        """No fewer sites have room for all demand."""
        problem = self._problem
        least = max(problem.n_fixed, 1)
        if not len(problem.candidates):
            return least
        if problem.has_limits and not problem.limits_depend_on_p:
            least = least_by_arithmetic(problem.unchecked_instance(least))
        return min(least, problem.n_fixed + len(problem.candidates))

    def _solve_for_fewest(self) -> Solved:
        problem, words = self._problem, self._problem.words
        is_exact = METHODS[self._settings.method].exhaustive
        if not (problem.has_upper_limits or problem.forbids_pairs):
            raise ValueError(
                f"{words.p}=None asks for the fewest {words.groups} that meet the limits, but one "
                f"would always do. Pass max_distance or {words.most}, or a number as {words.p}."
            )
        instance = problem.instance(least := self.least_count(), is_fewest=True)
        try:
            count, fixed = self._fewest(instance), least - instance.p
        except TooFewInReach as stranded:
            raise ValueError(
                f"It is proven that no number of {words.groups} meets the limits."
                f"{problem.too_few_in_reach(stranded.args[0])} Lower {words.least}, allow greater "
                "distances, or leave out such rows."
            ) from None
        if is_exact:
            with current_run().share_of_time(_TIME_SHARE):
                count = closed(instance, count, self._settings, self._rng)
        if not count.best.is_feasible:
            raise ValueError(
                f"Found no number of {words.groups} that serve every row within the limits, "
                f"which is no proof that there is none. Loosen {words.least}, {words.most} or "
                "max_distance."
            )
        p, bound = count.size + fixed, count.bound + fixed
        if is_exact and bound < p:
            warn(
                f"{p:,} {words.groups} meet the limits, but only {bound:,} are proven to be "
                "needed. Raise max_time if you set it.",
                ConvergenceWarning,
            )
        if instance.square and 1 < count.size == instance.n_clients:
            warn(
                f"Every distinct row ends alone, in {p:,} {words.groups}. Loosen the limits: "
                "max_distance is in the units of the metric."
            )
        instance = instance.with_p(count.size)
        return Solved(solve(instance, self._settings, self._rng, first=count.best), p, bound)

    def _fewest(self, instance: Instance) -> Count:
        try:
            with current_run().share_of_time(_TIME_SHARE):
                return fewest(instance, self._rng, forbids_pairs=self._problem.forbids_pairs)
        except OutOfReach as lost:
            raise self._problem.out_of_reach(lost.args[0]) from None
