"""Trying a problem without its limits on size.

That is a relaxation, and far quicker to solve. So the stages run on it for as long as its solutions
keep the limits, and only once those bind does the limited model take over.
"""

from collections.abc import Callable
from itertools import chain

import numpy as np

from ..._runtime.run import OutOfTime, current_run
from ..._types import Indices
from ..common.budgets import budgets
from ..common.objective import Solution
from ..common.search import Search
from ..common.tree.prover import NEGLIGIBLE_GAP
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_model import LimitedModel
from ..limited.local_search.first_solution import exchange_for_room
from .method import Method
from .stages import branch, improve_and_bound, improve_at_once, method_for
from .starting import model_for, start_search

MOST_MISPLACED_SHARE = 0.1  # Many medians that misplace more of the demand are not worth assigning.


def try_without_limits(limited: Method, start: Indices, note_round: Callable[[], None]) -> bool:
    """Take rounds for as long as the limits do not bind, and return whether they never did."""
    model, settings = limited.model, limited.search.settings
    if not isinstance(model, LimitedModel) or not limited.swaps:
        return False
    instance = model.search.instance
    if instance.free is None or not instance.free.p:
        return False
    start = exchange_for_room(instance, start)[: instance.free.p]
    method = method_for(model_for(start_search(instance.free, start, settings, model.search.rng)))
    handover = _Handover(method.search, model)
    try:
        if current_run().max_time < np.inf:
            improve_at_once(method)
        elif settings.max_iter:
            method.begin()
        handover.take_over()
        if handover.limits_bind:
            return False
        for _ in chain(improve_and_bound(method, settings.max_iter), branch(method)):
            handover.take_over()
            if handover.limits_bind:
                return False
            model.finish_round()
            note_round()
            if not model.search.gap:
                break
    except OutOfTime:
        handover.take_over()
        raise
    return method.search.best.is_feasible


class _Handover:
    """Carries what the search without limits has found over to the search with them."""

    def __init__(self, free: Search, limited: LimitedModel) -> None:
        self._free, self._limited = free, limited
        self._taken: Solution | None = None
        self.limits_bind = False

    def take_over(self) -> None:
        free, search = self._free, self._limited.search
        if free.bound > search.bound:  # A bound without limits holds within any.
            search.bound, search.radii = free.bound, free.radii
        if free.best is self._taken:
            return
        self._taken, instance = free.best, search.instance
        if _is_far_from_limits(instance, free.best):
            self.limits_bind = True
            return
        medians = np.append(free.best.medians, instance.fixed)
        within = self._limited.offer_with_duals(medians, np.zeros(instance.p))
        is_dearer = within.cost > free.best.cost * (1 + NEGLIGIBLE_GAP)
        self.limits_bind = free.best.is_feasible and (is_dearer or not within.is_feasible)


def _is_far_from_limits(instance: LimitedInstance, free: Solution) -> bool:
    """Whether medians that ignore the limits would take long to assign within them, in vain."""
    if instance.p <= budgets().few_medians or instance.n_fixed or free.unserved:
        return False
    violation = instance.limits.violation(free.medians, free.labels)
    return violation > MOST_MISPLACED_SHARE * instance.limits.demands.sum()
