"""Raising the Lagrangean function over a working set of pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._distances.pairs import Pairs
from .._runtime.kernels import kernel, span
from .._types import Array, Floats, Indices
from .bound import largest_sum
from .columns import WorkingSet
from .dual import Dual
from .instance import Instance
from .sampling import lowest, scattered, standing
from .steps import take_steps

_STEPS_PER_BURST = 25
_ACTIVE_PER_MEDIAN = 12
_FEWEST_ACTIVE = 120


@dataclass(frozen=True)
class Ascent:
    """What the working set suggests. None of it is proof."""

    radii: Floats
    value: float  # The Lagrangean function at ``radii``, over the working set.
    savings: Floats  # For all candidates; minus infinity outside the working set.
    summit: float  # The cost of the fractional openings, which no radii can exceed.

    def savings_or(self, older: Floats) -> Floats:
        return np.where(self.savings > -np.inf, self.savings, older)


def ascend(
    instance: Instance,
    working: WorkingSet,
    dual: Dual,
    enough: Callable[[float, float], bool],
    bursts: int,
    rng: np.random.Generator,
) -> Ascent:
    """Move ``dual`` in bursts of steps, until ``enough(value, summit)``.

    A burst sees only the candidates that are open or nearly worth opening.
    """
    pairs, weights, p = working.pairs, instance.weights, instance.p
    radii = dual.radii = np.minimum(dual.radii, pairs.caps)
    openings = dual.openings[working.candidates]
    saved = pairs.savings(radii, weights)
    best = (float(weights @ radii) - largest_sum(saved, p), radii.copy(), saved)
    n_active = max(_ACTIVE_PER_MEDIAN * p, _FEWEST_ACTIVE)
    priority = np.full(pairs.n_candidates, np.inf)
    # A candidate in a very large cluster takes as long as several others.
    lengths = np.bincount(pairs.columns, minlength=pairs.n_candidates)
    dearness = np.maximum(lengths * p / (4 * instance.n_clients), 1.0)
    summit = np.inf
    for _ in range(bursts):
        active, burst = np.arange(pairs.n_candidates), pairs
        if dearness.sum() > 1.5 * n_active:
            ranks = scattered(standing(saved, working.groups, p), 0.25, rng)
            # Recent leaders stay, or the radii would swing back to favour them.
            priority = np.minimum(2 * priority + 1, ranks)
            support = np.flatnonzero(openings)
            priority[support] = 0.0
            room = max(n_active, 1.4 * dearness[support].sum())
            active = lowest(priority, int(room))
            active = active[np.argsort(priority[active])]
            active = np.sort(active[np.cumsum(dearness[active]) <= room])
            burst = pairs.select(active, pairs.caps)
        moved = openings[active]
        average = take_steps(burst, instance, dual.strides, radii, moved, _STEPS_PER_BURST)
        openings[active] = moved
        average = np.minimum(average, pairs.caps)
        saved = pairs.savings(average, weights)
        value = float(weights @ average) - largest_sum(saved, p)
        if value > best[0]:
            best = (value, average, saved)
        beyond = np.minimum(np.maximum(pairs.caps, radii + dual.strides), radii + 4 * dual.strides)
        beyond = np.minimum(beyond, instance.ceiling)
        summit = min(summit, _fractional_cost(burst, weights, moved, beyond))
        if enough(best[0], summit) or _hemmed_in(instance, pairs, dual, summit - best[0]):
            break
    dual.openings[working.candidates] = openings
    savings = np.full(instance.n_candidates, -np.inf)
    savings[working.candidates] = best[2]
    return Ascent(best[1], best[0], savings, summit)


def _hemmed_in(instance: Instance, pairs: Pairs, dual: Dual, remaining: float) -> bool:
    """Whether so many radii press on their caps that the working set should be refilled."""
    pressing = (dual.radii >= pairs.caps) & (pairs.caps < instance.ceiling)
    return bool(0.1 * (instance.weights[pressing] @ dual.strides[pressing]) > remaining)


def _fractional_cost(pairs: Pairs, weights: Floats, openings: Floats, beyond: Floats) -> float:
    """Serve each client from its nearest openings, and guess ``beyond`` for what they leave."""
    lists = (pairs.starts, pairs.columns, pairs.costs)
    return float(
        sum(pairs.map_shards(lambda *rows: _serve(*lists, weights, openings, beyond, *rows)))
    )


@kernel
def _serve(
    starts: Indices,
    columns: Array,
    costs: Floats,
    weights: Floats,
    openings: Floats,
    beyond: Floats,
    start: int,
    stop: int,
) -> float:
    total = 0.0
    for client in range(start, stop):
        need, paid = 1.0, 0.0
        for entry in span(starts[client], starts[client + 1]):
            taken = min(need, openings[columns[entry]])
            need, paid = need - taken, paid + taken * costs[entry]
            if need <= 0.0:
                break
        total += weights[client] * (paid + need * beyond[client])
    return total
