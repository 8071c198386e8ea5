"""Branch and cut under limits: rounds of cuts at the root, and then a best-first tree.

The heuristic's multipliers go in. The search receives a rising bound, and the medians that the core
heuristic finds from the tighter relaxation.
"""

import numpy as np

from ...._runtime.run import current_run
from ...._types import Array
from ...common.bound.multipliers import Multipliers
from ...common.budgets import budgets
from ...common.dive import Effort
from ...common.tree.group_branching import PseudoCosts
from ...common.tree.node_queue import Queue
from ..cuts.coarse import add_coarse_cuts
from ..cuts.relaxation import Point, Relaxation, Root, first_states
from ..limited_solution import LimitedSearch, LimitedSolution
from ..local_search.improvement import anneal_in_regions, pack_clients
from ..local_search.limited_core import improve_on_core
from ..local_search.regions import Guide
from .count_branching import split
from .cut_nodes import MEDIANS_PER_EXTRA_ROUND, NODE_PATIENCE, Bounding, Node, Patience
from .priced_proof import PricedProof

# Each failure of the core heuristic shrinks its share of the work by this factor.
CORE_SHARE_DECAY = 0.8
LEAST_GAIN = 0.02  # A gain counts if it is this share of the gap.
CORE_EFFORT = Effort(steps=80)
# The core heuristic waits while two rounds close more than this share of the gap.
BRISK_PROGRESS = 0.25
# The packing of a node with no free site gets this share of the usual effort.
LEAF_ANNEALING_SHARE = 0.1


class LimitedTree:
    def __init__(self, search: LimitedSearch, start: Multipliers | None) -> None:
        instance, run = search.instance, current_run()
        run.progress.phase("cuts")
        self._search, self.proof, self._queue = search, PricedProof(search), Queue[Node]()
        self._root, point = add_coarse_cuts(*Root.of(search, start))
        states = first_states(instance)
        self._history, self.explored, self._gaps = PseudoCosts(len(states)), 0, list[float]()
        self._at_root: Bounding | None = self._start_root(states, point)
        self.kept = self._pruned = np.inf  # The least bound of a kept node, and the least cutoff.
        self._began, self._core_share = run.work, budgets().core_share
        self._cores = self._core_work = 0
        self._report()

    @property
    def is_finished(self) -> bool:
        """Once a node is kept, the nodes of a higher bound can add nothing to the proof."""
        return self._open_bound > self.proof.cutoff or self._open_bound >= self.kept

    @property
    def _open_bound(self) -> float:
        return self._at_root.bound if self._at_root else self._queue.bound

    def grow(self) -> None:
        cutoff = self._pruned = self.proof.cutoff
        guide = self._cut(self._at_root, cutoff) if self._at_root else self._branch(cutoff)
        self._report()
        if guide is not None and not self.is_finished:
            self._improve(guide)

    def _report(self) -> None:
        self.proof.take(min(self._open_bound, self.kept, self._pruned))

    def _start_root(self, states: Array, start: Point) -> Bounding:
        node = Node(self._search.bound, states, start, int(self._search.rng.integers(2**62)))
        patience = Patience(*budgets().root_patience)
        extra = self._search.instance.p // MEDIANS_PER_EXTRA_ROUND
        patience = patience._replace(rounds=patience.rounds + extra)
        return Bounding(self._root, node, patience, distribute=True)

    def _cut(self, root: Bounding, cutoff: float) -> Relaxation | None:
        """Take a round at the root, and return its relaxation if that is worth rounding."""
        current_run().progress.phase("cuts")
        self._gaps.append(self._search.best.cost - root.highest)
        if root.round(cutoff):
            self._at_root = None
            self._take(root, _children(root, cutoff, self._history), cutoff)
        cost = self._search.best.cost
        gap, latest = cost - root.highest, cost - root.relaxation.bound
        # A round whose own bound is far below the best one has openings that guide nowhere.
        is_slow = len(self._gaps) > 2 and gap >= (1 - BRISK_PROGRESS) * max(self._gaps[-2], latest)
        return root.relaxation if is_slow or not self._search.best.is_feasible else None

    def _branch(self, cutoff: float) -> Relaxation | None:
        run, instance = current_run(), self._search.instance
        run.progress.phase("tree")
        is_large = instance.n_clients * instance.n_candidates > budgets().large_node_pairs

        def explore(node: Node) -> tuple[Bounding, tuple[Node, ...]]:
            bounding = Bounding(self._root, node, NODE_PATIENCE, distribute=is_large)
            while not bounding.round(cutoff):
                pass
            return bounding, _children(bounding, cutoff, self._history)

        batch = self._queue.pop_batch(cutoff, singly=is_large)
        outcomes = run.map(explore, batch)
        for node, (bounding, children) in reversed(list(zip(batch, outcomes, strict=True))):
            if node.branch:
                self._history.record(*node.branch, min(bounding.bound, cutoff) - node.bound)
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
            node_bytes = (
                point.radii.nbytes + 4 * point.duals.nbytes + point.cuts.members.nbytes
            ) // 2
            self._queue.push(child, self._queue.bytes(node_bytes + len(child.states)))

    def _offer(self, flow: LimitedSolution, *, thoroughly: bool) -> None:
        search, instance = self._search, self._search.instance
        if flow.beats(search.best) and flow.is_feasible:
            with current_run().time_limit(enforced=False):  # Stopping here would lose the medians.
                whole = search.keep(pack_clients(instance, flow, search.rng))
            if thoroughly and instance.limits.needs_packing:
                guide = Guide.blind(instance)
                search.keep(
                    anneal_in_regions(instance, whole, guide, search.rng, LEAF_ANNEALING_SHARE, 0.0)
                )

    def _improve(self, relaxation: Relaxation) -> None:
        """Search the core of a node, unless that has had its share of the work."""
        run, search, working = current_run(), self._search, relaxation.working
        if working is None or relaxation.places_left <= 0:
            return
        if self._core_work > self._core_share * (run.work - self._began):
            return
        run.progress.phase("core")
        before, began, point = search.best, run.work, relaxation.point
        start = Multipliers(point.radii, point.openings, self._root.scales)
        effort = CORE_EFFORT._replace(sweeps=self._cores % 2)
        improve_on_core(search, working, start, point.savings, effort, is_first=False)
        self._cores, self._core_work = self._cores + 1, self._core_work + run.work - began
        faded = max(CORE_SHARE_DECAY * self._core_share, budgets().least_core_share)
        has_gained = search.gain_over(before) > LEAST_GAIN * search.gap
        self._core_share = budgets().core_share if has_gained else faded


def _children(bounding: Bounding, cutoff: float, history: PseudoCosts) -> tuple[Node, ...]:
    if bounding.bound > cutoff or bounding.is_decided:
        return ()
    bounding.assign_if_whole()
    return split(bounding, history)
