"""Relax and cut: a node's Lagrangean relaxation, with cuts that are dualised as they are found.

The name is from Escudero, Guignard and Malik (Annals of Operations Research 50, 1994). Each round
lists pairs, takes steps on them, and prices all candidates that are not closed. A ``Point`` goes
in, and after each round a bound and a better point come out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._types import Array, Floats, Indices
from ...bound.multipliers import Multipliers
from ...budget import within_budget
from ...objective import proven
from ...sampling import lowest, ranks_by_cluster, scattered
from ...tree.subproblem import CLOSED, FREE, OPEN
from ..bound.candidates import DualEstimates, priced, proven_savings
from ..bound.column_generation import first_estimates, first_multipliers, per_unit_of_demand
from ..bound.listing import listed
from ..bound.pricing import all_savings
from ..instance import LimitedInstance
from ..solution import LimitedSearch
from .cells import Cells
from .inequalities import LEAST, Cuts
from .separation import separated
from .working_set import PairsWithCuts, merged


class Params:
    per_median, fewest = 20, 200  # A working set holds so many candidates, if its pairs fit.
    budget_share = 0.35  # It takes this share of the plan's pairs, since each has more to store.
    scatter = 0.25  # This share of the candidates is promoted at random.
    # Pairs are listed so many scales past each radius, which may move as far at least.
    margin = 0.3
    near_cap = 0.9  # A radius that has moved this share of the way to its cap doubles its margin.
    steps = 50  # The preconditioner is measured anew after so many steps, which form a burst.
    new_cuts, new_cuts_per_median = 10, 0.5  # A round adds up to so many cuts.
    most_cuts = 600
    fine_tol = 1e-3  # A smaller gap could be lost to the safety margin of matrix products.
    # A column is too short if unlisted clients may save it so many scales for a mean demand.
    missed = 0.01
    deepest = 1024  # The depth of its list then doubles, up to so many times the first.


class Point(NamedTuple):
    """The variables of the relaxation, from which a node starts."""

    radii: Floats
    openings: Floats
    duals: Floats
    savings: Floats  # They rank the candidates.
    cuts: Cuts
    depths: Floats  # Each candidate is listed so many times as far below its dual as at first.


class Root(NamedTuple):
    """What all nodes share."""

    search: LimitedSearch
    cells: Cells
    scales: Floats  # Those of the radii.
    dual_scales: Floats

    @classmethod
    def of(cls, search: LimitedSearch, found: Multipliers | None) -> tuple["Root", Point]:
        """The root, and a start without cuts from the multipliers that the heuristic has found."""
        proof, around = search.certificate, first_multipliers(search)
        radii, openings, _ = found or around
        start = Multipliers(proof.radii if proof else radii, openings, around.scales)
        estimates, cells = first_estimates(search, start), Cells.of(search)
        savings = proof.savings if proof else openings
        depths = np.ones(len(savings))
        point = Point(start.radii, openings, estimates.duals, savings, Cuts.none(cells), depths)
        return cls(search, cells, start.scales, estimates.scales), point


def first_states(instance: LimitedInstance) -> Array:
    states = np.full(instance.n_candidates, FREE, dtype=np.int8)
    states[instance.fixed] = OPEN
    return states


class Relaxation:
    def __init__(self, root: Root, states: Array, start: Point, rng: np.random.Generator) -> None:
        self.root, self.states, self.point, self._rng = root, states.copy(), start, rng
        self.working: PairsWithCuts | None = None
        self.flows = self.cell_openings = np.zeros(0)
        self._margins = np.full(len(start.radii), Params.margin)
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
        bound, cuts = self.price(distribute=distribute), self.point.cuts
        has_risen = bound > self.bound
        if working.columns.whole:
            self._deepen(working)
        trends = has_risen * (cuts.multipliers - before.cuts.multipliers)
        self._trends, self.bound = has_risen * (self.point.radii - before.radii), bound
        self.point = self.point._replace(cuts=cuts._replace(trends=trends))
        return bound

    def price(self, *, distribute: bool) -> float:
        """Update the savings, and return the bound of the current point on this node."""
        instance, (radii, _, _, ranking, cuts) = self._subsidised(), self.point[:5]
        estimates, opened = self._estimates(), np.flatnonzero(self.states == OPEN)
        known = np.where(self.states == CLOSED, -np.inf, np.inf)
        saved = all_savings(
            instance, radii, estimates, ranking, known, opened, distribute=distribute
        )
        self.point = self.point._replace(duals=estimates.duals, savings=saved)
        others = self._best_free_savings()
        terms = np.concatenate([cuts.multipliers * cuts.terms[:, LEAST], -saved[opened], -others])
        added, taken = float(terms[terms > 0].sum()), -float(terms[~(terms > 0)].sum())
        bound = float(proven(instance.weights, radii, taken, len(radii) + len(terms), added))
        return -np.inf if np.isnan(bound) else bound

    def separate(self) -> None:
        """Exchange the cuts whose multipliers are 0 for some that the last steps violated."""
        cells, cuts = self.root.cells, self.point.cuts
        cuts = cuts.select(cuts.is_branch | (cuts.multipliers > 0))
        wanted = Params.new_cuts + int(Params.new_cuts_per_median * cells.p)
        count = min(wanted, Params.most_cuts - len(cuts.terms))
        if count > 0 and cells.count > 1:
            cuts = cuts.join(
                separated(cells, self.flows, self.cell_openings, cuts, count, self._rng)
            )
        self.point = self.point._replace(cuts=cuts)

    def _deepen(self, working: PairsWithCuts) -> None:
        """List more clients for the candidates in the bound whose columns were too short.

        A knapsack fills its last room with a light client, who may gain far less for each unit than
        the dual. Pricing must allow for an unlisted one, but the steps cannot answer that.
        """
        instance, point, candidates = self._subsidised(), self.point, working.candidates
        saved = point.savings[candidates]
        missed = saved - proven_savings(instance, candidates, working.columns, point.radii)
        unit = self.root.dual_scales[candidates] * instance.limits.demands.mean()
        last = self._best_free_savings().min(initial=np.inf)
        counts = (saved >= last) | (self.states[candidates] == OPEN)
        depths = point.depths.copy()
        depths[candidates[counts & (missed > Params.missed * unit)]] *= 2
        self.point = point._replace(depths=np.minimum(depths, Params.deepest))

    def _best_free_savings(self) -> Floats:
        return np.sort(self.point.savings[self.states == FREE])[::-1][: self.places_left]

    def _refill(self, cutoff: float) -> PairsWithCuts:
        root, search, cuts = self.root, self.root.search, self.point.cuts
        cuts = cuts._replace(
            multipliers=np.maximum(cuts.multipliers + cuts.trends, 0.0), boosts=cuts.boosts.copy()
        )
        point = self.point = self.point._replace(radii=self.point.radii + self._trends, cuts=cuts)
        instance, estimates = self._subsidised(), self._estimates()
        candidates = self._best_candidates(instance, estimates)
        asked, reach = estimates.of(candidates), point.radii + Params.margin * root.scales
        fresh = listed(
            instance, candidates, reach, asked.floors(instance, Params.margin / 2), asked.duals
        )
        n_open = int(np.count_nonzero(self.states == OPEN))
        caps = point.radii + self._margins * root.scales
        fresh = fresh._replace(caps=caps, n_fixed=n_open)
        columns, taken = merged(search, candidates, fresh, self.working, 2 * cutoff + 1)
        scales = root.scales * np.maximum(self._margins, 1.0)
        start = Multipliers(point.radii, point.openings, scales)
        self.working = PairsWithCuts(
            search, candidates, columns, self._margins, taken, root.cells, cuts, start
        )
        return self.working

    def _best_candidates(self, instance: LimitedInstance, estimates: DualEstimates) -> Indices:
        """The free candidates that are in use or save most, and then the open ones."""
        search, point, p = self.root.search, self.point, instance.p
        free, opened = np.flatnonzero(self.states == FREE), np.flatnonzero(self.states == OPEN)
        ranks = scattered(
            ranks_by_cluster(point.savings, search.clusters, p), Params.scatter, self._rng
        )
        priority = self._priority = np.minimum(ranks, 2 * self._priority + 2)
        priority[search.best.medians] = priority[point.openings > 0] = -1.0
        needed = int(np.count_nonzero(priority[free] < 0)) + 2 * p
        free = free[lowest(priority[free], max(Params.per_median * p, Params.fewest, needed))]
        if len(free) * instance.n_clients > (
            budget := Params.budget_share * search.plan.pair_budget
        ):
            found = priced(instance, point.radii, estimates.of(free))
            estimates.duals[free] = found.duals
            free = within_budget(free, priority[free], found.lengths, budget, p)
        return np.append(free, opened)

    def _ascend(self, working: PairsWithCuts, bursts: int) -> None:
        point, candidates, search = self.point, working.candidates, self.root.search
        instance, before = search.instance, point.radii
        is_open = self.states[candidates] == OPEN
        moved = working.start._replace(
            radii=before.copy(), openings=np.where(is_open, 1.0, point.openings[candidates])
        )
        if not self.places_left:
            moved.openings[~is_open] = 0.0
        for _ in range(bursts):
            mean = working.step(moved, Params.steps)
        self.flows, self.cell_openings = working.between_cells(mean.flows)
        working.release()
        has_hit = np.abs(mean.radii - before) >= Params.near_cap * (working.caps - before)
        self._margins = np.where(
            has_hit, 2 * self._margins, np.maximum(self._margins / 2, Params.margin)
        )

        # The dual of a candidate that is not listed moves with the radii of its cluster.
        shifts = per_unit_of_demand(instance, search.best, mean.radii - before)
        duals, openings = point.duals + shifts[search.clusters], np.zeros(len(point.openings))
        duals[candidates], openings[candidates] = working.columns.duals, moved.openings
        cuts = working.cuts._replace(multipliers=mean.multipliers)
        self.point = point._replace(radii=mean.radii, openings=openings, duals=duals, cuts=cuts)

    def _subsidised(self) -> LimitedInstance:
        search, subsidies = self.root.search, self.point.cuts.subsidies(self.root.cells)
        is_fine = search.settings.tol < Params.fine_tol
        return replace(search.instance, subsidies=subsidies, measures_pairs=is_fine)

    def _estimates(self) -> DualEstimates:
        duals = np.maximum(self.point.duals, self.root.search.instance.limits.lowest_duals)
        scales = self.root.dual_scales * self.point.depths
        return DualEstimates(np.arange(len(duals)), duals, scales)
