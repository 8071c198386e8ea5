"""Checks of samples. The caller's arrays are never changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._custom_metric import CustomMetric
from .._distances.metrics import canonical_csr
from .._distances.sources.bits import FORMULAS, is_binary
from .._frames import Samples, column_names, for_numpy, is_ordered, with_columns
from .._types import Table
from . import features, tables
from .labels import check_latitude_first, check_same_header, header_of, refuse_misread_header
from .matrices import checked_distances, refuse_distances
from .mixed import checked_table
from .text import as_numbers_or_dates

_OTHER_METRICS = (
    "Pass metric='gower' for a table of mixed types, or metric=CustomMetric(function) for strings, "
    "series, sets or other objects. If the column holds numbers, read the file with read_csv's "
    "decimal, thousands or na_values, or with skiprows for a title or a row of units."
)


def checked_samples(
    X: Any, metric: Any, like: Any = None, *, fitting: bool, params: Any = None
) -> Table:
    """X in the form that the metric takes, which is that of the earlier samples ``like``.

    That is floats in an array or CSR, unless a function gets them as ``Samples`` or as integers.
    """
    if metric == "gower":
        return checked_table(tables.shielded(X))
    if metric == "precomputed":
        return checked_distances(X, fitting=fitting)
    as_objects = not is_table(like) if like is not None else _needs_objects(X, metric, params)
    if isinstance(metric, CustomMetric) or as_objects:
        return _checked_objects(X)
    tables.refuse_masked(X)
    may_be_objects = callable(metric) and (like is None or like.dtype.kind == "O")
    try:
        X = X if may_be_objects else tables.as_table(X)
        features.check_times(X, metric)
        samples = _floats(X, parses_text=not callable(metric))
    except (ValueError, TypeError, OverflowError):
        if may_be_objects:
            return _checked_objects(X)
        raise
    return _checked_features(X, samples, metric, like, fitting)


def checked_others(others: Any, metric: Any, given: Any, X: Table, names: tuple[str, str]) -> Table:
    """Samples to measure the ``given`` ones against, which were checked as X.

    Errors call the two by these ``names``.
    """
    if isinstance(metric, str) or is_table(X):
        check_same_header(others, header_of(given, reads_ticks=is_table(X)), names)
    elif (ours := column_names(given)) and set(ours) == set(column_names(others)):
        others = with_columns(others, ours)  # The function may read them by name or by position.
    checked = checked_samples(others, metric, X, fitting=False)
    shapes = [
        (*t.shape, len(t.names)) if isinstance(t, tables.MixedTable) else t.shape
        for t in (checked, X)
    ]
    if len(shapes[1]) == 2 and shapes[0][1:] != shapes[1][1:]:
        raise ValueError(
            f"The {names[0]} have the shape {shapes[0]}, but the {names[1]} have {shapes[1][1]} "
            "columns. Give both the same features."
        )
    return checked


def is_table(X: Any) -> bool:
    """Whether checked samples, or medoids taken from them, are rows of an array or CSR."""
    return sparse.issparse(X) or (
        isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "fiuO"
    )


def _needs_objects(X: Any, metric: Any, params: Any) -> bool:
    """Whether a plain function refuses the rows that NumPy would make of such objects."""
    if not (callable(metric) and isinstance(X, list | tuple) and X):
        return False
    if isinstance(X[0], list | tuple | np.ndarray | str | bytes) or not hasattr(X[0], "__len__"):
        return False
    try:
        row = np.asarray(X[0], dtype=np.float64)
        metric(row, row, **(params or {}))
    except Exception:  # If the fault is the function's own, it will show again.
        return True
    return False


def _floats(X: Any, *, parses_text: bool) -> Table:
    options = {"accept_sparse": tables.SPARSE_FORMATS, "order": "C", "ensure_all_finite": False}
    try:
        return check_array(
            for_numpy(tables.shielded(X)),
            dtype=tables.lossless_floats(X),
            input_name="X",
            **options,
        )
    except (ValueError, TypeError, OverflowError) as error:
        if parses_text and (numbers := _numbers_from_text(X)) is not None:
            return numbers
        features.refuse_other_values(X, error, _OTHER_METRICS)
        signs = "inhomogeneous", "dim 3", "float() argument", "convert string", "bytes/strings"
        if any(sign in str(error) for sign in signs):
            raise type(error)(f"X is not a table of numbers ({error}). {_OTHER_METRICS}") from error
        raise


def _numbers_from_text(X: Any) -> Table | None:
    """With NaN for a cell such as "?", if every column holds numbers apart from those."""
    try:
        table = tables.MixedTable(X)
    except (ValueError, TypeError):
        return None
    refuse_misread_header(table, range(len(table.names)))
    numbers = np.full((table.shape[0], len(table.names)), np.nan)
    for place in range(len(table.names)):
        column = as_numbers_or_dates(table.column(place))
        is_number = column.kind == tables.NUMBER and column.values.dtype.kind != "O"
        if not (is_number or all(isinstance(c, bool | np.bool_) for c in column.values)):
            return None
        numbers[column.present, place] = column.values
    return numbers if numbers.size else None


def _checked_objects(X: Any) -> Samples:
    tables.refuse_lazy(X)
    if not is_ordered(X) or isinstance(X, str | bytes):
        remedy = "list(X), or for one sample [X]"
        if isinstance(X, Mapping):
            remedy = (
                "pandas.DataFrame(X) for columns, X['data'] for a data set of scikit-learn's, "
                "list(X.values()) if each value is a sample, or [X] for one sample"
            )
        raise ValueError(
            f"X must be a sequence of samples, such as a list, an array or a frame, but got "
            f"{type(X).__name__}. Pass {remedy}."
        )
    samples = Samples(X.tocsr(copy=True) if sparse.issparse(X) else X)
    if not samples.shape[0]:
        raise ValueError("X has 0 samples, while a minimum of 1 is required.")
    return samples


def _checked_features(X: Any, samples: Table, metric: Any, like: Any, fitting: bool) -> Table:
    if sparse.issparse(samples):
        samples = canonical_csr(samples)
    if not (is_blank := features.blank_rows(samples)).all():
        _check_values(
            X, features.with_blanks_filled(samples, is_blank), metric, None if fitting else like
        )
    integers = tables.unrounded(X, samples)
    if not callable(metric):
        if integers is not None and fitting:
            features.refuse_blurred(metric, integers, samples)
        return samples
    if integers is None and like is not None and like.dtype.kind != "f":
        integers = tables.as_given(X)
    if integers is None:
        return samples
    return canonical_csr(integers) if sparse.issparse(integers) else integers


def _check_values(X: Any, samples: Table, metric: Any, like: Table | None) -> None:
    """Later samples are held to the reading of the earlier ones that they are ``like``."""
    features.check_domain(metric, samples)
    if like is None:
        refuse_distances(samples, metric)
    if not isinstance(metric, str):
        return
    if metric in FORMULAS and (like is None or is_binary(like)):
        features.refuse_other_than_bits(X, samples, metric)
    if metric in features.ON_SPHERE:
        check_latitude_first(X, metric)
    is_in_degrees = metric == "great_circle" and not sparse.issparse(samples)
    if is_in_degrees and features.look_like_radians(samples):  # noqa: SIM102
        if like is None or not features.lies_near_origin(like):
            raise ValueError(
                "metric='great_circle' reads degrees, but these values are so small that they look "
                "like radians. If they are, pass np.degrees(X). Do not scale latitude and "
                "longitude. For places in the Gulf of Guinea, add 10 to every longitude, which "
                "changes no distance."
            )
