"""Labels of frames that contradict how they are read: by position, and every column a feature."""

import re
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from ..._containers import axis_labels, column_names
from ..._runtime.alerts import warn
from ..._types import Array, Indices
from .columns import NUMBER, Column, MixedTable, shown

_LATITUDE, _LONGITUDE = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}
# What pandas, polars, Arrow and R call an index once it is saved.
_SAVED_INDEX = re.compile(r"Unnamed: ?0(\.\d+)?|__index_level_\d+__|\.\.\.1|")
_COUNTERS = {"index", "id", "rowid", "rownames"}


def warn_if_reordered(series: Any, name: str, frame: Any, axis: str) -> None:
    """For a Series that goes with the ``"index"`` or the ``"columns"`` of a frame."""
    if _reordering(axis_labels(frame, axis), axis_labels(series, "index")) is not None:
        warn(
            f"{name} has the labels of the frame's {axis} in another order, but is read by "
            f"position. Pass {name}.loc[frame.{axis}] to match them by label, or "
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


def check_same_columns(
    candidates: Any, clients: Any, names: tuple[str, str], *, by_name: bool
) -> None:
    """A function that gets rows ``by_name`` may read other columns of a site than of a client."""
    ours, theirs = column_names(clients), column_names(candidates)
    found = f"The {names[0]} have the columns {theirs}, but the {names[1]} have {ours}."
    if by_name and ours != theirs and set(ours) == set(theirs):
        warn(f"{found} If the metric reads them by position, give both the same order.")
    if not by_name and ours != theirs and set(ours) & set(theirs):
        raise ValueError(f"{found} Give both the same columns in the same order.")


def check_latitude_first(frame: Any, metric: str) -> None:
    if len(names := column_names(frame)) != 2:
        return
    first, second = map(words_in, names)
    found = f"metric={metric!r} needs latitude first, but the columns are {names}"
    if first & _LONGITUDE and second & _LATITUDE and not first & _LATITUDE:
        raise ValueError(f"{found}. Pass X[{names[::-1]}].")
    if "x" in first and "y" in second and not first & _LATITUDE:
        warn(f"{found}, and x is usually the longitude. Pass X[{names[::-1]}].")


def names_coordinates(frame: Any) -> bool:
    """Whether there is a latitude and a longitude, or an x and a y but no z to make them a list."""
    words = set().union(*map(words_in, names := column_names(frame)))
    planar = {"x", "y"} <= {str(name).lower() for name in names} and "z" not in words
    return planar or bool(words & _LATITUDE and words & _LONGITUDE)


def warn_if_any_row_numbers(frame: Any) -> None:
    for place, name in enumerate(column_names(frame)):
        if _may_count_rows(name):
            warn_if_row_numbers(MixedTable(frame).column(place), "Drop it")


def warn_if_row_numbers(column: Column, remedy: str) -> bool:
    name, values = column.name, column.values
    if not (_may_count_rows(name) and len(values) > 2 and column.present.all()):
        return False
    ordered = np.sort(values) if column.kind == NUMBER else np.zeros(2)
    if not (_SAVED_INDEX.fullmatch(name) or (ordered[1:] == ordered[:-1] + 1).all()):
        return False
    warn(
        f"Column {name!r} looks like saved row numbers or labels ({shown(values[0])}, "
        f"{shown(values[1])}, ...), but is read as data. {remedy}; read_csv takes index_col=0."
    )
    return True


def _may_count_rows(name: Any) -> bool:
    return isinstance(name, str) and bool(
        _SAVED_INDEX.fullmatch(name) or words_in(name) & _COUNTERS
    )


def words_in(name: Any) -> set[str]:
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", str(name))}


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
