"""Checks of weights, demands and capacities."""

from numbers import Number
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ..._layouts import plain
from ..._types import Floats
from ..containers.arrays import shielded
from ..containers.labels import warn_if_reordered


def checked_weights(weights: Any, count: int, rows: Any, name: str = "sample_weight") -> Floats:
    """A weight for each of the ``count`` rows of the caller's table ``rows``."""
    if weights is None:
        return np.ones(count)
    if isinstance(weights, str):
        raise ValueError(
            f"{name} must be numbers, one for each row, not the name of a column. Pass {name}="
            f"frame[{weights!r}], and drop that column from the samples, or it is a feature too."
        )
    if np.isscalar(weights := plain(weights)):
        weights = np.full(count, weights)
    checked: Floats = check_array(
        shielded(weights), ensure_2d=False, dtype=np.float64, order="C", copy=True, input_name=name
    )
    if checked.shape != (count,):
        raise ValueError(
            f"{name} has shape {checked.shape}, expected ({count},): one for each row."
        )
    if checked.min() < 0:
        raise ValueError(
            f"Negative values in {name}: use 0 to leave a row out, never a negative weight."
        )
    if not checked.any():
        raise ValueError(f"Every weight in {name} is zero. At least one must be positive.")
    warn_if_reordered(weights, name, rows, "index")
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
    warn_if_reordered(limits, name, sites, axis)
    return np.broadcast_to(checked.astype(np.float64), count)
