"""The cheapest assignment to given medians within the limits, without an n x p matrix.

Medians and a guess at their duals go in, and a ``LimitedSolution`` comes out.
"""

import numpy as np

from ...._runtime.run import current_run
from ...._types import Floats, Indices
from ...common.budgets import budgets
from ...common.nearest_medians import DEPTH
from ...common.objective import total_cost
from ..limited_instance import LimitedInstance
from ..limited_solution import LimitedSolution, shortfall
from .choices import cheapest, hold, keep_to_room, read_service
from .flows import ArcSource, best_flow
from .shortest_paths import Choices, Transportation


def assign_clients(
    instance: LimitedInstance,
    medians: Indices,
    duals: Floats,
    labels: Indices | None = None,
    *,
    exact: bool = False,
    give_up: float = np.inf,
) -> LimitedSolution:
    """Solve the transportation problem for these medians. ``labels`` speed that up.

    If the instance's clients must go whole, they keep those labels, and only the duals are new.
    Unless ``exact``, it stops at the first flow that is feasible.
    """
    limits, rates = instance.limits, instance.rates
    order = np.argsort(medians)  # Sources prune best in their own order.
    costs, slots = instance.costs.restrict(candidates=medians[order]), np.append(order, -1)
    problem = Transportation(rates, limits.demands, limits.least[medians], limits.most[medians])

    def choose(duals: Floats) -> Choices:
        choices = cheapest(costs, duals[order], rates, budgets().first_choices)
        if limits.has_bulky_clients:
            in_order = problem._replace(most=problem.most[order])
            keep_to_room(choices, costs, duals[order], in_order)
        choices.slots[:] = slots[choices.slots]
        if limits.anchored:
            hold(choices, medians, instance.costs.paired(medians, medians))
        return choices

    def paired(clients: Indices, slots: Indices) -> Floats:
        is_barred = limits.has_bulky_clients & (limits.demands[clients] > problem.most[slots])
        return np.where(is_barred, np.inf, instance.costs.paired(clients, medians[slots]))

    source = ArcSource(choose, paired)
    choices, flow = best_flow(source, problem, duals, labels, exact=exact, give_up=give_up)
    current_run().count(flow.work)
    found = read_service(choices, flow, rates, DEPTH - 1)
    unserved, misplaced = shortfall(limits, found.paid, flow.violation)
    nearest = np.vstack([found.paid, found.paid + found.slack])
    cost = total_cost(instance.weights, found.paid)
    duals = duals if flow.violation else flow.duals
    solution = LimitedSolution(
        medians, found.labels, nearest, cost, unserved, misplaced, duals, found.runners_up
    )
    if not limits.needs_packing:
        return solution
    return solution.with_labels(instance, found.labels if labels is None else labels)
