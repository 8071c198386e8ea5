"""When the Lagrangean loop works on which bound, how hard, and when it stops."""

import numpy as np

from .ascent import Ascent
from .core import Effort
from .search import Search

QUICK = Effort(dives=2, steps=60)
_LONG_DIVE = 200
_SWEEPS = 50
# The bound is left alone when it could close no more than this share of the gap.
_NEGLIGIBLE_SHARE = 0.1
_NEGLIGIBLE_SHARE_IF_SLOW = 0.4
# A round is idle for the cost if it closes less than this share of the gap, or of one percent.
_IDLE_SHARE = 0.02
# Idle rounds in a row that end the work on a bound.
_PATIENCE = 2
_PATIENCE_IF_SMALL = 4
_SMALL, _LARGE = 2000, 10_000
# Beyond these gaps the relaxation may be, and surely is, a poor guide to the medians.
_WIDE_GAP, _VERY_WIDE_GAP = 1e-3, 1e-2


class Schedule:
    """Every rule counts work or progress, never seconds, so that runs repeat."""

    def __init__(self, search: Search) -> None:
        self._search, self._size = search, search.instance.n_clients
        self._slow = search.instance.slow_to_price
        self._share = _NEGLIGIBLE_SHARE_IF_SLOW if self._slow else _NEGLIGIBLE_SHARE
        self._rounds = self._idle_ascents = self._idle_cores = 0
        self._summit, self._bound = np.inf, 0.0
        # By how much the last working set flattered the bound.
        self._flattery = 2e-3 * search.best.cost if self._size > _LARGE else 0.0

    def _negligible(self, rise: float, value: float, share: float) -> bool:
        """Whether a bound of ``value`` is not worth raising by ``rise``."""
        best, tol = self._search.best, self._search.settings.tol
        if best.unserved:
            return rise <= 0.01 * abs(value)
        distance = best.cost - value
        return min(rise, distance) <= max(0.5 * tol * best.cost, share * distance)

    def high_enough(self, value: float, summit: float) -> bool:
        """Whether an ascent may stop. It is not worth more accuracy than its working set has."""
        lost_anyway = 0.0 if self._slow else 0.2 * self._flattery
        return self._negligible(summit - value - lost_anyway, value, _NEGLIGIBLE_SHARE / 2)

    def wants_ascent(self) -> bool:
        search = self._search
        if not self._rounds:
            return True
        if search.settings.in_path and search.gap <= _WIDE_GAP:
            return False
        reached = self._negligible(self._summit - search.bound, search.bound, self._share)
        return not reached and self._idle_ascents < _PATIENCE

    def wants_pricing(self, ascent: Ascent) -> bool:
        """Whether these radii are worth a pass; they can prove no more than their value."""
        bound = self._search.bound
        hopeless = self._negligible(ascent.value - bound, bound, _NEGLIGIBLE_SHARE)
        return not (self._slow and self._rounds and hopeless)

    def wants_core(self, ascent: Ascent | None) -> bool:
        """Not after an idle one, while it is the bound that holds the gap open."""
        if ascent is None or not self._idle_cores:
            return True
        cost = self._search.best.cost
        return cost - ascent.value > 0.35 * (cost - self._search.bound)

    def core_effort(self, ascent: Ascent | None) -> Effort:
        # While the bound moves, so do the openings that a long dive would round.
        if not self._rounds or (ascent is not None and self._size > _LARGE):
            return QUICK
        return Effort(
            dives=4 if 1000 < self._size <= _LARGE and not self._search.settings.in_path else 2,
            steps=_LONG_DIVE,
            sweeps=_SWEEPS if self._small_and_hard() or self._search.gap > _VERY_WIDE_GAP else 0,
            daring=1 + self._idle_cores if self._size <= _LARGE else 1,
        )

    def _small_and_hard(self) -> bool:
        return self._size <= _SMALL and self._search.gap > _WIDE_GAP

    def close_round(self, ascent: Ascent | None, gain: float) -> bool:
        """Take note of a round with or without an ascent, and say whether it was the last."""
        search = self._search
        self._rounds += 1
        risen, self._bound = search.bound - self._bound, search.bound
        if ascent is not None:
            self._summit = max(ascent.summit, ascent.value)
            self._flattery = max(0.0, ascent.value - search.bound)
            distance = np.inf if search.best.unserved else search.best.cost - search.bound
            idle = risen <= _NEGLIGIBLE_SHARE * distance
            self._idle_ascents = self._idle_ascents + 1 if idle else 0

        patience = _PATIENCE_IF_SMALL if self._small_and_hard() else _PATIENCE
        if search.settings.in_path:  # The search for the last p has done part of the work.
            patience //= 2
        if gain > _IDLE_SHARE * min(search.gap, 0.01):
            self._idle_cores = 0
        elif ascent is None or not self._idle_cores:
            self._idle_cores += 1
        if search.gap <= search.settings.tol:
            return True
        return self._idle_cores >= patience and not self.wants_ascent()
