"""The best answer so far, where an answer is medians with an assignment."""

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats, Indices
from ..objective import Solution
from ..search import Search
from .assignment import Loading, assigned
from .bisection import bisected
from .improvement import packed
from .instance import LimitedInstance


class LimitedSearch(Search):
    instance: LimitedInstance
    best: Loading
    _exact: Loading | None = None

    def _first(self, start: Indices) -> Loading:
        instance, prices = self.instance, np.zeros(len(start))
        # Its own generator leaves the search without limits as it would be on its own.
        noise = np.random.default_rng(start)
        if not self.settings.keeps_start and (halved := bisected(instance, noise)):
            return self._loading(halved[0], prices, halved[1], exact=False)
        return self._loading(with_room(instance, start), prices)

    @property
    def clusters(self) -> Indices:
        return self.best.clusters(self.instance)

    def offer(self, medians: Indices) -> Loading:
        return self.offer_at(medians, self.best.prices[self.clusters[medians]])

    def offer_from_part(self, candidates: Indices, solution: Solution) -> None:
        assert isinstance(solution, Loading)
        self.offer_at(candidates[solution.medians], solution.prices)

    def offer_at(self, medians: Indices, prices: Floats) -> Loading:
        with current_run().time_limit(enforced=False):
            return self.keep(self._loading(medians, prices))

    def assign_exactly(self) -> None:
        """The search compares assignments over a few choices, but the answer gets the best one."""
        best, run = self.best, current_run()
        is_needless = best is self._exact or best.unserved or self.instance.limits.needs_packing
        if not (is_needless or run.is_overdue):
            with run.time_limit(enforced=False):
                self.keep(
                    assigned(self.instance, best.medians, best.prices, best.labels, exact=True)
                )
            self._exact = self.best

    def _loading(
        self, medians: Indices, prices: Floats, labels: Indices | None = None, *, exact: bool = True
    ) -> Loading:
        relaxed = assigned(self.instance.relaxed, medians, prices, labels, exact=exact)
        return packed(self.instance, relaxed, self.rng)


def with_room(instance: LimitedInstance, start: Indices) -> Indices:
    """The start with the fixed sites last, and other sites where the demand cannot fit."""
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
    roomiest = limits.most[:n_free].argmax() if count else medians[0]
    if limits.most[medians].max() < limits.demands.max() <= limits.most[roomiest]:
        medians[limits.most[medians[:count]].argmin()] = roomiest
    return medians
