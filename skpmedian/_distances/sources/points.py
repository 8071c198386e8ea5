"""Dense rows as points of the space in which a fast metric is measured."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.kernels import kernel, read_only
from ..._runtime.run import evenly_spaced, slices
from ..._types import Array, Floats, Indices
from .fast_metrics import ARC, COSINE, MANHATTAN

VALUES_PER_CHUNK = 1 << 20
# Squares underflow below 1e-154, and differences are up to 1e16 times smaller than values.
_WIDEST_SPAN = 1e-138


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
        points = [Points(side, _inverse_lengths(side)) for side in sides]
    else:
        scale = normalising_scale(max(max(-side.min(), side.max()) for side in sides))
        if right is left and form != MANHATTAN:
            _check_span(left, scale)
        points = [Points(side, np.full(len(side), scale)) for side in sides]
    return points[0], points[-1], scale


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


def _inverse_lengths(rows: Array) -> Floats:
    inverse = np.empty(len(rows))
    for part in slices(len(rows), VALUES_PER_CHUNK // rows.shape[1]):
        chunk = np.abs(rows[part], dtype=np.float64)
        largest = chunk.max(axis=1)
        chunk /= largest[:, None]
        inverse[part] = 1 / largest / np.sqrt((chunk * chunk).sum(axis=1))
    return inverse


@kernel
def _take(
    data: Array, factors: Floats, rows: Indices, centre: Floats, scale: float, taken: Array
) -> None:
    for position in range(len(rows)):
        row = rows[position]
        factor = factors[row]
        for axis in range(data.shape[1]):
            taken[position, axis] = (data[row, axis] * factor - centre[axis]) * scale
