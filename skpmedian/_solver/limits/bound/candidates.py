"""Pricing some candidates under limits: each one's best allowed cluster among all clients.

Radii and estimates of the duals go in, and savings that are never too low come out. Each column is
listed down to a little below its dual, and further if the dual ends there. Dask can share the work.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ...._distances.costs import Costs
from ...._distances.rounding import EPS
from ...._runtime.run import current_run, remote_task
from ...._types import Floats, Indices
from ...objective import summing_error
from ..instance import LimitedInstance, Subsidies
from .columns import Columns
from .listing import batches, listed_groups


class Params:
    slack = 0.1  # Clients are listed down to so many scales below the estimated dual.
    growth = 4.0  # While the dual ends at that floor, the slack grows by this factor.
    # It grows so many times at most, and only while the candidate may be among the best.
    tries = 12
    # A 0-1 knapsack needs more, as it fills its room with clients who gain less.
    knapsack_slack = 0.7


class DualEstimates(NamedTuple):
    """The duals of some candidates, as guessed or as last found."""

    candidates: Indices
    duals: Floats
    scales: Floats  # Each dual is expected to move about so far.

    def of(self, places: Indices) -> "DualEstimates":
        return DualEstimates(self.candidates[places], self.duals[places], self.scales[places])

    def floors(self, instance: LimitedInstance, slack: Floats | float) -> Floats:
        """The duals less so many scales, but none is negative without a lower limit."""
        lowest_duals = instance.limits.lowest_duals[self.candidates]
        slack = slack + Params.knapsack_slack * instance.has_knapsacks
        return np.maximum(self.duals - slack * self.scales, lowest_duals)


class Priced(NamedTuple):
    savings: Floats  # None is too low.
    duals: Floats
    lengths: Indices  # The number of pairs that each candidate needed.


def with_openings(subsidies: Subsidies, candidates: Indices, saved: Floats) -> Floats:
    added = subsidies.openings[subsidies.site_cells[candidates]]
    return saved + added + summing_error(0) * (np.abs(saved) + np.abs(added))


def priced(
    instance: LimitedInstance,
    radii: Floats,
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
    outcomes = map_batches(_price_batch, instance, radii, work, threshold, distribute)
    count = len(estimates.duals)
    whole = Priced(np.empty(count), np.empty(count), np.empty(count, dtype=np.intp))
    for part, found in zip(parts, outcomes, strict=True):
        whole.savings[part], whole.duals[part], whole.lengths[part] = found
    return whole


Pricer = Callable[[LimitedInstance, Floats, DualEstimates, float], Priced]
Shared = tuple[Pricer, dict[str, Any], Floats, float]


def map_batches(
    pricer: Pricer,
    instance: LimitedInstance,
    radii: Floats,
    work: list[DualEstimates],
    threshold: float,
    distribute: bool,
) -> Iterable[Priced]:
    if not distribute or (run := current_run()).cluster is None:
        return current_run().map(lambda batch: pricer(instance, radii, batch, threshold), work)
    fields = {
        name: getattr(instance, name) for name in ("p", "limits", "subsidies", "measures_pairs")
    }
    shared = pricer, fields, radii, threshold
    return run.map_remotely(price_remotely, (instance.costs, instance.weights), shared, work)


@remote_task
def price_remotely(data: tuple[Costs, Floats], shared: Shared, estimates: DualEstimates) -> Priced:
    pricer, fields, radii, threshold = shared
    instance = LimitedInstance(*data, fallback=np.full(len(radii), np.inf), square=False, **fields)
    return pricer(instance, radii, estimates, threshold)


def _price_batch(
    instance: LimitedInstance, radii: Floats, estimates: DualEstimates, threshold: float
) -> Priced:
    count = len(estimates.duals)
    found = Priced(np.empty(count), estimates.duals.copy(), np.empty(count, dtype=np.intp))
    places = np.arange(count)
    for attempt in range(Params.tries):
        asked = estimates._replace(duals=found.duals).of(places)
        floors = asked.floors(instance, Params.slack * Params.growth**attempt)
        for part, columns in listed_groups(instance, asked.candidates, radii, floors, asked.duals):
            saved = proven_savings(instance, asked.candidates[part], columns, radii)
            found.savings[places[part]] = saved
            found.duals[places[part]] = columns.duals
            found.lengths[places[part]] = columns.column_lengths()
        stuck = (found.duals[places] == floors) & (floors > asked.floors(instance, np.inf))
        if not len(places := places[stuck & (found.savings[places] > threshold)]):
            break
    return found


def proven_savings(
    instance: LimitedInstance, candidates: Indices, columns: Columns, radii: Floats
) -> Floats:
    """The savings of listed columns, with their subsidies."""
    if (subsidies := instance.subsidies) is None:
        return columns.proven_savings(radii, instance.weights)
    sites = np.repeat(subsidies.site_cells[candidates], columns.column_lengths())
    added = (
        subsidies.pairs[sites, subsidies.client_cells[columns.clients]]
        * columns.demands[columns.clients]
    )
    net = columns._replace(charges=columns.charges * (1 - 4 * EPS) - added * (1 + 4 * EPS))
    return with_openings(subsidies, candidates, net.proven_savings(radii, instance.weights))
