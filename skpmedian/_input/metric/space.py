"""Checked samples under a metric whose parameters have been drawn from them."""

from typing import Any

import numpy as np

from ..._custom_metric import Metric
from ..._distances.costs import Costs
from ..._distances.metrics import cached_if_small, costs_between
from ..._distances.samples import Samples
from ..._runtime.run import evenly_spaced
from ..._types import Array, Indices, Table
from ..amounts.weights import checked_weights
from ..containers.columns import MixedTable
from ..containers.sheets import check_numeric_sheet
from ..mixed import gower
from ..numeric.empty_rows import blank_rows, with_blanks_filled, zero_rows_among_units
from ..numeric.lookalikes import PROBES, check_metric_is_distance
from ..parameters import Options
from ..samples import checked_samples, is_table
from .distinct import Distinct
from .metric_params import checked_metric_params, with_drawn_params


class Space:
    """An *empty* row gets weight 0. It is *blank*, with no value at all, or is a row of zeros."""

    def __init__(
        self, given: Any, weights: Any, options: Options, name: str = "sample_weight"
    ) -> None:
        """``name`` is what errors call the weights."""
        metric = self.metric = options.metric
        X = self.X = checked_samples(given, metric, fitting=True, params=options.metric_params)
        params = checked_metric_params(metric, options.metric_params)
        reading = gower.Reading(X, params) if isinstance(X, MixedTable) else None
        self.is_blank = reading.is_blank if reading else _with_gaps_marked(metric, params, X)[1]
        self.is_empty = self.is_blank | zero_rows_among_units(metric, X)
        self.weights = checked_weights(weights, X.shape[0], given, name, self.is_empty)
        if reading:
            params = reading.learn(self.weights)
        elif is_table(X):
            check_numeric_sheet(given, X, self.weights > 0)
        rows = gower.encode(X, params) if reading else _with_gaps_marked(metric, params, X)[0]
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
        rows = gower.encode(X, params)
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
