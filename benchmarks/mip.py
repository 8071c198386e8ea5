"""The textbook MIP in SciPy's HiGHS."""

import time

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def textbook(
    D: np.ndarray,
    p: int,
    seconds: float,
    demand: np.ndarray | None = None,
    capacity: float = 0.0,
    least: float = 0.0,
) -> tuple[float, float | None, float | None]:
    """Its time, cost and gap. A client takes one pair, and only at an open site that has room."""
    started, n = time.perf_counter(), len(D)
    sites = sparse.eye(n)
    served = sparse.hstack([sparse.kron(sites, np.ones((1, n))), sparse.csr_array((n, n))])
    linked = sparse.hstack([sparse.eye(n * n), -sparse.kron(np.ones((n, 1)), sites)])
    is_site = np.arange(n * n + n) >= n * n
    limits = [(served, 1, 1), (linked, -np.inf, 0), (is_site, p, p)]
    if demand is not None:
        loads = sparse.kron(demand[None], sites)
        limits.append((sparse.hstack([loads, -capacity * sites]), -np.inf, 0))
        if least:  # A medoid is in its own cluster, which an upper limit alone hardly needs.
            limits.append((sparse.hstack([loads, -least * sites]), 0, np.inf))
            limits.append((linked.tocsr()[:: n + 1], 0, 0))
    outcome = milp(
        np.append(D, np.zeros(n)),
        constraints=[LinearConstraint(*limit) for limit in limits],
        bounds=Bounds(0, 1),
        integrality=is_site | (demand is not None and demand.max() > 1),
        options={"mip_rel_gap": 0, "time_limit": seconds},
    )
    return time.perf_counter() - started, outcome.fun, outcome.mip_gap
