"""Input that is well formed, but is probably not what it is passed as.

What can only be a mistake is refused, and what might be meant draws a warning.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._distances.costs import largest_finite
from ..._distances.rounding import FLOAT32_SLACK
from ..._runtime.alerts import warn
from ..._runtime.run import evenly_spaced
from ..._types import Array, Floats, Table
from .pair_lists import remedy_for_gaps, remedy_for_list, remedy_for_one_way

PROBES = 12
# Beside the other distances, a sample's own is zero up to this share.
_RESIDUE = 1e-5


def check_not_triangle(matrix: Table, name: str) -> None:
    """Half of a symmetric matrix, as R and MATLAB save it, would make the other half free."""
    n = matrix.shape[0]
    if n < 3:
        return
    if sparse.issparse(matrix):
        _warn_if_one_way(matrix, name)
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
            if 4 * filled > n * (n - 1) and has_zero_diagonal(side, side[-1].max()):
                raise ValueError(message)
            if filled:
                warn(message)


def _warn_if_one_way(matrix: Table, name: str) -> None:
    entries, n = matrix.tocoo(), matrix.shape[0]
    lower, upper = entries.data[entries.row > entries.col], entries.data[entries.row < entries.col]
    if not has_zero_diagonal(matrix, largest_finite(entries.data)):
        return
    for half, filled, other in (("tril", lower, upper), ("triu", upper, lower)):
        is_blank = len(other) in (0, n * (n - 1) // 2) and not other.any()
        if is_blank and np.count_nonzero(filled) >= 3:
            warn(
                f"{name} has distances in one triangle only, so each pair can be used one way "
                f"only. If they are symmetric, pass {remedy_for_one_way(name, half)}."
            )
            return
    # Clients and sites that differ may have no pair both ways by chance.
    if name == "X" and len(lower) + len(upper) >= 3 and not _has_mutual_pair(entries):
        warn(
            "X has no pair in both directions, so each pair can be used one way only. If the "
            f"distances are symmetric, pass {remedy_for_one_way(name)}."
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
    warn_if_similarities(matrix, "X")


def warn_if_similarities(matrix: Table, name: str) -> None:
    if not sparse.issparse(matrix) and _favours_strangers(_probed(matrix)):
        warn(
            f"{name} looks like a similarity matrix: its diagonal is larger than the rest, and the "
            "least values are taken for the best. Pass distances, such as its maximum minus it."
        )


def check_metric_is_distance(costs: Floats) -> None:
    """``costs`` are a function's values among a few distinct samples."""
    own, remedy = costs.diagonal(), "Return a distance, such as 1 minus the similarity."
    if (own >= costs.max(axis=1)).all() and (own > 1.001 * costs.min(axis=1) + _RESIDUE).all():
        raise ValueError(
            f"The metric looks like a similarity: it is largest when a sample is compared with "
            f"itself, where a distance is 0. {remedy}"
        )
    if _favours_strangers(costs):
        warn(
            "The metric looks like a similarity: it is larger when a sample is compared with "
            f"itself than with others. {remedy}"
        )


def warn_if_distances(X: Table, metric: object) -> None:
    """For features that are square, with zeros on the diagonal and hardly anywhere else."""
    if not 3 <= X.shape[0] == X.shape[1]:
        return
    block = _probed(X)
    apart = block[~np.eye(len(block), dtype=bool)]
    if apart.min() < -_RESIDUE or np.mean(apart > 0) <= 0.6:
        return
    if has_zero_diagonal(X, apart.max()) and (len(block) > 5 or np.allclose(block, block.T)):
        warn(
            f"X looks like a matrix of distances, but metric={metric!r} takes its rows for "
            "features. If it is one, pass metric='precomputed'."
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
