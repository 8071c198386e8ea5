"""Picking the few pairs of a dense tile that cost under their clients' caps."""

import numpy as np

from .._runtime.kernels import kernel, span
from .._types import Array, Floats
from .k_nearest import RUN, in_units
from .pairs import Triples


@kernel
def pairs_under_caps(
    tile: Array, unit: float, caps: Floats, first_row: int, first_column: int, mirrored: bool
) -> Triples:
    """The tile holds multiples of ``unit``. If it is ``mirrored``, its columns are clients too."""
    (height, width), size = tile.shape, 0
    across = np.zeros(width)
    for column in range(width if mirrored else 0):
        across[column] = in_units(caps[first_column + column], unit)
    room = (1 + mirrored) * height * width + 1  # Pages that stay untouched cost nothing.
    rows, columns, costs = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)
    for line in range(height):
        row, cap = first_row + line, in_units(caps[first_row + line], unit)
        for start in range(0, width, RUN):
            stop, hit = min(start + RUN, width), False
            for column in span(start, stop):  # A SIMD test that most runs fail.
                hit |= (tile[line, column] < cap) | (tile[line, column] < across[column])
            for column in range(start, stop if hit else start):
                cost = tile[line, column]
                if cost < cap:
                    rows[size], columns[size], costs[size] = row, first_column + column, cost * unit
                    size += 1
                if cost < across[column]:
                    rows[size], columns[size], costs[size] = first_column + column, row, cost * unit
                    size += 1
    return rows[:size].copy(), columns[:size].copy(), costs[:size].copy()
