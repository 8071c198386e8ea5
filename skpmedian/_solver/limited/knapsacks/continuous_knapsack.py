"""The continuous knapsack problem: a candidate's best cluster, if it may take part of a client.

With gains g and demands q, no allowed cluster saves more than ``dual * limit + sum(max(0, g - dual
* q))``, for any dual: a positive one goes with the upper limit, a negative one with the lower. The
least such value is Dantzig's bound (Operations Research 5, 1957). Its dual is a weighted quantile
of g / q, which is found without sorting.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import simd_helper, span
from ...._types import Floats

ABOVE_ALL = 1e290  # It exceeds any cost, but leaves room for sums.
_MOST_PIVOTS = 100


class Fill(NamedTuple):
    """The best cluster, by its clients' gain for each unit of demand.

    Those above ``high`` are in it, and those between ``low`` and ``high`` are in it by ``share``.
    """

    saving: float
    dual: float
    low: float
    high: float
    share: float


@simd_helper
def above(gains: Floats, demands: Floats, count: int, dual: float) -> tuple[float, float]:
    """The total gain and demand of the clients who gain more than this dual for each unit."""
    gain = load = 0.0
    for client in span(0, count):
        pays = gains[client] > dual * demands[client]
        gain += gains[client] if pays else 0.0
        load += demands[client] if pays else 0.0
    return gain, load


@simd_helper
def best_fill(
    gains: Floats,
    demands: Floats,
    count: int,
    least: float,
    most: float,
    floor: float,
    guess: float,
    stride: float,
    tolerance: float,
) -> Fill:
    """Find the dual, of ``floor`` or more, at which the load is within ``tolerance`` of the limit.

    The first pivots are the guess and a stride from it. Later ones are the mean gain for each unit
    of the clients who are still undecided.
    """
    low = high = max(floor, 0.0)
    low_gain, low_load = high_gain, high_load = above(gains, demands, count, low)
    if low_load > most:
        limit, high = most, np.inf
    elif low_load >= least or floor >= 0:
        return Fill(low_gain + low * (most - low_load), low, low, low, 0.0)
    else:
        limit, low = least, floor
        low_gain, low_load = above(gains, demands, count, low)
        if low_load <= least:
            return Fill(low_gain + low * (least - low_load), low, low, low, 0.0)

    for attempt in range(_MOST_PIVOTS):
        between = attempt > 1 and high < np.inf
        if between:
            pivot = (low_gain - high_gain) / (low_load - high_load)
            if low_load - high_load <= tolerance or not low < pivot < high:
                break
        else:
            stepped = low + stride if low >= guess else high - stride
            pivot = guess if attempt == 0 else stepped if attempt == 1 else ABOVE_ALL
            if not low < pivot < high:
                continue
        gain, load = above(gains, demands, count, pivot)
        if load == limit and pivot < ABOVE_ALL:
            return Fill(gain, pivot, pivot, pivot, 0.0)
        if between and load in (low_load, high_load):  # One client is left, or some that tie.
            break
        if load > limit:
            low, low_gain, low_load = pivot, gain, load
        else:
            high, high_gain, high_load = pivot, gain, load
    share = (limit - high_load) / (low_load - high_load)
    dual = min(max((low_gain - high_gain) / (low_load - high_load), low), high)
    return Fill(high_gain + share * (low_gain - high_gain), dual, low, high, share)
