"""A round of swap search for slow sources, on pairs of members and visitors.

In each cluster, some central and some random members are measured against its visitors, and the few
that save most go on to the swap search. A new median also gains on the pairs that were left out.
"""

import numpy as np

from ...._distances.pairs import Pairs, Triples
from ...._runtime.kernels import kernel, simd_kernel
from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices
from ...common.bound.multipliers import local_distances, move_value
from ...common.budgets import budgets
from ...common.sampling import lowest
from ...common.search import Search, offer_nearest
from ..visitors import Visits
from .restarts import anneal_twice, combine, sweeps_within
from .swap_search import SwapLists, swap_search

KEPT_PER_CLUSTER = 6  # More make the swaps slower, but no better.
# With less time than this many scans, a round would move too few medians to repay evaluating them.
FEWEST_SCANS = 0.7


def visiting_round(search: Search, annealed_pairs: float = 0) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    before, instance, run = search.best, search.instance, current_run()
    scan_seconds = (
        instance.n_clients * instance.p * instance.costs.effort * run.seconds / (run.work + 1)
    )
    if run.seconds_left < FEWEST_SCANS * scan_seconds:
        return 0.0
    survey = _Survey(search)
    # Under ``max_time``, as many clusters are measured as leave time to evaluate the new medians.
    pairs = survey.list_pairs(reserve=min(run.seconds_left / 2, 2 * scan_seconds))
    lists, candidates = SwapLists.of(pairs, instance.weights), survey.candidates
    del survey, pairs
    medians, rng = np.arange(instance.p), search.rng
    if (sweeps := sweeps_within(lists, annealed_pairs)) > 1:
        rivals = anneal_twice(lists, medians, rng, move_value(instance, before), sweeps)
        medians = combine(lists, medians, rivals)
    medians = candidates[swap_search(lists, medians, rng).medians]
    del lists
    offer_nearest(search, medians)
    return search.gain_over(before)


class _Survey:
    def __init__(self, search: Search) -> None:
        instance, rng = search.instance, search.rng
        self._instance, self._visits, self._rng = instance, Visits(search), rng
        # Measuring this many members of each cluster takes about as long as one scan.
        self._count = max(instance.p // search.plan.visits, budgets().fewest_measured)
        self._paid, second, _ = local_distances(instance, search.best)
        self._halfway = (self._paid + second) / 2
        # Swaps seldom send a client further than to its third median.
        self._caps = np.minimum(self._visits.near.ranked(2)[1], instance.fallback)
        # Clients are drawn in proportion to what they pay, so that those who lack a median get one.
        with np.errstate(divide="ignore", over="ignore"):
            self._turns = rng.exponential(size=len(second)) / (instance.weights * self._paid)
        self._luck = self._turns if instance.square else rng.random(instance.n_candidates)
        # The medians come first, and then the places of each cluster's members.
        medians = self._visits.medians
        self.candidates = np.append(medians, np.repeat(medians, KEPT_PER_CLUSTER))

    def list_pairs(self, reserve: float) -> Pairs:
        run, near, caps = current_run(), self._visits.near, self._caps

        def measure(cluster: int) -> Triples | None:
            return self._measure(cluster) if run.seconds_left >= reserve else None

        clusters = self._rng.permutation(self._instance.p).tolist()
        pieces = [piece for piece in run.map(measure, clusters) if piece]
        own = near.select(np.arange(near.n_candidates), caps)
        pieces.append((own.rows().astype(np.uint32), own.columns, own.costs))
        del own
        return Pairs.from_pieces(pieces, (len(caps), len(self.candidates)))._replace(caps=caps)

    def _measure(self, cluster: int) -> Triples | None:
        instance, visitors = self._instance, self._visits.visitors[cluster]
        if not (len(visitors) and len(members := self._choose_members(cluster))):
            return None
        table = instance.costs.restrict(visitors, members).low_estimates()
        current_run().count(table.size * instance.costs.effort)
        as_heir, as_extra = _savings(table, visitors, instance.weights, self._halfway, self._paid)
        as_heir[as_extra.argmax()] = np.inf  # This one may draw a median from somewhere else.
        kept, first = lowest(-as_heir, KEPT_PER_CLUSTER), instance.p + cluster * KEPT_PER_CLUSTER
        self.candidates[first : first + len(kept)] = members[kept]
        return _under_caps(table, visitors, kept, self._caps, first)

    def _choose_members(self, cluster: int) -> Indices:
        """Half are drawn at random, and half are the nearest to some random clients."""
        members, clients = self._visits.members[cluster], self._visits.clients[cluster]
        members, drawn = members[members != self._visits.medians[cluster]], self._count // 2
        if len(members) <= self._count or not len(clients):
            return members[: self._count]
        probes = clients[lowest(self._turns[clients], drawn)]
        remoteness = self._instance.costs.restrict(probes, members).low_estimates().sum(axis=0)
        remoteness[lowest(self._luck[members], drawn)] = -1.0
        return members[lowest(remoteness, self._count)]


@simd_kernel
def _savings(
    table: Floats, visitors: Array, weights: Floats, radii: Floats, paid: Floats
) -> tuple[Floats, Floats]:
    """What each column saves at the radii, and on what the visitors pay now."""
    at_radii, on_paid = np.zeros(table.shape[1]), np.zeros(table.shape[1])
    for row in range(len(table)):
        client = visitors[row]
        weight, radius, now = weights[client], radii[client], paid[client]
        for column in range(table.shape[1]):
            saved, gained = radius - table[row, column], now - table[row, column]
            at_radii[column] += weight * (saved if saved > 0.0 else 0.0)
            on_paid[column] += weight * (gained if gained > 0.0 else 0.0)
    return at_radii, on_paid


@kernel
def _under_caps(table: Floats, visitors: Array, kept: Indices, caps: Floats, first: int) -> Triples:
    """The pairs of the ``kept`` columns, which are numbered from ``first`` on."""
    room, size = len(visitors) * len(kept), 0
    rows, columns, costs = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)
    for row in range(len(table)):
        client, cap = visitors[row], caps[visitors[row]]
        for place in range(len(kept)):
            rows[size], columns[size], costs[size] = client, first + place, table[row, kept[place]]
            size += table[row, kept[place]] < cap
    return rows[:size].copy(), columns[:size].copy(), costs[:size].copy()
