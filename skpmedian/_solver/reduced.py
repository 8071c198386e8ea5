"""Swap search on a subset of the candidates, and carrying its result back to the full instance."""

import numpy as np

from .._runtime.run import current_run
from .._types import Floats, Indices
from .columns import bounded_pairs
from .crossover import crossover
from .dual import local_distances
from .instance import Instance
from .search import Search
from .swap import Core, Service, swap_search

_FEWEST_PER_MEDIAN = 6
# The first temperature of annealing, in units of ``move_value``.
_HEAT = 0.03
_TINY = 2000
_MOST_REPAIRS = 5


def affordable_size(instance: Instance, pairs: float) -> int:
    """How many candidates a reduced problem of that size holds; each brings about 3.5 n / p."""
    return int(instance.p * max(_FEWEST_PER_MEDIAN, pairs / (3.5 * instance.n_clients)))


class Reduced:
    """Some candidates, the incumbent among them, as far as each client's fourth median.

    Swaps rarely look further. A client whose listed candidates all close is charged too little,
    which ``submit`` notices and repairs.
    """

    def __init__(self, search: Search, candidates: Indices) -> None:
        instance, best = search.instance, search.best
        self._search, self._candidates = search, candidates
        tiny = instance.n_clients * len(candidates) <= _TINY
        self._build(instance.ceiling if tiny else best.nearest[-1])
        self.incumbent = np.searchsorted(candidates, best.medians)
        first, second, _ = local_distances(instance, best)
        # About what is at stake in moving one median.
        self.move_value = (
            min(instance.weights @ (second - first), instance.weights @ first) / instance.p
        )

    def _build(self, reach: Floats) -> None:
        instance = self._search.instance
        self._reach = np.maximum(reach, self._search.reach)
        pairs = bounded_pairs(instance, self._candidates, self._reach)
        self.core = Core.of(pairs, instance.weights)

    def annealed(self, sweeps: int, daring: int = 1) -> list[Service]:
        """Two independent runs of annealing from the incumbent."""
        heat = _HEAT * daring * self.move_value
        return current_run().map(
            lambda noise: swap_search(self.core, self.incumbent, noise, heat, sweeps),
            self._search.rng.spawn(2),
        )

    def combined(self, rivals: list[Service]) -> Service:
        """A local optimum made of the best regions of the incumbent and these solutions."""
        core, base = self.core, Service.of(self.core, self.incumbent)
        for rival in rivals:
            pair = sorted([base, rival], key=lambda service: service.cost(core))
            base = Service.of(core, crossover(core, *pair))
        return swap_search(core, base.medians, self._search.rng)

    def submit(self, medians: Indices) -> float:
        """Offer these medians to the search, and return the share of the cost that is saved."""
        search, before = self._search, self._search.best
        if np.array_equal(np.sort(medians), np.sort(self.incumbent)):
            return 0.0
        for _ in range(_MOST_REPAIRS):
            rival = search.instance.evaluate(self._candidates[medians])
            search.consider(rival)
            short = rival.nearest[0] > self._reach * (1 + 1e-3)
            hidden = search.instance.weights[short] @ (rival.nearest[0, short] - self._reach[short])
            if not short.any() or hidden < 0.1 * (before.cost - rival.cost):
                break
            search.reach = np.where(
                short, np.maximum(rival.nearest[-1], search.reach), search.reach
            )
            self._build(self._reach)
            medians = swap_search(self.core, medians, search.rng).medians
        return search.gain_over(before)
