"""Passes over all pairs, a block at a time: pricing, listing, and summing by cluster."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import product
from time import perf_counter
from typing import NamedTuple

import numpy as np

from .._runtime.jit import simd_kernel, span
from .._runtime.progress import warn
from .._runtime.run import Run, current_run, remote_task, slices
from .._types import Array, Floats, Indices
from .costs import Block, Costs
from .pairs import Pairs, Triples
from .screen import Screen

Shares = list[tuple[slice, Floats]]

# Blocks whose shares wait in memory for their turn to be added.
_BLOCKS_PER_WAVE = 256
_TIMED_SIDES, _TIMED_SECONDS = [2**power for power in range(1, 12)], 0.015
_ALLOWED_SHARE, _MOST_SECONDS = 0.01, 0.5
_LONGEST_RADIUS = 1e30
_SCREENED_SAMPLE, _SCREENED_SIDE = 20_000, 4096  # A smaller sample would not be worth a screen.
_LEAST_ALLOWED_TO_SCREEN = 10.0  # To time a screen takes a few tenths of a second.
# About a third of a second, which dwarfs Dask's overhead for a task.
_EFFORT_PER_REMOTE_TASK = 3e8
LONG_WAIT = 600.0  # A pass of more seconds draws a warning.
WORK_ERROR = 20  # The counted work of a pass is right within this factor, except under a callable.

_SIDE = 512  # A square piece of this side stays in the cache.

_LONGEST_SIDE, _SHORTEST_SIDE = 512, 64
_FEWEST_PARTS = 8  # With fewer, most antidiagonals would have a single piece for all the threads.


class Caps(NamedTuple):
    """What Dask's workers get anew for each pass."""

    values: Floats
    screen: Screen | None


# --- The pricing pass: every candidate's saving over every client, streamed in blocks.


def savings(costs: Costs, radii: Floats, weights: Floats, *, distribute: bool = False) -> Floats:
    """``sum_j w_j max(0, r_j - d(j, i))`` for each candidate i, too high rather than too low.

    Shares are added in the blocks' order, so the sum does not depend on who computed them.
    """
    run = current_run()
    radii = radii + costs.rounding.up_to(radii)
    screen = costs.screen_for(radii)
    shares: Iterable[Shares]
    if distribute and run.cluster is not None:
        batches = remote_batches(costs)
        shares = run.map_remotely(price_blocks, (costs, weights), Caps(radii, screen), batches)
    else:
        shares = _local_shares(run, costs.behind(screen), radii, weights)
    total = np.zeros(costs.shape[1])
    for share in shares:
        for candidates, saved in share:
            total[candidates] += saved
    return total


def seconds_for_pass(costs: Costs, allowed: float, radii: Floats | float = np.inf) -> float:
    """Foretell a pass that prunes nothing from random blocks that grow until they can be timed.

    A hiccup of the machine could put it beyond the ``allowed`` seconds, so that is timed longer.
    If it stays beyond them, and its ``radii`` are known, a screen is tried too.
    """
    run, rng, (n, m) = current_run(), np.random.default_rng(0), costs.shape
    radii = np.broadcast_to(np.minimum(radii, _LONGEST_RADIUS), n)
    longest = radii.max()

    def price(view: Costs) -> None:
        for block in view.blocks():
            view.price(block, np.full(side, longest), np.ones(side))

    seconds, pairs = np.inf, n * m / (2 if costs.is_mirrored and not costs.prunes else 1)
    for wave, side in enumerate(side for side in _TIMED_SIDES if 8 * side <= min(n, m)):
        sides = [[rng.choice(k, side, replace=False) for k in (n, m)] for _ in range(run.threads)]
        started = perf_counter()
        run.map(price, [costs.restrict(*rows) for rows in sides])
        spent = perf_counter() - started
        seconds = min(seconds, spent * pairs / (run.threads * side**2))
        enough = min(_ALLOWED_SHARE * allowed, _MOST_SECONDS) if seconds > allowed else 0.0
        if wave and spent > max(enough, _TIMED_SECONDS):  # The first may have to compile.
            break
    if _LEAST_ALLOWED_TO_SCREEN < allowed < seconds and radii.min() < _LONGEST_RADIUS:
        seconds = min(seconds, pairs * _seconds_for_screened_pair(costs, radii, rng))
    return 0.0 if seconds == np.inf else seconds


def _seconds_for_screened_pair(costs: Costs, radii: Floats, rng: np.random.Generator) -> float:
    """From a block for each thread, behind the screen of a sample. Without one it is infinite."""
    rows, columns = (rng.permutation(size)[:_SCREENED_SAMPLE] for size in costs.shape)
    view, radii, run = costs.restrict(rows, columns), radii[rows], current_run()
    if (screen := view.screen_for(radii)) is None:
        return np.inf
    view, weights = view.behind(screen), np.ones(len(rows))
    height, width = (min(size, _SCREENED_SIDE) for size in view.shape)
    block = Block(slice(0, height), slice(0, width))
    view.price(Block(slice(0, 1), slice(0, 1)), radii, weights)  # This may have to compile.
    started = perf_counter()
    run.map(lambda _: view.price(block, radii, weights), range(run.threads))
    return (perf_counter() - started) / (run.threads * height * width)


def _local_shares(run: Run, costs: Costs, radii: Floats, weights: Floats) -> Iterator[Shares]:
    blocks = costs.blocks()
    for wave in slices(len(blocks), _BLOCKS_PER_WAVE):
        stretch = (wave.start / len(blocks), wave.stop / len(blocks))
        yield from run.map(lambda block: costs.price(block, radii, weights), blocks[wave], stretch)


def remote_batches(costs: Costs) -> list[list[Block]]:
    """The blocks of a pass, as tasks for Dask."""
    blocks = costs.blocks()
    effort_per_block = costs.effort * costs.shape[0] * costs.shape[1] / len(blocks)
    step = min(int(_EFFORT_PER_REMOTE_TASK / effort_per_block), _BLOCKS_PER_WAVE)
    return [blocks[part] for part in slices(len(blocks), step)]


@remote_task
def price_blocks(data: tuple[Costs, Floats], caps: Caps, blocks: list[Block]) -> Shares:
    costs, weights, radii = data[0].behind(caps.screen), data[1], caps.values
    return [share for block in blocks for share in costs.price(block, radii, weights)]


def warn_of_slow_pass(costs: Costs, share: float, cause: str, remedy: str) -> None:
    """Announce a pass over this share of all pairs, if it may take long."""
    run, (n, m) = current_run(), costs.shape
    if run.cluster or run.max_time <= LONG_WAIT or costs.sparse:
        return
    if not costs.costly_pairs and WORK_ERROR * share * n * m * costs.effort < 1e9 * LONG_WAIT:
        return
    if (seconds := share * seconds_for_pass(costs, LONG_WAIT / share, costs.reach)) > LONG_WAIT:
        time = f"{seconds / 3600:,.1f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
        quicker = " It also helps to compile the function or make it blockwise."
        warn(
            f"This may take about {time}, since {cause} needs the distances between "
            f"{n:,} and {m:,} samples. {remedy}{quicker if costs.costly_pairs else ''}"
        )


class _NoRoom(Exception):
    """It ends the pass."""


def list_all_under(costs: Costs, caps: Floats, room: float) -> Pairs | None:
    """Every pair under its client's cap, from one pass; None if they outnumber ``room``."""
    run, sizes = current_run(), list[int]()

    def counted(piece: Triples) -> Triples:
        sizes.append(len(piece[0]))
        if sum(sizes) > room:
            raise _NoRoom
        return piece

    def listed(screen: Screen | None) -> list[Triples]:
        if run.cluster is None:
            view = costs.behind(screen)
            return run.map(lambda block: counted(view.list_block(block, caps)), costs.blocks())
        batches = run.map_remotely(list_blocks, (costs,), Caps(caps, screen), remote_batches(costs))
        return [counted(piece) for batch in batches for piece in batch]

    with suppress(_NoRoom):
        # The screen is gone before the pieces are joined, which is the peak of memory.
        pieces = listed(costs.screen_for(caps))
        run.count(costs.effort * costs.shape[0] * costs.shape[1] / (1 + costs.is_mirrored))
        return Pairs.from_pieces(pieces, costs.shape)._replace(caps=caps)
    return None


@remote_task
def list_blocks(data: tuple[Costs], caps: Caps, blocks: list[Block]) -> list[Triples]:
    costs = data[0].behind(caps.screen)
    return [costs.list_block(block, caps.values) for block in blocks]


def whole_matrix(costs: Costs, dtype: type) -> Array:
    """All costs, with little memory beside them. Symmetric ones are computed once, so exactly."""
    costs, (n, m), is_mirrored = costs.without_memory(), costs.shape, costs.is_mirrored
    matrix: Array = np.empty((n, m), dtype=dtype)

    def fill(piece: tuple[slice, slice]) -> None:
        rows, columns = piece
        values = costs.piece(rows, columns).dense()
        if is_mirrored and rows == columns:
            values = np.minimum(values, values.T)
        matrix[rows, columns] = values
        if is_mirrored:
            matrix[columns, rows] = values.T

    height = _SIDE if is_mirrored else _SIDE * max(_SIDE // m, 1)
    pieces = product(slices(n, height), slices(m, _SIDE))
    wanted = [piece for piece in pieces if not is_mirrored or piece[0].start <= piece[1].start]
    current_run().map(fill, wanted)
    return matrix


# --- How far each row is from its own cluster and from the others, in one pass over all pairs.
# The rows are sorted by cluster. If a row meets the columns in that order, it needs only one
# running sum, which is closed at the end of each cluster. So the memory does not grow with their
# number.
#
# The pieces of the matrix are taken along its antidiagonals. That gives each row its columns in
# order, also those that come from a mirrored piece, and no two pieces of one antidiagonal share
# rows.


class ClusterDistances(NamedTuple):
    """One entry for each row. A pair that a sparse graph lacks is infinitely far."""

    own_sum: Floats  # The weighted sum of its distances to the other rows of its cluster.
    other_mean: Floats  # The least of its weighted mean distances to another cluster.
    farthest_own: Floats
    nearest_other: Floats


class _Columns(NamedTuple):
    """Consecutive rows, as the rows of another part see them."""

    labels: Indices
    weights: Floats
    closing: Floats  # At a cluster's last row, the weight of that cluster, and otherwise -1.


def cluster_distances(costs: Costs, labels: Indices, weights: Floats) -> ClusterDistances:
    """For the costs among some rows. One of weight zero counts only in the extremes of others."""
    n, order = len(labels), np.argsort(labels, kind="stable")
    costs, labels, weights = costs.restrict(order, order), labels[order], weights[order]
    is_last = np.diff(labels, append=-1) != 0
    closing = np.where(is_last, np.bincount(labels, weights)[labels], -1.0)
    found = ClusterDistances(np.zeros(n), np.full(n, np.inf), np.zeros(n), np.full(n, np.inf))
    running, is_mirrored = np.zeros(n), costs.is_mirrored

    def measure(piece: tuple[slice, slice]) -> None:
        rows, columns = piece
        tile = np.ascontiguousarray(costs.piece(rows, columns).dense())
        if rows == columns:
            np.fill_diagonal(tile, 0.0)
        sides = [(_along_rows, rows, columns), (_along_columns, columns, rows)]
        for add, own, others in sides[: 1 + (is_mirrored and rows != columns)]:
            seen = _Columns(labels[others], weights[others], closing[others])
            results = ClusterDistances(*(values[own] for values in found))
            add(tile, seen, labels[own], running[own], results)

    parts = slices(n, min(max(n // _FEWEST_PARTS, _SHORTEST_SIDE), _LONGEST_SIDE))
    for total in range(2 * len(parts) - 1):
        last = total // 2 if is_mirrored else min(total, len(parts) - 1)
        firsts = range(max(total - len(parts) + 1, 0), last + 1)
        current_run().map(measure, [(parts[first], parts[total - first]) for first in firsts])
    places = np.argsort(order)
    return ClusterDistances(*(values[places] for values in found))


@simd_kernel
def _along_rows(
    tile: Floats, seen: _Columns, labels: Indices, running: Floats, found: ClusterDistances
) -> None:
    """Each row of the tile meets its columns, which are ``seen``."""
    weights, stops = seen.weights, np.flatnonzero(seen.closing >= 0) + 1
    stops = stops if seen.closing[-1] >= 0 else np.append(stops, len(weights))
    # Floats that are not negative are in the order of their bits, whose extremes vectorise.
    bits: Array = tile.view(np.int64)
    farthest, nearest = found.farthest_own.view(np.int64), found.nearest_other.view(np.int64)
    for row in range(len(tile)):
        start = 0
        for stop in stops:
            total, low, high = 0.0, nearest[row], farthest[row]
            for column in span(start, stop):
                total += weights[column] * tile[row, column]
                low, high = min(low, bits[row, column]), max(high, bits[row, column])
            is_own, closing = seen.labels[start] == labels[row], seen.closing[stop - 1]
            total += running[row]
            running[row], start = total if closing < 0 else 0.0, int(stop)
            if is_own:
                farthest[row], found.own_sum[row] = high, total
            else:
                nearest[row] = low
                if closing > 0:
                    found.other_mean[row] = min(found.other_mean[row], total / closing)


@simd_kernel
def _along_columns(
    tile: Floats, seen: _Columns, labels: Indices, running: Floats, found: ClusterDistances
) -> None:
    """Each column of the tile meets its rows, which are ``seen``."""
    own_sum, other_mean, farthest, nearest = found
    for row in range(len(tile)):
        label, weight, closing = seen.labels[row], seen.weights[row], seen.closing[row]
        for column in range(len(labels)):
            distance, high, low = tile[row, column], farthest[column], nearest[column]
            is_own = labels[column] == label
            running[column] += weight * distance
            farthest[column] = distance if is_own & (distance > high) else high
            nearest[column] = distance if (not is_own) & (distance < low) else low
        if closing < 0:
            continue
        for column in range(len(labels)):
            if labels[column] == label:
                own_sum[column] = running[column]
            elif closing > 0:
                other_mean[column] = min(other_mean[column], running[column] / closing)
            running[column] = 0.0
