"""A warm start from the solution of an aggregate, which the helper method finds."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..._distances.costs import Costs
from ..._distances.neighbors import NeighborSearch
from ..._runtime.progress import Phase
from ..._runtime.run import OutOfTime, current_run
from ..common.aggregation import aggregate
from ..common.bound.multipliers import Multipliers
from ..common.seeding import plus_plus
from .method import Method
from .starting import model_for, start_search


class AggregateEffort(NamedTuple):
    rounds: int
    tol: float = 1e-3  # An aggregate differs from the full instance by more than this anyway.
    least_size: int = 0


def start_from_aggregate(
    method: Method, effort: AggregateEffort, graph: Costs | None = None
) -> Multipliers | None:
    """Offer the search the medians of a small instance, and return its lifted multipliers."""
    search, run = method.search, current_run()
    if not search.plan.may_aggregate or (search.plan.slow_aggregate and run.is_nearly_over):
        return None
    run.progress.phase(Phase.STARTING)
    small = aggregate(search, graph, effort.least_size)
    if small is None:
        return None
    settings = replace(
        search.settings, tol=effort.tol, neighbors=NeighborSearch(), keeps_start=False
    )
    start = plus_plus(small.instance, search.rng)
    model = model_for(start_search(small.instance, start, settings, search.rng))
    inner = method.helper(model, method.helper)
    with run.inner_solve(), suppress(OutOfTime):
        for _ in range(effort.rounds):
            if inner.round() or run.seconds_left < run.seconds:  # Half is for the full instance.
                break
    method.model.offer(small.facilities[inner.search.best.medians], inner.search.best)
    # Forbidden pairs can leave an aggregate without a solution, and then its radii run away.
    if inner.multipliers is None or not inner.search.best.is_feasible or not inner.search.best.cost:
        return None
    return method.model.lift(small, inner.search.best, inner.multipliers)
