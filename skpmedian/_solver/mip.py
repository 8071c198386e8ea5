"""Solving small pieces of the core exactly, with HiGHS."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .._distances.pairs import Pairs
from .._runtime.run import current_run
from .._types import Array, Floats, Indices, Table
from .swap import Core, Service

# Limits on size and nodes rather than on time, which keeps runs repeatable.
MOST_ROWS = 1500
_MOST_NODES = 5
_MEDIANS_PER_PIECE = 20
_NEWCOMERS_PER_PIECE = 32


def solve_pieces(
    core: Core, service: Service, newcomers: Indices, regret: Floats, count: int, tried: set[float]
) -> Indices:
    """Choose anew among neighbouring medians and the ``newcomers`` near them, best first.

    Regions whose clients regret most come first. ``tried`` remembers them from call to call.
    """
    pieces = _pieces(core, service, newcomers[service.slots[newcomers] < 0], regret, tried)
    for piece in islice(pieces, count):
        current_run().checkpoint()
        kept = np.setdiff1d(service.medians, piece)
        pairs = core.pairs().select(piece, Service.of(core, kept).distances[:, 0])
        chosen = solve_exactly(pairs, core.weights, len(service.medians) - len(kept))
        if chosen is not None:
            rival = Service.of(core, np.append(kept, piece[chosen]))
            if rival.cost(core) < service.cost(core):
                service = rival
    return service.medians


def _pieces(
    core: Core, service: Service, newcomers: Indices, regret: Floats, tried: set[float]
) -> Iterator[Indices]:
    size = core.n_candidates + 1
    first, second = service.servers.T
    paid = np.bincount(first, core.weights * service.distances[:, 0], size)

    def is_new(medians: Indices) -> bool:
        # A region's cost names it, however the core is numbered.
        known = len(tried)
        tried.add(math.fsum(paid[medians]))
        return len(tried) > known

    tiny = len(core.costs) <= MOST_ROWS
    if tiny or len(service.medians) <= _MEDIANS_PER_PIECE:
        if is_new(service.medians):
            yield np.union1d(service.medians, newcomers[: None if tiny else _NEWCOMERS_PER_PIECE])
        return

    borders = sparse.csr_array((core.weights, (first, second)), shape=(size, size))
    borders = borders + borders.T
    hosts = _hosts(core, service, newcomers)
    regrets = np.bincount(first, regret, size)
    regrets = (regrets + 0.5 * ((borders > 0) @ regrets)) * (service.slots >= 0)
    while regrets.max() > 0:
        member = _region(borders, int(regrets.argmax()))
        regrets[member] = 0.0
        if is_new(medians := np.flatnonzero(member)):
            yield np.union1d(medians, newcomers[member[hosts]][:_NEWCOMERS_PER_PIECE])


def _hosts(core: Core, service: Service, candidates: Indices) -> Indices:
    """The median of each candidate's cheapest client."""
    hosts = np.full(len(candidates), core.n_candidates)
    for place, candidate in enumerate(candidates):
        column = slice(*core.column_starts[candidate : candidate + 2])
        if column.stop > column.start:
            cheapest = core.clients[column][core.column_costs[column].argmin()]
            hosts[place] = service.servers[cheapest, 0]
    return hosts


def _region(borders: Table, centre: int) -> Array:
    """A mask of medians, grown from one along the longest borders."""
    member = np.arange(borders.shape[0]) == centre
    while (room := _MEDIANS_PER_PIECE - np.count_nonzero(member)) > 0:
        pull = (borders @ member * ~member)[:-1]
        if not len(beside := np.flatnonzero(pull)):
            break
        member[beside[np.argsort(-pull[beside])[: min(room, 4)]]] = True
    return member


def solve_exactly(pairs: Pairs, weights: Floats, p: int) -> Indices | None:
    """The best ``p`` candidates that HiGHS finds, if clients pay their finite cap at worst.

    A client pays the step from its k-th cost to the next while its first k candidates are all
    closed. Clients that share those k candidates share one variable for that event.
    """
    m = pairs.n_candidates
    if not 0 < p < m or not pairs.size:
        return None
    rows = pairs.rows()
    tags = np.random.default_rng(0).integers(2**63, size=m, dtype=np.uint64)[pairs.columns]
    running = np.cumsum(tags)
    prefixes = running - (running - tags)[pairs.starts[rows]]
    _, samples, events = np.unique(prefixes, return_index=True, return_inverse=True)
    size = len(samples)
    if size > MOST_ROWS:
        return None
    last = np.append(rows[1:] != rows[:-1], True)
    steps = np.where(last, pairs.caps[rows], np.roll(pairs.costs, -1)) - pairs.costs
    prices = np.bincount(events, weights[rows] * steps, size)
    if not prices.any():
        return None

    # event >= (the event one shorter, or 1) - (its last candidate is open)
    own, nested = np.arange(size), samples > pairs.starts[rows[samples]]
    values = np.concatenate([np.ones(2 * size), np.full(np.count_nonzero(nested), -1.0)])
    lines = np.concatenate([own, own, own[nested]])
    places = np.concatenate([m + own, pairs.columns[samples], m + events[samples[nested] - 1]])
    chain = sparse.csr_matrix((values, (lines, places)), shape=(size, m + size))
    is_site = np.arange(m + size) < m
    outcome = milp(
        np.append(np.zeros(m), prices / np.median(prices[prices > 0])),
        integrality=is_site,
        bounds=Bounds(0, 1),
        constraints=[LinearConstraint(chain, ~nested, np.inf), LinearConstraint(is_site, p, p)],
        options={
            "node_limit": _MOST_NODES,
            "mip_rel_gap": 1e-9,
            "time_limit": current_run().seconds_left,
        },
    )
    chosen = None if outcome.x is None else np.flatnonzero(outcome.x[:m] > 0.5)
    return chosen if chosen is not None and len(chosen) == p else None
