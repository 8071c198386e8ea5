"""The sparse set of client and candidate pairs on which the solver works."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .._runtime.jit import kernel, span, unsigned
from .._runtime.run import current_run, slices
from .._types import Array, Floats, Indices

Outcome = TypeVar("Outcome")
Triples = tuple[Array, Array, Floats]  # Clients and candidates as uint32, and their costs.

_PAIRS_PER_SHARD = 100_000
_MOST_SHARDS = 8

_PAIR_NANOSECONDS = 5


class Pairs(NamedTuple):
    """For each client, its cheapest candidates in order of cost, in compressed rows.

    Unless the pairs come from an approximate graph, none that is missing costs less than its
    client's cap. Only those from a query without a limit are in no order.
    """

    starts: Indices
    columns: Array  # uint32
    costs: Floats
    caps: Floats
    n_candidates: int

    @classmethod
    def empty(cls, counts: Indices, caps: Floats, n_candidates: int) -> "Pairs":
        """Room for lists of these lengths."""
        starts = offsets(counts)
        columns, costs = np.empty(starts[-1], dtype=np.uint32), np.empty(starts[-1])
        return cls(starts, columns, costs, caps, n_candidates)

    @classmethod
    def from_triples(
        cls, rows: Array, columns: Array, costs: Array, shape: tuple[int, int]
    ) -> "Pairs":
        """Pairs from entries in any order, each given once."""
        piece = rows.astype(np.uint32), columns.astype(np.uint32), costs.astype(np.float64)
        return cls.from_pieces([piece], shape)

    @classmethod
    def from_pieces(cls, pieces: list[Triples], shape: tuple[int, int]) -> "Pairs":
        """The same from a list of such entries, which is emptied to free their memory."""
        counts = np.zeros(shape[0], dtype=np.intp)
        for piece in pieces:
            _count_columns(piece[0], counts)
        pairs = cls.empty(counts, np.full(shape[0], np.inf), shape[1])
        filled = pairs.starts.copy()
        while pieces:
            _place(*pieces.pop(), filled, pairs)
        parts = slices(shape[0], shape[0] * _PAIRS_PER_SHARD // (pairs.size + 1))
        current_run().map(lambda part: _sort_rows(pairs, part.start, part.stop), parts)
        return pairs

    @property
    def n_clients(self) -> int:
        return len(self.caps)

    @property
    def size(self) -> int:
        return len(self.costs)

    def rows(self) -> Indices:
        """The client of each pair."""
        return np.repeat(np.arange(self.n_clients), np.diff(self.starts))

    def column_lengths(self) -> Indices:
        """How many clients list each candidate. ``np.bincount`` would copy the columns."""
        lengths = np.zeros(self.n_candidates, dtype=np.intp)
        _count_columns(self.columns, lengths)
        return lengths

    def clients_by_candidate(self) -> list[Array]:
        """The clients that list each candidate, in order, as uint32."""
        starts, clients = offsets(self.column_lengths()), np.empty_like(self.columns)
        _list_clients(self, starts.copy(), clients)
        return np.split(clients, starts[1:-1])

    def ranked(self, rank: int | Indices) -> tuple[Indices, Floats]:
        """Each client's candidate of that rank with its cost; -1 and infinity if it has none."""
        entries = self.starts[:-1] + rank
        present = entries < self.starts[1:]
        entries = entries[present]
        columns, costs = np.full(self.n_clients, -1), np.full(self.n_clients, np.inf)
        columns[present], costs[present] = self.columns[entries], self.costs[entries]
        return columns, costs

    def shards(self) -> list[slice]:
        """Ranges of clients for the threads, the same for any thread count so that sums are too."""
        worthwhile = self.size // max(_PAIRS_PER_SHARD, 4 * self.n_candidates)
        count = 1 << (min(max(worthwhile, 1), _MOST_SHARDS).bit_length() - 1)
        return slices(self.n_clients, -(-self.n_clients // count))

    def map_shards(self, task: Callable[[int, int], Outcome]) -> list[Outcome]:
        return current_run().map(lambda shard: task(shard.start, shard.stop), self.shards())

    def savings(self, radii: Floats, weights: Floats) -> Floats:
        """What each candidate saves over these pairs alone."""

        def shard_savings(start: int, stop: int) -> Floats:
            return self.savings_from(start, stop, radii, weights)

        return sum(self.map_shards(shard_savings), np.zeros(self.n_candidates))

    def savings_from(self, start: int, stop: int, radii: Floats, weights: Floats) -> Floats:
        savings = np.zeros(self.n_candidates)
        _add_savings(self, start, stop, radii, weights, savings)
        return savings

    def cost_of(self, openings: Floats, weights: Floats, beyond: Floats) -> float:
        """Serve each client from its nearest openings, and charge ``beyond`` for the rest."""
        return sum(self.map_shards(lambda *rows: _serve(self, openings, weights, beyond, *rows)))

    def select(self, candidates: Indices, caps: Floats, clients: Indices | None = None) -> "Pairs":
        """The pairs below ``caps`` of these candidates and clients, renumbered."""
        rows = np.arange(self.n_clients) if clients is None else clients
        caps = np.minimum(caps, self.caps[rows])
        renumbered = np.full(self.n_candidates, -1, dtype=np.int32)
        renumbered[candidates] = np.arange(len(candidates))
        source = (self, rows, renumbered)
        parts = self.shards() if clients is None else [slice(0, len(rows))]
        run = current_run()
        run.count(4 * self.size * len(rows) / max(self.n_clients, 1))

        counts = np.empty(len(rows), dtype=np.intp)
        run.map(lambda part: _count_selected(*source, caps, part.start, part.stop, counts), parts)
        target = Pairs.empty(counts, caps, len(candidates))
        run.map(lambda part: _copy_selected(*source, part.start, part.stop, target), parts)
        return target

    def up_to(self, limits: Floats) -> "Pairs":
        """The pairs below each limit, with the cost of the first one left out for a cap."""
        counts = np.diff(offsets(self.costs < np.repeat(limits, np.diff(self.starts)))[self.starts])
        return self.select(np.arange(self.n_candidates), self.ranked(counts)[1])

    def with_rows(self, clients: Indices, lists: "Pairs") -> "Pairs":
        """These pairs, with other ``lists`` for some clients."""
        counts, caps = np.diff(self.starts), self.caps.copy()
        counts[clients], caps[clients] = np.diff(lists.starts), lists.caps
        target = Pairs.empty(counts, caps, self.n_candidates)
        kept = np.delete(np.arange(self.n_clients), clients)
        _copy_rows(self, kept, target, kept)
        _copy_rows(lists, np.arange(len(clients)), target, clients)
        return target

    def shortened(self, limit: int) -> "Pairs":
        """At most ``limit`` pairs for each client."""
        counts = np.diff(self.starts)
        if counts.max(initial=0) <= limit:
            return self
        kept = np.arange(self.size) - np.repeat(self.starts[:-1], counts) < limit
        caps = np.minimum(self.caps, self.ranked(limit)[1])
        starts = offsets(np.minimum(counts, limit))
        return Pairs(starts, self.columns[kept], self.costs[kept], caps, self.n_candidates)


def offsets(counts: Array) -> Indices:
    """Where each row starts, and the last one ends, given the rows' lengths."""
    starts = np.zeros(len(counts) + 1, dtype=np.intp)
    np.cumsum(counts, out=starts[1:])
    return starts


@kernel
def _count_columns(columns: Array, lengths: Indices) -> None:
    for column in columns:
        lengths[column] += 1


@kernel
def _list_clients(pairs: Pairs, filled: Indices, clients: Array) -> None:
    starts, columns = pairs.starts, pairs.columns
    for client in range(len(starts) - 1):
        for entry in span(starts[client], starts[client + 1]):
            clients[unsigned(filled[columns[entry]])] = client
            filled[columns[entry]] += 1


@kernel
def _place(rows: Array, columns: Array, costs: Floats, filled: Indices, target: Pairs) -> None:
    new_columns, new_costs = target.columns, target.costs
    for entry in range(len(rows)):
        slot = unsigned(filled[rows[entry]])
        new_columns[slot], new_costs[slot] = columns[entry], costs[entry]
        filled[rows[entry]] += 1


@kernel
def _sort_rows(pairs: Pairs, start: int, stop: int) -> None:
    """Shell sort by cost. Ties go by column, so the order in which the pairs came is lost."""
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    for row in range(start, stop):
        first, last, stride = starts[row], starts[row + 1], 1
        while 12 * stride < last - first:
            stride = 3 * stride + 1
        while stride:
            for unsorted in range(first + stride, last):
                cost, column, slot = costs[unsorted], columns[unsorted], unsorted
                while slot >= first + stride:
                    other = unsigned(slot - stride)
                    if costs[other] < cost or (costs[other] == cost and columns[other] < column):
                        break
                    costs[unsigned(slot)], columns[unsigned(slot)] = costs[other], columns[other]
                    slot -= stride
                costs[slot], columns[slot] = cost, column
            stride //= 3


@kernel
def _copy_rows(source: Pairs, rows: Indices, target: Pairs, places: Indices) -> None:
    for position in range(len(rows)):
        slot = target.starts[places[position]]
        for entry in span(source.starts[rows[position]], source.starts[rows[position] + 1]):
            target.columns[slot], target.costs[slot] = source.columns[entry], source.costs[entry]
            slot += 1


@kernel
def _add_savings(
    pairs: Pairs, start: int, stop: int, radii: Floats, weights: Floats, savings: Floats
) -> None:
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    for client in range(start, stop):
        radius, weight = radii[client], weights[client]
        for entry in span(starts[client], starts[client + 1]):
            if costs[entry] >= radius:
                break
            savings[columns[entry]] += weight * (radius - costs[entry])


@kernel
def _serve(
    pairs: Pairs, openings: Floats, weights: Floats, beyond: Floats, start: int, stop: int
) -> float:
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    total = 0.0
    for client in range(start, stop):
        need, paid = 1.0, 0.0
        for entry in span(starts[client], starts[client + 1]):
            taken = min(need, openings[columns[entry]])
            need, paid = need - taken, paid + taken * costs[entry]
            if need <= 0.0:
                break
        total += weights[client] * (paid + need * beyond[client] if need > 0.0 else paid)
    return total


@kernel
def _count_selected(
    pairs: Pairs,
    rows: Indices,
    renumbered: Array,
    caps: Floats,
    start: int,
    stop: int,
    counts: Indices,
) -> None:
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    for row in range(start, stop):
        count, cap = 0, caps[row]
        for entry in span(starts[rows[row]], starts[rows[row] + 1]):
            if costs[entry] >= cap:
                break
            count += renumbered[columns[entry]] >= 0
        counts[row] = count


@kernel
def _copy_selected(
    pairs: Pairs, rows: Indices, renumbered: Array, start: int, stop: int, target: Pairs
) -> None:
    new_starts, new_columns, new_costs = target.starts, target.columns, target.costs
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    for row in range(start, stop):
        slot, end = new_starts[row], new_starts[row + 1]
        for entry in span(starts[rows[row]], starts[rows[row] + 1]):
            if slot == end:
                break
            # Always write, and advance only on a hit: a branch here would be unpredictable.
            column = renumbered[columns[entry]]
            new_columns[slot], new_costs[slot] = column, costs[entry]
            slot += column >= 0


def places_among(before: Indices, after: Indices) -> Indices:
    """Each earlier candidate's position among the later ones, which ascend, or -1 if it is gone."""
    return np.where(np.isin(before, after), np.searchsorted(after, before), -1)


def merge_pairs(
    old: Pairs, old_places: Indices, new: Pairs, new_places: Indices, width: int, limit: int
) -> Pairs:
    """Each client's cheapest ``limit`` of both, as far as both lists are complete.

    The places number the candidates anew, from 0 to ``width - 1``. One of -1 drops its candidate.
    """
    counts = np.minimum(np.diff(old.starts) + np.diff(new.starts), limit)
    merged = Pairs.empty(counts, np.minimum(old.caps, new.caps), width)
    size = _merge(old, old_places, new, new_places, limit, merged)
    current_run().count(_PAIR_NANOSECONDS * size)
    return merged._replace(columns=merged.columns[:size], costs=merged.costs[:size])


@kernel
def _merge(
    old: Pairs, old_places: Indices, new: Pairs, new_places: Indices, limit: int, merged: Pairs
) -> int:
    old_columns, old_costs, new_columns, new_costs = old.columns, old.costs, new.columns, new.costs
    columns, costs, caps, size = merged.columns, merged.costs, merged.caps, 0
    for client in range(len(caps)):
        one, one_end = old.starts[client], old.starts[client + 1]
        other, other_end, end = new.starts[client], new.starts[client + 1], size + limit
        while size < end and (one < one_end or other < other_end):
            if other == other_end or (one < one_end and old_costs[one] <= new_costs[other]):
                place, cost, one = old_places[old_columns[one]], old_costs[one], one + 1
            else:
                place, cost, other = new_places[new_columns[other]], new_costs[other], other + 1
            if cost > caps[client]:
                break
            if place >= 0:
                columns[size], costs[size], size = place, cost, size + 1
        if size == end:
            caps[client] = costs[size - 1]
        merged.starts[client + 1] = size
    return size
