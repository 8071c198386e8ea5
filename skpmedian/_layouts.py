"""The caller's data in a layout that its own library can filter, index and convert.

Every public function passes its arguments through ``plain`` first. The values stay as they are, the
caller's object is never changed, and what needs nothing done is returned as it is.
"""

from typing import Any

import narwhals as nw
import numpy as np
from narwhals import dependencies


def plain(X: Any) -> Any:
    """Unwrapped from narwhals, with columns in native byte order and Arrow's layouts decoded."""
    if isinstance(X, nw.DataFrame | nw.LazyFrame | nw.Series):
        X = X.to_native()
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
