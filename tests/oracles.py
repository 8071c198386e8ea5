"""Independent answers. Nothing here uses the package."""

import re
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp


def cost_of(D, medians, weights=None):
    weights = np.ones(len(D)) if weights is None else np.asarray(weights)
    return weights[weights > 0] @ D[weights > 0][:, list(medians)].min(axis=1)


def brute_force(D, p, weights=None, fixed=(), candidates=None):
    candidates = range(D.shape[1]) if candidates is None else candidates
    free = [column for column in candidates if column not in fixed]
    choices = combinations(free, p - len(fixed))
    return min(cost_of(D, [*fixed, *chosen], weights) for chosen in choices)


def savings_of(D, radii, weights=None):
    weights = np.ones(len(D)) if weights is None else weights
    return weights @ np.maximum(radii[:, None] - D, 0)


def lagrangean(D, radii, p, weights=None):
    weights = np.ones(len(D)) if weights is None else weights
    return weights @ radii - np.sort(savings_of(D, radii, weights))[D.shape[1] - p :].sum()


def radius_model(D, p):
    """The optimum from HiGHS, with a variable for each client and each distinct cost."""
    m, rows, gains = D.shape[1], [], []
    for costs in D:
        levels = np.unique(costs)
        rows += [costs <= level for level in levels[:-1]]
        gains += np.diff(levels).tolist()
    covered = sparse.hstack([sparse.csr_array(np.array(rows) * 1.0), sparse.eye(len(rows))])
    is_site = np.arange(m + len(rows)) < m
    constraints = [LinearConstraint(covered, 1), LinearConstraint(is_site, p, p)]
    options = {"constraints": constraints, "integrality": is_site, "options": {"mip_rel_gap": 0}}
    return D.min(axis=1).sum() + milp(np.append([0] * m, gains), bounds=(0, 1), **options).fun


def textbook_model(D, p, integral):
    """The optimum of the classic formulation, or of its LP relaxation."""
    n, m = D.shape
    served = sparse.hstack([sparse.kron(sparse.eye(n), np.ones((1, m))), sparse.csr_array((n, m))])
    linked = sparse.hstack([sparse.eye(n * m), -sparse.kron(np.ones((n, 1)), sparse.eye(m))])
    is_site = np.arange(n * m + m) >= n * m
    constraints = [
        LinearConstraint(served, 1, 1),
        LinearConstraint(linked, -np.inf, 0),
        LinearConstraint(is_site, p, p),
    ]
    objective = np.append(D.ravel(), np.zeros(m))
    options = {"mip_rel_gap": 0}
    return milp(
        objective,
        constraints=constraints,
        bounds=Bounds(0, 1),
        integrality=is_site & integral,
        options=options,
    ).fun


def assert_claims(model, D, weights=None, noise=0.0):
    """Recompute all that a fitted model says from the matrix D, good to ``noise`` an entry."""
    weights = np.ones(len(D)) if weights is None else np.asarray(weights, dtype=float)
    medoids, present = model.medoid_indices_, weights > 0
    p, cost = len(medoids), cost_of(D, medoids, weights)
    slack = 1e-9 * cost + noise * weights.sum()
    assert len(set(medoids)) == p
    assert model.inertia_ == pytest.approx(cost, rel=0, abs=slack)
    assigned = D[np.arange(len(D)), medoids[model.labels_]]
    assert weights[present] @ assigned[present] <= cost + slack
    if p <= present.sum():
        inner, radii = D[np.ix_(present, present)], model.multipliers_[present]
        assert model.lower_bound_ <= max(0, lagrangean(inner, radii, p, weights[present])) + slack
    assert 0 <= model.lower_bound_ <= model.inertia_
    assert model.gap_ == (1 - model.lower_bound_ / model.inertia_ if model.inertia_ else 0)


def blobs(n, dimensions=2, centres=6, seed=0):
    rng = np.random.default_rng(seed)
    middles = 4 * rng.normal(size=(centres, dimensions))
    return middles[rng.integers(centres, size=n)] + rng.normal(size=(n, dimensions))


def limited_model(*problem, **options):
    """The optimum with limits on each open site's load; infinity if there is none."""
    outcome = limited_outcome(*problem, **options)
    return outcome.fun if outcome.success else np.inf


def limited_outcome(D, p, weights, demand, least, most, fixed=(), anchored=False, integral=True):
    """Its variables are the pairs, row by row, and then the sites."""
    (n, m), allowed = D.shape, np.isfinite(D)
    sites, zeros = sparse.eye(m), sparse.csr_array((n, m))
    loads = sparse.kron(np.asarray(demand)[None, :], sites)
    least, most = np.broadcast_to(least, m), np.minimum(np.broadcast_to(most, m), np.sum(demand))
    own = np.eye(n, m).ravel() if anchored else np.zeros(n * m)
    linked = sparse.hstack([sparse.eye(n * m), -sparse.kron(np.ones((n, 1)), sites)])
    is_site = np.arange(n * m + m) >= n * m
    constraints = [
        LinearConstraint(sparse.hstack([sparse.kron(sparse.eye(n), np.ones((1, m))), zeros]), 1, 1),
        LinearConstraint(linked, own - 1, 0),
        LinearConstraint(sparse.hstack([loads, -sparse.diags(least * 1.0)]), 0),
        LinearConstraint(sparse.hstack([loads, -sparse.diags(most * 1.0)]), ub=0),
        LinearConstraint(is_site, p, p),
    ]
    bounds = Bounds(
        np.append(np.zeros(n * m), np.isin(range(m), fixed)), np.append(allowed, [1] * m)
    )
    objective = np.append(np.asarray(weights)[:, None] * np.where(allowed, D, 0), np.zeros(m))
    options = {"mip_rel_gap": 0, "presolve": False}  # HiGHS's presolve errs on some of these.
    return milp(
        objective, constraints=constraints, bounds=bounds, integrality=integral, options=options
    )


def cheapest_transport(D, weights, demand, least, most):
    """By ``linprog``, with every column open and clients divisible; infinity if there is none."""
    (n, m), allowed = D.shape, np.isfinite(D)
    loads = sparse.kron(demand[None, :], sparse.eye(m))
    outcome = linprog(
        (weights[:, None] * np.where(allowed, D, 0)).ravel(),
        A_ub=sparse.vstack([loads, -loads]),
        b_ub=np.append(most, -least),
        A_eq=sparse.kron(sparse.eye(n), np.ones((1, m))),
        b_eq=np.ones(n),
        bounds=np.column_stack([np.zeros(n * m), allowed.ravel()]),
    )
    return outcome.fun if outcome.success else np.inf


def best_cluster(gains, demand, least, most, own=None):
    """What the best allowed cluster gains, by a dynamic programme over whole demands."""
    best = np.append(0.0, np.full(int(np.sum(demand)), -np.inf))
    for client, (gain, load) in enumerate(zip(gains, np.asarray(demand, dtype=int), strict=True)):
        with_it = np.append(np.full(load, -np.inf), best[: len(best) - load] + gain)
        best = with_it if client == own else np.maximum(best, with_it)
    return best[int(np.ceil(least)) : int(min(most, len(best))) + 1].max(initial=-np.inf)


def limited_lagrangean(D, radii, p, weights, demand, least, most, fixed=(), anchored=False):
    m, gains = D.shape[1], np.asarray(weights)[:, None] * (radii[:, None] - D)
    limits = zip(np.broadcast_to(least, m), np.broadcast_to(most, m), strict=True)
    saved = np.array(
        [
            best_cluster(gains[:, i], demand, *both, i if anchored else None)
            for i, both in enumerate(limits)
        ]
    )
    others = np.sort(np.delete(saved, list(fixed)))[::-1]
    return weights @ radii - saved[list(fixed)].sum() - others[: p - len(fixed)].sum()


def unreached(D, weights):
    """What the error must say if a row of positive weight has no finite cost, and else None."""
    rows = np.flatnonzero(np.isinf(D).all(axis=1) & (weights > 0))
    return f"Row {rows[0]} reaches no site" if len(rows) else None


def whole_cluster_relaxation(D, p, demand, least, most, served):
    """The LP over all clusters of whole rows that keep the limits, by generating columns.

    ``served`` names each row's medoid in some solution. Demands and limits are small whole numbers.
    """
    n = len(D)
    clusters = [(site, served == site) for site in np.unique(served)]
    while True:
        matrix = np.array([np.append(members, 1) for _, members in clusters]).T
        costs = [D[members, site].sum() for site, members in clusters]
        found = linprog(costs, A_eq=matrix, b_eq=np.append(np.ones(n), p))
        duals, count = found.eqlin.marginals, len(clusters)
        for site in range(n):
            gains, saved = duals[:n] - D[:, site], np.full(most + 1, -np.inf)
            saved[demand[site]], holds = gains[site], np.tile(np.arange(n) == site, (most + 1, 1))
            for row in np.delete(np.arange(n), site):
                loads = np.arange(demand[row], most + 1)
                loads = loads[saved[loads - demand[row]] + gains[row] > saved[loads]]
                saved[loads] = saved[loads - demand[row]] + gains[row]
                holds[loads] = holds[loads - demand[row]] | (np.arange(n) == row)
            if saved[load := least + saved[least:].argmax()] + duals[n] > 1e-7:
                clusters.append((site, holds[load]))
        if len(clusters) == count:
            return found.fun


def fewest_by_mip(D, *rest, fixed=(), anchored=False):
    """The least p that has a solution, and the cost for any p."""

    def optimum(p):
        return limited_model(D, p, *rest, fixed, anchored)

    counts = range(max(len(fixed), 1), D.shape[1] + 1)
    return next((p for p in counts if optimum(p) < np.inf), np.inf), optimum


def assert_refusal_is_true(message, p, least, optimum):
    if p is not None and ("Found no" not in message):
        assert optimum(p) == np.inf
    if p is None and "Found no" not in message:
        assert least == np.inf
    if enough := re.search(
        r"\. (\d+) would do, and it is proven that fewer (?:than (\d+))?", message
    ):
        assert optimum(int(enough[1])) < np.inf and int(enough[2] or enough[1]) <= least
