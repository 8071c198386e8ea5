"""Equal on paper is allowed: a value meets a limit that it passes only by rounding.

So ``1 - 0.7`` is within 0.3, a float32 0.1 is within 0.1, and loads of 0.1 and 0.2 fit a capacity
of 0.3. Each limit is widened once, by as much as the rounding of the caller's numbers explains. The
search, both bounds and the final check all work with the wider limit. This module tells how finely
numbers were rounded. ``threshold.py`` applies that to distances, and ``sizes.py`` to loads.
"""

from typing import Any

import numpy as np

from .._distances.rounding import EPS
from .._types import Array

SINGLE_EPS = float(np.finfo(np.float32).eps)
# A float32 that was rounded has 24 binary digits. One with up to 18, or with no part finer than a
# 64th, is more likely an exact fraction, such as 3/1024 or 100000.25.
_EXACT_DIGITS, _EXACT_PARTS = 18, 64


def precision_of(numbers: Any) -> float:
    """The machine epsilon of the type in which these numbers were rounded.

    They may have become float64 since, as a function's values and demands do.
    """
    values = np.asarray(numbers)
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        return float(np.finfo(values.dtype).eps)
    values = finite_floats(values)
    if not fits_type(values, np.float32):
        return EPS
    has_many_digits = ~is_whole(np.ldexp(np.frexp(values)[0], _EXACT_DIGITS))
    return SINGLE_EPS if (has_many_digits & ~is_whole(values * _EXACT_PARTS)).any() else EPS


def finite_floats(values: Array) -> Array:
    values = values.astype(np.float64).ravel()
    return values[np.isfinite(values)]


def fits_type(values: Array, dtype: Any) -> bool:
    """Whether that type of float holds all these values exactly."""
    with np.errstate(over="ignore", under="ignore"):
        return np.array_equal(values.astype(dtype), values)


def is_whole(values: Any) -> Array:
    return np.asarray(np.floor(values) == values)
