"""The problem, and a choice of medians with its exact cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._distances.assignment import assign
from .._distances.base import Costs
from .._types import Floats, Indices

# Each client's nearest medians that a solution remembers.
DEPTH = 4
_QUICK_PASS = 2e8


@dataclass(frozen=True)
class Solution:
    medians: Indices
    labels: Indices  # Positions in ``medians``; -1 where no median may serve.
    nearest: Floats  # DEPTH x clients, cut at the ceiling. The first row is exact.
    cost: float  # Over the clients that are served.
    unserved: int

    def beats(self, other: "Solution") -> bool:
        return (self.unserved, self.cost) < (other.unserved, other.cost * (1 - 1e-13))


@dataclass(frozen=True)
class Instance:
    """Choose ``p`` candidates. No client pays more than its ceiling, the cost of a fixed site."""

    costs: Costs
    weights: Floats  # Positive.
    p: int
    ceiling: Floats
    square: bool  # Candidate i is client i.

    @classmethod
    def for_clustering(cls, costs: Costs, weights: Floats, p: int) -> "Instance":
        return cls(costs, weights, p, np.full(len(weights), np.inf), square=True)

    @property
    def n_clients(self) -> int:
        return self.costs.shape[0]

    @property
    def n_candidates(self) -> int:
        return self.costs.shape[1]

    @cached_property
    def pass_effort(self) -> float:
        """Rough nanoseconds for a pricing pass."""
        share = min(1.0, 2 / self.p) if self.costs.prunes else 1.0
        return self.n_clients * self.n_candidates * self.costs.effort * share

    @property
    def quick_to_price(self) -> bool:
        return self.pass_effort <= _QUICK_PASS

    @property
    def slow_to_price(self) -> bool:
        """Whether passes, and queries on many candidates, are what takes the time."""
        return not (self.quick_to_price or self.costs.prunes)

    def homes(self, clients: Indices) -> Indices:
        """The candidates that suit these clients best, leaving out clients that have none."""
        if self.square:
            return clients
        homes = self.costs.restrict(clients=clients).nearest(1).ranked(0)[0]
        return homes[homes >= 0]

    def evaluate(self, medians: Indices) -> Solution:
        order = np.argsort(medians)  # Sources prune best in their own order.
        costs = self.costs.restrict(candidates=medians[order])
        pairs = costs.nearest(DEPTH)
        labels, distances = assign(costs, pairs, lowest_on_ties=False)
        further = [np.maximum(pairs.ranked(rank)[1], distances) for rank in range(1, DEPTH)]
        nearest = np.minimum([distances, *further], self.ceiling)
        served = np.isfinite(nearest[0])
        cost = float(np.sum(self.weights * nearest[0], where=served))
        labels = np.where(labels >= 0, order[labels], -1)
        return Solution(medians, labels, nearest, cost, int(np.count_nonzero(~served)))
