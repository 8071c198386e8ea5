"""What the tree without limits proves, and when it may finish.

The tree works on lists that are cut short, and ``Proof`` reads it.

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
"""

from ...._types import Array, Floats
from ...common.search import Search, offer_nearest
from ...common.tree.prover import NEGLIGIBLE_GAP
from .forest import Forest
from .list_tree import Found, Tree
from .lists import Lists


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
        if found := self._forest.grow(min(self._cutoffs())):
            self._offer(found)
        self.lists.report(self._search, self._forest.bound)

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
        tolerance = 0.0 if problem.integral else 2 * NEGLIGIBLE_GAP  # The regions take one.
        return self.lists.cutoff(self._search.best), problem.cutoff(self._least_charge, tolerance)
