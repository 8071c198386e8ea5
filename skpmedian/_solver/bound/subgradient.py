"""Subgradient steps on a fixed set of pairs, in primal-dual form.

This is a diagonally preconditioned primal-dual method (Pock and Chambolle, ICCV 2011). Radii and
openings go in and are moved, and their averages over the steps come out.

The plain subgradient, ``1 - (chosen candidates within the radius)``, zigzags because the chosen set
jumps. Here the choice is a fractional opening that moves a little towards the best savers at each
step. Each radius follows the subgradient of that choice, and stops at a kink rather than
overshooting it.

A candidate's *mobility* is its weight in the preconditioner. Its opening takes steps in proportion
to it, and each radius divides its step by the sum of the mobilities that it covers.
"""

from typing import NamedTuple

import numpy as np

from ..._distances.pairs import Pairs
from ..._runtime.kernels import helper, inlined, kernel, simd_helper, span, unsigned
from ..._runtime.run import current_run
from ..._types import Floats
from .multipliers import Multipliers


class StepParams(NamedTuple):
    step_size: float = 0.06  # An uncovered radius grows by this share of its scale in a step.
    # The product of the primal and dual step sizes. Above 1 the method oscillates.
    coupling: float = 0.9
    # A load counts as this share of a mean cluster's at least, or openings jump.
    least_load: float = 0.02
    open_mobility: float = 0.11  # This lets a small opening grow.
    # This is small, so that thousands of closed candidates do not slow the radii.
    closed_mobility: float = 0.01
    # Bonuses grow by this factor in a dive, which leaves every opening 0 or 1.
    bonus_growth: float = 20.0


PARAMS = StepParams()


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

    @classmethod
    def of(cls, weights: Floats, start: Multipliers) -> "Iterate":
        m = len(start.openings)
        return cls(
            weights=weights,
            step_sizes=PARAMS.step_size * start.scales,
            radii=start.radii,
            average=np.zeros(len(start.radii)),
            choice=np.column_stack([start.openings, start.openings]),
            openings=start.openings,
            rates=np.zeros(m),
            previous=np.zeros(m),
            mean_openings=np.zeros(m),
        )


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
    state = Iterate.of(weights, moved)
    least_load = PARAMS.least_load * (state.weights @ state.step_sizes) / p
    shards = {shard.start: place for place, shard in enumerate(pairs.shards())}
    sums = np.empty((max(len(shards), 1), pairs.n_candidates, 2))
    threshold, bonuses = 0.0, np.zeros(pairs.n_candidates) if bonuses is None else bonuses
    if len(shards) <= 1:
        current_run().checkpoint()
        _all_steps(pairs, state, sums, p, least_load, bonuses, count)
        return Multipliers(state.average, state.mean_openings, moved.scales)

    def move_shard(start: int, stop: int) -> None:
        _move_shard(pairs, state, start, stop, step, count, sums[shards[start]])

    for step in range(count + 1):
        pairs.map_shards(move_shard)
        threshold = move_openings(state, sums, p, least_load, bonuses, step, count, threshold)
    return Multipliers(state.average, state.mean_openings, moved.scales)


@kernel
def _all_steps(
    pairs: Pairs, state: Iterate, sums: Floats, p: int, least: float, bonuses: Floats, count: int
) -> None:
    """Run all steps on one thread, for lists so small that Python would outlast a step."""
    threshold = 0.0
    for step in range(count + 1):
        _move_radii(pairs, state, 0, len(state.radii), step, count, sums[0])
        _aim_openings(state, sums, least, bonuses, step, count)
        threshold = _project(state, p, threshold)


@kernel
def move_openings(
    state: Iterate,
    sums: Floats,
    p: int,
    least: float,
    bonuses: Floats,
    step: int,
    count: int,
    threshold: float,
) -> float:
    _aim_openings(state, sums, least, bonuses, step, count)
    return _project(state, p, threshold)


@inlined
def _mobility(opening: float) -> float:
    """The weight of a candidate with this opening in the preconditioner."""
    return opening + (PARAMS.open_mobility if opening > 0 else PARAMS.closed_mobility)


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


@simd_helper
def _aim_openings(
    state: Iterate, sums: Floats, least_load: float, bonuses: Floats, step: int, count: int
) -> None:
    """Push the openings along the savings, extrapolated one step ahead."""
    openings, rates, previous = state.openings, state.rates, state.previous
    growth, first = PARAMS.bonus_growth ** (step / count), step == 0
    share = 2 * step / (count * (count + 1))
    for shard in range(1, len(sums)):
        for candidate in range(len(openings)):
            sums[0, candidate, 0] += sums[shard, candidate, 0]
            sums[0, candidate, 1] += sums[shard, candidate, 1]
    for candidate in range(len(openings)):
        state.mean_openings[candidate] += share * openings[candidate]
        saving, load = sums[0, candidate, 0], max(sums[0, candidate, 1], least_load)
        rates[candidate] = PARAMS.coupling * _mobility(openings[candidate]) / load
        ahead = saving if first else 2 * saving - previous[candidate]
        bonus = growth * bonuses[candidate] * openings[candidate]
        openings[candidate] += rates[candidate] * (ahead + bonus)
        previous[candidate] = saving


@simd_helper
def _project(state: Iterate, p: int, threshold: float) -> float:
    """Project the openings onto those that sum to p, and return the multiplier of that sum.

    The multiplier is the saving at which a candidate just opens. Safeguarded Newton steps find it.
    """
    choice, openings, rates = state.choice, state.openings, state.rates
    low, high = -np.inf, np.inf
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
    return threshold
