"""Checks of given costs. None of them copies the matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._distances.costs import largest_finite
from .._distances.rounding import EPS, FLOAT32_SLACK, is_residue
from .._distances.sources.dense import LARGEST_COST
from .._frames import axis_labels, column_names, column_types, for_numpy, is_series
from .._runtime.run import evenly_spaced, slices
from .._types import Array, Floats, Table
from .features import refuse_other_values
from .labels import check_same_order, names_coordinates, refuse_identifiers, words_in
from .params import is_whole
from .tables import SPARSE_FORMATS, as_table, shielded, stored_type

_VALUES_PER_CHUNK = 1 << 18
POINTS_REMEDY = "For points, name a metric, such as metric='euclidean', 'great_circle' or 'gower'."

PROBES = 12
# Beside the other distances, a sample's own is zero up to this share.
_RESIDUE = 1e-5
# A dense graph has this many rows, and this share of zeros. Unless most entries are zeros, rows
# that list each other must also differ by no more than this share of what the others do.
_FEWEST_IN_GRAPH, _LEAST_UNLISTED, _CLEARLY_LESS = 8, 0.1, 0.8
_IF_ZEROS_ARE_MEANT = "If those pairs are free indeed, add a tiny number to every entry."
_IF_ONE_WAY_IS_MEANT = "If they do go one way, store the reverse pairs as infinity."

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


def checked_distances(X: Any, *, fitting: bool) -> Table:
    """The X of ``metric="precomputed"``; ``fitting`` is for the square one that is fitted."""
    matrix = _read(X, "X")
    square = matrix.shape[0] == matrix.shape[1]
    if fitting and not sparse.issparse(matrix):
        is_hollow = has_zero_diagonal(matrix, largest_finite(matrix[-1]))
        check_same_items(X, has_zero_diagonal=is_hollow)
        if is_list_of_pairs(X, matrix) and not (square and is_hollow):
            raise ValueError(
                "metric='precomputed' needs a square matrix of distances, but X looks like a list "
                f"of pairs. {remedy_for_list('X')}"
            )
    if fitting and square:
        check_not_triangle(matrix, "X")
    check_costs(matrix, "X", may_forbid=sparse.issparse(matrix))
    if fitting and not square:
        raise ValueError(
            f"metric='precomputed' needs a square matrix, but X has shape {matrix.shape}. For "
            "clients and candidates that differ, use skpmedian.p_median. A column of row labels "
            "belongs in the index, where read_csv's index_col=0 puts it."
        )
    if fitting:
        check_same_order(X, matrix)
        check_not_similarities(matrix)
        check_not_dense_graph(matrix, "X")
    return matrix


def checked_costs(costs: Any, plain_p: int | None) -> Table:
    """A cost matrix in which infinity forbids a pair. ``plain_p`` is p if nothing else is asked."""
    matrix = _read(costs, "costs")
    (n, m), square = matrix.shape, matrix.shape[0] == matrix.shape[1]
    if square:
        check_not_triangle(matrix, "costs")
    # To open two sites of two is no problem, so such a call was meant for points in the plane.
    if names_coordinates(costs) or (n > 4 and m == plain_p == 2 and not sparse.issparse(matrix)):
        raise ValueError(
            f"costs looks like points, but its columns {column_names(costs) or list(range(m))} "
            f"would be read as sites. {POINTS_REMEDY} {IF_COSTS_ARE_MEANT}"
        )
    if is_list_of_pairs(costs, matrix):
        raise ValueError(
            f"costs looks like a list of pairs, but its {m} columns would be read as sites. "
            f"{remedy_for_list('costs')} {IF_COSTS_ARE_MEANT}"
        )
    refuse_identifiers(costs, "costs.to_numpy()")
    check_costs(matrix, "costs", may_forbid=True)
    if square:
        refuse_similarities(matrix, "costs")
        check_not_dense_graph(matrix, "costs")
    return matrix


def check_costs(matrix: Table, name: str, *, may_forbid: bool) -> None:
    values = matrix.data if sparse.issparse(matrix) else matrix
    least, most = float(values.min(initial=0)), float(values.max(initial=0))
    if np.isnan(least) or (most == np.inf and not may_forbid):
        code = "" if sparse.issparse(matrix) else f": {remedy_for_gaps(name, mirrors=False)}"
        raise ValueError(
            f"{name} contains {'NaN' if np.isnan(least) else 'infinity'}. Give every pair a finite "
            "cost. To forbid pairs, give them infinity in skpmedian.p_median, or pass a sparse "
            f"matrix that leaves them out{code}."
        )
    if most == np.inf:
        most = largest_cost(matrix)
    eps = float(np.finfo(values.dtype).eps) if values.dtype.kind == "f" else EPS
    if not is_residue(least, most, eps):
        raise ValueError(
            f"Negative values in data passed as {name} (the least is {least:.3g}): distances "
            "cannot be negative. Turn similarities into distances, or clip rounding errors at 0. "
            f"{POINTS_REMEDY}"
        )
    if most > LARGEST_COST or 0 < most < 1 / LARGEST_COST:
        raise ValueError(
            f"The largest value in {name}, {most:.3g}, is too extreme to sum. Rescale it."
        )


def largest_cost(matrix: Table) -> float:
    """The largest finite entry, or 0."""
    values = matrix.data if sparse.issparse(matrix) else matrix
    parts = slices(len(values), _VALUES_PER_CHUNK * len(values) // max(values.size, 1))
    return max((largest_finite(values[part]) for part in parts), default=0.0)


def _read(X: Any, name: str) -> Table:
    if _is_flat(X):
        raise ValueError(
            f"metric='precomputed' needs a 2D matrix, but {name} is 1D. Reshape your data: one row "
            f"is [{name}]. The upper triangle, as from pdist, goes through "
            "scipy.spatial.distance.squareform. The lower triangle by rows, as RDKit lists it, has "
            f"another order: D = np.zeros((n, n)); D[np.tril_indices(n, -1)] = {name}; D += D.T."
        )
    X = as_table(X, name)
    options = {"accept_sparse": SPARSE_FORMATS, "ensure_all_finite": False, "input_name": name}
    try:
        return check_array(for_numpy(shielded(X)), dtype=stored_type(X), **options)
    except (ValueError, TypeError) as error:
        remedy = f"Costs are numbers, and labels go in the index. {POINTS_REMEDY}"
        if getattr(X, "shape", ())[1:] == (3,):
            remedy += f" {remedy_for_list(name)}"
        refuse_other_values(X, error, remedy)
        raise


def _is_flat(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and np.isscalar(X[0])
    return (is_series(X) or getattr(X, "ndim", None) == 1) and column_types(X)[0].kind in "biuf"


# --- Input that is well formed, but is probably not what it is passed as.
# A proof about misread data is worth nothing, so all of it is refused. Where it might be meant, the
# error says how to say so.


def check_not_triangle(matrix: Table, name: str) -> None:
    """Half of a symmetric matrix, as R and MATLAB save it, would make the other half free."""
    n = matrix.shape[0]
    if n < 3:
        return
    if sparse.issparse(matrix):
        _refuse_one_way(matrix, name)
        return
    for side in (matrix, matrix.T):
        if _above_diagonal(side, np.isnan) and not _above_diagonal(side.T, np.isnan):
            remedy = (
                f"`D = np.asarray({name}, dtype=float); D = np.fmin(D, D.T); "
                "np.fill_diagonal(D, 0)`"
            )
            if any(np.isnan(side[row, :row]).any() for row in range(n)):
                remedy = f"{remedy_for_gaps(name, mirrors=True)}, which forbids the missing pairs"
            raise ValueError(
                f"One triangle of {name} is NaN. If the distances are symmetric, pass {remedy}."
            )
        if _above_diagonal(side, lambda row: row == 0):
            filled = sum(np.count_nonzero(side[row, :row]) for row in range(n))
            message = (
                f"One triangle of {name} is all zeros, which would make those pairs free. If the "
                f"distances are symmetric, pass `D = np.asarray({name}); D = D + D.T`."
            )
            if 2 * filled < n * (n - 1):
                message += (
                    " The other triangle has zeros too. If they stand for missing pairs, go back "
                    f"to the pairs instead. {remedy_for_list(name)}"
                )
            if filled:
                raise ValueError(f"{message} {_IF_ZEROS_ARE_MEANT}")


def check_not_dense_graph(matrix: Table, name: str) -> None:
    """``toarray`` gives a neighbour graph zeros for the pairs that are too far to be listed.

    Among distances, rows at 0 from each other are alike. In such a graph, the others are.
    """
    if sparse.issparse(matrix) or (n := len(matrix)) < _FEWEST_IN_GRAPH:
        return
    probes, rng = evenly_spaced(n, 2 * PROBES), np.random.default_rng(0)
    if np.mean(matrix[probes] == 0) < _LEAST_UNLISTED + 1 / n or matrix.diagonal().any():
        return

    def unlikeness(row: int, others: Array) -> Array:
        rows = np.append(row, rng.permutation(others[others != row])[:PROBES])
        is_listed = matrix[rows] != 0
        is_listed[np.arange(len(rows)), rows] = True
        return np.count_nonzero(is_listed[1:] != is_listed[0], axis=1)

    at_zero, listed = (
        np.concatenate([unlikeness(row, np.flatnonzero(test(matrix[row], 0))) for row in probes])
        for test in (np.equal, np.not_equal)
    )
    # Two equal rows differ in two places, since each counts as listing itself.
    if len(listed) and at_zero.mean() > max(listed.mean(), 2.0):  # noqa: SIM102
        if np.mean(matrix[probes] == 0) > 0.5 or _CLEARLY_LESS * at_zero.mean() > listed.mean():
            raise ValueError(
                f"{name} looks like a neighbour graph that was made dense: its zeros would make "
                "the farthest pairs free. Pass the sparse graph itself, or `G = "
                f"scipy.sparse.csr_array(np.asarray({name}))`. {_IF_ZEROS_ARE_MEANT}"
            )


def check_not_connectivity(matrix: Table) -> None:
    """For a given number of clusters. The fewest that reach every row need no distances."""
    if not sparse.issparse(matrix) or matrix.shape[0] < 3:
        return
    entries = matrix.tocoo()
    if len(apart := entries.data[entries.row != entries.col]) and (apart == 1).all():
        raise ValueError(
            "Every pair in the sparse X has the distance 1, as in a connectivity graph, so no "
            "medoids are better than others. Build it with mode='distance'. For the fewest "
            "medoids that have every row as a neighbour, pass n_clusters=None. For any that do, "
            "pass 2 * X."
        )


def _refuse_one_way(matrix: Table, name: str) -> None:
    entries, n = matrix.tocoo(), matrix.shape[0]
    lower, upper = entries.data[entries.row > entries.col], entries.data[entries.row < entries.col]
    if not has_zero_diagonal(matrix, largest_finite(entries.data)):
        return
    for half, filled, other in (("tril", lower, upper), ("triu", upper, lower)):
        is_blank = len(other) in (0, n * (n - 1) // 2) and not other.any()
        if is_blank and np.count_nonzero(filled) >= 3:
            raise ValueError(
                f"{name} has distances in one triangle only, so each pair can be used one way "
                f"only. If they are symmetric, pass {remedy_for_one_way(name, half)}. "
                f"{_IF_ONE_WAY_IS_MEANT}"
            )
    # Clients and sites that differ may have no pair both ways by chance.
    if name == "X" and len(lower) + len(upper) >= 3 and not _has_mutual_pair(entries):
        raise ValueError(
            "X has no pair in both directions, so each pair can be used one way only. If the "
            f"distances are symmetric, pass {remedy_for_one_way(name)}. {_IF_ONE_WAY_IS_MEANT}"
        )


def _has_mutual_pair(entries: Table) -> bool:
    is_apart = entries.row != entries.col
    ends = entries.row[is_apart], entries.col[is_apart]
    pattern = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), ends), entries.shape)
    return bool(pattern.multiply(pattern.T).nnz)


def check_not_similarities(matrix: Table) -> None:
    own = matrix.diagonal()
    if len(own) < 2 or not own.any():
        return
    if sparse.issparse(matrix):
        entries, largest = matrix.tocoo(), np.zeros(len(own))
        np.maximum.at(largest, entries.row, entries.data)
    else:
        largest = matrix.max(axis=1)
    # Where all samples are alike, rounding residue may peak anywhere.
    residue = largest.max() < _RESIDUE and _probed(matrix).min() < 0
    if np.mean((own > 0) & (own * FLOAT32_SLACK >= largest)) >= 0.9 and not residue:
        raise ValueError(
            "X looks like a similarity matrix: its largest values are on the diagonal, where "
            "distances are zero. Pass distances, such as 1 - X, or a neighbour graph with "
            "mode='distance'."
        )
    refuse_similarities(matrix, "X")


def refuse_similarities(matrix: Table, name: str) -> None:
    if _favours_strangers(_probed(matrix)):
        raise ValueError(
            f"{name} looks like a similarity matrix: its diagonal is larger than the rest, and the "
            "least values would be taken for the best. Pass distances, such as its maximum minus "
            f"it. {IF_COSTS_ARE_MEANT}"
        )


def check_metric_is_distance(costs: Floats) -> None:
    """``costs`` are a function's values among a few distinct samples."""
    own = costs.diagonal()
    peaks = (own >= costs.max(axis=1)).all() and (own > 1.001 * costs.min(axis=1) + _RESIDUE).all()
    if peaks or _favours_strangers(costs):
        raise ValueError(
            "The metric looks like a similarity: it is larger when a sample is compared with "
            "itself, where a distance is 0, than with others. Return a distance, such as 1 minus "
            f"the similarity. Otherwise compute the matrix yourself. {IF_COSTS_ARE_MEANT}"
        )


def refuse_distances(X: Table, metric: object) -> None:
    """For features that are square, with zeros on the diagonal and hardly anywhere else."""
    if not 3 <= X.shape[0] == X.shape[1]:
        return
    block = _probed(X)
    apart = block[~np.eye(len(block), dtype=bool)]
    if apart.min() < -_RESIDUE or np.mean(apart > 0) <= 0.6:
        return
    if has_zero_diagonal(X, apart.max()) and (len(block) > 5 or np.allclose(block, block.T)):
        raise ValueError(
            f"X looks like a matrix of distances, but metric={metric!r} takes its rows for "
            "features. If it is one, pass metric='precomputed'. If they are features, add a "
            "column of zeros."
        )


def _probed(matrix: Table) -> Floats:
    rows = evenly_spaced(matrix.shape[0], PROBES)
    if sparse.issparse(matrix):
        return np.asarray(matrix.tocsr()[rows][:, rows].toarray(), dtype=np.float64)
    return np.asarray(matrix[np.ix_(rows, rows)], dtype=np.float64)


def _favours_strangers(block: Floats) -> bool:
    """Whether a symmetric block has every pair cheaper than the mean of its two own costs.

    That holds for all kernels and inner products.
    """
    if len(block) < 3 or not np.isfinite(block).all() or not np.allclose(block, block.T, atol=0):
        return False
    own = block.diagonal()
    excess = (own[:, None] + own) / 2 - block
    return bool(excess.min() >= -_RESIDUE * own.max() and excess.mean() > _RESIDUE * own.max())


def has_zero_diagonal(matrix: Table, scale: float) -> bool:
    own = matrix.diagonal().astype(np.float64)
    return bool(np.abs(own).max() <= _RESIDUE * scale)


def _above_diagonal(matrix: Array, holds: Callable[[Array], Array]) -> bool:
    """Row by row, so that an ordinary matrix is cleared by its first."""
    return all(holds(matrix[row, row + 1 :]).all() for row in range(len(matrix) - 1))


# --- Distances that began as a list of pairs: noticing that, and saying how to pass them.
# A pair that such a list lacks is too far to matter. No remedy may turn it into a distance of 0, or
# lose the stored zero of two identical items. The tests run the code in each message.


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
