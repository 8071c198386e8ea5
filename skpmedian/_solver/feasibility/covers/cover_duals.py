"""The bound on the number of medians, from the dual of the covering LP.

Give each client a *dual*, and call the most that a candidate can collect from the clients in its
reach its *take*. If no take is over 1, the sum of the duals bounds the number of medians. Dividing
each dual by the greatest take among its client's candidates makes that so for any duals, and for
any sample of the clients. With capacities, a take is that of a continuous knapsack.

The duals come from optimistic multiplicative weights (Rakhlin and Sridharan, NeurIPS 2013): a dual
grows while its client is covered less than once, and an opening while its take is over 1.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._runtime.kernels import Kernel, inlined, kernel, simd_kernel, span, unsigned
from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices
from ...common.budgets import budgets
from ...common.effort import LEAST_GAIN, shards
from ...common.objective import summing_error
from ...limited.knapsacks.continuous_knapsack import best_fill
from .incidence import Incidence, Reach

KNAPSACK_RATE = 0.15  # A knapsack jumps from client to client, which shortens the steps to this.
# Most duals and openings soon fade. A step skips one that adds less than this to its whole list.
NEGLIGIBLE = 0.05
SCALINGS = 4  # Scaling the duals again lets those grow whose takes have all fallen below 1.


class Capacities(NamedTuple):
    demands: Floats
    most: Floats


class _Openings(NamedTuple):
    values: Floats
    takes: Floats  # Those of the step before.
    pivots: Floats  # The dual of each candidate's knapsack.


def first_duals(lists: Incidence, room: Capacities | None) -> Floats:
    """Feasible duals that are highest for the clients with the fewest candidates."""
    return scale_to_feasible(lists, 1.0 / np.diff(lists.row_starts), room)


def best_duals(
    lists: Incidence, start: Floats, enough: float, work: float, room: Capacities | None = None
) -> Floats:
    """Take steps for these nanoseconds, or until the duals prove ``enough`` medians necessary."""
    run, (n, m), steps = current_run(), lists.shape, budgets().cover_steps_per_burst
    duals, openings = start, _takes(lists, 1.0 / np.diff(lists.row_starts), 0.0)
    openings /= np.maximum(np.diff(lists.column_starts), 1)
    best, bounds, state = duals, [float(duals.sum())], _Openings(openings, np.ones(m), np.zeros(m))
    rate, end = 1.0 if room is None else KNAPSACK_RATE, run.work + work
    while proven_count(best) < enough and run.work < end and not run.is_out_of_time:
        total = np.zeros(n)
        for _ in range(steps):
            errors = np.clip(1 - _move_openings(lists, duals, state, room), -1, 1)
            duals = np.maximum(duals * np.exp(rate * errors), 1e-9 * bounds[0] / n)
            total += duals
            if run.is_out_of_time:
                break
        run.count(steps * lists.size * (2 if room is None else 6))
        for _ in range(SCALINGS):
            total = scale_to_feasible(lists, total, room)
        best = total if total.sum() > bounds[-1] else best
        bounds.append(float(best.sum()))
        if len(bounds) > 3 and bounds[-1] < bounds[-4] * (1 + LEAST_GAIN):
            break
    return best


def proven_count(duals: Floats, parts: Indices | None = None) -> int:
    """The bound of duals under which no take is over 1, but for rounding.

    Each of the ``parts``, which must share no candidate, needs a whole number of medians.
    """
    sums = duals.sum() if parts is None else np.bincount(parts, duals)
    return int(np.ceil(sums * (1 - 4 * summing_error(len(duals)))).sum())


def price_sample(reach: Reach, clients: Indices, duals: Floats) -> tuple[Floats, Floats]:
    """Make a sample's duals feasible for all candidates, and return them with the former takes."""
    takes, greatest = np.zeros(reach.n_candidates), np.empty(len(clients))
    for part, pairs in reach.chunks(clients):
        listed = np.repeat(duals[part], np.diff(pairs.starts))
        takes += np.bincount(pairs.columns, listed, len(takes))
    for part, pairs in reach.chunks(clients):
        _greatest(pairs.starts, pairs.columns, takes, greatest[part], 0, pairs.n_clients)
    return duals / greatest, takes


def scale_to_feasible(lists: Incidence, duals: Floats, room: Capacities | None) -> Floats:
    """Scale the duals so that no take on these lists is over 1."""
    (n, m), greatest = lists.shape, np.empty(lists.shape[0])
    if room is None:
        takes = _takes(lists, duals, 0.0)
    else:
        takes = np.empty(m)
        _in_shards(lists, m, _knapsack_takes, lists, room, duals, takes)
    _in_shards(lists, n, _greatest, lists.row_starts, lists.row_columns, takes, greatest)
    return duals / greatest


def _move_openings(
    lists: Incidence, duals: Floats, state: _Openings, room: Capacities | None
) -> Floats:
    """Follow the takes, extrapolated one step ahead. Return how often each client is covered."""
    (n, m), (openings, before, _) = lists.shape, state
    if room is not None:
        return np.asarray(sum(_in_shards(lists, m, _knapsack_step, lists, room, duals, state)))
    takes, by_columns = _takes(lists, duals, NEGLIGIBLE), (lists.column_starts, lists.column_rows)
    np.maximum(openings * np.exp(np.clip(2 * takes - before - 1, -1, 1)), 1e-9, out=openings)
    before[:] = takes
    return np.asarray(sum(_in_shards(lists, m, _spread, *by_columns, openings, NEGLIGIBLE, n)))


def _takes(lists: Incidence, duals: Floats, negligible: float) -> Floats:
    (n, m), by_rows = lists.shape, (lists.row_starts, lists.row_columns)
    return sum(_in_shards(lists, n, _spread, *by_rows, duals, negligible, m), np.zeros(m))


def _in_shards(lists: Incidence, length: int, task: Kernel, *arguments: object) -> list[Any]:
    parts = shards(length, lists.size / 2)
    return current_run().map(lambda part: task(*arguments, part.start, part.stop), parts)


@kernel
def _spread(
    starts: Indices, members: Array, values: Floats, least: float, count: int, start: int, stop: int
) -> Floats:
    """Add each value to the sums of all members of its list."""
    sums = np.zeros(count)
    for owner in range(start, stop):
        value, first, last = values[owner], starts[owner], starts[owner + 1]
        if value * (last - first) >= least:
            for entry in span(first, last):
                sums[members[entry]] += value
    return sums


@kernel
def _greatest(
    starts: Indices, members: Array, values: Floats, found: Floats, start: int, stop: int
) -> None:
    for owner in range(start, stop):
        greatest = 1e-300
        for entry in span(starts[owner], starts[owner + 1]):
            greatest = max(greatest, values[members[entry]])
        found[owner] = greatest


@simd_kernel
def _knapsack_takes(
    lists: Incidence, room: Capacities, duals: Floats, takes: Floats, start: int, stop: int
) -> None:
    """Dantzig's bound, which holds at any pivot."""
    gains, demands = np.empty(len(duals)), np.empty(len(duals))
    for column in range(start, stop):
        count, most = _load_column(lists, room, duals, column, gains, demands), room.most[column]
        pivot = best_fill(gains, demands, count, 0.0, most, 0.0, 0.0, 0.0, 0.0).dual
        takes[column] = pivot * most
        for entry in span(0, count):
            takes[column] += max(gains[entry] * (1 + 1e-12) - pivot * demands[entry], 0.0)


@simd_kernel
def _knapsack_step(
    lists: Incidence, room: Capacities, duals: Floats, state: _Openings, start: int, stop: int
) -> Floats:
    """Move these openings, and return how often they cover each client."""
    openings, takes, pivots = state.values, state.takes, state.pivots
    gains, demands, cover = np.empty(len(duals)), np.empty(len(duals)), np.zeros(len(duals))
    for column in range(start, stop):
        count, most = _load_column(lists, room, duals, column, gains, demands), room.most[column]
        guess = pivots[column]
        fill = best_fill(gains, demands, count, 0.0, most, 0.0, guess, 0.03 * guess, 0.1 * most)
        error = min(max(2 * fill.saving - takes[column] - 1, -1.0), 1.0)
        pivots[column], takes[column] = fill.dual, fill.saving
        opening = openings[column] = max(openings[column] * np.exp(0.5 * error), 1e-9)
        first = unsigned(lists.column_starts[column])
        for entry in span(0, count if opening * count >= NEGLIGIBLE else 0):
            partly = fill.share if gains[entry] > fill.low * demands[entry] else 0.0
            taken = 1.0 if gains[entry] > fill.high * demands[entry] else partly
            cover[lists.column_rows[first + entry]] += opening * taken
    return cover


@inlined
def _load_column(
    lists: Incidence, room: Capacities, duals: Floats, column: int, gains: Floats, demands: Floats
) -> int:
    starts = lists.column_starts
    first, count = unsigned(starts[column]), starts[column + 1] - starts[column]
    for entry in span(0, count):
        row = lists.column_rows[first + entry]
        gains[entry], demands[entry] = duals[row], room.demands[row]
    return int(count)
