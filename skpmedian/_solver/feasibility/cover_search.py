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

from ..._distances.costs import Costs
from ..._runtime.jit import helper, inlined, kernel, record, span
from ..._runtime.progress import Phase
from ..._runtime.run import OutOfTime, current_run
from ..._types import Array, Indices, Records
from ..base.instance import Instance
from ..base.sampling import LARGE_SAMPLE, ranks_within
from ..base.search import Cause, Infeasible
from ..base.tuning import MOST_FAILED_REPAIRS, budgets, usual_work
from .cover_bound import Coverage, Incidence, best_duals, first_duals, price_sample, proven_count

# There are few ways to place a few medians, and each of their steps is slow.
STEPS_PER_PAIR_OF_MEDIANS = 100
# A round takes this share of the steps. On all pairs the bound follows, and often ends the search.
ROUND_SHARE = 0.1
MOST_ROUNDS = 40
SAMPLE_GROWTH = 0.15  # Each round enlarges the sample by up to this share.
RESTART_SHARE = 0.5  # A restart from a new best cover takes this share of the steps.

_WORK_PER_CALL = 2e7  # After these nanoseconds the kernel returns, for Ctrl-C and the deadline.
# ``owners`` is the sum of the columns that cover the row, which names the column if there is one.
_ROW = record(weight=int, count=int, owners=int, place=int)
_OPEN, _LEFT_OUT, _BEST, _STEP, _LAST = range(5)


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
        coverage = Coverage(instance.costs, clients)
        search: _CoverSearch
        if coverage.is_rushed:
            first = cover_from_homes(instance, coverage, rng)
            search = _OnSamples(coverage, enough, effort, rng, first)
        elif coverage.fits:
            search = _OnAllPairs(coverage, enough, effort, rng)
        else:
            first = _complete_greedily(coverage, clients[:0], clients, rng)
            search = _OnSamples(coverage, enough, effort, rng, first)
    with suppress(OutOfTime), run.time_limit():
        for _ in chain([None], search.improve()):
            report(search.cover)
            if search.is_done:
                break
    return search.cover


def cover_from_homes(
    instance: Instance, coverage: Coverage, rng: np.random.Generator, most: float = np.inf
) -> Indices:
    """A quick cover of these clients, which stops short once it has over ``most`` medians.

    Each step covers a sample of those who are left from the candidates nearest to that sample. So
    it takes about as long as assigning the clients to the result, and never sees all pairs.
    """
    left, medians = coverage.clients, coverage.clients[:0]
    size = int(min(budgets().sampled_per_median * coverage.rough_cover_size, LARGE_SAMPLE)) + 1
    while len(left) and len(medians) <= most:
        clients = np.sort(rng.permutation(left)[:size])
        candidates = np.unique(instance.homes(clients))
        if len(coverage.left_out(candidates, clients)):  # Such a client is too far from itself.
            added = RowWeighting(_list_or_refuse(coverage, clients), left[:0]).best
        else:
            added = candidates[_central_cover(instance.costs.restrict(clients, candidates))]
        medians, left = np.union1d(medians, added), coverage.left_out(added, left)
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

    def __init__(
        self, coverage: Coverage, enough: int, effort: float, rng: np.random.Generator
    ) -> None:
        self._coverage, self._enough, self._effort, self._rng = coverage, enough, effort, rng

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

    def __init__(
        self, coverage: Coverage, enough: int, effort: float, rng: np.random.Generator
    ) -> None:
        super().__init__(coverage, enough, effort, rng)
        lists = _list_or_refuse(coverage, coverage.clients)
        self.best, parts = RowWeighting(lists, coverage.clients[:0]).best, lists.parts()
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


def _list_or_refuse(coverage: Coverage, clients: Indices) -> Incidence:
    lists = coverage.incidence(clients)
    if len(lost := clients[np.diff(lists.row_starts) == 0]):
        raise Infeasible(Cause.OUT_OF_REACH, lost)
    return lists


def _complete_greedily(
    coverage: Coverage, medians: Indices, left: Indices, rng: np.random.Generator
) -> Indices:
    """Add medians greedily for those who are left out, a sample of them at a time."""
    count = int(coverage.room / 4 / coverage.degree) + 1
    while len(left):
        clients = np.sort(rng.permutation(left)[:count])
        added = np.setdiff1d(
            RowWeighting(_list_or_refuse(coverage, clients), left[:0]).best, medians
        )
        medians, left = np.union1d(medians, added), coverage.left_out(added, left)
    return medians


class _OnSamples(_CoverSearch):
    def __init__(
        self,
        coverage: Coverage,
        enough: int,
        effort: float,
        rng: np.random.Generator,
        first: Indices,
    ) -> None:
        super().__init__(coverage, enough, effort, rng)
        self.best, self.bound = first, 1
        self._luck = rng.random(coverage.n_candidates)
        self._is_kept = np.zeros(coverage.n_candidates, dtype=bool)
        self._is_kept[self.best] = True
        # Each client's weight in the search, which is 0 outside the sample.
        self._weights = np.zeros(coverage.costs.shape[0], dtype=np.intp)

    def improve(self) -> Iterator[None]:
        coverage, medians, target, restarted_at = self._coverage, self.best, 0, 0
        most = int(coverage.room / min(coverage.degree, 2 * budgets().kept_per_client))
        if (
            coverage.is_rushed
        ):  # Where the clusters lie apart, one client of each proves their number.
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
            left = coverage.left_out(medians)
            if len(whole := _complete_greedily(coverage, medians, left, self._rng)) < len(
                self.best
            ):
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
        lists = self._coverage.incidence(clients, candidates)
        search = RowWeighting(lists, np.searchsorted(candidates, start), self._weights[clients])
        steps, work = _effort(len(self._coverage.clients), effort, len(self.best))
        search.search(steps, work, max(target, self.bound), self._rng)
        self._weights[clients] = search.weights
        return candidates[search.best]

    def _first_sample(self, each: int) -> Indices:
        """Equally many from each cluster, since a client in a crowd is seldom left out."""
        clients = self._coverage.clients
        labels = self._coverage.costs.restrict(clients, self.best).nearest(1).ranked(0)[0]
        order = self._rng.permutation(len(clients))
        return clients[order[ranks_within(labels[order] + 1) <= each]]

    def _add(self, clients: Indices, count: int) -> None:
        added = np.sort(self._rng.permutation(clients)[:count])
        self._is_kept |= self._coverage.thinned(added, self._luck, budgets().kept_per_client)
        mean = self._weights.sum() // max(np.count_nonzero(self._weights), 1)
        self._weights[added] = max(mean, 1)

    def _price(self) -> int:
        """Raise the bound, and keep more candidates. Return the bound on those kept before."""
        coverage, clients = self._coverage, np.flatnonzero(self._weights)
        lists = coverage.incidence(clients, np.flatnonzero(self._is_kept))
        work = ROUND_SHARE * usual_work(len(coverage.clients))
        found = best_duals(lists, first_duals(lists, None), np.inf, work)
        duals, takes = price_sample(coverage, clients, found)  # Only now are they a proof.
        self.bound = max(self.bound, proven_count(duals))
        over = np.flatnonzero((takes > 1) & ~self._is_kept)
        ranks = -(takes[over] - 1) * self._rng.random(len(over))
        self._is_kept[over[np.argsort(ranks)[: np.count_nonzero(self._is_kept) // 2]]] = True
        return proven_count(found)


# --- Row weighting local search for set covering (Gao, Yao, Weise and Li, EJOR 246, 2015).
# It keeps one column fewer than the best cover. Each step drops the column that is missed least,
# and adds the best one for a random row that is left out. Rows gain weight for as long as they are
# left out, which drives the search away from where it has been.


class _State(NamedTuple):
    rows: Records
    # For an open column, the weight that only it covers; for a closed one, what it would add.
    scores: Indices
    stamps: Indices  # The step at which each column last changed.
    may_open: Array  # False for a dropped column, until a row near it changes.
    opened: Indices
    left_out: Indices
    best: Indices
    counters: Indices  # The lengths of those three lists, the steps, and the column added last.


class RowWeighting:
    """Every row must have a column. The start is completed greedily, hardest rows first."""

    def __init__(self, lists: Incidence, start: Indices, weights: Indices | None = None) -> None:
        (n, m), self._lists = lists.shape, lists
        rows, counters = np.zeros(n, dtype=_ROW), np.array([0, n, m + 1, 0, -1])
        rows["weight"], rows["place"] = 1 if weights is None else weights, np.arange(n)
        scores, stamps, opened, best = np.zeros((4, m), dtype=np.intp)
        may_open = np.ones(m, dtype=bool)
        self._state = _State(rows, scores, stamps, may_open, opened, np.arange(n), best, counters)
        _begin(lists, self._state, start, np.argsort(np.diff(lists.row_starts), kind="stable"))

    @property
    def best(self) -> Indices:
        return np.sort(self._state.best[: self._state.counters[_BEST]])

    @property
    def weights(self) -> Indices:
        return np.array(self._state.rows["weight"])

    def search(self, steps: int, work: float, enough: int, rng: np.random.Generator) -> None:
        """Go on until the steps or the work are spent, or a cover has no more than ``enough``."""
        run, state = current_run(), self._state
        while steps > 0 and work > 0 and state.counters[_BEST] > enough and not run.is_out_of_time:
            draws, first = rng.integers(2**31, size=min(steps, LARGE_SAMPLE)), state.counters[_STEP]
            spent = _take_steps(self._lists, state, draws, enough)
            steps, work = steps - (state.counters[_STEP] - first), work - spent
            run.count(spent)


@kernel
def _begin(lists: Incidence, state: _State, start: Indices, order: Indices) -> None:
    for row in range(len(state.rows)):
        _credit(lists, state, row, state.rows[row].weight)
    for column in start:
        _open(lists, state, column)
    for row in order:
        if not state.rows[row].count:
            _open(lists, state, _best_for(lists, state, row))
    for place in range(state.counters[_OPEN] - 1, -1, -1):
        if not state.scores[state.opened[place]]:
            _close(lists, state, place)
    _keep_if_best(state)


@kernel
def _take_steps(lists: Incidence, state: _State, draws: Indices, enough: int) -> int:
    """Return the work done."""
    counters, rows, work = state.counters, state.rows, 0
    for draw in draws:
        counters[_STEP] += 1
        while counters[_OPEN] and counters[_OPEN] >= counters[_BEST] - 1:
            work += _close(lists, state, _least_missed(state, draw)) + counters[_OPEN] // 2
            _keep_if_best(state)
        if counters[_BEST] <= max(enough, 1):
            break
        if counters[_LEFT_OUT]:
            row = state.left_out[draw % counters[_LEFT_OUT]]
            column = counters[_LAST] = _best_for(lists, state, row)
            work += _open(lists, state, column)
            _keep_if_best(state)
        for row in state.left_out[: counters[_LEFT_OUT]]:
            rows[row].weight += 1
            work += _credit(lists, state, row, 1)
        if work > _WORK_PER_CALL:
            break
    return work


@inlined
def _keep_if_best(state: _State) -> None:
    counters = state.counters
    if not counters[_LEFT_OUT] and counters[_OPEN] < counters[_BEST]:
        counters[_BEST] = counters[_OPEN]
        for place in range(counters[_OPEN]):
            state.best[place] = state.opened[place]


@inlined
def _credit(lists: Incidence, state: _State, row: int, amount: int) -> int:
    """Add to the scores of a row's columns, which may all open again. Return their number."""
    columns, scores, may_open = lists.row_columns, state.scores, state.may_open
    for entry in span(lists.row_starts[row], lists.row_starts[row + 1]):
        scores[columns[entry]] += amount
        may_open[columns[entry]] = True
    return int(lists.row_starts[row + 1] - lists.row_starts[row])


@helper
def _best_for(lists: Incidence, state: _State, row: int) -> int:
    """The column of highest score that may open; on ties, the one that changed longest ago."""
    best, key = -1, (False, -1, 0)
    for entry in span(lists.row_starts[row], lists.row_starts[row + 1]):
        column = np.intp(lists.row_columns[entry])
        rival = (state.may_open[column], state.scores[column], -state.stamps[column])
        if rival > key:
            best, key = int(column), rival
    return int(best)


@helper
def _least_missed(state: _State, draw: int) -> int:
    """The place of the open column of least score in a sample, but not the one added last."""
    opened, scores, stamps, count = state.opened, state.scores, state.stamps, state.counters[_OPEN]
    first, best, least = draw % max(count - LARGE_SAMPLE + 1, 1), 0, 2**62
    for place in range(first, min(first + LARGE_SAMPLE, count)):
        column = opened[place]
        if scores[column] <= least and column != state.counters[_LAST]:  # noqa: SIM102
            if scores[column] < least or stamps[column] < stamps[opened[best]]:
                best, least = place, scores[column]
    return best


@helper
def _open(lists: Incidence, state: _State, column: int) -> int:
    counters, scores, gained, work = state.counters, state.scores, state.scores[column], 0
    for entry in span(lists.column_starts[column], lists.column_starts[column + 1]):
        index = np.intp(lists.column_rows[entry])
        row = state.rows[index]
        if row.count == 0:
            work += _credit(lists, state, index, -row.weight)
            counters[_LEFT_OUT] -= 1
            last = state.left_out[row.place] = state.left_out[counters[_LEFT_OUT]]
            state.rows[last].place = row.place
        elif row.count == 1:
            scores[row.owners] -= row.weight
        row.count, row.owners, work = row.count + 1, row.owners + column, work + 2
    scores[column], state.stamps[column] = gained, counters[_STEP]
    state.opened[counters[_OPEN]] = column
    counters[_OPEN] += 1
    return work


@helper
def _close(lists: Incidence, state: _State, place: int) -> int:
    counters, scores, column, work = state.counters, state.scores, state.opened[place], 0
    counters[_OPEN] -= 1
    state.opened[place], scores[column] = state.opened[counters[_OPEN]], 0
    for entry in span(lists.column_starts[column], lists.column_starts[column + 1]):
        index = np.intp(lists.column_rows[entry])
        row = state.rows[index]
        row.count, row.owners, work = row.count - 1, row.owners - column, work + 2
        if row.count == 0:
            work += _credit(lists, state, index, row.weight)
            row.place, state.left_out[counters[_LEFT_OUT]] = counters[_LEFT_OUT], index
            counters[_LEFT_OUT] += 1
        elif row.count == 1:
            scores[row.owners] += row.weight
    state.may_open[column], state.stamps[column] = False, counters[_STEP]
    return work
