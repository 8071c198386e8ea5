"""``method="lagrangean"``: the loop that joins aggregation, column generation and the core."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from .._distances.graph import Graph
from .._distances.neighbors import Neighbors, NeighborSearch
from .._runtime.run import current_run
from .aggregation import aggregate
from .ascent import ascend
from .bound import verify
from .columns import WorkingSet, from_graph, refill
from .core import improve_on_core
from .dual import Dual
from .pam import shortlist, swap_round
from .schedule import QUICK, Schedule
from .search import Search
from .seeding import spread_out
from .totals import solve_single

_BURSTS = 6
# Once the cost falls below this share of the start's, the strides of that start are far too long.
_OUTGROWN = 0.5
_AGGREGATE_ROUNDS = 2
_AGGREGATE_TOL = 1e-3


def lagrangean_rounds(search: Search) -> Iterator[bool]:
    """Yield, after each round, whether the gap is closed or both bounds have stalled."""
    instance, rng, progress = search.instance, search.rng, current_run().progress
    if instance.p == 1:
        progress.phase("pricing")
        search.best, search.radii, search.bound = solve_single(instance)
        yield True
    if instance.p == instance.n_candidates:
        if not search.best.unserved:
            search.certify(verify(instance, search.best.nearest[0]))
        yield True
    dual = search.dual = search.dual or _warm_start(search)
    if dual is None:
        yield True
        return

    schedule, scaled_for = Schedule(search), search.best.cost
    while True:
        ascent, saved = None, search.saved
        if saved is None or schedule.wants_ascent():
            progress.phase("ascent")
            working = refill(instance, search.best, dual, saved, rng)
            ascent = ascend(instance, working, dual, schedule.high_enough, _BURSTS, rng)
            del working  # The core needs the memory.
            saved = search.saved = ascent.savings if saved is None else ascent.savings_or(saved)

        gain = 0.0
        if schedule.wants_core(ascent):
            progress.phase("core")
            gain = improve_on_core(search, dual, saved, schedule.core_effort(ascent))

        if ascent is not None and schedule.wants_pricing(ascent):
            progress.phase("pricing")
            certificate = verify(instance, ascent.radii)
            search.certify(certificate)
            search.saved = certificate.savings
        yield schedule.close_round(ascent, gain)

        if search.best.cost < _OUTGROWN * scaled_for:
            dual = search.dual = Dual.around(instance, search.best)
            schedule, scaled_for = Schedule(search), search.best.cost


def _warm_start(search: Search) -> Dual | None:
    """Good medians and radii to begin with; None if the medians cost nothing.

    Where pricing is slow or a graph is at hand, a round is rehearsed without a pricing pass.
    """
    instance, rng, progress = search.instance, search.rng, current_run().progress
    progress.phase("neighbours")
    neighbors = search.settings.neighbors.graph(
        instance.costs, instance.p, int(rng.integers(2**31))
    )

    progress.phase("aggregation")
    dual = _start_from_aggregate(search, neighbors.graph if neighbors else None)
    if dual is None and neighbors is None:
        progress.phase("swap")
        swap_round(search, shortlist(search), 0)
    if search.gap == 0:
        return None

    progress.phase("ascent")
    if dual is None and neighbors is not None:
        dual = _start_from_graph(search, neighbors)
    else:
        dual = dual or Dual.around(instance, search.best)
        if instance.slow_to_price:
            _rehearse(search, dual, refill(instance, search.best, dual, None, rng))
    return dual if search.gap > 0 else None


def _start_from_graph(search: Search, neighbors: Neighbors) -> Dual:
    instance, reach = search.instance, neighbors.reach
    rehearsed = Dual.around(instance, search.best)
    _rehearse(search, rehearsed, from_graph(instance, search.best, neighbors))
    dual = Dual.around(instance, search.best)
    # A radius that ran into the end of its row says only that it wants more.
    radii = np.where(rehearsed.radii < reach, rehearsed.radii, np.maximum(dual.radii, reach))
    # The rehearsal began from worse medians, which can leave radii out of all proportion.
    dual.radii = np.minimum(radii, dual.radii + dual.strides)
    dual.openings = rehearsed.openings
    return dual


def _rehearse(search: Search, dual: Dual, working: WorkingSet) -> None:
    instance, rng = search.instance, search.rng
    ascent = ascend(instance, working, dual, Schedule(search).high_enough, _BURSTS // 2, rng)
    improve_on_core(search, dual, ascent.savings, QUICK)


def _start_from_aggregate(search: Search, graph: Graph | None) -> Dual | None:
    small = aggregate(search.instance, search.best, search.rng, graph)
    if small is None:
        return None
    settings = replace(search.settings, tol=_AGGREGATE_TOL, neighbors=NeighborSearch())
    start = spread_out(small.instance, np.empty(0, dtype=np.intp), search.rng)
    inner = Search(small.instance, start, settings, search.rng)
    with current_run().kept_local():
        any(islice(lagrangean_rounds(inner), _AGGREGATE_ROUNDS))
    search.offer(small.facilities[inner.best.medians])
    if inner.dual is None or search.gap == 0:
        return None
    return small.lift_dual(search.instance, search.best, inner.best, inner.dual)
