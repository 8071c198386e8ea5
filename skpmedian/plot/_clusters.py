"""The rows as points, coloured by cluster."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.utils import check_array

from .._distances.costs import largest_finite
from .._distances.nearest import assign
from .._distances.passes import whole_matrix
from .._distances.sources.sparse import without_empty_columns
from .._frames import column_names, for_numpy, plain, vector_column
from .._inspection.fitted import Fitted, as_clustered, final_estimator, require_training_rows
from .._runtime.jit import matrix_product
from .._runtime.run import evenly_spaced, start_run
from .._types import Array
from .._validation.features import ON_SPHERE, with_blanks_filled
from ._style import (
    MOST_NAMED,
    OUTLINED,
    axes_or_new,
    cluster_colours,
    cluster_sizes,
    counted,
    one_at_a_time,
    verdict,
    without_offsets,
)

_NUMBER_ROOM = 0.07  # Among many clusters, each number keeps this share of the picture clear.

_MOST_PROJECTED_ROWS = 5000
_MOST_LANDMARKS = 100
_ROUNDING = 1e-4  # A row is a medoid if it is within this share of the usual distance from one.
_FLATTEST_MAP = 20  # Two features whose ranges differ more are no map, and get a scale each.


@one_at_a_time
def plot_clusters(model: Any, X: Any, ax: Axes | None = None) -> Axes:
    """Draw the samples, coloured by cluster, with their medoids.

    Up to 20 clusters get their numbers, and a legend with their sizes. Of more, the largest that
    have room get a number. More than two features are projected on their first two principal
    components, after the earlier steps of a pipeline. Latitude and longitude are drawn as a map.
    Samples without coordinates, such as strings, mixed rows or a precomputed matrix, are placed by
    their distances to the medoids.

    Parameters
    ----------
    model : PMedianClustering or Pipeline
        A fitted estimator, or a pipeline that ends in one.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The training samples in their order, or any numeric embedding of them, such as two columns.
    ax : Axes, default=None
        Where to draw; None makes a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.
    """
    estimator = final_estimator(model)
    points, names, aspect = place_rows(model, plain(X))
    ax, count = axes_or_new(ax), estimator.n_clusters_
    colours, size = cluster_colours(count), np.clip(12_000 / len(points), 0.6, 20)
    shades = np.vstack([colours, [0.8, 0.8, 0.8, 1]])[estimator.labels_]  # Grey is for no cluster.
    ax.scatter(
        points[:, 0], points[:, 1], size, shades, linewidths=0, rasterized=len(points) > 5000
    )
    medoids, size = points[estimator.medoid_indices_], np.clip(1000 / count, 3, 80)
    across, up = medoids.T
    ax.scatter(across, up, size, c="black", marker="X", edgecolors="white", linewidths=size / 100)
    numbered = _with_room(medoids, points, cluster_sizes(estimator))
    _number(ax, medoids, numbered)
    if count <= MOST_NAMED:
        marks = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in colours]
        lines = [f"{k}: {counted(rows, 'row')}" for k, rows in enumerate(cluster_sizes(estimator))]
        beside = {"bbox_to_anchor": (1, 1), "frameon": False, "labelspacing": 0.3}
        ax.legend(marks, lines, loc="upper left", title="cluster", fontsize="small", **beside)
    if aspect is not None and ax.get_xscale() == ax.get_yscale() == "linear":
        # Matplotlib cannot widen the limits of axes that share both with others.
        groups = ax.get_shared_x_axes(), ax.get_shared_y_axes()
        is_shared = all(len(group.get_siblings(ax)) > 1 for group in groups)
        ax.set_aspect(aspect, adjustable="box" if is_shared else "datalim")
    without_offsets(ax.xaxis, ax.yaxis)
    ax.set_xlabel(names[0], parse_math=False)
    ax.set_ylabel(names[1], parse_math=False)
    ax.set_title(
        _title(estimator) + "\n(only some of the largest are numbered)" * (count > MOST_NAMED)
    )
    return ax


def _with_room(medoids: Array, points: Array, sizes: Array) -> list[int]:
    """The clusters to number. Too many numbers would hide the points, and each other."""
    if len(medoids) <= MOST_NAMED:
        return list(range(len(medoids)))
    room, chosen = _NUMBER_ROOM * (np.nanmax(points, 0) - np.nanmin(points, 0)), list[int]()
    for cluster in np.argsort(-sizes, kind="stable")[: 2 * MOST_NAMED].tolist():
        if (np.abs(medoids[chosen] - medoids[cluster]) > room).any(axis=1).all():
            chosen.append(cluster)
    return chosen[:MOST_NAMED]


def _number(ax: Axes, medoids: Array, clusters: list[int]) -> None:
    size = 11 if len(medoids) <= MOST_NAMED else 8
    style: dict[str, Any] = {"fontsize": size, "fontweight": "bold", "path_effects": OUTLINED}
    for cluster, (across, up) in zip(clusters, medoids[clusters], strict=True):
        ax.annotate(str(cluster), (across, up), (size / 3, 2), textcoords="offset points", **style)


def _title(estimator: Any) -> str:
    clusters, bound = counted(estimator.n_clusters_, "cluster"), estimator.n_clusters_bound_
    if bound is None:
        return clusters + verdict(estimator)
    return f"{clusters} (at least {bound:,} needed){verdict(estimator)}"


# --- Two coordinates for each training row, whatever kind of data it is.


class Placing(NamedTuple):
    points: Array
    names: list[str]
    aspect: float | None = None  # On a map, the length of a unit upwards over one across.


def place_rows(model: Any, X: Any) -> Placing:
    """Rows without any value are placed at NaN, where nothing is drawn."""
    estimator = final_estimator(model)
    placing = _place(model, X, is_blank := (estimator.labels_ < 0) & (estimator.distances_ == 0))
    return placing._replace(points=np.where(is_blank[:, None], np.nan, placing.points))


def _place(model: Any, X: Any, is_blank: Array) -> Placing:
    estimator = final_estimator(model)
    if (table := _numbers_in(X, is_blank)) is not None:
        require_training_rows(estimator, table.shape[0])
        is_embedding = _is_embedding(model, X, table)
        if table.shape[1] <= 2:
            return _as_they_are(estimator, table, column_names(X))
        if is_embedding:
            return _projected(table)
    with start_run(estimator.n_jobs):
        fitted = Fitted.of(model, X)
    # Without the scaler of a pipeline, the widest column would make the picture.
    table = _numbers_in(as_clustered(model, X), is_blank)
    if estimator.metric in ("gower", "precomputed") or table is None:
        return _by_landmarks(fitted)
    return _projected(table) if table.shape[1] > 2 else _as_they_are(estimator, table, [])


def _is_embedding(model: Any, X: Any, table: Any) -> bool:
    """Whether X is other than the data of the fit. That data in another order is refused."""
    estimator, names = final_estimator(model), getattr(model, "feature_names_in_", None)
    if getattr(model, "n_features_in_", table.shape[1]) != table.shape[1]:
        return True
    if names is not None and column_names(X) not in ([], list(names)):
        return True
    with start_run(estimator.n_jobs):
        try:
            to_medoids = estimator._costs_to_medoids(estimator._checked(as_clustered(model, X)))[0]
        except (ValueError, TypeError, KeyError):
            return True
        try:
            Fitted.of(model, X)
        except ValueError:
            labels, distances = assign(to_medoids, lowest_on_ties=False)
            is_medoid = distances <= _ROUNDING * np.median(distances)
            if len(np.unique(labels[is_medoid])) == estimator.n_clusters_:
                raise
            return True
    return False


def _numbers_in(X: Any, is_blank: Array) -> Any:
    """X as a table of finite numbers, apart from blank rows, or None if it is not one."""
    vectors = vector_column(X)
    options = {
        "accept_sparse": "csr",
        "dtype": [np.float64, np.float32],
        "ensure_all_finite": False,
    }
    try:
        table = check_array(for_numpy(X) if vectors is None else vectors, **options)
    except (ValueError, TypeError):
        return None
    if not sparse.issparse(table) and len(table) == len(is_blank):
        table = with_blanks_filled(table, is_blank)
    return table if np.isfinite(table.data if sparse.issparse(table) else table).all() else None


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
    sample = table[evenly_spaced(table.shape[0], _MOST_PROJECTED_ROWS)]
    if min(table.shape) <= 2 or not abs(sample[1:] - sample[:-1]).sum():  # PCA needs some spread.
        points = table[:, :2].toarray() if sparse.issparse(table) else table[:, :2]
        return Placing(np.pad(points, [(0, 0), (0, 2 - points.shape[1])]), ["", ""])
    points = PCA(2, random_state=0).set_output(transform="default").fit(sample).transform(table)
    return Placing(points, ["principal component 1", "principal component 2"])


def _by_landmarks(fitted: Fitted) -> Placing:
    """Classical scaling of some medoids, among which each sample is placed by its distances."""
    estimator = fitted.estimator
    chosen = evenly_spaced(estimator.n_clusters_, _MOST_LANDMARKS)
    with start_run(estimator.n_jobs):
        to_medoids = estimator._costs_to_medoids(fitted.X)[0]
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
