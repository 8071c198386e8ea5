"""A solution under limits: medians, an assignment, and the duals of its transportation problem."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array, Floats, Indices
from ..common.instance import Instance
from ..common.nearest_medians import DEPTH
from ..common.objective import Solution, evaluate, total_cost
from ..common.search import Search
from .limited_instance import LimitedInstance, Limits


@dataclass(frozen=True)
class LimitedSolution(Solution):
    """A solution with limits, in which a client need not go to its nearest median.

    The later rows of ``nearest`` are the first plus the reduced costs of the next best medians.
    """

    misplaced: int  # The units of demand that are left out or violate a limit.
    duals: Floats  # Each median charges this for a unit of demand; it is 0 unless a limit binds.
    runners_up: Indices  # Each client's next best cluster, or -1.

    @property
    def infeasibility(self) -> int:
        return self.misplaced

    def clusters(self, instance: Instance) -> Indices:
        assert isinstance(instance, LimitedInstance)
        clusters = np.maximum(self.labels[instance.anchors], 0)
        clusters[self.medians] = np.arange(len(self.medians))
        return clusters

    @classmethod
    def as_labelled(
        cls, instance: LimitedInstance, medians: Indices, duals: Floats, labels: Indices
    ) -> "LimitedSolution":
        """Take an assignment as it is. No flow is computed, so it has no runners-up."""
        nearest, nobody = np.zeros((DEPTH, len(labels))), np.full(len(labels), -1)
        bare = cls(medians, labels, nearest, 0.0, 0, 0, duals, nobody)
        return bare.with_labels(instance, labels)

    def with_labels(self, instance: LimitedInstance, labels: Indices) -> "LimitedSolution":
        """Send each client whole to its label. The duals stay as they are, as a guide."""
        limits, medians, served = instance.limits, self.medians, np.flatnonzero(labels >= 0)
        paid = np.full(len(labels), np.inf)
        paid[served] = instance.costs.paired(served, medians[labels[served]])
        unserved, misplaced = shortfall(limits, paid, limits.violation(medians, labels))
        return replace(
            self,
            labels=labels,
            nearest=np.vstack([paid, np.maximum(self.nearest[1:], paid)]),
            cost=total_cost(instance.weights, paid),
            unserved=unserved,
            misplaced=misplaced,
            runners_up=np.where(labels == self.labels, self.runners_up, self.labels),
        )

    def with_runners_up(self, instance: Instance) -> "LimitedSolution":
        """If no flow has named any, take for each client the nearest median but its own."""
        if self.runners_up.max() >= 0 or len(self.medians) < 2:
            return self
        order = np.argsort(self.medians)  # Sources prune best in their own order.
        near = instance.costs.restrict(candidates=self.medians[order]).nearest(2)
        first, second = (np.append(order, -1)[near.ranked(rank)[0]] for rank in (0, 1))
        return replace(self, runners_up=np.where(first == self.labels, second, first))

    def radii(self, instance: LimitedInstance) -> Floats:
        """The clients' duals in the transportation problem: each cost plus its site's dual."""
        paid = instance.costs.paired(np.arange(instance.n_clients), self.medians[self.labels])
        return np.asarray(paid + self.duals[self.labels] * instance.rates)

    def by_distance(self, instance: Instance) -> Solution:
        free = evaluate(instance, self.medians)
        return free if free.cost else self  # Distances that are all 0 set no scale.

    @property
    def indifferent(self) -> Array:
        """Another median may serve as well, but need not have room."""
        return np.zeros(len(self.labels), dtype=bool)


class LimitedSearch(Search):
    """A search whose instance and solutions are known to have limits."""

    instance: LimitedInstance
    best: LimitedSolution

    @property
    def clusters(self) -> Indices:
        return self.best.clusters(self.instance)


def shortfall(limits: Limits, paid: Floats, violation: float) -> tuple[int, int]:
    """The number of clients left out, and the demand that is left out or violates a limit."""
    left_out = limits.demands[np.isinf(paid)]
    return len(left_out), int(violation + np.maximum(left_out, 1).sum())
