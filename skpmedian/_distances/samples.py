"""Samples of any kind, in the container that the caller gave them in."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._frames import is_frame, one_by_one, taken
from .._types import Array, Indices


class Samples:
    """A sequence, an array of any shape, a sparse matrix, a frame or a series."""

    def __init__(self, given: Any, *, as_floats: bool = False) -> None:
        self.given, self._as_floats = given, as_floats
        self.shape = (given.shape[0] if hasattr(given, "shape") else len(given),)

    def __getitem__(self, rows: Indices) -> Any:
        """These samples, in a new container of the same kind."""
        block = taken(self.given, rows)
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
        if is_frame(given) or sparse.issparse(given):
            return None
        if not all(isinstance(sample, str) for sample in self._singly):
            return None
        ranks = {text: rank for rank, text in enumerate(sorted(set(self._singly)))}
        return np.array([[ranks[text]] for text in self._singly], dtype=np.float64)

    @cached_property
    def _singly(self) -> list[Any]:
        return one_by_one(self[np.arange(self.shape[0])] if self._as_floats else self.given)
