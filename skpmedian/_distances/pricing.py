"""The pricing pass: every candidate's saving over every client, streamed in blocks."""

from collections.abc import Iterable, Iterator
from time import perf_counter

import numpy as np

from .._runtime.alerts import warn
from .._runtime.run import Run, current_run, remote_task, slices
from .._types import Floats
from .costs import Block, Costs

Shares = list[tuple[slice, Floats]]

# Blocks whose shares wait in memory for their turn to be added.
_BLOCKS_PER_WAVE = 256
_TIMED_SIDES, _TIMED_SECONDS = [2**power for power in range(1, 12)], 0.015
_ALLOWED_SHARE, _MOST_SECONDS = 0.01, 0.5
# About a third of a second, which dwarfs Dask's overhead for a task.
_EFFORT_PER_REMOTE_TASK = 3e8
LONG_WAIT = 600.0  # A pass of more seconds draws a warning.
WORK_ERROR = 20  # The counted work of a pass is right within this factor, except under a callable.


def savings(costs: Costs, radii: Floats, weights: Floats, *, distribute: bool = False) -> Floats:
    """``sum_j w_j max(0, r_j - d(j, i))`` for each candidate i, too high rather than too low.

    Shares are added in the blocks' order, so the sum does not depend on who computed them.
    """
    run = current_run()
    radii = radii + costs.rounding.up_to(radii)
    shares: Iterable[Shares]
    if distribute and run.cluster is not None:
        shares = run.map_remotely(price_blocks, (costs, weights), radii, remote_batches(costs))
    else:
        shares = _local_shares(run, costs, radii, weights)
    total = np.zeros(costs.shape[1])
    for share in shares:
        for candidates, saved in share:
            total[candidates] += saved
    return total


def seconds_for_pass(costs: Costs, allowed: float) -> float:
    """Foretell a pass that prunes nothing from random blocks that grow until they can be timed.

    A hiccup of the machine could put it beyond the ``allowed`` seconds, so that is timed longer.
    """
    run, rng, (n, m) = current_run(), np.random.default_rng(0), costs.shape

    def price(view: Costs) -> None:
        for block in view.blocks():
            view.price(block, np.full(side, 1e30), np.ones(side))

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
    return 0.0 if seconds == np.inf else seconds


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
def price_blocks(data: tuple[Costs, Floats], radii: Floats, blocks: list[Block]) -> Shares:
    costs, weights = data
    return [share for block in blocks for share in costs.price(block, radii, weights)]


def warn_of_slow_pass(costs: Costs, share: float, cause: str, remedy: str) -> None:
    """Announce a pass over this share of all pairs, if it will take long."""
    run, (n, m) = current_run(), costs.shape
    if run.cluster or run.max_time <= LONG_WAIT or costs.sparse:
        return
    if not costs.costly_pairs and WORK_ERROR * share * n * m * costs.effort < 1e9 * LONG_WAIT:
        return
    if (seconds := share * seconds_for_pass(costs, LONG_WAIT / share)) > LONG_WAIT:
        time = f"{seconds / 3600:,.1f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
        quicker = " It also helps to compile the function or make it blockwise."
        warn(
            f"This will take about {time} or more, since {cause} needs the distances between "
            f"{n:,} and {m:,} samples. {remedy}{quicker if costs.costly_pairs else ''}"
        )
