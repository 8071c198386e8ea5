"""Rounds of swap search that need no radii, for ``method="pam"`` and for a quick start.

A full swap search would need all pairs. Each round here picks a few candidates, lists their pairs,
and hands those to ``base/swap_search.py``.
"""

import numpy as np

from ..._distances.pairs import Pairs, Triples
from ..._runtime.jit import kernel, simd_kernel
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.column_generation import Visits
from ..base.core import MOST_PAIRS, ReducedProblem
from ..base.sampling import lowest, promote_at_random, ranks_by_cluster, weighted_sample
from ..base.search import Search, offer_nearest
from ..base.subgradient import local_distances, move_value
from ..base.swap_search import SwapLists, anneal_twice, combine, swap_search, sweeps_within
from ..base.tuning import budgets

PAIRS_PER_CLIENT = 60
FEWEST_PAIRS = 4e5  # Fewer are better listed all at once.
PAIR_NANOSECONDS = 300  # Listing a pair and searching it takes this long.
TIME_SHARE = 0.4  # One round may take this share of what is left of ``max_time``.
REMOTE_SHARE = 0.1  # This share of the list goes to costly clients, who may lack a median.

KEPT_PER_CLUSTER = 6  # More make the swaps slower, but no better.
# With less time than this many scans, a round would move too few medians to repay evaluating them.
FEWEST_SCANS = 0.7


# --- A round of swap search without multipliers, on a shortlist of the candidates.
# Candidates are ranked by what they would save at radii halfway to each client's second median.


def swap_round(reduced: ReducedProblem, annealed_pairs: float = 0) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    search, instance, least = reduced.search, reduced.search.instance, reduced.size_for(0)
    pairs = np.clip(PAIRS_PER_CLIENT * instance.n_clients, FEWEST_PAIRS, MOST_PAIRS)
    size = min(reduced.size_for(pairs), max(least, search.plan.shortlist_size))
    share = search.plan.shortlist_share + size / instance.n_candidates
    work, run = instance.pass_work * share + PAIR_NANOSECONDS * pairs, current_run()
    effort = min(1.0, TIME_SHARE * run.seconds_left * run.threads * 1e9 / work)
    size = min(max(int(effort * size), least), instance.n_candidates)
    reduced.choose(lambda: _priority(search, size, effort), size)
    sweeps = sweeps_within(reduced.lists, annealed_pairs)
    # One sweep leaves no time to cool, so plain descents take its place.
    return reduced.submit(reduced.anneal(sweeps if sweeps > 1 else 0) if sweeps else [])


def _priority(search: Search, size: int, effort: float) -> Floats:
    instance, best, plan, rng = search.instance, search.best, search.plan, search.rng
    first, second, _ = local_distances(instance, best)
    saved = instance.estimate_savings((first + second) / 2, effort * plan.shortlist_share, rng)
    ranks = ranks_by_cluster(saved, search.clusters, instance.p)
    priority = promote_at_random(ranks, plan.scatter, rng)
    remote = weighted_sample(instance.weights * first, int(REMOTE_SHARE * size), rng)
    priority[instance.homes(remote)] = 0.0
    priority[best.medians] = -1.0
    return priority


# --- A round of swap search for slow sources, on pairs of members and visitors.
# In each cluster, some central and some random members are measured against its visitors, and the
# few that save most go on to the swap search. A new median also gains on the pairs that were left
# out.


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
