"""What a tree proves, and when it may finish.

Without limits, the tree works on lists that are cut short, and ``Proof`` reads it.

1. The lists charge no solution more than it costs, unless it is known to cost ``Lists.outside`` or
   more. Cutting a list, for whatever reason, only lowers what they charge.
2. The tree knows nothing but the lists. Its bound is the least of its open nodes' bounds, of the
   cutoffs at which it has pruned, and of what the solutions that it met are charged. So no solution
   is charged less, at any moment, whatever becomes of those that it hands back.
3. So the lesser of that bound and ``outside`` bounds the optimum. Nothing else raises the search's
   bound here, and nothing but a bound on the lists enters the tree or is rounded up to a unit.
4. A tree is finished once its bound passes its cutoff. That closes the gap, unless it has met
   medians that the lists *undercharge*: they are charged less than the incumbent costs, but are no
   better. Only longer lists, and a new tree, can prove more than that charge.

Under limits, a client cannot be sure of its nearest open site, so no list may stand for the rest.
There the tree prices, and ``PricedProof`` reads it.

5. A node holds the solutions that obey its states and its branches. Each of its cuts holds for all
   of those. Its bound is the Lagrangean function with the cuts dualised, from a pricing pass over
   all clients and every candidate that it has not closed. Steps, on fewer pairs, prove nothing.
6. A node with every site decided is a transportation problem. It is dropped if no flow keeps the
   limits, which whole numbers decide exactly, and otherwise that flow's duals are priced. If
   demands are unequal, the flow may split clients, and the node then *keeps* a bound below the
   cutoff.
7. The tree's bound is the least of its open nodes' bounds, of those that are kept, and of the
   cutoffs at which it has pruned or fixed. It is rounded up only to a unit that all pairs share.
8. While no solution is known, the cutoff lies above the cost of any, so passing it proves that
   there is none.
"""

import numpy as np

from ..._runtime.run import current_run
from ..._types import Array, Floats
from ..instance import Instance
from ..search import Search, offer_nearest
from ..swaps import SwapLists, swap_search
from .lists import Lists
from .lists import Params as ListParams
from .regions import Forest
from .tree import Found, Tree
from .units import Unit


class Params:
    # It lies between that of a region's trees and the least gap that is asked for.
    tolerance = 2e-9
    heat = 0.3  # Annealing starts at this share of the square root of the clients left out.
    sweeps = 10


class Proof:
    def __init__(self, search: Search, lists: Lists, radii: Floats, openings: Array) -> None:
        self._search, self.lists = search, lists
        self._forest = Forest(Tree(lists.problem, radii, openings[lists.candidates]))
        # Of the solutions that were evaluated, the lists charge this one least.
        self._cheapest = search.best
        self._least_charge = float("inf")

    @property
    def explored(self) -> int:
        return self._forest.explored

    @property
    def is_finished(self) -> bool:
        return self._forest.is_exhausted or self._forest.bound > min(self._cutoffs())

    def grow(self) -> None:
        """Explore some nodes, and hand the search their medians and their bound."""
        for found in self._forest.grow(min(self._cutoffs()))[:1]:
            self._offer(found)
        self._search.raise_bound(self.lists.proves(self._forest.bound))

    def anneal(self) -> None:
        """Seek medians that leave fewer clients out, to which a bound of 0 is no guide."""
        problem, best = self.lists.problem, self._search.best
        lists, heat = SwapLists.of(problem.pairs, problem.weights), Params.heat * best.unserved**0.5
        ends = current_run().map(
            lambda rng: swap_search(lists, best.medians, rng, heat, Params.sweeps),
            self._search.rng.spawn(2),
        )
        for end in ends:
            self._offer(Found(end.medians, end.cost(lists)))

    def undercharged(self) -> Floats | None:
        """If the lists hold the bound back, each client's nearest medians in such a solution."""
        wanted, attainable = self._cutoffs()
        return self._cheapest.nearest if attainable < wanted else None

    def _offer(self, found: Found) -> None:
        search, lists, charge = self._search, self.lists, found.charge
        if charge < self._least_charge and charge <= lists.cutoff(search.best, at_all=True):
            self._cheapest = offer_nearest(search, lists.candidates[found.medians])
            self._least_charge = charge

    def _cutoffs(self) -> tuple[float, float]:
        problem = self.lists.problem
        tolerance = 0.0 if problem.integral else Params.tolerance
        return self.lists.cutoff(self._search.best), problem.cutoff(self._least_charge, tolerance)


class PricedProof:
    """It gives a tree under limits its cutoff, and hands the search what its bound proves."""

    def __init__(self, search: Search) -> None:
        self._search, instance, best = search, search.instance, search.best
        self._dearest = best.cost if best.is_feasible else _dearest_solution(instance)
        self._unit = Unit.of(instance, self._dearest, ListParams.optimal / 100)

    @property
    def cutoff(self) -> float:
        """The bound above which a node holds nothing that beats the incumbent by ``tol``."""
        best, unit = self._search.best, self._unit
        if not best.is_feasible:
            return 1.01 * self._dearest or 1.0
        is_exact = unit is not None and unit.least == unit.most
        tol = max(self._search.settings.pruning_tol, 0.0 if is_exact else ListParams.optimal)
        return unit.cutoff(best.cost * (1 - tol)) if unit else best.cost * (1 - tol)

    def take(self, bound: float) -> None:
        if not self._search.best.is_feasible and bound >= self.cutoff:
            bound = np.inf
        self._search.raise_bound(self._unit.rounded_up(bound) if self._unit else bound)


def _dearest_solution(instance: Instance) -> float:
    """What the clients would pay if each went to the dearest candidate that it may."""
    total = 0.0
    for part, costs in instance.costs.chunks():
        pairs, dearest = costs.nearest(None), np.zeros(costs.shape[0])
        rows, paid = pairs.rows(), pairs.costs
        if costs.underestimates:
            paid = costs.paired(rows, pairs.columns.astype(np.intp))
        np.maximum.at(dearest, rows, paid)
        total += float(instance.weights[part] @ dearest)
    return total
