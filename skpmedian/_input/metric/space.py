"""Checked samples under a metric whose parameters have been drawn from them."""

from typing import Any

import numpy as np

from ..._distances.costs import Costs
from ..._distances.metrics import cached_if_small, costs_between
from ..._distances.samples import Samples
from ..._runtime.run import evenly_spaced
from ..._types import Floats, Indices, Table
from ..containers.columns import MixedTable
from ..mixed import gower
from ..numeric.lookalikes import PROBES, check_metric_is_distance
from ..parameters import Options
from .distinct import Distinct
from .gaps import skipped_gaps, warn_if_medoids_lack
from .metric_params import checked_metric_params, with_drawn_params


class Space:
    _has_warned = False

    def __init__(self, X: Table, weights: Floats, options: Options, names: list[Any]) -> None:
        metric = self.metric = options.metric
        self.X = X
        params = checked_metric_params(metric, options.metric_params)
        if isinstance(X, MixedTable):
            params = gower.learn(X, params, weights > 0)
        self.rows = self._sites = measurable(X, params)
        self._weights, self._names = weights, names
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
            try:
                among = costs_between(self.metric, self.params, few, few).dense()
            except Exception:  # A function may take only a site as its second argument.
                among = None
            if among is not None:
                check_metric_is_distance(among)
        self._sites = measurable(sites, self.params)
        return cached_if_small(costs_between(self.metric, self.params, self.rows, self._sites))

    @property
    def skips_gaps(self) -> bool:
        return skipped_gaps(self.metric, self.params, self.rows) is not None

    def warn_of_gaps(self, sites: Indices, labels: Indices) -> None:
        """Once, if open sites lack values that their clusters have."""
        if not isinstance(self.metric, str) or self._has_warned:
            return
        if (lacking := skipped_gaps(self.metric, self.params, self._sites[sites])) is not None:
            gaps = skipped_gaps(self.metric, self.params, self.rows)
            had = np.ones(self.rows.shape, dtype=bool) if gaps is None else ~gaps
            cluster = sites, lacking, had, labels, self._weights
            self._has_warned = warn_if_medoids_lack(self.metric, self._names, *cluster)

    def costs_from(self, others: Table) -> Costs:
        return costs_between(self.metric, self.params, measurable(others, self.params), self.rows)

    def _probes(self) -> Indices:
        return self.distinct.rows[evenly_spaced(len(self.distinct.rows), PROBES)]


def measurable(X: Table, params: dict[str, Any]) -> Table:
    """Checked samples in the form that their source of costs takes."""
    return gower.encode(X, params) if isinstance(X, MixedTable) else X
