"""The pricing pass under limits: each candidate's best allowed cluster among all clients.

Radii and estimates of the duals go in, and a ``Certificate`` comes out. Any dual gives an upper
bound on a saving, so only candidates that may be among the p best need their best dual.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...._distances.costs import Costs
from ...._distances.pricing import savings
from ...._runtime.run import current_run, remote_task
from ...._types import Floats, Indices
from ...objective import Certificate, summing_error
from ...sampling import lowest
from ..instance import LimitedInstance, Limits
from .listing import batches, listed_groups


class Params:
    slack = 0.1  # Clients are listed down to so many scales below the estimated dual.
    growth = 4.0  # While the dual ends at that floor, the slack grows by this factor.
    # It grows so many times at most, and only while the candidate may be among the best.
    tries = 12
    # A 0-1 knapsack needs more, as it fills its room with clients who gain less.
    knapsack_slack = 0.7
    leaders = 3  # So many candidates for each median are priced first, to rule out the others.
    screened_cluster = 100  # With larger clusters, a pass at one dual is far quicker than listing.
    dual_bands = 24  # The candidates are then screened in so many bands, each at one dual.


class DualEstimates(NamedTuple):
    """The duals of some candidates, as guessed or as last found."""

    candidates: Indices
    duals: Floats
    scales: Floats  # Each dual is expected to move about so far.

    def of(self, places: Indices) -> "DualEstimates":
        return DualEstimates(self.candidates[places], self.duals[places], self.scales[places])

    def floors(self, instance: LimitedInstance, slack: Floats | float) -> Floats:
        """The duals less so many scales, but none is negative without a lower limit."""
        lowest_dual = np.where(instance.limits.least[self.candidates] > 0, -np.inf, 0.0)
        slack = slack + Params.knapsack_slack * instance.has_knapsacks
        return np.maximum(self.duals - slack * self.scales, lowest_dual)


class Priced(NamedTuple):
    savings: Floats  # None is too low.
    duals: Floats
    lengths: Indices  # The number of pairs that each candidate needed.


def verify(
    instance: LimitedInstance,
    radii: Floats,
    estimates: DualEstimates,
    ranking: Floats,
    known: Floats,
) -> Certificate:
    """Price all candidates, and update their estimates.

    ``ranking`` guesses which save most. Finite entries of ``known`` are savings that are proven
    already.
    """
    n_free = instance.n_candidates - instance.n_fixed
    saved, rest = known.copy(), known == np.inf

    def price(places: Indices, threshold: float) -> None:
        if len(places):
            found = priced(instance, radii, estimates.of(places), threshold, distribute=True)
            saved[places] = np.minimum(saved[places], found.savings)
            estimates.duals[places], rest[places] = found.duals, False

    leaders = np.append(lowest(-ranking[:n_free], Params.leaders * instance.p), instance.fixed)
    price(leaders[rest[leaders]], -np.inf)
    if rest.any():
        threshold = np.sort(saved[:n_free][~rest[:n_free]])[-max(instance.p - instance.n_fixed, 1)]
        for group in _alike(instance, estimates, np.flatnonzero(rest)):
            common = float(np.median(estimates.duals[group if instance.costs.prunes else leaders]))
            saved[group] = np.minimum(saved[group], _savings_at(instance, radii, common, group))
        price(np.flatnonzero(rest & (saved > threshold)), threshold)
    return Certificate(instance.weights, radii, saved, instance.n_fixed)


def _alike(
    instance: LimitedInstance, estimates: DualEstimates, candidates: Indices
) -> list[Indices]:
    """Group the candidates so that one dual for a group rules out most of it, if that is likely."""
    if not instance.costs.prunes:
        is_most = 2 * len(candidates) > instance.n_candidates  # Then half the pairs are mirrored.
        return [np.arange(instance.n_candidates) if is_most else candidates]
    if instance.n_clients < Params.screened_cluster * instance.p:
        return []
    order = candidates[np.argsort(estimates.duals[candidates], kind="stable")]
    count = min(Params.dual_bands, len(order))
    return [np.sort(band) for band in np.array_split(order, count)]


def _savings_at(
    instance: LimitedInstance, radii: Floats, dual: float, candidates: Indices
) -> Floats:
    """Bound these candidates' savings at one common dual, by a pass that knows no limits."""
    limits, dual_costs, costs = instance.limits, dual * instance.rates, instance.costs
    error, share = summing_error(instance.n_clients), len(candidates) / instance.n_candidates
    shifted = np.maximum(
        radii - dual_costs + summing_error(0) * (np.abs(radii) + np.abs(dual_costs)), 0.0
    )
    current_run().count(share * instance.pass_work / 2)
    view = costs if share == 1 else costs.restrict(candidates=candidates)
    saved = savings(view, shifted, instance.weights, distribute=share == 1)
    income = dual * (limits.most if dual > 0 else limits.least)[candidates]
    return saved + income + error * (saved + np.abs(income))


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
    run, parts = current_run(), batches(instance, estimates.duals)
    work = [estimates.of(part) for part in parts]
    outcomes: Iterable[Priced]
    if distribute and run.cluster is not None:
        resident, shared = (
            (instance.costs, instance.weights),
            (instance.limits, instance.p, radii, threshold),
        )
        outcomes = run.map_remotely(price_remotely, resident, shared, work)
    else:
        outcomes = run.map(lambda batch: _price_batch(instance, radii, batch, threshold), work)
    count = len(estimates.duals)
    whole = Priced(np.empty(count), np.empty(count), np.empty(count, dtype=np.intp))
    for part, found in zip(parts, outcomes, strict=True):
        whole.savings[part], whole.duals[part], whole.lengths[part] = found
    return whole


@remote_task
def price_remotely(
    data: tuple[Costs, Floats], shared: tuple[Limits, int, Floats, float], estimates: DualEstimates
) -> Priced:
    limits, p, radii, threshold = shared
    instance = LimitedInstance(*data, p, np.full(len(radii), np.inf), square=False, limits=limits)
    return _price_batch(instance, radii, estimates, threshold)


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
            found.savings[places[part]] = columns.proven_savings(radii, instance.weights)
            found.duals[places[part]], found.lengths[places[part]] = (
                columns.duals,
                columns.column_lengths(),
            )
        stuck = (found.duals[places] == floors) & (floors > asked.floors(instance, np.inf))
        if not len(places := places[stuck & (found.savings[places] > threshold)]):
            break
    return found
