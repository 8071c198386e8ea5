"""What the pictures share, so that a cluster has the same colour and name in all of them."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patheffects import withStroke
from matplotlib.ticker import ScalarFormatter

from .._types import Array, Indices

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")

MOST_NAMED = 20  # So many clusters have a colour each, and room for a line of text.
OUTLINED = [withStroke(linewidth=2, foreground="white")]  # For text that lies over points or lines.
_drawing = threading.RLock()


def one_at_a_time(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Threads take turns. matplotlib and scikit-learn both use ``warnings.catch_warnings``, which
    leaves the user's filters changed if two threads are inside it at once."""

    @wraps(draw)
    def in_turn(*arguments: Arguments.args, **options: Arguments.kwargs) -> Drawn:
        with _drawing:
            return draw(*arguments, **options)

    return in_turn


def without_offsets(*axes: Axis) -> None:
    """Let ticks show whole values. Those of a logarithmic axis always do."""
    for formatter in (axis.get_major_formatter() for axis in axes):
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)


def axes_or_new(ax: Axes | None) -> Axes:
    return ax or pyplot.subplots(layout="constrained")[1]


def cluster_colours(count: int) -> Array:
    """The ten strong colours come first, and then their pale twins."""
    palette = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    return np.asarray(palette[np.arange(count) % len(palette)])


def cluster_sizes(estimator: Any) -> Indices:
    return np.bincount(estimator.labels_ + 1, minlength=estimator.n_clusters_ + 1)[1:]


def largest(sizes: Array, count: int) -> Indices:
    """So many clusters, in their own order. Among equals the first are taken."""
    return np.sort(np.argsort(-sizes, kind="stable")[:count])


def as_plain_text(label: Any) -> str:
    """For a tick. Ticks are made anew as the axis changes, so the text must say that $ is plain."""
    return str(label).replace("$", r"\$")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def verdict(estimator: Any) -> str:
    """The end of a title. It is empty for the methods that prove nothing."""
    if estimator.gap_ < 1e-5:
        return ", gap under 0.001%"
    percent = np.format_float_positional(100 * estimator.gap_, 2, fractional=False, trim="-")
    return f", gap {percent}%" if estimator.gap_ < 1 else ""
