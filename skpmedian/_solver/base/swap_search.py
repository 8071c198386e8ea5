"""Swap search on sparse lists of pairs, with optional simulated annealing.

It follows FasterPAM (Schubert and Rousseeuw, Information Systems 101, 2021): one scan of a
candidate's clients finds the best median to close for it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._distances.pairs import Pairs, offsets
from ..._runtime.jit import helper, kernel, span, unsigned
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from .sampling import components

PAIRS_PER_CALL = 500_000  # This keeps Ctrl-C quick, and Python's overhead small.
COOLING = 0.08  # The last temperature is this share of the first.
TRIAL_NANOSECONDS = 3  # Trying a candidate takes this long for each of its clients.
TRIALS_PER_SWAP = 30  # An accepted swap takes as long as this many trials.
# In sweeps without a swap. Annealing cools sooner where it swaps a lot.
MOST_WORK_PER_HOT_SWEEP = 3
MOST_DESCENTS = 100  # This guards against cycles that rounding could cause.
Scratch = tuple[Floats, Array]

HEAT = 0.015  # Annealing starts at this share of a move's value. A hotter one forgets its start.
MOST_SWEEPS = 50  # More annealing gains less than fresh candidates.
# A median moves only for a gain if its swap reads this many times the usual pairs. In a crowd of
# near-copies, annealing would accept nearly every swap, and each would read all of its lists.
DEAREST_HOT_SWAP = 50


class SwapLists(NamedTuple):
    """Pairs by client and by candidate. A client pays at most its cap."""

    pairs: Pairs
    column_starts: Indices
    clients: Array
    column_costs: Floats
    weights: Floats

    @classmethod
    def of(cls, pairs: Pairs, weights: Floats) -> "SwapLists":
        # Leaving one client unserved must cost more than any way to serve them all.
        dearest = pairs.caps.max(where=np.isfinite(pairs.caps), initial=pairs.costs.max(initial=0))
        penalty = min(2 * weights.sum() / weights.min(), 1e9) * (dearest or 1.0)
        column_starts = offsets(pairs.column_lengths())
        capped = pairs._replace(caps=np.minimum(pairs.caps, penalty))
        by_candidate = column_starts, np.empty_like(pairs.columns), np.empty_like(pairs.costs)
        lists = cls(capped, *by_candidate, weights)
        _transpose(lists, column_starts.copy())
        return lists


class Assignment(NamedTuple):
    """Medians with each client's nearest two. One index past the candidates means the cap."""

    medians: Indices
    slots: Indices  # Each candidate's position in ``medians``, or -1.
    servers: Array  # clients x 2
    distances: Floats  # clients x 2
    losses: Floats  # What closing each median would cost.

    @classmethod
    def of(cls, lists: SwapLists, medians: Indices) -> "Assignment":
        slots = np.full(lists.pairs.n_candidates + 1, -1)
        slots[medians] = np.arange(len(medians))
        shape = (len(lists.weights), 2)
        servers = np.zeros(shape, dtype=np.uint32)
        current = cls(medians.copy(), slots, servers, np.zeros(shape), np.zeros(len(slots)))
        _serve(lists, current, np.arange(shape[0], dtype=np.uint32))
        return current

    def cost(self, lists: SwapLists) -> float:
        return float(lists.weights @ self.distances[:, 0])


def swap_search(
    lists: SwapLists, medians: Indices, rng: np.random.Generator, heat: float = 0.0, sweeps: int = 0
) -> Assignment:
    """A local optimum, after ``sweeps`` over the candidates that also accept losses of ``heat``.

    Out of time, it returns what it has.
    """
    run, current, size = current_run(), Assignment.of(lists, medians), lists.pairs.n_candidates
    scratch = np.zeros(size + 1), np.empty(max(size, len(lists.weights)) + 2, dtype=np.uint32)
    per_call = max(1, PAIRS_PER_CALL * size // max(lists.pairs.size, 8 * size))
    read = np.bincount(current.servers[:, 0], np.diff(lists.pairs.starts), size + 1)[medians]
    is_hot = read <= DEAREST_HOT_SWAP * np.median(read)

    def attempt(trials: Indices, tolerated: Floats) -> tuple[int, float]:
        """Try these candidates, and return the number of swaps and the work in sweeps."""
        if run.is_out_of_time:
            return 0, 0.0
        swaps = _try_swaps(lists, current, trials, tolerated, is_hot, scratch)
        work = (len(trials) + TRIALS_PER_SWAP * swaps) / size
        run.count(TRIAL_NANOSECONDS * work * lists.pairs.size)
        return swaps, work

    # Where many swaps are accepted, it cools sooner, so that its work stays within the sweeps.
    start, cooled, batch = 0, 0.0, min(per_call, size)
    while cooled < sweeps and not run.is_out_of_time:
        trials, start = np.arange(start, start + batch) % size, start + batch
        heats = heat * COOLING ** ((cooled + np.arange(batch) / size) / sweeps)
        work = attempt(trials, rng.exponential(heats))[1]
        cooled += max(batch / size, work / MOST_WORK_PER_HOT_SWEEP)
    for _ in range(MOST_DESCENTS):
        # The losses are computed afresh, since running sums gather rounding errors.
        current = Assignment.of(lists, current.medians)
        tolerated = np.full(size, -1e-12 * current.cost(lists))
        batches = np.array_split(rng.permutation(size), 1 + size // per_call)
        if not sum(attempt(trials, tolerated)[0] for trials in batches):
            break
    return current


@kernel
def _transpose(lists: SwapLists, filled: Indices) -> None:
    starts, columns, costs = lists.pairs.starts, lists.pairs.columns, lists.pairs.costs
    clients, column_costs = lists.clients, lists.column_costs
    for client in range(len(starts) - 1):
        for entry in span(starts[client], starts[client + 1]):
            slot = unsigned(filled[columns[entry]])
            clients[slot], column_costs[slot] = client, costs[entry]
            filled[columns[entry]] += 1


@kernel
def _serve(lists: SwapLists, current: Assignment, which: Array) -> None:
    """Find these clients' nearest two medians, and correct the losses."""
    starts, columns, costs = lists.pairs.starts, lists.pairs.columns, lists.pairs.costs
    caps, weights, slots = lists.pairs.caps, lists.weights, current.slots
    servers, distances, losses = current.servers, current.distances, current.losses
    for position in range(len(which)):
        client, found, weight = which[position], 0, weights[which[position]]
        losses[servers[client, 0]] -= weight * (distances[client, 1] - distances[client, 0])
        servers[client, 0] = servers[client, 1] = len(slots) - 1
        distances[client, 0] = distances[client, 1] = caps[client]
        for entry in span(starts[client], starts[client + 1]):
            if slots[columns[entry]] >= 0:
                servers[client, found], distances[client, found] = columns[entry], costs[entry]
                found += 1
                if found == 2:
                    break
        losses[servers[client, 0]] += weight * (distances[client, 1] - distances[client, 0])


@helper
def _swap(lists: SwapLists, current: Assignment, opened: int, closed: int, affected: Array) -> None:
    starts, clients, costs = lists.column_starts, lists.clients, lists.column_costs
    weights, medians, slots = lists.weights, current.medians, current.slots
    servers, distances, losses = current.servers, current.distances, current.losses
    for entry in span(starts[opened], starts[opened + 1]):
        client, cost = clients[entry], costs[entry]
        first, second = distances[client, 0], distances[client, 1]
        if cost < first:
            losses[servers[client, 0]] -= weights[client] * (second - first)
            losses[opened] += weights[client] * (first - cost)
            servers[client, 0], servers[client, 1] = opened, servers[client, 0]
            distances[client, 0], distances[client, 1] = cost, first
        elif cost < second:
            losses[servers[client, 0]] -= weights[client] * (second - cost)
            servers[client, 1], distances[client, 1] = opened, cost
    medians[slots[closed]] = opened
    slots[opened], slots[closed] = slots[closed], -1
    count = 0
    for entry in span(starts[closed], starts[closed + 1]):
        client = affected[count] = clients[entry]
        count += (servers[client, 0] == closed) | (servers[client, 1] == closed)
    _serve(lists, current, affected[:count])
    losses[closed] = 0.0


@kernel
def _try_swaps(
    lists: SwapLists,
    current: Assignment,
    trials: Indices,
    tolerated: Floats,
    is_hot: Array,
    scratch: Scratch,
) -> int:
    """Open each trial in place of the median that is missed least, if the loss is tolerated."""
    starts, clients, costs = lists.column_starts, lists.clients, lists.column_costs
    weights, medians, slots = lists.weights, current.medians, current.slots
    servers, distances, losses = current.servers, current.distances, current.losses
    relief, touched = scratch
    swaps, cheapest, stale_at = 0, medians[0], 0
    for trial in range(len(trials)):
        opened = trials[trial]
        if slots[opened] >= 0:
            continue
        if swaps >= stale_at or slots[cheapest] < 0:
            # This median closes if no neighbour is better. With a large p it is sought less often.
            cheapest, stale_at = medians[0], swaps + 1 + len(medians) // 32
            for median in medians:
                if losses[median] < losses[cheapest]:
                    cheapest = median
        gain, n_touched = 0.0, 0
        for entry in span(starts[opened], starts[opened + 1]):
            client, cost = clients[entry], costs[entry]
            first, weight, server = distances[client, 0], weights[client], servers[client, 0]
            gain += weight * max(first - cost, 0.0)
            eased = weight * max(distances[client, 1] - max(cost, first), 0.0)
            touched[unsigned(n_touched)] = server
            n_touched += (relief[server] == 0.0) & (eased > 0.0)
            relief[server] += eased
        closed, loss = cheapest, losses[cheapest]
        for position in range(n_touched):
            server = touched[position]
            if losses[server] - relief[server] < loss and slots[server] >= 0:
                closed, loss = np.intp(server), losses[server] - relief[server]
            relief[server] = 0.0
        if loss - gain < tolerated[trial] and (loss < gain or is_hot[slots[closed]]):
            _swap(lists, current, opened, closed, touched)
            swaps += 1
    return swaps


def sweeps_within(lists: SwapLists, annealed_pairs: float) -> int:
    return min(math.ceil(annealed_pairs / (lists.pairs.size + 1)), MOST_SWEEPS)


def anneal_twice(
    lists: SwapLists, medians: Indices, rng: np.random.Generator, move_value: float, sweeps: int
) -> list[Assignment]:
    heat = HEAT * move_value
    return current_run().map(
        lambda noise: swap_search(lists, medians, noise, heat, sweeps), rng.spawn(2)
    )


def combine(lists: SwapLists, medians: Indices, rivals: list[Assignment]) -> Indices:
    """Take the best regions of these medians and of their rivals."""
    for other in rivals:
        pair = sorted([Assignment.of(lists, medians), other], key=lambda one: one.cost(lists))
        medians = crossover(lists, *pair)
    return medians


# --- Partition crossover: combining two solutions region by region.
# It carries over to medians the operator of Whitley, Hains and Howe (GECCO 2009) for tours.


def crossover(lists: SwapLists, base: Assignment, other: Assignment) -> Indices:
    """``base``'s medians, with ``other``'s wherever those serve a whole region better.

    Two medians share a region if the solutions do not share them and a client moves between them,
    so regions can be exchanged independently, provided that the count stays p.
    """
    change = (other.slots >= 0).astype(np.intp) - (base.slots >= 0)
    before, after = base.servers[:, 0], other.servers[:, 0]
    linked = (change[before] != 0) & (change[after] != 0)
    regions, count = components(len(change), before[linked], after[linked]), len(change)
    gained = lists.weights * (base.distances[:, 0] - other.distances[:, 0])
    gains = np.bincount(regions[np.where(change[before] != 0, before, after)], gained, count)
    taken = regions_to_take(gains, np.bincount(regions, change, count))
    return np.flatnonzero(np.where(taken[regions], other.slots, base.slots) >= 0)


def regions_to_take(gains: Array, surplus: Array) -> Array:
    """Choose the regions to exchange, so that the number of medians stays the same.

    A region qualifies if it gains with an equal number of medians. Two qualify together if they
    gain when one passes a median to the other.
    """
    taken = (surplus == 0) & (gains > 0)
    uneven = np.flatnonzero(surplus)
    by_gain = uneven[np.argsort(-gains[uneven], kind="stable")]
    growing, shrinking = by_gain[surplus[by_gain] == 1], by_gain[surplus[by_gain] == -1]
    most = min(len(growing), len(shrinking))
    couples = np.count_nonzero(gains[growing[:most]] + gains[shrinking[:most]] > 0)
    taken[growing[:couples]] = taken[shrinking[:couples]] = True
    return taken
