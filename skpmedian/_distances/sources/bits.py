"""The boolean metrics, from the number of features that two rows both have."""

from typing import Any

import numpy as np
from numba.extending import intrinsic
from scipy import sparse

from ..._runtime.jit import kernel
from ..._runtime.run import slices
from ..._types import Array, Floats, Indices, Table
from ..rounding import of_sums
from .dense import VALUES_PER_CHUNK
from .sparse import without_empty_columns
from .tiled import Tiled

JACCARD, DICE, ROGERS, RUSSELL, SNEATH, YULE, HAMMING = range(7)
FORMULAS = {
    "jaccard": JACCARD,
    "dice": DICE,
    "rogerstanimoto": ROGERS,
    "sokalmichener": ROGERS,
    "russellrao": RUSSELL,
    "sokalsneath": SNEATH,
    "yule": YULE,
    "hamming": HAMMING,
    "matching": HAMMING,
}
# The others compare values, and are boolean only on zeros and ones.
BOOLEAN_METRICS = frozenset(FORMULAS) - {"hamming", "matching"}
# Sparse rows are packed too, unless that takes more than this many words for each stored entry.
_MOST_WORDS_PER_ENTRY = 2


class Bits(Tiled):
    """Any value but zero is true. Rows are packed into words, or stay sparse if very wide."""

    def __init__(self, metric: str, left: Table, right: Table) -> None:
        super().__init__(left.shape[0], right.shape[0])
        self._metric, self._width, self.symmetric = metric, left.shape[1], left is right
        sides = [left] if self.symmetric else [left, right]
        sides = without_empty_columns(sides) if sparse.issparse(left) else sides
        words = -(-sides[0].shape[1] // 64)
        entries = left.nnz / left.shape[0] if sparse.issparse(left) else self._width
        self._packed = words <= _MOST_WORDS_PER_ENTRY * max(entries, 8)
        stored = [_packed(side) if self._packed else _pattern(side) for side in sides]
        self._left, self._right = stored[0], stored[-1]
        self.effort = 2.0 + 0.3 * words if self._packed else 10.0
        self.rounding = of_sums(0)

    @classmethod
    def of_values(cls, metric: str, left: Table, right: Table) -> "Bits":
        """Hamming's distance on sparse rows of any values.

        Each entry sets a bit for its column, and one for its value there. So two rows differ in two
        bits for each column in which they differ.
        """
        rows = left if left is right else sparse.vstack([left, right], "csr")
        (rows,) = without_empty_columns([rows])
        width, entries = rows.shape[1], np.column_stack([rows.indices, rows.data])
        kinds, codes = np.unique(entries, axis=0, return_inverse=True)
        places = np.column_stack([rows.indices, width + codes.ravel()]).ravel()
        shape = rows.shape[0], width + len(kinds)
        bits = sparse.csr_matrix((np.ones(len(places)), places, 2 * rows.indptr), shape)
        sides = (bits, bits) if left is right else (bits[: left.shape[0]], bits[left.shape[0] :])
        costs = cls(metric, *sides)
        costs._width = 2 * left.shape[1]
        return costs

    def _gather_clients(self, rows: Indices) -> tuple[Any, Floats]:
        return self._left[0][rows], self._left[1][rows]

    def _gather_candidates(self, rows: Indices) -> tuple[Any, Floats]:
        columns: Any = self._right[0][rows].T
        return columns.copy() if self._packed else columns.tocsr(), self._right[1][rows]

    def _tile(self, clients: tuple[Any, Floats], candidates: tuple[Any, Floats]) -> Floats:
        if self._packed:
            tile = np.empty((len(clients[1]), len(candidates[1])))
            _count_shared(clients[0], candidates[0], tile)
        else:
            tile = (clients[0] @ candidates[0]).toarray()
        formula = FORMULAS[self._metric]
        if formula in (DICE, SNEATH) and not (clients[1].all() or candidates[1].all()):
            raise ValueError(
                f"The metric {self._metric!r} is undefined for all-zero rows. Drop them, or pass "
                "metric='jaccard'."
            )
        _to_costs(formula, float(self._width), clients[1], candidates[1], tile)
        return tile


def is_binary(X: Table) -> bool:
    values = X.data[:, None] if sparse.issparse(X) else X
    parts = slices(len(values), VALUES_PER_CHUNK // values.shape[1])
    return all(((values[part] == 0) | (values[part] == 1)).all() for part in parts)


def _packed(X: Table) -> tuple[Array, Floats]:
    """The rows as 64-bit words, and the number of true features in each."""
    octets, sizes = np.zeros((X.shape[0], 8 * -(-X.shape[1] // 64)), dtype=np.uint8), []
    for part in slices(X.shape[0], VALUES_PER_CHUNK // X.shape[1]):
        truth = (X[part].toarray() if sparse.issparse(X) else X[part]) != 0
        octets[part, : -(-X.shape[1] // 8)] = np.packbits(truth, axis=1)
        sizes.append(np.count_nonzero(truth, axis=1))
    return octets.view(np.uint64), np.concatenate(sizes).astype(np.float64)


def _pattern(X: Table) -> tuple[Table, Floats]:
    truth = sparse.csr_matrix(X != 0, dtype=np.float64)
    return truth, np.diff(truth.indptr).astype(np.float64)


@intrinsic  # type: ignore[untyped-decorator]
def _popcount(typing: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, words: builder.ctpop(words[0])


@kernel
def _count_shared(rows: Array, columns: Array, tile: Floats) -> None:
    counts = np.empty(columns.shape[1], dtype=np.uint64)
    for row in range(len(rows)):
        counts[:] = 0
        for place in range(len(columns)):
            word, others = rows[row, place], columns[place]
            if word:
                for column in range(len(counts)):
                    counts[column] += _popcount(word & others[column])  # type: ignore[call-arg]
        for column in range(len(counts)):
            tile[row, column] = np.int32(counts[column])


@kernel
def _to_costs(formula: int, width: float, left: Floats, right: Floats, tile: Floats) -> None:
    for row in range(len(left)):
        for column in range(len(right)):
            both = tile[row, column]
            first, second = left[row] - both, right[column] - both
            above = differing = first + second
            if formula == JACCARD:
                below = both + differing
            elif formula == DICE:
                below = 2 * both + differing
            elif formula == ROGERS:
                above, below = 2 * differing, width + differing
            elif formula == SNEATH:
                above, below = 2 * differing, both + 2 * differing
            elif formula == YULE:
                above = 2 * first * second
                below = both * (width - both - differing) + first * second
            else:
                above, below = width - both if formula == RUSSELL else differing, width
            tile[row, column] = above / (below if below > 1.0 else 1.0)
