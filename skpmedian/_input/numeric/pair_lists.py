"""Distances that began as a list of pairs: noticing that, and saying how to pass them.

A pair that such a list lacks is too far to matter. No remedy may turn it into a distance of 0, or
lose the stored zero of two identical items. The tests run the code in each message.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._containers import axis_labels, column_names
from ..._types import Array, Table
from ..containers.labels import words_in
from ..precision import is_whole

_WORDS_FOR_COSTS = {"distance", "dist", "cost", "weight", "similarity", "score", "duration"}
_WORDS_FOR_ENDS = [("source", "target"), ("from", "to"), ("origin", "destination"), ("row", "col")]
_FEWEST_UNNAMED_PAIRS = 6  # In fewer rows, real costs have the pattern of a list too often.

IF_COSTS_ARE_MEANT = (
    "If these are the costs after all, pass them to p_median as np.column_stack([costs, "
    "np.full(len(costs), np.inf)]), which adds a site that serves nobody."
)
_FROM_PAIRS = (
    "For a list of pairs with the columns a, b and d, build a sparse matrix, in which a missing "
    "pair is forbidden"
)
_TO_GRAPH = (
    f"{_FROM_PAIRS}: `items, ends = np.unique([a, b], return_inverse=True); i, j = ends.reshape(2, "
    "-1); n = len(items); G = scipy.sparse.coo_array((np.r_[d, d], (np.r_[i, j], np.r_[j, i])), "
    "(n, n))`."
)
_TO_COSTS = (
    f"{_FROM_PAIRS}: `clients, i = np.unique(a, return_inverse=True); sites, j = np.unique(b, "
    "return_inverse=True); G = scipy.sparse.coo_array((d, (i, j)))`."
)


def remedy_for_list(name: str) -> str:
    """``name`` is "costs" where clients and sites differ, and "X" where they are the same items."""
    return _TO_COSTS if name == "costs" else _TO_GRAPH


def remedy_for_gaps(name: str, *, mirrors: bool) -> str:
    """Code that keeps the known entries of a dense matrix, and forbids the pairs that are NaN."""
    mirror = "D = np.fmin(D, D.T); np.fill_diagonal(D, 0); " * mirrors
    return (
        f"`D = np.asarray({name}, dtype=float); {mirror}i, j = np.nonzero(np.isfinite(D)); "
        "G = scipy.sparse.coo_array((D[i, j], (i, j)), D.shape)`"
    )


def remedy_for_one_way(name: str, half: str = "") -> str:
    """Code that mirrors a sparse matrix, or its ``half``, which is "tril" or "triu"."""
    entries = f"scipy.sparse.{half}({name})" if half else f"{name}.tocoo()"
    return (
        f"`T = {entries}; G = scipy.sparse.coo_array((np.r_[T.data, T.data], "
        "(np.r_[T.row, T.col], np.r_[T.col, T.row])), T.shape)`"
    )


def is_list_of_pairs(given: Any, matrix: Table) -> bool:
    """Whether the columns' names or values say that each row is two items and their distance."""
    if sparse.issparse(matrix) or matrix.shape[1] < 3:
        return False
    words = [set(words_in(name)) for name in column_names(given)]
    if any(
        any(one in each for each in words) and any(other in each for each in words)
        for one, other in _WORDS_FOR_ENDS
    ):
        return True
    if matrix.shape[1] > 3 or not is_whole(matrix[:, :2]).all():
        return False
    if [bool(each & _WORDS_FOR_COSTS) for each in words] == [False, False, True]:
        return True
    return len(matrix) >= _FEWEST_UNNAMED_PAIRS and _holds_numbered_pairs(matrix)


def _holds_numbered_pairs(table: Array) -> bool:
    """No pair comes twice, and the distances are fractions, or a loop has listed the pairs."""
    if len(np.unique(table[:, :2], axis=0)) < len(table):
        return False
    if not is_whole(table[:, 2]).all():
        return True
    firsts, items = table[:, 0].astype(np.float64), np.unique(table[:, :2])
    are_numbered = items[0] <= 1 and items[-1] - items[0] < len(items)
    is_looped = (np.diff(firsts) >= 0).all() and len(np.unique(firsts)) < len(firsts)
    return bool(are_numbered and is_looped)


def check_same_items(frame: Any, *, has_zero_diagonal: bool) -> None:
    """Pivoting a list of pairs gives a row to each first item, and a column to each second one."""
    axes = axis_labels(frame, "index"), axis_labels(frame, "columns")
    if any(axis is None or _is_default(axis) for axis in axes):
        return
    # As text, since a CSV file's header is read as text and its first column as numbers.
    rows, columns = ([str(label) for label in axis] for axis in axes)
    if (named := set(rows)) == set(columns):
        return
    is_square, shared = len(rows) == len(columns), named & set(columns)
    is_shifted = any(
        one != other and other in named for one, other in zip(rows, columns, strict=False)
    )
    if not (shared or is_square) or (is_square and has_zero_diagonal and not is_shifted):
        return
    lone = next(label for label in rows + columns if label not in shared)
    raise ValueError(
        f"The rows and the columns of X name different items: only one of them has {lone!r}. With "
        "metric='precomputed', column i must be the item of row i; if it is, pass X.to_numpy(). "
        "For clients and sites that differ, use skpmedian.p_median. If X was pivoted, go back to "
        f"its pairs. {_TO_GRAPH}"
    )


def _is_default(axis: Any) -> bool:
    """Whether pandas has numbered this axis, since it was given no labels."""
    return axis.name is None and list(axis) == list(range(len(axis)))
