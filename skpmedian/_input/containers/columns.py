"""Reading a table of mixed types, column by column. Reading never refuses a value."""

import datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..._containers import Cells, column_cells, column_names, is_frame
from ..._distances.samples import Samples
from ..._types import Array

NUMBER, DATE, DURATION, ORDERED, LABEL = "number", "date", "duration", "ordered", "label"
_KINDS = {"f": NUMBER, "i": NUMBER, "u": NUMBER, "M": DATE, "m": DURATION}


class Column(NamedTuple):
    name: Any
    kind: str
    present: Array  # A mask of the rows.
    values: Array  # Of those rows.
    order: list[Any] | None  # For a categorical type: its categories, if they are ordered.
    zones: frozenset[bool]  # For dates: True if some had a time zone, False if some had none.


class MixedTable(Samples):
    """A frame, a 2-D array or a list of rows."""

    def __init__(self, given: Any) -> None:
        self._cells, self.names = given, column_names(given)
        if not is_frame(given):
            # As objects, or a list with some text would become text altogether.
            listed = isinstance(given, list | tuple)
            self._cells = np.asarray(given, dtype=object if listed else None)
            if self._cells.ndim != 2:
                raise ValueError(
                    f"metric='gower' needs a DataFrame, or a 2D array, but got "
                    f"{type(given).__name__} with {self._cells.ndim} dimensions. Reshape your data "
                    "into rows of equal length; one row is [row]."
                )
            given, self.names = given if listed else self._cells, list(range(self._cells.shape[1]))
        super().__init__(given)
        self._read: dict[int, Column] = {}

    def column(self, place: int) -> Column:
        if place not in self._read:
            if is_frame(self._cells):
                cells = column_cells(self._cells, place)
            else:
                cells = Cells(np.ones(self.shape[0], dtype=bool), self._cells[:, place])
            self._read[place] = typed_column(self.names[place], cells)
        return self._read[place]


def is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def shown(cell: Any) -> str:
    """A cell as the caller would write it, for a message."""
    plain = isinstance(cell, np.generic) and cell.dtype.kind not in "Mm"
    return f"{cell.item() if plain else cell!r:.60}"


def typed_column(name: Any, cells: Cells) -> Column:
    values, present, zones = cells.values, cells.present.copy(), {cells.zoned}
    if values.dtype.kind == "O":
        known = np.fromiter((not _is_missing(value) for value in values), dtype=bool)
    else:
        known = values == values
    present[cells.present], values = known, values[known]
    if cells.order is not None:
        return Column(
            name, ORDERED if cells.order else LABEL, present, values, cells.order, frozenset()
        )
    if values.dtype.kind == "O":
        objects, values = values, _typed(values)
        if values.dtype.kind == "M":
            zones = {getattr(moment, "tzinfo", None) is not None for moment in objects}
    kind = _KINDS.get(values.dtype.kind, LABEL)
    if values.dtype.kind == "O" and len(values) and all(map(is_number, values)):
        kind = NUMBER  # Integers beyond 64 bits.
    return Column(name, kind, present, values, None, frozenset(zones if kind == DATE else ()))


def _is_missing(value: Any) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, Real | Decimal | np.generic) and bool(value != value)


def _typed(values: Array) -> Array:
    """Python objects as numbers, dates or durations, if they all are."""
    examples = list({type(value): value for value in values}.values())

    def all_are(kind: Any) -> bool:
        return bool(examples) and all(isinstance(value, kind) for value in examples)

    if examples and all(map(is_number, examples)):
        large = all_are(Integral) and np.abs(values).max() >= 2**53
        return values if large else values.astype(np.float64)
    if all(type(value).__name__ == "Period" for value in examples) and examples:
        return np.array([value.start_time.to_datetime64() for value in values])
    if all_are(datetime.date | np.datetime64):
        return np.array([_in_utc(value) for value in values], dtype="datetime64[us]")
    if all_are(datetime.time):
        midnight = datetime.datetime.min
        values = np.array([midnight.combine(midnight, time, None) - midnight for time in values])
    elif not all_are(datetime.timedelta | np.timedelta64):
        return values
    return np.array(values.tolist(), dtype="timedelta64[us]")


def _in_utc(moment: Any) -> Any:
    aware = getattr(moment, "tzinfo", None) is not None
    return moment.astimezone(datetime.UTC).replace(tzinfo=None) if aware else moment
