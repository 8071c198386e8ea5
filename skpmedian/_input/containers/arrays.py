"""Turning containers into arrays without changing a value or the caller's object."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ..._containers import as_objects, column_types, for_numpy, has_nulls, vector_column
from ..._types import Table

# Converting between these would add up the repeated neighbours that some graphs have.
SPARSE_FORMATS = ["csr", "csc", "coo"]
_EXACT_INTEGERS = 2.0**53


def refuse_masked(X: Any) -> None:
    if isinstance(X, np.ndarray) and np.ma.is_masked(X):
        raise ValueError("Masked entries would be read as data. Fill or drop them first.")


def shielded(X: Any) -> Any:
    """Guard against what ``check_array`` would do silently."""
    refuse_masked(X)
    if sparse.issparse(X) and X.format in SPARSE_FORMATS and X.dtype.kind in "biu":
        # SciPy's astype would sort the caller's matrix in place, and add up its repeats.
        X = X.copy()
        X.data = X.data.astype(np.float64)
    return X


def is_float32(X: Any) -> bool:
    """It knows tensors and columns of vectors too."""
    if (vectors := vector_column(X)) is not None:
        X = vectors[0]
    is_tensor = str(getattr(X, "dtype", "")).endswith(".float32")
    return is_tensor or all(dtype == np.float32 for dtype in column_types(X))


def lossless_floats(X: Any) -> list[Any]:
    """Floats stay as they are; narrow integers fit float32 exactly; the rest becomes float64."""
    dtype = getattr(X, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 2
    return [np.float32] if narrow or is_float32(X) else [np.float64, np.float32]


def stored_type(X: Any) -> list[Any]:
    """The type in which a dense matrix can be read in place, if it has one."""
    kinds = set(() if sparse.issparse(X) else column_types(X))
    if len(kinds) == 1 and (kind := kinds.pop()).kind in "biuf" and not has_nulls(X):
        return [kind]
    return lossless_floats(X)


def unrounded(X: Any, floats: Table) -> Table | None:
    """X with its integers intact, if ``floats``, its converted form, has rounded any."""
    kind = getattr(getattr(X, "dtype", None), "kind", "O")
    if floats.dtype != np.float64 or kind not in "iuO":
        return None
    values = floats.data if sparse.issparse(floats) else floats
    if not (large := (values >= _EXACT_INTEGERS) | (values <= -_EXACT_INTEGERS)).any():
        return None
    given = as_given(X)
    suspects = (given.data if sparse.issparse(given) else given[large]).tolist()
    whole = (int(value) for value in suspects if isinstance(value, Integral))
    return given if any(value != float(value) for value in whole) else None


def as_given(X: Any) -> Table:
    """Numbers in their own type if they share one, and otherwise as Python's."""
    if sparse.issparse(X):
        return sparse.csr_matrix(X, copy=True)
    array = np.asarray(for_numpy(X))
    return np.ascontiguousarray(array) if array.dtype.kind in "iu" else as_objects(X)
