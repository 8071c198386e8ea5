"""Primal-dual steps on the relaxation with cuts, over pairs that are listed by candidate.

Openings and radii move as in ``columns.py``. But there each column jumps to its
best cluster, and here it moves part of the way, by a proximal step (Chambolle and Pock, Journal of
Mathematical Imaging and Vision 40, 2011). So the fractional solution converges, which separation
and branching need. Nothing projects onto the mixtures of whole clusters. So with 0-1 knapsacks, one
step of Frank and Wolfe (Naval Research Logistics Quarterly 3, 1956) stands in for the projection.

A *link* is a pair of cells that some pairs join, or the openings of one cell. The cuts see only the
flow on each link, and add the same *subsidy* to all of its pairs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._distances.pairs import offsets
from ..._runtime.jit import helper, kernel, matrix_product, simd_helper, span, unsigned
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.subgradient import STEP_SIZE, Iterate, Multipliers, Stepped, move_openings
from ..base.tuning import shards
from .columns import STEP_NANOSECONDS, PairsByCandidate, follow_cover, measure
from .cuts import IN, LEAST, LEAST_VIOLATION, OPEN, OUT, Cells, Cuts, likeness
from .knapsack import STEP_NODES, Columns, fill_columns
from .state import LimitedSearch

# A pair is taken up at once if it leads its rivals by this many steps of its radius.
UPTAKE_STEPS = 2.5
# A column moves at least this share of the way to its best whole cluster. So it leaves behind a
# start that is no mixture of such clusters, even where that seems to save more.
LEAST_MOVE = 0.02
RESTING_STEPS = 6  # A cell whose candidates are all closed moves only once in this many steps.
# The steps of a cut on flows alone grow by this factor while its violation keeps its sign.
BOOST_GROWTH = 1.05
WEIGHT_MEMORY = 0.95  # A cut's weight keeps this share of its last value.

OPENING_RESPONSE = 7.0  # Many small openings move more than one large one, by about this factor.
MOST_GROWTH = 3.0  # On one working set, a multiplier may grow by this factor, and by a scale.


class Links(NamedTuple):
    """The cuts as a sparse matrix, with a row for each link."""

    of_pairs: Array  # uint32
    cells: Indices  # The cell of each column.
    cell_starts: Indices  # The links of each cell's sites. The last is that of their openings.
    starts: Indices
    cuts: Indices
    coefficients: Floats


class CutSteps(NamedTuple):
    """What bounds the moves of the multipliers."""

    lowest_radii: Floats
    highest: Floats  # Each cut's multiplier stays below this.
    sizes: Floats  # Each cut's step, for a unit of demand.
    opening_demand: float  # An opening responds to a subsidy as this much demand would.


class Averages(NamedTuple):
    radii: Floats
    openings: Floats
    multipliers: Floats
    flows: Floats  # The demand on each link, or the openings.


class _State(NamedTuple):
    columns: Columns
    net: Columns  # With 0-1 knapsacks, the same columns with their charges less the subsidies.
    links: Links
    cuts: Cuts
    limits: CutSteps
    free: Iterate
    taken: Array  # The share of each pair that is in its column's cluster.
    best: Array  # With 0-1 knapsacks, whether each pair is in its column's best whole cluster.
    openings: Floats  # Those of all columns, the fixed ones too.
    bids: Floats  # Each client's weighted radius, extrapolated one step ahead.
    paces: Floats  # The step sizes of each client's pairs.
    sums: Floats  # Each column's saving and inertia.
    subsidies: Floats
    is_due: Array  # Whether each cell takes the next step.
    covers: Floats  # The rows that ``follow_cover`` keeps.
    last_bids: Floats
    violations: Floats  # Each cut's last one.
    weights: Floats  # Each cut's weight in the preconditioner.
    mean: Averages


def take_steps(
    columns: Columns,
    taken: Array,
    links: Links,
    cuts: Cuts,
    limits: CutSteps,
    weights: Floats,
    p: int,
    moved: Multipliers,
    count: int,
    bonuses: Floats | None = None,
) -> Averages:
    """Move the clusters, radii, openings and multipliers in place, and return their averages."""
    run, n_links = current_run(), len(links.starts) - 1
    run.count(count * (columns.work + STEP_NANOSECONDS + len(links.cuts)))
    free = Iterate.of(weights, moved, p, columns.n_fixed, bonuses)
    mean = Averages(free.average, free.mean_openings, np.zeros(len(cuts.terms)), np.zeros(n_links))
    state = _State(
        columns=columns,
        net=columns._replace(charges=np.empty(columns.size * columns.whole)),
        links=links,
        cuts=cuts,
        limits=limits,
        free=free,
        taken=taken,
        best=np.empty(columns.size * columns.whole, dtype=np.float32),
        openings=moved.openings,
        bids=weights * moved.radii,
        paces=1 / (UPTAKE_STEPS * weights * free.step_sizes),
        sums=np.zeros((1, columns.n_candidates, 2)),
        subsidies=np.zeros(n_links),
        is_due=np.ones(len(links.cell_starts) - 1, dtype=bool),
        covers=np.zeros((3, len(weights))),
        last_bids=weights * moved.radii,
        violations=np.zeros(len(cuts.terms)),
        weights=np.zeros(len(cuts.terms)),
        mean=mean,
    )
    _subsidise(links, cuts.multipliers, state)
    if len(parts := shards(columns.n_candidates, columns.work)) == 1:
        run.checkpoint()
        _all_cut_steps(state, count)
        return mean
    for step in range(count):
        run.map(lambda part: _move_columns(state, part.start, part.stop), parts)
        _move_the_rest(state, step, count)
    return mean


@kernel
def _all_cut_steps(state: _State, count: int) -> None:
    """Run all steps on one thread, for lists so small that Python would outlast a step."""
    for step in range(count):
        _move_columns(state, np.intp(0), len(state.columns.floors))
        _move_the_rest(state, step, count)


@kernel
def _move_columns(state: _State, start: int, stop: int) -> None:
    columns, net, links = state.columns, state.net, state.links
    if not columns.whole:
        _move_clusters(columns, links, state, start, stop)
        return
    for pair in span(columns.starts[start], columns.starts[stop]):
        demand = columns.demands[columns.clients[pair]]
        net.charges[pair] = columns.charges[pair] - demand * state.subsidies[links.of_pairs[pair]]
    # These two are variables, since Numba would compile the kernel again for literal values.
    proving, nodes = not columns.whole, np.intp(STEP_NODES)
    fill_columns(net, state.bids, start, stop, proving, nodes, np.empty(stop), state.best)
    _mix_in_best(net, state, start, stop)


@simd_helper
def _mix_in_best(net: Columns, state: _State, start: int, stop: int) -> None:
    """Move each cluster towards the best whole one, as far as the proximal term allows."""
    starts, clients, charges = net.starts, net.clients, net.charges
    taken, best, bids, paces = state.taken, state.best, state.bids, state.paces
    for column in range(start, stop):
        saving = improvement = distance = size = 0.0
        for pair in span(starts[column], starts[column + 1]):
            client, change = clients[pair], best[pair] - taken[pair]
            gain = bids[client] - charges[pair]
            saving, improvement = saving + taken[pair] * gain, improvement + change * gain
            distance, size = distance + change * change / paces[client], size + taken[pair]
        is_jump = size == 0 or improvement >= distance  # A new column has no cluster to stay near.
        move = 1.0 if is_jump else max(improvement / (distance or 1.0), LEAST_MOVE)
        for pair in span(starts[column], starts[column + 1]):
            taken[pair] += move * (best[pair] - taken[pair])
        state.sums[0, column, 0] = saving + move * improvement


@simd_helper
def _move_clusters(columns: Columns, links: Links, state: _State, start: int, stop: int) -> None:
    """Push each cluster along its gains, and project it back within its limits."""
    starts, clients, charges = columns.starts, columns.clients, columns.charges
    taken, bids, paces, subsidies = state.taken, state.bids, state.paces, state.subsidies
    longest, all_demands, of_pairs = 0, columns.demands, links.of_pairs
    for column in range(start, stop):
        longest = max(longest, starts[column + 1] - starts[column])
    gains, demands = np.empty(longest), np.empty(longest)
    aims, slopes = np.empty(longest), np.empty(longest)
    for column in range(start, stop):
        if not state.is_due[links.cells[column]]:
            continue
        first, count = unsigned(starts[column]), starts[column + 1] - starts[column]
        for entry in span(0, count):
            client = clients[first + entry]
            demand, pace = all_demands[client], paces[client]
            subsidy = demand * subsidies[of_pairs[first + entry]]
            gain = bids[client] - charges[first + entry] + subsidy
            gains[entry], demands[entry] = gain, demand
            aims[entry], slopes[entry] = taken[first + entry] + pace * gain, pace * demand
        if columns.anchored:
            aims[0], slopes[0] = 1.0, 0.0
        dual, saving = _best_dual(aims, slopes, demands, count, columns, column), 0.0
        for entry in span(0, count):
            share = min(max(aims[entry] - dual * slopes[entry], 0.0), 1.0)
            taken[first + entry] = share
            saving += share * gains[entry]
        columns.duals[column], state.sums[0, column, 0] = dual, saving


@simd_helper
def _best_dual(
    aims: Floats, slopes: Floats, demands: Floats, count: int, columns: Columns, column: int
) -> float:
    """The dual of the projection, by safeguarded Newton steps from the last one."""
    least, most, dual = columns.least[column], columns.most[column], columns.duals[column]
    low, high, stride = -np.inf, np.inf, 0.0
    for _ in range(60):
        load = slope = 0.0
        for entry in span(0, count):
            share = aims[entry] - dual * slopes[entry]
            slope += demands[entry] * slopes[entry] if (share > 0.0) & (share < 1.0) else 0.0
            share = share if share > 0.0 else 0.0
            load += demands[entry] * (share if share < 1.0 else 1.0)
        excess = load - (most if dual > 0 else least if dual < 0 else min(max(load, least), most))
        if abs(excess) <= 1e-10 * load:
            break
        low, high = (dual, high) if excess > 0 else (low, dual)
        if not slope:
            stride = 3 * stride if stride else count / max(slopes[:count].sum(), 1e-300)
        aim = dual + (excess / slope if slope else stride if excess > 0 else -stride)
        if aim * dual < 0 and low < 0 < high:
            aim = 0.0
        if not low < aim < high:
            if high - low == np.inf:
                break
            aim = 0.5 * (low + high)
        dual = aim
    return float(dual)


@kernel
def _move_the_rest(state: _State, step: int, count: int) -> None:
    """Move the openings, and then the radii and the cuts' multipliers against them."""
    columns, links, free = state.columns, state.links, state.free
    openings, sums, bids, last_bids = state.openings, state.sums, state.bids, state.last_bids
    share = 2 * (step + 1) / (count * (count + 1))
    if step == 0:
        measure(columns, state.taken, openings, free, sums[0], state.covers[0])
    for column in range(len(free.openings)):
        cell = links.cells[column]
        if state.is_due[cell]:
            sums[0, column, 0] += state.subsidies[links.cell_starts[cell + 1] - 1]
        free.previous[column] = sums[0, column, 0]  # The bids look ahead already.
    move_openings(free, sums, step, count)
    follow_cover(columns, state.taken, openings, free, state.covers, share)
    for client in range(len(bids)):
        free.radii[client] = max(free.radii[client], state.limits.lowest_radii[client])
        bid = free.weights[client] * free.radii[client]
        bids[client], last_bids[client] = 2 * bid - last_bids[client], bid

    flows = np.zeros(len(state.subsidies))
    for cell in range(len(state.is_due)):
        state.is_due[cell] = columns.whole or (cell + step) % RESTING_STEPS == 0
    for column in range(len(openings)):
        opening = openings[column]
        if opening > 0:
            state.is_due[links.cells[column]] = True
            flows[links.cell_starts[links.cells[column] + 1] - 1] += opening
            for pair in span(columns.starts[column], columns.starts[column + 1]):
                demand = columns.demands[columns.clients[pair]]
                flows[links.of_pairs[pair]] += opening * state.taken[pair] * demand
    _subsidise(links, _move_multipliers(state, flows, share), state)


@helper
def _move_multipliers(state: _State, flows: Floats, share: float) -> Floats:
    """Take a step for each cut, and return the multipliers extrapolated one step ahead.

    A cut's *weight* in the preconditioner says how strongly the flows respond to its multiplier.
    """
    links, cuts, limits = state.links, state.cuts, state.limits
    terms, multipliers, boosts = cuts.terms, cuts.multipliers, cuts.boosts
    met, weights, ahead = np.zeros(len(terms)), np.zeros(len(terms)), np.empty(len(terms))
    for cell in range(len(state.is_due)):
        last = links.cell_starts[cell + 1] - 1
        for link in range(links.cell_starts[cell], (last + 1) * (flows[last] > 0)):
            flow = flows[link]
            if flow > 0:
                state.mean.flows[link] += share * flow
                response = flow / limits.opening_demand if link == last else flow
                for entry in span(links.starts[link], links.starts[link + 1]):
                    met[links.cuts[entry]] += links.coefficients[entry] * flow
                    weights[links.cuts[entry]] += links.coefficients[entry] ** 2 * response
    for cut in range(len(terms)):
        violation, before = terms[cut, LEAST] - met[cut], multipliers[cut]
        weight = weights[cut] + terms[cut, OUT] + terms[cut, IN]
        weight += abs(terms[cut, OPEN]) / limits.opening_demand
        # A weight that followed each jump of the flows would shorten the steps down, but not up.
        if state.weights[cut]:
            weight = WEIGHT_MEMORY * state.weights[cut] + (1 - WEIGHT_MEMORY) * weight
        state.weights[cut] = weight
        persists = violation * state.violations[cut] >= 0 and abs(violation) > LEAST_VIOLATION
        if not persists:
            boosts[cut] = max(boosts[cut] / 2, 1.0)
        aim = before + boosts[cut] * limits.sizes[cut] / weight * violation
        multipliers[cut], state.violations[cut] = min(max(aim, 0.0), limits.highest[cut]), violation
        if persists and multipliers[cut] == aim and not terms[cut, OPEN]:
            boosts[cut] *= BOOST_GROWTH
        state.mean.multipliers[cut] += share * multipliers[cut]
        ahead[cut] = 2 * multipliers[cut] - before
    return ahead


@kernel
def _subsidise(links: Links, multipliers: Floats, state: _State) -> None:
    for cell in range(len(state.is_due)):
        if state.is_due[cell]:
            for link in span(links.cell_starts[cell], links.cell_starts[cell + 1]):
                subsidy = 0.0
                for entry in span(links.starts[link], links.starts[link + unsigned(1)]):
                    subsidy += links.coefficients[entry] * multipliers[unsigned(links.cuts[entry])]
                state.subsidies[link] = subsidy


# --- The working set with cuts: columns, their fractional clusters, and the links that cuts cross.
# It is a restricted master problem, so its value proves nothing. Besides the pairs that gain enough
# now, each column keeps those of its last fractional cluster, and gets those of the incumbent's
# cluster that it lies in. The incumbent meets every cut, so its pairs hold back a multiplier whose
# cut no other listed pair could meet.


@dataclass(frozen=True)
class PairsWithCuts(PairsByCandidate):
    """Its steps move the clusters in ``taken`` and the multipliers in ``cuts``."""

    taken: Array
    cells: Cells
    cuts: Cuts
    start: Multipliers  # The radii stay within their margins of these.

    def select(self, places: Indices) -> Self:
        lengths = self.lengths()
        is_chosen = np.repeat(np.isin(np.arange(len(lengths)), places), lengths)
        copied = self.cuts.select(np.arange(len(self.cuts.terms)))
        return replace(super().select(places), taken=self.taken[is_chosen], cuts=copied)

    def take_steps(
        self, moved: Multipliers, count: int, damping: float, bonuses: Floats | None = None
    ) -> Stepped:
        mean = self.step(moved._replace(scales=moved.scales / damping), count, bonuses)
        return Stepped(mean.radii, mean.openings, lambda: np.inf)

    def step(self, moved: Multipliers, count: int, bonuses: Floats | None = None) -> Averages:
        instance, links = self.search.instance, self._links[0]
        problem = self.columns, self.taken, links, self.cuts, self._cut_steps, instance.weights
        return take_steps(*problem, instance.p, moved, count, bonuses)

    def release(self) -> None:
        """Give back the memory of the links, which only steps need."""
        vars(self).pop("_links", None)

    def between_cells(self, flows: Floats) -> tuple[Floats, Floats]:
        """The flows on the links as a table with the sites' cells in its rows, and the openings."""
        table = np.zeros((self.cells.count, self.cells.count + 1))
        table.flat[self._links[1]] = flows
        return table[:, :-1], table[:, -1]

    @cached_property
    def _links(self) -> tuple[Links, Indices]:
        """The links, and the place of each in a table of the cells with a column for openings."""
        cells, columns, size = self.cells, self.columns, self.cells.count
        homes = cells.of_sites[self.candidates]
        keys = np.repeat((homes * (size + 1)).astype(np.uint32), self.lengths())
        keys += cells.of_clients.astype(np.uint32)[columns.clients]
        is_used = np.zeros((size, size + 1), dtype=bool)
        is_used.flat[keys] = is_used[:, -1] = True
        places, numbers = np.flatnonzero(is_used), np.cumsum(is_used, dtype=np.uint32) - 1
        sites, clients = divmod(places, size + 1)
        cuts, within = np.nonzero(self.cuts.members.T)[::-1]
        sets = offsets(np.bincount(within, minlength=size + 1)), cuts, self.cuts.terms
        starts = np.zeros(len(places) + 1, dtype=np.intp)
        _cross(sites, clients, *sets, starts, np.empty(0, dtype=np.intp), np.empty(0))
        crossing = np.empty(starts[-1], dtype=np.intp), np.empty(starts[-1])
        _cross(sites, clients, *sets, starts, *crossing)
        ceilings = np.repeat(np.append(cells.ceilings, 1.0)[clients], np.diff(starts))
        np.minimum(crossing[1], ceilings, out=crossing[1])
        return Links(numbers[keys], homes, offsets(is_used.sum(axis=1)), starts, *crossing), places

    @cached_property
    def _cut_steps(self) -> CutSteps:
        """A cut steps as the radii in its set do, and shares that with similar cuts."""
        cells, cuts, (radii, _, scales) = self.cells, self.cuts, self.start
        weighted = np.bincount(cells.of_clients, self.search.instance.weights * scales)
        demands = matrix_product(cuts.members, cells.demands)
        scale = matrix_product(cuts.members, weighted) / np.maximum(demands, 1.0)
        crowding = likeness(cuts.members, cuts.members).sum(axis=1)
        demand = float(cells.demands.sum() / cells.p) / OPENING_RESPONSE
        response = cuts.terms[:, OUT] + cuts.terms[:, IN] + np.abs(cuts.terms[:, OPEN]) / demand
        highest = MOST_GROWTH * cuts.multipliers + scale / response
        sizes = STEP_SIZE * scale / np.maximum(crowding, 1.0)
        return CutSteps(2 * radii - self.caps, highest, sizes, demand)


def merge_columns(
    search: LimitedSearch,
    candidates: Indices,
    fresh: Columns,
    older: PairsWithCuts | None,
    ruinous: float,
) -> tuple[Columns, Array]:
    """Add the older and the incumbent's pairs to fresh columns, and carry over their clusters.

    A forbidden pair is charged ``ruinous``.
    """
    instance, labels = search.instance, search.best.labels + 1
    places = np.full(instance.n_candidates, -1)
    before = fresh, np.zeros(0, dtype=np.float64), places[candidates]
    if older is not None:
        places[older.candidates] = np.arange(len(older.candidates))
        before = older.columns, older.taken, places[candidates]
    starts, members = offsets(np.bincount(labels, minlength=instance.p + 1)), np.argsort(labels)
    incumbent = starts, members, search.clusters[candidates] + 1
    wider = fresh._replace(starts=np.zeros_like(fresh.starts), least=fresh.least.copy())
    _merge(fresh, *before, *incumbent, wider, np.empty(0))
    size = wider.starts[-1]
    wider = wider._replace(clients=np.empty(size, dtype=np.uint32), charges=np.empty(size))
    _merge(fresh, *before, *incumbent, wider, taken := np.zeros(size))
    if len(unknown := np.flatnonzero(wider.charges < 0)):
        clients = wider.clients[unknown].astype(np.intp)
        sites = candidates[np.searchsorted(wider.starts, unknown, "right") - 1]
        charges = instance.weights[clients] * instance.costs.paired(clients, sites)
        wider.charges[unknown] = np.minimum(charges, ruinous)
    # A 0-1 knapsack fills its room with unlisted clients at the floor, so that must not pay.
    floors = np.where(wider.least > 0, np.minimum(fresh.floors, 0) - ruinous, 0.0)
    return wider._replace(floors=floors), taken


@kernel
def _merge(
    fresh: Columns,
    older: Columns,
    older_taken: Floats,
    older_places: Indices,
    cluster_starts: Indices,
    members: Indices,
    clusters: Indices,
    wider: Columns,
    taken: Floats,
) -> None:
    """Count the pairs of each column, and write them if there is room. An unknown charge is -1."""
    slots, size, writes = np.full(len(fresh.demands), -1), 0, len(taken) > 0
    for column in range(len(clusters)):
        first, place, load = size, older_places[column], 0.0
        for pair in span(fresh.starts[column], fresh.starts[column + 1]):
            client = np.intp(fresh.clients[pair])
            if writes:
                wider.clients[size], wider.charges[size] = client, fresh.charges[pair]
            slots[client], size, load = size, size + 1, load + fresh.demands[client]
        for pair in span(older.starts[place], older.starts[place + 1] * (place >= 0)):
            client = np.intp(older.clients[pair])
            if older_taken[pair] > 0 and slots[client] < first:
                if writes:
                    wider.clients[size], wider.charges[size] = client, older.charges[pair]
                slots[client], size, load = size, size + 1, load + fresh.demands[client]
            if older_taken[pair] > 0 and writes:
                taken[slots[client]] = older_taken[pair]
        cluster = clusters[column]
        for client in members[cluster_starts[cluster] : cluster_starts[cluster + 1]]:
            if slots[client] < first:
                if writes:
                    wider.clients[size], wider.charges[size] = client, -1.0
                size, load = size + 1, load + fresh.demands[client]
        wider.starts[column + 1], wider.least[column] = size, min(fresh.least[column], load)


@kernel
def _cross(
    sites: Indices,
    clients: Indices,
    set_starts: Indices,
    sets: Indices,
    terms: Floats,
    starts: Indices,
    cuts: Indices,
    coefficients: Floats,
) -> None:
    """Count the cuts that hold just one end of each link, and write them if there is room."""
    size, openings = 0, len(set_starts) - 2
    for link in range(len(sites)):
        one, one_end = set_starts[sites[link]], set_starts[sites[link] + 1]
        other, other_end = set_starts[clients[link]], set_starts[clients[link] + 1]
        while one < one_end or other < other_end:
            with_site = sets[one] if one < one_end else len(terms)
            with_client = sets[other] if other < other_end else len(terms)
            one, other = one + (with_site <= with_client), other + (with_client <= with_site)
            cut = min(with_site, with_client)
            kind = OUT if with_client < with_site else OPEN if clients[link] == openings else IN
            if with_site != with_client and terms[cut, kind]:
                if len(cuts):
                    cuts[size], coefficients[size] = cut, terms[cut, kind]
                size += 1
        starts[link + 1] = size
