"""The best answer so far, where an answer is medians with an assignment."""

from functools import cached_property

import numpy as np

from ..._runtime.run import current_run, evenly_spaced
from ..._types import Floats, Indices
from ..objective import Solution
from ..search import Search
from .assignment import Loading, assigned
from .instance import LimitedInstance

_ANCHOR_CLIENTS, _ANCHOR_CLIENTS_PER_MEDIAN = 4096, 32


class LimitedSearch(Search):
    instance: LimitedInstance
    best: Loading

    def _first(self, start: Indices) -> Loading:
        return assigned(self.instance, _with_room(self.instance, start), np.zeros(len(start)))

    @property
    def clusters(self) -> Indices:
        return self.clusters_in(self.best)

    def clusters_in(self, loading: Loading) -> Indices:
        clusters = np.maximum(loading.labels[self._anchors], 0)
        clusters[loading.medians] = np.arange(self.instance.p)
        return clusters

    def offer(self, medians: Indices) -> Loading:
        return self.offer_at(medians, self.best.prices[self.clusters[medians]])

    def offer_from_part(self, candidates: Indices, solution: Solution) -> None:
        assert isinstance(solution, Loading)
        self.offer_at(candidates[solution.medians], solution.prices)

    def offer_at(self, medians: Indices, prices: Floats) -> Loading:
        with current_run().time_limit(enforced=False):
            return self.keep(assigned(self.instance, medians, prices))

    @cached_property
    def _anchors(self) -> Indices:
        """For each candidate, a client near it."""
        instance, (n, m) = self.instance, self.instance.costs.shape
        if instance.square:
            return np.arange(n)
        clients = evenly_spaced(n, max(_ANCHOR_CLIENTS, _ANCHOR_CLIENTS_PER_MEDIAN * instance.p))
        pairs = instance.costs.restrict(clients).nearest(8 * -(-m // len(clients)) + 8)
        order = np.argsort(pairs.costs, kind="stable")
        listed, firsts = np.unique(pairs.columns[order], return_index=True)
        anchors = evenly_spaced(n * m, m) // m
        anchors[listed] = clients[pairs.rows()[order[firsts]]]
        return anchors


def _with_room(instance: LimitedInstance, start: Indices) -> Indices:
    """The start with the fixed sites last, and other sites where its limits do not add up."""
    limits, n_free = instance.limits, instance.n_candidates - instance.n_fixed
    count, total = instance.p - instance.n_fixed, limits.demands.sum()
    medians = np.append(start[start < n_free][:count], instance.fixed)
    for room, wanted in ((-limits.least, -total), (limits.most, total)):
        if (short := wanted - room[medians].sum()) > 0:
            closed = np.setdiff1d(np.arange(n_free), medians)
            largest = closed[np.argsort(-room[closed], kind="stable")][:count]
            smallest = np.argsort(room[medians[:count]], kind="stable")[: len(largest)]
            gains = room[largest] - room[medians[smallest]]
            swaps = np.searchsorted(np.cumsum(gains[gains > 0]), short) + 1
            medians[smallest[gains > 0][:swaps]] = largest[gains > 0][:swaps]
    return medians
