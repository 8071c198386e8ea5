"""The one place that tells the caller's containers apart: frames, series, arrays and sequences."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2 import dependencies
from scipy import sparse

from ._types import Array, Indices

_NUMPY_LACKS = (nw.Int128, nw.UInt128)


class Cells(NamedTuple):
    """A column as it is stored."""

    present: Array  # A mask of the rows that are not null.
    values: Array  # Of those rows: in a type of NumPy's, or else as Python's objects.
    order: list[Any] | None = None  # For a categorical type: its categories, if they are ordered.
    zoned: bool = False  # Whether its times had a zone, and are now in UTC.


def is_frame(X: Any) -> bool:
    return _is_pandas(X, 2) or isinstance(_wrapped(X), nw.DataFrame)


def is_series(X: Any) -> bool:
    return isinstance(_wrapped(X), nw.Series)


def is_lazy(X: Any) -> bool:
    """Whether it is a query that NumPy cannot run."""
    if isinstance(X, Sequence) or hasattr(X, "__array__"):
        return False
    return isinstance(nw.from_native(X, pass_through=True), nw.LazyFrame)


def is_ordered(X: Any) -> bool:
    """Whether it holds samples that can be taken by position."""
    return isinstance(X, Sequence) or is_series(X) or len(getattr(X, "shape", ())) > 0


def column_names(X: Any) -> list[Any]:
    """Nothing, unless X is a frame."""
    return list(X.columns if _is_pandas(X, 2) else _wrapped(X).columns) if is_frame(X) else []


def axis_labels(X: Any, axis: str) -> Any:
    """The ``"index"`` or the ``"columns"`` of a pandas object, and otherwise None."""
    return getattr(X, axis, None) if _is_pandas(X, 1) or _is_pandas(X, 2) else None


def column_types(X: Any) -> list[Any]:
    """A NumPy type for each column of a frame, or one for all of an array or a series."""
    if _is_pandas(X, 1) or _is_pandas(X, 2):
        return [_numpy_type(dtype) for dtype in (X.dtypes if X.ndim == 2 else [X.dtype])]
    if is_frame(X) or is_series(X):
        types = _wrapped(X).schema.values() if is_frame(X) else [_wrapped(X).dtype]
        return [_narwhals_type(dtype) for dtype in types]
    dtype = getattr(X, "dtype", None)
    return [dtype if isinstance(dtype, np.dtype) else np.dtype(object)]


def time_types(X: Any) -> list[str]:
    """The unit and the zone of each column of dates or durations."""
    if _is_pandas(X, 2):
        timed = [place for place, dtype in enumerate(column_types(X)) if dtype.kind in "Mm"]
        types = [_wrapped(X.iloc[:, place]).dtype for place in timed]
    elif is_frame(X):
        types = [dtype for dtype in _wrapped(X).schema.values() if dtype.is_temporal()]
    else:
        return [str(dtype) for dtype in column_types(X) if dtype.kind in "Mm"]
    return list(map(_time_type, types))


def has_nulls(X: Any) -> bool:
    """Whether a frame has gaps that the NumPy types of its columns cannot hold."""
    if _is_pandas(X, 2):
        nullable = not all(isinstance(dtype, np.dtype) for dtype in X.dtypes)
        return nullable and bool(X.isna().any(axis=None))
    return is_frame(X) and any(_wrapped(X).null_count().row(0))


def column_cells(frame: Any, place: int) -> Cells:
    if _is_pandas(frame, 2):  # Narwhals refuses repeated names.
        series = nw.from_native(frame.iloc[:, place], series_only=True)
    else:
        series = _wrapped(frame).get_column(column_names(frame)[place])
    dtype, present, values = series.dtype, ~series.is_null().to_numpy(), series.drop_nulls()
    if dtype in (nw.Datetime, nw.Duration) or _narwhals_type(dtype).kind in "fiu":
        return Cells(present, values.to_numpy(), None, bool(getattr(dtype, "time_zone", None)))
    order = _category_order(series) if dtype in (nw.Categorical, nw.Enum) else None
    return Cells(present, np.fromiter(values.to_list(), dtype=object), order)


def for_numpy(X: Any) -> Any:
    """X in a form that NumPy and scikit-learn convert correctly."""
    if not is_frame(X) or _is_pandas(X, 2):
        return X
    if any(dtype.kind == "O" for dtype in column_types(X)):
        return as_objects(X)
    return X if dependencies.is_polars_dataframe(X) else _wrapped(X).to_numpy()


def as_objects(X: Any) -> Array:
    """A table's cells as they are, since the common type of a frame may round them."""
    if not is_frame(X) or _is_pandas(X, 2):
        return np.array(X.astype(object) if is_frame(X) else X, dtype=object, order="C")
    frame = _wrapped(X)
    cells = np.empty(frame.shape, dtype=object)
    for place, name in enumerate(frame.columns):
        cells[:, place] = np.fromiter(frame.get_column(name).to_list(), dtype=object)
    return cells


def vector_column(X: Any) -> Any:
    """The cells of a series, a 1-D array or a frame of one column, if the first holds a vector.

    Arrow's and polars' lists of one length come as one array, without a copy where they allow it.
    """
    if len(getattr(X, "shape", ())) == 2 and X.shape[1] == 1 and is_frame(X):
        X = X.iloc[:, 0] if _is_pandas(X, 2) else _wrapped(X)[:, 0].to_native()
    flat = is_series(X) or (isinstance(X, np.ndarray) and X.ndim == 1)
    if not (flat and column_types(X)[0].kind == "O"):
        return None
    if is_series(X) and (rows := _lists_as_rows(X)) is not None:
        return rows
    cells = one_by_one(X)
    first = next((cell for cell in cells if cell is not None and not np.isscalar(cell)), None)
    is_vector = hasattr(first, "__getitem__") and hasattr(first, "__len__")
    return cells if is_vector and not isinstance(first, dict) else None


def _lists_as_rows(X: Any) -> Array | None:
    series = _wrapped(X)
    if series.dtype not in (nw.List, nw.Array) or not len(series) or series.null_count():
        return None
    if _narwhals_type(series.dtype.inner).kind not in "fiu":
        return None
    if dependencies.is_polars_series(X):
        lengths = np.ones(1) if series.dtype == nw.Array else X.list.len().to_numpy()
        values = X.explode().to_numpy()
    else:
        lists = series.to_arrow()
        offsets = getattr(lists, "offsets", None)  # Lists of a fixed size have none.
        lengths = np.ones(1) if offsets is None else np.diff(offsets.to_numpy())
        values = lists.flatten().to_numpy(zero_copy_only=False)
    return values.reshape(len(series), -1) if lengths.min() == lengths.max() > 0 else None


def taken(X: Any, rows: Indices) -> Any:
    """These samples, in a new container of the same kind."""
    if isinstance(X, Sequence):
        samples = [X[row] for row in rows.tolist()]
        return tuple(samples) if isinstance(X, tuple) else samples
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    return X.take(rows) if type(X).__module__.startswith("pyarrow") else X[rows]


def with_columns(frame: Any, names: list[Any]) -> Any:
    """The same frame, with its columns in this order."""
    if names == column_names(frame):
        return frame
    return frame[names] if _is_pandas(frame, 2) else _wrapped(frame).select(names).to_native()


def one_by_one(X: Any) -> list[Any]:
    """The samples. A row of a pandas frame is a Series, and one of any other frame a dict."""
    if sparse.issparse(X):
        return [X[row] for row in np.arange(X.shape[0])[:, None]]
    if _is_pandas(X, 2):  # A row of several types would turn its integers into floats.
        alike = X if len(set(X.dtypes)) == 1 else X.astype(object)
        return [row for _, row in alike.copy().iterrows()]
    if is_frame(X):
        return list(_wrapped(X).iter_rows(named=True))
    return _wrapped(X).to_list() if type(X).__module__.startswith("pyarrow") else list(X)


def _is_pandas(X: Any, dimensions: int) -> bool:
    tests = dependencies.is_pandas_like_series, dependencies.is_pandas_like_dataframe
    return bool(tests[dimensions - 1](X))


def _wrapped(X: Any) -> Any:
    """Narwhals' view of a series, or of a frame that is not pandas', and otherwise X."""
    if arrow := dependencies.get_pyarrow():
        X = arrow.table(X) if isinstance(X, arrow.RecordBatch) else X
        X = arrow.chunked_array([X]) if isinstance(X, arrow.Array) else X
    if dependencies.is_polars_dataframe(X) or dependencies.is_pyarrow_table(X):
        return nw.from_native(X, eager_only=True)
    series = dependencies.is_polars_series(X) or dependencies.is_pyarrow_chunked_array(X)
    return nw.from_native(X, series_only=True) if series or _is_pandas(X, 1) else X


def _numpy_type(dtype: Any) -> Any:
    """For a type of pandas', which may be nullable, zoned or Arrow's."""
    held = getattr(dtype, "categories", None)
    kind = getattr(dtype if held is None else held.dtype, "kind", "O")
    if kind in "Mm" and not isinstance(dtype, np.dtype):
        return np.dtype(f"{kind}8")
    plain = getattr(dtype, "numpy_dtype", dtype)
    return plain if isinstance(plain, np.dtype) and plain.kind in "biufcMm" else np.dtype(object)


def _narwhals_type(dtype: Any) -> Any:
    if dtype.is_temporal():
        return np.dtype("M8")
    if dtype == nw.Boolean:
        return np.dtype(bool)
    plain = (dtype.is_float() or dtype.is_integer()) and dtype not in _NUMPY_LACKS
    return np.dtype(str(dtype).lower() if plain else object)


def _time_type(dtype: Any) -> str:
    """As pandas and NumPy write it."""
    parts = getattr(dtype, "time_unit", "D"), getattr(dtype, "time_zone", None)
    return (
        f"{'timedelta' if dtype == nw.Duration else 'datetime'}64[{', '.join(filter(None, parts))}]"
    )


def _category_order(series: Any) -> list[Any]:
    """Of a polars Enum, or of a categorical type of pandas or Arrow that says it is ordered."""
    native = series.to_native()
    stored = native.type if dependencies.is_pyarrow_chunked_array(native) else native.dtype
    stored = getattr(stored, "pyarrow_dtype", stored)
    if not (series.dtype == nw.Enum or getattr(stored, "ordered", False)):
        return []
    if hasattr(stored, "categories"):
        return list(stored.categories)
    chunks = dependencies.get_pyarrow().table({"": native})[""]
    return list(chunks.combine_chunks().dictionary.to_pylist())


# --- The caller's data in a layout that its own library can filter, index and convert.
# Every public function passes its arguments through ``plain`` first. The values stay as they are,
# the caller's object is never changed, and what needs nothing done is returned as it is.


def plain(X: Any) -> Any:
    """Unwrapped from narwhals, with columns in native byte order and Arrow's layouts decoded."""
    X = nw.to_native(X, pass_through=True)
    if dependencies.is_pandas_series(X):
        return _plain_series(X)
    if dependencies.is_pandas_dataframe(X):
        return _plain_frame(X)
    if (arrow := dependencies.get_pyarrow()) is None:
        return X
    if isinstance(X, arrow.Array | arrow.ChunkedArray):
        return _plain_arrow(X)
    if isinstance(X, arrow.Table | arrow.RecordBatch):
        for place, column in enumerate(X.columns):
            if (decoded := _plain_arrow(column)) is not column:
                X = X.set_column(place, X.field(place).with_type(decoded.type), decoded)
    return X


def _is_swapped(dtype: Any) -> bool:
    """NumPy reads either byte order, but pandas fails on the other one, or misreads it."""
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _plain_frame(frame: Any) -> Any:
    given = frame
    for place, dtype in enumerate(given.dtypes):
        if not (_is_swapped(dtype) or hasattr(dtype, "pyarrow_dtype")):
            continue
        if (decoded := _plain_series(column := given.iloc[:, place])) is not column:
            frame = given.copy(deep=False) if frame is given else frame
            frame.isetitem(place, decoded.array)
    return frame


def _plain_series(series: Any) -> Any:
    pandas = dependencies.get_pandas()
    if isinstance(series.dtype, pandas.ArrowDtype):
        stored = series.array.__arrow_array__()
        if (decoded := _plain_arrow(stored)) is stored:
            return series
        values = pandas.arrays.ArrowExtensionArray(decoded)
    elif _is_swapped(series.dtype):
        values = np.asarray(series).astype(series.dtype.newbyteorder("="))
    else:
        return series
    return pandas.Series(values, series.index, name=series.name)


def _plain_arrow(column: Any) -> Any:
    """Arrow cannot take rows of views or runs, and overlooks nulls that a dictionary holds."""
    arrow = dependencies.get_pyarrow()
    if isinstance(column, arrow.ChunkedArray):
        given = column.chunks
        chunks = [_plain_arrow(chunk) for chunk in given]
        is_same = all(new is old for new, old in zip(chunks, given, strict=True))
        return column if is_same else arrow.chunked_array(chunks)
    if arrow.types.is_run_end_encoded(column.type):
        rows = np.arange(len(column)) + column.offset
        return _plain_arrow(column.values).take(np.searchsorted(column.run_ends, rows, "right"))
    if arrow.types.is_dictionary(column.type):
        return _plain_dictionary(column)
    wanted = _without_views(column.type)
    return column if wanted == column.type else arrow.array(column.to_pylist(), wanted)


def _plain_dictionary(column: Any) -> Any:
    """With its nulls among the indices."""
    arrow, given = dependencies.get_pyarrow(), column.dictionary
    if (values := _plain_arrow(given)) is given and not values.null_count:
        return column
    is_null = values.is_null().to_numpy(zero_copy_only=False)
    places = arrow.array(np.cumsum(~is_null) - ~is_null, column.type.index_type, mask=is_null)
    return arrow.DictionaryArray.from_arrays(
        places.take(column.indices), values.drop_null(), ordered=column.type.ordered
    )


def _without_views(stored: Any) -> Any:
    arrow, name = dependencies.get_pyarrow(), str(stored)
    if "_view" not in name:
        return stored
    if name in ("string_view", "binary_view"):
        return arrow.large_string() if name == "string_view" else arrow.large_binary()
    if arrow.types.is_struct(stored):
        return arrow.struct([field.with_type(_without_views(field.type)) for field in stored])
    if arrow.types.is_map(stored):
        return arrow.map_(_without_views(stored.key_type), _without_views(stored.item_type))
    if "list" in name.partition("<")[0]:
        inner = _without_views(stored.value_type)
        return stored if inner == stored.value_type else arrow.large_list(inner)
    return stored


class Samples:
    """A sequence, an array of any shape, a sparse matrix, a frame or a series."""

    def __init__(self, given: Any, *, as_floats: bool = False) -> None:
        self.given, self._as_floats = given, as_floats
        self.shape = (given.shape[0] if hasattr(given, "shape") else len(given),)

    def __getitem__(self, rows: Indices) -> Any:
        """These samples, in a new container of the same kind."""
        block = taken(self.given, rows)
        return block.astype(np.float64, copy=False) if self._as_floats else block

    def each(self, rows: Indices) -> list[Any]:
        """These samples, one by one."""
        if isinstance(self.given, np.ndarray):
            return list(self[rows])
        return [self._singly[row] for row in rows.tolist()]

    def keys(self) -> Array | None:
        """Rows of numbers that are equal where the samples are, if that can be told."""
        given = self.given
        if isinstance(given, np.ndarray) and given.dtype.kind in "biuf" and given.size:
            return None if np.isinf(given).any() else np.asarray(given).reshape(len(given), -1)
        if is_frame(given) or sparse.issparse(given):
            return None
        if not all(isinstance(sample, str) for sample in self._singly):
            return None
        ranks = {text: rank for rank, text in enumerate(sorted(set(self._singly)))}
        return np.array([[ranks[text]] for text in self._singly], dtype=np.float64)

    @cached_property
    def _singly(self) -> list[Any]:
        return one_by_one(self[np.arange(self.shape[0])] if self._as_floats else self.given)
