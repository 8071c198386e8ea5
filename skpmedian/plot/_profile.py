"""What sets each cluster apart, as a table of coloured cells."""

from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes

from .._inspection.profile import Categories, Description, Profile, percent, shortened
from ._style import as_plain_text, largest, one_at_a_time

_MOST_CLUSTERS, _MOST_COLUMNS = 40, 10
_CELL_INCHES = 1.15, 0.34  # This holds two lines of small text.
_CELL_LETTERS = 17
_FONT_SIZE = 8
_DEEPEST = 0.62  # Black text is still legible on this much of a colour map.
_MOSTLY_MISSING = 0.5


@one_at_a_time
def plot_profile(X: Any, labels: Any, ax: Axes | None = None, *, sample_weight: Any = None) -> Axes:
    """Draw a row for each cluster, and colour the columns in which it differs from the rest.

    A number shows its median, in red if the cluster is high and in blue if it is low. A category
    shows the value that is most overrepresented, with its share, in green. Of more than 10 columns
    the most telling are drawn, and of more than 40 clusters the largest.

    Parameters
    ----------
    X : DataFrame or array-like of shape (n_samples, n_columns)
        As in `cluster_profile`.
    labels : array-like of shape (n_samples,)
        The cluster of each row, from any estimator. Rows with -1 are left out.
    ax : Axes, default=None
        Where to draw; None makes a new figure that fits the table.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.

    Returns
    -------
    ax : Axes
        The axes that were drawn on.
    """
    profile = Profile(X, labels, sample_weight)
    weights, most = profile.groups.sums(), _MOST_COLUMNS
    places = np.append(0, 1 + largest(weights[1:], _MOST_CLUSTERS))
    if ax is None:
        width = _CELL_INCHES[0] * max(min(len(profile.columns), most), 5) + 1.3
        size = width, _CELL_INCHES[1] * len(places) + 1.7
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    else:  # Fewer columns are better than smaller letters.
        inches = np.array(ax.bbox.size) / ax.figure.dpi
        most = int(np.clip(inches[0] // (0.8 * _CELL_INCHES[0]), 3, most))
        places = np.append(0, 1 + largest(weights[1:], max(int(inches[1] / 0.2) - 1, 2)))
    columns = profile.by_strength()[:most]
    cells = [[_cell(column, place) for column in columns] for place in places]
    ax.imshow([[colour for _, colour in row] for row in cells], aspect="auto")
    for (row, place), _ in np.ndenumerate(np.empty((len(places), len(columns)))):
        style: dict[str, Any] = {"ha": "center", "va": "center", "linespacing": 0.95}
        ax.text(place, row, cells[row][place][0], size=_FONT_SIZE, parse_math=False, **style)

    names = ["all", *(shortened(name, 12) for name in profile.names)]
    sides = [f"{names[place]} ({percent(weights[place] / weights[0])})" for place in places]
    heads = [f"{shortened(c.name, _CELL_LETTERS)}\n{c.strength:.2f}" for c in columns]
    ax.set_yticks(range(len(sides)), map(as_plain_text, sides), size=_FONT_SIZE + 1)
    ax.set_xticks(range(len(heads)), map(as_plain_text, heads), size=_FONT_SIZE + 0.5)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.hlines(np.arange(len(places)) + 0.5, -0.5, len(columns) - 0.5, "white")
    ax.vlines(np.arange(len(columns)) + 0.5, -0.5, len(places) - 0.5, "white")
    ax.set(frame_on=False, ylabel="cluster", xlim=(-0.5, len(columns) - 0.5))
    ax.set_ylim(len(places) - 0.5, -0.5)
    ax.set_xlabel(
        "Under each name: the share of its variation that the clusters explain.\n"
        "Red is high, blue is low, and green is more common than overall.",
        size=_FONT_SIZE,
    )
    cut = [
        f"the {len(columns)} most telling of {len(profile.columns):,} columns"
        * (len(columns) < len(profile.columns)),
        f"the {len(places) - 1} largest of {len(profile.names):,} clusters"
        * (len(places) <= len(profile.names)),
    ]
    title = ["What sets the clusters apart", ", ".join(filter(None, cut))]
    ax.set_title("\n".join(filter(None, title)), size="medium")
    return ax


def _cell(column: Description, place: int) -> tuple[str, Any]:
    """Its text and its colour."""
    if column.missing[place] > _MOSTLY_MISSING or not column.has_values(place):
        return f"{percent(column.missing[place])} missing", (0.88, 0.88, 0.88, 1.0)
    label, contrast = column.contrast(place)
    if isinstance(column, Categories):
        name, share = label.rsplit(" ", 1)
        is_short = len(label) <= _CELL_LETTERS
        label = label if is_short else f"{shortened(name, _CELL_LETTERS)}\n{share}"
        return label, _shade("Greens", contrast)
    return label, _shade("Reds" if contrast > 0 else "Blues", abs(contrast))


def _shade(name: str, depth: float) -> Any:
    """From a pale grey, so that a cell which says nothing has no hue."""
    deepest = np.array(colormaps[name](_DEEPEST))
    return depth * deepest + (1 - depth) * np.array([0.96, 0.96, 0.96, 1.0])
