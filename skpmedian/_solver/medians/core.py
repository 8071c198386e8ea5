"""The core heuristic: better medians from the candidates with the best reduced costs."""

from typing import NamedTuple

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats
from ..bound.multipliers import Multipliers
from ..bound.subgradient import take_steps
from ..sampling import lowest, ranks_by_cluster
from ..swaps import Assignment
from .reduced import ReducedProblem


class Params:
    per_median = 4  # Optima seldom use a candidate of a worse reduced cost,
    extra = 15  # unless p is small.
    pairs = 2.5e6  # Keeps a dive under a second,
    budget_share = 0.4  # but beside a large working set so few would miss most open candidates.
    open_from = 1e-3  # Smaller openings are the steps' noise.
    first_bonus = 0.007  # In move values; small enough to break ties before anything else.
    dives = 2
    noise = 0.6  # The most that bonuses vary among candidates, which makes dives differ.


class Effort(NamedTuple):
    steps: int  # In each dive.
    sweeps: int = 0  # Of annealing, which helps where the relaxation is a poor guide.
    diversity: int = 1  # Widens the core, and heats up dives and annealing.


def improve_on_core(
    reduced: ReducedProblem, multipliers: Multipliers, savings: Floats, effort: Effort
) -> None:
    """Offer the search new medians."""
    search, openings = reduced.search, multipliers.openings
    instance, p = search.instance, search.instance.p
    ranks = ranks_by_cluster(savings, search.clusters, p)
    priority = np.where(openings > Params.open_from, -openings, ranks)
    priority[search.best.medians] = -2.0
    needed = int(np.count_nonzero(priority < 0)) + p
    room = reduced.size_for(max(Params.pairs, Params.budget_share * search.plan.pair_budget))
    size = min(max(Params.per_median * p, needed) + Params.extra * effort.diversity, room)
    reduced.choose(lambda: priority, size)

    def dive(noise: np.random.Generator) -> Assignment:
        """Round the openings by rewarding, more and more, those that are already large."""
        pairs, sigma = reduced.lists.pairs, noise.uniform(0, Params.noise * effort.diversity)
        factors = noise.lognormal(0, sigma, pairs.n_candidates)
        capped = np.minimum(multipliers.radii, pairs.caps)
        damped = multipliers.scales / search.plan.damping
        moved = Multipliers(capped, openings[reduced.candidates], damped)
        bonuses = Params.first_bonus * reduced.move_value * factors
        take_steps(pairs, instance.weights, p, moved, effort.steps, bonuses)
        return reduced.descend(lowest(-moved.openings, p), noise)

    rivals = current_run().map(dive, search.rng.spawn(Params.dives))
    if effort.sweeps:
        rivals += reduced.annealed(effort.sweeps, effort.diversity)
    reduced.submit(rivals)
