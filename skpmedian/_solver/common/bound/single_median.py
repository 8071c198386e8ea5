"""The 1-median problem, solved exactly by one pricing pass and a check of the best candidates."""

from dataclasses import dataclass, replace

import numpy as np

from ...._distances.costs import largest_finite
from ...._distances.pricing import savings
from ...._runtime.kernels import matrix_product
from ...._types import Floats, Indices
from ..budgets import budgets
from ..instance import Instance
from ..objective import Solution, enumerated_bound, evaluate, lagrangean, summing_error


@dataclass(frozen=True)
class SingleCosts:
    """Each candidate's cost with every pair cut at its client's radius, or a little less."""

    radii: Floats
    lower_bounds: Floats


def single_costs(instance: Instance, *, distribute: bool = False) -> SingleCosts:
    """One pricing pass, with radii that no distance or squared distance exceeds."""
    column = instance.costs.restrict(candidates=np.zeros(1, dtype=np.intp)).dense()
    radius = 4 * (largest_finite(column) or 1.0)
    if np.isinf(column).any():
        radius *= instance.n_clients
    radii = np.minimum(radius, instance.fallback)
    saved = savings(instance.costs, radii, instance.weights, distribute=distribute)
    return SingleCosts(radii, lagrangean(instance.weights, radii, saved))


def best_single(instance: Instance, singles: SingleCosts) -> tuple[Indices, float]:
    """The optimal median, and the least cost of any candidate when cut at the radii."""
    share, rounding = summing_error(4 * instance.n_clients), instance.costs.rounding
    slack = 2 * instance.weights @ (share * singles.radii + rounding.up_to(singles.radii))
    order = np.argsort(singles.lower_bounds, kind="stable")
    best, best_cost, least_cut = order[:1], np.inf, np.inf
    done, batch = 0, 1
    while done < len(order) and singles.lower_bounds[order[done]] - slack <= best_cost:
        chosen = order[done : done + batch]
        columns = instance.costs.restrict(candidates=chosen).dense()
        costs = matrix_product(instance.weights, np.minimum(columns, instance.fallback[:, None]))
        cut = matrix_product(instance.weights, np.minimum(columns, singles.radii[:, None]))
        least_cut = min(least_cut, cut.min())
        if costs.min() < best_cost:
            best, best_cost = chosen[[costs.argmin()]], costs.min()
        done += batch
        batch = min(2 * batch, max(1, budgets().pairs_per_chunk // instance.n_clients))
    return best, float(least_cut)


def solve_single(instance: Instance) -> tuple[Solution, Floats, float]:
    """The optimum for p = 1, with radii that prove it and the bound that they prove."""
    # Forbidden pairs would need vast radii, whose rounding would leave every candidate in doubt.
    singles = single_costs(replace(instance, costs=instance.costs.unbounded()), distribute=True)
    median, least_cut = best_single(instance, singles)
    solution = evaluate(instance, median)
    # Cutting a pair where it alone would cost as much as the optimum hides no better median.
    radii = np.minimum(solution.cost / instance.weights, instance.fallback)
    if least_cut >= solution.cost * (1 - summing_error(4 * instance.n_clients)):
        radii = np.minimum(radii, singles.radii)
    bound = 0.0 if solution.unserved else enumerated_bound(instance, solution, radii)
    return solution, radii, bound
