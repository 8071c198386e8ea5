"""What the tree under limits proves.

Under limits, a client cannot be sure of its nearest open site, so no list may stand for the rest.
So this tree prices, and ``PricedProof`` reads it.

1. A node holds the solutions that obey its states and its branches. Each of its cuts holds for all
   of those. Its bound is the Lagrangean function with the cuts dualised, from a pricing pass over
   all clients and every candidate that it has not closed. Steps, on fewer pairs, prove nothing.
2. A node with every site decided is a transportation problem. It is dropped if no flow keeps the
   limits, which whole numbers decide exactly, and otherwise that flow's duals are priced. If
   demands are unequal, the flow may split clients, and the node then *keeps* a bound below the
   cutoff.
3. The tree's bound is the least of its open nodes' bounds, of those that are kept, and of the
   cutoffs at which it has pruned or fixed. It is rounded up only to a unit that all pairs share.
4. While no solution is known, the cutoff lies above the cost of any, so passing it proves that
   there is none.
"""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ...._runtime.alerts import warn
from ...common.instance import Instance
from ...common.obstacles import Cause, Obstacle
from ...common.tree.prover import OPTIMAL_GAP
from ...common.tree.units import Unit
from ..limited_solution import LimitedSearch

_ROUNDING = "the proof allows for rounding, which is large beside this cost"
_WHOLE_ROWS = "with unequal demands, the proof does not try every way to share out whole rows"


class PricedProof:
    """It gives a tree under limits its cutoff, and hands the search what its bound proves."""

    def __init__(self, search: LimitedSearch) -> None:
        self._search, instance, best = search, search.instance, search.best
        self._dearest = best.cost if best.is_feasible else _dearest_solution(instance)
        self._unit = Unit.of(instance, self._dearest, OPTIMAL_GAP / 100)

    @property
    def cutoff(self) -> float:
        """The bound above which a node holds nothing that beats the incumbent by ``tol``."""
        best, unit = self._search.best, self._unit
        if not best.is_feasible:
            return 1.01 * self._dearest or 1.0
        is_exact = unit is not None and unit.least == unit.most
        tol = max(self._search.settings.pruning_tol, 0.0 if is_exact else OPTIMAL_GAP)
        return unit.cutoff(best.cost * (1 - tol)) if unit else best.cost * (1 - tol)

    def take(self, bound: float) -> None:
        if not self._search.best.is_feasible and bound >= self.cutoff:
            self._search.rule_out(Obstacle(Cause.TREE))
        else:
            self._search.raise_bound(self._unit.rounded_up(bound) if self._unit else bound)

    def warn_if_open(self) -> None:
        """Say why a finished tree has left a gap."""
        if (gap := self._search.gap) > max(self._search.settings.tol, 2 * OPTIMAL_GAP):
            cause = _WHOLE_ROWS if self._search.instance.limits.needs_packing else _ROUNDING
            warn(f"The gap stays at {gap:.3%}: {cause}. Raise tol.", ConvergenceWarning)


def _dearest_solution(instance: Instance) -> float:
    """What the clients would pay if each went to the dearest candidate that it may."""
    total = 0.0
    for part, costs in instance.costs.chunks():
        pairs, dearest = costs.with_exact_lists().nearest(None), np.zeros(costs.shape[0])
        np.maximum.at(dearest, pairs.rows(), pairs.costs)
        total += float(instance.weights[part] @ dearest)
    return total
