"""Checks of scalar parameters. Every fault is a ValueError that says what is allowed."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._custom_metric import CustomMetric, Metric
from .._distances.knn_graph import NeighborSearch
from .._distances.metrics import METRIC_NAMES
from .._runtime.run import Run, start_fit
from .._solver.base.search import Settings
from .._solver.base.seeding import INITS
from .._solver.methods import METHODS


def require(name: str, value: Any, holds: Any, allowed: str) -> None:
    if not holds:
        raise ValueError(f"The {name!r} parameter must be {allowed}. Got {value!r} instead.")


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def checked_count(name: str, value: Any, least: int) -> int:
    """As Python's integer, since NumPy's can overflow."""
    require(name, value, is_integer(value) and value >= least, f"an integer of at least {least}")
    return int(value)


def checked_p(name: str, value: Any) -> int | None:
    """None asks for the fewest that meet the limits."""
    require(
        name,
        value,
        value is None or (is_integer(value) and value >= 1),
        "an integer of at least 1, or None",
    )
    return None if value is None else int(value)


def check_option(name: str, value: Any, options: Collection[str], alternative: str = "") -> None:
    allowed = "one of " + ", ".join(map(repr, sorted(options))) + alternative
    require(name, value, isinstance(value, str) and value in options, allowed)


@dataclass
class Options:
    """The parameters of ``PMedianClustering`` but ``n_clusters``, checked."""

    metric: Metric = "euclidean"
    method: str = "lagrangean"
    init: Any = "k-medoids++"
    max_iter: int = 300
    random_state: Any = None
    metric_params: Mapping[str, Any] | None = None
    tol: float = 1e-4
    max_time: float | None = None
    neighbors: str = "auto"
    n_neighbors: int | None = None
    n_jobs: int | None = None
    verbose: int = 0
    size_min: float | None = None
    size_max: float | None = None
    imbalance: float | None = None
    max_distance: float | None = None

    def __post_init__(self) -> None:
        tol, max_time, n_jobs, params = self.tol, self.max_time, self.n_jobs, self.metric_params
        check_option("method", self.method, METHODS)
        self.max_iter = checked_count("max_iter", self.max_iter, 0)
        require("tol", tol, isinstance(tol, Real) and float(tol) >= 0, "a number of at least 0")
        timed = isinstance(max_time, Real) and float(max_time) >= 0
        require("max_time", max_time, max_time is None or timed, "None or at least 0 seconds")
        threaded = is_integer(n_jobs) and n_jobs != 0
        require("n_jobs", n_jobs, n_jobs is None or threaded, "None or an integer other than 0")
        if not isinstance(self.verbose, bool | np.bool_):
            checked_count("verbose", self.verbose, 0)
        if not (callable(self.metric) or isinstance(self.metric, CustomMetric)):
            check_option("metric", self.metric, METRIC_NAMES, ", a callable or a CustomMetric")
        if isinstance(self.init, str) or not hasattr(self.init, "__len__"):
            check_option("init", self.init, INITS, ", or an array of centres")
        require("metric_params", params, isinstance(params, Mapping | None), "None or a dict")
        if self.metric == "precomputed":
            require("metric_params", params, not params, "None when metric='precomputed'")
        check_option("neighbors", self.neighbors, ("auto", "exact", "pynndescent"))
        if self.n_neighbors is not None:
            self.n_neighbors = checked_count("n_neighbors", self.n_neighbors, 1)
        for name in ("size_min", "size_max", "imbalance", "max_distance"):
            limit = getattr(self, name)
            number = isinstance(limit, Real) and not isinstance(limit, bool) and float(limit) >= 0
            require(name, limit, limit is None or number, "None or one number of at least 0")
        if self.metric == "haversine" and np.pi < (self.max_distance or 0) < np.inf:
            raise ValueError(
                f"max_distance={self.max_distance} is more than pi, the greatest distance on a "
                "sphere: haversine is in radians. Divide kilometres by 6371, or pass degrees with "
                "metric='great_circle', which is in kilometres."
            )

    @property
    def has_limits(self) -> bool:
        return not (self.size_min is None and self.size_max is None and self.imbalance is None)

    def run(self) -> AbstractContextManager[Run]:
        return start_fit(self.n_jobs, self.max_time, self.verbose)

    def settings(self) -> Settings:
        init = self.init if isinstance(self.init, str) else Settings.init
        neighbors = NeighborSearch(self.neighbors, self.n_neighbors)
        keeps_start = not (isinstance(self.init, str) and init == Settings.init and self.max_iter)
        return Settings(self.method, init, self.max_iter, self.tol, neighbors, keeps_start)


def generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.Generator):
        # One that wraps a RandomState cannot spawn.
        return np.random.default_rng(random_state.integers(2**63))
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
