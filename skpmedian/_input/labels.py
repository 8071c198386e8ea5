"""Labels of frames that contradict their positions, by which everything is read."""

import re
from typing import Any

import numpy as np

from .._runtime.alerts import warn
from .._types import Array, Indices

_LATITUDE, _LONGITUDE = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}


def warn_if_reordered(series: Any, name: str, frame: Any, axis: str) -> None:
    """For a Series that goes with the ``"index"`` or the ``"columns"`` of a frame."""
    if _reordering(getattr(frame, axis, None), getattr(series, "index", None)) is not None:
        warn(
            f"{name} has the labels of the frame's {axis} in another order, but is read by "
            f"position. Pass {name}.loc[frame.{axis}] to match them by label, or "
            f"{name}.to_numpy() if the positions are right."
        )


def check_same_order(frame: Any, matrix: Array) -> None:
    """Column i of a distance matrix must be the sample of row i; its zeros tell which it is."""
    places = _reordering(getattr(frame, "index", None), getattr(frame, "columns", None))
    if places is None:
        return
    by_position = matrix.diagonal().sum(dtype=np.float64)
    by_label = matrix[np.arange(len(places)), places].sum(dtype=np.float64)
    if by_label < by_position:
        raise ValueError(
            "The columns of X are in another order than its rows, so its diagonal is not each "
            "sample's distance to itself. Pass X.loc[:, X.index]."
        )


def check_same_columns(clients: Any, candidates: Any) -> None:
    ours, theirs = (list(getattr(frame, "columns", ())) for frame in (clients, candidates))
    if ours and theirs and ours != theirs and set(ours) & set(theirs):
        raise ValueError(
            f"The candidates have the columns {theirs}, but the clients have {ours}. Give both the "
            "same columns in the same order."
        )


def check_latitude_first(frame: Any) -> None:
    words = [
        {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", str(name))}
        for name in getattr(frame, "columns", ())
    ]
    if words and words[0] & _LONGITUDE and words[1] & _LATITUDE and not words[0] & _LATITUDE:
        raise ValueError(
            f"metric='haversine' needs latitude first, but the columns are {list(frame.columns)}. "
            f"Pass X[{list(frame.columns)[::-1]}]."
        )


def _reordering(wanted: Any, given: Any) -> Indices | None:
    """Where each wanted label is given, if two pandas indices differ in their order alone."""
    if not (hasattr(wanted, "equals") and hasattr(given, "equals")) or wanted.equals(given):
        return None
    # As text, since a CSV file's header is read as text and its first column as numbers.
    wanted, given = (np.array([str(label) for label in index]) for index in (wanted, given))
    ours, theirs = np.argsort(wanted, kind="stable"), np.argsort(given, kind="stable")
    if np.array_equal(wanted, given) or not np.array_equal(wanted[ours], given[theirs]):
        return None
    return theirs[np.argsort(ours)]
