"""``method="exact"`` under limits: branch and cut. ``LimitedTree``, at the end, is the way in."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._runtime.progress import Phase, warn
from ..._runtime.run import current_run
from ..._types import Array, Indices
from ..base.branching import (
    CLOSED,
    FREE,
    MOST_OPEN_GROUP,
    OPEN,
    OPTIMAL_GAP,
    Prover,
    Queue,
    Unit,
    fixed_states,
    group_around,
)
from ..base.core import LEAST_OPENING, THOROUGH_CORE
from ..base.instance import Instance
from ..base.sampling import lowest
from ..base.search import Cause, Obstacle
from ..base.subgradient import Multipliers
from ..base.tuning import budgets
from .cuts import Cuts, require_site
from .local_search import BRIEF_ANNEALING_SHARE, RegionSearch, improve_on_core, pack_clients
from .relax_and_cut import Point, Relaxation, Root, add_coarse_cuts, first_states
from .state import LimitedSearch, LimitedSolution
from .transport import assign_clients

_ROUNDING = "the proof allows for rounding, which is large beside this cost"
_WHOLE_ROWS = "with unequal demands, the proof does not try every way to share out whole rows"


# --- What the tree under limits proves.
# Under limits, a client cannot be sure of its nearest open site, so no list may stand for the rest.
# So this tree prices, and ``PricedProof`` reads it.
#
# 1. A node holds the solutions that obey its states and its branches. Each of its cuts holds for
#    all of those. Its bound is the Lagrangean function with the cuts dualised, from a pricing pass
#    over all clients and every candidate that it has not closed. Steps, on fewer pairs, prove
#    nothing.
# 2. A node with every site decided is a transportation problem. It is dropped if no flow keeps the
#    limits, which whole numbers decide exactly, and otherwise that flow's duals are priced. If
#    demands are unequal, the flow may split clients, and the node then *keeps* a bound below the
#    cutoff.
# 3. The tree's bound is the least of its open nodes' bounds, of those that are kept, and of the
#    cutoffs at which it has pruned or fixed. It is rounded up only to a unit that all pairs share.
# 4. While no solution is known, the cutoff lies above the cost of any, so passing it proves that
#    there is none.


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


# --- Bounding one node under limits, by rounds of relax and cut with reduced-cost fixing.
# A node goes in. Its bound comes out, with the medians that it suggests, and its children if any.


class Patience(NamedTuple):
    """The rounds end once the last ``rounds`` have closed under ``share`` of the node's gap."""

    rounds: int
    share: float
    bursts: int  # The number of bursts of steps in a round.


NODE_PATIENCE = Patience(1, 0.25, 2)
MEDIANS_PER_EXTRA_ROUND = 12  # With more medians a tree gains less, so the root gets more rounds.


class Node(NamedTuple):
    bound: float
    states: Array  # Each candidate is free, open or closed.
    start: Point  # Its cuts include the branches that lead here.
    seed: int


class Bounding:
    """The work on one node. The root's is spread over many calls of ``round``."""

    def __init__(self, root: Root, node: Node, patience: Patience, *, distribute: bool) -> None:
        self.rng, self.bound = np.random.default_rng(node.seed), node.bound
        self.relaxation = Relaxation(root, node.states, node.start, self.rng)
        self.highest = -np.inf  # The best bound of its own rounds.
        self.flow: LimitedSolution | None = None  # For the latest medians that were assigned.
        self._patience, self._distribute, self._bounds = patience, distribute, list[float]()

    @property
    def is_decided(self) -> bool:
        relaxation = self.relaxation
        return not 0 < relaxation.places_left < np.count_nonzero(relaxation.states == FREE)

    def round(self, cutoff: float) -> bool:
        """Raise the bound, and say whether that was the last round worth taking."""
        relaxation, (rounds, share, bursts) = self.relaxation, self._patience
        if self.is_decided:  # No branch can follow, so the node gets the patience of a root.
            rounds, share, _ = budgets().root_patience
            if self._settle(cutoff):
                return True
        bound = relaxation.round(cutoff, bursts, distribute=self._distribute)
        self.highest, self.bound = max(self.highest, bound), max(self.bound, bound)
        if self.bound > cutoff:
            return True
        if not self.is_decided:
            free = np.flatnonzero(relaxation.states == FREE)
            savings = relaxation.point.savings[free]
            relaxation.states[free] = fixed_states(savings, relaxation.places_left, cutoff - bound)
            if self.is_decided:
                return False
        relaxation.separate()
        self._bounds.append(self.highest)
        if len(self._bounds) <= rounds:
            return False
        return not self.highest - self._bounds[-rounds - 1] > share * (cutoff - self.highest)

    def assign_if_whole(self) -> None:
        openings = self.relaxation.point.openings
        if self.flow is None and openings @ (1 - openings) < budgets().nearly_whole_doubt:
            self.flow = self._assign(lowest(-openings, self.relaxation.root.search.instance.p))

    def _settle(self, cutoff: float) -> bool:
        """Bound a node with no free site by its flow, and say whether that is the last word."""
        relaxation, instance = self.relaxation, self.relaxation.root.search.instance
        if self.flow is not None:
            return False
        states = relaxation.states
        states[states == FREE] = OPEN if relaxation.places_left > 0 else CLOSED
        opened = np.flatnonzero(states == OPEN)
        if relaxation.places_left or not (flow := self._assign(opened)).is_feasible:
            self.bound = np.inf
            return True
        self.flow, point, radii = flow, relaxation.point, flow.radii(instance)
        if instance.limits.anchored:  # A median serves itself, so no other may gain from it.
            radii[flow.medians] = flow.duals.min() * instance.rates[flow.medians]
        duals = point.duals.copy()
        duals[flow.medians] = flow.duals
        no_cuts = Cuts.none(relaxation.root.cells)
        relaxation.point = point._replace(radii=radii, duals=duals, cuts=no_cuts)
        bound = relaxation.price(relaxation.prices(), distribute=self._distribute)
        self.bound = max(self.bound, bound)
        return self.bound > cutoff or not instance.has_knapsacks

    def _assign(self, medians: Indices) -> LimitedSolution:
        instance, duals = self.relaxation.root.search.instance, self.relaxation.point.duals
        return assign_clients(instance.relaxed, medians, duals[medians], exact=True)


# --- Branching under limits: a group of neighbouring cells has a median or none, or else one site.
# A bounded node goes in, and two children come out. Between them they hold all of its solutions.


def split(bounding: Bounding) -> tuple[Node, Node]:
    relaxation, instance = bounding.relaxation, bounding.relaxation.root.search.instance
    cells, states, point = relaxation.root.cells, relaxation.states, relaxation.point
    start = point._replace(cuts=point.cuts.without_trends())
    seeds = bounding.rng.integers(2**62, size=2).tolist()
    more, fewer = (Node(bounding.bound, states.copy(), start, seed) for seed in seeds)
    # The site that is most in doubt is the centre. If none is, an open one wins by a small margin.
    openings = point.openings[free := np.flatnonzero(states == FREE)]
    site = free[centre := int((openings * (1 + LEAST_OPENING - openings)).argmax())]
    nearest = instance.costs.restrict(instance.anchors[[site]], free).nearest(len(free))
    group = free[group_around(nearest, openings, centre)]
    members = np.isin(np.arange(cells.count), cells.of_sites[group])
    inside, opening = members[cells.of_sites], relaxation.cell_openings[members].sum()
    is_open_anyway = opening > MOST_OPEN_GROUP or (states[inside] == OPEN).any()
    # Only a multiplier enforces a branch on a group, so the same one could come again for ever.
    is_repeated = (start.cuts.members[start.cuts.is_branch] == members).all(axis=1).any()
    if len(group) == 1 or is_open_anyway or is_repeated:
        more.states[site], fewer.states[site] = OPEN, CLOSED
        return more, fewer
    fewer.states[inside] = CLOSED
    cuts = start.cuts.join(require_site(cells, members))
    return more._replace(start=start._replace(cuts=cuts)), fewer


# --- Branch and cut under limits: rounds of cuts at the root, and then a best-first tree.
# The heuristic's multipliers go in. The search receives a rising bound, and the medians that the
# core heuristic finds from the tighter relaxation.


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
