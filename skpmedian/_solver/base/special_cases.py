"""Cases that need no search, or no ordinary one: one median, nearly all, and duplicate rows."""

from dataclasses import dataclass, replace

import numpy as np

from ..._distances.costs import largest_finite
from ..._distances.passes import savings
from ..._runtime.jit import matrix_product
from ..._types import Floats, Indices
from .instance import Instance
from .objective import Certificate, Solution, enumerated_bound, evaluate, lagrangean, summing_error
from .sampling import lowest
from .search import Search
from .tuning import budgets

_NEARLY_ALL = 0.98  # With a smaller share of the candidates open, the steps find the level.


# --- The 1-median problem, solved exactly by one pricing pass and a check of the best candidates.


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


# --- First radii for an instance in which nearly every client has a median to itself.
# The few clusters of two are then the closest pairs. In the optimal dual, every candidate saves as
# much as the dearest of those pairs costs. The clients of a pair share that saving, and any other
# client makes it alone. This is exact if no two of the pairs share a client. Subgradient steps
# would take very long to get there, since each raises that level by only (n - p) / n of its length.


def radii_for_close_pairs(instance: Instance) -> Floats | None:
    """None unless nearly all candidates open, and no two clients have the same nearest one."""
    if instance.p < _NEARLY_ALL * max(instance.costs.shape):
        return None
    clients, nearest = np.arange(instance.n_clients), instance.costs.nearest(2, instance.fallback)
    (homes, at_home), (seconds, at_second) = nearest.ranked(0), nearest.ranked(1)
    has_home = homes >= 0
    is_shared = len(np.unique(homes[has_home])) < np.count_nonzero(has_home)
    if is_shared or np.isinf(instance.fallback[~has_home]).any():
        return None
    owners = np.full(instance.n_candidates + 1, -1)
    owners[homes[has_home]] = clients[has_home]
    partners, at_home = owners[seconds], np.where(has_home, at_home, 0.0)
    # This is what it costs to close each client's own median.
    moving = instance.weights * (np.minimum(at_second, instance.fallback) - at_home)
    # Of two clients that would move to each other, only the cheaper move counts.
    is_dearer = (moving > moving[partners]) | ((moving == moving[partners]) & (clients > partners))
    counts = has_home & ~((partners >= 0) & (partners[partners] == clients) & is_dearer)
    level = largest_finite(np.sort(moving[counts])[: max(has_home.sum() - instance.p, 0)])
    cheapest = np.minimum(moving, level)
    np.minimum.at(cheapest, partners[partners >= 0], moving[partners >= 0])
    # A client that would move to a fixed site shares its saving with nobody.
    saved = np.where(partners >= 0, (level + cheapest) / 2, level)
    radii = np.where(has_home, at_home + saved / instance.weights, np.inf)
    return np.minimum(radii, instance.fallback) if level else None


def proof_with_copies(search: Search, copies: Indices) -> tuple[Floats, float]:
    """The radii, and the bound that they prove if each candidate counts with its ``copies``."""
    instance, found = search.instance, search.certificate
    if found is None or copies.max() == 1 or search.best.cost == 0:
        return search.radii, search.bound
    shrunk = _shrink_radii(instance, found, copies)
    beyond_radii = search.bound > found.bound(instance.p)
    return shrunk.radii, search.bound if beyond_radii else shrunk.bound(instance.p, copies)


def _shrink_radii(instance: Instance, certificate: Certificate, copies: Indices) -> Certificate:
    """Shrink radii so that the copies of the best candidates do not lower the bound.

    A copy would repeat its original's saving. So the radii around it shrink until it saves no more
    than the p-th best, which lowers the savings by as much as it takes from the radii.
    """
    radii, saved = certificate.radii.copy(), certificate.savings.copy()
    leaders = lowest(-saved, instance.p)
    threshold = saved[leaders].min()
    leaders = leaders[(copies[leaders] > 1) & (saved[leaders] > threshold)]
    if len(leaders):
        costs = instance.costs.restrict(candidates=leaders)
        pairs = costs.nearest(len(leaders), radii)
        rows, kept = pairs.rows(), (threshold / saved[leaders])[pairs.columns]
        np.minimum.at(radii, rows, pairs.costs + (radii[rows] - pairs.costs) * kept)
        # No radius grew, so the other candidates' old savings still err on the safe side.
        saved[leaders] = savings(costs, radii, instance.weights)
    return replace(certificate, radii=radii, savings=saved)
