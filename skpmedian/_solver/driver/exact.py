"""``method="exact"``: the Lagrangean heuristic, and then the model's branch and bound."""

from typing import Self

from ..common.model import Model
from ..common.tree.prover import OPTIMAL_GAP
from .lagrangean import Lagrangean
from .method import Method

LEAST_HEURISTIC_TOL = 1e-4  # Below this gap the tree's root is quicker than the heuristic.


class Exact(Method):
    proves = exhaustive = True

    def __init__(self, model: Model, helper: type[Method]) -> None:
        super().__init__(model, helper)
        self._heuristic, self._prover = (
            Lagrangean(model, helper, LEAST_HEURISTIC_TOL),
            model.prover(),
        )
        self._rounds_left, self._stalled = model.search.settings.max_iter, False

    def begin(self) -> None:
        if self._rounds_left:
            self._heuristic.begin()

    def take_over(self, previous: Self) -> None:
        self._heuristic.take_over(previous._heuristic)

    def round(self) -> bool:
        search, was_feasible = self.search, self.search.best.is_feasible
        if self._rounds_left and not self._stalled:
            self._rounds_left, self._stalled = self._rounds_left - 1, self._heuristic.round()
        else:
            self.model.release()
            if self._prover.advance(self._heuristic.multipliers):
                return True
            if search.best.is_feasible and not was_feasible:
                # The tree has found a first solution, from which the heuristic starts afresh.
                self.model, self._stalled = type(self.model)(search), False
                self._heuristic = Lagrangean(self.model, self.helper, LEAST_HEURISTIC_TOL)
        # An integral cost may allow a gap of exactly 0, which is for the tree to find out.
        near_enough = search.gap <= OPTIMAL_GAP and search.best.cost % 1 != 0
        return search.gap <= search.settings.tol or near_enough
