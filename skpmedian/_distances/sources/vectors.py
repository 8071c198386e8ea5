"""Costs between dense vectors, straight from their differences in float64."""

from typing import Any

import numpy as np

from ..._runtime.kernels import kernel, read_only, unfused_simd_kernel
from ..._runtime.run import current_run, slices
from ..._types import Array, Floats, Indices
from .fast_metrics import MANHATTAN, finish, measure, rounding_of, unit_of
from .points import Points
from .tiled import Tiled

_VALUES_PER_TASK = 1 << 19
_VALUES_PER_TILE_SIDE = 1 << 16


class Vectors(Tiled):
    """Right at any scale and offset; its subclasses are faster where they apply."""

    def __init__(self, form: int, left: Points, right: Points, scale: float) -> None:
        super().__init__(len(left.rows), len(right.rows))
        self.form, self.left, self.right, self.scale = form, left, right, scale
        self.dimensions = left.rows.shape[1]
        self.symmetric = left is right
        self.effort = 2.0 + 0.15 * self.dimensions
        self.tile_side = min(max(_VALUES_PER_TILE_SIDE // self.dimensions, 32), 512)
        self._cost_unit = unit_of(form, scale)
        self.rounding = rounding_of(form, self.dimensions, self._cost_unit)

    def _load_clients(self, rows: Indices) -> Any:
        return self.left.take(rows)

    def _load_candidates(self, rows: Indices) -> Any:
        return self.right.take(rows).T.copy()

    def _tile(self, clients: Any, candidates: Any) -> Array:
        tile = np.empty((len(clients), candidates.shape[1]))
        _all_sums(self.form, clients, candidates, tile)
        finish(self.form, self._cost_unit, tile.ravel(), tile.size)
        return tile

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        return self._between_rows(self.clients[clients], self.candidates[candidates])

    def _between_rows(self, rows: Indices, columns: Indices) -> Floats:
        """The exact costs of pairs that are given as rows of the underlying data."""
        costs = np.empty(len(rows))
        left, right = (side._replace(rows=read_only(side.rows)) for side in (self.left, self.right))

        def fill(part: slice) -> None:
            _paired_sums(self.form, left, rows[part], right, columns[part], costs[part])

        current_run().map(fill, slices(len(rows), _VALUES_PER_TASK // self.dimensions))
        finish(self.form, self._cost_unit, costs, len(costs))
        return costs


@kernel
def _all_sums(form: int, points: Floats, columns: Floats, sums: Floats) -> None:
    for row in range(len(points)):
        measure(form, points, row, columns, 0, columns.shape[1], sums[row])


@unfused_simd_kernel
def _paired_sums(
    form: int, left: Points, rows: Indices, right: Points, columns: Indices, sums: Floats
) -> None:
    for pair in range(len(rows)):
        one, one_factor = left.rows[rows[pair]], left.factors[rows[pair]]
        other, other_factor = right.rows[columns[pair]], right.factors[columns[pair]]
        total = 0.0
        for axis in range(len(one)):
            difference = abs(one[axis] * one_factor - other[axis] * other_factor)
            total += difference if form == MANHATTAN else difference * difference
        sums[pair] = total
