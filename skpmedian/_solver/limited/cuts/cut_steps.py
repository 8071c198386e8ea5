"""Primal-dual steps on the relaxation with cuts, over pairs that are listed by candidate.

Openings and radii move as in ``knapsacks/column_steps.py``. But there each column jumps to its
best cluster, and here it moves part of the way, by a proximal step (Chambolle and Pock, Journal of
Mathematical Imaging and Vision 40, 2011). So the fractional solution converges, which separation
and branching need. Nothing projects onto the mixtures of whole clusters. So with 0-1 knapsacks, one
step of Frank and Wolfe (Naval Research Logistics Quarterly 3, 1956) stands in for the projection.

A *link* is a pair of cells that some pairs join, or the openings of one cell. The cuts see only the
flow on each link, and add the same *subsidy* to all of its pairs.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import helper, kernel, simd_helper, span, unsigned
from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices
from ...common.bound.multipliers import Multipliers
from ...common.bound.openings import Iterate, move_openings
from ...common.effort import shards
from ..knapsacks.column_steps import STEP_NANOSECONDS, follow_cover, measure
from ..knapsacks.columns import STEP_NODES, Columns, fill_columns
from .inequalities import IN, LEAST, LEAST_VIOLATION, OPEN, OUT, Cuts

# A pair is taken up at once if it leads its rivals by this many steps of its radius.
UPTAKE_STEPS = 2.5
# A column moves at least this share of the way to its best whole cluster. So it leaves behind a
# start that is no mixture of such clusters, even where that seems to save more.
LEAST_MOVE = 0.02
RESTING_STEPS = 6  # A cell whose candidates are all closed moves only once in this many steps.
# The steps of a cut on flows alone grow by this factor while its violation keeps its sign.
BOOST_GROWTH = 1.05
WEIGHT_MEMORY = 0.95  # A cut's weight keeps this share of its last value.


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
    opening_load: float  # An opening responds to a subsidy as this much demand would.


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
    sums: Floats  # Each column's saving and load.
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
                response = flow / limits.opening_load if link == last else flow
                for entry in span(links.starts[link], links.starts[link + 1]):
                    met[links.cuts[entry]] += links.coefficients[entry] * flow
                    weights[links.cuts[entry]] += links.coefficients[entry] ** 2 * response
    for cut in range(len(terms)):
        violation, before = terms[cut, LEAST] - met[cut], multipliers[cut]
        weight = weights[cut] + terms[cut, OUT] + terms[cut, IN]
        weight += abs(terms[cut, OPEN]) / limits.opening_load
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
