"""The core heuristic under limits: dives on the openings, and local search in regions.

A working set with its multipliers goes in, and the search is offered new solutions.
"""

from contextlib import suppress

import numpy as np

from ...._runtime.run import OutOfTime, current_run
from ...._types import Floats
from ...bound.multipliers import Multipliers, local_distances, move_value
from ...medians.core import Effort, core_priority, core_size, dive
from ...sampling import lowest, ranks_by_cluster
from ..bound.column_generation import PairsByCandidate
from ..mip import ask_milp
from ..solution import LimitedSearch, LimitedSolution
from ..transport.assignment import assigned
from .improvement import annealed, combined, descended, kicked, packed, packing_loss
from .regions import Guide
from .rounding import rounded
from .starts import with_room


class Params:
    stranded = 3  # The first dive is dropped if so many clusters' demand finds no room nearby.
    dive_annealing = 0.1  # A dive gets this share of the annealing that a thorough core gets.
    unguided_effort = 0.3  # A search without multipliers gets this share.
    doublings = 6  # While no solution is known, the effort is doubled up to so many times.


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
    stranded = Params.stranded * instance.limits.demands.sum() / instance.p
    rivals, losses = dict[bool, LimitedSolution](), [1.0]

    def dive_and_descend(task: tuple[bool, np.random.Generator]) -> None:
        core, (rounds, rng) = working.select(places), task
        openings = dive(core, multipliers, stake, effort, rng, rounds=rounds)
        free = core.candidates[: len(openings)]
        opened = rounded(instance, free, openings, instance.p - core.n_fixed)
        opened = np.append(opened, np.arange(len(free), len(places)))
        medians = with_room(instance, core.candidates[opened])
        give_up = stranded if rounds and best.is_feasible else np.inf
        found = assigned(instance.relaxed, medians, core.columns.duals[opened], give_up=give_up)
        if found.misplaced > give_up:  # This thread improves the best solution instead.
            found = _relaxed_best(search)
        split = descended(instance, found, guide, rng, to_beat, haste)
        with run.time_limit(enforced=split.cost >= to_beat):  # Stopping here would lose a gain.
            found = packed(instance, split, rng)
        losses.append(loss := packing_loss(split, found))
        if instance.limits.needs_packing and not run.is_out_of_time:
            share = Params.dive_annealing / haste
            found = annealed(instance, found, guide, rng, share, loss)
        rivals[rounds] = found

    with suppress(OutOfTime):  # A dive that has ended still counts.
        run.map(dive_and_descend, [(rounds, search.rng.spawn(1)[0]) for rounds in (True, False)])
    for rounds in sorted(rivals, reverse=True):
        search.keep(combined(instance, search.best, rivals[rounds]))
    run.checkpoint()
    # The openings are a poor guide where each distant group needs a whole number of medians.
    if is_first and search.best is best:
        _submit(search, descended(instance, _relaxed_best(search), guide, search.rng, haste=haste))
    if effort.sweeps:
        _search_widely(search, guide, 1 / haste, min(losses))


def improve_regions(search: LimitedSearch, *, widely: bool) -> None:
    """Search the regions without multipliers, guided by what each candidate would save."""
    instance, best, rng = search.instance, search.best, search.rng
    first, second, _ = local_distances(instance, best.by_distance(instance))
    saved = instance.estimate_savings((first + second) / 2, search.plan.shortlist_share, rng)
    guide = Guide(np.zeros(len(saved)), ranks_by_cluster(saved, search.clusters, instance.p))
    if not widely:
        _submit(search, descended(instance, _relaxed_best(search), guide, rng))
    if widely or not search.best.is_feasible:
        _search_widely(search, guide, Params.unguided_effort)


def _search_widely(search: LimitedSearch, guide: Guide, effort: float, loss: float = 1.0) -> None:
    instance, rng = search.instance, search.rng
    if not search.best.is_feasible or not instance.has_knapsacks:
        _submit(search, kicked(instance, _relaxed_best(search), guide, rng, effort))
    if instance.limits.needs_packing or not search.best.is_feasible:
        search.keep(annealed(instance, search.best, guide, rng, effort, loss))


def insist(search: LimitedSearch) -> bool:
    """Try harder while no solution is feasible, and say whether one was found now.

    It asks a MIP solver, and then searches with ever more effort.
    """
    if search.best.is_feasible:
        return False
    instance, guide = search.instance, Guide.blind(search.instance)
    verdict = ask_milp(instance)
    if verdict.answer is not None:
        medians, labels = verdict.answer
        search.keep(assigned(instance, medians, np.zeros(instance.p), labels))
    for doubling in range(0 if verdict.is_hopeless else Params.doublings):
        if not search.best.is_feasible:
            current_run().checkpoint()
            _search_widely(search, guide, 2.0**doubling)
    return search.best.is_feasible


def _relaxed_best(search: LimitedSearch) -> LimitedSolution:
    instance, best = search.instance, search.best
    if not instance.limits.needs_packing:
        return best
    return assigned(instance.relaxed, best.medians, best.duals, best.labels)


def _submit(search: LimitedSearch, relaxed: LimitedSolution) -> None:
    if current_run().is_out_of_time and np.array_equal(relaxed.medians, search.best.medians):
        return  # These medians have been packed before.
    with current_run().time_limit(enforced=False):  # Or the work of finding it is lost.
        whole = packed(search.instance, relaxed, search.rng)
    search.keep(combined(search.instance, search.best, whole))
