"""Subgradient optimisation of the Lagrangean dual (Held, Wolfe and Crowder, Math. Prog. 6, 1974).

Drop the rule that each client is served exactly once, and offer a reward for serving it instead
(Cornuejols, Fisher and Nemhauser, Management Science 23, 1977). That reward is the client's
Lagrangean multiplier, or *radius*: a candidate earns on every client that is nearer than its
radius. What it earns is its *saving*, ``sum_j w_j max(0, r_j - d(j, i))``, which is minus its
reduced cost. The relaxed problem just opens the p candidates that save most, and its value is a
lower bound for any radii.

The best radii give the highest bound. A subgradient step moves towards them: it lengthens the
radius of a client that no open candidate covers, and shortens that of one which several do. The
steps see only a working set of pairs, so their values are no proof until ``objective.verify`` has
priced them.

In order, this file has the multipliers and their first values, the working set's interface,
``ascend``, which runs the steps, and the kernels of one step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._distances.costs import largest_finite
from ..._distances.pairs import Pairs
from ..._distances.passes import savings
from ..._runtime.jit import helper, inlined, kernel, simd_helper, span, unsigned
from ..._runtime.run import current_run
from ..._types import Floats, Indices
from .instance import Instance
from .objective import Solution, lagrangean, open_savings
from .sampling import lowest, promote_at_random, ranks_by_cluster
from .search import Search
from .tuning import budgets

FIRST_RADIUS = 0.3  # A radius starts this far along the way from the first median to the second.
WIDEST_SCALE = 3.0  # In mean costs of the client's cluster, however remote the next cluster is.
SHARED_SCALE = 0.3  # Each scale gets this share of the mean, for clients whose medians nearly tie.
LEAST_SCALE = 0.02  # No scale is under this share of the client's second least cost.
LEAST_MEAN_SCALE = 1e-3  # This share of the mean is added, in case that cost is zero.
TRIED_SITES = 32  # These are enough to meet a group that lacks a median.
WITHIN_STEPS = 2.0  # The ordinary steps soon raise the savings by this factor on their own.
BISECTIONS = 30

STEPS_PER_BURST = 18  # With fewer, choosing the active candidates would dominate.
ACTIVE_PER_OPEN = 1.4  # This leaves room for newcomers when many candidates are partly open.
LEAST_SURPLUS_TO_CHOOSE = 1.5  # All are active unless they outnumber those wanted by this factor.
USUAL_CLUSTERS_PER_CANDIDATE = 4  # One that reaches more clients takes the room of several.
SCATTER = 0.25  # This share of the candidates is promoted at random.

STEP_SIZE = 0.06  # An uncovered radius grows by this share of its scale in a step.
COUPLING = 0.9  # The product of the primal and dual step sizes. Above 1 the method oscillates.
LEAST_INERTIA = 0.02  # In shares of a mean cluster's inertia. With less, an opening would jump.
OPEN_MOBILITY = 0.11  # This lets a small opening grow.
# This is small, so that thousands of closed candidates do not slow the radii.
CLOSED_MOBILITY = 0.01
BONUS_GROWTH = 20.0  # Bonuses grow by this factor in a dive, which leaves every opening 0 or 1.


class Multipliers(NamedTuple):
    """The multipliers. A candidate's *opening* is its fractional value in the relaxation."""

    radii: Floats
    openings: Floats  # They lie between 0 and 1, and sum to p.
    scales: Floats  # How far each radius is expected to move, which sets its step size.

    @classmethod
    def around(cls, instance: Instance, solution: Solution) -> "Multipliers":
        """Radii a little past each client's median."""
        first, second, third = local_distances(instance, solution.by_distance(instance))
        if not second.any():  # Only limits leave anything to solve then.
            second = third = np.ones_like(first)
        weights, span = instance.weights, third - first
        scales = span + SHARED_SCALE * second * ((weights @ span) / (weights @ second))
        least = LEAST_MEAN_SCALE * np.average(second, weights=weights)
        openings = np.zeros(instance.n_candidates)
        openings[solution.medians] = 1.0
        radii = np.minimum(first + FIRST_RADIUS * (second - first), instance.fallback)
        return cls(radii, openings, np.maximum(scales, LEAST_SCALE * second + least))


def raised_to_going_rate(instance: Instance, solution: Solution, radii: Floats) -> Floats:
    """Lengthen the radii if most medians save less at them than one more median would gain.

    At the best radii, no closed candidate saves more than an open one. So if some natural groups
    lack a median, every open median must save as much as serving such a group would, and its radii
    must nearly reach the next group. Subgradient steps take very long to get that far, since only
    the groups that lack a median push.
    """
    (first, second), weights, clusters = solution.nearest[:2], instance.weights, solution.labels + 1
    if not solution.is_feasible:
        return radii

    def saved_by_medians(radii: Floats) -> Floats:
        saved = np.bincount(clusters, weights * (radii - first), instance.p + 1)
        return saved[1:].astype(np.float64)

    # A median is worth no more than the loss from closing the one that would be missed least.
    usual, rate = np.median(saved_by_medians(radii)), saved_by_medians(second).min()
    if rate > WITHIN_STEPS * usual:
        rate = min(rate, _gain_of_one_more(instance, first))
    if rate <= WITHIN_STEPS * usual:
        return radii
    low, high = np.zeros(instance.p), np.full(instance.p, first.max() + rate / weights.min())
    high = np.minimum(high, np.where(second < np.inf, second, high[0]).max())

    def raised(levels: Floats) -> Floats:
        return np.maximum(radii, np.minimum(np.append(0.0, levels)[clusters], second))

    for _ in range(BISECTIONS):  # Find the radius at which each cluster's median saves the rate.
        middle = (low + high) / 2
        is_enough = saved_by_medians(raised(middle)) >= rate
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return raised(low)


def _gain_of_one_more(instance: Instance, paid: Floats) -> float:
    """The most that a further median would save, among a few near the clients that pay much."""
    weights = instance.weights
    excess = np.cumsum(weights * np.maximum(paid - np.average(paid, weights=weights), 0.0))
    marks = (np.arange(TRIED_SITES) + 0.5) / TRIED_SITES * excess[-1]
    sites = np.unique(instance.homes(np.unique(np.searchsorted(excess, marks))))
    if not len(sites):
        return 0.0
    return float(savings(instance.costs.restrict(candidates=sites), paid, weights).max())


def local_distances(instance: Instance, solution: Solution) -> Floats:
    """Each client's three least costs to medians, with infinite and remote ones clipped."""
    nearest, weights, groups = solution.nearest[:3], instance.weights, solution.labels + 1
    served = np.isfinite(nearest[0])
    first = np.where(served, nearest[0], 2 * largest_finite(nearest[0]))
    if not first.any():
        first = np.ones_like(first)
    # A cluster that pays nothing must still outbid the others for its median.
    least = (weights @ first) / min(instance.p, int(np.count_nonzero(first)))
    paid = np.maximum(np.bincount(groups, weights * first), least)
    widest = WIDEST_SCALE * paid[groups] / np.bincount(groups, weights)[groups]
    return np.minimum(nearest, [first, first + widest, first + widest])


def move_value(instance: Instance, solution: Solution) -> float:
    """Estimate how much the cost changes when one median moves."""
    first, second, _ = local_distances(instance, solution)
    return float(min(instance.weights @ (second - first), instance.weights @ first) / instance.p)


# --- The working set: the pairs that column generation has listed, and that the ascent steps on.
# Without limits they are listed by client, and with limits by candidate. The ascent and the dives
# see only this interface. Neither is a proof, since a working set may lack the candidates that save
# most.


class Stepped(NamedTuple):
    """The averages over some subgradient steps."""

    radii: Floats
    openings: Floats  # Fixed sites are left out.
    cost: Callable[[], float]  # It estimates what the fractional solution costs.


@dataclass(frozen=True)
class WorkingSet(ABC):
    search: Search
    candidates: Indices  # They ascend, so fixed sites come last.

    @property
    @abstractmethod
    def caps(self) -> Floats:
        """Each client's largest radius for which all of its pairs are listed."""

    @property
    def n_fixed(self) -> int:
        """The number of fixed sites, which are the last candidates."""
        return 0

    @property
    def step_factors(self) -> Floats | float:
        """The ascent lengthens the steps of the radii by these factors."""
        return 1.0

    @abstractmethod
    def lengths(self) -> Indices:
        """The number of pairs of each candidate."""

    @abstractmethod
    def savings(self, radii: Floats) -> Floats:
        """What each candidate saves over the listed pairs."""

    @abstractmethod
    def select(self, places: Indices) -> Self:
        """A copy that holds only the candidates at these positions."""

    @abstractmethod
    def take_steps(
        self, moved: Multipliers, count: int, damping: float, bonuses: Floats | None = None
    ) -> Stepped:
        """Move the radii and openings in place. ``damping`` divides the steps of the radii."""


# --- The ascent. Its steps come in *bursts*, each of which moves only the *active* candidates:
# those that are open, or nearly so.


class Ascent(NamedTuple):
    """The result of ``ascend``. It is no proof, since the working set may lack candidates."""

    last: Multipliers  # The steps ended here, and the next ones start here.
    radii: Floats  # These had the highest value.
    dual_value: float  # The Lagrangean function at ``radii``, over the working set.
    # An estimate of the fractional solution's cost, which bounds the dual value.
    primal_value: float
    savings: Floats  # They are minus infinity for candidates outside the working set.

    @property
    def ceiling(self) -> float:
        """An estimate of the highest bound that any radii could prove."""
        return max(self.primal_value, self.dual_value)


def active_count(p: int) -> int:
    return max(budgets().active_per_median * p, budgets().fewest_active)


def ascend(
    working: WorkingSet,
    start: Multipliers,
    enough: Callable[[float, float], bool],
    bursts: int,
    damping: float = 1.0,
) -> Ascent:
    """Take bursts of subgradient steps, until ``enough(dual value, primal value)`` holds."""
    search, instance, scales = working.search, working.search.instance, start.scales
    weights, p, size = instance.weights, instance.p, len(working.candidates)
    clusters, damping = search.clusters, search.plan.damping * damping
    clusters = None if clusters is None else clusters[working.candidates]

    def value_at(radii: Floats, saved: Floats) -> float:
        return float(lagrangean(weights, radii, open_savings(saved, p, instance.n_fixed).sum()))

    radii, openings = np.minimum(start.radii, working.caps), start.openings[working.candidates]
    saved = working.savings(radii)
    best_value = value_at(radii, saved)
    best_radii, best_saved, primal = radii.copy(), saved, np.inf
    n_active, lengths = active_count(p), working.lengths()
    counts_as = np.maximum(lengths * p / (USUAL_CLUSTERS_PER_CANDIDATE * instance.n_clients), 1.0)
    priority = np.full(size, np.inf)
    for _ in range(bursts):
        active, burst = np.arange(size), working
        if counts_as.sum() > LEAST_SURPLUS_TO_CHOOSE * n_active:
            ranks = ranks_by_cluster(saved, clusters, p)
            # Candidates that ranked well lately stay active. If they were dropped, the radii
            # around them would grow, and make them the best again.
            priority = np.minimum(2 * priority + 1, promote_at_random(ranks, SCATTER, search.rng))
            priority[openings > 0] = 0.0
            room = max(n_active, ACTIVE_PER_OPEN * counts_as[openings > 0].sum())
            active = lowest(priority, int(room))
            active = active[np.argsort(priority[active])]
            active = np.sort(active[np.cumsum(counts_as[active]) <= room])
            burst = working.select(active)
        moved = Multipliers(radii, openings[active], scales * working.step_factors)
        average, _, cost = burst.take_steps(moved, STEPS_PER_BURST, damping)
        openings[active] = moved.openings
        saved = working.savings(average)
        if (value := value_at(average, saved)) > best_value:
            best_value, best_radii, best_saved = value, average, saved
        primal = min(primal, cost())
        if enough(best_value, primal):
            break
    everyone, savings = start.openings.copy(), np.full(instance.n_candidates, -np.inf)
    everyone[working.candidates], savings[working.candidates] = openings, best_saved
    return Ascent(Multipliers(radii, everyone, scales), best_radii, best_value, primal, savings)


# --- Subgradient steps in primal-dual form.
# This is a diagonally preconditioned primal-dual method (Pock and Chambolle, ICCV 2011). The plain
# subgradient of client j, ``1 - (chosen candidates that cover j)``, zigzags because the chosen set
# jumps. Here the choice is a fractional opening y, which moves a little towards the best savers at
# each step. With radii r and savings s(r), a step is
#
#     r_j <- r_j + a_j (1 - sum of y_i over the candidates i that cover j)
#     y_i <- clip(y_i + b_i (2 s_i(new r) - s_i(old r) - t), 0, 1),
#
# where the threshold t makes the openings sum to p. A candidate's *mobility* m_i, which is y_i plus
# a small constant, is its weight in the preconditioner:
#
#     a_j = STEP_SIZE * scale_j / max(sum of m_i over the candidates that cover j, 1)
#     b_i = COUPLING * m_i / (sum of weight_j * STEP_SIZE * scale_j over the clients that i covers).
#
# That last sum is the candidate's *inertia*. The radii move in ``take_steps`` below, or under
# limits in ``capacitated/columns.py``.


class Iterate(NamedTuple):
    """The arrays that the steps read and write."""

    weights: Floats
    step_sizes: Floats
    radii: Floats
    average: Floats  # The average of the radii, in which later steps weigh more.
    choice: Floats  # Each candidate's opening, beside its mobility.
    openings: Floats
    rates: Floats  # The openings' step sizes.
    previous: Floats  # The savings of the step before.
    mean_openings: Floats
    bonuses: Floats  # In a dive, each candidate saves its bonus times its opening on top.
    threshold: Floats  # Its one entry is the saving at which a candidate just opens.
    n_open: int
    least_inertia: float

    @classmethod
    def of(
        cls, weights: Floats, start: Multipliers, p: int, n_fixed: int, bonuses: Floats | None
    ) -> "Iterate":
        """It shares the start's radii and openings, but leaves out the fixed sites at the end."""
        m, step_sizes = len(start.openings) - n_fixed, STEP_SIZE * start.scales
        return cls(
            weights=weights,
            step_sizes=step_sizes,
            radii=start.radii,
            average=np.zeros(len(start.radii)),
            choice=np.column_stack([start.openings[:m], start.openings[:m]]),
            openings=start.openings[:m],
            rates=np.zeros(m),
            previous=np.zeros(m),
            mean_openings=np.zeros(m),
            bonuses=np.zeros(m) if bonuses is None else bonuses,
            threshold=np.zeros(1),
            n_open=int(p - n_fixed),
            least_inertia=float(LEAST_INERTIA * (weights @ step_sizes) / p),
        )


@kernel
def move_openings(state: Iterate, sums: Floats, step: int, count: int) -> None:
    """``sums`` has each candidate's saving and inertia, in a layer for each shard of clients."""
    if state.n_open:
        _aim_openings(state, sums, step, count)
        _project(state)


@inlined
def _mobility(opening: float) -> float:
    """The weight of a candidate with this opening in the preconditioner."""
    return opening + (OPEN_MOBILITY if opening > 0 else CLOSED_MOBILITY)


@simd_helper
def _aim_openings(state: Iterate, sums: Floats, step: int, count: int) -> None:
    """Push the openings along the savings, extrapolated one step ahead."""
    openings, rates, previous = state.openings, state.rates, state.previous
    growth, first = BONUS_GROWTH ** (step / count), step == 0
    share, bonuses, least_inertia = (
        2 * step / (count * (count + 1)),
        state.bonuses,
        state.least_inertia,
    )
    for shard in range(1, len(sums)):
        for candidate in range(len(openings)):
            sums[0, candidate, 0] += sums[shard, candidate, 0]
            sums[0, candidate, 1] += sums[shard, candidate, 1]
    for candidate in range(len(openings)):
        state.mean_openings[candidate] += share * openings[candidate]
        saving, inertia = sums[0, candidate, 0], max(sums[0, candidate, 1], least_inertia)
        rates[candidate] = COUPLING * _mobility(openings[candidate]) / inertia
        ahead = saving if first else 2 * saving - previous[candidate]
        bonus = growth * bonuses[candidate] * openings[candidate]
        openings[candidate] += rates[candidate] * (ahead + bonus)
        previous[candidate] = saving


@simd_helper
def _project(state: Iterate) -> None:
    """Project the openings onto those that sum to p, by safeguarded Newton steps."""
    choice, openings, rates = state.choice, state.openings, state.rates
    low, high, p, threshold = -np.inf, np.inf, state.n_open, state.threshold[0]
    for _ in range(200):
        total, slope = 0.0, 0.0
        for candidate in range(len(openings)):
            value = openings[candidate] - threshold * rates[candidate]
            slope += rates[candidate] if (value > 0.0) & (value < 1.0) else 0.0
            value = value if value > 0.0 else 0.0
            total += value if value < 1.0 else 1.0
        if abs(total - p) <= 1e-7 * p:
            break
        low, high = (threshold, high) if total > p else (low, threshold)
        threshold = threshold + (total - p) / slope if slope else np.inf
        if not low < threshold < high:
            if high - low == np.inf:
                least, most = np.inf, -np.inf
                for candidate in range(len(openings)):
                    least = min(least, (openings[candidate] - 1) / rates[candidate])
                    most = max(most, openings[candidate] / rates[candidate])
                low, high = max(low, least), min(high, most)
            threshold = 0.5 * (low + high)
    for candidate in range(len(openings)):
        value = min(max(openings[candidate] - threshold * rates[candidate], 0.0), 1.0)
        openings[candidate] = choice[candidate, 0] = value
        choice[candidate, 1] = _mobility(value)
    state.threshold[0] = threshold


# --- The step of the radii without limits. A client is covered by every candidate within its
# radius. Its list is sorted, so a step can stop at a kink of the Lagrangean function, where the
# radius meets a candidate, rather than overshoot it.


def take_steps(
    pairs: Pairs,
    weights: Floats,
    p: int,
    moved: Multipliers,
    count: int,
    bonuses: Floats | None = None,
) -> Multipliers:
    """Move the radii and openings in place, and return their averages over the steps.

    ``bonuses`` make a *dive*: each candidate saves a bonus times its opening on top, and the
    bonuses grow until every opening has been pushed to 0 or 1.
    """
    current_run().count(count * (pairs.size + 30 * (pairs.n_clients + pairs.n_candidates)))
    state = Iterate.of(weights, moved, p, 0, bonuses)
    shards = {shard.start: place for place, shard in enumerate(pairs.shards())}
    sums = np.empty((max(len(shards), 1), pairs.n_candidates, 2))
    if len(shards) <= 1:
        current_run().checkpoint()
        _all_steps(pairs, state, sums, count)
        return Multipliers(state.average, state.mean_openings, moved.scales)

    def move_shard(start: int, stop: int) -> None:
        _move_shard(pairs, state, start, stop, step, count, sums[shards[start]])

    for step in range(count + 1):
        pairs.map_shards(move_shard)
        move_openings(state, sums, step, count)
    return Multipliers(state.average, state.mean_openings, moved.scales)


@kernel
def _all_steps(pairs: Pairs, state: Iterate, sums: Floats, count: int) -> None:
    """Run all steps on one thread, for lists so small that Python would outlast a step."""
    for step in range(count + 1):
        _move_radii(pairs, state, 0, len(state.radii), step, count, sums[0])
        move_openings(state, sums, step, count)


@helper
def _move_radii(
    pairs: Pairs, state: Iterate, start: int, stop: int, step: int, count: int, sums: Floats
) -> None:
    """Take a dual step for a range of clients.

    ``sums`` receives each candidate's saving, and its *inertia*: the weighted step sizes of the
    clients that cover it.
    """
    starts, columns, costs, caps = pairs.starts, pairs.columns, pairs.costs, pairs.caps
    weights, step_sizes, choice = state.weights, state.step_sizes, state.choice
    radii, average = state.radii, state.average
    for candidate in range(len(sums)):
        sums[candidate, 0] = sums[candidate, 1] = 0.0
    one, share = unsigned(1), 2 * step / (count * (count + 1))  # Step 0 only measures.
    for client in span(start, stop):
        first, end = unsigned(starts[client]), unsigned(starts[client + one])
        radius, entry, cover, mobility = radii[client], first, 0.0, 0.0
        while entry < end and costs[entry] <= radius:
            cover += choice[columns[entry], 0]
            mobility += choice[columns[entry], 1]
            entry += one
        rate = step_sizes[client] / max(mobility, 1.0) if share > 0 else 0.0
        radius += rate * (1 - cover)
        if cover < 1:
            while entry < end and costs[entry] < radius:
                radius = max(radius - rate * choice[columns[entry], 0], costs[entry])
                entry += one
        else:
            while entry > first and costs[entry - one] > radius:
                passed = radius + rate * choice[columns[entry - one], 0]
                radius = min(passed, costs[entry - one])
                if passed < costs[entry - one]:
                    entry -= one
        radius = min(radius, caps[client])
        radii[client] = radius
        average[client] += share * radius
        weight = weights[client]
        inertia = weight * step_sizes[client]
        for inside in range(first, entry):
            sums[columns[inside], 0] += weight * (radius - costs[inside])
            sums[columns[inside], 1] += inertia


_move_shard = kernel(_move_radii)
