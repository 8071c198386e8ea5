"""Input that is well formed, but is probably not what it is passed as.

A proof about misread data is worth nothing, so all of it is refused. Where it might be meant, the
error says how to say so.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._distances.costs import largest_finite
from ..._distances.rounding import FLOAT32_SLACK
from ..._runtime.run import evenly_spaced
from ..._types import Array, Floats, Table
from .pair_lists import IF_COSTS_ARE_MEANT, remedy_for_gaps, remedy_for_list, remedy_for_one_way

PROBES = 12
# Beside the other distances, a sample's own is zero up to this share.
_RESIDUE = 1e-5
# A dense graph has this many rows, and this share of zeros. Unless most entries are zeros, rows
# that list each other must also differ by no more than this share of what the others do.
_FEWEST_IN_GRAPH, _LEAST_UNLISTED, _CLEARLY_LESS = 8, 0.1, 0.8
_IF_ZEROS_ARE_MEANT = "If those pairs are free indeed, add a tiny number to every entry."
_IF_ONE_WAY_IS_MEANT = "If they do go one way, store the reverse pairs as infinity."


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
