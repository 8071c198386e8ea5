"""Relax and cut: a node's Lagrangean relaxation, with cuts that are dualised as they are found.

The name is from Escudero, Guignard and Malik (Annals of Operations Research 50, 1994). Let x be
the assignment and y the openings, and write cut k as ``a_k x + b_k y >= c_k``. Give each cut a
multiplier u_k >= 0, and each client j, of weight w_j, a radius r_j. The Lagrangean function is

    L(r, u) = sum_j w_j r_j + sum_k u_k c_k - (sum of s_i over the open candidates), where
    s_i = sum_k u_k b_ki + max over allowed clusters C of
          sum_{j in C} (w_j (r_j - d(j, i)) + sum_k u_k a_kji).

The open candidates are those that the node has fixed open, and the free ones that save most, p in
all. The two sums over k in a saving s_i are its *subsidies*. Any such r and u prove a bound.

Each round lists pairs, takes steps on them, and prices all candidates that are not closed. A
``Point`` goes in, and after each round a bound and a better point come out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.aggregation import Aggregate, aggregate
from ..base.branching import CLOSED, FREE, OPEN
from ..base.column_generation import LEAST_MARGIN, adapt_margins, cut_to_budget
from ..base.objective import proven_value
from ..base.sampling import lowest, promote_at_random, ranks_by_cluster
from ..base.seeding import plus_plus
from ..base.subgradient import SCATTER, Multipliers, active_count
from ..base.tuning import budgets
from . import pricing
from .column_pool import LEAST_DUAL_MARGIN, first_estimates, per_unit_of_demand
from .cut_steps import PairsWithCuts, merge_columns
from .cuts import LEAST, Cells, Cuts, separate_cuts
from .local_search import assign_and_pack, exchange_for_room
from .state import LimitedInstance, LimitedSearch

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

    def prices(self) -> pricing.Prices:
        return pricing.Prices(self.point.radii, self.point.cuts.subsidies(self.root.cells))

    def price(self, prices: pricing.Prices, *, distribute: bool) -> float:
        """Update the savings at the current ``prices()``, and return their bound on this node."""
        instance, (radii, _, _, ranking, cuts) = self.root.instance, self.point[:5]
        estimates, opened = self._estimates(), np.flatnonzero(self.states == OPEN)
        known = np.where(self.states == CLOSED, -np.inf, np.inf)
        saved = pricing.all_savings(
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

    def _deepen(self, working: PairsWithCuts, prices: pricing.Prices) -> None:
        """List more clients for the candidates in the bound whose columns were too short.

        A knapsack fills its last room with a light client, who may gain far less for each unit than
        the dual. Pricing must allow for an unlisted one, but the steps cannot answer that.
        """
        instance, point, candidates = self.root.instance, self.point, working.candidates
        saved = point.savings[candidates]
        missed = saved - pricing.proven_savings(instance, candidates, working.columns, prices)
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
        fresh = pricing.list_columns(
            root.instance, asked, floors, prices._replace(radii=wide_radii)
        )
        n_open = int(np.count_nonzero(self.states == OPEN))
        caps = point.radii + self._margins * root.scales
        fresh = fresh._replace(caps=caps, n_fixed=n_open)
        columns, taken = merge_columns(search, candidates, fresh, self.working, 2 * cutoff + 1)
        scales = root.scales * np.maximum(self._margins, 1.0)
        start = Multipliers(point.radii, point.openings, scales)
        listed = search, candidates, columns, self._margins
        self.working = PairsWithCuts(*listed, taken, root.cells, cuts, start)
        return self.working

    def _best_candidates(self, prices: pricing.Prices, estimates: pricing.DualEstimates) -> Indices:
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
            found = pricing.price_candidates(instance, prices, estimates.of(free))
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

    def _estimates(self) -> pricing.DualEstimates:
        duals = np.maximum(self.point.duals, self.root.search.instance.limits.lowest_duals)
        scales = self.root.dual_scales * self.point.depths
        return pricing.DualEstimates(np.arange(len(duals)), duals, scales)


# --- Finding the first cuts on an aggregate, where a round takes a fraction of the time.
# The multipliers of cuts between distant groups have far to go, and overshoot on the way. Both
# instances share their cells, so a cut of the aggregate is one of the full instance. A root and its
# start go in, and come out with new cells, cuts and multipliers.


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
