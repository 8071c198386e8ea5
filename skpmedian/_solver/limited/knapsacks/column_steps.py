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
    sums, cover, spent = np.zeros((1, columns.n_candidates, 2)), np.zeros((3, len(weights))), 0.0
    for step in range(1, count + 1):
        sums[0, :, 0] = columns.fill(weights * moved.radii, savings, taken)
        if step == 1:
            measure(columns, taken, moved.openings, state, sums[0], cover[0])
        move_openings(state, sums, step - 1, count)
        share = 2 * step / (count * (count + 1))
        spent += share * follow_cover(columns, taken, moved.openings, state, cover, share)
    return Averages(state.average, state.mean_openings, cover[2], spent)


@kernel
def measure(
    columns: Columns, taken: Array, openings: Floats, state: Iterate, sums: Floats, crowding: Floats
) -> None:
    """Compute the preconditioner: each candidate's load, and each client's sum of mobilities."""
    loads = state.weights * state.step_sizes
    for column in range(len(openings)):
        mobility = OPEN_MOBILITY if openings[column] > 0 else CLOSED_MOBILITY
        for entry in span(columns.starts[column], columns.starts[column + 1]):
            sums[column, 1] += taken[entry] * loads[columns.clients[entry]]
            crowding[columns.clients[entry]] += taken[entry] * mobility


@kernel
def follow_cover(
    columns: Columns, taken: Array, openings: Floats, state: Iterate, covers: Floats, share: float
) -> float:
    """Take a dual step for every client, and return what the open clusters cost.

    The rows of ``covers`` are the sums of mobilities, room for this cover, and the mean cover.
    """
    crowding, cover, mean_cover = covers[0], covers[1], covers[2]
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
        mean_cover[client], cover[client] = mean_cover[client] + share * cover[client], 0.0
    return spent
