"""The core heuristic: better medians from the candidates with the best reduced costs."""

from dataclasses import dataclass

import numpy as np

from .._runtime.run import current_run
from .._types import Floats, Indices
from .columns import affordable, clusters_of
from .dual import Dual
from .reduced import Reduced, affordable_size
from .sampling import lowest, standing
from .search import Search
from .steps import take_steps
from .swap import Service, swap_search

_CORE_PER_MEDIAN = 4
_CORE_EXTRA = 40
_CORE_PAIRS = 2.5e6
# A dive's first bonus, in units of ``move_value``, and the most that it varies among candidates.
_FIRST_BONUS = 0.007
_NOISE = 0.6


@dataclass(frozen=True)
class Effort:
    dives: int
    steps: int  # In each dive.
    sweeps: int = 0  # Of annealing, which helps where the relaxation is a poor guide.
    daring: int = 1  # Widens the core, and heats up dives and annealing.


def core_candidates(search: Search, dual: Dual, saved: Floats, daring: int) -> Indices:
    """The incumbent, the open candidates, and those that save most: their reduced cost is least."""
    instance, best = search.instance, search.best
    p, is_open = instance.p, dual.openings > 1e-3
    ranks = standing(saved, clusters_of(instance, best), p)
    priority = np.where(is_open, -dual.openings, ranks)
    priority[best.medians] = -2.0
    wanted = (
        max(_CORE_PER_MEDIAN * p, int(np.count_nonzero(priority < 0)) + p) + _CORE_EXTRA * daring
    )
    size = min(wanted, affordable_size(instance, _CORE_PAIRS))
    return affordable(instance, priority, size, best.nearest[-1], search.rng)


def improve_on_core(search: Search, dual: Dual, saved: Floats, effort: Effort) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    instance = search.instance
    candidates = core_candidates(search, dual, saved, effort.daring)
    reduced, openings = Reduced(search, candidates), dual.openings[candidates]
    core = reduced.core

    def dive(noise: np.random.Generator) -> Service:
        """Round the openings by rewarding, more and more, those that are already large."""
        spread = noise.uniform(0, _NOISE * effort.daring)
        bonuses = _FIRST_BONUS * reduced.move_value * noise.lognormal(0, spread, len(candidates))
        radii, rounded = np.minimum(dual.radii, core.fallback), openings.copy()
        take_steps(core.pairs(), instance, dual.strides, radii, rounded, effort.steps, bonuses)
        return swap_search(core, lowest(-rounded, instance.p), noise)

    rivals = current_run().map(dive, search.rng.spawn(effort.dives))
    if effort.sweeps:
        rivals += reduced.annealed(effort.sweeps, effort.daring)
    return reduced.submit(reduced.combined(rivals).medians)
