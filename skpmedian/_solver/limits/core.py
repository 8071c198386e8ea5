"""The core heuristic with limits: dives on the openings, and a search of the regions."""

from functools import partial

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats
from ..bound.column_generation import WorkingSet
from ..bound.multipliers import Multipliers, local_distances
from ..medians.core import Effort
from ..medians.core import Params as Core
from ..sampling import lowest, ranks_by_cluster
from .assignment import Loading, assigned
from .regions import Guide, sweep
from .relocation import relocate
from .search import LimitedSearch
from .steps import take_steps


class Params:
    descent_clusters = 100  # In a region that only descends,
    kicked_clients, kicked_clusters = 1000, 14  # and in one that is kicked, at least.
    kicks = 0.15  # For each cluster and sweep of effort.
    blind_kicks = 1.0
    kicked_in_all = 60_000
    sweeps = 6
    least_gain = 3e-4  # The share of the cost that a sweep must save to be followed by another.
    bonus = 0.02


def improve_on_core(
    search: LimitedSearch,
    working: WorkingSet,
    multipliers: Multipliers,
    savings: Floats,
    effort: Effort,
) -> None:
    instance, p, run = search.instance, search.instance.p, current_run()
    guide = Guide(multipliers.openings, ranks_by_cluster(savings, search.clusters, p))
    openings = multipliers.openings[working.candidates]
    priority = np.where(openings > Core.open_from, -openings, guide.ranks[working.candidates])
    size = (
        max(Core.per_median * p, int(np.count_nonzero(priority < 0)) + p)
        + Core.extra * effort.diversity
    )
    core, count = lowest(priority, size), p - instance.n_fixed
    first, second, _ = local_distances(instance, search.best)
    move_value = min(instance.weights @ (second - first), instance.weights @ first) / p

    def dive(noise: np.random.Generator) -> Loading:
        columns = working.pairs.select(core, working.pairs.caps)
        moved = Multipliers(
            np.minimum(multipliers.radii, columns.caps), openings[core], multipliers.scales
        )
        n_free, sigma = (
            len(core) - instance.n_fixed,
            noise.uniform(0, Core.noise * effort.diversity),
        )
        take_steps(
            columns,
            instance,
            moved,
            effort.steps,
            search.plan.damping,
            Params.bonus * move_value * noise.lognormal(0, sigma, n_free),
        )
        chosen = np.append(lowest(-moved.openings[:n_free], count), np.arange(n_free, len(core)))
        found = assigned(instance, working.candidates[core[chosen]], columns.prices[chosen])
        return descend(search, found, guide, noise)

    for rival in run.map(dive, search.rng.spawn(Core.dives)):
        search.keep(rival)
    if effort.sweeps and not instance.limits.divisible:  # An aggregate is only a start.
        kick(search, guide, Params.kicks * effort.sweeps)


def improve_regions(search: LimitedSearch, *, kicked: bool) -> None:
    """The same search without multipliers, guided by what each candidate would save."""
    instance, (first, second, _) = search.instance, local_distances(search.instance, search.best)
    saved = instance.estimate_savings((first + second) / 2, search.plan.shortlist_share, search.rng)
    guide = Guide(np.zeros(len(saved)), ranks_by_cluster(saved, search.clusters, instance.p))
    search.keep(descend(search, search.best, guide, search.rng))
    if kicked:
        kick(search, guide, Params.blind_kicks)


def descend(
    search: LimitedSearch, loading: Loading, guide: Guide, rng: np.random.Generator
) -> Loading:
    for _ in range(Params.sweeps):
        before, loading = (
            loading,
            sweep(search, loading, guide, relocate, Params.descent_clusters, rng),
        )
        if not loading.beats(before):
            return before
        if (
            loading.unserved == before.unserved
            and loading.cost > (1 - Params.least_gain) * before.cost
        ):
            break
    return loading


def kick(search: LimitedSearch, guide: Guide, per_cluster: float) -> None:
    instance, start = search.instance, search.best
    size = max(Params.kicked_clusters, Params.kicked_clients * instance.p // instance.n_clients)
    kicks = min(
        per_cluster * min(size, instance.p), per_cluster * Params.kicked_in_all / instance.n_clients
    )
    improve = partial(relocate, kicks=int(kicks) + 1)
    runs = search.rng.spawn(2 if instance.p <= 1.5 * size else 1)
    for rival in current_run().map(
        lambda rng: sweep(search, start, guide, improve, size, rng), runs
    ):
        search.keep(rival)
