"""The core heuristic without limits: dives on the openings, each finished by swap search."""

import numpy as np

from ...._runtime.run import current_run
from ...._types import Floats
from ...common.bound.multipliers import Multipliers
from ...common.dive import Effort, core_priority, core_size, dive
from ...common.sampling import lowest, ranks_by_cluster
from ..bound.pairs_by_client import PairsByClient
from .reduced_problem import MOST_PAIRS, ReducedProblem
from .swap_search import Assignment, swap_search

# The core may take this share of a large budget, or it would miss open sites.
CORE_SHARE_OF_PAIRS = 0.4
DIVES = 2


def improve_on_core(
    reduced: ReducedProblem, multipliers: Multipliers, savings: Floats, effort: Effort
) -> None:
    """Without limits: finish each dive by swap search, and offer the best regions of all."""
    search, p = reduced.search, reduced.search.instance.p
    priority = core_priority(multipliers.openings, ranks_by_cluster(savings, search.clusters, p))
    priority[search.best.medians] = -2.0
    room = reduced.size_for(max(MOST_PAIRS, CORE_SHARE_OF_PAIRS * search.plan.pair_budget))
    reduced.choose(lambda: priority, min(core_size(priority, p, effort), room))

    def dive_and_descend(rng: np.random.Generator) -> Assignment:
        core = PairsByClient(search, reduced.candidates, reduced.lists.pairs)
        openings = dive(core, multipliers, reduced.move_value, effort, rng)
        return swap_search(reduced.lists, lowest(-openings, p), rng)

    rivals = current_run().map(dive_and_descend, search.rng.spawn(DIVES))
    if effort.sweeps:
        rivals += reduced.anneal(effort.sweeps, effort.diversity)
    reduced.submit(rivals)
