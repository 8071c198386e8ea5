"""``method="exact"`` under limits: branch and cut. ``LimitedTree``, at the end, is the way in."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._runtime.progress import Phase, warn
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.aggregation import Aggregate, aggregate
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
from ..base.column_generation import LEAST_MARGIN, adapt_margins, cut_to_budget
from ..base.core import LEAST_OPENING, THOROUGH_CORE
from ..base.instance import Instance
from ..base.objective import proven_value
from ..base.sampling import lowest, promote_at_random, ranks_by_cluster
from ..base.search import Cause, Obstacle
from ..base.seeding import plus_plus
from ..base.subgradient import SCATTER, Multipliers, active_count
from ..base.tuning import budgets
from .columns import (
    LEAST_DUAL_MARGIN,
    DualEstimates,
    Prices,
    all_savings,
    first_estimates,
    list_columns,
    per_unit_of_demand,
    price_candidates,
    proven_savings,
)
from .cut_steps import PairsWithCuts, merge_columns
from .cuts import LEAST, Cells, Cuts, require_site, separate_cuts
from .local_search import (
    BRIEF_ANNEALING_SHARE,
    RegionSearch,
    assign_and_pack,
    exchange_for_room,
    improve_on_core,
    pack_clients,
)
from .state import LimitedInstance, LimitedSearch, LimitedSolution
from .transport import assign_clients

NEAR_CAP = 0.9  # A radius that has moved this share of the way to its cap doubles its margin.
NEW_CUTS = 10  # A round adds up to this many cuts,
NEW_CUTS_PER_MEDIAN = 0.5  # and this many more for each median.
FINE_TOL = 1e-3  # A smaller gap could be lost to the safety margin of matrix products.
# A column is too short if unlisted clients may save it more scales for a mean demand.
MOST_MISSED = 0.01
MOST_DEPTH = 1024  # The depth of such a column doubles, up to this multiple of the first.

TRIAL_ROUNDS = 3  # These find the bound without cuts. Cuts get twice as many to show a gain.
MOST_ROUNDS = 20
BURSTS_PER_ROUND = 2
LEAST_GAIN = 0.02  # A smaller share of the cost may be an artefact of the aggregate.

_ROUNDING = "the proof allows for rounding, which is large beside this cost"
_WHOLE_ROWS = "with unequal demands, the proof does not try every way to share out whole rows"


# --- Relax and cut: a node's Lagrangean relaxation, with cuts that are dualised as they are found.
# The name is from Escudero, Guignard and Malik (Annals of Operations Research 50, 1994). Let x be
# the assignment and y the openings, and write cut k as ``a_k x + b_k y >= c_k``. Give each cut a
# multiplier u_k >= 0, and each client j, of weight w_j, a radius r_j. The Lagrangean function is
#
#     L(r, u) = sum_j w_j r_j + sum_k u_k c_k - (sum of s_i over the open candidates), where
#     s_i = sum_k u_k b_ki + max over allowed clusters C of
#           sum_{j in C} (w_j (r_j - d(j, i)) + sum_k u_k a_kji).
#
# The open candidates are those that the node has fixed open, and the free ones that save most, p in
# all. The two sums over k in a saving s_i are its *subsidies*. Any such r and u prove a bound.
#
# Each round lists pairs, takes steps on them, and prices all candidates that are not closed.


class Point(NamedTuple):
    """The variables of the relaxation, from which a node starts."""

    radii: Floats
    openings: Floats
    duals: Floats
    savings: Floats  # They rank the candidates.
    cuts: Cuts
    depths: Floats  # How far below its dual each candidate is listed, as a multiple of the first.


class Root(NamedTuple):
    """What all nodes share."""

    search: LimitedSearch
    instance: LimitedInstance  # The search's own, but with exact lists if the gap asks for those.
    cells: Cells
    scales: Floats  # Those of the radii.
    dual_scales: Floats

    @classmethod
    def of(cls, search: LimitedSearch, found: Multipliers | None) -> tuple["Root", Point]:
        """The root, and a start without cuts from the multipliers that the heuristic has found."""
        proof, around = search.certificate, Multipliers.around(search.instance, search.best)
        radii, openings, _ = found or around
        start = Multipliers(proof.radii if proof else radii, openings, around.scales)
        estimates, cells = first_estimates(search, start), Cells.of(search)
        savings = proof.savings if proof else openings
        depths = np.ones(len(savings))
        point = Point(start.radii, openings, estimates.duals, savings, Cuts.none(cells), depths)
        instance = search.instance
        if search.settings.tol < FINE_TOL:
            instance = replace(instance, costs=instance.costs.with_exact_lists())
        return cls(search, instance, cells, start.scales, estimates.scales), point


def first_states(instance: LimitedInstance) -> Array:
    states = np.full(instance.n_candidates, FREE, dtype=np.int8)
    states[instance.fixed] = OPEN
    return states


class Relaxation:
    def __init__(self, root: Root, states: Array, start: Point, rng: np.random.Generator) -> None:
        self.root, self.states, self.point, self._rng = root, states.copy(), start, rng
        self.working: PairsWithCuts | None = None
        self.flows = self.cell_openings = np.zeros(0)
        self._margins = np.full(len(start.radii), LEAST_MARGIN)
        self._trends: Floats | float = 0.0  # Those of the radii.
        self.bound = np.inf  # That of the last round.
        self._priority: Floats | float = np.inf

    @property
    def places_left(self) -> int:
        return self.root.search.instance.p - int(np.count_nonzero(self.states == OPEN))

    def round(self, cutoff: float, bursts: int, *, distribute: bool) -> float:
        """Take steps on fresh pairs, and return the bound that pricing proves.

        Multipliers that must move together, and far, do so slowly. So a round that raises the bound
        is followed by one that starts as far ahead again.
        """
        before = self.point
        self._ascend(working := self._refill(cutoff), bursts)
        prices, cuts = self.prices(), self.point.cuts
        bound = self.price(prices, distribute=distribute)
        has_risen = bound > self.bound
        if working.columns.whole:
            self._deepen(working, prices)
        trends = has_risen * (cuts.multipliers - before.cuts.multipliers)
        self._trends, self.bound = has_risen * (self.point.radii - before.radii), bound
        self.point = self.point._replace(cuts=cuts._replace(trends=trends))
        return bound

    def prices(self) -> Prices:
        return Prices(self.point.radii, self.point.cuts.subsidies(self.root.cells))

    def price(self, prices: Prices, *, distribute: bool) -> float:
        """Update the savings at the current ``prices()``, and return their bound on this node."""
        instance, (radii, _, _, ranking, cuts) = self.root.instance, self.point[:5]
        estimates, opened = self._estimates(), np.flatnonzero(self.states == OPEN)
        known = np.where(self.states == CLOSED, -np.inf, np.inf)
        saved = all_savings(
            instance, prices, estimates, ranking, known, opened, distribute=distribute
        )
        self.point = self.point._replace(duals=estimates.duals, savings=saved)
        others = self._best_free_savings()
        terms = np.concatenate([cuts.multipliers * cuts.terms[:, LEAST], -saved[opened], -others])
        added, taken = float(terms[terms > 0].sum()), -float(terms[~(terms > 0)].sum())
        bound = float(proven_value(instance.weights, radii, taken, len(radii) + len(terms), added))
        return -np.inf if np.isnan(bound) else bound

    def separate(self) -> None:
        """Exchange the cuts whose multipliers are 0 for some that the last steps violated."""
        cells, cuts = self.root.cells, self.point.cuts
        cuts = cuts.select(cuts.is_branch | (cuts.multipliers > 0))
        wanted = NEW_CUTS + int(NEW_CUTS_PER_MEDIAN * cells.p)
        count = min(wanted, budgets().most_cuts - len(cuts.terms))
        if count > 0 and cells.count > 1:
            found = separate_cuts(cells, self.flows, self.cell_openings, cuts, count, self._rng)
            cuts = cuts.join(found)
        self.point = self.point._replace(cuts=cuts)

    def _deepen(self, working: PairsWithCuts, prices: Prices) -> None:
        """List more clients for the candidates in the bound whose columns were too short.

        A knapsack fills its last room with a light client, who may gain far less for each unit than
        the dual. Pricing must allow for an unlisted one, but the steps cannot answer that.
        """
        instance, point, candidates = self.root.instance, self.point, working.candidates
        saved = point.savings[candidates]
        missed = saved - proven_savings(instance, candidates, working.columns, prices)
        unit = self.root.dual_scales[candidates] * instance.limits.demands.mean()
        last = self._best_free_savings().min(initial=np.inf)
        counts = (saved >= last) | (self.states[candidates] == OPEN)
        depths = point.depths.copy()
        depths[candidates[counts & (missed > MOST_MISSED * unit)]] *= 2
        self.point = point._replace(depths=np.minimum(depths, MOST_DEPTH))

    def _best_free_savings(self) -> Floats:
        return np.sort(self.point.savings[self.states == FREE])[::-1][: self.places_left]

    def _refill(self, cutoff: float) -> PairsWithCuts:
        root, search, cuts = self.root, self.root.search, self.point.cuts
        ahead = np.maximum(cuts.multipliers + cuts.trends, 0.0)
        cuts = cuts._replace(multipliers=ahead, boosts=cuts.boosts.copy())
        point = self.point = self.point._replace(radii=self.point.radii + self._trends, cuts=cuts)
        prices, estimates = self.prices(), self._estimates()
        candidates = self._best_candidates(prices, estimates)
        asked, wide_radii = estimates.of(candidates), point.radii + LEAST_MARGIN * root.scales
        floors = asked.floors(root.instance, LEAST_DUAL_MARGIN)
        fresh = list_columns(root.instance, asked, floors, prices._replace(radii=wide_radii))
        n_open = int(np.count_nonzero(self.states == OPEN))
        caps = point.radii + self._margins * root.scales
        fresh = fresh._replace(caps=caps, n_fixed=n_open)
        columns, taken = merge_columns(search, candidates, fresh, self.working, 2 * cutoff + 1)
        scales = root.scales * np.maximum(self._margins, 1.0)
        start = Multipliers(point.radii, point.openings, scales)
        listed = search, candidates, columns, self._margins
        self.working = PairsWithCuts(*listed, taken, root.cells, cuts, start)
        return self.working

    def _best_candidates(self, prices: Prices, estimates: DualEstimates) -> Indices:
        """The free candidates that are in use or save most, and then the open ones."""
        search, instance, point = self.root.search, self.root.instance, self.point
        p, budget = instance.p, budgets().cut_pair_share * search.plan.pair_budget
        free, opened = np.flatnonzero(self.states == FREE), np.flatnonzero(self.states == OPEN)
        ranks = ranks_by_cluster(point.savings, search.clusters, p)
        ranks = promote_at_random(ranks, SCATTER, self._rng)
        priority = self._priority = np.minimum(ranks, 2 * self._priority + 2)
        priority[search.best.medians] = priority[point.openings > 0] = -1.0
        needed = int(np.count_nonzero(priority[free] < 0)) + 2 * p
        # Twice the active ones, since this working set lasts for more steps than a burst.
        free = free[lowest(priority[free], max(2 * active_count(p), needed))]
        if len(free) * instance.n_clients > budget:
            found = price_candidates(instance, prices, estimates.of(free))
            estimates.duals[free] = found.duals
            free = cut_to_budget(free, priority[free], found.lengths, budget, p)
        return np.append(free, opened)

    def _ascend(self, working: PairsWithCuts, bursts: int) -> None:
        point, candidates, search = self.point, working.candidates, self.root.search
        instance, before = search.instance, point.radii
        is_open = self.states[candidates] == OPEN
        openings = np.where(is_open, 1.0, point.openings[candidates])
        moved = working.start._replace(radii=before.copy(), openings=openings)
        if not self.places_left:
            moved.openings[~is_open] = 0.0
        for _ in range(bursts):
            mean = working.step(moved, budgets().cut_steps_per_burst)
        self.flows, self.cell_openings = working.between_cells(mean.flows)
        working.release()
        has_hit = np.abs(mean.radii - before) >= NEAR_CAP * (working.caps - before)
        self._margins = adapt_margins(self._margins, has_hit, LEAST_MARGIN)

        # The dual of a candidate that is not listed moves with the radii of its cluster.
        shifts = per_unit_of_demand(instance, search.best, mean.radii - before)
        duals, openings = point.duals + shifts[search.clusters], np.zeros(len(point.openings))
        duals[candidates], openings[candidates] = working.columns.duals, moved.openings
        cuts = working.cuts._replace(multipliers=mean.multipliers)
        self.point = point._replace(radii=mean.radii, openings=openings, duals=duals, cuts=cuts)

    def _estimates(self) -> DualEstimates:
        duals = np.maximum(self.point.duals, self.root.search.instance.limits.lowest_duals)
        scales = self.root.dual_scales * self.point.depths
        return DualEstimates(np.arange(len(duals)), duals, scales)


# --- Finding the first cuts on an aggregate, where a round takes a fraction of the time.
# The multipliers of cuts between distant groups have far to go, and overshoot on the way. Both
# instances share their cells, so a cut of the aggregate is one of the full instance.


def add_coarse_cuts(root: Root, start: Point) -> tuple[Root, Point]:
    search, instance = root.search, root.search.instance
    if search.gap < LEAST_GAIN or not (search.plan.may_aggregate and search.best.is_feasible):
        return root, start
    small = aggregate(search)
    if small is None or small.members.min() < 0:
        return root, start
    inner = _small_search(search, small)
    if not inner.best.is_feasible:
        return root, start
    small_root, first = Root.of(inner, None)
    few = small_root.cells
    clients = few.of_clients[small.members]
    sites = clients[instance.anchors]
    sites[small.facilities] = few.of_sites
    cells = Cells.labelled(instance, clients, sites)
    shared = replace(cells, of_clients=few.of_clients, of_sites=few.of_sites)
    states = first_states(inner.instance)
    relaxation = Relaxation(small_root._replace(cells=shared), states, first, search.rng)

    def take_round() -> float:
        current_run().progress.phase(Phase.RAISING)
        return relaxation.round(inner.best.cost, BURSTS_PER_ROUND, distribute=False)

    without = highest = max(take_round() for _ in range(TRIAL_ROUNDS))
    before = best = relaxation.point
    for count in range(1, MOST_ROUNDS + 1):
        relaxation.separate()
        if (bound := take_round()) > highest:
            best, highest = relaxation.point, bound
        if count >= 2 * TRIAL_ROUNDS and highest - without < LEAST_GAIN * inner.best.cost:
            return root, start
    shifts = (best.radii - before.radii)[small.members]
    openings, homes = np.zeros(instance.n_candidates), inner.instance.homes(small.members)
    openings[small.facilities] = best.openings
    duals = start.duals + (best.duals - before.duals)[homes[instance.anchors]]
    lifted = start._replace(radii=start.radii + shifts, openings=openings, duals=duals)
    return root._replace(cells=cells), lifted._replace(cuts=best.cuts.without_trends())


def _small_search(search: LimitedSearch, small: Aggregate) -> LimitedSearch:
    """It starts from the facilities that are nearest to the best medians."""
    instance, rng = small.instance, search.rng
    assert isinstance(instance, LimitedInstance)
    nearest = np.unique(instance.homes(small.members[search.instance.anchors[search.best.medians]]))
    medians = exchange_for_room(instance, plus_plus(instance, rng, nearest))
    first = assign_and_pack(instance, medians, np.zeros(instance.p), rng)
    return LimitedSearch(instance, first, search.settings, rng)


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
# Between them, the two children hold all solutions of their node.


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
# The relaxation with cuts is tighter, so the core heuristic may find better medians from it too.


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
