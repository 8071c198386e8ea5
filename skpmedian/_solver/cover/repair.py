"""Repairing the last broken limits by large neighbourhood search with a MIP solver.

Where few clients are in reach of each other, only one way to group them may meet a lower limit, and
local search does not find it. A solution goes in. HiGHS groups the clients around each broken limit
anew, with a few more medians if need be, and a solution with fewer broken limits comes out.
"""

from dataclasses import replace

import numpy as np

from ..._runtime.run import current_run
from ..._types import Indices
from ..limits.instance import LimitedInstance
from ..limits.mip import ask_milp
from ..limits.solution import LimitedSolution
from ..sampling import lowest


class Params:
    # A neighbourhood holds so many clients, and doubles after each failure, up to the most.
    first_clients, most_clients = 40, 320
    spares = 2  # It may get so many more medians than it has.


def repaired(instance: LimitedInstance, solution: LimitedSolution) -> LimitedSolution:
    size, most = Params.first_clients, min(Params.most_clients, 2 * instance.n_clients)
    while not (solution.is_feasible or size > most):
        current_run().progress.phase("covering")
        rival = _regrouped(instance, solution, _neighbourhood(instance, solution, size))
        solution, size = (solution, 2 * size) if rival is None else (rival, Params.first_clients)
    return solution


def _neighbourhood(instance: LimitedInstance, solution: LimitedSolution, size: int) -> Indices:
    """A client who is left out, or the cluster whose limit is broken most, and those nearest."""
    labels = solution.labels
    if solution.unserved:
        seeds = np.flatnonzero(np.isinf(solution.nearest[0]))[:1]
        centre = instance.homes(seeds)
    else:
        broken = np.abs(instance.limits.overloads(solution.medians, labels)).argmax()
        seeds, centre = np.flatnonzero(labels == broken), solution.medians[[broken]]
    distances = instance.costs.unbounded().restrict(candidates=centre).floors()[:, 0]
    distances[seeds] = -1.0
    return lowest(distances, size)


def _regrouped(
    instance: LimitedInstance, solution: LimitedSolution, clients: Indices
) -> LimitedSolution | None:
    """A median that also serves other clients stays open, with the room that they leave."""
    limits, served = instance.limits, np.append(solution.medians, -1)[solution.labels]
    idle = np.setdiff1d(solution.medians, served)
    nearby = np.setdiff1d(np.concatenate([served[clients], instance.homes(clients), idle]), -1)
    staying = np.intersect1d(nearby, np.append(np.delete(served, clients), instance.fixed))
    sites = np.append(np.setdiff1d(nearby, staying), staying)
    clients = sites if limits.anchored else clients
    others = np.setdiff1d(np.flatnonzero(served >= 0), clients)
    taken = np.bincount(served[others], limits.demands[others], instance.n_candidates)[sites]
    local = replace(
        limits,
        demands=limits.demands[clients],
        least=np.maximum(limits.least[sites] - taken, 0.0),
        most=np.maximum(limits.most[sites] - taken, 0.0),
        n_fixed=len(staying),
    )
    kept = np.setdiff1d(solution.medians, sites)
    p = len(solution.medians) - len(kept) + Params.spares
    costs, weights = instance.costs.restrict(clients, sites), instance.weights[clients]
    part = LimitedInstance(costs, weights, p, instance.fallback[clients], False, local)
    if (answer := ask_milp(part, allows_fewer=True).answer) is None:
        return None
    served[clients], medians = sites[answer[0][answer[1]]], np.union1d(kept, sites[answer[0]])
    labels = np.where(served < 0, -1, np.searchsorted(medians, served))
    duals = np.zeros(len(medians))
    rival = LimitedSolution.as_labelled(instance.with_p(len(medians)), medians, duals, labels)
    return rival if rival.misplaced < solution.misplaced else None
