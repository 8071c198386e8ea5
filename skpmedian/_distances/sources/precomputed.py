"""Costs that the caller has computed."""

import numpy as np

from ..._runtime.jit import kernel, read_only, span, unsigned
from ..._runtime.run import slices
from ..._types import Array, Floats, Indices, Table
from ..costs import Block, Costs
from ..pairs import Pairs
from .tiled import Tiled

_CLIENTS_PER_BLOCK = 65_536


class Matrix(Tiled):
    """A matrix of any numeric type, read in place. Negative rounding residue counts as 0."""

    effort = 2.0

    def __init__(self, matrix: Array) -> None:
        super().__init__(*matrix.shape)
        self._matrix = read_only(matrix)
        # Numba reads neither half nor extended precision, nor the other byte order.
        self._compiled = matrix.dtype.isnative and matrix.dtype.char not in "eg"

    @property
    def forbids_pairs(self) -> bool:
        return bool(self._matrix.max() == np.inf)

    def _tile(self, clients: Indices, candidates: Indices) -> Floats:
        if not self._compiled:
            return np.maximum(self._matrix[np.ix_(clients, candidates)].astype(np.float64), 0.0)
        tile = np.empty((len(clients), len(candidates)))
        _gather(self._matrix, clients, candidates, tile)
        return tile

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        costs = self._matrix[self.clients[clients], self.candidates[candidates]]
        return np.maximum(costs.astype(np.float64), 0.0)


@kernel
def _gather(matrix: Array, rows: Indices, columns: Indices, tile: Floats) -> None:
    for row in range(len(rows)):
        source = rows[row]
        for column in range(len(columns)):
            cost = np.float64(matrix[source, unsigned(columns[column])])
            tile[row, column] = cost if cost > 0.0 else 0.0


class Graph(Costs):
    prunes = sparse = True

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(pairs.n_clients, pairs.n_candidates)
        self._pairs = pairs._replace(caps=np.full(pairs.n_clients, np.inf))

    @classmethod
    def from_sparse(cls, matrix: Table, *, self_service: bool = False) -> "Graph":
        """Of repeated entries the cheapest counts; a stored infinity is the same as none.

        With ``self_service``, a missing diagonal entry is a zero.
        """
        entries = matrix.tocoo()
        rows, columns, costs = entries.row, entries.col, entries.data
        if self_service:
            missing = np.setdiff1d(np.arange(matrix.shape[0]), rows[rows == columns])
            rows, columns = np.append(rows, missing), np.append(columns, missing)
            costs = np.append(costs, np.zeros(len(missing)))
        costs = np.maximum(costs, 0.0)  # Rounding residue.
        keys = rows.astype(np.int64) * matrix.shape[1] + columns
        order = np.lexsort((costs, keys))
        order = order[np.isfinite(costs[order])]
        order = order[np.diff(keys[order], prepend=-1) != 0]
        return cls(Pairs.from_triples(rows[order], columns[order], costs[order], matrix.shape))

    def _below(self, caps: Floats, rows: slice = slice(None)) -> Pairs:
        return self._pairs.select(self.candidates, caps, self.clients[rows])

    def _nearest(self, limit: int | None, caps: Floats) -> Pairs:
        pairs = self._below(caps)
        return pairs if limit is None else pairs.shortened(limit)

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        costs = np.full(len(clients), np.inf)
        _look_up(self._pairs, self.clients[clients], self.candidates[candidates], costs)
        return costs

    def dense(self) -> Floats:
        pairs = self._below(np.full(self.shape[0], np.inf))
        costs = np.full(self.shape, np.inf)
        costs[pairs.rows(), pairs.columns] = pairs.costs
        return costs

    def blocks(self) -> list[Block]:
        everyone = slice(0, self.shape[1])
        return [Block(rows, everyone) for rows in slices(self.shape[0], _CLIENTS_PER_BLOCK)]

    def price(self, block: Block, radii: Floats, weights: Floats) -> list[tuple[slice, Floats]]:
        rows = block.clients
        pairs = self._below(radii[rows], rows)
        saved = pairs.savings_from(0, pairs.n_clients, radii[rows], weights[rows])
        return [(block.candidates, saved)]


@kernel
def _look_up(pairs: Pairs, clients: Indices, candidates: Indices, costs: Floats) -> None:
    for position in range(len(clients)):
        for entry in span(pairs.starts[clients[position]], pairs.starts[clients[position] + 1]):
            if pairs.columns[entry] == candidates[position]:
                costs[position] = pairs.costs[entry]
                break
