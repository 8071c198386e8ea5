"""Costs that are given as a sparse matrix, in which a missing pair is forbidden."""

import numpy as np

from ..._runtime.run import slices
from ..._types import Array, Floats, Indices, Table
from ..costs import Block, Costs
from ..pairs import Pairs

_CLIENTS_PER_BLOCK = 65_536


class Graph(Costs):
    """Of repeated entries the cheapest counts; a stored infinity is the same as none."""

    prunes = sparse = True

    def __init__(self, rows: Array, columns: Array, costs: Array, shape: tuple[int, int]) -> None:
        super().__init__(*shape)
        costs = np.maximum(costs, 0.0)  # Rounding residue.
        keys = rows.astype(np.int64) * shape[1] + columns
        order = np.lexsort((costs, keys))
        order = order[np.isfinite(costs[order])]
        order = order[np.diff(keys[order], prepend=-1) != 0]
        self._pairs = Pairs.from_triples(rows[order], columns[order], costs[order], shape)
        # The last entry catches look-ups beyond all keys.
        self._keys = np.append(keys[order], np.iinfo(np.int64).max)
        self._costs = np.append(costs[order].astype(np.float64), np.inf)

    @classmethod
    def from_sparse(cls, matrix: Table, *, self_service: bool = False) -> "Graph":
        """With ``self_service``, a missing diagonal entry is a zero."""
        entries = matrix.tocoo()
        rows, columns, costs = entries.row, entries.col, entries.data
        if self_service:
            missing = np.setdiff1d(np.arange(matrix.shape[0]), rows[rows == columns])
            rows, columns = np.append(rows, missing), np.append(columns, missing)
            costs = np.append(costs, np.zeros(len(missing)))
        return cls(rows, columns, costs, matrix.shape)

    def _below(self, caps: Floats, rows: slice = slice(None)) -> Pairs:
        return self._pairs.select(self.candidates, caps, self.clients[rows])

    def _nearest(self, limit: int, caps: Floats) -> Pairs:
        return self._below(caps).shortened(limit)

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        keys = self.clients[clients] * self._pairs.n_candidates + self.candidates[candidates]
        found = np.searchsorted(self._keys, keys)
        return np.where(self._keys[found] == keys, self._costs[found], np.inf)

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
