"""What a saved sheet holds besides its data: titles, row numbers, identifiers and totals."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._containers import axis_labels, column_names, is_frame
from ..._types import Array, Table
from .columns import LABEL, NUMBER, Column, MixedTable, shown
from .labels import words_in

# What pandas, polars, Arrow and R call an index once it is saved,
_SAVED_INDEX = re.compile(r"Unnamed: ?0(\.\d+)?|__index_level_\d+__|\.\.\.1|level_0|")
_NO_HEADER = re.compile(r"Unnamed: ?[1-9]\d*|_duplicated_\d+")  # and a later column without a name.
_IDENTIFIERS = {"id", "uid", "rowid", "rownames"}
_COUNTERS = {"index", "idx", "row", "no", "nr", "number", "serial", "key"}
_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum):?\s*", re.I)
_TOTAL_OVER_LARGEST = 3  # A sum of so few values that it is not this many times any may be chance.
_TOTAL_ROUNDING = 1e-3
_AS_ARRAY = "X.to_numpy()"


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
        if _is_saved_index(name) or _last_word(name) in _IDENTIFIERS | _COUNTERS:
            refuse_identifier(MixedTable(frame).column(place), if_meant)


def refuse_identifier(column: Column, if_meant: str) -> None:
    """``if_meant`` is what to pass to keep the column."""
    name, word = column.name, _last_word(column.name)
    if not _is_saved_index(name) and word not in _IDENTIFIERS | _COUNTERS:
        return
    if column.kind != NUMBER or len(values := np.unique(column.values)) <= 2:
        return
    # A scaler leaves consecutive numbers at equal steps.
    steps, is_whole = np.diff(values).astype(np.float64), not (values % 1).any()
    is_distinct = len(values) == len(column.values)
    counts_rows = is_distinct and np.allclose(steps, 1 if is_whole else steps[0])
    is_index = is_distinct and is_whole and str(name).lower() == "index"
    if _is_saved_index(name) or counts_rows or is_index or (is_whole and word in _IDENTIFIERS):
        raise ValueError(
            f"Column {name!r} looks like row numbers or identifiers ({shown(column.values[0])}, "
            f"{shown(column.values[1])}, ...), whose differences mean nothing. Drop it, or read "
            f"the file with index_col. If it is a quantity, rename it or pass {if_meant}."
        )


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
