"""``method="pam"``: swap search alone, over a shortlist that is drawn anew each round."""

from collections.abc import Iterator

import numpy as np

from .._runtime.run import current_run
from .._types import Indices
from .columns import affordable, clusters_of, estimate_savings, fits
from .dual import local_distances
from .reduced import Reduced, affordable_size
from .sampling import scattered, standing, weighted_sample
from .search import Search

# Pairs in a round's reduced problem.
_PAIRS = 3e6
_SWEPT_PAIRS = 1e7
_MOST_SWEEPS = 50
# Rough nanoseconds for ranking the candidates on a sample of the clients.
_RANKING_EFFORT = 4e8
# Large instances stop when the next round is expected to save a smaller share of the cost.
_LEAST_GAIN = 1e-3
_SMALL = 2000


def pam_rounds(search: Search) -> Iterator[bool]:
    """Yield, after each round, whether it gained too little to go on."""
    from .lagrangean import _start_from_aggregate as start_from_aggregate

    instance, progress = search.instance, current_run().progress
    progress.phase("aggregation")
    start_from_aggregate(search, None)
    gain = 0.0
    while True:
        progress.phase("swap")
        previous, gain = gain, swap_round(search, shortlist(search), _SWEPT_PAIRS)
        expected = gain * (max(gain / previous, 0.2) if previous > gain else 1.0)
        yield expected <= (_LEAST_GAIN if instance.n_clients > _SMALL else 0) or search.gap == 0


def swap_round(search: Search, candidates: Indices, swept_pairs: float) -> float:
    """Search among these candidates, and return the share of the cost saved."""
    reduced = Reduced(search, candidates)
    # An accepted swap searches its clients' lists, which grow with the candidates for each median.
    crowding = max(1.0, len(reduced.core.costs) / (200 * search.instance.n_clients))
    sweeps = min(int(swept_pairs / crowding / (len(reduced.core.costs) + 1)), _MOST_SWEEPS)
    return reduced.submit(reduced.combined(reduced.annealed(sweeps) if sweeps else []).medians)


def shortlist(search: Search) -> Indices:
    """All candidates if they are few; otherwise the promising ones, and some that are far off."""
    instance, best, rng, p = search.instance, search.best, search.rng, search.instance.p
    size = affordable_size(instance, _PAIRS)
    if instance.slow_to_price:
        size = min(size, max(affordable_size(instance, 0), instance.n_candidates // 16))
    if size >= instance.n_candidates and fits(instance, best, 3.5, _PAIRS):
        return np.arange(instance.n_candidates)
    first, second, _ = local_distances(instance, best)
    groups = clusters_of(instance, best)
    if instance.square and instance.costs.prunes:  # Better medoids lie near the present ones.
        priority = scattered(standing(-first, groups, p), 1.0, rng)
    else:
        share = max(_RANKING_EFFORT / instance.pass_effort, 16 * p / instance.n_clients)
        saved = estimate_savings(instance, 0.5 * (first + second), rng, min(share, 1 / 16))
        priority = scattered(standing(saved, groups, p), 0.1, rng)
    priority[instance.homes(weighted_sample(instance.weights * first, size // 10, rng))] = 0.0
    priority[best.medians] = -1.0
    return affordable(instance, priority, size, best.nearest[-1], rng)
