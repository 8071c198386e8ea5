"""What sets the clusters apart, column by column and in the table's own terms.

The idea is that of ``catdes`` in R's FactoMineR. A column's *strength* is the share of its
variation that the clusters explain. For numbers and dates that is the correlation ratio of their
ranks, which no outlier can sway. For categories it is Goodman and Kruskal's tau (JASA 49, 1954).
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import _frames
from .._types import Array, Floats, Indices
from .._validation import text
from .._validation.labels import checked_labels, is_identifier
from .._validation.params import checked_weights
from .._validation.tables import DATE, DURATION, NUMBER, Column, refuse_lazy, typed_column

SHOWN_GAPS = 0.05  # A cell tells of its missing values if they are this share or more.
LONGEST_TEXT = 20
# A column with fewer values than both of these differs between the clusters by chance.
FEWEST_PER_CLUSTER, LEAST_KNOWN_SHARE = 6, 0.1
_UNITS = {"d": 86_400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3}


def cluster_profile(X: Any, labels: Any, *, sample_weight: Any = None) -> dict[str, Any]:
    """Say what sets each cluster apart, with the most telling columns first.

    Parameters
    ----------
    X : DataFrame or array-like of shape (n_samples, n_columns)
        Any table that has the rows of the fit, in their order: the raw one before a pipeline, or
        one whose texts were embedded. It may hold numbers, dates, categories, text and gaps.
    labels : array-like of shape (n_samples,)
        The cluster of each row, from any estimator. Rows with -1 are left out.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.

    Returns
    -------
    profile : dict
        Columns for `pandas.DataFrame` or `polars.DataFrame`, with a row for each column of X:

        - "column": its name.
        - "strength": the share of its variation that the clusters explain, from 0 to 1, among the
          rows that have a value. It is that of the ranks for numbers and dates, and Goodman and
          Kruskal's tau for categories. Names, identifiers and nearly empty columns get 0.
        - "all", and each cluster's label as text: the median with the quartiles, or the commonest
          category with its share. Missing values are mentioned from 5% on.

    Examples
    --------
    >>> from skpmedian import cluster_profile
    >>> X = [[20, "flat"], [24, "flat"], [28, "house"], [60, "house"], [64, None], [70, "house"]]
    >>> profile = cluster_profile(X, [0, 0, 0, 1, 1, 1])
    >>> profile["strength"].round(2).tolist(), profile["1"]
    ([0.77, 0.44], ['64 (60 to 70)', 'house (100%), 33% missing'])
    """
    profile = Profile(X, labels, sample_weight)
    columns = profile.by_strength()
    cells = zip(*(column.cells() for column in columns), strict=True)
    taken = ("column", "strength", "all")
    names = [f"cluster {name}" if name in taken else name for name in profile.names]
    return {
        "column": [column.name for column in columns],
        "strength": np.array([column.strength for column in columns]),
        **{name: list(texts) for name, texts in zip(["all", *names], cells, strict=True)},
    }


class Groups(NamedTuple):
    """The cluster and the weight of some rows."""

    labels: Array
    weights: Floats
    size: int  # The number of clusters.

    def of_rows(self, rows: Array) -> "Groups":
        return Groups(self.labels[rows], self.weights[rows], self.size)

    def sums(self, values: Floats | float = 1.0) -> Floats:
        """For all rows, and then for each cluster."""
        sums = np.bincount(self.labels, self.weights * values, self.size)
        return np.append(sums.sum(), sums)


class Profile:
    def __init__(
        self, X: Any, labels: Any, sample_weight: Any = None, *, compares: bool = True
    ) -> None:
        """One that only shows values takes a single cluster, and text that it cannot read."""
        X = _frames.plain(X)
        table = X if _frames.is_frame(X) else _as_array(X)
        names, numbers = checked_labels(_frames.plain(labels), table.shape[0], X)
        is_cluster = np.array([name != -1 for name in names.tolist()])
        weights = checked_weights(sample_weight, len(numbers), X) * is_cluster[numbers]
        if np.count_nonzero(np.bincount(numbers, weights)) < 2 and compares:
            raise ValueError(
                "A profile says what sets clusters apart, but labels has a single cluster or none, "
                "apart from -1 and rows of weight zero. It needs at least 2."
            )
        self.names = [text.as_written(name) for name in names[is_cluster].tolist()]
        # The rows of -1 have no weight, so any place will do. NumPy sorts 16-bit keys by radix.
        places = np.maximum(np.cumsum(is_cluster) - 1, 0)
        numbers = places[numbers].astype(np.uint16 if len(names) < 2**16 else np.intp)
        self.groups = Groups(numbers, weights / weights.max(), len(self.names))
        self.columns: list[Description] = []
        for column, codes in _columns(table):
            if compares:
                text.refuse_unread(column, "Or drop the column, or make it categorical.")
            self.columns.append(_describe(column, codes, self.groups))

    def by_strength(self) -> list["Description"]:
        return sorted(self.columns, key=lambda column: -column.strength)


class Description:
    """One column. Each figure is for all rows first, and then for each cluster."""

    strength = 0.0

    def __init__(self, name: Any, codes: Indices, groups: Groups) -> None:
        """``codes`` number the values in their order, with -1 for a gap."""
        self.name, self.codes = str(name), codes
        is_known = (codes >= 0) & (groups.weights > 0)
        self._codes, self._groups = codes[is_known], groups.of_rows(is_known)
        self._known, whole = self._groups.sums(), groups.sums()
        self.missing = 1 - _shares(self._known, whole) - (whole == 0)
        self._counts = np.bincount(self._codes, self._groups.weights)

    def cells(self) -> list[str]:
        return [self._cell(place) for place in range(len(self._known))]

    def _cell(self, place: int) -> str:
        gaps = [f"{percent(self.missing[place])} missing"] * int(self.missing[place] >= SHOWN_GAPS)
        return ", ".join([self.typical(place), *gaps] if self.has_values(place) else gaps)

    def has_values(self, place: int) -> bool:
        return bool(self._known[place])

    def typical(self, place: int) -> str:
        return ""

    def contrast(self, place: int) -> tuple[str, float]:
        """What sets a cluster apart in this column, and how far, from -1 to 1."""
        return "", 0.0


class Numbers(Description):
    def __init__(self, column: Column, codes: Indices, groups: Groups) -> None:
        """The ``column`` holds the distinct values, which ascend."""
        super().__init__(column.name, codes, groups)
        values, known, counts = _as_floats(column), self._groups, self._counts
        self.ranks = (np.cumsum(counts) - counts / 2) / self._known[0] - 0.5
        self._mean_ranks = _shares(known.sums(self.ranks[self._codes]), self._known)
        if np.count_nonzero(counts) > 1:
            explained = self._known[1:] @ self._mean_ranks[1:] ** 2
            self.strength = min(float(explained / (counts @ self.ranks**2)), 1.0)
        order = np.argsort(self._codes)
        order = order[np.argsort(known.labels[order], kind="stable")]
        ends = np.cumsum(np.bincount(known.labels, minlength=known.size))[:-1]
        parts = [(values[self._codes[rows]], known.weights[rows]) for rows in np.split(order, ends)]
        overall = values[: len(counts)][counts > 0], counts[counts > 0].astype(np.float64)
        self._quartiles = np.array([_quartiles(*part) for part in (overall, *parts)])
        low, _, high = self._quartiles[0]
        finite = values[np.isfinite(values)]
        spread = high - low if 0 < high - low < np.inf else np.ptp(finite) if len(finite) else 0
        self._values, self._write = values, _writer(column.kind, float(spread))

    def value(self, code: int) -> str:
        return self._write(self._values[code])

    def typical(self, place: int) -> str:
        low, middle, high = map(self._write, self._quartiles[place])
        if low == high:
            return middle
        # The quartiles need not repeat the median's year, or its day.
        shared = next((k for k in (11, 5) if _is_same_start(k, low, middle, high)), 0)
        return f"{middle} ({low[shared:]} to {high[shared:]})"

    def contrast(self, place: int) -> tuple[str, float]:
        return self._write(self._quartiles[place, 1]), 2 * self._mean_ranks[place]


class Categories(Description):
    def __init__(self, column: Column, codes: Indices, groups: Groups) -> None:
        """The ``column`` holds the distinct values."""
        super().__init__(column.name, codes, groups)
        self._column, known, width = column, self._groups, len(self._counts)
        # The pairs of a cluster and a category that occur.
        pairs, places = np.unique(known.labels * np.int64(width) + self._codes, return_inverse=True)
        clusters, self._present = np.divmod(pairs, width)
        self._overall = self._counts / self._known[0]
        self._within = np.bincount(places, known.weights) / self._known[clusters + 1]
        self._starts = np.searchsorted(clusters, np.arange(known.size + 1))
        if np.count_nonzero(self._counts) > 1:
            excess = self._within - self._overall[self._present]
            explained = self._known[clusters + 1] / self._known[0] @ (self._within * excess)
            self.strength = float(np.clip(explained / (self._overall @ (1 - self._overall)), 0, 1))

    def value(self, code: int) -> str:
        label = self._column.values[code]
        is_fraction = isinstance(label, float) and not label.is_integer()
        return shortened(_number(label, 0.0) if is_fraction else text.as_written(label))

    def shares(self, place: int) -> tuple[Indices, Floats]:
        """The categories that occur, and their shares."""
        if place == 0:
            return np.arange(len(self._overall)), self._overall
        part = slice(self._starts[place - 1], self._starts[place])
        return self._present[part], self._within[part]

    def typical(self, place: int) -> str:
        codes, shares = self.shares(place)
        return f"{self.value(codes[shares.argmax()])} ({percent(shares.max())})"

    def contrast(self, place: int) -> tuple[str, float]:
        """The category that exceeds its overall share by most."""
        codes, shares = self.shares(place)
        excess = shares - self._overall[codes]
        best = excess.argmax() if excess.max() > SHOWN_GAPS else shares.argmax()
        return f"{self.value(codes[best])} ({percent(shares[best])})", max(excess[best], 0.0)


def _describe(column: Column, codes: Indices, groups: Groups) -> Description:
    is_known = (codes >= 0) & (groups.weights > 0)
    if not (n_known := int(is_known.sum())):
        return Description(column.name, codes, groups)
    # Two numbers, such as 0 and 1, read better as categories, and have the same strength.
    has_scale = column.kind in (DATE, DURATION) or (
        column.kind == NUMBER and len(column.values) > 2
    )
    found = (Numbers if has_scale else Categories)(column, codes, groups)
    enough = FEWEST_PER_CLUSTER * groups.size, LEAST_KNOWN_SHARE * np.count_nonzero(groups.weights)
    if has_scale:
        is_name = is_identifier(column, int((codes >= 0).sum()))
    else:
        is_name = text.are_names(int((np.bincount(codes[is_known]) > 0).sum()), n_known)
    found.strength *= not (is_name or n_known < min(enough))
    return found


def _quartiles(values: Floats, weights: Floats) -> Floats:
    """For values that ascend. Whole weights act as copies."""
    if not len(values):
        return np.full(3, np.nan)
    below = np.cumsum(weights)
    marks = below[-1] * (np.array([0.25, 0.5, 0.75]) + np.array([[-1e-10], [1e-10]]))
    return np.asarray((values[np.searchsorted(below, marks)] / 2).sum(axis=0))


def _shares(parts: Floats, wholes: Floats) -> Floats:
    return np.divide(parts, wholes, out=np.zeros(len(parts)), where=wholes > 0)


# --- Reading any table. Only the distinct values of a column are parsed, which keeps that quick.


def _as_array(X: Any) -> Array:
    refuse_lazy(X)
    table = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
    if sparse.issparse(X) or table.ndim not in (1, 2) or not table.size:
        raise ValueError(
            f"X must be a DataFrame or a 2D array with some cells, but got {type(X).__name__}. "
            "Pass the table that the rows came from, or a few dense columns of a sparse matrix."
        )
    return table.reshape(len(table), -1)


def _columns(table: Any) -> list[tuple[Column, Indices]]:
    """Each column's distinct values, and the place among them of each row's; -1 for a gap."""
    if _frames.is_frame(table):
        names = enumerate(_frames.column_names(table))
        return [_read(name, _frames.column_cells(table, place)) for place, name in names]
    everywhere = np.ones(len(table), dtype=bool)
    return [_read(place, _frames.Cells(everywhere, cells)) for place, cells in enumerate(table.T)]


def _read(name: Any, cells: _frames.Cells) -> tuple[Column, Indices]:
    distinct, codes = _factorised(cells.values)
    column = typed_column(name, _frames.Cells(np.ones(len(distinct), bool), distinct, cells.order))
    column = text.as_numbers_or_dates(column)
    if column.kind in (NUMBER, DATE, DURATION):
        values, merged = np.unique(column.values, return_inverse=True)
    elif text.are_names(len(distinct), len(codes)):
        values, merged = column.values, np.arange(len(column.values))
    else:
        column = text.without_gaps(column, text.signs_for_gaps(column) * (cells.order is None))
        values, merged = _merged_spellings(column, np.bincount(codes)[column.present])
    renumbered, everywhere = np.full(len(distinct), -1), np.full(len(cells.present), -1)
    renumbered[column.present] = merged
    everywhere[cells.present] = renumbered[codes]
    return column._replace(values=values), everywhere


def _factorised(cells: Array) -> tuple[Array, Indices]:
    if cells.dtype.kind != "O":
        return np.unique(cells, return_inverse=True)
    listed = cells.tolist()
    try:
        places = {cell: place for place, cell in enumerate(dict.fromkeys(listed))}
    except TypeError:  # Vectors, such as embeddings, say nothing as categories.
        return np.array([f"({type(listed[0]).__name__})"], object), np.zeros(len(cells), np.intp)
    codes = np.fromiter(map(places.__getitem__, listed), np.intp, len(listed))
    return np.fromiter(places, object, len(places)), codes


def _merged_spellings(column: Column, counts: Indices) -> tuple[Array, Indices]:
    """As under Gower, "Red" and "red " are one category. It goes by its commonest spelling."""
    merged = np.arange(len(counts))
    with suppress(ValueError):  # Where case may carry meaning, they stay apart.
        scale = text.learn_categories(column, is_declared=False)
        merged = text.codes_of(column, scale).astype(np.intp)
    order = np.argsort(-counts, kind="stable")
    _, firsts, places = np.unique(merged[order], return_index=True, return_inverse=True)
    merged[order] = places
    return column.values[order[firsts]], merged


def _as_floats(column: Column) -> Floats:
    """Times are in seconds."""
    if column.kind == NUMBER:
        return column.values.astype(np.float64)
    return column.values.astype(f"{column.values.dtype.kind}8[us]").astype(np.float64) / 1e6


# --- Writing values in few letters, but in enough to tell them apart.


def percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    return f"{np.clip(share, 0.01, 0.99) if 1e-9 < share < 1 - 1e-9 else share:.0%}"


def shortened(label: str, length: int = LONGEST_TEXT) -> str:
    label = " ".join(label.split())
    return label if len(label) <= length else f"{label[: length - 1]}…"


def _writer(kind: str, spread: float) -> Callable[[float], str]:
    if kind == DATE:
        unit = "D" if spread >= _UNITS["d"] else "m" if spread >= _UNITS["min"] else "s"
        return lambda time: str(np.datetime64(int(time), "s").astype(f"M8[{unit}]")).replace(
            "T", " "
        )
    if kind == DURATION:
        name = next((name for name, length in _UNITS.items() if spread >= length), "ms")
        return lambda time: f"{_number(time / _UNITS[name], spread / _UNITS[name])} {name}"
    return partial(_number, spread=spread)


def _number(value: float, spread: float) -> str:
    """Three digits, or more where values differ only further on, as years and latitudes do."""
    needed = np.log10(abs(value) / spread) + 2 if spread and 0 < abs(value) < np.inf else 0
    digits = int(np.clip(np.ceil(needed), 4 if 1000 <= abs(value) < 10_000 else 3, 9))
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.{12}g}" if 10_000 <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def _is_same_start(length: int, *times: str) -> bool:
    is_date = all(time[4:5] == time[7:8] == "-" and len(time) > length for time in times)
    return is_date and len({time[:length] for time in times}) == 1
