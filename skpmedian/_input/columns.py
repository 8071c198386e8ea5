"""Reading a table of mixed types, column by column."""

import datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._distances.samples import Samples
from .._runtime.alerts import warn
from .._types import Array

NUMBER, DATE, DURATION, ORDERED, LABEL = "number", "date", "duration", "ordered", "label"
_KINDS = {"f": NUMBER, "i": NUMBER, "u": NUMBER, "M": DATE, "m": DURATION}


class Column(NamedTuple):
    name: Any
    kind: str
    present: Array  # A mask of the rows.
    values: Array  # Of those rows.
    order: list[Any]  # The categories, if they are ordered.


class MixedTable(Samples):
    """A frame, a 2-D array or a list of rows."""

    def __init__(self, given: Any) -> None:
        frame = nw.from_native(given, eager_only=True, pass_through=True)
        if isinstance(frame, nw.DataFrame):
            self.columns = [_from_series(frame.get_column(name)) for name in frame.columns]
        else:
            table = _table(given)
            given = given if isinstance(given, list | tuple) else table
            self.columns = [_from_array(name, values) for name, values in enumerate(table.T)]
        super().__init__(given)
        if not (self.shape[0] and self.columns):
            raise ValueError(
                f"X has {self.shape[0]} sample(s) and {len(self.columns)} feature(s) (shape="
                f"{self.shape[0], len(self.columns)}) while a minimum of 1 is required."
            )


def _table(given: Any) -> Array:
    if sparse.issparse(given):
        raise ValueError("metric='gower' does not support sparse input. Pass X.toarray().")
    # As objects, or a list with some text would become text altogether.
    table = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    if table.ndim != 2:
        raise ValueError(
            "metric='gower' needs a pandas or polars DataFrame, or a 2D array, but got "
            f"{type(given).__name__} with {table.ndim} dimensions. Reshape your data into rows and "
            "columns, and collect a lazy frame."
        )
    if table.dtype.kind in "US" and any(map(_spells_fraction, table[:1].astype(str).flat)):
        warn(
            "X is an array of text, so its numbers are compared as categories. Pass a frame, or an "
            "array with dtype=object."
        )
    return table


def _spells_fraction(text: str) -> bool:
    return "." in text and text.lstrip("-").replace(".", "", 1).isdigit()


def _from_series(series: Any) -> Column:
    dtype, present = series.dtype, ~series.is_null().to_numpy()
    values = series.drop_nulls()
    if dtype in (nw.Categorical, nw.Enum):
        labels = np.fromiter(values.to_list(), dtype=object)
        if not nw.is_ordered_categorical(series):
            return Column(series.name, LABEL, present, labels, [])
        native = series.to_native()
        order = getattr(native.dtype, "categories", None)
        order = series.cat.get_categories() if order is None else order
        return Column(series.name, ORDERED, present, labels, list(order))
    native_type = dtype.is_float() or dtype.is_integer() or dtype in (nw.Datetime, nw.Duration)
    array = values.to_numpy() if native_type else np.fromiter(values.to_list(), dtype=object)
    column = _from_array(series.name, array)
    rows, present = np.flatnonzero(present), np.zeros(len(present), dtype=bool)
    present[rows[column.present]] = True
    return column._replace(present=present)


def _from_array(name: Any, array: Array) -> Column:
    if array.dtype.kind == "O":
        present = np.fromiter((not _is_missing(value) for value in array), dtype=bool)
        values = _typed(name, array[present])
    else:
        present = array == array
        values = array[present]
    kind = _KINDS.get(values.dtype.kind, LABEL)
    if values.dtype.kind == "O" and len(values) and all(map(_is_number, values)):
        kind = NUMBER  # Integers beyond 64 bits.
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: split column {name!r} into its two parts.")
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(f"Column {name!r} contains infinity. Replace it, or mark it as missing.")
    return Column(name, kind, present, values, [])


def _is_missing(value: Any) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, Real | Decimal | np.generic) and bool(value != value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def _typed(name: Any, values: Array) -> Array:
    """Python objects as numbers, dates or durations, if they all are."""
    examples = list({type(value): value for value in values}.values())

    def all_are(kind: Any) -> bool:
        return bool(examples) and all(isinstance(value, kind) for value in examples)

    numeric = [_is_number(value) for value in examples]
    if numeric and all(numeric):
        whole = all_are(Integral)
        return values if whole and np.abs(values).max() >= 2**53 else values.astype(np.float64)
    if any(numeric):
        warn(
            f"Column {name!r} mixes numbers with other values, so all are compared as categories. "
            "If those mark missing values, replace them with None."
        )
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
