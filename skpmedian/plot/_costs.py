"""The cost and its bound over the rounds of a fit, and with the score over each number."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from scipy.signal import find_peaks
from sklearn.base import BaseEstimator

from .._inspection.fitted import final_estimator
from .._runtime.run import evenly_spaced
from .._types import Array
from ._style import OUTLINED, axes_or_new, one_at_a_time, verdict, without_offsets

_MOST_TICKS = 8
_MOST_ON_EVEN_AXIS = 40  # With more clusters, the few would be squeezed into a corner.
LEAST_TOP = 1.0  # Clear clusters score more, so the axis goes at least this high.
# A peak rises by these shares of the axis, and of its own height. Chance makes smaller bumps.
LEAST_OF_AXIS, LEAST_OF_HEIGHT = 0.05, 0.25
_MOST_PEAKS = 4


@one_at_a_time
def plot_history(model: Any, ax: Axes | None = None) -> Axes:
    """Draw the cost and the proven bound after each round of a fit.

    The rounds are evenly spaced, since the first often takes nearly all the time. The seconds at
    which they ended stand above.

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
    model, ax = final_estimator(model), axes_or_new(ax)
    seconds, cost, bound = (model.history_[name] for name in ("seconds", "cost", "bound"))
    rounds = np.arange(1, len(cost) + 1)
    ax.plot(rounds, cost, "o-", label="cost")
    # A bound of zero would flatten everything else.
    if (proven := bound > 0).any():
        ax.plot(rounds[proven], bound[proven], "s-", label="lower bound")
        ax.fill_between(rounds, bound, cost, where=proven, color="grey", alpha=0.15)
    ticks = evenly_spaced(len(rounds), _MOST_TICKS)
    clock = ax.secondary_xaxis("top")
    clock.set_xticks(
        rounds[ticks], [f"{time:,.{2 if time < 10 else 1}f}" for time in seconds[ticks]]
    )
    clock.set_xlabel("seconds")
    ax.set(xlabel="round", xticks=rounds[ticks], xlim=(0.5, max(len(rounds), 1) + 0.5))
    ax.set(ylabel="cost", title=f"Cost {model.inertia_:,.7g}{verdict(model)}")
    ax.update_datalim([(1, model.inertia_ * 0.999), (1, model.inertia_ * 1.0002)])
    ax.autoscale_view()
    without_offsets(ax.yaxis)
    ax.legend()
    return ax


@one_at_a_time
def plot_path(path: Any, ax: Axes | None = None) -> Axes:
    """Draw the score and the cost for each number of clusters, and mark the score's peaks.

    The highest peak is what ``n_clusters="auto"`` chooses, and the others are coarser or finer ways
    to group the rows. Both axes start at 0, so a curve that looks flat is flat.

    Parameters
    ----------
    path : PMedianClustering, Pipeline, dict or DataFrame
        A model that has chosen its number of clusters, or what `p_median_path` returned.
    ax : Axes, default=None
        Where to draw; None makes a new figure. The score goes on a twin of it.

    Returns
    -------
    ax : Axes
        The axes of the cost.
    """
    if isinstance(path, BaseEstimator) and (path := final_estimator(path).path_) is None:
        raise ValueError(
            "The model was given its number of clusters, so it has no path to draw. Fit it with "
            "n_clusters='auto' or with a range, or pass the result of p_median_path."
        )
    p, cost, bound = (np.asarray(path[name]) for name in ("n_clusters", "cost", "bound"))
    # A graph that lacks pairs has no score.
    name = (
        "score"
        if "score" in path and np.isfinite(np.asarray(path["score"])).all()
        else "silhouette"
    )
    score, ax = np.asarray(path[name]), axes_or_new(ax)
    twin = ax.twinx()
    twin.plot(p, score, ".-", color="C0", label=f"{name}: higher means clearer clusters")
    _mark_peaks(twin, p, score)
    twin.set_ylabel(name, color="C0")
    twin.set_ylim(0, 1.12 * max(score.max(), LEAST_TOP))
    ax.plot(p, cost, "--", color="grey", label="cost: total distance to the medoids")
    if bound.any():
        label = "the most that other medoids could save"
        ax.fill_between(p, bound, cost, color="grey", alpha=0.3, linewidth=0, label=label)
    ax.set(xlabel="number of clusters", ylabel="cost")
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, 1.12 * cost.max() or 1)
    if p[-1] > max(_MOST_ON_EVEN_AXIS, 10 * p[0]):
        ax.set_xscale("log")
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_locator=NullLocator())
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    handles = twin.get_legend_handles_labels()[0] + ax.get_legend_handles_labels()[0]
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    ax.legend(handles=handles, ncols=2, frameon=False, fontsize="small", **place)
    return ax


def _mark_peaks(ax: Axes, p: Array, score: Array) -> None:
    best = score.argmax()
    least = np.maximum(LEAST_OF_AXIS * max(score[best], LEAST_TOP), LEAST_OF_HEIGHT * score)
    # With the padding, an end of the curve can be a peak too.
    found, figures = find_peaks(np.pad(score, 1, "reflect"), prominence=np.pad(least, 1))
    others = found[np.argsort(-figures["prominences"], kind="stable")] - 1
    others = others[others != best][:_MOST_PEAKS]
    ax.plot(p[best], score[best], "o", color="C3", markersize=9, label=f"best: {p[best]}")
    if len(others):
        ax.plot(p[others], score[others], "o", color="C3", fillstyle="none", label="other peaks")
    for peak in (best, *others):
        place: dict[str, Any] = {"xytext": (0, 8), "textcoords": "offset points", "ha": "center"}
        ax.annotate(f"{p[peak]}", (p[peak], score[peak]), path_effects=OUTLINED, **place)
