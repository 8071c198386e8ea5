"""The one way into the solver: start a search, and run a method until it is done or cut short."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._runtime.alerts import warn
from ..._runtime.run import OutOfTime, current_run
from ..._types import Array, Floats, Indices
from ..common.instance import Instance
from ..common.objective import Solution, evaluate
from ..common.search import Search, Settings
from ..common.seeding import plus_plus, seed
from ..limited.limited_model import LimitedModel
from .alternate import Alternate
from .deadline import warn_of_long_wait
from .exact import Exact
from .lagrangean import Lagrangean
from .method import Method
from .pam import Pam
from .starting import model_for, model_with
from .within_limits import WithinLimits

METHODS: dict[str, type[Method]] = {
    "lagrangean": Lagrangean,
    "exact": Exact,
    "pam": Pam,
    "alternate": Alternate,
}
_HISTORY_FIELDS = [("seconds", np.float64), ("cost", np.float64), ("bound", np.float64)]
# For a search whose start is infeasible, this may find a solution, or prove that there is none.
Rescue = Callable[[Search], Solution | None]


@dataclass(frozen=True)
class Outcome:
    search: Search
    method: Method | None
    history: Array

    def history_ending_at(self, cost: float, bound: float) -> Array:
        """The history, made to agree with final figures that were rounded differently."""
        history = self.history.copy()
        history["cost"] = np.maximum(history["cost"], cost)
        history["bound"] = np.minimum(history["bound"], bound)
        history["cost"][-1:], history["bound"][-1:] = cost, bound
        return history


def solve(
    instance: Instance,
    settings: Settings,
    rng: np.random.Generator,
    start: Indices | None = None,
    previous: Outcome | None = None,
    *,
    first: Solution | None = None,
    rescue: Rescue | None = None,
    quietly: bool = False,
) -> Outcome:
    """Solve from ``init``, given medians, a ``first`` solution, or the outcome for a smaller p."""
    run, improved, timed_out = current_run(), False, False
    if not instance.p:  # Fixed sites fill all places.
        search = Search(instance, evaluate(instance, np.empty(0, dtype=np.intp)), settings, rng)
        search.settle(search.best, instance.fallback, 0.0)
        run.progress.follow(search.figures)
        return Outcome(search, None, np.empty(0, _HISTORY_FIELDS))
    kind = METHODS[settings.method]
    if kind.proves and (settings.max_iter or kind.exhaustive):
        if previous is None and not quietly:
            warn_of_long_wait(instance)
        if run.cluster is None and run.max_time == np.inf:
            instance.costs.prepare_for_passes()
    if start is not None or settings.init != Settings.init or not settings.max_iter:
        settings = replace(settings, keeps_start=True)
    if first is not None:
        start, model = first.medians, model_with(instance, first, settings, rng)
    else:
        if previous is not None:
            start = plus_plus(instance, rng, previous.search.best.medians)
        start = seed(instance, settings.init, rng) if start is None else start
        model = model_for(instance, start, settings, rng)
    wants_rescue = not model.search.best.is_feasible and (settings.max_iter or kind.exhaustive)
    if wants_rescue and rescue is not None and (found := rescue(model.search)) is not None:
        start = model.search.keep(found).medians
    method: Method
    if isinstance(model, LimitedModel):
        method = WithinLimits(model, Lagrangean, kind, start)
    else:
        method = kind(model, Lagrangean)
        if previous is not None and previous.method:
            method.take_over(previous.method)
    search = method.search
    run.progress.follow(search.figures)

    rows: list[tuple[float, float, float]] = []
    done = search.is_infeasible
    while not done and (method.exhaustive or len(rows) < settings.max_iter):
        best, bound = search.best, search.bound
        try:
            with run.time_limit():
                if run.max_time < np.inf and method.swaps and not rows:
                    model.improve_at_once()
                done = search.gap == 0 or method.round()
        except OutOfTime:
            done = timed_out = True
        improved = search.best is not best or search.bound > bound
        rows.append((run.seconds, search.figures().cost, search.bound))
    if timed_out and not quietly and method.exhaustive and search.best.is_feasible:
        message = f"max_time ran out before the gap was closed: it stands at {search.gap:.3%}."
        warn(f"{message} Raise max_time, or tol.", ConvergenceWarning)
    if improved and not done:
        message = f"max_iter={len(rows)} ran out while the result was still improving."
        warn(f"{message} Raise max_iter.", ConvergenceWarning)
    return Outcome(search, method, np.array(rows, dtype=_HISTORY_FIELDS))


def solve_path(
    instances: list[Instance], settings: Settings, rng: np.random.Generator, rescue: Rescue
) -> Iterator[tuple[Search, Floats]]:
    """Yield the finished search of each instance, and the best bound so far for every one.

    The instances differ in p, which ascends, and in their limits, so those share no bounds.
    """
    counts = np.array([instance.p for instance in instances])
    outcome, certificate, bounds = None, None, np.zeros(len(counts))
    for place, instance in enumerate(instances):
        outcome = solve(instance, settings, rng, previous=outcome, rescue=rescue)
        search = outcome.search
        shared = not instance.has_limits
        if shared and search.certificate is not None and search.certificate is not certificate:
            certificate = search.certificate
            bounds = np.maximum(bounds, certificate.bounds(counts))
        bounds[place] = max(bounds[place], search.bound)
        yield search, bounds
