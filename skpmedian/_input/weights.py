"""Checks of weights."""

from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._types import Floats
from .arrays import shielded
from .labels import warn_if_reordered


def checked_weights(weights: Any, count: int, rows: Any, name: str = "sample_weight") -> Floats:
    """A weight for each of the ``count`` rows of the caller's table ``rows``."""
    if weights is None:
        return np.ones(count)
    if isinstance(weights, str):
        raise ValueError(
            f"{name} must be numbers, one for each row, not the name of a column. Pass {name}="
            f"frame[{weights!r}], and drop that column from the samples, or it is a feature too."
        )
    if np.isscalar(weights):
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
