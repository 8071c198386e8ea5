"""Checks of samples. The caller's arrays are never changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._containers import for_numpy, is_ordered
from .._custom_metric import CustomMetric
from .._distances.metrics import canonical_csr
from .._distances.samples import Samples
from .._types import Table
from .containers.arrays import (
    SPARSE_FORMATS,
    as_given,
    lossless_floats,
    refuse_masked,
    shielded,
    unrounded,
)
from .containers.labels import check_latitude_first, check_same_columns, warn_if_any_row_numbers
from .containers.shapes import as_table, refuse_lazy
from .mixed.gower import checked_table
from .numeric import features
from .numeric.lookalikes import warn_if_distances
from .numeric.matrices import checked_distances

_OTHER_METRICS = (
    "Pass metric='gower' for a table of mixed types, or metric=CustomMetric(function) for strings, "
    "series, sets or other objects. Convert a column of numbers that was read as text."
)


def checked_samples(
    X: Any, metric: Any, like: Any = None, *, fitting: bool, params: Any = None
) -> Table:
    """X in the form that the metric takes, which is that of the earlier samples ``like``.

    That is floats in an array or CSR, unless a function gets them as ``Samples`` or as integers.
    """
    if metric == "gower":
        return checked_table(shielded(X))
    if metric == "precomputed":
        return checked_distances(X, fitting=fitting)
    as_objects = not is_table(like) if like is not None else _needs_objects(X, metric, params)
    if isinstance(metric, CustomMetric) or as_objects:
        return _checked_objects(X)
    refuse_masked(X)
    may_be_objects = callable(metric) and (like is None or like.dtype.kind == "O")
    try:
        X = X if may_be_objects else as_table(X)
        features.check_times(X, metric)
        samples = _floats(X)
    except (ValueError, TypeError, OverflowError):
        if may_be_objects:
            return _checked_objects(X)
        raise
    return _checked_features(X, samples, metric, like, fitting)


def checked_others(others: Any, metric: Any, given: Any, X: Table, names: tuple[str, str]) -> Table:
    """Samples to measure the ``given`` ones against, which were checked as X.

    Errors call the two by these ``names``.
    """
    by_name = not (isinstance(metric, str) or is_table(X))
    check_same_columns(others, given, names, by_name=by_name)
    checked = checked_samples(others, metric, X, fitting=False)
    if is_table(X) and checked.shape[1:] != X.shape[1:]:
        raise ValueError(
            f"The {names[0]} have the shape {checked.shape}, but the {names[1]} have {X.shape[1]} "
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


def _floats(X: Any) -> Table:
    options = {"accept_sparse": SPARSE_FORMATS, "order": "C", "ensure_all_finite": False}
    try:
        return check_array(
            for_numpy(shielded(X)), dtype=lossless_floats(X), input_name="X", **options
        )
    except (ValueError, TypeError, OverflowError) as error:
        features.refuse_other_values(X, error, _OTHER_METRICS)
        signs = "inhomogeneous", "dim 3", "float() argument", "convert string", "bytes/strings"
        if any(sign in str(error) for sign in signs):
            raise type(error)(f"X is not a table of numbers ({error}). {_OTHER_METRICS}") from error
        raise


def _checked_objects(X: Any) -> Samples:
    refuse_lazy(X)
    if not is_ordered(X) or isinstance(X, str | bytes):
        remedy = "list(X), or for one sample [X]"
        if isinstance(X, Mapping):
            remedy = "pandas.DataFrame(X) for columns, list(X.values()) for samples, or [X] for one"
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
    features.check_domain(metric, samples)
    features.warn_if_not_bits(X, samples, metric)
    if isinstance(metric, str) and metric in features.ON_SPHERE:
        check_latitude_first(X, metric)
    if fitting and metric == "great_circle" and not sparse.issparse(samples):
        features.warn_if_radians(samples)
    if fitting:
        warn_if_distances(samples, metric)
        warn_if_any_row_numbers(X)
    integers = unrounded(X, samples)
    if not callable(metric):
        if integers is not None and fitting:
            features.warn_if_blurred(metric, integers, samples)
        return samples
    if integers is None and like is not None and like.dtype.kind != "f":
        integers = as_given(X)
    if integers is None:
        return samples
    return canonical_csr(integers) if sparse.issparse(integers) else integers
