"""Subgradient steps in primal-dual form, and the half of each step that moves the openings.

This is a diagonally preconditioned primal-dual method (Pock and Chambolle, ICCV 2011). The plain
subgradient of client j, ``1 - (chosen candidates that cover j)``, zigzags because the chosen set
jumps. Here the choice is a fractional opening y, which moves a little towards the best savers at
each step. With radii r and savings s(r), a step is

    r_j <- r_j + a_j (1 - sum of y_i over the candidates i that cover j)
    y_i <- clip(y_i + b_i (2 s_i(new r) - s_i(old r) - t), 0, 1),

where the threshold t makes the openings sum to p. A candidate's *mobility* m_i, which is y_i plus a
small constant, is its weight in the preconditioner:

    a_j = STEP_SIZE * scale_j / max(sum of m_i over the candidates that cover j, 1)
    b_i = COUPLING * m_i / (sum of weight_j * STEP_SIZE * scale_j over the clients that i covers).

That last sum is the candidate's *load*. The radii move in ``free/bound/client_steps.py``, or under
limits in ``limited/knapsacks/column_steps.py``.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import inlined, kernel, simd_helper
from ...._types import Floats
from .multipliers import Multipliers

STEP_SIZE = 0.06  # An uncovered radius grows by this share of its scale in a step.
COUPLING = 0.9  # The product of the primal and dual step sizes. Above 1 the method oscillates.
LEAST_LOAD = 0.02  # A load counts as this share of a mean cluster's at least, or openings jump.
OPEN_MOBILITY = 0.11  # This lets a small opening grow.
# This is small, so that thousands of closed candidates do not slow the radii.
CLOSED_MOBILITY = 0.01
BONUS_GROWTH = 20.0  # Bonuses grow by this factor in a dive, which leaves every opening 0 or 1.


class Iterate(NamedTuple):
    """The arrays that the steps read and write."""

    weights: Floats
    step_sizes: Floats
    radii: Floats
    average: Floats  # The average of the radii, in which later steps weigh more.
    choice: Floats  # Each candidate's opening, beside its mobility.
    openings: Floats
    rates: Floats  # The openings' step sizes.
    previous: Floats  # The savings of the step before.
    mean_openings: Floats
    bonuses: Floats  # In a dive, each candidate saves its bonus times its opening on top.
    threshold: Floats  # Its one entry is the saving at which a candidate just opens.
    n_open: int
    least_load: float

    @classmethod
    def of(
        cls, weights: Floats, start: Multipliers, p: int, n_fixed: int, bonuses: Floats | None
    ) -> "Iterate":
        """It shares the start's radii and openings, but leaves out the fixed sites at the end."""
        m, step_sizes = len(start.openings) - n_fixed, STEP_SIZE * start.scales
        return cls(
            weights=weights,
            step_sizes=step_sizes,
            radii=start.radii,
            average=np.zeros(len(start.radii)),
            choice=np.column_stack([start.openings[:m], start.openings[:m]]),
            openings=start.openings[:m],
            rates=np.zeros(m),
            previous=np.zeros(m),
            mean_openings=np.zeros(m),
            bonuses=np.zeros(m) if bonuses is None else bonuses,
            threshold=np.zeros(1),
            n_open=int(p - n_fixed),
            least_load=float(LEAST_LOAD * (weights @ step_sizes) / p),
        )


@kernel
def move_openings(state: Iterate, sums: Floats, step: int, count: int) -> None:
    """``sums`` has each candidate's saving and load, in a layer for each shard of the clients."""
    if state.n_open:
        _aim_openings(state, sums, step, count)
        _project(state)


@inlined
def _mobility(opening: float) -> float:
    """The weight of a candidate with this opening in the preconditioner."""
    return opening + (OPEN_MOBILITY if opening > 0 else CLOSED_MOBILITY)


@simd_helper
def _aim_openings(state: Iterate, sums: Floats, step: int, count: int) -> None:
    """Push the openings along the savings, extrapolated one step ahead."""
    openings, rates, previous = state.openings, state.rates, state.previous
    growth, first = BONUS_GROWTH ** (step / count), step == 0
    share, bonuses, least_load = 2 * step / (count * (count + 1)), state.bonuses, state.least_load
    for shard in range(1, len(sums)):
        for candidate in range(len(openings)):
            sums[0, candidate, 0] += sums[shard, candidate, 0]
            sums[0, candidate, 1] += sums[shard, candidate, 1]
    for candidate in range(len(openings)):
        state.mean_openings[candidate] += share * openings[candidate]
        saving, load = sums[0, candidate, 0], max(sums[0, candidate, 1], least_load)
        rates[candidate] = COUPLING * _mobility(openings[candidate]) / load
        ahead = saving if first else 2 * saving - previous[candidate]
        bonus = growth * bonuses[candidate] * openings[candidate]
        openings[candidate] += rates[candidate] * (ahead + bonus)
        previous[candidate] = saving


@simd_helper
def _project(state: Iterate) -> None:
    """Project the openings onto those that sum to p, by safeguarded Newton steps."""
    choice, openings, rates = state.choice, state.openings, state.rates
    low, high, p, threshold = -np.inf, np.inf, state.n_open, state.threshold[0]
    for _ in range(200):
        total, slope = 0.0, 0.0
        for candidate in range(len(openings)):
            value = openings[candidate] - threshold * rates[candidate]
            slope += rates[candidate] if (value > 0.0) & (value < 1.0) else 0.0
            value = value if value > 0.0 else 0.0
            total += value if value < 1.0 else 1.0
        if abs(total - p) <= 1e-7 * p:
            break
        low, high = (threshold, high) if total > p else (low, threshold)
        threshold = threshold + (total - p) / slope if slope else np.inf
        if not low < threshold < high:
            if high - low == np.inf:
                least, most = np.inf, -np.inf
                for candidate in range(len(openings)):
                    least = min(least, (openings[candidate] - 1) / rates[candidate])
                    most = max(most, openings[candidate] / rates[candidate])
                low, high = max(low, least), min(high, most)
            threshold = 0.5 * (low + high)
    for candidate in range(len(openings)):
        value = min(max(openings[candidate] - threshold * rates[candidate], 0.0), 1.0)
        openings[candidate] = choice[candidate, 0] = value
        choice[candidate, 1] = _mobility(value)
    state.threshold[0] = threshold
