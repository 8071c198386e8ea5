"""A candidate's saving under limits: the knapsack problem of its best allowed cluster."""

from typing import NamedTuple

import numpy as np

from ..._distances.pairs import offsets
from ..._distances.rounding import EPS
from ..._runtime.jit import (
    helper,
    inlined,
    kernel,
    record,
    simd_helper,
    simd_kernel,
    span,
    unsigned,
)
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices, Records
from ..base.tuning import budgets, shards

ABOVE_ALL = 1e290  # It exceeds any cost, but leaves room for sums.
_MOST_PIVOTS = 100

SIDE = 31  # The number of places for flips in, and for flips out. The last is spare.
_MOST_LOADS, _NODES_BEFORE_LOADS, _NODE_NANOSECONDS = 1024, 300, 10
FLIP = record(client=int, loss=float, rate=float, load=float)
LEVEL = record(loss=float, load=float, next_in=int, next_out=int, bits=int)
Terms = tuple[float, float, float, float]  # These are the two limits, the dual and the floor.

NANOSECONDS = (3, 100)  # Filling the columns takes this long for each pair, and for each candidate.
KNAPSACK_NANOSECONDS = (10, 500)  # The same with 0-1 knapsacks, before they branch.
STEP_NODES = 300  # A knapsack's branch and bound gets these in a subgradient step.
# A step's load may miss its limit by this share. The saving's error is of second order.
_STEP_TOLERANCE = 0.02
_NOWHERE = np.empty(0, dtype=np.float32)


# --- The continuous knapsack problem: a candidate's best cluster, if it may take part of a client.
# With gains g and demands q, no allowed cluster saves more than ``dual * limit + sum(max(0, g -
# dual * q))``, for any dual: a positive one goes with the upper limit, a negative one with the
# lower. The least such value is Dantzig's bound (Operations Research 5, 1957). Its dual is a
# weighted quantile of g / q, which is found without sorting.


class Fill(NamedTuple):
    """The best cluster, by its clients' gain for each unit of demand.

    Those above ``high`` are in it, and those between ``low`` and ``high`` are in it by ``share``.
    """

    saving: float
    dual: float
    low: float
    high: float
    share: float


@simd_helper
def above(gains: Floats, demands: Floats, count: int, dual: float) -> tuple[float, float]:
    """The total gain and demand of the clients who gain more than this dual for each unit."""
    gain = load = 0.0
    for client in span(0, count):
        pays = gains[client] > dual * demands[client]
        gain += gains[client] if pays else 0.0
        load += demands[client] if pays else 0.0
    return gain, load


@simd_helper
def best_fill(
    gains: Floats,
    demands: Floats,
    count: int,
    least: float,
    most: float,
    floor: float,
    guess: float,
    stride: float,
    tolerance: float,
) -> Fill:
    """Find the dual, of ``floor`` or more, at which the load is within ``tolerance`` of the limit.

    The first pivots are the guess and a stride from it. Later ones are the mean gain for each unit
    of the clients who are still undecided.
    """
    low = high = max(floor, 0.0)
    low_gain, low_load = high_gain, high_load = above(gains, demands, count, low)
    if low_load > most:
        limit, high = most, np.inf
    elif low_load >= least or floor >= 0:
        return Fill(low_gain + low * (most - low_load), low, low, low, 0.0)
    else:
        limit, low = least, floor
        low_gain, low_load = above(gains, demands, count, low)
        if low_load <= least:
            return Fill(low_gain + low * (least - low_load), low, low, low, 0.0)

    for attempt in range(_MOST_PIVOTS):
        between = attempt > 1 and high < np.inf
        if between:
            pivot = (low_gain - high_gain) / (low_load - high_load)
            if low_load - high_load <= tolerance or not low < pivot < high:
                break
        else:
            stepped = low + stride if low >= guess else high - stride
            pivot = guess if attempt == 0 else stepped if attempt == 1 else ABOVE_ALL
            if not low < pivot < high:
                continue
        gain, load = above(gains, demands, count, pivot)
        if load == limit and pivot < ABOVE_ALL:
            return Fill(gain, pivot, pivot, pivot, 0.0)
        if between and load in (low_load, high_load):  # One client is left, or some that tie.
            break
        if load > limit:
            low, low_gain, low_load = pivot, gain, load
        else:
            high, high_gain, high_load = pivot, gain, load
    share = (limit - high_load) / (low_load - high_load)
    dual = min(max((low_gain - high_gain) / (low_load - high_load), low), high)
    return Fill(high_gain + share * (low_gain - high_gain), dual, low, high, share)


# --- The 0-1 knapsack problem, by depth-first branch and bound around the continuous solution.
# A cluster of whole clients saves Dantzig's bound less its *loss*. The loss has the reduced gain of
# each client that it *flips*, in or out against the continuous solution, and the dual value of the
# room that it leaves. Gains, demands and the best dual go in, and the least loss comes out.
#
# Where the dual is high, all clients gain much the same for a unit of demand, and bounds prune
# little. If loads are small numbers, a dynamic programme over them then takes over.


@helper
def least_loss(
    gains: Floats,
    demands: Floats,
    count: int,
    terms: Terms,
    nodes: int,
    flips: Records,
    levels: Records,
) -> tuple[float, float, int, int]:
    """Return a loss that no cluster avoids, the best one found, its flips as bits, and the work."""
    dual = terms[2]
    load = above(gains, demands, count, dual)[1]
    best, ins, outs, left_out = _idle(load, terms), 0, SIDE, np.inf
    for client in range(count):
        # The same test as in ``above``: a fused product could give the difference another sign.
        inside = gains[client] > dual * demands[client]
        loss = abs(gains[client] - dual * demands[client])
        if loss >= min(best, left_out) or demands[client] == 0:
            continue
        first, place, rate = SIDE if inside else 0, outs if inside else ins, loss / demands[client]
        is_full = place == first + SIDE - 1
        while place > first and flips[place - 1].rate > rate:
            flips[place] = flips[place - 1]
            place -= 1
        flip = flips[place]
        flip.client, flip.loss, flip.rate = client, loss, rate
        flip.load = -demands[client] if inside else demands[client]
        if is_full:
            left_out = min(left_out, flips[first + SIDE - 1].loss)
        else:
            ins, outs = ins + (not inside), outs + inside
    root = levels[0]
    root.loss, root.load, root.next_in, root.next_out, root.bits = 0.0, load, 0, SIDE, 0
    has_few_loads = nodes >= _NODES_BEFORE_LOADS and max(terms[1], load) <= _MOST_LOADS
    nodes = _NODES_BEFORE_LOADS if has_few_loads else nodes
    done, best, bits, unused = _search(flips, levels, ins, outs, terms, nodes, best)
    work = _NODE_NANOSECONDS * (nodes - unused)
    if has_few_loads and not done:
        done, (best, bits) = True, _by_load(flips, ins, outs, terms, int(load), best, bits)
        work += (ins + outs - SIDE) * int(terms[1])
    return min(best, left_out) if done else 0.0, best, bits, work


@inlined
def _idle(load: float, terms: Terms) -> float:
    """The loss from unused room. Unlisted clients may fill it, but gain at most the floor."""
    least, most, dual, floor = terms
    if load > most:
        return np.inf
    filled = most - load if floor > 0 else max(least - load, 0.0)
    return max(dual * ((most if dual > 0 else least) - load) - floor * filled, 0.0)


@inlined
def _search(
    flips: Records, levels: Records, ins: int, outs: int, terms: Terms, nodes: int, best: float
) -> tuple[bool, float, int, int]:
    """Branch depth first: flip a client in while the load is too low, and out while it is too high.

    For the bound, each unit that is missing or in excess costs at least the next flip's loss for a
    unit, or else what it costs to leave it so.
    """
    least, most, dual, _ = terms
    low, high = most if dual > 0 else least, least if dual < 0 else most
    short_rate, over_rate, depth, best_bits = _idle(low - 1, terms), _idle(high + 1, terms), 0, 0
    while nodes and depth >= 0:
        level = levels[depth]
        short = level.load < low
        place, last = (level.next_in, ins) if short else (level.next_out, outs)
        off = low - level.load if short else level.load - high
        flip, stay = flips[place], short_rate if short else over_rate
        if off <= 0 or place == last or level.loss + off * min(flip.rate, stay) >= best:
            depth -= 1
            continue
        level.next_in += short
        level.next_out += not short
        nodes -= 1
        if level.loss + flip.loss < best:
            depth += 1
            levels[depth] = level
            level = levels[depth]
            level.loss += flip.loss
            level.load += flip.load
            level.bits |= 1 << place
            total = level.loss + _idle(level.load, terms)
            if total < best:
                best, best_bits = total, level.bits
    return depth < 0, best, best_bits, nodes


@helper
def _by_load(
    flips: Records, ins: int, outs: int, terms: Terms, load: int, best: float, best_bits: int
) -> tuple[float, int]:
    """The least loss for each load. Flips out come first, so that no load passes the limit."""
    top = max(int(terms[1]), load)
    losses, bits = np.full(top + 1, np.inf), np.zeros(top + 1, dtype=np.int64)
    losses[load], lowest = 0.0, load
    for rank in range(outs - SIDE + ins):
        place = SIDE + rank if SIDE + rank < outs else SIDE + rank - outs
        change, loss = int(flips[place].load), flips[place].loss
        if loss >= best:
            continue
        first, last = (max(lowest, -change), load) if change < 0 else (top - change, lowest)
        for before in range(first, last + (1 if change < 0 else -1), 1 if change < 0 else -1):
            if losses[before] + loss < losses[before + change]:
                losses[before + change] = losses[before] + loss
                bits[before + change] = bits[before] | 1 << place
        lowest = max(lowest + min(change, 0), 0)
    for final in range(lowest, top + 1):
        total = losses[final] + _idle(float(final), terms)
        if total < best:
            best, best_bits = total, bits[final]
    return best, best_bits


# --- Pairs listed by candidate, and each candidate's best allowed cluster among them.
# Without limits, a client's list is sorted once. With limits, the order of a candidate's clients
# depends on their radii, so each step solves a knapsack for each column.


class Columns(NamedTuple):
    """For each candidate, every client that could gain more than its floor for a unit of demand.

    That holds for radii up to the caps. An anchored candidate's own client comes first.
    """

    starts: Indices
    clients: Array  # uint32
    charges: Floats  # Each pair's weight times its cost.
    least: Floats
    most: Floats
    floors: Floats  # A column is complete for any dual from this one up.
    duals: Floats  # The latest best duals, from which the next search starts.
    strides: Floats  # How far each dual has been moving from step to step.
    demands: Floats
    caps: Floats
    n_fixed: int  # The number of fixed sites, which are the last candidates.
    anchored: bool
    whole: bool  # Whether savings come from 0-1 knapsacks, and not from continuous ones.

    @property
    def n_candidates(self) -> int:
        return len(self.floors)

    @property
    def size(self) -> int:
        return len(self.clients)

    def column_lengths(self) -> Indices:
        return np.diff(self.starts)

    def at_floor(self) -> Array:
        """Whether each dual would fall further if more clients were listed."""
        return np.asarray((self.duals == self.floors) & ((self.floors != 0) | (self.least > 0)))

    @property
    def work(self) -> int:
        pair, column = KNAPSACK_NANOSECONDS if self.whole else NANOSECONDS
        return pair * self.size + column * self.n_candidates

    def savings(self, radii: Floats, weights: Floats) -> Floats:
        """Estimate closely what each candidate's best allowed cluster saves."""
        return self.fill(weights * radii, np.empty(self.n_candidates))

    def proven_savings(self, radii: Floats, weights: Floats) -> Floats:
        """An upper bound on each candidate's saving, which allows for all rounding here."""
        return self.fill(weights * radii, np.empty(self.n_candidates), proving=True)

    def fill(
        self, bids: Floats, savings: Floats, taken: Array = _NOWHERE, *, proving: bool = False
    ) -> Floats:
        """Write the savings and duals, and if asked, which share of each pair is ``taken``.

        A client's *bid* is its weight times its radius.
        """
        run, nodes = current_run(), budgets().proof_nodes if proving else STEP_NODES

        def task(part: slice) -> int:
            return fill_columns(self, bids, part.start, part.stop, proving, nodes, savings, taken)

        run.count(sum(run.map(task, shards(self.n_candidates, self.work))), calls=0)
        return savings

    def select(self, candidates: Indices) -> "Columns":
        starts = offsets(self.column_lengths()[candidates])
        chosen = self._replace(
            starts=starts,
            clients=np.empty(starts[-1], dtype=np.uint32),
            charges=np.empty(starts[-1]),
            least=self.least[candidates],
            most=self.most[candidates],
            floors=self.floors[candidates],
            duals=self.duals[candidates],
            strides=self.strides[candidates],
        )
        current_run().count(2 * chosen.size)
        copy_columns(self, candidates, chosen, np.arange(len(candidates)))
        return chosen


@kernel
def copy_columns(source: Columns, columns: Indices, target: Columns, places: Indices) -> None:
    starts, clients, charges = source.starts, source.clients, source.charges
    for position in range(len(columns)):
        slot = unsigned(target.starts[places[position]])
        for entry in span(starts[columns[position]], starts[columns[position] + 1]):
            target.clients[slot], target.charges[slot] = clients[entry], charges[entry]
            slot += unsigned(1)


@simd_kernel
def fill_columns(
    columns: Columns,
    bids: Floats,
    start: int,
    stop: int,
    proving: bool,
    nodes: int,
    savings: Floats,
    taken: Array,
) -> int:
    """Return the nanoseconds that branching took, which no size can foretell."""
    starts, clients, charges = columns.starts, columns.clients, columns.charges
    duals, strides, longest, work = columns.duals, columns.strides, 0, 0
    for column in range(start, stop):
        longest = max(longest, starts[column + 1] - starts[column])
    gains, demands, all_demands = np.empty(longest), np.empty(longest), columns.demands
    flips, levels = np.empty(2 * SIDE, dtype=FLIP), np.empty(2 * SIDE, dtype=LEVEL)
    for column in range(start, stop):
        first, least, most, own = starts[column], columns.least[column], columns.most[column], 0.0
        if columns.anchored:
            own, load = bids[clients[first]] - charges[first], all_demands[clients[first]]
            first, least, most = first + 1, least - load, most - load
        count, shift = starts[column + 1] - first, unsigned(first)
        for entry in span(0, count):
            client = clients[shift + entry]
            gains[entry] = bids[client] - charges[shift + entry]
            demands[entry] = all_demands[client]
        tolerance = 0.0 if proving or columns.whole else _STEP_TOLERANCE * most
        floor, guess, stride = columns.floors[column], duals[column], strides[column]
        fill = best_fill(gains, demands, count, least, most, floor, guess, stride, tolerance)
        strides[column] = 0.7 * stride + 0.6 * abs(fill.dual - guess)
        duals[column], saving = fill.dual, fill.saving
        if proving:
            limit = most if fill.dual > 0 else max(least, 0.0)
            gain, load = above(gains, demands, count, fill.dual)
            size = abs(fill.dual) * (limit + load)
            for entry in span(starts[column], starts[column + 1]):
                size += abs(bids[clients[entry]]) + abs(charges[entry])
            saving = gain + fill.dual * (limit - load) + 4 * (count + 16) * EPS * size
        low, high, flipped = fill.low, fill.high, 0
        if columns.whole:
            terms = max(least, 0.0), most, fill.dual, floor
            sure, found, bits, more = least_loss(gains, demands, count, terms, nodes, flips, levels)
            work += more
            if proving:
                saving -= sure * (1 - 4 * (count + 16) * EPS)
            elif found < np.inf:
                saving, low, high, flipped = saving - found, fill.dual, fill.dual, bits
        savings[column] = own + saving
        if len(taken):
            if columns.anchored:
                taken[first - 1] = 1.0
            for entry in span(0, count):
                partly = fill.share if gains[entry] > low * demands[entry] else 0.0
                taken[shift + entry] = 1.0 if gains[entry] > high * demands[entry] else partly
            for place in range(2 * SIDE if flipped else 0):
                if flipped >> place & 1:
                    taken[first + flips[place].client] = flips[place].load > 0
    return work
