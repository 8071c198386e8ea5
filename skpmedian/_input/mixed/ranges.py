"""The range of a column under Gower's distance, and the mean difference between its values."""

from itertools import product

import numpy as np

from ..._types import Array, Floats

SHRINKING = 8.0  # Outliers that shrink the other values by this factor do not set the range.
FEW_VALUES = 5  # This many distinct values may be outliers, however they are spread.
# So may this share of the rows, if a gap parts them from the rest. More are a group of their own.
MOST_DISTINCT_SHARE = 1e-3
MOST_ROWS_SHARE = 0.05  # A marker such as 9999 may be repeated in this share of the rows.
ROWS_PER_OUTLIER, FEW_ROWS = 10, 3  # A small table may have one in every ten rows, up to three.
VARIED_PER_OUTLIER = 5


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
