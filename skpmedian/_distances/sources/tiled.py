"""Costs that are computed a dense tile at a time, and dropped."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import numpy as np

from ..._runtime.jit import simd_kernel, span, unsigned
from ..._runtime.run import current_run, slices
from ..._types import Array, Floats, Indices
from ..costs import Block, Costs
from ..nearest import Buffer, k_nearest, offer_tile, pairs_under_caps
from ..pairs import Pairs, Triples

_MOST_TILES_PER_SIDE = 8
_FEWEST_BLOCKS_PER_SIDE = 16
_PAIRS_PER_SHARED_TILE = 32  # The pairs that such a tile wastes take less time than another call.
# Nanoseconds below which waking another thread takes longer than the work.
_LEAST_SHARED_EFFORT = 1e5


class Tiled(Costs):
    """Builds the protocol on ``_tile``, which subclasses provide."""

    tile_side = 512
    # Tiles hold costs in multiples of this power of two, which keeps float32 in range.
    unit = 1.0

    def _gather_clients(self, rows: Indices) -> Any:
        """Whatever ``_tile`` needs of these rows; it is used for many tiles."""
        return rows

    def _gather_candidates(self, rows: Indices) -> Any:
        return rows

    @abstractmethod
    def _tile(self, clients: Any, candidates: Any) -> Array: ...

    def _tiles(self, clients: slice, candidates: slice) -> Iterator[tuple[int, int, Array]]:
        """Yield each tile of a rectangle, after its offsets in that rectangle."""
        for row, column, left, right in self._gathered(clients, candidates):
            yield row, column, self._tile(left, right)

    def _tiles_under(
        self, rows: slice, columns: slice, row_caps: Floats, column_caps: Floats | None = None
    ) -> Iterator[tuple[int, int, Array]]:
        """The same, but a cost that is under neither of its caps may be given as infinite."""
        return self._tiles(rows, columns)

    def _gathered(self, clients: slice, candidates: slice) -> Iterator[tuple[int, int, Any, Any]]:
        run = current_run()
        rows, columns = self.clients[clients], self.candidates[candidates]
        gathered = [
            (part.start, self._gather_clients(rows[part]))
            for part in slices(len(rows), self.tile_side)
        ]
        for part in slices(len(columns), self.tile_side):
            right = self._gather_candidates(columns[part])
            for row, left in gathered:
                run.checkpoint()
                yield row, part.start, left, right

    def dense(self) -> Floats:
        costs = np.empty(self.shape)

        def fill(rows: slice) -> None:
            for row, column, tile in self._tiles(rows, slice(None)):
                place = costs[rows][row : row + len(tile), column : column + tile.shape[1]]
                np.multiply(tile, self.unit, out=place)

        current_run().map(fill, slices(self.shape[0], self._clients_per_task()))
        return costs

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        """From narrow tiles, which must be exact. Candidates with few pairs share a tile."""
        costs, order = np.empty(len(clients)), np.argsort(candidates, kind="stable")
        starts = np.flatnonzero(np.diff(candidates[order], prepend=-1))
        batch = 1 if self.costly_pairs else _PAIRS_PER_SHARED_TILE
        is_first = np.diff(starts // batch, prepend=-1) > 0
        is_first |= np.diff(starts, append=len(order)) >= batch

        def fill(group: Indices) -> None:
            columns, places = np.unique(candidates[group], return_inverse=True)
            right = self._gather_candidates(self.candidates[columns])
            for part in slices(len(group), 16 * self.tile_side):
                tile = self._tile(self._gather_clients(self.clients[clients[group[part]]]), right)
                costs[group[part]] = tile[np.arange(len(tile)), places[part]]

        current_run().map(fill, np.split(order, starts[is_first])[1:])
        return costs

    def _nearest(self, limit: int | None, caps: Floats) -> Pairs:
        def fill(rows: slice, buffer: Buffer) -> None:
            for row, column, tile in self._tiles_under(rows, slice(0, self.shape[1]), buffer.caps):
                offer_tile(buffer, tile, self.unit, row, column)

        return k_nearest(fill, caps, limit, self.shape[1], self._clients_per_task())

    def _clients_per_task(self) -> int:
        n, m = self.shape
        if n * m * self.effort < _LEAST_SHARED_EFFORT and not self.costly_pairs:
            return max(n, self.tile_side)
        return self.tile_side * (2 if n > 32 * self.tile_side else 1)

    def blocks(self) -> list[Block]:
        tiles = max(self.shape) // (_FEWEST_BLOCKS_PER_SIDE * self.tile_side)
        side = self.tile_side * min(max(tiles, 1), _MOST_TILES_PER_SIDE)
        parts = slices(self.shape[0], side)
        if not self.is_mirrored:
            return [Block(*sides) for sides in product(parts, slices(self.shape[1], side))]
        blocks = [Block(rows, columns, True) for rows, columns in combinations(parts, 2)]
        # A block on the diagonal computes its pairs twice, so only single tiles lie there.
        for part in parts:
            starts = range(part.start, part.stop, self.tile_side)
            strips = [slice(start, min(start + self.tile_side, part.stop)) for start in starts]
            blocks += [Block(strip, strip) for strip in strips]
            blocks += [Block(one, slice(one.stop, part.stop), mirrored=True) for one in strips[:-1]]
        return blocks

    def price(self, block: Block, radii: Floats, weights: Floats) -> list[tuple[slice, Floats]]:
        rows, columns, mirrored = block.clients, block.candidates, block.mirrored
        down, across = np.zeros(columns.stop - columns.start), np.zeros(rows.stop - rows.start)
        row_terms = radii[rows] / self.unit, weights[rows] * self.unit
        column_terms = radii[columns] / self.unit, weights[columns] * self.unit
        tiles = self._tiles_under(rows, columns, radii[rows], radii[columns] if mirrored else None)
        for row, column, tile in tiles:
            _add_column_savings(tile, *row_terms, row, down[column:])
            if mirrored:
                _add_row_savings(tile, *column_terms, column, across[row:])
        return [(columns, down), (rows, across)] if mirrored else [(columns, down)]

    def list_block(self, block: Block, caps: Floats) -> Triples:
        found = self._list_tiles(block, caps)
        first, second, costs = (np.concatenate(side) for side in zip(*found, strict=True))
        return first, second, costs

    def _list_tiles(self, block: Block, caps: Floats) -> Iterator[Triples]:
        rows, columns, mirrored = block
        tiles = self._tiles_under(rows, columns, caps[rows], caps[columns] if mirrored else None)
        for row, column, tile in tiles:
            corner = rows.start + row, columns.start + column
            yield pairs_under_caps(tile, self.unit, caps, *corner, mirrored)


@simd_kernel
def _add_column_savings(
    tile: Array, radii: Floats, weights: Floats, first: int, savings: Floats
) -> None:
    for row in range(len(tile)):
        radius, weight = radii[first + row], weights[first + row]
        for column in range(tile.shape[1]):
            saved = radius - tile[row, column]
            savings[column] += weight * (saved if saved > 0.0 else 0.0)


@simd_kernel
def _add_row_savings(
    tile: Array, radii: Floats, weights: Floats, first: int, savings: Floats
) -> None:
    shift = unsigned(first)
    for row in range(len(tile)):
        total = 0.0
        for column in span(0, tile.shape[1]):
            saved = radii[shift + column] - tile[row, column]
            total += weights[shift + column] * (saved if saved > 0.0 else 0.0)
        savings[row] += total
