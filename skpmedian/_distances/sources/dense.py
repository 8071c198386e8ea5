"""Costs between dense vectors under the fast metrics, and the metrics that reduce to those."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jit import (
    inlined,
    kernel,
    matrix_product,
    read_only,
    simd_kernel,
    span,
    unfused_simd_kernel,
    unsigned,
)
from ..._runtime.run import current_run, evenly_spaced, slices
from ..._types import Array, Floats, Indices
from ..rounding import EPS, ArcRounding, Rounding, of_quadratic_form, of_squared_chords, of_sums
from .tiled import Tiled

# The sum is of absolute differences for MANHATTAN, and of squared ones for the others.
EUCLIDEAN, SQUARED, COSINE, ARC, MANHATTAN = range(5)

# Leaves room for weighted sums and penalties.
LARGEST_COST = 1e280
EARTH_RADIUS_KM = 6371.0088  # The mean radius of the International Union of Geodesy and Geophysics.

FORMS = {
    "euclidean": EUCLIDEAN,
    "l2": EUCLIDEAN,
    "sqeuclidean": SQUARED,
    "cosine": COSINE,
    "haversine": ARC,
    "great_circle": ARC,
    "manhattan": MANHATTAN,
    "cityblock": MANHATTAN,
    "l1": MANHATTAN,
}

# Taylor coefficients of arcsin(x) / x in x**2, highest first: float64 accuracy up to x = 1/2.
_ARCSINE = np.array([math.comb(2 * k, k) / (4**k * (2 * k + 1)) for k in range(23, -1, -1)])

VALUES_PER_CHUNK = 1 << 20
# Squares underflow below 1e-154, and differences are up to 1e16 times smaller than values.
_WIDEST_SPAN = 1e-138
_ROWS_FETCHED_TOGETHER, _VALUES_PER_CACHE_LINE = 8, 16

_UNIT_RANGES = np.array([[-1.0], [1.0]])

_VALUES_PER_TASK = 1 << 19
_VALUES_PER_TILE_SIDE = 1 << 16


# --- The fast metrics, each as a function of a sum over the coordinates of embedded points.


def unit_of(form: int, scale: float) -> float:
    """What a cost between points that were multiplied by ``scale`` must be multiplied by."""
    unit = 1 / scale / scale if form in (SQUARED, COSINE) else 1 / scale
    if not 1 / LARGEST_COST < unit < LARGEST_COST:
        raise ValueError("The distances in X are too large or too small for float64. Rescale X.")
    return unit


def rounding_of(form: int, terms: int, unit: float = 1.0) -> Rounding:
    if form == ARC:
        return ArcRounding(of_sums(terms).relative, absolute=64 * EPS, radius=unit)
    return of_squared_chords(terms) if form == COSINE else of_sums(terms)


@inlined
def _arc(squared_chord: float) -> float:
    """The angle over a chord of the unit sphere. Unlike libm's arcsine, it vectorises."""
    square = min(0.25 * squared_chord, 1.0)
    wide = square > 0.25
    if wide:
        square = 0.5 - 0.5 * math.sqrt(square)
    series = 0.0
    for power in range(len(_ARCSINE)):
        series = series * square + _ARCSINE[power]
    angle = 2.0 * math.sqrt(square) * series
    return math.pi - 2.0 * angle if wide else angle


@simd_kernel
def finish(form: int, unit: float, sums: Floats, count: int) -> None:
    """Turn the first ``count`` sums into costs, in place."""
    if form == EUCLIDEAN:
        for entry in span(0, count):
            sums[entry] = math.sqrt(sums[entry]) * unit
    elif form == ARC:
        for entry in span(0, count):
            sums[entry] = _arc(sums[entry]) * unit
    else:
        factor = 0.5 * unit if form == COSINE else unit
        for entry in span(0, count):
            sums[entry] *= factor


@inlined
def measure(
    form: int, points: Floats, row: int, columns: Floats, start: int, count: int, sums: Floats
) -> None:
    """Sums from one row of ``points`` to ``count`` points that are stored as columns."""
    shift = unsigned(start)
    for entry in span(0, count):
        sums[entry] = 0.0
    for axis in range(len(columns)):
        value = points[row, axis]
        if form == MANHATTAN:
            for entry in span(0, count):
                sums[entry] += abs(value - columns[axis, shift + entry])
        else:
            for entry in span(0, count):
                difference = value - columns[axis, shift + entry]
                sums[entry] += difference * difference


# --- Dense rows as points of the space in which a fast metric is measured.


class Points(NamedTuple):
    """The caller's rows, never copied as a whole, with a float64 factor for each."""

    rows: Array
    factors: Floats
    ranges: Floats = _UNIT_RANGES  # No coordinate is under the first row, or over the second.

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
        ranges = [column_ranges(side) for side in sides]
        scale = normalising_scale(np.abs(ranges).max())
        if right is left and form != MANHATTAN:
            _check_span(left, scale)
        points = [
            Points(side, np.full(len(side), scale), scale * ends)
            for side, ends in zip(sides, ranges, strict=True)
        ]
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


class Vectors(Tiled):
    """From differences in float64, so right at any scale and offset. Its subclasses are faster."""

    def __init__(self, form: int, left: Points, right: Points, scale: float) -> None:
        super().__init__(len(left.rows), len(right.rows))
        self.form, self.left, self.right, self.scale = form, left, right, scale
        self.dimensions = left.rows.shape[1]
        self.symmetric = left is right
        self.effort = 2.0 + 0.15 * self.dimensions
        self.tile_side = min(max(_VALUES_PER_TILE_SIDE // self.dimensions, 32), 512)
        self._cost_unit = unit_of(form, scale)
        self.rounding = rounding_of(form, self.dimensions, self._cost_unit)

    def _gather_clients(self, rows: Indices) -> Any:
        return self.left.take(rows)

    def _gather_candidates(self, rows: Indices) -> Any:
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


# --- Metrics that are a fast one after a linear map of the rows.


class Transformed(NamedTuple):
    form: int
    left: Floats
    right: Floats
    rounding: Rounding  # What the map adds to that of the form.


def transformed(
    metric: str, params: dict[str, Any], left: Array, right: Array
) -> Transformed | None:
    """Float64 copies of both sides, or None if the metric has no such map."""
    sides, width = [left] if left is right else [left, right], left.shape[1]
    if metric == "correlation" and not params:
        centred = [centred_rows(side) for side in sides]
        # Centring turns a row by a few roundings for each coordinate.
        return Transformed(COSINE, centred[0], centred[-1], of_squared_chords(16 * width))
    form, relative = EUCLIDEAN, 8 * EPS
    factors: Array
    if metric == "seuclidean" and set(params) == {"V"}:
        with np.errstate(all="ignore"):
            factors = np.asarray(params["V"], dtype=np.float64) ** -0.5
    elif metric == "minkowski" and set(params) <= {"p", "w"} and params.get("p", 2) in (1, 2):
        form = MANHATTAN if params.get("p") == 1 else EUCLIDEAN
        with np.errstate(all="ignore"):
            factors = np.asarray(params.get("w"), dtype=np.float64) ** (1 / params.get("p", 2))
    elif metric == "mahalanobis" and set(params) == {"VI"}:
        matrix = np.asarray(params["VI"], dtype=np.float64)
        if matrix.shape != (width, width) or (share := of_quadratic_form(matrix)) is None:
            return None
        # The factor's own error is that of evaluating the form, in each of its columns.
        factors, relative = np.linalg.cholesky((matrix + matrix.T) / 2), width * share
    else:
        return None
    if factors.shape[:1] != (width,) or not np.isfinite(factors).all():
        return None  # SciPy names the fault.
    if factors.ndim == 1 and factors.min() < 0:
        return None

    centre = np.median(right[evenly_spaced(len(right), 256)], axis=0).astype(np.float64)
    apply = matrix_product if factors.ndim == 2 else np.multiply
    mapped = [apply(side - centre, factors) for side in sides]
    # Unlike a difference, a mapped point is rounded in proportion to its distance from the centre.
    extent = np.max([np.maximum(s.max(axis=0) - centre, centre - s.min(axis=0)) for s in sides], 0)
    terms = width + 4 if factors.ndim == 2 else 4
    absolute = 2 * terms * EPS * float(apply(extent, np.abs(factors)).sum())
    return Transformed(form, mapped[0], mapped[-1], Rounding(relative, absolute=absolute))


def centred_rows(rows: Array) -> Floats:
    """The mean of a row that lies far from zero is too coarse, so its first value goes first."""
    centred: Floats = np.subtract(rows, rows[:, :1], dtype=np.float64)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred
