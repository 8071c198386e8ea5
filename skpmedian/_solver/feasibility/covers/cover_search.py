"""The search for a small cover, with a proven bound on its size.

If all pairs in reach fit in memory, row weighting runs on those. Otherwise it is row generation: it
covers a sample of the clients from a sample of the candidates, adds clients that are left out, and
repeats. An instance goes in, and a ``Cover`` comes out that exact costs have checked.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...._distances.costs import Costs
from ...._runtime.progress import Phase
from ...._runtime.run import OutOfTime, current_run
from ...._types import Indices
from ...common.budgets import budgets
from ...common.effort import MOST_FAILED_REPAIRS, usual_work
from ...common.instance import Instance
from ...common.obstacles import Cause, Infeasible
from ...common.sampling import LARGE_SAMPLE, ranks_within
from .cover_duals import best_duals, first_duals, price_sample, proven_count
from .incidence import Incidence, Reach
from .row_weighting import RowWeighting

# There are few ways to place a few medians, and each of their steps is slow.
STEPS_PER_PAIR_OF_MEDIANS = 100
# A round takes this share of the steps. On all pairs the bound follows, and often ends the search.
ROUND_SHARE = 0.1
MOST_ROUNDS = 40
SAMPLE_GROWTH = 0.15  # Each round enlarges the sample by up to this share.
RESTART_SHARE = 0.5  # A restart from a new best cover takes this share of the steps.


class Cover(NamedTuple):
    medians: Indices  # With the fixed sites, they reach every client that any candidate does.
    bound: int  # No fewer do.


def smallest_cover(
    instance: Instance,
    enough: int,
    rng: np.random.Generator,
    effort: float = 1.0,
    report: Callable[[Cover], object] = lambda _: None,
) -> Cover:
    """The search ends once it has no more than ``enough`` medians, or at the deadline.

    Until then ``enough`` changes nothing, so whatever size one search finds, another can reach.
    """
    run = current_run()
    run.progress.phase(Phase.MEETING_LIMITS)
    with run.time_limit(enforced=False):  # Any answer needs a first cover.
        if not len(clients := np.flatnonzero(np.isinf(instance.fallback))):
            return Cover(clients, 0)
        if not instance.n_candidates:
            raise Infeasible(Cause.OUT_OF_REACH, clients)
        reach = Reach(instance.costs, clients)
        search: _CoverSearch
        if reach.is_rushed:
            first = cover_from_homes(instance, reach, rng)
            search = _OnSamples(reach, enough, effort, rng, first)
        elif reach.fits:
            search = _OnAllPairs(reach, enough, effort, rng)
        else:
            first = _complete_greedily(reach, clients[:0], clients, rng)
            search = _OnSamples(reach, enough, effort, rng, first)
    with suppress(OutOfTime), run.time_limit():
        for _ in chain([None], search.improve()):
            report(search.cover)
            if search.is_done:
                break
    return search.cover


def cover_from_homes(
    instance: Instance, reach: Reach, rng: np.random.Generator, most: float = np.inf
) -> Indices:
    """A quick cover of these clients, which stops short once it has over ``most`` medians.

    Each step covers a sample of those who are left from the candidates nearest to that sample. So
    it takes about as long as assigning the clients to the result, and never sees all pairs.
    """
    left, medians = reach.clients, reach.clients[:0]
    size = int(min(budgets().sampled_per_median * reach.rough_cover_size, LARGE_SAMPLE)) + 1
    while len(left) and len(medians) <= most:
        clients = np.sort(rng.permutation(left)[:size])
        candidates = np.unique(instance.homes(clients))
        if len(reach.left_out(candidates, clients)):  # Such a client is too far from itself.
            added = RowWeighting(_list_or_refuse(reach, clients), left[:0]).best
        else:
            added = candidates[_central_cover(instance.costs.restrict(clients, candidates))]
        medians, left = np.union1d(medians, added), reach.left_out(added, left)
    return medians


def _central_cover(costs: Costs) -> Indices:
    """A greedy cover that prefers central candidates, which also reach those outside a sample."""
    pairs = costs.nearest(None)
    centrality = np.bincount(pairs.columns, pairs.costs.max() - pairs.costs)
    # Among equals, the greedy rule takes the first of a client's list.
    columns = pairs.columns[np.lexsort((-centrality[pairs.columns], pairs.rows()))]
    lists = Incidence.of(np.diff(pairs.starts), columns, pairs.n_candidates)
    return RowWeighting(lists, np.empty(0, dtype=np.intp)).best


class _CoverSearch(ABC):
    """It has a first cover from the start, and ``improve`` yields whenever it may have gained."""

    best: Indices
    bound: int

    def __init__(self, reach: Reach, enough: int, effort: float, rng: np.random.Generator) -> None:
        self._reach, self._enough, self._effort, self._rng = reach, enough, effort, rng

    @property
    def cover(self) -> Cover:
        return Cover(self.best, self.bound)

    @property
    def is_done(self) -> bool:
        return len(self.best) <= max(self._enough, self.bound)

    @abstractmethod
    def improve(self) -> Iterator[None]: ...


def _effort(n_clients: int, share: float, size: int) -> tuple[int, float]:
    """This share of the steps and the nanoseconds that a cover of about this size is worth."""
    steps = max(budgets().cover_steps, budgets().cover_steps_per_client * n_clients)
    steps = min(steps, STEPS_PER_PAIR_OF_MEDIANS * size**2)
    return int(share * steps) + 1, share * usual_work(n_clients)


class _OnAllPairs(_CoverSearch):
    """A connected part that one median covers is settled. Among near-duplicates most are."""

    def __init__(self, reach: Reach, enough: int, effort: float, rng: np.random.Generator) -> None:
        super().__init__(reach, enough, effort, rng)
        lists = _list_or_refuse(reach, reach.clients)
        self.best, parts = RowWeighting(lists, reach.clients[:0]).best, lists.parts()
        homes = parts[lists.column_rows[lists.column_starts[self.best]]]
        is_settled = np.bincount(homes, minlength=len(parts)) == 1
        self._settled, is_open = self.best[is_settled[homes]], ~is_settled[parts]
        self._lists, self._parts = lists.of_rows(is_open), parts[is_open]
        self._search = RowWeighting(self._lists, self.best[~is_settled[homes]])
        # These duals take no steps, so even a search without time proves something.
        self._duals = first_duals(self._lists, None)
        self.bound = len(self._settled) + proven_count(self._duals, self._parts)

    def improve(self) -> Iterator[None]:
        self._take_steps(ROUND_SHARE)
        yield
        size, work = len(self._search.best), self._effort * usual_work(len(self._parts))
        duals = best_duals(self._lists, self._duals, size, work)
        self.bound = max(self.bound, len(self._settled) + proven_count(duals, self._parts))
        yield
        self._take_steps(self._effort - ROUND_SHARE)
        yield

    def _take_steps(self, share: float) -> None:
        steps, work = _effort(len(self._parts), share, len(self._search.best))
        enough = max(self._enough, self.bound) - len(self._settled)
        self._search.search(steps, work, enough, self._rng)
        self.best = np.union1d(self._settled, self._search.best)


def _list_or_refuse(reach: Reach, clients: Indices) -> Incidence:
    lists = reach.incidence(clients)
    if len(lost := clients[np.diff(lists.row_starts) == 0]):
        raise Infeasible(Cause.OUT_OF_REACH, lost)
    return lists


def _complete_greedily(
    reach: Reach, medians: Indices, left: Indices, rng: np.random.Generator
) -> Indices:
    """Add medians greedily for those who are left out, a sample of them at a time."""
    count = int(reach.room / 4 / reach.degree) + 1
    while len(left):
        clients = np.sort(rng.permutation(left)[:count])
        added = np.setdiff1d(RowWeighting(_list_or_refuse(reach, clients), left[:0]).best, medians)
        medians, left = np.union1d(medians, added), reach.left_out(added, left)
    return medians


class _OnSamples(_CoverSearch):
    def __init__(
        self, reach: Reach, enough: int, effort: float, rng: np.random.Generator, first: Indices
    ) -> None:
        super().__init__(reach, enough, effort, rng)
        self.best, self.bound = first, 1
        self._luck = rng.random(reach.n_candidates)
        self._is_kept = np.zeros(reach.n_candidates, dtype=bool)
        self._is_kept[self.best] = True
        # Each client's weight in the search, which is 0 outside the sample.
        self._weights = np.zeros(reach.costs.shape[0], dtype=np.intp)

    def improve(self) -> Iterator[None]:
        reach, medians, target, restarted_at = self._reach, self.best, 0, 0
        most = int(reach.room / min(reach.degree, 2 * budgets().kept_per_client))
        if reach.is_rushed:  # Where the clusters lie apart, one client of each proves their number.
            self._add(self._first_sample(1), most // 2)
            self._price()
            yield
        self._add(self._first_sample(budgets().sampled_per_median), most // 2)
        self._price()
        for _ in range(int(MOST_ROUNDS * self._effort)):
            # The sample only gets harder, so once a size is out of reach, none below it is tried.
            # But each time that a new best cover has that size, a longer search starts from it.
            if is_restart := target >= len(self.best):
                if restarted_at == len(self.best):
                    break
                medians, target, restarted_at = self.best, 0, len(self.best)
            yield
            effort = RESTART_SHARE if is_restart else ROUND_SHARE
            medians = self._search(medians, target, self._effort * effort)
            if (target := len(medians)) >= len(self.best):
                continue
            left = reach.left_out(medians)
            if len(whole := _complete_greedily(reach, medians, left, self._rng)) < len(self.best):
                self.best, self._is_kept[whole] = whole, True
            if (size := np.count_nonzero(self._weights)) > most:
                break
            self._add(left, int(SAMPLE_GROWTH * size) + 1)
        for _ in range(MOST_FAILED_REPAIRS):
            yield
            if self._price() <= self.bound:
                break
        yield

    def _search(self, start: Indices, target: int, effort: float) -> Indices:
        """Cover the sample with few of the candidates that are kept."""
        current_run().progress.phase(Phase.MEETING_LIMITS)
        clients, candidates = np.flatnonzero(self._weights), np.flatnonzero(self._is_kept)
        lists = self._reach.incidence(clients, candidates)
        search = RowWeighting(lists, np.searchsorted(candidates, start), self._weights[clients])
        steps, work = _effort(len(self._reach.clients), effort, len(self.best))
        search.search(steps, work, max(target, self.bound), self._rng)
        self._weights[clients] = search.weights
        return candidates[search.best]

    def _first_sample(self, each: int) -> Indices:
        """Equally many from each cluster, since a client in a crowd is seldom left out."""
        clients = self._reach.clients
        labels = self._reach.costs.restrict(clients, self.best).nearest(1).ranked(0)[0]
        order = self._rng.permutation(len(clients))
        return clients[order[ranks_within(labels[order] + 1) <= each]]

    def _add(self, clients: Indices, count: int) -> None:
        added = np.sort(self._rng.permutation(clients)[:count])
        self._is_kept |= self._reach.thinned(added, self._luck, budgets().kept_per_client)
        mean = self._weights.sum() // max(np.count_nonzero(self._weights), 1)
        self._weights[added] = max(mean, 1)

    def _price(self) -> int:
        """Raise the bound, and keep more candidates. Return the bound on those kept before."""
        reach, clients = self._reach, np.flatnonzero(self._weights)
        lists = reach.incidence(clients, np.flatnonzero(self._is_kept))
        work = ROUND_SHARE * usual_work(len(reach.clients))
        found = best_duals(lists, first_duals(lists, None), np.inf, work)
        duals, takes = price_sample(reach, clients, found)  # Only now are they a proof.
        self.bound = max(self.bound, proven_count(duals))
        over = np.flatnonzero((takes > 1) & ~self._is_kept)
        ranks = -(takes[over] - 1) * self._rng.random(len(over))
        self._is_kept[over[np.argsort(ranks)[: np.count_nonzero(self._is_kept) // 2]]] = True
        return proven_count(found)
