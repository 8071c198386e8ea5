"""Checks of data: samples, distance matrices and weights. The caller's arrays are never changed."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._distances.forms import LARGEST_COST
from .._distances.metrics import canonical_csr
from .._types import Floats, Table

# Converting between these would add up the repeated neighbours that some graphs have.
_SPARSE_FORMATS = ["csr", "csc", "coo"]
_FLOAT32_SLACK = 1 + 1e-6


def checked_samples(model: Any, X: Any, *, reset: bool) -> Table:
    """X as float32, float64 or CSR, fit for the model's metric; ``reset`` records its features."""
    precomputed = model.metric == "precomputed"
    if precomputed and reset and _is_flat(X):
        raise ValueError(
            "metric='precomputed' needs a square 2D matrix, but X is 1D. Reshape your data: a "
            "condensed vector from pdist goes through scipy.spatial.distance.squareform."
        )
    X = _shielded(X)
    finite: bool | str = "allow-nan" if model.metric == "nan_euclidean" else True
    try:
        X = validate_data(
            model,
            X,
            reset=reset,
            accept_sparse=_SPARSE_FORMATS,
            dtype=_exact_floats(X),
            order=None if precomputed else "C",
            ensure_all_finite=False if precomputed and sparse.issparse(X) else finite,
        )
    except (ValueError, TypeError) as error:
        _blame_text(X, error)
        raise
    if precomputed:
        check_costs(X, "X")
        if reset:
            _check_distance_matrix(X)
        return X
    if sparse.issparse(X):
        return canonical_csr(X)
    check_domain(model.metric, X)
    return X


def checked_costs(costs: Any) -> Table:
    """A cost matrix in which infinity forbids a pair."""
    costs = check_array(
        _shielded(costs),
        accept_sparse=_SPARSE_FORMATS,
        dtype=_exact_floats(costs),
        ensure_all_finite=False,
        input_name="costs",
    )
    check_costs(costs, "costs")
    return costs


def check_costs(matrix: Table, name: str) -> None:
    values = matrix.data if sparse.issparse(matrix) else matrix
    least, most = float(values.min(initial=0)), float(values.max(initial=0))
    if np.isnan(least):
        raise ValueError(f"{name} contains NaN. Give every pair a cost, or forbid it.")
    if least < 0:
        raise ValueError(
            f"Negative values in data passed as {name} (the least is {least:.3g}): distances "
            "cannot be negative. Turn similarities into distances, or clip rounding errors at 0."
        )
    if most == np.inf:
        most = float(values.max(where=np.isfinite(values), initial=0))
    if most > LARGEST_COST or 0 < most < 1 / LARGEST_COST:
        raise ValueError(
            f"The largest value in {name}, {most:.3g}, is too extreme to sum. Rescale it."
        )


def check_domain(metric: Any, X: Table) -> None:
    """Refuse dense rows that a metric would misread."""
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


def checked_weights(weights: Any, count: int, name: str = "sample_weight") -> Floats:
    if weights is None:
        return np.ones(count)
    if np.isscalar(weights):
        weights = np.full(count, weights)
    weights = _shielded(weights)
    checked: Floats = check_array(
        weights, ensure_2d=False, dtype=np.float64, order="C", copy=True, input_name=name
    )
    if checked.shape != (count,):
        raise ValueError(
            f"{name} has shape {checked.shape}, expected ({count},): one for each row."
        )
    if checked.min() < 0:
        raise ValueError(
            f"Negative values in {name}: use 0 to leave a row out, never a negative weight."
        )
    if not checked.any():
        raise ValueError(f"Every weight in {name} is zero. At least one must be positive.")
    return checked


def _exact_floats(X: Any) -> list[type]:
    """Floats stay as they are; narrow integers fit float32 exactly; the rest becomes float64."""
    dtype = getattr(X, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 2
    return [np.float32] if narrow else [np.float64, np.float32]


def _is_flat(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and np.isscalar(X[0])
    return getattr(X, "ndim", None) == 1


def _shielded(X: Any) -> Any:
    """Guard against what ``check_array`` would do silently."""
    if isinstance(X, np.ndarray) and np.ma.is_masked(X):
        raise ValueError("Masked entries would be read as data. Fill or drop them first.")
    if sparse.issparse(X) and X.format in _SPARSE_FORMATS and X.dtype.kind in "biu":
        # SciPy's astype would sort the caller's matrix in place, and add up its repeats.
        X = X.copy()
        X.data = X.data.astype(np.float64)
    return X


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


def _check_distance_matrix(X: Table) -> None:
    if X.shape[0] != X.shape[1]:
        raise ValueError(
            f"metric='precomputed' needs a square matrix, but X has shape {X.shape}. For clients "
            "and candidates that differ, use skpmedian.p_median."
        )
    own = X.diagonal()
    if len(own) < 2 or not own.any():
        return
    if sparse.issparse(X):
        entries, largest = X.tocoo(), np.zeros(len(own))
        np.maximum.at(largest, entries.row, entries.data)
    else:
        largest = X.max(axis=1)
    if np.mean((own > 0) & (own * _FLOAT32_SLACK >= largest)) >= 0.9:
        raise ValueError(
            "X looks like a similarity matrix: its rows peak on the diagonal, where distances are "
            "zero. Pass distances, such as 1 - X, or a neighbour graph with mode='distance'."
        )
