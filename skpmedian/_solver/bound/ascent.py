"""Dual ascent: raising the Lagrangean function over a working set of pairs.

Multipliers go in, and better ones come out, with an estimate of how much higher they could go. The
steps come in *bursts*, each of which moves only the *active* candidates that are nearly open.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..objective import lagrangean, open_savings
from ..sampling import lowest, ranks_by_cluster, scattered
from .multipliers import Multipliers
from .working_set import WorkingSet


class Params:
    steps_per_burst = 18  # So many repay choosing the active candidates and measuring the value.
    active_per_median = 12  # The other candidates would stay closed anyway.
    fewest_active = 120  # With a small p, many candidates are nearly as good as the best.
    active_per_open = 1.4  # This leaves room for newcomers when many candidates are partly open.
    worth_choosing = 1.5  # All are active unless there are so many times as many as wanted.
    usual_clusters = 4  # A candidate that more mean clusters list counts as several.
    scatter = 0.25  # This share of the candidates is promoted at random.


class Ascent(NamedTuple):
    """What the working set suggests. None of it is proof."""

    last: Multipliers  # The steps ended here, and the next ones start here.
    radii: Floats  # These had the highest value.
    dual_value: float  # The Lagrangean function at ``radii``, over the working set.
    # An estimate of the fractional solution's cost, which bounds the dual value.
    primal_value: float
    savings: Floats  # They are minus infinity for candidates outside the working set.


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
    n_active = max(Params.active_per_median * p, Params.fewest_active)
    lengths = working.lengths()
    counts_as = np.maximum(lengths * p / (Params.usual_clusters * instance.n_clients), 1.0)
    priority = np.full(size, np.inf)
    for _ in range(bursts):
        active, burst = np.arange(size), working
        if counts_as.sum() > Params.worth_choosing * n_active:
            ranks = ranks_by_cluster(saved, clusters, p)
            # Recent leaders stay, or the radii would swing back to favour them.
            priority = np.minimum(2 * priority + 1, scattered(ranks, Params.scatter, search.rng))
            priority[openings > 0] = 0.0
            room = max(n_active, Params.active_per_open * counts_as[openings > 0].sum())
            active = lowest(priority, int(room))
            active = active[np.argsort(priority[active])]
            active = np.sort(active[np.cumsum(counts_as[active]) <= room])
            burst = working.select(active)
        moved = Multipliers(radii, openings[active], scales * working.step_factors)
        average, _, cost = burst.take_steps(moved, Params.steps_per_burst, damping)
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
