"""The bound on the number of medians, from the dual of the covering LP.

Give each client a *dual*, and call the most that a candidate can collect from the clients in its
reach its *take*. If no take is over 1, the sum of the duals bounds the number of medians. Dividing
each dual by the greatest take among its client's candidates makes that so for any duals, and for
any sample of the clients. With capacities, a take is that of a continuous knapsack.

The duals come from optimistic multiplicative weights (Rakhlin and Sridharan, NeurIPS 2013): a dual
grows while its client is covered less than once, and an opening while its take is over 1.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import Kernel, inlined, kernel, simd_kernel, span, unsigned
from ...._runtime.run import current_run, slices
from ...._types import Array, Floats, Indices
from ...common.budgets import budgets
from ...common.objective import summing_error
from ...limited.knapsacks.continuous_knapsack import best_fill
from .incidence import Incidence, Reach

RATE = 1.0  # A step multiplies by the exponential of this times the relative error.
KNAPSACK_RATE = 0.15  # A knapsack jumps from client to client, so its steps are shorter.
MOST_BURSTS = 20
MOST_KNAPSACK_BURSTS = 4  # Their steps are slower, and gain little after these.
LEAST_GAIN = 1e-3  # The steps end once three bursts raise the bound by a smaller share.
SCALINGS = 4  # Scaling the duals again lets those grow whose takes have all fallen below 1.
MOST_SHARDS = 4


class Capacities(NamedTuple):
    demands: Floats
    most: Floats


def first_duals(lists: Incidence, room: Capacities | None) -> Floats:
    """Feasible duals that are highest for the clients with the fewest candidates."""
    return scale_to_feasible(lists, 1.0 / np.diff(lists.row_starts), room)


def best_duals(
    lists: Incidence, enough: float, room: Capacities | None = None, start: Floats | None = None
) -> Floats:
    """Duals for these lists. The steps end early once they prove ``enough`` medians necessary.

    ``start`` holds the ``first_duals``, if they are at hand.
    """
    run, (n, m), degrees = current_run(), lists.shape, np.diff(lists.row_starts)
    rate = RATE if room is None else KNAPSACK_RATE
    duals = first_duals(lists, room) if start is None else start
    openings, before = np.empty(m), np.ones(m)
    _in_shards(
        lists, m, _sum_lists, lists.column_starts, lists.column_rows, 1.0 / degrees, openings
    )
    openings /= np.maximum(np.diff(lists.column_starts), 1)
    best, bounds, pivots = duals, [float(duals.sum())], np.zeros(m)
    for _ in range(MOST_BURSTS if room is None else MOST_KNAPSACK_BURSTS):
        if proven_count(best) >= enough or run.is_out_of_time:
            break
        mean = np.zeros(n)
        for _ in range(budgets().cover_steps_per_burst):
            takes, cover = _takes_and_cover(lists, duals, openings, before, rate, room, pivots)
            duals = np.maximum(
                duals * np.exp(rate * np.clip(1 - cover, -1, 1)), 1e-9 * bounds[0] / n
            )
            mean, before = mean + duals, takes
        run.count(budgets().cover_steps_per_burst * lists.size * (2 if room is None else 6))
        for _ in range(SCALINGS):
            mean = scale_to_feasible(lists, mean, room)
        best = mean if mean.sum() > bounds[-1] else best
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
        takes += np.bincount(
            pairs.columns, np.repeat(duals[part], np.diff(pairs.starts)), len(takes)
        )
    for part, pairs in reach.chunks(clients):
        _greatest(pairs.starts, pairs.columns, takes, greatest[part], 0, pairs.n_clients)
    return duals / greatest, takes


def scale_to_feasible(lists: Incidence, duals: Floats, room: Capacities | None) -> Floats:
    """Scale the duals so that no take on these lists is over 1."""
    (n, m), by_columns = lists.shape, (lists.column_starts, lists.column_rows)
    takes, greatest = np.empty(m), np.empty(n)
    if room is None:
        _in_shards(lists, m, _sum_lists, *by_columns, duals, takes)
    else:
        _in_shards(lists, m, _knapsack_takes, lists, room, duals, takes)
    _in_shards(lists, n, _greatest, lists.row_starts, lists.row_columns, takes, greatest)
    return duals / greatest


def _takes_and_cover(
    lists: Incidence,
    duals: Floats,
    openings: Floats,
    before: Floats,
    rate: float,
    room: Capacities | None,
    pivots: Floats,
) -> tuple[Floats, Floats]:
    """Move the openings in place by the takes, extrapolated one step ahead."""
    n, m = lists.shape
    takes, cover = np.empty(m), np.empty(n)
    if room is not None:
        parts, run = _shards(lists, m), current_run()
        moved = openings, before, pivots, takes
        covers = run.map(
            lambda part: _knapsack_step(lists, room, duals, *moved, part.start, part.stop), parts
        )
        return takes, np.sum(covers, axis=0)
    _in_shards(lists, m, _sum_lists, lists.column_starts, lists.column_rows, duals, takes)
    np.maximum(openings * np.exp(rate * np.clip(2 * takes - before - 1, -1, 1)), 1e-9, out=openings)
    _in_shards(lists, n, _sum_lists, lists.row_starts, lists.row_columns, openings, cover)
    return takes, cover


def _shards(lists: Incidence, length: int) -> list[slice]:
    count = min(lists.size // budgets().cover_pairs_per_shard + 1, MOST_SHARDS)
    return slices(length, -(-length // count))


def _in_shards(lists: Incidence, length: int, task: Kernel, *arguments: object) -> None:
    current_run().map(lambda part: task(*arguments, part.start, part.stop), _shards(lists, length))


@simd_kernel
def _sum_lists(
    starts: Indices, members: Array, values: Floats, sums: Floats, start: int, stop: int
) -> None:
    for owner in range(start, stop):
        total = 0.0
        for entry in span(starts[owner], starts[owner + 1]):
            total += values[members[entry]]
        sums[owner] = total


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
    lists: Incidence,
    room: Capacities,
    duals: Floats,
    openings: Floats,
    before: Floats,
    pivots: Floats,
    takes: Floats,
    start: int,
    stop: int,
) -> Floats:
    """Move these openings, and return how often they cover each client."""
    gains, demands, cover = np.empty(len(duals)), np.empty(len(duals)), np.zeros(len(duals))
    for column in range(start, stop):
        count, most = _load_column(lists, room, duals, column, gains, demands), room.most[column]
        fill = best_fill(
            gains, demands, count, 0.0, most, 0.0, pivots[column], 0.03 * pivots[column], 0.1 * most
        )
        pivots[column], takes[column] = fill.dual, fill.saving
        error = min(max(2 * fill.saving - before[column] - 1, -1.0), 1.0)
        opening = openings[column] = max(openings[column] * np.exp(0.5 * error), 1e-9)
        first = unsigned(lists.column_starts[column])
        for entry in span(0, count):
            partly = fill.share if gains[entry] > fill.low * demands[entry] else 0.0
            taken = 1.0 if gains[entry] > fill.high * demands[entry] else partly
            cover[lists.column_rows[first + entry]] += opening * taken
    return cover


@inlined
def _load_column(
    lists: Incidence, room: Capacities, duals: Floats, column: int, gains: Floats, demands: Floats
) -> int:
    first, count = (
        unsigned(lists.column_starts[column]),
        lists.column_starts[column + 1] - lists.column_starts[column],
    )
    for entry in span(0, count):
        row = lists.column_rows[first + entry]
        gains[entry], demands[entry] = duals[row], room.demands[row]
    return int(count)
