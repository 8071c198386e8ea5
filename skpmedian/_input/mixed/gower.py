"""What ``metric="gower"`` learns of each column at ``fit``, and encoding rows with that.

What is learnt is stored with the estimator, so it holds only plain values and the caller's own.
"""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ..._containers import is_frame
from ..._runtime.alerts import warn
from ..._types import Array, Floats
from ..containers.columns import DATE, LABEL, NUMBER, ORDERED, Column, MixedTable, is_number, shown
from ..containers.labels import warn_if_row_numbers
from ..containers.shapes import GEOMETRY_REMEDY, as_table, is_geometry
from .categories import UNSEEN, categories_of, codes_of, warn_of_variants
from .text import warn_if_spelt

_MISSING_RULES = ("skip", "mismatch")
_ATTOSECONDS = 10**18
_TICKS_PER_SECOND = {
    unit: 1000**k for k, unit in enumerate(["s", "ms", "us", "ns", "ps", "fs", "as"])
}


def checked_table(X: Any) -> MixedTable:
    if sparse.issparse(X):
        raise ValueError("metric='gower' does not support sparse input. Pass X.toarray().")
    table = MixedTable(X if is_frame(X) else as_table(X))
    if not all(shape := (table.shape[0], len(table.names))):
        raise ValueError(
            f"X has {shape[0]} sample(s) and {shape[1]} feature(s) (shape={shape}) while a minimum "
            "of 1 is required."
        )
    return table


def learn(table: MixedTable, given: dict[str, Any], counted: Array) -> dict[str, Any]:
    """Ranges come from the ``counted`` rows alone. A column of weight 0 is never read."""
    weights, missing = _weights(given.get("weights"), table.names), given.get("missing", "skip")
    categorical = _categorical(given.get("categorical"), table.names)
    if not (isinstance(missing, str) and missing in _MISSING_RULES):
        raise ValueError(f"metric_params['missing'] must be 'skip' or 'mismatch'. Got {missing!r}.")
    scales: list[dict[str, Any]] = [{"kind": LABEL, "categories": []} for _ in weights]
    for place in np.flatnonzero(weights).tolist():
        column = table.column(place)
        if place not in categorical and column.order is None:
            _question(table, column)
        scales[place] = _scale(column, place in categorical, counted[column.present])
        if place not in categorical and scales[place]["kind"] == LABEL:
            warn_of_variants(column, scales[place]["categories"])
    return {"weights": weights, "scales": scales, "missing": missing}


def upgraded(params: dict[str, Any], medoids: Any) -> dict[str, Any]:
    """What format 2 stored. It knew one rule for gaps, and only its medoids tell of time zones."""
    table = MixedTable(medoids)
    scales = [
        {**scale, "zones": sorted(table.column(place).zones)} if scale["kind"] == DATE else scale
        for place, scale in enumerate(params["scales"])
    ]
    return {**params, "scales": scales, "missing": "skip"}


def encode(table: MixedTable, params: dict[str, Any]) -> Floats:
    """Rows for ``sources.gower``."""
    if len(table.names) != len(params["scales"]):
        raise ValueError(f"Got {len(table.names)} columns, but X has {len(params['scales'])}.")
    encoded = np.where(params["weights"] > 0, np.nan, np.zeros((table.shape[0], 1)))
    for place in np.flatnonzero(params["weights"]).tolist():
        if len((column := table.column(place)).values):
            encoded[column.present, place] = _encoded(column, params["scales"][place])
    return encoded


def _question(table: MixedTable, column: Column) -> None:
    """Warn of a column that is probably not what its type says."""
    if not len(column.values) or warn_if_row_numbers(column, "Drop it, or give it weight 0"):
        return
    if column.values.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: split column {column.name!r} into its parts."
        )
    if is_geometry(first := column.values[0]):
        warn(
            f"Column {column.name!r} holds geometries, such as {shown(first)}, and each counts "
            f"as a category. Give it weight 0, or replace it. {GEOMETRY_REMEDY}"
        )
    elif column.kind == LABEL:
        warn_if_spelt(column, isinstance(table.given, np.ndarray) and table.given.dtype.kind != "O")
    elif len(column.zones) > 1:
        _warn_of_zones(column, "has times with a time zone and times without")


def _warn_of_zones(column: Column, found: str) -> None:
    warn(
        f"Column {column.name!r} {found}. Those without are read as UTC; the first here is "
        f"{column.values[0]}. Give all times their zone, as with tz_localize."
    )


def _scale(column: Column, categorical: bool, counted: Array) -> dict[str, Any]:
    if categorical or column.kind == LABEL or not counted.any():
        return {"kind": LABEL, "categories": categories_of(column)}
    scale: dict[str, Any] = {"kind": column.kind, "categories": column.order or []}
    values = _measured(column, scale)[counted]
    low, high = values.min(), values.max()
    if column.kind in (NUMBER, ORDERED):
        low, high = np.array([low, high], dtype=values.dtype).tolist()
    if column.kind == DATE:
        scale["zones"] = sorted(column.zones)
    span = float(_offsets(np.array([high]), low)[0])
    if span == np.inf:
        raise ValueError(f"The range of column {column.name!r} exceeds float64. Rescale it.")
    return {**scale, "low": low, "span": span}


def _encoded(column: Column, scale: dict[str, Any]) -> Floats:
    if scale["kind"] == LABEL:
        return codes_of(column, scale["categories"])
    values = _measured(column, scale)
    if scale.get("zones") and not column.zones <= set(scale["zones"]):
        had, has = ("a", "without") if scale["zones"] == [True] else ("no", "with")
        _warn_of_zones(column, f"had {had} time zone at fit, but now has times {has} one")
    scaled = _offsets(values, scale["low"]) / (scale["span"] or np.inf)
    return np.where(values == UNSEEN, UNSEEN, scaled) if scale["kind"] == ORDERED else scaled


def _measured(column: Column, scale: dict[str, Any]) -> Array:
    """The values of a column that has a range."""
    kind, values = scale["kind"], column.values
    if kind == ORDERED:
        return codes_of(column, scale["categories"])
    if column.kind != kind:
        odd = next((value for value in values if not _looks_numeric(value)), values[0])
        raise ValueError(
            f"Column {column.name!r} held a {kind} at fit, but now holds values like {shown(odd)}. "
            "Give it the type that it had, with None for what is missing."
        )
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(
            f"Column {column.name!r} contains infinity. Replace it, or mark it as missing."
        )
    return values


def _looks_numeric(value: Any) -> bool:
    return is_number(value) or str(value).lstrip("-").replace(".", "", 1).isdigit()


def _offsets(values: Array, low: Any) -> Floats:
    """``values - low``, subtracted before anything is rounded. Times are in seconds."""
    if values.dtype.kind in "Mm":
        (seconds, parts), (low_seconds, low_part) = (
            _in_seconds(values),
            _in_seconds(np.array([low])),
        )
        carried = np.round((parts - low_part) / _ATTOSECONDS).astype(np.int64)
        rest = (parts - low_part - carried * _ATTOSECONDS) / _ATTOSECONDS
        return np.asarray(seconds - low_seconds + carried + rest)
    large = values.dtype.kind != "f" and np.abs(values.astype(np.float64)).max() >= 2**53
    with np.errstate(over="ignore"):
        return np.asarray(values.astype(object if large else np.float64) - low, dtype=np.float64)


def _in_seconds(times: Array) -> tuple[Array, Array]:
    """Seconds and attoseconds. NumPy would subtract in the finer unit, and overflow."""
    unit = np.datetime_data(times.dtype)[0]
    unit = unit if unit in _TICKS_PER_SECOND else "s"
    ticks = times.astype(f"{times.dtype.kind}8[{unit}]").astype(np.int64)
    seconds, rest = np.divmod(ticks, _TICKS_PER_SECOND[unit])
    return seconds, rest * (_ATTOSECONDS // _TICKS_PER_SECOND[unit])


def _position(key: Any, names: list[Any], parameter: str) -> int:
    if key in names:
        return names.index(key)
    if isinstance(key, int | np.integer) and -len(names) <= key < len(names):
        return int(key) % len(names)
    raise ValueError(
        f"metric_params[{parameter!r}] names {key!r}, but the columns of X are {names}. Use their "
        "names or positions."
    )


def _categorical(given: Any, names: list[Any]) -> set[int]:
    single = isinstance(given, str) or not isinstance(given, Iterable)
    keys = [] if given is None else [given] if single else list(given)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != len(names):
            raise ValueError(f"A mask in metric_params['categorical'] needs {len(names)} entries.")
        return set(np.flatnonzero(keys).tolist())
    if all(isinstance(key, Real) and key in (0, 1) for key in keys) and len(set(keys)) < len(keys):
        raise ValueError(
            f"metric_params['categorical'] is {np.array(keys).tolist()}, which looks like a mask, "
            "but numbers name columns. Pass it as booleans, or list the columns' names."
        )
    return {_position(key, names, "categorical") for key in keys}


def _weights(given: Any, names: list[Any]) -> Floats:
    weights = np.ones(len(names))
    if hasattr(given, "items"):
        for key, weight in given.items():
            weights[_position(key, names, "weights")] = weight
    elif given is not None:
        weights = np.array(given, dtype=np.float64)
    valid = np.isfinite(weights).all() and (weights >= 0).all() and weights.any()
    if weights.shape != (len(names),) or not valid:
        raise ValueError(
            f"metric_params['weights'] needs a non-negative number for each of the {len(names)} "
            f"columns, not all zero, or a mapping from column names. Got {given!r} instead."
        )
    return weights
