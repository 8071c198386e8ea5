"""Labels of frames that contradict how they are read, which is by position."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._frames import axis_labels, column_names, is_frame, time_types
from .._types import Array, Indices, Table
from .tables import LABEL, NUMBER, Column, MixedTable, shown

_LATITUDE, _LONGITUDE = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}

# What pandas, polars, Arrow and R call an index once it is saved,
_SAVED_INDEX = re.compile(r"Unnamed: ?0(\.\d+)?|__index_level_\d+__|\.\.\.1|level_0|")
_NO_HEADER = re.compile(r"Unnamed: ?[1-9]\d*|_duplicated_\d+")  # and a later column without a name.
_IDENTIFIERS = {"id", "uid", "rowid", "rownames"}
_COUNTERS = {"index", "idx", "row", "no", "nr", "number", "serial", "key"}
_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum):?\s*", re.I)
_TOTAL_OVER_LARGEST = 3  # A sum of so few values that it is not this many times any may be chance.
_TOTAL_ROUNDING = 1e-3
_AS_ARRAY = "X.to_numpy()"


def refuse_reordered(series: Any, name: str, frame: Any, axis: str) -> None:
    """For a Series that goes with the ``"index"`` or the ``"columns"`` of a frame."""
    if _reordering(axis_labels(frame, axis), axis_labels(series, "index")) is not None:
        raise ValueError(
            f"{name} has the labels of the frame's {axis} in another order, so it could be meant "
            f"by label or by position. Pass {name}.loc[frame.{axis}] to match them by label, or "
            f"{name}.to_numpy() if the positions are right."
        )


def checked_labels(labels: Any, count: int, X: Any) -> tuple[Array, Indices]:
    """The distinct labels of the clusters, and the place among them of each row's."""
    given = np.asarray(labels)
    if given.shape != (count,):
        raise ValueError(
            f"labels has shape {given.shape}, but X has {count} rows. Pass one label for each "
            "row, such as the labels_ of a model that was fitted on X."
        )
    try:
        # In a list of text, NumPy would turn NaN into the text "nan".
        cells = np.asarray(labels, dtype=object) if given.dtype.kind in "US" else given
        is_missing = bool((cells != cells).any())
        names, numbers = np.unique(given, return_inverse=True)
    except TypeError:
        is_missing = True
    if is_missing:
        raise ValueError(
            "labels has missing values, or values of several types. Give every row a number or a "
            "name, or leave out the rows that have no cluster."
        )
    refuse_reordered(labels, "labels", X, "index")
    return names, numbers.astype(np.intp)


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
    wanted, given = wanted.map(str), given.map(str)
    if wanted.equals(given) or not wanted.sort_values().equals(given.sort_values()):
        return None
    return np.asarray(given.argsort()[wanted.argsort().argsort()])


# --- What a saved sheet holds besides its data: titles, row numbers, identifiers and totals.


def check_numeric_sheet(given: Any, X: Table, is_counted: Array) -> None:
    """For a frame whose numbers are X. Only columns that may be at fault are read again."""
    if not (is_frame(given) and given.shape == X.shape):
        return
    table, names = MixedTable(given), column_names(given)
    refuse_misread_header(table, range(len(names)))
    refuse_identifiers(given, _AS_ARRAY)
    if X.dtype.kind == "f" and len(rows := np.flatnonzero(is_counted)) > 2:
        ends, usual = np.abs(X[rows[[0, -1]]]).max(axis=0), np.abs(X[rows[1:-1][:100]]).max(axis=0)
        suspects = np.flatnonzero(ends > _TOTAL_OVER_LARGEST * usual).tolist()
        refuse_totals([table.column(place) for place in suspects], is_counted)


def refuse_misread_header(table: MixedTable, places: Sequence[int]) -> None:
    """Names that show a wrong separator, or a title in the place of the header."""
    if len(table.names) == 1 and isinstance(first := table.names[0], str) and places:
        cells = table.column(0).values[:20].tolist()
        for separator in ";\t|,":
            is_in_cells = all(separator in str(cell) for cell in cells)
            if separator in first and (is_in_cells or separator in ";\t"):
                raise ValueError(
                    f"X has a single column, named {first!r:.80}, so its file was read with the "
                    f"wrong separator. Pass sep={separator!r} to read_csv, and decimal=',' if the "
                    "numbers have commas. If it is one column, rename it."
                )
        # pandas makes an index of the cells for which the first line has no names.
        levels = getattr(axis_labels(table.given, "index"), "names", [])
        if len(levels) > 1 and not any(levels):
            raise ValueError(
                f"X has a single column, named {first!r:.80}, and the rest is in its index. If "
                "that is a title, read the file with skiprows. If not, name or drop the index."
            )
    for place in places:
        name = table.names[place]
        if isinstance(name, str) and _NO_HEADER.fullmatch(name):  # noqa: SIM102
            if len(cells := table.column(place).values):
                raise ValueError(
                    f"Column {name!r} had no name in its file, but holds {shown(cells[0])}. If a "
                    "title stands above the header, read the file with skiprows. If the column is "
                    "data, give it a name."
                )


def refuse_identifiers(frame: Any, if_meant: str) -> None:
    for place, name in enumerate(column_names(frame)):
        if _may_identify(name):
            refuse_identifier(MixedTable(frame).column(place), if_meant)


def refuse_identifier(column: Column, if_meant: str) -> None:
    """``if_meant`` is what to pass to keep the column."""
    if column.kind != NUMBER or not _may_identify(name := column.name):
        return
    if is_identifier(column._replace(values=np.unique(column.values)), len(column.values)):
        raise ValueError(
            f"Column {name!r} looks like row numbers or identifiers ({shown(column.values[0])}, "
            f"{shown(column.values[1])}, ...), whose differences mean nothing. Drop it, or read "
            f"the file with index_col. If it is a quantity, rename it or pass {if_meant}."
        )


def _may_identify(name: Any) -> bool:
    return _is_saved_index(name) or _last_word(name) in _IDENTIFIERS | _COUNTERS


def is_identifier(distinct: Column, n_cells: int) -> bool:
    """From a column's name and its distinct values, which ascend."""
    name, values = distinct.name, distinct.values
    if distinct.kind != NUMBER or len(values) <= 2 or not _may_identify(name):
        return False
    # A scaler leaves consecutive numbers at equal steps.
    steps, is_whole = np.diff(values).astype(np.float64), not (values % 1).any()
    counts_rows = len(values) == n_cells and np.allclose(steps, 1 if is_whole else steps[0])
    is_index = len(values) == n_cells and is_whole and str(name).lower() == "index"
    is_named = is_whole and _last_word(name) in _IDENTIFIERS
    return bool(_is_saved_index(name) or counts_rows or is_index or is_named)


def refuse_totals(columns: list[Column], is_counted: Array) -> None:
    """The first or the last row that counts must not be the sum of the others."""
    rows = np.flatnonzero(is_counted)
    has_numbers = any(column.kind == NUMBER for column in columns)
    for row in rows[[-1, 0]].tolist() if has_numbers and len(rows) > 2 else ():
        for column in (column for column in columns if column.present[row]):
            others = np.delete(is_counted[column.present], place := column.present[:row].sum())
            cell, others = column.values[place], np.delete(column.values, place)[others]
            if len(others) and _is_total(column.kind, cell, others):
                raise ValueError(
                    f"Row {row} looks like a row of totals: it has {shown(cell)} in column "
                    f"{column.name!r}{', the sum of the other rows' * (column.kind == NUMBER)}. "
                    "Drop it, or give it a weight of 0. If it is a sample, move it between others."
                )


def _is_total(kind: str, cell: Any, others: Array) -> bool:
    if kind == LABEL:
        return (
            isinstance(cell, str) and bool(_TOTAL.fullmatch(cell)) and cell not in others.tolist()
        )
    if kind != NUMBER:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        others, value = others.astype(np.float64), float(cell)
        is_sum = abs(others.sum() - value) < _TOTAL_ROUNDING * abs(value)
    return bool(is_sum and abs(value) > _TOTAL_OVER_LARGEST * np.abs(others).max())


def _is_saved_index(name: Any) -> bool:
    return isinstance(name, str) and bool(_SAVED_INDEX.fullmatch(name))


def _last_word(name: Any) -> str:
    """So that "customer_id" and "PassengerId" end in "id". "id_customer" counts as doing so too."""
    if not isinstance(name, str):
        return ""
    words = words_in(name)
    return "id" if words[:1] == ["id"] else "no" if name == "#" else "".join(words[-1:])
