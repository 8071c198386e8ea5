"""The best assignment to given medians within the limits, without an n x p matrix."""

import math
from dataclasses import dataclass

import numpy as np

from ..._distances.assignment import NEAR_TIE
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..objective import DEPTH, Solution, total_cost
from .choices import cheapest, hold, joined, service
from .instance import LimitedInstance
from .transport import transport


class Params:
    choices = 6  # For each client at first; those for whom they are too few get as many again.
    choice_nanoseconds = 40


@dataclass(frozen=True)
class Loading(Solution):
    """A solution with limits, whose ``unserved`` also counts the mean demands beyond them.

    The later rows of ``nearest`` add to the first how much dearer other medians are, with prices.
    """

    prices: Floats
    runners_up: Indices
    rates: Floats

    @property
    def tolls(self) -> Floats:
        return np.append(self.prices, 0.0)[self.labels] * self.rates

    @property
    def indifferent(self) -> Array:
        """Another median may serve as well, but need not have room."""
        return np.zeros(len(self.labels), dtype=bool)


def assigned(instance: LimitedInstance, medians: Indices, prices: Floats) -> Loading:
    """The transport problem, solved exactly: choices are added until no client has a cheaper."""
    limits, rates, costs = (
        instance.limits,
        instance.rates,
        instance.costs.restrict(candidates=medians),
    )
    least, most = limits.least[medians], limits.most[medians]
    choices = cheapest(costs, prices, rates, Params.choices)
    if limits.anchored:
        hold(choices, medians, instance.costs.paired(medians, medians))
    while True:
        current_run().count(Params.choice_nanoseconds * choices.costs.size)
        flow = transport(choices, rates, limits.demands, least, most, prices)
        found = service(choices, flow, rates, DEPTH - 1)
        beyond = float(np.sum(np.abs(flow.passed - np.clip(flow.passed, least, most))))
        if not beyond:  # Fines make a poor start.
            prices = flow.prices
        if len(medians) <= Params.choices:
            break
        more = cheapest(costs, flow.prices, rates, Params.choices)
        charged = np.min(choices.costs + flow.prices[choices.slots] * rates[:, None], axis=1)
        toll = flow.prices[more.slots[:, 0]] * rates
        noise = NEAR_TIE**1.5 * (more.costs[:, 0] + np.abs(toll))
        wanting = (more.costs[:, 0] + toll + noise < charged) & ~choices.held
        if not wanting.any():
            break
        choices = joined(choices, more, np.flatnonzero(~choices.held))
    unserved = int(np.isinf(found.paid).sum()) + math.ceil(beyond / limits.demands.mean())
    nearest = np.vstack([found.paid, found.paid + found.slack])
    cost = total_cost(instance.weights, found.paid)
    return Loading(medians, found.labels, nearest, cost, unserved, prices, found.runners_up, rates)
