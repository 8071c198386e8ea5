"""Metric parameters that are drawn from the training data, once."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.kernels import matrix_product
from ..._types import Floats, Indices, Table

# Of the metrics that are not SciPy's. It checks the parameters of its own.
_PARAMETERS: dict[str, set[str]] = {
    **{name: set() for name in ("cosine", "manhattan", "cityblock", "l1")},
    **{name: set() for name in ("haversine", "great_circle")},
    **{name: {"squared"} for name in ("euclidean", "l2")},
    "gower": {"weights", "categorical", "missing"},
    "nan_euclidean": {"squared", "missing", "missing_values", "copy"},
}


def checked_metric_params(metric: Any, given: Mapping[str, Any] | None) -> dict[str, Any]:
    params = {name: copy.copy(value) for name, value in (given or {}).items()}
    if isinstance(metric, str) and (unknown := set(params) - _PARAMETERS.get(metric, set(params))):
        raise ValueError(
            f"metric={metric!r} takes no {sorted(unknown)} in metric_params. Leave them out, or "
            "pass a callable."
        )
    return params


def with_drawn_params(
    metric: Any, given: dict[str, Any], X: Table, rows: Indices, weights: Floats
) -> dict[str, Any]:
    """``given``, with the variances of these weighted rows where the metric needs them."""
    params = dict(given)
    if sparse.issparse(X):
        return params
    if metric == "nan_euclidean":
        if (rule := params.get("missing", "mean")) not in ("mean", "skip"):
            raise ValueError(f"metric_params['missing'] must be 'mean' or 'skip'. Got {rule!r}.")
        if rule == "mean":
            params["means"] = np.array(
                [_mean_square(X[rows, k], weights) for k in range(X.shape[1])]
            )
    if metric == "seuclidean" and params.get("V") is None:
        params["V"] = np.square(_deviations(X[rows], weights)).sum(axis=0)
        if len(constant := np.flatnonzero(np.ptp(X[rows], axis=0) == 0)):
            raise ValueError(
                f"metric='seuclidean' divides by each variance, but column {constant[0]} is "
                "constant. Drop it, or pass metric_params={'V': ...}."
            )
    if metric == "mahalanobis" and params.get("VI") is None:
        deviations = _deviations(X[rows], weights)
        covariance = matrix_product(deviations.T, deviations)
        spreads = np.sqrt(covariance.diagonal())
        scales = np.outer(spreads, spreads)
        if not np.ptp(X[rows], axis=0).all() or np.linalg.cond(covariance / scales) > 1e14:
            raise ValueError(
                "metric='mahalanobis' needs an invertible covariance, but it is singular. Drop "
                "constant or collinear columns, or pass metric_params={'VI': ...}."
            )
        params["VI"] = np.linalg.inv(covariance / scales) / scales
    return params


def _mean_square(column: Table, weights: Floats) -> float:
    """The mean squared difference over all pairs of known values, which is twice their variance."""
    if not (is_known := ~np.isnan(column)).any():
        return 0.0
    values, weights = column[is_known].astype(np.float64), weights[is_known]
    values -= values[0]  # So a constant column gets exactly 0.
    deviations = values - np.average(values, weights=weights)
    return 2 * float(np.average(np.square(deviations), weights=weights))


def _deviations(X: Table, weights: Floats) -> Floats:
    """Rows whose products sum to the unbiased covariance. Whole weights count as repeats."""
    total = weights.sum()
    repeats = np.array_equal(weights, np.round(weights))
    freedom = total - (1 if repeats else weights @ weights / total)
    centred: Floats = X - np.average(X, axis=0, weights=weights)
    return centred * np.sqrt(weights / (freedom or 1.0))[:, None]
