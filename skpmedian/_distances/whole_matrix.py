"""All the costs of a view as one matrix, with little memory beside it."""

from itertools import product

import numpy as np

from .._runtime.run import current_run, slices
from .._types import Array
from .costs import Costs

_SIDE = 512  # A square piece of this side stays in the cache.


def whole_matrix(costs: Costs, dtype: type) -> Array:
    """It is exactly symmetric if the costs are, since each pair is then computed once."""
    costs, (n, m), is_mirrored = costs.without_memory(), costs.shape, costs.is_mirrored
    matrix: Array = np.empty((n, m), dtype=dtype)

    def fill(piece: tuple[slice, slice]) -> None:
        rows, columns = piece
        values = costs.piece(rows, columns).dense()
        if is_mirrored and rows == columns:
            values = np.minimum(values, values.T)
        matrix[rows, columns] = values
        if is_mirrored:
            matrix[columns, rows] = values.T

    height = _SIDE if is_mirrored else _SIDE * max(_SIDE // m, 1)
    pieces = product(slices(n, height), slices(m, _SIDE))
    wanted = [piece for piece in pieces if not is_mirrored or piece[0].start <= piece[1].start]
    current_run().map(fill, wanted)
    return matrix
