"""Costs that are given as a dense matrix."""

import numpy as np

from ..._runtime.kernels import kernel, read_only, unsigned
from ..._types import Array, Floats, Indices
from .tiled import Tiled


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
