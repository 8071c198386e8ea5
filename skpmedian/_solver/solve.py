"""The one way through the solver: start, make feasible, try without limits, improve, branch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._distances.passes import warn_of_slow_pass
from .._runtime.progress import warn
from .._runtime.run import OutOfTime, current_run
from .._types import Array, Floats, Indices
from .base.branching import NEGLIGIBLE_GAP
from .base.instance import Instance
from .base.model import Method
from .base.objective import Solution
from .base.search import Search, Settings, Status
from .base.seeding import plus_plus
from .base.tuning import budgets
from .capacitated.limited_model import LimitedModel
from .capacitated.local_search import exchange_for_room
from .capacitated.state import LimitedInstance
from .feasibility.count import CountSearch
from .methods import METHODS, branch, improve_and_bound, improve_at_once, method_for
from .repairs import Repairs
from .warm_start import first_medians, model_for, start_search

MOST_MISPLACED_SHARE = 0.1  # Many medians that misplace more of the demand are not worth assigning.


class History(list[tuple[float, float, float]]):
    """The seconds, the cost and the bound at the end of each round."""

    def note(self, search: Search) -> None:
        self.append((current_run().seconds, search.best.cost, search.bound))

    def ending_at(self, cost: float, bound: float) -> Array:
        """A table of the rows, made to agree with final figures that were rounded differently."""
        table = np.array(self, [(name, np.float64) for name in ("seconds", "cost", "bound")])
        table["cost"] = np.maximum(table["cost"], cost)
        table["bound"] = np.minimum(table["bound"], bound)
        table["cost"][-1:], table["bound"][-1:] = cost, bound
        return table


@dataclass(frozen=True)
class Outcome:
    search: Search
    method: Method
    history: History
    count: CountSearch | None  # What is known of the fewest medians, if a repair has asked.


def solve(
    instance: Instance,
    settings: Settings,
    rng: np.random.Generator,
    start: Indices | Solution | None = None,
    previous: Outcome | None = None,
) -> Outcome:
    """Solve from ``start``, or else as ``init`` says. ``previous`` was for a smaller p."""
    kind = METHODS[settings.method]
    works = bool(instance.p and (settings.max_iter or kind.branches))
    if works and kind.proves:
        _prepare_for_proof(instance, is_first=previous is None)

    if start is None:
        start = first_medians(instance, settings, rng, may_improve=works and kind.swaps)
    search = start_search(instance, start, settings, rng)
    current_run().progress.follow(search.figures)
    if not instance.p:  # Fixed sites fill all places, so what the clients pay there is a proof.
        search.settle(search.best, instance.fallback, 0.0)

    repairs = Repairs(search, previous.count if previous else None)
    if works and search.status is Status.NO_ANSWER:
        repairs.make_feasible()
        start = search.best

    method, history = method_for(model_for(search)), History()
    if works and search.status is Status.FEASIBLE:
        if previous is not None and not instance.has_limits:
            method.take_over(previous.method)
        _improve(method, start.medians if isinstance(start, Solution) else start, history)
    return Outcome(search, method, history, repairs.count)


def _improve(method: Method, start: Indices, history: History) -> None:
    """Take the rounds of each stage in turn. One that the deadline cuts short counts too."""
    search = method.search
    try:
        with current_run().time_limit():
            improve_at_once(method)
            if search.gap and try_without_limits(method, start, lambda: history.note(search)):
                return
            if search.gap > search.settings.tol or not history:
                for _ in improve_and_bound(method, search.settings.max_iter - len(history)):
                    history.note(search)
            for _ in branch(method):
                history.note(search)
    except OutOfTime:
        history.note(search)
        if method.branches:
            warn(
                f"max_time ran out before the gap was closed: it stands at {search.gap:.3%}. Raise "
                "max_time, or tol.",
                ConvergenceWarning,
            )


def _prepare_for_proof(instance: Instance, *, is_first: bool) -> None:
    if is_first:
        remedy = "Pass method='pam', which proves nothing, or max_time, or spread it over Dask."
        warn_of_slow_pass(instance.costs, instance.priced_share, "its proof", remedy)
    if current_run().cluster is None and current_run().max_time == np.inf:
        instance.costs.prepare_for_passes()


def solve_path(
    instances: list[Instance], settings: Settings, rng: np.random.Generator
) -> Iterator[tuple[Outcome, Floats]]:
    """Yield the outcome for each instance, and the best bound so far for every one.

    The instances differ in p, which ascends, and in their limits, so those share no bounds.
    """
    counts = np.array([instance.p for instance in instances])
    outcome: Outcome | None = None
    certificate, bounds = None, np.zeros(len(counts))
    for place, instance in enumerate(instances):
        start = None if outcome is None else plus_plus(instance, rng, outcome.search.best.medians)
        outcome = solve(instance, settings, rng, start, outcome)
        search = outcome.search
        shared = not instance.has_limits
        if shared and search.certificate is not None and search.certificate is not certificate:
            certificate = search.certificate
            bounds = np.maximum(bounds, certificate.bounds(counts))
        bounds[place] = max(bounds[place], search.bound)
        yield outcome, bounds


# --- Trying a problem without its limits on size.
# That is a relaxation, and far quicker to solve. So the stages run on it for as long as its
# solutions keep the limits, and only once those bind does the limited model take over.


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
