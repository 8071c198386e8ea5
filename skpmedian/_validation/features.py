"""Checks of the table of numbers that a named metric measures."""

from typing import Any

import numpy as np
from scipy import sparse

from .._distances.rounding import FLOAT32_SLACK
from .._distances.sources.bits import BOOLEAN_METRICS, FORMULAS, is_binary
from .._frames import column_names, column_types, is_frame
from .._runtime.run import evenly_spaced
from .._types import Array, Floats, Table
from .tables import (
    GEOMETRY_REMEDY,
    VECTOR_AS_TEXT,
    VECTOR_AS_TEXT_REMEDY,
    MixedTable,
    is_geometry,
    shown,
)

# The metrics of places, each with a right angle in the unit that it reads.
ON_SPHERE = {"haversine": np.pi / 2, "great_circle": 90.0}
_MOST_FRACTIONAL_CODES = 10  # More distinct values that are not whole are measurements.
_SAMPLED_ROWS = 1000
_NEAR_ORIGIN = 10  # In degrees.

_LENGTH_ERROR = 0.01  # Vectors that were saved in half precision have a squared length this near 1.
_PROBES = 64


def check_times(X: Any, metric: Any) -> None:
    """NumPy reads a time as a count of ticks, whose length varies, and NaT as the least integer."""
    types = column_types(X)
    listed = isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.ndim == 2)
    if listed and types[0].kind == "O" and len(X) and isinstance(X[0], list | tuple | np.ndarray):
        types = [cell.dtype for cell in X[0] if isinstance(cell, np.generic)]
    if not any(dtype.kind in "Mm" for dtype in types) or (not is_frame(X) and np.ndim(X) != 2):
        return
    table = MixedTable(X)
    columns = [table.column(place) for place in range(len(table.names))]
    types = types if len(types) == len(columns) else [column.values.dtype for column in columns]
    times = [column for column, dtype in zip(columns, types, strict=True) if dtype.kind in "Mm"]
    remedy = (
        "Pass metric='gower', or convert it to numbers, as with (column - column.min()) / "
        "np.timedelta64(1, 'D')."
    )
    for column in times:
        if not column.present.all():
            found = f"NaT in row {column.present.argmin()}"
            raise ValueError(f"Column {column.name!r} has a gap among times: {found}. {remedy}")
    if times and not callable(metric):
        found = f"Column {times[0].name!r} holds times, such as {times[0].values[0]}, which "
        found += f"metric={metric!r} would read as counts of their smallest unit"
        if len(times) < len(columns) or len({column.values.dtype for column in times}) > 1:
            raise ValueError(f"{found}, swamping the other columns. {remedy}")


def refuse_other_than_bits(X: Any, samples: Table, metric: Any) -> None:
    """Hamming's distance compares any codes, so it refuses only packed bits and measurements."""
    if not isinstance(metric, str) or metric not in FORMULAS or is_binary(samples):
        return
    values = samples.data[:, None] if sparse.issparse(samples) else samples
    dtype, *other_types = set(column_types(X))
    may_be_packed = not other_types and (dtype.kind == "u" or dtype == np.int8)
    is_odd = (values != 0) & (values != 1)
    if metric in BOOLEAN_METRICS:
        found = "takes only 0 and 1"
        remedy = "Pass X > 0 to see what is present, or a metric for counts, such as 'braycurtis'."
    elif may_be_packed and np.ptp(values) >= 2.0 ** (8 * dtype.itemsize - 1):
        found, remedy = "compares values, not their bits", "If they are codes, pass X.astype(int)."
    else:
        sample, is_odd = values[evenly_spaced(len(values), _SAMPLED_ROWS)], values % 1 != 0
        if len(np.unique(sample[sample % 1 != 0])) <= _MOST_FRACTIONAL_CODES:
            return
        found = "only asks whether two values are equal"
        remedy = (
            "Pass X > 0 to compare signs, or metric='manhattan' for measurements. If they are "
            "codes, number them with OrdinalEncoder."
        )
    row, place = np.unravel_index(is_odd.argmax(), values.shape)
    cell, place = values[row, place], samples.indices[row] if sparse.issparse(samples) else place
    name = (column_names(X) or range(samples.shape[1]))[place]
    if may_be_packed or (values.min() >= 0 and 127 < values.max() < 256):
        remedy += " If X holds packed bits, pass np.unpackbits(X, axis=1), on bytes."
    raise ValueError(f"metric={metric!r} {found}, but column {name!r} holds {cell:g}. {remedy}")


def refuse_other_values(X: Any, error: Exception, remedy: str) -> None:
    """Name the columns that ``check_array`` has refused, if it was for their values."""
    try:
        table = MixedTable(X)
    except (ValueError, TypeError):
        return
    columns = (table.column(place) for place in range(len(table.names)))
    cells = {c.name: odd for c in columns if (odd := _no_number(c.values)) is not None}
    for name, cell in cells.items():
        if is_geometry(cell):
            found = f"Column {name!r} holds geometries, such as {shown(cell)}"
            raise ValueError(f"{found}. {GEOMETRY_REMEDY}") from error
    if not cells:
        return
    name, cell = next(iter(cells.items()))
    if isinstance(cell, list | tuple | np.ndarray):
        remedy = f"If its cells are the vectors to cluster, pass X[{name!r}]. {remedy}"
    if isinstance(cell, str) and VECTOR_AS_TEXT.fullmatch(cell):
        remedy = f"Its cells are vectors that were saved as text. {VECTOR_AS_TEXT_REMEDY}"
    # scikit-learn's checks expect the TypeError of a dict in a cell, in NumPy's words.
    raise (TypeError if isinstance(cell, dict) else ValueError)(
        f"X holds text or other non-numeric values in the columns {list(cells)[:10]}, such as "
        f"{shown(cell)} in {name!r} ({error!s:.100}). {remedy}"
    ) from error


def _no_number(values: Array) -> Any:
    for value in values if values.dtype.kind in "OUSMm" else ():
        try:
            float(value if np.ndim(value) == 0 and values.dtype.kind not in "Mm" else None)  # type: ignore[arg-type]
        except (ValueError, TypeError, OverflowError):
            return value
    return None


def check_domain(metric: Any, X: Table) -> None:
    """Refuse rows that a metric would misread."""
    _check_finite(X.data if sparse.issparse(X) else X, metric == "nan_euclidean")
    if sparse.issparse(X):
        return
    if isinstance(metric, str) and metric in ON_SPHERE:
        _check_places(metric, X)
    if metric == "correlation" and len(constant := np.flatnonzero(np.ptp(X, axis=1) == 0)):
        raise ValueError(
            f"metric='correlation' is undefined for constant rows, such as row {constant[0]}. Drop "
            "them, or choose another metric."
        )


def _check_places(metric: str, X: Array) -> None:
    if X.shape[1] != 2:
        raise ValueError(
            f"metric={metric!r} needs 2 columns, latitude and longitude, but got {X.shape[1]}."
        )
    (latitude, longitude), right_angle = np.abs(X).max(axis=0), ON_SPHERE[metric] * FLOAT32_SLACK
    if latitude <= right_angle and longitude <= 4 * right_angle:
        return
    found = f"but the columns reach {latitude:.4g} and {longitude:.4g}"
    if metric == "haversine":
        raise ValueError(
            f"metric='haversine' needs (latitude, longitude) in radians, {found}. For degrees and "
            "kilometres pass metric='great_circle', or convert with np.radians. Put latitude first."
        )
    raise ValueError(
        f"metric='great_circle' needs (latitude, longitude) in degrees, up to 90 and 360, {found}. "
        "Put latitude first. For projected coordinates, such as metres, pass metric='euclidean'."
    )


def look_like_radians(X: Array) -> bool:
    """As degrees, such small numbers would all lie in the open sea south of Ghana."""
    latitude, longitude = np.abs(X).max(axis=0) / FLOAT32_SLACK
    return bool(latitude <= np.pi / 2 and longitude <= 2 * np.pi and (np.round(X) != X).any())


def lies_near_origin(places: Array) -> bool:
    """Whether a later place may well be where radians would seem to lie."""
    return bool(np.nanmin(np.abs(places).max(axis=1)) < _NEAR_ORIGIN)


def _check_finite(values: Array, allow_nan: bool) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return
    if np.isinf([extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax)]).any():
        raise ValueError("Input contains infinity. Replace it, or drop those rows.")
    if not allow_nan and np.isnan(values.min()):
        raise ValueError(
            "Input contains NaN. Pass metric='nan_euclidean' or 'gower', which allow for missing "
            "values, or a CustomMetric that does, or impute them, for example with SimpleImputer."
        )


def refuse_blurred(metric: str, integers: Table, floats: Floats) -> None:
    """Rounding is harmless where it is tiny beside the column's range, as for timestamps."""
    if sparse.issparse(integers):
        integers, floats = integers.data[:, None], integers.data[:, None].astype(np.float64)
    for position, (given, rounded) in enumerate(zip(integers.T, floats.T, strict=True)):
        values = len(set(given.tolist()))
        coarse = np.spacing(np.abs(rounded).max()) > max(1e-9 * np.ptp(rounded), 1.0)
        merged = metric in ("hamming", "matching") and len(np.unique(rounded)) < values
        if merged or (coarse and values > 1):
            raise ValueError(
                f"Column {position} of X holds integers too large for float64 to tell apart. "
                "Subtract an offset or number them anew, or pass a callable metric, which gets "
                "them unrounded. If rounding does no harm, pass X.astype(float)."
            )


# --- Rows that say nothing: ``,,,`` at the end of a saved sheet, or an empty document in TF-IDF.


def blank_rows(X: Table) -> Array:
    """Which rows of a table of numbers have no value at all."""
    if not (isinstance(X, np.ndarray) and X.dtype.kind == "f"):
        return np.zeros(X.shape[0], dtype=bool)
    is_blank = np.isnan(X[:, 0])
    is_blank[is_blank] = np.isnan(X[is_blank]).all(axis=1)
    return is_blank


def with_blanks_filled(X: Table, is_blank: Array) -> Table:
    """A real row stands in for each blank one, so that no kernel meets NaN."""
    if not is_blank.any():
        return X
    return np.where(is_blank[:, None], 1 if is_blank.all() else X[is_blank.argmin()], X)


def zero_rows_among_units(metric: Any, X: Table) -> Array:
    """Zero is nearer to unit vectors than most are to each other, so it would be their medoid."""
    nothing = np.zeros(X.shape[0], dtype=bool)
    if not isinstance(metric, str) or metric in (*FORMULAS, "gower", "precomputed"):
        return nothing
    if not _are_zero_or_one(_squared_lengths(X[evenly_spaced(X.shape[0], _PROBES)])):
        return nothing
    if not sparse.issparse(X) and X[X[:, 0] == 0].any(axis=1).all():
        return nothing
    squares = _squared_lengths(X)
    # Among dummy variables, zeros are the category that has no column of its own.
    if not _are_zero_or_one(squares) or is_binary(abs(X[squares > 0])):
        return nothing
    return np.asarray(squares == 0)


def _squared_lengths(X: Table) -> Floats:
    with np.errstate(over="ignore"):
        squares = X.multiply(X).sum(axis=1) if sparse.issparse(X) else np.einsum("ij,ij->i", X, X)
    return np.asarray(squares).ravel()


def _are_zero_or_one(squares: Floats) -> bool:
    return not ((squares > 0) & (np.abs(squares - 1) > _LENGTH_ERROR)).any()
