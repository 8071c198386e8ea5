"""Subgradient steps on a fixed set of pairs.

The plain subgradient, ``1 - (chosen candidates within the radius)``, zigzags because the chosen
set jumps. Here the choice is a fractional opening that moves a little towards the best savers at
each step, and each radius follows the subgradient of that choice, stopping at a kink rather than
overshooting it. This is a diagonally preconditioned primal-dual method (Chambolle and Pock).
"""

import numpy as np

from .._distances.pairs import Pairs
from .._runtime.kernels import inlined, kernel, simd_kernel, span
from .._types import Array, Floats, Indices
from .instance import Instance

# The share of its stride by which an uncovered client's radius grows in a step.
_PACE = 0.06
# The product of the two step sizes; above 1 the method oscillates.
_COUPLING = 0.9
_BONUS_GROWTH = 20.0


def take_steps(
    pairs: Pairs,
    instance: Instance,
    strides: Floats,
    radii: Floats,
    openings: Floats,
    count: int,
    bonuses: Floats | None = None,
) -> Floats:
    """Move ``radii`` and ``openings`` in place, and return the radii's average over the steps.

    ``bonuses`` make a dive: each candidate saves a bonus times its opening on top, and the bonuses
    grow until every opening has been pushed to 0 or 1.
    """
    weights, p = instance.weights, instance.p
    paces, average = _pace(instance) * strides, np.zeros(len(radii))
    least_load = 0.02 * (weights @ paces) / p
    choice = np.column_stack([openings, openings])
    previous, rates = np.zeros(len(openings)), np.empty(len(openings))
    shards = {shard.start: place for place, shard in enumerate(pairs.shards())}
    sums = np.empty((len(shards), len(openings), 2))
    lists = (pairs.starts, pairs.columns, pairs.costs, pairs.caps)

    def move_radii(start: int, stop: int) -> None:
        state = (choice, radii, average, sums[shards[start]])
        _move_radii(*lists, weights, paces, start, stop, share, *state)

    price, bonuses = 0.0, np.zeros(len(openings)) if bonuses is None else bonuses
    for step in range(count + 1):
        # Step 0 only measures; later steps weigh more in the average.
        share = 2 * step / (count * (count + 1))
        pairs.map_shards(move_radii)
        growth = _BONUS_GROWTH ** (step / count)
        _aim_openings(sums, least_load, bonuses, growth, step == 0, previous, openings, rates)
        price = _project(openings, rates, p, price, choice)
    return average


def _pace(instance: Instance) -> float:
    """In large clusters of few dimensions many candidates are alike, so openings need the speed."""
    crowding = instance.n_clients / instance.p / 100 if instance.costs.prunes else 1.0
    return _PACE / float(np.clip(np.sqrt(crowding), 1.0, 4.0))


@inlined
def _mobility(opening: float) -> float:
    """Closed candidates move slowly, so that thousands of them do not hold back the radii."""
    return opening + (0.11 if opening > 0 else 0.01)


@kernel
def _move_radii(
    starts: Indices,
    columns: Array,
    costs: Floats,
    caps: Floats,
    weights: Floats,
    paces: Floats,
    start: int,
    stop: int,
    share: float,
    choice: Floats,
    radii: Floats,
    average: Floats,
    sums: Floats,
) -> None:
    """``choice`` holds openings and mobilities; ``sums`` receives savings and loads."""
    for candidate in range(len(sums)):
        sums[candidate, 0] = sums[candidate, 1] = 0.0
    one = np.uint64(1)
    for client in span(start, stop):
        first, end = np.uint64(starts[client]), np.uint64(starts[client + one])
        radius, entry, cover, mobility = radii[client], first, 0.0, 0.0
        while entry < end and costs[entry] <= radius:
            cover += choice[columns[entry], 0]
            mobility += choice[columns[entry], 1]
            entry += one
        rate = paces[client] / max(mobility, 1.0) if share > 0 else 0.0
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
        load = weight * paces[client]
        for inside in range(first, entry):
            sums[columns[inside], 0] += weight * (radius - costs[inside])
            sums[columns[inside], 1] += load


@simd_kernel
def _aim_openings(
    sums: Floats,
    least_load: float,
    bonuses: Floats,
    growth: float,
    first: bool,
    previous: Floats,
    openings: Floats,
    rates: Floats,
) -> None:
    """Push the openings along the savings, extrapolated one step ahead."""
    for shard in range(1, len(sums)):
        for candidate in range(len(openings)):
            sums[0, candidate, 0] += sums[shard, candidate, 0]
            sums[0, candidate, 1] += sums[shard, candidate, 1]
    for candidate in range(len(openings)):
        saving, load = sums[0, candidate, 0], max(sums[0, candidate, 1], least_load)
        rates[candidate] = _COUPLING * _mobility(openings[candidate]) / load
        ahead = saving if first else 2 * saving - previous[candidate]
        bonus = growth * bonuses[candidate] * openings[candidate]
        openings[candidate] += rates[candidate] * (ahead + bonus)
        previous[candidate] = saving


@simd_kernel
def _project(openings: Floats, rates: Floats, p: int, price: float, choice: Floats) -> float:
    """Charge the price at which the openings sum to p, found by safeguarded Newton steps."""
    low, high = -np.inf, np.inf
    for _ in range(200):
        total, slope = 0.0, 0.0
        for candidate in range(len(openings)):
            value = openings[candidate] - price * rates[candidate]
            slope += rates[candidate] if (value > 0.0) & (value < 1.0) else 0.0
            value = value if value > 0.0 else 0.0
            total += value if value < 1.0 else 1.0
        if abs(total - p) <= 1e-7 * p:
            break
        low, high = (price, high) if total > p else (low, price)
        price += (total - p) / slope
        if not low < price < high:
            if high - low == np.inf:
                least, most = np.inf, -np.inf
                for candidate in range(len(openings)):
                    least = min(least, (openings[candidate] - 1) / rates[candidate])
                    most = max(most, openings[candidate] / rates[candidate])
                low, high = max(low, least), min(high, most)
            price = 0.5 * (low + high)
    for candidate in range(len(openings)):
        value = min(max(openings[candidate] - price * rates[candidate], 0.0), 1.0)
        openings[candidate] = choice[candidate, 0] = value
        choice[candidate, 1] = _mobility(value)
    return price
