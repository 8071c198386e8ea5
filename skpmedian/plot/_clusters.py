"""The rows as points, coloured by cluster."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._fitted import final_estimator
from .._layouts import plain
from .._types import Array
from ._placing import place_rows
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

_MOST_NUMBERED = 100  # More numbers would hide the points and each other.


@one_at_a_time
def plot_clusters(model: Any, X: Any, ax: Axes | None = None) -> Axes:
    """Draw the samples, coloured by cluster, with their medoids.

    Up to 100 medoids show their cluster's number, and up to 20 clusters get a legend with their
    sizes. More than two features are projected on their first two principal components, after the
    earlier steps of a pipeline. Latitude and longitude are drawn as a map. Samples without
    coordinates, such as strings, mixed rows or a precomputed matrix, are placed by their distances
    to the medoids.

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
    medoids, size = points[estimator.medoid_indices_], np.clip(1500 / count, 3, 80)
    across, up = medoids.T
    ax.scatter(across, up, size, c="black", marker="X", edgecolors="white", linewidths=size / 100)
    if count <= _MOST_NUMBERED:
        _number(ax, medoids)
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
    ax.set_title(_title(estimator))
    return ax


def _number(ax: Axes, medoids: Array) -> None:
    size = 11 if len(medoids) <= MOST_NAMED else 7
    style: dict[str, Any] = {"fontsize": size, "fontweight": "bold", "path_effects": OUTLINED}
    for cluster, (across, up) in enumerate(medoids):
        ax.annotate(str(cluster), (across, up), (size / 3, 2), textcoords="offset points", **style)


def _title(estimator: Any) -> str:
    clusters, bound = counted(estimator.n_clusters_, "cluster"), estimator.n_clusters_bound_
    if bound is None:
        return clusters + verdict(estimator)
    return f"{clusters} (at least {bound:,} needed){verdict(estimator)}"
