"""Pictures of fits and paths. They need matplotlib, which the ``plot`` extra installs."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from ._containers import column_names, for_numpy, vector_column
from ._distances.costs import largest_finite
from ._distances.sources.sparse_columns import without_empty_columns
from ._layouts import plain
from ._runtime.kernels import matrix_product
from ._types import Array

try:
    from matplotlib import colormaps, pyplot
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("skpmedian.plot needs matplotlib: pip install matplotlib") from error

__all__ = ["plot_clusters", "plot_history", "plot_path"]

_MOST_PROJECTED_ROWS = 5000
_MOST_LANDMARKS = 300


def plot_clusters(model: Any, X: Any, ax: Axes | None = None) -> Axes:
    """Draw the samples, coloured by cluster, with their medoids.

    More than two features are projected on their first two principal components. Under haversine,
    longitude and latitude are drawn in degrees. Samples without coordinates, such as strings, mixed
    rows or a precomputed matrix, are placed by their distances to the medoids.

    Parameters
    ----------
    model : PMedianClustering or Pipeline
        A fitted estimator, or a pipeline that ends in one.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The training samples in their order, or any numeric embedding of them.
    ax : Axes, default=None
        Where to draw; None makes a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.
    """
    X = plain(X)
    whole, model, columns = model, _fitted(model), column_names(X) or None
    coordinates = _coordinates(model, X)
    X = np.asarray(whole.transform(X)) if coordinates is None else coordinates
    if X.shape[0] != len(model.labels_):
        raise ValueError(
            f"X has {X.shape[0]} rows, but the model was fitted on {len(model.labels_)}. Pass the "
            "training samples."
        )
    if coordinates is None:
        points, names = _by_landmarks(X, model.medoid_indices_)
    else:
        points, names = _plane(X, columns)
    if model.metric == "haversine" and np.array_equal(
        X[model.medoid_indices_], model.cluster_centers_
    ):
        points, names = np.degrees(points[:, ::-1]), ["longitude", "latitude"]
    ax = ax or pyplot.subplots(layout="constrained")[1]
    palette = colormaps["tab10" if len(model.medoid_indices_) <= 10 else "tab20"]
    size = np.clip(12_000 / len(points), 0.6, 20)
    colours = palette(model.labels_ % palette.N)
    ax.scatter(
        points[:, 0], points[:, 1], size, c=colours, linewidths=0, rasterized=len(points) > 5000
    )
    size = np.clip(3000 / len(model.medoid_indices_), 3, 80)
    across, up = points[model.medoid_indices_].T
    ax.scatter(across, up, size, c="black", marker="X", edgecolors="white", linewidths=size / 100)
    ax.set(xlabel=names[0], ylabel=names[1], title=f"{len(up)} medoids{_verdict(model)}")
    return ax


def plot_history(model: Any, ax: Axes | None = None) -> Axes:
    """Draw the cost and the verified bound over the time of a fit.

    Parameters
    ----------
    model : PMedianClustering or Pipeline
        A fitted estimator, or a pipeline that ends in one.
    ax : Axes, default=None
        Where to draw; None makes a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.
    """
    model = _fitted(model)
    seconds, cost, bound = (model.history_[name] for name in ("seconds", "cost", "bound"))
    ax = ax or pyplot.subplots(layout="constrained")[1]
    ax.step(seconds, cost, "o-", where="post", label="cost")
    # A bound of zero would flatten everything else.
    if (proven := bound > 0).any():
        ax.step(seconds[proven], bound[proven], "s-", where="post", label="lower bound")
        ax.fill_between(seconds, bound, cost, where=proven, step="post", color="grey", alpha=0.15)
    ax.set(xlabel="seconds", ylabel="cost", title=f"Cost {model.inertia_:.6g}{_verdict(model)}")
    ax.set_xlim(left=0)
    ax.update_datalim([(0, model.inertia_ * 0.999), (0, model.inertia_ * 1.0002)])
    ax.autoscale_view()
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend()
    return ax


def plot_path(path: Any, ax: Axes | None = None) -> Axes:
    """Draw the cost over p, the band in which the optimum must lie, and the silhouette.

    Parameters
    ----------
    path : dict or DataFrame
        What `p_median_path` returned.
    ax : Axes, default=None
        Where to draw; None makes a new figure. The silhouette goes on a twin of it.

    Returns
    -------
    ax : Axes
        The axes of the cost.
    """
    p, cost, bound, silhouette = (
        np.asarray(path[name]) for name in ("n_clusters", "cost", "bound", "silhouette")
    )
    ax = ax or pyplot.subplots(layout="constrained")[1]
    ax.plot(p, cost, ".-", color="C0", label="cost")
    ax.fill_between(p, bound, cost, color="C0", alpha=0.3, label="where the optimum lies")
    ax.set(xlabel="number of clusters", ylabel="cost")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    twin, best = ax.twinx(), silhouette.argmax()
    twin.plot(p, silhouette, ".--", color="C1", label=f"silhouette, best at {p[best]}")
    twin.plot(p[best], silhouette[best], "o", color="C1")
    twin.set_ylabel("medoid silhouette")
    handles = ax.get_legend_handles_labels()[0] + twin.get_legend_handles_labels()[0]
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _fitted(model: Any) -> Any:
    while isinstance(model, Pipeline):
        model = model[-1]
    check_is_fitted(model)
    return model


def _verdict(model: Any) -> str:
    if model.gap_ < 1e-5:
        return ", gap under 0.001%"
    return f", gap {100 * model.gap_:.2g}%" if model.gap_ < 1 else ""


def _coordinates(model: Any, X: Any) -> Any:
    """X as a table of finite numbers; None if it is not one, or holds distances."""
    if model.metric == "precomputed" and np.shape(X) == (len(model.labels_),) * 2:
        return None
    try:
        return check_array(
            vector_column(X) or for_numpy(X), accept_sparse="csr", dtype=[np.float64, np.float32]
        )
    except (ValueError, TypeError):
        return None


def _by_landmarks(distances: Array, medoids: Array) -> tuple[Array, list[str]]:
    """Classical scaling of the medoids, among which each sample is placed by its distances."""
    farthest = largest_finite(distances) or 1.0
    distances = np.minimum(distances, 2 * farthest, dtype=np.float64)
    if len(medoids) < 3:
        return _plane(distances, [f"distance to medoid {k}" for k in range(len(medoids))])
    chosen = np.arange(0, len(medoids), -(-len(medoids) // _MOST_LANDMARKS))
    squares = np.square(distances[:, chosen] / farthest)
    among = (squares[medoids[chosen]] + squares[medoids[chosen]].T) / 2
    means = among.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - among - means.mean()) / 2)
    # Medoids on a line span no second axis, and dividing by its length would only spread noise.
    lengths = np.sqrt(np.maximum(values[:-3:-1], 1e-3 * values[-1] or 1.0))
    points = matrix_product(means - squares, vectors[:, :-3:-1]) / (2 * lengths) * farthest
    return points, ["principal coordinate 1", "principal coordinate 2"]


def _plane(X: Any, columns: Any) -> tuple[Array, list[str]]:
    """Two coordinates for each row, and their names."""
    if sparse.issparse(X) and X.shape[1] > 2:
        (X,) = without_empty_columns([X])
    if min(X.shape) > 2:
        sample = X[:: -(-X.shape[0] // _MOST_PROJECTED_ROWS)]
        return PCA(2, random_state=0).fit(sample).transform(X), ["component 1", "component 2"]
    points = X[:, :2].toarray() if sparse.issparse(X) else X[:, :2]
    names = (
        ["feature 0", "feature 1"]
        if len(columns or ()) != X.shape[1]
        else [str(name) for name in columns[:2]]
    )
    if X.shape[1] == 1:
        return np.column_stack([points, np.arange(len(points))]), [names[0], "row"]
    return points, names
