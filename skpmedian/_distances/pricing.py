"""The pricing pass: every candidate's saving over every client, streamed in blocks."""

from collections.abc import Iterable, Iterator
from time import perf_counter

import numpy as np

from .._runtime.cluster import Cluster
from .._runtime.run import Run, current_run, evenly_spaced, slices
from .._runtime.threads import active_runs
from .._types import Floats
from .costs import Block, Costs

Shares = list[tuple[slice, Floats]]

# Blocks whose shares wait in memory for their turn to be added.
_BLOCKS_PER_WAVE = 256
# For each thread; with fewer, timing two would be a fair part of the pass.
_FEWEST_FORETOLD_BLOCKS = 8
# About a third of a second, which dwarfs Dask's overhead for a task.
_EFFORT_PER_REMOTE_TASK = 3e8


def savings(costs: Costs, radii: Floats, weights: Floats, *, distribute: bool = False) -> Floats:
    """``sum_j w_j max(0, r_j - d(j, i))`` for each candidate i, too high rather than too low.

    Shares are added in the blocks' order, so the sum does not depend on who computed them.
    """
    run = current_run()
    radii = radii + costs.rounding.up_to(radii)
    shares: Iterable[Shares]
    if distribute and run.cluster is not None:
        shares = _remote_shares(run, run.cluster, costs, radii, weights)
    else:
        shares = _local_shares(run, costs, radii, weights)
    total = np.zeros(costs.shape[1])
    for share in shares:
        for candidates, saved in share:
            total[candidates] += saved
    return total


def seconds_for_pass(costs: Costs, radii: Floats, weights: Floats) -> float:
    """Foretell a pass that does not prune from a few blocks; 0 if it has hardly more."""
    run, blocks = current_run(), costs.blocks()
    if len(blocks) < _FEWEST_FORETOLD_BLOCKS * run.threads:
        return 0.0
    places, seconds = evenly_spaced(len(blocks), 2 * run.threads + 2)[1:-1], []
    timed = [blocks[place] for place in places]
    for wave in (timed[::2], timed[1::2]):  # The first may have to compile.
        started = perf_counter()
        run.map(lambda block: costs.price(block, radii, weights), wave)
        share = sum(block.size for block in wave) / sum(block.size for block in blocks)
        seconds.append((perf_counter() - started) / share)
    return min(seconds)


def _local_shares(run: Run, costs: Costs, radii: Floats, weights: Floats) -> Iterator[Shares]:
    blocks = costs.blocks()
    for wave in slices(len(blocks), _BLOCKS_PER_WAVE):
        stretch = (wave.start / len(blocks), wave.stop / len(blocks))
        yield from run.map(lambda block: costs.price(block, radii, weights), blocks[wave], stretch)


def _remote_shares(
    run: Run, cluster: Cluster, costs: Costs, radii: Floats, weights: Floats
) -> Iterator[Shares]:
    blocks = costs.blocks()
    effort_per_block = costs.effort * costs.shape[0] * costs.shape[1] / len(blocks)
    step = min(int(_EFFORT_PER_REMOTE_TASK / effort_per_block), _BLOCKS_PER_WAVE)
    batches = [blocks[part] for part in slices(len(blocks), step)]
    outcomes = cluster.map(price_blocks, (costs, weights), radii, batches, run.checkpoint)
    for done, shares in enumerate(outcomes, 1):
        run.progress.advance(done / len(batches))
        yield shares


def price_blocks(data: tuple[Costs, Floats], radii: Floats, blocks: list[Block]) -> Shares:
    """The task that a Dask worker runs."""
    costs, weights = data
    with active_runs.joined():
        return [share for block in blocks for share in costs.price(block, radii, weights)]
