"""Pricing, column generation and subgradient steps under limits.

Here pairs are listed by candidate. A candidate's *column* is the list of the clients that it might
take, and its *floor* is the lowest dual for which that list is complete. ``all_savings`` is the
pricing pass, which proves the bound, and ``ColumnPool`` builds the working sets.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from ..._distances.costs import Costs
from ..._distances.pairs import Pairs, offsets
from ..._distances.passes import savings
from ..._distances.rounding import EPS
from ..._runtime.jit import kernel, span
from ..._runtime.run import current_run, remote_task, slices
from ..._types import Array, Floats, Indices
from ..base.column_generation import ColumnGenerator, adapt_margins, cut_to_budget
from ..base.objective import Certificate, Solution, summing_error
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
from ..base.tuning import budgets
from .knapsack import Columns, copy_columns
from .state import LimitedInstance, LimitedSearch, Limits

MOST_PAIRS_PER_GROUP = 16_000_000
FEWEST_BATCHES = 4  # This keeps the threads busy.
KNAPSACK_SLACK = 0.7  # A 0-1 knapsack is listed these scales deeper, for clients to fill its room.
FIRST_STRIDE = 0.3  # A dual's first stride is this share of its distance to the floor.

SLACK_GROWTH = 4.0  # While the dual ends at its floor, the slack grows by this factor.

DUAL_BANDS = 24  # Candidates are screened in this many bands, each at one dual.

STEP_NANOSECONDS = 60_000  # Python's part in each step.

LEAST_DUAL_MARGIN = 0.15  # A column's floor lies at least this many scales below its dual.
CLUSTERS_PER_COLUMN = 2.5  # A column with its margins holds about this many clusters.
REPAIR_COST = 0.25  # Covering a client once more or less costs about this many of its scales.


# --- Filling columns from a source of costs, a group of candidates at a time.


class DualEstimates(NamedTuple):
    """The duals of some candidates, as guessed or as last found."""

    candidates: Indices
    duals: Floats
    scales: Floats  # How far each dual is expected to move.

    def of(self, places: Indices | slice) -> "DualEstimates":
        return DualEstimates(self.candidates[places], self.duals[places], self.scales[places])

    def floors(self, instance: LimitedInstance, slack: Floats | float) -> Floats:
        """The duals less ``slack`` scales, but none is negative without a lower limit."""
        lowest_duals = instance.limits.lowest_duals[self.candidates]
        slack = slack + KNAPSACK_SLACK * instance.has_knapsacks
        return np.maximum(self.duals - slack * self.scales, lowest_duals)


class Subsidies(NamedTuple):
    """What dualised cuts add to the savings, by the cells of a client and of a site."""

    client_cells: Indices
    site_cells: Indices
    pairs: Floats  # A unit of demand gains this. The rows are the sites' cells.
    openings: Floats  # An open site gains this.


class Prices(NamedTuple):
    """The multipliers at which candidates are priced. Only cuts bring subsidies."""

    radii: Floats
    subsidies: Subsidies | None = None


def batches(instance: LimitedInstance, floors: Floats) -> list[Indices]:
    """Group the candidates that are listed well together: neighbours, or those of like floors."""
    order = np.arange(len(floors)) if instance.costs.prunes else np.argsort(floors, kind="stable")
    size = max(-(-len(order) // FEWEST_BATCHES), budgets().candidates_per_group)
    return [order[part] for part in slices(len(order), min(size, budgets().candidates_per_batch))]


def list_columns(
    instance: LimitedInstance, asked: DualEstimates, floors: Floats, prices: Prices
) -> Columns:
    """List the columns of all these candidates, for radii up to those of the ``prices``."""

    def list_batch(batch: Indices) -> list[tuple[Indices, Columns]]:
        groups = list_in_groups(instance, asked.of(batch), floors[batch], prices)
        return [(batch[part], columns) for part, columns in groups]

    groups = list(chain(*current_run().map(list_batch, batches(instance, floors))))
    lengths = np.empty(len(floors), dtype=np.intp)
    for places, columns in groups:
        lengths[places] = columns.column_lengths()
    whole = _empty(instance, asked, floors, prices.radii, lengths)
    while groups:
        places, part = groups.pop()
        copy_columns(part, np.arange(len(places)), whole, places)
    return whole


def list_in_groups(
    instance: LimitedInstance, asked: DualEstimates, floors: Floats, prices: Prices
) -> Iterator[tuple[slice, Columns]]:
    """Yield the columns of one batch. No charge is too high, and rounding hides no pair.

    Subsidies decide which pairs are listed, but are left out of the charges.
    """
    costs, rounding, rates = instance.costs, instance.costs.rounding, instance.rates
    size = budgets().candidates_per_group if costs.prunes else budgets().candidates_per_batch
    clients, candidates, (caps, subsidies) = np.arange(instance.n_clients), asked.candidates, prices
    cells = np.zeros(instance.n_clients, dtype=np.intp)
    # A unit of demand must gain this much to be listed, with a row for each cell of clients.
    hurdles = floors[None, :]
    if subsidies is not None:
        added = subsidies.pairs[subsidies.site_cells[candidates]].T
        cells = subsidies.client_cells
        hurdles = floors - added * (1 + 4 * EPS) - 4 * EPS * np.abs(floors)

    def caps_of(part: slice) -> tuple[Floats, Floats]:
        """How far each client is listed, and how much too high its costs can be up to there."""
        dual_costs = hurdles[:, part].min(axis=1)[cells[clients]] * rates[clients]
        cost_caps = np.maximum(caps[clients] - dual_costs, 0.0)
        error = rounding.up_to(cost_caps) + 8 * EPS * (np.abs(caps[clients]) + np.abs(dual_costs))
        return cost_caps + error, error

    if costs.prunes and len(candidates) > size:
        near = costs.restrict(candidates=candidates).nearest(1, caps_of(slice(None))[0])
        clients = np.union1d(np.flatnonzero(np.diff(near.starts)), [0])
    for part in slices(len(candidates), min(size, MOST_PAIRS_PER_GROUP // len(clients))):
        group, (cost_caps, error) = candidates[part], caps_of(part)
        pairs = costs.restrict(clients, group).nearest(None, cost_caps)
        owners = group if instance.limits.anchored else np.full(len(group), -1)
        wanted = hurdles[:, part].copy(), cells, owners
        source = (pairs, clients, error, caps, rates, instance.weights, *wanted)
        lengths = (owners >= 0).astype(np.intp)
        _transpose(*source, lengths, np.empty(0, dtype=np.uint32), np.empty(0))
        columns = _empty(instance, asked.of(part), floors[part], caps, lengths)
        if instance.limits.anchored:
            own, firsts = costs.paired(group, group), columns.starts[:-1]
            own = np.maximum(own - rounding.up_to(own), 0.0)
            columns.clients[firsts], columns.charges[firsts] = group, instance.weights[group] * own
        _transpose(*source, columns.starts[:-1] + (owners >= 0), columns.clients, columns.charges)
        yield part, columns


def _empty(
    instance: LimitedInstance, asked: DualEstimates, floors: Floats, caps: Floats, lengths: Indices
) -> Columns:
    limits, starts, (candidates, duals, _) = instance.limits, offsets(lengths), asked
    return Columns(
        starts=starts,
        clients=np.empty(starts[-1], dtype=np.uint32),
        charges=np.empty(starts[-1]),
        least=limits.least[candidates],
        most=limits.most[candidates],
        floors=floors.copy(),
        duals=duals.copy(),
        strides=FIRST_STRIDE * np.abs(duals - floors),
        demands=limits.demands,
        caps=caps,
        n_fixed=int(np.count_nonzero(candidates >= instance.n_candidates - instance.n_fixed)),
        anchored=limits.anchored,
        whole=instance.has_knapsacks,
    )


@kernel
def _transpose(
    pairs: Pairs,
    rows: Indices,
    error: Floats,
    caps: Floats,
    rates: Floats,
    weights: Floats,
    hurdles: Floats,
    cells: Indices,
    owners: Indices,
    filled: Indices,
    clients: Array,
    charges: Floats,
) -> None:
    """Count the pairs over their hurdles in ``filled``, and write them there if there is room."""
    starts, columns, costs = pairs.starts, pairs.columns, pairs.costs
    for row in range(len(rows)):
        client = rows[row]
        cap, rate, weight, cell = caps[client], rates[client], weights[client], cells[client]
        for entry in span(starts[row], starts[row + 1]):
            column, cost = columns[entry], costs[entry] - error[row]
            if cost <= cap - hurdles[cell, column] * rate and owners[column] != client:
                if len(clients):
                    clients[filled[column]] = client
                    charges[filled[column]] = weight * max(cost, 0.0)
                filled[column] += 1


# --- Pricing some candidates under limits: each one's best allowed cluster among all clients.
# No saving is ever too low. Each column is listed down to a little below its dual, and further if
# the dual ends there. Dask can share the work.


class Priced(NamedTuple):
    savings: Floats  # None is too low.
    duals: Floats
    lengths: Indices  # The number of pairs that each candidate needed.


def price_candidates(
    instance: LimitedInstance,
    prices: Prices,
    estimates: DualEstimates,
    threshold: float = -np.inf,
    *,
    distribute: bool = False,
) -> Priced:
    """Those that save over ``threshold`` get their best dual, if their columns are long enough."""
    run, parts = current_run(), batches(instance, estimates.duals)
    work = [estimates.of(part) for part in parts]
    outcomes: Iterable[Priced]
    if distribute and run.cluster is not None:
        data = instance.costs, instance.weights
        shared = instance.p, instance.limits, prices, threshold
        outcomes = run.map_remotely(price_remotely, data, shared, work)
    else:
        outcomes = run.map(lambda batch: _price_batch(instance, prices, batch, threshold), work)
    count = len(estimates.duals)
    whole = Priced(np.empty(count), np.empty(count), np.empty(count, dtype=np.intp))
    for part, found in zip(parts, outcomes, strict=True):
        whole.savings[part], whole.duals[part], whole.lengths[part] = found
    return whole


Shared = tuple[int, Limits, Prices, float]


@remote_task
def price_remotely(data: tuple[Costs, Floats], shared: Shared, estimates: DualEstimates) -> Priced:
    p, limits, prices, threshold = shared
    instance = LimitedInstance(*data, p, np.full(len(prices.radii), np.inf), False, limits)
    return _price_batch(instance, prices, estimates, threshold)


def _price_batch(
    instance: LimitedInstance, prices: Prices, estimates: DualEstimates, threshold: float
) -> Priced:
    count = len(estimates.duals)
    found = Priced(np.empty(count), estimates.duals.copy(), np.empty(count, dtype=np.intp))
    places = np.arange(count)
    for attempt in range(budgets().pricing_tries):
        asked = estimates._replace(duals=found.duals).of(places)
        floors = asked.floors(instance, budgets().pricing_slack * SLACK_GROWTH**attempt)
        for part, columns in list_in_groups(instance, asked, floors, prices):
            saved = proven_savings(instance, asked.candidates[part], columns, prices)
            found.savings[places[part]] = saved
            found.duals[places[part]] = columns.duals
            found.lengths[places[part]] = columns.column_lengths()
        stuck = (found.duals[places] == floors) & (floors > asked.floors(instance, np.inf))
        if not len(places := places[stuck & (found.savings[places] > threshold)]):
            break
    return found


def proven_savings(
    instance: LimitedInstance, candidates: Indices, columns: Columns, prices: Prices
) -> Floats:
    """The savings of listed columns, with their subsidies."""
    radii, subsidies = prices
    if subsidies is None:
        return columns.proven_savings(radii, instance.weights)
    sites = np.repeat(subsidies.site_cells[candidates], columns.column_lengths())
    added = subsidies.pairs[sites, subsidies.client_cells[columns.clients]]
    added *= columns.demands[columns.clients]
    net = columns._replace(charges=columns.charges * (1 - 4 * EPS) - added * (1 + 4 * EPS))
    saved = net.proven_savings(radii, instance.weights)
    opening = subsidies.openings[subsidies.site_cells[candidates]]
    return saved + opening + summing_error(0) * (np.abs(saved) + np.abs(opening))


# --- The pricing pass under limits, which prices all candidates.
# Any dual bounds a saving, so only candidates that may be among the p best need their best dual.


def all_savings(
    instance: LimitedInstance,
    prices: Prices,
    estimates: DualEstimates,
    ranking: Floats,
    known: Floats,
    opened: Indices,
    *,
    distribute: bool = True,
) -> Floats:
    """An upper bound on every saving, which is tight for the ``opened`` candidates and the best.

    ``ranking`` guesses which save most, and finite entries of ``known`` are proven already. The
    ``estimates`` are updated.
    """
    saved, rest = known.copy(), known == np.inf
    others = np.delete(np.arange(instance.n_candidates), opened)

    def price(places: Indices, threshold: float) -> None:
        if len(places):
            asked = estimates.of(places)
            found = price_candidates(instance, prices, asked, threshold, distribute=distribute)
            saved[places] = np.minimum(saved[places], found.savings)
            estimates.duals[places], rest[places] = found.duals, False

    best = lowest(-ranking[others], budgets().leaders_per_median * instance.p)
    leaders = np.append(others[best], opened)
    price(leaders[rest[leaders]], -np.inf)
    if rest.any():
        threshold = np.sort(saved[others][~rest[others]])[-max(instance.p - len(opened), 1)]
        # Subsidies differ from site to site, so no common pass can bound their savings.
        for group in [] if prices.subsidies else _alike(instance, estimates, np.flatnonzero(rest)):
            dual = float(np.median(estimates.duals[group if instance.costs.prunes else leaders]))
            at_common = _savings_at(instance, prices.radii, dual, group)
            saved[group] = np.minimum(saved[group], at_common)
        price(np.flatnonzero(rest & (saved > threshold)), threshold)
    return saved


def _alike(
    instance: LimitedInstance, estimates: DualEstimates, candidates: Indices
) -> list[Indices]:
    """Group the candidates so that one dual for a group rules out most of it, if that is likely."""
    if not instance.costs.prunes:
        is_most = 2 * len(candidates) > instance.n_candidates  # Then half the pairs are mirrored.
        return [np.arange(instance.n_candidates) if is_most else candidates]
    if instance.n_clients < budgets().crowded_cluster_size * instance.p:
        return []
    order = candidates[np.argsort(estimates.duals[candidates], kind="stable")]
    count = min(DUAL_BANDS, len(order))
    return [np.sort(band) for band in np.array_split(order, count)]


def _savings_at(
    instance: LimitedInstance, radii: Floats, dual: float, candidates: Indices
) -> Floats:
    """Bound these candidates' savings at one common dual, by a pass that knows no limits."""
    limits, dual_costs, costs = instance.limits, dual * instance.rates, instance.costs
    error, share = summing_error(instance.n_clients), len(candidates) / instance.n_candidates
    allowance = summing_error(0) * (np.abs(radii) + np.abs(dual_costs))
    shifted = np.maximum(radii - dual_costs + allowance, 0.0)
    current_run().count(share * instance.pass_work / 2)
    view = costs if share == 1 else costs.restrict(candidates=candidates)
    saved = savings(view, shifted, instance.weights, distribute=share == 1)
    income = dual * (limits.most if dual > 0 else limits.least)[candidates]
    return saved + income + error * (saved + np.abs(income))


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
# A column's length depends on its candidate's dual, so the pool keeps an estimate of every dual.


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
