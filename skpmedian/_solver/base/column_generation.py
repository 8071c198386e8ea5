"""Column generation (Dantzig and Wolfe, Operations Research 8, 1960), for the subgradient method.

There are far too many pairs of a client and a candidate to store. But a pair matters only if it
is shorter than its client's radius, and a candidate only if it saves nearly enough to open. So the
steps run on a *working set* of such pairs, which is generated anew as the radii move. To join
column generation with subgradient steps is the idea of Avella, Boccia, Salerno and Vasilyev
(Computers & Operations Research 39, 2012); the rules here are our own.

If the pairs within every radius fit the budget, all candidates are listed. Otherwise only those
that save most are, with a random scatter of the rest. Either way a client's list ends at some
cost, its *cap*, and its radius cannot pass that until the next working set.

``list_by_client``, near the end, builds the working set from the parts before it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._distances.knn_graph import Neighbors
from ..._distances.pairs import Pairs, merge_pairs, places_among
from ..._distances.passes import list_all_under, savings
from ..._runtime.progress import Phase
from ..._runtime.run import current_run, evenly_spaced, slices
from ..._types import Array, Floats, Indices
from .objective import Certificate, verify_lists
from .sampling import even_sample, group_by_label, lowest, promote_at_random, ranks_by_cluster
from .search import Search
from .subgradient import Multipliers, Stepped, WorkingSet, active_count, ascend, take_steps
from .tuning import budgets

LEAST_MARGIN = 0.25  # Lists reach this many scales past each radius, and the first twice as far.
RANK_DECAY = 4.0  # A good rank decays only by this factor at a refill, or radii would swing back.
RUN_HANDICAP = 4.0  # This multiplies the rank of a candidate that is not the best of its run.

# If more of its pairs are new, a core is listed afresh. Merging would hold three copies.
MOST_MISSING_SHARE = 0.5

FEWEST_TELLING_PROBES = 8  # An estimate from fewer clients is not held against a candidate.

# Complete lists reach the first of these margins that fits, in scales past the radii. In many
# dimensions each doubles the pairs, and the clients whose radii outgrow them are listed again.
MARGINS = (0.5, 0.25)

# In a large cluster, about this many visitors first pick the share of its members that may be good.
SCREENING_VISITORS, PROMISING_SHARE = 400, 0.25

TIGHTENING_BURSTS = 5  # The radii are nearly right already, so more would gain little.

CLUSTERS_PER_LIST = 1.5  # A radius with its margin takes in about this many clusters.
FURTHEST_UNLISTED_SITE = 4.0  # In scales past the radius, for estimating what the openings cost.


def adapt_margins(margins: Floats | float, has_hit: Array, least: float) -> Floats:
    """A margin doubles if its multiplier has run into the end, and otherwise halves."""
    return np.where(has_hit, 2 * margins, np.maximum(margins / 2, least))


class ColumnGenerator:
    """Decides which pairs to list next, from how far the radii and the candidates got before."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.margins: Floats | float = 4 * LEAST_MARGIN  # They halve before the first lists.
        self._caps: Floats | float = np.inf
        self._priority: Floats | float = np.inf

    def next_caps(self, multipliers: Multipliers) -> Floats:
        """How far to list each client: a margin past its radius, wider if that reached its cap."""
        radii = multipliers.radii
        self.margins = adapt_margins(self.margins, radii >= self._caps, LEAST_MARGIN)
        caps = radii + self.margins * multipliers.scales
        self._caps = np.minimum(caps, self._search.instance.fallback)
        return self._caps

    def priorities(self, multipliers: Multipliers, savings: Floats) -> Floats:
        """Candidates of low priority are listed first, and those of negative priority always."""
        search, remembered = self._search, RANK_DECAY * self._priority + 1
        priority = self._priority = np.minimum(self._ranks(savings, search.clusters), remembered)
        priority[search.best.medians] = priority[multipliers.openings > 0] = -1.0
        return priority

    def _ranks(self, savings: Floats, clusters: Indices | None) -> Floats:
        p, plan, rng = self._search.instance.p, self._search.plan, self._search.rng
        ranks, run = ranks_by_cluster(savings, clusters, p), plan.run_length
        if run < 2:
            return promote_at_random(ranks, plan.scatter, rng)
        # Savings vary smoothly in few dimensions, so the leaders huddle together. Let only the
        # best of each run of neighbours compete for most places.
        starts = np.arange(0, len(savings) - run + 1, run)
        winners = starts + savings[: len(starts) * run].reshape(-1, run).argmax(axis=1)
        homes = None if clusters is None else clusters[winners]
        among = ranks_by_cluster(savings[winners], homes, p)
        ranks *= RUN_HANDICAP
        ranks[winners] = promote_at_random(among, plan.scatter / 2, rng)  # They are spread already.
        return ranks


# --- Keeping lists of pairs within a memory budget, however unequal the clusters are.


def all_fit(search: Search, clusters: float, budget: float) -> bool:
    """Whether all candidates fit the budget, if each list spans that many ``clusters``."""
    n, m = search.instance.costs.shape
    own_share = np.square(np.bincount(search.best.labels + 1) / n).sum()
    return bool(min(1.0, clusters * max(1 / search.instance.p, own_share / 2)) * n * m <= budget)


def choose_affordable(
    search: Search, ranked: Callable[[], Floats], count: int, caps: Floats, budget: float
) -> Indices:
    """Those of the ``count`` candidates of lowest priority whose pairs under the caps fit."""
    instance = search.instance
    if count >= instance.n_candidates and instance.n_clients * instance.n_candidates <= budget:
        return np.arange(instance.n_candidates)
    wanted = lowest(priority := ranked(), count)
    if len(wanted) * instance.n_clients <= budget:
        return wanted
    probes, inflated = even_sample(np.ones(instance.n_clients), budgets().probes, search.rng)
    found = instance.costs.restrict(probes, wanted).nearest(len(wanted), caps[probes])
    sizes = np.bincount(found.columns, inflated[found.rows()], len(wanted))
    # The candidates of a large cluster bring many pairs and are alike, so they give way to others.
    usual, ranks = max(budget / len(wanted), FEWEST_TELLING_PROBES * inflated[0]), priority[wanted]
    ranks = np.where(ranks > 0, np.maximum(sizes / usual, 1), 1) * ranks
    return cut_to_budget(wanted, ranks, sizes, budget, instance.p)


def cut_to_budget(
    wanted: Indices, priority: Floats, sizes: Array, budget: float, p: int
) -> Indices:
    """The wanted candidates, lowest priority first, for as long as their sizes fit the budget.

    Those of negative priority, and p more, are taken in any case.
    """
    order = np.argsort(priority, kind="stable")
    fitting = int(np.searchsorted(np.cumsum(sizes[order]), budget))
    return np.sort(wanted[order[: max(fitting, int(np.count_nonzero(priority < 0)) + p)]])


def usual_room(search: Search) -> int:
    return budgets().list_overdraft * search.plan.pair_budget


def bounded_pairs(
    search: Search, candidates: Indices, caps: Floats, room: int = 0, clients: Indices | None = None
) -> Pairs:
    """The pairs under ``caps``. If they would burst the room, the longest lists are cut."""
    instance, room = search.instance, room or usual_room(search)
    costs, given = instance.costs.restrict(clients, candidates), budgets()
    usual = given.first_list_extra + given.first_list_clusters * len(candidates) // instance.p
    limit = min(usual, max(given.shortest_list, room // instance.n_clients))
    pairs, room = costs.nearest(limit, caps), room * len(caps) // instance.n_clients
    # Clients of large clusters, and remote ones, share the room that the others leave.
    cut = np.flatnonzero(pairs.caps < caps)
    if len(cut) and limit <= len(candidates) and (more := (room - pairs.size) // len(cut)) > limit:
        return pairs.with_rows(cut, costs.restrict(clients=cut).nearest(limit + more, caps[cut]))
    return pairs


# --- Keeping the pairs that a slow source has listed, since each core wants most of them again.
# If all candidates fit, the lists are *complete*, and then they can stand in for pricing passes.


class KnownPairs:
    def __init__(self, search: Search) -> None:
        self._search, self._candidates = search, np.empty(0, dtype=np.intp)
        self._pairs: Pairs | None = None

    @property
    def _room(self) -> float:
        return usual_room(self._search) / 2  # A working set copies them.

    @property
    def caps(self) -> Floats | float:
        """Up to these, the candidates that were asked for before need no new distances."""
        return np.inf if self._pairs is None else self._pairs.caps

    @property
    def is_complete(self) -> bool:
        return (
            self._pairs is not None and len(self._candidates) == self._search.instance.n_candidates
        )

    def release(self) -> None:
        self._pairs, self._candidates = None, self._candidates[:0]

    def list_pairs(self, candidates: Indices, caps: Floats) -> Pairs:
        """The same as ``bounded_pairs``. The candidates ascend."""
        search, third = self._search, self._search.best.nearest[2]
        if not search.plan.keeps_pairs:
            return bounded_pairs(search, candidates, caps)
        # Longer lists take no more distances, and few later caps lie beyond the third median.
        wide = caps if self.is_complete else np.maximum(caps, np.where(third < np.inf, third, 0.0))
        short = np.flatnonzero(caps > self.caps)
        arrivals = np.setdiff1d(candidates, self._candidates)
        missing = len(caps) * len(arrivals) + len(short) * (len(self._candidates) + len(arrivals))
        share = 1.0 if self.is_complete else MOST_MISSING_SHARE
        if self._pairs is None or missing >= share * len(caps) * len(candidates):
            self.release()
            self._pairs, self._candidates = bounded_pairs(search, candidates, wide), candidates
        else:
            if len(arrivals):
                self._pairs = self._add(self._pairs, candidates, arrivals)
            if len(short):
                longer = bounded_pairs(search, self._candidates, wide[short], clients=short)
                self._pairs = self._pairs.with_rows(short, longer)
        return self._pairs.select(np.searchsorted(self._candidates, candidates), caps)

    def _add(self, old: Pairs, wanted: Indices, arrivals: Indices) -> Pairs:
        """If the room is used up, the candidates that are not wanted now are dropped."""
        new, before = bounded_pairs(self._search, arrivals, old.caps), self._candidates
        after = np.union1d(before, arrivals) if old.size + new.size <= self._room else wanted
        old_places = places_among(before, after)
        new_places, self._candidates = np.searchsorted(after, arrivals), after
        return merge_pairs(old, old_places, new, new_places, len(after), limit=len(after) + 1)

    def list_all(self, multipliers: Multipliers) -> bool:
        """List every candidate in one pass if the pairs fit, and say whether they did."""
        instance, (radii, _, scales) = self._search.instance, multipliers
        probes = evenly_spaced(instance.n_clients, budgets().probes)
        found = instance.costs.restrict(probes).nearest(None, (radii + MARGINS[0] * scales)[probes])
        for margin in MARGINS:
            caps = np.minimum(radii + margin * scales, instance.fallback)
            size = np.count_nonzero(found.costs < caps[probes][found.rows()])
            if size * instance.n_clients <= self._room * len(probes):
                current_run().progress.phase(Phase.PROVING)
                self.release()
                if (pairs := list_all_under(instance.costs, caps, 2 * self._room)) is not None:
                    self._pairs, self._candidates = pairs, np.arange(instance.n_candidates)
                break
        return self.is_complete

    def price(self, radii: Floats) -> Certificate:
        """A proof from complete lists."""
        assert self._pairs is not None and self.is_complete
        return verify_lists(self._search.instance, self._pairs, radii)


# --- Measuring each cluster's candidates only against the clients that are near that cluster.
# It is the inverted file of nearest-neighbour search (Sivic and Zisserman, ICCV 2003). A client
# *visits* the clusters of its few nearest medians, and a candidate is a *member* of the cluster
# that it lies in. A pair that is left out counts as too dear, so nothing here may enter a bound.


class Visits:
    """The clusters of the best solution, numbered in the ascending order of their medians."""

    def __init__(self, search: Search) -> None:
        instance, best, p = search.instance, search.best, search.instance.p
        assert best.near is not None
        self.instance, (self.medians, self.near) = instance, best.near
        self.visitors = self.near.clients_by_candidate()
        labels = np.searchsorted(self.medians, best.medians)[best.labels]
        self.clients = group_by_label(labels, p)
        homes = labels if instance.square else self._place_candidates()
        homes[self.medians] = np.arange(p)
        self.members = group_by_label(homes, p)

    def estimate_savings(self, radii: Floats) -> Floats:
        """What each candidate saves on the visitors of its cluster; 0 if it is not promising."""
        instance, saved = self.instance, np.zeros(self.instance.n_candidates)

        def price(members: Indices, visitors: Indices) -> Floats:
            view = instance.costs.restrict(visitors, members)
            current_run().count(len(visitors) * len(members) * view.effort)
            return savings(view, radii[visitors], instance.weights[visitors])

        def rank(cluster: int) -> None:
            visitors, members = self.visitors[cluster], self.members[cluster]
            if (step := len(visitors) // SCREENING_VISITORS) > 1:
                rough = price(members, visitors[::step])
                members = members[lowest(-rough, int(PROMISING_SHARE * len(members)) + 1)]
            if len(visitors):
                saved[members] = price(members, visitors)

        current_run().map(rank, range(instance.p))
        return saved

    def _place_candidates(self) -> Indices:
        """Costs lead only from clients to candidates, so its nearest client stands for a median."""
        instance, paid = self.instance, self.near.ranked(0)[1]
        used = np.flatnonzero([len(clients) for clients in self.clients])
        proxies = np.array([self.clients[k][paid[self.clients[k]].argmin()] for k in used])

        def place(part: slice) -> Indices:
            view = instance.costs.restrict(proxies, np.arange(part.start, part.stop))
            return np.asarray(used[view.low_estimates().argmin(axis=0)])

        parts = slices(instance.n_candidates, budgets().candidates_per_batch)
        current_run().count(len(proxies) * instance.n_candidates * instance.costs.effort)
        return np.concatenate(current_run().map(place, parts))


@dataclass(frozen=True)
class PairsByClient(WorkingSet):
    """The working set without limits: for each client, the candidates a little past its radius."""

    pairs: Pairs

    @classmethod
    def from_graph(cls, search: Search, neighbors: Neighbors) -> Self:
        """From a neighbour graph, which may miss pairs."""
        instance = search.instance
        caps = np.minimum(neighbors.caps, instance.fallback)
        pairs = neighbors.graph.nearest(instance.n_candidates, caps)
        return cls(search, np.arange(instance.n_candidates), pairs)

    @property
    def caps(self) -> Floats:
        return self.pairs.caps

    def lengths(self) -> Indices:
        return self.pairs.column_lengths()

    def savings(self, radii: Floats) -> Floats:
        return self.pairs.savings(radii, self.search.instance.weights)

    def select(self, places: Indices) -> Self:
        pairs = self.pairs.select(places, self.caps)
        return replace(self, candidates=self.candidates[places], pairs=pairs)

    def take_steps(
        self, moved: Multipliers, count: int, damping: float, bonuses: Floats | None = None
    ) -> Stepped:
        instance, pairs, (radii, openings, scales) = self.search.instance, self.pairs, moved
        damped = moved._replace(scales=scales / damping)
        mean = take_steps(pairs, instance.weights, instance.p, damped, count, bonuses)

        def cost() -> float:
            beyond = np.clip(pairs.caps, radii + scales, radii + FURTHEST_UNLISTED_SITE * scales)
            return pairs.cost_of(openings, instance.weights, np.minimum(beyond, instance.fallback))

        return Stepped(np.minimum(mean.radii, pairs.caps), mean.openings, cost)


def list_by_client(
    search: Search,
    generator: ColumnGenerator,
    known: KnownPairs,
    multipliers: Multipliers,
    savings: Floats | None,
) -> PairsByClient:
    """The pairs a little past each radius. ``savings`` rank the candidates, if they are known."""
    instance, plan, caps = search.instance, search.plan, generator.next_caps(multipliers)
    candidates = np.arange(instance.n_candidates)
    if known.is_complete:  # Longer lists need new distances, so a radius must reach its cap first.
        caps = np.where(multipliers.radii < known.caps, np.minimum(caps, known.caps), caps)
    elif not (plan.may_list_all and all_fit(search, CLUSTERS_PER_LIST, plan.pair_budget)):
        # Visitors rank better than a sample does, but with few medians they are too many.
        if savings is None and 0 < plan.visits <= plan.ranking_share * instance.p:
            savings = Visits(search).estimate_savings(multipliers.radii)
        elif savings is None:
            savings = instance.estimate_savings(multipliers.radii, plan.ranking_share, search.rng)
        priority = generator.priorities(multipliers, savings)
        count = max(plan.working_set_size, 2 * int(np.count_nonzero(priority < 0)))
        candidates = choose_affordable(search, lambda: priority, count, caps, plan.pair_budget)
    if len(candidates) < instance.n_candidates:  # The next choice will differ too much to keep it.
        return PairsByClient(search, candidates, bounded_pairs(search, candidates, caps))
    return PairsByClient(search, candidates, known.list_pairs(candidates, caps))


# --- Raising the bound of a slow pass without another one.
# The pass may find that some candidates outside the working set save far too much, such as the rows
# of a small group that has no median. Shorter radii mend that. And as long as no radius grows, no
# candidate saves more than the pass has found, so only the leading ones need to be priced again.


def tightened(search: Search, certificate: Certificate, start: Multipliers) -> Certificate:
    """A proof with the best radii that are no longer than those of this one."""
    priority = -certificate.savings
    priority[search.best.medians] = priority[start.openings > 0] = -np.inf
    count = max(active_count(search.instance.p), 2 * int(np.isinf(priority).sum()))
    leaders = lowest(priority, count)
    pairs = bounded_pairs(search, leaders, certificate.radii)
    working = PairsByClient(search, leaders, pairs)
    radii = ascend(working, start, lambda *values: False, TIGHTENING_BURSTS).radii
    listed = verify_lists(search.instance, pairs, np.minimum(radii, certificate.radii))
    saved = certificate.savings.copy()
    saved[leaders] = listed.savings
    return replace(listed, savings=saved)
