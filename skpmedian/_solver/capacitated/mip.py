"""The textbook model of a small problem, for SciPy's HiGHS.

``ask_milp`` and ``any_grouping`` seek an answer where the search has found none.
``relaxation_duals`` gives radii where the ascent has not found the best. Nothing that HiGHS says
counts as a proof. It accepts a limit that is broken within its tolerance, so each answer is
checked, and a cluster that fails is cut off. The radii go through a pricing pass like any others.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from ..._runtime.run import current_run
from ..._runtime.threads import in_background
from ..._types import Array, Floats, Indices
from ..base.tuning import budgets
from .state import LimitedInstance

TINY_PAIRS = 4000  # Up to this many, HiGHS is asked for a good solution, or for the LP's duals.
# A tiny model gets this many nodes, and a larger one fewer. Only ``max_time`` brings in the clock,
# so that other fits repeat.
MOST_NODES = 2000
MOST_CUTS = 30  # Each cuts off an answer that HiGHS accepted within its tolerance.
# It takes medians and labels, and is positive for a load that is too high, negative if too low.
Breaches = Callable[[Indices, Indices], Floats]


class Verdict(NamedTuple):
    answer: tuple[Indices, Indices] | None  # The medians and the labels.
    is_hopeless: bool = False  # Whether HiGHS holds that there is none.


class _Model(NamedTuple):
    """It has a variable for each pair, and then one for each site."""

    clients: Indices
    sites: Indices
    charges: Floats
    lowest: Floats  # Each variable's lower bound. Its upper bound is 1.
    constraints: list[LinearConstraint]  # The first serves each client once.


def is_tiny(instance: LimitedInstance) -> bool:
    return instance.n_clients * instance.n_candidates <= TINY_PAIRS


def ask_milp(instance: LimitedInstance, breaches: Breaches | None = None) -> Verdict:
    """Seek a feasible solution with p medians, which for a tiny instance is a good one too."""
    n, m = instance.costs.shape
    if n * (1 if instance.costs.sparse else m) > budgets().most_mip_pairs:
        return Verdict(None)
    if (model := _model(instance, instance.p)) is None:
        return Verdict(None)
    charges = is_tiny(instance) * model.charges / (model.charges.max() or 1.0)
    return _solve_and_check(instance, model._replace(charges=charges), breaches)


def any_grouping(instance: LimitedInstance, fewest: int) -> Verdict:
    """Seek a solution with ``fewest`` to p medians, at any cost. It lists all allowed pairs."""
    # HiGHS takes seconds to see that no number of sites fits the demand, as it branches on sites.
    counts = instance.limits.possible_counts
    fewest, most = max(fewest, counts.start), min(instance.p, counts.stop - 1)
    if fewest > most or (model := _model(instance.with_p(most), fewest)) is None:
        return Verdict(None)
    return _solve_and_check(instance, model._replace(charges=0 * model.charges), None)


def _solve_and_check(
    instance: LimitedInstance, model: _Model, breaches: Breaches | None
) -> Verdict:
    (n, m), limits = instance.costs.shape, instance.limits
    (clients, sites, charges, lowest, constraints), size = model, len(model.sites)
    for _ in range(MOST_CUTS):
        found = _call_highs(charges, Bounds(lowest, 1), constraints)
        if found.x is None:
            return Verdict(None, is_hopeless=found.status == 2)
        used, medians = found.x[:size] > 0.5, np.flatnonzero(found.x[size:] > 0.5)
        served = np.empty(n, dtype=np.intp)
        served[clients[used]] = sites[used]
        labels = np.searchsorted(medians, served)
        signs = np.sign((breaches or limits.overloads)(medians, labels))
        if not signs.any():
            return Verdict((medians, labels))
        for site, sign in zip(medians[signs != 0], signs[signs != 0], strict=True):
            # One of its clients must leave, or another must come unless the site closes.
            terms = (sites == site) & (used == (sign > 0)) & (limits.demands[clients] > 0)
            row = sign * np.append(terms, -1.0 * (np.arange(m) == site) * (sign < 0))
            constraints.append(LinearConstraint(row, ub=terms.sum() - 1 if sign > 0 else 0))
        current_run().checkpoint()
    return Verdict(None)


def relaxation_duals(instance: LimitedInstance, cost: float) -> Floats | None:
    """The best radii for a tiny instance, of which an answer has this positive cost."""
    if (model := _model(instance, instance.p)) is None:
        return None
    matrix = sparse.vstack([part.A for part in model.constraints], format="csr")
    low = np.concatenate([part.lb for part in model.constraints])
    high = np.concatenate([part.ub for part in model.constraints])
    is_equal, unit = low == high, cost / instance.n_clients
    over, under = ~is_equal & (low > -np.inf), ~is_equal & (high < np.inf)
    found = linprog(
        np.minimum(model.charges / unit, 1e9),  # HiGHS takes far dearer pairs for infinite.
        A_ub=sparse.vstack([-matrix[over], matrix[under]]),
        b_ub=np.append(-low[over], high[under]),
        A_eq=matrix[is_equal],
        b_eq=low[is_equal],
        bounds=[(least, None) for least in model.lowest[: len(model.sites)]]
        + [(least, 1) for least in model.lowest[len(model.sites) :]],
        options={"time_limit": current_run().seconds_left},
    )
    if not found.success:
        return None
    return np.asarray(found.eqlin.marginals[: instance.n_clients] * unit / instance.weights)


def _model(instance: LimitedInstance, fewest: int) -> _Model | None:
    """It opens from ``fewest`` up to p sites, and is None if it has too many pairs."""
    pairs, limits, m = instance.costs.nearest(None), instance.limits, instance.n_candidates
    clients, sites = pairs.rows(), pairs.columns.astype(np.intp)
    fits = limits.demands[clients] <= limits.most[sites]
    clients, sites, costs = clients[fits], sites[fits], pairs.costs[fits]
    if (size := len(costs)) > budgets().most_mip_pairs:
        return None
    charges = np.append(instance.weights[clients] * costs, np.zeros(m))
    lowest = (np.arange(size + m) >= size + m - instance.n_fixed).astype(np.float64)
    return _Model(clients, sites, charges, lowest, _constraints(instance, clients, sites, fewest))


def _call_highs(charges: Floats, bounds: Bounds, constraints: list[LinearConstraint]) -> Any:
    run = current_run()
    options = {
        "presolve": False,  # It takes some of these problems for infeasible.
        "mip_rel_gap": 0.01,
        "node_limit": MOST_NODES * TINY_PAIRS // max(len(charges), TINY_PAIRS),
        "time_limit": run.seconds_left,
    }
    solve = partial(milp, charges, integrality=1, bounds=bounds, constraints=constraints)
    # Python aborts if it exits while HiGHS runs, so it waits for a call that was left behind.
    return in_background(partial(solve, options=options), run.checkpoint, delays_exit=True)


def _constraints(
    instance: LimitedInstance, clients: Indices, sites: Indices, fewest: int
) -> list[LinearConstraint]:
    (n, m), limits, size = instance.costs.shape, instance.limits, len(sites)
    pairs, each = np.arange(size), np.arange(m)

    def rows(places: Indices, columns: Indices, values: Any, count: int) -> Any:
        values = np.broadcast_to(values, len(places)).astype(np.float64)
        return sparse.csr_matrix((values, (places, columns)), (count, size + m))

    def within(limit: Array, demands: Floats) -> Any:
        """Rows for each site's load less its limit if it is open, divided by that limit."""
        unit = np.maximum(limit, 1.0)
        shares = np.minimum(demands[clients] / unit[sites], 1.0)
        return rows(sites, pairs, shares, m) - rows(each, size + each, limit / unit, m)

    own = limits.anchored & (clients == sites)
    # A row for each pair makes the relaxation tight, but a larger model too slow.
    linked = np.flatnonzero(is_tiny(instance) | own | (limits.demands[clients] == 0))
    places = np.arange(len(linked))
    links = rows(places, linked, 1, len(places))
    links -= rows(places, size + sites[linked], 1, len(places))
    barred = np.setdiff1d(each, sites[own]) if limits.anchored else each[:0]
    return [
        LinearConstraint(rows(clients, pairs, 1, n), 1, 1),
        LinearConstraint(rows(0 * each, size + each, 1, 1), fewest, instance.p),
        LinearConstraint(rows(0 * barred, size + barred, 1, 1), 0, 0),
        LinearConstraint(links, np.where(own[linked], 0.0, -np.inf), 0),
        LinearConstraint(within(limits.least, limits.demands), lb=0),
        LinearConstraint(within(limits.most, limits.demands), ub=0),
        LinearConstraint(within(np.bincount(sites, minlength=m), np.ones(n)), ub=0),
    ]
