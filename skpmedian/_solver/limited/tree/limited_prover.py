"""Growing the tree under limits for a round at a time, and saying why a gap stays open."""

from sklearn.exceptions import ConvergenceWarning

from ...._runtime.alerts import warn
from ...common.bound.multipliers import Multipliers
from ...common.tree.prover import OPTIMAL_GAP, Prover
from ..limited_solution import LimitedSearch
from .cut_tree import LimitedTree


class LimitedProver(Prover):
    def __init__(self, search: LimitedSearch) -> None:
        self.search = search
        self._tree: LimitedTree | None = None

    def advance(self, start: Multipliers | None) -> bool:
        search = self.search
        if self._tree is None:
            self._tree = LimitedTree(search, start)
        tree = self._tree
        had_answer = search.best.is_feasible
        goal = self.growth * tree.explored
        while not tree.is_finished:
            tree.grow()
            if tree.explored >= goal:
                break
        if tree.is_finished and had_answer:
            _warn_if_open(search)
        return tree.is_finished


def _warn_if_open(search: LimitedSearch) -> None:
    if search.gap > max(search.settings.tol, 2 * OPTIMAL_GAP):
        cause = "the proof allows for rounding, which is large beside this cost"
        if search.instance.limits.needs_packing:
            cause = "with unequal demands, the proof does not try every way to share out whole rows"
        warn(f"The gap stays at {search.gap:.3%}: {cause}. Raise tol.", ConvergenceWarning)
