"""Reading the caller's tables: typed columns, columns of vectors, and arrays without loss."""

import datetime
import re
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import _frames
from .._types import Array, Table

NUMBER, DATE, DURATION, ORDERED, LABEL = "number", "date", "duration", "ordered", "label"
_KINDS = {"f": NUMBER, "i": NUMBER, "u": NUMBER, "M": DATE, "m": DURATION}

GEOMETRY_REMEDY = (
    "Pass its get_coordinates(), or for shapes centroid.get_coordinates(). For degrees, pass "
    "metric='great_circle' and X.get_coordinates()[['y', 'x']], which puts latitude first."
)
VECTOR_AS_TEXT = re.compile(r"[\[(]\s*[-+.\d][-+.\deE]*([,\s]+[-+.\deE]+){2,}\s*[\])]")
VECTOR_AS_TEXT_REMEDY = (
    "Read each back, as with np.array(text.strip('[]()').replace(',', ' ').split(), dtype=float). "
    "Parquet and np.save keep vectors as they are."
)

# Converting between these would add up the repeated neighbours that some graphs have.
SPARSE_FORMATS = ["csr", "csc", "coo"]
_EXACT_INTEGERS = 2.0**53


class Column(NamedTuple):
    name: Any
    kind: str
    present: Array  # A mask of the rows.
    values: Array  # Of those rows.
    order: list[Any] | None  # For a categorical type: its categories, if they are ordered.
    zones: frozenset[bool]  # For dates: True if some had a time zone, False if some had none.


class MixedTable(_frames.Samples):
    """A frame, a 2-D array or a list of rows."""

    def __init__(self, given: Any) -> None:
        self._cells, self.names = given, _frames.column_names(given)
        if not _frames.is_frame(given):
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
            if _frames.is_frame(self._cells):
                cells = _frames.column_cells(self._cells, place)
            else:
                cells = _frames.Cells(np.ones(self.shape[0], dtype=bool), self._cells[:, place])
            self._read[place] = typed_column(self.names[place], cells)
        return self._read[place]


def is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def shown(cell: Any) -> str:
    """A cell as the caller would write it, for a message."""
    plain = isinstance(cell, np.generic) and cell.dtype.kind not in "Mm"
    return f"{cell.item() if plain else cell!r:.60}"


def typed_column(name: Any, cells: _frames.Cells) -> Column:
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


# --- Containers that are no tables: a column of vectors becomes one, and the rest get a remedy.


def as_table(X: Any, name: str = "X") -> Any:
    """X itself if it may be a table, or the rows that its one column holds."""
    if sparse.issparse(X):  # One format is a dict.
        return X
    refuse_lazy(X, name)
    if "bfloat16" in str(getattr(X, "dtype", "")):
        raise ValueError(
            f"{name} holds bfloat16, which NumPy lacks. Pass {name}.float() for a tensor, or "
            f"{name}.astype('float32')."
        )
    if hasattr(X, "__dlpack__") and len(getattr(X, "shape", ())) == 2:  # A tensor keeps its type.
        return np.asarray(X)
    first = X[0] if isinstance(X, list | tuple) and X else None
    structured = getattr(getattr(X, "dtype", None), "names", None)
    if isinstance(X, Mapping) or isinstance(first, Mapping) or structured:
        kind = "a dict" if isinstance(X, Mapping) else "a structured array"
        raise ValueError(
            f"{name} is {kind if first is None else 'a list of dicts'}, but a table is needed. "
            f"Pass pandas.DataFrame({name}), or for one row's dict pandas.DataFrame([{name}])."
        )
    if (vectors := _frames.vector_column(X)) is not None:
        return _stacked(vectors, (_frames.column_names(X) or [getattr(X, "name", None) or name])[0])
    if _frames.is_series(X) or is_geometry(first):
        _refuse_series(X, name)
    return X


def refuse_lazy(X: Any, name: str = "X") -> None:
    if _frames.is_lazy(X):
        raise ValueError(
            f"{name} is not in memory yet: collect a lazy frame first, with collect(), compute() "
            "or the like."
        )


def is_geometry(cell: Any) -> bool:
    return hasattr(cell, "__geo_interface__")


def _stacked(vectors: Any, column: Any) -> Any:
    if isinstance(vectors, np.ndarray):
        return vectors
    rows = [np.asarray(vector) for vector in vectors]
    usual = next(row for row in rows if row.ndim)
    for place, row in enumerate(rows):
        if row.shape != usual.shape or row.ndim != 1:
            found = f"has the shape {row.shape}" if row.ndim else f"is {vectors[place]!r}"
            raise ValueError(
                f"Column {column!r} must hold vectors of one length, such as {len(usual)}, but row "
                f"{place} {found}. Drop or pad such rows, or pass metric=CustomMetric(function)."
            )
    return np.stack(rows)


def _refuse_series(X: Any, name: str) -> None:
    cells = _frames.one_by_one(X)
    if any(map(is_geometry, cells[:100])):
        raise ValueError(f"{name} holds geometries, such as {cells[0]!r:.60}. {GEOMETRY_REMEDY}")
    if cells and isinstance(cells[0], str) and VECTOR_AS_TEXT.fullmatch(cells[0]):
        raise ValueError(f"{name} holds vectors as text, {cells[0]!r:.60}. {VECTOR_AS_TEXT_REMEDY}")
    labels = _frames.axis_labels(X, "index")
    row = "frame.iloc[[i]], with double brackets" if labels is not None else "frame[i : i + 1]"
    raise ValueError(
        f"{name} is a series, but a DataFrame, or a 2D array, is needed. Reshape your data: for "
        f"one row of a frame pass {row}, and for one column {name}.to_frame(). Strings and other "
        "objects need metric=CustomMetric(function)."
    )


def refuse_masked(X: Any) -> None:
    if isinstance(X, np.ndarray) and np.ma.is_masked(X):
        raise ValueError("Masked entries would be read as data. Fill or drop them first.")


def shielded(X: Any) -> Any:
    """Guard against what ``check_array`` would do silently."""
    refuse_masked(X)
    if sparse.issparse(X) and X.format in SPARSE_FORMATS and X.dtype.kind in "biu":
        # SciPy's astype would sort the caller's matrix in place, and add up its repeats.
        X = X.copy()
        X.data = X.data.astype(np.float64)
    return X


def is_float32(X: Any) -> bool:
    """It knows tensors and columns of vectors too."""
    if (vectors := _frames.vector_column(X)) is not None:
        X = vectors[0]
    is_tensor = str(getattr(X, "dtype", "")).endswith(".float32")
    return is_tensor or all(dtype == np.float32 for dtype in _frames.column_types(X))


def lossless_floats(X: Any) -> list[Any]:
    """Floats stay as they are; narrow integers fit float32 exactly; the rest becomes float64."""
    dtype = getattr(X, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 2
    return [np.float32] if narrow or is_float32(X) else [np.float64, np.float32]


def stored_type(X: Any) -> list[Any]:
    """The type in which a dense matrix can be read in place, if it has one."""
    kinds = set(() if sparse.issparse(X) else _frames.column_types(X))
    if len(kinds) == 1 and (kind := kinds.pop()).kind in "biuf" and not _frames.has_nulls(X):
        return [kind]
    return lossless_floats(X)


def unrounded(X: Any, floats: Table) -> Table | None:
    """X with its integers intact, if ``floats``, its converted form, has rounded any."""
    kind = getattr(getattr(X, "dtype", None), "kind", "O")
    if floats.dtype != np.float64 or kind not in "iuO":
        return None
    values = floats.data if sparse.issparse(floats) else floats
    if not (large := (values >= _EXACT_INTEGERS) | (values <= -_EXACT_INTEGERS)).any():
        return None
    given = as_given(X)
    suspects = (given.data if sparse.issparse(given) else given[large]).tolist()
    whole = (int(value) for value in suspects if isinstance(value, Integral))
    return given if any(value != float(value) for value in whole) else None


def as_given(X: Any) -> Table:
    """Numbers in their own type if they share one, and otherwise as Python's."""
    if sparse.issparse(X):
        return sparse.csr_matrix(X, copy=True)
    array = np.asarray(_frames.for_numpy(X))
    return np.ascontiguousarray(array) if array.dtype.kind in "iu" else _frames.as_objects(X)
