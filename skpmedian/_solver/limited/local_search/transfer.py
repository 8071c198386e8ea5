"""Long-range swaps: moving a median from where room is plentiful to where it is scarce.

Regions are searched with the medians that they have, so none of them can mend a shortage. The duals
show one. A cluster's dual times its load is about what another median near it would save. Closing
its own median would cost that much, plus the reduced costs of its clients' runners-up.
"""

import numpy as np

from ...._runtime.run import current_run
from ...._types import Floats, Indices
from ...common.effort import LEAST_GAIN, MOST_FAILURES
from ..limited_instance import LimitedInstance
from ..limited_solution import LimitedSolution
from ..transport.assignment import assign_clients

SPLIT_GAIN = 0.3  # A second median is expected to save this share of a cluster's cost.


def transfer_medians(instance: LimitedInstance, solution: LimitedSolution) -> LimitedSolution:
    """Make the transfers that the duals suggest, if the transportation problem confirms them.

    After each success, twice as many are tried at once.
    """
    tried, failures, count = np.zeros(instance.p, dtype=bool), 0, 1
    while failures < MOST_FAILURES and solution.is_feasible and not current_run().is_out_of_time:
        scarce, ample = _best_transfers(instance, solution, np.flatnonzero(~tried), count)
        if not len(scarce):
            break
        medians, duals = solution.medians.copy(), solution.duals.copy()
        for target, origin in zip(scarce, ample, strict=True):
            if len(sites := _second_site(instance, solution, target, medians)):
                medians[origin], duals[origin] = sites[0], duals[target]
        rival = assign_clients(instance, medians, duals, solution.labels)
        has_paid = rival.beats(solution) and rival.cost < (1 - LEAST_GAIN) * solution.cost
        if rival.beats(solution) or len(scarce) == 1:
            tried[scarce] = tried[ample] = True
        failures, count = (0, 2 * count) if has_paid else (failures + 1, 1)
        solution = rival if rival.beats(solution) else solution
    return solution


def _best_transfers(
    instance: LimitedInstance, solution: LimitedSolution, clusters: Indices, count: int
) -> tuple[Indices, Indices]:
    """Choose up to ``count`` clusters that should gain a median, and as many to give one."""
    gains, losses = _stakes(instance, solution)
    order = clusters[np.argsort(-gains[clusters], kind="stable")]
    scarce, rest = np.split(order, [min(count, len(order) // 2)])
    ample = rest[np.argsort(losses[rest], kind="stable")[: len(scarce)]]
    pays = gains[scarce] > losses[ample] + LEAST_GAIN * solution.cost
    return scarce[pays], ample[pays]


def _stakes(instance: LimitedInstance, solution: LimitedSolution) -> tuple[Floats, Floats]:
    """For each cluster, what another median in it would gain, and what losing its own costs."""
    labels, paid, weights = solution.labels, solution.nearest[0], instance.weights
    income = solution.duals * np.bincount(labels, instance.limits.demands, instance.p)
    gains = income + SPLIT_GAIN * np.bincount(labels, weights * paid, instance.p)
    losses = income + np.bincount(labels, weights * (solution.nearest[1] - paid), instance.p)
    losses[solution.medians >= instance.n_candidates - instance.n_fixed] = np.inf
    return gains, losses


def _second_site(
    instance: LimitedInstance, solution: LimitedSolution, cluster: int, medians: Indices
) -> Indices:
    """The closed site nearest to a typical member, or none."""
    members = np.flatnonzero(solution.labels == cluster)
    closed = np.flatnonzero(np.bincount(medians, minlength=instance.n_candidates) == 0)
    if not (len(members) and len(closed)):
        return closed[:0]
    typical = members[np.argsort(solution.nearest[0][members], kind="stable")[[len(members) // 2]]]
    return closed[instance.costs.restrict(typical, closed).nearest(1).columns]
