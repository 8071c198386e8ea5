"""The best cluster that a candidate may take, if it may take a share of a client.

With gains g and demands q, no allowed cluster saves more than ``price * limit + sum(max(0, g -
price * q))``, for any price: a positive one goes with the upper limit, a negative one with the
lower. The least such value is at a weighted quantile of g / q.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.kernels import masked_sum_helper, simd_helper, span
from ...._types import Floats

_ABOVE_ALL = 1e290
_MOST_PIVOTS = 100


class Fill(NamedTuple):
    """Clients who gain more than ``high`` for each unit are in, and those over ``low`` partly."""

    saving: float
    dual: float
    low: float
    high: float
    share: float


@masked_sum_helper
def above(gains: Floats, demands: Floats, count: int, dual: float) -> tuple[float, float]:
    """The gain and the demand of the clients who would pay this price."""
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
    """At a price of ``floor`` or more, whose load is within ``tolerance`` of the limit.

    The price is bracketed by a guess and a stride from it, and then by the mean of what is between.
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
            pivot = guess if attempt == 0 else stepped if attempt == 1 else _ABOVE_ALL
            if not low < pivot < high:
                continue
        gain, load = above(gains, demands, count, pivot)
        if load == limit and pivot < _ABOVE_ALL:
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
