"""The core heuristic: seeking medians among the candidates with the best reduced costs.

The idea is from Avella, Boccia, Salerno and Vasilyev (Computers & Operations Research 39, 2012).
Here the core is solved by *dives*, which round the fractional openings, and by local search.
Multipliers and savings go in, and the search is offered new medians.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats
from ..bound.multipliers import Multipliers
from ..bound.working_set import PairsByClient, WorkingSet
from ..sampling import lowest, ranks_by_cluster
from ..swaps import Assignment
from .reduced import ReducedProblem


class Params:
    per_median = 4  # Optima seldom use a candidate outside so many best for each median.
    extra = 15  # So many more are added, which matters if p is small.
    pairs = 2.5e6  # With so many pairs a dive takes under a second.
    # The core may take this share of a large budget, or it would miss open sites.
    budget_share = 0.4
    open_from = 1e-3  # A smaller opening is only the noise of the steps.
    # A bonus starts at this share of a move's value, so it first breaks only ties.
    first_bonus = 0.007
    dives = 2
    noise = 0.6  # The logarithms of the bonuses vary by up to this much, which makes dives differ.


class Effort(NamedTuple):
    steps: int  # Each dive takes so many.
    sweeps: int = 0  # So many sweeps of annealing follow, for when the relaxation is a poor guide.
    diversity: int = 1  # A larger value widens the core, and adds noise to dives and annealing.
    haste: float = 1.0  # A local search under limits must gain so many times more to go on.


def core_priority(openings: Floats, ranks: Floats) -> Floats:
    """Partly open candidates get a negative priority, and the others their rank by reduced cost."""
    return np.where(openings > Params.open_from, -openings, ranks)


def core_size(priority: Floats, p: int, effort: Effort) -> int:
    needed = int(np.count_nonzero(priority < 0)) + p
    return max(Params.per_median * p, needed) + Params.extra * effort.diversity


def dive(
    core: WorkingSet,
    start: Multipliers,
    move_value: float,
    effort: Effort,
    rng: np.random.Generator,
    *,
    rounds: bool = True,
) -> Floats:
    """Take subgradient steps on the core, and return the openings of its free candidates.

    If it ``rounds``, large openings earn a growing random bonus, which drives all to 0 or 1.
    Otherwise the result is the fractional average over the steps.
    """
    search, n_free = core.search, len(core.candidates) - core.n_fixed
    factors = rng.lognormal(0, rng.uniform(0, Params.noise * effort.diversity), n_free)
    radii = np.minimum(start.radii, core.caps)
    moved = Multipliers(radii, start.openings[core.candidates], start.scales)
    bonuses = Params.first_bonus * move_value * factors * rounds
    mean = core.take_steps(moved, effort.steps, search.plan.damping, bonuses)
    return moved.openings[:n_free] if rounds else mean.openings


def improve_on_core(
    reduced: ReducedProblem, multipliers: Multipliers, savings: Floats, effort: Effort
) -> None:
    """Without limits: finish each dive by swap search, and offer the best regions of all."""
    search, p = reduced.search, reduced.search.instance.p
    priority = core_priority(multipliers.openings, ranks_by_cluster(savings, search.clusters, p))
    priority[search.best.medians] = -2.0
    room = reduced.size_for(max(Params.pairs, Params.budget_share * search.plan.pair_budget))
    reduced.choose(lambda: priority, min(core_size(priority, p, effort), room))

    def dive_and_descend(rng: np.random.Generator) -> Assignment:
        core = PairsByClient(search, reduced.candidates, reduced.lists.pairs)
        openings = dive(core, multipliers, reduced.move_value, effort, rng)
        return reduced.descend(lowest(-openings, p), rng)

    rivals = current_run().map(dive_and_descend, search.rng.spawn(Params.dives))
    if effort.sweeps:
        rivals += reduced.annealed(effort.sweeps, effort.diversity)
    reduced.submit(rivals)
