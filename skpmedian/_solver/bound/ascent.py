"""Raising the Lagrangean function over a working set of pairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..objective import lagrangean, open_savings
from ..sampling import lowest, ranks_by_cluster, scattered
from .multipliers import Multipliers
from .working_set import WorkingSet


class Params:
    steps_per_burst = 18  # Repays choosing the active candidates, and measuring the value.
    active_per_median = 12  # A burst moves only these, since the rest stay closed anyway.
    fewest_active = 120  # For small p, where many candidates are nearly as good.
    active_per_open = 1.4  # Leaves room for newcomers when many are partly open.
    worth_choosing = 1.5  # With fewer times as many candidates, all are active.
    usual_clusters = 4  # A candidate listed by more mean clusters counts as several.
    scatter = 0.25  # The share that is active out of turn.


class Ascent(NamedTuple):
    """What the working set suggests. None of it is proof."""

    last: Multipliers  # Where the steps ended, and the next ones start.
    radii: Floats  # The best ones.
    dual_value: float  # The Lagrangean function at ``radii``, over the working set.
    primal_value: float  # The cost of the fractional openings, which no dual value can exceed.
    savings: Floats  # For all candidates; minus infinity outside the working set.


def ascend(
    working: WorkingSet,
    start: Multipliers,
    enough: Callable[[float, float], bool],
    bursts: int,
    damping: float = 1.0,
) -> Ascent:
    """Take bursts of subgradient steps, until ``enough(dual value, primal value)``."""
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
        moved = Multipliers(radii, openings[active], scales)
        average, _, cost = burst.take_steps(moved, Params.steps_per_burst, damping)
        openings[active] = moved.openings
        saved = working.savings(average)
        if (value := value_at(average, saved)) > best_value:
            best_value, best_radii, best_saved = value, average, saved
        primal = min(primal, cost)
        if enough(best_value, primal):
            break
    everyone, savings = start.openings.copy(), np.full(instance.n_candidates, -np.inf)
    everyone[working.candidates], savings[working.candidates] = openings, best_saved
    return Ascent(Multipliers(radii, everyone, scales), best_radii, best_value, primal, savings)
