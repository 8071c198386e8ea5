"""The best assignment to given medians within the limits, without an n x p matrix."""

from dataclasses import dataclass, replace

import numpy as np

from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..instance import Instance
from ..objective import DEPTH, Solution, evaluate, total_cost
from .choices import cheapest, hold, keep_to_room, service
from .flows import Menu, best_flow
from .instance import LimitedInstance, Limits
from .transport import Choices, Market


class Params:
    choices = 6  # For each client at first.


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

    @classmethod
    def as_labelled(
        cls, instance: LimitedInstance, medians: Indices, prices: Floats, labels: Indices
    ) -> "Loading":
        """Without a transport, so that it knows no runners-up."""
        nearest, nobody = np.zeros((DEPTH, len(labels))), np.full(len(labels), -1)
        bare = cls(medians, labels, nearest, 0.0, 0, prices, nobody, instance.rates)
        return bare.whole(instance, labels)

    def whole(self, instance: LimitedInstance, labels: Indices) -> "Loading":
        """With each client whole at this label. The prices stay, as a guide."""
        limits, medians, served = instance.limits, self.medians, np.flatnonzero(labels >= 0)
        paid = np.full(len(labels), np.inf)
        paid[served] = instance.costs.paired(served, medians[labels[served]])
        return replace(
            self,
            labels=labels,
            nearest=np.vstack([paid, np.maximum(self.nearest[1:], paid)]),
            cost=total_cost(instance.weights, paid),
            unserved=_unserved(limits, paid, limits.beyond(medians, labels)),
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
    instance: LimitedInstance,
    medians: Indices,
    prices: Floats,
    labels: Indices | None = None,
    *,
    exact: bool = False,
    most_beyond: float = np.inf,
) -> Loading:
    """The transport, which ``labels`` speed up. Clients who must go whole go to those instead."""
    limits, rates = instance.limits, instance.rates
    order = np.argsort(medians)  # Sources prune best in their own order.
    costs, slots = instance.costs.restrict(candidates=medians[order]), np.append(order, -1)
    market = Market(rates, limits.demands, limits.least[medians], limits.most[medians])

    def choose(prices: Floats, stride: int) -> Choices:
        view = costs.restrict(np.arange(0, len(rates), stride)) if stride > 1 else costs
        choices = cheapest(view, prices[order], rates[::stride].copy(), Params.choices)
        if limits.has_bulky_clients and stride == 1:
            in_order = market._replace(most=market.most[order])
            keep_to_room(choices, costs, prices[order], in_order)
        choices.slots[:] = slots[choices.slots]
        if limits.anchored and stride == 1:
            hold(choices, medians, instance.costs.paired(medians, medians))
        return choices

    def paired(clients: Indices, slots: Indices) -> Floats:
        is_barred = limits.has_bulky_clients & (limits.demands[clients] > market.most[slots])
        return np.where(is_barred, np.inf, instance.costs.paired(clients, medians[slots]))

    menu = Menu(choose, paired)
    choices, flow = best_flow(menu, market, prices, labels, exact=exact, most_beyond=most_beyond)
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
