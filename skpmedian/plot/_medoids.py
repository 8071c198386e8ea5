"""Each medoid among the rows that it stands for: as a curve, or column by column."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import sparse

from .._frames import column_names, column_types, for_numpy, is_frame, one_by_one, plain, taken
from .._inspection.fitted import Fitted, final_estimator, require_training_rows
from .._inspection.profile import Categories, Description, Numbers, Profile, percent, shortened
from .._runtime.run import start_run
from .._solver.base.sampling import group_by_label
from .._types import Array, Floats, Indices
from ._style import as_plain_text, cluster_colours, cluster_sizes, counted, largest, one_at_a_time

_MOST_PANELS, _MOST_MEMBERS, _MOST_COLUMN_NAMES = 36, 50, 20
_MOST_TABLE_PANELS, _MOST_LINES = 12, 14
_TEXT_AT, _TEXT_END = 1.07, 2.5  # Beside bars that run from 0 to 1.


@one_at_a_time
def plot_medoids(model: Any, X: Any) -> Array:
    """Draw a small panel for each cluster, with its medoid among up to 50 of its rows.

    Series, such as typical days, and other plain numbers are drawn as curves, for the 36 largest
    clusters. A mixed table, or a frame that went through a pipeline, gets a line for each of its 14
    most telling columns, for the 12 largest. Each line has the medoid's value as X holds it, and
    shows where its cluster ranks in that column, or how much of the cluster shares its category.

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
    estimator, X, rng = final_estimator(model), plain(X), np.random.default_rng(0)
    _check_rows(model, X)
    is_mixed = is_frame(X) and any(dtype.kind not in "fiu" for dtype in column_types(X))
    has_units = model is not estimator and 0 < len(column_names(X)) <= _MOST_COLUMN_NAMES
    is_table = estimator.metric == "gower" or is_mixed or has_units
    sizes, colours = cluster_sizes(estimator), cluster_colours(estimator.n_clusters_)
    shown = largest(sizes, _MOST_TABLE_PANELS if is_table else _MOST_PANELS)
    members = group_by_label(estimator.labels_, len(sizes))
    rows = [np.sort(rng.permutation(members[cluster])[:_MOST_MEMBERS]) for cluster in shown]
    which = f"The {len(shown)} largest of {len(sizes):,} clusters" * (len(shown) < len(sizes))
    if is_table:
        axes, key = _tables(X, estimator, shown, rows, colours)
    else:
        axes, key = _curves(X, estimator.medoid_indices_[shown], rows, colours[shown]), ""
    for ax, cluster in zip(axes, shown, strict=True):
        ax.set_title(f"{cluster}: {counted(sizes[cluster], 'row')}", fontsize="medium")
    axes[0].figure.suptitle(f"{which or 'Each cluster'}, with the medoid in black{key}")
    return axes


def _check_rows(model: Any, X: Any) -> None:
    estimator = final_estimator(model)
    if estimator.metric != "precomputed" or model is not estimator:
        with start_run(estimator.n_jobs):
            Fitted.of(model, X)
        return
    shape = X.shape if hasattr(X, "shape") else (len(X),)
    require_training_rows(estimator, shape[0])
    if shape == (shape[0], shape[0]):
        raise ValueError(
            "plot_medoids draws the rows, but X looks like their distances. Pass the rows from "
            "which those were computed."
        )


def _panels(count: int, size: tuple[float, float], margins: tuple[float, float]) -> Array:
    """Each has this size in inches, and the margins make room for the names of the columns."""
    across = count if count <= 4 else int(np.ceil(count**0.5))
    down = -(-count // across)
    inches = max(size[0] * across + margins[0], 5), size[1] * down + margins[1]
    figure, axes = pyplot.figure(figsize=inches, layout="constrained"), list[Axes]()
    for place in range(count):
        first = axes[0] if axes else None
        axes.append(ax := figure.add_subplot(down, across, place + 1, sharex=first, sharey=first))
        ax.tick_params(labelbottom=place + across >= count, labelleft=place % across == 0)
    return np.array(axes, dtype=object)


# --- A table, column by column.


def _tables(
    X: Any, estimator: Any, shown: Indices, rows: list[Indices], colours: Array
) -> tuple[Array, str]:
    """The panels, and what the title must add."""
    profile = Profile(X, estimator.labels_, compares=False)
    columns = profile.by_strength()[:_MOST_LINES]
    axes = _panels(len(shown), (2.7, 0.22 * len(columns) + 0.45), (1.3, 0.8))
    for ax, cluster, members in zip(axes, shown, rows, strict=True):
        place, medoid = 1 + profile.names.index(str(cluster)), estimator.medoid_indices_[cluster]
        for line, column in enumerate(columns):
            text = _draw_line(ax, line, column, (place, medoid, members), colours[cluster])
            ax.text(_TEXT_AT, line, text, va="center", size="small", parse_math=False)
        ax.barh(range(len(columns)), 1, 0.7, color="0.94", zorder=0)
        names = [as_plain_text(shortened(column.name)) for column in columns]
        ax.set_yticks(range(len(columns)), names, size="small")
        ax.set(xlim=(-0.05, _TEXT_END), ylim=(len(columns) - 0.5, -0.5), xticks=[], frame_on=False)
        ax.tick_params(length=0)
    key = (
        "Ticks: its rows, from the lowest rank to the highest. Bars: those with the same category."
    )
    axes[0].figure.supxlabel(key.replace(". ", ".\n"), size="small")
    cut = f"\nin the {len(columns)} most telling of {len(profile.columns):,} columns"
    return axes, cut * (len(columns) < len(profile.columns))


def _draw_line(
    ax: Axes, line: int, column: Description, cluster: tuple[int, int, Indices], colour: Any
) -> str:
    """Draw one column of one cluster, and return the medoid's value in it."""
    place, medoid, members = cluster
    code, codes = column.codes[medoid], column.codes[members]
    if isinstance(column, Numbers):
        ranks = column.ranks[codes[codes >= 0]] + 0.5
        ax.vlines(ranks, line - 0.35, line + 0.35, [colour], alpha=0.35, linewidth=2)
        if code >= 0:
            ax.plot(column.ranks[code] + 0.5, line, "o", color="black", markersize=5)
            return column.value(code)
    elif isinstance(column, Categories) and code >= 0:
        present, shares = column.shares(place)
        ax.barh(line, share := shares[present == code].sum(), 0.7, color=colour, alpha=0.6)
        return f"{shortened(column.value(code), 15)} ({percent(share)})"
    return "missing"


# --- Series and other plain numbers, as curves.


def _curves(X: Any, medoids: Indices, rows: list[Indices], colours: Array) -> Array:
    names = list(map(as_plain_text, column_names(X)))
    names, curves = names * (len(names) <= _MOST_COLUMN_NAMES), _as_numbers(X, medoids)
    axes = _panels(len(medoids), (2.4, 1.7), (0, 0.7 + 0.06 * max(map(len, names), default=0)))
    for ax, medoid, members, colour in zip(axes, curves, rows, colours, strict=True):
        lines = [np.column_stack([np.arange(len(row)), row]) for row in _as_numbers(X, members)]
        ax.add_collection(LineCollection(lines, colors=[colour], alpha=0.3, linewidths=0.8))
        ax.plot(medoid, color="black", marker="." if len(medoid) <= _MOST_COLUMN_NAMES else "")
        if names:
            ax.set_xticks(range(len(names)), names, rotation=90, fontsize="small")
    return axes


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
