"""Running any method under limits on size.

The problem without limits is a relaxation, and far quicker to solve. So the method runs on that one
for as long as its solutions keep the limits, and moves on to the limited model once they bind.
"""

import numpy as np

from ..._runtime.run import OutOfTime, current_run
from ..._types import Indices
from ..common.objective import Solution
from ..common.search import Search
from ..free.free_model import FreeModel
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_model import LimitedModel
from ..limited.local_search.first_solution import exchange_for_room
from ..limited.local_search.limited_core import insist
from .method import Method

MANY_MEDIANS = 50  # More medians than this are not worth assigning within the limits,
MOST_MISPLACED_SHARE = 0.1  # if they misplace over this share of the demand.
SAME_COST = 1e-9  # Limits that add a smaller share to the cost do not bind.


class WithinLimits(Method):
    model: LimitedModel

    def __init__(
        self, model: LimitedModel, helper: type[Method], kind: type[Method], start: Indices
    ) -> None:
        super().__init__(model, helper)
        search, self._limited = model.search, kind(model, helper)
        self.exhaustive = kind.exhaustive
        self._free: Method | None = None
        # The latest solution without limits, and the solution that its medians have with them.
        self._taken: tuple[Solution, Solution] | None = None
        if (free := search.instance.free) is not None and free.p and kind.swaps:
            start = exchange_for_room(search.instance, start)[: free.p]
            relaxed = FreeModel.starting_at(free, start, search.settings, search.rng)
            self._free = kind(relaxed, helper)

    def round(self) -> bool:
        done = self._round()
        self.model.assign_exactly()
        if self.exhaustive:  # Its tree has tried all that follows.
            return done
        if done and insist(self.model.search):  # The method starts again from the first solution.
            self.model, self._free = LimitedModel(self.model.search), None
            self._limited = type(self._limited)(self.model, self.helper)
            return False
        if done and self._limited.proves:
            self.model.solve_tiny_relaxation()
        return done

    def _round(self) -> bool:
        search, free, done = self.search, self._free, False
        if free is None:
            return self._limited.round()
        try:
            if self._taken is None:
                if current_run().max_time < np.inf:
                    free.model.improve_at_once()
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
        search, instance = self.search, self.model.search.instance
        if free.bound > search.bound:
            search.bound, search.radii = free.bound, free.radii
        if self._taken is None or self._taken[0] is not free.best:
            if _is_far_from_limits(instance, free.best):
                return True
            medians = np.append(free.best.medians, instance.fixed)
            self._taken = free.best, self.model.offer_with_duals(medians, np.zeros(instance.p))
        solution, limited = self._taken
        dearer = limited.cost > solution.cost * (1 + SAME_COST)
        return solution.is_feasible and (dearer or not limited.is_feasible)


def _is_far_from_limits(instance: LimitedInstance, free: Solution) -> bool:
    """Whether medians that ignore the limits would take long to assign within them, in vain."""
    if instance.p <= MANY_MEDIANS or instance.n_fixed or free.unserved:
        return False
    limits = instance.limits
    return limits.violation(free.medians, free.labels) > MOST_MISPLACED_SHARE * limits.demands.sum()
