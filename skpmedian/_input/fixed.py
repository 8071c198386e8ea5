"""Checks of ``fixed``: the rows that must be medoids, or the columns that must be open."""

from typing import Any, NamedTuple

import numpy as np
from narwhals import dependencies

from .._containers import axis_labels, column_types
from .._layouts import plain
from .._types import Indices
from .containers.labels import refuse_reordered
from .parameters import require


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
