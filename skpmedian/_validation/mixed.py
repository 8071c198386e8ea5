"""What ``metric="gower"`` learns of each column at ``fit``, and encoding rows with that.

What is learnt is stored with the estimator, so it holds only plain values and the caller's own.
"""

from collections.abc import Iterable
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from .._frames import is_frame
from .._types import Array, Floats
from . import text
from .labels import refuse_identifier, refuse_misread_header, refuse_totals
from .tables import (
    DATE,
    GEOMETRY_REMEDY,
    LABEL,
    NUMBER,
    ORDERED,
    Column,
    MixedTable,
    as_table,
    is_geometry,
    is_number,
    shown,
)

_MISSING_RULES = ("mean", "skip", "mismatch")
# What a column's scale holds unless it learns otherwise. A difference of ``cut`` or more counts 1.
_NO_SCALE: dict[str, Any] = {
    "kind": LABEL,
    "cut": 1.0,
    "ends": [0.0, 1.0],
    "folds": False,
    "gaps": [],
    "mean": 0.0,
}
_FURTHEST = 1e6  # In ranges. From further off, rounding would make all medoids seem equally far.
_ATTOSECONDS = 10**18
_TICKS_PER_SECOND = {
    unit: 1000**k for k, unit in enumerate(["s", "ms", "us", "ns", "ps", "fs", "as"])
}

SHRINKING = 8.0  # Outliers that shrink the other values by this factor do not set the range.
FEW_VALUES = 5  # This many distinct values may be outliers, however they are spread.
# So may this share of the rows, if a gap parts them from the rest. More are a group of their own.
MOST_DISTINCT_SHARE = 1e-3
MOST_ROWS_SHARE = 0.05  # A marker such as 9999 may be repeated in this share of the rows.
ROWS_PER_OUTLIER, FEW_ROWS = 10, 3  # A small table may have one in every ten rows, up to three.
VARIED_PER_OUTLIER = 5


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


class Reading:
    """A table at ``fit``, with each column read as what it holds. One of weight 0 is never read."""

    def __init__(self, table: MixedTable, given: dict[str, Any]) -> None:
        self._weights = _weights(given.get("weights"), table.names)
        self._missing = given.get("missing", "mean")
        if not (isinstance(self._missing, str) and self._missing in _MISSING_RULES):
            raise ValueError(
                "metric_params['missing'] must be 'mean', 'skip' or 'mismatch'. Got "
                f"{self._missing!r}."
            )
        self._declared = _categorical(given.get("categorical"), table.names)
        named = given["weights"].keys() if hasattr(given.get("weights"), "keys") else ()
        meant = self._declared | {_position(key, table.names, "weights") for key in named}
        places = np.flatnonzero(self._weights).tolist()
        refuse_misread_header(table, [place for place in places if place not in meant])
        self._columns = {place: table.column(place) for place in places}
        self._gap_signs: dict[int, list[str]] = {}
        is_text = isinstance(table.given, np.ndarray) and table.given.dtype.kind in "US"
        for place, column in self._columns.items():
            if place not in self._declared and column.order is None:
                column = _checked(column, from_text_array=is_text)
                if column.kind == LABEL:
                    self._gap_signs[place] = text.signs_for_gaps(column)
                    column = text.without_gaps(column, self._gap_signs[place])
                elif place not in meant:
                    refuse_identifier(
                        column, f"metric_params={{'weights': {{{column.name!r}: 1}}}}"
                    )
                self._columns[place] = column
        self.is_blank: Array = ~np.any([c.present for c in self._columns.values()], axis=0)

    def learn(self, row_weights: Floats) -> dict[str, Any]:
        """Ranges and means come from the rows of positive weight alone."""
        refuse_totals(list(self._columns.values()), row_weights > 0)
        weights = self._weights.copy()
        scales = [{**_NO_SCALE, "categories": []} for _ in weights]
        is_whole = np.array_equal(row_weights, row_weights.round())
        copies = row_weights if is_whole else row_weights / row_weights[row_weights > 0].mean()
        for place, column in self._columns.items():
            if not (counts := copies[column.present]).any():
                weights[place] = 0.0  # As after a comma at the end of each line.
                continue
            scale = scales[place]
            scale["gaps"] = self._gap_signs.get(place, [])
            if place in self._declared or column.kind == LABEL:
                scale |= text.learn_categories(column, is_declared=place in self._declared)
            else:
                scale |= _learn_range(column, counts)
            codes, is_scaled = _encoded(column, scale)[counts > 0], scale["kind"] != LABEL
            scale["mean"] = mean_difference(codes, counts[counts > 0], is_scaled=is_scaled)
        return {"weights": weights, "scales": scales, "missing": self._missing, "blanks": True}


def upgraded(params: dict[str, Any], medoids: Any) -> dict[str, Any]:
    """What an earlier format stored, with the rules of its own fit spelt out.

    Up to format 6, every difference was cut at 1, text was compared as it stood, and an empty row
    got a label. Format 2 knew one rule for gaps, and only its medoids tell of time zones.
    """
    table, scales = MixedTable(medoids), [{**_NO_SCALE, **scale} for scale in params["scales"]]
    for place, scale in enumerate(scales):
        if scale["kind"] == DATE and "zones" not in scale:
            scale["zones"] = sorted(table.column(place).zones)
    return {"missing": "skip", **params, "scales": scales, "blanks": False}


def encode(table: MixedTable, params: dict[str, Any]) -> Floats:
    """Rows for ``sources.gower``."""
    if len(table.names) != len(params["scales"]):
        raise ValueError(f"Got {len(table.names)} columns, but X has {len(params['scales'])}.")
    encoded = np.where(params["weights"] > 0, np.nan, np.zeros((table.shape[0], 1)))
    for place in np.flatnonzero(params["weights"]).tolist():
        scale = params["scales"][place]
        if len((column := read_as(table.column(place), scale)).values):
            encoded[column.present, place] = _encoded(column, scale)
    return encoded


def read_as(column: Column, scale: dict[str, Any]) -> Column:
    """A column as it was read at ``fit``."""
    if scale["kind"] in (LABEL, ORDERED):
        return text.without_gaps(column, scale["gaps"]) if scale["gaps"] else column
    return text.as_numbers_or_dates(column)


def _checked(column: Column, *, from_text_array: bool) -> Column:
    """For a column that is not declared to hold categories."""
    if not len(column.values):
        return column
    if column.values.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: split column {column.name!r} into its parts."
        )
    if is_geometry(first := column.values[0]):
        raise ValueError(
            f"Column {column.name!r} holds geometries, such as {shown(first)}. {GEOMETRY_REMEDY} "
            "To compare them as categories, pass "
            f"metric_params={{'categorical': [{column.name!r}]}}."
        )
    if column.kind == LABEL:
        column = text.read_undeclared(column, from_text_array=from_text_array)
    if len(column.zones) > 1:
        raise _mixed_zones(column, "has times with a time zone and times without")
    return column


def _mixed_zones(column: Column, found: str) -> ValueError:
    return ValueError(
        f"Column {column.name!r} {found}, so they cannot be compared. Give all times their zone, "
        "as with tz_localize, even if that is UTC."
    )


def _learn_range(column: Column, copies: Floats) -> dict[str, Any]:
    """``ends`` are where the least and the greatest value lie, if the range runs from 0 to 1."""
    scale: dict[str, Any] = {"kind": column.kind, "categories": column.order or [], "cut": np.inf}
    scale["folds"] = column.kind == ORDERED
    values, places = np.unique(_measured(column, scale)[copies > 0], return_inverse=True)
    plain = values.tolist() if column.kind in (NUMBER, ORDERED) else values
    if (offsets := _offsets(values, plain[0]))[-1] == np.inf:
        raise ValueError(f"The range of column {column.name!r} exceeds float64. Rescale it.")
    low, high = 0, len(values) - 1
    if column.kind != ORDERED:
        # Measured from the middle, since a vast outlier would round the others to one value.
        offsets = _offsets(values, plain[len(values) // 2])
        low, high = usual_ends(offsets, np.bincount(places, copies[copies > 0]))
    if column.kind == DATE:
        scale["zones"] = sorted(column.zones)
    least, span, greatest = _offsets(values[[0, high, -1]], plain[low]).tolist()
    ends = [least / span, greatest / span] if span else [0.0, 1.0]
    return {**scale, "low": plain[low], "span": span, "ends": ends}


def _encoded(column: Column, scale: dict[str, Any]) -> Floats:
    if scale["kind"] == LABEL:
        return text.codes_of(column, scale)
    values = _measured(column, scale)
    if scale.get("zones") and not column.zones <= set(scale["zones"]):
        had, has = ("a", "without") if scale["zones"] == [True] else ("no", "with")
        raise _mixed_zones(column, f"had {had} time zone at fit, but now has times {has} one")
    is_unseen = values == text.UNSEEN if scale["kind"] == ORDERED else False
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = _offsets(values, scale["low"]) / (scale["span"] or np.inf)
        # An outlier of the fit counts as the end of the range. A new value may lie beyond that.
        beyond = np.clip(scaled - np.clip(scaled, *scale["ends"]), -_FURTHEST, _FURTHEST)
    return np.where(is_unseen, text.UNSEEN, np.clip(scaled, 0.0, 1.0) + beyond)


def _measured(column: Column, scale: dict[str, Any]) -> Array:
    """The values of a column that has a range."""
    kind, values = scale["kind"], column.values
    if kind == ORDERED:
        return text.codes_of(column, scale)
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


def usual_ends(values: Floats, copies: Array) -> tuple[int, int]:
    """The places of the least and the greatest value that are no outliers.

    The values are distinct and ascend, and each is in as many rows as it has ``copies``.
    """
    total, below = copies.sum(), np.append(0.0, np.cumsum(copies))
    most_rows = min(total / ROWS_PER_OUTLIER, max(FEW_ROWS, MOST_ROWS_SHARE * total))
    # In a column that is nearly constant, the few other values are all that it has to say.
    most_rows, last = min(most_rows, (total - copies.max()) / VARIED_PER_OUTLIER), len(values) - 1

    def are_outliers(low: int, high: int, outer_span: float) -> bool:
        """Whether the values outside these places are few, and the span without them is small."""
        if low >= high or below[low] + total - below[high + 1] > most_rows:
            return False
        return bool(values[high] - values[low] <= outer_span / SHRINKING)

    low, high = 0, last
    for count in range(FEW_VALUES + 1, min(int(MOST_DISTINCT_SHARE * total), last // 2) + 1):
        if are_outliers(low, last - count, values[last - count + 1] - values[low]):
            high = last - count
        if are_outliers(count, high, values[high] - values[count - 1]):
            low = count
    # The fewest go first. Once they are gone, others may turn out to shrink the rest as much.
    first, final = low, high
    for up, down in sorted(product(range(FEW_VALUES + 1), repeat=2), key=sum):
        is_further = up + down <= FEW_VALUES and first + up >= low and final - down <= high
        if is_further and are_outliers(first + up, final - down, values[high] - values[low]):
            low, high = first + up, final - down
    return low, high


def mean_difference(codes: Floats, weights: Floats, *, is_scaled: bool) -> float:
    """Over all pairs of these encoded values, each with itself too. Categories differ by 1."""
    values, places = np.unique(codes, return_inverse=True)
    shares = np.bincount(places, weights / weights.sum())
    if not is_scaled:
        return max(1 - float(shares @ shares), 0.0) if len(values) > 1 else 0.0
    below = np.cumsum(shares)[:-1]  # Each step between two values counts for the pairs across it.
    return float(2 * np.diff(values) @ np.maximum(below * (1 - below), 0.0))
