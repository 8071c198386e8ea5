"""Metrics that are a fast one after a linear map of the rows."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.kernels import matrix_product
from ..._runtime.run import evenly_spaced
from ..._types import Array, Floats
from ..rounding import EPS, Rounding, of_quadratic_form, of_squared_chords
from .fast_metrics import COSINE, EUCLIDEAN, MANHATTAN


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
