"""The search for a small cover, with a proven bound on its size.

If all pairs in reach fit in memory, row weighting runs on those. Otherwise it is row generation: it
covers a sample of the clients from a sample of the candidates, adds clients that are left out, and
repeats. An instance goes in, and a ``Cover`` comes out that exact costs have checked.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...._runtime.run import OutOfTime, current_run
from ...._types import Indices
from ...common.budgets import budgets
from ...common.instance import Instance
from ...common.sampling import ranks_within
from .cover_duals import best_duals, first_duals, price_sample, proven_count
from .incidence import Incidence, Reach
from .row_weighting import RowWeighting

MOST_STEPS_PER_PAIR = 20  # This spares tiny problems.
WORK_PER_CLIENT = 1.2e5  # In nanoseconds.
# The bound comes after this share of the steps, and often ends the search.
SHARE_BEFORE_BOUND = 0.1
MOST_ROUNDS = 40
SAMPLE_GROWTH = 0.15  # Each round enlarges the sample by up to this share.
ROUND_SHARE = 0.1  # A round takes this share of the steps.
RESTART_SHARE = 0.5  # A restart from a new best cover takes this share.
PRICINGS = 2  # Each time, the candidates whose takes are too high join the sample.


class Cover(NamedTuple):
    medians: Indices  # With the fixed sites, they reach every client that any candidate does.
    bound: int  # No fewer do.


def smallest_cover(
    instance: Instance, enough: int, rng: np.random.Generator, effort: float = 1.0
) -> Cover:
    """The search ends once it has no more than ``enough`` medians, or at the deadline."""
    run = current_run()
    run.progress.phase("covering")
    with run.time_limit(enforced=False):  # Any answer needs a first cover.
        if not len(clients := np.flatnonzero(np.isinf(instance.fallback))):
            return Cover(clients, 0)
        if not instance.n_candidates:
            raise OutOfReach(clients)
        reach = Reach(instance, clients)
        if (
            reach.degree <= budgets().longest_reach_list
            and reach.degree * len(reach.clients) <= reach.room
        ):
            return _on_all_pairs(reach, enough, effort, rng)
        search = _Sampled(reach, enough, effort, rng)
    with suppress(OutOfTime), run.time_limit():
        search.run()
    return Cover(search.best, search.bound)


def _effort(reach: Reach, share: float) -> tuple[int, float]:
    n = len(reach.clients)
    steps = min(
        max(budgets().cover_steps, budgets().cover_steps_per_client * n),
        MOST_STEPS_PER_PAIR * n * reach.degree,
    )
    return int(share * steps) + 1, share * (budgets().cover_work + WORK_PER_CLIENT * n)


def _on_all_pairs(reach: Reach, enough: int, effort: float, rng: np.random.Generator) -> Cover:
    run, lists = current_run(), _list_or_refuse(reach, reach.clients)
    search, parts = RowWeighting(lists, reach.clients[:0]), lists.parts()
    # These duals take no steps, so even a search without time proves something.
    bound = proven_count(first := first_duals(lists, None), parts)
    with suppress(OutOfTime), run.time_limit():
        search.search(*_effort(reach, SHARE_BEFORE_BOUND), max(enough, bound), rng)
        if len(search.best) > max(enough, bound):
            bound = max(
                bound, proven_count(best_duals(lists, len(search.best), start=first), parts)
            )
            run.progress.phase("covering")
            search.search(*_effort(reach, effort - SHARE_BEFORE_BOUND), max(enough, bound), rng)
    return Cover(_complete_greedily(reach, search.best, reach.left_out(search.best), rng), bound)


class OutOfReach(Exception):
    """No candidate reaches the clients that are its argument."""


def _list_or_refuse(reach: Reach, clients: Indices) -> Incidence:
    lists = reach.incidence(clients)
    if len(lost := clients[np.diff(lists.row_starts) == 0]):
        raise OutOfReach(lost)
    return lists


def _complete_greedily(
    reach: Reach, medians: Indices, left: Indices, rng: np.random.Generator
) -> Indices:
    """Add medians greedily for those who are left out, a sample of them at a time."""
    count = int(reach.room / 4 / reach.degree) + 1
    while len(left):
        clients = np.sort(rng.permutation(left)[:count])
        added = np.setdiff1d(RowWeighting(_list_or_refuse(reach, clients), left[:0]).best, medians)
        if not len(added):  # Low estimates have put some pair in reach that is not.
            costs = reach.costs.restrict(clients[:1]).dense()[0]
            if costs.min() == np.inf:
                raise OutOfReach(clients[:1])
            added = costs.argmin(keepdims=True)
        medians, left = np.union1d(medians, added), reach.left_out(added, left)
    return medians


class _Sampled:
    def __init__(self, reach: Reach, enough: int, effort: float, rng: np.random.Generator) -> None:
        self._reach, self._enough, self._effort, self._rng = reach, enough, effort, rng
        self.best, self.bound = _complete_greedily(reach, reach.clients[:0], reach.clients, rng), 1
        self._luck = rng.random(reach.n_candidates)
        self._is_kept = np.zeros(reach.n_candidates, dtype=bool)
        self._is_kept[self.best] = True
        # Each client's weight in the search, which is 0 outside the sample.
        self._weights = np.zeros(reach.costs.shape[0], dtype=np.intp)

    @property
    def _is_done(self) -> bool:
        return len(self.best) <= max(self._enough, self.bound)

    def run(self) -> None:
        reach, medians, target, restarted_at = self._reach, self.best, 0, 0
        most = int(reach.room / min(reach.degree, 2 * budgets().kept_per_sampled_client))
        self._add(self._first_sample(), most // 2)
        self._price(1)
        for _ in range(MOST_ROUNDS):
            # The sample only gets harder, so once a size is out of reach, none below it is tried.
            # But each time that a new best cover has that size, a longer search starts from it.
            if is_restart := target >= len(self.best):
                if restarted_at == len(self.best):
                    break
                medians, target, restarted_at = self.best, 0, len(self.best)
            if self._is_done:
                return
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
        self._price(PRICINGS)

    def _search(self, start: Indices, target: int, effort: float) -> Indices:
        """Cover the sample with few of the candidates that are kept."""
        current_run().progress.phase("covering")
        clients, candidates = np.flatnonzero(self._weights), np.flatnonzero(self._is_kept)
        lists = self._reach.incidence(clients, candidates)
        search = RowWeighting(lists, np.searchsorted(candidates, start), self._weights[clients])
        enough = max(target, self._enough, self.bound)
        search.search(*_effort(self._reach, effort), enough, self._rng)
        self._weights[clients] = search.weights
        return candidates[search.best]

    def _first_sample(self) -> Indices:
        """Equally many from each cluster, since a client in a crowd is seldom left out."""
        clients, count = self._reach.clients, len(self.best)
        labels = self._reach.costs.restrict(clients, self.best).nearest(1).ranked(0)[0]
        order = self._rng.permutation(len(clients))
        each = max(-(-budgets().cover_sample // count), budgets().cover_sample_per_median)
        return clients[order[ranks_within(labels[order] + 1) <= each]]

    def _add(self, clients: Indices, count: int) -> None:
        added = np.sort(self._rng.permutation(clients)[:count])
        self._is_kept |= self._reach.thinned(added, self._luck, budgets().kept_per_sampled_client)
        self._weights[added] = max(
            int(self._weights.sum() / max(np.count_nonzero(self._weights), 1)), 1
        )

    def _price(self, times: int) -> None:
        """Raise the bound. The sample's duals count only once every candidate has been priced."""
        reach, clients = self._reach, np.flatnonzero(self._weights)
        for _ in range(times):
            if self._is_done:
                return
            lists = reach.incidence(clients, np.flatnonzero(self._is_kept))
            duals, takes = price_sample(reach, clients, best_duals(lists, np.inf))
            self.bound = max(self.bound, proven_count(duals))
            over = np.flatnonzero((takes > 1) & ~self._is_kept)
            ranks = -(takes[over] - 1) * self._rng.random(len(over))
            self._is_kept[over[np.argsort(ranks)[: np.count_nonzero(self._is_kept) // 2]]] = True
