"""An instance and a solution under limits on size.

Each client has a *demand*, and the sum of those at a median is its *load*, which has a lower and
an upper limit. A *dual* is the multiplier of a median's limit, for each unit of demand. It is
negative for a lower limit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._runtime.run import evenly_spaced
from ..._types import Array, Floats, Indices
from ..base.instance import DEPTH, Instance
from ..base.objective import Solution, evaluate, total_cost
from ..base.sampling import LARGE_SAMPLE, RANKING_SAMPLE_PER_MEDIAN
from ..base.search import Search
from ..base.tuning import budgets

TIGHT_ROOM = 0.01  # Under tight limits the clusters have less than this share of room to spare.


@dataclass(frozen=True)
class Limits:
    """Demands and limits are whole numbers, so that every sum of them is exact."""

    demands: Floats
    least: Floats  # Each open candidate must take at least this load.
    most: Floats  # It may take at most this load, which is finite.
    n_fixed: int = 0  # The number of fixed sites, which are the last candidates.
    anchored: bool = False  # Whether candidate i, if it is open, must serve client i.
    divisible: bool = False  # Whether a client may be split, as one of an aggregate may.
    # Whether each client stands for many, so that even a small site may serve part of it.
    merged: bool = False

    @cached_property
    def needs_packing(self) -> bool:
        """Whether the transportation problem may split a client that must go whole."""
        return not self.divisible and bool(self.demands.max() > 1)

    @cached_property
    def has_bulky_clients(self) -> bool:
        """Whether some site cannot hold some client, who then must not even be split onto it."""
        return not self.merged and bool(self.demands.max() > max(self.most.min(), 1))

    @cached_property
    def lowest_duals(self) -> Floats:
        """Only a lower limit lets a candidate's dual be negative."""
        return np.where(self.least > 0, -np.inf, 0.0)

    @cached_property
    def possible_counts(self) -> range:
        """The numbers of sites whose limits can add up to the whole demand."""
        n_free, demand = len(self.most) - self.n_fixed, self.demands.sum()
        needed = np.cumsum(np.append(self.least[n_free:].sum(), np.sort(self.least[:n_free])))
        held = np.cumsum(np.append(self.most[n_free:].sum(), np.sort(self.most[:n_free])[::-1]))
        ends = np.searchsorted(held, demand), np.searchsorted(needed, demand, "right")
        return range(self.n_fixed + int(ends[0]), self.n_fixed + int(ends[1]))

    def overloads(self, medians: Indices, labels: Indices) -> Floats:
        """How far each cluster's load is above its upper limit, or if negative below its lower."""
        loads = np.bincount(labels + 1, self.demands, len(medians) + 1)[1:]
        return np.asarray(loads - np.clip(loads, self.least[medians], self.most[medians]))

    def violation(self, medians: Indices, labels: Indices) -> float:
        return float(np.abs(self.overloads(medians, labels)).sum())


@dataclass(frozen=True)
class LimitedInstance(Instance):
    """Fixed sites have limits too, so here they are candidates, and ``p`` counts them."""

    limits: Limits
    free: Instance | None = None  # The same instance without limits.
    has_limits = True

    @cached_property
    def rates(self) -> Floats:
        """Each client's demand for a unit of weight, which turns a dual into a cost."""
        return self.limits.demands / self.weights

    @property
    def n_fixed(self) -> int:
        return self.limits.n_fixed

    @property
    def fixed(self) -> Indices:
        return np.arange(self.n_candidates - self.n_fixed, self.n_candidates)

    @property
    def has_small_clusters(self) -> bool:
        """Whether a single client matters to a cluster."""
        return not self.limits.divisible and self.n_clients <= budgets().small_cluster_size * self.p

    @property
    def has_knapsacks(self) -> bool:
        return self.limits.needs_packing and self.has_small_clusters

    @cached_property
    def is_tight(self) -> bool:
        """Whether many small clusters must each be filled almost exactly with whole clients."""
        room = np.sort(self.limits.most)[-self.p :].sum()
        is_full = self.limits.demands.sum() > (1 - TIGHT_ROOM) * room
        return bool(is_full and self.has_knapsacks and self.p > budgets().few_medians)

    @cached_property
    def relaxed(self) -> "LimitedInstance":
        """The instance in which clients may be split, which the transportation problem solves."""
        if not self.limits.needs_packing:
            return self
        relaxed = replace(self, limits=replace(self.limits, divisible=True))
        vars(relaxed)["anchors"] = self.anchors
        return relaxed

    @cached_property
    def anchors(self) -> Indices:
        """For each candidate, a client near it."""
        n, m = self.costs.shape
        if self.square or self.limits.anchored:
            return np.arange(m)
        clients = evenly_spaced(n, max(LARGE_SAMPLE, RANKING_SAMPLE_PER_MEDIAN * self.p))
        pairs = self.costs.restrict(clients).nearest(8 * -(-m // len(clients)) + 8)
        order = np.argsort(pairs.costs, kind="stable")
        listed, firsts = np.unique(pairs.columns[order], return_index=True)
        anchors = np.arange(m, dtype=np.intp) * n // m
        anchors[listed] = clients[pairs.rows()[order[firsts]]]
        return anchors

    def with_p(self, p: int) -> Self:
        """The limits stay as they are."""
        return replace(self, p=p, free=self.free and self.free.with_p(p - self.n_fixed))

    def part(
        self, clients: Indices, homes: Indices, gather: Callable[[Floats], Floats]
    ) -> tuple[Instance, Indices]:
        limits, candidates = self.limits, np.append(np.setdiff1d(homes, self.fixed), self.fixed)
        part, demands = super().part(clients, candidates, gather)[0], gather(limits.demands).round()
        least, most = limits.least[candidates], limits.most[candidates]
        small = Limits(demands, least, most, self.n_fixed, divisible=True, merged=True)
        return LimitedInstance(**vars(part), limits=small), candidates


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
