"""Turning containers into arrays without changing a value or the caller's object."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Table

# Converting between these would add up the repeated neighbours that some graphs have.
SPARSE_FORMATS = ["csr", "csc", "coo"]
_EXACT_INTEGERS = 2.0**53


def shielded(X: Any) -> Any:
    """Guard against what ``check_array`` would do silently."""
    if isinstance(X, np.ndarray) and np.ma.is_masked(X):
        raise ValueError("Masked entries would be read as data. Fill or drop them first.")
    if sparse.issparse(X) and X.format in SPARSE_FORMATS and X.dtype.kind in "biu":
        # SciPy's astype would sort the caller's matrix in place, and add up its repeats.
        X = X.copy()
        X.data = X.data.astype(np.float64)
    return X


def is_float32(X: Any) -> bool:
    kinds = [X.dtype] if hasattr(X, "dtype") else getattr(X, "dtypes", [None])
    return all(str(kind).lower() in ("float32", "float[pyarrow]") for kind in kinds)


def lossless_floats(X: Any) -> list[Any]:
    """Floats stay as they are; narrow integers fit float32 exactly; the rest becomes float64."""
    dtype = getattr(X, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 2
    return [np.float32] if narrow or is_float32(X) else [np.float64, np.float32]


def stored_type(X: Any) -> list[Any]:
    """The type in which a dense matrix can be read in place, if it has one."""
    kinds = (
        {X.dtype} if isinstance(X, np.ndarray) else set(X.dtypes if hasattr(X, "columns") else ())
    )
    if len(kinds) == 1 and isinstance(kind := kinds.pop(), np.dtype) and kind.kind in "biuf":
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
    array = np.asarray(X)
    if array.dtype.kind in "iu":
        return np.ascontiguousarray(array)
    if hasattr(X, "columns"):  # A frame's common type may be float.
        X = X.rows() if hasattr(X, "rows") else X.astype(object)
    return np.array(X, dtype=object, order="C")
