"""From an instance to the lists of its tree, on which every bound is safe."""

import numpy as np

from ..._distances.pairs import Pairs
from ..._distances.rounding import EPS
from ..._types import Floats, Indices
from ..budget import bounded_pairs
from ..search import Search
from .subproblem import Subproblem


class Params:
    damping = 0.2  # Nodes start near their optimum, so their radii take shorter steps.


def listed(search: Search, candidates: Indices, reach: Floats, scales: Floats) -> Subproblem:
    """These candidates' pairs, as far as each client's reach."""
    instance, cost = search.instance, search.best.cost
    # A client that pays twice the incumbent's cost rules a solution out, however much it is.
    pairs = bounded_pairs(search, candidates, np.minimum(reach, 2 * cost / instance.weights + 1))
    if not instance.costs.exact:
        rows, shape = pairs.rows(), (pairs.n_clients, len(candidates))
        exact = instance.costs.paired(rows, candidates[pairs.columns])
        measured = Pairs.from_triples(rows, pairs.columns, exact, shape)
        pairs = measured.select(np.arange(len(candidates)), pairs.caps)

    n_terms, fixed_sites = (
        sum(instance.costs.shape),
        instance.ceiling[pairs.caps == instance.ceiling],
    )
    # Whole numbers count only where the allowance for rounding is well below 1.
    whole = 16 * EPS * max(n_terms, 256) * cost < 1 and all(
        (values == np.floor(values)).all()
        for values in (instance.weights, pairs.costs, fixed_sites)
    )
    if whole:
        pairs = pairs._replace(caps=np.floor(pairs.caps))
    else:
        costs, caps = (np.maximum(v - instance.costs.rounding.up_to(v), 0.0) for v in pairs[2:4])
        pairs = pairs._replace(costs=costs, caps=caps)
    return Subproblem(pairs, instance.weights, _damped(search, scales), instance.p, whole, n_terms)


def of_core(search: Search, pairs: Pairs, scales: Floats) -> Subproblem:
    """A reduced problem, whose bounds only guide the search."""
    instance = search.instance
    return Subproblem(pairs, instance.weights, _damped(search, scales), instance.p, False, 0)


def covering(search: Search) -> Subproblem:
    """The problem whose cost is the number of clients that no median may serve."""
    instance, ones = search.instance, np.ones(search.instance.n_clients)
    caps = np.where(np.isinf(instance.ceiling), np.inf, 0.0)
    pairs = bounded_pairs(search, np.arange(instance.n_candidates), caps)
    pairs = pairs._replace(costs=np.zeros(pairs.size), caps=ones * np.isinf(pairs.caps))
    return Subproblem(pairs, ones, ones, instance.p, True, sum(instance.costs.shape))


def _damped(search: Search, scales: Floats) -> Floats:
    return Params.damping * scales / search.plan.damping**2
