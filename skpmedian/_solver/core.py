"""The core heuristic: better medians from the candidates with the best reduced costs."""

from dataclasses import dataclass

import numpy as np

from .._runtime.run import current_run
from .._types import Floats, Indices
from .columns import bounded_pairs, clusters_of
from .crossover import crossover
from .dual import Dual, local_distances
from .instance import Instance, Solution
from .mip import MOST_ROWS, solve_pieces
from .sampling import lowest, standing
from .steps import take_steps
from .swap import Core, Service, swap_search

_CORE_PER_MEDIAN = 4
_CORE_EXTRA = 40
_CORE_PAIRS = 2.5e6
_FEWEST_PER_MEDIAN = 6
# A dive's first bonus, in units of ``move_value``, and the most that it varies among candidates.
_FIRST_BONUS = 0.007
_NOISE = 0.6


def reduced_problem(instance: Instance, best: Solution, candidates: Indices) -> Core:
    """These candidates, for each client as far as its fourth median: a swap rarely looks further."""
    caps = best.nearest[-1]
    if instance.n_clients * len(candidates) <= 2000:
        caps = instance.ceiling
    return Core.of(bounded_pairs(instance, candidates, caps), instance.weights)


def move_value(instance: Instance, best: Solution) -> float:
    """About what is at stake in moving one median."""
    first, second, _ = local_distances(instance, best)
    return float(min(instance.weights @ (second - first), instance.weights @ first)) / instance.p


def combined(core: Core, base: Service, rivals: list[Service], rng: np.random.Generator) -> Service:
    """A local optimum made of the best regions of all these solutions."""
    for rival in rivals:
        pair = sorted([base, rival], key=lambda service: service.cost(core))
        base = Service.of(core, crossover(core, *pair))
    return swap_search(core, base.medians, rng)


def core_candidates(instance: Instance, best: Solution, dual: Dual, saved: Floats) -> Indices:
    """The incumbent, the open candidates, and those that save most: their reduced cost is least."""
    p, is_open = instance.p, dual.openings > 1e-3
    ranks = standing(saved, clusters_of(instance, best), p)
    priority = np.where(is_open, -dual.openings, ranks)
    priority[best.medians] = -2.0
    wanted = max(_CORE_PER_MEDIAN * p, np.count_nonzero(priority < 0) + p) + _CORE_EXTRA
    return lowest(priority, min(wanted, affordable_size(instance, _CORE_PAIRS)))


def affordable_size(instance: Instance, pairs: float) -> int:
    """How many candidates a reduced problem of that size holds; each brings about 3.5 n / p."""
    return int(instance.p * max(_FEWEST_PER_MEDIAN, pairs / (3.5 * instance.n_clients)))


@dataclass(frozen=True)
class Effort:
    dives: int
    steps: int  # In each dive.
    pieces: int  # For HiGHS.


def improve_on_core(
    instance: Instance,
    best: Solution,
    dual: Dual,
    saved: Floats,
    effort: Effort,
    rng: np.random.Generator,
) -> Indices:
    """Medians from dives, swaps and HiGHS."""
    p, weights = instance.p, instance.weights
    candidates = core_candidates(instance, best, dual, saved)
    core = reduced_problem(instance, best, candidates)
    openings, unit = dual.openings[candidates], move_value(instance, best)

    def dive(noise: np.random.Generator) -> Service:
        bonuses = _FIRST_BONUS * unit * noise.lognormal(0, noise.uniform(0, _NOISE), len(candidates))
        radii, rounded = np.minimum(dual.radii, core.fallback), openings.copy()
        take_steps(core.pairs(), instance, dual.strides, radii, rounded, effort.steps, bonuses)
        return swap_search(core, lowest(-rounded, p), noise)

    rivals = current_run().map(dive, rng.spawn(effort.dives))
    service = combined(core, Service.of(core, np.searchsorted(candidates, best.medians)), rivals, rng)
    if not effort.pieces:
        return candidates[service.medians]
    free = openings > (0.02 if len(core.costs) > MOST_ROWS else -1)
    for rival in rivals:
        free[rival.medians] = True
    first, second = service.distances.T
    regret = weights * (np.maximum(first - dual.radii, 0) + np.maximum(dual.radii - second, 0))
    return candidates[solve_pieces(core, service, np.flatnonzero(free), regret, effort.pieces)]
