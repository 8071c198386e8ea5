"""Starting medians: k-medoids++, a random choice, the most central samples, and PAM's BUILD.

k-medoids++ is the seeding of Arthur and Vassilvitskii (SODA 2007), with the costs as they are.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._distances.passes import savings
from ..._runtime.run import OutOfTime, current_run
from ..._types import Indices
from .instance import Instance
from .objective import evaluate
from .sampling import LARGE_SAMPLE, SEEDING_SAMPLE_PER_MEDIAN, lowest, weighted_sample
from .special_cases import best_single, single_costs

# Each batch adds this share of the medians so far, so a large p takes few batches.
BATCH_GROWTH = 0.25
BUILD_BATCH = 64  # BUILD updates at least this many gains at once, since fewer waste a tile.


def seed(
    instance: Instance, init: str, rng: np.random.Generator, least_sample: int = LARGE_SAMPLE
) -> Indices:
    """``p`` distinct candidates; if a slow rule runs out of time, those of k-medoids++."""
    if not instance.p:  # Fixed sites fill all places.
        return np.empty(0, dtype=np.intp)
    if init in _SLOW_RULES:
        try:
            with current_run().time_limit():
                return _SLOW_RULES[init](instance)
        except OutOfTime:
            pass
    if init == "random":
        return weighted_sample(instance.weights[: instance.n_candidates], instance.p, rng)
    return plus_plus(instance, rng, least_sample=least_sample)


def plus_plus(
    instance: Instance,
    rng: np.random.Generator,
    kept: ArrayLike = (),
    least_sample: int = LARGE_SAMPLE,
) -> Indices:
    """Add medians as k-medoids++ does, but on a sample and in growing batches, for large p."""
    size = max(least_sample, SEEDING_SAMPLE_PER_MEDIAN * instance.p)
    clients = weighted_sample(instance.weights, size, rng)
    costs = instance.costs.restrict(clients=clients)
    weights, distances = instance.weights[clients], instance.fallback[clients]
    added = medians = np.array(kept, dtype=np.intp)
    closed = np.ones(instance.n_candidates, dtype=bool)
    while len(medians) < instance.p:
        if len(added):
            found = costs.restrict(candidates=np.sort(added)).nearest(1, distances).ranked(0)[1]
            distances = np.minimum(distances, found)
        unserved = np.isinf(distances)
        mass = weights * (unserved if unserved.any() else distances)
        batch = min(instance.p - len(medians), 1 + int(BATCH_GROWTH * len(medians)))
        closed[added] = False
        homes = np.unique(instance.homes(clients[weighted_sample(mass, batch, rng)]))
        if not len(added := homes[closed[homes]]):
            added = rng.choice(np.flatnonzero(closed), batch, replace=False)
        medians = np.append(medians, added)
    return medians


def _most_central(instance: Instance) -> Indices:
    return lowest(single_costs(instance).lower_bounds, instance.p)


def _build(instance: Instance) -> Indices:
    """PAM's greedy BUILD. Gains only shrink, so stale ones are priced again only when they lead."""
    singles = single_costs(instance)
    first = evaluate(instance, best_single(instance, singles)[0])
    medians, radii = list(first.medians), np.minimum(first.nearest[0], singles.radii)
    gains = np.full(instance.n_candidates, np.inf)
    while len(medians) < instance.p:
        gains[medians] = -np.inf
        stale, batch = gains > -np.inf, BUILD_BATCH
        while stale[gains.argmax()]:
            leaders = lowest(np.where(stale, -gains, np.inf), min(batch, int(stale.sum())))
            view = instance.costs.restrict(candidates=leaders)
            gains[leaders] = savings(view, radii, instance.weights)
            stale[leaders], batch = False, 2 * batch
        medians.append(gains.argmax())
        column = instance.costs.restrict(candidates=np.array(medians[-1:])).dense()[:, 0]
        radii = np.minimum(radii, column)
    return np.array(medians)


_SLOW_RULES: dict[str, Callable[[Instance], Indices]] = {
    "heuristic": _most_central,
    "build": _build,
}
INITS = ("k-medoids++", "random", *_SLOW_RULES)
