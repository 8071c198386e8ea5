"""Checks of samples. The caller's arrays are never changed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._custom_metric import CustomMetric
from .._distances.metrics import canonical_csr
from .._distances.samples import Samples
from .._runtime.alerts import warn
from .._types import Array, Floats, Table
from .arrays import SPARSE_FORMATS, as_given, lossless_floats, shielded, unrounded
from .columns import MixedTable
from .labels import check_latitude_first
from .lookalikes import warn_if_distances
from .matrices import checked_distances

_FLOAT32_SLACK = 1 + 1e-6


def checked_samples(X: Any, metric: Any, like: Any = None, *, fitting: bool) -> Table:
    """X in the form that the metric takes, which is that of the earlier samples ``like``.

    That is floats in an array or CSR, unless a function gets them as ``Samples`` or as integers.
    """
    if metric == "gower":
        return MixedTable(shielded(X))
    if isinstance(metric, CustomMetric) or not (like is None or is_table(like)):
        return _checked_objects(X)
    guarded = X if metric == "precomputed" else shielded(X)
    try:
        if metric == "precomputed":
            return checked_distances(X, fitting=fitting)
        options = {"accept_sparse": SPARSE_FORMATS, "order": "C", "ensure_all_finite": False}
        samples = check_array(guarded, dtype=lossless_floats(X), input_name="X", **options)
    except (ValueError, TypeError, OverflowError) as error:
        if callable(metric) and (like is None or like.dtype.kind == "O"):
            return _checked_objects(X)
        _name_the_way(X, error)
        raise
    return _checked_features(X, samples, metric, like, fitting)


def is_table(X: Any) -> bool:
    """Whether checked samples, or medoids taken from them, are rows of an array or CSR."""
    return sparse.issparse(X) or (
        isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "fiuO"
    )


def _checked_objects(X: Any) -> Samples:
    ordered = isinstance(X, Sequence) or len(getattr(X, "shape", ())) > 0
    if not ordered or isinstance(X, str | bytes):
        raise ValueError(
            f"X must be a sequence of samples, such as a list, an array or a frame, but got "
            f"{type(X).__name__}. Pass list(X), or for one sample [X]."
        )
    samples = Samples(X.tocsr(copy=True) if sparse.issparse(X) else X)
    if not samples.shape[0]:
        raise ValueError("X has 0 samples, while a minimum of 1 is required.")
    return samples


def _checked_features(X: Any, samples: Table, metric: Any, like: Any, fitting: bool) -> Table:
    if sparse.issparse(samples):
        samples = canonical_csr(samples)
    _check_domain(metric, samples)
    if fitting:
        warn_if_distances(samples, metric)
        if metric == "haversine":
            check_latitude_first(X)
    integers = unrounded(X, samples)
    if not callable(metric):
        if integers is not None and fitting:
            _warn_if_blurred(metric, integers, samples)
        return samples
    if integers is None and like is not None and like.dtype.kind != "f":
        integers = as_given(X)
    if integers is None:
        return samples
    return canonical_csr(integers) if sparse.issparse(integers) else integers


def _check_domain(metric: Any, X: Table) -> None:
    """Refuse rows that a metric would misread."""
    _check_finite(X.data if sparse.issparse(X) else X, metric == "nan_euclidean")
    if sparse.issparse(X):
        return
    if metric == "haversine":
        if X.shape[1] != 2:
            raise ValueError(
                f"metric='haversine' needs 2 columns, latitude and longitude, but got {X.shape[1]}."
            )
        latitude, longitude = np.abs(X).max(axis=0)
        if latitude > np.pi / 2 * _FLOAT32_SLACK or longitude > 2 * np.pi * _FLOAT32_SLACK:
            raise ValueError(
                "metric='haversine' needs (latitude, longitude) in radians, but the columns reach "
                f"{latitude:.4g} and {longitude:.4g}. Convert degrees with np.radians, and put "
                "latitude first."
            )
    if metric == "correlation" and len(constant := np.flatnonzero(np.ptp(X, axis=1) == 0)):
        raise ValueError(
            f"metric='correlation' is undefined for constant rows, such as row {constant[0]}. Drop "
            "them, or choose another metric."
        )


def _check_finite(values: Array, allow_nan: bool) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return
    if np.isinf([extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax)]).any():
        raise ValueError("Input contains infinity. Replace it, or drop those rows.")
    if not allow_nan and np.isnan(values.min()):
        raise ValueError(
            "Input contains NaN. Pass metric='nan_euclidean' or 'gower', which skip missing "
            "values, or a CustomMetric that does, or impute them, for example with SimpleImputer."
        )


def _warn_if_blurred(metric: str, integers: Table, floats: Floats) -> None:
    """Rounding is harmless where it is tiny beside the column's range, as for timestamps."""
    if sparse.issparse(integers):
        integers, floats = integers.data[:, None], integers.data[:, None].astype(np.float64)
    for position, (given, rounded) in enumerate(zip(integers.T, floats.T, strict=True)):
        values = len(set(given.tolist()))
        coarse = np.spacing(np.abs(rounded).max()) > max(1e-9 * np.ptp(rounded), 1.0)
        merged = metric in ("hamming", "matching") and len(np.unique(rounded)) < values
        if merged or (coarse and values > 1):
            warn(
                f"Column {position} of X holds integers too large for float64 to tell apart. "
                "Subtract an offset or number them anew, or pass a callable metric, which gets "
                "them unrounded."
            )
            return


def _name_the_way(X: Any, error: Exception) -> None:
    """Say which metrics take what ``check_array`` has refused."""
    if any(sign in str(error) for sign in ("inhomogeneous", "dim 3", "float() argument")):
        raise type(error)(
            f"X is not a table of numbers ({error}). For series, sets or other objects, pass "
            "metric=CustomMetric(function), and for a table of mixed types metric='gower'."
        ) from error
    if not any(
        sign in str(error) for sign in ("convert string", "not be promoted", "bytes/strings")
    ):
        return
    kinds = zip(getattr(X, "columns", ()), getattr(X, "dtypes", ()), strict=False)
    numeric = ("int", "uint", "float", "bool")
    names = [name for name, kind in kinds if not str(kind).lower().startswith(numeric)]
    raise ValueError(
        f"X holds text or other non-numeric values{f' in the columns {names}' if names else ''} "
        f"({error}). Pass metric='gower' for a table of mixed types, or for strings "
        "metric=CustomMetric(function), for example with an edit distance."
    ) from error
