"""Checked samples under a metric whose parameters have been drawn from them."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._custom_metric import Metric
from .._distances.costs import Costs
from .._distances.metrics import cached_if_small, costs_between
from .._distances.sources.dense import VALUES_PER_CHUNK, column_ranges, float_chunks
from .._frames import Samples
from .._runtime.jit import matrix_product, simd_kernel
from .._runtime.run import evenly_spaced, slices
from .._types import Array, Floats, Indices, Table
from .features import blank_rows, with_blanks_filled, zero_rows_among_units
from .labels import check_numeric_sheet
from .matrices import PROBES, check_metric_is_distance
from .mixed import Reading, encode
from .params import Options, checked_weights
from .samples import checked_samples, is_table
from .tables import MixedTable

_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio spreads numbers well.

# Of the metrics that are not SciPy's. It checks the parameters of its own.
_PARAMETERS: dict[str, set[str]] = {
    **{name: set() for name in ("cosine", "manhattan", "cityblock", "l1")},
    **{name: set() for name in ("haversine", "great_circle")},
    **{name: {"squared"} for name in ("euclidean", "l2")},
    "gower": {"weights", "categorical", "missing"},
    "nan_euclidean": {"squared", "missing", "missing_values", "copy"},
}


# --- Merging duplicate rows, in an order that depends on the values alone.
# Shuffling the rows, or repeating them instead of weighting them, then gives the same instance.


@dataclass(frozen=True)
class Distinct:
    rows: Indices  # One row of X for each distinct sample of positive weight.
    owners: Indices  # Each row's position in ``rows``; -1 if its weight is zero.

    @classmethod
    def unmerged(cls, weights: Floats) -> "Distinct":
        return cls(np.flatnonzero(weights), np.where(weights > 0, np.cumsum(weights > 0) - 1, -1))

    @classmethod
    def of(cls, X: Table, weights: Floats) -> "Distinct":
        present = np.flatnonzero(weights)
        keys = _sparse_keys(X, present) if sparse.issparse(X) else _dense_keys(X, present)
        by_key = np.argsort(keys, kind="stable")
        order, repeats = present[by_key], np.append(False, np.diff(keys[by_key]) == 0)
        suspects = np.flatnonzero(repeats)
        width = X.nnz // X.shape[0] + 1 if sparse.issparse(X) else X.shape[1]
        for part in slices(len(suspects), VALUES_PER_CHUNK // width):
            repeats[suspects[part]] = _same(X[order[suspects[part]]], X[order[suspects[part] - 1]])
        owners = np.full(len(weights), -1)
        owners[order] = np.cumsum(~repeats) - 1
        return cls(order[~repeats], owners)

    def reordered(self, order: Indices) -> "Distinct":
        places = np.full(len(order) + 1, -1)
        places[order] = np.arange(len(order))
        return Distinct(self.rows[order], places[self.owners])

    def split(self) -> "Distinct":
        """Every row for itself again, but in this order."""
        rows = np.argsort(self.owners, kind="stable")[np.count_nonzero(self.owners < 0) :]
        owners = np.full(len(self.owners), -1)
        owners[rows] = np.arange(len(rows))
        return Distinct(rows, owners)

    def summed(self, weights: Floats) -> Floats:
        return np.bincount(self.owners + 1, weights)[1:].astype(np.float64)

    def copies(self) -> Indices:
        return np.bincount(self.owners + 1)[1:]

    def per_row(self, values: Array, weightless: float) -> Array:
        """One value for each row of X, from one for each distinct sample."""
        return np.append(values, weightless)[self.owners]


def _dense_keys(X: Array, rows: Indices) -> Floats:
    """A random projection that ignores each column's offset and scale."""
    low, high = column_ranges(X, chosen := None if len(rows) == len(X) else rows)
    factors = np.random.default_rng(0).uniform(1, 2, X.shape[1])
    direction = factors / np.where(high - low > 1e-300, high - low, 1.0)
    return np.concatenate(float_chunks(X, lambda chunk: _project(chunk, low, direction), chosen))


@simd_kernel
def _project(rows: Array, low: Floats, direction: Floats) -> Floats:
    """NaN counts as -1. BLAS is avoided because it rounds a row by its position."""
    keys = np.empty(len(rows))
    for row in range(len(rows)):
        total = 0.0
        for axis in range(len(low)):
            term = (rows[row, axis] - low[axis]) * direction[axis]
            total += term if term > -1.0 else -1.0
        keys[row] = total
    return keys


def _sparse_keys(X: Table, rows: Indices) -> Floats:
    """The same, where each column's factor comes from its number, since there may be billions."""
    scrambled = (X.indices.astype(np.uint64) + np.uint64(1)) * _ODD_MULTIPLIER
    scrambled = (scrambled ^ (scrambled >> np.uint64(32))) * _ODD_MULTIPLIER
    owners = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    return np.asarray(np.bincount(owners, X.data * (1 + scrambled / 2.0**64), X.shape[0])[rows])


def _same(left: Table, right: Table) -> Array:
    if sparse.issparse(left):
        return np.asarray(np.diff((left != right).indptr) == 0)
    return np.asarray(((left == right) | ((left != left) & (right != right))).all(axis=1))


class Space:
    """An *empty* row gets weight 0. It is *blank*, with no value at all, or is a row of zeros."""

    def __init__(
        self, given: Any, weights: Any, options: Options, name: str = "sample_weight"
    ) -> None:
        """``name`` is what errors call the weights."""
        metric = self.metric = options.metric
        X = self.X = checked_samples(given, metric, fitting=True, params=options.metric_params)
        params = checked_metric_params(metric, options.metric_params)
        reading = Reading(X, params) if isinstance(X, MixedTable) else None
        self.is_blank = reading.is_blank if reading else _with_gaps_marked(metric, params, X)[1]
        self.is_empty = self.is_blank | zero_rows_among_units(metric, X)
        self.weights = checked_weights(weights, X.shape[0], given, name, self.is_empty)
        if reading:
            params = reading.learn(self.weights)
        elif is_table(X):
            check_numeric_sheet(given, X, self.weights > 0)
        rows = encode(X, params) if reading else _with_gaps_marked(metric, params, X)[0]
        keys = rows.keys() if isinstance(rows, Samples) else rows
        distinct = (
            Distinct.unmerged(self.weights) if keys is None else Distinct.of(keys, self.weights)
        )
        self.distinct, merged = distinct, distinct.summed(self.weights)
        self.params = with_drawn_params(metric, params, rows, distinct.rows, merged)
        self.rows = rows if reading else measurable(self.metric, self.params, X)[0]

    def costs_within(self) -> Costs:
        if isinstance(self.metric, str):
            return cached_if_small(costs_between(self.metric, self.params, self.rows, self.rows))
        slots = self.distinct.owners.copy()
        slots[slots < 0] = len(self.distinct.rows) + np.arange(np.count_nonzero(slots < 0))
        costs = costs_between(self.metric, self.params, self.rows, self.rows, slots)
        probes = self._probes()
        check_metric_is_distance(costs.restrict(probes, probes).dense())
        return costs

    def costs_to(self, sites: Table) -> tuple[Costs, Array]:
        """And which of the sites are blank."""
        if not isinstance(self.metric, str):
            few = self.rows[self._probes()]
            few = Samples(few) if isinstance(self.rows, Samples) else few
            try:
                among = costs_between(self.metric, self.params, few, few).dense()
            except Exception:  # A function may take only a site as its second argument.
                among = None
            if among is not None:
                check_metric_is_distance(among)
        sites, is_blank = measurable(self.metric, self.params, sites)
        return cached_if_small(costs_between(self.metric, self.params, self.rows, sites)), is_blank

    @property
    def skips_gaps(self) -> bool:
        rule = self.params.get("missing") if isinstance(self.metric, str) else None
        return rule in ("skip", "mismatch") and bool(np.isnan(self.rows).any())

    def costs_from(self, others: Table) -> Costs:
        rows = measurable(self.metric, self.params, others)[0]
        return costs_between(self.metric, self.params, rows, self.rows)

    def _probes(self) -> Indices:
        return self.distinct.rows[evenly_spaced(len(self.distinct.rows), PROBES)]


def measurable(metric: Metric, params: dict[str, Any], X: Table) -> tuple[Table, Array]:
    """Checked samples in the form that their source of costs takes, and which are blank."""
    if isinstance(X, MixedTable):
        rows = encode(X, params)
        return rows, np.isnan(rows[:, params["weights"] > 0]).all(axis=1) & params["blanks"]
    X, is_blank = _with_gaps_marked(metric, params, X)
    return X if measures_blanks(metric, params) else with_blanks_filled(X, is_blank), is_blank


def measures_blanks(metric: Metric, params: dict[str, Any]) -> bool:
    """Whether the metric has a rule for a blank row. If not, its costs mean nothing."""
    return metric == "gower" or (metric == "nan_euclidean" and "means" in params)


def _with_gaps_marked(metric: Metric, params: dict[str, Any], X: Table) -> tuple[Table, Array]:
    """With NaN for what "nan_euclidean" is told is missing, and which rows are then blank."""
    if metric == "nan_euclidean" and isinstance(X, np.ndarray) and "missing_values" in params:
        X = np.where(params["missing_values"] == X, np.nan, X)
    return X, blank_rows(X)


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
