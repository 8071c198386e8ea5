"""Medians that reach every client, and of which none reaches another: ``separated=True``.

In the graph of the pairs in reach, that is an independent dominating set. A client that no median
reaches can itself become one, so any independent set grows into an answer, if pairs go both ways.
This search starts from a cover, keeps what it can of that, and fills the holes. A *move* then opens
one candidate, closes the medians in its reach, and fills the holes again. It stands if it leaves
fewer medians, or as many at a lower cost.

Nothing is proven here. The bounds are those of the problem without this condition.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import helper, kernel, span
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.instance import Instance
from ..base.swap_search import SwapLists
from ..base.tuning import usual_work
from .cover_bound import Coverage

ROOM_SHARE = 1 / 4  # These lists hold costs, so they get this share of the pairs of a cover's.
RUSHED_PER_MEDIAN = 4  # Without time for all pairs, there are this many candidates for each.
WORK_SHARE = 1 / 8  # The moves may read pairs for this share of the usual work,
PAIR_NANOSECONDS = 2
PAIRS_PER_CALL = 100_000_000  # and this many at a time, which keeps Ctrl-C quick.


class State(NamedTuple):
    lists: SwapLists  # The pairs in reach of the candidates.
    homes: Indices  # The client that each candidate is.
    places: Indices  # The candidate that each client is, or one past the last.
    is_open: Array
    reached: Indices  # How many medians reach each client, with 1 for any fixed sites.
    changed: Indices  # The candidates that a move has closed or opened, in that order.
    tally: Indices  # How many those are, and the pairs that were read.
    paid: Floats


def separate(
    instance: Instance, medians: Indices, may_open: Array, rng: np.random.Generator
) -> Indices | None:
    """For a square instance. It is None only where pairs that go one way leave a client out."""
    clients = np.arange(instance.n_clients)
    coverage, wanting = Coverage(instance.costs, clients), len(clients) + 1
    size = int(ROOM_SHARE * coverage.room / coverage.degree) + 1
    size = min(size, RUSHED_PER_MEDIAN * len(medians) + 1) if coverage.is_rushed else size
    while len(clients):
        # If not all candidates fit, later rounds draw them from the clients that are left out.
        drawn = rng.permutation(clients[may_open[clients]])[:size]
        if not len(homes := np.union1d(medians := medians[may_open[medians]], drawn)):
            return homes if np.isfinite(instance.fallback).all() else None
        state = _start(instance, homes, np.searchsorted(homes, medians))
        _improve(state, rng, WORK_SHARE * usual_work(len(clients)) / PAIR_NANOSECONDS)
        medians, clients = homes[state.is_open[:-1]], np.flatnonzero(state.reached == 0)
        if len(clients) >= wanting:
            return None
        wanting = len(clients)
    return medians


def _start(instance: Instance, homes: Indices, medians: Indices) -> State:
    pairs = instance.costs.restrict(candidates=homes).nearest(None)
    lists = SwapLists.of(pairs, instance.weights)
    # A client pays its cap if no median reaches it. That is a penalty, unless a fixed site does.
    lists.pairs.caps[:] = np.minimum(lists.pairs.caps, instance.fallback)
    places = np.full(instance.n_clients, len(homes))
    places[homes] = np.arange(len(homes))
    is_open, reached = np.zeros(len(homes) + 1, dtype=bool), np.isfinite(instance.fallback) * 1
    changed, tally = np.empty(2 * len(homes) + 1, dtype=np.intp), np.zeros(2, dtype=np.intp)
    state = State(lists, homes, places, is_open, reached, changed, tally, np.empty(len(places)))
    _open_first(state, medians[np.argsort(-np.diff(lists.column_starts)[medians], kind="stable")])
    return state


def _improve(state: State, rng: np.random.Generator, most_pairs: float) -> None:
    """Try the candidates in turn, until none has helped for a whole round."""
    order, position, last_gain = rng.permutation(len(state.homes)), 0, 0
    while position < last_gain + len(order) and state.tally[1] < most_pairs:
        if current_run().is_overdue:
            return
        end = min(state.tally[1] + PAIRS_PER_CALL, int(most_pairs) + 1)
        position, last_gain = _try_moves(state, order, position, last_gain, end)


@kernel
def _open_first(state: State, medians: Indices) -> None:
    for median in medians:
        if _gain(state, median) > 0:
            _toggle(state, median)
    for client in range(len(state.reached)):
        if state.reached[client] == 0:
            _fill_hole(state, client)
    for client in range(len(state.reached)):
        state.paid[client] = _least_cost(state, client)


@kernel
def _try_moves(
    state: State, order: Indices, position: int, last_gain: int, end: int
) -> tuple[int, int]:
    while position < last_gain + len(order) and state.tally[1] < end:
        candidate, position = order[position % len(order)], position + 1
        if state.is_open[candidate]:
            continue
        saved = _move(state, candidate)
        changed = state.changed[: state.tally[0]].copy()
        if saved >= 0 and (_update_paid(state, changed) < 0 or saved > 0):
            last_gain = position
            continue
        for undone in changed:
            _toggle(state, undone)
        if saved >= 0:
            _update_paid(state, changed)
    return position, last_gain


@helper
def _move(state: State, candidate: int) -> int:
    """Return how many fewer medians there are, or -1 as soon as the move has failed."""
    lists, pairs, home = state.lists, state.lists.pairs, state.homes[candidate]
    state.tally[0] = 0
    for entry in span(pairs.starts[home], pairs.starts[home + 1]):
        if state.is_open[pairs.columns[entry]]:
            _toggle(state, np.intp(pairs.columns[entry]))
    n_closed = state.tally[0]
    if _gain(state, candidate) == 0:
        return -1
    _toggle(state, candidate)
    for closed in state.changed[:n_closed]:
        for entry in span(lists.column_starts[closed], lists.column_starts[closed + 1]):
            client = np.intp(lists.clients[entry])
            if state.reached[client] == 0 and (
                state.tally[0] >= 2 * n_closed or not _fill_hole(state, client)
            ):
                return -1
    return int(2 * n_closed - state.tally[0])


@helper
def _fill_hole(state: State, client: int) -> bool:
    """Open the candidate in reach of a client that reaches most of those who are left out."""
    pairs, best, most = state.lists.pairs, np.intp(-1), 0
    for entry in span(pairs.starts[client], pairs.starts[client + 1]):
        candidate = np.intp(pairs.columns[entry])
        gain = _gain(state, candidate)
        if gain > most:
            best, most = candidate, gain
    if most > 0:
        _toggle(state, best)
    return most > 0


@helper
def _gain(state: State, candidate: int) -> int:
    """How many clients only it would reach, or 0 if it is in reach of a median, either way."""
    starts, clients, gain = state.lists.column_starts, state.lists.clients, 0
    if state.reached[state.homes[candidate]] > 0:
        return 0
    state.tally[1] += starts[candidate + 1] - starts[candidate]
    for entry in span(starts[candidate], starts[candidate + 1]):
        if state.is_open[state.places[clients[entry]]]:
            return 0
        gain += state.reached[clients[entry]] == 0
    return gain


@helper
def _toggle(state: State, candidate: int) -> None:
    starts, clients = state.lists.column_starts, state.lists.clients
    step = -1 if state.is_open[candidate] else 1
    state.is_open[candidate] = step > 0
    for entry in span(starts[candidate], starts[candidate + 1]):
        state.reached[clients[entry]] += step
    state.changed[state.tally[0] % len(state.changed)] = candidate
    state.tally[0] += 1
    state.tally[1] += starts[candidate + 1] - starts[candidate]


@helper
def _update_paid(state: State, changed: Indices) -> float:
    """For the clients in reach of these candidates. Return by how much the cost has risen."""
    lists, before, after = state.lists, 0.0, 0.0
    for candidate in changed:
        for entry in span(lists.column_starts[candidate], lists.column_starts[candidate + 1]):
            client = np.intp(lists.clients[entry])
            before += lists.weights[client] * state.paid[client]
            state.paid[client] = _least_cost(state, client)
            after += lists.weights[client] * state.paid[client]
    return after - before * (1 - 1e-9)  # A tie must not pass for a gain.


@helper
def _least_cost(state: State, client: int) -> float:
    pairs = state.lists.pairs
    least = pairs.caps[client]
    state.tally[1] += pairs.starts[client + 1] - pairs.starts[client]
    for entry in span(pairs.starts[client], pairs.starts[client + 1]):
        if state.is_open[pairs.columns[entry]]:
            least = min(least, pairs.costs[entry])
    return float(least)
