"""Subgradient steps without limits, on pairs that are listed by client.

``common/bound/openings.py`` has the method and its equations. Here a client is covered by every
candidate within its radius. Its list is sorted, so a step can stop at a kink of the Lagrangean
function, where the radius meets a candidate, rather than overshoot it.
"""

import numpy as np

from ...._distances.pairs import Pairs
from ...._runtime.kernels import helper, kernel, span, unsigned
from ...._runtime.run import current_run
from ...._types import Floats
from ...common.bound.multipliers import Multipliers
from ...common.bound.openings import Iterate, move_openings


def take_steps(
    pairs: Pairs,
    weights: Floats,
    p: int,
    moved: Multipliers,
    count: int,
    bonuses: Floats | None = None,
) -> Multipliers:
    """Move the radii and openings in place, and return their averages over the steps.

    ``bonuses`` make a *dive*: each candidate saves a bonus times its opening on top, and the
    bonuses grow until every opening has been pushed to 0 or 1.
    """
    current_run().count(count * (pairs.size + 30 * (pairs.n_clients + pairs.n_candidates)))
    state = Iterate.of(weights, moved, p, 0, bonuses)
    shards = {shard.start: place for place, shard in enumerate(pairs.shards())}
    sums = np.empty((max(len(shards), 1), pairs.n_candidates, 2))
    if len(shards) <= 1:
        current_run().checkpoint()
        _all_steps(pairs, state, sums, count)
        return Multipliers(state.average, state.mean_openings, moved.scales)

    def move_shard(start: int, stop: int) -> None:
        _move_shard(pairs, state, start, stop, step, count, sums[shards[start]])

    for step in range(count + 1):
        pairs.map_shards(move_shard)
        move_openings(state, sums, step, count)
    return Multipliers(state.average, state.mean_openings, moved.scales)


@kernel
def _all_steps(pairs: Pairs, state: Iterate, sums: Floats, count: int) -> None:
    """Run all steps on one thread, for lists so small that Python would outlast a step."""
    for step in range(count + 1):
        _move_radii(pairs, state, 0, len(state.radii), step, count, sums[0])
        move_openings(state, sums, step, count)


@helper
def _move_radii(
    pairs: Pairs, state: Iterate, start: int, stop: int, step: int, count: int, sums: Floats
) -> None:
    """Take a dual step for a range of clients.

    ``sums`` receives each candidate's saving, and its *load*: the weighted step sizes of the
    clients that cover it.
    """
    starts, columns, costs, caps = pairs.starts, pairs.columns, pairs.costs, pairs.caps
    weights, step_sizes, choice = state.weights, state.step_sizes, state.choice
    radii, average = state.radii, state.average
    for candidate in range(len(sums)):
        sums[candidate, 0] = sums[candidate, 1] = 0.0
    one, share = unsigned(1), 2 * step / (count * (count + 1))  # Step 0 only measures.
    for client in span(start, stop):
        first, end = unsigned(starts[client]), unsigned(starts[client + one])
        radius, entry, cover, mobility = radii[client], first, 0.0, 0.0
        while entry < end and costs[entry] <= radius:
            cover += choice[columns[entry], 0]
            mobility += choice[columns[entry], 1]
            entry += one
        rate = step_sizes[client] / max(mobility, 1.0) if share > 0 else 0.0
        radius += rate * (1 - cover)
        if cover < 1:
            while entry < end and costs[entry] < radius:
                radius = max(radius - rate * choice[columns[entry], 0], costs[entry])
                entry += one
        else:
            while entry > first and costs[entry - one] > radius:
                passed = radius + rate * choice[columns[entry - one], 0]
                radius = min(passed, costs[entry - one])
                if passed < costs[entry - one]:
                    entry -= one
        radius = min(radius, caps[client])
        radii[client] = radius
        average[client] += share * radius
        weight = weights[client]
        load = weight * step_sizes[client]
        for inside in range(first, entry):
            sums[columns[inside], 0] += weight * (radius - costs[inside])
            sums[columns[inside], 1] += load


_move_shard = kernel(_move_radii)
