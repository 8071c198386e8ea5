"""Rousseeuw's silhouette plot."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._inspection.fitted import Fitted, final_estimator
from .._inspection.summary import silhouettes_of_all
from .._runtime.run import evenly_spaced, start_run
from .._solver.base.sampling import group_by_label
from .._types import Array, Floats
from ._style import MOST_NAMED, axes_or_new, cluster_colours, counted, one_at_a_time

_MOST_STEPS = 500  # A screen shows no more of one cluster's outline.
# As shares of all rows: the space between two named clusters, and the height of a line of text.
_SPACING, _LINE_HEIGHT = 0.015, 0.045


@one_at_a_time
def plot_silhouette(model: Any, X: Any, ax: Axes | None = None) -> Axes:
    """Draw the silhouette of every row, cluster by cluster, with the best rows on top.

    A wide, blunt shape is a cluster that stands apart. Rows to the left of 0 are on average nearer
    to another cluster. Every row counts once, and the time grows with the square of the rows.

    Parameters
    ----------
    model : PMedianClustering or Pipeline
        A fitted estimator, or a pipeline that ends in one.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The data of its fit, in the same order.
    ax : Axes, default=None
        Where to draw; None makes a new figure.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.
    """
    estimator = final_estimator(model)
    with start_run(estimator.n_jobs):
        rows = np.flatnonzero(~(fitted := Fitted.of(model, X)).is_empty)
        labels, count = estimator.labels_[rows], estimator.n_clusters_
        costs = fitted.costs_for_one_pass().restrict(rows, rows)
        values = silhouettes_of_all(costs, labels, np.ones(len(labels)))
    groups = [np.sort(values[rows])[::-1] for rows in group_by_label(labels, count)]
    sizes, is_named = np.array([len(group) for group in groups]), count <= MOST_NAMED
    heights = sizes.astype(np.float64)
    if is_named:  # The more lines there are, the more they stretch the axis.
        line = _LINE_HEIGHT * (1 + count / MOST_NAMED)
        heights = np.maximum(sizes + _SPACING * len(values), line * len(values))
    tops = np.cumsum(heights) - (heights + sizes) / 2
    shapes = [_outline(group, top) for group, top in zip(groups, tops, strict=True)]

    ax, colours = axes_or_new(ax), cluster_colours(count)
    ax.add_collection(
        PolyCollection(shapes, facecolors=colours, edgecolors=colours, linewidths=0.3)
    )
    ax.axvline(0, color="black", linewidth=0.8)
    ax.axvline(values.mean(), color="black", linestyle="--", linewidth=0.8)
    if is_named:
        ax.set_yticks(tops + sizes / 2, [_caption(*each) for each in enumerate(groups)])
    else:
        shown = np.unique(np.searchsorted(tops, np.linspace(0, tops[-1], 10)))
        ax.set_yticks((tops + sizes / 2)[shown], [str(cluster) for cluster in shown])
    ax.set(xlim=(min(values.min(), 0) - 0.05, 1), ylim=(heights.sum(), 0))
    ax.set(xlabel="silhouette", ylabel="cluster", title=f"Mean silhouette {values.mean():.2f}")
    return ax


def _outline(descending: Floats, top: float) -> Array:
    edges = evenly_spaced(len(descending) + 1, _MOST_STEPS)
    widths = np.concatenate([[0.0], np.repeat(descending[edges[:-1]], 2), [0.0]])
    return np.column_stack([widths, top + np.repeat(edges, 2)])


def _caption(cluster: int, values: Floats) -> str:
    mean = f", mean {values.mean():.2f}" if len(values) else ""
    return f"{cluster}: {counted(len(values), 'row')}{mean}"
