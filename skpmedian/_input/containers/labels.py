"""Labels of frames that contradict how they are read, which is by position."""

import re
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from ..._containers import axis_labels, column_names, time_types
from ..._types import Array, Indices

_LATITUDE, _LONGITUDE = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}


def refuse_reordered(series: Any, name: str, frame: Any, axis: str) -> None:
    """For a Series that goes with the ``"index"`` or the ``"columns"`` of a frame."""
    if _reordering(axis_labels(frame, axis), axis_labels(series, "index")) is not None:
        raise ValueError(
            f"{name} has the labels of the frame's {axis} in another order, so it could be meant "
            f"by label or by position. Pass {name}.loc[frame.{axis}] to match them by label, or "
            f"{name}.to_numpy() if the positions are right."
        )


def check_same_order(frame: Any, matrix: Array) -> None:
    """Column i of a distance matrix must be the sample of row i; its zeros tell which it is."""
    places = _reordering(axis_labels(frame, "index"), axis_labels(frame, "columns"))
    if places is None:
        return
    by_position = matrix.diagonal().sum(dtype=np.float64)
    by_label = matrix[np.arange(len(places)), places].sum(dtype=np.float64)
    if by_label < by_position:
        raise ValueError(
            "The columns of X are in another order than its rows, so its diagonal is not each "
            "sample's distance to itself. Pass X.loc[:, X.index]."
        )


def check_column_names(estimator: Any, frame: Any, *, fitting: bool) -> None:
    """As ``validate_data`` does for pandas; which other frames it knows depends on its version."""
    if axis_labels(frame, "columns") is not None:
        validate_data(estimator, frame, reset=fitting, skip_check_array=True)
        return
    names = column_names(frame)
    if fitting:
        estimator.feature_names_in_ = np.array(names, dtype=object)
        estimator.n_features_in_ = len(names)
    elif not hasattr(estimator, "feature_names_in_"):
        validate_data(estimator, np.empty((0, len(names))), reset=False, skip_check_array=True)
    elif names != list(estimator.feature_names_in_):
        raise ValueError(
            "The feature names should match those that were passed during fit, in their order. X "
            f"has {names}; select {list(estimator.feature_names_in_)}."
        )


def header_of(X: Any, *, reads_ticks: bool) -> dict[str, list[Any]]:
    """What later samples must share with X. It is stored with the estimator.

    A metric that ``reads_ticks`` sees a time as a count of its unit, in its zone.
    """
    return {"names": column_names(X), "times": time_types(X) if reads_ticks else []}


def check_same_header(others: Any, header: dict[str, list[Any]], names: tuple[str, str]) -> None:
    """Errors call the ``others``, and the samples that had this header, by these ``names``."""
    ours, theirs = header["names"], column_names(others)
    # As text, since a CSV file's header is read as text.
    our_texts, their_texts = list(map(str, ours)), list(map(str, theirs))
    if our_texts != their_texts and set(our_texts) & set(their_texts):
        raise ValueError(
            f"The {names[0]} have the columns {theirs!s:.200}, but the {names[1]} have "
            f"{ours!s:.200}. Give both the same columns in the same order, or if the positions are "
            "right, pass an array."
        )
    if header["times"] and set(header["times"]) != set(times := time_types(others)):
        raise ValueError(
            f"The {names[1]} hold times of type {header['times'][0]}, which the metric reads as "
            f"counts of their unit, but the {names[0]} hold {times[0] if times else 'none'}. "
            "Convert them to that type."
        )


def check_latitude_first(frame: Any, metric: str) -> None:
    if len(names := column_names(frame)) != 2:
        return
    first, second = (set(words_in(name)) for name in names)
    found = f"metric={metric!r} needs latitude first, but the columns are {names}"
    if first & _LATITUDE:
        return
    if first & _LONGITUDE and second & _LATITUDE:
        raise ValueError(f"{found}. Pass X[{names[::-1]}].")
    if ("x" in first and "y" in second) or (first | second) >= {"easting", "northing"}:
        raise ValueError(
            f"{found}. If they are projected, pass metric='euclidean'. If they are angles, x is "
            f"usually the longitude: pass X[{names[::-1]}], or X.to_numpy() if it is the latitude."
        )


def names_coordinates(frame: Any) -> bool:
    """Whether there is a latitude and a longitude, or an x and a y but no z to make them a list."""
    words = set[str]().union(*map(words_in, names := column_names(frame)))
    planar = {"x", "y"} <= {str(name).lower() for name in names} and "z" not in words
    return planar or bool(words & _LATITUDE and words & _LONGITUDE)


def words_in(name: Any) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", str(name))]


def _reordering(wanted: Any, given: Any) -> Indices | None:
    """Where each wanted label is given, if two pandas indices differ in their order alone."""
    if wanted is None or given is None or wanted.equals(given):
        return None
    # As text, since a CSV file's header is read as text and its first column as numbers.
    wanted, given = (np.array([str(label) for label in index]) for index in (wanted, given))
    ours, theirs = np.argsort(wanted, kind="stable"), np.argsort(given, kind="stable")
    if np.array_equal(wanted, given) or not np.array_equal(wanted[ours], given[theirs]):
        return None
    return theirs[np.argsort(ours)]
