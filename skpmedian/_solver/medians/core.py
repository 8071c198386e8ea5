"""The core heuristic: better medians from the candidates with the best reduced costs."""

from typing import NamedTuple

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats
from ..bound.multipliers import Multipliers
from ..bound.subgradient import take_steps
from ..sampling import lowest, ranks_by_cluster
from ..swaps import Assignment
from ..tree.lists import of_core
from ..tree.tree import Tree
from .reduced import ReducedProblem


class Params:
    per_median = 4  # Optima seldom use a candidate of a worse reduced cost,
    extra = 40  # unless p is small.
    pairs = 2.5e6  # Keeps a dive under a second.
    open_from = 1e-3  # Smaller openings are the steps' noise.
    first_bonus = 0.007  # In move values; small enough to break ties before anything else.
    least_gain = 1e-6  # The share of the cost that is worth a node.
    kept = 4  # Of the tree's solutions, for crossover; worse ones add no good region.
    noise = 0.6  # The most that bonuses vary among candidates, which makes dives differ.


class Effort(NamedTuple):
    dives: int
    steps: int  # In each dive.
    sweeps: int = 0  # Of annealing, which helps where the relaxation is a poor guide.
    diversity: int = 1  # Widens the core, and heats up dives and annealing.
    nodes: int = 0  # Of branch and bound on the core.
    all_openings: bool = False  # Whether the core may take a working set's pairs to hold them.


def improve_on_core(
    reduced: ReducedProblem, multipliers: Multipliers, savings: Floats, effort: Effort
) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    search, openings = reduced.search, multipliers.openings
    instance, p = search.instance, search.instance.p
    ranks = ranks_by_cluster(savings, search.clusters, p)
    priority = np.where(openings > Params.open_from, -openings, ranks)
    priority[search.best.medians] = -2.0
    needed, room = int(np.count_nonzero(priority < 0)) + p, reduced.size_for(Params.pairs)
    if effort.all_openings:
        room = max(room, min(needed, reduced.size_for(search.plan.pair_budget)))
    size = min(max(Params.per_median * p, needed) + Params.extra * effort.diversity, room)
    reduced.choose(lambda: priority, size)

    def dive(noise: np.random.Generator) -> Assignment:
        """Round the openings by rewarding, more and more, those that are already large."""
        pairs, sigma = reduced.lists.pairs, noise.uniform(0, Params.noise * effort.diversity)
        factors = noise.lognormal(0, sigma, pairs.n_candidates)
        capped = np.minimum(multipliers.radii, pairs.caps)
        damped = multipliers.scales / search.plan.damping
        moved = Multipliers(capped, openings[reduced.candidates], damped)
        bonuses = Params.first_bonus * reduced.move_value * factors
        take_steps(pairs, instance.weights, p, moved, effort.steps, bonuses)
        return reduced.descend(lowest(-moved.openings, p), noise)

    rivals = current_run().map(dive, search.rng.spawn(effort.dives))
    if effort.nodes:
        rivals += _branched(reduced, multipliers, effort.nodes)
    if effort.sweeps:
        rivals += reduced.annealed(effort.sweeps, effort.diversity)
    return reduced.submit(rivals)


def _branched(reduced: ReducedProblem, start: Multipliers, nodes: int) -> list[Assignment]:
    """The solutions that branch and bound meets on the core, within so many nodes."""
    search, found = reduced.search, []
    problem = of_core(search, reduced.lists.pairs, start.scales)
    tree = Tree(problem, start.radii, start.openings[reduced.candidates])
    cutoff = problem.cutoff(search.best.cost, Params.least_gain)
    while tree.n_open and tree.explored < nodes:
        found += tree.grow(cutoff)
    found.sort(key=lambda solution: solution.charge)
    return [Assignment.of(reduced.lists, each.medians) for each in found[: Params.kept]]
