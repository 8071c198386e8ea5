"""Facility location on a matrix of costs, or on clients and sites under a metric."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._custom_metric import Metric
from ._distances.costs import Costs
from ._distances.metrics import given_costs
from ._frames import plain
from ._problem.outcome import solve_problem
from ._problem.problem import Problem
from ._runtime.jit import read_only
from ._solver.methods import METHODS
from ._types import Array, Floats, Indices, Table
from ._validation.limits import Sizes, checked_demand, checked_reach
from ._validation.matrices import POINTS_REMEDY, checked_costs
from ._validation.params import (
    Choices,
    Options,
    check_option,
    checked_fixed,
    checked_p,
    checked_weights,
    generator,
    require,
)
from ._validation.samples import checked_others
from ._validation.space import Distinct, Space


@dataclass(frozen=True, eq=False)
class PMedianResult:
    """What `p_median` returns. Its arrays are read-only.

    Attributes
    ----------
    medians : ndarray of shape (p,)
        The open columns, fixed ones included, in ascending order.
    assignment : ndarray of shape (n_clients,)
        The column that serves each client; -1 for an empty row, and for a client of weight zero
        that none may serve.
    cost : float
        The weighted cost of the assignment.
    bound : float
        No p columns that include the fixed ones cost less than this.
    gap : float
        ``1 - bound / cost``, or 0 if the cost is 0.
    multipliers : ndarray of shape (n_clients,)
        The Lagrangean multipliers for each unit of weight, which prove the bound, or with
        ``method="exact"`` the bound before cuts and branching. Without limits, none exceeds its
        client's cost at a fixed site. With limits they may, and may be negative.
    p_bound : int or None
        It is proven that no fewer sites meet the limits, fixed ones included. None if `p` was
        given.
    distances : ndarray of shape (n_clients,)
        What each client pays for a unit of weight at the column that serves it; infinity where
        none may, and 0 for an empty row. None in a result that was stored before version 0.4.
    """

    medians: Indices
    assignment: Indices
    cost: float
    bound: float
    gap: float
    multipliers: Floats
    p_bound: int | None = None
    distances: Floats | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"p_bound": None, "distances": None, **state})


def p_median(
    costs: Any,
    p: int | None,
    *,
    metric: Metric = "precomputed",
    candidates: Any = None,
    metric_params: dict[str, Any] | None = None,
    weights: Any = None,
    fixed: Any = None,
    min_load: Any = None,
    capacity: Any = None,
    demand: Any = None,
    max_distance: float | None = None,
    method: str = "lagrangean",
    max_iter: int = 300,
    tol: float = 1e-4,
    max_time: float | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> PMedianResult:
    """Open `p` sites so that serving each client from its cheapest one costs least.

    Parameters
    ----------
    costs : array-like or sparse matrix of shape (n_clients, n_candidates)
        Non-negative costs, which need not be symmetric. Infinity forbids a pair, and so does
        leaving it out of a sparse matrix; a stored zero is a zero. With another `metric`, the
        clients as samples; no matrix is built.
    p : int or None
        The number of open sites, the fixed ones included. None asks for the fewest that meet
        `max_distance`, `capacity` and the forbidden pairs, and then for the cheapest of that
        number.
    metric : str, callable or CustomMetric, default="precomputed"
        As in `PMedianClustering`. What a metric draws from the data, it draws from the clients.
    candidates : array-like, default=None
        The sites, as samples like the clients. None takes the clients themselves. "Columns" below
        are then positions among these.
    metric_params : dict or None, default=None
        Keyword arguments for the metric.
    weights : array-like of shape (n_clients,), default=None
        Non-negative factors on each client's cost.
    fixed : array-like of int or bool, default=None
        Columns that must stay open, as their numbers, as a mask over all columns, or as a pandas
        Index of their labels.
    min_load : float or array-like of shape (n_candidates,), default=None
        The least demand that an open site serves, fixed ones too.
    capacity : float or array-like of shape (n_candidates,), default=None
        The most demand that it serves. Under either limit, each client goes whole to one site,
        which need not be its cheapest.
    demand : array-like of shape (n_clients,), default=None
        The room that each client takes up under those limits. None takes `weights`, or else 1.
    max_distance : float or None, default=None
        The most that a client of positive weight may pay for each unit of its weight.
    method : {"lagrangean", "exact", "pam"}, default="lagrangean"
        "exact" goes on until the gap is within `tol`. "pam" is faster, and proves no bound.
    max_iter : int, default=300
        As in `PMedianClustering`.
    tol : float, default=1e-4
        As in `PMedianClustering`.
    max_time : float or None, default=None
        As in `PMedianClustering`.
    random_state : int, RandomState or None, default=None
        As in `PMedianClustering`.
    n_jobs : int or None, default=None
        As in `PMedianClustering`.
    verbose : int, default=0
        As in `PMedianClustering`.

    Returns
    -------
    result : PMedianResult
        The sites, the assignment, the cost and the proof.

    Raises
    ------
    ValueError
        If the input is bad, or no `p` sites are found that serve every client within the limits.

    References
    ----------
    P. Avella, M. Boccia, S. Salerno and I. Vasilyev, "An aggregation heuristic for large scale
    p-median problem", Computers & Operations Research 39 (2012) 1625-1632.

    Examples
    --------
    >>> from skpmedian import p_median
    >>> costs = [[1, 4, 9], [2, 1, 8], [9, 7, 1], [8, 3, 2]]
    >>> result = p_median(costs, 2, fixed=[1], random_state=0)
    >>> result.medians.tolist(), result.assignment.tolist(), result.cost
    ([1, 2], [1, 1, 2, 2], 8.0)
    >>> towns, sites = [[0, 0], [0, 2], [9, 1]], [[0, 1], [5, 1], [8, 1]]
    >>> p_median(towns, 2, metric="euclidean", candidates=sites).medians.tolist()
    [0, 2]
    """
    p = checked_p("p", p)
    check_option("method", method, [name for name in METHODS if not METHODS[name].needs_square])
    options = Options(
        metric=metric,
        metric_params=metric_params,
        method=method,
        max_iter=max_iter,
        tol=tol,
        max_time=max_time,
        n_jobs=n_jobs,
        verbose=verbose,
        neighbors="exact",
        max_distance=max_distance,
    )
    costs, candidates = plain(costs), plain(candidates)
    with options.run():
        is_plain = all(asked is None for asked in (fixed, min_load, capacity, max_distance))
        found = _source(costs, p if is_plain else None, candidates, weights, options)
        source, weights, origin, is_no_site = found
        space = origin if isinstance(origin, Space) else None
        n_candidates, clients = source.shape[1], Distinct.unmerged(weights)
        if p is not None and p > (n_sites := n_candidates - int(is_no_site.sum())):
            raise ValueError(
                f"The 'p' parameter must be at most the number of candidates, {n_sites}. Got "
                f"{p} instead.{'' if space else ' Each column of costs is one. ' + POINTS_REMEDY}"
            )
        labelled = (
            costs if candidates is None else candidates,
            "columns" if metric == "precomputed" else "index",
        )
        sites = np.sort(checked_fixed(fixed, Choices(n_candidates, "column", *labelled)))
        allowed = f"no longer than p={p}, which counts fixed sites"
        require("fixed", fixed, p is None or len(sites) <= p, allowed)
        limits, columns = (min_load, capacity), (n_candidates, *labelled)
        is_empty = space.is_empty if space else np.zeros(len(weights), dtype=bool)
        sizes = Sizes.of_sites(checked_demand(demand, costs, is_empty), weights, limits, columns)
        usable = np.arange(n_candidates) if sizes is None else np.flatnonzero(sizes.usable(p or 1))
        free = np.setdiff1d(usable[~is_no_site[usable]], sites)
        require("fixed", fixed, not is_no_site[sites].any(), "free of empty rows")
        own = metric != "precomputed" and candidates is None and np.array_equal(clients.rows, free)
        reach = checked_reach(max_distance, source, origin)
        problem = Problem(
            source, weights, clients, None if own else free, sites, space, sizes, reach
        )
        outcome, p, p_bound = solve_problem(problem, p, options.settings(), generator(random_state))
        answer = problem.answer(outcome.search, p)
    return PMedianResult(
        medians=read_only(answer.sites),
        assignment=read_only(np.append(answer.sites, -1)[answer.labels]),
        cost=answer.cost,
        bound=answer.bound,
        gap=answer.gap,
        multipliers=read_only(answer.multipliers),
        p_bound=p_bound,
        distances=read_only(answer.paid),
    )


def _source(
    given: Any, plain_p: int | None, candidates: Any, weights: Any, options: Options
) -> tuple[Costs, Floats, Space | Table, Array]:
    """All costs, the weights, the space or the matrix, and which candidates are empty rows."""
    metric = options.metric
    if metric == "precomputed":
        allowed = "None with metric='precomputed'. For points, name a metric such as 'euclidean'"
        require("candidates", type(candidates), candidates is None, allowed)
        source = given_costs(matrix := checked_costs(given, plain_p))
        weights = checked_weights(weights, source.shape[0], given, "weights")
        return source, weights, matrix, np.zeros(source.shape[1], dtype=bool)
    space = Space(given, weights, options, "weights")
    if candidates is None:
        return space.costs_within(), space.weights, space, space.is_empty
    sites = checked_others(candidates, metric, given, space.X, ("candidates", "clients"))
    source, is_blank = space.costs_to(sites)
    return source, space.weights, space, is_blank
