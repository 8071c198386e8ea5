"""Dense rows as points of the space in which a fast metric is measured."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.kernels import kernel, read_only, simd_kernel
from ..._runtime.run import current_run, evenly_spaced, slices
from ..._types import Array, Floats, Indices
from .fast_metrics import ARC, COSINE, MANHATTAN

VALUES_PER_CHUNK = 1 << 20
# Squares underflow below 1e-154, and differences are up to 1e16 times smaller than values.
_WIDEST_SPAN = 1e-138
_ROWS_FETCHED_TOGETHER, _VALUES_PER_CACHE_LINE = 8, 16


class Points(NamedTuple):
    """The caller's rows, never copied as a whole, with a float64 factor for each."""

    rows: Array
    factors: Floats

    def take(
        self,
        rows: Indices,
        centre: Floats | None = None,
        scale: float = 1.0,
        dtype: type = np.float64,
    ) -> Array:
        """``(row * factor - centre) * scale`` for these rows."""
        dimensions = self.rows.shape[1]
        taken: Array = np.empty((len(rows), dimensions), dtype=dtype)
        centre = np.zeros(dimensions) if centre is None else centre
        _take(read_only(self.rows), self.factors, rows, centre, scale, taken)
        return taken


def embed(form: int, left: Array, right: Array) -> tuple[Points, Points, float]:
    """Both sides as points, and the power of two that keeps their squares in range."""
    sides = [left] if right is left else [left, right]
    scale = 1.0
    if form == ARC:
        points = [Points(_on_sphere(side), np.ones(len(side))) for side in sides]
    elif form == COSINE:
        points = [
            Points(side, np.concatenate(float_chunks(side, _inverse_lengths))) for side in sides
        ]
    else:
        scale = normalising_scale(max(np.abs(column_ranges(side)).max() for side in sides))
        if right is left and form != MANHATTAN:
            _check_span(left, scale)
        points = [Points(side, np.full(len(side), scale)) for side in sides]
    return points[0], points[-1], scale


def float_chunks(
    X: Array, task: Callable[[Array], Array], rows: Indices | None = None
) -> list[Array]:
    """Run a kernel on X, or on some of its rows, in chunks that are copied only where needed."""
    dtype = np.float32 if X.dtype == np.float32 else np.float64

    def run_on(part: slice) -> Array:
        return task(read_only(np.asarray(X[part if rows is None else rows[part]], dtype, "C")))

    parts = slices(len(X if rows is None else rows), VALUES_PER_CHUNK // X.shape[1])
    return current_run().map(run_on, parts)


def column_ranges(X: Array, rows: Indices | None = None) -> Floats:
    """The least and the greatest value of each column, in two rows. NaN is left out."""
    ends = np.array(float_chunks(X, _column_ranges, rows), dtype=np.float64)
    return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])


def normalising_scale(magnitude: float) -> float:
    """The power of two that brings a magnitude near one; multiplying by it rounds nothing."""
    return math.ldexp(1.0, min(max(-math.frexp(magnitude)[1], -1000), 1000))


def _check_span(rows: Array, scale: float) -> None:
    sizes = np.abs(rows[evenly_spaced(len(rows), 64)], dtype=np.float64).max(axis=1)
    if len(sizes := sizes[sizes > 0]) and np.median(sizes) * scale < _WIDEST_SPAN:
        raise ValueError(
            f"X holds a value near {1 / scale:.0e}, beside which float64 cannot square the "
            "differences of most rows. If it marks missing values, replace it."
        )


def _on_sphere(radians: Array) -> Floats:
    latitude, longitude = radians.astype(np.float64).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


@kernel
def _column_ranges(rows: Array) -> Array:
    ends = np.empty((2, rows.shape[1]), dtype=rows.dtype)
    least, greatest = ends[0], ends[1]
    least[:], greatest[:] = np.inf, -np.inf
    for row in range(len(rows)):
        for axis in range(rows.shape[1]):
            value, low, high = rows[row, axis], least[axis], greatest[axis]
            least[axis] = value if value < low else low
            greatest[axis] = value if value > high else high
    return ends


@simd_kernel
def _inverse_lengths(rows: Array) -> Floats:
    """A row whose squares could leave the range of floats is divided by its largest value first."""
    inverse = np.empty(len(rows))
    for row in range(len(rows)):
        total, largest = 0.0, 1.0
        for axis in range(rows.shape[1]):
            total += np.float64(rows[row, axis]) * np.float64(rows[row, axis])
        if not 1e-200 < total < 1e200:
            largest, total = np.float64(np.abs(rows[row]).max()), 0.0
            for share in rows[row] / largest:
                total += share * share
        inverse[row] = 1 / np.sqrt(total) / largest
    return inverse


@kernel
def _take(
    data: Array, factors: Floats, rows: Indices, centre: Floats, scale: float, taken: Array
) -> None:
    for first in range(0, len(rows), _ROWS_FETCHED_TOGETHER):
        last = min(first + _ROWS_FETCHED_TOGETHER, len(rows))
        # The rows lie scattered in memory. Touching several at once lets their waits overlap.
        for axis in range(0, data.shape[1], _VALUES_PER_CACHE_LINE):
            for position in range(first, last):
                taken[position, 0] = data[rows[position], axis]
        for position in range(first, last):
            row, target, factor = data[rows[position]], taken[position], factors[rows[position]]
            for axis in range(len(centre)):
                target[axis] = (row[axis] * factor - centre[axis]) * scale
