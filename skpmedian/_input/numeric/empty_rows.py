"""Rows that say nothing: ``,,,`` at the end of a saved sheet, or an empty document in TF-IDF."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._distances.sources.bits import FORMULAS, is_binary
from ..._runtime.run import evenly_spaced
from ..._types import Array, Floats, Table

_LENGTH_ERROR = 0.01  # Vectors that were saved in half precision have a squared length this near 1.
_PROBES = 64


def blank_rows(X: Table) -> Array:
    """Which rows of a table of numbers have no value at all."""
    if not (isinstance(X, np.ndarray) and X.dtype.kind == "f"):
        return np.zeros(X.shape[0], dtype=bool)
    is_blank = np.isnan(X[:, 0])
    is_blank[is_blank] = np.isnan(X[is_blank]).all(axis=1)
    return is_blank


def with_blanks_filled(X: Table, is_blank: Array) -> Table:
    """A real row stands in for each blank one, so that no kernel meets NaN."""
    if not is_blank.any():
        return X
    return np.where(is_blank[:, None], 1 if is_blank.all() else X[is_blank.argmin()], X)


def zero_rows_among_units(metric: Any, X: Table) -> Array:
    """Zero is nearer to unit vectors than most are to each other, so it would be their medoid."""
    nothing = np.zeros(X.shape[0], dtype=bool)
    if not isinstance(metric, str) or metric in (*FORMULAS, "gower", "precomputed"):
        return nothing
    if not _are_zero_or_one(_squared_lengths(X[evenly_spaced(X.shape[0], _PROBES)])):
        return nothing
    if not sparse.issparse(X) and X[X[:, 0] == 0].any(axis=1).all():
        return nothing
    squares = _squared_lengths(X)
    # Among dummy variables, zeros are the category that has no column of its own.
    if not _are_zero_or_one(squares) or is_binary(abs(X[squares > 0])):
        return nothing
    return np.asarray(squares == 0)


def _squared_lengths(X: Table) -> Floats:
    with np.errstate(over="ignore"):
        squares = X.multiply(X).sum(axis=1) if sparse.issparse(X) else np.einsum("ij,ij->i", X, X)
    return np.asarray(squares).ravel()


def _are_zero_or_one(squares: Floats) -> bool:
    return not ((squares > 0) & (np.abs(squares - 1) > _LENGTH_ERROR)).any()
