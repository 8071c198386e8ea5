"""Solving small pieces of the core exactly, with HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .._distances.pairs import Pairs
from .._runtime.run import current_run
from .._types import Floats, Indices
from .swap import Core, Service

# Limits on size and nodes rather than on time, which keeps runs repeatable.
MOST_ROWS = 2500
_MOST_NODES = 20
_MEDIANS_PER_PIECE = 24


def solve_pieces(core: Core, service: Service, free: Indices, regret: Floats, count: int) -> Indices:
    """Choose anew among the ``free`` candidates, around the medians whose clients regret most."""
    for piece in _pieces(core, service, free, regret, count):
        current_run().checkpoint()
        inside = service.slots[piece] >= 0
        kept = np.setdiff1d(service.medians, piece)
        ceiling = Service.of(core, kept).distances[:, 0]
        chosen = solve_exactly(core.pairs().select(piece, ceiling), core.weights, np.count_nonzero(inside))
        if chosen is not None:
            rival = Service.of(core, np.append(kept, piece[chosen]))
            if rival.cost(core) < service.cost(core):
                service = rival
    return service.medians


def _pieces(core: Core, service: Service, free: Indices, regret: Floats, count: int) -> list[Indices]:
    """Groups of neighbouring medians, each with the free candidates that lie among them."""
    if len(service.medians) <= 2 * _MEDIANS_PER_PIECE:
        return [np.union1d(free, service.medians)]
    size = core.n_candidates + 1
    first, second = service.servers.T
    borders = sparse.csr_array((core.weights, (first, second)), shape=(size, size))
    borders = borders + borders.T
    lengths = np.diff(core.column_starts)
    owners = np.repeat(np.arange(size - 1), lengths)
    shares = core.weights[core.clients] * (core.column_costs <= service.distances[core.clients, 1])
    overlap = sparse.csr_array((shares, (owners, first[core.clients])), shape=(size, size))[free]
    regrets = np.bincount(first, regret, size)
    regrets[-1] = 0.0
    regrets += 0.5 * ((borders > 0) @ regrets)
    regrets[service.slots < 0] = 0.0
    pieces = []
    while len(pieces) < count and regrets.max() > 0:
        member = np.zeros(size)
        member[regrets.argmax()] = 1.0
        while (room := _MEDIANS_PER_PIECE - np.count_nonzero(member)) > 0:
            pull = (borders @ member)[:-1] * (member[:-1] == 0)
            if not pull.any():
                break
            member[np.argsort(-pull)[: min(room, 4, np.count_nonzero(pull))]] = 1.0
        regrets[member > 0] = 0.0
        among = free[(overlap @ member > 0.5 * overlap.sum(axis=1)) & (service.slots[free] < 0)]
        pieces.append(np.union1d(among, np.flatnonzero(member)))
    return pieces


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
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1e-9},
    )
    chosen = None if outcome.x is None else np.flatnonzero(outcome.x[:m] > 0.5)
    return chosen if chosen is not None and len(chosen) == p else None
