"""Containers that are no tables: a column of vectors becomes one, and the rest get a remedy."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._containers import axis_labels, column_names, is_lazy, is_series, one_by_one, vector_column

GEOMETRY_REMEDY = (
    "Pass its get_coordinates(), or for shapes centroid.get_coordinates(). For degrees, pass "
    "metric='great_circle' and X.get_coordinates()[['y', 'x']], which puts latitude first."
)
VECTOR_AS_TEXT = re.compile(r"[\[(]\s*[-+.\d][-+.\deE]*([,\s]+[-+.\deE]+){2,}\s*[\])]")
VECTOR_AS_TEXT_REMEDY = (
    "Read each back, as with np.array(text.strip('[]()').replace(',', ' ').split(), dtype=float). "
    "Parquet and np.save keep vectors as they are."
)


def as_table(X: Any, name: str = "X") -> Any:
    """X itself if it may be a table, or the rows that its one column holds."""
    if sparse.issparse(X):  # One format is a dict.
        return X
    refuse_lazy(X, name)
    if "bfloat16" in str(getattr(X, "dtype", "")):
        raise ValueError(
            f"{name} holds bfloat16, which NumPy lacks. Pass {name}.float() for a tensor, or "
            f"{name}.astype('float32')."
        )
    if hasattr(X, "__dlpack__") and len(getattr(X, "shape", ())) == 2:  # A tensor keeps its type.
        return np.asarray(X)
    first = X[0] if isinstance(X, list | tuple) and X else None
    structured = getattr(getattr(X, "dtype", None), "names", None)
    if isinstance(X, Mapping) or isinstance(first, Mapping) or structured:
        kind = "a dict" if isinstance(X, Mapping) else "a structured array"
        raise ValueError(
            f"{name} is {kind if first is None else 'a list of dicts'}, but a table is needed. "
            f"Pass pandas.DataFrame({name}), or for one row's dict pandas.DataFrame([{name}])."
        )
    if (vectors := vector_column(X)) is not None:
        return _stacked(vectors, (column_names(X) or [getattr(X, "name", None) or name])[0])
    if is_series(X) or is_geometry(first):
        _refuse_series(X, name)
    return X


def refuse_lazy(X: Any, name: str = "X") -> None:
    if is_lazy(X):
        raise ValueError(
            f"{name} is not in memory yet: collect a lazy frame first, with collect(), compute() "
            "or the like."
        )


def is_geometry(cell: Any) -> bool:
    return hasattr(cell, "__geo_interface__")


def _stacked(vectors: Any, column: Any) -> Any:
    if isinstance(vectors, np.ndarray):
        return vectors
    rows = [np.asarray(vector) for vector in vectors]
    usual = next(row for row in rows if row.ndim)
    for place, row in enumerate(rows):
        if row.shape != usual.shape or row.ndim != 1:
            found = f"has the shape {row.shape}" if row.ndim else f"is {vectors[place]!r}"
            raise ValueError(
                f"Column {column!r} must hold vectors of one length, such as {len(usual)}, but row "
                f"{place} {found}. Drop or pad such rows, or pass metric=CustomMetric(function)."
            )
    return np.stack(rows)


def _refuse_series(X: Any, name: str) -> None:
    cells = one_by_one(X)
    if any(map(is_geometry, cells[:100])):
        raise ValueError(f"{name} holds geometries, such as {cells[0]!r:.60}. {GEOMETRY_REMEDY}")
    if cells and isinstance(cells[0], str) and VECTOR_AS_TEXT.fullmatch(cells[0]):
        raise ValueError(f"{name} holds vectors as text, {cells[0]!r:.60}. {VECTOR_AS_TEXT_REMEDY}")
    labels = axis_labels(X, "index")
    row = "frame.iloc[[i]], with double brackets" if labels is not None else "frame[i : i + 1]"
    raise ValueError(
        f"{name} is a series, but a DataFrame, or a 2D array, is needed. Reshape your data: for "
        f"one row of a frame pass {row}, and for one column {name}.to_frame(). Strings and other "
        "objects need metric=CustomMetric(function)."
    )
