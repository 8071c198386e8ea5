"""Pricing some candidates under limits: each one's best allowed cluster among all clients.

Radii and estimates of the duals go in, and savings that are never too low come out. Each column is
listed down to a little below its dual, and further if the dual ends there. Dask can share the work.
"""

from collections.abc import Callable, Iterable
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
from .listing import Subsidies, batches, list_in_groups

SLACK_GROWTH = 4.0  # While the dual ends at its floor, the slack grows by this factor.
KNAPSACK_SLACK = 0.7  # A 0-1 knapsack needs more, as it fills its room with clients who gain less.


class DualEstimates(NamedTuple):
    """The duals of some candidates, as guessed or as last found."""

    candidates: Indices
    duals: Floats
    scales: Floats  # How far each dual is expected to move.

    def of(self, places: Indices) -> "DualEstimates":
        return DualEstimates(self.candidates[places], self.duals[places], self.scales[places])

    def floors(self, instance: LimitedInstance, slack: Floats | float) -> Floats:
        """The duals less ``slack`` scales, but none is negative without a lower limit."""
        lowest_duals = instance.limits.lowest_duals[self.candidates]
        slack = slack + KNAPSACK_SLACK * instance.has_knapsacks
        return np.maximum(self.duals - slack * self.scales, lowest_duals)


class Prices(NamedTuple):
    """The multipliers at which candidates are priced. Only cuts bring subsidies."""

    radii: Floats
    subsidies: Subsidies | None = None


class Priced(NamedTuple):
    savings: Floats  # None is too low.
    duals: Floats
    lengths: Indices  # The number of pairs that each candidate needed.


def add_opening_subsidies(subsidies: Subsidies, candidates: Indices, saved: Floats) -> Floats:
    added = subsidies.openings[subsidies.site_cells[candidates]]
    return saved + added + summing_error(0) * (np.abs(saved) + np.abs(added))


def price_candidates(
    instance: LimitedInstance,
    prices: Prices,
    estimates: DualEstimates,
    threshold: float = -np.inf,
    *,
    distribute: bool = False,
) -> Priced:
    """Price some candidates.

    Those that save over ``threshold`` get their best dual, if in reach.
    """
    parts = batches(instance, estimates.duals)
    work = [estimates.of(part) for part in parts]
    outcomes = map_batches(_price_batch, instance, prices, work, threshold, distribute)
    count = len(estimates.duals)
    whole = Priced(np.empty(count), np.empty(count), np.empty(count, dtype=np.intp))
    for part, found in zip(parts, outcomes, strict=True):
        whole.savings[part], whole.duals[part], whole.lengths[part] = found
    return whole


Pricer = Callable[[LimitedInstance, Prices, DualEstimates, float], Priced]
Shared = tuple[Pricer, int, Limits, Prices, float]


def map_batches(
    pricer: Pricer,
    instance: LimitedInstance,
    prices: Prices,
    work: list[DualEstimates],
    threshold: float,
    distribute: bool,
) -> Iterable[Priced]:
    if not distribute or (run := current_run()).cluster is None:
        return current_run().map(lambda batch: pricer(instance, prices, batch, threshold), work)
    shared = pricer, instance.p, instance.limits, prices, threshold
    return run.map_remotely(price_remotely, (instance.costs, instance.weights), shared, work)


@remote_task
def price_remotely(data: tuple[Costs, Floats], shared: Shared, estimates: DualEstimates) -> Priced:
    pricer, p, limits, prices, threshold = shared
    instance = LimitedInstance(*data, p, np.full(len(prices.radii), np.inf), False, limits)
    return pricer(instance, prices, estimates, threshold)


def _price_batch(
    instance: LimitedInstance, prices: Prices, estimates: DualEstimates, threshold: float
) -> Priced:
    count = len(estimates.duals)
    found = Priced(np.empty(count), estimates.duals.copy(), np.empty(count, dtype=np.intp))
    places = np.arange(count)
    for attempt in range(budgets().pricing_tries):
        asked = estimates._replace(duals=found.duals).of(places)
        floors = asked.floors(instance, budgets().pricing_slack * SLACK_GROWTH**attempt)
        wanted = asked.candidates, prices.radii, floors, asked.duals, prices.subsidies
        for part, columns in list_in_groups(instance, *wanted):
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
    added = (
        subsidies.pairs[sites, subsidies.client_cells[columns.clients]]
        * columns.demands[columns.clients]
    )
    net = columns._replace(charges=columns.charges * (1 - 4 * EPS) - added * (1 + 4 * EPS))
    return add_opening_subsidies(subsidies, candidates, net.proven_savings(radii, instance.weights))
