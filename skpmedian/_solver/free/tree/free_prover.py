"""The loop that builds a tree on the clients' lists, and a new one if they prove too short."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ...._runtime.alerts import warn
from ...._runtime.progress import Phase
from ...._runtime.run import current_run
from ...._types import Floats
from ...common.bound.multipliers import Multipliers
from ...common.bounded_lists import usual_room
from ...common.budgets import budgets
from ...common.objective import verify
from ...common.search import Search
from ...common.tree.fixing import CLOSED, fixed_states
from ...common.tree.prover import Prover
from . import lists
from .list_proof import Proof


class FreeProver(Prover):
    def __init__(self, search: Search, start: Multipliers | None) -> None:
        self.search, self._start = search, start
        self._reach, self._room = np.zeros(search.instance.n_clients), usual_room(search)
        self._proof: Proof | None = None

    def advance(self) -> bool:
        search, progress = self.search, current_run().progress
        covering = search.best.unserved > 0
        progress.phase(Phase.MEETING_LIMITS if covering else Phase.BRANCHING)
        if self._proof is None:
            self._proof = self._plant_covering() if covering else self._plant()
        proof = self._proof
        goal = self.growth * proof.explored
        while proof.explored <= goal:
            if not proof.is_finished:
                proof.grow()
            progress.explored(proof.explored)
            if covering and not search.best.unserved:
                self._proof = None
                return False
            nearest = proof.undercharged()
            if nearest is not None and self._lengthen(proof.lists, nearest):
                self._proof = None
                return False
            if proof.is_finished:
                if nearest is not None and not covering:
                    _warn_if_crowded(search, proof.lists, nearest)
                return True
        return False

    def _plant(self) -> Proof:
        """Drop the candidates that the root's reduced costs rule out, and list the others."""
        search, instance, best = self.search, self.search.instance, self.search.best
        start = self._start or Multipliers.around(instance, best)
        radii, scales = start.radii, start.scales
        root = search.certificate or verify(instance, search.radii if search.bound else radii)
        search.certify(root)
        tol = search.settings.pruning_tol
        slack = root.slack(instance.p, best.cost * (1 - tol))
        kept = fixed_states(root.savings, instance.p, slack) != CLOSED
        kept[best.medians] = True
        candidates = np.flatnonzero(kept)

        wanted = np.maximum(radii + budgets().tree_list_margin * scales, best.nearest[0] + scales)
        tiny = instance.n_clients * len(candidates) <= budgets().tree_lists_all_up_to
        self._reach = np.maximum(np.inf if tiny else wanted, self._reach)
        found = lists.list_for_tree(search, candidates, self._reach, scales, self._room, tol)
        return Proof(search, found, radii / found.radius_unit, start.openings)

    def _plant_covering(self) -> Proof:
        """Start a tree that finds medians which reach every client, or proves that none do."""
        search, instance = self.search, self.search.instance
        openings = np.full(instance.n_candidates, instance.p / instance.n_candidates)
        found = lists.list_for_cover(search, self._room)
        return Proof(search, found, np.zeros(instance.n_clients), openings)

    def _lengthen(self, cut: lists.Lists, nearest: Floats) -> bool:
        """Plan lists that reach these medians, and say whether any will be longer."""
        short = (nearest[0] >= cut.caps) & (cut.caps < self.search.instance.fallback)
        if (short & cut.crowded).any() and self._room < budgets().most_tree_pairs:
            self._room = min(2 * self._room, budgets().most_tree_pairs)
            return True
        further = np.maximum(nearest[1], 2 * nearest[0])
        short &= ~cut.crowded & (further > self._reach)
        self._reach = np.where(short, further, self._reach)
        if cut.problem.integral:  # Caps were rounded down, where the next unit would list no more.
            self._reach = cut.radius_unit * np.ceil(self._reach / cut.radius_unit)
        return bool(short.any())


def _warn_if_crowded(search: Search, cut: lists.Lists, nearest: Floats) -> None:
    if search.gap > cut.tol and (nearest[0] >= cut.caps)[cut.crowded].any():
        warn(
            f"The gap stays at {search.gap:.3%}: many distances are alike, and closing it would "
            f"take more than {budgets().most_tree_pairs:,} distances in memory. Raise tol.",
            ConvergenceWarning,
        )
