"""Each client's nearest candidates: exactly, even where searches see approximate costs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.jit import helper, inlined, kernel, span, unsigned
from .._runtime.run import current_run, slices
from .._types import Array, Floats, Indices
from .costs import Costs
from .pairs import Pairs, Triples, offsets

_COSTS_PER_CHUNK = 1 << 22
# Two ways to compute one cost agree at least this well.
NEAR_TIE = 1e-9

_OWN_ROW = 1e-4  # Beside the next medoid, a medoid's own row is this near to it, even in float32.

# Costs are offered in runs of at most this many.
RUN = 32
_BUFFER_ENTRIES = 2_000_000
_SHORT_ROW = 12
_LEAST_FLOAT = 5e-324


def assign(
    costs: Costs, nearest: Pairs | None = None, *, lowest_on_ties: bool = True
) -> tuple[Indices, Floats]:
    """Labels and their costs; -1 and infinity for a client that no candidate may serve.

    ``nearest`` may hold each client's two nearest candidates, or more, if they are at hand.
    """
    nearest = costs.nearest(2) if nearest is None else nearest
    labels, distances = nearest.ranked(0)
    served = np.flatnonzero(labels >= 0)
    if costs.underestimates:
        distances[served] = costs.paired(served, labels[served])
    elif not lowest_on_ties:
        return labels, distances
    # No other candidate costs less than the runner-up's estimate.
    runner_up = nearest.ranked(1)[1]
    doubtful = served[runner_up[served] <= distances[served] * (1 + NEAR_TIE)]
    for part in slices(len(doubtful), _COSTS_PER_CHUNK // costs.shape[1]):
        rows = doubtful[part]
        view = costs.restrict(clients=rows)
        labels[rows], distances[rows] = _settle(view, labels[rows], distances[rows])
    return labels, distances


def measure_nearest(costs: Costs, limit: int, caps: Floats | None = None) -> Pairs:
    """``costs.nearest`` with exact costs, which may be out of order. Its caps hold for them too."""
    pairs = costs.nearest(limit, caps)
    if not costs.underestimates:
        return pairs
    return pairs._replace(costs=costs.paired(pairs.rows(), pairs.columns.astype(np.intp)))


def _settle(costs: Costs, labels: Indices, known: Floats) -> tuple[Indices, Floats]:
    """Compare exactly all the candidates that may cost no more than the known ones."""
    rivals = measure_nearest(costs, costs.shape[1], known * (1 + NEAR_TIE) + 1e-290)
    rows, columns, measured = rivals.rows(), rivals.columns.astype(np.intp), rivals.costs
    best = known.copy()
    np.minimum.at(best, rows, measured)
    tie = best + np.minimum(4 * costs.rounding.up_to(best), NEAR_TIE * best)
    winners, tied = np.where(known <= tie, labels, costs.shape[1]), measured <= tie[rows]
    np.minimum.at(winners, rows[tied], columns[tied])
    return winners, best


# --- The medoid silhouette (Van der Laan, Pollard and Bryan, J. Stat. Comput. Simul. 73, 2003).
# A row scores ``1 - d1 / d2``, where d1 and d2 are its distances to its nearest two medoids. So it
# needs no pairs of rows, and no more memory than two numbers for each row.


def medoid_silhouette(to_medoids: Costs, weights: Floats) -> float:
    """The weighted mean. A row that ties, or reaches no medoid, scores 0, and so does one cluster.

    Each medoid's own row scores 0 too, or every further medoid would add a perfect row. Whole
    weights count as copies, of which only one is the medoid.
    """
    if to_medoids.shape[1] < 2:
        return 0.0
    rows = np.flatnonzero(weights)
    pairs, weights = measure_nearest(to_medoids.restrict(rows), 2), weights[rows]
    (one, to_one), (other, to_other) = pairs.ranked(0), pairs.ranked(1)
    labels = np.where(to_one <= to_other, one, other)
    first, second = np.minimum(to_one, to_other), np.maximum(to_one, to_other)
    ratios = np.divide(first, second, out=np.ones(len(rows)), where=first < second)
    # Without a second medoid in reach, any row has the ratio 0.
    own = np.flatnonzero(np.where(second < np.inf, ratios <= _OWN_ROW, first == 0))
    own = own[np.argsort(first[own], kind="stable")]
    own, counted = own[np.unique(labels[own], return_index=True)[1]], weights.copy()
    counted[own] = weights[own] - 1 if np.array_equal(weights, weights.round()) else 0.0
    return float(counted @ (1 - ratios) / weights.sum())


# --- Collecting each client's cheapest candidates from costs that stream past.


class Buffer(NamedTuple):
    """Unsorted finds for a range of clients. A full row is cut to ``limit``, and its cap falls."""

    costs: Floats
    columns: Array
    counts: Indices
    caps: Floats
    limit: int
    spare_costs: Floats
    spare_columns: Array
    buckets: Indices


def k_nearest(
    fill: Callable[[slice, Buffer], None],
    caps: Floats,
    limit: int | None,
    n_candidates: int,
    step: int,
) -> Pairs:
    """Pairs from ``fill``, which offers costs to the buffers of up to ``step`` clients at once."""
    ordered, limit = (False, n_candidates + 1) if limit is None else (True, limit)
    width = min(2 * limit, n_candidates) + RUN
    caps = caps.copy()
    counts = np.zeros(len(caps), dtype=np.intp)

    # The system clears every page of a fresh buffer, which for wide ones takes far longer than
    # filling them. So a task leaves its arrays for the next.
    idle: list[tuple[Floats, Array]] = []

    def gather(rows: slice) -> tuple[Array, Floats]:
        try:
            costs, columns = idle.pop()
        except IndexError:
            shape = (min(step, len(caps)), width)
            costs, columns = np.empty(shape), np.empty(shape, dtype=np.uint32)
        spare = width if ordered else 0
        buffer = Buffer(
            costs[: rows.stop - rows.start],
            columns[: rows.stop - rows.start],
            counts[rows],
            caps[rows],
            limit,
            np.empty(spare),
            np.empty(spare, dtype=np.uint32),
            np.empty(spare + 1, dtype=np.intp),
        )
        fill(rows, buffer)
        size = np.minimum(buffer.counts, limit).sum()
        packed = np.empty(size, dtype=np.uint32), np.empty(size)
        _pack(buffer, ordered, *packed)
        idle.append((costs, columns))
        return packed

    while step > RUN and step * width > _BUFFER_ENTRIES:
        step //= 2
    run, ranges = current_run(), slices(len(caps), step)
    parts = dict(zip((rows.start for rows in ranges), run.map(gather, ranges), strict=True))
    idle.clear()
    if len(ranges) == 1:
        return Pairs(offsets(counts), *parts[0], caps, n_candidates)
    pairs = Pairs.empty(counts, caps, n_candidates)

    def place(rows: slice) -> None:
        entries = slice(pairs.starts[rows.start], pairs.starts[rows.stop])
        pairs.columns[entries], pairs.costs[entries] = parts.pop(rows.start)

    run.map(place, ranges)
    return pairs


@helper
def tighten(buffer: Buffer, row: int) -> None:
    """Sort a row and cut it to the limit, by buckets first since most rows spread evenly."""
    costs, columns, count = buffer.costs, buffer.columns, buffer.counts[row]
    spare_costs, spare_columns, buckets = buffer.spare_costs, buffer.spare_columns, buffer.buckets
    crowd = count
    if count > _SHORT_ROW:
        low, high = np.inf, 0.0
        for entry in span(0, count):
            spare_costs[entry], spare_columns[entry] = costs[row, entry], columns[row, entry]
            low, high = min(low, costs[row, entry]), max(high, costs[row, entry])
            buckets[entry] = 0
        density = min((count - 1) / (high - low), 1e300)
        for entry in span(0, count):
            buckets[np.uint32((spare_costs[entry] - low) * density)] += 1
        crowd, filled = 0, 0
        for bucket in span(0, count):
            crowd = max(crowd, buckets[bucket])
            buckets[bucket], filled = filled, filled + buckets[bucket]
        for entry in span(0, count):
            home = np.uint32((spare_costs[entry] - low) * density)
            place = unsigned(buckets[home])
            costs[row, place], columns[row, place] = spare_costs[entry], spare_columns[entry]
            buckets[home] += 1
    # Shell sort, with long strides only if some bucket is crowded.
    stride = crowd // (2 * _SHORT_ROW) + 1
    while stride > 0:
        for unsorted in range(stride, count):
            cost, column, slot = costs[row, unsorted], columns[row, unsorted], unsorted
            while slot >= stride and costs[row, slot - stride] > cost:
                costs[row, slot] = costs[row, slot - stride]
                columns[row, slot] = columns[row, slot - stride]
                slot -= stride
            costs[row, slot], columns[row, slot] = cost, column
        stride = 0 if stride == 1 else max(1, stride // 3)
    if count >= buffer.limit:
        buffer.counts[row] = buffer.limit
        buffer.caps[row] = costs[row, buffer.limit - 1]


@inlined
def keep(costs: Floats, columns: Array, row: int, count: int, cost: float, column: int) -> None:
    """Write past the end of a row; the caller counts the entry only if it is below the cap."""
    costs[row, unsigned(count)], columns[row, unsigned(count)] = cost, column


@kernel
def offer_tile(buffer: Buffer, tile: Array, unit: float, first_row: int, first_column: int) -> None:
    """Offer a dense tile of costs, given in multiples of ``unit``."""
    costs, columns, counts, caps = buffer.costs, buffer.columns, buffer.counts, buffer.caps
    width = tile.shape[1]
    for line in range(len(tile)):
        row = first_row + line
        cap = in_units(caps[row], unit)
        for start in range(0, width, RUN):
            stop, hit = min(start + RUN, width), False
            for column in span(start, stop):  # A SIMD test that most runs fail.
                hit |= tile[line, column] < cap
            if not hit:
                continue
            count = counts[row]
            for column in span(start, stop):
                cost = tile[line, column]
                keep(costs, columns, row, count, cost * unit, first_column + np.intp(column))
                count += cost < cap
            counts[row] = count
            if count >= 2 * buffer.limit:
                tighten(buffer, row)
                cap = in_units(caps[row], unit)


@inlined
def in_units(cap: float, unit: float) -> float:
    """A cap just above 0 must not underflow, or it would keep out the costs of 0."""
    return max(cap / unit, min(cap, _LEAST_FLOAT))


@kernel
def _pack(buffer: Buffer, ordered: bool, columns: Array, costs: Floats) -> None:
    found_columns, found_costs, slot = buffer.columns, buffer.costs, unsigned(0)
    for row in range(len(buffer.counts)):
        if ordered:
            tighten(buffer, row)
        for entry in span(0, buffer.counts[row]):
            columns[slot], costs[slot] = found_columns[row, entry], found_costs[row, entry]
            slot += unsigned(1)


@kernel
def pairs_under_caps(
    tile: Array, unit: float, caps: Floats, first_row: int, first_column: int, mirrored: bool
) -> Triples:
    """From a tile in multiples of ``unit``. If it is ``mirrored``, its columns are clients too."""
    (height, width), size = tile.shape, 0
    across = np.zeros(width)
    for column in range(width if mirrored else 0):
        across[column] = in_units(caps[first_column + column], unit)
    room = (1 + mirrored) * height * width + 1  # Pages that stay untouched cost nothing.
    rows, columns, costs = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)
    for line in range(height):
        row, cap = first_row + line, in_units(caps[first_row + line], unit)
        for start in range(0, width, RUN):
            stop, hit = min(start + RUN, width), False
            for column in span(start, stop):  # A SIMD test that most runs fail.
                hit |= (tile[line, column] < cap) | (tile[line, column] < across[column])
            for column in range(start, stop if hit else start):
                cost = tile[line, column]
                if cost < cap:
                    rows[size], columns[size], costs[size] = row, first_column + column, cost * unit
                    size += 1
                if cost < across[column]:
                    rows[size], columns[size], costs[size] = first_column + column, row, cost * unit
                    size += 1
    return rows[:size].copy(), columns[:size].copy(), costs[:size].copy()
