"""Checked samples under a metric whose parameters have been drawn from them."""

from typing import Any

import numpy as np

from .._custom_metric import Metric
from .._distances.costs import Costs
from .._distances.metrics import cached_if_small, costs_between
from .._distances.samples import Samples
from .._runtime.run import evenly_spaced
from .._types import Floats, Indices, Table
from . import gower
from .columns import MixedTable
from .distinct import Distinct
from .lookalikes import PROBES, check_metric_is_distance
from .metric_params import checked_metric_params, with_drawn_params


class Space:
    def __init__(self, X: Table, weights: Floats, metric: Metric, metric_params: Any) -> None:
        self.metric, params = metric, checked_metric_params(metric, metric_params)
        if isinstance(X, MixedTable):
            params = gower.learn(X, params, weights > 0)
        self.rows = measurable(X, params)
        keys = self.rows.keys() if isinstance(self.rows, Samples) else self.rows
        self.distinct = Distinct.unmerged(weights) if keys is None else Distinct.of(keys, weights)
        merged = self.distinct.summed(weights)
        self.params = with_drawn_params(metric, params, self.rows, self.distinct.rows, merged)

    def costs_within(self) -> Costs:
        if isinstance(self.metric, str):
            return cached_if_small(costs_between(self.metric, self.params, self.rows, self.rows))
        slots = self.distinct.owners.copy()
        slots[slots < 0] = len(self.distinct.rows) + np.arange(np.count_nonzero(slots < 0))
        costs = costs_between(self.metric, self.params, self.rows, self.rows, slots)
        probes = self._probes()
        check_metric_is_distance(costs.restrict(probes, probes).dense())
        return costs

    def costs_to(self, sites: Table) -> Costs:
        if not isinstance(self.metric, str):
            few = self.rows[self._probes()]
            few = Samples(few) if isinstance(self.rows, Samples) else few
            check_metric_is_distance(costs_between(self.metric, self.params, few, few).dense())
        costs = costs_between(self.metric, self.params, self.rows, measurable(sites, self.params))
        return cached_if_small(costs)

    def costs_from(self, others: Table) -> Costs:
        return costs_between(self.metric, self.params, measurable(others, self.params), self.rows)

    def _probes(self) -> Indices:
        return self.distinct.rows[evenly_spaced(len(self.distinct.rows), PROBES)]


def measurable(X: Table, params: dict[str, Any]) -> Table:
    """Checked samples in the form that their source of costs takes."""
    return gower.encode(X, params) if isinstance(X, MixedTable) else X
