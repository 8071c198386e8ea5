"""Branch and cut under limits: rounds of cuts at the root, and then a best-first tree.

The heuristic's multipliers go in. The search receives a rising bound, and the medians that the core
heuristic finds from the tighter relaxation.
"""

import numpy as np

from ...._runtime.progress import Phase
from ...._runtime.run import current_run
from ...common.bound.multipliers import Multipliers
from ...common.budgets import budgets
from ...common.dive import THOROUGH_CORE
from ...common.tree.node_queue import Queue
from ...common.tree.prover import Prover
from ..cuts.coarse import add_coarse_cuts
from ..cuts.relaxation import Relaxation, Root, first_states
from ..limited_solution import LimitedSearch, LimitedSolution
from ..local_search.improvement import BRIEF_ANNEALING_SHARE, RegionSearch, pack_clients
from ..local_search.limited_core import improve_on_core
from .cell_branching import split
from .cut_nodes import MEDIANS_PER_EXTRA_ROUND, NODE_PATIENCE, Bounding, Node, Patience
from .priced_proof import PricedProof


class LimitedTree(Prover):
    def __init__(self, search: LimitedSearch, start: Multipliers | None) -> None:
        instance, run = search.instance, current_run()
        run.progress.phase(Phase.RAISING)
        self._search, self.proof, self._queue = search, PricedProof(search), Queue[Node]()
        self._root, point = add_coarse_cuts(*Root.of(search, start))
        node = Node(search.bound, first_states(instance), point, int(search.rng.integers(2**62)))
        patience = Patience(*budgets().root_patience)
        patience = patience._replace(rounds=patience.rounds + instance.p // MEDIANS_PER_EXTRA_ROUND)
        self._at_root: Bounding | None = Bounding(self._root, node, patience, distribute=True)
        self.kept = self._pruned = np.inf  # The least bound of a kept node, and the least cutoff.
        self._began, self.explored, self._cores, self._core_work = run.work, 0, 0, 0
        self._report()

    @property
    def is_finished(self) -> bool:
        """Once a node is kept, the nodes of a higher bound can add nothing to the proof."""
        return self._open_bound > self.proof.cutoff or self._open_bound >= self.kept

    @property
    def _open_bound(self) -> float:
        return self._at_root.bound if self._at_root else self._queue.bound

    def advance(self) -> bool:
        goal, had_answer = self.growth * self.explored, self._search.best.is_feasible
        while not self.is_finished:
            cutoff = self._pruned = self.proof.cutoff
            guide = self._cut(self._at_root, cutoff) if self._at_root else self._branch(cutoff)
            self._report()
            if guide is not None and not self.is_finished:
                self._improve(guide)
            if self.explored >= goal:
                break
        if self.is_finished and had_answer:
            self.proof.warn_if_open()
        return self.is_finished

    def _report(self) -> None:
        self.proof.take(min(self._open_bound, self.kept, self._pruned))

    def _cut(self, root: Bounding, cutoff: float) -> Relaxation:
        current_run().progress.phase(Phase.RAISING)
        if root.round(cutoff):
            self._at_root = None
            self._take(root, _children(root, cutoff), cutoff)
        return root.relaxation

    def _branch(self, cutoff: float) -> Relaxation | None:
        run, instance = current_run(), self._search.instance
        run.progress.phase(Phase.BRANCHING)
        is_large = instance.n_clients * instance.n_candidates > budgets().large_node_pairs

        def explore(node: Node) -> tuple[Bounding, tuple[Node, ...]]:
            bounding = Bounding(self._root, node, NODE_PATIENCE, distribute=is_large)
            while not bounding.round(cutoff):
                pass
            return bounding, _children(bounding, cutoff)

        outcomes = run.map(explore, self._queue.pop_batch(cutoff, singly=is_large))
        for bounding, children in reversed(outcomes):
            self._take(bounding, children, cutoff)
        run.progress.explored(self.explored)
        return next((bounding.relaxation for bounding, children in outcomes if children), None)

    def _take(self, bounding: Bounding, children: tuple[Node, ...], cutoff: float) -> None:
        self.explored += 1
        if bounding.flow is not None:
            self._offer(bounding.flow, thoroughly=not children)
        if not children and bounding.bound <= cutoff:
            self.kept = min(self.kept, bounding.bound)
        for child in children:
            point = child.start
            held = point.radii.nbytes + 4 * point.duals.nbytes + point.cuts.members.nbytes
            self._queue.push(child, child.bound, self._queue.bytes(held // 2 + len(child.states)))

    def _offer(self, flow: LimitedSolution, *, thoroughly: bool) -> None:
        search, instance = self._search, self._search.instance
        if flow.beats(search.best) and flow.is_feasible:
            with current_run().time_limit(enforced=False):  # Stopping here would lose the medians.
                whole = search.keep(pack_clients(instance, flow, search.rng))
            if thoroughly and instance.limits.needs_packing:
                regions = RegionSearch.blind(instance, search.rng)
                search.keep(regions.anneal(whole, BRIEF_ANNEALING_SHARE, 0.0))

    def _improve(self, relaxation: Relaxation) -> None:
        """Search the core of a node, unless that has had its share of the work."""
        run, search, working = current_run(), self._search, relaxation.working
        if working is None or relaxation.places_left <= 0:
            return
        if self._core_work > budgets().core_share * (run.work - self._began):
            return
        run.progress.phase(Phase.IMPROVING)
        began, point = run.work, relaxation.point
        start = Multipliers(point.radii, point.openings, self._root.scales)
        effort = THOROUGH_CORE._replace(sweeps=self._cores % 2)
        improve_on_core(search, working, start, point.savings, effort, is_first=False)
        self._cores, self._core_work = self._cores + 1, self._core_work + run.work - began


def _children(bounding: Bounding, cutoff: float) -> tuple[Node, ...]:
    if bounding.bound > cutoff or bounding.is_decided:
        return ()
    bounding.assign_if_whole()
    return split(bounding)
