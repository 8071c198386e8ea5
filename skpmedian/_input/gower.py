"""What ``metric="gower"`` learns of each column at ``fit``, and encoding rows with that.

What is learnt is stored with the estimator, so it holds only plain values and the caller's own.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._types import Array, Floats
from .columns import DATE, DURATION, LABEL, NUMBER, ORDERED, Column, MixedTable

# At least one range away from every code.
_UNSEEN = -2.0


def learn(table: MixedTable, given: dict[str, Any], counted: Array) -> dict[str, Any]:
    """Ranges come from the ``counted`` rows alone."""
    names = [column.name for column in table.columns]
    categorical = _categorical(given.get("categorical"), names)
    scales = [
        _scale(column, place in categorical, counted[column.present])
        for place, column in enumerate(table.columns)
    ]
    return {"weights": _weights(given.get("weights"), names), "scales": scales}


def encode(table: MixedTable, params: dict[str, Any]) -> Floats:
    """Rows for ``sources.gower``."""
    if len(table.columns) != len(params["scales"]):
        raise ValueError(f"Got {len(table.columns)} columns, but X has {len(params['scales'])}.")
    encoded = np.full((table.shape[0], len(table.columns)), np.nan)
    for place, (column, scale) in enumerate(zip(table.columns, params["scales"], strict=True)):
        if len(column.values):
            encoded[column.present, place] = _encoded(column, scale)
    return encoded


def _scale(column: Column, categorical: bool, counted: Array) -> dict[str, Any]:
    if categorical or column.kind == LABEL or not counted.any():
        try:
            seen = set(_labels(column))
        except TypeError as error:
            raise ValueError(
                f"Column {column.name!r} holds values that cannot be compared as categories "
                f"({error}). Drop it, or pass a CustomMetric."
            ) from error
        # In an order that does not depend on that of the rows.
        return {"kind": LABEL, "categories": sorted(seen, key=repr)}
    scale: dict[str, Any] = {"kind": column.kind, "categories": column.order}
    values = (_codes(column, scale) if column.kind == ORDERED else column.values)[counted]
    low, high = values.min(), values.max()
    if column.kind in (NUMBER, ORDERED):
        low, high = np.array([low, high], dtype=values.dtype).tolist()
    span = float(_offsets(np.array([high]), low)[0])
    if span == np.inf:
        raise ValueError(f"The range of column {column.name!r} exceeds float64. Rescale it.")
    return {**scale, "low": low, "span": span}


def _encoded(column: Column, scale: dict[str, Any]) -> Floats:
    kind = scale["kind"]
    if kind == LABEL:
        return _codes(column, scale)
    if kind != ORDERED and column.kind != kind:
        raise ValueError(
            f"Column {column.name!r} held a {kind} at fit, but now holds values like "
            f"{column.values[0]!r}. Give it the type that it had."
        )
    values = _codes(column, scale) if kind == ORDERED else column.values
    scaled = _offsets(values, scale["low"]) / (scale["span"] or np.inf)
    return np.where(values == _UNSEEN, _UNSEEN, scaled) if kind == ORDERED else scaled


def _labels(column: Column) -> list[Any]:
    values = column.values
    if column.kind in (DATE, DURATION):  # The unit may differ from batch to batch.
        values = values.astype(f"{values.dtype.kind}8[us]")
    return list(values.tolist())


def _codes(column: Column, scale: dict[str, Any]) -> Floats:
    codes = {category: code for code, category in enumerate(scale["categories"])}
    return np.array([codes.get(value, _UNSEEN) for value in _labels(column)], dtype=np.float64)


def _offsets(values: Array, low: Any) -> Floats:
    """``values - low``, subtracted before anything is rounded."""
    if values.dtype.kind in "Mm":
        return np.asarray((values - low) / np.timedelta64(1, "s"))
    large = values.dtype.kind != "f" and np.abs(values.astype(np.float64)).max() >= 2**53
    with np.errstate(over="ignore"):
        return np.asarray(values.astype(object if large else np.float64) - low, dtype=np.float64)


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
