"""The fast metrics, each as a function of a sum over the coordinates of embedded points."""

import math

import numpy as np

from ..._runtime.kernels import inlined, simd_kernel, span, unsigned
from ..._types import Floats
from ..rounding import EPS, ArcRounding, Rounding, of_squared_chords, of_sums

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
