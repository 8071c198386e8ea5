"""The set covering problem of ``max_distance``: its matrix, and a bound on its optimum."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._distances.costs import Costs
from ..._distances.nearest import assign
from ..._distances.pairs import Pairs, offsets
from ..._distances.passes import seconds_for_pass
from ..._runtime.jit import Kernel, inlined, kernel, simd_kernel, span, unsigned
from ..._runtime.run import current_run, evenly_spaced, slices
from ..._types import Array, Floats, Indices
from ..base.objective import summing_error
from ..base.sampling import components
from ..base.tuning import LEAST_GAIN, budgets, shards
from ..capacitated.knapsack import best_fill

# With more medians than this share of the candidates, as among near-duplicates, to assign the
# clients takes about as long as to list all pairs.
MOST_RUSHED_SHARE = 1 / 8

KNAPSACK_RATE = 0.15  # A knapsack jumps from client to client, which shortens the steps to this.
# Most duals and openings soon fade. A step skips one that adds less than this to its whole list.
NEGLIGIBLE = 0.05
SCALINGS = 4  # Scaling the duals again lets those grow whose takes have all fallen below 1.


# --- Which candidates reach which clients, for all of them or for a sample that fits in memory.


class Incidence(NamedTuple):
    """A matrix of zeros and ones, by rows and by columns."""

    row_starts: Indices
    row_columns: Array  # uint32
    column_starts: Indices
    column_rows: Array

    @classmethod
    def of(cls, counts: Indices, columns: Array, width: int) -> "Incidence":
        """From the length of each row, and the columns of all rows in turn."""
        by_columns = np.zeros(width + 1, dtype=np.intp), np.empty_like(columns)
        _by_columns(lists := cls(offsets(counts), columns, *by_columns))
        return lists

    def of_rows(self, is_kept: Array) -> "Incidence":
        if is_kept.all():
            return self
        counts, width = np.diff(self.row_starts), self.shape[1]
        return self.of(counts[is_kept], self.row_columns[np.repeat(is_kept, counts)], width)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_starts) - 1, len(self.column_starts) - 1

    @property
    def size(self) -> int:
        return len(self.row_columns)

    def parts(self) -> Indices:
        """Each row's connected component. No column has rows of two."""
        rows, following = self.column_rows, np.roll(self.column_rows, -1)
        lasts = self.column_starts[1:][np.diff(self.column_starts) > 0] - 1
        following[lasts] = rows[lasts]
        return components(self.shape[0], rows, following)


class Coverage:
    """Some clients, such as those whom no fixed site reaches, and their candidates."""

    def __init__(self, costs: Costs, clients: Indices) -> None:
        self.costs, self.n_candidates, self.clients = costs, costs.shape[1], clients
        given = budgets()
        self.probes = probes = clients[evenly_spaced(len(clients), given.probes)]
        self.room = max(given.most_reach_pairs, given.reach_pairs_per_client * len(clients))
        parts = slices(self.n_candidates, given.pairs_per_chunk // len(probes))

        def count_in_reach(part: slice) -> Indices:
            view = costs.restrict(probes, np.arange(part.start, part.stop))
            return np.diff(view.nearest(None).starts)

        self.lengths = np.sum(current_run().map(count_in_reach, parts), axis=0)
        self.degree = max(float(self.lengths.mean()), 1.0)  # The mean length of a list.
        self.fits = self.degree * len(clients) <= self.room  # Whether all pairs may be listed.

    @property
    def rough_cover_size(self) -> float:
        """A client with k candidates in reach shares its median with about k others."""
        return len(self.clients) * float(np.mean(1 / np.maximum(self.lengths, 1)))

    @cached_property
    def is_rushed(self) -> bool:
        """Whether ``max_time`` leaves no room for all pairs, and a cover can do without them."""
        run, costs = current_run(), self.costs
        is_quick = costs.effort * costs.shape[0] * costs.shape[1] <= budgets().quick_pass_work
        if run.max_time == np.inf or costs.prunes or costs.sparse or is_quick:
            return False
        allowed = (run.max_time - run.seconds) / 2
        is_small = self.rough_cover_size < MOST_RUSHED_SHARE * self.n_candidates
        return is_small and seconds_for_pass(costs, allowed) >= allowed

    def chunks(
        self, clients: Indices, candidates: Indices | None = None
    ) -> Iterator[tuple[slice, Pairs]]:
        """Every pair in reach of these clients, in pieces of bounded size."""
        costs, start = self.costs.restrict(candidates=candidates), 0
        # The first piece is small, since these clients may have longer lists than most.
        step = budgets().pairs_per_chunk // costs.shape[1] + 1
        while start < len(clients):
            part = slice(start, min(start + step, len(clients)))
            pairs = costs.restrict(clients[part]).nearest(None)
            current_run().checkpoint()
            yield part, pairs
            longest = max(pairs.size / pairs.n_clients, min(self.degree, costs.shape[1]))
            start, step = part.stop, int(budgets().pairs_per_chunk / longest) + 1

    def incidence(self, clients: Indices, candidates: Indices | None = None) -> Incidence:
        chunks = self.chunks(clients, candidates)
        pieces = [(np.diff(pairs.starts), pairs.columns) for _, pairs in chunks]
        counts, columns = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
        del pieces
        width = self.n_candidates if candidates is None else len(candidates)
        return Incidence.of(counts, columns, width)

    def thinned(self, clients: Indices, luck: Array, length: int) -> Array:
        """Which candidates to keep, so that each client keeps about ``length`` of its own, or all.

        Each candidate's ``luck`` is a fixed random share, so that neighbours keep the same ones.
        """
        is_kept = np.zeros(self.n_candidates, dtype=bool)
        for _, pairs in self.chunks(clients):
            counts = np.diff(pairs.starts)
            is_lucky = luck[pairs.columns] * np.repeat(counts, counts) <= length
            has_none = np.diff(offsets(is_lucky)[pairs.starts]) == 0
            is_lucky[pairs.starts[:-1][has_none & (counts > 0)]] = True
            is_kept[pairs.columns[is_lucky]] = True
        return is_kept

    def left_out(self, medians: Indices, clients: Indices | None = None) -> Indices:
        """The clients whom none of these medians reaches, by exact costs."""
        clients = self.clients if clients is None else clients
        if not (len(medians) and len(clients)):
            return clients
        costs = self.costs.restrict(clients, np.sort(medians))
        return clients[np.isinf(assign(costs, lowest_on_ties=False)[1])]


@kernel
def _by_columns(lists: Incidence) -> None:
    starts, columns, filled = lists.row_starts, lists.row_columns, lists.column_starts
    for column in columns:
        filled[column + 1] += 1
    for column in range(len(filled) - 1):
        filled[column + 1] += filled[column]
    ends = filled[:-1].copy()
    for row in range(len(starts) - 1):
        for entry in span(starts[row], starts[row + 1]):
            lists.column_rows[ends[columns[entry]]] = row
            ends[columns[entry]] += 1


# --- The bound on the number of medians, from the dual of the covering LP.
# Give each client a *dual*, and call the most that a candidate can collect from the clients in its
# reach its *take*. If no take is over 1, the sum of the duals bounds the number of medians.
# Dividing each dual by the greatest take among its client's candidates makes that so for any duals,
# and for any sample of the clients. With capacities, a take is that of a continuous knapsack.
#
# The duals come from optimistic multiplicative weights (Rakhlin and Sridharan, NeurIPS 2013): a
# dual grows while its client is covered less than once, and an opening while its take is over 1.


class Capacities(NamedTuple):
    demands: Floats
    most: Floats


class _Openings(NamedTuple):
    values: Floats
    takes: Floats  # Those of the step before.
    pivots: Floats  # The dual of each candidate's knapsack.


def first_duals(lists: Incidence, room: Capacities | None) -> Floats:
    """Feasible duals that are highest for the clients with the fewest candidates."""
    return scale_to_feasible(lists, 1.0 / np.diff(lists.row_starts), room)


def best_duals(
    lists: Incidence, start: Floats, enough: float, work: float, room: Capacities | None = None
) -> Floats:
    """Take steps for these nanoseconds, or until the duals prove ``enough`` medians necessary."""
    run, (n, m), steps = current_run(), lists.shape, budgets().cover_steps_per_burst
    duals, openings = start, _takes(lists, 1.0 / np.diff(lists.row_starts), 0.0)
    openings /= np.maximum(np.diff(lists.column_starts), 1)
    best, bounds, state = duals, [float(duals.sum())], _Openings(openings, np.ones(m), np.zeros(m))
    rate, end = 1.0 if room is None else KNAPSACK_RATE, run.work + work
    while proven_count(best) < enough and run.work < end and not run.is_out_of_time:
        total = np.zeros(n)
        for _ in range(steps):
            errors = np.clip(1 - _move_openings(lists, duals, state, room), -1, 1)
            duals = np.maximum(duals * np.exp(rate * errors), 1e-9 * bounds[0] / n)
            total += duals
            if run.is_out_of_time:
                break
        run.count(steps * lists.size * (2 if room is None else 6))
        for _ in range(SCALINGS):
            total = scale_to_feasible(lists, total, room)
        best = total if total.sum() > bounds[-1] else best
        bounds.append(float(best.sum()))
        if len(bounds) > 3 and bounds[-1] < bounds[-4] * (1 + LEAST_GAIN):
            break
    return best


def proven_count(duals: Floats, parts: Indices | None = None) -> int:
    """The bound of duals under which no take is over 1, but for rounding.

    Each of the ``parts``, which must share no candidate, needs a whole number of medians.
    """
    sums = duals.sum() if parts is None else np.bincount(parts, duals)
    return int(np.ceil(sums * (1 - 4 * summing_error(len(duals)))).sum())


def price_sample(coverage: Coverage, clients: Indices, duals: Floats) -> tuple[Floats, Floats]:
    """Make a sample's duals feasible for all candidates, and return them with the former takes."""
    takes, greatest = np.zeros(coverage.n_candidates), np.empty(len(clients))
    for part, pairs in coverage.chunks(clients):
        listed = np.repeat(duals[part], np.diff(pairs.starts))
        takes += np.bincount(pairs.columns, listed, len(takes))
    for part, pairs in coverage.chunks(clients):
        _greatest(pairs.starts, pairs.columns, takes, greatest[part], 0, pairs.n_clients)
    return duals / greatest, takes


def scale_to_feasible(lists: Incidence, duals: Floats, room: Capacities | None) -> Floats:
    """Scale the duals so that no take on these lists is over 1."""
    (n, m), greatest = lists.shape, np.empty(lists.shape[0])
    if room is None:
        takes = _takes(lists, duals, 0.0)
    else:
        takes = np.empty(m)
        _in_shards(lists, m, _knapsack_takes, lists, room, duals, takes)
    _in_shards(lists, n, _greatest, lists.row_starts, lists.row_columns, takes, greatest)
    return duals / greatest


def _move_openings(
    lists: Incidence, duals: Floats, state: _Openings, room: Capacities | None
) -> Floats:
    """Follow the takes, extrapolated one step ahead. Return how often each client is covered."""
    (n, m), (openings, before, _) = lists.shape, state
    if room is not None:
        return np.asarray(sum(_in_shards(lists, m, _knapsack_step, lists, room, duals, state)))
    takes, by_columns = _takes(lists, duals, NEGLIGIBLE), (lists.column_starts, lists.column_rows)
    np.maximum(openings * np.exp(np.clip(2 * takes - before - 1, -1, 1)), 1e-9, out=openings)
    before[:] = takes
    return np.asarray(sum(_in_shards(lists, m, _spread, *by_columns, openings, NEGLIGIBLE, n)))


def _takes(lists: Incidence, duals: Floats, negligible: float) -> Floats:
    (n, m), by_rows = lists.shape, (lists.row_starts, lists.row_columns)
    return sum(_in_shards(lists, n, _spread, *by_rows, duals, negligible, m), np.zeros(m))


def _in_shards(lists: Incidence, length: int, task: Kernel, *arguments: object) -> list[Any]:
    parts = shards(length, lists.size / 2)
    return current_run().map(lambda part: task(*arguments, part.start, part.stop), parts)


@kernel
def _spread(
    starts: Indices, members: Array, values: Floats, least: float, count: int, start: int, stop: int
) -> Floats:
    """Add each value to the sums of all members of its list."""
    sums = np.zeros(count)
    for owner in range(start, stop):
        value, first, last = values[owner], starts[owner], starts[owner + 1]
        if value * (last - first) >= least:
            for entry in span(first, last):
                sums[members[entry]] += value
    return sums


@kernel
def _greatest(
    starts: Indices, members: Array, values: Floats, found: Floats, start: int, stop: int
) -> None:
    for owner in range(start, stop):
        greatest = 1e-300
        for entry in span(starts[owner], starts[owner + 1]):
            greatest = max(greatest, values[members[entry]])
        found[owner] = greatest


@simd_kernel
def _knapsack_takes(
    lists: Incidence, room: Capacities, duals: Floats, takes: Floats, start: int, stop: int
) -> None:
    """Dantzig's bound, which holds at any pivot."""
    gains, demands = np.empty(len(duals)), np.empty(len(duals))
    for column in range(start, stop):
        count, most = _copy_column(lists, room, duals, column, gains, demands), room.most[column]
        pivot = best_fill(gains, demands, count, 0.0, most, 0.0, 0.0, 0.0, 0.0).dual
        takes[column] = pivot * most
        for entry in span(0, count):
            takes[column] += max(gains[entry] * (1 + 1e-12) - pivot * demands[entry], 0.0)


@simd_kernel
def _knapsack_step(
    lists: Incidence, room: Capacities, duals: Floats, state: _Openings, start: int, stop: int
) -> Floats:
    """Move these openings, and return how often they cover each client."""
    openings, takes, pivots = state.values, state.takes, state.pivots
    gains, demands, cover = np.empty(len(duals)), np.empty(len(duals)), np.zeros(len(duals))
    for column in range(start, stop):
        count, most = _copy_column(lists, room, duals, column, gains, demands), room.most[column]
        guess = pivots[column]
        fill = best_fill(gains, demands, count, 0.0, most, 0.0, guess, 0.03 * guess, 0.1 * most)
        error = min(max(2 * fill.saving - takes[column] - 1, -1.0), 1.0)
        pivots[column], takes[column] = fill.dual, fill.saving
        opening = openings[column] = max(openings[column] * np.exp(0.5 * error), 1e-9)
        first = unsigned(lists.column_starts[column])
        for entry in span(0, count if opening * count >= NEGLIGIBLE else 0):
            partly = fill.share if gains[entry] > fill.low * demands[entry] else 0.0
            taken = 1.0 if gains[entry] > fill.high * demands[entry] else partly
            cover[lists.column_rows[first + entry]] += opening * taken
    return cover


@inlined
def _copy_column(
    lists: Incidence, room: Capacities, duals: Floats, column: int, gains: Floats, demands: Floats
) -> int:
    starts = lists.column_starts
    first, count = unsigned(starts[column]), starts[column + 1] - starts[column]
    for entry in span(0, count):
        row = lists.column_rows[first + entry]
        gains[entry], demands[entry] = duals[row], room.demands[row]
    return int(count)
