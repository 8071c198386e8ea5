"""Checks of all arguments but X. Every fault is a ValueError that says what is allowed."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from numbers import Integral, Number, Real
from typing import Any, Literal, NamedTuple

import numpy as np
from narwhals import dependencies
from sklearn.utils import check_array, check_random_state

from .._custom_metric import CustomMetric, Metric
from .._distances.knn_graph import NeighborSearch
from .._distances.metrics import METRIC_NAMES
from .._distances.rounding import EPS
from .._frames import axis_labels, column_types, plain
from .._runtime.run import Run, start_fit
from .._solver.base.search import Settings
from .._solver.base.seeding import INITS
from .._solver.methods import METHODS
from .._types import Array, Floats, Indices
from .labels import refuse_reordered
from .tables import shielded

_MOST_WEIGHT = 1e100  # Sums of weights times distances, and their squares, must fit float64.

SINGLE_EPS = float(np.finfo(np.float32).eps)
# A float32 that was rounded has 24 binary digits. One with up to 18, or with no part finer than a
# 64th, is more likely an exact fraction, such as 3/1024 or 100000.25.
_EXACT_DIGITS, _EXACT_PARTS = 18, 64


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


def checked_n_clusters(value: Any) -> int | Sequence[int] | Literal["auto"] | None:
    """One number, several to choose from, "auto", or None for the fewest that meet the limits."""
    if isinstance(value, Collection) and not isinstance(value, str | bytes) and np.iterable(value):
        return checked_counts(value)
    if isinstance(value, str) and value == "auto":
        return "auto"
    allowed = "an integer of at least 1, 'auto', a range or list of integers, or None"
    require("n_clusters", value, value is None or (is_integer(value) and value >= 1), allowed)
    return None if value is None else int(value)


def checked_counts(given: Any) -> Sequence[int]:
    """In ascending order. A range stays one, since it may be far too long to list."""
    is_listed = isinstance(given, Iterable) and not isinstance(given, str | range)
    counts = given if isinstance(given, range) else list(given) if is_listed else []
    require("n_clusters", given, counts, "a non-empty list or range of integers")
    if not isinstance(counts, range):
        return sorted({checked_count("n_clusters", count, 1) for count in counts})
    checked_count("n_clusters", min(counts[0], counts[-1]), 1)
    return counts if counts.step > 0 else counts[::-1]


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
    separated: bool = False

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
        require("separated", self.separated, isinstance(self.separated, bool | np.bool_), "a bool")
        if self.metric == "haversine" and np.pi < (self.max_distance or 0) < np.inf:
            raise ValueError(
                f"max_distance={self.max_distance} is more than pi, the greatest distance on a "
                "sphere: haversine is in radians. Divide kilometres by 6371, or pass degrees with "
                "metric='great_circle', which is in kilometres."
            )

    def check_for(self, n_clusters: Any) -> None:
        """Refuse what has no meaning beside this number, these numbers, "auto" or None."""
        if self.separated:
            needs = {
                "n_clusters=None, since the number follows from it": n_clusters is None,
                "a max_distance to keep the medoids apart by": self.max_distance is not None,
                "no limits on size, which may force medoids together": not self.has_limits,
                "another method than 'exact', whose proofs ignore it": self.method != "exact",
            }
            if unmet := [need for need, is_met in needs.items() if not is_met]:
                raise ValueError(f"separated=True needs {unmet[0]}. Or pass separated=False.")
        if isinstance(n_clusters, int):
            return
        unknown = f"while n_clusters is {n_clusters!r:.40}, since their number is not known yet"
        require("init", type(self.init), isinstance(self.init, str), f"a name {unknown}")
        if n_clusters is None:
            require("imbalance", self.imbalance, self.imbalance is None, f"None {unknown}")
        elif self.max_distance is not None:
            raise ValueError(
                f"n_clusters={n_clusters!r:.40} and max_distance would both decide the number of "
                "clusters. Pass n_clusters=None for the fewest that keep every row within "
                "max_distance, or leave out max_distance to find the groups in the data."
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


def checked_weights(
    weights: Any, count: int, rows: Any, name: str = "sample_weight", is_empty: Array | bool = False
) -> Floats:
    """A weight for each of the ``count`` rows of the caller's table ``rows``; 0 for empty ones."""
    if np.all(is_empty):
        raise ValueError("Every row of X is empty: all of its values are missing (NaN).")
    if weights is None:
        return np.where(is_empty, 0.0, np.ones(count))
    if isinstance(weights, str):
        raise ValueError(
            f"{name} must be numbers, one for each row, not the name of a column. Pass {name}="
            f"frame[{weights!r}], and drop that column from the samples, or it is a feature too."
        )
    if np.isscalar(weights := plain(weights)):
        weights = np.full(count, weights)
    options = {"ensure_2d": False, "ensure_all_finite": False, "input_name": name}
    checked: Floats = check_array(shielded(weights), dtype=np.float64, **options)
    if checked.shape != (count,):
        raise ValueError(
            f"{name} has shape {checked.shape}, expected ({count},): one for each row."
        )
    checked = np.where(is_empty, 0.0, checked)
    if not (is_finite := np.isfinite(checked)).all():
        row = is_finite.argmin()
        raise ValueError(
            f"{name} contains {'NaN' if np.isnan(checked[row]) else 'infinity'} in row {row}. Give "
            "every row a finite number, or 0 to leave it out."
        )
    if checked.max() > _MOST_WEIGHT:
        raise ValueError(
            f"{name} reaches {checked.max():.3g}, which is too large to sum. Rescale it, as with "
            f"{name} / {name}.max()."
        )
    if checked.min() < 0:
        raise ValueError(
            f"Negative values in {name}: use 0 to leave a row out, never a negative weight."
        )
    if not checked.any():
        raise ValueError(f"Every weight in {name} is zero. At least one must be positive.")
    refuse_reordered(weights, name, rows, "index")
    return checked


def checked_capacities(
    limits: Any, absent: float, name: str, count: int, sites: Any, axis: str
) -> Floats:
    """A limit for each of the ``count`` sites, which lie along that axis of the caller's table."""
    allowed = f"{name} must be a number of at least 0, or one for each of the {count} candidates"
    limits = plain(limits)
    checked = np.asarray(absent if limits is None else shielded(limits))
    if checked.dtype.kind == "O" and all(isinstance(limit, Number) for limit in checked.flat):
        checked = checked.astype(np.float64)
    if checked.dtype.kind not in "iuf":
        raise ValueError(f"{allowed}. Got {limits!r:.60}. For no limit, use {absent}.")
    if checked.shape not in ((), (count,)):
        raise ValueError(f"{allowed}, but has the shape {checked.shape}.")
    if not (checked >= 0).all():
        raise ValueError(f"{allowed}, but holds {checked.min()}. For no limit, use {absent}.")
    refuse_reordered(limits, name, sites, axis)
    return np.broadcast_to(checked.astype(np.float64), count)


class Choices(NamedTuple):
    """What ``fixed`` chooses from."""

    size: int
    word: str  # How errors speak of one of them.
    table: Any  # The caller's table, which may have labels for them
    axis: str  # along this axis.


def checked_fixed(fixed: Any, choices: Choices) -> Indices:
    """Positions in the order given, from their numbers, from a mask, or from an Index of labels."""
    fixed, (count, word, table, axis) = plain(fixed), choices
    labels = axis_labels(table, axis)
    if labels is not None and dependencies.is_pandas_index(fixed) and fixed.dtype != bool:
        fixed = _positions_of(fixed, labels, axis)
    given = np.asarray([] if fixed is None else sorted(fixed) if isinstance(fixed, set) else fixed)
    if given.dtype.kind == "O" and all(isinstance(flag, bool | np.bool_) for flag in given.flat):
        given = given.astype(bool)
    if not given.size:
        return np.empty(0, dtype=np.intp)
    if given.dtype == bool:
        if given.shape != (count,):
            raise ValueError(
                f"The 'fixed' parameter must be a mask with one entry for each of the {count} "
                f"{word}s, or {word} numbers. Got a mask of shape {given.shape} instead."
            )
        if column_types(fixed) == [bool]:
            refuse_reordered(fixed, "fixed", table, axis)
        return np.flatnonzero(given)
    if count > 2 and given.shape == (count,) and set(given.tolist()) <= {0, 1}:
        raise ValueError(
            f"fixed looks like a mask of zeros and ones, but numbers name {word}s. Pass it as "
            "booleans, with np.asarray(fixed, dtype=bool)."
        )
    allowed = f"a list of {word} numbers from 0 to {count - 1}"
    require("fixed", fixed, given.ndim <= 1 and given.dtype.kind in "iu", allowed)
    given = given.ravel()
    outside = given[(given < 0) | (given >= count)]
    require("fixed", outside[:8].tolist(), not len(outside), allowed)
    numbers, repeats = np.unique(given, return_counts=True)
    if repeats.max() > 1:
        raise ValueError(
            f"The 'fixed' parameter must be free of repeats, but {word} "
            f"{numbers[repeats.argmax()]} is repeated. Name each {word} once."
        )
    return given.astype(np.intp)


def _positions_of(fixed: Any, labels: Any, axis: str) -> Indices:
    """A part of a frame's index holds labels, which differ from positions after any filtering."""
    positions, missing = labels.get_indexer_non_unique(fixed)
    if len(missing) or len(positions) > len(fixed):
        found = f"lacks {fixed[missing].tolist()[0]!r}" if len(missing) else "repeats some of them"
        raise ValueError(
            f"fixed is an Index, so it holds labels, but the frame's {axis} {found}. Pass a "
            "boolean mask, or fixed.to_numpy() if it holds positions."
        )
    return np.asarray(positions)


# --- Equal on paper is allowed: a value meets a limit that it passes only by rounding.
# So ``1 - 0.7`` is within 0.3, a float32 0.1 is within 0.1, and loads of 0.1 and 0.2 fit a capacity
# of 0.3. Each limit is widened once, by as much as the rounding of the caller's numbers explains.
# The search, both bounds and the final check all work with the wider limit. This module tells how
# finely numbers were rounded. ``limits.py`` applies that to distances and to
# loads.


def precision_of(numbers: Any) -> float:
    """The machine epsilon of the type in which these numbers were rounded.

    They may have become float64 since, as a function's values and demands do.
    """
    values = np.asarray(numbers)
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        return float(np.finfo(values.dtype).eps)
    values = finite_floats(values)
    if not fits_type(values, np.float32):
        return EPS
    has_many_digits = ~is_whole(np.ldexp(np.frexp(values)[0], _EXACT_DIGITS))
    return SINGLE_EPS if (has_many_digits & ~is_whole(values * _EXACT_PARTS)).any() else EPS


def finite_floats(values: Array) -> Array:
    values = values.astype(np.float64).ravel()
    return values[np.isfinite(values)]


def fits_type(values: Array, dtype: Any) -> bool:
    """Whether that type of float holds all these values exactly."""
    with np.errstate(over="ignore", under="ignore"):
        return np.array_equal(values.astype(dtype), values)


def is_whole(values: Any) -> Array:
    return np.asarray(np.floor(values) == values)
