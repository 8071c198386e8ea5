"""Each medoid as a curve, over some of the rows that it stands for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import sparse

from .._frames import as_objects, column_names, for_numpy, is_frame, one_by_one, plain, taken
from .._inspection.fitted import Fitted, final_estimator, require_training_rows
from .._runtime.run import start_run
from .._solver.base.sampling import group_by_label, lowest
from .._types import Array, Floats, Indices
from .._validation.space import measurable
from .._validation.tables import MixedTable
from ._style import OUTLINED, cluster_colours, cluster_sizes, counted, one_at_a_time

_MOST_PANELS, _MOST_MEMBERS, _MOST_COLUMN_NAMES = 36, 50, 20
_MOST_VALUES = 8  # So many of a medoid's values can be written along its curve.


@one_at_a_time
def plot_medoids(model: Any, X: Any) -> Array:
    """Draw a small panel for each cluster, with the medoid as a curve over up to 50 of its rows.

    It suits series, such as typical days, and tables of a few columns. The values are those of X.
    To see them after the scaler of a pipeline, pass ``model[-1]`` and ``model[:-1].transform(X)``.
    Under "gower", each column runs from 0 to 1. Of more than 36 clusters, the largest are drawn.

    Parameters
    ----------
    model : PMedianClustering or Pipeline
        A fitted estimator, or a pipeline that ends in one.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The data of its fit, in the same order. Series may differ in length. With "precomputed",
        pass the rows from which the distances were computed.

    Returns
    -------
    axes : ndarray of Axes
        The panels, in the order of their clusters. They share one new figure.
    """
    estimator, rng = final_estimator(model), np.random.default_rng(0)
    curves_of, names = _curves(model, plain(X))
    sizes, members = (
        cluster_sizes(estimator),
        group_by_label(estimator.labels_, estimator.n_clusters_),
    )
    shown, colours = lowest(-sizes.astype(float), _MOST_PANELS), cluster_colours(len(sizes))
    medoids = curves_of(estimator.medoid_indices_[shown])
    axes = _panels(len(shown), names if 0 < len(names) <= _MOST_COLUMN_NAMES else [])
    for ax, cluster, medoid in zip(axes, shown, medoids, strict=True):
        rows = np.sort(rng.permutation(members[cluster])[:_MOST_MEMBERS])
        lines = [np.column_stack([np.arange(len(curve)), curve]) for curve in curves_of(rows)]
        ax.add_collection(
            LineCollection(lines, colors=colours[[cluster]], alpha=0.3, linewidths=0.8)
        )
        ax.plot(medoid, color="black", marker="." if len(medoid) <= _MOST_COLUMN_NAMES else "")
        ax.set_title(f"{cluster}: {counted(sizes[cluster], 'row')}", fontsize="medium")
    if estimator.metric == "gower" and 0 < len(names) <= _MOST_VALUES:
        for ax, medoid, cells in zip(
            axes, medoids, as_objects(estimator.cluster_centers_)[shown], strict=True
        ):
            _write_values(ax, medoid, cells)
    which = f"The {len(shown)} largest of {len(sizes):,} clusters" * (len(shown) < len(sizes))
    axes[0].figure.suptitle(f"{which or 'Each cluster'}, with the medoid in black")
    return axes


def _curves(model: Any, X: Any) -> tuple[Callable[[Indices], list[Floats]], list[Any]]:
    """A function from rows to their curves, and the names along those."""
    estimator = final_estimator(model)
    if estimator.metric == "precomputed" and model is estimator:
        shape = X.shape if hasattr(X, "shape") else (len(X),)
        require_training_rows(estimator, shape[0])
        if shape == (shape[0], shape[0]):
            raise ValueError(
                "plot_medoids draws the rows as curves, but X looks like their distances. Pass "
                "the rows from which those were computed."
            )
        return lambda rows: _as_numbers(X, rows), column_names(X)
    with start_run(estimator.n_jobs):
        seen = Fitted.of(model, X).X
    if not isinstance(seen, MixedTable):
        return lambda rows: _as_numbers(X, rows), column_names(X)
    encoded = measurable("gower", estimator._metric_params, seen)[0]
    encoded -= np.fmin.reduce(encoded)
    encoded /= np.fmax(np.fmax.reduce(encoded), 1.0)  # Categories have the codes 0, 1, 2 and so on.
    return lambda rows: list(encoded[rows]), list(seen.names)


def _as_numbers(X: Any, rows: Indices) -> list[Floats]:
    """The channels of a series follow each other."""
    try:
        block = X.tocsr()[rows].toarray() if sparse.issparse(X) else taken(X, rows)
        samples = np.asarray(for_numpy(block)) if is_frame(block) else one_by_one(block)
        return [np.asarray(sample, dtype=np.float64).ravel(order="F") for sample in samples]
    except (ValueError, TypeError) as error:
        raise ValueError(
            "plot_medoids draws the rows as curves, but X holds values that are not numbers. Read "
            "the medoids in cluster_centers_, or use plot_clusters."
        ) from error


def _write_values(ax: Axes, heights: Floats, cells: Array) -> None:
    """The height of a category says nothing about which one it is."""
    ax.margins(0.2)
    for place in np.flatnonzero(np.isfinite(heights)):
        text = f"{cells[place]:.4g}" if isinstance(cells[place], float) else f"{cells[place]!s:.10}"
        note = ax.annotate(text, (place, heights[place]), (0, 4), textcoords="offset points")
        note.set(ha="center", fontsize="x-small", parse_math=False, path_effects=OUTLINED)


def _panels(count: int, names: list[Any]) -> Array:
    across = count if count <= 4 else int(np.ceil(count**0.5))
    down = -(-count // across)
    size = max(2.4 * across, 5), 1.7 * down + 0.7 + 0.06 * max(map(len, map(str, names)), default=0)
    figure = pyplot.figure(figsize=size, layout="constrained")
    axes: list[Axes] = []
    for place in range(count):
        first = axes[0] if axes else None
        axes.append(ax := figure.add_subplot(down, across, place + 1, sharex=first, sharey=first))
        if names:
            # Ticks are made anew as the axis changes, so each text itself must say that $ is plain.
            texts = [str(name).replace("$", r"\$") for name in names]
            ax.set_xticks(range(len(names)), texts, rotation=90, fontsize="small")
        ax.tick_params(labelbottom=place + across >= count, labelleft=place % across == 0)
    return np.array(axes, dtype=object)
