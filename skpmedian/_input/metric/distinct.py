"""Merging duplicate rows, in an order that depends on the values alone.

Shuffling the rows, or repeating them instead of weighting them, then gives the same instance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._distances.sources.points import VALUES_PER_CHUNK, column_ranges, float_chunks
from ..._runtime.kernels import simd_kernel
from ..._runtime.run import slices
from ..._types import Array, Floats, Indices, Table

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio spreads numbers well.


@dataclass(frozen=True)
class Distinct:
    rows: Indices  # One row of X for each distinct sample of positive weight.
    owners: Indices  # Each row's position in ``rows``; -1 if its weight is zero.

    @classmethod
    def unmerged(cls, weights: Floats) -> "Distinct":
        return cls(np.flatnonzero(weights), np.where(weights > 0, np.cumsum(weights > 0) - 1, -1))

    @classmethod
    def of(cls, X: Table, weights: Floats) -> "Distinct":
        present = np.flatnonzero(weights)
        keys = _sparse_keys(X, present) if sparse.issparse(X) else _dense_keys(X, present)
        by_key = np.argsort(keys, kind="stable")
        order, repeats = present[by_key], np.append(False, np.diff(keys[by_key]) == 0)
        suspects = np.flatnonzero(repeats)
        width = X.nnz // X.shape[0] + 1 if sparse.issparse(X) else X.shape[1]
        for part in slices(len(suspects), VALUES_PER_CHUNK // width):
            repeats[suspects[part]] = _same(X[order[suspects[part]]], X[order[suspects[part] - 1]])
        owners = np.full(len(weights), -1)
        owners[order] = np.cumsum(~repeats) - 1
        return cls(order[~repeats], owners)

    def reordered(self, order: Indices) -> "Distinct":
        places = np.full(len(order) + 1, -1)
        places[order] = np.arange(len(order))
        return Distinct(self.rows[order], places[self.owners])

    def split(self) -> "Distinct":
        """Every row for itself again, but in this order."""
        rows = np.argsort(self.owners, kind="stable")[np.count_nonzero(self.owners < 0) :]
        owners = np.full(len(self.owners), -1)
        owners[rows] = np.arange(len(rows))
        return Distinct(rows, owners)

    def summed(self, weights: Floats) -> Floats:
        return np.bincount(self.owners + 1, weights)[1:].astype(np.float64)

    def copies(self) -> Indices:
        return np.bincount(self.owners + 1)[1:]

    def per_row(self, values: Array, weightless: float) -> Array:
        """One value for each row of X, from one for each distinct sample."""
        return np.append(values, weightless)[self.owners]


def _dense_keys(X: Array, rows: Indices) -> Floats:
    """A random projection that ignores each column's offset and scale."""
    low, high = column_ranges(X, chosen := None if len(rows) == len(X) else rows)
    factors = np.random.default_rng(0).uniform(1, 2, X.shape[1])
    direction = factors / np.where(high - low > 1e-300, high - low, 1.0)
    return np.concatenate(float_chunks(X, lambda chunk: _project(chunk, low, direction), chosen))


@simd_kernel
def _project(rows: Array, low: Floats, direction: Floats) -> Floats:
    """NaN counts as -1. BLAS is avoided because it rounds a row by its position."""
    keys = np.empty(len(rows))
    for row in range(len(rows)):
        total = 0.0
        for axis in range(len(low)):
            term = (rows[row, axis] - low[axis]) * direction[axis]
            total += term if term > -1.0 else -1.0
        keys[row] = total
    return keys


def _sparse_keys(X: Table, rows: Indices) -> Floats:
    """The same, where each column's factor comes from its number, since there may be billions."""
    scrambled = (X.indices.astype(np.uint64) + np.uint64(1)) * _ODD_MULTIPLIER
    scrambled = (scrambled ^ (scrambled >> np.uint64(32))) * _ODD_MULTIPLIER
    owners = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    return np.asarray(np.bincount(owners, X.data * (1 + scrambled / 2.0**64), X.shape[0])[rows])


def _same(left: Table, right: Table) -> Array:
    if sparse.issparse(left):
        return np.asarray(np.diff((left != right).indptr) == 0)
    return np.asarray(((left == right) | ((left != left) & (right != right))).all(axis=1))
