"""The core heuristic: seeking medians among the candidates with the best reduced costs.

The idea is from Avella, Boccia, Salerno and Vasilyev (Computers & Operations Research 39, 2012).
Here the core is solved by *dives*, which round the fractional openings, and by local search.
Multipliers and savings go in, and the search is offered new medians.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from .bound.multipliers import Multipliers
from .bound.working_set import WorkingSet
from .budgets import budgets

LEAST_OPENING = 1e-3  # A smaller opening is only the noise of the steps.
FIRST_BONUS = 0.007  # A bonus starts at this share of a move's value, so it first breaks only ties.
# The logarithms of the bonuses vary by up to this much, which makes dives differ.
BONUS_NOISE = 0.6


class Effort(NamedTuple):
    steps: int  # The number of steps in each dive.
    sweeps: int = 0  # Sweeps of annealing follow, for when the relaxation is a poor guide.
    diversity: int = 1  # A larger value widens the core, and adds noise to dives and annealing.
    haste: float = 1.0  # A local search under limits must gain this multiple of the usual to go on.


QUICK_CORE = Effort(steps=60)  # This core search follows an ascent, while the openings still move.
THOROUGH_CORE = Effort(steps=80, sweeps=15)


def core_priority(openings: Floats, ranks: Floats) -> Floats:
    """Partly open candidates get a negative priority, and the others their rank by reduced cost."""
    return np.where(openings > LEAST_OPENING, -openings, ranks)


def core_size(priority: Floats, p: int, effort: Effort) -> int:
    needed = int(np.count_nonzero(priority < 0)) + p
    return max(budgets().core_per_median * p, needed) + budgets().core_extra * effort.diversity


def dive(
    core: WorkingSet, start: Multipliers, stake: float, effort: Effort, rng: np.random.Generator
) -> Floats:
    """Take subgradient steps on the core, and return the openings of its free candidates.

    Large openings earn a growing random bonus, which drives all to 0 or 1. It is in proportion to
    the ``stake``, the value of a move. With none, the result is the average over the steps.
    """
    search, n_free = core.search, len(core.candidates) - core.n_fixed
    factors = rng.lognormal(0, rng.uniform(0, BONUS_NOISE * effort.diversity), n_free)
    radii = np.minimum(start.radii, core.caps)
    moved = Multipliers(radii, start.openings[core.candidates], start.scales)
    bonuses = FIRST_BONUS * stake * factors
    mean = core.take_steps(moved, effort.steps, search.plan.damping, bonuses)
    return moved.openings[:n_free] if stake else mean.openings
