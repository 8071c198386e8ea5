"""Costs from an expensive function, each computed when first needed and kept if it fits.

Values lie in *lines*, each with one sample's costs to or from all others. If everything fits, every
sample has a line from the start. Otherwise lines go, while they last, to the samples on the short
side of each query, and a pair lives in the older line of its two samples.
"""

import copy
import threading
import time
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import sklearn

from ..._runtime.kernels import kernel
from ..._runtime.progress import Phase
from ..._runtime.run import current_run, evenly_spaced
from ..._types import Array, Floats, Indices
from .function import Function
from .tiled import Tiled

# A kept cost has its sign flipped, so that memory fresh from the system reads as unknown.
_CLAIMED = 1.0
_NO_LINE = np.iinfo(np.intp).max
_NOT_KEPT = -1
_READING_EFFORT = 3.0
_SYMMETRY_PROBES = 8
# A function that is asked again may differ by this share of its largest value. One that takes the
# root of a float32 matrix product does, when the blocks have another shape.
_NOISE = 2e-3


class Lines(NamedTuple):
    ages: Indices  # The lower, the older.
    starts: Indices


class Memory:
    """Shared by all views of a source, and by their threads."""

    def __init__(self, shape: tuple[int, int], symmetric: bool, capacity: int) -> None:
        self.shape, self.symmetric, self.lock = shape, symmetric, threading.Lock()
        n, m = shape
        self.rows = Lines(np.full(n, _NO_LINE), np.zeros(n, dtype=np.intp))
        unlined = Lines(np.full(m, _NO_LINE), np.zeros(m, dtype=np.intp))
        self.columns = self.rows if symmetric else unlined
        needed, index = n * (n + 1) // 2 if symmetric else n * m, np.arange(n, dtype=np.intp)
        self.holds_all, self.is_full = needed <= capacity, False
        self._size, self._used = min(needed, capacity), 0
        if self.holds_all:
            self.rows.ages[:] = -index
            self.rows.starts[:] = index * (index + 1) // 2 if symmetric else index * m

    @cached_property
    def values(self) -> Floats:
        """They are first asked for under the lock, and never by a caller that keeps nothing."""
        return np.zeros(self._size)

    def __reduce__(self) -> tuple[Any, ...]:
        """Dask workers keep nothing."""
        return Memory, (self.shape, self.symmetric, 0)

    def reserve(self, rows: Indices, columns: Indices) -> None:
        sides = [(self.rows, rows, self.shape[1]), (self.columns, columns, self.shape[0])]
        lines, wanted, length = sides[len(columns) < len(rows)]
        with self.lock:
            room = (len(self.values) - self._used) // length
            if room and all((side.ages[slots] == _NO_LINE).any() for side, slots, _ in sides):
                fresh = np.unique(wanted[lines.ages[wanted] == _NO_LINE])[:room]
                lines.starts[fresh] = self._used + length * np.arange(len(fresh), dtype=np.intp)
                lines.ages[fresh] = lines.starts[fresh]
                self._used += length * len(fresh)


class Remembered(Tiled):
    """``slots`` number the samples when both sides are the same; equal ones may share a slot."""

    costly_pairs = True

    def __init__(self, function: Function, slots: Indices | None = None) -> None:
        super().__init__(*function.shape)
        self._function, self.symmetric = function, function.symmetric
        self._slots = (self.clients, self.candidates) if slots is None else (slots, slots)
        shape = int(self._slots[0].max()) + 1, int(self._slots[1].max()) + 1
        capacity = int(sklearn.get_config()["working_memory"] * 2**20) // 8
        self._memory = Memory(shape, self.symmetric, capacity)
        self.effort, self.tile_side = function.effort, function.tile_side
        self.needs_blocks = function.is_blockwise  # The pairs that are known cut its blocks up.
        if self.symmetric:
            few = evenly_spaced(self.shape[0], _SYMMETRY_PROBES)
            function.check_symmetry(few, self._tile(few, few))

    @property
    def noise(self) -> float:
        return 0.0 if self._memory.holds_all else _NOISE * self._function.largest

    def without_memory(self) -> Self:
        view = copy.copy(self)
        view._memory = Memory(self._memory.shape, self.symmetric, 0)
        return view

    def prepare_for_passes(self) -> None:
        """Everything will be needed, and the function is quickest on large blocks."""
        if not self._memory.holds_all:
            return

        def compute(block: Any) -> None:
            for _ in self._tiles(block.clients, block.candidates):
                pass

        if not self._memory.is_full:
            current_run().progress.phase(Phase.DISTANCES)
            current_run().map(compute, self.blocks())
        self._memory.is_full, self.costly_pairs = True, False
        self.effort, self.tile_side = _READING_EFFORT, Tiled.tile_side

    def _tiles(self, clients: slice, candidates: slice) -> Iterator[tuple[int, int, Array]]:
        if not self._memory.holds_all:
            self._memory.reserve(self._slots[0][self.clients], self._slots[1][self.candidates])
        return super()._tiles(clients, candidates)

    def _tile(self, clients: Indices, candidates: Indices) -> Floats:
        memory, shape = self._memory, (len(clients), len(candidates))
        sides = memory.rows, self._slots[0][clients], memory.columns, self._slots[1][candidates]
        tile, places = np.full(shape, np.nan), np.empty(shape, dtype=np.intp)
        while True:
            wanted = np.zeros(shape, dtype=bool)
            with memory.lock:
                claimed, awaited = _recall(memory.values, *sides, tile, wanted, places)
            if claimed:
                try:
                    self._function.fill(clients, candidates, wanted, tile)
                except BaseException:
                    memory.values[places[wanted & (places != _NOT_KEPT)]] = 0.0
                    raise
                _keep(memory.values, tile, wanted, places)
            if not awaited:
                return tile
            if not claimed:  # Another thread is computing the rest.
                current_run().checkpoint()
                time.sleep(1e-4)


@kernel
def _recall(
    values: Floats,
    row_lines: Lines,
    rows: Indices,
    column_lines: Lines,
    columns: Indices,
    tile: Floats,
    wanted: Array,
    places: Indices,
) -> tuple[int, int]:
    """Fill the gaps of a tile with what is known, and claim what nobody is computing."""
    ages, starts = column_lines.ages[columns], column_lines.starts[columns]
    claimed = awaited = 0
    for row in range(len(rows)):
        age, start = row_lines.ages[rows[row]], row_lines.starts[rows[row]]
        for column in range(len(columns)):
            if not np.isnan(tile[row, column]):
                continue
            place = start + columns[column] if age <= ages[column] else starts[column] + rows[row]
            if min(age, ages[column]) == _NO_LINE:
                place = _NOT_KEPT
            elif np.signbit(values[place]):
                tile[row, column] = -values[place]
                continue
            elif values[place] == _CLAIMED:
                awaited += 1
                continue
            else:
                values[place] = _CLAIMED
            wanted[row, column], places[row, column] = True, place
            claimed += 1
    return claimed, awaited


@kernel
def _keep(values: Floats, tile: Floats, wanted: Array, places: Indices) -> None:
    for row in range(len(tile)):
        for column in range(tile.shape[1]):
            if wanted[row, column] and places[row, column] != _NOT_KEPT:
                values[places[row, column]] = -abs(tile[row, column])
