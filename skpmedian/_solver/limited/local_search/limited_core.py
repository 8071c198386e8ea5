"""The core heuristic under limits: dives on the openings, and local search in regions.

A working set with its multipliers goes in, and the search is offered new solutions.
"""

from contextlib import suppress

import numpy as np

from ...._runtime.run import OutOfTime, current_run
from ...._types import Floats
from ...common.bound.multipliers import Multipliers, local_distances, move_value
from ...common.dive import Effort, core_priority, core_size, dive
from ...common.sampling import lowest, ranks_by_cluster
from ..knapsacks.column_pool import PairsByCandidate
from ..limited_solution import LimitedSearch, LimitedSolution
from ..transport.assignment import assign_clients
from .first_solution import exchange_for_room
from .improvement import (
    BRIEF_ANNEALING_SHARE,
    RegionSearch,
    combine_solutions,
    pack_clients,
    packing_loss,
)
from .pivotal_rounding import round_openings
from .regions import Guide

# The first dive is dropped if more clusters' demand finds no room nearby.
MOST_STRANDED_CLUSTERS = 3
UNGUIDED_SHARE = 0.3  # A search without multipliers gets this share of the usual effort.


def improve_on_core(
    search: LimitedSearch,
    working: PairsByCandidate,
    multipliers: Multipliers,
    savings: Floats,
    effort: Effort,
    *,
    is_first: bool,
) -> None:
    """Round the openings in two ways, improve both results, and keep the best regions of all."""
    instance, best, run, haste = search.instance, search.best, current_run(), effort.haste
    guide = Guide(multipliers.openings, ranks_by_cluster(savings, search.clusters, instance.p))
    priority = core_priority(*guide)[working.candidates]
    places = lowest(priority, core_size(priority, instance.p, effort))
    stake = move_value(instance, best.by_distance(instance))
    to_beat = best.cost if best.is_feasible else np.inf
    stranded = MOST_STRANDED_CLUSTERS * instance.limits.demands.sum() / instance.p
    rivals, losses = dict[bool, LimitedSolution](), [1.0]

    def dive_and_descend(task: tuple[bool, np.random.Generator]) -> None:
        core, (rounds, rng) = working.select(places), task
        regions = RegionSearch(instance, guide, rng)
        openings = dive(core, multipliers, stake * rounds, effort, rng)
        free = core.candidates[: len(openings)]
        opened = round_openings(instance, free, openings, instance.p - core.n_fixed)
        opened = np.append(opened, np.arange(len(free), len(places)))
        medians = exchange_for_room(instance, core.candidates[opened])
        give_up = stranded if rounds and best.is_feasible else np.inf
        duals = core.columns.duals[opened]
        found = assign_clients(instance.relaxed, medians, duals, give_up=give_up)
        if found.misplaced > give_up:  # This thread improves the best solution instead.
            found = _relaxed_best(search)
        split = regions.descend(found, haste, to_beat)
        with run.time_limit(enforced=split.cost >= to_beat):  # Stopping here would lose a gain.
            found = pack_clients(instance, split, rng)
        losses.append(loss := packing_loss(split, found))
        if instance.limits.needs_packing and not run.is_out_of_time:
            found = regions.anneal(found, BRIEF_ANNEALING_SHARE / haste, loss)
        rivals[rounds] = found

    with suppress(OutOfTime):  # A dive that has ended still counts.
        run.map(dive_and_descend, [(rounds, search.rng.spawn(1)[0]) for rounds in (True, False)])
    for rounds in sorted(rivals, reverse=True):
        search.keep(combine_solutions(instance, search.best, rivals[rounds]))
    run.checkpoint()
    # The openings are a poor guide where each distant group needs a whole number of medians.
    if is_first and search.best is best:
        _descend_from_best(search, guide, haste)
    if effort.sweeps:
        search_widely(search, guide, 1 / haste, min(losses))


def improve_regions(search: LimitedSearch, *, widely: bool) -> None:
    """Search the regions without multipliers, guided by what each candidate would save."""
    instance, best, rng = search.instance, search.best, search.rng
    first, second, _ = local_distances(instance, best.by_distance(instance))
    saved = instance.estimate_savings((first + second) / 2, search.plan.shortlist_share, rng)
    guide = Guide(np.zeros(len(saved)), ranks_by_cluster(saved, search.clusters, instance.p))
    if not widely:
        _descend_from_best(search, guide, 1.0)
    if widely or not search.best.is_feasible:
        search_widely(search, guide, UNGUIDED_SHARE)


def search_widely(search: LimitedSearch, guide: Guide, effort: float, loss: float = 1.0) -> None:
    regions = RegionSearch(search.instance, guide, search.rng)
    if not search.best.is_feasible or not search.instance.has_knapsacks:
        _submit(search, regions.kick(_relaxed_best(search), effort))
    if search.instance.limits.needs_packing or not search.best.is_feasible:
        search.keep(regions.anneal(search.best, effort, loss))


def _descend_from_best(search: LimitedSearch, guide: Guide, haste: float) -> None:
    regions = RegionSearch(search.instance, guide, search.rng)
    _submit(search, regions.descend(_relaxed_best(search), haste, np.inf))


def _relaxed_best(search: LimitedSearch) -> LimitedSolution:
    instance, best = search.instance, search.best
    if not instance.limits.needs_packing:
        return best
    return assign_clients(instance.relaxed, best.medians, best.duals, best.labels)


def _submit(search: LimitedSearch, relaxed: LimitedSolution) -> None:
    if current_run().is_out_of_time and np.array_equal(relaxed.medians, search.best.medians):
        return  # These medians have been packed before.
    with current_run().time_limit(enforced=False):  # Or the work of finding it is lost.
        whole = pack_clients(search.instance, relaxed, search.rng)
    search.keep(combine_solutions(search.instance, search.best, whole))
