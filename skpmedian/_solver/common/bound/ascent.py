"""Dual ascent: raising the Lagrangean function over a working set of pairs.

Multipliers go in, and better ones come out, with an estimate of how much higher they could go. The
steps come in *bursts*, each of which moves only the *active* candidates that are nearly open.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._types import Floats
from ..budgets import budgets
from ..objective import lagrangean, open_savings
from ..sampling import lowest, promote_at_random, ranks_by_cluster
from .multipliers import Multipliers
from .working_set import WorkingSet

STEPS_PER_BURST = 18  # They repay choosing the active candidates and measuring the value.
ACTIVE_PER_OPEN = 1.4  # This leaves room for newcomers when many candidates are partly open.
LEAST_SURPLUS_TO_CHOOSE = 1.5  # All are active unless they outnumber those wanted by this factor.
USUAL_CLUSTERS_PER_CANDIDATE = 4  # A candidate that more mean clusters list counts as several.
SCATTER = 0.25  # This share of the candidates is promoted at random.


class Ascent(NamedTuple):
    """What the working set suggests. None of it is proof."""

    last: Multipliers  # The steps ended here, and the next ones start here.
    radii: Floats  # These had the highest value.
    dual_value: float  # The Lagrangean function at ``radii``, over the working set.
    # An estimate of the fractional solution's cost, which bounds the dual value.
    primal_value: float
    savings: Floats  # They are minus infinity for candidates outside the working set.


def active_count(p: int) -> int:
    return max(budgets().active_per_median * p, budgets().fewest_active)


def ascend(
    working: WorkingSet,
    start: Multipliers,
    enough: Callable[[float, float], bool],
    bursts: int,
    damping: float = 1.0,
) -> Ascent:
    """Take bursts of subgradient steps, until ``enough(dual value, primal value)`` holds."""
    search, instance, scales = working.search, working.search.instance, start.scales
    weights, p, size = instance.weights, instance.p, len(working.candidates)
    clusters, damping = search.clusters, search.plan.damping * damping
    clusters = None if clusters is None else clusters[working.candidates]

    def value_at(radii: Floats, saved: Floats) -> float:
        return float(lagrangean(weights, radii, open_savings(saved, p, instance.n_fixed).sum()))

    radii, openings = np.minimum(start.radii, working.caps), start.openings[working.candidates]
    saved = working.savings(radii)
    best_value = value_at(radii, saved)
    best_radii, best_saved, primal = radii.copy(), saved, np.inf
    n_active, lengths = active_count(p), working.lengths()
    counts_as = np.maximum(lengths * p / (USUAL_CLUSTERS_PER_CANDIDATE * instance.n_clients), 1.0)
    priority = np.full(size, np.inf)
    for _ in range(bursts):
        active, burst = np.arange(size), working
        if counts_as.sum() > LEAST_SURPLUS_TO_CHOOSE * n_active:
            ranks = ranks_by_cluster(saved, clusters, p)
            # Recent leaders stay, or the radii would swing back to favour them.
            priority = np.minimum(2 * priority + 1, promote_at_random(ranks, SCATTER, search.rng))
            priority[openings > 0] = 0.0
            room = max(n_active, ACTIVE_PER_OPEN * counts_as[openings > 0].sum())
            active = lowest(priority, int(room))
            active = active[np.argsort(priority[active])]
            active = np.sort(active[np.cumsum(counts_as[active]) <= room])
            burst = working.select(active)
        moved = Multipliers(radii, openings[active], scales * working.step_factors)
        average, _, cost = burst.take_steps(moved, STEPS_PER_BURST, damping)
        openings[active] = moved.openings
        saved = working.savings(average)
        if (value := value_at(average, saved)) > best_value:
            best_value, best_radii, best_saved = value, average, saved
        primal = min(primal, cost())
        if enough(best_value, primal):
            break
    everyone, savings = start.openings.copy(), np.full(instance.n_candidates, -np.inf)
    everyone[working.candidates], savings[working.candidates] = openings, best_saved
    return Ascent(Multipliers(radii, everyone, scales), best_radii, best_value, primal, savings)
