"""Two coordinates for each training row, whatever kind of data it is."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.utils import check_array

from .._containers import column_names, for_numpy, vector_column
from .._distances.costs import largest_finite
from .._distances.sources.sparse_columns import without_empty_columns
from .._distances.whole_matrix import whole_matrix
from .._fitted import Fitted, as_clustered, final_estimator, require_training_rows
from .._input.numeric.features import ON_SPHERE
from .._runtime.kernels import matrix_product
from .._runtime.run import evenly_spaced, start_run
from .._types import Array

_MOST_PROJECTED_ROWS = 5000
_MOST_LANDMARKS = 100
_FLATTEST_MAP = 20  # Two features whose ranges differ more are no map, and get a scale each.


class Placing(NamedTuple):
    points: Array
    names: list[str]
    aspect: float | None = None  # On a map, the length of a unit upwards over one across.


def place_rows(model: Any, X: Any) -> Placing:
    estimator, table = final_estimator(model), _numbers_in(X)
    if table is not None:
        require_training_rows(estimator, table.shape[0])
        if table.shape[1] <= 2:
            return _as_they_are(estimator, table, column_names(X))
        if not _is_data_of_fit(model, X):
            return _projected(table)
    # Without the scaler of a pipeline, the widest column would make the picture.
    X = as_clustered(model, X)
    if estimator.metric in ("gower", "precomputed") or (table := _numbers_in(X)) is None:
        return _by_landmarks(estimator, X)
    return _projected(table) if table.shape[1] > 2 else _as_they_are(estimator, table, [])


def _is_data_of_fit(model: Any, X: Any) -> bool:
    """If not, it is taken for an embedding of that data."""
    with start_run(final_estimator(model).n_jobs), warnings.catch_warnings(action="ignore"):
        try:
            Fitted.of(model, X)
        except (ValueError, TypeError, KeyError):
            return False
    return True


def _numbers_in(X: Any) -> Any:
    """X as a table of finite numbers, or None if it is not one."""
    try:
        return check_array(
            vector_column(X) or for_numpy(X), accept_sparse="csr", dtype=[np.float64, np.float32]
        )
    except (ValueError, TypeError):
        return None


def _as_they_are(estimator: Any, table: Any, columns: list[Any]) -> Placing:
    """For one or two columns."""
    points = table.toarray() if sparse.issparse(table) else table
    names = [str(name) for name in columns] or ["feature 0", "feature 1"]
    if points.shape[1] == 1:
        return Placing(np.column_stack([points, np.arange(len(points))]), [names[0], "row"])
    metric, centres = estimator.metric, estimator.cluster_centers_
    if not isinstance(metric, str) or not isinstance(centres, np.ndarray) or metric == "gower":
        return Placing(points, names)
    medoids = points[estimator.medoid_indices_]
    if metric in ON_SPHERE and np.allclose(medoids, centres):
        return _map(points * (90 / ON_SPHERE[metric]))
    if metric == "haversine" and np.allclose(np.radians(medoids), centres):
        return _map(points)
    narrow, wide = np.sort(np.ptp(points, axis=0))
    is_map = np.array_equal(medoids, centres) and wide < _FLATTEST_MAP * narrow
    return Placing(points, names, 1.0 if is_map else None)


def _map(degrees: Array) -> Placing:
    latitude, longitude = degrees.T
    if np.ptp(longitude % 360) < np.ptp(longitude) / 2:  # The places lie across the date line.
        longitude = longitude % 360
    middle = np.clip((latitude.min() + latitude.max()) / 2, -85, 85)
    aspect = float(1 / np.cos(np.radians(middle)))
    return Placing(np.column_stack([longitude, latitude]), ["longitude", "latitude"], aspect)


def _projected(table: Any) -> Placing:
    if sparse.issparse(table):
        (table,) = without_empty_columns([table])
    if min(table.shape) <= 2:
        points = table[:, :2].toarray() if sparse.issparse(table) else table[:, :2]
        return Placing(np.pad(points, [(0, 0), (0, 2 - points.shape[1])]), ["", ""])
    sample = table[evenly_spaced(table.shape[0], _MOST_PROJECTED_ROWS)]
    points = PCA(2, random_state=0).fit(sample).transform(table)
    return Placing(points, ["principal component 1", "principal component 2"])


def _by_landmarks(estimator: Any, X: Any) -> Placing:
    """Classical scaling of some medoids, among which each sample is placed by its distances."""
    chosen = evenly_spaced(estimator.n_clusters_, _MOST_LANDMARKS)
    with start_run(estimator.n_jobs):
        to_medoids = estimator._costs_to_medoids(estimator._checked(X))
        require_training_rows(estimator, to_medoids.shape[0])
        distances = whole_matrix(to_medoids.restrict(candidates=chosen), np.float64)
    farthest = largest_finite(distances) or 1.0
    np.minimum(distances, 2 * farthest, out=distances)
    if len(chosen) == 1:
        points = np.column_stack([distances, np.arange(len(distances))])
        return Placing(points, ["distance to medoid 0", "row"])
    if len(chosen) == 2:
        return Placing(distances, ["distance to medoid 0", "distance to medoid 1"])
    squares = np.square(distances / farthest)
    among = squares[estimator.medoid_indices_[chosen]]
    among = (among + among.T) / 2
    means = among.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - among - means.mean()) / 2)
    # Medoids on a line span no second axis, and dividing by its length would only spread noise.
    lengths = np.sqrt(np.maximum(values[:-3:-1], 1e-3 * values[-1] or 1.0))
    points = matrix_product(means - squares, vectors[:, :-3:-1]) / (2 * lengths) * farthest
    return Placing(points, ["principal coordinate 1", "principal coordinate 2"])
