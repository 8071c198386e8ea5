"""The core heuristic with limits: dives on the openings, and a search of the regions."""

from contextlib import suppress

import numpy as np

from ..._runtime.run import OutOfTime, current_run
from ..._types import Floats, Indices
from ..bound.column_generation import WorkingSet
from ..bound.multipliers import Multipliers, local_distances, move_value
from ..medians.core import Effort
from ..medians.core import Params as Core
from ..sampling import lowest, ranks_by_cluster
from .assignment import Loading, assigned
from .improvement import annealed, combined, descended, kicked, packed, packing_loss
from .mip import ask_milp
from .regions import Guide
from .rounding import rounded
from .search import LimitedSearch, with_room
from .steps import take_steps


class Params:
    bonus = 0.02  # In move values.
    stranded = 3  # The first dive is dropped if so many clusters' demand finds no room nearby.
    dive_annealing = 0.1  # The effort after a dive, where that after no ascent is 1,
    blind_effort = 0.3  # and that without multipliers.
    polished_gap = 0.03  # Where it is wider, what the dives have changed descends once more.
    doublings = 6  # Of the annealing, while no answer is known.


def improve_on_core(
    search: LimitedSearch,
    working: WorkingSet,
    multipliers: Multipliers,
    savings: Floats,
    effort: Effort,
    haste: float,
    *,
    is_first: bool,
) -> None:
    instance, best, run = search.instance, search.best, current_run()
    guide = Guide(multipliers.openings, ranks_by_cluster(savings, search.clusters, instance.p))
    core = _core(working.candidates, guide, instance.p, effort)
    candidates, n_free = working.candidates[core], len(core) - instance.n_fixed
    bonus = Params.bonus * move_value(instance, best.by_distance(instance))
    to_beat = np.inf if best.unserved else best.cost
    mean_load = instance.limits.demands.sum() / instance.p
    noises, rivals = search.rng.spawn(Core.dives), dict[int, Loading]()
    losses = np.ones(Core.dives)

    def dive(place: int) -> None:
        noise = noises[place]
        columns = working.pairs.select(core, working.pairs.caps)
        radii = np.minimum(multipliers.radii, columns.caps)
        moved = Multipliers(radii, guide.openings[candidates], multipliers.scales)
        sigma = noise.uniform(0, Core.noise * effort.diversity)
        bonuses = bonus * noise.lognormal(0, sigma, n_free) * (place == 0)
        stepped = take_steps(columns, instance, moved, effort.steps, search.plan.damping, bonuses)
        openings = stepped.balanced if place else moved.openings
        opened = rounded(
            instance, candidates[:n_free], openings[:n_free], instance.p - instance.n_fixed
        )
        opened = np.append(opened, np.arange(n_free, len(core)))
        medians, prices = with_room(instance, candidates[opened]), columns.prices[opened]
        most_beyond = np.inf if place or best.unserved else Params.stranded * mean_load
        found = assigned(instance.relaxed, medians, prices, most_beyond=most_beyond)
        if found.unserved > most_beyond:  # Its thread improves the best answer instead.
            found = _relaxed_best(search)
        split = descended(instance, found, guide, noise, to_beat, haste)
        with run.time_limit(enforced=split.cost >= to_beat):  # Or the gain is lost.
            found = packed(instance, split, noise)
        losses[place] = packing_loss(split, found)
        if instance.limits.needs_packing and not run.is_out_of_time:
            share = Params.dive_annealing / haste
            found = annealed(instance, found, guide, noise, share, losses[place])
        rivals[place] = found

    with suppress(OutOfTime):  # A dive that has ended still counts.
        run.map(dive, range(Core.dives))
    for place in sorted(rivals):
        search.keep(combined(instance, search.best, rivals[place]))
    run.checkpoint()
    # The openings are a poor guide where each distant group needs a whole number of medians.
    has_failed = not rivals or (is_first and search.best is best)
    is_mixed = search.best is not best and search.gap > Params.polished_gap
    if has_failed or (is_mixed and not instance.limits.needs_packing):
        _submit(search, descended(instance, _relaxed_best(search), guide, search.rng, haste=haste))
    if effort.sweeps:
        _search_widely(search, guide, 1 / haste, losses.min())


def _core(candidates: Indices, guide: Guide, p: int, effort: Effort) -> Indices:
    """The places of those that are partly open, and of the best ranked."""
    openings = guide.openings[candidates]
    priority = np.where(openings > Core.open_from, -openings, guide.ranks[candidates])
    needed = int(np.count_nonzero(priority < 0)) + p
    return lowest(priority, max(Core.per_median * p, needed) + Core.extra * effort.diversity)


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


def _search_widely(search: LimitedSearch, guide: Guide, effort: float, loss: float = 1.0) -> None:
    instance, rng = search.instance, search.rng
    if search.best.unserved or not instance.has_knapsacks:
        _submit(search, kicked(instance, _relaxed_best(search), guide, rng, effort))
    if instance.limits.needs_packing or search.best.unserved:
        search.keep(annealed(instance, search.best, guide, rng, effort, loss))


def insist(search: LimitedSearch) -> bool:
    """Before giving up without an answer, ask a MIP solver, and anneal for longer and longer.

    Say whether that has found one.
    """
    instance, guide = search.instance, Guide.blind(search.instance)
    if not search.best.unserved:
        return False
    verdict = ask_milp(instance)
    if verdict.answer is not None:
        medians, labels = verdict.answer
        search.keep(assigned(instance, medians, np.zeros(instance.p), labels))
    for doubling in range(0 if verdict.is_hopeless else Params.doublings):
        if search.best.unserved:
            current_run().checkpoint()
            _search_widely(search, guide, 2.0**doubling)
    return not search.best.unserved


def _relaxed_best(search: LimitedSearch) -> Loading:
    instance, best = search.instance, search.best
    if not instance.limits.needs_packing:
        return best
    return assigned(instance.relaxed, best.medians, best.prices, best.labels)


def _submit(search: LimitedSearch, relaxed: Loading) -> None:
    if current_run().is_out_of_time and np.array_equal(relaxed.medians, search.best.medians):
        return  # These medians have been packed before.
    with current_run().time_limit(enforced=False):  # Or the work of finding it is lost.
        whole = packed(search.instance, relaxed, search.rng)
    search.keep(combined(search.instance, search.best, whole))
