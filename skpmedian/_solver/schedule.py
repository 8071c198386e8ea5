"""When the Lagrangean loop works on which bound, how hard, and when it stops."""

from .ascent import Ascent
from .core import Effort
from .search import Search

# The bound is left alone when it could close no more than this share of the gap.
_NEGLIGIBLE_SHARE = 0.1
_PATIENCE = 2
FIRST_EFFORT = Effort(dives=2, steps=60, pieces=0)


class Schedule:
    """Every rule counts work or progress, never seconds, so that runs repeat."""

    bursts = 8

    def __init__(self, search: Search) -> None:
        self._search = search
        self._summit = float("inf")
        self._bound = 0.0
        self._idle_ascents = 0
        self._idle_cores = 0
        self._cores = 0
        self._moving = True

    def high_enough(self, value: float, summit: float, share: float = _NEGLIGIBLE_SHARE / 2) -> bool:
        best, tol = self._search.best, self._search.settings.tol
        slack = max(0.5 * tol * best.cost, share * (best.cost - value))
        if best.unserved:
            return summit - value <= 0.01 * summit
        return min(summit, best.cost) - value <= slack

    def wants_bound(self) -> bool:
        if self._cores == 0:
            return True
        reached = self.high_enough(self._search.bound, self._summit, _NEGLIGIBLE_SHARE)
        return not reached and self._idle_ascents < _PATIENCE

    def core_effort(self) -> Effort:
        if self._cores == 0:
            return FIRST_EFFORT
        n_clients = self._search.instance.n_clients
        dives = 4 if 1000 < n_clients < 10_000 else 2
        # While the bound still moves, so do the openings that a long dive would round.
        steps = FIRST_EFFORT.steps if self._moving and n_clients >= 10_000 else 200
        return Effort(dives, steps, 4 if self._idle_cores else 0)

    def close_round(self, ascent: Ascent, gain: float, raised: bool) -> bool:
        """Take note of a round, and say whether it was the last."""
        search = self._search
        self._cores += 1
        self._moving = False
        if raised:
            self._summit = ascent.summit
            risen, self._bound = search.bound - self._bound, search.bound
            idle = search.best.unserved or risen <= _NEGLIGIBLE_SHARE * search.gap * search.best.cost
            self._moving = risen > search.gap * search.best.cost
            self._idle_ascents = self._idle_ascents + 1 if idle else 0
        idle = gain <= 0.02 * min(search.gap, 1.0)
        self._idle_cores = self._idle_cores + 1 if idle else 0
        import os
        if os.environ.get("DBG"):
            from .._runtime.run import current_run
            c=search.best.cost
            print(f"  n={search.instance.n_clients} t={current_run().seconds:.2f} {raised:d} cost {c:.8g} gain {100*gain:.4f} gap {100*search.gap:.4f} work {100*(1-ascent.value/c):.4f} summit {100*(1-ascent.summit/c):.4f} supp {(search.dual.openings>0).sum()} pool {(ascent.savings>-1).sum()}")
        if search.gap <= search.settings.tol:
            return True
        return self._idle_cores >= _PATIENCE and not self.wants_bound()
