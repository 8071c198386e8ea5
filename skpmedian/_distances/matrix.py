"""Costs that are given as a dense matrix."""

import numpy as np

from .._runtime.kernels import kernel, read_only
from .._types import Array, Floats, Indices
from .tiled import Tiled


class Matrix(Tiled):
    """A float32 or float64 matrix, read in place."""

    effort = 2.0

    def __init__(self, matrix: Array) -> None:
        super().__init__(*matrix.shape)
        self._matrix = read_only(matrix)

    def _tile(self, clients: Indices, candidates: Indices) -> Floats:
        tile = np.empty((len(clients), len(candidates)))
        _gather(self._matrix, clients, candidates, tile)
        return tile

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        return self._matrix[self.clients[clients], self.candidates[candidates]].astype(np.float64)


@kernel
def _gather(matrix: Array, rows: Indices, columns: Indices, tile: Floats) -> None:
    for row in range(len(rows)):
        source = rows[row]
        for column in range(len(columns)):
            tile[row, column] = matrix[source, np.uint64(columns[column])]
