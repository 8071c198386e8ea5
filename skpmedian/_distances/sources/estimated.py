"""Sources whose tiles are quick estimates from below, and which side of a boundary a pair is on.

``|a|^2 + |b|^2 - 2 a.b`` errs in proportion to the squared lengths of a and b, not to their
distance. So among near-duplicates an estimate of 0 may stand for any small distance. Wherever the
error could carry a pair across ``max_distance``, the tile gets that pair's exact cost.
"""

import copy
from typing import Self

import numpy as np

from ..._runtime.kernels import simd_kernel
from ..._types import Array, Floats, Indices
from ..costs import Block
from ..pairs import Pairs, Triples
from .fast_metrics import COSINE, EUCLIDEAN
from .tiled import Tiled

# This share of the boundary covers the rounding of the test for doubt itself.
_BOUNDARY_MARGIN = 1e-9
_ACCURACY = 1e-9  # In accurate tiles, a pair whose estimate could err by a greater share is exact.

Errors = tuple[Floats, Floats]  # A sum may be too low by those of its row and of its column.


class Estimated(Tiled):
    """Its tiles may be too low, while ``paired`` is exact."""

    underestimates = True
    boundary = np.inf
    has_exact_lists = has_accurate_tiles = False

    def exact_at(self, boundary: float) -> Self:
        view = copy.copy(self)
        view.boundary = boundary
        return view

    def with_exact_lists(self) -> Self:
        view = copy.copy(self)
        view.has_exact_lists = True
        return view

    def with_quick_dense(self) -> Self:
        view = copy.copy(self)
        view.has_accurate_tiles = True
        return view

    def _nearest(self, limit: int | None, caps: Floats) -> Pairs:
        pairs = super()._nearest(limit, caps)
        if limit is None and self.has_exact_lists:
            return pairs._replace(costs=self.paired(pairs.rows(), pairs.columns.astype(np.intp)))
        return pairs

    def list_block(self, block: Block, caps: Floats) -> Triples:
        rows, columns, costs = super().list_block(block, caps)
        if self.has_exact_lists:
            costs = self.paired(rows.astype(np.intp), columns.astype(np.intp))
            is_under = costs < caps[rows]
            rows, columns, costs = rows[is_under], columns[is_under], costs[is_under]
        return rows, columns, costs

    @property
    def _checks_tiles(self) -> bool:
        return self.has_accurate_tiles or self.boundary < np.inf

    def _pairs_in_doubt(
        self, tile: Array, errors: Errors, form: int, unit: float, *, holds_roots: bool
    ) -> tuple[Indices, Indices]:
        """The places in a tile that need their exact cost, if costs are in this unit."""
        if self.has_accurate_tiles:
            return _inaccurate_pairs(tile, errors, holds_roots=holds_roots)
        boundary = min(self.boundary / unit, 1e150)
        as_sum = {EUCLIDEAN: boundary * boundary, COSINE: 2 * boundary}.get(form, boundary)
        return _pairs_across(tile, as_sum, errors, holds_roots=holds_roots)

    def _enter_exact(self, tile: Array, places: tuple[Indices, Indices], costs: Floats) -> None:
        """Write these costs into a tile. They are rounded down, so that none is too high."""
        entries = (costs / self.unit).astype(tile.dtype)
        entries = np.where(entries > costs / self.unit, np.nextafter(entries, 0), entries)
        tile[places] = np.where(costs > self.boundary, np.inf, entries)


def _inaccurate_pairs(tile: Array, errors: Errors, *, holds_roots: bool) -> tuple[Indices, Indices]:
    """The pairs that are so close that the error of their estimate is a large share of it."""
    power = 0.5 if holds_roots else 1.0
    widest = ((errors[0].max() + errors[1].max()) / _ACCURACY) ** power
    rows, columns = np.divmod(np.flatnonzero(tile <= widest), tile.shape[1])
    is_close = tile[rows, columns] <= ((errors[0][rows] + errors[1][columns]) / _ACCURACY) ** power
    return rows[is_close], columns[is_close]


def _pairs_across(
    tile: Array, boundary: float, errors: Errors, *, holds_roots: bool
) -> tuple[Indices, Indices]:
    """The pairs that seem to be within the boundary, but may not be.

    The tile holds low estimates of sums over the coordinates, or their roots.
    """
    ends = boundary * (1 - _BOUNDARY_MARGIN), boundary * (1 + _BOUNDARY_MARGIN) + 1e-300
    counts = np.zeros(len(tile), dtype=np.intp)
    _count_doubtful(tile, holds_roots, *ends, *errors, counts)
    rows = np.flatnonzero(counts)
    sums = tile[rows].astype(np.float64) ** (2 if holds_roots else 1)
    found, columns = np.nonzero(
        (sums <= ends[1]) & (sums + errors[1] >= ends[0] - errors[0][rows, None])
    )
    return rows[found], np.ascontiguousarray(columns)


@simd_kernel
def _count_doubtful(
    tile: Array,
    holds_roots: bool,
    low: float,
    high: float,
    row_errors: Floats,
    column_errors: Floats,
    counts: Indices,
) -> None:
    for row in range(len(tile)):
        safe, count = low - row_errors[row], 0
        for column in range(tile.shape[1]):
            entry = np.float64(tile[row, column])
            total = entry * entry if holds_roots else entry
            count += (total <= high) & (total + column_errors[column] >= safe)
        counts[row] = count
