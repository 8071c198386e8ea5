"""Swap search in FasterPAM's manner, on sparse pairs, with optional annealing."""

from typing import NamedTuple

import numpy as np

from .._distances.pairs import Pairs, offsets
from .._runtime.kernels import kernel, span
from .._runtime.run import current_run
from .._types import Array, Floats, Indices

# Pairs that one call visits, which keeps Ctrl-C quick and Python's overhead small.
_PAIRS_PER_CALL = 2_000_000
_COOLING = 0.08
_MOST_DESCENTS = 100


class Core(NamedTuple):
    """A reduced problem, by client and by candidate. A client pays at most its fallback."""

    starts: Indices
    columns: Array
    costs: Floats
    column_starts: Indices
    clients: Array
    column_costs: Floats
    weights: Floats
    fallback: Floats

    @classmethod
    def of(cls, pairs: Pairs, weights: Floats) -> "Core":
        # Leaving one client unserved must cost more than any way to serve them all.
        dearest = pairs.caps.max(where=np.isfinite(pairs.caps), initial=pairs.costs.max(initial=0))
        penalty = min(2 * weights.sum() / weights.min(), 1e9) * (dearest or 1.0)
        column_starts = offsets(np.bincount(pairs.columns, minlength=pairs.n_candidates))
        core = cls(
            pairs.starts,
            pairs.columns,
            pairs.costs,
            column_starts,
            np.empty_like(pairs.columns),
            np.empty_like(pairs.costs),
            weights,
            np.minimum(pairs.caps, penalty),
        )
        _transpose(core, column_starts.copy())
        return core

    @property
    def n_candidates(self) -> int:
        return len(self.column_starts) - 1

    def pairs(self) -> Pairs:
        return Pairs(self.starts, self.columns, self.costs, self.fallback, self.n_candidates)


class Service(NamedTuple):
    """Medians with each client's nearest two. One index past the candidates means the fallback."""

    medians: Indices
    slots: Indices  # Each candidate's position in ``medians``, or -1.
    servers: Array  # clients x 2
    distances: Floats  # clients x 2
    losses: Floats  # What closing each median would cost.

    @classmethod
    def of(cls, core: Core, medians: Indices) -> "Service":
        slots = np.full(core.n_candidates + 1, -1)
        slots[medians] = np.arange(len(medians))
        shape = (len(core.weights), 2)
        servers = np.zeros(shape, dtype=np.uint32)
        service = cls(medians.copy(), slots, servers, np.zeros(shape), np.zeros(len(slots)))
        _serve(core, service, np.arange(shape[0], dtype=np.uint32))
        return service

    def cost(self, core: Core) -> float:
        return float(core.weights @ self.distances[:, 0])


def swap_search(
    core: Core, medians: Indices, rng: np.random.Generator, heat: float = 0.0, sweeps: int = 0
) -> Service:
    """A local optimum, after ``sweeps`` over the candidates that also accept losses of ``heat``."""
    run, service, size = current_run(), Service.of(core, medians), core.n_candidates
    scratch = np.zeros(size + 1), np.empty(max(size, len(core.weights)) + 2, dtype=np.uint32)
    per_call = max(1, _PAIRS_PER_CALL * size // max(len(core.costs), 8 * size))
    for start in range(0, sweeps * size, per_call):
        run.checkpoint()
        trials = np.arange(start, min(start + per_call, sweeps * size))
        tolerated = rng.standard_exponential(len(trials)) * _COOLING ** (trials / (sweeps * size))
        _try_swaps(core, service, trials % size, heat * tolerated, *scratch)
    for _ in range(_MOST_DESCENTS):
        # Afresh, since the running losses gather rounding errors.
        service = Service.of(core, service.medians)
        tolerated = np.full(size, -1e-12 * service.cost(core))
        swaps = 0
        for trials in np.array_split(rng.permutation(size), 1 + size // per_call):
            run.checkpoint()
            swaps += _try_swaps(core, service, trials, tolerated, *scratch)
        if not swaps:
            break
    return service


@kernel
def _transpose(core: Core, filled: Indices) -> None:
    for client in range(len(core.weights)):
        for entry in span(core.starts[client], core.starts[client + 1]):
            slot = np.uint64(filled[core.columns[entry]])
            core.clients[slot], core.column_costs[slot] = client, core.costs[entry]
            filled[core.columns[entry]] += 1


@kernel
def _serve(core: Core, service: Service, which: Array) -> None:
    """Find these clients' nearest two medians, and correct the losses."""
    starts, columns, costs, _, _, _, weights, fallback = core
    _, slots, servers, distances, losses = service
    for position in range(len(which)):
        client, found = which[position], 0
        losses[servers[client, 0]] -= weights[client] * (
            distances[client, 1] - distances[client, 0]
        )
        servers[client, 0] = servers[client, 1] = len(slots) - 1
        distances[client, 0] = distances[client, 1] = fallback[client]
        for entry in span(starts[client], starts[client + 1]):
            if slots[columns[entry]] >= 0:
                servers[client, found], distances[client, found] = columns[entry], costs[entry]
                found += 1
                if found == 2:
                    break
        losses[servers[client, 0]] += weights[client] * (
            distances[client, 1] - distances[client, 0]
        )


@kernel
def _swap(core: Core, service: Service, opened: int, closed: int, affected: Array) -> None:
    _, _, _, starts, clients, costs, weights, _ = core
    medians, slots, servers, distances, losses = service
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
    _serve(core, service, affected[:count])
    losses[closed] = 0.0


@kernel
def _try_swaps(
    core: Core, service: Service, trials: Indices, tolerated: Floats, relief: Floats, touched: Array
) -> int:
    """Open each trial in place of the median that is missed least, if the loss is tolerated."""
    _, _, _, starts, clients, costs, weights, _ = core
    medians, slots, servers, distances, losses = service
    swaps, cheapest, stale_at = 0, medians[0], 0
    for trial in range(len(trials)):
        opened = trials[trial]
        if slots[opened] >= 0:
            continue
        if swaps >= stale_at or slots[cheapest] < 0:
            # The median to close when it is none of the neighbours. With many, look less often.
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
            touched[np.uint64(n_touched)] = server
            n_touched += (relief[server] == 0.0) & (eased > 0.0)
            relief[server] += eased
        closed, loss = cheapest, losses[cheapest]
        for position in range(n_touched):
            server = touched[position]
            if losses[server] - relief[server] < loss and slots[server] >= 0:
                closed, loss = np.intp(server), losses[server] - relief[server]
            relief[server] = 0.0
        if loss - gain < tolerated[trial]:
            _swap(core, service, opened, closed, touched)
            swaps += 1
    return swaps
