"""The best assignment to given medians within the limits, without an n x p matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._distances.assignment import NEAR_TIE
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..instance import Instance
from ..objective import DEPTH, Solution, evaluate, total_cost
from .choices import cheapest, hold, joined, service
from .instance import LimitedInstance, Limits
from .transport import Choices, Flow, Market, transport


class Params:
    choices = 6  # For each client at first; those for whom they are too few get as many again.
    far_off = 0.05  # Where prices misplace this share of the demand, a sample finds better ones,
    thinning = 6  # of one client in so many,
    fewest_per_median = 5  # if that leaves these.


# The choices at given prices, for one client in so many. Only a whole set has held clients.
Chooser = Callable[[Floats, int], Choices]


@dataclass(frozen=True)
class Loading(Solution):
    """A solution with limits. ``unserved`` counts the units of demand left out or beyond them.

    The later rows of ``nearest`` add to the first how much dearer other medians are, with prices.
    """

    prices: Floats
    runners_up: Indices
    rates: Floats

    @property
    def tolls(self) -> Floats:
        return np.append(self.prices, 0.0)[self.labels] * self.rates

    def clusters(self, instance: LimitedInstance) -> Indices:
        """The one that each candidate lies in."""
        clusters = np.maximum(self.labels[instance.anchors], 0)
        clusters[self.medians] = np.arange(len(self.medians))
        return clusters

    def whole(self, instance: LimitedInstance, labels: Indices) -> "Loading":
        """With each client whole at this label. The prices stay, as a guide."""
        limits, medians, served = instance.limits, self.medians, np.flatnonzero(labels >= 0)
        paid = np.full(len(labels), np.inf)
        paid[served] = instance.costs.paired(served, medians[labels[served]])
        loads = np.bincount(labels + 1, limits.demands, len(medians) + 1)[1:]
        beyond = np.abs(loads - np.clip(loads, limits.least[medians], limits.most[medians])).sum()
        return replace(
            self,
            labels=labels,
            nearest=np.vstack([paid, np.maximum(self.nearest[1:], paid)]),
            cost=total_cost(instance.weights, paid),
            unserved=_unserved(limits, paid, beyond),
            runners_up=np.where(labels == self.labels, self.runners_up, self.labels),
        )

    def by_distance(self, instance: Instance) -> Solution:
        free = evaluate(instance, self.medians)
        return free if free.cost else self  # Distances that are all 0 set no scale.

    @property
    def indifferent(self) -> Array:
        """Another median may serve as well, but need not have room."""
        return np.zeros(len(self.labels), dtype=bool)


def assigned(
    instance: LimitedInstance, medians: Indices, prices: Floats, labels: Indices | None = None
) -> Loading:
    """The transport, exactly. Clients who must go whole go to the ``labels`` instead."""
    limits, rates = instance.limits, instance.rates
    order = np.argsort(medians)  # Sources prune best in their own order.
    costs, slots = instance.costs.restrict(candidates=medians[order]), np.append(order, -1)

    def choose(prices: Floats, stride: int) -> Choices:
        view = costs.restrict(np.arange(0, len(rates), stride)) if stride > 1 else costs
        choices = cheapest(view, prices[order], rates[::stride].copy(), Params.choices)
        choices.slots[:] = slots[choices.slots]
        if limits.anchored and stride == 1:
            hold(choices, medians, instance.costs.paired(medians, medians))
        return choices

    market = Market(rates, limits.demands, limits.least[medians], limits.most[medians])
    choices, flow = best_flow(choose, market, prices)
    current_run().count(flow.work)
    found = service(choices, flow, rates, DEPTH - 1)
    unserved = _unserved(limits, found.paid, flow.beyond)
    nearest = np.vstack([found.paid, found.paid + found.slack])
    cost = total_cost(instance.weights, found.paid)
    prices = prices if flow.beyond else flow.prices
    loading = Loading(
        medians, found.labels, nearest, cost, unserved, prices, found.runners_up, rates
    )
    if not limits.needs_packing:
        return loading
    return loading.whole(instance, found.labels if labels is None else labels)


def _unserved(limits: Limits, paid: Floats, beyond: float) -> int:
    return int(beyond + np.maximum(limits.demands[np.isinf(paid)], 1).sum())


def best_flow(
    choose: Chooser, market: Market, prices: Floats, stride: int = 1, *, exact: bool = True
) -> tuple[Choices, Flow]:
    """Add choices until no client has a cheaper one, or unless ``exact``, until the limits hold."""
    choices, rates, p, work = choose(prices, stride), market.rates, len(prices), 0
    if len(rates) >= Params.thinning * Params.fewest_per_median * p and _is_far_off(
        choices, market, prices
    ):
        rough = best_flow(
            choose, market.thinned(Params.thinning), prices, stride * Params.thinning
        )[1]
        prices, work = prices if rough.beyond else rough.prices, rough.work
        choices = choose(prices, stride)
    while True:
        flow = transport(choices, market, prices)
        work += flow.work
        if (choices.slots[:, p - 1 : p] >= 0).sum() == len(rates) or not (exact or flow.beyond):
            break
        more = choose(flow.prices, stride)
        charged = np.min(choices.costs + flow.prices[choices.slots] * rates[:, None], axis=1)
        toll = flow.prices[more.slots[:, 0]] * rates
        noise = NEAR_TIE**1.5 * (more.costs[:, 0] + np.abs(toll))
        if not np.any((more.costs[:, 0] + toll + noise < charged) & ~choices.held):
            break
        choices = joined(choices, more, np.flatnonzero(~choices.held))
        prices = prices if flow.beyond else flow.prices  # Fines make a poor start.
    return choices, flow._replace(work=work)


def _is_far_off(choices: Choices, market: Market, prices: Floats) -> bool:
    loads = np.bincount(choices.slots[:, 0] + 1, market.demands, len(prices) + 1)[1:]
    within = np.clip(loads, market.least, market.most)
    wanted = np.where(prices > 0, market.most, np.where(prices < 0, market.least, within))
    return bool(np.abs(loads - wanted).sum() > 2 * Params.far_off * loads.sum())
