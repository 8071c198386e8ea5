"""Checks of weights, demands and capacities."""

from numbers import Number
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ..._layouts import plain
from ..._types import Array, Floats
from ..containers.arrays import shielded
from ..containers.labels import refuse_reordered

_MOST_WEIGHT = 1e100  # Sums of weights times distances, and their squares, must fit float64.


def checked_weights(
    weights: Any, count: int, rows: Any, name: str = "sample_weight", is_empty: Array | bool = False
) -> Floats:
    """A weight for each of the ``count`` rows of the caller's table ``rows``; 0 for empty ones."""
    if np.all(is_empty):
        raise ValueError("Every row of X is empty: all of its values are missing (NaN).")
    if weights is None:
        return np.where(is_empty, 0.0, np.ones(count))
    if isinstance(weights, str):
        raise ValueError(
            f"{name} must be numbers, one for each row, not the name of a column. Pass {name}="
            f"frame[{weights!r}], and drop that column from the samples, or it is a feature too."
        )
    if np.isscalar(weights := plain(weights)):
        weights = np.full(count, weights)
    options = {"ensure_2d": False, "ensure_all_finite": False, "input_name": name}
    checked: Floats = check_array(shielded(weights), dtype=np.float64, **options)
    if checked.shape != (count,):
        raise ValueError(
            f"{name} has shape {checked.shape}, expected ({count},): one for each row."
        )
    checked = np.where(is_empty, 0.0, checked)
    if not (is_finite := np.isfinite(checked)).all():
        row = is_finite.argmin()
        raise ValueError(
            f"{name} contains {'NaN' if np.isnan(checked[row]) else 'infinity'} in row {row}. Give "
            "every row a finite number, or 0 to leave it out."
        )
    if checked.max() > _MOST_WEIGHT:
        raise ValueError(
            f"{name} reaches {checked.max():.3g}, which is too large to sum. Rescale it, as with "
            f"{name} / {name}.max()."
        )
    if checked.min() < 0:
        raise ValueError(
            f"Negative values in {name}: use 0 to leave a row out, never a negative weight."
        )
    if not checked.any():
        raise ValueError(f"Every weight in {name} is zero. At least one must be positive.")
    refuse_reordered(weights, name, rows, "index")
    return checked


def checked_capacities(
    limits: Any, absent: float, name: str, count: int, sites: Any, axis: str
) -> Floats:
    """A limit for each of the ``count`` sites, which lie along that axis of the caller's table."""
    allowed = f"{name} must be a number of at least 0, or one for each of the {count} candidates"
    limits = plain(limits)
    checked = np.asarray(absent if limits is None else shielded(limits))
    if checked.dtype.kind == "O" and all(isinstance(limit, Number) for limit in checked.flat):
        checked = checked.astype(np.float64)
    if checked.dtype.kind not in "iuf":
        raise ValueError(f"{allowed}. Got {limits!r:.60}. For no limit, use {absent}.")
    if checked.shape not in ((), (count,)):
        raise ValueError(f"{allowed}, but has the shape {checked.shape}.")
    if not (checked >= 0).all():
        raise ValueError(f"{allowed}, but holds {checked.min()}. For no limit, use {absent}.")
    refuse_reordered(limits, name, sites, axis)
    return np.broadcast_to(checked.astype(np.float64), count)
