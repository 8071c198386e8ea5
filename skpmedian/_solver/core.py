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
from .search import Search
from .steps import take_steps
from .swap import Core, Service, swap_search

_CORE_PER_MEDIAN = 4
_CORE_EXTRA = 40
_CORE_PAIRS = 2.5e6
_FEWEST_PER_MEDIAN = 6
# A dive's first bonus, in units of ``move_value``, and the most that it varies among candidates.
_FIRST_BONUS = 0.007
_NOISE = 0.6
# The first temperature of annealing, in the same units.
_HEAT = 0.02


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


def annealed(
    core: Core, medians: Indices, unit: float, sweeps: int, rng: np.random.Generator
) -> list[Service]:
    """Two independent runs of annealing."""
    return current_run().map(
        lambda noise: swap_search(core, medians, noise, _HEAT * unit, sweeps), rng.spawn(2)
    )


def combined(core: Core, base: Service, rivals: list[Service], rng: np.random.Generator) -> Service:
    """A local optimum made of the best regions of all these solutions."""
    for rival in rivals:
        pair = sorted([base, rival], key=lambda service: service.cost(core))
        base = Service.of(core, crossover(core, *pair))
    return swap_search(core, base.medians, rng)


def core_candidates(search: Search, dual: Dual, saved: Floats, daring: int) -> Indices:
    """The incumbent, the open candidates, and those that save most: their reduced cost is least."""
    instance, best = search.instance, search.best
    p, is_open = instance.p, dual.openings > 1e-3
    ranks = standing(saved, clusters_of(instance, best), p)
    priority = np.where(is_open, -dual.openings, ranks)
    priority[best.medians] = -2.0
    wanted = max(_CORE_PER_MEDIAN * p, np.count_nonzero(priority < 0) + p) + _CORE_EXTRA * daring
    return lowest(priority, min(wanted, affordable_size(instance, _CORE_PAIRS)))


def affordable_size(instance: Instance, pairs: float) -> int:
    """How many candidates a reduced problem of that size holds; each brings about 3.5 n / p."""
    return int(instance.p * max(_FEWEST_PER_MEDIAN, pairs / (3.5 * instance.n_clients)))


@dataclass(frozen=True)
class Effort:
    dives: int
    steps: int  # In each dive.
    sweeps: int = 0  # Of annealing, which helps where the relaxation is a poor guide.
    pieces: int = 0  # For HiGHS.
    daring: int = 1  # Widens the core, and heats up dives and annealing.


def improve_on_core(search: Search, dual: Dual, saved: Floats, effort: Effort) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    instance, best, rng = search.instance, search.best, search.rng
    candidates = core_candidates(search, dual, saved, effort.daring)
    core = reduced_problem(instance, best, candidates)
    incumbent = np.searchsorted(candidates, best.medians)
    openings, unit = dual.openings[candidates], move_value(instance, best)

    def dive(noise: np.random.Generator) -> Service:
        """Round the openings by rewarding, more and more, those that are already large."""
        spread = noise.uniform(0, _NOISE * effort.daring)
        bonuses = _FIRST_BONUS * unit * noise.lognormal(0, spread, len(candidates))
        radii, rounded = np.minimum(dual.radii, core.fallback), openings.copy()
        take_steps(core.pairs(), instance, dual.strides, radii, rounded, effort.steps, bonuses)
        return swap_search(core, lowest(-rounded, instance.p), noise)

    rivals = current_run().map(dive, rng.spawn(effort.dives))
    if effort.sweeps:
        rivals += annealed(core, incumbent, unit * effort.daring, effort.sweeps, rng)
    service = combined(core, Service.of(core, incumbent), rivals, rng)
    medians = service.medians
    if effort.pieces:
        for rival in rivals:
            openings[rival.medians] += 0.2
        newcomers = np.argsort(-openings, kind="stable")
        if len(core.costs) > MOST_ROWS:
            newcomers = newcomers[: np.count_nonzero(openings > 0.02)]
        first, second = service.distances.T
        regret = core.weights * (np.maximum(first - dual.radii, 0) + np.maximum(dual.radii - second, 0))
        medians = solve_pieces(core, service, newcomers, regret, effort.pieces, search.tried)
    return search.offer(candidates[medians])
