"""The cost and its bound, over the rounds of a fit or over the number of clusters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._inspection.fitted import final_estimator
from .._runtime.run import evenly_spaced
from ._style import axes_or_new, one_at_a_time, verdict, without_offsets

_MOST_TICKS = 8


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
    ax = axes_or_new(ax)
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
