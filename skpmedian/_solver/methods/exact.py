"""``method="exact"``: the Lagrangean heuristic, and then branch and bound."""

from typing import Self

import numpy as np

from ..._distances.rounding import EPS
from ..._runtime.run import current_run
from ..._types import Indices
from ..bound.certificate import verify
from ..bound.multipliers import Multipliers
from ..instance import Solution
from ..search import Search
from ..tree.fixing import fixed_states
from ..tree.lists import covering, listed
from ..tree.regions import Forest
from ..tree.subproblem import CLOSED, Subproblem
from ..tree.tree import Tree
from .lagrangean import Lagrangean
from .method import Method
from .schedule import BEFORE_TREE


class Params:
    optimal = 5e-9  # The gap that ``tol=0`` asks for, well above the allowance for rounding.
    margin = 1.5  # Lists go this far past each radius, on its scale.
    tiny = 20_000  # Pairs up to which all are listed.
    growth = 1.25  # A round enlarges the tree by this factor, which keeps the history short.


class Exact(Method):
    proves = exhaustive = True

    # Of the latest tree:
    _problem: Subproblem
    _candidates: Indices  # Those that it lists.
    _limit: float  # What it leaves out costs at least this.

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._heuristic = Lagrangean(search, BEFORE_TREE)
        self._rounds_left = search.settings.max_iter
        self._tol = 0.999 * min(search.settings.tol, 1.0)
        self._reach = np.zeros(search.instance.n_clients)
        self._forest: Forest | None = None

    def take_over(self, previous: Self) -> None:
        self._heuristic.take_over(previous._heuristic)

    def round(self) -> bool:
        search = self.search
        if self._rounds_left:
            self._rounds_left = 0 if self._heuristic.round() else self._rounds_left - 1
        elif search.best.unserved:
            self._serve_everyone()
            return bool(search.best.unserved)
        elif self._branch():
            return True
        # A whole cost may allow a gap of exactly 0, which is for the tree to find out.
        near_enough = search.gap <= Params.optimal and search.best.cost % 1 != 0
        return search.gap <= search.settings.tol or near_enough

    def _branch(self) -> bool:
        """Grow the tree, and say whether nothing is left in it."""
        search, progress = self.search, current_run().progress
        progress.phase("tree")
        forest = self._forest = self._forest or self._plant()
        goal = Params.growth * forest.explored
        while self._forest is forest and forest.explored <= goal:
            forest.grow(self._cutoff(), self._offer)
            proven = self._problem.proven(forest.bound, self._cutoff())
            search.raise_bound(min(proven, self._limit, search.best.cost))
            progress.bounds(search.best.cost, search.bound, search.gap, forest.explored)
            if forest.bound > self._cutoff():
                return True
        return False

    def _cutoff(self) -> float:
        tol = self._tol if self._problem.whole else max(self._tol, Params.optimal)
        return self._problem.cutoff(self.search.best.cost, tol)

    def _plant(self) -> Forest:
        """Drop the candidates that the root's reduced costs rule out, and list the others."""
        search, instance, best = self.search, self.search.instance, self.search.best
        radii, openings, scales = self._heuristic.multipliers or Multipliers.around(instance, best)
        proof = search.certificate or verify(instance, search.radii if search.bound else radii)
        search.certify(proof)
        self._limit = best.cost * (1 - self._tol)
        slack = proof.slack(instance.weights, instance.p, self._limit)
        kept = fixed_states(proof.savings, instance.p, slack) != CLOSED
        kept[best.medians] = True
        self._candidates = np.flatnonzero(kept)

        wanted = np.maximum(radii + Params.margin * scales, best.nearest[0] + scales)
        tiny = instance.n_clients * len(self._candidates) <= Params.tiny
        self._reach = np.minimum(
            np.maximum(np.inf if tiny else wanted, self._reach), instance.ceiling
        )
        self._problem = listed(search, self._candidates, self._reach, scales)
        self._allow_for_rounding(best)
        return Forest(Tree(self._problem, radii, openings[self._candidates], search.bound))

    def _offer(self, medians: Indices, listed_cost: float) -> None:
        search = self.search
        if listed_cost > max(self._cutoff(), search.best.cost * (1 - Params.optimal / 10)):
            return
        rival = search.offer(self._candidates[medians])
        self._allow_for_rounding(rival)
        # The tree cannot rule out medians that its lists undercharge, so it starts over.
        short = (rival.nearest[0] > self._reach) & (listed_cost <= self._cutoff())
        if short.any():
            further = np.maximum(rival.nearest[1], 2 * self._reach)
            self._reach, self._forest = np.where(short, further, self._reach), None

    def _allow_for_rounding(self, evaluated: Solution) -> None:
        """A leaf is closed by its computed cost, and its exact one may be lower."""
        instance = self.search.instance
        if not (self._problem.whole or evaluated.unserved):
            error = instance.weights @ instance.costs.rounding.up_to(evaluated.nearest[0])
            summed = evaluated.cost * (1 - instance.n_clients * EPS)
            self._limit = min(self._limit, summed - float(error))

    def _serve_everyone(self) -> None:
        """Find medians that reach every client, or prove that there are none."""
        search, instance = self.search, self.search.instance
        current_run().progress.phase("covering")
        openings = np.full(instance.n_candidates, instance.p / instance.n_candidates)
        tree = Tree(covering(search), np.zeros(instance.n_clients), openings, 0.0)

        def offer(medians: Indices, unserved: float) -> None:
            if unserved < search.best.unserved:
                search.offer(medians)

        while tree.n_open and search.best.unserved:
            tree.grow(0.0, offer)
        if search.best.unserved:
            search.raise_bound(np.inf)
        self._heuristic = Lagrangean(search, BEFORE_TREE)
