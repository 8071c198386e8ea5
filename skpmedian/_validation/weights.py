"""Checks of weights, demands and capacities."""

from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from narwhals import dependencies
from sklearn.utils import check_array

from .._frames import axis_labels, column_types, plain
from .._types import Array, Floats, Indices
from .labels import refuse_reordered
from .params import require
from .tables import shielded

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


# --- Checks of ``fixed``: the rows that must be medoids, or the columns that must be open.


class Choices(NamedTuple):
    """What ``fixed`` chooses from."""

    size: int
    word: str  # How errors speak of one of them.
    table: Any  # The caller's table, which may have labels for them
    axis: str  # along this axis.


def checked_fixed(fixed: Any, choices: Choices) -> Indices:
    """Positions in the order given, from their numbers, from a mask, or from an Index of labels."""
    fixed, (count, word, table, axis) = plain(fixed), choices
    labels = axis_labels(table, axis)
    if labels is not None and dependencies.is_pandas_index(fixed) and fixed.dtype != bool:
        fixed = _positions_of(fixed, labels, axis)
    given = np.asarray([] if fixed is None else sorted(fixed) if isinstance(fixed, set) else fixed)
    if given.dtype.kind == "O" and all(isinstance(flag, bool | np.bool_) for flag in given.flat):
        given = given.astype(bool)
    if not given.size:
        return np.empty(0, dtype=np.intp)
    if given.dtype == bool:
        if given.shape != (count,):
            raise ValueError(
                f"The 'fixed' parameter must be a mask with one entry for each of the {count} "
                f"{word}s, or {word} numbers. Got a mask of shape {given.shape} instead."
            )
        if column_types(fixed) == [bool]:
            refuse_reordered(fixed, "fixed", table, axis)
        return np.flatnonzero(given)
    if count > 2 and given.shape == (count,) and set(given.tolist()) <= {0, 1}:
        raise ValueError(
            f"fixed looks like a mask of zeros and ones, but numbers name {word}s. Pass it as "
            "booleans, with np.asarray(fixed, dtype=bool)."
        )
    allowed = f"a list of {word} numbers from 0 to {count - 1}"
    require("fixed", fixed, given.ndim <= 1 and given.dtype.kind in "iu", allowed)
    given = given.ravel()
    outside = given[(given < 0) | (given >= count)]
    require("fixed", outside[:8].tolist(), not len(outside), allowed)
    numbers, repeats = np.unique(given, return_counts=True)
    if repeats.max() > 1:
        raise ValueError(
            f"The 'fixed' parameter must be free of repeats, but {word} "
            f"{numbers[repeats.argmax()]} is repeated. Name each {word} once."
        )
    return given.astype(np.intp)


def _positions_of(fixed: Any, labels: Any, axis: str) -> Indices:
    """A part of a frame's index holds labels, which differ from positions after any filtering."""
    positions, missing = labels.get_indexer_non_unique(fixed)
    if len(missing) or len(positions) > len(fixed):
        found = f"lacks {fixed[missing].tolist()[0]!r}" if len(missing) else "repeats some of them"
        raise ValueError(
            f"fixed is an Index, so it holds labels, but the frame's {axis} {found}. Pass a "
            "boolean mask, or fixed.to_numpy() if it holds positions."
        )
    return np.asarray(positions)
