"""The fewest medians that meet the limits: the search for their number, and the tree's proof."""

from dataclasses import replace

import numpy as np

from ..._runtime.run import current_run
from ..._types import Indices
from ..common.instance import Instance
from ..common.objective import Solution
from ..common.sampling import lowest
from ..common.search import Settings, Status
from ..common.seeding import plus_plus
from ..feasibility.count import TIME_SHARE, CountSearch, Report, count_search_for
from ..limited.limited_instance import LimitedInstance
from .repairs import Repairs
from .stages import METHODS
from .starting import start_search


def find_fewest(
    instance: Instance, settings: Settings, rng: np.random.Generator, report: Report
) -> CountSearch:
    """It raises ``Infeasible`` if some client can be served by no number of medians."""
    count = count_search_for(instance, rng)
    count.report = report
    count.find_first(0)
    count.tighten(0)
    if METHODS[settings.method].branches:
        with current_run().share_of_time(1.0 if count.best is None else TIME_SHARE):
            _prove_fewest(count, settings, rng)
    return count


def _prove_fewest(count: CountSearch, settings: Settings, rng: np.random.Generator) -> None:
    """Let the tree try ever fewer medians, until it proves that no fewer can do."""
    instance, latest = count.instance, count.best
    settings, most = replace(settings, tol=1.0, keeps_start=True), instance.n_candidates
    if isinstance(instance, LimitedInstance):
        # Under lower limits, one number of medians may fail where a smaller one does not.
        is_monotone = not instance.limits.least.any()
        most = min(most, instance.limits.possible_counts.stop - 1)
    else:  # Row weighting has done more for a cover than the heuristic could.
        settings, is_monotone = replace(settings, max_iter=0), True
    least_possible = most + 1 if count.size is None else count.size
    for p in range(least_possible - 1, count.bound - 1, -1):
        if current_run().is_overdue:
            return
        fewer = instance.with_p(p)
        start = plus_plus(fewer, rng) if latest is None else _drop_smallest(fewer, latest)
        search = start_search(fewer, start, settings, rng)
        current_run().progress.follow(search.figures)
        Repairs(search).decide()
        count.keep(latest := search.best)
        if search.status is not Status.INFEASIBLE:
            least_possible = p
        if is_monotone and search.status is Status.NO_ANSWER:
            return
        if is_monotone and search.status is Status.INFEASIBLE:
            break
    count.raise_bound(least_possible)


def _drop_smallest(instance: Instance, solution: Solution) -> Indices:
    sizes = np.bincount(solution.labels + 1, minlength=len(solution.medians) + 1)[1:]
    is_fixed = solution.medians >= instance.n_candidates - instance.n_fixed
    return solution.medians[lowest(np.where(is_fixed, -np.inf, -sizes), instance.p)]
