"""Checks of samples. The caller's arrays are never changed."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._distances.metrics import canonical_csr
from .._runtime.alerts import warn
from .._types import Array, Floats, Table
from .arrays import SPARSE_FORMATS, as_given, exact_floats, shielded, unrounded
from .labels import check_latitude_first
from .lookalikes import warn_if_distances
from .matrices import checked_distances

_FLOAT32_SLACK = 1 + 1e-6


def checked_samples(X: Any, metric: Any, *, fitting: bool, integers: bool = False) -> Table:
    """X as an array or CSR, fit for the metric.

    Features are floats, unless a callable would get them rounded or was fitted on ``integers``.
    """
    try:
        if metric == "precomputed":
            return checked_distances(X, fitting=fitting)
        samples = check_array(
            shielded(X),
            input_name="X",
            accept_sparse=SPARSE_FORMATS,
            dtype=exact_floats(X),
            order="C",
            ensure_all_finite=False,
        )
    except (ValueError, TypeError) as error:
        _blame_text(X, error)
        raise
    if sparse.issparse(samples):
        samples = canonical_csr(samples)
    check_domain(metric, samples, "X")
    if fitting:
        warn_if_distances(samples, metric)
        if metric == "haversine":
            check_latitude_first(X)
    exact = unrounded(X, samples)
    if not callable(metric):
        if exact is not None and fitting:
            _warn_if_blurred(metric, exact, samples)
        return samples
    if exact is None and integers:
        exact = as_given(X)
    if exact is None:
        return samples
    return canonical_csr(exact) if sparse.issparse(exact) else exact


def check_domain(metric: Any, X: Table, name: str) -> None:
    """Refuse rows that a metric would misread."""
    _check_finite(X.data if sparse.issparse(X) else X, name, metric == "nan_euclidean")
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


def _check_finite(values: Array, name: str, allow_nan: bool) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return
    if np.isinf([extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax)]).any():
        raise ValueError(f"{name} contains infinity. Replace it, or drop those rows.")
    if not allow_nan and np.isnan(values.min()):
        raise ValueError(
            f"{name} contains NaN. Pass metric='nan_euclidean', which skips missing values, or "
            "impute them, for example with SimpleImputer."
        )


def _warn_if_blurred(metric: str, exact: Table, floats: Floats) -> None:
    """Rounding is harmless where it is tiny beside the column's range, as for timestamps."""
    if sparse.issparse(exact):
        exact, floats = exact.data[:, None], exact.data[:, None].astype(np.float64)
    for position, (given, rounded) in enumerate(zip(exact.T, floats.T, strict=True)):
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


def _blame_text(X: Any, error: Exception) -> None:
    if not any(
        sign in str(error) for sign in ("could not convert string", "could not be promoted")
    ):
        return
    kinds = zip(getattr(X, "columns", ()), getattr(X, "dtypes", ()), strict=False)
    numeric = ("int", "uint", "float", "bool")
    names = [name for name, kind in kinds if not str(kind).lower().startswith(numeric)]
    raise ValueError(
        f"X holds text or other non-numeric values{f' in the columns {names}' if names else ''} "
        f"({error}). Encode them, for example with OneHotEncoder, or drop them."
    ) from error
