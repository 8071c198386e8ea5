"""Pricing some candidates under limits: each one's best allowed cluster among all clients.

Radii and estimates of the duals go in, and savings that are never too low come out. Each column is
listed down to a little below its dual, and further if the dual ends there. Dask can share the work.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...._distances.costs import Costs
from ...._distances.rounding import EPS
from ...._runtime.run import current_run, remote_task
from ...._types import Floats, Indices
from ...common.budgets import budgets
from ...common.objective import summing_error
from ..limited_instance import LimitedInstance, Limits
from .columns import Columns
from .listing import DualEstimates, Prices, batches, list_in_groups

SLACK_GROWTH = 4.0  # While the dual ends at its floor, the slack grows by this factor.


class Priced(NamedTuple):
    savings: Floats  # None is too low.
    duals: Floats
    lengths: Indices  # The number of pairs that each candidate needed.


def price_candidates(
    instance: LimitedInstance,
    prices: Prices,
    estimates: DualEstimates,
    threshold: float = -np.inf,
    *,
    distribute: bool = False,
) -> Priced:
    """Those that save over ``threshold`` get their best dual, if it is in reach."""
    run, parts = current_run(), batches(instance, estimates.duals)
    work = [estimates.of(part) for part in parts]
    outcomes: Iterable[Priced]
    if distribute and run.cluster is not None:
        data = instance.costs, instance.weights
        shared = instance.p, instance.limits, prices, threshold
        outcomes = run.map_remotely(price_remotely, data, shared, work)
    else:
        outcomes = run.map(lambda batch: _price_batch(instance, prices, batch, threshold), work)
    count = len(estimates.duals)
    whole = Priced(np.empty(count), np.empty(count), np.empty(count, dtype=np.intp))
    for part, found in zip(parts, outcomes, strict=True):
        whole.savings[part], whole.duals[part], whole.lengths[part] = found
    return whole


Shared = tuple[int, Limits, Prices, float]


@remote_task
def price_remotely(data: tuple[Costs, Floats], shared: Shared, estimates: DualEstimates) -> Priced:
    p, limits, prices, threshold = shared
    instance = LimitedInstance(*data, p, np.full(len(prices.radii), np.inf), False, limits)
    return _price_batch(instance, prices, estimates, threshold)


def _price_batch(
    instance: LimitedInstance, prices: Prices, estimates: DualEstimates, threshold: float
) -> Priced:
    count = len(estimates.duals)
    found = Priced(np.empty(count), estimates.duals.copy(), np.empty(count, dtype=np.intp))
    places = np.arange(count)
    for attempt in range(budgets().pricing_tries):
        asked = estimates._replace(duals=found.duals).of(places)
        floors = asked.floors(instance, budgets().pricing_slack * SLACK_GROWTH**attempt)
        for part, columns in list_in_groups(instance, asked, floors, prices):
            saved = proven_savings(instance, asked.candidates[part], columns, prices)
            found.savings[places[part]] = saved
            found.duals[places[part]] = columns.duals
            found.lengths[places[part]] = columns.column_lengths()
        stuck = (found.duals[places] == floors) & (floors > asked.floors(instance, np.inf))
        if not len(places := places[stuck & (found.savings[places] > threshold)]):
            break
    return found


def proven_savings(
    instance: LimitedInstance, candidates: Indices, columns: Columns, prices: Prices
) -> Floats:
    """The savings of listed columns, with their subsidies."""
    radii, subsidies = prices
    if subsidies is None:
        return columns.proven_savings(radii, instance.weights)
    sites = np.repeat(subsidies.site_cells[candidates], columns.column_lengths())
    added = subsidies.pairs[sites, subsidies.client_cells[columns.clients]]
    added *= columns.demands[columns.clients]
    net = columns._replace(charges=columns.charges * (1 - 4 * EPS) - added * (1 + 4 * EPS))
    saved = net.proven_savings(radii, instance.weights)
    opening = subsidies.openings[subsidies.site_cells[candidates]]
    return saved + opening + summing_error(0) * (np.abs(saved) + np.abs(opening))
