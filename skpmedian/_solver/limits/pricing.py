"""The pricing pass with limits: each candidate's best allowed cluster among all clients."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._distances.costs import Costs
from ..._distances.pricing import savings
from ..._runtime.run import current_run, remote_task
from ..._types import Floats, Indices
from ..objective import Certificate, summing_error
from ..sampling import lowest
from .instance import LimitedInstance, Limits
from .listing import batches, listed_groups


class Params:
    slack = 0.1  # Clients are listed down to this far below a guessed price, on its scale,
    growth = 4.0  # and so many times further while that is too little,
    tries = 6  # until the candidate is known to be poor, or this often.
    knapsack_slack = 0.7  # More, since a knapsack fills its room with clients who gain less.
    leaders = 3  # For each median. Their savings say which others need no closer look.


class Quotes(NamedTuple):
    """Prices for some candidates, as guessed or as found."""

    candidates: Indices
    prices: Floats
    scales: Floats  # How far each plausibly moves.

    def of(self, places: Indices) -> "Quotes":
        return Quotes(self.candidates[places], self.prices[places], self.scales[places])

    def floors(self, instance: LimitedInstance, slack: Floats | float) -> Floats:
        """No price is negative without a lower limit."""
        lowest_price = np.where(instance.limits.least[self.candidates] > 0, -np.inf, 0.0)
        slack = slack + Params.knapsack_slack * instance.has_knapsacks
        return np.maximum(self.prices - slack * self.scales, lowest_price)


class Priced(NamedTuple):
    savings: Floats  # Never too low.
    prices: Floats
    lengths: Indices  # Of the lists.


def verify(
    instance: LimitedInstance, radii: Floats, quotes: Quotes, ranking: Floats
) -> Certificate:
    """Price all candidates, and mend their quotes. ``ranking`` guesses which save most."""
    m, n_free = instance.n_candidates, instance.n_candidates - instance.n_fixed
    saved, rest = np.full(m, np.inf), np.ones(m, dtype=bool)

    def price(places: Indices, threshold: float) -> None:
        found = priced(instance, radii, quotes.of(places), threshold, distribute=True)
        saved[places], quotes.prices[places] = (
            np.minimum(saved[places], found.savings),
            found.prices,
        )
        rest[places] = False

    leaders = lowest(-ranking[:n_free], Params.leaders * instance.p)
    price(np.append(leaders, instance.fixed), -np.inf)
    if rest.any():
        threshold = np.sort(saved[leaders])[-max(instance.p - instance.n_fixed, 1)]
        if not instance.costs.prunes:
            common = float(np.median(quotes.prices[leaders]))
            saved = np.minimum(saved, _savings_at(instance, radii, common))
        price(np.flatnonzero(rest & (saved > threshold)), threshold)
    return Certificate(instance.weights, radii, saved, instance.n_fixed)


def _savings_at(instance: LimitedInstance, radii: Floats, price: float) -> Floats:
    """What every candidate saves at most, from a plain pass, which one price for all allows."""
    limits, tolls = instance.limits, price * instance.rates
    error = summing_error(instance.n_clients)
    shifted = np.maximum(radii - tolls + summing_error(0) * (np.abs(radii) + np.abs(tolls)), 0.0)
    current_run().count(instance.pass_work / 2)
    saved = savings(instance.costs, shifted, instance.weights, distribute=True)
    income = price * (limits.most if price > 0 else limits.least)
    return saved + income + error * (saved + np.abs(income))


def priced(
    instance: LimitedInstance,
    radii: Floats,
    quotes: Quotes,
    threshold: float = -np.inf,
    *,
    distribute: bool = False,
) -> Priced:
    """Savings over ``threshold`` are those of the best price, if it is within reach."""
    run, parts = current_run(), batches(instance, quotes.prices)
    work = [quotes.of(part) for part in parts]
    outcomes: Iterable[Priced]
    if distribute and run.cluster is not None:
        resident, shared = (
            (instance.costs, instance.weights),
            (instance.limits, instance.p, radii, threshold),
        )
        outcomes = run.map_remotely(price_remotely, resident, shared, work)
    else:
        outcomes = run.map(lambda batch: _price_batch(instance, radii, batch, threshold), work)
    count = len(quotes.prices)
    whole = Priced(np.empty(count), np.empty(count), np.empty(count, dtype=np.intp))
    for part, found in zip(parts, outcomes, strict=True):
        whole.savings[part], whole.prices[part], whole.lengths[part] = found
    return whole


@remote_task
def price_remotely(
    data: tuple[Costs, Floats], shared: tuple[Limits, int, Floats, float], quotes: Quotes
) -> Priced:
    limits, p, radii, threshold = shared
    instance = LimitedInstance(*data, p, np.full(len(radii), np.inf), square=False, limits=limits)
    return _price_batch(instance, radii, quotes, threshold)


def _price_batch(
    instance: LimitedInstance, radii: Floats, quotes: Quotes, threshold: float
) -> Priced:
    count = len(quotes.prices)
    found = Priced(np.empty(count), quotes.prices.copy(), np.empty(count, dtype=np.intp))
    places = np.arange(count)
    for attempt in range(Params.tries):
        asked = quotes._replace(prices=found.prices).of(places)
        floors = asked.floors(instance, Params.slack * Params.growth**attempt)
        for part, columns in listed_groups(instance, asked.candidates, radii, floors, asked.prices):
            found.savings[places[part]] = columns.proven_savings(radii, instance.weights)
            found.prices[places[part]], found.lengths[places[part]] = (
                columns.prices,
                columns.column_lengths(),
            )
        stuck = (found.prices[places] == floors) & (floors > asked.floors(instance, np.inf))
        if not len(places := places[stuck & (found.savings[places] > threshold)]):
            break
    return found
