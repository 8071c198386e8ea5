"""Finding the first cuts on an aggregate, where a round takes a fraction of the time.

The multipliers of cuts between distant groups have far to go, and overshoot on the way. Both
instances share their cells, so a cut of the aggregate is one of the full instance. A root and its
start go in, and come out with new cells, cuts and multipliers.
"""

from dataclasses import replace

import numpy as np

from ...._runtime.progress import Phase
from ...._runtime.run import current_run
from ...common.aggregation import Aggregate, aggregate
from ...common.seeding import plus_plus
from ..limited_instance import LimitedInstance
from ..limited_solution import LimitedSearch
from ..local_search.first_solution import assign_and_pack, exchange_for_room
from .cells import Cells
from .relaxation import Point, Relaxation, Root, first_states

TRIAL_ROUNDS = 3  # These find the bound without cuts. Cuts get twice as many to show a gain.
MOST_ROUNDS = 20
BURSTS_PER_ROUND = 2
LEAST_GAIN = 0.02  # A smaller share of the cost may be an artefact of the aggregate.


def add_coarse_cuts(root: Root, start: Point) -> tuple[Root, Point]:
    search, instance = root.search, root.search.instance
    if search.gap < LEAST_GAIN or not (search.plan.may_aggregate and search.best.is_feasible):
        return root, start
    small = aggregate(search)
    if small is None or small.members.min() < 0:
        return root, start
    inner = _small_search(search, small)
    if not inner.best.is_feasible:
        return root, start
    small_root, first = Root.of(inner, None)
    few = small_root.cells
    clients = few.of_clients[small.members]
    sites = clients[instance.anchors]
    sites[small.facilities] = few.of_sites
    cells = Cells.labelled(instance, clients, sites)
    shared = replace(cells, of_clients=few.of_clients, of_sites=few.of_sites)
    states = first_states(inner.instance)
    relaxation = Relaxation(small_root._replace(cells=shared), states, first, search.rng)

    def take_round() -> float:
        current_run().progress.phase(Phase.RAISING)
        return relaxation.round(inner.best.cost, BURSTS_PER_ROUND, distribute=False)

    without = highest = max(take_round() for _ in range(TRIAL_ROUNDS))
    before = best = relaxation.point
    for count in range(1, MOST_ROUNDS + 1):
        relaxation.separate()
        if (bound := take_round()) > highest:
            best, highest = relaxation.point, bound
        if count >= 2 * TRIAL_ROUNDS and highest - without < LEAST_GAIN * inner.best.cost:
            return root, start
    shifts = (best.radii - before.radii)[small.members]
    openings, homes = np.zeros(instance.n_candidates), inner.instance.homes(small.members)
    openings[small.facilities] = best.openings
    duals = start.duals + (best.duals - before.duals)[homes[instance.anchors]]
    lifted = start._replace(radii=start.radii + shifts, openings=openings, duals=duals)
    return root._replace(cells=cells), lifted._replace(cuts=best.cuts.without_trends())


def _small_search(search: LimitedSearch, small: Aggregate) -> LimitedSearch:
    """It starts from the facilities that are nearest to the best medians."""
    instance, rng = small.instance, search.rng
    assert isinstance(instance, LimitedInstance)
    nearest = np.unique(instance.homes(small.members[search.instance.anchors[search.best.medians]]))
    medians = exchange_for_room(instance, plus_plus(instance, rng, nearest))
    first = assign_and_pack(instance, medians, np.zeros(instance.p), rng)
    return LimitedSearch(instance, first, search.settings, rng)
