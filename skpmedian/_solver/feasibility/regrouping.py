"""Repairing the last broken limits by large neighbourhood search with a MIP solver.

Where few clients are in reach of each other, only one way to group them may meet a lower limit, and
local search does not find it. A solution goes in. HiGHS groups the clients around each broken limit
anew, with a few more medians if need be, and a solution with fewer broken limits comes out.

Under tight limits, the load that one place lacks may be spare far away. So in a second try, the
clusters on the rim of a neighbourhood may break their limits, and the flow passes that on.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Indices
from ..common.budgets import budgets
from ..common.sampling import lowest
from ..limited.limited_instance import LimitedInstance
from ..limited.limited_solution import LimitedSolution
from ..limited.mip import any_grouping
from ..limited.transport.assignment import assign_clients

SPARE_MEDIANS = 2  # A neighbourhood may get this many more medians than it has.
RIM_SLACK = 2  # In the second try, a cluster on the rim may miss a limit by this many clients.


def regroup(instance: LimitedInstance, solution: LimitedSolution) -> LimitedSolution:
    while not solution.is_feasible and (rival := _first_better(instance, solution)) is not None:
        solution = rival
    return solution


def _first_better(instance: LimitedInstance, solution: LimitedSolution) -> LimitedSolution | None:
    """Try small neighbourhoods around several broken limits, and then larger ones around fewer."""
    size, rim_slack = budgets().first_regrouped_clients, RIM_SLACK * instance.limits.demands.max()
    broken = list(_broken(instance, solution))
    while size <= min(budgets().most_regrouped_clients, 2 * instance.n_clients):
        count = budgets().most_regrouped_clients // size if size < instance.n_clients else 1
        for seeds, centre in broken[:count]:
            distances = instance.costs.unbounded().restrict(candidates=centre).low_estimates()[:, 0]
            distances[seeds] = -1.0
            clients = lowest(distances, size)
            for slack in (0.0, rim_slack):
                current_run().checkpoint()
                current_run().progress.phase(Phase.MEETING_LIMITS)
                if (rival := _regroup_clients(instance, solution, clients, slack)) is not None:
                    return rival
        if len(broken) > count and size < instance.n_clients:
            break  # Larger neighbourhoods are too slow for any but the last few broken limits.
        size *= 2
    return None


def _broken(
    instance: LimitedInstance, solution: LimitedSolution
) -> Iterator[tuple[Indices, Indices]]:
    """Clients who are left out, and then the most broken clusters, each with a site nearby."""
    for client in np.flatnonzero(np.isinf(solution.nearest[0]))[:, None]:
        yield client, instance.homes(client)
    breaches = np.abs(instance.limits.overloads(solution.medians, solution.labels))
    for cluster in np.argsort(-breaches, kind="stable")[: np.count_nonzero(breaches)]:
        yield np.flatnonzero(solution.labels == cluster), solution.medians[[cluster]]


def _regroup_clients(
    instance: LimitedInstance, solution: LimitedSolution, clients: Indices, slack: float
) -> LimitedSolution | None:
    """A median that also serves other clients stays open, with the room that they leave."""
    limits, served = instance.limits, np.append(solution.medians, -1)[solution.labels]
    idle = np.setdiff1d(solution.medians, served)
    nearby = np.setdiff1d(np.concatenate([served[clients], instance.homes(clients), idle]), -1)
    staying = np.intersect1d(nearby, np.append(np.delete(served, clients), instance.fixed))
    sites = np.append(np.setdiff1d(nearby, staying), staying)
    if limits.anchored:  # Each site's own client must have the site's number.
        clients = np.append(sites, np.setdiff1d(clients, sites))
    others = np.setdiff1d(np.flatnonzero(served >= 0), clients)
    taken = np.bincount(served[others], limits.demands[others], instance.n_candidates)[sites]
    leeway = slack * (taken > 0)
    if slack and not leeway.any():
        return None
    local = replace(
        limits,
        demands=limits.demands[clients],
        least=np.maximum(limits.least[sites] - taken - leeway, 0.0),
        most=np.maximum(limits.most[sites] - taken + leeway, 0.0),
        n_fixed=len(staying),
    )
    kept = np.setdiff1d(solution.medians, sites)
    # The number of all medians must stay among those that suit the demand, or come closer to them.
    counts, count = limits.possible_counts, len(solution.medians)
    p = min(count + SPARE_MEDIANS, max(counts.stop, count) - 1) - len(kept)
    costs, weights = instance.costs.restrict(clients, sites), instance.weights[clients]
    part = LimitedInstance(costs, weights, p, instance.fallback[clients], False, local)
    if (answer := any_grouping(part, counts.start - len(kept)).answer) is None:
        return None
    served[clients], medians = sites[answer[0][answer[1]]], np.union1d(kept, sites[answer[0]])
    labels = np.where(served < 0, -1, np.searchsorted(medians, served))
    instance, duals = instance.with_p(len(medians)), np.zeros(len(medians))
    serve = assign_clients if slack else LimitedSolution.as_labelled
    rival = serve(instance, medians, duals, labels)
    return rival if rival.misplaced < solution.misplaced else None
