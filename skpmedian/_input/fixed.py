"""Checks of ``fixed``: the rows that must be medoids, or the columns that must be open."""

from typing import Any, NamedTuple

import numpy as np
from narwhals import dependencies

from .._containers import axis_labels, column_types
from .._layouts import plain
from .._runtime.alerts import warn
from .._types import Indices
from .containers.labels import warn_if_reordered
from .parameters import require


class Choices(NamedTuple):
    """What ``fixed`` chooses from."""

    size: int
    word: str  # How errors speak of one of them.
    table: Any  # The caller's table, which may have labels for them
    axis: str  # along this axis.


def checked_fixed(fixed: Any, choices: Choices) -> Indices:
    """Positions in the order given, from their numbers or from a mask."""
    fixed, (count, word, table, axis) = plain(fixed), choices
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
            warn_if_reordered(fixed, "fixed", table, axis)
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
    _warn_if_labels(fixed, given, choices)
    return given.astype(np.intp)


def _warn_if_labels(fixed: Any, given: Indices, choices: Choices) -> None:
    """A part of a frame's index holds labels, which differ from positions after any filtering."""
    labels = axis_labels(choices.table, choices.axis)
    if labels is None or not dependencies.is_pandas_index(fixed):
        return
    if fixed.isin(labels).all() and not labels[given].equals(fixed):
        warn(
            f"fixed looks like labels of the frame's {choices.axis}, but is read as positions. "
            f"Pass frame.{choices.axis}.get_indexer(fixed), or a boolean mask."
        )
