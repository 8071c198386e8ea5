"""The core heuristic with limits: dives on the openings, and a search of the regions."""

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats
from ..bound.column_generation import WorkingSet
from ..bound.multipliers import Multipliers, local_distances
from ..medians.core import Effort
from ..medians.core import Params as Core
from ..sampling import lowest, ranks_by_cluster
from .assignment import Loading, assigned
from .improvement import annealed, combined, descended, kicked, packed
from .regions import Guide
from .search import LimitedSearch
from .steps import take_steps


class Params:
    bonus = 0.02  # In move values.
    dive_annealing = 0.1  # The effort after a dive, where that after no ascent is 1,
    blind_effort = 0.3  # and that without multipliers.
    doublings = 6
    tiny = 30  # Fewer clients have few ways to be packed.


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
    first, second, _ = local_distances(instance, search.best.by_distance(instance))
    move_value = min(instance.weights @ (second - first), instance.weights @ first) / p

    to_beat = np.inf if search.best.unserved else search.best.cost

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
        found = assigned(instance.relaxed, working.candidates[core[chosen]], columns.prices[chosen])
        found = packed(instance, descended(instance, found, guide, noise, to_beat), noise)
        if instance.limits.needs_packing:
            found = annealed(instance, found, guide, noise, Params.dive_annealing)
        return search.keep(found) if run.is_out_of_time else found

    for rival in run.map(dive, search.rng.spawn(Core.dives)):
        search.keep(combined(instance, search.best, rival))
    if effort.sweeps:
        _search_widely(search, guide, 1.0)


def improve_regions(search: LimitedSearch, *, widely: bool) -> None:
    """The same search without multipliers, guided by what each candidate would save."""
    instance, best, rng = search.instance, search.best, search.rng
    first, second, _ = local_distances(instance, best.by_distance(instance))
    saved = instance.estimate_savings((first + second) / 2, search.plan.shortlist_share, rng)
    guide = Guide(np.zeros(len(saved)), ranks_by_cluster(saved, search.clusters, instance.p))
    if not widely:
        _submit(search, descended(instance, _relaxed_best(search), guide, rng))
    if widely or search.best.unserved:
        _search_widely(search, guide, Params.blind_effort)


def _search_widely(search: LimitedSearch, guide: Guide, effort: float) -> None:
    instance, rng = search.instance, search.rng
    if search.best.unserved or not instance.has_small_clusters:
        _submit(search, kicked(instance, _relaxed_best(search), guide, rng, effort))
    if instance.limits.needs_packing or instance.has_small_clusters:
        search.keep(annealed(instance, search.best, guide, rng, effort))


def insist(search: LimitedSearch) -> None:
    """Before giving up without an answer, anneal for longer and longer."""
    instance, guide = search.instance, Guide.blind(search.instance)
    for doubling in range(Params.doublings if instance.limits.needs_packing else 0):
        if search.best.unserved:
            current_run().checkpoint()
            effort = 2.0**doubling * min(1.0, (instance.n_clients / Params.tiny) ** 2)
            search.keep(annealed(instance, search.best, guide, search.rng, effort))


def _relaxed_best(search: LimitedSearch) -> Loading:
    instance, best = search.instance, search.best
    return (
        best
        if instance.relaxed is instance
        else assigned(instance.relaxed, best.medians, best.prices)
    )


def _submit(search: LimitedSearch, relaxed: Loading) -> None:
    with current_run().time_limit(enforced=False):  # Or the work of finding it is lost.
        search.keep(
            combined(search.instance, search.best, packed(search.instance, relaxed, search.rng))
        )
