"""The core heuristic: better medians from the candidates with the best reduced costs."""

import numpy as np

from .._runtime.run import current_run
from .._types import Floats, Indices
from .columns import bounded_pairs, clusters_of
from .crossover import crossover
from .dual import Dual, local_distances
from .instance import Instance, Solution
from .mip import solve_pieces
from .sampling import lowest, standing
from .swap import Core, Service, swap_search

_CORE_PER_MEDIAN = 4
_CORE_EXTRA = 40
# The first temperature, as a share of what a median saves over the next nearest.
_HEAT = 0.01


def reduced_problem(instance: Instance, best: Solution, candidates: Indices) -> Core:
    """These candidates, for each client as far as its fourth median: a swap rarely looks further."""
    caps = best.nearest[-1]
    if instance.n_clients * len(candidates) <= 2000:
        caps = instance.ceiling
    return Core.of(bounded_pairs(instance, candidates, caps), instance.weights)


def usual_heat(instance: Instance, best: Solution) -> float:
    first, second, _ = local_distances(instance, best)
    return _HEAT * min(float(instance.weights @ (second - first)), best.cost) / instance.p


def anneal(
    core: Core, base: Service, starts: list[Indices], heat: float, sweeps: int, seed: int
) -> Service:
    """Search from each start on a thread of its own, and keep the best parts of all."""
    rng, *chains = np.random.default_rng(seed).spawn(1 + len(starts))
    rivals = current_run().map(
        lambda chain: swap_search(core, starts[chain], chains[chain], heat, sweeps),
        range(len(starts)),
    )
    for rival in rivals:
        pair = sorted([base, rival], key=lambda service: service.cost(core))
        base = Service.of(core, crossover(core, *pair))
    return swap_search(core, base.medians, rng)


def improve_on_core(
    instance: Instance,
    best: Solution,
    dual: Dual,
    saved: Floats,
    sweeps: int,
    pieces: int,
    rng: np.random.Generator,
) -> Indices:
    """Medians from swap search and HiGHS. The more a candidate saves, the less its reduced cost."""
    p = instance.p
    priority = standing(saved, clusters_of(instance, best), p)
    priority[best.medians] = priority[dual.openings > 1e-3] = 0.0
    size = max(_CORE_PER_MEDIAN * p, np.count_nonzero(priority == 0) + p) + _CORE_EXTRA
    candidates = lowest(priority, size)
    core = reduced_problem(instance, best, candidates)
    openings = dual.openings[candidates]
    incumbent = np.searchsorted(candidates, best.medians)

    starts = [lowest(-openings, p), incumbent]
    heat, seed = usual_heat(instance, best), int(rng.integers(2**32))
    service = anneal(core, Service.of(core, incumbent), starts, heat, sweeps, seed)
    if not pieces:
        return candidates[service.medians]
    first, second = service.distances.T
    regret = instance.weights * (np.maximum(first - dual.radii, 0) + np.maximum(dual.radii - second, 0))
    free = np.arange(len(candidates)) if len(core.costs) <= 2500 else np.flatnonzero(openings > 0.02)
    return candidates[solve_pieces(core, service, free, regret, pieces)]
