"""When the Lagrangean loop works on which bound, how hard, and when it stops."""

import numpy as np

from .ascent import Ascent
from .core import Effort
from .search import Search

QUICK = Effort(dives=2, steps=60, pieces=0)
_LONG_DIVE = 200
_PIECES = 4
# The bound is left alone when it could close no more than this share of the gap.
_NEGLIGIBLE_SHARE = 0.1
_NEGLIGIBLE_SHARE_IF_SLOW = 0.4
# A round is idle for the cost if it closes less than this share of the gap.
_IDLE_SHARE = 0.02
_PATIENCE = 2
_PATH_GAP = 3e-3
_LARGE = 10_000


class Schedule:
    """Every rule counts work or progress, never seconds, so that runs repeat."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._slow = search.instance.slow_to_price
        self._share = _NEGLIGIBLE_SHARE_IF_SLOW if self._slow else _NEGLIGIBLE_SHARE
        self._rounds = self._idle_ascents = self._idle_cores = 0
        self._summit, self._bound = np.inf, 0.0
        # By how much the last working set flattered the bound.
        self._flattery = 2e-3 * search.best.cost if search.instance.n_clients > _LARGE else 0.0

    def _negligible(self, rise: float, value: float, share: float) -> bool:
        best, tol = self._search.best, self._search.settings.tol
        if best.unserved:
            return rise <= 0.01 * abs(value)
        return min(rise, best.cost - value) <= max(0.5 * tol * best.cost, share * (best.cost - value))

    def high_enough(self, value: float, summit: float) -> bool:
        """Whether an ascent may stop. It is not worth more accuracy than its working set has."""
        lost_anyway = 0.0 if self._slow else 0.2 * self._flattery
        return self._negligible(summit - value - lost_anyway, value, _NEGLIGIBLE_SHARE / 2)

    def wants_ascent(self) -> bool:
        bound = self._search.bound
        reached = self._negligible(self._summit - bound, bound, self._share)
        return not self._rounds or not (reached or self._idle_ascents >= _PATIENCE)

    def wants_pricing(self, ascent: Ascent) -> bool:
        """Whether these radii are worth a pass; they can prove no more than their value."""
        bound = self._search.bound
        hopeless = self._negligible(ascent.value - bound, bound, _NEGLIGIBLE_SHARE)
        return not (self._slow and self._rounds and hopeless)

    def core_effort(self, ascent: Ascent | None) -> Effort:
        n_clients = self._search.instance.n_clients
        # While the bound moves, so do the openings that a long dive would round.
        if not self._rounds or (ascent is not None and n_clients > _LARGE):
            return QUICK
        dives = 4 if 1000 < n_clients <= _LARGE else 2
        return Effort(dives, _LONG_DIVE, _PIECES if self._idle_cores else 0)

    def close_round(self, ascent: Ascent | None, gain: float) -> bool:
        """Take note of a round with or without an ascent, and say whether it was the last."""
        search = self._search
        self._rounds += 1
        risen, self._bound = search.bound - self._bound, search.bound
        distance = np.inf if search.best.unserved else search.best.cost - search.bound
        if ascent is not None:
            self._summit = max(ascent.summit, ascent.value)
            self._flattery = max(0.0, ascent.value - search.bound)
            idle = risen <= _NEGLIGIBLE_SHARE * distance
            self._idle_ascents = self._idle_ascents + 1 if idle else 0
        idle = gain <= _IDLE_SHARE * min(search.gap, 1.0)
        # Quick attempts alone never end the search.
        most = _PATIENCE if ascent is None else _PATIENCE - 1
        self._idle_cores = min(self._idle_cores + 1, most) if idle else 0
        import os #DBG
        if os.environ.get("DBG"): from .._runtime.run import current_run; c=search.best.cost; print(f"  n={search.instance.n_clients} t={current_run().seconds:.2f} cost {c:.8g} gain {100*gain:.4f} gap {100*search.gap:.4f}", ascent and f"work {100*(1-ascent.value/c):.4f} summit {100*(1-ascent.summit/c):.4f} supp {(search.dual.openings>0).sum()} pool {(ascent.savings>-1).sum()}") #DBG
        if search.gap <= search.settings.tol:
            return True
        if search.settings.in_path and search.gap <= _PATH_GAP: return True
        return self._idle_cores >= _PATIENCE and not self.wants_ascent()
