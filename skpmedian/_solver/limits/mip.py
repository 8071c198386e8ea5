"""Asking SciPy's ``milp`` for an answer to a small problem, where the search has found none.

Nothing that it says counts as a proof. It accepts a limit that is broken within its tolerance, so
each answer is checked, and a cluster that fails is cut off.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ..._runtime.background import in_background
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from .instance import LimitedInstance


class Params:
    most_pairs = 40_000
    tight_pairs = 2000  # Up to here it seeks a good answer, and beyond that any.
    nodes, seconds = 2000, 20.0  # The nodes end it as a rule, so that fits repeat.
    most_cuts = 30


class Assignment(NamedTuple):
    medians: Indices
    labels: Indices


class Verdict(NamedTuple):
    answer: Assignment | None
    is_hopeless: bool = False  # Whether it holds that there is none.


# For each median: 1 if its load is too high, -1 if it is too low, and otherwise 0.
Check = Callable[[Assignment], Array]


def ask_milp(instance: LimitedInstance, check: Check | None = None) -> Verdict:
    """Without a ``check``, loads are held against the instance's limits."""
    (n, m), run = instance.costs.shape, current_run()
    if n * (1 if instance.costs.sparse else m) > Params.most_pairs:
        return Verdict(None)
    pairs, limits = instance.costs.nearest(None), instance.limits
    clients, sites = pairs.rows(), pairs.columns.astype(np.intp)
    fits = limits.demands[clients] <= limits.most[sites]
    clients, sites, costs = clients[fits], sites[fits], pairs.costs[fits]
    if (size := len(costs)) > Params.most_pairs:
        return Verdict(None)
    is_tight = size <= Params.tight_pairs
    charges = np.append(instance.weights[clients] * costs * is_tight, np.zeros(m))
    constraints = _constraints(instance, clients, sites, is_tight)
    bounds = Bounds(np.arange(size + m) >= size + m - instance.n_fixed, 1)
    for _ in range(Params.most_cuts):
        found = _solved(charges / (charges.max() or 1.0), bounds, constraints)
        if found.x is None:
            return Verdict(None, is_hopeless=found.status == 2)
        used, medians = found.x[:size] > 0.5, np.flatnonzero(found.x[size:] > 0.5)
        served = np.empty(n, dtype=np.intp)
        served[clients[used]] = sites[used]
        answer = Assignment(medians, np.searchsorted(medians, served))
        signs = check(answer) if check else np.sign(limits.overloads(*answer))
        if not signs.any():
            return Verdict(answer)
        for site, sign in zip(medians[signs != 0], signs[signs != 0], strict=True):
            # One of its clients must leave, or another must come unless the site closes.
            terms = (sites == site) & (used == (sign > 0)) & (limits.demands[clients] > 0)
            row = sign * np.append(terms, -1.0 * (np.arange(m) == site) * (sign < 0))
            constraints.append(LinearConstraint(row, ub=terms.sum() - 1 if sign > 0 else 0))
        run.checkpoint()
    return Verdict(None)


def _solved(charges: Floats, bounds: Bounds, constraints: list[LinearConstraint]) -> Any:
    run = current_run()
    options = {
        "presolve": False,  # It takes some of these problems for infeasible.
        "mip_rel_gap": 0.01,
        "node_limit": Params.nodes,
        "time_limit": min(Params.seconds, run.seconds_left),
    }
    solve = partial(milp, charges, integrality=1, bounds=bounds, constraints=constraints)
    return in_background(partial(solve, options=options), run.checkpoint)


def _constraints(
    instance: LimitedInstance, clients: Indices, sites: Indices, is_tight: bool
) -> list[LinearConstraint]:
    """Over a variable for each pair, and then one for each site."""
    (n, m), limits, size = instance.costs.shape, instance.limits, len(sites)
    pairs, each = np.arange(size), np.arange(m)

    def rows(places: Indices, columns: Indices, values: Any, count: int) -> Any:
        values = np.broadcast_to(values, len(places)).astype(np.float64)
        return sparse.csr_matrix((values, (places, columns)), (count, size + m))

    def within(limit: Floats, demands: Floats) -> Any:
        """The load less the limit of an open site, as a share of that."""
        unit = np.maximum(limit, 1.0)
        shares = np.minimum(demands[clients] / unit[sites], 1.0)
        return rows(sites, pairs, shares, m) - rows(each, size + each, limit / unit, m)

    own = limits.anchored & (clients == sites)
    linked = np.flatnonzero(is_tight | own | (limits.demands[clients] == 0))
    places = np.arange(len(linked))
    links = rows(places, linked, 1, len(linked)) - rows(
        places, size + sites[linked], 1, len(linked)
    )
    barred = np.setdiff1d(each, sites[own]) if limits.anchored else each[:0]
    return [
        LinearConstraint(rows(clients, pairs, 1, n), 1, 1),
        LinearConstraint(rows(0 * each, size + each, 1, 1), instance.p, instance.p),
        LinearConstraint(rows(0 * barred, size + barred, 1, 1), 0, 0),
        LinearConstraint(links, own[linked] - 1.0, 0),
        LinearConstraint(within(limits.least, limits.demands), lb=0),
        LinearConstraint(within(limits.most, limits.demands), ub=0),
        LinearConstraint(within(np.bincount(sites, minlength=m) * 1.0, np.ones(n)), ub=0),
    ]
