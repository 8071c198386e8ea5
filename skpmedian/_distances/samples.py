"""Samples of any kind, in the container that the caller gave them in."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array, Indices


class Samples:
    """A sequence, an array of any shape, a sparse matrix, or a pandas or polars frame or series."""

    def __init__(self, given: Any, *, as_floats: bool = False) -> None:
        self.given, self._as_floats = given, as_floats
        self.shape = (given.shape[0] if hasattr(given, "shape") else len(given),)

    def __getitem__(self, rows: Indices) -> Any:
        """These samples, in a new container of the same kind."""
        given = self.given
        if isinstance(given, Sequence):
            taken = [given[row] for row in rows.tolist()]
            return tuple(taken) if isinstance(given, tuple) else taken
        block = given.iloc[rows] if hasattr(given, "iloc") else given[rows]
        return block.astype(np.float64, copy=False) if self._as_floats else block

    def each(self, rows: Indices) -> list[Any]:
        """These samples, one by one."""
        if isinstance(self.given, np.ndarray):
            return list(self[rows])
        return [self._singly[row] for row in rows.tolist()]

    def keys(self) -> Array | None:
        """Rows of numbers that are equal where the samples are, if that can be told."""
        given = self.given
        if isinstance(given, np.ndarray) and given.dtype.kind in "biuf" and given.size:
            return None if np.isinf(given).any() else np.asarray(given).reshape(len(given), -1)
        if hasattr(given, "columns") or sparse.issparse(given):
            return None
        if not all(isinstance(sample, str) for sample in self._singly):
            return None
        ranks = {text: rank for rank, text in enumerate(sorted(set(self._singly)))}
        return np.array([[ranks[text]] for text in self._singly], dtype=np.float64)

    @cached_property
    def _singly(self) -> list[Any]:
        given = self.given
        if sparse.issparse(given):
            return [self[row] for row in np.arange(self.shape[0])[:, None]]
        if not hasattr(given, "columns"):
            return list(given)
        if not hasattr(given, "iloc"):
            return list(given.iter_rows(named=True))
        # A row of several types would turn its integers into floats.
        alike = given if len(set(given.dtypes)) == 1 else given.astype(object)
        return [row for _, row in alike.copy().iterrows()]
