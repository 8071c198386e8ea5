"""Costs between vectors of many dimensions, from matrix products."""

import copy
import threading
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from ..._runtime.jit import kernel, matrix_product, simd_helper, simd_kernel
from ..._runtime.run import evenly_spaced
from ..._types import Array, Floats, Indices
from ..costs import Block
from ..nearest import in_units, pairs_under_caps
from ..pairs import Pairs, Triples
from ..rounding import product_margins
from ..screen import Screen, Side, choose_screen, is_worth_trying, passing_pairs
from .dense import COSINE, EUCLIDEAN, Points, Vectors, normalising_scale, unit_of
from .tiled import Tiled

# This share of the boundary covers the rounding of the test for doubt itself.
_BOUNDARY_MARGIN = 1e-9
_ACCURACY = 1e-9  # In accurate tiles, a pair whose estimate could err by a greater share is exact.

Errors = tuple[Floats, Floats]  # A sum may be too low by those of its row and of its column.

# The share of a short squared distance that the safety margin may take.
_TOLERATED_LOSS = 5e-4
_PROBES = 48
_SAMPLE = 768
_per_thread = threading.local()


# --- Sources whose tiles are quick estimates from below, and which side of a boundary a pair is on.
# ``|a|^2 + |b|^2 - 2 a.b`` errs in proportion to the squared lengths of a and b, not to their
# distance. So among near-duplicates an estimate of 0 may stand for any small distance. Wherever the
# error could carry a pair across ``max_distance``, the tile gets that pair's exact cost.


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
        boundary = float(_as_sums(np.array(self.boundary), form, unit))
        return _pairs_across(tile, boundary, errors, holds_roots=holds_roots)

    def _enter_exact(self, tile: Array, places: tuple[Indices, Indices], costs: Floats) -> None:
        """Write these costs into a tile. They are rounded down, so that none is too high."""
        entries = (costs / self.unit).astype(tile.dtype)
        entries = np.where(entries > costs / self.unit, np.nextafter(entries, 0), entries)
        tile[places] = np.where(costs > self.boundary, np.inf, entries)


def _as_sums(costs: Floats, form: int, unit: float) -> Floats:
    """The sums over the coordinates that have these costs, if costs are in this unit."""
    scaled = np.clip(costs, 0.0, min(1e150 * unit, np.finfo(float).max)) / unit
    return scaled * (scaled if form == EUCLIDEAN else 2.0 if form == COSINE else 1.0)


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


# --- Making the products err on the low side.
# Shrinking the squared lengths by their ``product_margins`` makes every tile a lower bound, so
# savings can only come out too high and the proof holds.


class _Gathered(NamedTuple):
    rows: Indices
    centred: Array
    squares: Array  # The squared lengths, shrunk by their margins.


class Gram(Vectors, Estimated):
    """``paired`` and ``dense`` stay exact."""

    has_coordinates = True
    _screen: Screen | None = None

    def __init__(self, direct: Vectors, centre: Floats, zoom: float, dtype: type) -> None:
        super().__init__(direct.form, direct.left, direct.right, direct.scale)
        self._direct, self._centre, self._zoom, self._dtype = direct, centre, zoom, dtype
        self.tile_side = 512 if self.dimensions <= 4096 else 128
        self.effort = 1.0 + 0.006 * np.dtype(dtype).itemsize * self.dimensions
        self._zoomed_unit = unit_of(self.form, self.scale * zoom)
        self.unit = self._zoomed_unit * (0.5 if self.form == COSINE else 1.0)

    def centred(self, points: Points, rows: Indices, dtype: type) -> Array:
        return points.take(rows, self._centre, self._zoom, dtype)

    def coordinates(self, clients: Indices) -> Array:
        return self.centred(self.left, self.clients[clients], self._dtype)

    def _gather(self, points: Points, rows: Indices) -> _Gathered:
        centred = self.centred(points, rows, self._dtype)
        squares = np.empty(len(rows), dtype=centred.dtype)
        _shrunk_squares(centred, *product_margins(self.dimensions, self._dtype), squares)
        return _Gathered(rows, centred, squares)

    def _gather_clients(self, rows: Indices) -> _Gathered:
        return self._gather(self.left, rows)

    def _gather_candidates(self, rows: Indices) -> _Gathered:
        return self._gather(self.right, rows)

    def _tile(self, clients: _Gathered, candidates: _Gathered) -> Array:
        left, right = clients.centred, candidates.centred
        tile = matrix_product(left, right.T, _scratch(len(left), len(right), left.dtype))
        zero, root = tile.dtype.type(0), self.form == EUCLIDEAN
        _products_to_costs(tile, clients.squares, candidates.squares, zero, root)
        return self._checked(tile, clients, candidates)

    def _checked(self, tile: Array, clients: _Gathered, candidates: _Gathered) -> Array:
        if self._checks_tiles:
            unit, root = self._zoomed_unit, self.form == EUCLIDEAN
            errors = self._errors(clients), self._errors(candidates)
            rows, columns = self._pairs_in_doubt(tile, errors, self.form, unit, holds_roots=root)
            if len(rows):
                exact = self._between_rows(clients.rows[rows], candidates.rows[columns])
                self._enter_exact(tile, (rows, columns), exact)
        return tile

    def screen_for(self, caps: Floats, limit: int | None = None) -> Screen | None:
        n, m = self.shape
        if not is_worth_trying(n * m / (1 + self.is_mirrored), self.dimensions):
            return None
        clients = Side(n, lambda rows: self.centred(self.left, self.clients[rows], np.float64))
        others = Side(m, lambda rows: self.centred(self.right, self.candidates[rows], np.float64))
        candidates = clients if self.is_mirrored else others
        return choose_screen(clients, candidates, self._squared(caps), limit)

    def behind(self, screen: Screen | None) -> Self:
        view = self if screen is self._screen else copy.copy(self)
        view._screen = screen
        return view

    def restrict(self, clients: Indices | None = None, candidates: Indices | None = None) -> Self:
        view = super().restrict(clients, candidates)
        view._screen = None  # It goes by positions.
        return view

    def _nearest(self, limit: int | None, caps: Floats) -> Pairs:
        return Estimated._nearest(self.behind(self.screen_for(caps, limit)), limit, caps)

    def _squared(self, caps: Floats) -> Floats:
        return _as_sums(caps, self.form, self._zoomed_unit)

    def _screened(
        self, rows: slice, columns: slice, row_caps: Floats, column_caps: Floats | None
    ) -> Iterator[tuple[int, int, _Gathered, _Gathered, Array | None]]:
        """Each tile's offsets and sides, and the places in it that pass the screen."""
        screen = self._screen
        assert screen is not None
        across = np.zeros(columns.stop - columns.start) if column_caps is None else column_caps
        across = self._squared(across)
        for row, column, clients, candidates in self._gathered(rows, columns):
            height, width = len(clients.rows), len(candidates.rows)
            left = screen.clients.part(rows.start + row, height)
            right = screen.candidates.part(columns.start + column, width)
            # A row's cap may have fallen since its last tile, as its list filled.
            caps = self._squared(row_caps[row:][:height]), across[column:][:width]
            places = passing_pairs(left, right, caps, _scratch(height, width, left.rows.dtype))
            yield row, column, clients, candidates, places

    def _tiles_under(
        self, rows: slice, columns: slice, row_caps: Floats, column_caps: Floats | None = None
    ) -> Iterator[tuple[int, int, Array]]:
        if self._screen is None:
            yield from self._tiles(rows, columns)
            return
        for row, column, left, right, places in self._screened(
            rows, columns, row_caps, column_caps
        ):
            if places is None:
                yield row, column, self._tile(left, right)
                continue
            tile = _scratch(len(left.rows), len(right.rows), left.centred.dtype)
            tile.fill(np.inf)
            _fill_places(tile, places, left, right, self.form == EUCLIDEAN)
            yield row, column, self._checked(tile, left, right)

    def _list_tiles(self, block: Block, caps: Floats) -> Iterator[Triples]:
        """The screen has named the pairs, so no tile need be filled and searched for them."""
        if self._screen is None or self._checks_tiles:
            yield from super()._list_tiles(block, caps)
            return
        rows, columns, mirrored = block
        tiles = self._screened(rows, columns, caps[rows], caps[columns] if mirrored else None)
        for row, column, left, right, places in tiles:
            wanted = self.unit, caps, rows.start + row, columns.start + column, mirrored
            if places is None:
                yield pairs_under_caps(self._tile(left, right), *wanted)
            else:
                yield _places_under_caps(places, left, right, self.form == EUCLIDEAN, *wanted)

    def _errors(self, points: _Gathered) -> Floats:
        """Each point's part in how low a squared distance can be: its margin, and its rounding."""
        relative, absolute = product_margins(self.dimensions, self._dtype)
        squares = (points.squares.astype(np.float64) + 2 * absolute) / (1 - 2 * relative)
        return 2 * (relative * squares + absolute)

    def with_quick_dense(self) -> Self:
        view = super().with_quick_dense()
        view._dtype = np.float64
        return view

    def dense(self) -> Floats:
        if self.has_accurate_tiles:
            return self.low_estimates()
        return self._direct.restrict(self.clients, self.candidates).dense()

    def low_estimates(self) -> Floats:
        return super().dense()


def with_products(direct: Vectors) -> Vectors:
    """The fastest precision whose margin is small beside the distances between neighbours."""
    sample = direct.left.take(evenly_spaced(direct.shape[0], _SAMPLE))
    centre = np.median(sample, axis=0)
    sample -= centre
    sides = [direct.left] if direct.symmetric else [direct.left, direct.right]
    zoom = normalising_scale(max(np.abs(side.ranges - centre).max() for side in sides))
    sample *= zoom
    probes = sample[evenly_spaced(len(sample), _PROBES)]
    gaps = cdist(probes, sample, "sqeuclidean")
    shortest = np.where(gaps > 0, gaps, np.inf).min(axis=1)
    for dtype in (np.float32, np.float64):
        relative, absolute = product_margins(direct.dimensions, dtype)
        loss = 2 * (relative * np.square(probes).sum(axis=1) + absolute)
        if relative < 0.01 and loss.mean() <= _TOLERATED_LOSS * np.median(shortest):
            return Gram(direct, centre, zoom, dtype)
    return direct


def _scratch(rows: int, columns: int, dtype: np.dtype) -> Array:
    """This thread's tile, valid until its next one.

    Dask workers give freed memory back to the system at once, so fresh tiles would fault anew.
    """
    size = rows * columns * dtype.itemsize
    if len(getattr(_per_thread, "memory", ())) < size:
        _per_thread.memory = np.empty(size, dtype=np.uint8)
    return _per_thread.memory[:size].view(dtype).reshape(rows, columns)


@simd_kernel
def _shrunk_squares(points: Array, relative: float, absolute: float, squares: Array) -> None:
    for row in range(len(points)):
        total = 0.0
        for axis in range(points.shape[1]):
            value = np.float64(points[row, axis])
            total += value * value
        squares[row] = total * (1 - relative) - absolute


@simd_kernel
def _products_to_costs(tile: Array, left: Array, right: Array, zero: float, root: bool) -> None:
    for row in range(len(left)):
        own = left[row]
        for column in range(len(right)):
            square = own + right[column] - tile[row, column] - tile[row, column]
            square = square if square > zero else zero
            tile[row, column] = np.sqrt(square) if root else square


@simd_helper
def _costs_at(places: Array, clients: _Gathered, candidates: _Gathered, root: bool) -> Array:
    """What a product and ``_products_to_costs`` would put at these places of a tile."""
    left, right, zero = clients.centred, candidates.centred, clients.centred.dtype.type(0)
    costs = np.empty(places.shape[1], dtype=left.dtype)
    for pair in range(len(costs)):
        row, column, product = places[0, pair], places[1, pair], zero
        for axis in range(left.shape[1]):
            product += left[row, axis] * right[column, axis]
        square = max(clients.squares[row] + candidates.squares[column] - product - product, zero)
        costs[pair] = np.sqrt(square) if root else square
    return costs


@kernel
def _fill_places(
    tile: Array, places: Array, clients: _Gathered, candidates: _Gathered, root: bool
) -> None:
    for pair, cost in enumerate(_costs_at(places, clients, candidates, root)):
        tile[places[0, pair], places[1, pair]] = cost


@kernel
def _places_under_caps(
    places: Array,
    clients: _Gathered,
    candidates: _Gathered,
    root: bool,
    unit: float,
    caps: Floats,
    first_row: int,
    first_column: int,
    mirrored: bool,
) -> Triples:
    """What ``pairs_under_caps`` would find at these places of a tile."""
    room, size = (1 + mirrored) * places.shape[1], 0
    rows, columns, costs = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)
    for pair, cost in enumerate(_costs_at(places, clients, candidates, root)):
        row, column = first_row + np.intp(places[0, pair]), first_column + np.intp(places[1, pair])
        if cost < in_units(caps[row], unit):
            rows[size], columns[size], costs[size] = row, column, cost * unit
            size += 1
        if mirrored and cost < in_units(caps[column], unit):
            rows[size], columns[size], costs[size] = column, row, cost * unit
            size += 1
    return rows[:size].copy(), columns[:size].copy(), costs[:size].copy()
