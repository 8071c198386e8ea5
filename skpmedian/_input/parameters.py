"""Checks of scalar parameters. Every fault is a ValueError that says what is allowed."""

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._distances.metrics import METRIC_NAMES
from .._distances.neighbors import NeighborSearch
from .._solver.search import Settings
from .._solver.seeding import INITS
from .._solver.solve import METHODS


def require(name: str, value: Any, holds: Any, allowed: str) -> None:
    if not holds:
        raise ValueError(f"The {name!r} parameter must be {allowed}. Got {value!r} instead.")


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_count(name: str, value: Any, least: int) -> None:
    require(name, value, is_integer(value) and value >= least, f"an integer of at least {least}")


def check_option(name: str, value: Any, options: Collection[str], alternative: str = "") -> None:
    allowed = "one of " + ", ".join(map(repr, sorted(options))) + alternative
    require(name, value, isinstance(value, str) and value in options, allowed)


def check_search(
    method: Any, max_iter: Any, tol: Any, max_time: Any, n_jobs: Any, verbose: Any
) -> None:
    """The parameters that the estimator and ``p_median`` share."""
    check_option("method", method, METHODS)
    check_count("max_iter", max_iter, 0)
    require("tol", tol, isinstance(tol, Real) and float(tol) >= 0, "a number of at least 0")
    timed = isinstance(max_time, Real) and float(max_time) >= 0
    require("max_time", max_time, max_time is None or timed, "None or at least 0 seconds")
    threaded = is_integer(n_jobs) and n_jobs != 0
    require("n_jobs", n_jobs, n_jobs is None or threaded, "None or an integer other than 0")
    if not isinstance(verbose, bool | np.bool_):
        check_count("verbose", verbose, 0)


def estimator_settings(model: Any) -> Settings:
    """Check all of a ``PMedianClustering``'s parameters, and return those of the search."""
    check_count("n_clusters", model.n_clusters, 1)
    check_search(
        model.method, model.max_iter, model.tol, model.max_time, model.n_jobs, model.verbose
    )
    if not callable(model.metric):
        check_option("metric", model.metric, METRIC_NAMES, ", or a callable")
    if isinstance(model.init, str) or not hasattr(model.init, "__len__"):
        check_option("init", model.init, INITS, ", or an array of centres")
    params = model.metric_params
    require(
        "metric_params", params, params is None or isinstance(params, Mapping), "None or a dict"
    )
    if model.metric == "precomputed":
        require("metric_params", params, not params, "None when metric='precomputed'")
    check_option("neighbors", model.neighbors, ("auto", "exact", "pynndescent"))
    if model.n_neighbors is not None:
        check_count("n_neighbors", model.n_neighbors, 1)
    neighbors = NeighborSearch(model.neighbors, model.n_neighbors)
    return Settings(model.method, model.max_iter, model.tol, neighbors)


def generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.Generator):
        # One that wraps a RandomState cannot spawn.
        return np.random.default_rng(random_state.integers(2**63))
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
