"""Which candidates reach which clients, for all of them or for a sample that fits in memory.

Costs go in, in which a forbidden pair is out of reach. ``Incidence`` lists come out.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._distances.assignment import assign
from ...._distances.costs import Costs
from ...._distances.pairs import Pairs, offsets
from ...._distances.pricing import seconds_for_pass
from ...._runtime.kernels import kernel, span
from ...._runtime.run import current_run, evenly_spaced, slices
from ...._types import Array, Indices
from ...common.budgets import budgets
from ...common.components import components

# With more medians than this share of the candidates, as among near-duplicates, to assign the
# clients takes about as long as to list all pairs.
MOST_RUSHED_SHARE = 1 / 8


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


class Reach:
    """Some clients, such as those whom no fixed site reaches, and their candidates."""

    def __init__(self, costs: Costs, clients: Indices) -> None:
        self.costs, self.n_candidates, self.clients = costs, costs.shape[1], clients
        given, probes = budgets(), clients[evenly_spaced(len(clients), budgets().probes)]
        self.room = max(given.most_reach_pairs, given.reach_pairs_per_client * len(clients))
        parts = slices(self.n_candidates, given.pairs_per_chunk // len(probes))

        def count_in_reach(part: slice) -> Indices:
            view = costs.restrict(probes, np.arange(part.start, part.stop))
            return np.diff(view.nearest(None).starts)

        self._lengths = np.sum(current_run().map(count_in_reach, parts), axis=0)
        self.degree = max(float(self._lengths.mean()), 1.0)  # The mean length of a list.
        self.fits = self.degree * len(clients) <= self.room  # Whether all pairs may be listed.

    @property
    def rough_cover_size(self) -> float:
        """A client with k candidates in reach shares its median with about k others."""
        return len(self.clients) * float(np.mean(1 / np.maximum(self._lengths, 1)))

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
