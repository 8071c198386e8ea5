"""Subgradient steps under limits, on pairs that are listed by candidate.

The method is that of ``common/bound/openings.py``. Here a candidate covers the clients of its best
allowed cluster, not all whose radius reaches it.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import kernel, span
from ...._runtime.run import current_run
from ...._types import Array, Floats
from ...common.bound.multipliers import Multipliers
from ...common.bound.openings import CLOSED_MOBILITY, OPEN_MOBILITY, Iterate, move_openings
from .columns import Columns

STEP_NANOSECONDS = 60_000  # Python's part in each step.


class Averages(NamedTuple):
    radii: Floats
    openings: Floats  # Fixed sites are left out.
    cover: Floats  # How often the open clusters hold each client.
    cost: float  # What the open clusters cost.


def take_steps(
    columns: Columns,
    weights: Floats,
    p: int,
    moved: Multipliers,
    count: int,
    bonuses: Floats | None = None,
) -> Averages:
    """Move the radii and openings in place, and return their averages over the steps."""
    current_run().count(count * (columns.work + STEP_NANOSECONDS))
    state = Iterate.of(weights, moved, p, columns.n_fixed, bonuses)
    savings, taken = np.empty(columns.n_candidates), np.empty(columns.size, dtype=np.float32)
    sums, bids = np.zeros((1, columns.n_candidates, 2)), weights * moved.radii
    crowding, cover, mean_cover = np.zeros((3, len(weights)))
    spent = 0.0
    for step in range(1, count + 1):
        sums[0, :, 0] = columns.fill(bids, savings, taken)
        if step == 1:
            measure(columns, taken, moved.openings, weights * state.step_sizes, sums[0], crowding)
        move_openings(state, sums, step - 1, count)
        share = 2 * step / (count * (count + 1))
        spent += share * follow_cover(
            columns, taken, moved.openings, state, crowding, share, cover, mean_cover, bids
        )
    return Averages(state.average, state.mean_openings, mean_cover, spent)


@kernel
def measure(
    columns: Columns, taken: Array, openings: Floats, loads: Floats, sums: Floats, crowding: Floats
) -> None:
    """Compute the preconditioner: each candidate's load, and each client's sum of mobilities."""
    for column in range(len(openings)):
        mobility = OPEN_MOBILITY if openings[column] > 0 else CLOSED_MOBILITY
        for entry in span(columns.starts[column], columns.starts[column + 1]):
            sums[column, 1] += taken[entry] * loads[columns.clients[entry]]
            crowding[columns.clients[entry]] += taken[entry] * mobility


@kernel
def follow_cover(
    columns: Columns,
    taken: Array,
    openings: Floats,
    state: Iterate,
    crowding: Floats,
    share: float,
    cover: Floats,
    mean_cover: Floats,
    bids: Floats,
) -> float:
    """Take a dual step for every client, and return what the open clusters cost."""
    clients, charges, radii, spent = columns.clients, columns.charges, state.radii, 0.0
    for column in range(len(openings)):
        opening, charged = openings[column], 0.0
        if opening > 0:
            for entry in span(columns.starts[column], columns.starts[column + 1]):
                cover[clients[entry]] += opening * taken[entry]
                charged += charges[entry] * taken[entry]
        spent += opening * charged
    for client in range(len(radii)):
        rate = state.step_sizes[client] / max(cover[client] + crowding[client], 1.0)
        radii[client] = min(radii[client] + rate * (1 - cover[client]), columns.caps[client])
        state.average[client] += share * radii[client]
        mean_cover[client] += share * cover[client]
        bids[client], cover[client] = state.weights[client] * radii[client], 0.0
    return spent
