"""Costs between sparse vectors, which are never densified."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.jit import inlined, kernel, span
from ..._runtime.run import current_run, slices
from ..._types import Array, Floats, Indices, Table
from .dense import COSINE, MANHATTAN, finish, normalising_scale, rounding_of, unit_of
from .gram import Estimated

_PAIRS_PER_TASK = 16_384


class SparseRows(NamedTuple):
    """Compressed rows with sorted features, and each row's sum against the zero vector."""

    starts: Indices
    features: Array
    values: Floats
    sizes: Floats


class SparseVectors(Estimated):
    """Tiles visit shared features only, and err on the low side; ``paired`` merges whole rows."""

    tile_side = 1024

    def __init__(self, form: int, left: Table, right: Table) -> None:
        super().__init__(left.shape[0], right.shape[0])
        self.symmetric = left is right
        sides = without_empty_columns([left] if self.symmetric else [left, right])
        largest = max(np.abs(side.data).max(initial=0) for side in sides)
        scale = 1.0 if form == COSINE else normalising_scale(largest)
        rows = [_sparse_rows(form, side, scale) for side in sides]
        self._form, self._left, self._right = form, rows[0], rows[-1]
        self._n_features, self._cost_unit = sides[0].shape[1], unit_of(form, scale)
        longest = max(np.diff(side.starts).max() for side in rows)
        self.rounding = rounding_of(form, 4 * longest)
        frequencies = np.bincount(self._left.features) / left.shape[0]
        self.effort = 3.0 + float(frequencies @ frequencies)

    def _gather_candidates(self, rows: Indices) -> tuple[Indices, SparseRows]:
        """These rows with their inverted index: for each feature, who has it."""
        right, starts = self._right, self._right.starts
        counts = starts[rows + 1] - starts[rows]
        ends = np.cumsum(counts)
        entries = np.arange(ends[-1]) + np.repeat(starts[rows + 1] - ends, counts)
        parts = (right.values[entries], right.features[entries], np.append(0, ends))
        index = sparse.csr_array(parts, shape=(len(rows), self._n_features)).tocsc()
        owners = index.indices.astype(np.uint32)
        return rows, SparseRows(index.indptr.astype(np.intp), owners, index.data, right.sizes[rows])

    def _tile(self, clients: Indices, gathered: tuple[Indices, SparseRows]) -> Floats:
        (candidates, index), margin = gathered, self.rounding.relative
        tile, rows, columns = np.zeros((len(clients), len(candidates))), clients[:0], clients[:0]
        _tile_sums(self._form, self._left, clients, index, 1 - margin, tile)
        if self._checks_tiles:
            form, unit = self._form, self._cost_unit
            errors = 3 * margin * self._left.sizes[clients], 3 * margin * index.sizes
            rows, columns = self._pairs_in_doubt(tile, errors, form, unit, holds_roots=False)
        finish(self._form, self._cost_unit, tile.ravel(), tile.size)
        if len(rows):
            exact = self._between_rows(clients[rows], candidates[columns])
            self._enter_exact(tile, (rows, columns), exact)
        return tile

    def paired(self, clients: Indices, candidates: Indices) -> Floats:
        return self._between_rows(self.clients[clients], self.candidates[candidates])

    def _between_rows(self, rows: Indices, columns: Indices) -> Floats:
        costs = np.empty(len(rows))

        def fill(part: slice) -> None:
            _merged_sums(
                self._form, self._left, rows[part], self._right, columns[part], costs[part]
            )

        current_run().map(fill, slices(len(rows), _PAIRS_PER_TASK))
        finish(self._form, self._cost_unit, costs, len(costs))
        return costs

    def low_estimates(self) -> Floats:
        return super().dense()

    def dense(self) -> Floats:
        if self.has_accurate_tiles:
            return self.low_estimates()
        n_clients, n_candidates = self.shape
        costs = np.empty(self.shape)
        for part in slices(n_clients, 64 * _PAIRS_PER_TASK // n_candidates):
            rows = np.arange(part.start, part.stop)
            columns = np.tile(np.arange(n_candidates), len(rows))
            costs[part] = self.paired(rows.repeat(n_candidates), columns).reshape(len(rows), -1)
        return costs


def _sparse_rows(form: int, matrix: Table, scale: float) -> SparseRows:
    """``matrix`` is canonical CSR without stored zeros."""
    n_rows = matrix.shape[0]
    owners = np.repeat(np.arange(n_rows), np.diff(matrix.indptr))
    values = matrix.data.astype(np.float64) * scale
    if form == COSINE:
        largest = np.zeros(n_rows)
        np.maximum.at(largest, owners, np.abs(values))
        values /= largest[owners]
        values /= np.sqrt(np.bincount(owners, values * values, n_rows))[owners]
        # Empty rows too, which puts them at distance 1 from everything, as scikit-learn does.
        sizes = np.ones(n_rows)
    else:
        terms = np.abs(values) if form == MANHATTAN else values * values
        sizes = np.bincount(owners, terms, n_rows).astype(np.float64)
    return SparseRows(
        matrix.indptr.astype(np.intp), matrix.indices.astype(np.uint32), values, sizes
    )


@inlined
def _term(form: int, difference: float) -> float:
    return abs(difference) if form == MANHATTAN else difference * difference


@kernel
def _tile_sums(
    form: int, left: SparseRows, rows: Indices, index: SparseRows, shrink: float, tile: Floats
) -> None:
    starts, owners, values, sizes = index.starts, index.features, index.values, index.sizes
    for line in range(len(rows)):
        row = rows[line]
        for entry in span(left.starts[row], left.starts[row + 1]):
            feature, value = left.features[entry], left.values[entry]
            if form == MANHATTAN:
                for other in span(starts[feature], starts[feature + 1]):
                    overlap = abs(value) + abs(values[other]) - abs(value - values[other])
                    tile[line, owners[other]] += overlap
            else:
                for other in span(starts[feature], starts[feature + 1]):
                    tile[line, owners[other]] += 2 * value * values[other]
        own = left.sizes[row]
        for column in range(len(sizes)):
            total = (own + sizes[column]) * shrink - tile[line, column]
            tile[line, column] = total if total > 0.0 else 0.0


@kernel
def _merged_sums(
    form: int, left: SparseRows, rows: Indices, right: SparseRows, columns: Indices, sums: Floats
) -> None:
    for pair in range(len(rows)):
        a, a_end = left.starts[rows[pair]], left.starts[rows[pair] + 1]
        b, b_end = right.starts[columns[pair]], right.starts[columns[pair] + 1]
        if form == COSINE and (a == a_end or b == b_end):
            sums[pair] = 2.0
            continue
        total = 0.0
        while a < a_end or b < b_end:
            from_a = b == b_end or (a < a_end and left.features[a] <= right.features[b])
            from_b = a == a_end or (b < b_end and right.features[b] <= left.features[a])
            difference = (left.values[a] if from_a else 0.0) - (right.values[b] if from_b else 0.0)
            total += _term(form, difference)
            a, b = a + from_a, b + from_b
        sums[pair] = total


def without_empty_columns(sides: list[Table]) -> list[Table]:
    """CSR matrices of one width, less the columns that none of them uses, if most are such.

    Hashed features and unfolded fingerprints are billions of columns wide.
    """
    if sides[0].shape[1] <= sum(side.nnz for side in sides):
        return sides
    used = np.unique(np.concatenate([side.indices for side in sides]))
    return [
        sparse.csr_matrix(
            (side.data, np.searchsorted(used, side.indices), side.indptr),
            (side.shape[0], max(len(used), 1)),
        )
        for side in sides
    ]
