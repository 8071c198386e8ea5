"""Narrowing very wide sparse rows, so that time and memory follow the stored entries."""

import numpy as np
from scipy import sparse

from ..._types import Table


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
