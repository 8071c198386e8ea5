"""Ruling out most pairs of long vectors by the products of short ones.

Real vectors vary mostly in a few directions. A point's *short row* holds its coordinates along
those, and then the length of what is left. Two short rows are never further apart than their
points. So a pair whose short rows are beyond its cap need not be computed, and none is lost. The
pairs that *pass* the screen are computed in full by ``sources/gram.py``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._runtime.jit import kernel, matrix_product, simd_kernel, span, unsigned
from .._runtime.run import current_run, slices
from .._types import Array, Floats, Indices
from .rounding import EPS, product_margins

_WIDTHS = (16, 32, 48, 64, 96, 128, 192, 256)
_FITTED_ROWS, _PROBED_CLIENTS, _PROBED_CANDIDATES = 1024, 128, 1024
_ROWS_PER_TASK = 1024

# Work is counted in terms of a matrix product, so a pair of whole points takes one for each column.
_TERMS_PER_TEST = 16  # Testing a pair of short rows takes as long as these.
_SLOWDOWN = 6  # A scattered pair takes this many times as long as one in a tile.
_MOST_WORK_SHARE = 0.8  # A screen that saves less is not worth the risk of a poor sample.
_MOST_ATTEMPT_SHARE = 0.02  # Finding out whether one pays may take this share of the pass.
_TERMS_PER_ATTEMPT = 24 * _FITTED_ROWS  # For each column, and each direction that is sought.


class Side(NamedTuple):
    """The clients or the candidates of a pass."""

    size: int
    take: Callable[[Indices], Floats]  # The centred points at these positions.


class ShortRows(NamedTuple):
    rows: Array  # float32
    halves: Array  # Half of each squared length, less its margin.

    def part(self, start: int, count: int) -> "ShortRows":
        return ShortRows(self.rows[start : start + count], self.halves[start : start + count])


class Screen(NamedTuple):
    clients: ShortRows
    candidates: ShortRows


def is_worth_trying(n_pairs: float, dimensions: int) -> bool:
    widths = _widths(dimensions)
    return bool(widths) and _TERMS_PER_ATTEMPT * widths[-1] <= _MOST_ATTEMPT_SHARE * n_pairs


def choose_screen(
    clients: Side, candidates: Side, squared_caps: Floats, limit: int | None
) -> Screen | None:
    """The screen that makes a pass quickest on a sample, or None if none pays.

    The pass is mirrored if both sides are the same. It wants up to ``limit`` pairs for each client.
    """
    rng, is_mirrored = np.random.default_rng(0), clients is candidates
    fitted = candidates.take(rng.integers(candidates.size, size=_FITTED_ROWS))
    widths = _widths(dimensions := fitted.shape[1])
    axes = _principal_axes(fitted, widths[-1] - 1)
    rows = rng.integers(clients.size, size=_PROBED_CLIENTS)
    columns = rng.integers(candidates.size, size=_PROBED_CANDIDATES)
    left, right, caps = clients.take(rows), candidates.take(columns), squared_caps[rows, None]
    if is_mirrored:
        caps = np.maximum(caps, squared_caps[columns])
    if limit is not None:  # A list's cap falls as it fills. This is where it is halfway through.
        rank = min(4 * limit * len(columns) // candidates.size, len(columns) - 1)
        caps = np.minimum(caps, np.sort(_squared_distances(left, right))[:, rank, None])
    # Each point is projected once, in float64.
    projected = 2 / clients.size + 2 / candidates.size
    sides = [(matrix_product(side, axes), np.square(side).sum(axis=1)) for side in (left, right)]

    def work(width: int) -> float:
        short = [_with_rest(along[:, : width - 1], squares) for along, squares in sides]
        passing = float(np.mean(_squared_distances(*short) < caps))
        return width + _TERMS_PER_TEST + dimensions * (_SLOWDOWN * passing + projected * width)

    least, width = min((work(width), width) for width in widths)
    if least > _MOST_WORK_SHARE * dimensions:
        return None
    first = short_rows(clients, axes := np.ascontiguousarray(axes[:, : width - 1]))
    return Screen(first, first if is_mirrored else short_rows(candidates, axes))


def _widths(dimensions: int) -> list[int]:
    return [width for width in _WIDTHS if 2 * width <= dimensions]


def _principal_axes(points: Floats, count: int) -> Floats:
    """Rough ones will do, but the proof needs them orthonormal to the precision of float64."""
    scaled = (points / (np.abs(points).max() or 1.0)).astype(np.float32)
    rough = randomized_svd(scaled, count, n_iter=1, random_state=0)[2]
    return np.linalg.qr(rough.T.astype(np.float64))[0]


def _squared_distances(left: Floats, right: Floats) -> Floats:
    squares = np.square(left).sum(axis=1)[:, None] + np.square(right).sum(axis=1)
    return np.asarray(squares - 2 * matrix_product(left, right.T))


def _with_rest(along: Floats, squares: Floats) -> Floats:
    rest = np.sqrt(np.maximum(squares - np.einsum("ij,ij->i", along, along), 0.0))
    return np.column_stack([along, rest])


# --- Why no pair is lost to rounding.
# Let s(a) be the exact short row of a point a, for k orthonormal axes in d dimensions. Then
# ``|s(a) - s(b)| <= |a - b|``, by the triangle inequality for what is left of a and of b.
#
# The short rows are computed in float64. Each coordinate is a sum of d products, and Householder's
# QR leaves the axes within about ``d k eps`` of orthonormal ones. So the k coordinates together are
# off by less than ``e |a|``, with ``e = 4 d k eps``. The squared length of the rest is a difference
# of two squares, and off by less than ``3 e |a|^2``. Its root is therefore off by less than
# ``sqrt(3 e) |a|``, even where nothing is left, and the whole row by less than ``f |a|``, with
# ``f = 2 sqrt(e)``. Two rows that are so far off have a squared distance that is too high by less
# than ``(2 f + f^2) (|a| + |b|)^2 <= 5 f (|a|^2 + |b|^2)``.
#
# Rounding them to float32, multiplying them and comparing the result adds what ``product_margins``
# says for k + 1 dimensions. The squared lengths are shrunk by both margins. The caps are raised by
# far more than their own rounding in the test, and that of the exact costs.

_CAP_MARGIN = 1e-5
_HIGHEST_CAP = 1e30  # Points have coordinates near 1, so this passes every pair, and fits float32.


def short_rows(side: Side, axes: Floats) -> ShortRows:
    dimensions, count = axes.shape
    relative, absolute = product_margins(count + 1, np.float32)
    relative += 10 * (4 * dimensions * count * EPS) ** 0.5
    found = ShortRows(np.empty((side.size, count + 1), "f4"), np.empty(side.size, "f4"))

    def shorten(part: slice) -> None:
        points = side.take(np.arange(part.start, part.stop))
        squares = np.einsum("ij,ij->i", points, points)
        found.rows[part] = _with_rest(matrix_product(points, axes), squares)
        found.halves[part] = (squares * (1 - relative) - absolute) / 2

    current_run().map(shorten, slices(side.size, _ROWS_PER_TASK))
    return found


def passing_pairs(
    left: ShortRows, right: ShortRows, squared_caps: tuple[Floats, Floats], products: Array
) -> Array | None:
    """The row and the column of each pair that may be under the cap of either.

    It is None if a whole tile would be quicker. ``products`` is room for those of the short rows.
    """
    matrix_product(left.rows, right.rows.T, products)
    places = np.empty((2, products.size // _SLOWDOWN + products.shape[1]), dtype=np.uint16)
    bars = _bars(left.halves, squared_caps[0]), _bars(right.halves, squared_caps[1])
    count = _find_passing(products, left.halves, right.halves, *bars, places)
    return None if count < 0 else places[:, :count].copy()


@kernel
def _bars(halves: Array, squared_caps: Floats) -> Array:
    """A pair passes if its product reaches one side's bar, plus the other's half."""
    bars = np.empty_like(halves)
    for row in range(len(halves)):
        bars[row] = halves[row] - min(squared_caps[row], _HIGHEST_CAP) * (1 + _CAP_MARGIN) / 2
    return bars


@simd_kernel
def _find_passing(
    products: Array, left: Array, right: Array, left_bars: Array, right_bars: Array, places: Array
) -> int:
    width, count = products.shape[1], unsigned(0)
    passes = np.zeros(width + -width % 8, dtype=np.uint8)
    words = passes.view(np.uint64)
    for row in range(len(products)):
        if count + unsigned(width) > places.shape[1]:
            return -1  # The next row might not have room.
        half, bar = left[row], left_bars[row]
        for column in span(0, width):
            product = products[row, column]
            for_row, for_column = bar + right[column], half + right_bars[column]
            passes[column] = (product >= for_row) | (product >= for_column)
        for word in range(len(words)):  # Most words of eight answers are all zero.
            if words[word]:
                for column in span(8 * word, min(8 * word + 8, width)):
                    places[0, count], places[1, count] = row, column
                    count += unsigned(passes[column])
    return int(np.intp(count))
