"""Clusterings for a range of p."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from ._distances.nearest import medoid_silhouette
from ._frames import plain
from ._problem.auto import scores_of
from ._problem.clustering import Clustering
from ._problem.outcome import least_count, require_answer
from ._runtime.progress import warn
from ._solver.base.objective import relative_gap
from ._solver.solve import solve_path
from ._types import Indices
from ._validation.params import Options, checked_counts, generator, require


def p_median_path(
    X: Any,
    n_clusters: Iterable[int] = range(2, 31),
    *,
    sample_weight: Any = None,
    demand: Any = None,
    fixed: Any = None,
    **params: Any,
) -> dict[str, Any]:
    """Cluster X for each of several numbers of clusters, sharing the work.

    Each p starts from the medoids and multipliers of the one before, so the cost never rises with
    p, and each proof gives a bound for every p. Bounds are looser than those of separate fits. With
    limits on size, each p has a bound of its own and the cost may rise; `imbalance` suits every p.
    With `max_distance`, values of p that are too few are left out, with a warning.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        As in `PMedianClustering.fit`.
    n_clusters : iterable of int, default=range(2, 31)
        The values of p. They are sorted, and repeats are dropped.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.
    demand : array-like of shape (n_samples,), default=None
        As in `PMedianClustering.fit`.
    fixed : array-like of int or bool, default=None
        Rows that must be medoids for every p, as in `PMedianClustering.fit`.
    **params
        Other parameters of `PMedianClustering`, such as `metric` and `random_state`. `init` must be
        a name and starts the smallest p; `max_time` is for the whole path.

    Returns
    -------
    path : dict
        Columns for `pandas.DataFrame`, with an entry for each p: the arrays "n_clusters", "cost",
        "bound", "gap", "silhouette" and "score", and "medoids", a list of arrays of row numbers.
        The silhouette is the medoid silhouette. The score is what ``n_clusters="auto"`` maximises,
        on its own sample and without any limits; it is NaN if a graph lacks pairs.

    Examples
    --------
    >>> from skpmedian import p_median_path
    >>> X = [[0], [1], [2], [10], [11], [12], [20], [21], [22]]
    >>> path = p_median_path(X, range(1, 5), random_state=0)
    >>> path["cost"].tolist()
    [62.0, 31.0, 6.0, 5.0]
    >>> int(path["n_clusters"][path["score"].argmax()])
    3
    """
    if isinstance(X, BaseEstimator):
        raise ValueError(
            f"p_median_path takes the data, not a {type(X).__name__}. Pass X and the estimator's "
            "parameters, as in p_median_path(X, metric='cosine'). For a pipeline, pass "
            "pipeline[:-1].fit_transform(X), or set n_clusters='auto' in it and read "
            "pipeline[-1].path_ after the fit."
        )
    counts, options = checked_counts(n_clusters), Options(**params)
    require("init", options.init, isinstance(options.init, str), "a name, since p varies")
    options.check_for(counts[0])

    with options.run():
        problem = Clustering(plain(X), sample_weight, options, demand, fixed)
        settings, rng = options.settings(), generator(options.random_state)
        is_lenient = options.max_distance is not None
        problem.require_enough_rows(counts[-1])
        problem.require_room_for_fixed(counts[0])
        least = min(least_count(problem), counts[-1]) if is_lenient else 0
        tried = [count for count in counts if count >= least]
        rows: dict[int, tuple[float, float, float, Indices]] = {}
        largest_first = [problem.instance(count) for count in reversed(tried)]
        scores = dict(zip(tried, scores_of(problem, tried, deepcopy(rng)), strict=True))
        outcomes = solve_path(largest_first[::-1], settings, rng)
        for count, (outcome, bounds_so_far) in zip(tried, outcomes, strict=True):
            search = outcome.search
            bounds = bounds_so_far  # A later proof may raise the bound of an earlier p.
            if is_lenient and not search.best.is_feasible and (rows or count < counts[-1]):
                continue
            require_answer(problem, outcome, count)
            answer = problem.answer(search, count)
            silhouette = medoid_silhouette(
                problem.costs.restrict(candidates=answer.sites), problem.weights
            )
            rows[count] = answer.cost, answer.bound, silhouette, answer.sites

    if left_out := [count for count in counts if count not in rows]:
        warn(
            f"The path leaves out n_clusters={left_out}, for which no medoids were found that keep "
            "every row within max_distance and any limits on size."
        )
    costs, own_bounds, silhouettes, medoid_lists = zip(*rows.values(), strict=True)
    bound = np.clip(bounds[np.isin(tried, list(rows))], own_bounds, costs)
    return {
        "n_clusters": np.array(list(rows)),
        "cost": np.array(costs),
        "bound": bound,
        "gap": np.array(list(map(relative_gap, costs, bound))),
        "silhouette": np.array(silhouettes),
        "score": np.array([scores[count] for count in rows]),
        "medoids": list(medoid_lists),
    }
