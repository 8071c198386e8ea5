"""Whether to list the pairs within ``max_distance`` once, so that no stage computes them again."""

import numpy as np

from ..._distances.costs import Costs
from ..._distances.in_reach import list_in_reach
from ..._distances.pricing import seconds_for_pass, warn_of_slow_pass
from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..common.budgets import budgets
from ..feasibility.covers.incidence import Reach

_REMEDY = "Pass a sparse graph of near pairs with metric='precomputed', or use fewer rows."


def list_if_few_in_reach(costs: Costs, p: int | None) -> Costs:
    """The same costs, read from lists where that is quicker. A source that prunes needs none."""
    run, (n, m), share = current_run(), costs.shape, budgets().most_share_in_reach
    # A few medians can serve all clients only if many pairs are in reach.
    if costs.reach == np.inf or costs.prunes or (m if p is None else p) * share < 1:
        return costs
    # A given p can do without these pairs. For the fewest medians, ``is_rushed`` decides that.
    allowed = np.inf if p is None else (run.max_time - run.seconds) / 2
    if allowed < np.inf and seconds_for_pass(costs, allowed) >= allowed:
        return costs
    reach = Reach(costs, np.arange(n))
    if not reach.fits or reach.degree > share * m or (p is None and reach.is_rushed):
        return costs
    warn_of_slow_pass(costs, 1.0, "max_distance", _REMEDY)
    run.progress.phase(Phase.DISTANCES)
    # The probes may have missed a crowd of near-duplicates, so the room is checked again.
    return list_in_reach(costs, 2 * reach.room) or costs
