"""Column generation and subgradient steps under limits, where pairs are listed by candidate."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._runtime.jit import kernel, span
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.column_generation import ColumnGenerator, adapt_margins, cut_to_budget
from ..base.objective import Certificate, Solution
from ..base.sampling import lowest
from ..base.subgradient import (
    CLOSED_MOBILITY,
    OPEN_MOBILITY,
    Iterate,
    Multipliers,
    Stepped,
    WorkingSet,
    move_openings,
)
from .knapsack import Columns
from .pricing import DualEstimates, Prices, all_savings, list_columns, price_candidates
from .state import LimitedInstance, LimitedSearch

STEP_NANOSECONDS = 60_000  # Python's part in each step.

LEAST_DUAL_MARGIN = 0.15  # A column's floor lies at least this many scales below its dual.
CLUSTERS_PER_COLUMN = 2.5  # A column with its margins holds about this many clusters.
REPAIR_COST = 0.25  # Covering a client once more or less costs about this many of its scales.


# --- Subgradient steps under limits, on pairs that are listed by candidate.
# The method is that of ``base/subgradient.py``. Here a candidate covers the clients of its
# best allowed cluster, not all whose radius reaches it.


class Averages(NamedTuple):
    radii: Floats
    openings: Floats  # Fixed sites are left out.
    cover: Floats  # How often the open clusters hold each client.
    cost: float  # What the open clusters cost.


def take_steps(
    columns: Columns,
    weights: Floats,
    p: int,
    moved: Multipliers,
    count: int,
    bonuses: Floats | None = None,
) -> Averages:
    """Move the radii and openings in place, and return their averages over the steps."""
    current_run().count(count * (columns.work + STEP_NANOSECONDS))
    state = Iterate.of(weights, moved, p, columns.n_fixed, bonuses)
    savings, taken = np.empty(columns.n_candidates), np.empty(columns.size, dtype=np.float32)
    sums, cover, spent = np.zeros((1, columns.n_candidates, 2)), np.zeros((3, len(weights))), 0.0
    for step in range(1, count + 1):
        sums[0, :, 0] = columns.fill(weights * moved.radii, savings, taken)
        if step == 1:
            measure(columns, taken, moved.openings, state, sums[0], cover[0])
        move_openings(state, sums, step - 1, count)
        share = 2 * step / (count * (count + 1))
        spent += share * follow_cover(columns, taken, moved.openings, state, cover, share)
    return Averages(state.average, state.mean_openings, cover[2], spent)


@kernel
def measure(
    columns: Columns, taken: Array, openings: Floats, state: Iterate, sums: Floats, crowding: Floats
) -> None:
    """Compute the preconditioner: each candidate's inertia, and each client's sum of mobilities."""
    inertias = state.weights * state.step_sizes
    for column in range(len(openings)):
        mobility = OPEN_MOBILITY if openings[column] > 0 else CLOSED_MOBILITY
        for entry in span(columns.starts[column], columns.starts[column + 1]):
            sums[column, 1] += taken[entry] * inertias[columns.clients[entry]]
            crowding[columns.clients[entry]] += taken[entry] * mobility


@kernel
def follow_cover(
    columns: Columns, taken: Array, openings: Floats, state: Iterate, covers: Floats, share: float
) -> float:
    """Take a dual step for every client, and return what the open clusters cost.

    The rows of ``covers`` are the sums of mobilities, room for this cover, and the mean cover.
    """
    crowding, cover, mean_cover = covers[0], covers[1], covers[2]
    clients, charges, radii, spent = columns.clients, columns.charges, state.radii, 0.0
    for column in range(len(openings)):
        opening, charged = openings[column], 0.0
        if opening > 0:
            for entry in span(columns.starts[column], columns.starts[column + 1]):
                cover[clients[entry]] += opening * taken[entry]
                charged += charges[entry] * taken[entry]
        spent += opening * charged
    for client in range(len(radii)):
        rate = state.step_sizes[client] / max(cover[client] + crowding[client], 1.0)
        radii[client] = min(radii[client] + rate * (1 - cover[client]), columns.caps[client])
        state.average[client] += share * radii[client]
        mean_cover[client], cover[client] = mean_cover[client] + share * cover[client], 0.0
    return spent


# --- Column generation under limits, where a column is a candidate with its possible clients.
# Multipliers and savings go in, and a working set comes out. A column's length depends on its
# candidate's dual, so the pool keeps an estimate of every dual.


@dataclass(frozen=True)
class PairsByCandidate(WorkingSet):
    columns: Columns
    margins: Floats | float  # How far past its radius each client is listed, in scales.

    @property
    def n_fixed(self) -> int:
        return self.columns.n_fixed

    @property
    def step_factors(self) -> Floats | float:
        """A radius that keeps running into its cap has far to go, and its margin has grown."""
        return np.maximum(self.margins, 1.0)

    @property
    def caps(self) -> Floats:
        return self.columns.caps

    def lengths(self) -> Indices:
        return self.columns.column_lengths()

    def savings(self, radii: Floats) -> Floats:
        return self.columns.savings(radii, self.search.instance.weights)

    def select(self, places: Indices) -> Self:
        columns = self.columns.select(places)
        return replace(self, candidates=self.candidates[places], columns=columns)

    def take_steps(
        self, moved: Multipliers, count: int, damping: float, bonuses: Floats | None = None
    ) -> Stepped:
        instance, scales = self.search.instance, moved.scales
        damped = moved._replace(scales=scales / damping)
        mean = take_steps(self.columns, instance.weights, instance.p, damped, count, bonuses)
        repair = REPAIR_COST * scales * np.abs(1 - mean.cover)
        cost = mean.cost + float(instance.weights @ (mean.radii * (1 - mean.cover) + repair))
        # Far from the best radii, this estimate can fall below what is proven.
        return Stepped(mean.radii, mean.openings, lambda: max(cost, self.search.bound))


class ColumnPool:
    """Holds the latest working set, and an estimate of the dual of every candidate."""

    def __init__(self, search: LimitedSearch) -> None:
        self._search, self._generator = search, ColumnGenerator(search)
        self.working: PairsByCandidate | None = None
        self._estimates: DualEstimates | None = None
        self._margins = np.full(search.instance.n_candidates, LEAST_DUAL_MARGIN)
        self._lengths = np.full(search.instance.n_candidates, -1)  # -1 marks an outdated dual.

    def refill(self, multipliers: Multipliers, savings: Floats | None) -> PairsByCandidate:
        """List the candidates with the best ``savings``, as many as the budget holds."""
        search, instance, generator = self._search, self._search.instance, self._generator
        estimates, budget = self._updated_estimates(multipliers), search.plan.pair_budget
        self.working, caps = None, generator.next_caps(multipliers)
        count = int(budget * instance.p / (CLUSTERS_PER_COLUMN * instance.n_clients))
        if savings is None:  # Savings without limits favour central sites only at such radii.
            radii = Multipliers.around(instance, search.best).radii
            savings = instance.estimate_savings(radii, search.plan.ranking_share, search.rng)
        priority = generator.priorities(multipliers, savings)
        least = int(np.count_nonzero(priority < 0)) + 2 * instance.p
        wanted = lowest(priority, max(min(count, search.plan.working_set_size), least))
        if len(stale := wanted[self._lengths[wanted] < 0]):
            found = price_candidates(instance, Prices(multipliers.radii), estimates.of(stale))
            estimates.duals[stale], self._lengths[stale] = found.duals, found.lengths
        chosen = cut_to_budget(wanted, priority[wanted], self._lengths[wanted], budget, instance.p)
        asked = estimates.of(chosen)
        floors = asked.floors(instance, self._margins[chosen])
        columns = list_columns(instance, asked, floors, Prices(caps))
        self.working = PairsByCandidate(search, chosen, columns, generator.margins)
        return self.working

    def verify(self, radii: Floats, ranking: Floats) -> Certificate:
        """Price all candidates. Those in the working set need no new pass over the costs."""
        assert self._estimates is not None and self.working is not None
        instance, columns = self._search.instance, self.working.columns
        known, radii = np.full(instance.n_candidates, np.inf), np.minimum(radii, columns.caps)
        saved = columns.proven_savings(radii, instance.weights)
        known[self.working.candidates] = np.where(columns.at_floor(), np.inf, saved)
        self._estimates.duals[self.working.candidates] = columns.duals
        return verify(instance, radii, self._estimates, ranking, known)

    def _updated_estimates(self, multipliers: Multipliers) -> DualEstimates:
        """Take over the working set's duals, and widen the margins of those at their floors."""
        if self._estimates is None:
            self._estimates = first_estimates(self._search, multipliers)
        if self.working is not None:
            candidates, columns = self.working.candidates, self.working.columns
            self._estimates.duals[candidates] = columns.duals
            margins, stuck = self._margins[candidates], columns.at_floor()
            self._margins[candidates] = adapt_margins(margins, stuck, LEAST_DUAL_MARGIN)
            self._lengths[:] = -1
            self._lengths[candidates] = np.where(stuck, -1, columns.column_lengths())
        return self._estimates


def verify(
    instance: LimitedInstance, radii: Floats, duals: DualEstimates, ranking: Floats, known: Floats
) -> Certificate:
    saved = all_savings(instance, Prices(radii), duals, ranking, known, instance.fixed)
    return Certificate(instance.weights, radii, saved, instance.n_fixed)


def per_unit_of_demand(instance: LimitedInstance, best: Solution, values: Floats) -> Floats:
    """For each cluster, the weighted sum of its clients' values over its load."""
    labels, demands = np.maximum(best.labels, 0), instance.limits.demands
    loads = np.maximum(np.bincount(labels, demands, instance.p), demands.mean())
    return np.asarray(np.bincount(labels, instance.weights * values, instance.p) / loads)


def first_estimates(search: LimitedSearch, multipliers: Multipliers) -> DualEstimates:
    """Guess each dual from how far the radii of its cluster lie from those without limits."""
    instance, best = search.instance, search.best
    moves = multipliers.radii - Multipliers.around(instance, best).radii
    moved = per_unit_of_demand(instance, best, moves)[search.clusters]
    scales = per_unit_of_demand(instance, best, multipliers.scales)[search.clusters]
    least_scale = 0.01 * (instance.weights @ multipliers.scales) / instance.limits.demands.sum()
    return DualEstimates(np.arange(instance.n_candidates), moved, np.maximum(scales, least_scale))
